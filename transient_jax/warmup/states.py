"""Trajectories of numbered states, whose numbers may say nothing of which states are near. For the host alone."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Int

from ..trace import Run

_LOOKED_AT = 200_000  # values; enough to place a few thousand states
_ORDERED = 0.9  # the correlation of successive numbers, above which they show the slow motion themselves
_FEWEST_VISITS = 5  # to each state on average; with fewer, the moves do not show which belong together
_ROUNDS = 60  # of power iteration; noise has eigenvalues up to about 0.6, and then falls a million times behind
_SELDOM = 0.1  # of the moves cross between the two sets; by chance half would
_BLIND = 0.25  # of the numbers' variance that the sets explain, below which ranges of numbers hide them
_REVISITS = 3  # values for each state of a run; with fewer, runs may share none by chance


def _moves(paths: list[np.ndarray]) -> tuple[Int[np.ndarray, " moves"], Int[np.ndarray, " moves"]]:
    """Where each change of state comes from, and where it goes."""
    source = np.concatenate([path[:-1] for path in paths])
    target = np.concatenate([path[1:] for path in paths])
    return source[source != target], target[source != target]


def _halves(source: np.ndarray, target: np.ndarray, size: int) -> Bool[np.ndarray, " size"]:
    """Two sets of states that few moves cross: the sign of the second eigenvector of the symmetrised counts.

    The mean degree is added to each, or a few rare states would take the eigenvector (Qin and Rohe, *Regularized
    Spectral Clustering under the Degree-Corrected Stochastic Blockmodel*).
    """
    from scipy.sparse import csr_array

    counts = csr_array((np.ones(2 * len(source)), (np.append(source, target), np.append(target, source))), (size, size))
    degrees = counts.sum(axis=1)
    padded = degrees + degrees.mean()
    score = np.random.default_rng(0).normal(size=size)
    for _ in range(_ROUNDS):
        # Half of the old score is kept, so that states which alternate do not win.
        score = score / 2 + counts @ score / padded
        score -= degrees @ score / degrees.sum()
        score /= abs(score).max() or 1
    return score > 0


def hidden_sets(runs: list[Run], labelled: bool, fewest: int) -> Callable[[np.ndarray], np.ndarray] | None:
    """The indicator of a set of states that the runs seldom enter or leave, if their numbers hide it; otherwise None.

    The set is found from every other move, and tried on the rest. It takes more than the `fewest` states.
    """
    if (runs[0].values[:64] % 1).any():
        return None
    runs = runs[:: -(-len(runs) * min(len(runs[0].values), 1000) // _LOOKED_AT)]
    source, target = _moves([run.values[-(_LOOKED_AT // len(runs)) :] for run in runs])
    if len(source) < _FEWEST_VISITS * fewest or abs(source).max() > 2**53:
        return None
    if not labelled and np.mean((target - source) ** 2) < 2 * (1 - _ORDERED) * np.var(source):
        return None
    states, codes = np.unique([source, target], return_inverse=True)
    if not fewest < len(states) <= len(source) / _FEWEST_VISITS:
        return None
    first, second = codes.reshape(2, -1)
    inside = _halves(first[::2], second[::2], len(states))
    share = inside[first].mean()
    crossing = np.mean(inside[first[1::2]] != inside[second[1::2]])
    if crossing >= _SELDOM * 4 * share * (1 - share) or min(share, 1 - share) < 0.02:
        return None
    if not labelled and np.corrcoef(inside[first], source)[0, 1] ** 2 > _BLIND:
        return None
    members = states[_halves(first, second, len(states))]
    return lambda values: 1.0 * np.isin(values, members)


def apart_from_first(paths: list[np.ndarray], size: int) -> Bool[np.ndarray, " runs"]:
    """The runs that no chain of shared states links to the first. `paths` hold codes below `size`."""
    from scipy.sparse import coo_array, csgraph

    visited = [np.flatnonzero(np.bincount(path)) for path in paths]
    runs = size + np.repeat(np.arange(len(paths)), list(map(len, visited)))
    links = coo_array((np.ones(len(runs)), (runs, np.concatenate(visited))), (size + len(paths),) * 2)
    component = csgraph.connected_components(links, directed=False)[1]
    values = np.bincount(component[size:], list(map(len, paths)), len(component))
    states = np.bincount(component[:size], minlength=len(component))
    explored = (values >= _REVISITS * states)[component[size:]]
    return explored & explored[0] & (component[size:] != component[size])


def dead_ends(paths: list[np.ndarray], size: int) -> Bool[np.ndarray, " size"]:
    """The states that were visited, and from which no move that was seen leads back to the commonest."""
    from scipy.sparse import coo_array, csgraph

    source, target = _moves(paths)
    visits = np.bincount(np.concatenate(paths), minlength=size)
    backward = coo_array((np.ones(len(source)), (target, source)), (size, size)).tocsr()
    lead_back = csgraph.breadth_first_order(backward, int(visits.argmax()), return_predecessors=False)
    return (visits > 0) & ~np.isin(np.arange(size), lead_back)
