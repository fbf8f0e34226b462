"""Clocks on the wall: their offset from UTC, and the hour that comes twice when summer time ends."""

import re

import numpy as np
import pandas as pd

from ..table import Notes, place

_HOUR = pd.Timedelta(hours=1)
_AUTUMNS = (3, 4, 9, 10, 11)  # the months, north and south, in which clocks go back
_LATEST_HOUR = 3  # of the night, to which they go back
_SUNDAY = 6
_ZONE = r":\d\d([.,]\d+)? ?([AP]M )?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)$"


def utc_offsets(written: pd.Series) -> np.ndarray | None:
    """In seconds, for dates that name their zone, and so were moved to UTC; None for any others."""
    if isinstance(written.dtype, pd.DatetimeTZDtype):
        return (written.dt.tz_localize(None) - written.dt.tz_convert(None)).dt.total_seconds().to_numpy()
    if not any(re.search(_ZONE, str(first).strip()) for first in written.dropna().iloc[:1]):
        return None
    codes, endings = pd.factorize(written.astype(str).str.strip().str[-len("+00:00") :], use_na_sentinel=False)
    parts = pd.Series(endings).str.extract(r"([+-])(\d\d):?(\d\d)?$")
    sizes = 3600 * parts[1].astype(float).fillna(0) + 60 * parts[2].astype(float).fillna(0)
    return sizes.mask(parts[0] == "-", -sizes).to_numpy()[codes]


def in_summer_time(clock: pd.Series, runs: list[np.ndarray], notes: Notes) -> pd.Series:
    """Even dates with the hour added back that they lose on a Sunday night in autumn. That is no restart."""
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
