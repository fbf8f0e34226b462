"""What the user should know about a result before trusting it."""

import numpy as np

from ..trace import Timeline, after
from .screening import Screening

RUNNING_AVERAGE = (
    "This series looks like a running average. Its values are not states of the process, so the cut and the "
    "intervals mean little. Analyse the raw observations instead."
)
_FEW_SAMPLES = 20


def remarks(timeline: Timeline, screening: Screening) -> list[str]:
    trace, cut = timeline.trace, screening.cut.time
    found = [RUNNING_AVERAGE] if screening.running_average else []
    kept = after(timeline.runs, cut)
    if screening.period:
        found.append(
            f"The output is periodic, with a cycle of about {timeline.span(screening.period):.4g}"
            f"{'' if trace.held else ' observations'}. The cycle was taken out before judging the transient; "
            "the mean and the stationary law are averages over it."
        )
    if all(run.values.min() == run.values.max() == kept[0].values[0] for run in kept):
        found.append(
            "The kept part is constant. That is a steady state if the quantity is fixed, but a process that is "
            "stuck, or an event too rare to have happened yet, would look the same."
        )
    elif screening.effective_samples < _FEW_SAMPLES:
        found.append(
            f"The kept part is worth only about {screening.effective_samples:.0f} independent values, "
            "so the intervals are rough."
        )
    if short := [name for name, run in zip(trace.run_names, timeline.runs, strict=True) if run.length <= cut]:
        found.append(f"These runs end before the cut and add nothing to the kept part: {', '.join(short)}.")
    if (
        trace.held
        and trace.times
        and np.ptp([clock[0] for clock in trace.times]) > 0.01 * timeline.span(kept[0].length)
    ):
        found.append(
            "The runs start at different times. Each is cut the same time after its own start, and the warm-up "
            "is read on the clock of the earliest."
        )
    return found
