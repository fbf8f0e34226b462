"""Drawing π from a model: exactly where it is conjugate, and by NUTS otherwise."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..errors import InputError
from .balance import DENSE_STATES
from .birth_death import birth_death, draw_birth_death
from .blocks import block_bootstrap, draw_blocks
from .chains import continuous_chain, discrete_chain, draw_chain
from .choice import Model
from .data import ModelData
from .dynamics import MATRIX
from .variates import HostVariates

CHAINS = 4
DEFAULT_DRAWS = 1000
_EXACT: dict[Model, Callable[[HostVariates, ModelData], dict[str, Any]]] = {
    birth_death: draw_birth_death,
    block_bootstrap: draw_blocks,
    continuous_chain: partial(draw_chain, continuous=True),
    discrete_chain: partial(draw_chain, continuous=False),
}
_MAX_R_HAT, _MIN_ESS = 1.05, 100


class Posterior(NamedTuple):
    """Draws of a model's sites, one chain after another."""

    sites: dict[str, np.ndarray]
    sampler: str
    sample_stats: dict[str, np.ndarray]
    problems: tuple[str, ...]

    @property
    def pi(self) -> Float[np.ndarray, "draws cells"]:
        """Columns past the cells belong to states that the run never reached."""
        return self.sites["pi"]


def default_draws(data: ModelData) -> int:
    return DEFAULT_DRAWS if data.size <= 4 * DENSE_STATES else 200


def sample_posterior(model: Model, data: ModelData, rng: np.random.Generator, draws: int, nuts: bool) -> Posterior:
    if model is discrete_chain and data.continuous:
        raise InputError("discrete_chain would ignore the uneven times; use continuous_chain, or leave times out")
    exact = next((draw for known, draw in _EXACT.items() if known is model), None)
    if exact and not nuts:
        return Posterior(exact(HostVariates(rng, draws), data), "exact", {}, ())
    if model in (continuous_chain, discrete_chain) and data.size > DENSE_STATES:
        raise InputError(f"NUTS on a chain needs dense matrices, so at most {DENSE_STATES} states, not {data.size:,}")
    return _run_nuts(model, data, jax.random.key(rng.integers(2**31)), draws)


def _check_pi(pi: np.ndarray | None, data: ModelData) -> None:
    if pi is None:
        raise InputError('the model must record the stationary law as a site named "pi"')
    if pi.ndim != 2 or pi.shape[1] < data.size:
        raise InputError(f'the model\'s "pi" has shape {pi.shape[1:]}; it needs an entry for each of {data.size} cells')
    if not (pi.min() >= 0 and np.abs(pi.sum(axis=1) - 1).max() < 1e-3):
        raise InputError(
            'the model\'s "pi" must be non-negative and sum to 1; add an entry for states beyond the cells'
        )


def _run_nuts(model: Model, data: ModelData, key: jax.Array, draws: int) -> Posterior:
    from numpyro import diagnostics, handlers, infer

    # One run of the prior finds a wrong "pi" before the slow compilation.
    prior = handlers.trace(handlers.substitute(handlers.seed(model, key), substitute_fn=infer.init_to_median))
    site = prior.get_trace(data).get("pi")
    _check_pi(site and np.asarray(site["value"])[None], data)
    mcmc = infer.MCMC(
        infer.NUTS(model, init_strategy=infer.init_to_median, target_accept_prob=0.9),
        num_warmup=500,
        num_samples=draws // CHAINS,
        num_chains=CHAINS,
        chain_method="vectorized",
        progress_bar=False,
    )
    mcmc.run(key, data, extra_fields=("diverging",))
    chains = {name: np.asarray(value, np.float64) for name, value in mcmc.get_samples(group_by_chain=True).items()}
    sites = {name: value.reshape(-1, *value.shape[2:]) for name, value in chains.items()}
    _check_pi(sites["pi"], data)
    sites["pi"] = sites["pi"] / sites["pi"].sum(axis=1, keepdims=True)

    checked = [value for name, value in chains.items() if name != MATRIX]  # it is large, and follows from the rest
    columns = np.concatenate([value.reshape(*value.shape[:2], -1) for value in checked], axis=2)
    columns = columns[..., np.ptp(columns, axis=(0, 1)) > 0]
    with np.errstate(all="ignore"):
        r_hat = np.nan_to_num(diagnostics.split_gelman_rubin(columns), nan=np.inf).max(initial=1)
        ess = np.nan_to_num(np.abs(diagnostics.effective_sample_size(columns))).min(initial=np.inf)
    diverging = np.asarray(mcmc.get_extra_fields()["diverging"])
    findings = {
        f"its largest R-hat is {r_hat:.2f}": r_hat > _MAX_R_HAT,
        f"its smallest effective sample size is {ess:.0f}": ess < _MIN_ESS,
        f"{diverging.sum()} of its transitions diverged": diverging.any(),
    }
    problems = tuple(f"NUTS may not have converged: {text}." for text, found in findings.items() if found)
    return Posterior(sites, "nuts", {"diverging": diverging}, problems)
