"""Algorithms A, B and C: a stationary draw by racing the two halves of the state space."""

import math
from collections.abc import Callable, Container

import numpy as np

from ..errors import InputError, check_count

Successor = Callable[[int], int]


def watch_exit(
    successor: Successor, rng: np.random.Generator, state: int, watched: Container[int]
) -> tuple[int, float]:
    """Algorithm B: the next other watched state, and the exponential time spent in `state` until then."""
    current, visits = state, 0
    while current == state or current not in watched:
        visits += current == state
        current = successor(current)
    return current, rng.standard_gamma(visits)


def draw_by_halving(successor: Successor, rng: np.random.Generator, states: range, birth_death: bool = False) -> int:
    """Algorithm C: π restricted to `states`. On two states it is Algorithm A.

    Seen only on the two halves, the chain is a two-state process, whose law favours each half in
    proportion to its holding time. So the half that holds longer wins, and the draw recurses into it.
    """
    if len(states) == 1:
        return states[0]
    lower, upper = states[: len(states) // 2], states[len(states) // 2 :]

    def draw(half: range) -> int:
        return draw_by_halving(successor, rng, half, birth_death)

    def holding(half: range) -> float:
        clocks, earliest = dict.fromkeys(half, 0.0), math.inf
        while clocks:
            for state in list(clocks):
                following, time = watch_exit(successor, rng, state, states)
                clocks[state] += time
                if clocks[state] > earliest:
                    del clocks[state]
                elif following not in half and draw(half) == state:
                    earliest = clocks.pop(state)
        return earliest

    def holding_at_border(half: range) -> float:
        border, across = (lower[-1], upper[0]) if half is lower else (upper[0], lower[-1])
        trials = 0
        while True:
            trials, following = trials + 1, successor(border)
            if abs(following - border) > 1:
                raise InputError(f"this is not a birth-death chain: it moved from {border} to {following}")
            if following == across and draw(half) == border:
                return rng.standard_gamma(trials)

    time_in = holding_at_border if birth_death else holding
    return draw(lower if time_in(lower) > time_in(upper) else upper)


def halving_cost(states: int) -> int:
    """Example 7.1: the cost of the method "halving_birth_death" on a symmetric random walk.

    Args:
        states: The number of states, which must be a power of 2.

    Returns:
        The mean number of steps for one draw.

    >>> [halving_cost(2**k) for k in range(1, 7)]
    [4, 28, 268, 4588, 151468, 9845548]
    """
    states, cost = check_count("states", states), 0
    if states & (states - 1):
        raise InputError(f"states must be a power of 2, not {states}")
    for level in range(1, states.bit_length()):
        cost += 2**level * (2 + cost)
    return cost
