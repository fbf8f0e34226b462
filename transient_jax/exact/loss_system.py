"""The M/G/s/s loss system, and Algorithm H, which makes it regenerate after a geometric number of blocks."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._backend.arrays import Array, Scalar, is_traced, namespace
from .._types import Distribution, Number, PyTree
from ..errors import InputError, check_count, check_number
from ..processes.base import Parametrised, float_array, parameter
from ..processes.real_valued import check_duration_law
from .cycles import Cycle, split_path
from .service import arrival_noise


def _aged(state: PyTree, time: Scalar) -> PyTree:
    xp, busy = namespace(state), state[0] > 0
    return busy * xp.stack([xp.maximum(state[0] - time, 1e-30), state[1] + time])


class LossSystem(Parametrised):
    """The number of busy servers, where an arrival that finds none free is lost (Algorithm H).

    The state has two rows, each server's remaining and elapsed service; 0 is the empty system. To sample it exactly
    with `sample_by_age`, give `block` and `completion`.

    Args:
        arrival_rate: Of the Poisson arrivals.
        service: A NumPyro distribution. Exact sampling needs its `cdf`.
        servers: The number of servers.
        block: A length of time.
        completion: A lower bound on the probability that a service of any age ends within one block.
    """

    _static = ("servers", "block", "completion")
    interval = None

    def __init__(
        self,
        arrival_rate: Number,
        service: Distribution,
        servers: int,
        block: float | None = None,
        completion: float | None = None,
    ) -> None:
        self.arrival_rate = parameter("arrival_rate", arrival_rate)
        self.service = check_duration_law("service", service)
        self.servers = check_count("servers", servers)
        self.block = None if block is None else check_number("block", block, 0)
        self.completion = None if completion is None else check_number("completion", completion, 1e-12, 1, closed=True)

    def initial(self, start: PyTree) -> PyTree:
        state = float_array("start", start, low=0)
        if not state.ndim and not is_traced(state) and state == 0:
            return np.zeros((2, self.servers))
        if state.shape[-2:] != (2, self.servers):
            raise InputError(f"start must be 0, or of shape (2, {self.servers}): remaining and elapsed service")
        return state

    def noise(self, key: jax.Array, steps: int) -> tuple[jax.Array, ...]:
        return arrival_noise(key, steps, self.arrival_rate, self.service)

    def _event(self, state: jax.Array, noise: PyTree, limit: Scalar) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Go to the next event, or by `limit` if that is sooner. Also says whether it was an arrival."""
        (wait, brought), busy = noise, state[0] > 0
        finishes, places = jnp.where(busy, state[0], jnp.inf), jnp.arange(self.servers)
        holding = jnp.minimum(jnp.minimum(wait, finishes.min()), limit)
        arrives = wait == holding
        state = _aged(state, holding) * ~((places == finishes.argmin()) & (finishes == holding))
        taken = arrives & (places == busy.argmin()) & ~busy
        state = state.at[0].set(jnp.where(taken, jnp.maximum(brought, 1e-30), state[0]))
        return state, jnp.where(brought < 0, jnp.nan, holding), arrives

    def step(self, state: jax.Array, noise: PyTree) -> tuple[jax.Array, jax.Array]:
        return self._event(state, noise, jnp.inf)[:2]

    def observe(self, state: jax.Array) -> jax.Array:
        return (state[..., 0, :] > 0).sum(axis=-1)

    def _regeneration(self) -> tuple[float, float]:
        """The block's length, and the least chance that it has no arrival and ends empty."""
        if self.block is None or self.completion is None:
            raise InputError("exact sampling of a loss system needs its block and completion")
        return self.block, math.exp(-self.arrival_rate * self.block) * self.completion**self.servers

    def cycles(self, rng: np.random.Generator) -> Iterator[Cycle]:
        block, _ = self._regeneration()
        blocked, servers = _InBlocks(self, block, self.completion or 0.0), self.initial(0)
        start = _Watch(servers, np.float64(block), np.float64(blocked.coin_chance(servers)), np.False_)
        cycles = split_path(blocked, start, _renews, rng, aged=lambda watch, elapsed: _aged(watch.servers, elapsed))
        try:
            yield from cycles
        except InputError as error:
            raise InputError(
                "a service was negative, or less likely to end within a block than `completion`"
            ) from error

    def stationary_ages(self, rng: np.random.Generator) -> Iterator[float]:
        """Draw how long ago the present cycle began, in the steady state. `sample_by_age` needs this.

        Args:
            rng: The source of random numbers.

        Returns:
            An endless series of independent ages.
        """
        block, chance = self._regeneration()
        while True:
            yield block * (rng.geometric(chance) - 1 + rng.random())


class _Watch(NamedTuple):
    servers: PyTree
    left: Scalar  # of the block
    chance: Scalar  # of regenerating if the block ends empty; 0 after any arrival, even a lost one
    renewed: Scalar


def _renews(_: _Watch, following: _Watch, __: PyTree) -> jax.Array:
    return following.renewed


class _InBlocks(NamedTuple):
    """The loss system with an event at the end of each block, where the regeneration coin is tossed."""

    system: LossSystem
    block: float
    completion: float

    @property
    def interval(self) -> None:
        return None

    def coin_chance(self, servers: Array) -> jax.Array:
        """The least chance of a quiet block over its actual chance given the ages; arrivals cancel."""
        system, cdf = self.system, self.system.service.cdf
        surviving = 1 - cdf(servers[1])
        ending = jnp.where(surviving > 1e-4, 1 - (1 - cdf(servers[1] + self.block)) / surviving, jnp.nan)
        # So far in the tail the ratio is lost to rounding, and the stated bound is the best that is known.
        ending = jnp.where(jnp.isnan(ending), jnp.maximum(self.completion, cdf(servers[1] + self.block) >= 1), ending)
        return self.completion**system.servers / jnp.prod(jnp.where(servers[0] > 0, ending, 1))

    def initial(self, start: _Watch) -> _Watch:
        return start

    def noise(self, key: jax.Array, steps: int) -> tuple[PyTree, jax.Array]:
        system_key, coin_key = jax.random.split(key)
        return self.system.noise(system_key, steps), jax.random.uniform(coin_key, (steps,))

    def step(self, watch: _Watch, noise: tuple[PyTree, jax.Array]) -> tuple[_Watch, jax.Array]:
        servers, holding, arrives = self.system._event(watch.servers, noise[0], watch.left)
        ends, chance = holding == watch.left, jnp.where(arrives, 0, watch.chance)
        following = _Watch(
            servers=servers,
            left=jnp.where(ends, self.block, watch.left - holding),
            chance=jnp.where(ends, self.coin_chance(servers), chance),
            renewed=ends & ~(servers[0] > 0).any() & (noise[1] < chance),
        )
        return following, jnp.where(watch.chance > 1.01, jnp.nan, holding)

    def observe(self, watch: _Watch) -> jax.Array:
        return self.system.observe(watch.servers)
