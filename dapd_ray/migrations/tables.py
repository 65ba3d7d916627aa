"""Version 1 of the plain tables, as `write_network` has always written them.

They open without a question. Each table is given by its name and its headers.
"""

Headers = dict[str, list[str]]


def repeats_shared_capacities(tables: Headers) -> bool:
    """In these, each commodity's row of a lane has the capacity that all of them share."""
    labels = tables.get("lanes", [])[:3]
    return {"nodes", "commodities"} <= tables.keys() and labels == ["source", "target", "commodity"]


def keeps_idle_rows(tables: Headers) -> bool:
    """These still have the recipes and the limits of production that was closed."""
    is_ours = ",cost,capacity,minimum" in ",".join(tables.get("production", ()))
    return is_ours and {"nodes", "commodities"} <= tables.keys()
