"""The posterior of the steady-state mean, given the cut and the posterior of π."""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._backend.arrays import Array, Scalar, midpoints, namespace, row_sums, scattered, special_functions
from ..posterior.data import ModelData
from ..posterior.sampling import DEFAULT_DRAWS, Posterior
from ..warmup.cut import CUT_DRAWS
from ..warmup.diagnostics import Diagnostics
from ..warmup.long_run import LOG_STEPS, LongRun

_LOG_ERRORS = np.arange(6, -6, -0.05)  # the grid on which the error's distribution is found, in units of `LongRun`
# How fully the short arm of a skewed interval is shortened. The slope is a rough estimate, and only this use of it
# can cost coverage.
_SHORTENING = 0.5


@cache
def _normal_tails() -> Float[np.ndarray, "steps errors"]:
    from scipy.special import ndtr

    return ndtr(-np.exp(_LOG_ERRORS - LOG_STEPS[:, None]))


def error_quantiles(long_run: LongRun, probabilities: Float[Array, " draws"]) -> Float[Array, " draws"]:
    """Quantiles of the steady-state mean less the average.

    Given the standard error that difference is normal, and this averages over the standard error's posterior.
    In a skewed series a run that strays to the short side also looks quiet, so its standard error is
    too small for the level where the truth lies. The arm on the long side is stretched for that,
    and the other is shortened.
    """
    xp = namespace(long_run.weights)
    tails = xp.minimum(probabilities, 1 - probabilities)
    sizes = xp.exp(xp.interp(tails, long_run.weights @ _normal_tails(), xp.asarray(_LOG_ERRORS)))
    errors = long_run.unit * xp.sign(probabilities - 0.5) * sizes
    # The standard error at the end of the arm gives error / (1 - growth); the series is cut short to stay finite.
    growth, shrinkage = (xp.clip(sign * long_run.slope * errors, 0, 1) for sign in (1, -_SHORTENING))
    return errors * (1 + growth + growth**2 + growth**3) / (1 + shrinkage)


@cache
def cut_positions(draws: int) -> np.ndarray:
    """Which of the cut's draws goes with each posterior draw. They are spread evenly, and in no order."""
    return (CUT_DRAWS * midpoints(draws)).astype(int)[scattered(draws).argsort().argsort()]


def means_from_series(diagnostics: Diagnostics, draws: int) -> Float[Array, " draws"]:
    """Draws from the values themselves, since cells lose their detail. They rise, but for the cut and the bias."""
    xp, kept = namespace(diagnostics.shifts), diagnostics.kept
    bias, shifts = diagnostics.bias[cut_positions(draws)], diagnostics.shifts[cut_positions(draws)]
    # A skewed series that is held on its short side by the transient is also quieter there.
    louder = 1 + xp.clip(-diagnostics.long_run.slope * bias, 0, 1)
    means = diagnostics.average + louder * error_quantiles(diagnostics.long_run, midpoints(draws)) + shifts - bias
    return xp.clip(diagnostics.excursions.with_long_end(means, midpoints(draws)), kept.floor, kept.ceiling)


class Mean(NamedTuple):
    """The steady-state mean of a derived series."""

    estimate: Scalar
    draws: Float[Array, " draws"]
    standard_error: Scalar

    @classmethod
    def of(cls, found: Diagnostics, draws: int = DEFAULT_DRAWS) -> "Mean":
        means = means_from_series(found, draws)
        return cls(found.origin + found.average, found.origin + means, found.long_run.standard_error(0.5))


def student_draws(values: Float[np.ndarray, " n"], draws: int) -> Float[np.ndarray, " draws"]:
    """Evenly spaced quantiles, in no order, of the mean of independent normal values under a flat prior."""
    from scipy.special import stdtrit

    errors = stdtrit(len(values) - 1, midpoints(draws))[scattered(draws).argsort()]
    return values.mean() + errors * values.std(ddof=1) / np.sqrt(len(values))


def leaning(pi: Float[Array, "draws cells"], kept: Float[Array, " size"]) -> Float[Array, " draws"]:
    """How far each draw of π leans toward the higher cells, beside the occupancy `kept`."""
    place = np.arange(len(kept))
    return pi[:, : len(kept)] @ (place - kept @ place)


def tilted(pi: Float[Array, "draws cells"], kept: Float[Array, " size"], shifts: Float[Array, " draws"]) -> Array:
    """Each draw of π times exp(shift × z), where z is a cell's normal score under the occupancy `kept`.

    That moves a normal law by `shifts` standard deviations, and others by about as much.
    """
    xp = namespace(pi)
    scores = special_functions(pi).ndtri(xp.clip(xp.cumsum(kept) - kept / 2, 1e-3, 1 - 1e-3))
    weights = pi * xp.exp(xp.clip(shifts, -1, 1)[:, None] * xp.pad(scores, (0, pi.shape[1] - len(kept))))
    return (weights / row_sums(weights)[:, None]).astype(pi.dtype)


def means_from_states(posterior: Posterior, data: ModelData) -> Float[np.ndarray, " draws"]:
    """The mean under each draw of π. States never seen count only if the model says where they lie."""
    states = np.asarray(data.cells.states)
    if "mean" in posterior.sites and posterior.sites["mean"].ndim == 1:
        return posterior.sites["mean"]
    if "mean_steps" in posterior.sites:
        return states[0] + posterior.sites["mean_steps"] * (states[-1] - states[0]) / (data.size - 1)
    pi, usual = posterior.pi[:, : data.size], states[data.shares.argmax()]
    return usual + pi @ (states - usual) / pi.sum(axis=1)
