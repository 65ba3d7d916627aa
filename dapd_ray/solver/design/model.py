"""A design as one program: the network's columns, and a whole column for each choice.

A *tie* lets a column carry its useful range times how open its candidate is. A *gate* does so for
the columns that draw on one row, such as a supply. Ties are many, so they are kept apart from the
rows, and are added to a problem only where they are needed.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dapd_ray.network.lowering.choices import Choices, Kind, Ties
from dapd_ray.network.lowering.lowered import Lowering
from dapd_ray.problem.curves import Curves
from dapd_ray.problem.lanes import Lanes
from dapd_ray.problem.problem import Problem, Rows, problem_of
from dapd_ray.problem.scales import Scales
from dapd_ray.problem.units import power_of_two
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, sum_by

# A gate that cuts off less than this share of what its ties allow is left out.
_WORTH_A_GATE = 1e-6
# In the units that HiGHS is given.
_LARGEST_SPAN = 2.0**14


@dataclass(frozen=True, kw_only=True)
class Model:
    # Its capacities are the useful ranges, and its last columns are the choices.
    problem: Problem
    choices: Choices
    gate_rows: Ints
    # It holds only for designs that cost no more than this.
    valid_up_to: float

    @property
    def ties(self) -> Ties:
        return self.choices.ties

    @property
    def flow_count(self) -> int:
        return self.problem.lane_count - len(self.choices)

    @cached_property
    def is_tied(self) -> Bools:
        return np.bincount(self.ties.column, minlength=self.problem.lane_count) > 0

    @cached_property
    def is_simple(self) -> Bools:
        """The tied columns that are linear and may be empty. A problem need not hold all those."""
        problem = self.problem
        return self.is_tied & problem.lanes.is_linear() & (problem.minimum == 0)

    @cached_property
    def spans(self) -> Floats:
        """About how much each column carries. A choice is counted."""
        spans = Scales.of(self.problem).span
        spans[self.flow_count :] = 1.0
        return spans

    @cached_property
    def column_units(self) -> Floats:
        """The user's own where they serve: HiGHS finds more cuts where amounts stay whole."""
        return power_of_two(self.spans / self.spans.clip(1, _LARGEST_SPAN))

    @cached_property
    def money_unit(self) -> float:
        """A column's usual cost is some tens of these."""
        costs = np.abs(self.problem.cost) * self.column_units
        usual = np.median(costs[costs > 0]) if costs.any() else 1.0
        return float(power_of_two(np.array([usual / 64]))[0])

    def tie_rows(self, ties: Ints) -> Any:
        """range·openness − flow, which may not be negative."""
        column = self.ties.column[ties]
        rows = np.tile(np.arange(len(ties)), 2)
        columns = np.r_[column, self.flow_count + self.ties.choice[ties]]
        values = np.r_[-np.ones(len(ties)), self.problem.capacity[column]]
        return sparse.csc_array((values, (rows, columns)), (len(ties), self.problem.lane_count))

    def all_rows(self) -> Rows:
        """With every tie."""
        problem = self.problem
        count = len(self.ties.column)
        return Rows(
            sparse.vstack([problem.sparse_matrix, self.tie_rows(np.arange(count))], format="csc"),
            np.pad(problem.min_inflow, (0, count)),
            np.pad(problem.max_inflow, (0, count), constant_values=np.inf),
        )

    def allowed_columns(self, most: Floats) -> Bools:
        """Those that can carry anything if no choice is above this."""
        may_open = most > 0
        is_allowed = np.r_[np.ones(self.flow_count, bool), may_open]
        is_allowed[self.ties.column[~may_open[self.ties.choice]]] = False
        return is_allowed


def with_all_rows(problem: Problem) -> Problem:
    """The same problem, in which a limit that commodities share is a row that they draw on."""
    coefficients, lo, hi = problem.rows()
    shared = np.arange(len(lo)) >= problem.node_count
    is_kept = ~shared | (lo > 0) | np.isfinite(hi)
    sign = sparse.diags_array(np.where(shared, -1.0, 1.0))
    lo, hi = np.where(shared, -hi, lo), np.where(shared, np.where(lo > 0, -lo, np.inf), hi)
    rows = Rows((sign @ coefficients).tocsr()[is_kept], lo[is_kept], hi[is_kept])
    lanes = replace(problem.lanes, capacity=problem.lanes.own_limit(), sharing=None)
    return problem_of(rows, lanes, problem.target, problem.name)


def bare_flows(lowering: Lowering) -> Problem:
    """With all its rows, but nothing in those that choices widen. Every design's flows fit it."""
    assert lowering.choices is not None
    flows = with_all_rows(lowering.problem)
    is_void = np.zeros(flows.node_count, bool)
    is_void[lowering.choices.own_rows] = True
    is_void[(lowering.choices.in_rows > 0).nonzero()[0]] = True
    if not is_void.any():
        return flows
    matrix = sparse.csc_array(sparse.diags_array(1.0 * ~is_void) @ flows.sparse_matrix)
    matrix.eliminate_zeros()
    rows = Rows(matrix, np.where(is_void, -np.inf, flows.min_inflow), flows.max_inflow)
    return problem_of(rows, flows.lanes, flows.target, flows.name)


def model_of(bare: Problem, lowering: Lowering, valid_up_to: float) -> Model:
    """`bare` has the useful ranges as its capacities."""
    choices = lowering.choices
    assert choices is not None
    flows = replace(with_all_rows(lowering.problem), capacity=bare.capacity)
    count = len(choices)
    gates, is_replaced = _gates(bare, choices.ties, count)
    kept = sparse.diags_array(1.0 * ~is_replaced) @ flows.sparse_matrix
    # A vehicle never needs more room than its lane can fill.
    most_filled = choices.filled @ bare.capacity
    is_fleet = choices.kind == Kind.VEHICLES
    room = np.where(is_fleet & (most_filled > 0), most_filled.clip(max=1), 1.0)
    is_own = np.isin(np.arange(choices.in_rows.shape[0]), choices.own_rows)
    in_own_rows = sparse.diags_array(1.0 * is_own) @ choices.in_rows
    in_rows = sparse.csr_array(choices.in_rows + in_own_rows @ sparse.diags_array(room - 1))
    in_rows.resize(flows.node_count, count)
    rules = choices.rules
    matrix = sparse.vstack(
        [
            sparse.hstack([kept, in_rows]),
            gates,
            sparse.hstack(
                [sparse.csr_array((len(rules.lo), flows.lane_count)), rules.coefficients]
            ),
        ],
        format="csc",
    )
    matrix.eliminate_zeros()
    lo = np.r_[np.where(is_replaced, 0.0, flows.min_inflow), np.zeros(gates.shape[0]), rules.lo]
    hi = np.r_[flows.max_inflow, np.full(gates.shape[0], np.inf), rules.hi]
    curves = flows.curves and Curves(
        congestion=np.pad(flows.curves.congestion, (0, count)),
        power=np.pad(flows.curves.power, (0, count), constant_values=2.0),
        function=np.pad(flows.curves.function, (0, count), constant_values=-1),
        functions=flows.curves.functions,
    )
    lanes = Lanes(
        cost=np.r_[flows.cost, choices.cost],
        quadratic=np.pad(flows.quadratic, (0, count)),
        minimum=np.r_[flows.minimum, choices.minimum],
        capacity=np.r_[flows.capacity, np.where(is_fleet, np.ceil(most_filled), choices.capacity)],
        curves=curves,
    )
    # A choice belongs with its first column.
    home = np.zeros(count, np.int32)
    choice, column = choices.members
    home[choice[::-1]] = flows.source[column[::-1]]
    return Model(
        problem=problem_of(Rows(matrix, lo, hi), lanes, np.r_[flows.target, home], flows.name),
        choices=choices,
        gate_rows=flows.node_count + np.arange(gates.shape[0]),
        valid_up_to=valid_up_to,
    )


def _gates(flows: Problem, ties: Ties, count: int) -> tuple[Any, Bools]:
    """size·openness − what a candidate's columns draw, and the rows that these make needless."""
    matrix = flows.sparse_matrix
    drawn = sparse.coo_array(-matrix.minimum(0)[:, ties.column])
    column = ties.column[drawn.col]
    keys, gate = np.unique(
        drawn.row.astype(np.int64) * count + ties.choice[drawn.col], return_inverse=True
    )
    row, candidate = np.divmod(keys, count)
    brought = matrix.maximum(0) @ flows.capacity + matrix.minimum(0) @ flows.minimum.clip(max=0)
    size = (brought - flows.min_inflow)[row].clip(min=0)
    by_ties = sum_by(gate, drawn.data * flows.capacity[column], len(keys))
    is_kept = size < (1 - _WORTH_A_GATE) * by_ties
    number = np.cumsum(is_kept) - 1
    entries = is_kept[gate]
    gates = sparse.csr_array(
        (
            np.r_[-drawn.data[entries], size[is_kept]],
            (
                np.r_[number[gate[entries]], number[is_kept]],
                np.r_[column[entries], flows.lane_count + candidate[is_kept]],
            ),
        ),
        (int(is_kept.sum()), flows.lane_count + count),
    )
    ports = np.bincount(matrix.indices, minlength=flows.node_count)
    is_whole = is_kept & (np.bincount(gate, minlength=len(keys)) == ports[row])
    is_replaced = np.zeros(flows.node_count, bool)
    is_replaced[row[is_whole]] = flows.max_inflow[row[is_whole]] >= 0
    return gates, is_replaced
