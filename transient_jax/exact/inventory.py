"""The (s, S) inventory of Example 7.2, with stock scaled so that s = 0 and S = 1."""

from collections.abc import Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from .._backend.arrays import Scalar, is_traced
from .._engine.stepping import replication_key
from .._types import Number, PyTree
from ..errors import InputError, check_count, check_number, check_seed
from ..processes.base import Parametrised, float_array, parameter
from .cycles import Cycle
from .meeting import CouplingBound, check_met
from .regenerative import sample_bounded


def _drift(stock: Scalar, time: Scalar) -> jax.Array:
    return 1 - (1 - stock + time) % 1


def _restock(stock: Scalar) -> jax.Array:
    return jnp.where(stock > 0, stock, 1)


class Inventory(Parametrised):
    """Example 7.2: a stock that falls at unit speed and by random orders, and is refilled to 1 when it reaches 0.

    Its cycles last at most 1, so `sample_bounded(inventory, 1)` is exact. It is an ordinary process as well.

    Args:
        order_rate: How many orders arrive in a unit of time.
        largest_order: Orders are uniform from 0 up to this.
        interval: The time between observations, when it is simulated as a process.
    """

    _static = ("interval",)

    def __init__(self, order_rate: Number, largest_order: Number = 0.5, interval: float = 0.1) -> None:
        self.order_rate = parameter("order_rate", order_rate)
        self.largest_order = parameter("largest_order", largest_order)
        self.interval = check_number("interval", interval, 0)

    def initial(self, start: PyTree) -> PyTree:
        stock = float_array("start", start, low=0)
        if not is_traced(stock) and not ((stock > 0) & (stock <= 1)).all():
            raise InputError("the starting stock must be above 0 and at most 1")
        return stock

    def noise(self, key: jax.Array, steps: int) -> jax.Array:
        return jax.random.split(key, steps)

    def step(self, state: jax.Array, noise: jax.Array) -> tuple[jax.Array, float]:
        return self._advance(noise, state, self.interval), 1.0

    def _order(self, key: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """A key for what follows, the wait for the next order, and two independent sizes for it."""
        key, draw_key = jax.random.split(key)
        uniforms = jax.random.uniform(draw_key, (3,))
        return key, -jnp.log1p(-uniforms[0]) / self.order_rate, self.largest_order * uniforms[1:]

    def _advance(self, key: jax.Array, stock: Scalar, time: Scalar) -> jax.Array:
        def next_order(carry: PyTree) -> PyTree:
            key, stock, left = carry
            key, wait, sizes = self._order(key)
            stock = _drift(stock, jnp.minimum(wait, left))
            return key, jnp.where(wait < left, _restock(stock - sizes[0]), stock), left - wait

        return jax.lax.while_loop(lambda carry: carry[2] > 0, next_order, (key, stock, jnp.asarray(time, float)))[1]

    def cycles(self, rng: np.random.Generator) -> Iterator[Cycle]:
        mean_wait, largest = 1 / float(self.order_rate), float(self.largest_order)
        while True:
            stock, values, durations = 1.0, [], []
            while stock > 0:
                values.append(stock)
                durations.append(min(rng.exponential(mean_wait), stock))
                stock -= durations[-1] + largest * rng.random()
            yield Cycle(values, durations, slope=-1.0)

    def coupling_bound(
        self,
        start: float = 1.0,
        pairs: int = 10_000,
        *,
        maximal: bool = True,
        level: float = 0.95,
        seed: int = 0,
        max_steps: int = 100_000,
    ) -> CouplingBound:
        """Couple runs from one start with stationary ones.

        Args:
            start: The starting stock.
            pairs: How many pairs of runs to couple.
            maximal: Use the maximal coupling, and not Algorithm G.
            level: The probability of the confidence band.
            seed: The same seed gives the same draws.
            max_steps: The budget of each pair.

        Returns:
            A `CouplingBound` on the distance from the steady state at each time.
        """
        start, limit = self.initial(check_number("start", start)), check_count("max_steps", max_steps, 1, 2**31 - 2)
        partners = sample_bounded(self, 1.0, check_count("pairs", pairs), seed=seed)
        times, met = jax.device_get(
            inventory_kernel(self, maximal, np.uint32(check_seed(seed)), start, partners, limit)
        )
        check_met(~met, limit)
        return CouplingBound(times.astype(np.float64), check_number("level", level, 0, 1))


@partial(jax.jit, static_argnames="maximal")
def inventory_kernel(
    model: Inventory, maximal: bool, seed: Scalar, start: PyTree, partners: jax.Array, limit: Scalar
) -> PyTree:
    def until_refill(carry: PyTree) -> PyTree:
        key, stock, time = carry
        key, wait, sizes = model._order(key)
        return key, stock - wait - sizes[0], time + jnp.minimum(wait, stock)

    def shared_order(carry: PyTree) -> PyTree:
        key, stocks, time, orders = carry
        key, wait, sizes = model._order(key)
        stocks = _drift(stocks, wait)
        landed = stocks - sizes
        common = (landed > stocks.max() - model.largest_order) & (landed < stocks.min())
        if maximal:
            other = jnp.where(common[0], landed[0], stocks.sum() - model.largest_order - landed[0])
        else:
            other = jnp.where(common.all(), landed[0], landed[1])
        return key, _restock(landed.at[1].set(other)), time + wait, orders + 1

    def pair(index: jax.Array, partner: jax.Array) -> PyTree:
        alone, partner_key, joint = jax.random.split(replication_key(seed, index), 3)
        stocks, time = jnp.stack([start, partner]), jnp.zeros(())
        if not maximal:
            time = jax.lax.while_loop(lambda carry: carry[1] > 0, until_refill, (partner_key, partner, time))[2]
            stocks = jnp.stack([model._advance(alone, stocks[0], time), 1.0])
        _, stocks, time, _ = jax.lax.while_loop(
            lambda carry: (carry[1][0] != carry[1][1]) & (carry[3] < limit), shared_order, (joint, stocks, time, 0)
        )
        return time, stocks[0] == stocks[1]

    return jax.vmap(pair)(jnp.arange(len(partners)), partners)
