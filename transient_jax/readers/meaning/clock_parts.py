"""A clock that is spread over several columns, such as day, hour and minute, or a date and a time of day."""

import numpy as np
import pandas as pd

from ..._naming import listed, without
from ...trace.names import CLOCK, CLOCK_PART, bare_name, is_named
from ..table import Notes
from ..text.cells import as_floats, is_label

# Coarsest first. Years and months have no fixed length. "time" is a time of day, such as 09:30.
_SECONDS = {
    "year": np.nan,
    "month": np.nan,
    "week": 604800,
    "day": 86400,
    "date": 86400,
    "hour": 3600,
    "minute": 60,
    "second": 1,
    "time": 1,
}
_MONTHS = 12
_EPOCH = pd.Timestamp(1970, 1, 1)
_HOURS = 24
_WEEKDAYS = {name: day for day, name in enumerate(["mon", "tue", "wed", "thu", "fri", "sat", "sun"])}
_SHORT_NAMES = {"weekday": "day", "hr": "hour", "min": "minute", "sec": "second"}
_SLIPS = 0.1  # steps back for each step on, within a day or the like; output takes as many of one as of the other
_LEAP_YEAR = 2000  # for a month and a day with no year, if one is 29 February; otherwise the year after


def _unit(name: str, column: pd.Series) -> str | None:
    """Whole days that are written as dates are a "date"."""
    if column.dtype.kind in "mM":
        is_part = is_named(name, CLOCK) and (column.dtype.kind == "m" or column.dt.normalize().equals(column))
        return {"m": "time", "M": "date"}[column.dtype.kind] if is_part else None
    part = CLOCK_PART.fullmatch(bare_name(name))
    return part and _SHORT_NAMES.get(part["unit"], part["unit"])


def _carried(part: np.ndarray, turn: int) -> np.ndarray:
    """With a turn added each time that it falls by more than half of one, as the hour does at midnight."""
    return part + turn * np.cumsum(np.diff(part, prepend=part[0]) < -turn / 2)


def _as_part(column: pd.Series) -> pd.Series:
    """Names of weekdays as a count of days, and what is infinite as a gap. Other labels are all gaps."""
    if is_label(column):
        days = column.str[:3].str.lower().map(_WEEKDAYS).to_numpy(float, na_value=np.nan)
        return pd.Series(_carried(days, len(_WEEKDAYS)), column.index, name=column.name)
    return column.where(np.isfinite(column))


def _dates(parts: dict[str, pd.Series]) -> tuple[pd.Series, list[str]] | None:
    """As given, or from a month, a day and any year; with the units that are in them. None if there is no calendar."""
    if "date" in parts:
        return parts["date"], ["date"]
    if not {"month", "day"} <= set(parts):
        return None
    is_leap = ((parts["month"] == 2) & (parts["day"] == 29)).any()
    fields = pd.DataFrame({"year": parts.get("year", _LEAP_YEAR + (not is_leap)), "month": parts["month"]})
    dates = pd.to_datetime(fields.assign(day=parts["day"]), errors="coerce")
    units: list[str] = [unit for unit in ("year", "month", "day") if unit in parts]
    return (dates, units) if dates.count() == parts["day"].count() else None


def _subdivides(coarse: np.ndarray, part: np.ndarray) -> bool:
    """Whether `part` rises while `coarse` stands, and falls back when that moves on. A duration does not do both."""
    moves, steps = np.diff(coarse), np.diff(part)
    within, across = steps[moves == 0], steps[moves > 0]
    if not (steps > 0).any():
        return not (steps < 0).any()  # such as a second that is always 0
    return bool((within < 0).sum() < _SLIPS * (within > 0).sum() and (not len(across) or (across < 0).any()))


def _within(part: np.ndarray, coarse_unit: str, unit: str) -> tuple[np.ndarray, float]:
    """The part counted from 0, and how many of it make one of the coarser unit."""
    count = _MONTHS if unit == "month" else _SECONDS[coarse_unit] / _SECONDS[unit]
    if np.isnan(count):  # the days or weeks of a year, of which a model may have any number
        count = np.nanmax(part) + (np.nanmin(part) == 0)
    counts_from_one = np.nanmin(part) >= 1 and (np.nanmax(part) == count or unit == "month")
    return (part - counts_from_one) % count, count


def _joined(parts: dict[str, pd.Series]) -> tuple[pd.Series, list[str]]:
    """The clock, and the columns that are in it. Dates count from 1970, and numbers from day 0 or the like."""
    calendar = _dates(parts)
    if calendar is None:
        units = [unit for unit in _SECONDS if unit in parts]
        used = [units.pop(0)]
        count = as_floats(parts[used[0]])
        if used == ["hour"] and np.nanmax(count) <= _HOURS:
            count = _carried(count, _HOURS)
    else:
        units = [unit for unit in ("hour", "minute", "second", "time") if unit in parts]
        dates, used = calendar
        count = ((dates - _EPOCH) / pd.Timedelta(days=1)).to_numpy()
    for unit in units:
        part, size = _within(as_floats(parts[unit]), used[-1], unit)
        is_next = size <= _SECONDS["minute"] or np.nanmax(part) > np.nanmin(part)  # a "min" of 0 beside days is none
        if size > 1 and is_next and _subdivides(count, part):
            count = count * size + part
            used.append(unit)
    finest = parts[used[-1]]
    clock = pd.Series(count, finest.index, name=finest.name)
    if used[-1] == "time":
        clock = pd.to_timedelta(clock, unit="s")
    elif calendar is not None and used[0] != "month":
        clock = _EPOCH + pd.to_timedelta(clock * _SECONDS[used[-1]], unit="s")
    return clock, [str(parts[unit].name) for unit in used]


def find_joined_clock(columns: dict[str, pd.Series]) -> tuple[pd.Series, list[str]] | None:
    """Under the name of its finest part, and in that part's unit; with the names of all the parts."""
    found: dict[str, pd.Series] = {}
    for name, column in columns.items():
        if unit := _unit(name, column):
            found.setdefault(unit, column)
    parts = {unit: part for unit, column in found.items() if (part := _as_part(column)).notna().any()}
    joined = _joined(parts) if len(parts) > 1 else None
    return joined if joined and len(joined[1]) > 1 else None


def with_one_clock(
    columns: dict[str, pd.Series], notes: Notes, stated: str | None, wanted: tuple[str, ...]
) -> dict[str, pd.Series]:
    """The `wanted` columns are series. Nothing is joined if the `stated` clock is one of the coarser parts."""
    joined = find_joined_clock(without(columns, *wanted))
    if joined is None or stated in joined[1][:-1]:
        return columns
    clock, (*coarser, name) = joined
    start = ""
    if clock.dtype.kind == "m":
        clock -= clock.min().floor("D")
        start = ", which counts from the first midnight"
    notes.assume(f"The columns {listed([*coarser, name])} are one clock, {name!r}{start}.")
    notes.give_role("left out", f"it is joined to {name!r}", *coarser)
    return without(columns, *coarser) | {name: clock}
