"""Sources of random variates for the exact samplers: NumPy's on the host, and a traceable one."""

import json
from functools import lru_cache, partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from .._backend.arrays import TINY, Array, Scalar, scattered
from .._backend.batched import with_members_first
from .._backend.control import when

_TILE = 4
_KEYS = 8  # from one split, which is a loop to compile on a CPU; no model needs more
_ATTEMPTS = 3  # each is accepted with probability above 0.95; the 1 in 8,000 variates or fewer left get the mean
_REMEMBERED = 2**16  # variates at most, which keeps the memory under a few megabytes


class Variates(Protocol):
    """Each call gives `draws` fresh variates for every entry of its argument, along a new first axis."""

    draws: int

    def gamma(self, shape: Array) -> Array:
        """Unit-rate gamma variates. A shape of 0 gives 0."""

    def log_gamma(self, shape: Array) -> Array:
        """The logarithm of one gamma variate for each entry, whose positive shapes may differ from draw to draw."""

    def uniform(self, count: int) -> Array:
        """`count` uniforms on (0, 1] for each draw."""

    def beta_below(self, a: Scalar, b: Scalar, limit: Scalar) -> Array:
        """Beta(a, b) conditioned to lie below `limit`, for scalar arguments.

        The draws are stratified. A queue's mismatch turns mostly on this one variate, so its verdict then hardly
        depends on the seed.
        """


def beta(variates: Variates, a: Scalar, b: Scalar) -> Array:
    first = variates.gamma(a)
    return first / (first + variates.gamma(b) + 1e-37)


class HostVariates:
    def __init__(self, rng: np.random.Generator, draws: int) -> None:
        self.rng, self.draws = rng, draws

    @classmethod
    def seeded(cls, seed: int, draws: int) -> "HostVariates":
        return cls(np.random.default_rng(seed), draws)

    def split(self, count: int) -> list["HostVariates"]:
        """Independent sources that share the draws between them."""
        return [HostVariates(rng, (self.draws + index) // count) for index, rng in enumerate(self.rng.spawn(count))]

    def gamma(self, shape: Array) -> np.ndarray:
        return self.rng.standard_gamma(shape, (self.draws, *np.shape(shape)))

    def log_gamma(self, shape: Array) -> Array:
        """In the precision of the `shape`. Every member of a batch gets the variates that it would get alone."""
        fresh = _proposals if shape.size > _REMEMBERED else _remembered_proposals
        variates, self.rng.bit_generator.state = fresh(
            json.dumps(self.rng.bit_generator.state), shape.shape, shape.dtype
        )
        return with_members_first(partial(_host_log_gamma, self.rng.spawn(1)[0], *variates), shape)

    def uniform(self, count: int) -> np.ndarray:
        return 1 - self.rng.random((self.draws, count))

    def beta_below(self, a: Scalar, b: Scalar, limit: Scalar) -> np.ndarray:
        mass = special.betainc(a, b, limit)
        if mass > 1e-200:
            uniforms = (self.rng.permutation(self.draws) + 1 - self.rng.random(self.draws)) / self.draws
            return np.minimum(special.betaincinv(a, b, mass * uniforms), limit * (1 - 1e-12))
        # So far out in the tail the density is exponential to within rounding.
        return limit - self.rng.exponential(size=self.draws) / ((a - 1) / limit - (b - 1) / (1 - limit))


class TracedVariates:
    """Make one inside a pure function: it splits the key that it was given."""

    def __init__(self, key: jax.Array, draws: int) -> None:
        self.keys, self.draws = list(jax.random.split(key, _KEYS)), draws

    def _next_key(self) -> jax.Array:
        if len(self.keys) == 1:
            self.keys = list(jax.random.split(self.keys[0], _KEYS))
        return self.keys.pop()

    def gamma(self, shape: Array) -> jax.Array:
        shape = jnp.asarray(shape, float)
        # In tiles, so that a stretch of zero shapes costs nothing.
        tiles = jnp.pad(shape.ravel(), (0, -shape.size % _TILE)).reshape(-1, _TILE)
        keys = jax.random.split(self._next_key(), len(tiles))
        drawn = jax.lax.map(lambda tile: gamma(tile[0], jnp.repeat(tile[1], self.draws)), (keys, tiles))
        return drawn.reshape(-1, self.draws)[: shape.size].T.reshape(self.draws, *shape.shape)

    def log_gamma(self, shape: Scalar) -> jax.Array:
        return log_gamma(self._next_key(), shape)

    def uniform(self, count: int) -> jax.Array:
        return 1 - jax.random.uniform(self._next_key(), (self.draws, count))

    def beta_below(self, a: Scalar, b: Scalar, limit: Scalar) -> jax.Array:
        # JAX has no inverse of the beta distribution, so invert its log-odds density on a fine grid.
        top = jax.scipy.special.logit(jnp.minimum(limit, 1 - 1e-6))
        centre, reach = jnp.minimum(jnp.log(a / b), top), 8 * jnp.sqrt(1 / a + 1 / b)
        grid = jnp.linspace(centre - reach, jnp.minimum(centre + reach, top), 513)
        offset, share = (grid[1:] + grid[:-1]) / 2 - centre, jax.nn.sigmoid(centre)
        mass = jax.nn.softmax(a * offset - (a + b) * jnp.log1p(share * jnp.expm1(offset)))
        uniforms = (jax.random.uniform(self._next_key()) + scattered(self.draws).argsort() / self.draws) % 1
        odds = jnp.interp(uniforms, jnp.append(0, jnp.cumsum(mass)), grid)
        return jnp.minimum(jax.nn.sigmoid(odds), limit * (1 - 1e-6))


def _proposals(state: str, shape: tuple[int, ...], dtype: np.dtype) -> tuple[list[np.ndarray], Any]:
    """A normal and two exponential variates for each entry, from a generator in this `state`; and its next state."""
    rng = np.random.default_rng(0)
    rng.bit_generator.state = json.loads(state)
    normal, exponentials = rng.standard_normal(shape), rng.standard_exponential((2, *shape))
    return [array.astype(dtype) for array in (normal, *exponentials)], rng.bit_generator.state


# Most analyses have the same seed, and drawing its variates again would be a tenth of their time.
_remembered_proposals = lru_cache(4)(_proposals)


def _host_log_gamma(
    rng: np.random.Generator, normal: np.ndarray, for_accepting: np.ndarray, for_factor: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """One proposal of Marsaglia and Tsang's for a shape greater by 1. The few that are refused are drawn by `rng`."""
    d = shape + 2 / 3
    root = np.maximum(1 + normal / 3 / np.sqrt(d), 1e-10)
    cube = root * root * root
    refused = d * (cube - 1 - np.log(cube)) > normal**2 / 2 + for_accepting
    value, state = np.ascontiguousarray(d * cube), rng.bit_generator.state
    for own, again, shapes in zip(*(array.reshape(-1, normal.size) for array in (value, refused, shape)), strict=True):
        rng.bit_generator.state, places = state, np.flatnonzero(again)
        own[places] = rng.standard_gamma(shapes[places] + 1)
    # Gamma(a) is Gamma(a + 1) U^(1/a); in logs, a tiny shape cannot underflow.
    return np.log(value) - for_factor / shape


def _attempt(shape: jax.Array, for_normal: jax.Array, for_accepting: jax.Array) -> tuple[jax.Array, jax.Array]:
    """One proposal of Marsaglia and Tsang's sampler for a `shape` of at least 1, and whether it is accepted."""
    d = shape - 1 / 3
    normal = jnp.sqrt(2) * jax.lax.erf_inv(2 * for_normal - 1)
    step = normal / jnp.sqrt(9 * d)
    # 1 - v + log v for v = (1 + step)^3; its series avoids a cancellation that a large d would magnify.
    series = step**2 * (-4.5 + step**2 * (-0.75 + 0.6 * step))
    excess = jnp.where(jnp.abs(step) < 0.02, series, 3 * jnp.log1p(step) - step * (3 + step * (3 + step)))
    return d * (1 + step) ** 3, jnp.log(for_accepting) < normal**2 / 2 + d * excess


def gamma(key: jax.Array, shape: jax.Array) -> jax.Array:
    """Gamma variates, or 0 where the shape is 0. If it is so everywhere, they cost nothing."""
    wanted = (shape > 0) & jnp.isfinite(shape)

    def drawn() -> jax.Array:
        return jnp.where(wanted, jnp.maximum(jnp.exp(log_gamma(key, jnp.where(wanted, shape, 1))), TINY), 0)

    return when(wanted.any(), drawn, jnp.zeros_like(shape))


def log_gamma(key: jax.Array, shape: jax.Array) -> jax.Array:
    """The logarithms of gamma variates, from a fixed number of attempts. `jax.random.gamma` is far slower on a CPU.

    With no loop the random numbers depend on the key alone, so a batch of series with one key computes them once.
    They are most of the cost, so each attempt takes its two uniforms from the halves of one word.
    """
    for_factor, *words = jax.random.bits(key, (1 + _ATTEMPTS, *shape.shape), jnp.uint32)
    value = shape + 1
    for word in words:
        for_normal, for_accepting = (
            (half.astype(shape.dtype) + 0.5) * 2.0**-16 for half in (word >> 16, word & 0xFFFF)
        )
        proposal, accepted = _attempt(shape + 1, for_normal, for_accepting)
        value = jnp.where(accepted, proposal, value)
    return jnp.log(value) + jnp.log((for_factor.astype(shape.dtype) + 0.5) * 2.0**-32) / shape
