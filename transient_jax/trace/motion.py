"""How values move from step to step, which tells a clock or a counter from output."""

from typing import NamedTuple

import numpy as np

from .._naming import flag
from . import names

# So much shows how a column moves as well as all of it would.
_LOOKED_AT_ROWS = 100_000
LOOKED_AT_RUNS = 50


def steps_within(values: np.ndarray, runs: list[np.ndarray]) -> np.ndarray:
    """The finite changes from row to row, at the start of the first runs. `runs` are positions among the values."""
    with np.errstate(invalid="ignore"):
        steps = np.concatenate([np.diff(values[rows[:_LOOKED_AT_ROWS]]) for rows in runs[:LOOKED_AT_RUNS]])
    return steps[np.isfinite(steps)]


class Motion(NamedTuple):
    rising: bool = False  # but for a few slips
    even: bool = False  # it rises in equal steps
    moving: float = 0.0  # the share of rows at which it rises

    @classmethod
    def of(cls, steps: np.ndarray) -> "Motion":
        # A restart or a few ties must not hide a clock, while noise goes down half of the time.
        slips = max(0.02 * len(steps), len(steps) > 12)
        if not len(steps) or (steps < 0).sum() > slips or (steps > 0).mean() <= 0.2:
            return cls()
        usual = np.median(steps)
        even = usual > 0 and np.mean(np.abs(steps - usual) <= 1e-3 * usual) > 0.9
        return cls(True, bool(even), float((steps > 0).mean()))


def may_be_bookkeeping(name: str, steps: np.ndarray) -> bool:
    """Whether its name or its steps suggest that a series is no output. It takes both to leave one out."""
    if names.BOOKKEEPING.search(names.bare_name(name)) or names.is_named(
        name, names.ENTITY, names.COUNTER, names.INDEX
    ):
        return True
    return Motion.of(steps).rising or Motion.of(-steps).rising


def if_no_output(name: str) -> str:
    return f"If {name!r} is no output, but a counter or the like, leave it out with {flag('ignore', name)}."
