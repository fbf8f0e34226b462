"""Finding the columns that tell apart the different things in one table, such as resources or scenarios."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._naming import flag, without
from ...errors import InputError
from ...trace import names
from ...trace.names import bare_name
from ..text.cells import as_floats, is_label, is_numeric
from .weighting import Spacing, changes_within, moves_by_one

Groups = dict[str, dict[str, np.ndarray]]  # for the name of each group, the positions of each run's rows
BLANK = "(blank)"  # the label of a cell that has none
_STRAYS = 2  # rows; a label that so few have may be a slip of the keyboard, and says nothing of the layout
_MOST_GROUPS = 500
_SAMPLE = 2000  # rows that rule out most columns at no cost
_SHORTEST_BLOCK = 8  # rows; in shorter stretches an output may be constant by chance
MOST_RETURNS = 4  # stretches of one scenario in a file; a state that is output comes back more often
_LONG_STRETCH = 50  # rows, on average; no run to be analysed is much shorter
# Groups differ if they explain this share of a series' variance, and far more than chance would.
_EXPLAINED, _CHANCE_FACTOR = 0.05, 30


def all_runs(groups: Groups) -> list[np.ndarray]:
    return [rows for runs in groups.values() for rows in runs.values()]


def row_count(groups: Groups) -> int:
    return sum(map(len, all_runs(groups)))


def as_keys(column: pd.Series) -> pd.Series:
    """Each cell as the text of a label, so that "a" and "a " are one label, as are 1 and 1.0."""
    codes, values = pd.factorize(column)
    texts = [
        str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip() for value in values
    ]
    merged, labels = pd.factorize(np.array([*(text or BLANK for text in texts), BLANK], object))
    return pd.Series(np.asarray(labels, object)[merged[codes]], column.index, object, column.name)


def split_rows(frame: pd.DataFrame, keys: list[str], rows: np.ndarray | None = None) -> dict[tuple, np.ndarray]:
    """The positions of the rows for each combination of the `keys`, in order of first appearance."""
    rows = np.arange(len(frame)) if rows is None else rows
    if not keys:
        return {(): rows}
    part = pd.DataFrame({key: as_keys(frame[key].iloc[rows]).to_numpy() for key in keys})
    ordered = sorted(part.groupby(keys, sort=False).indices.values(), key=lambda positions: positions[0])
    labels = part.to_numpy()
    return {tuple(labels[positions[0]]): rows[positions] for positions in ordered}


def groups_differ(codes: np.ndarray, column: pd.Series, factor: float = _CHANCE_FACTOR) -> bool:
    values = as_floats(column)
    codes, values = codes[np.isfinite(values)], values[np.isfinite(values)]
    if len(values) < 2 or not np.ptp(values):
        return False
    values, sizes = (values - values.mean()) / np.ptp(values), np.bincount(codes)
    explained = (np.bincount(codes, values) ** 2 / np.maximum(sizes, 1)).sum() / (values**2).sum()
    return bool(explained > max(_EXPLAINED, factor * (len(sizes) - 1) / len(values)))


class _Candidate(NamedTuple):
    name: str
    codes: np.ndarray  # −1 for a stray
    count: int  # type: ignore[assignment]
    label: bool
    named: bool  # like a group


def _candidates(columns: dict[str, pd.Series]) -> list[_Candidate]:
    found = []
    for name, column in columns.items():
        sample = column.iloc[:: max(1, len(column) // _SAMPLE)]
        if column.dtype.kind in "mM" or sample.nunique() > min(_MOST_GROUPS, len(sample) / 2):
            continue
        codes, values = pd.factorize(column, use_na_sentinel=False)
        usual = np.bincount(codes) > _STRAYS
        stray = ~usual[codes] if usual[codes].mean() > 0.9 else np.zeros(len(codes), bool)
        count, named = len(np.unique(codes[~stray])), bool(names.GROUP.fullmatch(bare_name(name)))
        # A gap makes a group only where a name or labels suggest groups. In a column of output it is just a gap.
        gaps = (column.isna() & ~stray).any() and not (named or is_label(column))
        if count > 1 and len(values) <= _MOST_GROUPS and not gaps:
            found.append(_Candidate(name, np.where(stray, -1, codes), count, is_label(column), named))
    return sorted(found, key=lambda one: (not one.named, not one.label, one.count))


def _takes_three_values(column: pd.Series) -> bool:
    return any(part.nunique() > 2 for part in (column.iloc[:_SAMPLE], column))  # the opening nearly always shows it


def _order(columns: dict[str, pd.Series], clock: str | None, runs: list[np.ndarray]) -> tuple[str | None, bool]:
    """A column that seldom falls, and so shows where a new thing starts; and whether it is named as a clock."""
    patterns = (names.CLOCK, names.COUNTER, names.MOMENT, names.ENTITY)
    named = [name for pattern in patterns for name in columns if pattern.fullmatch(bare_name(name))]
    for name in [clock] if clock in columns else [*named, *list(columns)[:3]]:
        if not is_label(columns[name]) and _takes_three_values(columns[name]):
            steps = changes_within(as_floats(columns[name]), runs)
            rises = (steps > 0).sum() > max(5 * (steps < 0).sum(), len(steps) / _MOST_GROUPS, 2 * len(runs))
            if rises and max(map(len, runs)) >= _SHORTEST_BLOCK:
                return name, name == clock or names.is_named(name, *patterns[:3])
    return None, False


def _divided(units: list[np.ndarray], codes: np.ndarray) -> list[np.ndarray]:
    """The rows of each unit that have each code, less the strays."""
    labelled = (rows[codes[rows] >= 0] for rows in units)
    return [rows[part] for rows in labelled for part in pd.Series(rows).groupby(codes[rows]).indices.values()]


def _is_appended(stretches: int, values: int, rows: int) -> bool:
    """Whether so many values have a few long stretches of rows each, as when runs are added to one file."""
    return stretches <= MOST_RETURNS * values and rows >= _LONG_STRETCH * stretches


def _mostly(holds: np.ndarray) -> bool:
    """At every change of a label, but for the two that one wrong cell makes."""
    return bool(holds.any() and (~holds).sum() in (0, 2))


def _is_setting(one: _Candidate, is_shared: bool, series: list[pd.Series]) -> bool | None:
    """For a column that is fixed within each run. It `is_shared` if several runs have one of its values."""
    if names.is_named(one.name, names.SEED, names.RUN_NAME, names.ENTITY, names.COUNTER) and not one.named:
        return False
    if is_shared or one.named:
        return True
    # If no two runs share it, it may be a second name. Splitting by that would hide runs that disagree.
    return None if not one.label and any(groups_differ(one.codes + 1, column) for column in series) else False


def _separates(
    one: _Candidate, units: list[np.ndarray], order: np.ndarray | None, even: bool, series: list[pd.Series]
) -> bool | None:
    """Whether the candidate divides the `units` into different things; None if nothing says, yet it matters."""
    units = [own for rows in units if len(own := rows[one.codes[rows] >= 0])]
    rows = np.concatenate(units)
    unit = np.repeat(np.arange(len(units)), list(map(len, units)))
    codes, same_unit = pd.factorize(one.codes[rows])[0], np.diff(unit) == 0
    changes = (np.diff(codes) != 0) & same_unit
    state = not one.named and bool(names.CONDITION.search(bare_name(one.name)))
    plausible = one.named or (one.label and not state)

    if not changes.any():
        runs_with = np.bincount(codes[np.append(True, ~same_unit)])
        is_fixed = plausible or len(rows) >= _SHORTEST_BLOCK * len(units)
        return is_fixed and _is_setting(one, runs_with.max() > 1, series)
    if order is not None and _mostly(np.diff(order[rows])[changes] < 0):
        return True  # stacked: the clock starts again wherever it changes
    pairs = len(np.unique(unit * one.count + codes))
    if 2 * pairs > len(rows):
        return False  # values that hardly repeat within a run are ids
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
    may_be_setting = plausible or names.is_named(one.name, names.PARAMETER)
    if may_be_setting and _is_appended(changes.sum() + len(units), pairs, len(rows)):
        return None  # scenarios of which one came back, or a state that seldom changes
    parts = _divided(units, one.codes)
    for column in series:
        steps = moves_by_one(column, parts)
        if steps is not None and np.mean(steps != 0) > 0.5 and moves_by_one(column, units) is None:
            return True  # interleaved: a count moves by one only within each value
    return None if plausible and any(groups_differ(one.codes + 1, column) for column in series) else False


def find_groups(
    columns: dict[str, pd.Series], wanted: tuple[str, ...], clock: str | None, runs: list[np.ndarray]
) -> list[str]:
    """The columns to split the table by.

    Raises:
        InputError: If the series differ between the values of a label, and nothing shows whether that is a group.
    """
    order_name, is_clock = _order(columns, clock, runs)
    order = None if order_name is None else as_floats(columns[order_name])
    rest = without(columns, order_name, clock)
    candidates = _candidates(without(rest, *wanted))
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
            f"the series may differ between the values of {doubtful[0]!r}; say {flag('by', doubtful[0])} for a result "
            "for each, or --by none to pool them"
        )
    return [one.name for one in chosen]
