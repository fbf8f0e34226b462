"""A table's clock: missing stamps, and those that a restart repeated."""

import numpy as np
import pandas as pd

from ...errors import InputError
from ..table import Notes, counted, place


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
            hint = "; if these are separate runs or things, name their column with --replication or --by"
            raise InputError(
                f"times go back in {place(clock.index, at)}, column {clock.name!r}: {stamps[at]} after "
                f"{stamps[at - 1]}{hint if len(again) == len(standing) else ''}"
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


def usable_rows(
    clock: pd.Series, groups: dict[str, dict[str, np.ndarray]], events: bool, live: bool, notes: Notes
) -> dict[str, dict[str, np.ndarray]]:
    """Each run's rows that have a stamp, in the order of time, less those that a restart replaced.

    Rows that are `events` are often written when they end and not when they begin. In the `live`
    file of one job, any step back is a restart.
    """
    stamps = clock.to_numpy()
    known, repeated, sorted_any = np.isfinite(stamps), 0, False
    if not known.all():
        notes.note(f"{counted(int((~known).sum()), 'row')} with a missing time left out.")
    usable: dict[str, dict[str, np.ndarray]] = {group: {} for group in groups}
    for group, runs in groups.items():
        for key, every in runs.items():
            rows = every[known[every]]
            if events and _is_shuffled(stamps[rows]):
                rows, sorted_any = rows[np.argsort(stamps[rows], kind="stable")], True
            if len(rows):
                usable[group][key] = rows[_current_rows(clock.iloc[rows], live, events)]
                repeated += len(rows) - len(usable[group][key])
    if sorted_any:
        notes.note(f"The rows were put in order of {clock.name!r}.")
    if repeated:
        notes.note(f"{counted(repeated, 'row')} whose times are repeated later, as after a restart, left out.")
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
