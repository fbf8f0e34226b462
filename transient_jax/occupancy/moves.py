"""The moves that a Markov model learns from, in tables of fixed shape."""

from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from .._backend.arrays import Array, namespace

DOWN, SAME, UP, JUMP, KINDS = range(5)  # the columns of a one-step table, and their number


class Moves(NamedTuple):
    """Pooled over the runs. The last cell is for values outside the states."""

    counts: Float[Array, "cells columns"]  # by source, and by target or by kind of step
    time: Float[Array, " cells"]
    ends: Bool[Array, " cells"]  # whether some run ends there


def move_columns(source: Int[Array, "..."], target: Int[Array, "..."], one_step: bool) -> Int[Array, "..."]:
    """Where each move is counted, in the row of its source."""
    xp, step = namespace(source), target - source
    return xp.where(xp.abs(step) > 1, JUMP, SAME + step) if one_step else target
