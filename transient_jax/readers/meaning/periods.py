"""Which series are angles, or wrap round in some other way."""

import math

from ..._naming import find_name
from ...errors import InputError
from ..text.cells import parse_angle


def stated_periods(given: tuple[str, ...], declared: dict[str, float], series: list[str]) -> dict[str, float | None]:
    """Each of the `given` is a period for all the series, or NAME=PERIOD. The value None says "not periodic"."""
    periods: dict[str, float | None] = dict(declared)
    for entry in given:
        name, _, text = entry.rpartition("=")
        try:
            period = None if text.lower() == "none" else parse_angle(text)
        except ValueError:
            period = math.nan
        if period is not None and not 0 < period < math.inf:
            raise InputError(f'--period must be a positive number, such as 360 or 2pi, or "none", not {text!r}')
        periods |= dict.fromkeys([find_name(name, series)] if name else series, period)
    return periods
