"""Category labels as numeric series, on which a transient can be judged."""

import numpy as np

from ..occupancy import holding_times
from ..trace import FEWEST_VALUES, Run, after, pad_runs
from .agreement import Disagreement
from .cut import ALONE, Cut, PriorOdds, choose_cut, fixed_cut, reconcile
from .screening import Screening, describe_kept, measure_noise
from .slices import median_of_runs, slice_runs
from .survey import Survey, block_choice, survey_slices

_COMMONEST = 3  # labels that get an indicator of their own


def numeric_series(runs: list[Run], labels: tuple[str, ...] | None) -> list[list[Run]]:
    """Numbers stand for themselves. Labels become how usual each is late in the runs, and a few indicators."""
    if labels is None:
        return [runs]
    late = [run.between(run.length / 2) for run in runs]
    time = np.sum([holding_times(run.values, len(labels), run.durations) for run in late], axis=0)
    usual = np.log(time / time.sum() + 1 / sum(len(run.values) for run in late))
    commonest = np.argsort(-time, kind="stable")[: min(_COMMONEST, len(labels) - 1)]
    scores = [1.0 * (np.arange(len(labels)) == label) for label in commonest]
    return [
        [run.with_values(score[run.values]) for run in runs]
        for score in (scores if len(labels) == 2 else [usual, *scores])
    ]


def survey_runs(runs: list[Run]) -> Survey:
    """Survey one numeric series on the host."""
    padded = pad_runs(runs)
    return survey_slices(slice_runs(padded), block_choice(median_of_runs(padded.counts), padded.bounds is not None))


def cut_all(series: list[list[Run]], first: Survey, prior: PriorOdds = ALONE) -> Cut:
    """The latest cut that any of the numeric series calls for. `first` is the survey of the first."""
    whole_steps = series[0][0].bounds is None
    cut = choose_cut(first, whole_steps, prior)
    for runs in series[1:]:
        # Each looks only at what is left, so that one transient is not counted again in a fainter form.
        rest = after(runs, cut.time)
        if max(len(run.values) for run in rest) >= FEWEST_VALUES:
            more = choose_cut(survey_runs(rest), whole_steps, prior)
            cut = reconcile(cut, more._replace(time=cut.time + more.time, draws=cut.time + more.draws))
    return cut


def cut_by_hand(series: list[list[Run]], time: float, prior: PriorOdds = ALONE) -> Cut:
    """The user's cut at the elapsed `time`. Whether the runs have settled is judged on what it keeps."""
    rest = [after(runs, time) for runs in series]
    found = cut_all(rest, survey_runs(rest[0]), prior)
    return fixed_cut(found._replace(draws=time + found.draws), time)


def screen_labels(
    runs: list[Run], labels: tuple[str, ...], first: Survey, prior: PriorOdds, fixed: float | None = None
) -> Screening:
    """The most cautious of what the numeric series show. `first` is the survey of the first."""
    series = numeric_series(runs, labels)
    cut = cut_all(series, first, prior) if fixed is None else cut_by_hand(series, fixed, prior)
    surveys = [first, *map(survey_runs, series[1:])]
    found = [
        measure_noise(survey, cut, describe_kept(pad_runs(one), cut.time), False, prior.series * len(series))
        for survey, one in zip(surveys, series, strict=True)
    ]
    apart = np.any([one.disagreement.runs for one in found], axis=0)
    varying = [one for one in found if one.kept.deviation > 0] or found
    return found[0]._replace(
        period=max(one.period for one in found),
        disagreement=Disagreement(apart, np.zeros_like(apart)),
        design_effect=max(one.design_effect for one in found),
        kept=varying[0].kept._replace(largest_term=0.0),  # labels have no mean for one value to make
        effective_samples=min(one.effective_samples for one in varying),
        fewest_samples=min(one.fewest_samples for one in varying),
    )
