"""What a Markov model observes: the count of each move, in each of up to 64 stretches of the runs.

A stretch holds many moves, so leaving one out tests a model, though single moves depend on each other.
If it makes N(x, y) moves from x to y and spends the time S(x) in x, its log likelihood is that of its path:

    continuous time:   Σ N(x, y) log q(x, y) − Σ S(x) q(x),   where q(x) is the rate of leaving x
    discrete time:     Σ N(x, y) log P(x, y)

Every model is scored by that on the same stretches, whatever it pools, so their scores can be compared.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from .._backend.arrays import TINY, is_traced, own_settings
from .._digits import counted
from ..errors import InputError
from .balance import DENSE_STATES, traced_law
from .data import ModelData
from .dynamics import MATRIX, Chain, Dynamics

_ROUNDING = 1e-3  # by which a row may miss its sum, as a share of its largest entry
_CHECKED_DRAWS = 100
_MISFIT_SCORE = 4.0  # deviations of the discrepancy, whose tail is a little heavier than normal


def _check_matrix(data: ModelData, matrix: np.ndarray) -> None:
    off_diagonal = matrix * (1 - np.eye(data.size))
    sums, wanted = matrix.sum(axis=1), 0 if data.continuous else 1
    is_sound = (abs(sums - wanted) <= _ROUNDING * abs(matrix).max(axis=1)).all() and off_diagonal.min() >= 0
    if not is_sound:
        kind = "a generator, since time is continuous" if data.continuous else "probabilities, since time is in steps"
        raise InputError(f"the matrix must be {kind}: no move may be negative, and each row must sum to {wanted}")
    source, target, count = data.transitions
    if (impossible := np.flatnonzero(matrix[source, target] <= 0)).size:
        move, names = impossible[0], data.cells.names
        raise InputError(
            f"the matrix gives no chance to the move from {names[source[move]]} to {names[target[move]]}, "
            f"which was seen {counted(int(count[move]), 'time')}"
        )


@own_settings
def observe_moves(data: ModelData, matrix: ArrayLike, observed: bool = True) -> None:
    """Inside a NumPyro model of your own, observe the run's moves under a Markov chain, and record its law as "pi".

    Args:
        data: The model's own argument. Its cells must be states, and at most 150.
        matrix: On those cells. In continuous time it is a generator, whose rows sum to 0; in discrete time it holds
            probabilities, whose rows sum to 1. Every state must lead to the one that the runs were in most.
        observed: False draws the site "moves" afresh, as `Predictive` needs. That site counts each of
            `data.transitions` in each stretch of the runs, given the time that the stretch spent in each state.

    Raises:
        InputError: If the matrix has the wrong shape or sums, or gives no chance to a move that was seen.
    """
    import numpyro
    import numpyro.distributions as dist

    matrix = jnp.asarray(matrix, float)
    if data.cells.states is None or data.size > DENSE_STATES:
        raise InputError(f"observe_moves needs cells that are states, and at most {DENSE_STATES}; give states=")
    if matrix.shape != (data.size, data.size):
        raise InputError(
            f"the matrix has shape {matrix.shape}, but there are {data.size} cells; build it from data.size, or fix "
            "their number with states="
        )
    if not is_traced(matrix):  # as when `analyze` first runs the model, at its prior's median
        _check_matrix(data, np.asarray(matrix))

    (source, target, _), (counts, time) = data.transitions, data.stretches
    if not data.continuous:  # a run's last value is followed by no move
        time = _departures(data)
    expected = matrix[source, target] * time[:, source]
    # The counts are Poisson, but for a factor that is free of the matrix. That includes the 0s of the moves never seen.
    total = time @ -jnp.diag(matrix) if data.continuous else time.sum(axis=1)
    with numpyro.plate("stretch", len(counts)):
        numpyro.sample("moves", dist.Poisson(expected + TINY).to_event(1), obs=counts if observed else None)
        numpyro.factor("moves_never_seen", expected.sum(axis=1) - total)
    numpyro.deterministic(MATRIX, matrix)
    numpyro.deterministic("pi", traced_law(matrix, int(data.shares.argmax())))


def _departures(data: ModelData) -> Float[np.ndarray, "stretches size"]:
    return 1.0 * data.stretches.counts @ (data.transitions.source[:, None] == np.arange(data.size))


def _matrix_on_cells(data: ModelData, chain: Chain) -> Float[np.ndarray, "size size+1"]:
    """The rates between cells, or the probabilities. The last column is for the states beyond them."""
    moves = chain.generator + np.diag(-chain.generator.diagonal() if data.continuous else np.ones(len(chain.cells)))
    matrix = np.zeros((data.size + 1, data.size + 1))
    matrix[np.ix_(chain.cells, chain.cells)] = np.maximum(moves, 0)
    return matrix[:-1]


class Scores(NamedTuple):
    """For each posterior draw, in each stretch."""

    log_likelihood: Float[np.ndarray, "draws stretches"]
    predicted: Int[np.ndarray, "draws stretches moves"] | None  # new counts of `ModelData.transitions`


def score_stretches(dynamics: Dynamics, rng: np.random.Generator | None) -> Scores:
    """With `rng`, also draw new counts, given the time or the steps that each stretch had in each state."""
    data = dynamics.data
    (source, target, _), (counts, time) = data.transitions, data.stretches
    exposure = time if data.continuous else _departures(data)
    logs, predicted = [], []
    for chain in dynamics.chains():
        matrix = _matrix_on_cells(data, chain)
        rates = matrix[source, target]
        logs.append(counts @ np.log(rates + TINY) - data.continuous * time @ matrix.sum(axis=1))
        if rng is not None and data.continuous:
            predicted.append(rng.poisson(exposure[:, source] * rates).astype(np.int32))
        elif rng is not None:
            predicted.append(rng.binomial(exposure[:, source].astype(int), np.minimum(rates, 1)).astype(np.int32))
    return Scores(np.array(logs), np.array(predicted) if predicted else None)


def worst_fitted_cell(dynamics: Dynamics, rng: np.random.Generator) -> int | None:
    """A posterior predictive check of the moves out of each state. It gives the worst state if the model fails it.

    The discrepancy is Freeman and Tukey's, Σ (√N − √E)², over all pairs of states. E is the count that a draw expects,
    given the time in each state. The runs' discrepancy is compared with that of new counts from the same draw
    (Gelman, Meng and Stern, *Posterior Predictive Assessment of Model Fitness via Realized Discrepancies*).
    """
    data = dynamics.data
    seen = np.zeros((data.size, data.size + 1))
    seen[data.transitions.source, data.transitions.target] = data.transitions.count
    exposure = data.holding if data.continuous else seen.sum(axis=1)
    excesses = []
    for chain in dynamics.chains(_CHECKED_DRAWS):
        expected = exposure[:, None] * _matrix_on_cells(data, chain)
        again = rng.poisson(expected)  # in discrete time that varies a little too much, which errs toward no alarm
        own, usual = (((np.sqrt(counts) - np.sqrt(expected)) ** 2).sum(axis=1) for counts in (seen, again))
        excesses.append(own - usual)
    totals = np.sum(excesses, axis=1)
    return int(np.mean(excesses, axis=0).argmax()) if totals.mean() > _MISFIT_SCORE * totals.std() else None
