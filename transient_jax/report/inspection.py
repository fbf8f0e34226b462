"""How a file was read, as text."""

from rich.console import Group
from rich.table import Table

from .._digits import counted, first_few
from ..readers.inspection import Inspection, Series
from .terminal import paragraphs, table, text

_SHOWN = 60  # columns, and series; a sampler's file may have thousands
_LONGEST_EXAMPLE = 20


def _left_aligned(header: list[str], lines: list[list[str]], everything: bool) -> Table:
    grid = table(header, lines if everything else lines[:_SHOWN])
    for column in grid.columns:
        column.justify = "left"
    if len(lines) > _SHOWN and not everything:
        grid.caption, grid.caption_justify = f"And {len(lines) - _SHOWN:,} more; --all shows them.", "left"
    return grid


def _runs(series: Series) -> list[str]:
    least, most = min(series.runs.values()), max(series.runs.values())
    names = f" ({first_few(list(series.runs), 3)})" * (len(series.runs) > 1)
    return [series.name, f"{len(series.runs):,}{names}", f"{least:,}" + f" to {most:,}" * (most > least)]


def text_of(found: Inspection, everything: bool = False) -> Group:
    columns = [
        [name, example[:_LONGEST_EXAMPLE] + "…" * (len(example) > _LONGEST_EXAMPLE), *rest]
        for name, example, *rest in found.columns
    ]
    groups = list(dict.fromkeys(one.group for one in found.series if one.group))
    remarks = {
        "Groups": [first_few([repr(group) for group in groups], _SHOWN)] * bool(groups),
        "Assumed": found.assumed,
        "Rows": found.left_out or ["None is left out."] * (not found.refusal),
        "Warning": found.alarms,
        "Input": found.notices,
        "Refused": [found.refusal] * bool(found.refusal),
    }
    series = _left_aligned(["Series", "Runs", "Values in a run"], list(map(_runs, found.series)), everything)
    return Group(
        text(f"{counted(found.rows, 'row')}, {counted(len(columns), 'column')}", "bold"),
        "",
        _left_aligned(["Column", "First cell", "Role", "Why", "To change it"], columns, everything),
        Group("", series) if found.series else Group(),
        "",
        paragraphs((label, sentence) for label, sentences in remarks.items() for sentence in sentences),
    )
