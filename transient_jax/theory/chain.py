"""A finite Markov chain whose transition law is known."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError, check_count, check_number
from ..processes import ContinuousChain, DiscreteChain
from ..processes.base import float_array
from ..processes.finite import check_matrix
from ..processes.stationary import DENSE_STATES, Matrix, Vector, recurrent_states, stationary_law
from . import linear


class Chain:
    """Exact results for a finite chain with one closed class.

    Args:
        matrix: A transition matrix or a generator, dense or sparse, or a `DiscreteChain` or `ContinuousChain`.
        continuous: Whether it is a generator. By default it is if its diagonal has a negative entry.

    A `start` is a state or a law over the states. `f` gives a value to each state, and is by default the
    state's number. Where `weight` is given instead, the result is the worst over all |f| ≤ weight.
    In discrete time an average over t steps includes the start.

    >>> chain = Chain([[0.7, 0.3], [0.1, 0.9]])
    >>> chain.stationary_law().round(2).tolist(), chain.warmup(0, epsilon=0.01)
    ([0.25, 0.75], 9.0)
    """

    def __init__(self, matrix: Any, continuous: bool | None = None) -> None:
        if isinstance(matrix, ContinuousChain):
            matrix, continuous = matrix.generator, True
        elif isinstance(matrix, DiscreteChain):
            matrix, continuous = matrix.matrix, False
        elif continuous is None:
            given = matrix if sparse.issparse(matrix) else float_array("the matrix", matrix)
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

    def _law(self, start: Any) -> Vector:
        if np.ndim(start) == 0:
            return np.eye(1, self.states, check_count("start", np.asarray(start).item(), 0, self.states - 1))[0]
        law = float_array("start", start, low=0)
        if law.shape != (self.states,) or abs(law.sum() - 1) > 1e-6:
            raise InputError(f"start must be a state, or {self.states} probabilities that sum to 1")
        return law

    def _values(self, f: Any, name: str = "f", low: float = -np.inf) -> Vector:
        numbers = np.arange(self.states)
        return float_array(name, numbers if f is None else f(numbers) if callable(f) else f, (self.states,), low)

    def _centred(self, f: Any) -> Vector:
        values = self._values(f)
        return values - self._pi @ values

    def _check_aperiodic(self, what: str) -> None:
        if self.period > 1:
            raise InputError(
                f"the chain has period {self.period}, so {what}; the lazy chain (I + P) / 2 has the same π"
            )

    def stationary_law(self) -> Vector:
        """π. Up to 5,000 states every entry is accurate, however nearly decomposable the chain."""
        return self._pi.copy()

    def transition_matrix(self, t: float) -> Matrix:
        t = check_number("t", t, 0, closed=True) if self.continuous else check_count("t", t, 0)
        return linear.transition_matrix(self._generator, t, self.continuous)

    def distance(self, t: Any, start: Any) -> Any:
        """The total variation distance from π at each time in `t`."""
        times, law = float_array("t", t, low=0), self._law(start)
        distinct, which = np.unique(times, return_inverse=True)
        distances, gap, step = [], None, np.eye(self.states)
        for wait in np.diff(distinct, prepend=0).tolist():
            if wait != gap:
                gap, step = wait, self.transition_matrix(wait)
            law = law @ step
            distances.append(np.abs(law - self._pi).sum() / 2)
        return np.array(distances)[which].reshape(times.shape)[()]

    def warmup(self, start: Any, epsilon: float = 0.01) -> float:
        """The ε-warm-up: the first time at which the distance from π is at most `epsilon`."""
        epsilon = check_number("epsilon", epsilon, 1e-13, 1)
        time = linear.settling_time(self._generator, self._pi, self._law(start), epsilon, self.continuous, 2**24)
        if np.isinf(time):
            self._check_aperiodic("its law keeps cycling and never comes that close to π")
        return float(time)

    def eigenvalues(self) -> np.ndarray:
        """Those of the matrix, less the one that belongs to π, slowest first."""
        values = np.linalg.eigvals(self._generator)
        values = np.delete(values, np.abs(values).argmin()) + (not self.continuous)
        return values[np.argsort(-(values.real if self.continuous else np.abs(values)), kind="stable")]

    def second_eigenvalue(self) -> complex:
        """The slowest mode: of largest modulus, or in continuous time of largest real part."""
        if self.states == 1:
            raise InputError("a chain with one state has no second eigenvalue")
        value = complex(self.eigenvalues()[0])
        return value if value.imag else value.real

    def return_time_radii(self) -> Vector:
        """β(y) = sup{z: E z^T < ∞}, where T is the time to return to y."""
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

    def bias_constant(self, f: Any = None) -> Vector:
        """h_c, which solves Poisson's equation: from x, an average over time t has bias h_c(x) / t."""
        return self._deviation @ self._centred(f)

    def variance_constant(self, f: Any = None) -> float:
        """κ²: the average has variance κ² / t."""
        return linear.variance_constant(self._pi, self._centred(f), self.bias_constant(f), self.continuous)

    def mse_coefficient(self, start: Any, f: Any = None) -> float:
        """C in MSE = κ² / t + C / t², up to exponentially small terms."""
        self._check_aperiodic("the MSE has no expansion of this form")
        centred, bias, discrete = self._centred(f), self.bias_constant(f), not self.continuous
        opening = self._law(start) @ self._deviation @ (centred * (2 * bias - discrete * centred))
        return float(opening - 2 * self._pi @ (centred * (self._deviation @ bias - discrete * bias)))

    def mse(self, t: Any, start: Any, f: Any = None) -> Any:
        """The two-term expansion of the mean squared error. It means little until t is well past the warm-up."""
        t = float_array("t", t, low=1e-300)
        return self.variance_constant(f) / t + self.mse_coefficient(start, f) / t**2

    def _effect(self, deviation: np.ndarray, f: Any, weight: Any) -> Any:
        if weight is None:
            return np.abs(deviation @ self._centred(f))
        if f is not None:
            raise InputError("give either f or weight, not both")
        return np.abs(deviation) @ self._values(weight, "weight", 0)

    def unite(self, start: Any, f: Any = None, *, weight: Any = None) -> float:
        """The unconditional initial transient effect, |E h_c(start)|."""
        return float(self._effect(self._law(start) @ self._deviation, f, weight))

    def cite(self, start: Any = None, f: Any = None, *, weight: Any = None) -> float:
        """The conditional initial transient effect, E |h_c(start)|; by default for a start from π."""
        return float((self._pi if start is None else self._law(start)) @ self._effect(self._deviation, f, weight))

    def good_states(self, c: float = 1.0, f: Any = None, *, weight: Any = None) -> np.ndarray:
        """The starts whose effect is at most `c` times the CITE of π."""
        limit = check_number("c", c, 0, closed=True) * self.cite(None, f, weight=weight)
        return np.flatnonzero(self._effect(self._deviation, f, weight) <= limit * (1 + 1e-12))
