"""The stationary law of a finite chain whose moves are known."""

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from ..errors import InputError

Matrix = Float[np.ndarray, "size size"]
Vector = Float[np.ndarray, " size"]
DENSE_STATES = 5000  # a dense matrix of more takes over 200 MB, and minutes to eliminate


def closed_classes(moves: sparse.csr_array) -> list[np.ndarray]:
    from scipy.sparse import csgraph

    count, label = csgraph.connected_components(moves, connection="strong")
    source, target = moves.nonzero()
    leaky = label[source[label[source] != label[target]]]
    return [np.flatnonzero(label == one) for one in np.setdiff1d(np.arange(count), leaky)]


def eliminate(moves: Matrix) -> Vector:
    """π of an irreducible chain by Grassmann, Taksar and Heyman's elimination.

    It never subtracts, so each entry is accurate even if the chain is nearly decomposable.
    """
    rates = moves.copy()
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        top, left = (int((line > 0).argmax()) for line in (rates[:last, last], rates[last, :last]))
        rates[top:last, left:last] += np.outer(rates[top:last, last], rates[last, left:last])
    law = np.ones(len(rates))
    for state in range(1, len(law)):
        law[state] = law[:state] @ rates[:state, state]
        if law[state] > 1e100:
            law[: state + 1] /= law[state]
    return law / law.sum()


def sparse_law(moves: sparse.csr_array) -> Vector:
    """π of an irreducible chain that is too large for elimination."""
    off = moves - sparse.diags_array(moves.diagonal())
    balance = (sparse.diags_array(off.sum(axis=1)) - off).T.tocsc()
    # Inverse iteration needs no guess of a likely state to pin.
    factor = sparse.linalg.splu(balance + sparse.diags_array(1e-13 * balance.diagonal(), format="csc"))
    law = np.ones(moves.shape[0])
    for _ in range(5):
        law = np.abs(factor.solve(law * balance.diagonal()))
        law /= law.sum()
    return law


def recurrent_states(moves: sparse.csr_array) -> Int[np.ndarray, " recurrent"]:
    """The one closed class."""
    closed = closed_classes(moves)
    if len(closed) > 1:
        raise InputError(
            f"the chain is reducible, with {len(closed)} closed classes and so no single stationary law: "
            f"states {closed[0][0]} and {closed[1][0]} cannot reach each other"
        )
    return closed[0]


def stationary_law(moves: sparse.csr_array) -> Vector:
    """π from transition probabilities or rates. The diagonal is ignored, and transient states get 0."""
    recurrent, law = recurrent_states(moves), np.zeros(moves.shape[0])
    closed = moves[recurrent][:, recurrent]
    law[recurrent] = eliminate(closed.toarray()) if len(recurrent) <= DENSE_STATES else sparse_law(closed)
    return law
