"""Numbers as people read them."""

import math
from decimal import ROUND_CEILING, Context, Decimal


def in_full(value: float | None, signed: bool = False, digits: int = 4) -> str:
    """Never with an exponent: to the hundredth, or to so many digits if that is more."""
    if value is None or not math.isfinite(value):
        return "none"
    places = min(max(2, digits - 1 - math.floor(math.log10(abs(value) or 1))), 12)
    whole, _, fraction = f"{abs(value):,.{places}f}".partition(".")
    fraction = fraction.rstrip("0")
    text = f"{whole}.{fraction.ljust(2, '0')}" if fraction else whole
    return ("" if text == "0" else "-" if value < 0 else "+" * signed) + text


def money(value: float | None, signed: bool = False) -> str:
    """In full, and with hundredths, so that a column of them lines up."""
    text = in_full(round(value, 2) if value and abs(value) >= 1 else value, signed)
    return text if "." in text or text == "none" else f"{text}.00"


def percent_at_most(share: float) -> str:
    """Rounded up to two digits, and to no less than a ten-thousandth of a percent."""
    rounded = Context(2, ROUND_CEILING).create_decimal(Decimal(f"{max(100 * share, 1e-4):.12g}"))
    return f"{rounded.normalize():,f}%"


def percent_met(share: float) -> str:
    """Only all of it is 100%."""
    return "100%" if share >= 1 else f"{min(max(100 * share, 0), 99.99):.2f}%"
