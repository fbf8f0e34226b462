"""The size of the initial transient from each start of canonical reflected Brownian motion, and the good starts."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import optimize

from .functionals import REACH, Scalar, Solution, integral, kernel

Average = Callable[[Scalar], float]
_GRID = np.concatenate([np.linspace(0, 12, 97), np.geomspace(13, 600, 30)])


def _roots(function: Scalar, grid: np.ndarray) -> list[float]:
    signs = np.sign([function(point) for point in grid])
    changes = np.flatnonzero(signs[:-1] != signs[1:])
    return sorted({optimize.brentq(function, grid[i], grid[i + 1], xtol=1e-14) for i in changes})


class Effect:
    """|h_c| for one function."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution

    def at(self, u: float) -> float:
        return abs(self.solution.bias(u))

    def of_mixture(self, average: Average) -> float:
        return abs(average(self.solution.bias))

    @cached_property
    def troughs(self) -> list[float]:
        """The local minima that a grid could step over."""
        return _roots(self.solution.bias, _GRID[_GRID < 100]) or [0.0]

    @cached_property
    def stationary(self) -> float:
        """The CITE of π."""
        return integral(lambda u: self.at(u) * math.exp(-u), (*self.troughs, *self.solution.breaks))

    def good_set(self, c: float) -> list[tuple[float, float]]:
        limit = c * self.stationary
        ends = [0.0, *_roots(lambda u: min(self.at(u) - limit, 1e300), np.union1d(_GRID, self.troughs)), math.inf]
        return [(low, high) for low, high in pairwise(ends) if self.at(min((low + high) / 2, low + 1)) <= limit]


class WorstEffect(Effect):
    """The largest |h_c| over all |f(v)| ≤ scale v^power."""

    def __init__(self, power: float, scale: float) -> None:
        super().__init__(Solution(lambda v: scale * v**power, (1.0,)))
        self.weight = self.solution.f

    @staticmethod
    def _sign_changes(u: float) -> tuple[float, float]:
        """m(u, ·) is positive exactly between these."""
        first = optimize.brentq(lambda v: v - math.log(u + v), 0, u + 1, xtol=1e-15) if u > 1 else 0.0
        return first, math.exp(min(u, REACH)) - u

    def at(self, u: float) -> float:
        return integral(lambda v: self.weight(v) * abs(kernel(u, v)), self._sign_changes(u), centre=u)

    def of_mixture(self, average: Average) -> float:
        def mixed(v: float) -> float:
            return average(lambda u: kernel(u, v))

        return integral(lambda v: self.weight(v) * abs(mixed(v)), centre=average(lambda u: u))

    def _slope(self, u: float) -> float:
        def integrand(v: float) -> float:
            return self.weight(v) * math.copysign(1, kernel(u, v)) * ((v > u) * math.exp(min(u - v, 0)) - math.exp(-v))

        return integral(integrand, self._sign_changes(u), centre=u)

    @cached_property
    def troughs(self) -> list[float]:
        return _roots(self._slope, _GRID[1:97:4]) or [0.0]
