"""Every meaning that a column can have. This one table drives recognition, checks and the docs."""

import math
from dataclasses import dataclass
from typing import Literal

# A `limit` is an amount that may be unlimited. What is `unsettled` never stands in a mapping: the
# rest of the data must first show which other meaning it has.
Kind = Literal["label", "amount", "limit", "cost", "number", "switch", "unsettled"]

SUPPLIERS = "supplier, vendor, mine, quarry, farm"
PLANTS = "plant, factory, producer, manufacturer, mill, refinery, werk, usine, planta, fabrica"
WAREHOUSES = "warehouse, depot, dc, hub, distribution center, distribution centre, facility, wh"
RETAILERS = (
    "retailer, customer, cust, market, store, client, shop, consumer, outlet, kunde, cliente"
)
SUPPLY_SITES, DEMAND_SITES = (
    ", ".join(
        f"{side} {site}"
        for site in ("node", "point", "site", "location", "center", "centre", "zone")
    )
    for side in ("supply", "demand")
)
TIERS = {"supplier": SUPPLIERS, "plant": PLANTS, "warehouse": WAREHOUSES, "retailer": RETAILERS}


@dataclass(frozen=True)
class Attribute:
    name: str
    kind: Kind
    # What an empty cell or a missing column stands for; None if there must be a value.
    default: float | None
    meaning: str
    # Headers that say so plainly, and ones that serve if there is nothing plainer.
    plain: str = ""
    weak: str = ""


_INF = math.inf
_NAN = math.nan
_COMMODITY = Attribute(
    "commodity",
    "label",
    None,
    "the product",
    "commodity, product, sku, item, good, material, article",
)
_PERIOD = Attribute(
    "period",
    "label",
    None,
    "when; a row without one holds for every period",
    "period",
    "time period, planning period, bucket, week, month, day, date, year, quarter, t, wk, week "
    "number, week starting, week start, periode, woche, monat, timestep, step, timestamp, "
    "datetime, snapshot",
)
_DATING = (
    Attribute("year", "label", None, "that of the period, if it stands in a column of its own"),
    Attribute(
        "valid_from", "label", None, "the row holds in periods that begin on or after this day"
    ),
    Attribute("valid_to", "label", None, "and on or before this one"),
)
# Only a design run reads these.
_OF_A_DESIGN = (
    Attribute("fixed_cost", "number", 0.0, "paid once if it is used, with [--design](design.md)"),
    Attribute(
        "must_open",
        "switch",
        0.0,
        "yes or no; in a design it is open and paid for, whatever the plan",
        "must open, must be open, forced open, force open, always open, mandatory",
    ),
    Attribute(
        "min_throughput",
        "number",
        0.0,
        "in a design, the least that leaves it in each period if it is open",
        "min throughput, minimum throughput",
    ),
)
DESIGN_MEANINGS = tuple(attribute.name for attribute in _OF_A_DESIGN)
USE = Attribute("use", "number", 0.0, "of a [resource](production.md#limits), for each unit")
_OPEN = Attribute("open", "switch", 1.0, "yes or no; [what is closed](#switches) is left out")

LANES = (
    Attribute(
        "source",
        "label",
        None,
        "where it starts",
        "source, from, origin, orig, start, src, tail, ship from, sender, von, origen, "
        "origem, origine",
        f"i, {SUPPLY_SITES}",
    ),
    Attribute(
        "target",
        "label",
        None,
        "where it ends",
        "target, to, destination, dest, dst, end, head, sink, ship to, receiver, tgt, nach, ziel, "
        "destino, destinazione",
        f"j, {DEMAND_SITES}",
    ),
    Attribute(
        "ends",
        "label",
        None,
        "both in one cell, as `(A, B)` or `A -> B`",
        "",
        "arc, edge, lane, link, route, ij",
    ),
    Attribute(
        "cost",
        "cost",
        None,
        "for each unit; it may be negative, and several such columns add up",
        "cost, unit cost, transport cost, transportation cost, shipping cost, freight cost, "
        "variable cost, lane cost, arc cost, linear cost, kosten, transportkosten, "
        "stuckkosten, cout, cout unitaire, costo, costo unitario, coste, custo, custo unitario",
        "distance, dist, weight, price, unit price, rate, freight, freight rate, tariff, length, "
        "km, miles, mileage, time, travel time, c",
    ),
    Attribute(
        "extra_cost", "cost", 0.0, "for each unit, added to a lane that another table prices"
    ),
    Attribute(
        "capacity",
        "limit",
        _INF,
        "the most it carries",
        "capacity, cap, upper bound, upper, upper limit, ub, max, maximum, max flow, maximum "
        "flow, max capacity, maximum capacity, max quantity, max qty, max units, limit, lane "
        "capacity, arc capacity, shared capacity, kapazitat, capacite, capacidad, "
        "capacidade",
        "u",
    ),
    Attribute(
        "minimum",
        "amount",
        0.0,
        "the least it carries",
        "minimum, min, lower bound, lower, lower limit, lb, low, min flow, minimum flow, min "
        "capacity, min quantity, min qty, min units",
        "l",
    ),
    Attribute(
        "shared_minimum", "amount", 0.0, "the least volume of all commodities", "shared minimum"
    ),
    Attribute("quadratic", "number", 0.0, "adds ½·quadratic·x²", "quadratic, quadratic cost, quad"),
    Attribute("congestion", "number", 0.0, "adds congestion·x^power", "congestion"),
    Attribute("power", "number", _NAN, "see `congestion`", "power, exponent"),
    Attribute(
        "above",
        "amount",
        None,
        "in a table of tariffs, the flow past which `cost` holds",
        "above, breakpoint, break, threshold",
    ),
    Attribute(
        "lead_time",
        "number",
        0.0,
        "whole periods from departure to arrival",
        "lead time, lead, transit time, transit, delivery time, lag",
    ),
    Attribute("cost_per_km", "cost", _NAN, "for each unit and km"),
    Attribute("cost_per_mile", "cost", _NAN, "for each unit and mile"),
    Attribute(
        "km", "number", _NAN, "its length; by default, the great circle times the detour factor"
    ),
    Attribute("miles", "number", _NAN, "the same in miles"),
    _COMMODITY,
    _PERIOD,
    *_DATING,
    Attribute("supply", "limit", 0.0, "in a flat table, that of its source", "supply"),
    Attribute("demand", "amount", 0.0, "in a flat table, that of its target", "demand"),
    _OPEN,
    Attribute("two_way", "switch", 0.0, "yes or no; it also runs back, on the same terms"),
    Attribute("yield", "number", 1.0, "what arrives for each unit that leaves", "yield"),
    USE,
    *_OF_A_DESIGN,
)
NODES = (
    Attribute(
        "node",
        "label",
        None,
        "its name",
        "node, id, name, site, location, vertex",
        f"{', '.join(TIERS.values())}, city, code, source, origin, destination, sink, i, "
        f"{SUPPLY_SITES}, {DEMAND_SITES}",
    ),
    Attribute(
        "supply",
        "limit",
        0.0,
        "it ships at most this",
        "supply, max supply, supply capacity, production capacity, angebot, offre, oferta",
        "available, availability, stock, inventory, production, output, on hand, s, ai",
    ),
    Attribute(
        "demand",
        "amount",
        0.0,
        "it gets at least this; with periods, exactly this",
        "demand, bedarf, nachfrage, demande, demanda",
        "requirement, required, need, needed, order, order quantity, consumption, forecast, "
        "sales, d, bj",
    ),
    Attribute("net_supply", "amount", 0.0, "a supply if positive, and a demand if negative"),
    Attribute("net_demand", "amount", 0.0, "the reverse"),
    Attribute(
        "amount", "limit", 0.0, "the supply of the table's `suppliers`, and any other site's demand"
    ),
    Attribute(
        "balance",
        "unsettled",
        0.0,
        "",
        "balance, supply demand, supply or demand, demand supply, net supply, net demand, net "
        "flow, net, imbalance, b, rhs",
        "quantity, qty, amount, inflow, net inflow, value, units",
    ),
    Attribute(
        "capacity",
        "limit",
        _INF,
        "the supply of the table's `suppliers`, and any other site's throughput",
        "capacity, cap, max capacity, maximum capacity, kapazitat, capacite, capacidad, capacidade",
        "max, maximum, limit, max production, maximum production, max output",
    ),
    Attribute(
        "throughput",
        "limit",
        _INF,
        "the most that leaves it",
        "throughput, max throughput, throughput limit, throughput capacity, handling capacity, "
        "processing capacity",
    ),
    Attribute(
        "handling_cost",
        "cost",
        0.0,
        "for each unit that leaves it",
        "handling cost, handling, throughput cost, transshipment cost, handling fee, handling "
        "charge",
    ),
    Attribute(
        "receiving_cost",
        "cost",
        0.0,
        "for each unit that arrives; it is added to those lanes' costs",
        "receiving cost, unloading cost",
    ),
    Attribute(
        "production_cost",
        "cost",
        0.0,
        "for each unit of its supply that is used; at a site with none, for each that leaves it",
        "production cost, supply cost, purchase cost, manufacturing cost, purchase price, "
        "purchasing cost, procurement cost, raw material cost, material cost, processing cost, "
        "conversion cost, prod "
        "cost, unit production cost, variable production cost",
    ),
    Attribute(
        "site_cost", "unsettled", 0.0, "", "cost, unit cost, variable cost", "price, unit price"
    ),
    Attribute(
        "shortage_penalty",
        "cost",
        _INF,
        "for each unit of its demand that is not met",
        "shortage penalty, penalty, shortage cost, penalty cost, unmet demand penalty, unmet "
        "penalty, stockout cost, lost sales cost, lost sale cost",
    ),
    Attribute(
        "min_inflow",
        "amount",
        _NAN,
        "with `max_inflow`, exact bounds instead of supply and demand",
        "min inflow",
    ),
    Attribute("max_inflow", "limit", _NAN, "see `min_inflow`", "max inflow"),
    Attribute(
        "holding_cost",
        "cost",
        0.0,
        "for each unit in stock at the end of each period",
        "holding cost, holding, storage cost, inventory cost, carrying cost, inventory holding "
        "cost",
    ),
    Attribute(
        "storage",
        "limit",
        _INF,
        "the most stock at the end of a period",
        "storage, storage capacity, storage limit, max storage, max stock, max inventory, "
        "inventory capacity",
    ),
    Attribute(
        "initial_stock",
        "amount",
        0.0,
        "there at the start of the first period",
        "initial stock, initial inventory, opening stock, opening inventory, starting stock, "
        "starting inventory, beginning inventory, start stock",
    ),
    Attribute(
        "backorder_cost",
        "cost",
        _INF,
        "for each unit and period that demand is late",
        "backorder cost, backlog cost, backorder penalty, backlog penalty, late cost, backorder",
    ),
    Attribute(
        "receipts",
        "amount",
        0.0,
        "goods that arrive in the period, whatever the plan",
        "receipts, scheduled receipts, in transit, goods in transit",
    ),
    Attribute(
        "min_stock",
        "amount",
        0.0,
        "the least stock at the end of a period",
        "min stock, safety stock, minimum stock, min inventory, minimum inventory, safety "
        "inventory",
    ),
    Attribute(
        "spoilage",
        "number",
        0.0,
        "the share of a period's closing stock that is gone by the next",
        "spoilage, spoilage rate",
    ),
    Attribute("x", "number", _NAN, "for the report's map", "x, posx, pos x"),
    Attribute("y", "number", _NAN, "for the report's map", "y, posy, pos y"),
    Attribute(
        "longitude",
        "number",
        _NAN,
        "in degrees, for the map and for distances",
        "longitude, lon, long, lng",
    ),
    Attribute("latitude", "number", _NAN, "in degrees", "latitude, lat"),
    Attribute(
        "kind",
        "label",
        None,
        "its tier, such as plant or depot",
        "type, kind, role, tier, category, echelon",
    ),
    _COMMODITY,
    _PERIOD,
    *_DATING,
    Attribute(
        "volume",
        "number",
        1.0,
        "how much of a lane a unit of the commodity takes",
        "volume, unit volume, size",
    ),
    _OPEN,
    *_OF_A_DESIGN,
)

_RECIPE = Attribute(
    "recipe",
    "label",
    None,
    "names one of several ways to make it",
    "recipe, bom, alternative, variant, process, formula",
)
BOM = (
    Attribute(
        "commodity",
        "label",
        None,
        "what is made",
        "commodity, product, parent, finished good, finished product, assembly, output, parent "
        "item, sku",
        "item, good, article",
    ),
    Attribute(
        "component",
        "label",
        None,
        "what it is made from",
        "component, ingredient, child, part, raw material, input, child item, component item",
        "material",
    ),
    Attribute(
        "quantity",
        "number",
        None,
        "so much for each unit; a negative quantity is a by-product",
        "quantity, qty, quantity per, qty per, amount, usage, units, ratio",
    ),
    _RECIPE,
)

PRODUCTION = (
    NODES[0],
    _COMMODITY,
    Attribute(
        "cost",
        "cost",
        0.0,
        "for each unit that is made",
        "cost, unit cost, production cost, making cost, variable cost, manufacturing cost",
    ),
    _RECIPE,
    Attribute(
        "capacity",
        "limit",
        _INF,
        "the most units that are started in a period",
        "capacity, max, maximum, max production, production capacity, cap, limit",
    ),
    Attribute("minimum", "amount", 0.0, "the least", "minimum, min, min production"),
    _PERIOD,
    Attribute(
        "lead_time",
        "number",
        0.0,
        "whole periods from the start to the end",
        "lead time, lead, production time",
    ),
    USE,
    *_OF_A_DESIGN,
)

LIMITS = (
    Attribute("resource", "label", None, "the header of the columns that use it", "resource"),
    Attribute(
        "maximum",
        "limit",
        _INF,
        "the most in each period",
        "maximum, max, limit, capacity, available, cap",
    ),
    Attribute("total", "limit", _INF, "the most in the whole plan", "total, budget"),
    Attribute(
        "node",
        "label",
        None,
        "only what leaves this site, or is made there, counts",
        f"node, site, location, {PLANTS}, {WAREHOUSES}",
    ),
    _PERIOD,
    Attribute(
        "excess_cost",
        "cost",
        _INF,
        "for each unit beyond the limit",
        "excess cost, overtime cost, penalty",
    ),
)

Component = dict[str, Attribute]
LANE_ATTRIBUTES: Component = {attribute.name: attribute for attribute in LANES}
NODE_ATTRIBUTES: Component = {attribute.name: attribute for attribute in NODES}
# Those of each role that a table can have, unless it has a site's.
ATTRIBUTES_BY_ROLE: dict[str, Component] = {
    "lanes": LANE_ATTRIBUTES,
    "tariffs": LANE_ATTRIBUTES,
    "bom": {attribute.name: attribute for attribute in BOM},
    "production": {attribute.name: attribute for attribute in PRODUCTION},
    "limits": {attribute.name: attribute for attribute in LIMITS},
}
UNUSED = "unused"


def attributes_of(role: str) -> Component:
    return ATTRIBUTES_BY_ROLE.get(role, NODE_ATTRIBUTES)


def as_markdown(component: Component) -> str:
    """The table in docs/inputs.md, which a test compares with this."""
    rows = ["| Column | Meaning | If empty | Also headed |", "|---|---|---|---|"]
    for each in (attribute for attribute in component.values() if attribute.kind != "unsettled"):
        default = {
            _INF: "unlimited" if each.kind == "limit" else "not allowed",
            0.0: "no" if each.kind == "switch" else "0",
            1.0: "yes" if each.kind == "switch" else "1",
        }.get(each.default, "")  # type: ignore[arg-type]
        others = [name for name in each.plain.split(", ") if name != each.name.replace("_", " ")]
        rows.append(f"| `{each.name}` | {each.meaning} | {default} | {', '.join(others[:4])} |")
    return "\n".join(rows).replace("|  |", "| |").replace("|  |", "| |")
