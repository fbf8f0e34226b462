"""How far apart rows must be to be nearly independent."""

import numpy as np

from ..trace import Run

_ALIKE = 0.25  # a correlation; that of the squares of an autoregression is 0.02 at one statistical inefficiency
_CHANCE = 3.0  # standard errors of a correlation
_MULTIPLES = (1, 2, 3)  # of the spacing, since one alone may fall where an oscillation's correlation is 0
_GROWTH = 1.25


def spacing_of_rows(run: Run, cut: float, inefficiency: float) -> float:
    """The statistical inefficiency, or more if the squared deviations of rows so far apart are still correlated.

    In an oscillation highs and lows cancel, so the mean's inefficiency can be far less than the time that it rings for.
    """
    spacing = inefficiency
    while _are_alike(run.values[run.positions_after(cut, spacing * run.length / len(run.values))]):
        spacing *= _GROWTH
    return spacing


def _are_alike(values: np.ndarray) -> bool:
    if len(values) <= _CHANCE**2 or not np.ptp(values):
        return False
    squares = ((values - values.mean()) / np.ptp(values)) ** 2
    centred = squares - squares.mean()
    limit = max(_ALIKE, _CHANCE / np.sqrt(len(values))) * (centred @ centred)
    return any(centred[lag:] @ centred[:-lag] > limit for lag in _MULTIPLES)
