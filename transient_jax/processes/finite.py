"""Finite chains in discrete and continuous time, dense or sparse."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from .._arrays import is_traced
from ..errors import InputError
from .base import Parametrised, count_state, race_noise, uniforms


def check_matrix(matrix: Any, continuous: bool) -> sparse.csr_array:
    """A transition matrix, or a generator, in sparse double-precision form."""
    what = "generator" if continuous else "transition matrix"
    try:
        given = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        numbers = given.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"the {what} must be a square array of numbers") from error
    if numbers.ndim != 2 or numbers.shape[0] != numbers.shape[1] or not numbers.shape[0]:
        raise InputError(f"the {what} must be square, not of shape {numbers.shape}")
    entries = sparse.csr_array(numbers).tocoo()
    bad = np.flatnonzero(~np.isfinite(entries.data) | ((entries.data < 0) & ~(continuous & (entries.row == entries.col))))
    if bad.size:
        row, column, value = entries.row[bad[0]], entries.col[bad[0]], entries.data[bad[0]]
        raise InputError(f"entry ({row}, {column}) of the {what} is {value}; it must be finite and not negative")
    sums, wanted = entries.sum(axis=1), 0 if continuous else 1
    # Loose enough for a matrix that was made in single precision.
    wrong = np.flatnonzero(np.abs(sums - wanted) > 1e-6 * abs(entries).sum(axis=1))
    if wrong.size:
        hint = "; its columns do, so transpose it" * bool(np.allclose(entries.sum(axis=0), wanted))
        raise InputError(f"row {wrong[0]} of the {what} sums to {sums[wrong[0]]:.9g}, not {wanted}{hint}")
    return entries.tocsr()


class _FiniteChain(Parametrised):
    """Rows are stored one after another, each from its least likely move, and searched by bisection."""

    _static = ("states", "_depth")
    interval: float | None

    def __init__(self, matrix: Any) -> None:
        continuous = self.interval is None
        if is_traced(matrix):
            dense = jnp.asarray(matrix, float)
            dense = dense * (1 - continuous * jnp.eye(len(dense)))
            self.states = widest = len(dense)
            weights = jnp.sort(dense, axis=1)
            self._offsets = np.arange(self.states + 1, dtype=np.int32) * widest
            self._targets, self._weights, self._totals = jnp.argsort(dense, axis=1).ravel(), weights.ravel(), weights.sum(1)
            self._cumulative = jnp.cumsum(weights / jnp.maximum(self._totals, 1e-30)[:, None], axis=1).ravel()
        else:
            widest = self._store(check_matrix(matrix, continuous).tocoo(), continuous)
        self._depth = int(widest - 1).bit_length()

    def _store(self, entries: sparse.coo_array, continuous: bool) -> int:
        self.states = entries.shape[0]
        moves = (entries.data > 0) & ~(continuous & (entries.row == entries.col))
        stuck = np.setdiff1d(np.arange(self.states), entries.row[moves])  # absorbing: one move, of no weight
        rows, targets = np.append(entries.row[moves], stuck), np.append(entries.col[moves], stuck)
        weights = np.append(entries.data[moves], np.zeros(len(stuck)))
        order = np.lexsort((weights, rows))
        self._targets, self._weights = targets[order].astype(np.int32), weights[order]
        self._offsets = np.append(0, np.cumsum(np.bincount(rows))).astype(np.int32)
        self._totals = np.bincount(rows, weights)
        by_row = np.split(self._weights / np.maximum(self._totals, 1e-300)[rows[order]], self._offsets[1:-1])
        self._cumulative = np.concatenate([np.cumsum(row) for row in by_row])
        return int(np.diff(self._offsets).max())

    def _moves(self) -> sparse.csr_array:
        parts = (np.asarray(self._weights, np.float64), np.array(self._targets), np.array(self._offsets))
        return sparse.csr_array(parts, shape=(self.states, self.states))

    def initial(self, start: Any) -> Any:
        return count_state(start, self.states - 1)

    def _successor(self, state: jax.Array, uniform: jax.Array) -> jax.Array:
        offsets, cumulative = jnp.asarray(self._offsets), jnp.asarray(self._cumulative)
        index, last = _at(offsets, state), _at(offsets, state + 1) - 1
        for level in reversed(range(self._depth)):
            ahead = jnp.minimum(index + 2**level, last)
            index = jnp.where(_at(cumulative, jnp.maximum(ahead - 1, 0)) < uniform, ahead, index)
        return _at(jnp.asarray(self._targets), index).astype(jnp.int32)

    def stationary_law(self, states: int | None = None) -> np.ndarray:
        """π for the first `states` states."""
        from ..theory.chain import Chain

        law = Chain(self).stationary_law()
        return law if states is None else np.pad(law, (0, max(states - len(law), 0)))[:states]

    def stationary_mean(self) -> float:
        return float(self.stationary_law() @ np.arange(self.states))


def _at(table: jax.Array, index: jax.Array) -> jax.Array:
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


class DiscreteChain(_FiniteChain):
    """A chain on the states 0, 1, … with the given transition matrix, dense or SciPy sparse."""

    interval = 1.0

    @property
    def matrix(self) -> sparse.csr_array:
        return self._moves()

    def noise(self, key: jax.Array, steps: int) -> jax.Array:
        return uniforms(key, (steps,))

    def step(self, state: jax.Array, noise: jax.Array) -> tuple[jax.Array, float]:
        return self._successor(state, noise), 1.0


class ContinuousChain(_FiniteChain):
    """A continuous-time chain on the states 0, 1, … with the given generator, whose rows sum to 0."""

    interval = None
    noise = staticmethod(race_noise)

    def __init__(self, generator: Any) -> None:
        super().__init__(generator)

    @property
    def generator(self) -> sparse.csr_array:
        return self._moves() - sparse.diags_array(np.asarray(self._totals, np.float64))

    def step(self, state: jax.Array, noise: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        return self._successor(state, noise[0]), noise[1] / _at(jnp.asarray(self._totals), state)
