"""A number with its interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from ._backend.arrays import Array, Scalar, namespace
from ._digits import number

_LONGEST_ARM = 4  # times the other, as far as the digits go; so a digit or two of the shorter always show


def quantile(ordered: Float[Array, " draws"], probability: Scalar) -> Scalar:
    """Of sorted draws. Picking a draw, not interpolating, keeps censored (infinite) draws meaningful."""
    xp = namespace(ordered, probability)
    # The allowance keeps rounding from pushing a whole rank up to the next.
    rank = xp.ceil(probability * len(ordered) - 1e-3).astype(int)
    return ordered[xp.clip(rank - 1, 0, len(ordered) - 1)]


class Interval(NamedTuple):
    """An `Estimate` as arrays, which is what compiled code returns. Under `vmap` each has the batch's shape."""

    estimate: Scalar
    low: Scalar
    high: Scalar

    @classmethod
    def from_draws(cls, draws: Float[Array, " draws"], level: Scalar, estimate: Scalar = None) -> "Interval":
        """Summarise draws by their equal-tailed interval, stretched if need be to hold the point estimate.

        Args:
            draws: From a posterior.
            level: The probability of the interval.
            estimate: The point estimate; by default the median.

        Returns:
            An `Interval`.
        """
        xp = namespace(draws, level)
        ordered = xp.sort(draws)
        low, high = quantile(ordered, (1 - level) / 2), quantile(ordered, (1 + level) / 2)
        point = quantile(ordered, 0.5) if estimate is None else estimate
        return cls(point, xp.minimum(low, point), xp.maximum(high, point))

    def plus(self, shift: Scalar) -> "Interval":
        """Move the interval.

        Args:
            shift: What to add to the estimate and to both ends.

        Returns:
            A new `Interval`.
        """
        return Interval(*(shift + end for end in self))

    @property
    def half_width(self) -> Scalar:
        """Half the distance between the ends."""
        return (self.high - self.low) / 2


@dataclass(frozen=True)
class Estimate:
    """A point estimate and the ends of its interval. All three are NaN where the quantity does not apply.

    Attributes:
        estimate: The point estimate.
        low: The lower end of the interval.
        high: The upper end. The interval need not be symmetric about the estimate, and an open end is infinite.
    """

    estimate: float
    low: float
    high: float

    @classmethod
    def from_draws(cls, draws: ArrayLike, level: float, estimate: float | None = None) -> "Estimate":
        """Summarise draws by their equal-tailed interval, stretched if need be to hold the point estimate.

        Args:
            draws: From a posterior.
            level: The probability of the interval.
            estimate: The point estimate; by default the median.

        Returns:
            An `Estimate`.
        """
        return cls(*map(float, Interval.from_draws(np.asarray(draws).ravel(), level, estimate)))

    @property
    def half_width(self) -> float:
        """Half the distance between the ends."""
        return (self.high - self.low) / 2

    def __str__(self) -> str:
        """Such as "2.53 (1.99 to 2.76)", with the digits that the interval warrants."""
        ends = (self.estimate, self.low, self.high)
        middle, low, high = (str(end) if math.isinf(end) else number(end, resolution(self, max)) for end in ends)
        return middle if math.isnan(self.low) else f"{middle} ({low} to {high})"

    def to_dict(self) -> dict[str, float | None]:
        """Return the three numbers for strict JSON, with None for NaN and infinity."""
        return {name: json_number(getattr(self, name)) for name in ("estimate", "low", "high")}


def resolution(found: Estimate, of_arms: Callable[[list[float]], float]) -> float | None:
    """The scale of an estimate's digits. An open or very long arm must not round away what the other one shows."""
    arms = [arm for arm in (found.high - found.estimate, found.estimate - found.low) if math.isfinite(arm)]
    return min(of_arms(arms), _LONGEST_ARM * min(arms) or math.inf) if arms else None


NOT_APPLICABLE = Estimate(math.nan, math.nan, math.nan)


def capped(draws: Array) -> np.ndarray:
    """With infinite draws moved in to the furthest finite one, for what needs their variance or their density."""
    values = np.asarray(draws)
    finite = values[np.isfinite(values)]
    return np.clip(values, finite.min(), finite.max()) if finite.size else values


def json_number(value: float | None) -> float | None:
    """Strict JSON has no NaN or infinity, so they become null."""
    return float(value) if value is not None and math.isfinite(value) else None
