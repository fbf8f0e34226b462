"""A Bayesian bootstrap over long blocks, for series that are not Markov.

Long blocks are nearly independent, so π is a random weighting of their occupancies. The plain
bootstrap treats the spread between the blocks as known; with few blocks it is not, so the
concentration of the weights is random as well, as the scale is in Student's t.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from .._arrays import namespace
from .data import ModelData
from .unseen import draw_unseen, sample_unseen
from .variates import Variates, beta

_FEWEST, _MOST = 8, 32
_SAMPLES_PER_BLOCK = 12
_SOFTENING = 0.1  # bounds the factor for a cell that only one block saw
_RELAPSE = 0.25  # prior weight, in independent values, of the warm-up being an excursion that recurs


def block_length(total: float, effective_samples: float, period: float | None) -> float:
    """Many correlation times, and a whole number of cycles where there are enough."""
    length = total / np.clip(effective_samples // _SAMPLES_PER_BLOCK, _FEWEST, _MOST)
    return period * max(1, round(length / period)) if period and 4 * period <= total else float(length)


def _concentration_prior(blocks: int) -> tuple[float, float]:
    """Shape and rate. Dirichlet weights of total concentration K - 2 give the unbiased variance of a mean."""
    shape = max(blocks - 1, 2) / 2
    return shape, shape / max(blocks - 2, 1)


def _law(weights: Any, block_holding: Any) -> Any:
    """The run errs from π by the factor by which the weighted blocks err from the run, so divide by it.

    That matters for rare cells, which most runs visit too little and a few far too much.
    """
    shares = block_holding.sum(axis=0) / block_holding.sum()
    weighted = weights @ (block_holding / (block_holding.sum(axis=1, keepdims=True) + 1e-30))
    law = shares * (weighted / (shares + 1e-30) + _SOFTENING) ** -(1 + _SOFTENING)
    return law / law.sum(axis=-1, keepdims=True)


def block_bootstrap(data: ModelData) -> None:
    """NumPyro model: the bootstrap is a posterior in closed form, so it has no observed site."""
    lengths = data.block_holding.sum(axis=1)
    concentration = numpyro.sample("concentration", dist.Gamma(*_concentration_prior(len(lengths))))
    weights = numpyro.sample("weights", dist.Dirichlet(concentration * jnp.asarray(lengths / lengths.sum())))
    pi = _law(weights, data.block_holding)
    if data.warmup_shares is not None:
        relapse = numpyro.sample("relapse", dist.Beta(_RELAPSE, data.effective_samples))
        pi = pi + relapse * (data.warmup_shares - pi)
    numpyro.deterministic("pi", sample_unseen(data, pi))


def draw_weighted(variates: Variates, block_holding: Any) -> Any:
    """Exact draws of π from the time that each block spent in each cell."""
    xp = namespace(block_holding)
    lengths = block_holding.sum(axis=1)
    shape, rate = _concentration_prior(len(lengths))
    alpha = (variates.gamma(shape) / rate)[:, None] * lengths / lengths.sum()
    # Gamma(a) is Gamma(a + 1) U^(1/a); in logs, a tiny concentration cannot underflow.
    log_weights = xp.log(variates.gamma_each(alpha + 1)) - variates.gamma(xp.ones(len(lengths))) / (alpha + 1e-30)
    weights = xp.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    return _law(weights / weights.sum(axis=1, keepdims=True), block_holding)


def draw_blocks(variates: Variates, data: ModelData) -> dict[str, np.ndarray]:
    pi = draw_weighted(variates, data.block_holding)
    if data.warmup_shares is not None:
        pi = pi + beta(variates, _RELAPSE, data.effective_samples)[:, None] * (data.warmup_shares - pi)
    return {"pi": draw_unseen(variates, data, pi)}
