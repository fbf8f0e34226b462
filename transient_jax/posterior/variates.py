"""Sources of random variates for the exact samplers: NumPy's on the host, and a traceable one."""

from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

_TILE = 4


class Variates(Protocol):
    """Each call gives `draws` fresh variates for every entry of its argument, along a new first axis."""

    draws: int

    def gamma(self, shape: Any) -> Any:
        """Unit-rate gamma variates. A shape of 0 gives 0."""

    def gamma_each(self, shape: Any) -> Any:
        """The same for shapes that already differ from draw to draw: one variate an entry."""

    def beta_below(self, a: Any, b: Any, limit: Any) -> Any:
        """Beta(a, b) conditioned to lie below `limit`, for scalar arguments."""


def beta(variates: Variates, a: Any, b: Any) -> Any:
    first = variates.gamma(a)
    return first / (first + variates.gamma(b) + 1e-37)


class HostVariates:
    def __init__(self, rng: np.random.Generator, draws: int) -> None:
        self.rng, self.draws = rng, draws

    def split(self, count: int) -> list["HostVariates"]:
        """Independent sources that share the draws between them."""
        return [HostVariates(rng, (self.draws + index) // count) for index, rng in enumerate(self.rng.spawn(count))]

    def gamma(self, shape: Any) -> np.ndarray:
        return self.rng.standard_gamma(shape, (self.draws, *np.shape(shape)))

    def gamma_each(self, shape: Any) -> np.ndarray:
        return self.rng.standard_gamma(shape)

    def beta_below(self, a: Any, b: Any, limit: Any) -> np.ndarray:
        mass = special.betainc(a, b, limit)
        if mass > 1e-200:
            return np.minimum(special.betaincinv(a, b, mass * (1 - self.rng.random(self.draws))), limit * (1 - 1e-12))
        # So far out in the tail the density is exponential to within rounding.
        return limit - self.rng.exponential(size=self.draws) / ((a - 1) / limit - (b - 1) / (1 - limit))


class TracedVariates:
    """Make one inside a pure function: it splits the key that it was given."""

    def __init__(self, key: jax.Array, draws: int) -> None:
        self.key, self.draws = key, draws

    def _next_key(self) -> jax.Array:
        self.key, key = jax.random.split(self.key)
        return key

    def gamma(self, shape: Any) -> jax.Array:
        shape = jnp.asarray(shape, float)
        # In tiles, so that a stretch of zero shapes costs nothing and a rejection repeats only its own tile.
        tiles = jnp.pad(shape.ravel(), (0, -shape.size % _TILE)).reshape(-1, _TILE)
        keys = jax.random.split(self._next_key(), len(tiles))
        drawn = jax.lax.map(lambda tile: gamma(tile[0], jnp.repeat(tile[1], self.draws)), (keys, tiles))
        return drawn.reshape(-1, self.draws)[: shape.size].T.reshape(self.draws, *shape.shape)

    def gamma_each(self, shape: Any) -> jax.Array:
        return gamma(self._next_key(), shape)

    def beta_below(self, a: Any, b: Any, limit: Any) -> jax.Array:
        # JAX has no inverse of the beta distribution, so invert its log-odds density on a fine grid.
        top = jax.scipy.special.logit(jnp.minimum(limit, 1 - 1e-6))
        centre, reach = jnp.minimum(jnp.log(a / b), top), 8 * jnp.sqrt(1 / a + 1 / b)
        grid = jnp.linspace(centre - reach, jnp.minimum(centre + reach, top), 513)
        offset, share = (grid[1:] + grid[:-1]) / 2 - centre, jax.nn.sigmoid(centre)
        mass = jax.nn.softmax(a * offset - (a + b) * jnp.log1p(share * jnp.expm1(offset)))
        uniforms = jax.random.uniform(self._next_key(), (self.draws,))
        odds = jnp.interp(uniforms, jnp.append(0, jnp.cumsum(mass)), grid)
        return jnp.minimum(jax.nn.sigmoid(odds), limit * (1 - 1e-6))


def gamma(key: jax.Array, shape: jax.Array) -> jax.Array:
    """Marsaglia and Tsang's rejection sampler on a whole array at once.

    `jax.random.gamma` loops over the entries, which is very slow on a CPU.
    """
    small = shape < 1
    d = jnp.where(small, shape + 1, shape) - 1 / 3

    def attempt(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        key, value = state
        key, draw_key = jax.random.split(key)
        for_normal, for_accepting, for_boost = jax.random.uniform(draw_key, (3, *shape.shape), d.dtype, 2.0**-24)
        normal = jnp.sqrt(2) * jax.lax.erf_inv(2 * for_normal - 1)
        step = normal / jnp.sqrt(9 * d)
        # 1 - v + log v for v = (1 + step)^3; its series avoids a cancellation that a large d would magnify.
        series = step**2 * (-4.5 + step**2 * (-0.75 + 0.6 * step))
        excess = jnp.where(jnp.abs(step) < 0.02, series, 3 * jnp.log1p(step) - step * (3 + step * (3 + step)))
        accept = jnp.log(for_accepting) < normal**2 / 2 + d * excess
        boost = jnp.where(small, jnp.exp(jnp.log(for_boost) / shape), 1)
        return key, jnp.where((value < 0) & accept, jnp.maximum(d * (1 + step) ** 3 * boost, 1e-30), value)

    pending = jnp.where((shape > 0) & jnp.isfinite(shape), -1.0, 0.0).astype(d.dtype)
    return jax.lax.while_loop(lambda state: (state[1] < 0).any(), attempt, (key, pending))[1]
