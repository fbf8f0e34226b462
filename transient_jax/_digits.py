"""Numbers and lists as text, with as much detail as they deserve."""

import math
from collections.abc import Sequence

_MOST_DECIMALS, _HUGE = 9, 1e15  # past either, an exponent is easier to read
_ROUNDING = 1e-13  # of a value; a narrower interval shows only the rounding of sums


def is_whole(value: float) -> bool:
    """Whether it is best written as an integer. A huge float is one only because it has run out of digits."""
    return float(value).is_integer() and abs(value) < _HUGE


def number(value: float, resolution: float | None = None) -> str:
    """With digits down to a tenth of `resolution`, or else three significant ones."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else "never"
    if resolution is not None and resolution <= _ROUNDING * abs(value):
        return f"{value:,.12g}"
    scale = resolution if resolution and math.isfinite(resolution) else abs(value) / 10 or 10
    decimals = 1 - math.floor(math.log10(scale))
    if decimals > _MOST_DECIMALS or abs(value) >= _HUGE:
        return f"{value:.{min(max(decimals + math.floor(math.log10(abs(value) or scale)), 1), 16)}e}"
    return f"{value:,.{max(decimals, 0)}f}"


def roughly(value: float, digits: int = 2, up: bool = False) -> str:
    """With a few significant digits. A bound is rounded `up`, so that it never seems to meet a goal that it misses."""
    if not value or not math.isfinite(value):
        return "0" if not value else number(value)
    decimals = digits - 1 - math.floor(math.log10(abs(value)))
    if up:
        value = math.ceil(value * 10.0**decimals - 1e-9) / 10.0**decimals
    if decimals > _MOST_DECIMALS or abs(value) >= _HUGE:
        return f"{value:.{digits}g}"
    text = f"{round(value, decimals):,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def percent(share: float) -> str:
    """Such as "95%" for a level of 0.95."""
    return f"{100 * share:.10g}%"


def first_few(names: Sequence[str], most: int = 3) -> str:
    """Such as "a, b, c and 96 more"."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def loose_precision(share: float | None) -> str:
    """A warning if a relative precision looks like a percentage; otherwise empty."""
    if share is None or share < 1:
        return ""
    return (
        f"A relative precision of {share:g} means ±{percent(share)} of the mean. For {share:g}%, give {share / 100:g}."
    )
