"""What the rules share: their input and their result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
from jaxtyping import Float

from .._backend.arrays import reverse_cumsum
from .._inputs import to_traces
from .._types import Moment, Times
from ..errors import InputError
from ..estimate import Estimate
from ..occupancy import Cells
from ..trace import FEWEST_VALUES, Timeline, Trace, pooled_average

if TYPE_CHECKING:
    import pandas as pd

_MOST_POINTS = 2**15


class Analysed(Protocol):
    """What the rules read of a `Result`."""

    @property
    def trace(self) -> Trace: ...
    @property
    def cells(self) -> Cells: ...
    @property
    def warmup(self) -> Estimate: ...
    @property
    def mean(self) -> Estimate: ...
    @property
    def verdict(self) -> str: ...
    @property
    def level(self) -> float: ...
    def stationary_law(self) -> "pd.DataFrame": ...


@dataclass(frozen=True)
class Deletion:
    """A rule's cut and the average of what it keeps.

    Attributes:
        warmup: In the unit of `Result.warmup`. Where a rule cuts each run apart, the average of `run_warmups`.
            Infinite if a run never reaches the state that the rule waits for.
        mean: NaN for labels, or if the cut is infinite.
        run_warmups: The cut of each run.
    """

    warmup: float
    mean: float
    run_warmups: tuple[float, ...]


def one_series(values: object, times: Times | None, horizon: Moment | Times | None) -> Timeline:
    traces = to_traces(values, times, horizon)
    if len(traces) > 1:
        raise InputError(f"a rule takes one series; choose one of {', '.join(map(repr, traces))}")
    if any(trace.provenance.summaries for trace in traces.values()):
        raise InputError("each run gives one value, so there is nothing for a rule to cut")
    return Timeline(traces.popitem()[1])


def deletion(timeline: Timeline, cuts: float | Sequence[float]) -> Deletion:
    """From elapsed times, one for all the runs or one for each."""
    each = np.broadcast_to(np.asarray(cuts, float), len(timeline.runs))
    mean = np.nan
    if timeline.trace.labels is None and np.isfinite(each).all():
        kept = [run.between(cut) for run, cut in zip(timeline.runs, each, strict=True) if cut < run.length]
        mean = pooled_average(kept) if kept else np.nan
    readings = timeline.reading(each)
    return Deletion(float(readings.mean()), mean, tuple(readings.tolist()))


def even_grid(timeline: Timeline) -> tuple[Float[np.ndarray, "runs n"], float]:
    """The runs over their common length at equal steps, less a constant, and the step."""
    if timeline.trace.labels is not None:
        raise InputError("this rule needs numbers, not category labels")
    length = min(run.length for run in timeline.runs)
    runs = [run.with_values(run.values - timeline.runs[0].values[-1]).between(0, length) for run in timeline.runs]
    size = min(len(run.values) for run in runs)
    if size < FEWEST_VALUES:
        raise InputError(f"too short: a run has {size} values, and at least {FEWEST_VALUES} are needed")
    return np.array([run.values if run.bounds is None else run.block_means(size) for run in runs]), length / size


def batched(series: Float[np.ndarray, "*runs n"], size: int) -> Float[np.ndarray, "*runs batches"]:
    """Means of consecutive batches; an incomplete last batch is left out."""
    count = series.shape[-1] // size
    return series[..., : count * size].reshape(*series.shape[:-1], count, size).mean(axis=-1)


def thinning(size: int) -> int:
    """The batch size that keeps a rule with many lags near-linear in the length of the run."""
    return -(-size // _MOST_POINTS)


class Suffixes:
    """Moments of what each cut keeps, for all cuts at once, from sums taken from the end."""

    def __init__(self, runs: Float[np.ndarray, "runs n"]) -> None:
        self.runs = runs - runs[:, runs.shape[1] // 2 :].mean()
        self.count = np.arange(runs.shape[1], 0, -1)
        self.sums = reverse_cumsum(self.runs.mean(axis=0))
        self.mean = self.sums / self.count
        self.variance = np.maximum(self.products(0) / self.count, 0)

    def products(self, lag: int) -> Float[np.ndarray, " n-lag"]:
        """Sums of centred products at this lag, averaged over the runs."""
        size = len(self.count) - lag
        raw = reverse_cumsum((self.runs[:, :size] * self.runs[:, lag:]).mean(axis=0))
        both = self.sums[:size] - (self.sums[size] if lag else 0) + self.sums[lag:]
        return raw - self.mean[:size] * (both - self.mean[:size] * (self.count[:size] - lag))
