"""Clocks on the wall: a time of day beside its date, and the hour that comes twice when summer time ends."""

import numpy as np
import pandas as pd

from ...trace.names import CLOCK, bare_name
from ..table import Notes, place

_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_AUTUMNS = (3, 4, 9, 10, 11)  # the months, north and south, in which clocks go back
_LATEST_HOUR = 3  # of the night, to which they go back
_SUNDAY = 6


def joined_to_dates(columns: dict[str, pd.Series], notes: Notes) -> dict[str, pd.Series]:
    """A clock of times of day, as the time since the first midnight of a column of dates. That column is left out."""
    times, dates = (
        [name for name, column in columns.items() if column.dtype.kind == kind and CLOCK.fullmatch(bare_name(name))]
        for kind in "mM"
    )
    if len(times) != 1 or len(dates) != 1:
        return columns
    time, date = columns[times[0]], columns[dates[0]]
    # Within a day a clock rises, and between days it falls back. A duration or an elapsed time does not do both.
    steps, same_day = (time % _DAY).diff(), date.diff() == pd.Timedelta(0)
    rises, falls = (steps[same_day] >= pd.Timedelta(0)).mean(), (steps[date.diff() >= _DAY] < pd.Timedelta(0)).mean()
    if not ((date == date.dt.normalize()) | date.isna()).all() or not (rises > 0.9 and falls > 0.5):
        return columns
    notes.assume(f"{times[0]!r} is the time of day on {dates[0]!r}, and counts from the first midnight.")
    notes.give_role("left out", f"it is joined to {times[0]!r}", dates[0])
    joined = (date - date.min() + time % _DAY).rename(times[0])
    return {name: column for name, column in columns.items() if name != dates[0]} | {times[0]: joined}


def in_summer_time(clock: pd.Series, runs: list[np.ndarray], notes: Notes) -> pd.Series:
    """Even dates with the hour added back that they lose on a Sunday night in autumn. That is no restart."""
    if clock.dtype.kind != "M":
        return clock
    stamps, hours, changes = clock.to_numpy(), np.zeros(len(clock), int), list[int]()
    for rows in runs:
        steps = np.diff(stamps[rows]) / _HOUR.to_timedelta64()
        if not (steps <= 0).any():
            continue
        when = pd.DatetimeIndex(stamps[rows[1:]])
        back = (steps <= 0) & np.isclose(steps + 1, np.nanmedian(steps))
        back &= when.month.isin(_AUTUMNS) & (when.day_of_week == _SUNDAY) & (when.hour <= _LATEST_HOUR)
        hours[rows[1:]] = back.cumsum()
        changes.extend(rows[1:][back])
    if not changes:
        return clock
    notes.assume(f"Summer time ends in {place(clock.index, min(changes))}, so an hour is added to the later stamps.")
    return clock + hours * _HOUR
