"""The benchmark. `make benchmark` runs every section; name some to run only those."""

import argparse
import contextlib
from pathlib import Path

import comparison
import ourselves
import planning
import regions
import savings
import tables
import uncertainty

from dapd_ray.runtime.ray.cluster import ray_runtime

ON_ONE_RAY = (
    *(comparison.chains, comparison.shapes, comparison.public, comparison.commodities),
    *(planning.factories, planning.design, planning.lots),
    *(uncertainty.futures, uncertainty.slow_actor),
    *(regions.two_actors, regions.fault_ratios),
    *(regions.actors, ourselves.faults, regions.border_faults, savings.live),
)
ON_THEIR_OWN = (
    ourselves.kernels,
    regions.regions,
    savings.warm,
    savings.triggering,
    tables.periods,
    tables.reading,
    ourselves.commands,
    ourselves.scale,
    ourselves.growth,
    ourselves.parts,
)
SECTIONS = {section.__name__: section for section in (*ON_ONE_RAY, *ON_THEIR_OWN)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--peers", default=".venv-peers/bin/python", help="a Python with peers.txt")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="public networks")
    parser.add_argument("--limit", type=float, default=60, help="seconds for a peer")
    parser.add_argument("--lanes", type=float, nargs="+", default=[1e4, 1e5, 1e6, 1e7])
    parser.add_argument("--shape-lanes", type=float, default=1e6, help="the size of each shape")
    parser.add_argument("--seeds", type=int, nargs="+", default=[31, 32, 33], help="of the shapes")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section is called {unknown.pop()}")
    for name in options.sections or SECTIONS:
        print(f"## {name}\n", flush=True)
        if name in ("public", "design", "futures", "slow_actor") and not options.data.exists():
            print(f"Skipped: there is no {options.data}.\n")
            continue
        with ray_runtime() if SECTIONS[name] in ON_ONE_RAY else contextlib.nullcontext():
            SECTIONS[name](options)


if __name__ == "__main__":
    main()
