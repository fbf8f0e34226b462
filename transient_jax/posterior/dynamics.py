"""Each posterior draw of a Markov model as a chain, in one form for the built-in models and the user's own."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .balance import dense_law
from .birth_death import birth_death
from .chains import MOST_DENSE, continuous_chain, discrete_chain, graph
from .choice import Model
from .data import ModelData
from .one_step import step_counts

MATRIX = "matrix"  # the site at which `observe_moves` records a model's own


class Chain(NamedTuple):
    """One draw. Its nodes are the cells that it gives any rates, and perhaps one more for the states beyond them.

    Attributes:
        cells: The cell of each node. That for the states beyond is the number of cells.
        values: The state of each node; for those beyond, their mean.
        generator: The rates. In discrete time it is the matrix of probabilities less the identity.
        pi: The stationary law.
    """

    cells: Int[np.ndarray, " nodes"]
    values: Float[np.ndarray, " nodes"]
    generator: Float[np.ndarray, "nodes nodes"]
    pi: Float[np.ndarray, " nodes"]

    @classmethod
    def of(cls, cells: np.ndarray, values: np.ndarray, moves: np.ndarray, pi: np.ndarray | None = None) -> "Chain":
        """The diagonal of `moves` is rebuilt from the other entries, which keeps rates far below the rounding of 1."""
        leaving = moves * (1 - np.eye(len(moves)))
        return cls(cells, values, leaving - np.diag(leaving.sum(axis=1)), dense_law(moves) if pi is None else pi)


class Dynamics(NamedTuple):
    """A Markov model on states, what it was given, and the draws of its sites."""

    model: Model
    data: ModelData
    sites: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, model: Model, data: ModelData, sites: Mapping[str, np.ndarray]) -> "Dynamics | None":
        """None if the model has no rates, or too many states for dense matrices."""
        is_built_in = model in (birth_death, continuous_chain, discrete_chain)
        has_rates = bool({"up", "rates"} & sites.keys()) if is_built_in else MATRIX in sites
        usable = has_rates and data.cells.states is not None and 1 < data.size <= MOST_DENSE
        return cls(model, data, sites) if usable else None

    def chains(self, count: int | None = None) -> Iterator[Chain]:
        """All the draws, or `count` that are evenly spaced among them."""
        draws, size = len(self.sites["pi"]), self.data.size
        chosen = np.arange(draws) if count is None else np.arange(min(count, draws)) * draws // min(count, draws)
        states = np.asarray(self.data.cells.states, float)
        if self.model is birth_death:
            yield from self._one_step_chains(chosen, states)
        elif MATRIX in self.sites:
            for draw in chosen:
                yield Chain.of(np.arange(size), states, self.sites[MATRIX][draw], self.sites["pi"][draw])
        else:
            edges = graph(self.data)
            for rates in self.sites["rates"][chosen]:
                moves = np.zeros((len(edges.visited),) * 2)
                moves[edges.source, edges.target] = rates
                yield Chain.of(edges.visited, states[edges.visited], moves)

    def _one_step_chains(self, chosen: np.ndarray, states: np.ndarray) -> Iterator[Chain]:
        size, open_below = len(states), step_counts(self.data)[1]
        order = np.append(np.arange(size)[:: -1 if open_below else 1], size)  # toward the open end
        names = ("down", "up") if open_below else ("up", "down")
        for draw in chosen:
            outward, inward = (self.sites[name][draw, order] for name in names)
            alive = outward + inward > 0
            # A geometric tail's mean is 1 + the rate into it over that out of it, in steps past the last state.
            beyond = 1 + outward[-2] / max(inward[-1], 1e-300)
            values = states[order[0]] + (states[order[1]] - states[order[0]]) * np.append(
                range(size), size - 1 + beyond
            )
            moves = np.diag(outward[alive][:-1], 1) + np.diag(inward[alive][1:], -1)
            yield Chain.of(order[alive], values[alive], moves, self.sites["pi"][draw, order][alive])
