"""The closed list of units that are converted. Any other agrees only with its own spelling."""

# For each dimension: each unit's spellings, and its size. `ton`, `dwt`, `bbl`, `gal`, `oz`, `mt`
# and `ml` have two meanings in trade, and so are not here.
_SIZES = {
    "mass": {
        "g gram grams": 1e-3,
        "kg kgs kilo kilos kilogram kilograms": 1.0,
        "t tonne tonnes": 1e3,
        "kt kilotonne kilotonnes": 1e6,
        "lb lbs": 0.45359237,
    },
    "volume": {
        "l litre litres liter liters": 1.0,
        "hl hectolitre hectolitres hectoliter hectoliters": 100.0,
        "m3 m³ cbm": 1e3,
    },
    "energy": {"kwh": 3.6, "mwh": 3.6e3, "gwh": 3.6e6, "twh": 3.6e9, "mj": 1.0, "gj": 1e3},
    "pieces": {"units unit pieces piece pcs pc items item ea each": 1.0},
    **{f"{pack}s": {f"{pack}s {pack}": 1.0} for pack in ("pallet", "case", "carton", "ton")},
}
UNITS = {
    spelling: (dimension, size)
    for dimension, units in _SIZES.items()
    for spellings, size in units.items()
    for spelling in spellings.split()
}


def size_in(unit: str, base: str) -> float | None:
    """How many of the base one of this unit is, if the two can be converted."""
    (one, size), (other, base_size) = (
        UNITS.get(each.casefold(), (f"only {each}", 1.0)) for each in (unit, base)
    )
    return float(f"{size / base_size:.15g}") if one == other else None
