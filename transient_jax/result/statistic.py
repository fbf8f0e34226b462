"""What scenarios are compared by, and the joint posterior of that over several of them.

Each keeps its own posterior. Where the runs are paired, a Gaussian copula joins them, with the correlation that batches
of the runs show. The remaining bias stays independent, since common random numbers do not cancel it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from .._backend.arrays import ratio
from .._digits import percent
from ..errors import InputError, check_number
from ..estimate import Estimate, capped
from .profile import less_cycles
from .single import Result

_DRAWS = 4000  # a probability then has a Monte Carlo error under 0.01
_BATCHES = 32  # at least, over all the runs; with fewer, the doubt about a correlation would need allowing for


class Statistic(NamedTuple):
    """The steady-state mean, unless a `quantile` or the probability `above` a threshold is named."""

    quantile: float | None = None
    above: float | None = None

    @classmethod
    def of(cls, quantile: float | None, above: float | None) -> "Statistic":
        if quantile is not None and above is not None:
            raise InputError("give either quantile or above, not both")
        share = None if quantile is None else check_number("quantile", quantile, 0, 1)
        return cls(share, None if above is None else check_number("above", above))

    @classmethod
    def asked(cls, quantiles: Sequence[float], above: Sequence[float]) -> list["Statistic"]:
        """The mean, and then each of these."""
        return [cls(), *map(cls, quantiles), *(cls(above=limit) for limit in above)]

    def __str__(self) -> str:
        if self.quantile is not None:
            return f"{percent(self.quantile)} quantile"
        return "mean" if self.above is None else f"probability above {self.above:.12g}"

    def estimate(self, result: Result) -> Estimate:
        if self.quantile is not None:
            return result._tails.quantile(self.quantile)
        return result.mean if self.above is None else result._tails.above(self.above)


def _batch_terms(
    result: Result, threshold: float | None, edges: Float[np.ndarray, " edges"], order: Sequence[int]
) -> np.ndarray:
    """What each batch of each run adds to the error of the kept average, or of the share above a `threshold`."""
    timeline, cut = result.timeline, result._cut
    runs = timeline.runs if threshold is None else timeline.indicator(threshold)
    runs = less_cycles(runs, result._diagnostics) if result.period else runs
    bounds = [np.clip(edges / timeline.step, min(cut, runs[index].length), runs[index].length) for index in order]
    centre = runs[0].values[-1]  # keeps the digits
    areas = np.array(
        [
            -np.diff(runs[index].with_values(runs[index].values - centre).remaining_area(own))
            for index, own in zip(order, bounds, strict=True)
        ]
    )
    lengths = np.diff(bounds, axis=1)
    return (areas - lengths * areas.sum() / lengths.sum()).ravel()


def _paired_normals(
    results: Sequence[Result], thresholds: Sequence[float | None], rng: np.random.Generator
) -> np.ndarray:
    names = results[0].trace.run_names
    if any(result.trace.replications != results[0].trace.replications for result in results):
        raise InputError("paired scenarios need as many runs each")
    longest = max(result.timeline.span(run.length) for result in results for run in result.timeline.runs)
    edges, terms = np.linspace(0, longest, -(-_BATCHES // len(names)) + 1), []
    for result, threshold in zip(results, thresholds, strict=True):
        own = result.trace.run_names
        terms.append(
            _batch_terms(
                result, threshold, edges, list(map(own.index, names)) if set(own) == set(names) else range(len(names))
            )
        )
    sizes = np.linalg.norm(terms, axis=1)
    shared = rng.normal(size=(_DRAWS, len(terms[0]))) @ ratio(np.transpose(terms), sizes)
    return np.where(sizes > 0, shared, rng.normal(size=shared.shape))


def joint_draws(
    results: Sequence[Result], estimates: Sequence[Estimate], statistic: Statistic, paired: bool
) -> Float[np.ndarray, "draws scenarios"]:
    """A quantile or a tail has a normal posterior on each side, whose width is that of its interval."""
    rng, is_mean = np.random.default_rng(results[0].seed), statistic == Statistic()
    thresholds = [one.estimate if statistic.quantile is not None else statistic.above for one in estimates]
    normals = _paired_normals(results, thresholds, rng) if paired else rng.normal(size=(_DRAWS, len(results)))
    columns = []
    for result, found, normal in zip(results, estimates, normals.T, strict=True):
        bias = rng.choice(np.nan_to_num(result.draws.remaining_bias), _DRAWS)
        means = capped(result.draws.mean)
        if is_mean:
            noise = means + np.nan_to_num(result.draws.remaining_bias)
            columns.append(np.quantile(noise, special.ndtr(normal)) - bias)
            continue
        # The bias is taken to make the same share of a tail's variance as it does of the mean's.
        own = min(float(ratio(bias.var(), means.var())), 1)
        normal = np.sqrt(1 - own) * normal + np.sqrt(own) * rng.normal(size=_DRAWS)
        arms = np.where(normal > 0, found.high - found.estimate, found.estimate - found.low)
        columns.append(found.estimate + arms * normal / special.ndtri((1 + result.level) / 2))
    return np.column_stack(columns)
