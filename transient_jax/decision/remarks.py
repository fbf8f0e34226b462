"""The verdict's reason, and the remarks that cannot change it, in words."""

import numpy as np
from jaxtyping import Bool

from .._backend.arrays import Array
from .._digits import counted, first_few, roughly
from ..estimate import Interval
from ..trace import ClockWords, Timeline, Trace
from ..trace.angles import fills_the_circle
from ..warmup.cycles import Cycle
from ..warmup.diagnostics import Diagnostics
from .estimates import Conclusion
from .goal import Goal
from .verdict import SMALL_DRIFT, Decision, Reason, Verdict

SHARED_NOISE = (
    "The runs share their noise, as they do when they are given the same random key or seed, or the same input. So "
    "they are not independent replications, and the intervals are only as good as their average would give as one run. "
    "Give each run a key or seed of its own."
)
SHORT_FOR_TAIL = "The run is too short for so far a tail: it holds only a few independent values there, or none."
_LONGER_NOT_MORE = "Longer runs will help, and more runs will not."
_CONVERGED = 1e-3  # of the mean, or of the way from the start; three digits are more than most simulations are good for
_SMOOTH = 3  # times the drift; the deviation of noise that is worth a hundred values is more
_FEW_SAMPLES = 20  # with fewer, the standard error is itself uncertain by more than a sixth
_NAMED_RUNS = 8
_CREEPING = (
    Reason.DRIFTING,
    Reason.WANDERING,
    Reason.SLOW_TAIL,
    Reason.MAY_DRIFT,
    Reason.REMAINING_BIAS,
    Reason.GOAL_NOT_MET,
)


def saw_no_event(trace: Trace) -> bool:
    return trace.labels is None and not any(run.any() for run in trace.values)


def outlying_names(trace: Trace, apart: Bool[Array, " runs"]) -> tuple[str, ...]:
    return tuple(str(index) if trace.provenance.pooled else trace.run_names[index] for index in np.flatnonzero(apart))


def _listed(trace: Trace, apart: Bool[Array, " runs"]) -> str:
    return first_few([repr(name) for name in outlying_names(trace, apart)], _NAMED_RUNS)


def _to_end(timeline: Timeline, diagnostics: Diagnostics) -> str:
    return until_in_words(timeline, float(diagnostics.ending.time))


def until_in_words(timeline: Timeline, time: float) -> str:
    """With the value of `until` that keeps every value before this elapsed time, as it is to be typed."""
    trace = timeline.trace
    if trace.provenance.condensed:
        return f"That begins at about {ClockWords(timeline).place(timeline.reading(time))}."
    longest = max(range(trace.replications), key=lambda run: timeline.runs[run].length)
    bounds = timeline.runs[longest].bounds
    count = max(round(time) if bounds is None else int(bounds.searchsorted(time)), 1)
    last = float(trace.times[longest][count - 1]) if trace.times else count
    until = np.format_float_positional(last, trim="-")
    if trace.epoch is not None:
        until = np.datetime_as_string(trace.epoch + np.timedelta64(round(last * 1e9), "ns"), "auto")
    return f"If the end is no part of the experiment, leave it out with --until {until}."


def _converged(timeline: Timeline, diagnostics: Diagnostics, mean: Interval) -> list[str]:
    """For a series with little noise that still creeps, such as a solver's, if that is by very little."""
    drift, level = float(diagnostics.drift), float(diagnostics.origin + mean.estimate)
    scale = max(abs(level), *(abs(run.values[0] - level) for run in timeline.runs))
    if not 0 < diagnostics.kept.deviation <= _SMOOTH * drift or drift > _CONVERGED * scale:
        return []
    enough = roughly(max(drift / SMALL_DRIFT, float(mean.half_width)), 1, up=True).replace(",", "")
    return [
        f"The level moves by only {roughly(drift)} over the kept part. If that is too little to matter, "
        f"--tolerance none --precision {enough} accepts it."
    ]


def reason_in_words(timeline: Timeline, diagnostics: Diagnostics, found: Conclusion, goal: Goal, trend: int) -> str:
    decision = found.decision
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
        case Reason.FROZEN:
            return f"The series freezes, as when a chain is stuck or a test is over. {_to_end(timeline, diagnostics)}"
        case Reason.LEAVES_LEVEL:
            return f"Near its end the series leaves its level, and does not come back. {_to_end(timeline, diagnostics)}"
        case Reason.FEW_CYCLES:
            kept_cycles = (
                f"{roughly(float(diagnostics.cycles.count))} cycles{' in each run' * (timeline.trace.replications > 1)}"
            )
            return f"{kept.capitalize()} holds only {kept_cycles}, which is too few to show that they repeat."
        case Reason.SLOW_TAIL:
            return f"The transient has a slow tail, which outweighs the noise many times over. {_LONGER_NOT_MORE}"
        case Reason.REMAINING_BIAS:
            return f"What is left of the transient outweighs the noise of the mean. {_LONGER_NOT_MORE}"
        case Reason.DRIFTING:
            return "The series is still changing late in the run."
        case Reason.WANDERING:
            return "The series wanders so slowly that a run this long cannot tell it from drift."
        case Reason.CUT_TOO_EARLY:
            later = ClockWords(timeline).place(timeline.reading(float(np.median(diagnostics.cut.draws))))
            return f"The transient outlasts the warm-up that you fixed, until about {later}."
        case Reason.MAY_DRIFT:
            return f"{opening}, but the series may still be drifting slowly."
        case Reason.OPEN_END:
            side = "upper" if np.isinf(found.mean.high) else "lower"
            return (
                "The output is too short to rule out a queue that never settles, so the interval for the mean has no "
                f"{side} end."
            )
        case Reason.SINGLE_VALUE:
            return "A single value makes most of the mean, so the run has not shown how often such values come."
        case Reason.JUMP:
            return "A run holds one level for long, and then jumps to another. That is no warm-up, if it can jump back."
        case Reason.R_HAT:
            return f"The runs have not mixed yet: their R-hat is {float(diagnostics.r_hat):.2f}."
        case Reason.CONSTANT:
            return "Nothing ever changes, as when a sampler is stuck."
        case Reason.MISFIT:
            return (
                "The law that you asked for does not fit the values: its mean is far from their average, or is surer "
                "than their noise allows."
            )
        case Reason.GOAL_NOT_MET if goal.tolerance is None or found.mismatch_bound <= goal.tolerance:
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


def _periodic(timeline: Timeline, cycle: Cycle, stated: bool) -> str:
    main, own = (
        ClockWords(timeline).duration(timeline.span(float(one)), digits=4) for one in (cycle.period, cycle.own)
    )
    opening = (
        f"The cycle is {main}, as you stated" if stated else f"The output is periodic, with a cycle of about {main}"
    )
    second = cycle.shared and abs(cycle.own / cycle.shared - 1) > 0.1 and cycle.own
    beside = f"; one of about {own} shows beside it" if second else ""
    option = "" if stated else " If you know the period, give it with --cycle."
    return f"{opening}{beside}. The mean and the steady state are averages over the cycle.{option}"


def remarks(
    timeline: Timeline, diagnostics: Diagnostics, decision: Decision, mean: Interval, stated: bool
) -> list[str]:
    """`stated` is whether the user gave the cycle."""
    trace, cut = timeline.trace, diagnostics.cut.time
    found = []
    # Runs that still drift together also move together, whatever their seeds.
    if diagnostics.whole_design_effect > 1 and not diagnostics.cut.drifting > 0.5:
        found.append(SHARED_NOISE)
    if trace.period and fills_the_circle(trace.values, trace.period):
        found.append("The angle is spread all round the circle, so its mean is that of the values as they came.")
    if diagnostics.period:
        found.append(_periodic(timeline, diagnostics.cycles.cycle, stated))
    if saw_no_event(trace):
        found.append(
            "No event was seen: the series is constant at 0. The interval of no width bounds nothing, since an event "
            "that is too rare to have happened yet would look the same."
        )
    elif diagnostics.kept.deviation == 0:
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
            "also shrink more slowly than usual as the run grows, and any length advised here allows for that."
        )
    if trace.labels is None and int(decision.reason) in _CREEPING:
        found += _converged(timeline, diagnostics, mean)
    if trace.provenance.bookkeeping and not decision.is_(Verdict.STEADY):
        found.append(trace.provenance.bookkeeping)
    if (short := np.array([run.length <= cut for run in timeline.runs])).any():
        names = first_few([repr(trace.run_names[row]) for row in np.flatnonzero(short)], _NAMED_RUNS)
        found.append(f"These runs end before the cut and add nothing to the kept part: {names}.")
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
