"""When the driver suspects that a network has no plan."""

import pytest

from dapd_ray import Settings
from dapd_ray.problem.certificate import Certificate
from dapd_ray.solver.termination import Step, Termination


def suspicions(violation_at):
    """The ticks at which a run with these violations is suspected."""
    termination, suspected = Termination(Settings(), lambda: False, None, None), []
    for tick in range(10, 810, 10):
        violation = violation_at(tick)
        review = termination.review(tick, Certificate(2.0, 1.0, 0.5, violation, violation))
        suspected += [tick] * (review.step is Step.SUSPECT)
    return suspected


@pytest.mark.parametrize(
    ("violation_at", "expected"),
    [
        (lambda tick: 0.2 + 1 / tick, [100, 200, 400, 800]),
        (lambda tick: 1 / tick**2, []),
        (lambda tick: 0.2 if tick % 50 == 0 else 1 / tick**2, []),
    ],
    ids=["stalled", "falling", "falling, but swinging up at every comparison"],
)
def test_only_a_violation_whose_least_value_stalls_is_suspect(violation_at, expected):
    assert suspicions(violation_at) == expected
