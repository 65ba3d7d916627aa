"""Compiles, by tiny runs, the kernels that most runs need. `make install` calls it."""

import subprocess
import sys
import warnings
from pathlib import Path

from dapd_ray.api.solving import solve
from dapd_ray.io.reader import read_network
from dapd_ray.network.generator import generate
from dapd_ray.runtime.warm_up import Needs, load_cutting_kernels, warm_up
from dapd_ray.support.processes.startup import collect_garbage_seldom
from dapd_ray.support.settings import Settings

_EXAMPLES = Path(__file__).parent.parent / "examples"
_FAULTS = {"max_delay": 5, "loss": 0.1}


def compile_kernels() -> None:
    """Half of them in a second process, which also makes the empty MLflow store that is copied."""
    collect_garbage_seldom()
    with subprocess.Popen([sys.executable, "-m", __name__]) as other:
        load_cutting_kernels(Needs())
        for faults in ({}, _FAULTS):
            for coefficients in (False, True):
                warm_up(Settings.of(faults), Needs(coefficients=coefficients))
        warm_up(Settings.of(_FAULTS | {"algorithm": "admm", "engine": "sim"}), Needs())
        warm_up(Settings.of(_FAULTS), Needs(large_blocks=True))
    if other.returncode:
        raise RuntimeError("the examples' kernels could not be compiled")


def _run_examples() -> None:
    from dapd_ray.tracking.template import empty_store

    collect_garbage_seldom()
    warnings.simplefilter("ignore")
    for name, design in (("bakery", False), ("warehouses", True), ("seasons", False)):
        solve(read_network(_EXAMPLES / name), engine="sim", design=design).summary()
    for network in (read_network(_EXAMPLES / "groceries"), generate(9)):
        solve(network, engine="sim", max_delay=5, loss=0.1).price_table()
    empty_store()


if __name__ == "__main__":
    _run_examples()
