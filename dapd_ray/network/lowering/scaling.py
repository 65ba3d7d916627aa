"""Units in which every commodity has about the same price, whatever units the tables have.

The agents have one unit of price, and a violation adds up the errors of all rows. Neither would
mean anything with grams beside tonnes.
"""

import numpy as np

from dapd_ray.network.lowering.helpers import Role
from dapd_ray.network.lowering.lowered import Lowering
from dapd_ray.network.lowering.stacking import Stack
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.units import Units, power_of_two
from dapd_ray.support.numerics.arrays import Floats, Ints, sum_by

# The agents' steps adapt to prices that are this far apart, so such a network keeps its units.
# What is bought beyond a limit has only one port, and may be further off.
_WIDEST_SPREAD = 200.0
# A component may be scarce, and so is taken to be worth this share of what is made of it.
_SHARE_OF_PRODUCT = 0.03
_DEEPEST_RECIPE = 12
_LEAST_CHANCE = 1e-3
# The costs that make up a price. A penalty may be any large number.
_PRICED_ROLES = (Role.LANE, Role.PRODUCTION, Role.MAKING, Role.THROUGHPUT, Role.STOCK)


def units_of(lowering: Lowering) -> Units:
    units = _of_commodities(lowering)
    return _with_futures_alike(lowering, units) if isinstance(lowering, Stack) else units


def _with_futures_alike(stack: Stack, units: Units) -> Units:
    """A future's prices are scaled by its probability, so an unlikely one has larger units."""
    chances = stack.risk.probability
    sizes = power_of_two(chances.mean() / chances.clip(min=_LEAST_CHANCE * chances.mean()))
    problem = stack.problem
    if (sizes == 1).all() or problem.group is None:
        return units
    of_rows = sizes[problem.group]
    of_rows[stack.first_rows[-1] :] = 1.0
    of_columns = of_rows[problem.target]
    of_columns[: stack.committed] = 1.0
    if units.of_columns is not None and units.of_rows is not None:
        return Units(units.of_columns * of_columns, units.of_rows * of_rows, units.price)
    return Units(of_columns, of_rows)


def _of_commodities(lowering: Lowering) -> Units:
    problem = lowering.problem
    if (problem.conserves and not problem.sharing) or (problem.curves and problem.curves.functions):
        return Units()
    axes = lowering.network.axes
    kind = lowering.user_nodes(np.arange(problem.node_count)) % axes.commodities
    # A limit is no commodity, and has the number after theirs.
    kind[lowering.is_limit] = axes.commodities
    prices = _typical_prices(lowering, kind, axes.commodities)
    usual = float(np.sort(prices)[len(prices) // 2])
    of_kinds = power_of_two(usual / prices)
    of_rows = np.append(of_kinds, 1.0)[kind]
    of_columns = of_rows[problem.target]
    if lowering.is_limit.any():
        _fit_limits(lowering, of_columns, of_rows)
    if _spread(of_kinds) <= _WIDEST_SPREAD and _spread(of_columns) <= _WIDEST_SPREAD**2:
        return Units()
    return Units(of_columns, of_rows, usual)


def _spread(units: Floats) -> float:
    return float(units.max() / units.min())


def _fit_limits(lowering: Lowering, of_columns: Floats, of_rows: Floats) -> None:
    """A limit's row gets a length of about 1, and a column that fills it gets the row's unit."""
    problem = lowering.problem
    fills = lowering.is_limit[problem.target]
    squares = problem.sparse_matrix.power(2) @ np.where(fills, 0.0, np.square(of_columns))
    of_rows[lowering.is_limit] = power_of_two(np.sqrt(squares[lowering.is_limit]))
    at_target = problem.coefficients.at_ends(problem.lane_count)[0, fills]
    of_columns[fills] = of_rows[problem.target[fills]] / power_of_two(np.abs(at_target))


def _typical_prices(lowering: Lowering, kind: Ints, count: int) -> Floats:
    """For each commodity: its usual cost, with that of its components."""
    problem = lowering.problem
    is_priced = np.isin(lowering.roles(), _PRICED_ROLES) & (problem.cost != 0)
    lanes = np.flatnonzero(is_priced)
    own = _means(kind[problem.target[lanes]], np.abs(problem.cost[lanes]), count)
    recipes = _Recipes(lowering)
    prices = own
    for _ in range(min(count - 1, _DEEPEST_RECIPE)):
        prices = own + recipes.cost_of_components(prices)
    values = prices
    for _ in range(min(count - 1, _DEEPEST_RECIPE)):
        values = np.maximum(prices, recipes.value_in_products(values))
    prices = np.where(prices > 0, np.maximum(prices, _SHARE_OF_PRODUCT * values), values)
    return np.where(prices > 0, prices, _by_amounts(problem, kind, prices))


def _by_amounts(problem: Problem, kind: Ints, prices: Floats) -> Floats:
    """For commodities that cost nothing: the prices at which all are worth alike in all."""
    needed = np.abs(np.clip(0.0, problem.min_inflow, problem.max_inflow))
    amounts = sum_by(kind, needed, len(prices) + 1)[:-1]
    worth = (prices * amounts).max() or 1.0
    usual = np.median(prices[prices > 0]) if prices.any() else 1.0
    return np.divide(worth, amounts, out=np.full(len(prices), usual), where=amounts > 0)


def _means(kinds: Ints, sizes: Floats, count: int) -> Floats:
    """The geometric mean for each commodity, which a few prohibitive costs hardly move; or 0."""
    members = np.bincount(kinds, minlength=count)
    logs = sum_by(kinds, np.log(sizes), count)
    return np.where(members > 0, np.exp(logs / members.clip(min=1)), 0.0)


class _Recipes:
    """Their lines, less any in which a product is its own component."""

    def __init__(self, lowering: Lowering) -> None:
        self._lines = None
        if (runs := lowering.network.production) and len(runs.recipes.recipe):
            said = runs.recipes
            product = said.product[said.recipe]
            is_kept = (product != said.component) & (said.quantity != 0)
            self._recipe_product = said.product
            self._lines = tuple(
                each[is_kept] for each in (said.recipe, product, said.component, said.quantity)
            )

    def cost_of_components(self, prices: Floats) -> Floats:
        """For each commodity, the mean over its recipes."""
        if not self._lines:
            return np.zeros(len(prices))
        recipe, _, component, quantity = self._lines
        costs = sum_by(recipe, quantity.clip(min=0) * prices[component], len(self._recipe_product))
        return _means(self._recipe_product[costs > 0], costs[costs > 0], len(prices))

    def value_in_products(self, values: Floats) -> Floats:
        """For each commodity, the least that a unit is worth in any product that it is part of."""
        if not self._lines:
            return np.zeros(len(values))
        _, product, component, quantity = self._lines
        least = np.full(len(values), np.inf)
        worth = np.where(values[product] > 0, values[product] / np.abs(quantity), np.inf)
        np.minimum.at(least, component, worth)
        return np.where(np.isfinite(least), least, 0.0)
