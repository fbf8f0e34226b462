"""A sweep, a ranking and the outcome of `run_until`, in words."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._digits import counted, first_few, number, percent
from ..decision.verdict import Verdict
from ..estimate import Estimate
from ..result.ranking import Ranking
from . import words
from .set_words import Grid, capped, once_each

if TYPE_CHECKING:
    import xarray as xr

    from ..sequential.until import Outcome

SHOWN_SETTINGS = 40  # about one screen
_STOPS = {
    "grows": "Stopped early, since some output only grows and may have no steady state",
    "constant": "Stopped early, since an output never changes; raise the budget if it is only rare",
    "invalid": "Stopped by a value that is NaN or infinite, a negative time, or a sampler's divergence",
    "events": "Stopped by max_events",
    "budget": "Not done within the budget; raise it to go on",
}


def outcome_in_words(outcome: "Outcome") -> str:
    length = f"a length of {outcome.length:,.12g}, after {counted(outcome.rounds, 'look')}"
    if outcome.reached:
        return f"The goal was met at {length}."
    return f"The goal was not met at {length}. Still waiting for: {words.printable(first_few(outcome.waiting_for, 8))}."


def parameters(dataset: "xr.Dataset") -> list[str]:
    return list(map(str, dataset["reached"].dims))


def _values(dataset: "xr.Dataset", place: Sequence[int]) -> list[str]:
    return [str(dataset[name].values[at]) for name, at in zip(parameters(dataset), place, strict=True)]


def headline(dataset: "xr.Dataset") -> str:
    reached, runs = dataset["reached"], counted(dataset.attrs["replications"], "run")
    numbers = "common" if dataset.attrs["common_random_numbers"] else "independent"
    done = f"{int(reached.sum()):,} of {counted(reached.size, 'setting')}"
    return f"{done} met the goal, with {runs} each on {numbers} random numbers."


def problems(dataset: "xr.Dataset") -> list[tuple[str, str]]:
    """Labelled paragraphs that name the settings which did not meet the goal, and those that have a warning."""
    found = []
    for stop, text in _STOPS.items():
        names = [_setting(dataset, place) for place in np.argwhere(dataset["stopped"].values == stop).tolist()]
        found += [(stop.capitalize(), f"{text}: {first_few(names, 6)}.")] * bool(names)
    unexplained = (dataset["verdict"] == "unsettled") & (dataset["stopped"] == "budget")
    found += [("Why", line) for line in _by_setting(dataset, dataset["reason"].where(unexplained, "").values)]
    return found + [("Warning", line) for line in _by_setting(dataset, dataset["warnings"].values)]


def _setting(dataset: "xr.Dataset", place: Sequence[int]) -> str:
    return f"({', '.join(map('='.join, zip(parameters(dataset), _values(dataset, place), strict=True)))})"


def _by_setting(dataset: "xr.Dataset", texts: np.ndarray) -> list[str]:
    """Each kind of sentence once, under the settings that have it. `texts` are over those and the series."""
    series = dataset["series"].values
    remarks = [
        (f"{series[at]} at " * (len(series) > 1) + _setting(dataset, place), sentence)
        for *place, at in np.argwhere(texts != "")
        for sentence in str(texts[*place, at]).splitlines()
    ]
    return capped(once_each(remarks), False)


def tables(dataset: "xr.Dataset", most: int | None = None) -> list[tuple[str, Grid]]:
    """One for each output, with a line for each of the first settings."""
    tails = [
        str(name) for name in dataset if str(name).startswith(("quantile_", "above_")) and f"{name}_low" in dataset
    ]
    interval, found = f"{percent(dataset.attrs['level'])} interval", []
    header = [
        *parameters(dataset),
        "Verdict",
        "Length",
        "Warm-up",
        "Mean",
        interval,
        *(name.replace("_", " ").capitalize() for name in tails),
    ]
    for series in dataset["series"].values:
        own, lines = {str(name): array.values for name, array in dataset.sel(series=series).items()}, []
        for place in list(np.ndindex(own["reached"].shape))[:most]:
            mean, *others = (
                Estimate(*(float(own[name + end][place]) for end in ("", "_low", "_high"))) for name in ("mean", *tails)
            )
            verdict, cut = Verdict(str(own["verdict"][place])), float(own["warmup"][place])
            answers = [f"{cut:,.6g}" if cut else "none", *words.row("", mean)[1:], *map(str, others)]
            answers = [""] * len(answers) if verdict == Verdict.UNSETTLED else answers
            lines.append(
                [
                    *_values(dataset, place),
                    words.headline(verdict).lower(),
                    f"{math.floor(own['length'][place] * 100) / 100:,.9g}",
                    *answers,
                ]
            )
        found.append((str(series), (header, lines)))
    return found


def ranking_headline(ranking: Ranking) -> str:
    best, names = (
        f"the {'lowest' if ranking.lowest else 'highest'} {ranking.quantity}",
        [ranking.names[one] for one in ranking.contenders],
    )
    sure = f"With probability {percent(ranking.level)}"
    if not names:
        text = f"Nothing can be said of {best}."
    elif len(names) == 1:
        text = f"{sure}, {names[0]} has {best}."
    else:
        text = f"{sure}, one of {len(names):,} contenders has {best}. A finer precision would tell them apart."
    unjudged = first_few([f"({ranking.names[one]})" for one in ranking.unjudged], 6)
    return text + f" Not judged, being unsettled or too short: {unjudged}." * bool(unjudged)


def ranking_table(ranking: Ranking) -> Grid:
    """The contenders, and the first few of the rest."""
    shown = [*ranking.contenders, *[one for one in ranking.probability if one not in ranking.contenders][:3]]
    lines = [
        [
            ranking.names[one],
            *words.row("", ranking.estimates[one])[1:],
            number(ranking.probability[one], 0.05),
            "yes" if one in ranking.contenders else "no",
        ]
        for one in shown[:SHOWN_SETTINGS]
    ]
    return ["", "estimate", f"{percent(ranking.level)} interval", "Chance of being the best", "Contender"], lines
