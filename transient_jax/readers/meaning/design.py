"""What a row is: a step of a run, a whole replication, or a setting that was run once.

This is decided first, since the rest looks for a clock. A table of replications or settings has none. Its rows come
from loops over the settings, and so are told apart by columns that take few values.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._naming import find_name, flag, listed, plain_name, unique_names
from ...errors import InputError
from ...trace import FEWEST_VALUES, names
from ...trace.names import bare_name
from ..table import Options, Table, chosen_name
from ..text.cells import is_label, is_whole
from .groups import as_keys

_MOST_SUMMARIES = 200  # rows at a setting, or values of one; more could well be the steps of a run
_MOST_SETTINGS = 5000  # in a sweep; a run with more rows is a series
_SAMPLE = 2000  # rows that rule out most columns at no cost
_Codes = dict[str, np.ndarray]


def _is_named(name: str, *patterns: re.Pattern) -> bool:
    return any(pattern.fullmatch(bare_name(name)) for pattern in patterns)


def _counts_steps(name: str) -> bool:
    kinds = (names.CLOCK, names.CLOCK_PART, names.COUNTER, names.MOMENT, names.PERIOD, names.ENTITY)
    return _is_named(name, *kinds) and not _is_named(name, names.GROUP)


def _combined(codes: _Codes, rows: int) -> np.ndarray:
    """A number for each combination of the columns, in order of first appearance."""
    cells = np.zeros(rows, int)
    for own in codes.values():
        cells = pd.factorize(cells * (own.max() + 1) + own)[0]
    return cells


def _codes(column: pd.Series) -> np.ndarray:
    return pd.factorize(as_keys(column) if is_label(column) else column, use_na_sentinel=False)[0]


def _repeating(frame: pd.DataFrame, most: int) -> _Codes:
    """The columns that take from 2 to `most` values."""
    few = (name for name in frame if frame[name].iloc[:_SAMPLE].nunique() <= min(most, _SAMPLE / 2))
    return {name: codes for name in few if 0 < (codes := _codes(frame[name])).max() < most}


def _is_looped_over(codes: np.ndarray) -> bool:
    """Whether each value has one stretch of rows, or the values take turns in stretches of one length."""
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    count, lengths = codes.max() + 1, np.diff(starts)
    in_turn = np.array_equal(codes[starts], np.arange(len(starts)) % count)
    return in_turn and (len(starts) == count or (len(starts) >= 2 * count and not np.ptp(lengths)))


def _may_be_steps(name: str, column: pd.Series, codes: np.ndarray) -> bool:
    is_long = codes.max() + 1 >= FEWEST_VALUES and not is_label(column)
    return _counts_steps(name) or (is_long and not _is_named(name, names.PARAMETER, names.GROUP))


def _depends_on_order(column: pd.Series, cells: np.ndarray) -> bool:
    """Whether neighbours at one setting are alike, or the first value stands out, by far more than chance."""
    deviations = (column - column.groupby(cells).transform("mean")).dropna()
    if deviations.nunique() < 3:
        return False
    sizes = (deviations - deviations.median()).abs()
    return bool(deviations.rank().autocorr() * np.sqrt(len(sizes)) > 3 or sizes.iloc[0] > 8 * sizes.median())


def _are_independent(outputs: pd.DataFrame, cells: np.ndarray) -> bool:
    reals = outputs.select_dtypes(float)
    is_short = np.bincount(cells).max() <= _MOST_SUMMARIES
    return is_short and reals.shape[1] > 0 and not any(_depends_on_order(reals[name], cells) for name in reals)


def _has_clock(frame: pd.DataFrame) -> bool:
    """Whether dates, or a column that is named like a clock or an id, mostly rise."""
    for name, column in frame.iloc[:_SAMPLE].items():
        if _counts_steps(str(name)) or column.dtype.kind == "M":
            steps = np.diff(pd.factorize(column, sort=not is_label(column))[0])
            if (steps > 0).sum() > 2 * (steps < 0).sum():
                return True
    return False


def _crossed_with(runs: np.ndarray, frame: pd.DataFrame) -> list[str] | None:
    """For run numbers that come again: the fewest columns that tell a run's rows apart, if they are settings."""
    rows, most = len(frame), int(np.bincount(runs).max())
    key = _repeating(frame, min(2 * most, rows - 1)) if most <= _MOST_SETTINGS else {}

    def tell_apart(codes: _Codes) -> bool:
        return bool(_combined({"": runs} | codes, rows).max() + 1 == rows)

    if not tell_apart(key):
        return None
    # Output tends to take more values than a setting, and to stand after it.
    for name in sorted(key, key=lambda name: (not _is_named(name, names.GROUP), key[name].max()))[::-1]:
        if tell_apart(rest := {other: codes for other, codes in key.items() if other != name}):
            key = rest
    if _combined(key, rows).max() + 1 > 2 * most:  # the runs do not share their values, as they would settings
        return None
    steps = [name for name in key if _may_be_steps(name, frame[name], key[name])]
    if not steps:
        return list(key)
    runs_vary_fastest = np.mean(np.diff(runs) != 0) > 0.5
    if runs_vary_fastest and not any(map(_counts_steps, frame)) and key[steps[0]].max() < _MOST_SUMMARIES:
        raise InputError(
            f"there is a row for each run at each {steps[0]!r}; say {flag('by', steps[0])} if that is a setting, and "
            f"each row sums up a replication, or {flag('time', steps[0])} if it is the clock"
        )
    return None


def _settings(frame: pd.DataFrame, has_runs: bool) -> _Codes:
    """Where no run comes twice. With no column of runs either the rows may be steps, so it takes two signs."""
    found = {}
    for name, codes in _repeating(frame, len(frame) // 2 + 1).items():
        sizes = np.bincount(codes)
        is_looped = _is_looped_over(codes) and np.median(sizes) > 1
        is_balanced = sizes.min() == sizes.max()
        is_word = is_label(frame[name]) and not names.CONDITION.search(bare_name(name))
        is_setting = (
            (is_looped or is_balanced or is_word)
            if has_runs
            else is_looped and (is_balanced or is_word or _is_named(name, names.PARAMETER))
        )
        if is_setting or _is_named(name, names.GROUP):
            found[name] = codes
    return found


def _refuse_single_runs(frame: pd.DataFrame, settings: _Codes) -> None:
    """A grid of settings, or a list of them, with one row each."""
    swept = list(settings) if len(settings) > 1 and _combined(settings, len(frame)).max() + 1 == len(frame) else []
    for name in list(frame)[:1] if not swept and 2 < len(frame) <= _MOST_SUMMARIES else ():
        column = frame[name]
        in_order = is_label(column) or column.is_monotonic_increasing or column.is_monotonic_decreasing
        if _is_named(name, names.PARAMETER, names.SETTING) and column.is_unique and in_order and frame.shape[1] > 1:
            swept = [name]
    if swept:
        raise InputError(
            f"each row is one setting of {listed(swept)}, so the table has no time in it and no replications; give "
            "the runs themselves, or several rows for each setting. If the rows are the steps of one run, say --time "
            "with the clock's name, or --time none"
        )


def _run_column(table: Table, options: Options, free: list[str]) -> str | None:
    def may_be_run(name: str, pattern: re.Pattern) -> bool:
        column = table.frame[name]
        is_real = column.dtype.kind == "f" and not is_whole(column.to_numpy())
        return _is_named(name, pattern) and not is_real and column.nunique() > 1

    found = (name for pattern in (names.RUN_NAME, names.RANDOM_SEED) for name in free if may_be_run(name, pattern))
    return chosen_name(options.replication, next(found, None), table.named(list(table.frame)))


def _find(frame: pd.DataFrame, runs: np.ndarray | None, run: str | None, stated: _Codes) -> list[str] | None:
    """The settings, if each row is a replication. `frame` has the columns that may be settings or output."""
    rows = len(frame)
    if runs is not None and _combined({"": runs} | stated, rows).max() + 1 < rows:
        return _crossed_with(_combined({"": runs} | stated, rows), frame)
    if runs is None and _has_clock(frame):
        return None
    settings = _settings(frame, runs is not None)
    steps = [name for name in settings if _may_be_steps(name, frame[name], settings[name])]
    cells = _combined(stated | settings, rows)
    outputs = frame.drop(columns=list(settings))
    has_averages = any(names.AVERAGE.search(bare_name(name)) for name in outputs)
    is_short = np.bincount(cells).max() < FEWEST_VALUES
    if runs is not None:
        stated_so = run is None or stated or has_averages or _is_named(run, names.INDEPENDENT_RUN)
        return list(settings) if stated_so or is_short or _are_independent(outputs, cells) else None
    if steps:
        return None
    if not stated:
        _refuse_single_runs(frame, settings)
    has_cells = 0 < cells.max() < rows / 2 and outputs.shape[1] > 0
    return list(settings) if has_cells and (is_short or (has_averages and _are_independent(outputs, cells))) else None


def with_its_design(table: Table, options: Options, file_key: str | None) -> Table:
    """If each row is a replication, the table with its run and its settings; otherwise the same table.

    Raises:
        InputError: If each row is a setting, or nothing shows whether a column is a setting or the clock.
    """
    frame, known = table.frame, table.named(list(table.frame))
    described = table.variables or table.time or table.replication or table.weight or table.by is not None
    timed = options.time not in (None, "none") or options.weight or options.between or options.held is not None
    if described or timed or options.replication == "none" or frame.shape[1] < 2 or len(frame) < 2:
        return table
    asked = [name for name in options.by if name in frame or name not in ("file", "none")]
    by = [*table.settings, *(find_name(name, known) for name in asked)]
    ignored = [name for name in frame if plain_name(name) in map(plain_name, options.ignore)]
    free = [name for name in frame if name not in (file_key, *by, *ignored, *table.diagnostics)]
    run = None if options.replication == "file" else _run_column(table, options, free)
    keys = {name: _codes(frame[name]) for name in (file_key, run) if name}
    if not keys and options.time is not None:
        return table
    free = [
        name for name in free if not _is_named(name, names.RUN_NAME, names.RANDOM_SEED, names.INDEX) and name != run
    ]
    free = [name for name in free if not name.startswith("Unnamed") and name != names.ROW_NAMES]
    runs = _combined(keys, len(frame)) if keys else None
    stated = {name: _codes(frame[name]) for name in by}
    settings = _find(frame[free], runs, run, stated) if free else None
    if settings is None:
        return table
    wanted = [find_name(name, known) for name in options.columns]
    settings = [name for name in settings if name not in wanted]
    table.notes.give_role("group", "it is a setting of the replications", *settings)
    if run is not None:
        table.notes.give_role("run", "it numbers the replications", run)
    if not keys or "none" in options.by:
        run = unique_names([*frame, "replication"])[-1]
        frame = frame.assign(**{run: np.arange(1, len(frame) + 1)})
    return replace(table, frame=frame, replication=run, settings=(*table.settings, *settings), by=())
