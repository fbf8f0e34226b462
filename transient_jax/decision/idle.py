"""A log that goes on long after its test. The test then looks like a transient, and the rest like the steady state.

A transient dies away at the pace at which it lived. A test holds its load, and is then switched off.
"""

import numpy as np

from ..trace import FEWEST_VALUES, Run, Timeline
from ..trace.doubts import Doubt, accepting
from .remarks import until_in_words

_BLOCKS = 48  # of what is cut; a wind-down of a few percent of it still shows
_SAMPLE = 1000  # values, which show the spread of the idle part
_MOST_RUNS = 9  # more would add only time
_FULL, _IDLE = 0.8, 0.2  # of the load's distance from the idle level
_QUIET = 0.1  # of that distance; the idle part varies less
_ABRUPT = 1 / 3  # of the time above half the load; a bell curve takes a half to fall from full to idle


def _end_of_test(run: Run, cut: float) -> float | None:
    """The elapsed time at which the load last was full, if the part before the `cut` is a test; otherwise None."""
    if run.index_at(cut) < FEWEST_VALUES or run.length <= cut:
        return None
    early, rest = run.between(0, cut), run.between(cut)
    level = rest.average()
    blocks = min(_BLOCKS, len(early.values) // 2)
    off = early.block_means(blocks) - level
    off *= np.sign(off.sum())
    load = float(np.median(off[off >= off.max() / 2])) if off.max() > 0 else 0.0
    spread = np.ptp(np.quantile(rest.values[:: 1 + len(rest.values) // _SAMPLE], [0.25, 0.75]))
    began_idle = abs(run.values[0] - level) <= _IDLE * load
    if spread >= _QUIET * load or not (began_idle or not rest.values.any()):
        return None
    busy = np.flatnonzero(off > load / 2)
    last_full = np.flatnonzero(off >= _FULL * load)[-1]
    winding_down = np.flatnonzero(off > _IDLE * load)[-1] - last_full
    lasted = busy[-1] + 1 - busy[0]
    is_one_spell = len(busy) > _FULL * lasted and lasted * len(early.values) >= FEWEST_VALUES * blocks
    if not is_one_spell or winding_down >= _ABRUPT * len(busy):
        return None
    return float(early.block_edges(blocks)[last_full])


def of_idle_end(timeline: Timeline, cut: float) -> list[Doubt]:
    """If most runs start idle, or end at 0, and the cut takes a spell of load that was switched off."""
    if timeline.trace.labels is not None or not cut:
        return []
    ends = [_end_of_test(run, cut) for run in timeline.runs[:_MOST_RUNS]]
    found = [end for end in ends if end is not None]
    if 2 * len(found) <= len(ends):
        return []
    cause = "The series holds a level, drops, and then lies idle, as when a log goes on after its test."
    remedy = f"{until_in_words(timeline, min(found))} If the idle part is the steady state, say {accepting('idle')}."
    return [Doubt("idle", cause, remedy)]
