"""The columns of flows.csv and prices.csv, for a whole plan and for a part's."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dapd_ray.support.numerics.arrays import Bools, Floats


class NodeAdvice(NamedTuple):
    prices: Floats
    can_get_more: Bools


def flow_table(
    labels: dict[str, pa.Array],
    *,
    flows: Floats,
    unit_cost: Floats | pa.Array,
    capacity: pa.Array,
    savings: Floats | None,
) -> pa.Table:
    """`savings` is None if the flows cannot be shipped."""
    columns = {
        "flow": flows + 0.0,
        "unit_cost": unit_cost,
        "capacity": capacity,
        "capacity_value": pa.nulls(len(flows), pa.float64()) if savings is None else savings,
    }
    if savings is None:
        # This file is often passed on alone.
        columns["shippable"] = np.zeros(len(flows), bool)
    return pa.table(labels | columns)


def price_table(
    labels: dict[str, pa.Array],
    *,
    net_inflow: Floats,
    shortage: Floats,
    imbalance: Floats,
    agent_prices: Floats,
    advice: NodeAdvice | None,
) -> pa.Table:
    """`advice` is None if the flows cannot be shipped."""
    columns = {
        "price": advice.prices + 0.0 if advice else pa.nulls(len(shortage), pa.float64()),
        "net_inflow": net_inflow,
        "shortage": shortage,
    }
    if not advice:
        columns |= {"imbalance": imbalance, "agent_price": agent_prices + 0.0}
    elif not advice.can_get_more.all():
        columns["can_get_more"] = advice.can_get_more
    return pa.table(labels | columns)


def price_column(table: pa.Table) -> str:
    """That of a price table, or that of the agents' own prices where it gives no advice."""
    return "agent_price" if "agent_price" in table.column_names else "price"
