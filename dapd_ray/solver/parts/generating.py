"""A generated chain in parts, of which no more than three are ever in memory.

The parts are chains of their own, side by side on one map. A retailer near a neighbouring part has
one more route, from the nearest warehouse there.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.spatial import KDTree

from dapd_ray.io.parts.manifest import SplitNetwork, write_manifest
from dapd_ray.network.generator import generate
from dapd_ray.network.lowering.mirroring import with_mirrors
from dapd_ray.network.network import Network
from dapd_ray.solver.parts.part import write_part
from dapd_ray.solver.parts.splitting import pinned
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Floats, Ints, sum_by
from dapd_ray.support.storage.files import Folder

# About as far as a retailer's other warehouses are.
_REACH = 40.0


class _Routes(NamedTuple):
    source: Ints
    target: Ints
    cost: Floats
    capacity: Floats


def generate_parts(
    retailers: int,
    names: list[str],
    folder: Folder,
    pin: str | None,
    *,
    quadratic: float,
    tiers: int,
    seed: int,
) -> SplitNetwork:
    if retailers < len(names):
        raise InputError(f"{len(names):,} parts need as many retailers at least, not {retailers:,}")
    sizes = [len(range(index, retailers, len(names))) for index in range(len(names))]

    @functools.lru_cache(maxsize=3)
    def chain(index: int) -> Network:
        own_seed = int(np.random.SeedSequence([seed, index]).generate_state(1)[0])
        made = generate(sizes[index], quadratic=quadratic, tiers=tiers, seed=own_seed)
        assert made.positions is not None
        shift = [10 * sum(map(math.sqrt, sizes[:index])), 0]
        labelled = pc.binary_join_element_wise(names[index], made.node_names, "-")
        return replace(made, positions=made.positions + shift, given_names=labelled)

    entries = []
    totals = np.zeros(2)
    lane_count = 0
    node_count = 0
    for index, name in enumerate(names):
        near = {
            other: chain(other)
            for other in (index - 1, index, index + 1)
            if 0 <= other < len(names)
        }
        tables = _tables(index, near, quadratic)
        lanes = {name: tables["lanes"][name].to_numpy() for name in ("cost", "quadratic", "span")}
        costs = lanes["cost"] + 0.5 * lanes["quadratic"] * lanes["span"]
        totals += costs.sum(), np.square(near[index].min_inflow.clip(min=0)).sum()
        lane_count += len(tables["lanes"])
        node_count += len(tables["nodes"])
        mirrored = with_mirrors(tables, index)
        entries.append(write_part(folder, name, index, mirrored, pinned(name, pin)))
    split = SplitNetwork(
        name=f"chain-{retailers}{'-quadratic' if quadratic else ''}-in-{len(names)}-parts",
        lane_count=lane_count,
        node_count=node_count,
        agent_count=lane_count + node_count,
        commodities=False,
        price_scale=float(totals[0] / lane_count),
        flow_scale=math.sqrt(totals[1] / node_count),
        demand=math.sqrt(totals[1]),
        parts=tuple(entries),
    )
    write_manifest(folder, split)
    return split


def _routes(origin: Network, home: Network) -> _Routes:
    assert origin.positions is not None and home.positions is not None
    stores = np.unique(origin.source[origin.min_inflow[origin.target] > 0])
    retailers = np.flatnonzero(home.min_inflow > 0)
    distance, nearest = KDTree(origin.positions[stores]).query(home.positions[retailers])
    near = distance <= max(_REACH, distance.min())
    target = retailers[near]
    return _Routes(
        stores[nearest[near]],
        target,
        np.round(5 + distance[near], 2),
        np.ceil(home.min_inflow[target] / 2),
    )


def _tables(index: int, near: dict[int, Network], quadratic: float) -> dict[str, pa.Table]:
    own = near[index]
    others = [other for other in near if other != index]
    inbound = {index: _Routes(own.source, own.target, own.cost, own.capacity)}
    inbound |= {other: _routes(near[other], own) for other in others}
    outbound = {other: _routes(own, near[other]) for other in others}
    source, target, cost, capacity = map(np.concatenate, zip(*inbound.values(), strict=True))
    # Every cost is above zero, so no optimal plan sends a retailer more than it wants.
    span = np.minimum(capacity, np.where(own.min_inflow > 0, own.min_inflow, np.inf)[target])
    border = np.concatenate([np.empty(0, np.int32), *(r.source for r in outbound.values())])
    count = own.node_count
    leaving = np.concatenate([span[: own.lane_count], *(r.capacity for r in outbound.values())])

    def parts_of(routes: dict[int, _Routes]) -> Ints:
        return np.repeat(
            np.array([*routes], np.int32), [len(each.source) for each in routes.values()]
        )

    lanes = {
        "source_part": parts_of(inbound),
        "source": source.astype(np.int32),
        "target": target.astype(np.int32),
    }
    lanes |= {
        "cost": cost,
        "quadratic": quadratic * cost / capacity,
        "minimum": 0 * cost,
        "capacity": capacity,
    }
    lanes |= {"implied_capacity": span, "span": span}
    lanes |= {"role": np.zeros(len(cost), np.int8), "row": np.arange(len(cost), dtype=np.int32)}
    rows = np.arange(count, dtype=np.int32)
    node_span = sum_by(np.r_[target, own.source, border], np.r_[span, leaving], count)
    sources = pa.concat_arrays(
        [near[other].node_names.take(routes.source) for other, routes in inbound.items()]
    )
    return {
        "lanes": pa.table(lanes),
        "nodes": pa.table(
            {
                "min_inflow": own.min_inflow,
                "max_inflow": own.max_inflow,
                "span": node_span,
                "row": rows,
            }
        ),
        "border": pa.table({"part": parts_of(outbound), "node": border.astype(np.int32)}),
        "lane_names": pa.table(
            {
                "source": sources,
                "target": own.node_names.take(target),
                "unit_cost": cost,
                "capacity": capacity,
            }
        ),
        "node_names": pa.table(
            {"node": own.node_names, "demand": own.min_inflow.clip(min=0), "demand_node": rows}
        ),
    }
