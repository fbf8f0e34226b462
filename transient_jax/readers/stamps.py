"""A table's clock: missing stamps, those that a restart repeated, and what uneven ones mean."""

import numpy as np
import pandas as pd

from ..errors import InputError
from .table import Options, counted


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


def read_clock(
    column: pd.Series, runs: dict[str, np.ndarray], options: Options, per_event: bool, notices: list[str]
) -> tuple[np.ndarray, bool, dict[str, np.ndarray]]:
    """The stamps, whether values are held between them, and the rows that remain."""
    name, stamps = str(column.name), column.to_numpy()
    if stamps.dtype.kind not in "iufmM":
        raise InputError(f"the time column {name!r} holds text, such as {stamps[0]!r}")
    known = np.isfinite(stamps)
    if not known.all():
        notices.append(f"{counted(int((~known).sum()), 'row')} with a missing time left out.")
        runs = {key: rows[known[rows]] for key, rows in runs.items() if known[rows].any()}
    lines, before = column.index.to_numpy(), sum(map(len, runs.values()))
    if (
        per_event
        and not options.held
        and any((stamps[rows[1:]] < stamps[rows[:-1]]).mean() > 0.02 for rows in runs.values() if len(rows) > 1)
    ):
        runs = {key: rows[np.argsort(stamps[rows], kind="stable")] for key, rows in runs.items()}
        notices.append(f"The rows were put in order of {name!r}.")
    runs = {key: rows[current_rows(stamps[rows], lines[rows], name)] for key, rows in runs.items()}
    if repeated := before - sum(map(len, runs.values())):
        notices.append(f"{counted(repeated, 'row')} whose times are repeated later, as after a restart, left out.")
    even = all(is_even(stamps[rows]) for rows in runs.values())
    held = (even or not per_event) if options.held is None else options.held
    reading = (
        "each value is held until the next stamp (--per-event weighs all alike)"
        if held
        else "each row is one observation, not weighted by time (--held weighs by time)"
    )
    unit = ", in seconds" * (stamps.dtype.kind in "mM")
    notices.append(f"Time is {name!r}{unit}." if even and held else f"Time is {name!r}{unit}; {reading}.")
    return stamps, held, runs
