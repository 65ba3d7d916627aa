"""Changed copies of a network. Each changes what the user said, and checks it as a reader would.

Live edits and scenarios choose their rows in different ways, and both end here.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dapd_ray.network.checks import Describe, refuse
from dapd_ray.network.convex import checked_costs
from dapd_ray.network.costs import stated_costs, with_lane_costs
from dapd_ray.network.labels import node_label
from dapd_ray.network.network import Network, check_inflow_bounds, checked, inflow_bounds
from dapd_ray.network.tables import stated_amounts
from dapd_ray.network.terms import Amounts, LaneCosts, Periods, Sites
from dapd_ray.support.numerics.arrays import Bools, Ints
from dapd_ray.support.numerics.matching import joint_codes, repeats


class WrittenEnds(NamedTuple):
    """Each lane's ends as its row has them, so a two-way row's way back is turned round."""

    source: Ints
    target: Ints


def written_ends(network: Network) -> WrittenEnds:
    if (is_way_back := network.is_way_back) is None:
        return WrittenEnds(network.source, network.target)
    in_first_period = network.axes.in_first_period
    # The sites change places, and the periods of departure and of arrival stay.
    turn = is_way_back * (in_first_period(network.target) - in_first_period(network.source))
    return WrittenEnds(network.source + turn, network.target - turn)


def lane_identities(network: Network) -> Ints:
    """For each row, the first row of the same lane, whatever the commodity, period and direction.

    Parallel lanes are told apart by their lead times, and then by their order.
    """
    site = network.axes.site_of()
    first_node = network.axes.first_nodes
    ends = written_ends(network)
    departure = network.axes.period_of(network.source)
    lead = network.axes.period_of(network.target) - departure
    route = site[ends.source].astype(np.int64) * len(first_node) + site[ends.target]
    is_way_back = ends.source != network.source
    rows = np.arange(network.lane_count)
    group = network.commodities.group_of_lane if network.commodities else rows
    first = np.flatnonzero(np.diff(group, prepend=-1))
    when = joint_codes([pa.array(key[first]) for key in (route, departure, is_way_back)])
    has_parallel = np.isin(route[first], route[first][repeats(when) > 0])
    lead = lead[first] * has_parallel
    turn = repeats(joint_codes([pa.array(when), pa.array(lead)]))
    codes = joint_codes([pa.array(key) for key in (route[first], lead, turn)])
    _, earliest, lane = np.unique(codes, return_index=True, return_inverse=True)
    return first[earliest][lane][group]


def with_own_rows(network: Network, lanes: Bools) -> Network:
    """Any ways back among these lanes no longer follow their two-way rows."""
    if network.is_way_back is None:
        return network
    return replace(network, is_way_back=network.is_way_back & ~lanes)


def with_costs(network: Network, costs: LaneCosts) -> Network:
    return checked_edit(with_lane_costs(network, costs))


def with_sites(network: Network, sites: Sites) -> Network:
    costs = stated_costs(network)
    changed = replace(network, sites=sites.checked(lambda node: _place_of(network, node)))
    return with_costs(changed, costs)


def with_periods(network: Network, periods: Periods) -> Network:
    def locate(node: int) -> str:
        return _place_of(network, node)

    return with_room_for_stock(replace(network, periods=periods.checked(locate)), locate)


def with_room_for_stock(network: Network, locate: Describe) -> Network:
    """The network itself, if its commodities' least stocks fit in the storage that they share."""
    periods = network.periods
    products = network.commodities
    if periods and products:
        site = products.site_of_node
        least = np.bincount(site, periods.min_stock * products.volume[products.of_node])[site]
        refuse(
            least > periods.shared_storage,
            locate,
            lambda i: f"the min stocks take {least[i]:g}, above storage {periods.room[i]:g}",
        )
    return network


def with_amounts(network: Network, said: Amounts, nodes: Ints) -> Network:
    """These nodes' bounds are worked out again. One that is closed stays without amounts."""
    if network.closed:
        said.supply[network.closed.nodes] = 0.0
        said.demand[network.closed.nodes] = 0.0

    def locate(index: int) -> str:
        return _place_of(network, nodes[index])

    lo = network.min_inflow.copy()
    hi = network.max_inflow.copy()
    least, most = inflow_bounds(said.supply[nodes], said.demand[nodes], locate)
    # An exact balance stays exact, and an upper bound that the user gave stays.
    stated = np.where((lo == hi)[nodes], least, np.maximum(hi[nodes], least))
    lo[nodes] = least
    hi[nodes] = np.where(said.bounded[nodes], stated, most)
    check_inflow_bounds(lo[nodes], hi[nodes], locate)
    return replace(network, min_inflow=lo, max_inflow=hi, amounts=said)


def with_nodes_closed(network: Network, here: Bools, for_all: bool) -> Network:
    """Nothing enters, leaves or is made there, and they want nothing. Their stock stays there."""
    if runs := network.production:
        is_stopped = here[runs.node] | here[runs.arrival]
        capacity, minimum = np.where(is_stopped, 0.0, [runs.capacity, runs.minimum])
        network = replace(network, production=replace(runs, capacity=capacity, minimum=minimum))
    if periods := network.periods:
        network = replace(network, periods=replace(periods, min_stock=periods.min_stock * ~here))
    said = stated_amounts(network)
    said.supply[here] = 0.0
    said.demand[here] = 0.0
    network = with_amounts(network, said, np.flatnonzero(here))
    network = replace(network, max_inflow=np.where(here, 0.0, network.max_inflow))
    return with_lanes_closed(network, here[network.source] | here[network.target], for_all)


def with_lanes_closed(network: Network, closed: Bools, for_all: bool) -> Network:
    """With `for_all`, a lane that loses all its commodities opens again if given a capacity."""
    capacity = np.where(closed, 0.0, network.capacity)
    if products := network.commodities:
        group = products.group_of_lane
        in_use = np.bincount(group[capacity > 0], minlength=len(products.group_capacity)) > 0
        products = replace(products, group_minimum=products.group_minimum * in_use)
        if for_all:
            is_shut = whole_groups(network, closed)
            capacity = np.where(is_shut[group], network.capacity, capacity)
            shared = np.where(is_shut, 0.0, products.group_capacity)
            products = replace(products, group_capacity=shared)
    minimum = np.where(closed, 0.0, network.minimum)
    return checked_edit(replace(network, minimum=minimum, capacity=capacity, commodities=products))


def whole_groups(network: Network, chosen: Bools) -> Bools:
    """For each lane that commodities share, whether all of its rows are chosen."""
    assert network.commodities
    return np.bincount(network.commodities.group_of_lane, ~chosen) == 0


def checked_edit(network: Network) -> Network:
    def locate(lane: int) -> str:
        return f"{network.name}, lane {lane}"

    return checked_costs(checked(network, locate), locate)


def _place_of(network: Network, node: int) -> str:
    return f"node {node_label(network, node)!r}"
