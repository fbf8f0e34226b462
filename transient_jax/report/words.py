"""A result in plain words, for the terminal and the page alike. Everything here is unescaped text."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from ..decision.remarks import SHORT_FOR_TAIL
from ..decision.tails import Tail
from ..decision.verdict import Verdict
from ..estimate import Estimate
from ..result import Result, ResultSet
from ..trace import Trace

_MODELS = {
    "birth_death": "Birth-death chain",
    "block_bootstrap": "Bayesian bootstrap over long blocks",
    "continuous_chain": "Continuous-time Markov chain",
    "discrete_chain": "Discrete-time Markov chain",
}
_LIKELY = 0.9
_SHOWN_RUNS, _SHOWN_ASSUMPTIONS = 8, 8
MISMATCH = (
    "P(Z ≠ Z*), the mismatch, is the share of the run's time that would have to move to other cells "
    "for the run to match the steady state."
)


class Row(NamedTuple):
    label: str
    value: str
    interval: str


def printable(text: Any) -> str:
    """Control characters in a user's names could move the cursor or reorder the line."""
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]", lambda match: ascii(match[0])[1:-1], str(text)
    )


def number(value: float, resolution: float | None = None) -> str:
    """With digits down to a tenth of `resolution`, or else three significant ones."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else "never"
    if resolution == 0:
        return f"{value:,.12g}"
    scale = resolution if resolution and math.isfinite(resolution) else abs(value) / 10 or 10
    decimals = 1 - math.floor(math.log10(scale))
    if decimals > 9 or abs(value) >= 1e15:
        return f"{value:.{min(max(decimals + math.floor(math.log10(abs(value) or scale)), 1), 16)}e}"
    return f"{value:,.{max(decimals, 0)}f}"


def moment(result: Result, value: float) -> str:
    if not math.isfinite(value):
        return "past the end" if value > 0 else "n/a"
    if not result.trace.held:
        return f"{value:,.0f}"
    return clock_reading(result, value)


def clock_reading(result: Result, value: float) -> str:
    if result.trace.epoch is not None:
        return (
            str(result.trace.epoch + np.timedelta64(round(value * 1000), "ms"))
            .rstrip("0")
            .rstrip(".")
            .replace("T", " ")
        )
    return duration(result, value)


def duration(result: Result, value: float) -> str:
    length = np.ptp(result.trace.times[0]) if result.trace.times else result.timeline.runs[0].length
    return f"{value:,.0f}" if math.isfinite(value) and float(value).is_integer() else number(value, length / 100)


def row(label: str, estimate: Estimate, show: Any = None) -> Row:
    show = show or (lambda value: number(value, estimate.half_width))
    return Row(
        label,
        show(estimate.estimate),
        f"{show(estimate.low)} to {show(estimate.high)}" * (not math.isnan(estimate.low)),
    )


def title(result: Result) -> str:
    trace = result.trace
    size = f"{trace.size:,} values in {trace.replications:,} run{'s' * (trace.replications > 1)}"
    return f"{trace.name}: {size}" if trace.name else size


def headline(verdict: Verdict) -> str:
    return verdict.replace("_", " ").upper()


def _traces(found: Result | ResultSet) -> list[Trace]:
    return [result.trace for result in found.values()] if isinstance(found, ResultSet) else [found.trace]


def assumed(found: Result | ResultSet) -> str:
    """One line on how the input was understood. It goes above the verdict, since the verdict rests on it."""
    sentences = list(dict.fromkeys(text for trace in _traces(found) for text in trace.provenance.assumed))
    more = len(sentences) - _SHOWN_ASSUMPTIONS
    return " ".join(sentences[:_SHOWN_ASSUMPTIONS]) + (f" And {more:,} more; see --json." if more > 0 else "")


def skipped(found: Result | ResultSet) -> list[str]:
    """The series that could not be analysed, and that the verdict therefore says nothing of."""
    return list(dict.fromkeys(text for trace in _traces(found) for text in trace.provenance.skipped))


def notices(found: Result | ResultSet) -> list[str]:
    """The other remarks on the input."""
    traces = _traces(found)
    shown = {text for trace in traces for text in (*trace.provenance.assumed, *trace.provenance.skipped)}
    return list(dict.fromkeys(text for trace in traces for text in trace.notices if text not in shown))


def cut_label(result: Result) -> str:
    return "Warm-up ends at time" if result.trace.held else "Warm-up, in observations"


def _time_row(result: Result) -> list[Row]:
    """For events, the cut as it goes into the model."""
    if result.trace.held or not result.warmup_time or not result.warmup.high:
        return []
    return [row("Warm-up, in simulation time", result.warmup_time, lambda value: clock_reading(result, value))]


def _tail_row(label: str, found: Tail) -> Row:
    arms = [arm for arm in (found.high - found.estimate, found.estimate - found.low) if math.isfinite(arm)]

    def show(value: float) -> str:
        return number(value, max(arms, default=None)) if math.isfinite(value) else "unknown"

    return row(label, found, show)


def tail_rows(result: Result) -> list[Row]:
    return [_tail_row(label, found) for label, found in _tails(result).items()]


def _tails(result: Result) -> dict[str, Tail]:
    quantiles = {f"{100 * share:.12g}% quantile": found for share, found in result.quantiles.items()}
    return quantiles | {f"Probability above {x:.12g}": found for x, found in result.probabilities_above.items()}


def warnings(result: Result) -> list[str]:
    rough = [label for label, found in _tails(result).items() if found.rough]
    return [*result.warnings, *([f"{', '.join(rough)}: {SHORT_FOR_TAIL}"] if rough else [])]


def rows(result: Result) -> list[Row]:
    if result.trace.provenance.summaries:
        return [row("Mean of the runs", result.mean)]
    return [
        row(cut_label(result), result.warmup, lambda value: moment(result, value)),
        *_time_row(result),
        *([] if result.trace.labels else [row("Steady-state mean", result.mean)]),
        *tail_rows(result),
        row("P(Z ≠ Z*), whole run", result.mismatch, "{:.3f}".format),
        row("P(Z ≠ Z*), kept part", result.mismatch_after_warmup, "{:.3f}".format),
    ]


def deletion_in_words(result: Result, cut: float) -> str:
    if result.timeline.elapsed(cut) <= 0:
        return "delete nothing"
    where = (
        f"everything before time {moment(result, cut)}" if result.trace.held else f"the first {cut:,.0f} observations"
    )
    return f"delete {where}{' in each run' * (result.trace.replications > 1)}"


def _accuracy(result: Result) -> str:
    """Such as "±0.4 (0.13%)". The share is left out where the mean may be 0."""
    mean = result.mean
    share = f" ({float(f'{100 * mean.half_width / abs(mean.estimate):.2g}'):g}%)" if mean.low * mean.high > 0 else ""
    return f"±{float(f'{mean.half_width:.2g}'):g}{share}"


def _goal(result: Result) -> str:
    parts = [] if result.tolerance is None else [f"a mismatch within {result.tolerance:g}"]
    limits = [] if result.precision is None else [f"±{result.precision:g}"]
    if result.relative_precision is not None:
        limits.append(f"±{100 * result.relative_precision:g}%")
    if limits and result.trace.labels is None:
        parts.append(f"a mean within {' and '.join(limits)}")
    return " and ".join(parts)


def advice(result: Result) -> str:
    if result.running_average:
        return "Analyse the raw series from which this average was made."
    if result.trace.provenance.summaries:
        return (
            "Use this interval, which is Student's t, if each run was summed up after its warm-up. "
            "To check that, give the runs themselves."
        )
    if result.cut_too_early and result.verdict == Verdict.UNSETTLED:
        return "Fix a later cut, or leave it to be found."
    needed = result.run_length()
    if math.isinf(needed):
        return "The mean is 0, so no run reaches a relative precision. Ask for an absolute one."
    present = result.timeline.span(np.mean([run.length for run in result.timeline.runs]))
    amount = f"{float(f'{needed:.2g}'):,.12g} {'time units' if result.trace.held else 'observations'}"
    amount += f"{' a run' * (result.trace.replications > 1)} ({needed / present:.1f} times the present length)"
    deletion = deletion_in_words(result, result.warmup.estimate)
    if result.verdict == Verdict.UNSETTLED:
        check = (
            "Check whether the runs are trapped, or differ in their settings and need a result each (--by)"
            if result.outlying_runs
            else "Check that the model has a steady state"
        )
        return f"Do not rely on this mean yet. {check}, then run to at least {amount} and look again."
    if result.verdict == Verdict.STEADY and result.shortfall <= 1:
        return f"{deletion.capitalize()}, and use {'the whole run' if deletion == 'delete nothing' else 'the rest'}."
    if result.shortfall <= 1:
        return f"To settle that doubt, run to about {amount} and look again. Meanwhile, {deletion}."
    text = f"For {_goal(result)}, run to about {amount}. Meanwhile, {deletion}."
    if result.trace.labels is None:
        text += f" The mean is already good to {_accuracy(result)}."
    if result.trace.labels is None and math.isinf(result.wanted_half_width):
        text += " If that is what you need, give it as the precision and set the tolerance to none."
    return text


def _more_or_longer(result: Result) -> list[tuple[str, str]]:
    if math.isinf(result.wanted_half_width) or result.mean.half_width <= result.wanted_half_width:
        return []
    plan = result.extension()
    if math.isinf(plan.replications):
        return []
    text = f"For that precision you could instead make {plan.replications:,} runs of this length in all."
    if math.isfinite(plan.cost_of_longer):
        extra = plan.cost_of_more / plan.cost_of_longer - 1
        if extra < 0.005:
            return [("Runs", f"{text} With next to nothing cut, that costs the same as lengthening those you have.")]
        text += f" Each new one pays the warm-up again, so that costs {extra:.0%} more than lengthening those you have."
        choice = (
            "more runs are cheaper" if plan.cheaper(can_resume=False) == "more" else "longer ones are still cheaper"
        )
        text += f" If they cannot be resumed, {choice}."
    return [("Runs", text)]


def details(result: Result) -> list[tuple[str, str]]:
    if result.trace.provenance.summaries:
        return _more_or_longer(result)
    cells = result.cells
    sampler = "exact draws" if result.sampler == "exact" else "NUTS"
    stationary = row("", result.t_star, lambda value: moment(result, value))
    found = [
        *_more_or_longer(result),
        ("Model", f"{_MODELS.get(result.model, result.model)} ({sampler}), because {result.model_reason}."),
        ("Cells", f"{cells.size:,} {'intervals' if cells.states is None else 'distinct states'}; "
         f"the kept part is worth about {result.effective_samples:,.0f} independent values "
         f"(a statistical inefficiency of {number(result.statistical_inefficiency)})."),
        ("T*", f"The run first reaches a stationary draw at {stationary.value} ({stationary.interval}); "
         f"the chance that it never does is {result.probability_censored:.1%}."),
        ("Start", _start(result)),
    ]  # fmt: skip
    if 1 < result.trace.replications <= 200:
        own = [f"{name}: {moment(result, cut.estimate)}" for name, cut in result.run_warmups.items()]
        found.append(("Own cuts", "; ".join(own[:_SHOWN_RUNS]) + "; …" * (len(own) > _SHOWN_RUNS)))
    return found


def _start(result: Result) -> str:
    start = result.start
    if math.isnan(start.probability_bad):
        return f"The check {start.method}."

    def state(value: Any) -> str:
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    judgement = "a bad start" if start.probability_bad >= _LIKELY else "not shown to be a bad start"
    text = f"{state(start.state)} was {judgement} (probability {start.probability_bad:.2f})."
    if result.trace.labels is None:
        text += f" Uncut, the bias is about {start.bias.estimate:.2g}, beside noise of {start.noise.estimate:.2g}."
    if start.better_state is not None:
        text += f" The best start is {state(start.better_state)}. A new run from {state(start.state)} needs about"
        text += f" {duration(result, start.epsilon_warmup.estimate)} to come within 0.01 of the steady state."
    return text
