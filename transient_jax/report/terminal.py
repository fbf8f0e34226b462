"""Results as terminal text. Strings go to Rich as `Text`, so a user's names are never read as markup."""

import io
import math
import sys
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import TYPE_CHECKING

from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from .._digits import number, percent, roughly
from ..estimate import NOT_APPLICABLE, Estimate, resolution
from ..result import Result, ResultSet
from ..result.ranking import Ranking
from ..trace import ClockWords, Timeline, Trace
from . import advice, details, set_words, sweep_words, words

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from ..theory import Plan

_COLOURS = {"steady": "green", "run longer": "yellow", "unsettled": "red"}
_WIDTH, _WIDE = 100, 120
_FEW_COLUMNS = 5  # as many as fit in the narrower width


def text(content: object, style: str = "") -> Text:
    return Text(words.printable(content), style)


def table(header: Sequence[str], lines: Iterable[Sequence[str]]) -> Table:
    grid = Table(box=None, pad_edge=False, header_style="dim")
    for index, name in enumerate(header):
        heading = Text("\n").join(text(line) for line in name.split("\n"))
        grid.add_column(heading, justify="right" if index else "left", overflow="fold")
    for line in lines:
        grid.add_row(*(text(cell, _COLOURS.get(cell, "") if index else "") for index, cell in enumerate(line)))
    return grid


def paragraphs(pairs: Iterable[tuple[str, str]]) -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for label, content in pairs:
        grid.add_row(text(label), text(content))
    return grid


def _remarks(warnings: Iterable[str], notices: Iterable[str]) -> list[tuple[str, str]]:
    return [("Warning", warning) for warning in warnings] + [("Input", notice) for notice in notices]


def _verdict(found: Result | ResultSet, reason: str) -> Text:
    headline = words.headline(found.verdict)
    return text(headline, f"bold {_COLOURS[headline.lower()]}") + text(f". {reason}")


def _apart(*blocks: Sequence[RenderableType]) -> Group:
    """With an empty line between the blocks that are not empty."""
    return Group(*[part for block in blocks if block for part in ("", *block)][1:])


def _labelled(pairs: list[tuple[str, str]]) -> list[RenderableType]:
    return [paragraphs(pairs)] if pairs else []


def _opening(found: Result | ResultSet, reason: str, everything: bool) -> list[RenderableType]:
    assumed = [text(f"Assumed: {words.assumed(found)}")] if words.assumed(found) else []
    doubts = [text(sentence, "bold red") for sentence in words.further_doubts(found, everything)]
    return [*assumed, _verdict(found, reason), *doubts]


def _overview(results: ResultSet, everything: bool) -> Group:
    names = set_words.shown(results, everything)
    omitted = set_words.omitted(results, names)
    coupled = any(map(details.has_details, results.values()))
    return _apart(
        _opening(results, set_words.overall(results), everything),
        _labelled(set_words.advice(results)),
        [table(*set_words.table(results, names)), *([text(omitted)] if omitted else [])],
        *([table(*grid)] for grid in set_words.further_tables(results, names)),
        _labelled(_remarks(set_words.warnings(results, everything), words.notices(results, everything))),
        [text(f"{details.MISMATCH} {set_words.goal(results)}".strip(), "dim")] if coupled else [],
    )


def analysis(found: Result | ResultSet, everything: bool = False) -> Group:
    """What to do, the answers, the remarks, and then the details. Of many series only the worst are shown."""
    if isinstance(found, ResultSet):
        return _overview(found, everything)
    headings = ["estimate", words.interval_heading(found)]
    answer: list[Sequence[RenderableType]] = [
        [text(words.title(found), "bold"), *_opening(found, found.reason, everything)],
        _labelled(advice.advice(found)),
        [table(["", *headings], words.rows(found))],
        _labelled(_remarks(words.warnings(found), words.notices(found, everything))),
    ]
    if not details.has_details(found):
        return _apart(*answer)
    return _apart(
        *answer,
        [table(["Details", *headings], details.mismatch_rows(found))],
        _labelled(details.details(found)),
        [text(details.MISMATCH, "dim")],
    )


def profiles(found: Result | ResultSet) -> Group:
    results = found.values() if isinstance(found, ResultSet) else [found]
    grids: list[RenderableType] = [
        table([f"{result.trace.name}, by phase", "estimate", words.interval_heading(result)], lines)
        for result in results
        if (lines := words.profile_rows(result))
    ]
    return Group("", _apart(*([grid] for grid in grids or [text("There is no profile; give a period with --cycle.")])))


def ranking(ranked: Ranking) -> Group:
    grids = [table(*sweep_words.ranking_table(ranked))] if ranked.probability else []
    return Group(text(sweep_words.ranking_headline(ranked), "bold"), *grids)


def rankings(ranked: Sequence[Ranking]) -> Group:
    return Group(*[part for one in ranked for part in ("", *ranking(one).renderables)])


def sweep(dataset: "xr.Dataset", ranked: Sequence[Ranking] = ()) -> Group:
    rest = dataset["reached"].size - sweep_words.SHOWN_SETTINGS
    grids: list[list[RenderableType]] = [
        [text(name, "bold"), table(*grid)] for name, grid in sweep_words.tables(dataset, sweep_words.SHOWN_SETTINGS)
    ]
    shown = _apart(
        [text(sweep_words.headline(dataset), "bold")],
        _labelled(sweep_words.problems(dataset)),
        *grids,
        [text(f"And {rest:,} more settings, which the dataset and the report hold.")] * (rest > 0),
    )
    return Group(*shown.renderables, *rankings(ranked).renderables)


def comparisons(tables: dict[str, "pd.DataFrame"], traces: dict[str, Trace]) -> Group:
    notices = words.without_repeats(notice for trace in traces.values() for notice in trace.notices)
    return _apart(*(_comparison(tables[name], name, traces[name]) for name in tables), _labelled(_remarks((), notices)))


def _comparison(rules: "pd.DataFrame", name: str, trace: Trace) -> list[RenderableType]:
    timeline = Timeline(trace)
    clock = ClockWords(timeline)
    # The table holds the interval as JSON does, with None for an open end, and for all three if there is no mean.
    estimate, low, high = (rules.attrs["mean"][end] for end in ("estimate", "low", "high"))
    mean = NOT_APPLICABLE
    if estimate is not None:
        mean = Estimate(estimate, -math.inf if low is None else low, math.inf if high is None else high)
    width = resolution(mean, fmean)

    def cut_cell(cut: float) -> str:
        if math.isinf(cut) or cut <= timeline.origin:
            return "not reached" if math.isinf(cut) else "none"
        return clock.reading(cut) if trace.held else f"{cut:,.8g}"

    lines = [[str(rule), cut_cell(cut), number(kept, width)] for rule, (cut, kept) in rules.iterrows()]
    verdict = f"Our verdict is {rules.attrs['verdict'].replace('_', ' ')}."
    if estimate is not None:
        verdict += f" The mean's {percent(rules.attrs['level'])} interval is {words.row('', mean).interval}."
    return [text(name, "bold"), table(["Rule", "Warm-up", "Mean of the rest"], lines), text(verdict)]


def plan(planned: "Plan") -> Group:
    length = roughly(planned.run_length, 3)
    step = f"Run for {length} time units, and delete nothing."
    if planned.worth_deleting:
        step = f"Delete the first {roughly(planned.warmup, 3)} time units, and run for {length} after them."
    sizes = f"{roughly(planned.bias)}, beside a standard error of {roughly(planned.standard_error)}"
    pairs = [
        ("Next", step),
        ("Why", f"With nothing deleted, the start would shift the average by {sizes}."),
        ("Queue", f"The load is {planned.load:.3f}, with {number(planned.mean)} customers in the system on average."),
        ("Good starts", "Any from {} to {} customers is no worse than a typical one.".format(*planned.good_starts)),
    ]
    return Group(paragraphs(pairs + _remarks(planned.warnings, ())))


def _with_error(study: "xr.Dataset", name: str) -> str:
    value, error = float(study[name]), float(study[f"{name}_se"])
    return "n/a" if math.isnan(value) else f"{number(value, error)} ± {roughly(error)}"


def _coupling_checks(study: "xr.Dataset") -> Table:
    labels = {
        "mean_mismatch": "Reported mismatch, on average",
        "mean_true_mismatch": "True mismatch, on average",
        "share_z_differs": "Share of runs in which Z ≠ Z*",
        "mismatch_coverage": f"Share of {study.attrs['level']:.0%} intervals that hold the truth",
    }
    return table(["", "± standard error"], [[label, _with_error(study, name)] for name, label in labels.items()])


def study(dataset: "xr.Dataset") -> Group:
    parts: list[RenderableType] = []
    for start in dataset["start"].values:
        one, columns = dataset.sel(start=start), ("bias", "mse", "coverage", "censored")
        lines = [
            [name, *(_with_error(one.sel(estimator=name), column) for column in columns)]
            for name in one["estimator"].values
        ]
        heading = f"{dataset.attrs['process']} from {start}: {one.sizes['replication']:,} runs"
        heading += f" to {dataset.attrs['horizon']:g}"
        parts += [
            text(heading, "bold"),
            table(["Estimator", "Bias", "Mean squared error", "Coverage", "Cut never reached"], lines),
            "",
            _coupling_checks(one),
            "",
        ]
    limits = {
        "used up their budget of events before the horizon; raise --max-events": ~dataset["finished"],
        "went outside the recorded states; raise --states": dataset["outside"] > 0,
    }
    return Group(
        *parts,
        paragraphs(_remarks([f"{int(hit.sum()):,} runs {what}." for what, hit in limits.items() if hit.any()], ())),
    )


def demo(description: str, result: Result, exact: dict[str, float], study: "xr.Dataset") -> Group:
    """`exact` holds the true values, under the names of the result's quantities."""
    truths = {
        "Steady-state mean": f"{exact['mean']:.2f}",
        "Standard deviation": f"{exact['standard_deviation']:.2f}",
        "Mismatch of the whole output": f"{exact['mismatch']:.3f}",
        "Mismatch of the kept part": f"{exact['mismatch_after_warmup']:.3f}",
    }
    lines = [[*row, truths.get(row.label, "")] for row in (*words.rows(result), *details.mismatch_rows(result))]
    heading = f"The same queue, {study.sizes['replication']:,} times over, under vmap"
    return _apart(
        [text(description, "bold"), _verdict(result, result.reason)],
        _labelled(advice.advice(result)),
        [table(["", "estimate", words.interval_heading(result), "exact"], lines)],
        _labelled(details.details(result)),
        [text(heading, "bold"), _coupling_checks(study.squeeze("start"))],
        [text(details.MISMATCH, "dim")],
    )


def _width(group: Group) -> int:
    """Prose reads best in short lines, but a table of many columns needs room."""
    is_wide = any(isinstance(part, Table) and len(part.columns) > _FEW_COLUMNS for part in group.renderables)
    return _WIDE if is_wide else _WIDTH


def render(renderable: Group) -> str:
    stream = io.StringIO()
    Console(file=stream, width=_width(renderable), force_jupyter=False, color_system=None).print(renderable)
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())


def plain_text(found: Result | ResultSet) -> str:
    return render(analysis(found))


def show(renderable: Group) -> None:
    console = Console()
    if console.is_terminal:
        console.print(renderable, width=min(console.width, _WIDE))
    else:
        print(render(renderable), file=sys.stdout)
