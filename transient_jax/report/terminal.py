"""Results as terminal text. Strings go to Rich as `Text`, so a user's names are never read as markup."""

import io
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from ..result import Result, ResultSet
from . import set_words, words

_COLOURS = {"steady": "green", "run_longer": "yellow", "unsettled": "red"}
_WIDTH = 100


def text(content: Any, style: str = "") -> Text:
    return Text(words.printable(content), style)


def table(header: Sequence[str], lines: Iterable[Sequence[str]]) -> Table:
    grid = Table(box=None, pad_edge=False, header_style="dim")
    for index, name in enumerate(header):
        grid.add_column(text(name), justify="right" if index else "left", overflow="fold")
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


def _overview(results: ResultSet, everything: bool) -> list[Any]:
    names = set_words.shown(results, everything)
    parts: list[Any] = [table(*set_words.table(results, names))]
    if omitted := set_words.omitted(results, names):
        parts.append(text(omitted))
    for grid in set_words.further_tables(results, names):
        parts += ["", table(*grid)]
    remarks = _remarks(set_words.warnings(results, everything), words.notices(results))
    return [*parts, "", paragraphs([("Next", set_words.advice(results)), *remarks])]


def _verdict(found: Result | ResultSet, reason: str) -> Text:
    return text(words.headline(found.verdict), f"bold {_COLOURS[found.verdict]}") + text(f". {reason}")


def analysis(found: Result | ResultSet, everything: bool = False) -> Group:
    """Of many series only the worst are shown, unless `everything` is asked for."""
    assumed = [text(f"Assumed: {words.assumed(found)}")] if words.assumed(found) else []
    skipped = [text(sentence, "bold red") for sentence in words.skipped(found)]
    if isinstance(found, ResultSet):
        verdict = _verdict(found, set_words.overall(found))
        return Group(*assumed, verdict, *skipped, "", *_overview(found, everything), "", text(words.MISMATCH, "dim"))
    remarks = [
        ("Next", words.advice(found)),
        *words.details(found),
        *_remarks(words.warnings(found), words.notices(found)),
    ]
    return Group(
        text(words.title(found), "bold"),
        *assumed,
        _verdict(found, found.reason),
        *skipped,
        "",
        table(["", "estimate", f"{found.level * 100:g}% interval"], words.rows(found)),
        "",
        paragraphs(remarks),
        *([] if found.trace.provenance.summaries else [text(""), text(words.MISMATCH, "dim")]),
    )


def comparisons(tables: dict[str, Any], notices: Iterable[str]) -> Group:
    return Group(*(_comparison(rules, name) for name, rules in tables.items()), paragraphs(_remarks((), notices)))


def _comparison(rules: Any, name: str) -> Group:
    mean = rules.attrs["mean"]
    width = math.nan if mean["low"] is None else (mean["high"] - mean["low"]) / 2
    lines = [
        [rule, "not reached" if math.isinf(cut) else f"{cut:,.8g}", words.number(kept, width)]
        for rule, (cut, kept) in rules.iterrows()
    ]
    verdict = f"Our verdict is {rules.attrs['verdict']}."
    if mean["low"] is not None:
        ends = (words.number(mean[end], width) for end in ("low", "high"))
        verdict += f" The mean's {rules.attrs['level']:.0%} interval is {' to '.join(ends)}."
    return Group(text(name, "bold"), table(["Rule", "Warm-up", "Mean of the rest"], lines), text(verdict), "")


def plan(planned: Any) -> Group:
    deleting = f"Yes: delete the first {words.number(planned.warmup)} time units, and add them to the run."
    pairs = [
        ("Load", f"{planned.load:.3f}"),
        ("Mean", f"{words.number(planned.mean)} customers in the system"),
        ("Run length", f"{words.number(planned.run_length)} time units"),
        ("Bias", f"{planned.bias:.2g} with nothing deleted, beside a standard error of {planned.standard_error:.2g}"),
        ("Good starts", "{} to {} customers".format(*planned.good_starts)),
        ("Delete?", deleting if planned.worth_deleting else "No: the bias is small beside the noise."),
    ]
    return Group(paragraphs(pairs + _remarks(planned.warnings, ())))


def _with_error(study: Any, name: str) -> str:
    value, error = float(study[name]), float(study[f"{name}_se"])
    return "n/a" if math.isnan(value) else f"{words.number(value, error)} ± {error:.2g}"


def _coupling_checks(study: Any) -> Table:
    labels = {
        "mean_mismatch": "Reported P(Z ≠ Z*), on average",
        "mean_true_mismatch": "True P(Z ≠ Z*), on average",
        "share_z_differs": "Share of runs in which Z ≠ Z*",
        "mismatch_coverage": f"Share of {study.attrs['level']:.0%} intervals that hold the truth",
    }
    return table(["", "± standard error"], [[label, _with_error(study, name)] for name, label in labels.items()])


def study(dataset: Any) -> Group:
    parts: list[Any] = []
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
            table(["Estimator", "Bias", "MSE", "Coverage", "Censored"], lines),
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


def demo(shown: Any) -> Group:
    result, checked = shown.result, shown.study.squeeze("start")
    exact = [
        "",
        f"{shown.exact['mean']:.2f}",
        f"{shown.exact['mismatch']:.3f}",
        f"{shown.exact['mismatch_after_warmup']:.3f}",
    ]
    return Group(
        text(shown.description, "bold"),
        _verdict(result, result.reason),
        "",
        table(
            ["", "estimate", "95% interval", "exact"],
            [[*row, truth] for row, truth in zip(words.rows(result), exact, strict=True)],
        ),
        "",
        paragraphs([("Next", words.advice(result)), *words.details(result)]),
        "",
        text(f"The same queue, {checked.sizes['replication']:,} times over, under vmap", "bold"),
        _coupling_checks(checked),
        "",
        text(words.MISMATCH, "dim"),
    )


def _render(renderable: Any, width: int) -> str:
    stream = io.StringIO()
    Console(file=stream, width=width, force_jupyter=False, color_system=None).print(renderable)
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())


def plain_text(found: Any) -> str:
    return _render(analysis(found), _WIDTH)


def _is_wide(group: Group) -> bool:
    return any(isinstance(part, Table) and len(part.columns) > 5 for part in group.renderables)


def show(renderable: Any) -> None:
    console = Console()
    if console.is_terminal:
        console.print(renderable, width=min(console.width, 120))
    else:
        print(_render(renderable, 120 if _is_wide(renderable) else _WIDTH), file=sys.stdout)
