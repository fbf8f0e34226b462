"""The cut that each of several runs would get alone."""

from ..core.on_host import common_cut, numeric_series, weigh_after
from ..estimate import NOT_APPLICABLE, Estimate
from ..trace import FEWEST_VALUES, Timeline, Trace


def own_cuts(trace: Trace, level: float) -> dict[str, Estimate]:
    """Each on the run's own clock; NaN for a run that is too short to judge."""
    cuts = dict.fromkeys(trace.run_names, NOT_APPLICABLE)
    for index, name in enumerate(trace.run_names):
        if len(trace.values[index]) >= FEWEST_VALUES:
            timeline = Timeline(trace.replication(index))
            series = numeric_series(timeline)
            cut = common_cut(series, weigh_after(series[0]))
            cuts[name] = Estimate.from_draws(timeline.reading(cut.draws), level, timeline.reading(cut.time))
    return cuts
