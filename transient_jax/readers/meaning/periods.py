"""Which series are angles, or wrap round in some other way."""

import math

from ...errors import InputError
from ...trace import Trace
from ...trace.angles import wrapped_range
from ..table import Notes, find_name
from ..text.cells import parse_angle

_TURNS = (2 * math.pi, 360.0)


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


def evident_period(trace: Trace) -> float | None:
    """A full turn, in radians or in degrees, if the values wrap round at exactly that."""
    span = wrapped_range(trace.values) if trace.labels is None else None
    return next((turn for turn in _TURNS if span and 0.97 * turn < span < 1.001 * turn), None)


def note_period(name: str, period: float, notes: Notes) -> None:
    text = "2π" if math.isclose(period, 2 * math.pi) else f"{period:g}"
    notes.assume(f"{name!r} is periodic, an angle of period {text}, and is measured around its circular mean.")
