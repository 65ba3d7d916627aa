"""Every constant of `dapd-dr`. Any can be set with `--param NAME=VALUE`, or swept."""

from collections import namedtuple
from dataclasses import asdict, dataclass, fields, replace
from enum import Enum, auto
from typing import Annotated, Any, Self

import numpy as np
from annotated_types import Ge, Interval

from dapd_ray.support.numerics.arrays import Floats
from dapd_ray.support.settings import Checked, Positive, Settings

NotNegative = Annotated[float, Ge(0)]
Factor = Annotated[float, Ge(1)]
Rate = Annotated[float, Interval(gt=0, le=1)]


class Stage(Enum):
    """Which of the rules for reweighting hold."""

    WARM = auto()
    USUAL = auto()
    OLD = auto()


@dataclass(frozen=True, kw_only=True)
class Parameters(Checked):
    """Ages and periods are in round trips. With the rules off, this is relaxed ADMM."""

    # θ. A half is textbook ADMM, and 1 is Peaceman–Rachford.
    relaxation: Rate = 0.95
    # How quickly a lane's estimates of its links' staleness and silence follow what it sees.
    smoothing: Rate = 0.08

    # Damping pulls each message towards its own slow average, as a restarted Halpern step would.
    damping: bool = True
    # At age k the pull is ε = pull/(k + youth), and the average follows at η = follow/(k + youth).
    pull: NotNegative = 10.0
    follow: NotNegative = 17.0
    youth: Positive = 30.0
    # A curved cost damps by itself, so ε is scaled by 1 − curvature_damping·quadratic·γ.
    curvature_damping: NotNegative = 3.0
    # Under drift or noise ageing stops here, so that the lanes go on following the data.
    mature_age: Positive = 1000.0
    # Every swing costs an event-triggered agent messages, so ε and η are this many times larger.
    triggered_damping: Positive = 1.7

    # Caution slows a lane that often goes s ticks without news: θ is divided by
    # 1 + wariness·s²/(1 + s). A value held through a silence would feed back more than it carried.
    caution: bool = True
    wariness: NotNegative = 1.3

    # Reweighting adapts each lane's penalty ρ = 1/γ, by a factor of `largest_change` at most.
    reweighting: bool = True
    largest_change: Factor = 2.0
    # It comes once in `period`, or in this share of the age if that is longer, so that it settles.
    period: Positive = 12.0
    period_share: NotNegative = 0.07
    # The base of ρ is weight·(price level)/span, and ρ is at least weight·quadratic.
    weight: Positive = 2.0
    # A lane that is firmly inside its limits turns light, and passes prices on. One that is firmly
    # at a limit turns heavy, and drops out of its nodes' pricing. These bound ρ over its base.
    lightest: Positive = 0.18
    heaviest: Positive = 22.0
    # In telling which, a unit of flow counts as this many times the base in price.
    per_flow: Positive = 1.8
    # A lane whose flow its neighbours hold in place, such as a retailer's only open route, takes
    # this share of (change in price)/(change in flow), up to so many times its base.
    per_secant: NotNegative = 0.75
    heaviest_by_secant: Positive = 7.0
    # The base is boosted, up to `most_boost`, while the lane's prices drift at `steady` times their
    # last pace or more, and outrun its flow `at_rest` times over.
    most_boost: Factor = 1000.0
    steady: NotNegative = 0.7
    at_rest: NotNegative = 8.0
    # From `old_age` it is lowered too, down to `least_boost`, while the flow outruns the prices as
    # much. A large penalty lifts the price level far above the costs that tell routes apart.
    old_age: Positive = 2500.0
    least_boost: Rate = 1e-4

    # After a warm start or a change of data, a few prices must travel far on a small imbalance.
    # Lanes then start at the age `youth`. Until the age `warm_until` they have this period, and
    # the secant counts this many times as much.
    warm_period: Positive = 3.0
    warm_secant: Positive = 2.0
    warm_until: NotNegative = 200.0

    # In a region with mirrors, `weight` is `border_weight` times as large, and `lightest` and
    # `heaviest` lie `border_contrast` times further out. Each tick, news from a neighbour is taken
    # in by the share 1/(1 + border_smoothing·round trip), and the step that a mirror quotes may
    # fall by `border_loosening`.
    border_weight: Positive = 0.45
    border_contrast: Positive = 2.0
    border_smoothing: NotNegative = 0.27
    border_loosening: Rate = 0.03
    # It keeps that step once a neighbour has echoed nothing for `deaf_after` ticks. If that one is
    # heard again after `parted_after`, the lanes start to adapt afresh.
    deaf_after: Positive = 10.0
    parted_after: Positive = 500.0

    # The last two rules are for lanes whose links all fare alike, where a block has this many.
    fewest_lanes: NotNegative = 10_000

    # Resting: a lane at a limit stops while its offer is further from its target's best than
    # `rest_margin` times what its nodes' prices have lately moved.
    resting: bool = True
    rest_margin: NotNegative = 1.0
    # At first they are taken to have moved by the unit of price; after a warm start, by this share.
    warm_margin: NotNegative = 0.05
    # Lanes decide that after a reweighting, once the ticks since have cost so many full sweeps.
    review_work: NotNegative = 1.2

    # Region solves, on links that cannot fail, price all of a region's nodes at once. It begins
    # with them if its demand is on average `long_path` lanes from a supply, and otherwise after
    # `patience` full sweeps.
    region_solves: bool = True
    long_path: NotNegative = 8.0
    patience: Positive = 3000.0
    # A block with fewer lanes than `fewest_lanes` turns to them only after so many ticks.
    small_patience: Positive = 3000.0
    # A region with linear costs and no border solves by pivots, and waits this share as long.
    pivoting: bool = True
    pivoting_patience: Positive = 0.15
    # In any other, the lanes relax by this θ, and reweight once in so many ticks, by this factor
    # at most, and never further than `region_range` from where they began.
    region_relaxation: Rate = 0.75
    region_period: Factor = 12.0
    region_change: Factor = 5.0
    region_range: Factor = 1e5
    # Conjugate-gradient steps in each solve.
    region_steps: Factor = 4.0
    # A mirror then quotes this share of its lanes' steps, and at most the step that they began at.
    region_mirror_step: Positive = 0.3

    # For a general column, `weight` is this many times as large.
    port_weight: Positive = 1.0
    # A span may be only a guess, and grows to this many times the lane's flow.
    span_growth: NotNegative = 1.0
    # If a general column has rested while it came to gain so many units of price, all lanes wake.
    runaway: Positive = 10.0

    # The proved mode runs alone if `proved`. With `fallback` it takes turns with the rules above,
    # once those stall. It shares only `weight` and `reweighting` with them.
    proved: bool = False
    fallback: bool = True
    # Its first leg has so many rounds, and each is longer than the last by this factor. After a
    # leg, a step changes by this factor at most.
    first_leg: Annotated[float, Ge(2)] = 50.0
    leg_growth: Annotated[float, Interval(gt=1, le=2)] = 1.25
    largest_leg_change: Factor = 8.0

    def stage_after(self, stage: Stage, ages: Floats) -> Stage:
        """That of a block whose lanes have reached these ages."""
        if stage is Stage.WARM and ages.max() >= self.warm_until:
            stage = Stage.USUAL
        return Stage.OLD if stage is Stage.USUAL and ages[-1] >= self.old_age else stage

    def under(self, settings: Settings, barrier: bool = False, has_mirrors: bool = False) -> Self:
        """The values in force in such a run. `barrier` says that the method has one of its own."""
        disturbed = settings.is_disturbed
        harder = self.triggered_damping if settings.event_triggered else 1.0
        contrast = self.border_contrast if has_mirrors else 1.0
        mature_age = self.mature_age if disturbed else 1e30
        # A barrier is there to count every message, and data that move leave nothing at rest.
        sweeps_all = disturbed or barrier or settings.barrier
        return replace(
            self,
            pull=harder * self.pull,
            follow=harder * self.follow,
            weight=self.weight * (self.border_weight if has_mirrors else 1.0),
            lightest=self.lightest / contrast,
            heaviest=self.heaviest * contrast,
            mature_age=mature_age,
            fewest_lanes=1e30 if sweeps_all else self.fewest_lanes,
            region_solves=self.region_solves and not sweeps_all,
        )

    def constants(self, real: type, stage: Stage) -> Any:
        """As a tuple for the kernels, in their precision."""
        values = asdict(self)
        if stage is not Stage.OLD:
            values["least_boost"] = 1.0
        if stage is Stage.WARM:
            values["period"] = self.warm_period
            for name in ("per_secant", "heaviest_by_secant"):
                values[name] *= self.warm_secant
        return Constants(*map(real, values.values()))


Constants = namedtuple("Constants", [field.name for field in fields(Parameters)])  # type: ignore[misc]


def as_record(constants: Any) -> Any:
    """For a kernel that runs every tick: a record is passed ten times as quickly as a tuple."""
    layout = np.dtype([(name, type(value)) for name, value in constants._asdict().items()])
    return np.array([tuple(constants)], layout).view(np.recarray)[0]
