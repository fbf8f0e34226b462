"""The M/G/1 queue of Example 7.3, under disciplines for which no Lindley recursion holds."""

from collections.abc import Iterator
from itertools import islice

import jax
import jax.numpy as jnp
import numpy as np

from .._backend.arrays import Array, Scalar, is_traced, namespace
from .._types import Distribution, Number, PyTree
from ..errors import InputError, check_count
from ..processes.base import Parametrised, float_array, parameter
from ..processes.real_valued import check_duration_law
from .cycles import Cycle, split_path
from .service import arrival_noise, draws_of, length_biased

_DISCIPLINES = ("processor_sharing", "last_come", "first_come")


def _arrives_to_empty(state: jax.Array, following: jax.Array, _: PyTree) -> jax.Array:
    return ~(state > 0).any()


class MG1(Parametrised):
    """The number in an M/G/1 queue. Sample it exactly with `sample_by_age`.

    The state is each customer's remaining work in order of arrival, padded with zeros; 0 is the empty queue.

    Args:
        arrival_rate: Of the Poisson arrivals.
        service: A NumPyro distribution.
        discipline: "processor_sharing", "last_come" (with pre-emption) or "first_come".
        room: How many customers the state can hold. A run that needs more stops with an error.
        biased_service: The length-biased service law, unless `service` is a Delta, Exponential, Gamma,
            LogNormal or Uniform.
    """

    _static = ("discipline", "room")
    interval = None

    def __init__(
        self,
        arrival_rate: Number,
        service: Distribution,
        discipline: str = "processor_sharing",
        room: int = 128,
        biased_service: Distribution | None = None,
    ) -> None:
        if discipline not in _DISCIPLINES:
            raise InputError(f"discipline must be one of {', '.join(_DISCIPLINES)}, not {discipline!r}")
        self.arrival_rate = parameter("arrival_rate", arrival_rate)
        self.service = check_duration_law("service", service)
        self.discipline, self.room, self.biased_service = discipline, check_count("room", room), biased_service

    def initial(self, start: PyTree) -> PyTree:
        work = float_array("start", start, low=0)
        if not work.ndim and not is_traced(work) and work == 0:
            return np.zeros(self.room)
        if not work.ndim or work.shape[-1] > self.room:
            raise InputError(f"start must be 0, or the remaining work of up to {self.room} customers")
        xp = namespace(work)
        work = xp.take_along_axis(work, xp.argsort(work == 0, axis=-1, stable=True), axis=-1)
        return xp.pad(work, [(0, 0)] * (work.ndim - 1) + [(0, self.room - work.shape[-1])])

    def noise(self, key: jax.Array, steps: int) -> tuple[jax.Array, jax.Array]:
        return arrival_noise(key, steps, self.arrival_rate, self.service)

    def _speeds(self, work: Array) -> Array:
        xp, count = namespace(work), (work > 0).sum()
        if self.discipline == "processor_sharing":
            return (work > 0) / xp.maximum(count, 1)
        return 1.0 * ((work > 0) & (xp.arange(self.room) == (count - 1 if self.discipline == "last_come" else 0)))

    def _aged(self, work: Array, time: Scalar) -> Array:
        # Rounding must not finish a customer ahead of the departure event.
        return (work > 0) * namespace(work).maximum(work - time * self._speeds(work), 1e-30)

    def step(self, state: jax.Array, noise: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        (wait, brought), speeds, count = noise, self._speeds(state), self.observe(state)
        finishes = jnp.where(speeds > 0, state / speeds, jnp.inf)
        arrives, holding = wait < finishes.min(), jnp.minimum(wait, finishes.min())
        work, places = self._aged(state, holding), jnp.arange(self.room)
        joined = jnp.where(places == count, jnp.maximum(brought, 1e-30), work)
        left = jnp.where(places < finishes.argmin(), work, jnp.append(work[1:], 0))
        failed = arrives & ((count == self.room) | (brought < 0))
        return jnp.where(arrives, joined, left), jnp.where(failed, jnp.nan, holding)

    def observe(self, state: jax.Array) -> jax.Array:
        return (state > 0).sum(axis=-1)

    def _load(self) -> float:
        load = float(self.arrival_rate * self.service.mean)
        if not load < 1:
            raise InputError(f"the queue has no stationary law: its load is {load:.3g}")
        return load

    def cycles(self, rng: np.random.Generator) -> Iterator[Cycle]:
        """Each is a busy period and the idle time after it."""
        self._load()
        return split_path(self, self.initial(0), _arrives_to_empty, rng, delayed=True, aged=self._aged)

    def stationary_ages(self, rng: np.random.Generator) -> Iterator[float]:
        """Draw how long ago the present cycle began, in the steady state. `sample_by_age` needs this.

        It is the time to clear a stationary workload and then idle, which is the same under every discipline.

        Args:
            rng: The source of random numbers.

        Returns:
            An endless series of independent ages.
        """
        load, rate, services = self._load(), float(self.arrival_rate), draws_of(self.service, rng)
        biased = length_biased(self.service, rng) if self.biased_service is None else draws_of(self.biased_service, rng)
        while True:
            work = sum(rng.random() * whole for whole in islice(biased, rng.geometric(1 - load) - 1))
            age = rng.exponential(1 / rate)
            while work:
                age += work
                work = sum(islice(services, rng.poisson(rate * work)))
            yield age
