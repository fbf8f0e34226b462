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

from ._backend.arrays import Array, namespace, own_settings, pick, row_sums

__all__ = ["Coupling", "couple", "couple_posterior", "mismatch", "residual_law"]


class Coupling(NamedTuple):
    """One draw of the coupling, or one for each draw of π.

    Attributes:
        z: The cell Z, drawn from the occupancy.
        residual: The replacement for Z, which is drawn whether or not it is used.
        z_star: The cell Z*, which has the law π.
        t: T, the first visit to Z.
        t_star: T*, the first visit to Z*; infinite if there is none.
    """

    z: Int[Array, "*draws"]
    residual: Int[Array, "*draws"]
    z_star: Int[Array, "*draws"]
    t: Float[Array, "*draws"]
    t_star: Float[Array, "*draws"]

    @property
    def differs(self) -> Bool[Array, "*draws"]:
        """Whether Z ≠ Z*."""
        return self.z != self.z_star

    @property
    def censored(self) -> Bool[Array, "*draws"]:
        """Whether the run never visited Z*."""
        return namespace(self.t_star).isinf(self.t_star)


@own_settings
def mismatch(occupancy: Float[Array, "*batch size"], pi: Float[Array, "*batch size"]) -> Float[Array, "*batch"]:
    """P(Z ≠ Z*) given the run: Σ [π_t − π]⁺, which is the total variation distance between the two laws.

    Args:
        occupancy: The share of the run's time in each cell, π_t.
        pi: The stationary law π on the same cells.

    Returns:
        The mismatch, from 0 to 1, for each entry of any leading axes.

    >>> float(mismatch(jnp.array([0.5, 0.5, 0.0]), jnp.array([0.25, 0.5, 0.25])))
    0.25
    """
    return row_sums(namespace(occupancy, pi).maximum(occupancy - pi, 0))


@own_settings
def residual_law(occupancy: Float[Array, " size"], pi: Float[Array, "*draws size"]) -> Float[Array, "*draws size"]:
    """The law from which Z* is drawn when Z is not kept. It is proportional to [π − π_t]⁺.

    Args:
        occupancy: The share of the run's time in each cell, π_t.
        pi: The stationary law π on the same cells.

    Returns:
        That law. If π_t equals π it is never used, and is given as π.
    """
    xp = namespace(occupancy, pi)
    shortfall = xp.maximum(pi - occupancy, 0)
    total = row_sums(shortfall)[..., None]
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
    """Draw Z from the occupancy, and couple it with a Z* that has the law π.

    Args:
        key: A JAX random key.
        occupancy: The share of the run's time in each cell, π_t.
        pi: The stationary law π on the same cells.
        first_visits: When the run first entered each cell; infinite if never.

    Returns:
        One `Coupling`.
    """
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
    """Draw a coupling for each posterior draw of π.

    Args:
        key: A JAX random key.
        occupancy: The share of the run's time in each cell, π_t.
        pi: The draws of π, one to a row.
        first_visits: When the run first entered each cell; infinite if never.

    Returns:
        A `Coupling` whose fields have an entry for each draw.
    """
    return jax.vmap(couple, (0, None, 0, None))(jax.random.split(key, len(pi)), occupancy, pi, first_visits)
