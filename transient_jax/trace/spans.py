"""Times and lengths of time as users give them, put on a trace's own clock."""

import contextlib
import datetime

import numpy as np

from .._types import Moment
from ..errors import InputError, TooFewValues, check_number
from .clock_words import ClockWords
from .timeline import Timeline
from .trace import Trace

STAMP_ROUNDING = 1e-3  # files round their stamps, so a period of two rows or of the whole run is only nearly that


def _seconds_in(duration: str) -> float | None:
    """None unless it is a duration with one meaning: "1M" may be a month or a minute, and "4:05" hours or minutes."""
    import pytimeparse2

    if ":" in duration or duration.strip().endswith("M"):
        return None
    return pytimeparse2.parse(duration)  # type: ignore[return-value]


def span_on_clock(trace: Trace, name: str, span: Moment | str) -> float:
    """A number is in the clock's unit already. A duration, such as "7d", needs a clock whose unit is known."""
    if isinstance(span, str):
        with contextlib.suppress(ValueError):
            span = float(span)
    if not isinstance(span, str | datetime.timedelta | np.timedelta64):
        return check_number(name, span)
    seconds: float | None
    if not isinstance(span, str):
        seconds = span.total_seconds() if isinstance(span, datetime.timedelta) else span / np.timedelta64(1, "s")
    elif (seconds := _seconds_in(span)) is None:
        raise InputError(f"{name} must be a number, or a duration such as 90min, 24h or 7d, not {span!r}")
    if trace.times is None or not (tick := _seconds_in(f"1 {trace.units.time or trace.units.clock}")):
        scale = "of rows" if trace.times is None else "in the unit of the clock"
        raise InputError(
            f"{name} is a duration, but the series has no dates or known unit of time; give a number {scale}"
        )
    return check_number(name, seconds / tick)


def reading_on_clock(trace: Trace, name: str, moment: Moment | str) -> float:
    """The clock counts seconds from the `epoch` if the stamps were dates. A duration counts from its zero."""
    try:
        return span_on_clock(trace, name, moment)
    except InputError:
        if trace.epoch is None or not isinstance(moment, str | datetime.date | np.datetime64):
            raise
    import pandas as pd

    try:
        return check_number(name, (pd.Timestamp(moment).to_datetime64() - trace.epoch) / np.timedelta64(1, "s"))
    except ValueError:
        raise InputError(f"{name} must be a date, a duration or a number of seconds, not {moment!r}") from None


def check_cycle(period: float, spacing: float, longest: float, unit: str) -> None:
    """`spacing` is the usual time between rows, and `longest` the length of the longest run."""
    if period < 2 * (1 - STAMP_ROUNDING) * spacing:
        hint = "; for a duration give its unit, as in 7d" * (unit == "seconds")
        raise InputError(f"a cycle of {period:g} {unit} is shorter than two rows, which are {spacing:g} apart{hint}")
    if period > (1 + STAMP_ROUNDING) * longest:
        raise TooFewValues(f"too short: a cycle of {period:g} {unit} is longer than the run, which lasts {longest:g}")


def stated_cycle(timeline: Timeline, cycle: Moment | str) -> float:
    """The period on the clock of the timeline's runs."""
    trace, clock = timeline.trace, ClockWords(timeline)
    period = check_number("cycle", span_on_clock(trace, "cycle", cycle), 0)
    if trace.times and not trace.held and timeline.runs[0].stamps is None:
        raise InputError("cycle needs a clock that moves, and in one run all the events have the same time")
    spans = np.array([timeline.span(np.ptp(run.clock)) for run in timeline.runs])
    rows = trace.provenance.condensed / trace.replications or np.array([len(run.values) for run in timeline.runs])
    check_cycle(period, float(np.median(spans / rows)), spans.max(), clock.units if trace.times else "rows")
    return period / timeline.step
