"""Wang and Glynn, *Measuring the Initial Transient: Reflected Brownian Motion*."""

import math
from functools import lru_cache, partial
from itertools import pairwise
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate
from scipy.special import log_ndtr, ndtr

from .._types import FrozenLaw, Reals
from ..errors import InputError, check_number
from ..processes.base import float_array
from .effects import Average, Effect, WorstEffect
from .functionals import Function, Indicator, Scalar, Solution, solution

Start: TypeAlias = ArrayLike | FrozenLaw
_MOST_CANCELLATION = 14.0  # e^14 times rounding still leaves nine digits
_NORMAL_REACH = 36  # standard deviations, beyond which the normal density is about to underflow


def _normal_density(z: Reals) -> Reals:
    return np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)


@lru_cache(maxsize=32)
def _effect(f: Function | None, power: float | None, eta: float) -> Effect:
    if power is None:
        return Effect(solution(f, eta))
    if f is not None:
        raise InputError("give either f or power, not both")
    return WorstEffect(check_number("power", power, 0, 20, closed=True), eta**-power)


class RBM:
    """Wang and Glynn's formulae for reflected Brownian motion, dX = −r dt + σ dB + dL on [0, ∞).

    States and times broadcast as arrays. Where a method takes a function `f` of the state, `Power`, `Exponential` and
    `Indicator` have closed forms, and any other is integrated.

    Args:
        r: The speed of the drift toward 0.
        sigma2: The variance that the motion gains in a unit of time, σ².

    >>> rbm = RBM(r=1, sigma2=2)
    >>> float(rbm.bias_constant(0)), float(rbm.mse_coefficient(0))
    (-1.0, -22.0)
    """

    def __init__(self, r: float, sigma2: float) -> None:
        self.r, self.sigma2 = check_number("r", r, 0), check_number("sigma2", sigma2, 0)

    def __repr__(self) -> str:
        return f"RBM(r={self.r}, sigma2={self.sigma2})"

    @property
    def eta(self) -> float:
        """η = 2r / σ², the rate of the stationary law, which is exponential."""
        return 2 * self.r / self.sigma2

    @property
    def spectral_gap(self) -> float:
        """γ = r² / (2σ²), the rate at which the motion forgets its start."""
        return self.r**2 / (2 * self.sigma2)

    @property
    def _time(self) -> float:
        """The unit of time in which this motion is the canonical one."""
        return 1 / (self.r * self.eta)

    def _checked(self, t: ArrayLike, x: ArrayLike) -> tuple[Reals, Reals, Reals]:
        t = float_array("t", t, low=1e-300)
        return t, float_array("x", x, low=0), np.sqrt(self.sigma2 * t)

    def density(self, t: ArrayLike, x: ArrayLike, y: ArrayLike, *, spectral: bool = False) -> Reals:
        """Find the transition density.

        Args:
            t: The time.
            x: The start.
            y: The state at time t.
            spectral: Use the spectral decomposition, and not the closed form.

        Returns:
            p(t, x, y).
        """
        (t, x, scale), y = self._checked(t, x), float_array("y", y)
        inside, y, drift = y >= 0, np.maximum(y, 0), self.r * t
        if spectral:
            return inside * (self.eta * np.exp(-self.eta * y) + self._modes(t, x, y, False))
        reflected = _normal_density((x + y - drift) / scale) / scale + self.eta * ndtr((drift - x - y) / scale)
        return inside * (_normal_density((y - x + drift) / scale) / scale + np.exp(-self.eta * y) * reflected)

    def cdf(self, t: ArrayLike, x: ArrayLike, y: ArrayLike, *, spectral: bool = False) -> Reals:
        """Find the distribution function of the state at a time.

        Args:
            t: The time.
            x: The start.
            y: The level.
            spectral: Use the spectral decomposition, and not the closed form.

        Returns:
            P(X(t) ≤ y).
        """
        (t, x, scale), y = self._checked(t, x), np.maximum(float_array("y", y), 0)
        if spectral:
            return -np.expm1(-self.eta * y) + self._modes(t, x, y, True)
        return ndtr((y - x + self.r * t) / scale) - np.exp(-self.eta * y) * ndtr((self.r * t - x - y) / scale)

    def _modes(self, t: ArrayLike, x: ArrayLike, y: ArrayLike, cumulative: bool) -> Reals:
        r, sigma2 = self.r, self.sigma2

        def wave(v: float, z: float) -> float:
            return v * math.cos(v * z / sigma2) - r * math.sin(v * z / sigma2)

        def one(t: float, x: float, y: float) -> float:
            growth = r * (x - y) / sigma2 - self.spectral_gap * t
            if growth > _MOST_CANCELLATION:
                raise InputError(f"from x={x:g} at t={t:g} the spectral form cancels to noise; use the closed form")

            def mode(v: float) -> float:
                end = sigma2 * math.sin(v * y / sigma2) if cumulative else wave(v, y)
                return math.exp(-(v**2) * t / (2 * sigma2)) * wave(v, x) * end / (v**2 + r**2)

            top = math.sqrt(100 * sigma2 / t)
            area = integrate.quad(mode, 0, top, epsabs=1e-15, epsrel=1e-13, limit=5000, full_output=True)[0]
            return 2 / (math.pi * sigma2) * math.exp(growth) * area

        return np.vectorize(one, otypes=[float])(t, x, y)[()]

    def eigenfunction(self, eigenvalue: float, x: ArrayLike) -> Reals:
        """Evaluate an eigenfunction of the generator.

        Args:
            eigenvalue: λ, which is 0 or at most −γ.
            x: The state.

        Returns:
            u_λ(x). At −γ, where the paper's formula vanishes, its limit with u(0) = 1.
        """
        eigenvalue, z = check_number("eigenvalue", eigenvalue), float_array("x", x, low=0) / self.sigma2
        if eigenvalue == 0:
            return np.ones_like(z)[()]
        if math.isclose(eigenvalue, -self.spectral_gap, rel_tol=1e-14):
            return np.exp(self.r * z) * (1 - self.r * z)
        if eigenvalue > -self.spectral_gap:
            raise InputError(f"{eigenvalue:g} is not in the spectrum, which is 0 and all up to {-self.spectral_gap:g}")
        v = math.sqrt(-2 * self.sigma2 * (eigenvalue + self.spectral_gap))
        return np.exp(self.r * z) * (v * np.cos(v * z) - self.r * np.sin(v * z))

    def transient_mean(self, t: ArrayLike, x: ArrayLike, f: Function | None = None) -> Reals:
        """Find the expected value at a time.

        Args:
            t: The time.
            x: The start.
            f: What is averaged; by default the state.

        Returns:
            E f(X(t)).
        """
        t, x, scale = self._checked(t, x)
        if isinstance(f, Indicator):
            return 1 - self.cdf(t, x, f.threshold) * (f.threshold >= 0)
        if f is not None:
            if not callable(f):
                raise InputError(f"f must be a function of the state, not {f!r}")
            return np.vectorize(partial(self._expectation, f), otypes=[float])(t, x)[()]
        free = (x - self.r * t) / scale
        pushed = ndtr(-free) - np.exp(self.eta * x + log_ndtr(-(x + self.r * t) / scale))
        return scale * (free * ndtr(free) + _normal_density(free)) + pushed / self.eta

    def _expectation(self, f: Function, t: float, x: float) -> float:
        """The integral of f against p(t, x, ·), in pieces that are short beside both of the density's scales."""
        scale, centre = math.sqrt(self.sigma2 * t), max(x - self.r * t, 0)
        end = centre + _NORMAL_REACH * scale
        near_centre = centre + scale * np.arange(-_NORMAL_REACH, _NORMAL_REACH + 1, 2)
        near_origin = np.array([0, 1, 4, 12, 40, 150, 700]) / self.eta
        points = np.unique(np.clip(np.concatenate([near_centre, near_origin]), 0, end))

        def integrand(y: float) -> float:
            density = float(self.density(t, x, y))
            return density * float(f(y)) if density else 0.0

        try:
            with np.errstate(over="ignore"):
                pieces = [
                    integrate.quad(integrand, *span, epsabs=0, epsrel=1e-10, full_output=True)[0]
                    for span in pairwise(points)
                ]
        except OverflowError:
            pieces = [math.inf]
        if not math.isfinite(sum(pieces)) or abs(pieces[-1]) > 1e-9 * sum(map(abs, pieces)):
            raise InputError(f"this f grows too fast for E f(X(t)) to be found at t={t:g}")
        return sum(pieces)

    def _solution(self, f: Function | None) -> Solution:
        return _effect(f, None, self.eta).solution

    def _at(self, function: Scalar, x: ArrayLike) -> Reals:
        return np.vectorize(function, otypes=[float])(self.eta * float_array("x", x, low=0))[()]

    def stationary_mean(self, f: Function | None = None) -> float:
        """Find the steady-state mean.

        Args:
            f: What is averaged; by default the state.

        Returns:
            α, the mean of f under π.
        """
        return self._solution(f).mean

    def bias_constant(self, x: ArrayLike, f: Function | None = None) -> Reals:
        """Solve Poisson's equation for h_c. From a start x, the average over time t has a bias of about h_c(x) / t.

        Args:
            x: The start.
            f: What is averaged; by default the state.

        Returns:
            h_c(x).
        """
        return self._time * self._at(self._solution(f).bias, x)

    def variance_constant(self, f: Function | None = None) -> float:
        """Find κ². The average over time t has a variance of about κ² / t.

        Args:
            f: What is averaged; by default the state.

        Returns:
            κ².
        """
        return self._time * self._solution(f).variance

    def variance_bias(self, x: ArrayLike, f: Function | None = None) -> Reals:
        """Find how the start changes the variance of the average, to which it adds σ² k_c(x) / t².

        Args:
            x: The start.
            f: What is averaged; by default the state.

        Returns:
            k_c(x).
        """
        return self._time**3 * self.eta**2 * self._at(self._solution(f).variance_bias, x)

    def mse_coefficient(self, x: ArrayLike | None = None, f: Function | None = None) -> Reals:
        """Find the second term of the mean squared error of the average, κ² / t + C / t².

        Args:
            x: The start; by default it is drawn from the steady state.
            f: What is averaged; by default the state.

        Returns:
            C. The paper's is too large by 4 E h_c².
        """
        spread = self._time**2 * self._solution(f).spread
        if math.isinf(spread):
            raise InputError("the average of this f has infinite variance, so its MSE has no expansion")
        if x is None:
            return np.asarray(-2 * spread)[()]
        return self.sigma2 * self.variance_bias(x, f) + self.bias_constant(x, f) ** 2 - 3 * spread

    def mse(self, t: ArrayLike, x: ArrayLike, f: Function | None = None) -> Reals:
        """Approximate the mean squared error of the average.

        Args:
            t: The length of the run. Unless it is well above 1 / `spectral_gap`, the result means little, and can be
                negative.
            x: The start.
            f: What is averaged; by default the state.

        Returns:
            κ² / t + C / t².
        """
        t = float_array("t", t, low=1e-300)
        return self.mse_coefficient(x, f) / t**2 + self.variance_constant(f) / t

    def crossover_time(self, x: ArrayLike, f: Function | None = None) -> Reals:
        """Find the length of run after which the bias is smaller than the mean absolute noise.

        Args:
            x: The start.
            f: What is averaged; by default the state.

        Returns:
            t*.
        """
        return math.pi * self.bias_constant(x, f) ** 2 / (2 * self.variance_constant(f))

    def crossover_precision(self, x: ArrayLike, f: Function | None = None) -> Reals:
        """Find the relative error at `crossover_time`. A study that aims for less is limited by noise, not bias.

        Args:
            x: The start.
            f: What is averaged; by default the state.

        Returns:
            ε*.
        """
        with np.errstate(divide="ignore"):
            return (
                4 * self.variance_constant(f) / (math.pi * np.abs(self.bias_constant(x, f) * self.stationary_mean(f)))
            )

    def _average(self, start: Start) -> Average:
        if hasattr(start, "expect"):
            law = cast(FrozenLaw, start)
            if law.support()[0] < 0:
                raise InputError("the law of the start must have no mass below 0")
            if hasattr(law, "pdf"):
                return lambda g: integrate.quad(
                    lambda x: g(self.eta * x) * law.pdf(x), *law.support(), full_output=True
                )[0]
            return lambda g: float(law.expect(lambda x: self._at(g, x)))
        return lambda g: float(np.mean(self._at(g, start)))

    def unite(self, start: Start, f: Function | None = None, *, power: float | None = None) -> float:
        """Find the unconditional initial transient effect (UNITE): the size of the bias, averaged over the starts
        first.

        Args:
            start: A state, an array of equally likely states, or a SciPy frozen distribution.
            f: What is averaged; by default the state.
            power: In place of `f`. The result is then the worst over all |f(y)| ≤ y ** power.

        Returns:
            |E h_c(start)|.
        """
        if np.ndim(start) == 0 and not hasattr(start, "expect"):
            return self.cite(start, f, power=power)
        return self._time * _effect(f, power, self.eta).of_mixture(self._average(start))

    def cite(self, start: Start | None = None, f: Function | None = None, *, power: float | None = None) -> float:
        """Find the conditional initial transient effect (CITE): the size of each start's bias, averaged over the
        starts.

        Args:
            start: A state, an array of equally likely states, or a SciPy frozen distribution; by default π.
            f: What is averaged; by default the state.
            power: In place of `f`. The result is then the worst over all |f(y)| ≤ y ** power.

        Returns:
            E |h_c(start)|.
        """
        effect = _effect(f, power, self.eta)
        return self._time * (effect.stationary if start is None else self._average(start)(effect.at))

    def good_set(
        self, c: float = 1.0, f: Function | None = None, *, power: float | None = None
    ) -> list[tuple[float, float]]:
        """Find the starts that are no worse than a typical one.

        Args:
            c: A start is good if its effect is at most `c` times the average effect of a start drawn from the steady
                state.
            f: What is averaged; by default the state.
            power: In place of `f`. The result is then the worst over all |f(y)| ≤ y ** power.

        Returns:
            The ends of each interval of such starts. There may be none.
        """
        intervals = _effect(f, power, self.eta).good_set(check_number("c", c, 0))
        return [(low / self.eta, high / self.eta) for low, high in intervals]

    def best_start(self, f: Function | None = None, *, power: float | None = None) -> float:
        """Find the start with the least effect.

        Args:
            f: What is averaged; by default the state.
            power: In place of `f`. The result is then the worst over all |f(y)| ≤ y ** power.

        Returns:
            That state.
        """
        effect = _effect(f, power, self.eta)
        return min(effect.troughs, key=effect.at) / self.eta
