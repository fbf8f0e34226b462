"""How long a run must be for a wanted tolerance or precision."""

from typing import NamedTuple
import numpy as np

class Shortfall(NamedTuple):
    growth: float
    margin: float
    @classmethod
    def of(cls, screening, conclusion, goal):
        s = 0 if goal.tolerance is None else np.quantile(conclusion.draws.mismatch_after_warmup, goal.level, method="inverted_cdf") / goal.tolerance
        s = max(s, conclusion.mean.half_width / goal.precision)
        return cls(s**2, 2.0)
    def with_margin(self):
        return self.growth*self.margin if self.growth>1 else 1

_UNSETTLED_GROWTH = 4.0


def needed_length(length: float, cut: float, growth: float, settled: bool) -> float:
    needed = length if growth <= 1 else cut + (length - cut) * growth
    return needed if settled else max(needed, _UNSETTLED_GROWTH * length)
