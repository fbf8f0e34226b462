"""The model behind the cut, for NumPyro. `evidence` holds its closed form, which is what `analyze` uses."""

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from .._backend.arrays import own_settings
from ..errors import InputError
from .noise_models import noise_grid
from .transforms import BLOCK_COUNTS
from .transients import BLOCKS, MOST_CURVES, shapes

# The closed form has flat priors on the level and on log σ. These are proper, so that the model can be sampled, and
# wide enough to be flat for block means of order 1.
_LEVEL_SCALE = 100.0
_LOG_SIGMA_LIMIT = 8.0


@own_settings
def level_transient_noise(means: ArrayLike | None = None, blocks: int | None = None) -> None:
    """NumPyro model for a series of block means: a level, plus a transient, plus correlated noise.

        means = level + F β + ε,    β ~ Normal(0, a² σ² I),    ε ~ Normal(0, σ² C)

    The discrete site "shape" picks the curves F and their amplitude a, and its value 0 means no transient, with prior
    probability ½. The discrete site "noise" picks C. The sites "level", "sigma" and "transient" are in the unit of
    the means, and "relaxation" is the noise's time scale in blocks. Use `DiscreteHMCGibbs` to sample a posterior.
    It has the noise models that hold at every frequency. `analyze` also weighs some that hold only below a cutoff.

    Args:
        means: 16, 32, 64 or 128 block means, scaled to be of order 1; observed at the site "means". None draws
            them, as `Predictive` needs.
        blocks: How many to draw if `means` is None; by default 128.
    """
    import numpyro
    import numpyro.distributions as dist

    size = (blocks or BLOCKS,) if means is None else np.shape(means)
    if len(size) != 1 or size[0] not in BLOCK_COUNTS or blocks not in (None, size[0]):
        raise InputError(f"the model takes {', '.join(map(str, BLOCK_COUNTS))} block means, not shape {size}")
    grid, models = shapes(size[0]), noise_grid(size[0])
    noise_prior = models.prior[models.below_cutoff.all(axis=1)]

    shape = numpyro.sample("shape", dist.Categorical(jnp.asarray(np.append(1, grid.prior) / 2)))
    noise = numpyro.sample("noise", dist.Categorical(jnp.asarray(noise_prior / noise_prior.sum())))
    log_sigma = numpyro.sample("log_sigma", dist.Uniform(-_LOG_SIGMA_LIMIT, _LOG_SIGMA_LIMIT))
    sigma = numpyro.deterministic("sigma", jnp.exp(log_sigma))
    level = numpyro.sample("level", dist.Normal(0.0, _LEVEL_SCALE))
    # β / (a σ), padded to the greatest rank, so that the site has one shape and one prior under every hypothesis.
    coefficients = numpyro.sample("coefficients", dist.Normal(jnp.zeros(MOST_CURVES), 1.0).to_event(1))

    amplitude = jnp.asarray(np.append(0, grid.amplitude))[shape]
    curves = jnp.asarray(grid.curves)[jnp.asarray(grid.members)[shape - 1]]
    transient = numpyro.deterministic("transient", sigma * amplitude * (coefficients @ curves))
    numpyro.deterministic("relaxation", jnp.asarray(models.relaxation)[noise])
    root = sigma * jnp.asarray(np.linalg.cholesky(models.covariance))[noise]
    observed = None if means is None else jnp.asarray(means)
    numpyro.sample("means", dist.MultivariateNormal(level + transient, scale_tril=root), obs=observed)
