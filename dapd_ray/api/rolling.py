"""The tables of the next plan, once the first periods of a plan have passed."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.api.result import Result
from dapd_ray.api.warm_start import matched
from dapd_ray.io.writer import plain_tables
from dapd_ray.network import edits
from dapd_ray.network.costs import production_costs
from dapd_ray.network.labels import lane_labels, node_labels, run_labels
from dapd_ray.network.lowering.production import uses_of
from dapd_ray.network.making import WHOLE
from dapd_ray.network.network import Network
from dapd_ray.network.tables import stated_amounts
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, sum_by

# An amount below this share of the largest is what rounding has left.
_DUST = 1e-12


def rolled_tables(network: Network, plan: Result, passed: int, place: str) -> dict[str, pa.Table]:
    """`network` may have newer data than the plan had, and more periods. Rows match by names."""
    periods = network.periods
    if not periods:
        raise InputError(f"{network.name} has no periods, so there is nothing to roll")
    if not 1 <= passed < len(periods):
        raise InputError(f"--periods must be from 1 to {len(periods) - 1}: one must remain")
    if not plan.shippable:
        raise InputError(f"{place} has no plan that can be shipped. {plan.message}")
    gone = periods.labels[:passed]
    planned = plan.price_table()
    if "period" not in planned.column_names or planned["period"].unique()[:passed] != gone:
        raise InputError(f"{place} does not begin with the periods of {network.name}")
    flows = _done(lane_labels(network), plan.flow_table(), "flow", gone, place)
    made = np.zeros(0)
    if network.production or "production" in plan.details:
        labels = run_labels(network) if network.production else {}
        made = _done(labels, plan.production_table(), "made", gone, place)
    stock, late = (
        _done(node_labels(network), plan.stock_table(), column, gone[-1:], place)
        for column in ("stock", "backorders")
    )
    is_ahead = network.axes.period_of() >= passed
    rolled = _with_owed(network, np.roll(late, periods.nodes_each))
    arriving = sum_by(network.target, flows * network.arriving_share, network.node_count)
    arriving += network.net_made(made)
    rolled = replace(
        _without_lapsed_supplies(rolled, is_ahead),
        periods=replace(
            periods,
            initial_stock=periods.carried_in(stock),
            receipts=periods.receipts + arriving * is_ahead,
        ),
    )
    if (arriving[is_ahead] < 0).any():
        raise InputError(f"{place} has goods that run backwards over a lane with a lead time")
    tables = plain_tables(_with_totals_used(rolled, flows, made))
    kept = {name: _without_periods(table, gone) for name, table in tables.items()}
    if "production" in kept and not len(kept["production"]):
        kept.pop("bom", None)
    return {name: table for name, table in kept.items() if len(table)}


def _done(
    labels: dict[str, pa.Array], table: pa.Table, column: str, periods: pa.Array, place: str
) -> Floats:
    """The plan's amounts in these periods, for each of the network's rows. None may be lost."""
    table = table.filter(pc.is_in(table["period"], periods))
    amounts = table[column].to_numpy()
    found = np.nan_to_num(matched(labels, table, [column], place)[0]) if labels else np.zeros(0)
    size = np.abs(amounts).sum()
    if size - np.abs(found).sum() > 1e-9 * size:
        raise InputError(
            f"{place} has a {column} in the periods that have passed for which the network has no "
            "row. Give the network that was planned, or one that only adds to it"
        )
    return np.where(np.abs(found) > _DUST * np.abs(amounts).max(initial=0), found, 0.0)


def _with_owed(network: Network, owed: Floats) -> Network:
    said = stated_amounts(network)
    said.demand[:] += owed
    nodes: Ints = np.flatnonzero(owed)
    return edits.with_amounts(network, said, nodes)


def _without_lapsed_supplies(network: Network, is_ahead: Bools) -> Network:
    """At a site whose last supply has passed, a production cost must not fall on what leaves."""
    if not (sites := network.sites):
        return network
    site = network.axes.site_of()
    has_supply = np.bincount(site, is_ahead & (stated_amounts(network).optional_supply > 0)) > 0
    is_lapsed = ~has_supply[site] & (production_costs(network, sites).on_leaving == 0)
    return replace(
        network, sites=replace(sites, production_cost=sites.production_cost * ~is_lapsed)
    )


def _with_totals_used(network: Network, flows: Floats, made: Floats) -> Network:
    """What was bought beyond a total is paid for already."""
    if not (limits := network.resources):
        return network
    if limits.on_supplies is not None:
        in_a_total = limits.resource[limits.period == WHOLE]
        if limits.on_supplies[in_a_total].any():
            raise InputError(
                f"{network.name} has a total on a resource that supplies use, which cannot be "
                "rolled. Write those supplies as rows of production"
            )
    runs = network.production
    starts = np.r_[network.source, runs.node] if runs else network.source
    uses = uses_of(network, limits, starts, np.hstack([limits.on_lanes, limits.on_runs]))
    used = sum_by(uses.limit, uses.amount * np.r_[flows, made][uses.lane], len(limits))
    left = limits.size - limits.sign * used * (limits.period == WHOLE)
    is_spent = np.isfinite(limits.excess_cost) | (np.abs(left) <= 1e-9 * np.abs(used))
    left = np.where(is_spent & (limits.size >= 0) & (limits.sign > 0), left.clip(min=0), left)
    return replace(network, resources=replace(limits, size=left))


def _without_periods(table: pa.Table, gone: pa.Array) -> pa.Table:
    if "period" not in table.column_names:
        return table
    return table.filter(pc.invert(pc.is_in(table["period"], gone)))
