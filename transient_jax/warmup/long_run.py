"""The error of a time average.

It is averaged over all the noise models that fit, so a slow one which the data cannot rule out widens the interval.
"""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._backend.arrays import TINY, Array, Scalar, namespace, normalised, ratio, scatter_add, unit_scale
from .._backend.control import entry, for_each, select, stack
from .._backend.fourier import irfft, rfft
from .spectra import spectra
from .spectral_fit import KeptBlocks, fit_spectrum

_MOST_DOF = 400  # more would make the posterior narrower than the grid below, and the interval no narrower
EVEN_FACTOR = 0.7  # in `_slope`; above ½, since a heavy tail seldom shows all its skew
_QUEUE_H = 0.7  # queues at the usual loads lie below this
# For one run and for several; fitted to queues. One run's doubt about its slow noise lengthens the arm already.
_QUEUE_FACTORS = 1.0, 1.4
_LOG_STEP = 0.04
LOG_STEPS = np.arange(-2, 5, _LOG_STEP)  # the grid for log(standard error), about its most likely value
# Gives the distribution function at the middle of each step. A product compiles faster than a cumulative sum.
_MIDDLES = (np.tri(len(LOG_STEPS)).T - np.eye(len(LOG_STEPS)) / 2).astype(np.float32)


class LongRun(NamedTuple):
    """The posterior of the standard error of the pooled average.

    Attributes:
        unit: Its most likely value, roughly.
        weights: The probability that it is `unit` × exp(step), for each of `LOG_STEPS`.
        slope: How fast its logarithm grows with the level, per unit of the values. A queue's is positive.
        long_memory: The probability that the noise has memory longer than the run.
        hurst: The posterior mean of H, where the variance of an average falls as length^(2H − 2). Usually ½.
    """

    unit: Scalar
    weights: Float[Array, " steps"]
    slope: Scalar
    long_memory: Scalar
    hurst: Scalar

    def standard_error(self, probability: Scalar) -> Scalar:
        """Its quantiles, by linear interpolation: each step counts by the share of its rise that lies below."""
        xp = namespace(self.weights)
        cumulative = self.weights @ _MIDDLES
        rises = (self.weights[1:] + self.weights[:-1]) / 2
        passed = xp.clip((np.asarray(probability)[..., None] - cumulative[:-1]) / (rises + TINY), 0, 1)
        return self.unit * xp.exp(LOG_STEPS[0] + passed @ np.full(len(rises), _LOG_STEP))


def student_error(error: Scalar, dof: Scalar, slope: Scalar = 0.0) -> LongRun:
    """For an `error` from independent normal values: its posterior is that over √(χ² / `dof`)."""
    log_weights = -namespace(dof).minimum(dof, _MOST_DOF) * (LOG_STEPS + np.exp(-2 * LOG_STEPS) / 2)
    return LongRun(error, normalised(log_weights)[0], slope, 0.0, 0.5)


@cache
def _log_density() -> Float[np.ndarray, " offsets"]:
    """That of −½ log(χ² / N), over N and less its peak, at every offset between two of `LOG_STEPS`."""
    excess = _LOG_STEP * np.arange(1 - len(LOG_STEPS), len(LOG_STEPS))
    return -(excess + np.expm1(-2 * excess) / 2)


def _error_weights(
    weights: Float[Array, "cutoffs models"],
    log_errors: Float[Array, "cutoffs models"],
    dof: Float[Array, " cutoffs"],
) -> Float[Array, " steps"]:
    """The posterior on `LOG_STEPS`, if each fit's variance is exp(2 × `log_errors`) × `dof` over a χ² variate."""
    xp, steps = namespace(weights), len(LOG_STEPS)
    # Noise models are gathered by their nearest step, so that the χ² density is needed only once for each cutoff.
    nearest = xp.clip(xp.round((log_errors - LOG_STEPS[0]) / _LOG_STEP), 0, steps - 1)
    gathered = scatter_add(nearest.astype(int), weights, steps)
    # The floor is far below rounding, and avoids subnormal numbers, which are slow.
    density = xp.exp(xp.maximum(xp.minimum(dof, _MOST_DOF)[:, None] * _log_density(), -50))
    gathered = gathered / density.sum(axis=1, keepdims=True)
    # The sum of their convolutions. The transform's rounding error would pass for a long tail, so it is cut off.
    size = 2 ** int(np.ceil(np.log2(density.shape[1])))
    spread = irfft((rfft(density, size) * rfft(gathered, size)).sum(axis=0), size)
    spread = spread[steps - 1 : 2 * steps - 1]
    spread = xp.where(spread > 4 * np.finfo(spread.dtype).eps * spread.max(), spread, 0)
    return spread / spread.sum()


def _slope(centred: KeptBlocks) -> Scalar:
    """d log σ / dμ, as a factor times m₃ / m₂², where those are the central moments of the block means x.

    The factor is ½ for independent values, ¾ for a square-root diffusion, and above 1 for a queue, whose high values
    also last longer than the others. That shows in h = (1 − E x₀² x₁ / m₃) / (1 − E x₀ x₁ / m₂), which is 1 if every
    level reverts at the same rate, and about ½ for a queue.
    """
    xp, x, filled = namespace(centred.means), centred.means, centred.filled
    squares = x**2 * filled / filled.sum()
    second, third = squares.sum(), (squares * x).sum()
    steps = xp.diff(x, axis=1) ** 2 * filled[:, 1:]
    h = ratio(second * (steps * (x[:, 1:] + x[:, :-1])).sum(), third * steps.sum())
    of_queue = xp.where((centred.shares > 0).sum() > 1, _QUEUE_FACTORS[1], _QUEUE_FACTORS[0])
    return (EVEN_FACTOR + (of_queue - EVEN_FACTOR) * xp.clip((1 - h) / (1 - _QUEUE_H), 0, 1)) * ratio(third, second**2)


def long_run_error(blocks: KeptBlocks, between: Scalar) -> LongRun:
    """The posterior of the standard error of the average of independent runs. The arguments are `fit_spectrum`'s."""
    xp, size = namespace(blocks.means), blocks.means.shape[1]
    fit, hurst = fit_spectrum(blocks, between), spectra(size).hurst
    noise, log_errors = fit.weights.sum(axis=0), xp.log(fit.variance + TINY) / 2
    centre = log_errors.ravel()[fit.weights.argmax()]

    return LongRun(
        unit=fit.scale * xp.exp(centre) / xp.sqrt(size * blocks.shares.sum()),
        weights=_error_weights(fit.weights, log_errors - centre, fit.count),
        slope=ratio(_slope(blocks._replace(means=fit.centred)), fit.scale),
        long_memory=noise @ (1.0 * (hurst > 0.5)) * (fit.scale > 0),
        hurst=xp.where(fit.scale > 0, noise @ hurst, 0.5),
    )


def long_run_errors(wanted: Mapping[str, tuple[KeptBlocks, bool]]) -> dict[str, LongRun]:
    """`long_run_error` for each pair of arguments. Those with as many blocks are compiled once, as one batch."""
    xp = namespace(*(blocks.means for blocks, _ in wanted.values()))
    if xp is not jnp:
        return {name: long_run_error(*arguments) for name, arguments in wanted.items()}
    found: dict[str, LongRun] = {}
    for size in sorted({blocks.means.shape[1] for blocks, _ in wanted.values()}):
        batch = {name: arguments for name, arguments in wanted.items() if arguments[0].means.shape[1] == size}
        runs = max(len(blocks.means) for blocks, _ in batch.values())
        padded = stack([(blocks.with_runs(runs), xp.asarray(between)) for blocks, between in batch.values()])
        errors = for_each(long_run_error, *padded)
        found |= {name: entry(errors, index) for index, name in enumerate(batch)}
    return found


def error_between_runs(blocks: KeptBlocks, fitted: LongRun) -> LongRun:
    """For runs that disagree, only the differences between their averages count. The `fitted` noise gives the skew."""
    xp, shares = namespace(blocks.means), blocks.shares
    dof = xp.maximum((shares > 0).sum() - 1, 1)
    differences, scale = unit_scale((blocks.run_means - blocks.average) * (shares > 0))
    return student_error(scale * xp.sqrt(shares @ differences**2 / dof / shares.sum()), dof, fitted.slope)


def allow_for_sharing(independent: LongRun, as_one: LongRun, design_effect: Scalar) -> LongRun:
    """The error of the average of runs that may share their noise, given what it would be if they did not.

    Their average is then one run, and is judged `as_one`, which is right whatever they share. But the slowest noise may
    show only between the runs, so the `independent` error counts too, with its variance times the `design_effect`.
    """
    inflated = independent._replace(unit=independent.unit * design_effect**0.5)
    is_wider = as_one.standard_error(0.5) > inflated.standard_error(0.5)
    return select((design_effect > 1) & is_wider, as_one, inflated)
