"""What the values show before any model of π: cycles, the cut, disagreement and the noise level."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..estimate import NOT_APPLICABLE, Estimate
from ..posterior.long_run import LongRun, long_run_variance
from ..trace import Run, Timeline, Trace, after, pooled_average
from .agreement import outlying_runs
from .cut import Cut, find_cut
from .cycle import find_cycle
from .measures import numeric_series
from .running_average import is_running_average

FEWEST_VALUES = 16


@dataclass(frozen=True)
class Screening:
    cut: Cut
    series: list[Run]  # the first numeric series, without its cycle
    period: float | None
    outliers: list[str]
    running_average: bool
    long_run: LongRun
    effective_samples: float  # for the mean
    fewest_samples: float  # for the level or the spread, whichever is slower

    @property
    def markov_objection(self) -> str | None:
        reasons = {
            "the runs disagree": bool(self.outliers),
            "the series has a cycle": self.period is not None,
            "the series has not settled": self.cut.alarming,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)


def check_length(timeline: Timeline) -> None:
    sizes = sorted(len(run.values) for run in timeline.runs)
    if sizes[len(sizes) // 2] >= FEWEST_VALUES:
        return
    if len(sizes) == 1:
        raise InputError(f"too short: the run has {sizes[0]} values, and at least {FEWEST_VALUES} are needed")
    hint = "; the first axis counts runs, so transpose the array if it counts time" * (len(sizes) > sizes[-1])
    raise InputError(
        f"too short: a typical one of the {len(sizes):,} runs has {sizes[len(sizes) // 2]} values, "
        f"and at least {FEWEST_VALUES} are needed{hint}"
    )


def _cut_without_cycles(raw: list[list[Run]]) -> tuple[Cut, list[list[Run]], float | None]:
    cycles = [find_cycle(runs) for runs in raw]
    series = [cycle.adjusted if cycle else runs for cycle, runs in zip(cycles, raw, strict=True)]
    cut = find_cut(series)
    if raw[0][0].bounds is None:
        cut = cut._replace(time=float(np.ceil(cut.time)), draws=np.ceil(cut.draws))
    return cut, series, max((cycle.period for cycle in cycles if cycle), default=None)


def own_cuts(trace: Trace, level: float) -> dict[str, Estimate]:
    """The cut that each run would get alone."""
    cuts = dict.fromkeys(trace.run_names, NOT_APPLICABLE)
    for index, name in enumerate(trace.run_names):
        if len(trace.values[index]) >= FEWEST_VALUES:
            timeline = Timeline(trace.replication(index))
            cut, _, _ = _cut_without_cycles(numeric_series(timeline.runs, trace.labels))
            cuts[name] = cut_estimate(cut, timeline, level)
    return cuts


def cut_estimate(cut: Cut, timeline: Timeline, level: float) -> Estimate:
    return Estimate.from_draws(timeline.reading(cut.draws), level, timeline.reading(cut.time))


def screen(timeline: Timeline, rng: np.random.Generator, draws: int) -> Screening:
    trace = timeline.trace
    raw = numeric_series(timeline.runs, trace.labels)
    cut, series, period = _cut_without_cycles(raw)
    names = [name for name, run in zip(trace.run_names, timeline.runs, strict=True) if run.length > cut.time]
    kept = [after(runs, cut.time) for runs in series]
    outliers = sorted({index for runs in kept for index in outlying_runs(runs)})
    long_runs = [long_run_variance(runs, rng, draws, apart=bool(outliers)) for runs in kept]
    samples = [_effective_samples(after(runs, cut.time), fit) for runs, fit in zip(raw, long_runs, strict=True)]
    level = pooled_average(kept[0])
    spread = [run.with_values(np.abs(run.values - level)) for run in kept[0]]
    spread_samples = _effective_samples(spread, long_run_variance(spread, rng, draws))
    return Screening(
        cut=cut,
        series=series[0],
        period=period,
        outliers=[names[index] for index in outliers],
        running_average=trace.labels is None and is_running_average(timeline.runs, trace.name),
        long_run=long_runs[0],
        effective_samples=min(samples),
        fewest_samples=min(*samples, spread_samples),
    )


def _effective_samples(runs: list[Run], long_run: LongRun) -> float:
    """How many independent values would give as good an average."""
    level, count = pooled_average(runs), sum(len(run.values) for run in runs)
    spread = pooled_average([run.with_values((run.values - level) ** 2) for run in runs])
    variance = float(np.median(long_run.variance))
    return float(count if spread >= count * variance else max(spread / variance, 1))
