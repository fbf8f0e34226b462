"""The first two stages for what only the host can take: category labels, and a cut that the user has fixed."""

import numpy as np

from .._alike import Kind
from ..occupancy import holding_times
from ..trace import FEWEST_VALUES, Run, Timeline, after, pad_runs
from ..warmup.agreement import Disagreement
from ..warmup.cut import ALONE, Cut, PriorOdds, choose_cut, fixed_cut, reconcile
from ..warmup.diagnostics import Diagnostics
from ..warmup.views import TransientEvidence
from .series import Stored
from .stages import diagnose, weigh_transients

_COMMONEST = 3  # labels that get an indicator of their own


def stored(runs: list[Run]) -> Stored:
    return Stored.of(pad_runs(runs))


def kind_of(runs: list[Run]) -> Kind:
    """Series of one kind can go through the stages together."""
    steps = max(len(run.values) for run in runs)
    return Kind(len(runs) * steps, (len(runs), steps, runs[0].bounds is None))


def numeric_series(timeline: Timeline) -> list[list[Run]]:
    """Numbers stand for themselves. Labels become how usual each is late in the runs, and a few indicators."""
    runs, labels = timeline.runs, timeline.trace.labels
    if labels is None:
        return [runs]
    late = [run.between(run.length / 2) for run in runs]
    time = np.sum([holding_times(run.values, len(labels), run.durations) for run in late], axis=0)
    usual = np.log(time / time.sum() + 1 / sum(len(run.values) for run in late))
    commonest = np.argsort(-time, kind="stable")[: min(_COMMONEST, len(labels) - 1)]
    scores = [1.0 * (np.arange(len(labels)) == label) for label in commonest]
    scores = scores if len(labels) == 2 else [usual, *scores]
    return [[run.with_values(score[run.values]) for run in runs] for score in scores]


def weigh_after(runs: list[Run], cut: float | None = None) -> TransientEvidence:
    """Stage 1, on what follows the elapsed time `cut`."""
    return weigh_transients(stored(after(runs, cut) if cut else runs))


def _cut_after(evidence: TransientEvidence, runs: list[Run], start: float, prior: PriorOdds) -> Cut:
    found = choose_cut(evidence, runs[0].bounds is None, prior)
    return found._replace(time=start + found.time, draws=start + found.draws)


def with_later_cuts(cut: Cut, series: list[list[Run]], prior: PriorOdds = ALONE) -> Cut:
    """Let each numeric series delay the cut, or add an alarm."""
    for runs in series:
        # Each looks only at what is left, so that one transient is not counted again in a fainter form.
        if max(len(run.values) for run in after(runs, cut.time)) >= FEWEST_VALUES:
            cut = reconcile(cut, _cut_after(weigh_after(runs, cut.time), runs, cut.time, prior))
    return cut


def common_cut(
    series: list[list[Run]], first: TransientEvidence, prior: PriorOdds = ALONE, fixed: float | None = None
) -> Cut:
    """The latest cut that any of the numeric series calls for. `first` weighs the first, after any `fixed` cut.

    A fixed cut stays, and whether the runs have settled is judged on what it keeps.
    """
    cut = with_later_cuts(_cut_after(first, series[0], fixed or 0, prior), series[1:], prior)
    return cut if fixed is None else fixed_cut(cut, fixed)


def diagnose_at(
    series: list[list[Run]], cut: Cut, prior: PriorOdds = ALONE, first: TransientEvidence | None = None
) -> list[Diagnostics]:
    """Stage 2 for each of the numeric series, at one cut. `first` is stage 1 for the first, if that is known."""
    prior = prior._replace(series=prior.series * len(series))
    evidence = [first or weigh_after(series[0]), *map(weigh_after, series[1:])]
    return [diagnose(stored(runs), own, prior, cut=cut) for runs, own in zip(series, evidence, strict=True)]


def diagnose_runs(
    series: list[list[Run]],
    first: TransientEvidence | None = None,
    prior: PriorOdds = ALONE,
    fixed: float | None = None,
    named_running: bool = False,
    labels: bool = False,
) -> Diagnostics:
    """Stage 2 for numbers or `labels`, given as their `numeric_series`. `common_cut` explains the other arguments."""
    first = first or weigh_after(series[0], fixed)
    cut = common_cut(series, first, prior, fixed)
    whole = weigh_after(series[0]) if fixed else first
    if labels:
        return most_cautious(diagnose_at(series, cut, prior, whole))
    return diagnose(stored(series[0]), whole, prior, named_running, cut)


def most_cautious(found: list[Diagnostics]) -> Diagnostics:
    """The diagnostics of labels, from those of their numeric series."""
    apart = np.any([one.disagreement.runs for one in found], axis=0)
    varying = [one for one in found if one.kept.deviation > 0] or found
    return found[0]._replace(
        period=max(one.period for one in found),
        running_average=False,
        disagreement=Disagreement(apart, np.zeros_like(apart)),
        design_effect=max(one.design_effect for one in found),
        kept=varying[0].kept._replace(largest_term=0.0),  # labels have no mean for one value to make
        effective_samples=min(one.effective_samples for one in varying),
        fewest_samples=min(one.fewest_samples for one in varying),
    )
