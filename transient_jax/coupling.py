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

from ._arrays import Array, namespace, own_settings, pick

__all__ = ["Coupling", "couple", "couple_posterior", "mismatch", "residual_law"]


class Coupling(NamedTuple):
    """One draw of the coupling, or one for each draw of π."""

    z: Int[Array, "*draws"]
    residual: Int[Array, "*draws"]  # the replacement Z̃, drawn whether or not it is used
    z_star: Int[Array, "*draws"]
    t: Float[Array, "*draws"]
    t_star: Float[Array, "*draws"]  # infinite if the run never visited Z*

    @property
    def differs(self) -> Bool[Array, "*draws"]:
        return self.z != self.z_star

    @property
    def censored(self) -> Bool[Array, "*draws"]:
        return namespace(self.t_star).isinf(self.t_star)


@own_settings
def mismatch(occupancy: Float[Array, "*batch size"], pi: Float[Array, "*batch size"]) -> Float[Array, "*batch"]:
    """P(Z ≠ Z*) given the run: the total variation distance between π_t and π.

    >>> float(mismatch(jnp.array([0.5, 0.5, 0.0]), jnp.array([0.25, 0.5, 0.25])))
    0.25
    """
    return namespace(occupancy, pi).maximum(occupancy - pi, 0).sum(axis=-1)


@own_settings
def residual_law(occupancy: Float[Array, " size"], pi: Float[Array, "*draws size"]) -> Float[Array, "*draws size"]:
    """The law of Z̃, proportional to [π − π_t]⁺. If the two laws are equal Z̃ is never used, and this is π."""
    xp = namespace(occupancy, pi)
    shortfall = xp.maximum(pi - occupancy, 0)
    total = shortfall.sum(axis=-1, keepdims=True)
    return xp.where(total > 0, shortfall / xp.where(total > 0, total, 1), pi)


@own_settings
def couple_states(
    uniforms: Float[Array, "3 *draws"], occupancy: Float[Array, " size"], pi: Float[Array, "*draws size"]
) -> tuple[Int[Array, "*draws"], Int[Array, "*draws"], Int[Array, "*draws"]]:
    """Z, Z̃ and Z*, from three independent uniforms for each draw of π."""
    xp = namespace(uniforms, occupancy, pi)
    for_z, for_keeping, for_residual = uniforms
    z = pick(occupancy, for_z)
    residual = pick(residual_law(occupancy, pi), for_residual)
    stationary = xp.take_along_axis(pi, z[..., None], axis=-1)[..., 0]
    return z, residual, xp.where(for_keeping * occupancy[z] < stationary, z, residual)


def couple(
    key: jax.Array, occupancy: Float[Array, " size"], pi: Float[Array, " size"], first_visits: Float[Array, " size"]
) -> Coupling:
    """Draw Z, Z̃, Z*, T and T* for a given π. `first_visits` is infinite for states never visited."""
    occupancy, pi, first_visits = jnp.asarray(occupancy), jnp.asarray(pi), jnp.asarray(first_visits)
    # A fixed type gives the same draws with 64-bit mode on or off.
    z, residual, z_star = couple_states(jax.random.uniform(key, (3,), jnp.float32), occupancy, pi)
    return Coupling(z, residual, z_star, first_visits[z], first_visits[z_star])


def couple_posterior(
    key: jax.Array,
    occupancy: Float[Array, " size"],
    pi: Float[Array, "draws size"],
    first_visits: Float[Array, " size"],
) -> Coupling:
    """One coupling for each posterior draw of π."""
    return jax.vmap(couple, (0, None, 0, None))(jax.random.split(key, len(pi)), occupancy, pi, first_visits)
