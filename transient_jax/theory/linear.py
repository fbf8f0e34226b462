"""Linear algebra on a chain's generator. In discrete time the generator is P − I."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from ..processes.stationary import Matrix, Vector

_DOUBLINGS = 60


def generator_of(moves: Matrix) -> Matrix:
    """Rebuilding the diagonal from the other entries keeps rates far below rounding of 1."""
    off = moves * (1 - np.eye(len(moves)))
    return off - np.diag(off.sum(axis=1))


def period_of(moves: sparse.csr_array) -> int:
    """Of an irreducible chain."""
    depth = csgraph.shortest_path(moves, unweighted=True, indices=0).astype(int)
    source, target = moves.nonzero()
    return int(np.gcd.reduce(depth[source] + 1 - depth[target]))


def deviation_matrix(generator: Matrix, pi: Vector) -> Matrix:
    """D, the integral (or sum) over all time of P(t) − Π. D f solves Poisson's equation with π D f = 0."""
    scale = -generator.diagonal().min() or 1.0
    return (np.linalg.inv(pi - generator / scale) - pi) / scale


def variance_constant(pi: Vector, centred: Vector, bias: Vector, continuous: bool) -> float:
    return float(max(pi @ (centred * (2 * bias - (not continuous) * centred)), 0))


def transition_matrix(generator: Matrix, time: float, continuous: bool) -> Matrix:
    if continuous:
        return linalg.expm(generator * time)
    return np.linalg.matrix_power(generator + np.eye(len(generator)), int(time))


def settling_steps(step: Matrix, pi: Vector, law: Vector, epsilon: float) -> float:
    """The fewest steps after which `law` is within `epsilon` of π; infinite if never.

    The distance cannot grow, so square the matrix until it is small enough and then bisect.
    """

    def far(law: Vector) -> bool:
        return bool(np.abs(law - pi).sum() / 2 > epsilon)

    if not far(law):
        return 0.0
    powers = [step]
    while far(law @ powers[-1]):
        if len(powers) > _DOUBLINGS:
            return np.inf
        square = powers[-1] @ powers[-1]
        square[square < 1e-100] = 0  # subnormal numbers are very slow
        powers.append(square / square.sum(axis=1, keepdims=True))
    steps = 0
    for exponent in reversed(range(len(powers) - 1)):
        if far(ahead := law @ powers[exponent]):
            law, steps = ahead, steps + 2**exponent
    return steps + 1.0


def settling_time(generator: Matrix, pi: Vector, law: Vector, epsilon: float, continuous: bool, ticks: int) -> float:
    """The ε-warm-up. In continuous time it is rounded up to 1 / `ticks` of the shortest mean stay."""
    tick = 1 / (ticks * (-generator.diagonal().min() or 1)) if continuous else 1
    return tick * settling_steps(np.maximum(transition_matrix(generator, tick, continuous), 0), pi, law, epsilon)


def spectral_abscissa(matrix: Matrix) -> float:
    """The Perron root of a matrix that is non-negative off the diagonal; -inf if it is empty.

    Taking each strong component apart keeps rounding from spreading a repeated root.
    """
    if not len(matrix):
        return -np.inf
    count, label = csgraph.connected_components(sparse.csr_array(matrix), connection="strong")
    blocks = (matrix[np.ix_(label == one, label == one)] for one in range(count))
    return float(max(np.linalg.eigvals(block).real.max() for block in blocks))
