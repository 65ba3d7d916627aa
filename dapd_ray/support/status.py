"""How a run can end. docs/results.md says what each status means."""

from enum import StrEnum


class Status(StrEnum):
    """Each equals its word, and is shown and stored as that."""

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TICK_LIMIT = "tick_limit"
    TIME_LIMIT = "time_limit"
    DIVERGED = "diverged"
    INTERRUPTED = "interrupted"
    # Only for a trial or a logged run, where an error ended it.
    FAILED = "failed"

    def __repr__(self) -> str:
        return repr(self.value)

    @property
    def exit_code(self) -> int:
        return _EXIT_CODES[self]


_EXIT_CODES = {
    Status.OPTIMAL: 0,
    Status.FEASIBLE: 0,
    Status.FAILED: 1,
    Status.INFEASIBLE: 3,
    Status.UNBOUNDED: 3,
    Status.TICK_LIMIT: 4,
    Status.TIME_LIMIT: 4,
    Status.DIVERGED: 4,
    Status.INTERRUPTED: 130,
}
