"""Which built-in processes are Markov chains on what they record, and on how many states."""

from typing import Any

import numpy as np

from .base import Process
from .birth_death import OneStepProcess
from .finite import FiniteChain

_NEGLIGIBLE = 1e-12  # of the likeliest state's probability; no run is long enough to go so far out


def moves_one_step(process: Process) -> bool:
    """Whether it is a built-in chain whose every move is to a neighbour."""
    if isinstance(process, FiniteChain):
        moves = process._moves().tocoo()
        return process.states > 2 and bool((abs(moves.row - moves.col)[moves.data > 0] <= 1).all())
    return isinstance(process, OneStepProcess)


def states_reached(process: Any, start: int, most: int) -> int | None:
    """How many states from 0 hold every run from this `start`; None if `most` may not, or it is no built-in chain."""
    if isinstance(process, FiniteChain):
        return process.states if process.states <= most else None
    if not isinstance(process, OneStepProcess) or start >= most:
        return None
    birth, death = (np.broadcast_to(np.asarray(rate, float), most) for rate in process._rates(np.arange(most)))
    with np.errstate(divide="ignore", invalid="ignore"):
        # By detailed balance, the odds of each state above the start against the start itself.
        log_odds = np.append(0, np.cumsum(np.log(birth[start:-1] / death[start + 1 :])))
        beyond = log_odds < np.maximum.accumulate(log_odds) + np.log(_NEGLIGIBLE)
    return start + int(beyond.argmax()) if beyond.any() else None
