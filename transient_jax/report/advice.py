"""What to do about a result, in words."""

import math

import numpy as np

from .._digits import percent, roughly
from ..decision.verdict import Verdict
from ..result import Result
from ..result.profile import cycles_in
from ..trace import ClockWords
from .words import finest, is_cut

_LEAST_BOUND = 1e-6  # a smaller one is rounding, or would take 10^12 independent values
_SAME_COST = 1.1  # a greater ratio between the whole goal's length and the precision's means that the tolerance sets it


def deletion(result: Result, on_clock: bool = False) -> str:
    """Such as "delete everything before Step 3,000 in each run". With `on_clock`, events too are cut at a time."""
    if not is_cut(result):
        return "delete nothing"
    clock, cut = ClockWords(result.timeline), result.warmup.estimate
    if result.warmup_time and (result.trace.held or on_clock or result.timeline.aligned_at is not None):
        if result.timeline.delays.any():
            return f"delete the first {clock.since_start(result.warmup_time.estimate)} of each run"
        what = f"everything before {clock.moment(result.warmup_time.estimate)}"
    else:
        what = f"the first {clock.counted}" if cut == 1 else f"the first {cut:,.0f} {clock.counted}s"
    return f"delete {what}{' in each run' * (result.trace.replications > 1)}"


def other_remedy(result: Result) -> str:
    """What to do if a longer run is not the remedy; empty if it is, or none is needed."""
    if result.verdict != Verdict.STEADY and result.doubts[0].remedy:
        return result.doubts[0].remedy
    if math.isinf(result.run_length()):
        return "The mean is 0, so no run reaches a relative precision. Ask for an absolute one."
    return ""


def wants_longer(result: Result) -> bool:
    return result.verdict != Verdict.STEADY and not other_remedy(result)


def may_be_trapped(result: Result) -> bool:
    """Whether the runs disagree, in which case no length may help."""
    return result.verdict == Verdict.UNSETTLED and bool(result.outlying_runs)


def growth(result: Result) -> float:
    """The length that is needed over the present one."""
    return result.run_length() / result.timeline.span(np.mean([run.length for run in result.timeline.runs]))


def _length(result: Result, length: float) -> str:
    return f"{round(cycles_in(result, length)):,} cycles" if result.period else ClockWords(result.timeline).span(length)


def lengthening(result: Result) -> str:
    """Such as "make each run about 1,600 draws long (16 times the present length)"."""
    runs = "each run" if result.trace.replications > 1 else "the run"
    about = "at least" if result.verdict == Verdict.UNSETTLED else "about"
    length, aside = result.run_length(), f"{roughly(growth(result))} times the present length"
    if result.period:
        aside = (
            f"{ClockWords(result.timeline).duration(round(cycles_in(result, length)) * result.period, 3)}, or {aside}"
        )
    return f"make {runs} {about} {_length(result, length)} long ({aside})"


def odds(result: Result) -> str:
    """The chance behind the advice, and the likely length beside it; empty if the length is no prediction."""
    if result.verdict == Verdict.UNSETTLED or result.shortfall <= 1:
        return ""
    likely = _length(result, result.run_length(probability=0.5))
    beside = f", and {likely} would give even odds" if likely != _length(result, result.run_length()) else ""
    return f"That length has a chance of {percent(result.asked.probability)}{beside}."


def next_step(result: Result) -> str:
    """The one thing to read, if the user reads nothing else."""
    if remedy := other_remedy(result):
        return remedy
    if result.verdict == Verdict.UNSETTLED:
        if result.few_cycles:
            return f"Do not rely on this result yet. {capitalised(lengthening(result))}, and look again."
        check = "Check that the model has a steady state"
        if may_be_trapped(result):
            check = "Check whether the runs are trapped, or differ in their settings and need a result each (--by)"
        return f"Do not rely on this result yet. {check}. Then {lengthening(result)}, and look again."
    if not wants_longer(result):
        return f"{capitalised(deletion(result))}, and use {'the rest' if is_cut(result) else 'all the output'}."
    aim = "To settle that doubt" if result.shortfall <= 1 else "To meet your goal"
    if math.isinf(result.mean.half_width):
        aim = "To close the interval" if result.shortfall <= 1 else "To close the interval and meet your goal"
    return " ".join(filter(None, [f"{aim}, {lengthening(result)}.", odds(result), f"Meanwhile, {deletion(result)}."]))


def capitalised(text: str) -> str:
    """`str.capitalize` would put the user's own names in lower case."""
    return text[:1].upper() + text[1:]


def _accuracy(result: Result) -> str:
    """Such as "The mean is known to ±0.4, which is 0.13% of it". The share is left out where the mean may be 0."""
    mean = result.mean
    if math.isinf(mean.half_width):
        side, end = ("above", mean.low) if math.isinf(mean.high) else ("below", mean.high)
        return f"The mean may be anything {side} {roughly(end)}"
    text = f"The mean is known to ±{roughly(max(mean.half_width, finest(result)), up=True)}"
    if mean.low * mean.high > 0 and mean.half_width > finest(result):
        text += f", which is {roughly(100 * mean.half_width / abs(mean.estimate), up=True)}% of it"
    return text


def bound_in_words(result: Result) -> str:
    """The figure that the tolerance is compared with. It is not the estimate, which may well be within it."""
    part = "the kept part" if is_cut(result) else "the output"
    bound = roughly(max(result.mismatch_bound, _LEAST_BOUND), 3, up=True)
    side = "within" if result.mismatch_bound <= (result.tolerance or 0) else "above"
    return (
        f"With probability {percent(result.level)}, the mismatch of {part} "
        f"is at most {bound}. This one-sided bound is what decides, "
        f"and it is {side} the tolerance of {result.tolerance:g}."
    )


def missed_goal(result: Result) -> str:
    """Which part of the goal is not met, and by how much; empty if the advice does not turn on that."""
    if not wants_longer(result) or result.verdict == Verdict.UNSETTLED or result.shortfall <= 1:
        return ""
    sentences = []
    if result.tolerance is not None and result.mismatch_bound > result.tolerance:
        sentences.append(bound_in_words(result))
    if result.trace.labels is not None:
        return " ".join(sentences)
    limits = [] if result.precision is None else [f"±{result.precision:g}"]
    if result.relative_precision is not None:
        limits.append(f"±{percent(result.relative_precision)}")
    if limits:
        sentences.append(f"{_accuracy(result)}. You asked for {' and '.join(limits)}.")
    else:
        sentences.append(f"{_accuracy(result)}.")
        sentences.append("If you need only the mean, give a precision and set the tolerance to none.")
    return " ".join(sentences)


def more_or_longer(result: Result) -> str:
    """How many runs would also give the precision, and at what cost; empty unless the precision sets the length."""
    if not result.misses_precision or result.verdict == Verdict.UNSETTLED:
        return ""
    if math.isinf((plan := result.extension()).replications):
        biased = math.isfinite(plan.cost_of_longer)
        return "More runs of this length are unlikely to give it: too much of the transient may be left." * biased
    text = f"For that precision you could make {plan.replications:,} runs of this length in all."
    if not math.isfinite(plan.cost_of_longer):
        return text
    if result.trace.replications * result.run_length() > _SAME_COST * plan.cost_of_rerunning:
        return ""
    span = ClockWords(result.timeline).span
    more, longer, again = map(span, (plan.cost_of_more, plan.cost_of_longer, plan.cost_of_rerunning))
    resumed = f" That takes another {more}, against {longer} for lengthening what you have"
    return text + resumed + ("." if again == longer else f", or {again} if it cannot be resumed.")


def replications_needed(result: Result) -> float | None:
    """Where each run gives one value: how many the precision needs in all. None if none was asked for."""
    has_precision = result.precision is not None or result.relative_precision is not None
    return result.extension().replications if result.trace.provenance.summaries and has_precision else None


def more_replications(result: Result, whose: str = "") -> str:
    """Empty unless each run gives one value."""
    if not result.trace.provenance.summaries:
        return ""
    needed, made = replications_needed(result), result.trace.replications
    if needed is None:
        return "To learn how many replications you need, give a precision."
    if not result.misses_precision:
        return "These replications give the precision that you asked for."
    if math.isinf(needed):
        return "No number of replications is likely to give the precision that you asked for."
    return (
        f"The precision that you asked for needs about {needed:,} replications in all{whose}, and there are {made:,}."
    )


def advice(result: Result) -> list[tuple[str, str]]:
    """Labelled paragraphs: what to do, why, and the alternative."""
    paragraphs = {"Next": next_step(result), "Why": missed_goal(result), "Or": more_or_longer(result)}
    paragraphs["Runs"] = more_replications(result)
    return [(label, text) for label, text in paragraphs.items() if text]
