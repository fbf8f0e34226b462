"""Tail probabilities and quantiles of the steady state.

P(X > x) is the steady-state mean of the indicator of X > x, so it gets the mean's own treatment: the long-run error,
its skew, and the doubt about the cut. With a Markov model on states it is read off the draws of π instead,
and so is the estimate if the user gave or chose that law.

A quantile's interval holds every x at which the interval for P(X > x) holds the wanted tail. So it is as well
calibrated as that one, and it is unbounded where the run cannot rule out a quantile beyond all that it saw.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from .._backend.arrays import ratio
from .._types import Json
from ..core.driver import run_stages
from ..core.series import Stored
from ..core.subject import Subject
from ..estimate import Estimate, Interval
from ..trace import Timeline, after
from ..warmup.cycles import passes_of_runs
from ..warmup.diagnostics import Diagnostics

_FEWEST_IN_TAIL = 5  # independent values; the usual least count for trusting a normal interval on a proportion
_TAIL_STATES = 500  # of a geometric tail, which are written out. At a ratio of 0.98 they hold all but 0.00004 of it.
_RESOLUTION = 0.02  # of an arm of a quantile's interval, in ranks


@dataclass(frozen=True)
class Tail(Estimate):
    """An `Estimate` of a quantile or a tail probability.

    Attributes:
        rough: Whether the run is too short for so far a tail.
    """

    rough: bool = False

    def to_dict(self) -> Json:
        """Return the estimate and `rough`, for strict JSON."""
        return super().to_dict() | {"rough": self.rough}


class LawOnStates(NamedTuple):
    """Draws of π from a Markov model. Mass on states never seen is at +∞, or at −∞ if that is the open end."""

    states: Float[np.ndarray, " cells"]
    pi: Float[np.ndarray, "draws cells"]
    decides: bool  # whether the estimates too come from it, and not from the runs' own shares

    def with_geometric_tail(self) -> "LawOnStates":
        """For a birth–death chain, whose last column is a tail of ratio r, with r / (1 − r) of the edge's mass."""
        states, lump = self.states[:-1], self.pi[:, -1:]
        edge, outward = (0, states[0] - states[1]) if self.states[-1] < 0 else (-1, states[1] - states[0])
        ratios = ratio(lump, lump + self.pi[:, :-1][:, [edge]])
        steps = np.arange(_TAIL_STATES + 1)
        masses = lump * ratios**steps * np.where(steps < _TAIL_STATES, 1 - ratios, 1)
        further = np.append(states[edge] + outward * (1 + steps[:-1]), self.states[-1])
        return self._replace(states=np.append(states, further), pi=np.hstack([self.pi[:, :-1], masses]))


@dataclass(frozen=True, eq=False)
class Tails:
    """The tails of one analysed series."""

    timeline: Timeline
    diagnostics: Diagnostics
    level: float
    law: LawOnStates | None

    @cached_property
    def _distribution(self) -> tuple[Float[np.ndarray, " distinct"], Float[np.ndarray, " distinct"]]:
        """The distinct kept values, and the share of the kept time that is at or below each, balanced by phase."""
        kept = after(self.timeline.sample, float(self.diagnostics.cut.time))
        values, index = np.unique(np.concatenate([run.values for run in kept]), return_inverse=True)
        durations = None
        if kept[0].bounds is not None or self.diagnostics.period:
            durations = np.concatenate(
                [np.ones(len(run.values)) if run.durations is None else run.durations for run in kept]
            )
        if self.diagnostics.period:
            durations = durations / passes_of_runs(kept, float(self.diagnostics.cycles.cycle.period))
        time = np.bincount(index, durations)
        return values[time > 0], np.cumsum(time[time > 0]) / time.sum()

    def _samples_toward(self, probability: float) -> float:
        """How many independent values the indicator of this quantile is worth. Further out, it is worth more."""
        values, below = self._distribution
        rank = min(int(below.searchsorted(probability)), len(values) - 2)
        share, _, error = self._from_indicator(values[max(rank, 0)])
        samples = share * (1 - share) / error**2 if share * (1 - share) * error else self.diagnostics.effective_samples
        return float(np.clip(samples, 1, self.diagnostics.kept.count))

    @cached_property
    def _could_be_missed(self) -> tuple[float, float]:
        """The greatest mass below, and above, all the values seen that the runs might have missed altogether."""
        below, above = (1 - ((1 - self.level) / 2) ** (1 / self._samples_toward(side)) for side in (0.1, 0.9))
        return below, above

    def share_below(self, thresholds: ArrayLike) -> np.ndarray:
        """Of the kept time, at or below each."""
        values, below = self._distribution
        return np.append(0, below)[values.searchsorted(thresholds, "right")]

    def _share_above(self, threshold: float) -> float:
        return 1 - float(self.share_below(threshold))

    def _from_indicator(self, threshold: float) -> tuple[float, Float[np.ndarray, " draws"], float]:
        """The estimate, draws, and the standard error."""
        indicator = self.timeline.indicator(threshold)
        subject = Subject(Stored.of_runs(indicator), parent=self.diagnostics, wanted="mean")
        average, draws, error = run_stages([subject])[0][0]
        # A pooled summary may have counted the threshold in more runs than its sample holds.
        estimate = (
            average if self.diagnostics.period or self.diagnostics.group_size > 1 else self._share_above(threshold)
        )
        return float(np.clip(estimate, 0, 1)), np.clip(draws + (estimate - average), 0, 1), float(error)

    def _from_law(self, law: LawOnStates, threshold: float) -> Tail:
        """Past the last state it is not known where the rest lies, so that counts for the upper end alone."""
        known = np.isfinite(law.states)
        is_past = not law.states[known].min() <= threshold < law.states[known].max()
        surely = law.pi @ ((law.states > threshold) & (known | (not is_past)))
        perhaps = law.pi @ ((law.states > threshold) | (~known & is_past))
        least, most = (Estimate.from_draws(np.minimum(draws, 1), self.level) for draws in (surely, perhaps))
        return Tail(least.estimate, least.low, most.high)

    def above(self, threshold: float) -> Tail:
        """P(X > threshold)."""
        if self.law is not None and self.law.decides:
            return self._from_law(self.law, threshold)
        if self.law is None:
            estimate, draws, error = self._from_indicator(threshold)
        else:
            draws = self.law.pi @ (self.law.states > threshold)
            estimate = float(draws.mean()) if self.diagnostics.group_size > 1 else self._share_above(threshold)
            error = float(draws.std())
        _, low, high = map(float, Interval.from_draws(np.minimum(draws, 1), self.level, estimate))
        seen = self._distribution[0]
        if self.law is None:
            # Few excursions, or none, say little of their own error.
            low, high = min(low, 1 - self._could_be_missed[0]), max(high, self._could_be_missed[1])
        elif not seen[0] <= threshold < seen[-1]:
            # Where the unseen mass lies is unknown, so none of it need be past the threshold.
            low, high = (0.0, high) if threshold >= seen[-1] else (low, 1.0)
        # A proportion p with standard error s is worth p (1 − p) / s² independent values.
        rare = min(estimate, 1 - estimate)
        return Tail(estimate, low, high, rough=rare**2 * (1 - rare) <= _FEWEST_IN_TAIL * error**2)

    def quantile(self, probability: float) -> Tail:
        """The least x at which P(X ≤ x) is at least `probability`."""
        (values, below), kept, tail = self._distribution, self.diagnostics.kept, 1 - probability
        middle = min(int(below.searchsorted(probability - 1e-12)), len(values) - 1)
        if self.law is not None:
            order = np.argsort(self.law.states)
            reached = np.cumsum(self.law.pi[:, order], axis=1) >= probability - 1e-12
            draws = self.law.states[order][reached.argmax(axis=1)]
            if self.law.decides:
                found = Estimate.from_draws(draws, self.level)
                return Tail(**vars(found), rough=not math.isfinite(found.half_width))
            _, low, high = Interval.from_draws(draws, self.level, values[middle])
        else:
            if probability < self._could_be_missed[0] and math.isinf(kept.floor):
                low = -math.inf
            else:
                low = values[_edge(middle, -1, lambda rank: self.above(values[rank]).low > tail) + 1]
            if tail < self._could_be_missed[1] and math.isinf(kept.ceiling):
                high = math.inf
            else:
                high = values[_edge(middle - 1, len(values) - 1, lambda rank: self.above(values[rank]).high <= tail)]
        # The tail is judged just short of the estimate, which may itself be a bound that holds much of the time.
        inner = middle - 1 if probability > 0.5 else middle
        rough = math.isinf(high - low) or (0 <= inner < len(values) - 1 and self.above(values[inner]).rough)
        return Tail(float(values[middle]), float(low), float(high), rough)


def _edge(inside: int, outside: int, excluded: Callable[[int], bool]) -> int:
    """By bisection, about the first rank from `inside` toward `outside` that is `excluded`."""
    start = inside
    while abs(outside - inside) > max(1, _RESOLUTION * abs(inside - start)):
        middle = (inside + outside) // 2
        inside, outside = (inside, middle) if excluded(middle) else (middle, outside)
    return outside
