"""Several results in plain words: the overall verdict, then the worst series."""

from collections import Counter

from ..decision.verdict import Verdict
from ..result import ResultSet
from . import words

SHOWN_SERIES = 30  # about one screen
_ADVISED_SERIES, _NAMED_SERIES = 5, 3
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


def table(results: ResultSet, names: list[str]) -> Grid:
    lines = []
    for name in names:
        result = results[name]
        mean, cut = words.row("", result.mean), words.moment(result, result.warmup.estimate)
        mismatches = (words.number(one.estimate, 0.01) for one in (result.mismatch, result.mismatch_after_warmup))
        lines.append([name, str(result.verdict), cut, mean.value, mean.interval, *mismatches])
    return ["Series", "Verdict", "Warm-up", "Mean", _interval(results), "P(Z≠Z*)", "after cut"], lines


def _interval(results: ResultSet) -> str:
    return f"{next(iter(results.values())).level * 100:g}% interval"


def further_tables(results: ResultSet, names: list[str]) -> list[Grid]:
    """The quantiles, tails and differences that were asked for."""
    tails = [[name, *row] for name in names for row in words.tail_rows(results[name])]
    differences = [
        [name, results.baselines[name], *words.row("", found)[1:], f"{found.probability_larger:.3f}"]
        for name in names
        if (found := results.differences.get(name))
    ]
    kind = "Paired difference" if results.paired else "Difference"
    grids = [
        (["Series", "", "estimate", _interval(results)], tails),
        (["Series", "Baseline", kind, _interval(results), "P(larger)"], differences),
    ]
    return [grid for grid in grids if grid[1]]


def omitted(results: ResultSet, names: list[str]) -> str:
    rest = len(results) - len(names)
    return f"And {rest:,} more, none of them worse. To see them, use --all, or summary() in Python." if rest else ""


def advice(results: ResultSet) -> str:
    deciding = results.deciding()
    if all(result.trace.provenance.summaries for result in deciding):
        return words.advice(deciding[0])
    cut = [result for result in deciding if result.timeline.elapsed(result.warmup.estimate) > 0]
    if not cut:
        return "No series shows a transient, so delete nothing."
    if len({result.trace.held for result in cut}) > 1:
        times = {result: result.warmup_time.estimate for result in cut if result.warmup_time}
        if len(times) < len(cut):
            return "Some series are cut by time and others by count, so they have no common cut."
        latest = max(times, key=times.__getitem__)
        return f"To serve them all, delete everything before time {words.clock_reading(latest, times[latest])}."
    latest = max(cut, key=lambda result: result.warmup.estimate)
    return f"To serve them all, {words.deletion_in_words(latest, latest.warmup.estimate)}."


def warnings(results: ResultSet, everything: bool) -> list[str]:
    """What to do about the worst series, and each warning once, under the names of the series that have it."""
    having: dict[str, list[str]] = {}
    wanting = []
    for name in shown(results, True):
        result = results[name]
        advisable = not (result.running_average or result.trace.provenance.summaries)
        if advisable and (result.verdict != Verdict.STEADY or result.shortfall > 1):
            wanting.append(name)
        for warning in words.warnings(result):
            having.setdefault(warning, []).append(name)
    most = None if everything else _ADVISED_SERIES
    lines = [f"{name}: {results[name].reason} {words.advice(results[name])}" for name in wanting[:most]]
    for warning, names in list(having.items())[: most and 2 * most]:
        more = f" and {len(names) - _NAMED_SERIES:,} more" if len(names) > _NAMED_SERIES else ""
        lines.append(f"{', '.join(names[:_NAMED_SERIES])}{more}: {warning}")
    hidden = len(wanting) + len(having) - len(lines)
    return [*lines, f"And {hidden:,} more; see --all."] if hidden else lines
