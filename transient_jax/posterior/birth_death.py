"""A birth-death chain whose upper states share their rates, and go on past the highest state seen.

A state is described by how fast it is left and by the chance that it is left upward. States above
some level share both numbers, as in a queue whose servers are all busy. If the chain has no upper
limit, the shared chance is below one half, as it must be for π to exist, and π has a geometric tail.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._backend.arrays import TINY, Array, Scalar, namespace, own_settings
from .._backend.control import entry, sums_before
from ..errors import InputError
from .data import ModelData
from .one_step import Pooling, StepCounts, choose_pooling, is_one_step, step_counts, stretch_counts
from .variates import Variates, beta


class OneStepRates(NamedTuple):
    """Rates and π for the states, and for one last state that lumps all those above them."""

    up: Float[Array, "*draws size+1"]
    down: Float[Array, "*draws size+1"]
    pi: Float[Array, "*draws size+1"]
    height: Float[Array, "*draws size+1"]  # in steps; for the lump, its mean


def _groups(counts: StepCounts, pooling: Pooling) -> StepCounts:
    """The data of each state that has its own rates, followed by the sums over the shared states."""
    xp = namespace(*counts)
    shared = [(column * pooling.shared).sum(axis=-1, keepdims=True) for column in counts]
    own = [column * pooling.own for column in counts]
    return StepCounts(*(xp.concatenate(parts, axis=-1) for parts in zip(own, shared, strict=True)))


def _typical_stay(counts: StepCounts) -> Scalar:
    return counts.time.sum() / (counts.ups.sum() + counts.downs.sum() + 1)


def _rates(
    leaving: Float[Array, "size+1 draws"], upward: Float[Array, "size+1 draws"], pooling: Pooling
) -> OneStepRates:
    """From the parameters of the `_groups`. The draws come last here, since compiled code is then much faster."""
    xp = namespace(leaving, upward)
    size, is_open = len(pooling.own), ~pooling.limit.any()
    own, bottom, limit = (xp.append(mask, False)[:, None] for mask in (pooling.own, pooling.bottom, pooling.limit))
    alive = xp.append(pooling.own | pooling.shared, is_open)[:, None]
    leaving, upward = (xp.where(own, by_group, by_group[-1]) for by_group in (leaving, upward))
    chance = xp.where(bottom, 1, xp.where(limit, 0, xp.clip(upward, 1e-12, 1 - 1e-7)))
    up, down = leaving * chance, leaving * (1 - chance)
    # A geometric tail of ratio r is left, as a whole, at (1 - r) times the rate of its first state.
    gap = xp.where(is_open, (1 - 2 * upward[-1]) / (1 - upward[-1]), 1)
    state = xp.arange(size + 1)[:, None]
    up, down = xp.where(state == size, 0, up), xp.where(state == size, down * gap, down)
    linked = alive[:-1] & alive[1:]
    steps = xp.log(xp.where(linked, up[:-1], 1) / xp.where(linked, down[1:], 1))
    log_pi = xp.where(alive, sums_before(steps), -xp.inf)
    pi = xp.exp(log_pi - log_pi.max(axis=0))
    height = xp.where(state == size, size - 1 + 1 / gap, state)
    return OneStepRates((up * alive).T, (down * alive).T, (pi / pi.sum(axis=0)).T, height.T)


def _sites(rates: OneStepRates, flipped: bool) -> dict[str, Any]:
    """π and the rates in the order of the cells, and the mean as a number of steps above the first cell."""
    xp = namespace(rates.pi)
    steps = (rates.pi * rates.height).sum(axis=-1)
    if not flipped:
        return {"pi": rates.pi, "up": rates.up, "down": rates.down, "mean_steps": steps}

    def turned(array: Array) -> Array:
        return xp.concatenate([array[..., -2::-1], array[..., -1:]], axis=-1)

    last = rates.pi.shape[-1] - 2
    return {"pi": turned(rates.pi), "up": turned(rates.down), "down": turned(rates.up), "mean_steps": last - steps}


def _checked_counts(data: ModelData) -> tuple[StepCounts, bool]:
    if not is_one_step(data):
        raise InputError("the birth-death model needs equally spaced numeric states and moves of one step at a time")
    return step_counts(data)


@own_settings
def birth_death(data: ModelData, observed: bool = True) -> None:
    """NumPyro model, in discrete or continuous time. The last entry of "pi" is for all states beyond the cells.

    Args:
        data: The run.
        observed: False draws the site "moves" afresh, as `Predictive` needs. That site has an entry for each stretch
            of the run and each group of states with one pair of rates: the moves toward the open end, those away
            from it and, in discrete time, the steps without a move.
    """
    import numpyro
    import numpyro.distributions as dist

    counts, flipped = _checked_counts(data)
    pooling = choose_pooling(counts)
    used = np.append(pooling.own, True)
    limit = np.append(np.ones(used.sum() - 1), 1.0 if pooling.limit.any() else 0.5)
    with numpyro.plate("group", int(used.sum())):
        prior = dist.Gamma(1.0, _typical_stay(counts)) if data.continuous else dist.Beta(1.0, 1.0)
        leaving = jnp.asarray(numpyro.sample("leaving", prior))
        upward = jnp.asarray(numpyro.sample("upward", dist.Uniform(0.0, limit)))

    ups, downs, time = (column[:, used] for column in _groups(stretch_counts(data, flipped), pooling))
    at_bottom, at_limit = (np.append(end, False)[used] for end in (pooling.bottom, pooling.limit))
    chance = jnp.where(at_bottom, 1, jnp.where(at_limit, 0, upward))
    rates = jnp.stack([leaving * chance, leaving * (1 - chance)], axis=-1)
    moves = np.stack([ups, downs], axis=-1).astype(int)
    if data.continuous:
        law = dist.Poisson(rates * time[..., None] + TINY).to_event(2)
    else:
        steps = time.astype(int)
        moves = np.concatenate([moves, (steps - moves.sum(axis=-1))[..., None]], axis=-1)
        chances = jnp.concatenate([rates, 1 - leaving[:, None]], axis=-1) + TINY
        law = dist.Multinomial(steps, chances, total_count_max=int(steps.max())).to_event(1)
    with numpyro.plate("stretch", len(moves)):
        numpyro.sample("moves", law, obs=moves if observed else None)

    group = np.maximum(np.cumsum(used) - 1, 0)
    drawn = entry(_rates(leaving[group, None], upward[group, None], pooling), 0)
    for name, value in _sites(drawn, flipped).items():
        numpyro.deterministic(name, value)


def draw_one_step(variates: Variates, counts: StepCounts, continuous: bool) -> OneStepRates:
    """Exact posterior draws. With JAX arrays and variates this is traceable."""
    xp = namespace(*counts)
    pooling = choose_pooling(counts)
    ups, downs, time = _groups(counts, pooling)
    prior = xp.append(1.0 * pooling.own, 1)
    if continuous:
        leaving = variates.gamma(ups + downs + prior) / (time + _typical_stay(counts))
    else:
        leaving = beta(variates, ups + downs + prior, xp.maximum(time - ups - downs, 0) + prior)
    shared = variates.beta_below(ups[-1] + 1, downs[-1] + 1, xp.where(pooling.limit.any(), 1.0, 0.5))
    upward = beta(variates, (ups + prior)[:-1], (downs + prior)[:-1])
    return _rates(leaving.T, xp.concatenate([upward.T, shared[None]]), pooling)


def draw_birth_death(variates: Variates, data: ModelData) -> dict[str, np.ndarray]:
    counts, flipped = _checked_counts(data)
    return _sites(draw_one_step(variates, counts, data.continuous), flipped)
