"""Progress on standard error: a bar in a terminal or a notebook, and plain lines in a job's log."""

import sys
import time
from collections.abc import Callable
from typing import TypeAlias

Report: TypeAlias = Callable[[int, int], object]  # takes how many are done, and the total
_GAP = 5.0  # seconds between lines; short work prints nothing
_BAR, _BAR_GAP = 24, 1.0  # characters, and seconds
_SHORTEST_LAP = 1.0  # seconds; work is done in chunks, so over less its pace means nothing


class Progress:
    """Counts `what`, such as "replications".

    The time left goes by the best pace so far. Pauses to compile come once, so a plain average would promise hours.
    """

    def __init__(self, what: str) -> None:
        self.what, self.pace, self.shown = what, 0.0, time.monotonic()
        self.in_place, self.drawn = sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__, False
        self.mark: tuple[float, int] | None = None  # the time and the count from which the pace is being measured

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        since, before = self.mark = self.mark or (now, done)
        if now - since >= _SHORTEST_LAP:
            self.pace, self.mark = max(self.pace, (done - before) / (now - since)), (now, done)
        if now - self.shown >= (_BAR_GAP if self.in_place else _GAP) and done < total:
            left = f", about {(total - done) / self.pace:,.0f} s left" if self.pace else ""
            self._show(f"{done:,} of {total:,} {self.what}{left}", done / total)
            self.shown = now
        elif self.drawn and done >= total:
            self._show(f"{total:,} {self.what}", 1.0)

    def _show(self, line: str, share: float) -> None:
        if self.in_place:
            filled, self.drawn = round(_BAR * share), share < 1
            line = f"\r[{'#' * filled}{'-' * (_BAR - filled)}] {line:<50}"
        print(line, end="" if self.drawn else "\n", file=sys.stderr, flush=True)


def reporter(progress: bool | Report, what: str) -> Report:
    """For the argument `progress` of a public function."""
    if callable(progress):
        return progress
    return Progress(what) if progress else lambda done, total: None
