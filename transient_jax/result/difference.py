"""The difference between the steady-state means of two scenarios."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from .._backend.arrays import Array, midpoints
from .._types import Json
from ..errors import InputError
from ..estimate import Estimate, json_number
from ..trace import Run, Timeline

_DRAWS = 1000
_LEAST_OVERLAP = 0.5  # of the longer of two paired runs; less suggests that they are no pair


@dataclass(frozen=True)
class Difference(Estimate):
    """An `Estimate` of the first mean less the second.

    Attributes:
        probability_larger: That the first mean is the larger.
        paired: Whether the runs were compared in pairs.
    """

    probability_larger: float = float("nan")
    paired: bool = False

    @classmethod
    def of(cls, estimate: float, draws: Float[np.ndarray, " draws"], level: float, paired: bool) -> "Difference":
        """Summarise draws of a difference.

        Args:
            estimate: The point estimate.
            draws: From the posterior of the difference.
            level: The probability of the interval.
            paired: Whether the runs were compared in pairs.

        Returns:
            A `Difference`.
        """
        interval = Estimate.from_draws(draws, level, estimate)
        larger = np.mean(draws > 0) + np.mean(draws == 0) / 2
        return cls(interval.estimate, interval.low, interval.high, float(larger), paired)

    def to_dict(self) -> Json:
        """Return the fields for strict JSON."""
        return super().to_dict() | {"probability_larger": json_number(self.probability_larger), "paired": self.paired}


def independent_differences(first: Float[Array, " m"], second: Float[Array, " n"]) -> Float[np.ndarray, " pairs"]:
    """Every pairing of the two means' draws, so that two analyses with one seed do not move together."""
    first, second = (np.sort(draws)[(len(draws) * midpoints(_DRAWS)).astype(int)] for draws in (first, second))
    with np.errstate(invalid="ignore"):
        differences = np.subtract.outer(first, second).ravel()
    return np.where(np.isnan(differences), 0, differences)  # two queues that never settle are a tie


def _subtracted(first: Run, second: Run, steps: tuple[float, float]) -> Run:
    """The first run less the second, for as long as both last. `steps` are the lengths of their units of time."""
    lengths = first.length * steps[0], second.length * steps[1]
    if min(lengths) < _LEAST_OVERLAP * max(lengths):
        raise InputError(f"paired runs must be of about one length, not {lengths[0]:g} and {lengths[1]:g}")
    if first.bounds is None and second.bounds is None and np.isclose(*steps):
        size = min(len(first.values), len(second.values))
        return first.between(0, size).with_values(first.values[:size] - second.values[:size])
    stamps = [
        step * (np.arange(len(run.values) + 1) if run.bounds is None else run.bounds)
        for run, step in zip((first, second), steps, strict=True)
    ]
    bounds = np.unique(np.minimum(np.concatenate(stamps), min(lengths)))
    one, other = (
        run.values[own.searchsorted(bounds[:-1], "right") - 1] for run, own in zip((first, second), stamps, strict=True)
    )
    clock = None if first.stamps is None else steps[0] * np.interp(bounds, stamps[0], first.stamps)
    return Run(one - other, bounds, steps[0] * first.start, clock)


def paired_runs(first: Timeline, second: Timeline) -> list[Run]:
    """The series of differences, in which shared noise cancels."""
    names = first.trace.run_names, second.trace.run_names
    if first.trace.replications != second.trace.replications or first.trace.held != second.trace.held:
        raise InputError("paired scenarios need as many runs each, and must both be held over time or neither")
    partners = [names[1].index(name) for name in names[0]] if set(names[0]) == set(names[1]) else range(len(names[1]))
    return [
        _subtracted(run, second.runs[index], (first.step, second.step))
        for run, index in zip(first.runs, partners, strict=True)
    ]
