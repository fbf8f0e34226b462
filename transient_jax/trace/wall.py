"""The clock on the wall, which a daily cycle follows. It moves against elapsed time when summer time starts or ends."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

DAY = 86400  # seconds


class WallClock(NamedTuple):
    """From each time in `since` on, the wall clock is ahead of a trace's own by so many seconds."""

    since: np.ndarray
    ahead: np.ndarray

    @classmethod
    def of(cls, times: Sequence[np.ndarray], ahead: Sequence[np.ndarray]) -> "WallClock | None":
        """From the offset at each stamp of each run; None if the two clocks agree."""
        stamps, offsets = np.concatenate(times), np.concatenate(ahead)
        if not offsets.any():
            return None
        order = np.argsort(stamps, kind="stable")
        changes = order[np.diff(offsets[order], prepend=np.inf) != 0]
        return cls(stamps[changes], offsets[changes])

    def ahead_at(self, times: np.ndarray | float) -> np.ndarray:
        return self.ahead[np.maximum(self.since.searchsorted(times, "right") - 1, 0)]


def utc_offsets(dates: np.ndarray) -> np.ndarray:
    """In seconds; 0 for dates with no zone."""
    if dates.dtype.kind != "O" or getattr(dates[0], "tzinfo", None) is None:
        return np.zeros(len(dates))
    return np.array([date.utcoffset().total_seconds() for date in dates])
