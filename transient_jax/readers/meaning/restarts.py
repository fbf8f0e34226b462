"""Stamps that come again after a restart. A row is dropped only if a later one takes its place."""

import numpy as np
import pandas as pd

from ...errors import InputError
from ...trace import FEWEST_VALUES
from ..table import Notes, place
from ..text.cells import is_label
from .groups import Groups, row_count

_RARE = 0.01  # of the rows; a job restarts seldom, so more stamps that come twice need values that do too
_OVERTAKING = 0.1  # of a run; an event that is written when it ends goes back less far than this


def by_time(rows: np.ndarray, stamps: np.ndarray) -> np.ndarray:
    """The `rows` in the order of their `stamps`, of which there is one for each row of the table."""
    return rows[np.argsort(stamps[rows], kind="stable")]


def _compared(frame: pd.DataFrame, earlier: np.ndarray, later: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of rows: whether they have the same labels and empty cells; and in how many numbers they agree."""
    alike, agreeing = np.ones(len(earlier), bool), np.zeros(len(earlier), int)
    for _, column in frame.items():
        first, second = (column.iloc[rows].reset_index(drop=True) for rows in (earlier, later))
        equal = (first == second).to_numpy(bool, na_value=False)
        alike &= (first.isna() == second.isna()).to_numpy()
        # Text that is new in most rows, such as a time of writing, does not say what a row is about.
        if is_label(column) and 2 * column.iloc[:1000].nunique() < len(column.iloc[:1000]):
            alike &= equal | first.isna().to_numpy()
        elif column.dtype.kind == "f":
            agreeing += equal & (column.iloc[:1000].nunique() > 1)
    return alike, agreeing


def _is_replay(frame: pd.DataFrame, stamps: np.ndarray, again: np.ndarray, later: np.ndarray, events: bool) -> bool:
    """Whether the `later` rows begin by writing those rows `again`. Events may share a few stamps by chance."""
    count = min(len(again), len(later))
    if count < (FEWEST_VALUES // 2 if events else 2) or (stamps[again[:count]] != stamps[later[:count]]).any():
        return False
    return bool(_compared(frame, again[:count], later[:count])[0].mean() > 0.5)


def current_rows(frame: pd.DataFrame, clock: pd.Series, rows: np.ndarray, live: bool, events: bool) -> np.ndarray:
    """One run's `rows` in the order of time, less those that were written again.

    In the `live` file of one job any step back is a restart, which is yet to replace all the later rows.
    """
    stamps, frame = clock.to_numpy(), frame.drop(columns=clock.name, errors="ignore")
    standing, *stretches = np.split(rows, np.flatnonzero(stamps[rows[1:]] < stamps[rows[:-1]]) + 1)
    for later in stretches:
        first = stamps[standing].searchsorted(stamps[later[0]])
        is_replay = first > 0 and _is_replay(frame, stamps, standing[first:], later, events)
        if events and not is_replay and len(standing) - first <= _OVERTAKING * len(rows):
            standing = np.append(standing[:first], by_time(np.append(standing[first:], later), stamps))
        elif live:
            standing = np.append(standing[:first], later)
        elif is_replay:
            last = stamps[standing].searchsorted(stamps[later[-1]], "right")
            standing = np.concatenate([standing[:first], later, standing[last:]])
        else:
            raise InputError(
                f"times go back in {place(clock.index, later[0])}, column {clock.name!r}: {stamps[later[0]]} after "
                f"{stamps[standing[-1]]}; mend that line or, to take the rows in their order, say --time none"
            )
    # Equal stamps are simultaneous events, unless they are slips in an even series.
    twice = np.append(stamps[standing[1:]] == stamps[standing[:-1]], False)
    if events or not 0 < twice.mean() < 0.2:
        return standing
    gaps = np.diff(stamps[standing[~twice]]).astype(float)
    if np.mean(np.abs(np.diff(gaps)) <= 1e-3 * gaps[1:]) <= 0.9:
        return standing
    at = np.flatnonzero(twice)
    alike, agreeing = _compared(frame, standing[at], standing[at + 1])
    rare = len(at) <= max(_RARE * len(rows), 2)
    return np.delete(standing, at[alike & (rare or np.mean(agreeing > 0) > 0.5)])


def without_first_tries(groups: Groups, series: dict[str, pd.Series], notes: Notes) -> Groups:
    """Less each run whose values a longer one writes again from the start, as a job does that is started afresh."""
    if not series or all(len(set(map(len, runs.values()))) == 1 for runs in groups.values()):
        return groups
    codes = np.array([pd.factorize(column)[0] for column in series.values()])
    kept = {group: dict(runs) for group, runs in groups.items()}
    for group, runs in groups.items():
        longest: dict[bytes, np.ndarray] = {}  # of the runs that open alike
        for name, rows in sorted(runs.items(), key=lambda run: -len(run[1])):
            opening = codes[:, rows[:FEWEST_VALUES]]
            other = longest.setdefault(opening.tobytes(), rows)
            repeated = len(rows) < len(other) and np.array_equal(codes[:, rows], codes[:, other[: len(rows)]])
            if repeated and any(len(np.unique(one)) > FEWEST_VALUES / 2 for one in opening):  # so it is no chance
                del kept[group][name]
    if dropped := row_count(groups) - row_count(kept):
        notes.assume("A run that a longer one repeats from its start is no replication.")
        notes.leave_out(dropped, "that a longer run writes again")
    return kept
