"""The steps that the pairs take, and the times at which the bias is given."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from ..errors import InputError, check_count
from ..processes import Process
from ..processes.checks import internal_horizon
from ..processes.uniformised import Uniformised

_MOST_POINTS = 4096  # by default; more than a plot can show
_FEWEST_POINTS = 8  # whether the twins close in is judged by eighths of the horizon
_TIMES = 512  # in continuous time, where each is a sum over all the steps


class Grid(NamedTuple):
    """`points` intervals of `every` steps, each of which takes the time `step`, or that on average."""

    step: float
    every: int
    points: int
    times: Float[np.ndarray, " times"]
    end: float
    passed: Float[np.ndarray, "times points"] | None  # in continuous time, the chance that an interval is over by then

    @classmethod
    def of(cls, process: Process, horizon: float, every: int | None) -> "Grid":
        if isinstance(process, Uniformised):
            step, events = 1 / process.rate, horizon * process.rate
            steps = math.ceil(events + 6 * math.sqrt(events) + 6)  # a Poisson count is all but never more
        else:
            step, steps = process.interval or 1.0, internal_horizon(process, horizon)
        every = math.ceil(steps / _MOST_POINTS) if every is None else check_count("every", every, 1, steps)
        points = math.ceil(steps / every)
        if points < _FEWEST_POINTS:
            raise InputError(
                f"the horizon must hold at least {_FEWEST_POINTS} of the times that are kept, not {points}"
            )
        if not isinstance(process, Uniformised):
            return cls(step, every, points, step * every * np.arange(points), step * every * points, None)
        times = np.linspace(0, horizon, _TIMES, endpoint=False)
        passed = special.gammainc(every * np.arange(1, points + 1), times[:, None] / step)  # P(N_t ≥ k)
        return cls(step, every, points, times, horizon, passed)

    def at_times(self, values: Float[np.ndarray, "points ..."]) -> Float[np.ndarray, "times ..."]:
        """In continuous time, a mixture over the number of events so far."""
        return values if self.passed is None else -np.diff(self.passed, prepend=1, axis=1) @ values

    def areas(self, sums: Float[np.ndarray, "points groups"]) -> Float[np.ndarray, "times+1 groups"]:
        """The integral from 0 to each time, and over all, from the `sums` within each interval."""
        before = sums.cumsum(axis=0) - sums if self.passed is None else self.passed @ sums
        return self.step * np.vstack([before, sums.sum(axis=0)])
