"""Version 1 of the plain tables, as `write_network` has always written them.

They open without a question. Each table is given by its name and its headers.
"""

import re

Headers = dict[str, list[str]]


def repeats_shared_capacities(tables: Headers) -> bool:
    """In these, each commodity's row of a lane has the capacity that all of them share."""
    labels = tables.get("lanes", [])[:3]
    return {"nodes", "commodities"} <= tables.keys() and labels == ["source", "target", "commodity"]


def keeps_idle_rows(tables: Headers) -> bool:
    """These still have the recipes and the limits of lanes and production that were closed."""
    said = {name: ",".join(headers) for name, headers in tables.items()}
    has_our_nodes = re.match(r"node(,commodity)?(,period)?,supply,demand", said.get("nodes", ""))
    has_our_rows = ",cost,capacity,minimum" in said.get("production", "")
    has_our_limits = said.get("limits", "").endswith(",maximum,total,excess_cost")
    return bool(has_our_nodes) and (has_our_rows or has_our_limits)
