"""What a row is: a step of a run, a whole replication, or a setting that was run once.

This is decided first, since the rest looks for a clock. A table of replications or settings has none. Its rows come
from loops over the settings, and so are told apart by columns that take few values.
"""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._naming import find_name, flag, listed, plain_name, unique_names, without
from ...errors import InputError
from ...trace import FEWEST_VALUES, names
from ...trace.names import bare_name, is_named
from ..table import Options, Table, chosen_name
from ..text.cells import is_label
from .groups import as_keys, groups_differ
from .runs import named_like

_MOST_SUMMARIES = 200  # rows at a setting, or values of one; more could well be the steps of a run
_MOST_SETTINGS = 5000  # in a sweep; a run with more rows is a series
_SAMPLE = 2000  # rows that rule out most columns at no cost
_FEWEST_ROWS = 8  # in fewer, counts that are output fall into a pattern by chance
_EVIDENT = 5  # times the variance that a grouping explains by chance
_FULL = 0.7  # of a grid; some settings may have failed, or been skipped
_ITERATION = re.compile("iteration")
_Codes = dict[str, np.ndarray]  # for each column, a number from 0 for each of its values


def _codes(column: pd.Series) -> np.ndarray:
    return pd.factorize(as_keys(column) if is_label(column) else column, use_na_sentinel=False)[0]


def _combined(codes: _Codes, rows: int) -> np.ndarray:
    """A number for each combination of the columns, in order of first appearance."""
    cells = np.zeros(rows, int)
    for own in codes.values():
        cells = pd.factorize(cells * (own.max() + 1) + own)[0]
    return cells


def _repeating(frame: pd.DataFrame, most: int) -> _Codes:
    """The columns that take from 2 to `most` values."""
    few = (name for name in frame if frame[name].iloc[:_SAMPLE].nunique() <= min(most, _SAMPLE / 2))
    return {name: codes for name in few if 0 < (codes := _codes(frame[name])).max() < most}


def _counts_steps(name: str) -> bool:
    """A capital T is a temperature."""
    kinds = (names.CLOCK, names.CLOCK_PART, names.COUNTER, names.MOMENT, names.PERIOD, names.ENTITY)
    return is_named(name, *kinds) and not is_named(name, names.GROUP) and name != "T"


def _may_be_steps(frame: pd.DataFrame, key: _Codes) -> list[str]:
    """Those that are named like a clock, or are long enough for one and not named like a setting."""

    def is_long(name: str) -> bool:
        return key[name].max() + 1 >= FEWEST_VALUES and not is_label(frame[name])

    return [name for name in key if _counts_steps(name) or (is_long(name) and not is_named(name, names.PARAMETER))]


def _has_clock(frame: pd.DataFrame) -> bool:
    """Whether dates, or a column that is named like a clock or a customer, mostly rise."""
    opening = frame.iloc[:_SAMPLE]
    clocks = (column for name, column in opening.items() if _counts_steps(str(name)) or column.dtype.kind == "M")
    changes = (np.diff(pd.factorize(column, sort=not is_label(column))[0]) for column in clocks)
    return any((steps > 0).sum() > 2 * (steps < 0).sum() for steps in changes)


def _key(frame: pd.DataFrame, runs: np.ndarray) -> _Codes:
    """The fewest columns that tell the rows of each run apart; empty if none do."""
    rows, most = len(frame), int(np.bincount(runs).max())
    key = _repeating(frame, min(2 * most, rows // 2 + 1) if most <= _MOST_SETTINGS else 0)

    def tell_apart(codes: _Codes) -> bool:
        return bool(_combined({"": runs} | codes, rows).max() + 1 == rows)

    if not tell_apart(key):
        return {}
    # Output tends to take more values than a setting, and to stand after it, so such columns are dropped first.
    for name in sorted(key, key=lambda name: (not is_named(name, names.GROUP), key[name].max()))[::-1]:
        if tell_apart(rest := without(key, name)):
            key = rest
    return key


def _is_looped_over(codes: np.ndarray) -> bool:
    """Whether each value has one stretch of rows, or the values take turns in stretches of one length."""
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    count = codes.max() + 1
    in_turn = np.array_equal(codes[starts], np.arange(len(starts)) % count)
    return in_turn and (len(starts) == count or (len(starts) % count == 0 and not np.ptp(np.diff(starts))))


def _is_setting(column: pd.Series, codes: np.ndarray, reals: pd.DataFrame, has_runs: bool) -> bool:
    """With no column of runs the rows may be steps, so it takes more."""
    name, sizes = str(column.name), np.bincount(codes)
    is_word = is_named(name, names.GROUP) or (is_label(column) and not names.CONDITION.search(bare_name(name)))
    is_looped = _is_looped_over(codes) and np.median(sizes) > 1 and len(codes) >= _FEWEST_ROWS
    is_balanced = sizes.min() == sizes.max()
    if has_runs:
        matters = any(
            groups_differ(codes, reals[other], _EVIDENT) for other in reals.columns.drop(name, errors="ignore")
        )
        return is_word or is_looped or (is_balanced and (matters or is_named(name, names.PARAMETER)))
    in_blocks = np.mean(np.diff(codes) != 0) < 1 / _FEWEST_ROWS
    return (is_looped and (is_balanced or is_named(name, names.PARAMETER))) or (is_word and (is_looped or in_blocks))


def _depends_on_order(column: pd.Series, cells: np.ndarray) -> bool:
    """Whether neighbours at one setting are alike, or the first value stands out, by far more than chance."""
    finite = column.where(np.isfinite(column))
    deviations = (finite - finite.groupby(cells).transform("mean")).dropna()
    sizes = (deviations - deviations.median()).abs()
    return deviations.nunique() > 2 and bool(
        deviations.rank().autocorr() * np.sqrt(len(sizes)) > 3 or sizes.iloc[0] > 8 * sizes.median()
    )


def _are_independent(reals: pd.DataFrame, cells: np.ndarray) -> bool:
    is_short = np.bincount(cells).max() <= _MOST_SUMMARIES
    return is_short and reals.shape[1] > 0 and not any(_depends_on_order(reals[name], cells) for name in reals)


def _refuse_single_runs(frame: pd.DataFrame) -> None:
    """A grid of settings, or a list of them, with one row each."""
    rows, first = len(frame), frame.iloc[:, 0]
    key = _key(frame, np.zeros(rows, int))
    points = math.prod(int(codes.max()) + 1 for codes in key.values())
    is_grid = len(key) > 1 and rows >= max(_FULL * points, _FEWEST_ROWS) and not _may_be_steps(frame, key)
    is_list = (
        is_named(str(first.name), names.PARAMETER, names.SETTING)
        and 2 < rows <= _MOST_SUMMARIES
        and first.is_unique
        and (is_label(first) or first.is_monotonic_increasing or first.is_monotonic_decreasing)
    )
    if (is_grid or is_list) and frame.shape[1] > max(len(key), 1):
        raise InputError(
            f"each row is one setting of {listed(key or [first.name])}, so the table has no time in it and no "
            "replications; give the runs themselves, or several rows for each setting. If the rows are the steps of "
            "one run, say --time with the clock's name, or --time none"
        )


def _vary_fastest(runs: np.ndarray) -> bool:
    """Whether the runs are the inner loop. The steps of a run mostly stand together."""
    return bool(np.mean(np.diff(runs) != 0) > 0.5)


def _crossed_settings(frame: pd.DataFrame, runs: np.ndarray) -> list[str] | None:
    """Where the runs' numbers come again: the settings, if each run has one row at each."""
    key = _key(frame, runs)
    are_shared = _combined(key, len(frame)).max() < 2 * np.bincount(runs).max()  # as values of output are not
    if not key or not are_shared:
        return None
    if not (steps := _may_be_steps(frame, key)):
        return list(key)
    if _vary_fastest(runs) and not any(map(_counts_steps, frame)) and key[steps[0]].max() < _MOST_SUMMARIES:
        raise InputError(
            f"there is a row for each run at each {steps[0]!r}; say {flag('by', steps[0])} if that is a setting, and "
            f"each row sums up a replication, or {flag('time', steps[0])} if it is the clock"
        )
    return None


def _uncrossed_settings(frame: pd.DataFrame, stated: _Codes, has_runs: bool, said_so: bool) -> list[str] | None:
    """Where no run comes twice, or none is named: the settings, if each row is a replication.

    The user has `stated` some settings. With `said_so`, the column of runs leaves no doubt of what a row is.
    """
    reals = frame.select_dtypes(float)
    few = _repeating(frame, len(frame) // 2 + 1)
    settings = {name: codes for name, codes in few.items() if _is_setting(frame[name], codes, reals, has_runs)}
    cells = _combined(stated | settings, len(frame))
    has_averages = any(names.AVERAGE.search(bare_name(name)) for name in frame)
    is_short = np.bincount(cells).max() < FEWEST_VALUES
    are_independent = _are_independent(reals.drop(columns=list(settings), errors="ignore"), cells)
    if has_runs:
        are_summaries = said_so or has_averages or is_short or are_independent
    else:
        has_cells = 0 < cells.max() < len(frame) / 2 and len(settings) < frame.shape[1]
        is_evident = said_so or is_short or (has_averages and are_independent)
        are_summaries = has_cells and is_evident and not _may_be_steps(frame, settings)
    return list(settings) if are_summaries else None


def _run_column(frame: pd.DataFrame) -> str | None:
    """Named like a run or a seed. So few iterations that they could be no run are replications too."""
    runs = [*named_like(frame, names.RUN_NAME), *named_like(frame, names.RANDOM_SEED)]
    few = min(FEWEST_VALUES, len(frame))
    runs += [name for name in named_like(frame, _ITERATION) if frame[name].nunique() < few]
    return next((name for name in runs if frame[name].nunique() > 1), None)


def _numbers_the_rows(name: str, column: pd.Series) -> bool:
    is_index = is_named(name, names.INDEX) or name.startswith(("Unnamed", names.ROW_NAMES)) or bare_name(name) == "id"
    return is_named(name, names.RUN_NAME, names.RANDOM_SEED) or (is_index and column.is_unique)


def with_its_design(table: Table, options: Options, file_key: str | None) -> Table:
    """If each row is a replication, the table with its run and its settings; otherwise the same table.

    Raises:
        InputError: If each row is a setting, or nothing shows whether a column is a setting or the clock.
    """
    frame, rows = table.frame, len(table.frame)
    known = table.named(list(frame))
    described = table.variables or table.time or table.replication or table.weight or table.by is not None
    timed = options.time not in (None, "none") or options.weight or options.between or options.held is not None
    if described or timed or options.live or options.replication == "none" or min(frame.shape) < 2:
        return table
    stated = {name: _codes(frame[name]) for name in (*table.settings, *options.group_columns(known))}
    ignored = [name for name in frame if plain_name(name) in map(plain_name, options.ignore)]
    free = frame.drop(columns=[file_key, *stated, *ignored, *table.diagnostics], errors="ignore")
    run = chosen_name(options.replication, _run_column(free), known) if options.replication != "file" else None
    keys = {name: _codes(frame[name]) for name in (file_key, run) if name}
    free = free[[name for name in free if name != run and not _numbers_the_rows(name, free[name])]]
    if free.empty:
        return table

    runs = _combined(keys | stated, rows)
    is_unique = bool(keys) and runs.max() + 1 == rows
    settings = _crossed_settings(free, runs) if keys and not is_unique else None
    # A run's number may come twice at a setting, as when a scenario was run again, if the results differ.
    unnumbered = settings is None and not is_unique and (not keys or np.bincount(runs).max() < FEWEST_VALUES)
    may_be_untimed = options.time is None and (is_unique or unnumbered) and not _has_clock(free)
    if may_be_untimed and not stated:
        _refuse_single_runs(free)
    if is_unique:
        said_so = run is None or bool(stated or options.replication) or is_named(run, names.INDEPENDENT_RUN)
        settings = _uncrossed_settings(free, stated, True, said_so)
    elif may_be_untimed and not (keys and frame.duplicated().any()):
        settings = _uncrossed_settings(free, stated, False, bool(keys) and _vary_fastest(runs))
    if settings is None:
        return table

    wanted = [find_name(name, known) for name in options.columns]
    settings = [name for name in settings if name not in wanted]
    table.notes.give_role("group", "it is a setting of the replications", *settings)
    table.notes.give_role("run", "it numbers the replications", run)
    if unnumbered or "none" in options.by:
        numbers = unique_names([*frame, "replication"])[-1]
        table = replace(table, frame=frame.assign(**{numbers: np.arange(1, rows + 1)}))
        run = numbers
    elif run is not None:
        table.notes.assume(f"Runs are told apart by {run!r}.")
    return replace(table, replication=run, settings=(*table.settings, *settings), by=())
