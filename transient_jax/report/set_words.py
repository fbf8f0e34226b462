"""Several results in plain words: the overall verdict, what to do, then the worst series."""

from collections import Counter
from collections.abc import Iterable

from .._digits import first_few, percent, roughly
from ..decision.verdict import Verdict
from ..result import Result, ResultSet
from ..trace import ClockWords
from . import words
from .advice import (
    capitalised,
    deletion,
    growth,
    lengthening,
    may_be_trapped,
    missed_goal,
    more_replications,
    next_step,
    odds,
    replications_needed,
    wants_longer,
)
from .details import has_details, mismatch_cell

SHOWN_SERIES = 30  # about one screen
_SHOWN_REMARKS = 10
Grid = tuple[list[str], list[list[str]]]  # a header, and lines


def shown(results: ResultSet, everything: bool) -> list[str]:
    """The worst first. Steady series keep their own order, unless only some of them fit."""
    worst = results.worst_first()
    if len(worst) > SHOWN_SERIES and not everything:
        return worst[:SHOWN_SERIES]
    steady = [name for name, result in results.items() if result.verdict == Verdict.STEADY]
    return worst[: len(worst) - len(steady)] + steady


def overall(results: ResultSet) -> str:
    counts = Counter(result.verdict for result in results.values())
    parts = [
        f"{counts[verdict]:,} {words.headline(verdict).lower()}" for verdict in reversed(Verdict) if counts[verdict]
    ]
    return f"Of {len(results):,} series: {', '.join(parts)}."


def _growth_cell(result: Result) -> str:
    if not wants_longer(result):
        return ""
    return f"{'≥ ' * (result.verdict == Verdict.UNSETTLED)}{roughly(growth(result))} times"


def _replications_cell(result: Result) -> str:
    needed = replications_needed(result)
    return "" if needed is None else f"{needed:,}"


def _compared(results: ResultSet) -> ResultSet:
    """A table of replications is made to compare its scenarios, so they are set against the first unless asked."""
    origins = [result.trace.provenance for result in results.values() if result.trace.provenance.summaries]
    if results.baseline is not None or len({origin.group for origin in origins}) < 2:
        return results
    return ResultSet(results, origins[0].group)


def _time_cell(result: Result) -> str:
    """For events, the warm-up as it goes into the model."""
    time = result.warmup_time if words.is_cut(result) and not result.trace.held else None
    clock = ClockWords(result.timeline)
    show = clock.since_start if result.timeline.delays.any() else clock.reading
    return show(time.estimate) if time else ""


def table(results: ResultSet, names: list[str]) -> Grid:
    """A line for each series. Columns that would be empty are left out."""
    chosen, level = [results[name] for name in names], percent(_first(results).level)
    means = [words.level_row("", result, result.mean) for result in chosen]
    columns = {
        "Series": names,
        "Verdict": [words.headline(result.verdict).lower() for result in chosen],
        "Warm-up": [words.cut_cell(result, result.warmup.estimate) for result in chosen],
        "Until": [_time_cell(result) for result in chosen],
        "Mean": [mean.value for mean in means],
        f"{level} interval": [mean.interval for mean in means],
        "Standard\ndeviation": [words.level_row("", one, one.standard_deviation).value for one in chosen],
        "Length\nneeded": [_growth_cell(result) for result in chosen],
        "Replications\nneeded": [_replications_cell(result) for result in chosen],
        "Mismatch,\nwhole": [mismatch_cell(result, result.mismatch.estimate) for result in chosen],
        "Mismatch,\nkept part": [mismatch_cell(result, result.mismatch_after_warmup.estimate) for result in chosen],
        f"Its {level}\nbound": [mismatch_cell(result, result.mismatch_bound, up=True) for result in chosen],
    }
    filled = {heading: cells for heading, cells in columns.items() if set(cells) - {"", "n/a"}}
    return list(filled), [list(line) for line in zip(*filled.values(), strict=True)]


def _first(results: ResultSet) -> Result:
    return next(iter(results.values()))


def further_tables(results: ResultSet, names: list[str]) -> list[Grid]:
    """The peaks of cycles, and the quantiles, tails and differences that were asked for."""
    results = _compared(results)
    tails = [
        [name, *row]
        for name in names
        for row in (
            *words.peak_rows(results[name]),
            *words.tail_rows(results[name]),
            *words.planning_rows(results[name]),
        )
    ]
    differences = [
        [
            f"{name}, {what}" if what else name,
            results.baselines[name],
            *words.row("", found)[1:],
            f"{found.probability_larger:.3f}",
        ]
        for name in names
        if name in results.differences
        for what, found in {"": results.differences[name], **results.tail_differences[name]}.items()
    ]
    kind, interval = "Paired difference" if results.paired else "Difference", words.interval_heading(_first(results))
    grids = [
        (["Series", "", "estimate", interval], tails),
        (["Series", "Baseline", kind, interval, "Probability that it is larger"], differences),
    ]
    return [grid for grid in grids if grid[1]]


def omitted(results: ResultSet, names: list[str]) -> str:
    rest = len(results) - len(names)
    return f"And {rest:,} more, none of them worse. To see them, use --all, or summary() in Python." if rest else ""


def _common_deletion(results: ResultSet) -> str:
    cut = [result for result in results.deciding() if words.is_cut(result)]
    if not cut:
        return "delete nothing"
    times = {result: result.warmup_time.estimate for result in cut if result.warmup_time}
    if len(times) == len(cut):
        return f"{deletion(max(times, key=times.__getitem__), on_clock=True)}, which serves every series"
    if any(result.trace.held for result in cut):
        return "cut each series at its own warm-up, since some are cut by time and others by count"
    return f"{deletion(max(cut, key=lambda result: result.warmup.estimate))}, which serves every series"


def _length_is_the_remedy(result: Result) -> bool:
    return wants_longer(result) and not may_be_trapped(result)


def _neediest(results: ResultSet) -> str | None:
    """The series that needs the longest run, among those that a longer run can help."""
    factors = {name: growth(result) for name, result in results.items() if _length_is_the_remedy(result)}
    return max(factors, key=factors.__getitem__, default=None)


def advice(results: ResultSet) -> list[tuple[str, str]]:
    """Labelled paragraphs: what to do for all the series at once, and why, with each reason given once."""
    if not any(map(has_details, results.values())):
        name = max(results, key=lambda name: replications_needed(results[name]) or 0)
        paragraphs = {"Next": next_step(_first(results)), "Runs": more_replications(results[name], f" for {name}")}
        return [(label, text) for label, text in paragraphs.items() if text]
    worst, neediest, sentences = results.worst_first(), _neediest(results), []
    if unsettled := [name for name in worst if results[name].verdict == Verdict.UNSETTLED]:
        sentences.append(f"Do not rely on the result{'s' * (len(unsettled) > 1)} for {first_few(unsettled)}.")
    if neediest is None:
        sentences.append(f"{capitalised(_common_deletion(results))}.")
    else:
        sentences.append(f"{capitalised(lengthening(results[neediest]))}, which is what {neediest} needs.")
        sentences += filter(None, [odds(results[neediest])])
        sentences.append(f"Meanwhile, {_common_deletion(results)}.")
    reasons = once_each((name, _reason(results[name])) for name in worst if results[name].verdict != Verdict.STEADY)
    if neediest is not None and (missed := missed_goal(results[neediest])):
        reasons.append(f"{neediest}: {missed}")
    return [("Next", " ".join(sentences)), *(("Why", reason) for reason in capped(reasons, False))]


def _reason(result: Result) -> str:
    """With its own remedy, where that is not a longer run."""
    return result.reason if _length_is_the_remedy(result) else f"{result.reason} {next_step(result)}"


def once_each(remarks: Iterable[tuple[str, str]]) -> list[str]:
    """Each kind of sentence once, under the names of the series that have it. `remarks` are (name, sentence)."""
    kinds: dict[str, dict[str, str]] = {}
    for name, sentence in remarks:
        kinds.setdefault(words.kind_of(sentence), {}).setdefault(name, sentence)
    lines = []
    for by_name in kinds.values():
        first, sentence = next(iter(by_name.items()))
        if len(set(by_name.values())) > 1:
            sentence += f" (The figures are those of {first}.)"
        lines.append(f"{first_few(list(by_name))}: {sentence}")
    return lines


def capped(lines: list[str], everything: bool) -> list[str]:
    if everything or len(lines) <= _SHOWN_REMARKS:
        return lines
    return [*lines[:_SHOWN_REMARKS], f"And {len(lines) - _SHOWN_REMARKS:,} more; --json lists them."]


def warnings(results: ResultSet, everything: bool) -> list[str]:
    """A running average is left out, because its reason has said all there is to say."""
    listed = set(shown(results, everything))
    names = [name for name in shown(results, True) if not results[name].running_average]
    return capped(
        once_each((name, text) for name in names for text in words.warnings(results[name], spread=name in listed)),
        everything,
    )


def goal(results: ResultSet) -> str:
    tolerance = _first(results).tolerance
    return "" if tolerance is None else f"To be steady, its bound must be within the tolerance of {tolerance:g}."
