"""Birth-death chains and the Markovian queues."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from .._backend.arrays import Array, Scalar, is_traced, namespace
from .._types import Number, PyTree
from ..errors import InputError, check_count
from .base import Parametrised, count_state, parameter, race_noise

Rate = Callable[[Array, PyTree], Number]
_MOST_STATES = 2**22


class OneStepProcess(Parametrised):
    """A continuous-time chain on 0, 1, 2, … that moves one step at a time."""

    interval = None
    noise = staticmethod(race_noise)

    def _rates(self, count: Scalar) -> tuple[Scalar, Scalar]:
        raise NotImplementedError

    def initial(self, start: PyTree) -> PyTree:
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
        """Find the exact stationary law.

        Args:
            states: How many states to give, from 0.

        Returns:
            The probability of each of them.
        """
        return np.pad(self._whole_law(), (0, states))[:states]

    def stationary_mean(self) -> float:
        """Return the exact steady-state mean."""
        law = self._whole_law()
        return float(law @ np.arange(len(law)))


class BirthDeath(OneStepProcess):
    """A continuous-time chain on 0, 1, 2, … that moves one step at a time.

    Args:
        birth: `birth(n, params)` is the rate of moving up from n.
        death: `death(n, params)` is the rate of moving down. It is ignored at 0.
        params: A pytree of the numbers that you will vary. Changing them does not recompile.
    """

    _static = ("birth", "death")

    def __init__(self, birth: Rate, death: Rate, params: PyTree = None) -> None:
        if not (callable(birth) and callable(death)):
            raise InputError("birth and death must be functions of (n, params)")
        self.birth, self.death, self.params = birth, death, params

    def _rates(self, count: Scalar) -> tuple[Scalar, Scalar]:
        return self.birth(count, self.params), self.death(count, self.params)


class MM1(OneStepProcess):
    """The number of customers in an M/M/1 queue, counting the one in service.

    Args:
        arrival_rate: How many customers arrive in a unit of time.
        service_rate: How many customers one server serves in a unit of time.
    """

    def __init__(self, arrival_rate: Number, service_rate: Number) -> None:
        self.arrival_rate = parameter("arrival_rate", arrival_rate)
        self.service_rate = parameter("service_rate", service_rate)

    def _rates(self, count: Scalar) -> tuple[Scalar, Scalar]:
        return self.arrival_rate, self.service_rate


class MMc(MM1):
    """The number of customers in an M/M/c queue, counting those in service.

    Args:
        arrival_rate: How many customers arrive in a unit of time.
        service_rate: How many customers one server serves in a unit of time.
        servers: The number of servers, c.
    """

    def __init__(self, arrival_rate: Number, service_rate: Number, servers: Number) -> None:
        super().__init__(arrival_rate, service_rate)
        self.servers = servers if is_traced(servers) else np.int32(check_count("servers", servers, 1, 2**31 - 1))

    def _rates(self, count: Scalar) -> tuple[Scalar, Scalar]:
        return self.arrival_rate, self.service_rate * namespace(count, self.servers).minimum(count, self.servers)


class MMcK(MMc):
    """The number of customers in an M/M/c/K queue, which turns arrivals away when it is full.

    Args:
        arrival_rate: How many customers arrive in a unit of time.
        service_rate: How many customers one server serves in a unit of time.
        servers: The number of servers, c.
        capacity: The most customers that it holds, K, counting those in service.
    """

    def __init__(self, arrival_rate: Number, service_rate: Number, servers: Number, capacity: Number) -> None:
        super().__init__(arrival_rate, service_rate, servers)
        least = 1 if is_traced(servers) else int(servers)
        self.capacity = (
            capacity if is_traced(capacity) else np.int32(check_count("capacity", capacity, least, 2**31 - 1))
        )

    def initial(self, start: PyTree) -> PyTree:
        return count_state(start, self.capacity)

    def _rates(self, count: Scalar) -> tuple[Scalar, Scalar]:
        birth, death = super()._rates(count)
        return birth * (count < self.capacity), death
