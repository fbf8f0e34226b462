"""Glynn's first question: how far is the law of a run's value at time s from π?

By the coupling that total variation distance is P(Z_s ≠ Z*), where Z_s is the value at time s.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..posterior.dynamics import Chain

IN_OCTAVE = 16  # times to each doubling, so that a warm-up is rounded up by 3 to 6%
_MOST_OCTAVES = 50
_NULL_DRAWS = 200
_CHAIN_DRAWS, _FEWEST_CHAIN_DRAWS = 200, 40
_CHAIN_WORK = 2e8  # over the cube of the states: the draws whose matrices can be squared in about a second


def moments(unit: float, end: float) -> Float[np.ndarray, " times"]:
    """From 0 to before the `end`: 32 that are one `unit` apart, and then 16 to each doubling."""
    octaves = max(int(np.ceil(np.log2(max(end / unit / IN_OCTAVE, 1)))), 1)
    steps = np.repeat(2.0 ** np.append(0, np.arange(octaves)), IN_OCTAVE)
    times = unit * np.append(0, np.cumsum(steps))
    return times[times < end]


def affordable_draws(states: int) -> int:
    return int(np.clip(_CHAIN_WORK / states**3, _FEWEST_CHAIN_DRAWS, _CHAIN_DRAWS))


def laws_in_time(chain: Chain, start: np.ndarray, unit: float, continuous: bool) -> Iterator[np.ndarray]:
    """The law on the chain's nodes at each of the `moments`, without end. The step is squared at each doubling."""
    from ..theory.linear import transition_matrix  # SciPy's linear algebra is slow to load

    step, law = np.maximum(transition_matrix(chain.generator, unit, continuous), 0), start
    for octave in range(_MOST_OCTAVES + 1):
        if octave > 1:
            step = step @ step
            step[step < 1e-100] = 0  # subnormal numbers are very slow
            step /= step.sum(axis=1, keepdims=True)
        for _ in range(IN_OCTAVE):
            yield law
            law = law @ step


def chain_distances(
    chains: list[Chain], start: np.ndarray, unit: float, continuous: bool, least: float
) -> tuple[Float[np.ndarray, " times"], Float[np.ndarray, "draws times"]]:
    """The times, and each chain's distance at each. One ends at `least`, since it can never rise again."""
    curves = []
    for chain in chains:
        curve = []
        for law in laws_in_time(chain, start, unit, continuous):
            curve.append(abs(law - chain.pi).sum() / 2)
            if curve[-1] <= least:
                break
        curves.append(curve)
    count = max(map(len, curves))
    padded = np.array([np.pad(curve, (0, count - len(curve)), mode="edge") for curve in curves])
    return moments(unit, unit * IN_OCTAVE * 2.0**_MOST_OCTAVES)[:count], padded


class Counted(NamedTuple):
    """What the runs' values at each time show, with no model of the dynamics.

    Attributes:
        plain: The distance between the shares of the runs in each cell and π. Noise only raises it, on average.
        error: A bound on the standard error with which the runs give the share of any set of cells, less that in π.
        noise: Draws of the plain distance for as many runs that are in the steady state, times the root of that number.
    """

    plain: Float[np.ndarray, " times"]
    error: Float[np.ndarray, " times"]
    noise: Float[np.ndarray, " draws"]

    @classmethod
    def of(cls, counts: np.ndarray, laws: np.ndarray, samples_of_pi: float, design_effect: float) -> "Counted":
        """`counts` and π's mean `laws` are over times and cells. π is known as if from `samples_of_pi` values."""
        runs = counts.sum(axis=1)
        plain = abs(counts / runs[:, None] - laws).sum(axis=1) / 2
        error = np.sqrt(design_effect / runs + 1 / samples_of_pi) / 2
        law, count = laws[-1] / laws[-1].sum(), max(round(np.median(runs) / design_effect), 1)
        steady = np.random.default_rng(0).multinomial(count, law, _NULL_DRAWS) / count
        return cls(plain, error, np.sqrt(count) * abs(steady - law).sum(axis=1) / 2)

    def upper(self, probability: float) -> Float[np.ndarray, " times"]:
        """The distance is the gap on one set of cells, and the plain one is at least the runs' gap on that set."""
        from scipy.special import ndtri

        return np.minimum(self.plain + ndtri(probability) * self.error, 1)

    def lower(self, probability: float) -> Float[np.ndarray, " times"]:
        """By the triangle inequality, noise raises the plain distance by no more than its own."""
        return np.maximum(self.plain - 2 * self.error * np.quantile(self.noise, probability), 0)

    @property
    def estimate(self) -> Float[np.ndarray, " times"]:
        """The noise adds to a real distance about as an independent error does."""
        return np.sqrt(np.maximum(self.plain**2 - (2 * self.error * self.noise.mean()) ** 2, 0))
