"""A chain in continuous time as one in steps, by uniformisation.

Events come at a constant `rate`, and each is a move or nothing. Two runs that share their events then keep one clock.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._backend.arrays import pick
from .._types import PyTree
from ..errors import InputError
from .base import Parametrised, Process, uniforms
from .birth_death import OneStepProcess
from .finite import ContinuousChain
from .networks import JacksonNetwork

_TRIED_STATES = 2**20  # a rate that has not levelled off by half of these counts as unbounded
_SPARE = 1.1  # some events must be no move, or two runs could stay out of step for ever


def _flows(network: Any) -> jax.Array:
    """The greatest rate from each station to each. The outside world is one more, and comes last."""
    onward = jnp.column_stack([network.routing, jnp.maximum(1 - network.routing.sum(axis=1), 0)])
    return jnp.vstack(
        [(network.service_rates * network.servers)[:, None] * onward, jnp.append(network.arrival_rates, 0)]
    )


def greatest_rate(process: Process) -> float:
    if isinstance(process, ContinuousChain):
        return _SPARE * float(np.max(process._totals)) or 1.0
    if isinstance(process, JacksonNetwork):
        return float(_flows(process).sum())
    if not isinstance(process, OneStepProcess):
        raise InputError(
            f"twins need a process in steps, or a built-in chain whose rates are bounded, and {type(process).__name__} "
            "runs in continuous time; write it as a Kernel whose events come at a constant rate"
        )
    rates = np.array(
        [np.broadcast_to(np.asarray(one, float), _TRIED_STATES) for one in process._rates(np.arange(_TRIED_STATES))]
    )
    if not (
        np.isfinite(rates[:, 1:]).all()
        and (rates[:, 1:].max(axis=1) <= 1.001 * rates[:, 1 : _TRIED_STATES // 2].max(axis=1)).all()
    ):
        raise InputError(
            "twins need rates that are bounded, and these grow with the count; "
            "cap them, as a finite number of servers does"
        )
    return float(rates[0].max() + rates[1, 1:].max())


class Uniformised(Parametrised):
    interval = 1.0

    def __init__(self, process: Process) -> None:
        self.process: Any = process
        self.rate = greatest_rate(process)

    def initial(self, start: PyTree) -> PyTree:
        return self.process.initial(start)

    def observe(self, state: PyTree) -> PyTree:
        return self.process.observe(state)

    def noise(self, key: jax.Array, steps: int) -> tuple[jax.Array, ...]:
        return tuple(uniforms(key, (3, steps)))

    def step(self, state: jax.Array, noise: tuple[jax.Array, ...]) -> tuple[jax.Array, float]:
        process, event = self.process, noise[0] * self.rate
        if isinstance(process, ContinuousChain):
            return jnp.where(
                event <= jnp.asarray(process._totals)[state], process._successor(state, *noise[1:]), state
            ), 1.0
        if isinstance(process, JacksonNetwork):
            station = jnp.arange(len(state))
            source, target = jnp.divmod(pick(_flows(process).ravel(), noise[0]), len(state) + 1)
            idle = ((station == source) & (noise[1] * process.servers > state)).any()
            return state + ~idle * ((station == target).astype(state.dtype) - (station == source)), 1.0
        # Births and deaths are taken from opposite ends, so that runs keep their order until they meet.
        birth, death = process._rates(state)
        return state + (event <= birth) - ((state > 0) & (event > self.rate - death)).astype(state.dtype), 1.0
