"""What lies behind the advice, in words: the mismatch, the coupling, the start and the model."""

import math
from functools import singledispatch

from .._digits import counted, is_whole, number, roughly
from ..decision.verdict import Verdict
from ..result import Result
from ..trace import ClockWords
from .advice import bound_in_words, missed_goal
from .words import Row, finest, is_cut, law_rows, row

MISMATCH = (
    "The mismatch, P(Z ≠ Z*), compares how often the output takes each value with how often the steady state does. "
    "It is the share of the output that would have to move to make the two agree."
)
_MODELS = {
    "birth_death": "Birth-death chain",
    "block_bootstrap": "Bayesian bootstrap over long blocks",
    "continuous_chain": "Continuous-time Markov chain",
    "discrete_chain": "Discrete-time Markov chain",
    "given": "Draws of the steady state",
}
_LIKELY = 0.9
_HARMLESS_BIAS = 0.25  # in standard errors; less than this costs a 95% interval under one point of coverage
MOST_RUNS_ALONE = 200  # each own cut takes an analysis
_SHOWN_EDGES = 40


def mismatch_cell(result: Result, value: float, up: bool = False) -> str:
    """With enough decimals to be set against the tolerance."""
    if math.isnan(value):
        return "n/a"
    decimals = max(3, 1 - math.floor(math.log10(result.tolerance or 1)))
    return f"{math.ceil(value * 10**decimals - 1e-9) / 10**decimals if up else value:.{decimals}f}"


@singledispatch
def has_details(result: Result) -> bool:
    """Whether there is more to show than the answers."""
    return True


def mismatch_rows(result: Result) -> list[Row]:
    if not has_details(result):
        return []
    parts = {"Mismatch of the whole output": result.mismatch}
    if is_cut(result):
        parts["Mismatch of the kept part"] = result.mismatch_after_warmup
    mismatches = [row(label, found, lambda value: mismatch_cell(result, value)) for label, found in parts.items()]
    return mismatches if result.trace.labels else [*mismatches, *law_rows(result)]


def _t_star(result: Result) -> str:
    reading = result.t_star.estimate
    if math.isinf(reading):
        return "A run more likely than not never reaches its draw from the steady state (Glynn's T*)."
    place = ClockWords(result.timeline).place(reading) if is_cut(result, reading) else "the start"
    return f"A run first reaches a draw from the steady state at about {place} (Glynn's T*)."


def _state(value: float | str | None) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if is_whole(value) else roughly(value, 4)


def _start(result: Result) -> str:
    """The harm that the start did comes first. A start can be worse than most, and still do none."""
    start, cut = result.start, is_cut(result)
    if start.state is None:
        return ""
    if not cut and (result.trace.labels is not None or abs(start.bias.estimate) <= finest(result)):
        return "The start did no harm that shows."
    text = ""
    if result.trace.labels is None:
        noise = f"a standard error of {roughly(start.noise.estimate)}"
        noise = "no noise" if start.noise.estimate < finest(result) else noise
        sizes = f"about {roughly(start.bias.estimate)}, beside {noise}"
        harmless = abs(start.bias.estimate) <= _HARMLESS_BIAS * start.noise.estimate
        if harmless and not cut:
            return f"The start did no harm. It shifts the average by {sizes}."
        text = f"With nothing deleted, the start shifts the average by {sizes}. "
        if not cut and not result.fixed_warmup:
            text += "A cut is not expected to do better. "
    which = f"{'The worst start' if result.trace.replications > 1 else 'The start'}, {_state(start.state)},"
    if math.isnan(start.probability_bad):
        return f"{text}{which} lies far out, but the output cannot tell whether it was worse than a typical one."
    judgement = "was" if start.probability_bad >= _LIKELY else "is not shown to be"
    text += f"{which} {judgement} worse than a typical one (probability {start.probability_bad:.2f})."
    if start.better_state is not None and start.better_state != start.state:
        length = ClockWords(result.timeline).span(start.epsilon_warmup.estimate)
        text += (
            f" The best start is {_state(start.better_state)}. A new run from {_state(start.state)} needs about "
            f"{length} before its distribution is within 0.01 of the steady state."
        )
    return text


def _own_cuts(result: Result) -> str:
    trace, clock = result.trace, ClockWords(result.timeline)
    if not 1 < trace.replications <= MOST_RUNS_ALONE or result.fixed_warmup:
        return ""
    starts = [stamps[0] for stamps in trace.times] if trace.held and trace.times else [0.0] * trace.replications
    lengths = {name: cut.estimate - at for (name, cut), at in zip(result.run_warmups.items(), starts, strict=True)}
    cuts = {name: length for name, length in lengths.items() if length > 0}
    if not cuts:
        text = "Judged alone, no run would be cut."
        return f"{text} Together they show a fainter transient than each can." if is_cut(result) else text
    latest = max(cuts, key=cuts.__getitem__)
    return (
        f"Judged alone, {len(cuts):,} of the {trace.replications:,} runs would be cut; run {latest!r} would lose most, "
        f"about {clock.span(cuts[latest])}. Go by the warm-up above, which draws on them all."
    )


def _model(result: Result) -> str:
    size = result.cells.size
    cells = f"{size:,} distinct value{'s' * (size > 1)}" if result.cells.edges is None else f"{size:,} ranges of values"
    sampler = ", sampled by NUTS" if result.sampler == "nuts" else ""
    return f"{_MODELS.get(result.model, result.model)} on {cells}{sampler}, because {result.model_reason}."


def _worth(result: Result) -> str:
    g = result.statistical_inefficiency_interval
    interval = "" if not g.low < g.high else f": {roughly(g.low)} to {roughly(g.high)}"
    return (
        f"{'The kept part' if is_cut(result) else 'The output'} is worth about "
        f"{counted(round(result.effective_samples), 'independent value')}, or one in every {number(g.estimate)} "
        f"(the statistical inefficiency{interval})."
    )


def details(result: Result) -> list[tuple[str, str]]:
    """Labelled paragraphs, less those that have nothing to say."""
    bound_decides = result.tolerance is not None and result.verdict != Verdict.UNSETTLED
    bound = bound_in_words(result) if bound_decides else ""
    paragraphs = {
        "Goal": "" if bound in missed_goal(result) else bound,
        "Sample": _worth(result),
        "Start": _start(result),
        "Runs": _own_cuts(result),
        "Coupling": _t_star(result),
        "Model": _model(result),
    }
    return [(label, text) for label, text in paragraphs.items() if text]


def edges(result: Result) -> str:
    """Where the ranges of values meet, with only the digits that tell them apart."""
    points = result.cells.points_as_text
    return ", ".join(points[:_SHOWN_EDGES]) + (", …" if len(points) > _SHOWN_EDGES else "")
