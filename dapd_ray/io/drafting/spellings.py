"""Headers beyond the manual's that a draft knows, for each kind of table."""

TIERS = {
    "supplier": "supplier, vendor, mine, quarry, farm",
    "plant": "plant, factory, producer, manufacturer, mill, refinery, werk, usine, planta, fabrica",
    "warehouse": "warehouse, depot, dc, hub, distribution center, distribution centre, facility, "
    "wh",
    "retailer": "retailer, customer, cust, market, store, client, shop, consumer, outlet, kunde, "
    "cliente",
}
_SITES = ", ".join(TIERS.values())
_SUPPLY_SITES, _DEMAND_SITES = (
    ", ".join(f"{side} {site}" for site in ("node", "point", "site", "location", "center", "zone"))
    for side in ("supply", "demand")
)

# A meaning that a kind of table lacks here has the spellings of `nodes`, if it is one of these.
AS_AT_NODES = ("node", "commodity", "period", "must_open", "min_throughput")
PLAIN = {
    "lanes": {
        "source": "src, tail, ship from, sender, von, origen, origem, origine",
        "target": "end, head, sink, ship to, receiver, tgt, nach, ziel, destino, destinazione",
        "cost": "freight cost, variable cost, lane cost, arc cost, linear cost, kosten, "
        "transportkosten, stuckkosten, cout, cout unitaire, costo, costo unitario, coste, "
        "custo, custo unitario",
        "capacity": "ub, max, maximum, max flow, maximum flow, max capacity, maximum capacity, "
        "max quantity, max qty, max units, limit, lane capacity, arc capacity, "
        "shared capacity, kapazitat, capacite, capacidad, capacidade",
        "minimum": "lb, low, min flow, minimum flow, min capacity, min quantity, min qty, "
        "min units",
        "above": "breakpoint, threshold",
        "lead_time": "delivery time, lag",
    },
    "nodes": {
        "node": "vertex",
        "supply": "production capacity, angebot, offre, oferta",
        "demand": "bedarf, nachfrage, demande, demanda",
        "balance": "balance, supply demand, supply or demand, demand supply, net flow, net, "
        "imbalance, b, rhs",
        "capacity": "capacity, cap, max capacity, maximum capacity, kapazitat, capacite, "
        "capacidad, capacidade",
        "throughput": "throughput limit, handling capacity, processing capacity",
        "handling_cost": "transshipment cost, handling fee, handling charge",
        "production_cost": "purchasing cost, procurement cost, raw material cost, "
        "material cost, processing cost, conversion cost, prod cost, unit production cost, "
        "variable production cost",
        "site_cost": "cost, unit cost, variable cost",
        "shortage_penalty": "penalty cost, unmet demand penalty, unmet penalty, stockout cost, "
        "lost sales cost, lost sale cost",
        "holding_cost": "inventory cost, carrying cost, inventory holding cost",
        "storage": "storage limit, max storage, max inventory, inventory capacity",
        "initial_stock": "opening inventory, starting stock, starting inventory, "
        "beginning inventory, start stock",
        "backorder_cost": "backorder penalty, backlog penalty, late cost, backorder",
        "receipts": "goods in transit",
        "min_stock": "min inventory, minimum inventory, safety inventory",
        "kind": "echelon",
        "commodity": "material, article",
        "must_open": "must be open, forced open, force open, mandatory",
        "min_throughput": "minimum throughput",
        "weight": "mass, gross weight",
    },
    "bom": {
        "commodity": "assembly, output, parent item, sku",
        "component": "input, child item, component item",
        "quantity": "usage, units, ratio",
        "recipe": "process, formula",
        "batch": "lot size, bom qty, bom quantity, base qty, batch qty, batch quantity, output qty",
        "scrap": "scrap rate, scrap factor, component scrap, waste",
        "node": "factory, werk, facility, mill, work, made at",
        "unit": "unit of measure",
    },
    "production": {
        "cost": "making cost, manufacturing cost",
        "recipe": "process, formula",
        "capacity": "max production, cap, limit",
    },
    "routings": {
        "resource": "machine",
        "usage": "hours, rate, time",
        "node": "factory",
    },
    "limits": {
        "maximum": "cap",
        "node": f"{TIERS['plant']}, {TIERS['warehouse']}",
        "sense": "operator, relation",
    },
}
# These serve if no header is plainer.
WEAK = {
    "lanes": {
        "source": f"i, {_SUPPLY_SITES}",
        "target": f"j, {_DEMAND_SITES}",
        "ends": "arc, edge, lane, link, route, ij",
        "cost": "distance, dist, weight, price, unit price, rate, freight, freight rate, "
        "tariff, length, km, miles, mileage, time, travel time, c",
        "capacity": "u",
        "minimum": "l",
    },
    "nodes": {
        "node": f"{_SITES}, city, code, source, origin, destination, sink, i, {_SUPPLY_SITES}, "
        f"{_DEMAND_SITES}",
        "supply": "available, availability, stock, inventory, production, output, on hand, s, ai",
        "demand": "requirement, required, need, needed, orders, order quantity, consumption, "
        "forecast, d, bj",
        "balance": "quantity, qty, amount, inflow, net inflow, value, units",
        "capacity": "max, maximum, limit, max production, maximum production, max output",
        "site_cost": "price, unit price",
        "period": "time period, planning period, bucket, week, month, day, date, year, "
        "quarter, t, wk, week number, week starting, week start, periode, woche, monat, "
        "timestep, step, timestamp, datetime, snapshot",
    },
    "bom": {
        "commodity": "item, good, article",
        "component": "material",
    },
}
