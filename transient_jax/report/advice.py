"""What to do about a result, in words."""

import math

import numpy as np

from .._digits import percent, roughly
from ..decision.verdict import Verdict
from ..result import Result
from ..trace import ClockWords
from .words import is_cut

_SAME_COST = 0.005  # a difference that would be printed as 0%


def deletion(result: Result) -> str:
    """Such as "delete everything before Step 3,000 in each run"."""
    if not is_cut(result):
        return "delete nothing"
    clock, cut = ClockWords(result.timeline), result.warmup.estimate
    if result.trace.held:
        what = f"everything before {clock.moment(cut)}"
    else:
        what = f"the first {clock.counted}" if cut == 1 else f"the first {cut:,.0f} {clock.counted}s"
    return f"delete {what}{' in each run' * (result.trace.replications > 1)}"


def wants_longer(result: Result) -> bool:
    """Whether a longer run is the remedy. It is not for a running average, nor for a cut that was fixed too early."""
    if result.running_average or result.trace.provenance.summaries:
        return False
    if result.verdict == Verdict.UNSETTLED:
        return not result.cut_too_early
    return result.verdict != Verdict.STEADY or result.shortfall > 1


def may_be_trapped(result: Result) -> bool:
    """Whether the runs disagree, in which case no length may help."""
    return result.verdict == Verdict.UNSETTLED and bool(result.outlying_runs)


def growth(result: Result) -> float:
    """The length that is needed over the present one."""
    return result.run_length() / result.timeline.span(np.mean([run.length for run in result.timeline.runs]))


def lengthening(result: Result) -> str:
    """Such as "make each run about 1,600 draws long (16 times the present length)"."""
    runs = "each run" if result.trace.replications > 1 else "the run"
    about = "at least" if result.verdict == Verdict.UNSETTLED else "about"
    length = ClockWords(result.timeline).span(result.run_length())
    return f"make {runs} {about} {length} long ({roughly(growth(result))} times the present length)"


def next_step(result: Result) -> str:
    """The one thing to read, if the user reads nothing else."""
    if result.running_average:
        return "Analyse the raw series from which this average was made."
    if result.trace.provenance.summaries:
        return (
            "Use this interval, which is Student's t, if each run was summed up after its warm-up. "
            "To check that, give the runs themselves."
        )
    if result.cut_too_early and result.verdict == Verdict.UNSETTLED:
        return "Fix a later cut, or leave it to be found."
    if math.isinf(result.run_length()):
        return "The mean is 0, so no run reaches a relative precision. Ask for an absolute one."
    if result.verdict == Verdict.UNSETTLED:
        check = "Check that the model has a steady state"
        if may_be_trapped(result):
            check = "Check whether the runs are trapped, or differ in their settings and need a result each (--by)"
        return f"Do not rely on this result yet. {check}. Then {lengthening(result)}, and look again."
    if not wants_longer(result):
        return f"{capitalised(deletion(result))}, and use {'the rest' if is_cut(result) else 'all the output'}."
    aim = "To settle that doubt" if result.shortfall <= 1 else "To meet your goal"
    return f"{aim}, {lengthening(result)}. Meanwhile, {deletion(result)}."


def capitalised(text: str) -> str:
    """`str.capitalize` would put the user's own names in lower case."""
    return text[:1].upper() + text[1:]


def _accuracy(result: Result) -> str:
    """Such as "±0.4 (0.13%)". The share is left out where the mean may be 0."""
    mean = result.mean
    text = f"±{roughly(mean.half_width, up=True)}"
    if mean.low * mean.high > 0:
        text += f" ({roughly(100 * mean.half_width / abs(mean.estimate), up=True)}%)"
    return text


def bound_in_words(result: Result) -> str:
    """The figure that the tolerance is compared with. It is not the estimate, which may well be within it."""
    part = "the kept part" if is_cut(result) else "the output"
    side = "within" if result.mismatch_bound <= (result.tolerance or 0) else "above"
    return (
        f"With probability {percent(result.level)}, the mismatch of {part} "
        f"is at most {roughly(result.mismatch_bound, 3, up=True)}. This one-sided bound is what decides, "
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
        sentences.append(f"The mean is already good to {_accuracy(result)}, and you asked for {' and '.join(limits)}.")
    else:
        sentences.append(f"The mean is already good to {_accuracy(result)}.")
        sentences.append("If that is all you need, give it as the precision and set the tolerance to none.")
    return " ".join(sentences)


def more_or_longer(result: Result) -> str:
    """How many runs would also give the precision, and at what cost; empty if none is wanted or it is met."""
    if math.isinf(result.wanted_half_width) or result.mean.half_width <= result.wanted_half_width:
        return ""
    plan = result.extension()
    if math.isinf(plan.replications):
        return ""
    text = f"For that precision you could make {plan.replications:,} runs of this length in all."
    if not math.isfinite(plan.cost_of_longer):
        return text
    extra = plan.cost_of_more / plan.cost_of_longer - 1
    if extra < _SAME_COST:
        return f"{text} With next to nothing cut, that costs the same as lengthening those you have."
    choice = "more runs are cheaper" if plan.cheaper(can_resume=False) == "more" else "longer ones are still cheaper"
    return (
        f"{text} Each new one pays the warm-up again, so that costs {extra:.0%} more than lengthening those you have. "
        f"If they cannot be resumed, {choice}."
    )


def advice(result: Result) -> list[tuple[str, str]]:
    """Labelled paragraphs: what to do, why, and the alternative."""
    paragraphs = {"Next": next_step(result), "Why": missed_goal(result), "Or": more_or_longer(result)}
    return [(label, text) for label, text in paragraphs.items() if text]
