"""Internal. Numbers as people read them."""

from math import floor, isfinite, log10

_MOST_DECIMALS = 6


def decimal(value: float, digits: int = 4) -> str:
    """To so many significant digits, or to the whole number, and never with an exponent."""
    if not (value and isfinite(value)):
        return f"{value:z.0f}"
    places = min(max(digits - 1 - floor(log10(abs(value))), 0), _MOST_DECIMALS)
    text = f"{value:z.{places}f}"
    return text.rstrip("0").removesuffix(".") if places else text
