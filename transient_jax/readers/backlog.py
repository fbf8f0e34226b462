"""Signs that ever more are left waiting, which the waits of those who finished need not show."""

import numpy as np

from ..trace.doubts import accepting
from .table import Notes

_PARTS = 4  # of a run, over which a gap must grow from each to the next
_GROWTH = 1.5  # of the gap's range in the first part; steady growth from nothing gives 3
_FEW_UNFINISHED = 0.01  # of those who came in the first half of a run, and so have had long to finish


def steady_growth(values: np.ndarray) -> tuple[float, float] | None:
    """The typical value early and late, if it moves one way throughout and by far more than its noise; or None."""
    if len(values) < 4 * _PARTS:
        return None
    parts = np.array_split(values, _PARTS)
    middles, spread = [np.median(part) for part in parts], np.ptp(np.quantile(parts[0], [0.05, 0.95]))
    one_way = abs(np.sign(np.diff(middles)).sum()) == _PARTS - 1
    return (middles[0], middles[-1]) if one_way and abs(middles[-1] - middles[0]) > _GROWTH * spread else None


def check_unfinished(starts: np.ndarray, unfinished: np.ndarray, notes: Notes) -> None:
    """Those who finish may all be quick while the others wait for ever, as when the last to come is served first."""
    early = starts < np.nanmedian(starts)
    if (count := int((early & unfinished).sum())) > max(_FEW_UNFINISHED * early.sum(), 1):
        notes.doubt(
            "backlog",
            f"Of those who came in the first half, {count:,} had still not finished at the end. The values are those "
            "of the others, and hide a queue that may grow without end.",
            f"Check that the system is not overloaded. If they left unrecorded, say {accepting('backlog')}.",
        )
