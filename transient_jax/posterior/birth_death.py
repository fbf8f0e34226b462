"""A birth-death chain whose upper states share their rates, and go on past the highest state seen.

A state is described by how fast it is left and by the chance that it is left upward. States above
some level share both numbers, as in a queue whose servers are all busy. If the chain has no upper
wall, the shared chance is below one half, as it must be for π to exist, and π has a geometric tail.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float

from .._arrays import Array, namespace
from ..errors import InputError
from .data import ModelData
from .ladder import Ladder, Pooling, choose_pooling, is_ladder, to_ladder
from .variates import Variates, beta


class LadderRates(NamedTuple):
    """Rates and π for the states, and for one last state that lumps all those above them."""

    up: Float[Array, "*draws size+1"]
    down: Float[Array, "*draws size+1"]
    pi: Float[Array, "*draws size+1"]
    height: Float[Array, "*draws size+1"]  # in steps; for the lump, its mean


def _groups(ladder: Ladder, pooling: Pooling) -> Ladder:
    """The data of each state that has its own rates, followed by the sums over the shared states."""
    xp = namespace(*ladder)
    return Ladder(*(xp.append(column * pooling.own, (column * pooling.shared).sum()) for column in ladder))


def _typical_stay(ladder: Ladder) -> Any:
    return ladder.time.sum() / (ladder.ups.sum() + ladder.downs.sum() + 1)


def _rates(leaving: Any, upward: Any, pooling: Pooling) -> LadderRates:
    xp = namespace(leaving, upward)
    size, is_open = len(pooling.own), ~pooling.wall.any()
    group = xp.append(xp.where(pooling.own, xp.arange(size), size), size)
    alive = xp.append(pooling.own | pooling.shared, is_open)
    bottom, wall = xp.append(pooling.bottom, False), xp.append(pooling.wall, False)
    chance = xp.where(bottom, 1, xp.where(wall, 0, xp.clip(upward[..., group], 1e-12, 1 - 1e-7)))
    up, down = leaving[..., group] * chance, leaving[..., group] * (1 - chance)
    # A geometric tail of ratio r is left, as a whole, at (1 - r) times the rate of its first state.
    gap = xp.where(is_open, (1 - 2 * upward[..., -1:]) / (1 - upward[..., -1:]), 1)
    lump = xp.arange(size + 1) == size
    up, down = xp.where(lump, 0, up), xp.where(lump, down * gap, down)
    linked = alive[:-1] & alive[1:]
    steps = xp.log(xp.where(linked, up[..., :-1], 1) / xp.where(linked, down[..., 1:], 1))
    log_pi = xp.where(alive, xp.concatenate([0 * steps[..., :1], xp.cumsum(steps, axis=-1)], axis=-1), -xp.inf)
    pi = xp.exp(log_pi - log_pi.max(axis=-1, keepdims=True))
    height = xp.where(lump, size - 1 + 1 / gap, xp.arange(size + 1))
    return LadderRates(up * alive, down * alive, pi / pi.sum(axis=-1, keepdims=True), height)


def _sites(rates: LadderRates, flipped: bool) -> dict[str, Any]:
    """π in the order of the cells, and the mean as a number of steps above the first cell."""
    xp = namespace(rates.pi)
    steps = (rates.pi * rates.height).sum(axis=-1)
    if not flipped:
        return {"pi": rates.pi, "mean_steps": steps}
    pi = xp.concatenate([rates.pi[..., -2::-1], rates.pi[..., -1:]], axis=-1)
    return {"pi": pi, "mean_steps": pi.shape[-1] - 2 - steps}


def _checked_ladder(data: ModelData) -> tuple[Ladder, bool]:
    if not is_ladder(data):
        raise InputError("the birth-death model needs equally spaced numeric states and moves of one step at a time")
    return to_ladder(data)


def birth_death(data: ModelData) -> None:
    """NumPyro model, in discrete or continuous time. The last entry of "pi" is for all states beyond the cells."""
    ladder, flipped = _checked_ladder(data)
    pooling = choose_pooling(ladder)
    used = np.append(pooling.own, True)
    ups, downs, time = (column[used] for column in _groups(ladder, pooling))
    moves = (ups + downs).astype(int)
    with numpyro.plate("group", len(moves)):
        if data.continuous:
            leaving = numpyro.sample("leaving", dist.Gamma(1.0, _typical_stay(ladder)))
            numpyro.sample("moves", dist.Poisson(leaving * time + 1e-30), obs=moves)
        else:
            leaving = numpyro.sample("leaving", dist.Beta(1.0, 1.0))
            numpyro.sample("moves", dist.Binomial(time.astype(int), leaving), obs=moves)
        limit = np.append(np.ones(len(moves) - 1), 1.0 if pooling.wall.any() else 0.5)
        upward = numpyro.sample("upward", dist.Uniform(0.0, limit))
        free = np.append(~pooling.bottom & ~pooling.wall, True)[used]
        numpyro.sample("ups", dist.Binomial(moves, upward).mask(free), obs=ups.astype(int))
    spread = np.maximum(np.cumsum(used) - 1, 0)
    for name, value in _sites(
        _rates(jnp.asarray(leaving)[spread], jnp.asarray(upward)[spread], pooling), flipped
    ).items():
        numpyro.deterministic(name, value)


def draw_ladder(variates: Variates, ladder: Ladder, continuous: bool) -> LadderRates:
    """Exact posterior draws. With JAX arrays and variates this is traceable."""
    xp = namespace(*ladder)
    pooling = choose_pooling(ladder)
    ups, downs, time = _groups(ladder, pooling)
    prior = xp.append(1.0 * pooling.own, 1)
    if continuous:
        leaving = variates.gamma(ups + downs + prior) / (time + _typical_stay(ladder))
    else:
        leaving = beta(variates, ups + downs + prior, xp.maximum(time - ups - downs, 0) + prior)
    shared = variates.beta_below(ups[-1] + 1, downs[-1] + 1, xp.where(pooling.wall.any(), 1.0, 0.5))
    upward = xp.concatenate([beta(variates, (ups + prior)[:-1], (downs + prior)[:-1]), shared[:, None]], axis=1)
    return _rates(leaving, upward, pooling)


def draw_birth_death(variates: Variates, data: ModelData) -> dict[str, np.ndarray]:
    ladder, flipped = _checked_ladder(data)
    return _sites(draw_ladder(variates, ladder, data.continuous), flipped)
