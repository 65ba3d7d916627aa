"""Which algorithm the settings ask for: one that is built in, or the user's own."""

from typing import Any

from dapd_ray.algorithms.adapter import adapted
from dapd_ray.algorithms.admm import Admm
from dapd_ray.algorithms.block import BlockAlgorithm
from dapd_ray.algorithms.dapd import Dapd, SyncPd
from dapd_ray.algorithms.dapd_dr.agents import DapdDr
from dapd_ray.algorithms.dapd_dr.rounds import Rounds
from dapd_ray.algorithms.gradient_push import GradientPush
from dapd_ray.algorithms.interface import Algorithm
from dapd_ray.support.errors import InputError
from dapd_ray.support.settings import Settings, plugin_of
from dapd_ray.support.user_code import Plugin, short_name

_BUILT_IN: dict[str, type[BlockAlgorithm]] = {
    "dapd-dr": DapdDr,
    "dapd": Dapd,
    "sync-pd": SyncPd,
    "admm": Admm,
    "gradient-push": GradientPush,
}


def own_algorithm(settings: Settings) -> Plugin | None:
    return None if settings.algorithm in _BUILT_IN else plugin_of(settings, "algorithm", Algorithm)


def algorithm_of(settings: Settings) -> type[BlockAlgorithm]:
    if own := own_algorithm(settings):
        return adapted(own.instance)
    if (
        settings.algorithm == "dapd-dr"
        and "proved" in settings.params
        and DapdDr.parameters(settings).proved
    ):
        return Rounds
    return _BUILT_IN[settings.algorithm]


def check_takes_coefficients(settings: Settings, name: str) -> None:
    if not algorithm_of(settings).takes_coefficients:
        raise InputError(
            f"{short_name(settings.algorithm)} takes only plain lanes, and {name} has others: "
            "yields, spoilage, recipes, limits on resources, or tariffs, congestion or a shortage "
            "that commodities share. Use dapd-dr, dapd, sync-pd or admm"
        )


def has_barrier(settings: Settings) -> bool:
    return settings.barrier or algorithm_of(settings).barrier


def algorithm_parameters(settings: Settings) -> dict[str, Any]:
    """All that `params` can set, with the values in force."""
    if own := own_algorithm(settings):
        return own.parameters
    return algorithm_of(settings).parameters_in_force(settings)


def check_algorithm(settings: Settings) -> None:
    name = settings.algorithm
    if settings.params and not algorithm_parameters(settings):
        raise InputError(
            f"{name} has no parameter '{next(iter(settings.params))}'; its steps are alpha and beta"
        )
    speaks_at_times = settings.event_triggered or settings.sleep or settings.stragglers
    if (settings.exchange_every or 1) > 1 and (speaks_at_times or has_barrier(settings)):
        raise InputError(
            "barriers, event triggers and sleeping agents need the messages of every tick: leave "
            "out exchange_every"
        )
    if settings.event_triggered and has_barrier(settings):
        raise InputError(f"{name} waits for every message here: leave out event_triggered")
    if settings.iterate == "average" and not algorithm_of(settings).averaged:
        raise InputError(f"{name} keeps no average: leave out iterate")
