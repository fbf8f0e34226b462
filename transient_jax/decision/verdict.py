"""The three verdicts, and the findings that lead to each."""

from enum import IntEnum, StrEnum
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._backend.arrays import Array, Scalar, namespace, ratio
from ..estimate import Interval
from ..warmup.company import Company
from ..warmup.diagnostics import Diagnostics
from .goal import Goal

# Drift of at most this share of the wanted half-width could go on at the same pace for as long again, and still
# stay within it.
SMALL_DRIFT = 0.5
MOST_R_HAT = 1.09  # Gelman's 1.1, less a margin for our coarse ranks
_SHOWS_SPREAD = 64  # effective samples; fewer leave a variance unsure by over a sixth, so its rise may seem to end
_MOST_EXTRAPOLATED = 5.0  # times the noise; the doubt about a greater bias is twice the noise, and fills the interval


class Verdict(StrEnum):
    """What a run shows, from best to worst."""

    STEADY = "steady"
    """The transient is over, and the goal is met: the tolerance on the mismatch, and any precision."""
    RUN_LONGER = "run_longer"
    """The transient is over, but the goal is not met."""
    UNSETTLED = "unsettled"
    """Nothing shows that the transient ended, or something else puts the answer in doubt."""


class Reason(IntEnum):
    """Why a verdict was given. The codes are fixed, so those added later are in no order: use `verdict`."""

    BAD_INPUT = 0
    """The input could not be analysed; see `Status`."""
    RUNNING_AVERAGE = 1
    """The series looks like a running average."""
    RUNS_DISAGREE = 2
    """The runs differ in level or in spread."""
    DRIFTING = 3
    """The series is still changing late in the run."""
    WANDERING = 4
    """The noise is too slow to be told from drift."""
    CUT_TOO_EARLY = 5
    """The transient outlasts a warm-up that was fixed."""
    MAY_DRIFT = 6
    """Slow drift is more likely than not."""
    SINGLE_VALUE = 7
    """One value makes most of the mean."""
    GOAL_NOT_MET = 8
    """The transient is over, but the kept part is too short for the goal."""
    GOAL_MET = 9
    """The transient is over, and the goal is met."""
    NEVER_CHANGES = 10
    """The goal is met, but only because the kept part is constant."""
    ROUNDED = 11
    """The values are 32-bit floats that spread less than their rounding step."""
    REMAINING_BIAS = 12
    """What is left of the transient outweighs both the noise of the mean and any precision that was asked for."""
    SLOW_TAIL = 13
    """The same, so many times over that the mean would rest on the shape of a tail that the runs do not show."""
    FROZEN = 14
    """The series stops changing abruptly, as a chain that is stuck does."""
    LEAVES_LEVEL = 15
    """Near its end the series leaves its level, and does not come back."""
    FEW_CYCLES = 16
    """Too few cycles are kept to show that they repeat."""
    JUMP = 17
    """One run held a level for long and then jumped to another, so it may jump back."""
    R_HAT = 18
    """The goal is met, but a few runs have not mixed."""
    CONSTANT = 19
    """No series ever changed, as for a sampler that is stuck."""
    DIVERGENCES = 20
    """A series is a sampler's flag of divergences, and shows some."""
    MISFIT = 21
    """The model or the law that was asked for does not fit the values."""
    IN_DOUBT = 22
    """The input has a doubt of its own. Compiled code never gives this."""
    OPEN_END = 23
    """The runs are too short to rule out a queue that never settles, so the mean's interval is open at one end."""

    @property
    def verdict(self) -> Verdict:
        """The verdict that this reason leads to."""
        if self in (Reason.GOAL_MET, Reason.NEVER_CHANGES):
            return Verdict.STEADY
        unfinished = self in (Reason.REMAINING_BIAS, Reason.GOAL_NOT_MET, *UNPROVEN)
        return Verdict.RUN_LONGER if unfinished else Verdict.UNSETTLED


# The figures may meet the goal, but the run has yet to show that they can be believed.
UNPROVEN = (Reason.MAY_DRIFT, Reason.OPEN_END, Reason.SINGLE_VALUE, Reason.JUMP, Reason.R_HAT, Reason.CONSTANT)


class Decision(NamedTuple):
    reason: Scalar  # a `Reason`
    small_drift: Scalar  # whether there is drift, but it is too small for the precision to care about
    single_value: Scalar  # whether one value makes most of the mean

    @property
    def verdict(self) -> Scalar:
        """The position in `list(Verdict)`."""
        positions = np.array([list(Verdict).index(reason.verdict) for reason in Reason])
        return namespace(self.reason).asarray(positions)[self.reason]

    def is_(self, verdict: Verdict) -> Scalar:
        return self.verdict == list(Verdict).index(verdict)


def _may_spread(diagnostics: Diagnostics) -> Scalar:
    """Whether the spread may grow for good, as an unstable oscillation's does while its averages stay still."""
    spread = diagnostics.spread_cut
    return (spread.unsettled > 0.5) | ((spread.stationary < 0.5) & (diagnostics.fewest_samples < _SHOWS_SPREAD))


def decide(
    diagnostics: Diagnostics,
    mean: Interval,
    bias: Scalar,
    mismatches: Float[Array, " draws"],
    goal: Goal,
    model_fits: Scalar,
    company: Company,
    accept: tuple[str, ...],
) -> Decision:
    """Judge the run against the goal. The first finding that holds is the reason.

    Args:
        diagnostics: What the values showed.
        mean: The steady-state mean, less the origin.
        bias: The posterior median of what the transient adds to it.
        mismatches: Draws of the kept part's mismatch.
        goal: What the user wants.
        model_fits: Whether the law that gave the draws agrees with the values.
        company: What the series that are analysed with this one showed.
        accept: The names, in lower case, of the reasons that are to be passed over.
    """
    xp, cut, ending = namespace(mismatches), diagnostics.cut, diagnostics.ending
    level = diagnostics.origin + mean.estimate
    single_value = (2 * abs(diagnostics.kept.largest_term) > abs(level)) & (diagnostics.kept.largest_term != 0)
    wanted = goal.half_width(level)
    excess = ratio(abs(bias), xp.maximum(diagnostics.harmless_bias, xp.where(xp.isinf(wanted), 0, wanted)))
    met = (mean.half_width <= wanted) & (wanted > 0)  # an output that was never seen has met no relative precision
    harmless = -1.0  # a change of level that is too small to matter; under a tolerance none is
    spreading = False  # a tolerance would not be met
    if goal.tolerance is None:
        harmless = SMALL_DRIFT * wanted
        spreading = _may_spread(diagnostics) & (diagnostics.kept.deviation > harmless)
    else:
        met = met & ((mismatches <= goal.tolerance).mean() >= goal.level - 1e-6)
    negligible = xp.asarray(diagnostics.drift <= harmless)
    # The onset of a limit cycle looks like a jump, and has no way back.
    jumped = (diagnostics.jump > xp.maximum(harmless, 0)) & (diagnostics.period == 0)
    leaves = ending.lasting | (xp.isfinite(ending.time) & cut.alarming)
    findings = {
        Reason.DIVERGENCES: company.diverged,
        Reason.ROUNDED: diagnostics.rounding > 0,
        Reason.FROZEN: ending.frozen,
        Reason.RUNNING_AVERAGE: diagnostics.running_average,
        Reason.FEW_CYCLES: diagnostics.cycles.too_few,
        Reason.RUNS_DISAGREE: diagnostics.disagreement.spread.any() | (diagnostics.runs_disagree & ~negligible),
        Reason.LEAVES_LEVEL: leaves & ~(negligible & (cut.time < ending.time)),
        Reason.DRIFTING: cut.alarming & (cut.drifting > cut.near_unit_root) & ~negligible,
        Reason.WANDERING: cut.alarming & ~negligible,
        Reason.CUT_TOO_EARLY: cut.too_early & ~negligible,
        Reason.SLOW_TAIL: excess > _MOST_EXTRAPOLATED,
        Reason.MISFIT: ~xp.asarray(model_fits),
        Reason.JUMP: jumped,
        Reason.OPEN_END: xp.isinf(mean.half_width),
        Reason.MAY_DRIFT: ((cut.unsettled > 0.5) & ~negligible) | spreading,
        Reason.REMAINING_BIAS: excess > 1,
        Reason.SINGLE_VALUE: single_value,
        Reason.CONSTANT: ~xp.asarray(company.changes),
        Reason.GOAL_NOT_MET: ~met,
        Reason.R_HAT: diagnostics.r_hat > MOST_R_HAT,
        Reason.GOAL_MET: diagnostics.kept.deviation > 0,
        Reason.NEVER_CHANGES: True,
    }
    findings = {reason: holds for reason, holds in findings.items() if reason.name.lower() not in accept}
    reason = xp.asarray(np.array(list(findings)))[xp.asarray(list(findings.values())).argmax()]
    small_drift = negligible & ((cut.unsettled > 0.5) | diagnostics.disagreement.level.any())
    return Decision(reason, small_drift, single_value)
