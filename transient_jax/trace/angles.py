"""Values that live on a circle. The average of −179° and 179° is 180°, not 0."""

from collections.abc import Sequence

import numpy as np

_LOOKED_AT = 20_000  # values; enough to show wrapping wherever it would move the mean
_TURNS = (2 * np.pi, 360.0)
_FEWEST_ON_A_SIDE = 3  # distinct values
_FEWEST_JUMPS = 2  # in each direction; a sawtooth jumps only one way


def _resultant(runs: Sequence[np.ndarray], period: float) -> complex:
    """The mean direction in the second half of the runs, where the transient is least."""
    return complex(np.exp(2j * np.pi / period * np.concatenate([run[len(run) // 2 :] for run in runs])).mean())


def unwrapped(runs: Sequence[np.ndarray], period: float) -> list[np.ndarray]:
    """The values, moved by whole periods to within half a period of their circular mean.

    Values that fill the circle have no such mean but by chance, and stay in the range that they came in.
    """
    if fills_the_circle(runs, period) and not exceeds(runs, period):
        return list(runs)
    centre = period * np.angle(_resultant(runs, period)) / (2 * np.pi)
    centre += period * np.round((np.median(runs[0]) - centre) / period)  # in the range that the data use
    return [run + period * np.round((centre - run) / period) for run in runs]


def exceeds(runs: Sequence[np.ndarray], period: float) -> bool:
    """Whether the values span more than one period, beyond what rounding its ends could explain."""
    return max(float(run.max()) for run in runs) - min(float(run.min()) for run in runs) > 1.01 * period


def fills_the_circle(runs: Sequence[np.ndarray], period: float) -> bool:
    """Whether the values are so spread out that their mean depends on where the circle is cut."""
    return abs(_resultant(runs, period)) < 0.3


def wrapped_range(runs: Sequence[np.ndarray]) -> float | None:
    """The range of the values, if they jump across it as a wrapped angle does; otherwise None.

    A switch between two levels jumps too. But a wrapped jump falls short of the range by just an ordinary step.
    """
    values = np.concatenate([run[-_LOOKED_AT:] for run in runs[:4]])
    span = float(values.max()) - float(values.min())
    if not span:
        return None
    steps = np.diff(values.astype(float, copy=False)) / span
    if min((steps > 0.75).sum(), (steps < -0.75).sum()) < _FEWEST_JUMPS:
        return None
    sizes = np.abs(steps)
    jumps, ordinary = sizes[sizes > 0.75], sizes[sizes < 0.4]
    in_between = ((sizes >= 0.4) & (sizes < 0.6)).sum()
    if not len(ordinary) or 5 * in_between > len(jumps) or len(np.unique(values[:500])) < 20:
        return None
    # A time-out is one value, where an angle moves on each side of its seam.
    upper = values > values.min() + span / 2
    if min(len(np.unique(values[upper])), len(np.unique(values[~upper]))) < _FEWEST_ON_A_SIDE:
        return None
    return span if np.median(1 - jumps) < 3 * np.median(ordinary) else None


def evident_period(runs: Sequence[np.ndarray]) -> float | None:
    """A full turn, in radians or in degrees, if the values wrap round at exactly that."""
    span = wrapped_range(runs)
    return next((turn for turn in _TURNS if span and 0.97 * turn < span < 1.001 * turn), None)


def period_in_words(name: str | None, period: float) -> str:
    text = "2π" if np.isclose(period, 2 * np.pi) else f"{period:g}"
    subject = repr(name) if name else "The series"
    return f"{subject} is periodic, an angle of period {text}, and is measured around its circular mean."
