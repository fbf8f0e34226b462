"""Finite chains in discrete and continuous time, dense or sparse."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from .._backend.arrays import Array, is_traced, namespace
from .._types import MatrixLike, PyTree
from ..errors import InputError
from .base import Parametrised, count_state, exponentials, uniforms
from .stationary import stationary_law


def check_matrix(matrix: MatrixLike, continuous: bool) -> sparse.csr_array:
    """A transition matrix, or a generator, in sparse double-precision form."""
    what = "generator" if continuous else "transition matrix"
    try:
        given: sparse.sparray = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        numbers = given.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"the {what} must be a square array of numbers") from error
    if numbers.ndim != 2 or numbers.shape[0] != numbers.shape[1] or not numbers.shape[0]:
        raise InputError(f"the {what} must be square, not of shape {numbers.shape}")
    entries = sparse.csr_array(numbers).tocoo()
    bad = np.flatnonzero(
        ~np.isfinite(entries.data) | ((entries.data < 0) & ~(continuous & (entries.row == entries.col)))
    )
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


def _alias_table(weights: Array, targets: Array) -> tuple[Array, Array]:
    """Walker's tables for one row: for each slot a threshold, and the targets below and above it.

    Slots under the average are topped up, in order, by those over it; prefix sums say by which.
    """
    xp = namespace(weights)
    order, size = xp.argsort(weights), len(weights)
    targets, height = targets[order], xp.where(weights.sum() > 0, weights[order] * size / (weights.sum() + 1e-30), 1)
    light, lack = height < 1, xp.maximum(1 - height, 0)
    lacking, spare = xp.cumsum(lack), xp.cumsum(xp.maximum(height - 1, 0))
    donor = xp.where(light, xp.searchsorted(spare, xp.append(0, lacking[:-1]), side="right"), xp.arange(size) + 1)
    overdrawn = xp.where(spare > 0, lacking[xp.minimum(xp.searchsorted(lacking, spare), size - 1)] - spare, 0)
    threshold = xp.where(light, height, 1 - xp.maximum(overdrawn, 0))
    return threshold, xp.stack([targets, targets[xp.minimum(donor, size - 1)]], axis=1).astype(xp.int32)


class FiniteChain(Parametrised):
    """The moves of all rows, stored one row after another, with alias tables to pick one in constant time."""

    _static = ("states",)
    interval: float | None
    _targets: Array
    _weights: Array
    _totals: Array

    def __init__(self, matrix: MatrixLike) -> None:
        continuous = self.interval is None
        if is_traced(matrix):
            dense = jnp.asarray(matrix, float)
            self.states = len(dense)
            dense, columns = dense * (1 - continuous * jnp.eye(self.states)), jnp.arange(self.states)
            self._offsets = np.arange(self.states + 1, dtype=np.int32) * self.states
            self._targets = jnp.tile(columns, self.states)
            self._weights = dense.ravel()
            self._totals = dense.sum(axis=1)
            thresholds, choices = jax.vmap(_alias_table, (0, None))(dense, columns)
            self._thresholds, self._choices = thresholds.ravel(), choices.ravel()
        else:
            self._store(check_matrix(matrix, continuous).tocoo(), continuous)

    def _store(self, entries: sparse.coo_array, continuous: bool) -> None:
        self.states = entries.shape[0]
        moves = (entries.data > 0) & ~(continuous & (entries.row == entries.col))
        stuck = np.setdiff1d(np.arange(self.states), entries.row[moves])  # absorbing: one move, of no weight
        rows, targets = np.append(entries.row[moves], stuck), np.append(entries.col[moves], stuck)
        weights, order = np.append(entries.data[moves], np.zeros(len(stuck))), np.argsort(rows, kind="stable")
        self._targets, self._weights = targets[order].astype(np.int32), weights[order]
        self._offsets = np.append(0, np.cumsum(np.bincount(rows))).astype(np.int32)
        self._totals = np.bincount(rows, weights)
        tables = map(_alias_table, *(np.split(flat, self._offsets[1:-1]) for flat in (self._weights, self._targets)))
        self._thresholds, self._choices = (np.concatenate(parts).ravel() for parts in zip(*tables, strict=True))

    def _moves(self) -> sparse.csr_array:
        parts = (np.asarray(self._weights, np.float64), np.array(self._targets), np.array(self._offsets))
        return sparse.csr_array(parts, shape=(self.states, self.states))

    def initial(self, start: PyTree) -> PyTree:
        return count_state(start, self.states - 1)

    def _successor(self, state: jax.Array, for_slot: jax.Array, for_side: jax.Array) -> jax.Array:
        first = _at(self._offsets, state)
        width = _at(self._offsets, state + 1) - first
        slot = first + jnp.minimum((for_slot * width).astype(jnp.int32), width - 1)
        return _at(self._choices, 2 * slot + (for_side > _at(self._thresholds, slot)))

    def stationary_law(self, states: int | None = None) -> np.ndarray:
        """Find the exact stationary law.

        Args:
            states: How many states to give, from 0; by default all.

        Returns:
            The probability of each of them.
        """
        law = stationary_law(self._moves())
        return law if states is None else np.pad(law, (0, max(states - len(law), 0)))[:states]

    def stationary_mean(self) -> float:
        """Return the exact steady-state mean."""
        return float(self.stationary_law() @ np.arange(self.states))


def _at(table: Array, index: jax.Array) -> jax.Array:
    return jnp.asarray(table).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


class DiscreteChain(FiniteChain):
    """A Markov chain in discrete time on the states 0, 1, ….

    Args:
        matrix: The transition matrix, dense or SciPy sparse. Its rows sum to 1.
    """

    interval = 1.0

    @property
    def matrix(self) -> sparse.csr_array:
        """The transition matrix, in sparse form."""
        return self._moves()

    def noise(self, key: jax.Array, steps: int) -> tuple[jax.Array, ...]:
        return tuple(uniforms(key, (2, steps)))

    def step(self, state: jax.Array, noise: tuple[jax.Array, ...]) -> tuple[jax.Array, float]:
        return self._successor(state, *noise), 1.0


class ContinuousChain(FiniteChain):
    """A Markov chain in continuous time on the states 0, 1, ….

    Args:
        generator: The rates of the moves, dense or SciPy sparse. Its rows sum to 0.
    """

    interval = None

    def __init__(self, generator: MatrixLike) -> None:
        super().__init__(generator)

    @property
    def generator(self) -> sparse.csr_array:
        """The generator, in sparse form."""
        return self._moves() - sparse.diags_array(np.asarray(self._totals, np.float64))

    def noise(self, key: jax.Array, steps: int) -> tuple[jax.Array, ...]:
        for_slot, for_side, for_wait = uniforms(key, (3, steps))
        return for_slot, for_side, exponentials(for_wait)

    def step(self, state: jax.Array, noise: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        return self._successor(state, *noise[:2]), noise[2] / _at(self._totals, state)
