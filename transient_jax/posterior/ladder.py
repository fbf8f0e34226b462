"""The data of a chain that moves one step at a time, and which of its states can share their rates."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .._arrays import Array, namespace, reverse_cumsum
from .data import ModelData

_TREND_LIMIT = 1.64  # pooling wrongly costs more than not pooling, so the tests are quick to object
_SPREAD_LIMIT = 2.33
_WALL_MOVES = 5.0


class Ladder(NamedTuple):
    """Moves up, moves down and time, state by state, with the open end of the state space last."""

    ups: Float[Array, " size"]
    downs: Float[Array, " size"]
    time: Float[Array, " size"]


class Pooling(NamedTuple):
    """Which states have rates of their own, and which share one pair."""

    own: Bool[Array, " size"]
    shared: Bool[Array, " size"]
    bottom: Bool[Array, " size"]  # the lowest state seen, which can only go up
    wall: Bool[Array, " size"]  # the highest, if it can only go down; if none is marked, states go on for ever


def is_ladder(data: ModelData) -> bool:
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


def to_ladder(data: ModelData) -> tuple[Ladder, bool]:
    """The ladder, and whether it was turned over because the long tail points down."""
    source, target, count = data.transitions
    ups, downs = (np.bincount(source, count * (target - source == step), data.size) for step in (1, -1))
    # The end that holds less time is the open one.
    visited = np.flatnonzero(data.holding)
    flipped = bool(data.shares @ np.arange(data.size) > (visited[0] + visited[-1]) / 2)
    return (
        Ladder(downs[::-1], ups[::-1], data.holding[::-1]) if flipped else Ladder(ups, downs, data.holding)
    ), flipped


def _same_rate_onward(moves: Any, time: Any) -> Any:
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


def choose_pooling(ladder: Ladder) -> Pooling:
    """Share rates from the lowest state on which the data allow it."""
    ups, downs, time = ladder
    xp = namespace(*ladder)
    index = xp.arange(len(time))
    bottom, top = xp.argmax(time > 0), len(time) - 1 - xp.argmax(time[::-1] > 0)
    # The top is a wall if the state below it suggests that it would often have been left upward.
    near = (index < top) & (index >= top - 3)
    expected = time[top] * (ups * near).sum() / xp.maximum((time * near).sum(), 1e-30)
    wall = (index == top) & (expected > _WALL_MOVES) & (ups[top] == 0)
    inner = (index > bottom) & ~wall & ((index <= top) | ~wall.any())
    fits = _same_rate_onward(ups * inner, time * inner) & _same_rate_onward(downs * inner, time * inner)
    shared = inner & (index >= xp.argmax((fits | (index >= top)) & (index > bottom)))
    return Pooling((index >= bottom) & (index <= top) & ~shared, shared, index == bottom, wall)
