"""Following a file that a job is still writing, until the goal is met or the file stops growing."""

import os
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..analysis import analyze
from ..decision.verdict import Verdict
from ..errors import InputError, ModelWarning
from ..readers.files import load
from ..readers.table import Options
from ..result import Result, ResultSet
from .stopping import MOST_GROWTH, may_stop, next_growth

_REREAD = 1.02  # growth in bytes; reading a large file at every poll would cost more than the job's own output


@dataclass(frozen=True)
class Watched:
    """The last analysis, if there was one, and whether it `reached` the goal."""

    found: Result | ResultSet | None
    reached: bool


def _deciding(found: Result | ResultSet) -> list[Result]:
    """A column that never changes has no say, unless no other does: a job that has shown nothing is not done."""
    results = found.deciding() if isinstance(found, ResultSet) else [found]
    return [result for result in results if result.mean.half_width != 0]


def _is_done(result: Result) -> bool:
    return result.verdict == Verdict.STEADY if result.trace.labels is not None else may_stop(result)


def _progress(results: list[Result]) -> str:
    if not results:
        return "nothing varies yet"
    worst = max(
        results, key=lambda result: (not _is_done(result), result.verdict == Verdict.UNSETTLED, result.shortfall)
    )
    name = f"{worst.trace.name}: " if len(results) > 1 else ""
    if worst.verdict == Verdict.UNSETTLED:
        return f"{name}not settled yet"
    if worst.shortfall <= 1:
        return f"{name}within the goal, but too short to be sure of that"
    return f"{name}the error is {worst.shortfall:.1f} times the goal, so about {1 / worst.shortfall**2:.0%} of the way"


class _Watcher:
    """Decides when to read the files, and when to look at what they hold."""

    def __init__(
        self, files: Sequence[str], reading: Options, settings: dict[str, Any], first: int, say: Callable[[str], object]
    ):
        self.files, self.reading, self.settings, self.first, self.say = files, reading, settings, first, say
        self.found: Result | ResultSet | None = None
        self.problem: InputError | None = None
        self.read_bytes = self.values = self.looked_at = 0
        self.next_look = first

    def step(self, size: int, last_chance: bool) -> bool:
        """Whether the goal is met. Looks are kept apart as in `run_until`, since each is a chance to stop by luck."""
        if self.read_bytes <= size < _REREAD * self.read_bytes and not (last_chance or self.problem):
            return False
        try:
            loaded = load(self.files, self.reading)
            values = max(trace.size for trace in loaded.traces.values())
            self.read_bytes, self.problem = size, None
            if values < self.values:
                self.say("The output is shorter than it was, so the job has restarted.")
                self.found, self.looked_at, self.next_look = None, 0, self.first
            self.values = values
            if values < self.next_look and not (last_chance and values > self.looked_at):
                return False
            found = self.found = analyze(loaded.traces, progress=False, **self.settings)
        except InputError as error:
            if str(error) != str(self.problem):
                self.say(f"Waiting: {error}")
            self.problem = error
            return False
        results, skipped = _deciding(found), loaded.table.notes.skipped
        if results and not skipped and values >= self.first and all(map(_is_done, results)):
            return True
        growth = max((next_growth(result) for result in results if not _is_done(result)), default=MOST_GROWTH)
        self.looked_at, self.next_look = values, int(values * growth)
        state = skipped[0].rstrip(".") if skipped else _progress(results)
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

    Raises:
        InputError: If the files hold something that still could not be analysed after all that time.
    """
    watcher = _Watcher(files, replace(reading, live=True), settings, first, say)
    seen, changed, readable = None, time.monotonic(), time.monotonic()
    while True:
        state, now = _state(files), time.monotonic()
        fresh, size = state != seen, sum(size for size, _ in state)
        seen, changed = state, now if fresh else changed
        stalled = now - changed >= patience
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)  # the last result carries those that still hold
            if (fresh or stalled) and watcher.step(size, last_chance=stalled):
                return Watched(watcher.found, True)
        too_early = not size or "too short" in str(watcher.problem) or "is empty" in str(watcher.problem)
        if watcher.problem is None or too_early:
            readable = now
        elif stalled or now - readable >= patience:
            raise watcher.problem
        if stalled:
            return Watched(watcher.found, False)
        time.sleep(every)
