"""What `analyze` returns."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .decision.estimates import Conclusion, Draws
from .decision.goal import Goal
from .decision.own_cuts import own_cuts
from .decision.remarks import outlying_names, reason_in_words, remarks
from .decision.run_length import mismatch_shortfall, needed_length, planned_shortfall, precision_shortfall
from .decision.start import Start, assess_start
from .decision.verdict import Reason, Verdict
from .errors import InputError, check_number
from .estimate import NOT_APPLICABLE, Estimate, json_number
from .occupancy import Cells
from .posterior.choice import Model
from .posterior.data import ModelData
from .posterior.sampling import CHAINS, Posterior
from .posterior.to_arviz import to_arviz
from .trace import Timeline, Trace
from .warmup.screening import Screening

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_SETTINGS = ("tolerance", "precision", "relative_precision", "level", "seed")


class Fit(NamedTuple):
    """A model for π, why it was chosen, and all that followed from it."""

    model: Model
    reason: str
    cells: Cells
    data: ModelData | Callable[[], ModelData]  # a function where the core had no need of it
    posterior: Posterior
    conclusion: Conclusion
    offset: float = 0.0  # still to be added to its draws of the mean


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
        probability_long_memory: That the noise has memory longer than the run, which widens the mean's interval.
        effective_samples: How many independent values the kept part is worth.
        period: The length of a fixed cycle in the output, or None.
        running_average: Whether the series looks like one.
        outlying_runs: The names of runs that differ from the rest in level or in spread.
        cells: The states or intervals on which π is estimated.
        model: The name of the model for π; `model_reason` says why, and `sampler` is "exact" or "nuts".
        warnings: What to know before trusting the result. `sampler_problems` are those that NUTS gave.
        timeline: The runs of `trace` in time elapsed from their start, and the conversion to its clock.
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
    probability_long_memory: float
    effective_samples: float
    period: float | None
    running_average: bool
    outlying_runs: tuple[str, ...]
    cells: Cells
    model: str
    model_reason: str
    sampler: str
    sampler_problems: tuple[str, ...]
    warnings: tuple[str, ...]
    tolerance: float | None
    precision: float | None
    relative_precision: float | None
    level: float
    seed: int
    trace: Trace
    timeline: Timeline
    _screening: Screening
    _fit: Fit

    @cached_property
    def data(self) -> ModelData:
        """What a model for π is given."""
        return self._fit.data() if callable(self._fit.data) else self._fit.data

    @cached_property
    def draws(self) -> Draws:
        """The joint posterior draws, as NumPy arrays, with times in the unit of `warmup`."""
        draws = Draws(
            *(np.asarray(part, float if part.dtype.kind == "f" else int) for part in self._fit.conclusion.draws)
        )
        offset = self._fit.offset if self.trace.labels is None else np.nan
        return draws._replace(mean=offset + draws.mean).on_clock(self.timeline.reading)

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
        return assess_start(self.timeline, self._screening, self._markov_fit(), *limits, self.level, self.seed)

    def _markov_fit(self) -> tuple[Model, ModelData] | None:
        return (self._fit.model, self.data) if self.cells.states is not None else None

    @property
    def wanted_half_width(self) -> float:
        """What `precision` and `relative_precision` ask of the mean's interval; infinite if nothing."""
        return self._half_width_for(self.precision, self.relative_precision)

    def _half_width_for(self, precision: float | None, relative_precision: float | None) -> float:
        if self.trace.labels is not None or (precision is None and relative_precision is None):
            return math.inf
        return float(Goal(None, precision, relative_precision).checked().half_width(self.mean.estimate))

    @property
    def shortfall(self) -> float:
        """The present error over the wanted one, for the tolerance or the precision, whichever is further off."""
        return max(self._mismatch_shortfall(self.tolerance), precision_shortfall(self.mean, self.wanted_half_width))

    def _mismatch_shortfall(self, tolerance: float | None) -> float:
        return mismatch_shortfall(self._fit.conclusion.draws.mismatch_after_warmup, tolerance, self.level)

    def run_length(
        self, *, tolerance: float | None = None, precision: float | None = None, relative_precision: float | None = None
    ) -> float:
        """How long each run should be, warm-up included, in observations or in time from its start.

        The aim is the verdict "steady" with an interval for the mean that is narrow enough. The length has a margin
        for the doubt about the noise, so that following it once is usually enough.

        Args:
            tolerance: For the mismatch; by default the one analysed with.
            precision: The wanted half-width of the mean's interval.
            relative_precision: The same as a share of the mean. Without either, those analysed with are used.

        Returns:
            The present length if it is enough. If the verdict is "unsettled", only a lower bound. Infinite for a
            relative precision about a mean of exactly 0.
        """
        tolerance = self.tolerance if tolerance is None else check_number("tolerance", tolerance, 0, 1)
        half_width = self.wanted_half_width
        if precision is not None or relative_precision is not None:
            if self.trace.labels is not None:
                raise InputError("category labels have no mean, so precision does not apply")
            half_width = self._half_width_for(precision, relative_precision)
        cut = self.timeline.elapsed(self.warmup.estimate)
        mismatch = self._mismatch_shortfall(tolerance)
        needed = needed_length(
            length=max(float(np.mean([run.length for run in self.timeline.runs])), cut),
            cut=cut,
            shortfall=planned_shortfall(mismatch, self.mean, half_width, self._screening.long_run, self.level),
            doubted=self._fit.conclusion.decision.reason < Reason.GOAL_NOT_MET,
            settled=self.verdict != Verdict.UNSETTLED,
        )
        return float(self.timeline.span(np.ceil(needed) if self.timeline.runs[0].bounds is None else needed))

    def kept(self) -> Trace:
        """The part after the warm-up."""
        return self.timeline.trace_after(self.timeline.elapsed(self.warmup.estimate))

    @property
    def _occupancy(self) -> np.ndarray:
        return np.asarray(self._fit.conclusion.occupancy, float)

    def _cell_names(self) -> list[str]:
        names = self.cells.names
        extra = self.draws.pi.shape[1] - len(names)
        unseen = "unseen"
        while any(name.startswith(unseen) for name in names):
            unseen = f"({unseen})"
        return names + ([unseen] if extra == 1 else [f"{unseen} {index + 1}" for index in range(extra)])

    def stationary_law(self) -> "pd.DataFrame":
        """For each cell: the occupancy of the whole run, and π with its interval."""
        import pandas as pd

        pi = self.draws.pi
        low, high = np.quantile(pi, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0)
        columns = {"occupancy": self._occupancy, "estimate": pi.mean(axis=0), "low": low, "high": high}
        return pd.DataFrame(columns, index=pd.Index(self._cell_names(), name="cell"))

    def to_dict(self, *, precision: float | None = None) -> dict[str, Any]:
        """Values for strict JSON, under the names of the attributes. NaN and infinity become None.

        `precision` goes into "run_length".
        """
        cells, trace = self.cells, self.trace
        estimates = ("warmup", "mean", "mismatch", "mismatch_after_warmup", "t_star")
        numbers = ("probability_censored", "probability_transient", "probability_unsettled", "effective_samples")
        return {
            "format_version": FORMAT_VERSION,
            "name": trace.name,
            "verdict": str(self.verdict),
            "reason": self.reason,
            **{name: getattr(self, name).to_dict() for name in estimates},
            **{name: json_number(getattr(self, name)) for name in (*numbers, "probability_long_memory", "period")},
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
            **{name: getattr(self, name) for name in ("model", "model_reason", "sampler", *_SETTINGS)},
            "draws": len(self._fit.conclusion.draws.mean),
            "warnings": list(self.warnings),
            "notices": list(trace.notices),
            "assumed": list(trace.provenance.assumed),
            "not_analysed": list(trace.provenance.skipped),
        }

    def to_arviz(self) -> Any:
        """The posterior, as `InferenceData` on ArviZ 0.23 or a `DataTree` on 1.x.

        Censored draws of T and T* are kept: they hold the end of the longest run, and `t_star_censored` marks them.
        """
        draws, posterior = self.draws, self._fit.posterior
        end = self.timeline.reading(max(run.length for run in self.timeline.runs))
        ours = {
            **({"mean": draws.mean} if self.trace.labels is None else {}),
            "warmup": draws.warmup,
            "mismatch": draws.mismatch,
            "mismatch_after_warmup": draws.mismatch_after_warmup,
            "z": draws.z,
            "z_star": draws.z_star,
            "z_differs": 1 * (draws.z != draws.z_star),
            "t": np.minimum(draws.t, end),
            "t_star": np.minimum(draws.t_star, end),
            "t_star_censored": 1 * np.isinf(draws.t_star),
        }
        sites = {f"model_{name}" if name in ours else name: value for name, value in posterior.sites.items()}
        sites["pi"] = np.asarray(draws.pi)

        def by_chain(group: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: value.reshape(CHAINS, -1, *value.shape[1:]) for name, value in group.items()}

        groups = {
            "posterior": by_chain(ours | sites),
            "sample_stats": by_chain(posterior.sample_stats),
            "constant_data": {"occupancy": self._occupancy},
        }
        attrs = {"format_version": FORMAT_VERSION, "transient_jax_version": version("transient-jax")}
        attrs |= {name: str(getattr(self, name)) for name in ("verdict", "model", "sampler")}
        # A netCDF attribute cannot be None, so settings that were not given are left out.
        attrs |= {name: getattr(self, name) for name in _SETTINGS if getattr(self, name) is not None}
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


def wrap(timeline: Timeline, screening: Screening, fit: Fit, goal: Goal, seed: int) -> Result:
    """What the core found, in plain numbers and words, on the user's clock."""
    found, trace = fit.conclusion, timeline.trace
    return Result(
        verdict=Reason(int(found.decision.reason)).verdict,
        reason=reason_in_words(timeline, screening, found.decision, goal),
        warmup=Estimate(*(timeline.reading(float(end)) for end in found.warmup)),
        mean=Estimate(*map(float, found.mean)) if trace.labels is None else NOT_APPLICABLE,
        mismatch=Estimate(*map(float, found.mismatch)),
        mismatch_after_warmup=Estimate(*map(float, found.mismatch_after_warmup)),
        t_star=Estimate(*(timeline.reading(float(end)) for end in found.t_star)),
        probability_censored=float(found.censored),
        probability_transient=float(screening.cut.transient),
        probability_unsettled=float(screening.cut.unsettled),
        probability_long_memory=float(screening.long_run.long_memory),
        effective_samples=float(screening.effective_samples),
        period=timeline.span(float(screening.period)) or None,
        running_average=bool(screening.running_average),
        outlying_runs=outlying_names(trace, screening.disagreement.runs),
        cells=fit.cells,
        model=getattr(fit.model, "__name__", type(fit.model).__name__),
        model_reason=fit.reason,
        sampler=fit.posterior.sampler,
        sampler_problems=fit.posterior.problems,
        warnings=(*remarks(timeline, screening, found.decision), *fit.posterior.problems),
        **goal._asdict(),
        seed=seed,
        trace=trace,
        timeline=timeline,
        _screening=screening,
        _fit=fit,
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
        cuts = [result.warmup for result in self.deciding()]
        return Estimate(*(max(getattr(cut, end) for cut in cuts) for end in ("estimate", "low", "high")))

    def deciding(self) -> list[Result]:
        """The results that have a say in the common cut."""
        return [result for result in self.values() if not result.running_average] or list(self.values())

    def to_dict(self, *, precision: float | None = None) -> dict[str, dict[str, Any]]:
        return {name: result.to_dict(precision=precision) for name, result in self.items()}

    def plot(self) -> "Figure":
        """Each series with its own cut and the common one."""
        from .report.figure import set_figure

        return set_figure(self)

    def __repr__(self) -> str:
        return f"ResultSet({self._results!r})"
