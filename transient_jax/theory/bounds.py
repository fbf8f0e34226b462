"""Bounds on how fast a known chain converges."""

import math
from dataclasses import dataclass

import numpy as np

from .._types import MatrixLike
from ..errors import InputError, check_number
from .chain import Chain
from .linear import Matrix, spectral_abscissa

_DENSE_PAIRS = 30
_POWER_STEPS = 2000


@dataclass(frozen=True)
class ReturnTimeBound:
    """Bounds on γ, the factor by which the distance from π shrinks in a unit of time, in the long run.

    Attributes:
        value: The largest 1 / β(y): Theorem 1 of Glynn, *Two Approaches to the Initial Transient Problem*.
        valid: Whether that is a proven bound here. The theorem is false in general; it holds if the
            spectrum is real and, in discrete time, not negative.
        guaranteed: A bound that always holds: the rate at which two independent copies avoid each other.
        exact: γ itself.
    """

    value: float
    valid: bool
    guaranteed: float
    exact: float


def _as_chain(matrix: MatrixLike | Chain) -> Chain:
    return matrix if isinstance(matrix, Chain) else Chain(matrix)


def return_time_bound(matrix: MatrixLike | Chain) -> ReturnTimeBound:
    """Bound the rate at which an irreducible chain converges, from its return times, as Glynn does.

    Args:
        matrix: A transition matrix, a generator, or a `Chain`.

    Returns:
        A `ReturnTimeBound`, which also says whether the bound is proven for this chain.

    >>> bound = return_time_bound([[0.1, 0.9], [0.9, 0.1]])
    >>> round(bound.value, 6), bound.valid, round(bound.exact, 6)
    (0.1, False, 0.8)
    """
    chain = _as_chain(matrix)
    value, spectrum = float((1 / chain.return_time_radii()).max()), chain.eigenvalues()
    slack = 1e-9 * np.abs(spectrum).max(initial=0 if chain.continuous else 1)
    real = bool((np.abs(spectrum.imag) <= slack).all())
    valid = real and (chain.continuous or bool((spectrum.real >= -slack).all()))
    exact = float((np.exp(spectrum.real) if chain.continuous else np.abs(spectrum)).max(initial=0))
    return ReturnTimeBound(value, valid, _avoidance_rate(chain.transition_matrix(1)), exact)


def _avoidance_rate(step: Matrix) -> float:
    """The spectral radius of P ⊗ P on unequal pairs, or for a large chain an upper bound on it."""
    apart = 1 - np.eye(len(step))
    if len(step) <= _DENSE_PAIRS:
        pairs = np.flatnonzero(apart)
        return max(spectral_abscissa(np.kron(step, step)[np.ix_(pairs, pairs)]), 0.0)
    # For any positive vector the largest ratio bounds the radius (Collatz and Wielandt), converged or not.
    weights, bound = np.ones_like(step), 1.0
    for _ in range(_POWER_STEPS):
        image = step @ (weights * apart) @ step.T
        ratios = (image / weights)[apart > 0]
        bound = min(bound, float(ratios.max()))
        if np.ptp(ratios) < 1e-10:
            break
        weights = np.maximum((weights + image) / (weights + image).max(), 1e-200)
    return bound


def doeblin_time(matrix: MatrixLike | Chain, epsilon: float = 0.01, *, block: float | None = None) -> float:
    """Find a time after which the chain is close to the steady state, from every start.

    If all rows of the `block`-step matrix share mass λ, the distance after k blocks is at most (1 − λ)^k.

    Args:
        matrix: A transition matrix, a generator, or a `Chain`.
        epsilon: The distance, in total variation, that counts as close.
        block: The length of a block; by default the best of a range.

    Returns:
        That time.
    """
    chain, epsilon = _as_chain(matrix), check_number("epsilon", epsilon, 0, 1)
    if chain.period > 1:
        raise InputError(f"the chain has period {chain.period}, so its rows never overlap and its law never converges")

    def time_with(length: float) -> float:
        shared = chain.transition_matrix(length).min(axis=0).sum()
        if shared >= 1 - 1e-15:
            return length
        return length * math.ceil(math.log(epsilon) / math.log1p(-shared)) if shared > 1e-200 else math.inf

    if block is not None:
        if math.isinf(time := time_with(check_number("block", block, 0))):
            raise InputError(f"after {block} steps the rows share no mass; try a longer block")
        return float(time)
    # No block shorter than the slowest mode's time, by much, can be the best.
    best, length = math.inf, 0.01 / np.abs(chain.eigenvalues().real).min(initial=1e300) if chain.continuous else 1
    while length < min(best, 1e18):
        best = min(best, time_with(length))
        length = length * 1.1 if chain.continuous else max(length + 1, int(length * 1.1))
    return float(best)
