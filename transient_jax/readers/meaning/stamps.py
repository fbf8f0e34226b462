"""A table's clock: missing stamps, runs that follow one another, and the order of the rows."""

import numpy as np
import pandas as pd

from ...errors import InputError
from ...trace import FEWEST_VALUES
from ...trace.doubts import Doubt, Gravity, accepting
from ..table import Notes, Options, Table, chosen_section
from ..text.cells import as_floats, is_numeric
from .groups import MOST_RETURNS, Groups, row_count
from .restarts import by_time, current_rows

_NEAR_THE_START = 0.05  # of the time so far; the first event of a new run comes this early
_PAUSE = 300  # times the 90th percentile of the gaps between stamps
_NIGHT = 8 * 3600  # seconds. A shorter pause divides two tests if it outlasts the work on either side.
_IDLE = 3  # times that work, for a longer pause; a night or a weekend is shorter than that
_EPOCH = 1e9  # stamps from here on count seconds, or their parts, since 1970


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


def _after_pauses(stamps: np.ndarray, appends: bool) -> list[int]:
    """Where a real clock has run on between tests that were appended to one file."""
    gaps = np.diff(np.fmax.accumulate(stamps))
    if len(gaps) < 2 * FEWEST_VALUES or not (gaps > 0).any():
        return []
    starts = np.flatnonzero(gaps > _PAUSE * np.quantile(gaps[gaps > 0], 0.9)) + 1
    parts = np.split(stamps, starts)
    lengths = np.array([np.fmax.reduce(part) - np.fmin.reduce(part) for part in parts])
    second = 1000 ** np.floor(np.log10(max(stamps[0], _EPOCH) / _EPOCH) / 3)  # in the unit of the stamps
    pauses, work = gaps[starts - 1], np.maximum(lengths[:-1], lengths[1:])
    idle = appends or (pauses > np.where(pauses < _NIGHT * second, 1, _IDLE) * work).all()
    return starts.tolist() if idle and min(map(len, parts)) >= FEWEST_VALUES else []


def _as_runs(groups: Groups, parts: dict[tuple[str, str], list[np.ndarray]], chosen: int | None) -> Groups:
    """The `parts` of each run as runs of their own, numbered from 1; or only the `chosen` one of each."""
    split: Groups = {}
    for (group, key), own in parts.items():
        for number, rows in enumerate(own, 1):
            if chosen in (None, number):
                name = str(number) if len(groups[group]) == 1 else f"{key}, {number}" if len(own) > 1 else key
                split.setdefault(group, {})[name] = rows
    return split


def split_appended_runs(clock: pd.Series, groups: Groups, table: Table, options: Options) -> Groups:
    """Each part as a run of its own, or only the one that `--section` picks.

    In the live file of one job, a new start replaces all that came before, and `usable_rows` sees to that.
    """
    if options.live:
        return groups
    stamps = np.where(np.isfinite(as_floats(clock)), as_floats(clock), np.nan)
    dated = clock.dtype.kind in "mM" or table.appends or (stamps[:1] > _EPOCH).all()
    is_real = dated and options.replication is None

    def starts(own: np.ndarray) -> list[int]:
        return _new_starts(own) or (_after_pauses(own, table.appends) if is_real else [])

    parts = {
        (group, key): np.split(rows, starts(stamps[rows]))
        for group, runs in groups.items()
        for key, rows in runs.items()
    }
    most = max(map(len, parts.values()))
    if most == 1:
        return groups
    chosen = None
    if options.section is not None and not table.own_sections:
        chosen = chosen_section(options.section, most, "run") + 1
    else:
        picking = "" if table.own_sections else " (--section 1 picks the first)"
        first, second = next(own for own in parts.values() if len(own) > 1)[:2]
        paused = stamps[second[0]] > stamps[first[-1]]
        sign = "has long gaps (--replication none bridges them)" if paused else "starts again"
        table.notes.assume(f"The clock {sign}, so the file holds {most:,} runs, taken as replications{picking}.")
    split = _as_runs(groups, parts, chosen)
    table.notes.leave_out(row_count(groups) - row_count(split), "of the file's other runs")
    return split


def _lie_apart(values: np.ndarray, runs: list[np.ndarray]) -> bool:
    """Whether the later halves of two runs are further from each other than either is wide."""
    halves = [late[np.isfinite(late)] for late in (values[rows[len(rows) // 2 :]] for rows in runs)]
    ranges = np.array([(half.min(), half.max()) for half in halves if len(half) >= FEWEST_VALUES]).reshape(-1, 2)
    return len(ranges) > 1 and bool(ranges[:, 0].max() - ranges[:, 1].min() > np.ptp(ranges, axis=1).max())


def doubt_unlike_runs(groups: Groups, series: dict[str, pd.Series], notes: Notes) -> None:
    """That runs in one file are replications is a guess. A second experiment may have been added to it."""
    unlike = tuple(
        name
        for name, column in series.items()
        if is_numeric(column) and any(_lie_apart(as_floats(column), list(runs.values())) for runs in groups.values())
    )
    if unlike:
        cause = "The runs that follow one another in the file end far apart, so they may be different experiments."
        remedy = f"Analyse each alone, as with --section 1. If they are replications, say {accepting('layout')}."
        notes.doubts.append(Doubt("layout", cause, remedy, unlike, Gravity.UNSETTLED))


def split_returning_groups(groups: Groups, notes: Notes) -> Groups:
    """With no clock: a scenario that comes back after another is a new run of it, with a warm-up of its own."""
    parts = {
        (group, key): np.split(rows, np.flatnonzero(np.diff(rows) > FEWEST_VALUES) + 1)
        for group, runs in groups.items()
        for key, rows in runs.items()
    }
    stretches = [rows for own in parts.values() for rows in own]
    are_blocks = all(np.ptp(rows) < len(rows) + FEWEST_VALUES and len(rows) >= FEWEST_VALUES for rows in stretches)
    if len(groups) == 1 or not len(parts) < len(stretches) <= MOST_RETURNS * len(parts) or not are_blocks:
        return groups
    notes.assume("Where a group comes back after another, its stretches are replications.")
    return _as_runs(groups, parts, None)


def in_order(table: Table, clock: pd.Series, rows: np.ndarray, live: bool, events: bool) -> np.ndarray:
    """One run's rows by time, as far as that can be told before it is known what a row is."""
    stamps = clock.to_numpy()[rows]
    try:
        if not ((events or live) and _is_shuffled(stamps)):
            return current_rows(table.frame, clock, rows, live, events)
    except InputError:
        if not _is_shuffled(stamps):
            raise
    return by_time(rows, clock.to_numpy())


def usable_rows(table: Table, clock: pd.Series, groups: Groups, events: bool, live: bool) -> Groups:
    """Each run's rows that have a stamp, in the order of time, less those that a restart replaced.

    Rows that are `events` are often written when they end and not when they begin.
    """
    stamps, notes = clock.to_numpy(), table.notes
    known, missing, repeated, sorted_any = np.isfinite(stamps), 0, 0, False
    usable: Groups = {}
    for group, runs in groups.items():
        for key, every in runs.items():
            rows = every[known[every]]
            missing += len(every) - len(rows)
            if events and _is_shuffled(stamps[rows]):
                rows, sorted_any = by_time(rows, stamps), True
            if len(rows):
                current = current_rows(table.frame, clock, rows, live, events)
                usable.setdefault(group, {})[key] = current
                sorted_any |= events and bool((np.diff(current) < 0).any())
                repeated += len(rows) - len(current)
    if sorted_any:
        notes.note(f"The rows were put in order of {clock.name!r}.")
    notes.leave_out(missing, "with a missing time")
    notes.leave_out(repeated, "whose times are repeated later, as after a restart,")
    return usable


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
