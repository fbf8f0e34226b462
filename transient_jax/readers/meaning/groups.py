"""Finding the columns that tell apart the different things in one table, such as resources or scenarios."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from .. import names
from ..names import bare_name
from ..table import place
from ..text.cells import as_floats, is_label, is_numeric
from .weighting import Spacing, moves_by_one

_MOST_GROUPS = 500
_SAMPLE = 2000  # rows that rule out most columns at no cost
_SHORTEST_BLOCK = 8  # rows; in shorter stretches an output may be constant by chance
# Groups differ if they explain this share of a series' variance, and far more than chance would.
_EXPLAINED, _CHANCE_FACTOR = 0.05, 30


def split_rows(frame: pd.DataFrame, keys: list[str], rows: np.ndarray | None = None) -> dict[tuple, np.ndarray]:
    """The positions of the rows for each combination of the `keys`, in order of first appearance."""
    rows = np.arange(len(frame)) if rows is None else rows
    if not keys:
        return {(): rows}
    part = frame[keys].iloc[rows]
    for key in keys:
        if (missing := part[key].isna()).any():
            raise InputError(f"{place(part.index, missing.argmax())} has no value in column {key!r}")
    groups = part.reset_index(drop=True).groupby(keys, sort=False, observed=True).indices
    ordered = sorted(groups.items(), key=lambda group: group[1][0])
    return {key if isinstance(key, tuple) else (key,): rows[positions] for key, positions in ordered}


def key_text(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def groups_differ(codes: np.ndarray, column: pd.Series) -> bool:
    values = as_floats(column)
    codes, values = codes[np.isfinite(values)], values[np.isfinite(values)]
    if len(values) < 2 or not np.ptp(values):
        return False
    values, sizes = (values - values.mean()) / np.ptp(values), np.bincount(codes)
    explained = (np.bincount(codes, values) ** 2 / np.maximum(sizes, 1)).sum() / (values**2).sum()
    return bool(explained > max(_EXPLAINED, _CHANCE_FACTOR * (len(sizes) - 1) / len(values)))


class _Candidate(NamedTuple):
    name: str
    codes: np.ndarray
    count: int  # type: ignore[assignment]
    label: bool
    named: bool  # like a group


def _candidates(columns: dict[str, pd.Series]) -> list[_Candidate]:
    found = []
    for name, column in columns.items():
        sample = column.iloc[:: max(1, len(column) // _SAMPLE)]
        if column.dtype.kind in "mM" or sample.nunique() > min(_MOST_GROUPS, len(sample) / 2):
            continue
        codes, values = pd.factorize(column)
        if codes.min() >= 0 and 1 < len(values) <= _MOST_GROUPS:
            found.append(
                _Candidate(name, codes, len(values), is_label(column), bool(names.GROUP.fullmatch(bare_name(name))))
            )
    return sorted(found, key=lambda one: (not one.named, not one.label, one.count))


def _order(columns: dict[str, pd.Series], clock: str | None, runs: list[np.ndarray]) -> tuple[str | None, bool]:
    """A column that seldom falls, and so shows where a new thing starts; and whether it is named as a clock."""
    patterns = (names.CLOCK, names.COUNTER, names.ENTITY)
    named = [name for pattern in patterns for name in columns if pattern.fullmatch(bare_name(name))]
    for name in [clock] if clock in columns else [*named, *list(columns)[:3]]:
        if not is_label(columns[name]) and columns[name].nunique() > 2:
            values = as_floats(columns[name])
            steps = np.concatenate([np.diff(values[rows]) for rows in runs])
            rises = (steps > 0).sum() > max(5 * (steps < 0).sum(), len(steps) / _MOST_GROUPS, 2 * len(runs))
            if rises and max(map(len, runs)) >= _SHORTEST_BLOCK:
                return name, name == clock or any(pattern.fullmatch(bare_name(name)) for pattern in patterns[:2])
    return None, False


def _divided(units: list[np.ndarray], codes: np.ndarray) -> list[np.ndarray]:
    return [rows[part] for rows in units for part in pd.Series(rows).groupby(codes[rows]).indices.values()]


def _separates(
    one: _Candidate, units: list[np.ndarray], order: np.ndarray | None, even: bool, series: list[pd.Series]
) -> bool | None:
    """Whether the candidate divides the `units` into different things; None if nothing says, yet it matters."""
    rows = np.concatenate(units)
    unit = np.repeat(np.arange(len(units)), list(map(len, units)))
    codes, same_unit = one.codes[rows], np.diff(unit) == 0
    changes = (np.diff(codes) != 0) & same_unit
    state = not one.named and bool(names.CONDITION.search(bare_name(one.name)))
    plausible = one.named or (one.label and not state)

    if not changes.any():
        # A setting of each run. If no two runs share it, it may be only a seed or a second name.
        return one.named or (one.count < len(units) and (plausible or len(rows) >= _SHORTEST_BLOCK * len(units)))
    if order is not None and (np.diff(order[rows])[changes] < 0).all():
        return True  # stacked: the clock starts again wherever it changes
    pairs = len(np.unique(unit * one.count + codes))
    if 2 * pairs > len(rows):
        # Values that hardly repeat within a run are ids, unless each run has one row of summaries for each.
        return plausible and len(rows) == len(units) * one.count and not names.ENTITY.fullmatch(bare_name(one.name))
    if changes.sum() == pairs - len(units) and len(rows) >= _SHORTEST_BLOCK * pairs:
        # Stacked: each value has one stretch. A count that creeps up has too, but not in stretches of one length.
        sizes = np.unique(unit * one.count + codes, return_counts=True)[1]
        swept = order is None and sizes.max() < 1.2 * sizes.min()
        if plausible or swept or names.STAGE.fullmatch(bare_name(one.name)):
            return True
    cycles = bool((codes[one.count :] == codes[: -one.count]).all())
    if order is not None and (plausible or cycles):
        moments = pd.DataFrame({"unit": unit, "order": order[rows], "code": codes}).drop_duplicates()
        if len(moments) > 0.9 * one.count * len(moments[["unit", "order"]].drop_duplicates()):
            return True  # interleaved: each moment has a row for each value
    if even:
        return one.named and one.label  # a row for each moment describes one system
    if one.named or (plausible and cycles):
        return True
    parts = _divided(units, one.codes)
    for column in series:
        steps = moves_by_one(column, parts)
        if steps is not None and np.mean(steps != 0) > 0.5 and moves_by_one(column, units) is None:
            return True  # interleaved: a count moves by one only within each value
    return None if plausible and any(groups_differ(one.codes, column) for column in series) else False


def find_groups(
    columns: dict[str, pd.Series], wanted: tuple[str, ...], clock: str | None, runs: list[np.ndarray]
) -> list[str]:
    """The columns to split the table by.

    Raises:
        InputError: If the series differ between the values of a label, and nothing shows whether that is a group.
    """
    order_name, is_clock = _order(columns, clock, runs)
    order = None if order_name is None else as_floats(columns[order_name])
    rest = {name: column for name, column in columns.items() if name not in (order_name, clock)}
    candidates = _candidates({name: column for name, column in rest.items() if name not in wanted})
    chosen: list[_Candidate] = []
    units, searching = runs, True
    while searching:
        searching, doubtful = False, []
        even = is_clock and order is not None and Spacing.of(order, units).share > 0.9
        taken = [one.name for one in chosen]
        groups = pd.DataFrame({one.name: one.codes for one in chosen})
        for one in candidates:
            series = [column for name, column in rest.items() if name not in (*taken, one.name) and is_numeric(column)]
            adds = not chosen or len(groups.assign(_new=one.codes).drop_duplicates()) > len(groups.drop_duplicates())
            if not series or not adds:
                continue
            if found := _separates(one, units, order, even, series):
                chosen.append(one)
                units, searching = _divided(units, one.codes), True
                break
            if found is None:
                doubtful.append(one.name)
    if doubtful:
        raise InputError(
            f"the series differ between the values of {doubtful[0]!r}; say --by {doubtful[0]} for a result for each, "
            "or --by none to pool them"
        )
    return [one.name for one in chosen]
