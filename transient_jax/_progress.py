"""Progress on standard error."""

import sys
from collections.abc import Callable
from typing import TypeAlias

from tqdm import tqdm

Report: TypeAlias = Callable[[int, int], object]  # takes how many are done, and the total
_GAP = 5.0  # seconds between updates; short work prints nothing, and a job's log stays small
_FORMAT = "{n:,} of {total:,} {desc} |{bar:24}| {remaining} left"


class Progress:
    """Counts `what`, such as "replications"."""

    def __init__(self, what: str) -> None:
        self.what = what
        self.bar: tqdm | None = None

    def __call__(self, done: int, total: int) -> None:
        if self.bar is None:  # it starts at the first report, so the pause to compile is not taken for the pace
            timing = {"delay": _GAP, "mininterval": _GAP, "miniters": 1}
            self.bar = tqdm(desc=self.what, total=total, initial=done, file=sys.stderr, bar_format=_FORMAT, **timing)
        self.bar.update(done - self.bar.n)
        if done >= total:
            self.bar.close()


def reporter(progress: bool | Report, what: str) -> Report:
    """For the argument `progress` of a public function."""
    if callable(progress):
        return progress
    return Progress(what) if progress else lambda done, total: None
