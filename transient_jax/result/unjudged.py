"""Results with no course of a run to judge: a table of one value for each replication, and a series with a fault.

All that is special about their reports is in `report.unjudged`.
"""

import math
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from scipy import special

from .._types import Json
from ..core.settings import Settings
from ..decision.estimates import Conclusion, Draws
from ..decision.goal import Goal
from ..decision.mean import student_draws
from ..decision.start import Start
from ..decision.verdict import Decision, Reason, Verdict
from ..errors import InputError
from ..estimate import NOT_APPLICABLE, Estimate, Interval
from ..occupancy import Cells
from ..posterior.sampling import DEFAULT_DRAWS
from ..trace import Run, Timeline, Trace
from ..warmup.long_run import LOG_STEPS, LongRun
from .planning import Extension, Pilot
from .single import Fit, Result

_REASON = "Each run gives one value, so nothing shows whether its transient had ended."
_UNKNOWN = Interval(math.nan, math.nan, math.nan)
_PAIRED_DRAWS = 100_000  # so that a paired interval is the classical one to three digits


class _NoDiagnostics:
    """Whatever needs the course of a run is refused here."""

    def __init__(self, refusal: str) -> None:
        self._refusal = refusal

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):  # as copying and pickling ask
            raise AttributeError(name)
        self()

    def __call__(self, *_: object) -> NoReturn:
        raise InputError(self._refusal)


class Unjudged(Result):
    """A result without the parts that need the course of a run."""

    _spread = None
    statistical_inefficiency = 1.0
    statistical_inefficiency_interval = Estimate(1.0, math.nan, math.nan)

    @property
    def _tails(self) -> Any:  # type: ignore[override]
        return self._diagnostics

    def assess_start(self, *, c: float = 1.0, epsilon: float = 0.01) -> Start:
        return Start(f"does not apply: {self.model_reason}")

    @cached_property
    def _pilot(self) -> Pilot:
        """The posterior of the standard error is s / √n over the root of a χ² variate by its degrees of freedom."""
        values = np.concatenate(self.trace.values)
        log_weights = -(len(values) - 1) * (LOG_STEPS + np.exp(-2 * LOG_STEPS) / 2)
        long_run = LongRun(_standard_error(values), special.softmax(log_weights), 0.0, 0.0, 0.5)
        return Pilot(len(values), math.nan, 0.0, 0.0, Reason.BAD_INPUT, self.mean, math.nan, long_run, many_runs=2)


class RunMeans(Unjudged):
    """Each run gives one value. Its warm-up cannot be checked, but the mean has Student's interval."""

    _is_known_unsettled = False

    def _extension(self, goal: Goal, probability: float) -> Extension:
        return Extension(self._pilot._replace(length=1.0).needed_runs(goal, probability), *[math.nan] * 3)

    def _average_of(self, runs: list[Run], fixed: float | None) -> tuple[float, np.ndarray]:
        values = np.concatenate([run.values for run in runs])
        return float(values.mean()), student_draws(values, _PAIRED_DRAWS)


class Broken(Unjudged):
    """One of several series, whose values could not be analysed. Its trace holds a single NaN."""

    quantiles = probabilities_above = property(lambda self: {})  # type: ignore[assignment]

    def kept(self) -> NoReturn:
        raise InputError(self.reason)


def _standard_error(values: np.ndarray) -> float:
    return float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else math.nan


def run_means_result(timeline: Timeline, settings: Settings) -> Result:
    """The posterior of the mean under a flat prior is Student's t, so its interval is the classical one."""
    values = np.concatenate(timeline.trace.values).astype(float)
    arm = _standard_error(values) * float(special.stdtrit(len(values) - 1, (1 + settings.goal.level) / 2))
    mean = Interval(0.0, -arm, arm).plus(float(values.mean()))
    draws = student_draws(values, settings.draws or DEFAULT_DRAWS)
    refusal = "each run gives one value, so nothing is known of the values within a run"
    words = {"reason": _REASON, "model": "student_t", "model_reason": "each run gives one value"}
    return _unjudged(RunMeans, timeline, settings, mean, draws, refusal, words)


def broken_result(name: str, fault: str, settings: Settings) -> Result:
    trace = Trace([0.0], name=name)
    trace.values = (np.array([math.nan]),)
    words = {"reason": fault, "model": "none", "model_reason": "the values could not be analysed"}
    draws = np.full(settings.draws or DEFAULT_DRAWS, math.nan)
    return _unjudged(Broken, Timeline(trace), settings, _UNKNOWN, draws, fault, words)


def _unjudged(
    kind: type[Unjudged],
    timeline: Timeline,
    settings: Settings,
    mean: Interval,
    means: np.ndarray,
    refusal: str,
    words: Json,
) -> Result:
    cut, count, refuse = math.nan if kind is Broken else 0.0, len(means), _NoDiagnostics(refusal)
    unknown, cell = np.full(count, np.nan), np.zeros(count, int)
    draws = Draws(np.ones((count, 1)), means, np.full(count, cut), unknown, unknown, cell, cell, unknown, unknown)
    decision = Decision(Reason.BAD_INPUT, False, False)
    conclusion = Conclusion(
        0.0, decision, _UNKNOWN, mean, _UNKNOWN, _UNKNOWN, math.nan, _UNKNOWN, math.nan, np.ones(1), draws
    )
    fields: Json = {
        **dict.fromkeys(("mismatch", "mismatch_after_warmup", "t_star"), NOT_APPLICABLE),
        **{f"probability_{name}": math.nan for name in ("censored", "transient", "unsettled", "long_memory")},
        **dict.fromkeys(("outlying_runs", "sampler_problems", "warnings"), ()),
        "_diagnostics": refuse,
    }
    return kind(
        verdict=Verdict.UNSETTLED,
        warmup=Estimate(cut, cut, cut),
        mean=Estimate(*mean),
        effective_samples=cut + timeline.trace.size,
        period=None,
        running_average=False,
        cells=Cells(edges=np.empty(0)),
        sampler="exact",
        seed=int(settings.seed),
        trace=timeline.trace,
        timeline=timeline,
        _fit=Fit(refuse, words["model_reason"], Cells(edges=np.empty(0)), refuse, conclusion),
        asked=settings.asked,
        **settings.goal._asdict() | words | fields,
    )
