"""Rows that hold statistics and not observations: totals under a table, or a statistic in each row."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._naming import unique_names
from ...trace import names
from ..table import Options, Table, place
from ..text.cells import is_label, is_value, is_whole
from .groups import as_keys

_MOST_FOOTERS = 12  # rows
_COLUMNS = 20  # show a footer as well as thousands do
_KEYS = 3  # leading columns, such as a scenario and a replication
_BLOCKS = 8  # with a subtotal each; so many do not all add up by chance
_ROUNDING = 0.01  # of a statistic, as a spreadsheet may show it


def _numbers(frame: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    def numeric(column: pd.Series) -> pd.Series:
        text = column.astype(str).str.replace(decimal or ".", ".", regex=False) if is_label(column) else column
        return pd.to_numeric(text, errors="coerce").astype(float)

    return frame.loc[:, [dtype.kind not in "mM" for dtype in frame.dtypes]].apply(numeric)


def _named_as_statistics(frame: pd.DataFrame) -> np.ndarray:
    """A word such as "Mean" among numbers, or once near the end of a column of other labels."""
    found = np.zeros(len(frame), bool)
    for name in (name for name in frame if is_label(frame[name])):
        labels = (str(cell).strip() for cell in frame[name].to_numpy(object))
        if words := list(filter(names.STATISTIC.fullmatch, set(labels))):
            keys = as_keys(frame[name])
            counts = keys.value_counts()
            among_numbers = np.mean([is_value(key) for key in keys.iloc[:1000]]) > 0.5
            last = (np.arange(len(frame)) >= len(frame) - _MOST_FOOTERS) & (keys.map(counts) == 1).to_numpy()
            found |= keys.isin(words).to_numpy() & (among_numbers | last)
    return found


def _sums_up(rows: pd.DataFrame, above: pd.DataFrame) -> np.ndarray:
    """For each row, whether its numbers are all the sums, the means or the deviations of those `above`."""
    values, found = rows.to_numpy(), np.zeros(len(rows), bool)
    total, mean, deviation = (part.to_numpy(float) for part in (above.sum(), above.mean(), above.std()))
    # A mean must be nearer than an observation would often be.
    for statistic, scale in ((total, total), (mean, 5 * deviation), (deviation, 5 * deviation)):
        near = (abs(values - statistic) <= _ROUNDING * abs(scale)) & (values != 0)
        found |= near.any(axis=1) & (near | np.isnan(values) | (values == 0)).all(axis=1)
    return found


def _stands_out(rows: pd.DataFrame, above: pd.DataFrame) -> bool:
    """Whether a number is further from all those `above` than they are from each other."""
    low, high = above.min().astype(float), above.max().astype(float)
    return bool(((rows > 2 * high - low) | (rows < 2 * low - high)).any(axis=None))


def _marked_off(frame: pd.DataFrame) -> tuple[int, list[str]]:
    """How many last rows lack the numbers of a leading column, or follow an empty line; and that column."""
    tail = frame.iloc[-2 * _MOST_FOOTERS :]
    for name in list(frame)[: min(_KEYS, frame.shape[1] - 1)]:
        odd = np.array([not is_value(key) for key in as_keys(tail[name])])
        if 0 < odd.sum() == np.argmin(odd[::-1]) <= _MOST_FOOTERS:
            return int(odd.sum()), [name]
    breaks = np.flatnonzero(np.diff(tail.index) > 1 if frame.index.name == "line" else False)
    return (len(tail) - 1 - int(breaks[0]) if len(breaks) == 1 else 0), []


def _footer(table: Table, named: np.ndarray) -> int:
    """How many of the last rows sum up the others, whatever they are called."""
    frame = table.frame.iloc[:, :_COLUMNS]
    count, key = _marked_off(frame)
    if count or named[-_MOST_FOOTERS:].any():
        numbers = _numbers(frame.drop(columns=key), table.decimal)
    else:
        numbers = frame.select_dtypes("number", "timedelta")
    if count:
        fits = _sums_up(numbers.iloc[-count:], numbers.iloc[:-count][~named[:-count]]) | named[-count:]
        if fits.any() if key else fits.all():
            return count
        if key and _stands_out(numbers.iloc[-count:], numbers.iloc[:-count]):
            where = place(frame.index, -count)
            cause = f"{where.capitalize()} has no {key[0]!r}, and may be a total, though it does not add up."
            table.notes.doubt("layout", cause, f"Delete it, or give it its {key[0]!r}.")
            return count
    # With nothing to mark them, one of them must also lie far from all the rest.
    for count in range(3 * (len(frame) > _MOST_FOOTERS and numbers.shape[1] > 0), 0, -1):
        rows, above = numbers.iloc[-count:].astype(float), numbers.iloc[:-count]
        if _stands_out(rows, above) and _sums_up(rows, above).all():
            return count
    return 0


def _subtotals(table: Table) -> np.ndarray:
    """Rows that lack an id which the others have, if each stretch of them sums up the rows since the last."""
    frame = table.frame.iloc[:, :_COLUMNS]
    for key, opening in _numbers(frame.iloc[:1000], table.decimal).items():
        if opening.notna().mean() < 0.5 or not is_whole(opening.to_numpy()):
            continue
        odd = _numbers(frame[[key]], table.decimal)[key].isna().to_numpy()
        # Observations and odd rows take turns, so each block has three edges.
        edges = np.append(np.flatnonzero(np.diff(odd, prepend=True)), len(frame))
        blocks = list(zip(edges[::2], edges[1::2], edges[2::2], strict=False))[:_BLOCKS]
        if len(blocks) > 1 and all(
            _ends_in_totals(_numbers(frame.iloc[first:end].drop(columns=key), table.decimal), middle - first)
            for first, middle, end in blocks
        ):
            return odd
    return np.zeros(len(frame), bool)


def _ends_in_totals(block: pd.DataFrame, observations: int) -> bool:
    above = block.iloc[:observations]
    above = above.loc[:, above.nunique() > 1]  # a constant equals its own mean
    return bool(_sums_up(block.iloc[observations:][above.columns], above).any())


def without_totals(table: Table) -> Table:
    if table.variables or table.series_name or len(table.frame) < 3:
        return table
    with np.errstate(invalid="ignore", over="ignore"):
        totals = _named_as_statistics(table.frame) | _subtotals(table)
        totals[len(totals) - _footer(table, totals) :] = True
    if not totals.any() or totals.mean() > 0.5:
        return table
    where = place(table.frame.index, totals.argmax())
    table.notes.assume(f"Rows that sum up others, from {where}, are no observations.")
    return table.without_rows(totals, "of totals, means or the like")


def with_a_row_for_each_run(table: Table, options: Options) -> Table:
    """Turned round, if each row is a statistic under its name, and each column of numbers a replication."""
    frame = table.frame
    runs = [name for name in frame if names.NUMBERED_RUN.fullmatch(name)]
    labels = list(frame.columns.drop(runs))
    if len(runs) < 2 or not labels or table.variables or options.replication or options.time:
        return table
    keys = as_keys(frame[labels[0]])
    numbered = keys.map(lambda key: re.sub(r"\d+", "", key)).nunique() == 1  # as in "week 1", "week 2"
    is_named = keys.is_unique and not (numbered and len(keys) > 1) and not any(map(is_value, keys))
    if not is_named or set(options.columns) & set(runs):
        return table
    table.notes.assume(f"Each row is a statistic, named in {labels[0]!r} (--replication none takes the rows in order).")
    *statistics, run = unique_names([*keys, "replication"])
    turned = frame[runs].set_axis(statistics).T.rename_axis(run).reset_index()
    notes = replace(table.notes, rows_left_out=0)
    return Table(
        turned, notes, replication=run, by=(), decimal=table.decimal, nan_is_gap=table.nan_is_gap, one_table=False
    )
