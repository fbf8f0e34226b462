"""Noticing a running average that was given in place of the raw series."""

import re

import numpy as np

from ..trace import Run

_SEGMENTS = 16
_NAME = re.compile(r"running|cumul|(^|[^a-z])cum([^a-z]|$)|so.?far|to.?date", re.IGNORECASE)


def is_running_average(runs: list[Run], name: str | None) -> bool:
    """A running average is smooth, and its steps shrink as a power of time to the end of the run."""
    runs = [run for run in runs if len(run.values) >= 4 * _SEGMENTS]
    if not runs:
        return False
    sizes, roughness = [], []
    for run in runs[:32]:
        values = run.values[:: max(1, len(run.values) // 16384)]
        steps = np.abs(np.diff(values))
        sizes.append(steps[len(steps) % _SEGMENTS :].reshape(_SEGMENTS, -1).mean(axis=1))
        late = values[len(values) // 8 :]
        span = np.ptp(late)
        roughness.append(np.var(np.diff(late) / span) / np.var(late / span) if span else np.inf)
    if np.median(roughness) > max(0.1, 40 / len(runs[0].values)):
        return False
    size = np.median(sizes, axis=0)
    falling = np.sign(size[:, None] - size)[np.triu_indices(_SEGMENTS, 1)].mean()  # Kendall's tau
    second, last = size[4:8].mean(), size[12:].mean()
    if name and _NAME.search(name):
        return bool(falling > 0)
    # Steps that shrink much faster than 1 / t^2 are a decay without noise.
    return bool(falling >= 0.6 and 0.05 * second < last < 0.8 * second)
