"""Glynn's coupling of the occupancy π_t with the stationary law π.

From section 3 of Glynn, *Two Approaches to the Initial Transient Problem*. Z is drawn from π_t. It
is kept as Z* with probability min(1, π(Z) / π_t(Z)) and otherwise replaced by a draw from the
residual law, so that Z* has law π whatever the run did. T and T* are the first visits to Z and Z*.

Every function here is pure and works under `jit` and `vmap`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from ._arrays import Array, namespace

__all__ = ["Coupling", "couple", "couple_posterior", "mismatch", "residual_law"]


class Coupling(NamedTuple):
    """One draw of the coupling, or one for each draw of π."""

    z: Int[jax.Array, "*draws"]
    residual: Int[jax.Array, "*draws"]  # the replacement Z̃, drawn whether or not it is used
    z_star: Int[jax.Array, "*draws"]
    t: Float[jax.Array, "*draws"]
    t_star: Float[jax.Array, "*draws"]  # infinite if the run never visited Z*

    @property
    def differs(self) -> Bool[jax.Array, "*draws"]:
        return self.z != self.z_star

    @property
    def censored(self) -> Bool[jax.Array, "*draws"]:
        return jnp.isinf(self.t_star)


def mismatch(occupancy: Float[Array, "*batch size"], pi: Float[Array, "*batch size"]) -> Float[Array, "*batch"]:
    """P(Z ≠ Z*) given the run: the total variation distance between π_t and π.

    >>> float(mismatch(jnp.array([0.5, 0.5, 0.0]), jnp.array([0.25, 0.5, 0.25])))
    0.25
    """
    return namespace(occupancy, pi).maximum(occupancy - pi, 0).sum(axis=-1)


def residual_law(occupancy: Float[Array, " size"], pi: Float[Array, " size"]) -> Float[jax.Array, " size"]:
    """The law of Z̃, proportional to [π − π_t]⁺. If the two laws are equal Z̃ is never used, and this is π."""
    shortfall = jnp.maximum(pi - occupancy, 0)
    total = shortfall.sum()
    return jnp.where(total > 0, shortfall / jnp.where(total > 0, total, 1), pi)


def _pick(uniform: jax.Array, law: Array) -> jax.Array:
    # Masking keeps rounding in the cumulative sum from choosing a state of no mass.
    cumulative = jnp.where(law > 0, jnp.cumsum(law), -1)
    return jnp.argmax(cumulative > uniform * cumulative.max())


def couple(
    key: jax.Array, occupancy: Float[Array, " size"], pi: Float[Array, " size"], first_visits: Float[Array, " size"]
) -> Coupling:
    """Draw Z, Z̃, Z*, T and T* for a given π. `first_visits` is infinite for states never visited."""
    occupancy, pi, first_visits = jnp.asarray(occupancy), jnp.asarray(pi), jnp.asarray(first_visits)
    # A fixed type gives the same draws with 64-bit mode on or off.
    for_z, for_keeping, for_residual = jax.random.uniform(key, (3,), jnp.float32)
    z = _pick(for_z, occupancy)
    residual = _pick(for_residual, residual_law(occupancy, pi))
    z_star = jnp.where(for_keeping * occupancy[z] < pi[z], z, residual)
    return Coupling(z, residual, z_star, first_visits[z], first_visits[z_star])


def couple_posterior(
    key: jax.Array,
    occupancy: Float[Array, " size"],
    pi: Float[Array, "draws size"],
    first_visits: Float[Array, " size"],
) -> Coupling:
    """One coupling for each posterior draw of π."""
    return jax.vmap(couple, (0, None, 0, None))(jax.random.split(key, len(pi)), occupancy, pi, first_visits)
