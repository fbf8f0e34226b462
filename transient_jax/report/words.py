"""The estimates and the remarks of a result in words, for the terminal and the page alike. Nothing here is escaped."""

import math
import re
from collections.abc import Callable, Iterable
from functools import singledispatch
from statistics import fmean
from typing import NamedTuple

import numpy as np

from .._digits import counted, loose_precision, number, percent
from ..decision.remarks import SHORT_FOR_TAIL, saw_no_event
from ..decision.verdict import Verdict
from ..estimate import Estimate, resolution
from ..result import Result, ResultSet
from ..result.profile import usual_profile
from ..result.stored import asked_distance, law_of_cells
from ..result.tails import Tail
from ..trace import ClockWords, Trace

_SHOWN_ASSUMPTIONS = 8
_SHOWN_ALIKE = 3
_SHOWN_STATES = 12
_FINEST = 1e-6  # of the standard deviation; a narrower interval would need 10^12 independent values
_PARTICULARS = re.compile(r"""(?<!\w)('[^']*'|"[^"]*")|[-+]?\d[\d,.]*(e[-+]?\d+)?( \w+)?""")


class Row(NamedTuple):
    label: str
    value: str
    interval: str


def printable(text: object) -> str:
    """Control characters in a user's names could move the cursor or reorder the line."""
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]", lambda match: ascii(match[0])[1:-1], str(text)
    )


def kind_of(sentence: str) -> str:
    """A sentence without its figures and quoted names. Sentences of one kind need saying only once."""
    return _PARTICULARS.sub("#", sentence)


def without_repeats(sentences: Iterable[str], everything: bool = False) -> list[str]:
    """Of many sentences of one kind, only the first and their number, unless `everything` is asked for."""
    kinds: dict[str, list[str]] = {}
    for sentence in dict.fromkeys(sentences):
        kinds.setdefault(kind_of(sentence), []).append(sentence)
    shown = []
    for alike in kinds.values():
        if everything or len(alike) <= _SHOWN_ALIKE:
            shown += alike
        else:
            shown.append(f"{alike[0]} (And {len(alike) - 1:,} more like this; --json lists them.)")
    return shown


def is_cut(result: Result, reading: float | None = None) -> bool:
    """Whether the warm-up, or another reading of its clock, lies after the start. A clock need not start at 0."""
    return result.timeline.elapsed(result.warmup.estimate if reading is None else reading) > 0


def cut_cell(result: Result, reading: float) -> str:
    """A cut, for a table."""
    if not math.isfinite(reading):
        return "past the end" if reading > 0 else "n/a"
    if not is_cut(result, reading):
        return "none"
    return ClockWords(result.timeline).reading(reading) if result.trace.held else f"{reading:,.0f}"


def row(label: str, estimate: Estimate, show: Callable[[float], str] | None = None) -> Row:
    """An estimate and its interval. `show` writes a number; if it is given, it has its own word for an open end."""

    def plain(value: float) -> str:
        return "no limit" if math.isinf(value) else number(value, resolution(estimate, fmean))

    show = show or plain
    interval = "" if math.isnan(estimate.low) else f"{show(estimate.low)} to {show(estimate.high)}"
    return Row(label, show(estimate.estimate), interval)


def interval_heading(result: Result) -> str:
    return f"{percent(result.level)} interval"


@singledispatch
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
    sentences = without_repeats(text for trace in _traces(found) for text in trace.provenance.assumed)
    more = len(sentences) - _SHOWN_ASSUMPTIONS
    pointer = f"And {more:,} more. " * (more > 0) + "To see how each column was read, run transient-jax inspect."
    return " ".join([*sentences[:_SHOWN_ASSUMPTIONS], pointer]) if sentences else ""


def further_doubts(found: Result | ResultSet, everything: bool = False) -> list[str]:
    """What belongs beside the verdict: the doubts that ask for more than a longer run, and that no reason gives."""
    results = found.values() if isinstance(found, ResultSet) else [found]
    said = {result.reason for result in results}
    return without_repeats((str(one) for one in found.doubts if one.remedy and one.cause not in said), everything)


def notices(found: Result | ResultSet, everything: bool = False) -> list[str]:
    """The other remarks on the input."""
    traces = _traces(found)
    shown = {text for trace in traces for text in trace.provenance.assumed}
    return without_repeats((text for trace in traces for text in trace.notices if text not in shown), everything)


def _warmup_rows(result: Result) -> list[Row]:
    clock = ClockWords(result.timeline)
    until = "Warm-up, until" if clock.epoch is not None else f"Warm-up, until {clock.name}"
    label = until if result.trace.held else f"Warm-up, in {clock.counted}s"
    cut = row(label, result.warmup, lambda reading: cut_cell(result, reading))
    surely_uncut = math.isfinite(result.warmup.high) and not is_cut(result, result.warmup.high)
    found = [cut]
    if result.timeline.delays.any() and result.warmup_time and is_cut(result):
        found.append(row("Warm-up, from each start", result.warmup_time, clock.since_start))
    elif not result.trace.held and result.warmup_time and is_cut(result):
        found.append(row(until, result.warmup_time, clock.reading))  # for events, the cut as it goes into the model
    return [one._replace(interval="") for one in found] if surely_uncut or result.fixed_warmup else found


def _tail_row(label: str, found: Tail) -> Row:
    arms = [arm for arm in (found.high - found.estimate, found.estimate - found.low) if math.isfinite(arm)]

    def show(value: float) -> str:
        return number(value, max(arms, default=None)) if math.isfinite(value) else "unknown"

    return row(label, found, show)


def tail_rows(result: Result) -> list[Row]:
    return [_tail_row(label, found) for label, found in _tails(result).items()]


def planning_rows(result: Result) -> list[Row]:
    """The other two warm-ups, if they were asked for."""
    clock, found = ClockWords(result.timeline), []

    def span(length: float) -> str:
        return "not shown" if math.isinf(length) else "none" if not length else clock.span(length, 3)

    if distance := asked_distance(result):
        curve = result.convergence()
        found.append(row(f"Time to come within {distance:g}", curve.crossing(distance), span))
        found.append(Row(f"Safe warm-up for {distance:g}", span(curve.warmup(distance, result.level)), ""))
    if (plan := result.asked_experiment) and math.isfinite(plan.warmup):
        runs = f"{counted(plan.replications, 'run')} of {clock.span(plan.length, 6)}"
        found.append(Row(f"Warm-up for {runs}", span(plan.warmup), ""))
        found += [row("Their expected error", plan.error), row("Their expected bias", plan.bias)]
    return found


def _planning_doubts(result: Result) -> list[str]:
    is_asked = result.asked.convergence or result.asked.next_experiment
    if is_asked and result.period:
        return ["With a cycle, no distance at each time and no warm-up for new runs is given."]
    distance, plan = asked_distance(result), result.asked_experiment
    doubts = [result.convergence().obstacle(distance, result.level) if distance else "", plan.doubt if plan else ""]
    return [doubt for doubt in doubts if doubt]


def law_rows(result: Result) -> list[Row]:
    """π for labels or a few states, and otherwise none. Of many labels, the commonest."""
    cells = result.cells
    if cells.states is None or (cells.labels is None and cells.size > _SHOWN_STATES):
        return []
    shares = law_of_cells(result)[: cells.size]
    shown = sorted(sorted(range(cells.size), key=lambda cell: -shares[cell].estimate)[:_SHOWN_STATES])
    return [row(f"Steady-state share of {cells.names[cell]}", shares[cell], "{:.3f}".format) for cell in shown]


def profile_rows(result: Result) -> list[Row]:
    """One for each phase of the cycle; none if there is no profile."""
    clock = ClockWords(result.timeline)
    return [
        level_row(clock.phase(phase, result.period or 0), result, Estimate(*found))
        for phase, *found in zip(*usual_profile(result) or (), strict=True)
    ]


def peak_rows(result: Result) -> list[Row]:
    if (profile := usual_profile(result)) is None or result.verdict == Verdict.UNSETTLED:
        return []
    peak, clock = profile_rows(result)[np.nanargmax(profile.estimate)], ClockWords(result.timeline)
    name = "" if clock.epoch is not None else f"{clock.name if clock.timed else clock.counted} "
    return [peak._replace(label=f"Mean at the cycle's peak, {name}{peak.label}")]


def _tails(result: Result) -> dict[str, Tail]:
    quantiles = {f"{percent(share)} quantile": found for share, found in result.quantiles.items()}
    return quantiles | {f"Probability above {x:.12g}": found for x, found in result.probabilities_above.items()}


def warnings(result: Result, spread: bool = True) -> list[str]:
    """With any doubt about the standard deviation, if its `spread` is shown."""
    rough = [label for label, found in _tails(result).items() if found.rough]
    doubts = [result.variance.doubt] if spread and result.variance.doubt and result.verdict != Verdict.UNSETTLED else []
    loose = filter(None, [loose_precision(result.relative_precision)])
    return [
        *loose,
        *result.remarks,
        *doubts,
        *_planning_doubts(result),
        *([f"{', '.join(rough)}: {SHORT_FOR_TAIL}"] if rough else []),
    ]


def finest(result: Result) -> float:
    """Any smaller error is only rounding beside the values, as that of a cycle without noise is."""
    spread = result.standard_deviation.estimate
    return _FINEST * spread if spread > 0 else 0.0


def level_row(label: str, result: Result, estimate: Estimate) -> Row:
    """For an estimate in the unit of the values. A series with a trend has no steady state for it to be that of."""
    step = finest(result)
    is_exact = estimate.half_width < step
    found = row(
        label,
        estimate,
        (lambda value: number(round(value, -math.floor(math.log10(step))) + 0.0, 0)) if is_exact else None,
    )
    return found._replace(interval="") if result.trend else found


@singledispatch
def rows(result: Result) -> list[Row]:
    """The answers, in the user's own units."""
    if result.trace.labels:
        return [*_warmup_rows(result), *law_rows(result), *planning_rows(result)]
    if result.trend:
        return [*_warmup_rows(result), level_row("Average of the rest", result, result.mean), *tail_rows(result)]
    label = "Average of the rest" if result.verdict == Verdict.UNSETTLED else "Steady-state mean"
    levels = {label: result.mean, "Standard deviation": result.standard_deviation}
    bias = result.remaining_bias
    # Shown only where it, and not the noise, makes most of the mean's interval.
    if max(-bias.low, bias.high) > max(result.mean.half_width, finest(result)):
        levels["Remaining bias"] = bias
    shown = [level_row(name, result, one) for name, one in levels.items()]
    if saw_no_event(result.trace):
        shown[0] = shown[0]._replace(interval="no event seen")
    return [*_warmup_rows(result), *shown, *peak_rows(result), *tail_rows(result), *planning_rows(result)]
