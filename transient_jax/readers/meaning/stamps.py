"""A table's clock: missing stamps, runs that follow one another, and the stamps that a restart repeated."""

import numpy as np
import pandas as pd

from ...errors import InputError
from ...trace import FEWEST_VALUES
from ..table import Notes, Options, Table, find_name, place
from ..text.cells import as_floats

Groups = dict[str, dict[str, np.ndarray]]  # for the name of each group, the positions of each run's rows
_NEAR_THE_START = 0.05  # of the time so far; the first event of a new run comes this early


def _new_starts(stamps: np.ndarray) -> list[int]:
    """Where the clock goes back to the start and stays there, as when a second run was appended to a file."""
    starts = [0]
    for at in np.flatnonzero(stamps[1:] < stamps[:-1]) + 1:
        first, span = stamps[starts[-1]], stamps[at - 1] - stamps[starts[-1]]
        if at - starts[-1] < FEWEST_VALUES or stamps[at] > first + _NEAR_THE_START * span:
            continue
        before, after = stamps[at - FEWEST_VALUES // 2 : at], stamps[at : at + FEWEST_VALUES // 2]
        # A restart from an early checkpoint repeats a later stamp exactly. Rows in no order do not stay low.
        resumed = stamps[at] > first and stamps[at] in stamps[starts[-1] : at]
        if len(after) > 1 and after.max() < before.min() and not resumed:
            starts.append(int(at))
    return starts[1:]


def split_appended_runs(clock: pd.Series, groups: Groups, table: Table, options: Options) -> Groups:
    """Each part as a run of its own, or only the one that `--section` picks.

    In the live file of one job, a new start replaces all that came before, and `usable_rows` sees to that.
    """
    stamps = as_floats(clock)
    parts = {
        (group, key): np.split(rows, [] if options.live else _new_starts(stamps[rows]))
        for group, runs in groups.items()
        for key, rows in runs.items()
    }
    most = max(map(len, parts.values()))
    if most == 1:
        return groups
    chosen = None
    if options.section is not None and not table.own_sections:
        chosen = int(find_name(options.section, [str(number + 1) for number in range(most)], "run"))
    else:
        picking = "" if table.own_sections else " (--section 1 picks the first)"
        table.notes.assume(f"The clock starts again, so the file holds {most:,} runs, taken as replications{picking}.")
    split: Groups = {}
    for (group, key), own in parts.items():
        for number, rows in enumerate(own, 1):
            if chosen in (None, number):
                name = str(number) if len(groups[group]) == 1 else f"{key}, {number}" if len(own) > 1 else key
                split.setdefault(group, {})[name] = rows
    table.notes.leave_out(row_count(groups) - row_count(split), "of the file's other runs")
    return split


def row_count(groups: Groups) -> int:
    return sum(len(rows) for runs in groups.values() for rows in runs.values())


def _current_rows(clock: pd.Series, live: bool, events: bool) -> np.ndarray:
    """Which stamps stand, once a restart has gone back and written some of them again. The later copy wins."""
    stamps, keep = clock.to_numpy(), np.ones(len(clock), bool)
    for at in np.flatnonzero(stamps[1:] < stamps[:-1]) + 1:
        standing = np.flatnonzero(keep[:at])
        again = standing[stamps[standing].searchsorted(stamps[at]) :]
        replay = stamps[at : at + len(again)]
        replay = replay[: np.append(replay[1:] < replay[:-1], True).argmax() + 1]
        replayed = len(again) < len(standing) and len(replay) > 1 and (stamps[again[: len(replay)]] == replay).all()
        if not (replayed or live):
            raise InputError(
                f"times go back in {place(clock.index, at)}, column {clock.name!r}: {stamps[at]} after "
                f"{stamps[at - 1]}; mend that line or, to take the rows in their order, say --time none"
            )
        keep[again] = False
    # Equal stamps are simultaneous events, unless they are rare slips in an even series.
    standing = np.flatnonzero(keep)
    twice = np.append(stamps[standing[1:]] == stamps[standing[:-1]], False)
    if 0 < twice.mean() < 0.2 and not events:
        gaps = np.diff(stamps[standing[~twice]]).astype(float)
        if np.mean(np.abs(np.diff(gaps)) <= 1e-3 * gaps[1:]) > 0.9:
            keep[standing[twice]] = False
    return keep


def in_order(clock: pd.Series, rows: np.ndarray, live: bool, events: bool) -> np.ndarray:
    """One run's rows by time, as far as that can be told before it is known what a row is."""
    stamps = clock.to_numpy()[rows]
    return rows[
        np.argsort(stamps, kind="stable") if _is_shuffled(stamps) else _current_rows(clock.iloc[rows], live, events)
    ]


def usable_rows(clock: pd.Series, groups: Groups, events: bool, live: bool, notes: Notes) -> Groups:
    """Each run's rows that have a stamp, in the order of time, less those that a restart replaced.

    Rows that are `events` are often written when they end and not when they begin. In the `live`
    file of one job, any step back is a restart.
    """
    stamps = clock.to_numpy()
    known, missing, repeated, sorted_any = np.isfinite(stamps), 0, 0, False
    usable: Groups = {group: {} for group in groups}
    for group, runs in groups.items():
        for key, every in runs.items():
            rows = every[known[every]]
            missing += len(every) - len(rows)
            if events and _is_shuffled(stamps[rows]):
                rows, sorted_any = rows[np.argsort(stamps[rows], kind="stable")], True
            if len(rows):
                usable[group][key] = rows[_current_rows(clock.iloc[rows], live, events)]
                repeated += len(rows) - len(usable[group][key])
    if sorted_any:
        notes.note(f"The rows were put in order of {clock.name!r}.")
    notes.leave_out(missing, "with a missing time")
    notes.leave_out(repeated, "whose times are repeated later, as after a restart,")
    return {group: runs for group, runs in usable.items() if runs}


def _is_shuffled(stamps: np.ndarray) -> bool:
    """Whether stamps go back a little or often. One long step back is a restart, or the start of another run."""
    backs = np.flatnonzero(stamps[1:] < stamps[:-1])
    if len(backs) > 0.02 * len(stamps):
        return True
    return (
        len(backs) > 0
        and bool((stamps[backs + 1] > stamps[np.maximum(backs - len(stamps) // 10, 0)]).all())
        and (len(np.unique(stamps)) == len(stamps))
    )
