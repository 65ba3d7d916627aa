"""The usual names of columns."""

import difflib
import re
import unicodedata

# For each role: names that say so plainly, then names that serve if there is nothing plainer.
Vocabulary = dict[str, tuple[str, str]]

_COMMODITY = ("commodity, product, sku, item, good, material, article", "")
_UPSTREAM = "supplier, plant, factory, producer, vendor, manufacturer, mill, refinery"
_MIDDLE = "warehouse, depot, dc, hub, distribution center, distribution centre, facility"
_DOWNSTREAM = "retailer, customer, cust, market, store, client, shop, consumer, outlet"

LANE_COLUMNS: Vocabulary = {
    "source": ("source, from, origin, orig, start, src, tail, ship from, sender, von", ""),
    "target": (
        "target, to, destination, dest, dst, end, head, sink, ship to, receiver, tgt, nach",
        "",
    ),
    "cost": (
        "cost, unit cost, transport cost, transportation cost, shipping cost, freight cost, "
        "variable cost, lane cost, arc cost, linear cost, kosten, cout, costo",
        "distance, dist, weight, price, unit price, rate, freight, freight rate, tariff, length, "
        "km, miles, mileage, time, travel time, c",
    ),
    "capacity": (
        "capacity, cap, upper bound, upper, upper limit, ub, max, maximum, max flow, "
        "maximum flow, max capacity, maximum capacity, max quantity, max qty, max units, limit, "
        "lane capacity, arc capacity, shared capacity, kapazitat, capacite, capacidad",
        "u",
    ),
    "minimum": (
        "minimum, min, lower bound, lower, lower limit, lb, low, min flow, minimum flow, "
        "min capacity, min quantity, min qty, min units",
        "l",
    ),
    "shared_minimum": ("shared minimum", ""),
    "quadratic": ("quadratic, quadratic cost, quad", ""),
    "congestion": ("congestion", ""),
    "power": ("power, exponent", ""),
    "above": ("above, breakpoint, break, threshold", ""),
    "commodity": _COMMODITY,
    "supply": ("supply", ""),
    "demand": ("demand", ""),
}

NODE_COLUMNS: Vocabulary = {
    "node": (
        "node, id, name, site, location, vertex",
        f"{_UPSTREAM}, {_MIDDLE}, {_DOWNSTREAM}, city, code, source, origin, destination, sink",
    ),
    "supply": (
        "supply, max supply, supply capacity, production capacity, angebot, offre, oferta",
        "available, availability, stock, inventory, production, output, on hand",
    ),
    "demand": (
        "demand, bedarf, nachfrage, demande, demanda",
        "requirement, required, need, needed, order, order quantity, consumption, forecast, sales",
    ),
    "balance": (
        "balance, supply demand, supply or demand, demand supply, net supply, net demand, "
        "net flow, net, imbalance, b, rhs",
        "quantity, qty, amount, inflow, net inflow, value, units",
    ),
    "capacity": ("capacity, cap, max capacity, maximum capacity", "max, maximum, limit"),
    "throughput": ("throughput, max throughput, throughput limit, throughput capacity", ""),
    "handling_cost": ("handling cost, handling, throughput cost, transshipment cost", ""),
    "production_cost": ("production cost, supply cost, purchase cost, manufacturing cost", ""),
    "site_cost": ("cost, unit cost, variable cost", ""),
    "shortage_penalty": (
        "shortage penalty, penalty, shortage cost, penalty cost, unmet demand penalty, "
        "unmet penalty, stockout cost, lost sales cost, lost sale cost",
        "",
    ),
    "min_inflow": ("min inflow", ""),
    "max_inflow": ("max inflow", ""),
    "x": ("x, lon, long, lng, longitude, posx, pos x", ""),
    "y": ("y, lat, latitude, posy, pos y", ""),
    "kind": ("type, kind, role, tier, category, echelon", ""),
    "commodity": _COMMODITY,
    "volume": ("volume, unit volume, size", ""),
}

# Words that do not change what a header means, as in "Origin ID" or "cost per unit in USD".
_FILLER = re.compile(
    r"\b(per (unit|item|case|pallet|ton|tonne|t|kg|day|week|month|year|period)|"
    r"(in )?(usd|eur|gbp|chf|dollars?|euros?|units|tons|tonnes|pallets|cases|kg|km|miles|mi)|"
    r"id|ids|name|code|no|node|site|location|city|daily|weekly|monthly|annual|qty|quantity)\b"
)
_TIER_WORD = re.compile(rf"\b({'|'.join(f'{_UPSTREAM}, {_MIDDLE}, {_DOWNSTREAM}'.split(', '))})\b")
_SUPPLY_HINT = re.compile(
    rf"\b(suppl(y|ies)|source|origin|{_UPSTREAM.replace(', ', '|')})s?\b|factories"
)
_DEMAND_HINT = re.compile(rf"\b(demand|sink|destination|{_DOWNSTREAM.replace(', ', '|')})s?\b")


def words(header: str) -> str:
    """A header as lower-case words, without accents, punctuation or a unit in brackets."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    text = unicodedata.normalize("NFKD", text).casefold()
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = re.sub(r"[(\[]([^)\]]*)[)\]]", _keep_if_per_distance, text)
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"/\s*(?=unit|ton|kg|km|mi)", " per ", text)))


def _keep_if_per_distance(bracket: re.Match[str]) -> str:
    # A cost per kilometre is not a cost per unit, so it must not pass for one.
    return " per distance " if re.search(r"(/|per|ton.?)\s*(km|mi)", bracket[1]) else " "


def meaning(header: str, vocabulary: Vocabulary) -> tuple[str, int] | None:
    """The header's role, and 0 if it says so plainly or 1 if it merely could."""
    whole = words(header)
    bare = _FILLER.sub(" ", whole)
    for spelling in (whole, bare, _TIER_WORD.sub(" ", bare)):
        key = spelling.replace(" ", "")
        for form in (key, key.removesuffix("s"), re.sub("ies$", "y", key)):
            for role, ranks in vocabulary.items():
                for rank, names in enumerate(ranks):
                    if form and form in names.replace(" ", "").split(","):
                        return role, rank
    return None


def near_miss(header: str, vocabulary: Vocabulary) -> str | None:
    """The role of a known name that this header resembles or contains."""
    text = words(header)
    for role, (plain, _) in vocabulary.items():
        names = [name for name in plain.split(", ") if len(name) > 3]
        if difflib.get_close_matches(text, names, cutoff=0.74) or role.replace("_", " ") in text:
            return role
    return None


def side_hint(text: str) -> str | None:
    """'supply' or 'demand', if a table's name, a header or a node's type points to just one."""
    supply, demand = (bool(hint.search(words(text))) for hint in (_SUPPLY_HINT, _DEMAND_HINT))
    return None if supply == demand else "supply" if supply else "demand"


def tier(header: str) -> int | None:
    """How far down the chain a header such as 'plant' or 'customer_id' lies."""
    name = " ".join(_FILLER.sub(" ", words(header)).split()).removesuffix("s")
    levels = (_UPSTREAM, _MIDDLE, _DOWNSTREAM)
    return next((level for level, names in enumerate(levels) if name in names.split(", ")), None)


def is_total(label: str) -> bool:
    return words(label) in ("total", "totals", "sum", "grand total", "summe", "gesamt")
