"""What `analyze` returns."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .decision.remarks import RUNNING_AVERAGE
from .decision.run_length import needed_length, safety_margin
from .decision.screening import Screening, own_cuts
from .decision.start import Start, assess_start
from .decision.verdict import Verdict
from .errors import InputError, check_number
from .estimate import Estimate, json_number
from .posterior.data import ModelData
from .posterior.hitting import Hitting
from .posterior.sampling import CHAINS, Posterior
from .posterior.to_arviz import to_arviz
from .trace import Timeline, Trace

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FORMAT_VERSION = 1


class Draws(NamedTuple):
    posterior: Posterior
    hitting: Hitting
    warmup: np.ndarray
    mean: np.ndarray
    mismatch: np.ndarray
    mismatch_after_warmup: np.ndarray


class _Presentable:
    """The ways to show one result or a set. The report code is imported on call."""

    def __str__(self) -> str:
        from .report.terminal import plain_text

        return plain_text(self)

    def _repr_html_(self) -> str:
        from .report.page import fragment

        return fragment(self)

    def to_html(self, path: str | Path) -> None:
        """Write a self-contained page with the verdict, figures, assumptions and settings."""
        from .report.page import write_page

        write_page(self, path)


@dataclass(frozen=True, eq=False, repr=False)
class Result(_Presentable):
    """The analysis of one series. Times count observations or, for values held over time, read the clock.

    Attributes:
        verdict: "steady", "run_longer" or "unsettled"; `reason` says why.
        warmup: Where to cut every run.
        mean: The steady-state mean; NaN for labels.
        mismatch: P(Z ≠ Z*) for the runs as given. Its estimate is the posterior probability that Z ≠ Z*.
        mismatch_after_warmup: The same for the part that is kept.
        t_star: T*, the first visit to Z*. An infinite value means after the end of the run.
        probability_censored: That the run never visited Z*.
        probability_transient: That the series opens with a transient.
        probability_unsettled: That the transient, or the noise, is too slow for this run.
        effective_samples: How many independent values the kept part is worth.
        period: The length of a fixed cycle in the output, or None.
        outlying_runs: The names of runs that settled at another level.
        model: The name of the model for π; `model_reason` says why, and `sampler` is "exact" or "nuts".
        warnings: What to know before trusting the result.
        data: What the model was given, with the cells.
    """

    verdict: Verdict
    reason: str
    warmup: Estimate
    mean: Estimate
    mismatch: Estimate
    mismatch_after_warmup: Estimate
    t_star: Estimate
    probability_censored: float
    probability_transient: float
    probability_unsettled: float
    effective_samples: float
    period: float | None
    outlying_runs: tuple[str, ...]
    model: str
    model_reason: str
    sampler: str
    warnings: tuple[str, ...]
    tolerance: float
    level: float
    seed: int
    trace: Trace
    data: ModelData
    _timeline: Timeline
    _screening: Screening
    _draws: Draws

    @cached_property
    def run_warmups(self) -> dict[str, Estimate]:
        """The cut that each run would get alone, on its own clock. NaN for a run too short to judge."""
        if self.trace.replications == 1:
            return {self.trace.run_names[0]: self.warmup}
        return own_cuts(self.trace, self.level)

    @cached_property
    def start(self) -> Start:
        """Whether the start was a bad one: `assess_start` with its defaults."""
        return self.assess_start()

    def assess_start(self, *, c: float = 1.0, epsilon: float = 0.01) -> Start:
        """A start is bad if its bias constant is above `c` times the average size of a stationary start's."""
        limits = check_number("c", c, 0), check_number("epsilon", epsilon, 1e-9, 1)
        return assess_start(self._timeline, self._screening, self.data, self.model, *limits, self.level, self.seed)

    def run_length(self, *, tolerance: float | None = None, precision: float | None = None) -> float:
        """How long each run should be, warm-up included, in observations or in time from its start.

        The aim is the verdict "steady" at `tolerance` (by default the one analysed with) and, if given, an
        interval for the mean of half-width `precision`. The present length is returned if it is enough.
        If the verdict is "unsettled" this is a lower bound.
        """
        tolerance = self.tolerance if tolerance is None else check_number("tolerance", tolerance, 0, 1)
        shortfall = np.quantile(self._draws.mismatch_after_warmup, self.level, method="inverted_cdf") / tolerance
        if precision is not None:
            if self.trace.labels is not None:
                raise InputError("category labels have no mean, so precision does not apply")
            shortfall = max(shortfall, self.mean.half_width / check_number("precision", precision, 0))
        if self.probability_unsettled > 0.5:
            shortfall = max(shortfall, 1.1)
        cut = self._timeline.elapsed(self.warmup.estimate)
        length = max(float(np.mean([run.length for run in self._timeline.runs])), cut)
        margin = safety_margin(self._screening.long_run.variance, self.mean)
        needed = needed_length(length, cut, float(shortfall), margin, self.verdict != Verdict.UNSETTLED)
        return float(self._timeline.span(needed if self.data.continuous else math.ceil(needed)))

    def kept(self) -> Trace:
        """The part after the warm-up."""
        return self._timeline.trace_after(self._timeline.elapsed(self.warmup.estimate))

    def _cell_names(self) -> list[str]:
        names = self.data.cells.names
        extra = self._draws.posterior.pi.shape[1] - len(names)
        unseen = "unseen"
        while any(name.startswith(unseen) for name in names):
            unseen = f"({unseen})"
        return names + ([unseen] if extra == 1 else [f"{unseen} {index + 1}" for index in range(extra)])

    def stationary_law(self) -> "pd.DataFrame":
        """For each cell: the occupancy of the whole run, and π with its interval."""
        import pandas as pd

        pi = self._draws.posterior.pi
        low, high = np.quantile(pi, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0)
        columns = {"occupancy": self._draws.hitting.occupancy, "estimate": pi.mean(axis=0), "low": low, "high": high}
        return pd.DataFrame(columns, index=pd.Index(self._cell_names(), name="cell"))

    def to_dict(self, *, precision: float | None = None) -> dict[str, Any]:
        """Values for strict JSON, under the names of the attributes. NaN and infinity become None.

        `precision` goes into "run_length".
        """
        cells, trace = self.data.cells, self.trace
        estimates = ("warmup", "mean", "mismatch", "mismatch_after_warmup", "t_star")
        numbers = ("probability_censored", "probability_transient", "probability_unsettled", "effective_samples")
        return {
            "format_version": FORMAT_VERSION,
            "name": trace.name,
            "verdict": str(self.verdict),
            "reason": self.reason,
            **{name: getattr(self, name).to_dict() for name in estimates},
            **{name: json_number(getattr(self, name)) for name in (*numbers, "period")},
            "unit": "time" if trace.held else "observations",
            "epoch": None if trace.epoch is None else str(trace.epoch),
            "run_length": json_number(self.run_length(precision=None if trace.labels else precision)),
            "start": self.start.to_dict(),
            "replications": trace.replications,
            "size": trace.size,
            "run_warmups": {name: cut.to_dict() for name, cut in self.run_warmups.items()},
            "outlying_runs": list(self.outlying_runs),
            "cells": {"edges": cells.edges.tolist()}
            if cells.edges is not None
            else {"states": list(cells.labels or np.asarray(cells.states).tolist())},
            **{
                name: getattr(self, name) for name in ("model", "model_reason", "sampler", "tolerance", "level", "seed")
            },
            "draws": len(self._draws.mean),
            "warnings": list(self.warnings),
            "notices": list(trace.notices),
        }

    def to_arviz(self) -> Any:
        """The posterior, as `InferenceData` on ArviZ 0.23 or a `DataTree` on 1.x.

        Censored draws of T and T* are kept: they hold the end of the longest run, and `t_star_censored` marks them.
        """
        draws, timeline = self._draws, self._timeline
        hitting, end = draws.hitting, max(run.length for run in timeline.runs)
        ours = {
            **({"mean": draws.mean} if self.trace.labels is None else {}),
            "warmup": draws.warmup,
            "mismatch": draws.mismatch,
            "mismatch_after_warmup": draws.mismatch_after_warmup,
            "z": hitting.z,
            "z_star": hitting.z_star,
            "z_differs": 1 * (hitting.z != hitting.z_star),
            "t": timeline.reading(np.minimum(hitting.t, end)),
            "t_star": timeline.reading(np.minimum(hitting.t_star, end)),
            "t_star_censored": 1 * np.isinf(hitting.t_star),
        }
        sites = {f"model_{name}" if name in ours else name: value for name, value in draws.posterior.sites.items()}

        def by_chain(group: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: value.reshape(CHAINS, -1, *value.shape[1:]) for name, value in group.items()}

        groups = {
            "posterior": by_chain(ours | sites),
            "sample_stats": by_chain(draws.posterior.sample_stats),
            "constant_data": {"occupancy": hitting.occupancy},
        }
        attrs = {"format_version": FORMAT_VERSION, "transient_jax_version": version("transient-jax")}
        attrs |= {name: str(getattr(self, name)) for name in ("verdict", "model", "sampler")}
        attrs |= {name: getattr(self, name) for name in ("tolerance", "level", "seed")}
        return to_arviz(groups, {"cell": self._cell_names()}, {"pi": ["cell"], "occupancy": ["cell"]}, attrs)

    def plot(self) -> "Figure":
        """The standard figure. Its panels are functions in `transient_jax.plots`."""
        from .report.figure import result_figure

        return result_figure(self)

    def __repr__(self) -> str:
        return (
            f"Result(verdict={str(self.verdict)!r}, warmup={self.warmup.estimate:.6g}, "
            f"mean={self.mean.estimate:.6g}, mismatch={self.mismatch.estimate:.3g})"
        )


class ResultSet(_Presentable, Mapping[str, Result]):
    """The results for several series of the same runs, by name."""

    def __init__(self, results: Mapping[str, Result]) -> None:
        self._results = dict(results)

    def __getitem__(self, name: str) -> Result:
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def verdict(self) -> Verdict:
        """The worst of the verdicts."""
        return max((result.verdict for result in self.values()), key=list(Verdict).index)

    @property
    def warmup(self) -> Estimate:
        """The one cut that serves all: the latest. A running average has no say, unless all the series are such."""
        if len({result.trace.held for result in self.values()}) > 1:
            raise InputError("some series are cut by time and others by count, so they have no common cut")
        cuts = [result.warmup for result in self._deciding()]
        return Estimate(*(max(getattr(cut, end) for cut in cuts) for end in ("estimate", "low", "high")))

    def _deciding(self) -> list[Result]:
        return [result for result in self.values() if RUNNING_AVERAGE not in result.warnings] or list(self.values())

    def to_dict(self, *, precision: float | None = None) -> dict[str, dict[str, Any]]:
        return {name: result.to_dict(precision=precision) for name, result in self.items()}

    def plot(self) -> "Figure":
        """Each series with its own cut and the common one."""
        from .report.figure import set_figure

        return set_figure(self)

    def __repr__(self) -> str:
        return f"ResultSet({self._results!r})"
