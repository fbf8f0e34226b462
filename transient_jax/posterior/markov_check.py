"""Whether the states of a run behave as a Markov chain's do.

Under a Markov model, each step less its expectation given the current state is a martingale
difference: it cannot be predicted from the past, and its sums grow as independent terms would.
"""

from typing import Any

import numpy as np
from scipy import special

from .data import ModelData

_SIGNIFICANCE = 0.01
_MOST_STEPS = 1_000_000  # more would only detect departures too small to matter


def markov_objection(data: ModelData) -> str | None:
    """What the data show that a Markov chain would not, or None."""
    share = min(1.0, _MOST_STEPS / sum(len(path.values) for path in data.paths))
    paths = [path.between(path.length * (1 - share)) for path in data.paths]
    steps = [_steps(path.values, path.durations) for path in paths]
    before, state, after, stay = (np.concatenate(column) for column in zip(*steps, strict=True))
    if len(state) < 2:
        return None
    visits, time = np.bincount(state), np.bincount(state, stay)

    def centred(series: np.ndarray) -> np.ndarray:
        return series - (np.bincount(state, series) / np.maximum(visits, 1))[state]

    if data.continuous:
        # The square of a unit exponential averages 2, less a known amount when its scale is fitted.
        scaled = stay / np.maximum(time / np.maximum(visits, 1), 1e-300)[state]
        excess = np.sum(scaled**2 - (2 * visits / (visits + 1))[state]) / np.sqrt(4 * len(state))
        if _two_sided(excess) < _SIGNIFICANCE:
            return "holding times are not exponential"
    product = centred(after) * centred(before)
    if np.abs(product).max() > 1e-9 and _two_sided(product.sum() / np.linalg.norm(product)) < _SIGNIFICANCE:
        return "the next state depends on the one before the last"
    surprise = after - state - (np.bincount(state, after - state) / np.maximum(time, 1e-300))[state] * stay
    if surprise @ surprise < 1e-9:
        return "the moves are not random"
    for blocks in (16, 64, 256):
        if len(state) >= 8 * blocks:
            sums = np.add.reduceat(surprise, np.linspace(0, len(state), blocks, endpoint=False).astype(int))
            if special.chdtrc(blocks - 1, blocks * (sums @ sums) / (surprise @ surprise)) < _SIGNIFICANCE:
                return "long stretches vary more than a Markov chain would"
    return None


def same_law_before(data: ModelData, cut: float) -> bool:
    """Whether the moves before the elapsed time `cut` fit the chain that the whole of the paths suggest."""
    parts = [(path.between(0, cut), True) for path in data.paths] + [(path, False) for path in data.kept]
    steps: list[Any] = [(*_steps(path.values, path.durations)[1:], early) for path, early in parts]
    state, after, stay = (np.concatenate([step[column] for step in steps]) for column in range(3))
    early = np.concatenate([np.full(len(step[0]), step[3]) for step in steps])
    time = np.maximum(np.bincount(state, stay, data.size), 1e-300)
    # A score test of the drift, the size of the steps and their rate, in the states that both parts share.
    contrast = early - (np.bincount(state, stay * early, data.size) / time)[state]
    for feature in (after - state, np.abs(after - state), after != state):
        surprise = feature - (np.bincount(state, feature, data.size) / time)[state] * stay
        variance = np.bincount(state, surprise**2, data.size) / time @ np.bincount(state, stay * contrast**2, data.size)
        if variance > 1e-9 and _two_sided(surprise @ contrast / np.sqrt(variance)) < _SIGNIFICANCE / 3:
            return False
    return True


def _steps(states: np.ndarray, durations: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """The previous, present and next state, and the stay, for every complete visit."""
    if durations is None:
        durations = np.ones(len(states))
    else:
        entries = np.flatnonzero(np.diff(states, prepend=-1))
        states, durations = states[entries], np.add.reduceat(durations, entries)
    return states[:-2], states[1:-1], states[2:], durations[1:-1]


def _two_sided(score: float) -> float:
    return float(2 * special.ndtr(-abs(score)))
