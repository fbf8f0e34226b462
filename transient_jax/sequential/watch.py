"""Following a file that a job is still writing, until the goal is met or the file stops growing."""

import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..analysis import analyze
from ..decision.stopping import MOST_GROWTH
from ..decision.verdict import Verdict
from ..errors import InputError, ModelWarning, TooFewValues
from ..readers.files import interpreted, read_tables
from ..readers.table import NotStarted, Options
from ..result import Result, ResultSet
from ..trace import Trace
from ..trace.doubts import Gravity
from .old_rows import OldRows
from .stopping import by_name, look

_REREAD = 1.02  # growth in bytes; reading a large file at every poll would cost more than the job's own output


@dataclass(frozen=True)
class Watched:
    """The last analysis, if there was one, and whether it `reached` the goal. `old` files never gained a row.

    If the goal is not reached, `obstacle` says what stood in the way at the last look.
    """

    found: Result | ResultSet | None
    reached: bool
    old: tuple[str, ...] = ()
    obstacle: str = ""


def _progress(results: list[Result], several: bool) -> str:
    if all(result.mean.half_width == 0 for result in results):
        return "nothing varies yet"
    worst = max(results, key=lambda result: (result.verdict == Verdict.UNSETTLED, result.shortfall))
    name = f"{worst.trace.name}: " if several else ""
    if worst.verdict == Verdict.UNSETTLED:
        return f"{name}not settled yet"
    if worst.shortfall <= 1:
        if worst.verdict != Verdict.STEADY:
            return f"{name}the error is within the goal, but the verdict is not yet steady"
        return f"{name}the figures meet the goal, but the run is too short to be sure of them"
    return f"{name}the error is {worst.shortfall:.1f} times the goal, so about {1 / worst.shortfall**2:.0%} of the way"


def _extends(now: Mapping[str, Trace], before: Mapping[str, Trace]) -> bool:
    """Whether the output still begins as it did. A restart from a checkpoint may have replaced its later half."""

    def opening(trace: Trace, count: int) -> np.ndarray:
        values = trace.values[0][:count]
        if trace.labels is not None:
            return np.array(trace.labels)[values]
        return np.round(np.cos(2 * np.pi * values / trace.period), 6) if trace.period else values

    counts = {name: len(trace.values[0]) // 2 for name, trace in before.items() if name in now}
    return all(
        np.array_equal(opening(now[name], count), opening(before[name], count)) for name, count in counts.items()
    )


class _Watcher:
    """Decides when to read the files, and when to look at what they hold."""

    def __init__(
        self, files: Sequence[str], reading: Options, settings: dict[str, Any], first: int, say: Callable[[str], object]
    ):
        self.files, self.reading, self.settings, self.first, self.say = files, reading, settings, first, say
        self.found: Result | ResultSet | None = None
        self.problem: InputError | None = None
        self.traces: Mapping[str, Trace] = {}
        self.read_bytes = self.values = 0
        self.looked = False  # at the output as it was last read
        self.next_look, self.obstacle = first, ""
        self.old_rows = OldRows()
        self.old: tuple[str, ...] = ()  # the files that had no new row at the last reading

    def step(self, size: int, last_chance: bool) -> bool:
        """Whether the goal is met. Looks are kept apart as in `run_until`, since each is a chance to stop by luck."""
        if self.read_bytes < size < _REREAD * self.read_bytes and not (last_chance or self.problem):
            return False
        if last_chance and self.looked and size == self.read_bytes and not self.problem:
            return False
        try:
            tables = read_tables(self.files, self.reading)
            fresh = [self.old_rows.new_part(*pair) for pair in zip(self.files, tables.values(), strict=True)]
            self.old = tuple(file for file, new in zip(self.files, fresh, strict=True) if new is None)
            if self.old and not last_chance:
                return False
            tables = {name: new or table for (name, table), new in zip(tables.items(), fresh, strict=True)}
            loaded = interpreted(tables, self.reading)
            values = max(trace.size for trace in loaded.traces.values())
            if values < self.values or not _extends(loaded.traces, self.traces):
                self.say("The output no longer begins as it did, so the job has restarted.")
                self.found, self.next_look = None, self.first
            self.traces, self.values, self.read_bytes = loaded.traces, values, size
            self.problem, self.looked = None, False
            if values < self.next_look and not last_chance:
                return False
            found = self.found = analyze(loaded.traces, progress=False, **self.settings)
        except InputError as error:
            if str(error) != str(self.problem):
                self.say(f"Waiting: {error}")
            self.problem, self.found = error, None if isinstance(error, NotStarted) else self.found
            return False
        seen = look(found)
        if seen.reached and values >= self.first:
            return True
        results = list((seen.waiting or by_name(found)).values())
        self.looked, self.next_look = True, int(values * (MOST_GROWTH if seen.broken else seen.growth))
        lasting = [doubt for doubt in found.doubts if doubt.gravity == Gravity.LASTING]
        state = str(lasting[0]).rstrip(".") if lasting else _progress(results, isinstance(found, ResultSet))
        looks_met = all(one.verdict == Verdict.STEADY and one.shortfall <= 1 and one.mean.half_width for one in results)
        self.obstacle = f"{'the job cannot be called done' if looks_met else 'the goal is not met'}: {state}"
        self.say(f"{values:,} values: {state}. Next look at {self.next_look:,}.")
        return False


def _state(files: Sequence[str]) -> tuple[tuple[int, int], ...]:
    """Each file's size and time of change; zeros for one that is absent."""
    states = []
    for file in files:
        try:
            status = os.stat(file)
            states.append((status.st_size, status.st_mtime_ns))
        except OSError:
            states.append((0, 0))
    return tuple(states)


def watch(
    files: Sequence[str],
    reading: Options,
    settings: dict[str, Any],
    *,
    first: int,
    every: float,
    patience: float,
    say: Callable[[str], object],
    earlier: Sequence[str],
) -> Watched:
    """Follow the files until every series meets the goal, or nothing has been written for `patience` seconds.

    Args:
        files: Replications, or one file. They need not exist yet.
        reading: How to read them.
        settings: For `analyze`.
        first: The number of values at the first look.
        every: Seconds between polls.
        patience: Also how long a file that keeps changing may stay unreadable.
        say: Takes each line of progress.
        earlier: The files that held something when the command began.

    Raises:
        InputError: If the files hold something that still could not be analysed after all that time.
    """
    watcher = _Watcher(files, replace(reading, live=True), settings, first, say)
    seen = tuple(state if file in earlier else (0, 0) for file, state in zip(files, _state(files), strict=True))
    changed = readable = time.monotonic()
    if earlier:
        say("There is output already. It may be an earlier job's, so only new rows count.")
    for file in earlier:
        watcher.old_rows.remember(file, watcher.reading)
    while True:
        state, now = _state(files), time.monotonic()
        fresh, size = state != seen, sum(size for size, _ in state)
        seen, changed = state, now if fresh else changed
        for file in (file for file, (own_size, _) in zip(files, state, strict=True) if not own_size):
            watcher.old_rows.forget(file)
        stalled = now - changed >= patience
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)  # the last result carries those that still hold
            if (fresh or stalled) and watcher.step(size, last_chance=stalled):
                return Watched(watcher.found, True, watcher.old)
        if watcher.problem is None or not size or isinstance(watcher.problem, TooFewValues):
            readable = now
        elif stalled or now - readable >= patience:
            raise watcher.problem
        if stalled:
            return Watched(
                watcher.found, False, watcher.old, watcher.obstacle if watcher.found else "the goal is not met"
            )
        time.sleep(every)
