"""How long the runs must be, or how many, to meet a goal with a given probability."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..decision.goal import Goal
from ..decision.prediction import Shortfall, growth_for_bias, needed_growth
from ..decision.verdict import UNPROVEN, Reason, Verdict
from ..estimate import Estimate, json_number
from ..warmup.excursions import Excursions
from ..warmup.long_run import LongRun
from ..warmup.spectral_fit import MANY_RUNS

_LEAST_GROWTH = 1.1  # of the kept part, if the goal is not met; less would only repeat the present look
_DOUBTED_GROWTH = 2.0  # for a run that meets the goal in numbers, but has left a doubt
_MOST_FLOOR = 0.2  # of the precision; more runs often show the floor to be several times what a pilot did
_FLOOR_CHANCE = 0.7  # that the floor is within that, or no runs are advised. Even a clean decay leaves a tail 0.2.
_UNSETTLED_GROWTH = 4.0  # turns the 2 relaxation times that look like drift into the 9 that do not


@dataclass(frozen=True)
class Extension:
    """Two ways to reach a precision. Costs are the simulation still to be done, in the unit of the run length.

    Attributes:
        replications: How many runs in all, at the present length.
        cost_of_more: Of the new runs, each of which pays the warm-up again.
        cost_of_longer: Of lengthening the present runs instead, to the same probability.
        cost_of_rerunning: The same if they cannot be resumed, and must start again.
    """

    replications: float
    cost_of_more: float
    cost_of_longer: float
    cost_of_rerunning: float

    def cheaper(self, can_resume: bool = True) -> str:
        """Say which way to the precision takes less simulation.

        Args:
            can_resume: Whether the present runs can be lengthened without starting again.

        Returns:
            "more", "longer", or "neither" if the precision is met or out of reach.
        """
        longer = self.cost_of_longer if can_resume else self.cost_of_rerunning
        if not 0 < self.cost_of_longer < math.inf:
            return "neither"
        return "longer" if longer <= self.cost_of_more else "more"

    def to_dict(self) -> dict[str, float | str | None]:
        """Return the fields, and which way is cheaper, for strict JSON."""
        choices = {"cheaper": self.cheaper(), "cheaper_without_resuming": self.cheaper(can_resume=False)}
        return {**{name: json_number(value) for name, value in vars(self).items()}, **choices}


class Pilot(NamedTuple):
    """What a plan needs to know of the runs so far. Lengths are elapsed times.

    Attributes:
        runs: Their number.
        length: Their average length.
        cut: The warm-up.
        later_cut: Where more runs would be cut. They show a fainter transient, and are hurt by a fainter one.
        reason: For the verdict.
        mean: The steady-state mean.
        mismatch_bound: That of the kept part.
        long_run: The posterior of the mean's standard error.
        design_effect: Runs that share their noise count for fewer. New ones are taken to be independent.
        many_runs: From this many, the interval rests on the differences between the runs alone.
        bias: What is left of the transient in the kept average.
        harmless_bias: How much of it would not matter.
        late_bias: Draws of what is left in the later half of a run. No cut takes that out, so it is a floor under
            the interval of any number of runs.
        period: The length of a cycle, or 0.
        most_rows: If the runs are pooled, the number of groups, which more runs do not raise.
        excursions: The posterior that may leave the mean's interval open.
    """

    runs: int
    length: float
    cut: float
    later_cut: float
    reason: Reason
    mean: Estimate
    mismatch_bound: float
    long_run: LongRun
    design_effect: float = 1.0
    many_runs: int = MANY_RUNS
    bias: Estimate = Estimate(0.0, 0.0, 0.0)
    harmless_bias: float = 0.0
    late_bias: np.ndarray = np.zeros(1)
    period: float = 0.0
    most_rows: float = math.inf
    excursions: Excursions = Excursions()

    def present_shortfall(self, goal: Goal) -> float:
        """The present error over the wanted one, for the tolerance or the precision, whichever is further off."""
        wanted, width = float(goal.half_width(self.mean.estimate)), self.mean.half_width
        of_mean = 0.0 if math.isinf(wanted) or width == 0 else width / wanted if wanted else math.inf
        return max(of_mean, self._of_mismatch(goal))

    def _of_mismatch(self, goal: Goal) -> float:
        return 0.0 if goal.tolerance is None else self.mismatch_bound / goal.tolerance

    def _growth(self, goal: Goal, probability: float, more_runs: bool = False) -> float:
        return max(self._growth_for_noise(goal, probability, more_runs), self._growth_to_close(goal, probability))

    def _growth_to_close(self, goal: Goal, probability: float) -> float:
        """Until an open interval has an end. Where a Markov model left it open, the excursions may not say."""
        if not math.isinf(self.mean.half_width):
            return 1.0
        fitted = self.excursions.drift_error > 0
        return max(float(self.excursions.growth_to_close(goal.level, probability)) if fitted else 1, _DOUBTED_GROWTH)

    def _growth_for_noise(self, goal: Goal, probability: float, more_runs: bool) -> float:
        if self.present_shortfall(goal) <= 1:
            return 1.0
        width = self.mean.half_width if goal.has_precision else 0.0
        wanted = float(goal.half_width(self.mean.estimate))
        if more_runs:
            likely, floor = np.quantile(abs(self.late_bias), [min(probability, _FLOOR_CHANCE), probability])
            wanted = wanted - min(float(floor), _MOST_FLOOR * wanted) if likely <= _MOST_FLOOR * wanted else 0.0
        shortfall = Shortfall.of(
            self.long_run, width, wanted, goal.level, self._of_mismatch(goal), self.bias.half_width
        )
        runs = (self.runs, self.many_runs, self.most_rows) if more_runs else None
        return max(float(needed_growth(self.long_run, shortfall, probability, runs)), 1 if more_runs else _LEAST_GROWTH)

    def _growth_for_bias(self, goal: Goal) -> float:
        wanted = float(goal.half_width(self.mean.estimate))
        return float(
            growth_for_bias(self.bias.estimate, self.harmless_bias, math.inf if math.isnan(wanted) else wanted)
        )

    def needed_length(self, goal: Goal, probability: float) -> float:
        """Of each run, warm-up included. An unsettled run has no error to go by, so this is then only a lower bound."""
        if self.reason.verdict == Verdict.UNSETTLED:
            return self._in_whole_cycles(_UNSETTLED_GROWTH * self.length)
        doubted = self.reason in UNPROVEN
        biased = self._growth_for_bias(goal)
        growth = max(self._growth(goal, probability), _DOUBTED_GROWTH if doubted or biased > 1 else 1)
        growth = max(growth, min(biased, _UNSETTLED_GROWTH))
        return self.length if growth == 1 else self._in_whole_cycles(self.cut + (self.length - self.cut) * growth)

    def _in_whole_cycles(self, length: float) -> float:
        return self.period * float(np.ceil(length / self.period - 1e-6)) if self.period else length

    def needed_runs(self, goal: Goal, probability: float) -> float:
        """In all, at the present length; infinite if the remaining bias puts the goal out of their reach."""
        if self._growth_for_bias(goal) > 1:
            return math.inf
        if self.present_shortfall(goal) <= 1 and not math.isinf(self.mean.half_width):
            return self.runs
        # The limit keeps a wide posterior of the cut from doubling the count more than once.
        kept_share = float(np.clip((self.length - self.later_cut) / max(self.length - self.cut, 1e-30), 0.5, 1))
        independent = self.runs / self.design_effect
        added = independent * (self._growth(goal, probability, more_runs=True) / kept_share - 1)
        return added if math.isinf(added) else self.runs + max(math.ceil(added), 1)

    def extension(self, goal: Goal, probability: float, step: float) -> Extension:
        """`step` is the length of a unit of elapsed time on the user's clock."""
        if (
            self.reason.verdict != Verdict.UNSETTLED
            and max(self.present_shortfall(goal), self._growth_for_bias(goal)) <= 1
        ):
            return Extension(self.runs, 0.0, 0.0, 0.0)
        more = math.inf if self.reason.verdict == Verdict.UNSETTLED else self.needed_runs(goal, probability)
        longer = step * self.runs * self.needed_length(goal, probability)
        return Extension(more, step * (more - self.runs) * self.length, longer - step * self.runs * self.length, longer)
