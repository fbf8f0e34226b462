"""How long a run must be for a wanted tolerance or precision."""

import numpy as np

from ..estimate import Estimate

_NEXT_RUN = 1.3  # the next run's own error is an estimate too; without slack half of them would fall short
_MOST_MARGIN = 5.0
_UNSETTLED_GROWTH = 4.0


def safety_margin(variance: np.ndarray, mean: Estimate) -> float:
    """Plan for the 90% quantile of the long-run variance, and for the long arm of a skewed interval."""
    usual, high = np.quantile(variance, [0.5, 0.9])
    skew = max(mean.high - mean.estimate, mean.estimate - mean.low) / mean.half_width if mean.half_width > 0 else 1
    return float(min(_NEXT_RUN * skew * (high / usual if usual else 1), _MOST_MARGIN))


def needed_length(length: float, cut: float, shortfall: float, margin: float, settled: bool) -> float:
    """Errors fall as the square root of the kept length. `shortfall` is the present error over the wanted one.

    A run that has not settled has no error to extrapolate, so the result is then only a lower bound.
    """
    needed = length if shortfall <= 1 else cut + (length - cut) * margin * shortfall**2
    return needed if settled else max(needed, _UNSETTLED_GROWTH * length)
