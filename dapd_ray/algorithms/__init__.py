"""The algorithms, one file each: equations in the docstring, array steps below. No Ray, no I/O."""

from dapd_ray.algorithms.admm import Admm
from dapd_ray.algorithms.base import Algorithm
from dapd_ray.algorithms.dapd import Dapd, SyncPd
from dapd_ray.algorithms.dapd_dr import DapdDr
from dapd_ray.algorithms.gradient_push import GradientPush

ALGORITHMS: dict[str, type[Algorithm]] = {
    "dapd-dr": DapdDr,
    "dapd": Dapd,
    "sync-pd": SyncPd,
    "admm": Admm,
    "gradient-push": GradientPush,
}
