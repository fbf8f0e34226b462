"""The bias of a start, as text and as a figure."""

import math
from typing import TYPE_CHECKING

from rich.console import Group

from .._digits import counted, percent, roughly
from ..twins.bias import StartBias
from ..twins.measuring import Starts
from . import words
from .terminal import paragraphs, table, text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EPSILON = 0.1  # the distance whose certified time is shown; 512 pairs can certify down to 0.055


def _line(one: StartBias, precision: float | None) -> list[str]:
    cut = one.warmup(precision) if precision else math.nan
    certified = one.distance and one.distance.margin < _EPSILON and roughly(one.distance.warmup(_EPSILON), 3, up=True)
    return [
        str(one.start),
        one.series,
        *(words.row("", one.bias_constant)[1:] if one.met else ("", "the twins did not meet")),
        "" if math.isnan(cut) else roughly(cut, 3, up=True) if math.isfinite(cut) else "not shown",
        certified or "",
    ]


def text_of(found: StartBias | Starts, precision: float | None = None) -> Group:
    cases = list(found.cases.values()) if isinstance(found, Starts) else [found]
    first, notes = cases[0], [("Warning", one.doubt) for one in cases if not one.met]
    header = [
        "Start",
        "Series",
        "Bias constant",
        f"{percent(first.level)} interval",
        f"Warm-up for\na bias of {precision}",
        f"Certified within\na distance of {_EPSILON}",
    ]
    columns = [
        column for column in zip(header, *(_line(one, precision) for one in cases), strict=True) if any(column[1:])
    ]
    if isinstance(found, Starts):
        for name, typical in found.typical.items():
            good = ", ".join(map(str, found.good(name))) or "none"
            sizes = f"A start from the steady state has a bias constant of size {typical}"
            notes.append(
                ("Starts", f"For {name}, the best is {found.best(name)}. {sizes}; no worse than that: {good}.")
            )
    notes.append(("Meaning", "With nothing deleted, an average over a long time t is off by the bias constant over t."))
    heading, *lines = zip(*columns, strict=True)
    title = f"{counted(first.replications, 'pair')} of twins, to a horizon of {roughly(first.horizon, 6)}"
    return Group(text(title, "bold"), table(heading, lines), "", paragraphs(notes))


def figure(cases: list[StartBias]) -> "Figure":
    from .axes import DATA, axes, legend, literal
    from .figure import new_figure

    names = list(dict.fromkeys(one.series for one in cases))
    made = new_figure(3.6 * len(names), True)
    for name, (ax,) in zip(names, made.subplots(len(names), squeeze=False), strict=True):
        axes(ax).axhline(0, color=DATA, linewidth=0.8)
        for one in (one for one in cases if one.series == name):
            label = literal(f"from {one.start}") + " (the twins did not meet)" * (not one.met)
            (line,) = ax.plot(one.times, one.bias.estimate, "-" if one.met else ":", label=label)
            if one.met:
                ax.fill_between(one.times, one.bias.low, one.bias.high, color=line.get_color(), alpha=0.25, linewidth=0)
        ax.set(xlabel="time", ylabel=literal(f"bias of {name}", 28))
        legend(ax, f"The bias of the start, with its {percent(cases[0].level)} interval")
    return made
