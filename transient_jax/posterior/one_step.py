"""The data of a chain that moves one step at a time, and which of its states can share their rates."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .._backend.arrays import Array, namespace, reverse_cumsum, scatter_add
from .data import ModelData

_TREND_LIMIT = 1.64  # pooling wrongly costs more than not pooling, so the tests are quick to object
_SPREAD_LIMIT = 2.33
_BARELY = 1e-6  # of a step
_LIMIT_MOVES = 5.0  # no move where five were expected happens by chance less than 1% of the time


class StepCounts(NamedTuple):
    """Moves up, moves down and time, state by state, with the open end of the state space last."""

    ups: Float[Array, " size"]
    downs: Float[Array, " size"]
    time: Float[Array, " size"]


class Pooling(NamedTuple):
    """Which states have rates of their own, and which share one pair."""

    own: Bool[Array, " size"]
    shared: Bool[Array, " size"]
    bottom: Bool[Array, " size"]  # the lowest state seen, which can only go up
    limit: Bool[Array, " size"]  # the highest, if it can only go down; if none is marked, states go on for ever


def is_one_step(data: ModelData) -> bool:
    """Whether the states are equally spaced numbers and every move is to a neighbour."""
    if data.cells.states is None or data.cells.labels is not None or data.size < 2:
        return False
    gaps = np.diff(data.cells.states)
    source, target, _ = data.transitions
    visited = np.flatnonzero(data.holding)
    return bool(
        np.ptp(gaps) <= 1e-3 * gaps[0]
        and len(visited) > 1
        and np.abs(source - target).max(initial=0) == 1
        and np.ptp(visited) == len(visited) - 1
    )


def steps_taken(departures: Array, visits: Array) -> Array:
    """In discrete time: from each state. A run's last value takes none, but a state seen only there is still seen."""
    return departures + _BARELY * ((departures == 0) & (visits > 0))


def _by_state(data: ModelData, moves: np.ndarray, time: np.ndarray, flipped: bool) -> StepCounts:
    """From the count of each of `data.transitions` and the time in each state, along the last axis."""
    source, target, _ = data.transitions
    source = np.broadcast_to(source, moves.shape)
    time = time if data.continuous else np.asarray(steps_taken(scatter_add(source, moves, data.size), time))
    ups, downs = (scatter_add(source, moves * (target - source == step), data.size) for step in (1, -1))
    return StepCounts(downs[..., ::-1], ups[..., ::-1], time[..., ::-1]) if flipped else StepCounts(ups, downs, time)


def step_counts(data: ModelData) -> tuple[StepCounts, bool]:
    """The counts, and whether they were turned over because the long tail points down."""
    # The end that holds less time is the open one.
    visited = np.flatnonzero(data.holding)
    flipped = bool(data.shares @ np.arange(data.size) > (visited[0] + visited[-1]) / 2)
    return _by_state(data, data.transitions.count, data.holding, flipped), flipped


def stretch_counts(data: ModelData, flipped: bool) -> StepCounts:
    """The same for each stretch of the run, along a first axis."""
    return _by_state(data, *data.stretches, flipped)


def _same_rate_onward(moves: Array, time: Array) -> Array:
    """For each state, whether one Poisson rate fits it and all above: no trend, and no excess spread."""
    xp = namespace(moves, time)
    later = xp.maximum(reverse_cumsum(time), 1e-30)
    rate = reverse_cumsum(moves) / later
    height = xp.arange(len(time)) - xp.argmax(time)
    centre = reverse_cumsum(time * height) / later
    spread = rate * xp.maximum(reverse_cumsum(time * height**2) - later * centre**2, 0)
    trend = reverse_cumsum(moves * height) - centre * reverse_cumsum(moves)
    # Pearson's statistic, on the states that are busy enough for it.
    busy = time * moves.sum() >= 5 * time.sum()
    busy_rate = xp.maximum(reverse_cumsum(moves * busy) / xp.maximum(reverse_cumsum(time * busy), 1e-30), 1e-30)
    squares = reverse_cumsum(xp.where(busy, moves**2 / xp.maximum(time, 1e-30), 0))
    pearson = xp.maximum(squares / busy_rate - reverse_cumsum(moves * busy), 0)
    freedom = xp.maximum(reverse_cumsum(1.0 * busy) - 1, 1)
    excess = (xp.cbrt(pearson / freedom) - 1 + 2 / (9 * freedom)) / xp.sqrt(2 / (9 * freedom))  # Wilson and Hilferty
    return (trend**2 <= _TREND_LIMIT**2 * spread + 1e-6) & (excess <= _SPREAD_LIMIT)


def choose_pooling(counts: StepCounts) -> Pooling:
    """Share rates from the lowest state on which the data allow it."""
    ups, downs, time = counts
    xp = namespace(*counts)
    index = xp.arange(len(time))
    bottom, top = xp.argmax(time > 0), len(time) - 1 - xp.argmax(time[::-1] > 0)
    # The top is a hard limit if the state below it suggests that it would often have been left upward.
    near = (index < top) & (index >= top - 3)
    expected = time[top] * (ups * near).sum() / xp.maximum((time * near).sum(), 1e-30)
    limit = (index == top) & (expected > _LIMIT_MOVES) & (ups[top] == 0)
    inner = (index > bottom) & ~limit & ((index <= top) | ~limit.any())
    fits = _same_rate_onward(ups * inner, time * inner) & _same_rate_onward(downs * inner, time * inner)
    shared = inner & (index >= xp.argmax((fits | (index >= top)) & (index > bottom)))
    return Pooling((index >= bottom) & (index <= top) & ~shared, shared, index == bottom, limit)
