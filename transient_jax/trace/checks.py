"""Turning what users pass as values and times into checked arrays."""

import numbers
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from .._types import Moment, Times
from ..errors import InputError, TooFewValues
from .trees import host_array

FEWEST_VALUES = 16  # in a run; with fewer, a trend cannot be told from noise at all
MAX_STATES = 100_000
MAX_ROWS = 50_000_000
MAX_COLUMNS = 5000
MAX_CELLS = 250_000_000
_LARGEST = 1e150  # squares of larger values overflow


def split_runs(data: object, what: str) -> list[np.ndarray]:
    """One 1-D array for each run in a 1-D array, a 2-D array or a list of runs."""
    if isinstance(data, list | tuple) and any(np.ndim(item) for item in data[:1]):
        runs = [_as_array(run, what) for run in data]
    else:
        array = _as_array(data, what)
        if array.ndim not in (1, 2):
            found = f"shape {array.shape}" if array.ndim else f"a single {type(data).__name__}"
            raise InputError(f"{what} must be one run (1-D) or several (2-D, runs first), not {found}")
        runs = [array] if array.ndim == 1 else list(array)
    if not runs:
        raise TooFewValues(f"{what} is empty")
    for index, run in enumerate(runs):
        if run.ndim != 1:
            raise InputError(f"run {index} of {what} must be 1-D, not of shape {run.shape}")
        if not run.size:
            raise TooFewValues(f"{what} is empty" if len(runs) == 1 else f"run {index} of {what} is empty")
    return runs


def _as_array(data: Any, what: str) -> np.ndarray:
    try:
        array = host_array(data, what)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{what} mixes single values and sequences") from error
    if array.dtype.kind == "U" and isinstance(data, list | tuple):
        return np.asarray(data, dtype=object)  # NumPy would turn a NaN among labels into the label "nan"
    return array


def _place(position: int, run: int, runs: int) -> str:
    return f"position {position}" + (f" of run {run}" if runs > 1 else "")


def _finite(runs: Sequence[np.ndarray], what: str) -> list[np.ndarray]:
    floats = [np.asarray(run, dtype=np.float64) for run in runs]
    for index, run in enumerate(floats):
        if not (run.min() >= -_LARGEST and run.max() <= _LARGEST):
            bad = np.flatnonzero(~(np.abs(run) <= _LARGEST))
            first = run[bad[0]]
            kind = "NaN" if np.isnan(first) else "an infinite value" if np.isinf(first) else "a value beyond 1e150"
            more = f", and {len(bad) - 1:,} more after it" if len(bad) > 1 else ""
            raise InputError(f"{what} has {kind} at {_place(int(bad[0]), index, len(runs))}{more}")
    return floats


def _is_missing(item: object) -> bool:
    """NaN and NaT differ from themselves, and pandas' NA will not say."""
    same = item == item
    return item is None or not (isinstance(same, bool | np.bool_) and same)


def encode_values(runs: list[np.ndarray]) -> tuple[list[np.ndarray], tuple[str, ...] | None]:
    """Numbers as signed integers or float64, or category labels as integer codes with the labels they stand for."""
    kinds = {run.dtype.kind for run in runs}
    if kinds == {"i"}:
        return runs, None
    if kinds <= set("biuf"):
        return _finite(runs, "values"), None
    if not kinds <= set("biufOUST"):
        raise InputError(f"values must be real numbers, booleans or labels, not {runs[0].dtype}")
    ends = np.cumsum([len(run) for run in runs])
    found: dict[Any, int] = {}
    try:
        codes = np.array([found.setdefault(item, len(found)) for run in runs for item in run.tolist()])
    except TypeError as error:
        raise InputError(f"values must be numbers, booleans or labels ({error})") from error
    distinct = list(found)

    def place(flat: int) -> str:
        run = int(ends.searchsorted(flat, "right"))
        return _place(flat - int(ends[run]) + len(runs[run]), run, len(runs))

    if (missing := np.array([_is_missing(item) for item in distinct])).any():
        raise InputError(f"values has a missing entry (None or NaN) at {place(int(missing[codes].argmax()))}")
    is_number = np.array([isinstance(item, numbers.Real | Decimal | np.bool_) for item in distinct])
    if is_number.all():
        return _finite(runs, "values"), None
    if is_number.any():
        odd = int((is_number[codes] != is_number[0]).argmax())
        raise InputError(f"values mixes numbers and labels: {distinct[codes[odd]]!r} at {place(odd)}")
    if len(distinct) > MAX_STATES:
        raise InputError(f"values has {len(distinct):,} distinct labels; the limit is {MAX_STATES:,}")
    names = np.array([item.decode() if isinstance(item, bytes) else str(item) for item in distinct], dtype=object)
    labels, rank = np.unique(names, return_inverse=True)
    return np.split(rank[codes], ends[:-1]), tuple(labels)


def seconds(stamps: Moment | Times, epoch: np.datetime64 | None) -> np.ndarray:
    """Numbers as they are, durations in seconds, and dates in seconds after `epoch`."""
    array = _native_times(np.asarray(stamps))
    if array.dtype.kind == "M" and epoch is not None:
        array = array - epoch
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s")
    if array.dtype.kind not in "iuf":
        raise InputError(f"times and horizon must be all numbers, all durations or all dates, not {array.dtype}")
    return array


def _native_times(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind in "mM" and np.datetime_data(array.dtype)[0] in ("Y", "M"):
        if array.dtype.kind == "m":
            raise InputError("months and years have no fixed length in seconds; give the times as dates or as numbers")
        return array.astype("datetime64[D]")
    if array.dtype.kind != "O":
        return array
    import pandas as pd

    index = pd.Index(array.ravel().tolist())
    if getattr(index, "tz", None) is not None:
        index = index.tz_convert(None)
    return index.to_numpy().reshape(array.shape)


def check_times(times: Times, runs: list[np.ndarray]) -> tuple[list[np.ndarray], np.datetime64 | None, bool]:
    """One array of stamps a run; the first date, if they were dates; and whether they were turned into seconds."""
    stamps = [_native_times(run) for run in split_runs(times, "times")]
    epoch = min(run[0] for run in stamps) if all(run.dtype.kind == "M" for run in stamps) else None
    in_seconds = stamps[0].dtype.kind in "mM"
    stamps = _finite([seconds(run, epoch) for run in stamps], "times")
    if len(stamps) == 1:
        stamps *= len(runs)
    if len(stamps) != len(runs):
        raise InputError(f"values has {len(runs)} runs but times has {len(stamps)}")
    for index, (run, clock) in enumerate(zip(runs, stamps, strict=True)):
        if len(run) != len(clock):
            where = f" in run {index}" if len(runs) > 1 else ""
            raise InputError(f"lengths differ{where}: {len(run):,} values but {len(clock):,} times")
        back = np.flatnonzero(clock[1:] < clock[:-1])
        if back.size:
            at = int(back[0]) + 1
            raise InputError(
                f"times go back at {_place(at, index, len(runs))}: {clock[at]:.12g} after {clock[at - 1]:.12g}"
            )
    return stamps, epoch, in_seconds


def check_horizons(horizon: Moment | Times | None, times: list[np.ndarray], epoch: np.datetime64 | None) -> list[float]:
    """When each run ends. By default its last value lasts one average gap."""
    if horizon is None:
        ends = np.array([clock[-1] + (clock[-1] - clock[0]) / max(len(clock) - 1, 1) for clock in times])
    else:
        ends = np.atleast_1d(seconds(horizon, epoch)).astype(np.float64)
        if ends.shape not in ((1,), (len(times),)):
            raise InputError(f"horizon must be one number or one for each of the {len(times)} runs")
        ends = np.broadcast_to(ends, len(times))
    for index, (clock, end) in enumerate(zip(times, ends, strict=True)):
        where = f" in run {index}" if len(times) > 1 else ""
        if not np.isfinite(end):
            raise InputError(f"horizon must be finite, not {end}{where}")
        if end < clock[-1]:
            raise InputError(f"horizon {end:.12g} is before the last time, {clock[-1]:.12g}{where}")
        if end == clock[0]:
            raise InputError(f"no time passes{where}: the run starts and ends at {end:.12g}")
    return ends.tolist()
