"""A Bayesian bootstrap over long blocks, for series that are not Markov.

Long blocks are nearly independent, so π is a random weighting of their occupancies. The plain
bootstrap treats the spread between the blocks as known; with few blocks it is not, so the
concentration of the weights is random as well, as the scale is in Student's t.

NumPyro is imported when the model is first called, since exact draws do not need it.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._backend.arrays import TINY, Array, Scalar, namespace, own_settings, row_sums, special_functions
from .data import ModelData
from .unseen import Unseen
from .variates import Variates

_FEWEST_BLOCKS, MOST_BLOCKS = 8, 32  # fewer leave the spread unknown; more add little to what is known of it
_SAMPLES_PER_BLOCK = 12  # independent values, which leaves neighbouring blocks a correlation of about 2%
_SOFTENING = 0.1  # bounds the factor for a cell that only one block saw
_RECURRENCE = 0.25  # prior weight, in independent values, of the warm-up being an excursion that recurs


def block_length(total: Scalar, effective_samples: Scalar, period: Scalar, runs_disagree: Scalar) -> Scalar:
    """Many correlation times, and a whole number of cycles where there are enough. Runs that disagree stay whole."""
    xp = namespace(total, effective_samples)
    length = total / xp.clip(xp.floor(effective_samples / _SAMPLES_PER_BLOCK), _FEWEST_BLOCKS, MOST_BLOCKS)
    cyclic = (period > 0) & (2 * period <= total)
    cycles = xp.maximum(xp.round(length / xp.where(cyclic, period, 1)), 1)
    return xp.where(runs_disagree, total, xp.where(cyclic, period * cycles, length))


def _concentration_prior(blocks: Scalar, hurst: Scalar) -> tuple[Scalar, Scalar]:
    """Shape and rate. Dirichlet weights of total concentration K - 2 give the unbiased variance of a mean.

    Under long memory no blocks are independent, and the variance of their mean is K^(2H − 1) times greater.
    """
    xp = namespace(blocks, hurst)
    shape = xp.maximum(blocks - 1, 2) / 2
    return shape, shape / xp.maximum((blocks - 1) / blocks ** (2 * hurst - 1) - 1, 1)


def _law(weights: Float[Array, "blocks *draws"], block_holding: Float[Array, "blocks size"]) -> Array:
    """The run errs from π by the factor by which the weighted blocks err from the run, so divide by it.

    That matters for rare cells, which most runs visit too little and a few far too much.
    """
    xp = namespace(weights, block_holding)
    shares = block_holding.sum(axis=0) / block_holding.sum()
    occupancies = block_holding / (block_holding.sum(axis=1, keepdims=True) + TINY)
    weighted = (occupancies.astype(weights.dtype).T @ weights).T
    law = shares * xp.exp(-(1 + _SOFTENING) * xp.log(weighted / (shares + TINY) + _SOFTENING))
    return law / row_sums(law)[..., None]


def _may_recur(block_holding: Float[Array, "blocks size"], warmup_shares: Float[Array, " size"]) -> Scalar:
    """Whether there is a warm-up, and the rest changes. A constant gives no scale for how often it might return."""
    return warmup_shares.any() & ((block_holding.sum(axis=0) > 0).sum() > 1)


@own_settings
def block_bootstrap(data: ModelData) -> None:
    """NumPyro model: a Bayesian bootstrap over long blocks of the run, for series that are not Markov.

    It is a posterior in closed form, so it has no observed site.

    Args:
        data: The run.
    """
    import numpyro
    import numpyro.distributions as dist

    lengths = data.block_holding.sum(axis=1)
    concentration = numpyro.sample("concentration", dist.Gamma(*_concentration_prior(len(lengths), data.hurst)))
    weights = numpyro.sample("weights", dist.Dirichlet(concentration * jnp.asarray(lengths / lengths.sum())))
    pi = _law(weights, data.block_holding)
    if data.warmup_shares is not None and _may_recur(data.block_holding, data.warmup_shares):
        # The site keeps the name under which stored posteriors have it.
        recurrence = numpyro.sample("relapse", dist.Beta(_RECURRENCE, data.effective_samples))
        pi = pi + recurrence * (data.warmup_shares - pi)
    numpyro.deterministic("pi", data.sample_unseen(pi))


def draw_bootstrap(
    variates: Variates,
    block_holding: Float[Array, "blocks size"],
    warmup_shares: Float[Array, " size"],
    effective_samples: Scalar,
    hurst: Scalar,
    unseen: Unseen,
) -> Float[Array, "draws cells"]:
    """Exact draws of π from `block_bootstrap`. Empty blocks are ignored, as is a warm-up whose shares are all 0."""
    xp, lengths = namespace(block_holding), block_holding.sum(axis=1)
    shape, rate = _concentration_prior((lengths > 0).sum(), hurst)
    shapes = xp.asarray([shape, _RECURRENCE, effective_samples, unseen.a, unseen.b])
    # The draws come last, since NumPy and XLA are both slow along a short last axis.
    concentration, recurs, ends, missed, seen = variates.log_gamma(shapes[:, None] * np.ones(variates.draws))

    # Single precision halves the time, and its rounding is far below the spread of the weights.
    scale, share = (part.astype(np.float32) for part in (xp.exp(concentration) / rate, lengths / lengths.sum()))
    log_weights = variates.log_gamma(share[:, None] * scale + TINY)
    weights = xp.exp(log_weights - log_weights.max(axis=0))
    pi = _law(weights / weights.sum(axis=0), block_holding)

    expit = special_functions(pi).expit  # of the difference of two log gammas, it gives a beta variate
    recurrence = _may_recur(block_holding, warmup_shares) * expit(recurs - ends)
    return unseen.add_to(pi + recurrence[:, None] * (warmup_shares - pi), expit(missed - seen))


def draw_blocks(variates: Variates, data: ModelData) -> dict[str, Array]:
    dropped = np.zeros(data.size) if data.warmup_shares is None else data.warmup_shares
    unseen = data.unseen or Unseen(1.0, 1.0, np.zeros(data.size))
    return {"pi": draw_bootstrap(variates, data.block_holding, dropped, data.effective_samples, data.hurst, unseen)}
