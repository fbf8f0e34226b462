"""Birth-death chains and the Markovian queues."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._arrays import is_traced, namespace
from ..errors import InputError, check_count
from .base import Parametrised, count_state, parameter, race_noise

_MOST_STATES = 2**22


class OneStepProcess(Parametrised):
    """A continuous-time chain on 0, 1, 2, … that moves one step at a time."""

    interval = None
    noise = staticmethod(race_noise)

    def _rates(self, count: Any) -> tuple[Any, Any]:
        raise NotImplementedError

    def initial(self, start: Any) -> Any:
        return count_state(start)

    def step(self, state: jax.Array, noise: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        birth, death = self._rates(state)
        death = jnp.where(state > 0, death, 0)
        total = jnp.where(jnp.minimum(birth, death) < 0, jnp.nan, birth + death)
        move = jnp.where(total > 0, jnp.where(noise[0] * total <= birth, 1, -1), 0)
        return state + move.astype(state.dtype), noise[1] / total

    def _whole_law(self) -> np.ndarray:
        """π by detailed balance, on enough states that the rest is below rounding."""
        size = 1024
        while size <= _MOST_STATES:
            with jax.enable_x64(True):
                birth, death = (np.broadcast_to(np.asarray(r, float), size) for r in self._rates(np.arange(size)))
            top = int(np.append(birth[:-1] <= 0, True).argmax())
            if (death[1 : top + 1] <= 0).any():
                raise InputError("a death rate is not positive, so the chain cannot return to 0")
            log_law = np.append(0, np.cumsum(np.log(birth[:top] / death[1 : top + 1])))
            law = np.exp(log_law - log_law.max())
            if top < size - 1 or law[-1] < 1e-25:
                return law / law.sum()
            size *= 8
        raise InputError("the chain has no stationary law: it is unstable, or too close to it")

    def stationary_law(self, states: int) -> np.ndarray:
        """π for the first `states` states."""
        return np.pad(self._whole_law(), (0, states))[:states]

    def stationary_mean(self) -> float:
        law = self._whole_law()
        return float(law @ np.arange(len(law)))


class BirthDeath(OneStepProcess):
    """A chain on 0, 1, 2, … with rates `birth(n, params)` up and `death(n, params)` down.

    The death rate at 0 is ignored. Numbers that you will vary belong in `params`, a pytree.
    """

    _static = ("birth", "death")

    def __init__(self, birth: Callable[[Any, Any], Any], death: Callable[[Any, Any], Any], params: Any = None) -> None:
        if not (callable(birth) and callable(death)):
            raise InputError("birth and death must be functions of (n, params)")
        self.birth, self.death, self.params = birth, death, params

    def _rates(self, count: Any) -> tuple[Any, Any]:
        return self.birth(count, self.params), self.death(count, self.params)


class MM1(OneStepProcess):
    """The number of customers in an M/M/1 queue, counting the one in service."""

    def __init__(self, arrival_rate: Any, service_rate: Any) -> None:
        self.arrival_rate = parameter("arrival_rate", arrival_rate)
        self.service_rate = parameter("service_rate", service_rate)

    def _rates(self, count: Any) -> tuple[Any, Any]:
        return self.arrival_rate, self.service_rate


class MMc(MM1):
    """The number of customers in an M/M/c queue. `service_rate` is that of one server."""

    def __init__(self, arrival_rate: Any, service_rate: Any, servers: Any) -> None:
        super().__init__(arrival_rate, service_rate)
        self.servers = servers if is_traced(servers) else np.int32(check_count("servers", servers, 1, 2**31 - 1))

    def _rates(self, count: Any) -> tuple[Any, Any]:
        return self.arrival_rate, self.service_rate * namespace(count, self.servers).minimum(count, self.servers)


class MMcK(MMc):
    """An M/M/c/K queue: an arrival that finds `capacity` customers, counting those in service, is lost."""

    def __init__(self, arrival_rate: Any, service_rate: Any, servers: Any, capacity: Any) -> None:
        super().__init__(arrival_rate, service_rate, servers)
        least = 1 if is_traced(servers) else int(servers)
        self.capacity = (
            capacity if is_traced(capacity) else np.int32(check_count("capacity", capacity, least, 2**31 - 1))
        )

    def initial(self, start: Any) -> Any:
        return count_state(start, self.capacity)

    def _rates(self, count: Any) -> tuple[Any, Any]:
        birth, death = super()._rates(count)
        return birth * (count < self.capacity), death
