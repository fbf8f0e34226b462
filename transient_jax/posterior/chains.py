"""Markov chains in discrete and continuous time, with a free rate for each move that was seen.

Each state has prior weight for one more departure, shared among its moves as the run shared them, and that
departure is expected to take the state's average holding time. Equal shares would favour rare moves, such as a
queue's largest batches, in every state at once, and so tilt π toward its tail. Moves never seen get none, so a
one-way ring stays one-way.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from .._backend.arrays import TINY, Array, namespace, own_settings, scatter_add
from .._backend.threads import cores
from .balance import edge_laws, traced_law
from .data import ModelData
from .variates import HostVariates, Variates, beta

_STREAMS = 4
MOST_DENSE = 400  # states, for which the rates are kept, and answers that need dense matrices are given
_MOST_KEPT = 20_000  # edges, whose 1,000 draws take 160 MB
_LEAST_WEIGHT = 1e-9  # of a move; the way out of a dead end is often drawn as 0, and the balance then has no solution


class Graph(NamedTuple):
    """The visited cells, renumbered from 0, and the gamma prior on each edge, sorted by source."""

    visited: Int[np.ndarray, " nodes"]
    source: Int[np.ndarray, " edges"]
    target: Int[np.ndarray, " edges"]
    moves: Int[np.ndarray, " edges"]
    prior_moves: Float[np.ndarray, " edges"]
    time: Float[np.ndarray, " edges"]  # spent in the source
    prior_time: Float[np.ndarray, " edges"]


def edge_prior(source: Array, moves: Array, allowed: Array, holding: Array) -> tuple[Any, Any]:
    """The prior's shape and rate on each allowed edge. One that was never taken counts as if it had been once."""
    xp = namespace(moves, holding)
    taken = 1.0 * allowed * xp.maximum(moves, 1)
    departures = xp.maximum(scatter_add(source, taken, len(holding)), 1)
    return taken / departures[source], (holding / departures)[source]


def graph(data: ModelData) -> Graph:
    from scipy.sparse import coo_array, csgraph

    source, target, moves = data.transitions
    ends = np.unique([path.values[-1] for path in data.paths])
    visited = np.union1d(source, ends)
    source, target, ends = (visited.searchsorted(cells) for cells in (source, target, ends))
    holding = np.maximum(data.holding[visited], 1e-12 * data.holding.sum())
    # A run that stops in a dead end would make it absorbing, so such an end gets an edge to the busiest state.
    home = int(data.shares[visited].argmax())
    backward = coo_array((np.ones(len(source)), (target, source)), shape=(len(visited),) * 2)
    stuck = np.setdiff1d(ends, csgraph.breadth_first_order(backward.tocsr(), home, return_predecessors=False))
    source, target = np.append(source, stuck), np.append(target, np.full_like(stuck, home))
    order = np.argsort(source, kind="stable")
    source, target, moves = source[order], target[order], np.append(moves, np.zeros_like(stuck))[order]
    prior_moves, prior_time = edge_prior(source, moves, np.ones(len(source), bool), holding)
    return Graph(visited, source, target, moves, prior_moves, holding[source], prior_time)


def _record_pi(data: ModelData, edges: Graph, rates: Array) -> None:
    import numpyro

    nodes = len(edges.visited)
    law = traced_law(
        jnp.zeros((nodes, nodes)).at[edges.source, edges.target].set(rates), data.shares[edges.visited].argmax()
    )
    numpyro.deterministic("pi", data.sample_unseen(jnp.zeros(data.size).at[edges.visited].set(law)))


def _moves_by_stretch(data: ModelData, edges: Graph) -> Int[np.ndarray, "stretches edges"]:
    moves = np.zeros((len(data.stretches.counts), len(edges.source)), int)
    moves[:, edges.moves > 0] = data.stretches.counts  # the other edges lead out of dead ends, and were never taken
    return moves


@own_settings
def continuous_chain(data: ModelData, observed: bool = True) -> None:
    """NumPyro model: gamma priors on the rates of a continuous-time chain.

    Args:
        data: The run.
        observed: False draws the site "moves" afresh, as `Predictive` needs. That site counts each move in each
            stretch of the run, given the time that the stretch spent in each state.
    """
    import numpyro
    import numpyro.distributions as dist

    edges = graph(data)
    with numpyro.plate("edge", len(edges.source)):
        rates = numpyro.sample("rates", dist.Gamma(edges.prior_moves, edges.prior_time))
    moves, time = _moves_by_stretch(data, edges), data.stretches.holding[:, edges.visited[edges.source]]
    with numpyro.plate("stretch", len(moves)):
        # As a function of the rates, the likelihood of the path is that of Poisson counts.
        numpyro.sample("moves", dist.Poisson(rates * time + TINY).to_event(1), obs=moves if observed else None)
    _record_pi(data, edges, rates)


@own_settings
def discrete_chain(data: ModelData, observed: bool = True) -> None:
    """NumPyro model: Dirichlet priors, written as normalised gammas, on the rows of a transition matrix.

    Args:
        data: The run.
        observed: False draws the site "moves" afresh, as `Predictive` needs. That site has an entry for each
            stretch of the run, each state visited, and each successor that the state was seen to have.
    """
    import numpyro
    import numpyro.distributions as dist

    edges = graph(data)
    with numpyro.plate("edge", len(edges.source)):
        weights = numpyro.sample("weights", dist.Gamma(edges.prior_moves))
    totals = scatter_add(edges.source, weights, len(edges.visited))
    probabilities = numpyro.deterministic("rates", weights / totals[edges.source])

    successor = np.arange(len(edges.source)) - edges.source.searchsorted(edges.source)
    moves = np.zeros((len(data.stretches.counts), len(edges.visited), successor.max(initial=0) + 1), int)
    moves[:, edges.source, successor] = _moves_by_stretch(data, edges)
    rows = jnp.full(moves.shape[1:], TINY).at[edges.source, successor].set(probabilities)
    departures = moves.sum(axis=-1)
    law = dist.Multinomial(departures, rows, total_count_max=int(departures.max()))
    with numpyro.plate("stretch", len(moves)):
        numpyro.sample("moves", law.to_event(1), obs=moves if observed else None)
    _record_pi(data, edges, probabilities)


def draw_rates(variates: Variates, edges: Graph, continuous: bool) -> Float[np.ndarray, "draws edges"]:
    weights = np.maximum(variates.gamma(edges.moves + edges.prior_moves), _LEAST_WEIGHT)
    if continuous:
        return weights / (edges.time + edges.prior_time)
    _, firsts, degrees = np.unique(edges.source, return_index=True, return_counts=True)
    weights /= np.repeat(np.add.reduceat(weights, firsts, axis=1), degrees, axis=1)
    return weights


def draw_chain(variates: HostVariates, data: ModelData, continuous: bool) -> dict[str, np.ndarray]:
    """Exact posterior draws for either model."""
    edges = graph(data)
    pi = np.zeros((variates.draws, data.size))
    keeps_rates = data.size <= MOST_DENSE and len(edges.source) <= _MOST_KEPT

    def drawn(part: Variates) -> tuple[np.ndarray, np.ndarray]:
        rates = draw_rates(part, edges, continuous)
        laws = edge_laws(rates, edges.source, edges.target, data.shares[edges.visited])
        return laws, rates if keeps_rates else np.empty((len(rates), 0))

    # NumPy draws and solves without the interpreter's lock. A fixed number of streams keeps the result the same
    # on any machine.
    with ThreadPoolExecutor(min(_STREAMS, cores())) as pool:
        laws, rates = map(np.concatenate, zip(*pool.map(drawn, variates.split(_STREAMS)), strict=True))
    pi[:, edges.visited] = laws
    if data.unseen is not None:
        pi = np.asarray(data.unseen.add_to(pi, beta(variates, data.unseen.a, data.unseen.b)))
    return {"pi": pi, "rates": rates} if keeps_rates else {"pi": pi}


def draw_dense(variates: Variates, counts: Array, holding: Array, ends: Array, continuous: bool) -> Array:
    """The same draws from a square table of counts. `ends` marks the states in which runs may have ended."""
    xp, size, home = namespace(counts, holding), len(holding), holding.argmax()
    seen = counts > 0
    reach = xp.eye(size) + seen
    for _ in range(size.bit_length()):
        reach = xp.minimum(reach @ reach, 1)
    stuck = (holding == 0) | (ends & (reach[:, home] == 0))
    allowed = (seen | (stuck[:, None] & (xp.arange(size) == home))).ravel()
    source, target = xp.divmod(xp.arange(size * size), size)
    prior_moves, prior_time = edge_prior(source, counts.ravel(), allowed, holding)
    time = xp.where(holding[source] > 0, holding[source] + prior_time, 1)
    if xp is np:  # shapes need not be fixed, so only the edges that are allowed are drawn
        columns = source, target, counts.ravel(), prior_moves, time, 0 * time
        edges = Graph(np.arange(size), *(np.asarray(column)[allowed] for column in columns))
        return edge_laws(draw_rates(variates, edges, continuous), edges.source, edges.target, np.asarray(holding))
    weights = variates.gamma(counts.ravel() + prior_moves).reshape(-1, size, size)
    totals = time.reshape(size, size) if continuous else weights.sum(axis=-1, keepdims=True) + 1e-37
    return jax.vmap(traced_law, (0, None))(jnp.asarray(weights / totals), home)
