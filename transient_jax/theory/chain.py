"""A finite Markov chain whose transition law is known."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._types import MatrixLike, Reals
from ..errors import InputError, check_count, check_number
from ..processes import ContinuousChain, DiscreteChain
from ..processes.base import float_array
from ..processes.finite import check_matrix
from ..processes.stationary import DENSE_STATES, Matrix, Vector, recurrent_states, stationary_law
from . import linear

OnStates = ArrayLike | Callable[[np.ndarray], ArrayLike]  # a value for each state, or a function of their numbers


class Chain:
    """Exact results for a finite chain with one closed class.

    In discrete time an average over t steps includes the start.

    Args:
        matrix: A transition matrix or a generator, dense or sparse, or a `DiscreteChain` or `ContinuousChain`.
        continuous: Whether it is a generator. By default it is if its diagonal has a negative entry.

    >>> chain = Chain([[0.7, 0.3], [0.1, 0.9]])
    >>> chain.stationary_law().round(2).tolist(), chain.warmup(0, epsilon=0.01)
    ([0.25, 0.75], 9.0)
    """

    def __init__(self, matrix: MatrixLike | DiscreteChain | ContinuousChain, continuous: bool | None = None) -> None:
        if isinstance(matrix, ContinuousChain):
            matrix, continuous = matrix.generator, True
        elif isinstance(matrix, DiscreteChain):
            matrix, continuous = matrix.matrix, False
        elif continuous is None:
            given: sparse.sparray = matrix if sparse.issparse(matrix) else float_array("the matrix", matrix)
            continuous = given.ndim == 2 and bool((given.diagonal() < 0).any())
        self.continuous = bool(continuous)
        self._moves = check_matrix(matrix, self.continuous)
        self._moves.eliminate_zeros()
        self.states: int = self._moves.shape[0]
        self._recurrent = recurrent_states(self._moves)
        self._closed = self._moves[self._recurrent][:, self._recurrent]

    @property
    def irreducible(self) -> bool:
        """False if some states are transient."""
        return len(self._recurrent) == self.states

    @cached_property
    def period(self) -> int:
        """1 for an aperiodic chain, and in continuous time."""
        return 1 if self.continuous else linear.period_of(self._closed)

    @cached_property
    def _generator(self) -> Matrix:
        if self.states > DENSE_STATES:
            raise InputError(f"this needs dense matrices, so at most {DENSE_STATES:,} states, not {self.states:,}")
        return linear.generator_of(self._moves.toarray())

    @cached_property
    def _pi(self) -> Vector:
        return stationary_law(self._moves)

    @cached_property
    def _deviation(self) -> Matrix:
        return linear.deviation_matrix(self._generator, self._pi)

    def _law(self, start: ArrayLike) -> Vector:
        if np.ndim(start) == 0:
            return np.eye(1, self.states, check_count("start", np.asarray(start).item(), 0, self.states - 1))[0]
        law = float_array("start", start, low=0)
        if law.shape != (self.states,) or abs(law.sum() - 1) > 1e-6:
            raise InputError(f"start must be a state, or {self.states} probabilities that sum to 1")
        return law

    def _values(self, f: OnStates | None, name: str = "f", low: float = -np.inf) -> Vector:
        numbers = np.arange(self.states)
        return float_array(name, numbers if f is None else f(numbers) if callable(f) else f, (self.states,), low)

    def _centred(self, f: OnStates | None) -> Vector:
        values = self._values(f)
        return values - self._pi @ values

    def _check_aperiodic(self, what: str) -> None:
        if self.period > 1:
            raise InputError(
                f"the chain has period {self.period}, so {what}; the lazy chain (I + P) / 2 has the same π"
            )

    def stationary_law(self) -> Vector:
        """Return π. Up to 5,000 states every entry is accurate, however nearly decomposable the chain."""
        return self._pi.copy()

    def transition_matrix(self, t: float) -> Matrix:
        """Find the law after a time, from each start.

        Args:
            t: That time; a whole number for a chain in discrete time.

        Returns:
            A dense matrix with a row for each start.
        """
        t = check_number("t", t, 0, closed=True) if self.continuous else check_count("t", t, 0)
        return linear.transition_matrix(self._generator, t, self.continuous)

    def distance(self, t: ArrayLike, start: ArrayLike) -> Reals:
        """Find how far the law of the chain is from the steady state, in total variation.

        Args:
            t: One time or several.
            start: A state, or a probability for each state.

        Returns:
            The distance at each time.
        """
        times, law = float_array("t", t, low=0), self._law(start)
        distinct, which = np.unique(times, return_inverse=True)
        distances, gap, step = [], None, np.eye(self.states)
        for wait in np.diff(distinct, prepend=0).tolist():
            if wait != gap:
                gap, step = wait, self.transition_matrix(wait)
            law = law @ step
            distances.append(np.abs(law - self._pi).sum() / 2)
        return np.array(distances)[which].reshape(times.shape)[()]

    def warmup(self, start: ArrayLike, epsilon: float = 0.01) -> float:
        """Find how long the chain takes to come close to the steady state.

        Args:
            start: A state, or a probability for each state.
            epsilon: The distance, in total variation, that counts as close.

        Returns:
            The first time at which the distance is at most `epsilon`.
        """
        epsilon = check_number("epsilon", epsilon, 1e-13, 1)
        time = linear.settling_time(self._generator, self._pi, self._law(start), epsilon, self.continuous, 2**24)
        if np.isinf(time):
            self._check_aperiodic("its law keeps cycling and never comes that close to π")
        return float(time)

    def eigenvalues(self) -> np.ndarray:
        """Return those of the matrix, less the one that belongs to π, slowest first."""
        values = np.linalg.eigvals(self._generator)
        values = np.delete(values, np.abs(values).argmin()) + (not self.continuous)
        return values[np.argsort(-(values.real if self.continuous else np.abs(values)), kind="stable")]

    def second_eigenvalue(self) -> complex:
        """Return that of the slowest mode: of largest modulus or, in continuous time, of largest real part."""
        if self.states == 1:
            raise InputError("a chain with one state has no second eigenvalue")
        value = complex(self.eigenvalues()[0])
        return value if value.imag else value.real

    def return_time_radii(self) -> Vector:
        """Return Glynn's β(y) = sup{z: E z^T < ∞} for each state y, where T is the time to return to it."""
        if not self.irreducible:
            raise InputError("the chain is reducible: it may never return to its transient states")
        others = (np.delete(np.delete(self._generator, y, 0), y, 1) for y in range(self.states))
        rates = np.array([linear.spectral_abscissa(block) for block in others])
        with np.errstate(divide="ignore", over="ignore"):
            return (
                np.exp(-np.maximum(rates, self._generator.diagonal()))
                if self.continuous
                else 1 / np.maximum(1 + rates, 0)
            )

    def bias_constant(self, f: OnStates | None = None) -> Vector:
        """Solve Poisson's equation for h_c. From a start x, the average over time t has a bias of about h_c(x) / t.

        Args:
            f: What is averaged: a value for each state, or a function of their numbers. By default it is the state's
                number.

        Returns:
            h_c for each state.
        """
        return self._deviation @ self._centred(f)

    def variance_constant(self, f: OnStates | None = None) -> float:
        """Find κ². The average over time t has a variance of about κ² / t.

        Args:
            f: What is averaged: a value for each state, or a function of their numbers. By default it is the state's
                number.

        Returns:
            κ².
        """
        return linear.variance_constant(self._pi, self._centred(f), self.bias_constant(f), self.continuous)

    def mse_coefficient(self, start: ArrayLike, f: OnStates | None = None) -> float:
        """Find the second term of the mean squared error of the average, κ² / t + C / t².

        Args:
            start: A state, or a probability for each state.
            f: What is averaged: a value for each state, or a function of their numbers. By default it is the state's
                number.

        Returns:
            C. The terms that follow it are exponentially small.
        """
        self._check_aperiodic("the MSE has no expansion of this form")
        centred, bias, discrete = self._centred(f), self.bias_constant(f), not self.continuous
        opening = self._law(start) @ self._deviation @ (centred * (2 * bias - discrete * centred))
        return float(opening - 2 * self._pi @ (centred * (self._deviation @ bias - discrete * bias)))

    def mse(self, t: ArrayLike, start: ArrayLike, f: OnStates | None = None) -> Reals:
        """Approximate the mean squared error of the average. This means little until well past the warm-up.

        Args:
            t: One length of run or several.
            start: A state, or a probability for each state.
            f: What is averaged: a value for each state, or a function of their numbers. By default it is the state's
                number.

        Returns:
            κ² / t + C / t².
        """
        t = float_array("t", t, low=1e-300)
        return self.variance_constant(f) / t + self.mse_coefficient(start, f) / t**2

    def _effect(self, deviation: np.ndarray, f: OnStates | None, weight: OnStates | None) -> Reals:
        if weight is None:
            return np.abs(deviation @ self._centred(f))
        if f is not None:
            raise InputError("give either f or weight, not both")
        return np.abs(deviation) @ self._values(weight, "weight", 0)

    def unite(self, start: ArrayLike, f: OnStates | None = None, *, weight: OnStates | None = None) -> float:
        """Find the unconditional initial transient effect (UNITE): the size of the bias, averaged over the starts
        first.

        Args:
            start: A state, or a probability for each state.
            f: What is averaged: a value for each state, or a function of their numbers. By default it is the state's
                number.
            weight: In place of `f`, a bound for each state. The result is then the worst over all |f| ≤ weight.

        Returns:
            |E h_c(start)|.
        """
        return float(self._effect(self._law(start) @ self._deviation, f, weight))

    def cite(
        self, start: ArrayLike | None = None, f: OnStates | None = None, *, weight: OnStates | None = None
    ) -> float:
        """Find the conditional initial transient effect (CITE): the size of each start's bias, averaged over the
        starts.

        Args:
            start: A state, or a probability for each state; by default π.
            f: What is averaged: a value for each state, or a function of their numbers. By default it is the state's
                number.
            weight: In place of `f`, a bound for each state. The result is then the worst over all |f| ≤ weight.

        Returns:
            E |h_c(start)|.
        """
        return float((self._pi if start is None else self._law(start)) @ self._effect(self._deviation, f, weight))

    def good_states(self, c: float = 1.0, f: OnStates | None = None, *, weight: OnStates | None = None) -> np.ndarray:
        """Find the starts that are no worse than a typical one.

        Args:
            c: A start is good if its effect is at most `c` times the average effect of a start drawn from the steady
                state.
            f: What is averaged: a value for each state, or a function of their numbers. By default it is the state's
                number.
            weight: In place of `f`, a bound for each state. The result is then the worst over all |f| ≤ weight.

        Returns:
            Their numbers.
        """
        limit = check_number("c", c, 0, closed=True) * self.cite(None, f, weight=weight)
        return np.flatnonzero(self._effect(self._deviation, f, weight) <= limit * (1 + 1e-12))
