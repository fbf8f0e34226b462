"""Progress as plain lines on standard error, which suit a terminal, a notebook and a job's log alike."""

import sys
import time
from collections.abc import Callable
from typing import TypeAlias

Report: TypeAlias = Callable[[int, int], object]  # takes how many are done, and the total
_GAP = 5.0  # seconds between lines; short work prints nothing


class Progress:
    """Counts `what`, such as "replications", of which `done` were finished before."""

    def __init__(self, what: str, done: int = 0) -> None:
        self.what, self.resumed = what, done
        self.began = self.shown = time.monotonic()

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if now - self.shown >= _GAP and done > self.resumed:
            left = (now - self.began) / (done - self.resumed) * (total - done)
            print(f"{done:,} of {total:,} {self.what}, about {left:,.0f} s left", file=sys.stderr, flush=True)
            self.shown = now


def reporter(progress: bool | Report, what: str, done: int = 0) -> Report:
    """For the argument `progress` of a public function."""
    if callable(progress):
        return progress
    return Progress(what, done) if progress else lambda done, total: None
