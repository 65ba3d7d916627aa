"""When the quick rules of `dapd-dr` give way to its proved mode, and when they return."""

import math

from dapd_ray.algorithms.block import Turn

# The quick rules have at least so many round trips to themselves.
_PATIENCE = 3500.0
# Past this many lanes they have more, since a tick of the proved mode is then much the dearer.
_FEW_LANES = 10_000
# A mode makes progress if its least error falls to this share within a turn.
_PROGRESS = 0.5
# The length of a turn as a share of the run so far: for the mode that is ahead, and for the other.
_LONG_TURN = 1.0
_SHORT_TURN = 0.1
# After so long, an error past this shows a point that is worse to begin from than none.
_ASTRAY = 0.05


class Fallback:
    """Each mode keeps its own state, so the proved one's turns are one unbroken run."""

    def __init__(self, lanes: int) -> None:
        self.turn = Turn.QUICK
        self.has_begun = False
        self._trips = 0.0
        self._turn_ends = _PATIENCE * max(lanes / _FEW_LANES, 1.0) ** 0.5 / 2
        # Each mode's least error, by whether it is the proved one.
        self._least = {False: math.inf, True: math.inf}
        self._least_before = math.inf
        self._has_diverged = False

    def note(self, trips: float, error: float, awake: float) -> None:
        """About so many round trips have passed since the last check."""
        is_proved = self._is_proved
        self._trips += trips
        least = self._least[is_proved] = min(self._least[is_proved], error)
        if self._trips < self._turn_ends or self._has_diverged:
            return
        if least < _PROGRESS * self._least_before and least <= self._least[not is_proved]:
            self._begin_turn(self.turn, _LONG_TURN)
        elif is_proved:
            self._begin_turn(Turn.QUICK, _LONG_TURN if self._is_ahead(False) else _SHORT_TURN)
        else:
            # While most lanes rest, a tick of the quick rules is by far the cheaper.
            share = _LONG_TURN * awake if not self.has_begun or self._is_ahead(True) else 0.0
            turn = Turn.PROVED if error < _ASTRAY else Turn.PROVED_AFRESH
            self._begin_turn(turn, max(share, _SHORT_TURN))

    def survives(self, error: float) -> bool:
        """The point has grown huge. If it is the quick rules', the proved mode goes on alone."""
        if self._is_proved:
            return math.isfinite(error)
        self._has_diverged = True
        self._begin_turn(Turn.PROVED_AFRESH, _LONG_TURN)
        return True

    @property
    def _is_proved(self) -> bool:
        return self.turn is not Turn.QUICK

    def _is_ahead(self, is_proved: bool) -> bool:
        """The quick rules have stalled once, so they must be ahead by a wide margin."""
        return (self._least[False] < _PROGRESS**3 * self._least[True]) != is_proved

    def _begin_turn(self, turn: Turn, share: float) -> None:
        self.turn = turn
        self.has_begun |= self._is_proved
        self._turn_ends = self._trips * (1 + share)
        self._least_before = self._least[self._is_proved]
