"""The numeric series on which a trace's transient is judged."""

import numpy as np

from ..posterior.data import total_holding
from ..trace import Run

_COMMONEST = 3


def numeric_series(runs: list[Run], labels: tuple[str, ...] | None) -> list[list[Run]]:
    """Numbers stand for themselves. Labels become how usual each is late in the runs, and a few indicators."""
    if labels is None:
        return [runs]
    late = [run.between(run.length / 2) for run in runs]
    time = total_holding(late, len(labels))
    usual = np.log(time / time.sum() + 1 / sum(len(run.values) for run in late))
    commonest = np.argsort(-time, kind="stable")[: min(_COMMONEST, len(labels) - 1)]
    scores = [1.0 * (np.arange(len(labels)) == label) for label in commonest]
    return [
        [run.with_values(score[run.values]) for run in runs]
        for score in (scores if len(labels) == 2 else [usual, *scores])
    ]
