"""Poisson's equation for canonical reflected Brownian motion (drift −1, variance 2, π unit exponential).

Every other case is a change of scale. The worked functions have closed forms; any other is integrated.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import SupportsFloat

import numpy as np
from scipy import integrate

from .._types import Number
from ..errors import InputError, check_number

Scalar = Callable[[float], float]
Function = Callable[[float], SupportsFloat]  # what the user averages
REACH = 700.0  # e^-v is below the smallest double soon after


@dataclass(frozen=True)
class Power:
    """f(x) = x ** exponent.

    Attributes:
        exponent: The power. There are closed forms for 1 and 2.
    """

    exponent: float = 1

    def __call__(self, x: Number) -> Number:
        return x**self.exponent


@dataclass(frozen=True)
class Exponential:
    """f(x) = exp(theta x).

    Attributes:
        theta: The rate of growth. It must be below η for the mean to be finite.
    """

    theta: float

    def __call__(self, x: Number) -> Number:
        return np.exp(self.theta * x)


@dataclass(frozen=True)
class Indicator:
    """f(x) = 1 if x > threshold, else 0.

    Attributes:
        threshold: The level whose exceedance is counted.
    """

    threshold: float

    def __call__(self, x: Number) -> Number:
        return 1.0 * (x > self.threshold)


def integral(integrand: Scalar, breaks: Iterable[float] = (), start: float = 0.0, centre: float = 0.0) -> float:
    """From `start` to infinity, of something that decays like an exponential beyond `centre`."""
    centre = max(start, centre)
    ladder = [offset for anchor in (start, centre) for offset in anchor + np.array([0, 1, 4, 12, 40, 150])]
    end = centre + REACH
    points = sorted({point for point in (*ladder, *breaks, end) if start <= point <= end})
    try:
        pieces = [
            integrate.quad(integrand, *span, epsabs=1e-15, epsrel=1e-12, limit=200, full_output=True)[0]
            for span in pairwise(points)
        ]
        converged = abs(integrand(end)) <= 1e-12 * sum(map(abs, pieces)) + 1e-200 and math.isfinite(sum(pieces))
    except OverflowError:
        converged = False
    if not converged:
        raise InputError("f grows too fast: the integral against the stationary law does not converge")
    return math.fsum(pieces)


def kernel(u: float, v: float) -> float:
    """m(u, v): h_c(u) is the integral of f(v) m(u, v)."""
    return math.exp(min(u - v, 0)) - (u + v) * math.exp(-v)


class Solution:
    """By quadrature, for a function `f` of the canonical state. `breaks` are where it is not smooth."""

    def __init__(self, f: Scalar, breaks: tuple[float, ...] = ()) -> None:
        self.f, self.breaks = f, breaks

    def _expect(self, g: Scalar) -> float:
        return integral(lambda v: g(v) * math.exp(-v), self.breaks)

    def _solve(self, g: Scalar, u: float) -> float:
        return integral(lambda v: g(v) * kernel(u, v), self.breaks, centre=u)

    @cached_property
    def mean(self) -> float:
        return self._expect(self.f)

    def bias(self, u: float) -> float:
        """h_c."""
        return self._solve(self.f, u)

    def slope(self, u: float) -> float:
        """The derivative of h_c."""
        return integral(lambda v: self.f(v) * math.exp(u - v), self.breaks, start=u) - self.mean

    @cached_property
    def variance(self) -> float:
        """κ²."""
        return 2 * self._expect(lambda v: self.slope(v) ** 2)

    @cached_property
    def spread(self) -> float:
        """V, the stationary mean of h_c²."""
        return self._expect(lambda v: self.bias(v) ** 2)

    def variance_bias(self, u: float) -> float:
        """k_c."""
        return self._solve(lambda v: self.slope(v) ** 2, u)


class _Monomial(Solution):
    """v and v², for which every solution is a polynomial."""

    def __init__(self, exponent: int, scale: float) -> None:
        super().__init__(lambda v: scale * v**exponent)
        self.scale = scale
        mean, variance, spread, self.h, self.k = {
            1: (1, 4, 5, [1 / 2, 0, -1], [1 / 3, 1, 0, -4]),
            2: (2, 112, 168, [1 / 3, 1, 0, -4], [1 / 5, 2, 28 / 3, 28, 0, -184]),
        }[exponent]
        self.mean, self.variance, self.spread = mean * scale, variance * scale**2, spread * scale**2

    def bias(self, u: float) -> float:
        return float(self.scale * np.polyval(self.h, u))

    def variance_bias(self, u: float) -> float:
        return float(self.scale**2 * np.polyval(self.k, u))


class _Exponential(Solution):
    def __init__(self, theta: float) -> None:
        if theta >= 1:
            raise InputError("exp(theta x) has an infinite stationary mean unless theta < 2 r / sigma2")
        super().__init__(lambda v: math.exp(theta * v))
        self.theta, self.mean = theta, 1 / (1 - theta)
        finite = theta < 0.5
        self.variance = 4 * theta**2 / ((1 - 2 * theta) * (1 - theta) ** 3) if finite else math.inf
        self.spread = theta**2 * (5 - 2 * theta) / ((1 - 2 * theta) * (1 - theta) ** 4) if finite else math.inf

    def bias(self, u: float) -> float:
        theta = self.theta
        with np.errstate(over="ignore"):
            return float((np.expm1(theta * u) / theta - u - theta / (1 - theta)) / (1 - theta)) if theta else 0.0

    def variance_bias(self, u: float) -> float:
        # The squared slope is a sum of exponentials.
        if self.theta >= 0.5:
            return math.inf
        return (_Exponential(2 * self.theta).bias(u) - 2 * self.bias(u)) / (1 - self.theta) ** 2


class _Indicator(Solution):
    def __init__(self, level: float) -> None:
        super().__init__(lambda v: float(v > level), (level,))
        self.level = level
        self.mean = tail = math.exp(-level)
        self.variance = 4 * tail * (1 - (1 + level) * tail)
        self.spread = 2 * tail * (3 - (3 + 3 * level + level**2) * tail)

    def bias(self, u: float) -> float:
        rise = math.exp(u - self.level) if u < self.level else 1 + u - self.level
        return rise - self.mean * (1 + u + self.level)

    def slope(self, u: float) -> float:
        return math.exp(min(u - self.level, 0)) - self.mean


def solution(f: Function | None, eta: float) -> Solution:
    """For x ↦ f(x) in a motion whose stationary mean is 1 / `eta`."""
    f = Power(1) if f is None else f
    if isinstance(f, Power) and f.exponent in (1, 2):
        return _Monomial(int(f.exponent), eta**-f.exponent)
    if isinstance(f, Exponential):
        return _Exponential(check_number("theta", f.theta) / eta)
    if isinstance(f, Indicator):
        return _Indicator(check_number("threshold", f.threshold, 0, closed=True) * eta)
    if not callable(f):
        raise InputError(f"f must be a function of the state, not {f!r}")
    return Solution(lambda v: float(f(v / eta)))
