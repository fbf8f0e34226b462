"""Jump processes on vectors of counts: reaction networks and Jackson networks."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from .._backend.arrays import Array, is_traced, pick
from .._types import Number, PyTree
from ..errors import InputError, check_count
from .base import Parametrised, count_state, float_array, race_noise
from .birth_death import MMc


def _vector_state(start: PyTree, size: int) -> Array:
    state = count_state(start)
    if state.ndim and state.shape[-1] != size:
        raise InputError(f"start must have {size} counts along its last axis, not {state.shape[-1]}")
    return state if state.ndim else state + np.zeros(size, np.int32)


class JumpProcess(Parametrised):
    """A vector of counts that events change at random times, as in a reaction network.

    A rate that is negative, or that would take a count below 0, stops the run with an error.

    Args:
        rates: `rates(state, params)` gives the rate of each event.
        changes: A row for each event, with what it adds to each count.
        params: A pytree of the numbers that you will vary. Changing them does not recompile.
        observe: `observe(state)` gives the number that is recorded, or a dict of them; by default the first count.
    """

    _static = ("rates", "_observe")
    interval = None
    noise = staticmethod(race_noise)

    def __init__(
        self,
        rates: Callable[[jax.Array, PyTree], ArrayLike],
        changes: ArrayLike,
        params: PyTree = None,
        observe: Callable[[jax.Array], Number | dict[str, Number]] | None = None,
    ) -> None:
        changes = float_array("changes", changes)
        if changes.ndim != 2 or (not is_traced(changes) and (changes % 1).any()):
            raise InputError("changes must be whole numbers, with a row for each event and a column for each count")
        self.rates, self.changes, self.params, self._observe = rates, changes.astype(np.int32), params, observe

    def initial(self, start: PyTree) -> PyTree:
        return _vector_state(start, self.changes.shape[1])

    def step(self, state: jax.Array, noise: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        rates = jnp.asarray(self.rates(state, self.params), float)
        if rates.shape != self.changes.shape[:1]:
            raise InputError(f"rates returned shape {rates.shape}, but changes has {len(self.changes)} events")
        following = state + (rates.sum() > 0) * jnp.asarray(self.changes)[pick(rates, noise[0])]
        return following, jnp.where((rates.min() < 0) | (following.min() < 0), jnp.nan, noise[1] / rates.sum())

    def observe(self, state: jax.Array) -> PyTree:
        if self._observe is None:
            return state[..., 0]
        return self._observe(state) if state.ndim == 1 else jax.vmap(self.observe)(state)


class JacksonNetwork(Parametrised):
    """An open network of M/M/c stations.

    Args:
        arrival_rates: From outside, at each station.
        service_rates: Of one server at each station.
        routing: A customer who is done at station i goes to j with probability `routing[i, j]`. The rest of each row is
            the chance of leaving.
        servers: How many each station has.
        station: The one whose number of customers is recorded; by default the total of all. A list
            records each of those, as "station 0" and so on.
    """

    _static = ("station",)
    interval = None
    noise = staticmethod(race_noise)

    def __init__(
        self,
        arrival_rates: ArrayLike,
        service_rates: ArrayLike,
        routing: ArrayLike,
        servers: ArrayLike = 1,
        station: int | Sequence[int] | None = None,
    ) -> None:
        self.routing = float_array("routing", routing, low=0)
        if self.routing.ndim != 2 or len(self.routing) != self.routing.shape[1]:
            raise InputError(f"routing must be square, not of shape {self.routing.shape}")
        if not is_traced(routing) and self.routing.sum(axis=1).max() > 1 + 1e-6:
            raise InputError(f"row {self.routing.sum(axis=1).argmax()} of routing sums to more than 1")
        shape = self.routing.shape[:1]
        self.arrival_rates = float_array("arrival_rates", arrival_rates, shape, low=0)
        self.service_rates = float_array("service_rates", service_rates, shape, low=0)
        self.servers = float_array("servers", servers, shape, low=1)
        if not is_traced(servers) and (self.servers % 1).any():
            raise InputError("servers must be whole numbers")
        chosen = [] if station is None else np.atleast_1d(station).tolist()
        chosen = [check_count("station", one, 0, shape[0] - 1) for one in chosen]
        self.station = tuple(chosen) if np.ndim(station) and chosen else next(iter(chosen), None)  # type: ignore[arg-type]

    def initial(self, start: PyTree) -> PyTree:
        return _vector_state(start, len(self.routing))

    def step(self, state: jax.Array, noise: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        # The outside world is one more station, last in the table of flows.
        size = len(self.routing)
        onward = jnp.column_stack([self.routing, jnp.maximum(1 - self.routing.sum(axis=1), 0)])
        served = self.service_rates * jnp.minimum(state, self.servers)
        flows = jnp.vstack([served[:, None] * onward, jnp.append(self.arrival_rates, 0)]).ravel()
        source, target = jnp.divmod(pick(flows, noise[0]), size + 1)
        move = (jnp.arange(size) == target).astype(state.dtype) - (jnp.arange(size) == source)
        return state + move, noise[1] / flows.sum()

    def observe(self, state: jax.Array) -> PyTree:
        if isinstance(self.station, tuple):
            return {f"station {one}": state[..., one] for one in self.station}
        return state.sum(axis=-1) if self.station is None else state[..., self.station]

    def _queues(self) -> list[MMc]:
        """In steady state the observed stations behave as independent queues fed by their total traffic."""
        if isinstance(self.station, tuple):
            raise InputError("this network records several stations; ask for the law of one, or of the total")
        try:
            traffic = np.linalg.solve(np.eye(len(self.routing)) - self.routing.T, self.arrival_rates)
        except np.linalg.LinAlgError as error:
            raise InputError("the network has no stationary law: some customers can never leave") from error
        stations = range(len(traffic)) if self.station is None else [self.station]
        return [MMc(traffic[i], self.service_rates[i], self.servers[i]) for i in stations if traffic[i] > 1e-300]

    def stationary_law(self, states: int) -> np.ndarray:
        """Find the exact stationary law.

        Args:
            states: How many states to give, from 0.

        Returns:
            The probability of each of them.
        """
        law = np.eye(1, states)[0]
        for queue in self._queues():
            law = np.convolve(law, queue.stationary_law(states))[:states]
        return law

    def stationary_mean(self) -> float:
        """Return the exact steady-state mean."""
        return float(sum(queue.stationary_mean() for queue in self._queues()))
