"""Time stamps that a restart has repeated."""

import numpy as np

from ..errors import InputError


def is_even(stamps: np.ndarray) -> bool:
    gaps = np.diff(stamps).astype(float)
    return len(gaps) > 0 and bool(gaps[0] > 0 and np.ptp(gaps) <= 1e-3 * gaps[0])


def current_rows(stamps: np.ndarray, rows: np.ndarray, name: str) -> np.ndarray:
    """Which stamps stand, once a restart has gone back and written some of them again. The later copy wins."""
    keep = np.ones(len(stamps), bool)
    for at in np.flatnonzero(stamps[1:] < stamps[:-1]) + 1:
        standing = np.flatnonzero(keep[:at])
        again = standing[stamps[standing].searchsorted(stamps[at]) :]
        replay = stamps[at : at + len(again)]
        replay = replay[: np.append(replay[1:] < replay[:-1], True).argmax() + 1]
        if len(again) == len(standing) or len(replay) < 2 or (stamps[again[: len(replay)]] != replay).any():
            hint = "; if these are separate runs, add a run column or split the file" * (len(again) == len(standing))
            raise InputError(
                f"times go back in row {rows[at] + 1:,} of {name!r}: {stamps[at]} after {stamps[at - 1]}{hint}"
            )
        keep[again] = False
    # Equal stamps are simultaneous events, unless they are rare slips in an even series.
    standing = np.flatnonzero(keep)
    twice = np.append(stamps[standing[1:]] == stamps[standing[:-1]], False)
    if 0 < twice.mean() < 0.2:
        gaps = np.diff(stamps[standing[~twice]]).astype(float)
        if np.mean(np.abs(np.diff(gaps)) <= 1e-3 * gaps[1:]) > 0.9:
            keep[standing[twice]] = False
    return keep
