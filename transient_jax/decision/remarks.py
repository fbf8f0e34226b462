"""The verdict's reason, and what else to know before trusting a result, in words."""

import numpy as np
from jaxtyping import Bool

from .._backend.arrays import Array
from .._digits import counted, first_few, roughly
from ..trace import ClockWords, Timeline, Trace
from ..trace.angles import fills_the_circle, wrapped_range
from ..warmup.diagnostics import Diagnostics
from .goal import Goal
from .verdict import Decision, Reason, Verdict

RUNNING_AVERAGE = (
    "This series looks like a running average. Its values are not states of the process, so the cut and the "
    "intervals mean little. Analyse the raw observations instead."
)
SHARED_NOISE = (
    "The runs share their noise, as they do when they are given the same random key or seed, or the same input. So "
    "they are not independent replications, and the intervals are only as good as their average would give as one run. "
    "Give each run a key or seed of its own."
)
WRAPPED = (
    "The values jump across their whole range, as an angle does when it wraps round. If they are periodic, the mean is "
    "wrong: give the period, with --period or Trace(values, period=...)."
)
MODEL_MISFIT = (
    "The law that you asked for does not fit the values: its mean is far from their average, or is surer than their "
    "noise allows. Do not rely on the intervals; without a model or pi, one that fits is chosen."
)
SHORT_FOR_TAIL = "The run is too short for so far a tail: it holds only a few independent values there, or none."
_FEW_SAMPLES = 20  # with fewer, the standard error is itself uncertain by more than a sixth
_NAMED_RUNS = 8


def outlying_names(trace: Trace, apart: Bool[Array, " runs"]) -> tuple[str, ...]:
    return tuple(trace.run_names[index] for index in np.flatnonzero(apart))


def _listed(trace: Trace, apart: Bool[Array, " runs"]) -> str:
    return first_few([repr(name) for name in outlying_names(trace, apart)], _NAMED_RUNS)


def reason_in_words(timeline: Timeline, diagnostics: Diagnostics, decision: Decision, goal: Goal, trend: int) -> str:
    if trend:
        return f"The series only {'grows' if trend > 0 else 'falls'}, and shows no sign of levelling off."
    level, spread = diagnostics.disagreement
    opening = "The transient is over" if diagnostics.cut.time else "No transient shows"
    kept = "the kept part" if diagnostics.cut.time else "the output"
    match Reason(int(decision.reason)):
        case Reason.ROUNDED:
            return (
                f"The values are rounded to 32 bits, in steps of {roughly(float(diagnostics.rounding))}, and they vary "
                "by less than that. So their average can be off by up to a step, however long the run."
            )
        case Reason.RUNNING_AVERAGE:
            return "This looks like a running average, which flattens whether or not the process settled."
        case Reason.RUNS_DISAGREE if level.any():
            return f"The runs settled at different levels; apart from the rest: {_listed(timeline.trace, level)}."
        case Reason.RUNS_DISAGREE:
            names = _listed(timeline.trace, spread)
            return f"The runs differ in spread, as when one is stuck; apart from the rest: {names}."
        case Reason.DRIFTING:
            return "The series is still changing late in the run."
        case Reason.WANDERING:
            return "The series wanders so slowly that a run this long cannot tell it from drift."
        case Reason.CUT_TOO_EARLY:
            later = ClockWords(timeline).place(timeline.reading(float(np.median(diagnostics.cut.draws))))
            return f"The transient outlasts the warm-up that you fixed, until about {later}."
        case Reason.MAY_DRIFT:
            return f"{opening}, but the series may still be drifting slowly."
        case Reason.SINGLE_VALUE:
            return "A single value makes most of the mean, so the run has not shown how often such values come."
        case Reason.GOAL_NOT_MET if goal.tolerance is None:
            return f"{opening}, but the mean is not yet as precise as you asked."
        case Reason.GOAL_NOT_MET:
            return f"{opening}, but {kept} is too short to represent the steady state."
        case Reason.NEVER_CHANGES:
            return f"{opening}, and {kept} never changes."
        case _ if decision.small_drift:
            return "The mean is as precise as you asked, and what drift there is lies well within that."
        case _ if goal.tolerance is None:
            return f"{opening}, and the mean is as precise as you asked."
    return f"{opening}, and {kept} is close enough to the steady state."


def remarks(timeline: Timeline, diagnostics: Diagnostics, decision: Decision) -> list[str]:
    trace, cut = timeline.trace, diagnostics.cut.time
    found = [RUNNING_AVERAGE] if diagnostics.running_average else []
    # Runs that still drift together also move together, whatever their seeds.
    if diagnostics.runs_share_noise and not diagnostics.cut.drifting > 0.5:
        found.append(SHARED_NOISE)
    if trace.period and fills_the_circle(trace.values, trace.period):
        found.append("The angle is spread all round the circle, so its mean depends on where the circle is cut.")
    elif not trace.period and trace.labels is None and wrapped_range(trace.values):
        found.append(WRAPPED)
    if diagnostics.period:
        cycle = ClockWords(timeline).span(timeline.span(float(diagnostics.period)), digits=4)
        found.append(
            f"The output is periodic, with a cycle of about {cycle}. The cycle was taken out before judging the "
            "transient; the mean and the steady state are averages over it."
        )
    if diagnostics.kept.deviation == 0:
        found.append(
            "The kept part is constant, and so worth one value. That is a steady state if the quantity is fixed, but a "
            "process that is stuck, or an event too rare to have happened yet, would look the same."
        )
    elif diagnostics.effective_samples < _FEW_SAMPLES:
        worth = counted(round(float(diagnostics.effective_samples)), "independent value")
        found.append(f"The kept part is worth only about {worth}, so the intervals are rough.")
    if decision.single_value:
        found.append(
            f"One value alone adds {roughly(float(diagnostics.kept.largest_term), 3)} to the mean, and makes nearly "
            "all the variance. Check that it is no fault; if it is real, the mean and its interval rest on one event."
        )
    if decision.small_drift:
        found.append(
            f"The level moves by about {roughly(float(diagnostics.drift))} over the kept part, or between the runs. "
            "That is small beside the precision that you asked for, but the interval does not allow for it to go on."
        )
    elif diagnostics.long_run.long_memory > 0.5 and not (diagnostics.cut.alarming or diagnostics.running_average):
        found.append(
            "The noise seems to have memory longer than the run, so the interval for the mean was widened. It will "
            "also shrink more slowly than usual as the run grows, so any length advised here may be too short."
        )
    if trace.provenance.doubt and not decision.is_(Verdict.STEADY):
        found.append(trace.provenance.doubt)
    if (short := np.array([run.length <= cut for run in timeline.runs])).any():
        found.append(f"These runs end before the cut and add nothing to the kept part: {_listed(trace, short)}.")
    if (
        trace.held
        and trace.times
        and np.ptp([clock[0] for clock in trace.times])
        > 0.01 * timeline.span(max(run.length for run in timeline.runs) - cut)
    ):
        found.append(
            "The runs start at different times. Each is cut the same time after its own start, and the warm-up "
            "is read on the clock of the earliest."
        )
    return found
