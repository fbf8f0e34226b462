"""A number with its interval."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Estimate:
    """A point estimate and the ends of its interval. All three are NaN where the quantity does not apply."""

    estimate: float
    low: float
    high: float

    @classmethod
    def from_draws(cls, draws: Any, level: float, estimate: float | None = None) -> "Estimate":
        """The equal-tailed interval, stretched if need be to hold `estimate` (by default the median)."""
        # Picking draws, not interpolating between them, keeps censored (infinite) draws meaningful.
        low, median, high = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], method="inverted_cdf")
        point = float(median if estimate is None else estimate)
        return cls(point, min(float(low), point), max(float(high), point))

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2

    def to_dict(self) -> dict[str, float | None]:
        return {name: json_number(getattr(self, name)) for name in ("estimate", "low", "high")}


NOT_APPLICABLE = Estimate(math.nan, math.nan, math.nan)


def json_number(value: float | None) -> float | None:
    """Strict JSON has no NaN or infinity, so they become null."""
    return float(value) if value is not None and math.isfinite(value) else None
