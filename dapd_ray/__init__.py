"""Plans flows through supply chains with agents that trade flows and prices over a lossy network.

The names in `__all__` are the public interface. Every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dapd_ray._errors import ClusterError, InputError
    from dapd_ray.network.convex import with_congestion, with_convex_cost, with_tariff
    from dapd_ray.network.generator import generate
    from dapd_ray.network.graphs import from_networkx, to_networkx
    from dapd_ray.network.model import Network
    from dapd_ray.network.reader import read_network
    from dapd_ray.network.writer import write_network
    from dapd_ray.results.result import Result
    from dapd_ray.settings import Settings
    from dapd_ray.study.live import LiveRun
    from dapd_ray.study.solving import solve

__version__ = "0.1.0"
__all__ = [
    "ClusterError",
    "InputError",
    "LiveRun",
    "Network",
    "Result",
    "Settings",
    "from_networkx",
    "generate",
    "read_network",
    "solve",
    "to_networkx",
    "with_congestion",
    "with_convex_cost",
    "with_tariff",
    "write_network",
]

# Imported on first use, so that `dapd --help` does not wait for numba.
_HOMES = {
    "_errors": ("ClusterError", "InputError"),
    "network.convex": ("with_congestion", "with_convex_cost", "with_tariff"),
    "network.generator": ("generate",),
    "network.graphs": ("from_networkx", "to_networkx"),
    "network.model": ("Network",),
    "network.reader": ("read_network",),
    "network.writer": ("write_network",),
    "results.result": ("Result",),
    "settings": ("Settings",),
    "study.live": ("LiveRun",),
    "study.solving": ("solve",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
