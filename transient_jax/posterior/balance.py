"""The stationary law of each draw of a chain's edge rates."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from .._backend.arrays import Scalar
from .._backend.sharding import varying_alike

DENSE_STATES = 150
_DENSE_ENTRIES = 50_000  # per batch, so that it stays in the cache


def traced_law(rates: Float[jax.Array, "size size"], anchor: Scalar) -> Float[jax.Array, " size"]:
    """By elimination without subtraction, which suits single precision. Every state must lead to `anchor`.

    It also keeps LAPACK out of compiled code, where on a CPU two threads that call it can deadlock.
    """
    size = len(rates)
    index = jnp.arange(size)
    order = jnp.where(index == 0, anchor, jnp.where(index == anchor, 0, index))

    def remove(rates: jax.Array, state: jax.Array) -> tuple[jax.Array, jax.Array]:
        onward = rates[state] * (index < state)
        entering = rates[:, state] * (index < state) / (onward.sum() + 1e-30)
        return rates + jnp.outer(entering, onward), entering

    def restore(law: jax.Array, step: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        law = law + (index == step[0]) * (law * step[1]).sum()
        return law / law.sum(), None

    _, entering = jax.lax.scan(remove, rates[order][:, order], index[1:], reverse=True)
    return jax.lax.scan(restore, varying_alike((index == 0).astype(rates.dtype), rates), (index[1:], entering))[0][
        order
    ]


def dense_law(rates: Float[np.ndarray, "*draws size size"]) -> Float[np.ndarray, "*draws size"]:
    """Solve the balance equations of a chain with one closed class. The diagonal is ignored."""
    states = np.arange(rates.shape[-1])
    system = np.array(rates)
    system[..., states, states] = 0
    leaving = np.maximum(system.sum(axis=-1), 1e-300)
    # Solving for the jump chain keeps rates of very different sizes from spoiling the matrix.
    system /= -leaving[..., None]
    system[..., states, states] = leaving > 1e-300
    system += 1 / len(states)
    visits = np.linalg.solve(np.swapaxes(system, -1, -2), np.ones_like(leaving)[..., None])[..., 0]
    law = np.maximum(visits, 0) / leaving
    return law / law.sum(axis=-1, keepdims=True)


def edge_laws(
    rates: Float[np.ndarray, "draws edges"],
    source: Int[np.ndarray, " edges"],
    target: Int[np.ndarray, " edges"],
    guess: Float[np.ndarray, " size"],
) -> Float[np.ndarray, "draws size"]:
    """The same from a list of edges. `guess` is a rough π whose largest entry lies in the closed class."""
    size = len(guess)
    if size > DENSE_STATES:
        return _sparse_laws(rates, source, target, guess)
    laws = []
    for batch in np.array_split(rates, min(len(rates), -(-len(rates) * size**2 // _DENSE_ENTRIES))):
        matrices = np.zeros((len(batch), size * size))
        matrices[:, source * size + target] = batch
        laws.append(dense_law(matrices.reshape(-1, size, size)))
    return np.concatenate(laws)


def _sparse_laws(rates: np.ndarray, source: np.ndarray, target: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """Iterate where the chain mixes fast, and factorise where it does not.

    The two suit opposite graphs: a factor fills in on the well-connected graphs where iteration is quick.
    """
    from scipy import sparse
    from scipy.sparse import linalg

    size, anchor = len(guess), int(guess.argmax())
    moving = source != target
    source, target, rates = source[moving], target[moving], rates[:, moving]
    laws, iterate = np.empty((len(rates), size)), True
    for law, rate in zip(laws, rates, strict=True):
        leaving = np.bincount(source, rate, size)
        if not leaving[anchor]:
            law[:] = np.arange(size) == anchor
            continue
        # Expected visits between two visits to the anchor: (I - J') v = e, where J never enters the anchor.
        jumps = sparse.csr_array((rate / leaving[source] * (target != anchor), (target, source)), shape=(size, size))
        system, unit = sparse.eye_array(size, format="csr") - jumps, np.eye(1, size, anchor)[0]
        if iterate:
            start = guess * leaving / (guess * leaving)[anchor]
            visits, _ = linalg.bicgstab(system, unit, start, rtol=1e-8, maxiter=200)
            iterate = bool(np.abs(system @ visits - unit).sum() < 1e-5)
        if not iterate:
            visits = linalg.splu(system.tocsc(), permc_spec="MMD_AT_PLUS_A").solve(unit)
        law[:] = np.maximum(visits, 0) / leaving
    return laws / laws.sum(axis=1, keepdims=True)
