"""Results with no course of a run to judge: a table of one value for each replication, and a series with a fault.

All that is special about their reports is in `report.unjudged`.
"""

import math
from functools import cached_property
from typing import Any, NoReturn, cast

import numpy as np
from scipy import special

from .._types import Json
from ..core.settings import Settings
from ..decision.estimates import Conclusion, Draws
from ..decision.goal import Goal
from ..decision.mean import Mean, student_draws
from ..decision.start import Start
from ..decision.verdict import Decision, Reason, Verdict
from ..errors import InputError
from ..estimate import NOT_APPLICABLE, Estimate
from ..occupancy import Cells
from ..posterior.sampling import DEFAULT_DRAWS
from ..trace import Run, Timeline, Trace
from ..trace.doubts import Doubt
from ..warmup.long_run import student_error
from .planning import Extension, Pilot
from .single import Fit, Result
from .wrapping import named_for

_PAIRED_DRAWS = 100_000  # so that a paired interval is the classical one to three digits
_ONE_VALUE_EACH = Doubt(
    "run_means",
    "Each run gives one value, so nothing shows whether its transient had ended.",
    "Use this interval, which is Student's t, if each run was summed up after its warm-up. To check that, give the "
    "runs themselves.",
)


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
    """A result without the parts that need the course of a run. `model_reason` says why."""

    verdict, sampler, running_average = Verdict.UNSETTLED, "exact", False
    mismatch = mismatch_after_warmup = t_star = NOT_APPLICABLE
    probability_censored = probability_transient = probability_unsettled = probability_long_memory = math.nan
    _known_cycle = None
    outlying_runs = sampler_problems = remarks = ()
    period = _spread = None
    has_one_steady_state = False
    cells = Cells(edges=np.empty(0))
    statistical_inefficiency = _thinning = 1.0
    statistical_inefficiency_interval = Estimate(1.0, math.nan, math.nan)

    @classmethod
    def of(cls, timeline: Timeline, settings: Settings, means: np.ndarray, refusal: str, **own: object) -> Result:
        """`means` are the draws of the mean, and `own` the fields that the class leaves open."""
        result, refuse = cls.__new__(cls), _NoDiagnostics(refusal)
        unknown, cell, cut = np.full(len(means), np.nan), np.zeros(len(means), int), result.warmup.estimate
        draws = Draws(np.ones((len(means), 1)), means, cell + cut, unknown, unknown, cell, cell, *[unknown] * 3)
        known = {"origin": 0.0, "decision": Decision(Reason.BAD_INPUT, False, False), "occupancy": np.ones(1)}
        found: Json = dict.fromkeys(Conclusion._fields, math.nan) | known | {"draws": draws}
        fit = Fit(refuse, result.model_reason, cls.cells, refuse, Conclusion(**found))
        asked = settings.goal._asdict() | {"seed": settings.seed, "asked": settings.asked}
        vars(result).update(asked, trace=timeline.trace, timeline=timeline, _fit=fit, _diagnostics=refuse, **own)
        return result

    @property
    def _tails(self) -> Any:  # type: ignore[override]
        return self._diagnostics

    @property
    def _dynamics_from_start(self) -> NoReturn:
        cast(_NoDiagnostics, self._diagnostics)()

    def assess_start(self, *, c: float = 1.0, epsilon: float = 0.01) -> Start:
        return Start(f"does not apply: {self.model_reason}")

    @cached_property
    def _pilot(self) -> Pilot:
        values = np.concatenate(self.trace.values)
        long_run = student_error(_standard_error(values), len(values) - 1)
        return Pilot(len(values), math.nan, 0.0, 0.0, Reason.BAD_INPUT, self.mean, math.nan, long_run, many_runs=2)


class RunMeans(Unjudged):
    """Each run gives one value. Its warm-up cannot be checked, but the mean has Student's interval."""

    model, model_reason, warmup = "student_t", "each run gives one value", Estimate(0.0, 0.0, 0.0)
    _is_known_unsettled = False

    def _extension(self, goal: Goal, probability: float) -> Extension:
        return Extension(self._pilot._replace(length=1.0).needed_runs(goal, probability), *[math.nan] * 3)

    def _average_of(self, runs: list[Run], fixed: float | None, period: float | None) -> Mean:
        values = np.concatenate([run.values for run in runs])
        return Mean(float(values.mean()), student_draws(values, _PAIRED_DRAWS), _standard_error(values))


class Broken(Unjudged):
    """One of several series, whose values could not be analysed. Its trace holds a single NaN."""

    model, model_reason, effective_samples = "none", "the values could not be analysed", math.nan
    warmup = mean = NOT_APPLICABLE
    quantiles = probabilities_above = property(lambda self: {})  # type: ignore[assignment]

    def kept(self) -> NoReturn:
        raise InputError(self.reason)


def _standard_error(values: np.ndarray) -> float:
    return float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else math.nan


def run_means_result(timeline: Timeline, settings: Settings) -> Result:
    """The posterior of the mean under a flat prior is Student's t, so its interval is the classical one."""
    values = np.concatenate(timeline.trace.values).astype(float)
    arm = _standard_error(values) * float(special.stdtrit(len(values) - 1, (1 + settings.goal.level) / 2))
    mean = Estimate(*(float(values.mean()) + offset for offset in (0, -arm, arm)))
    refusal = "each run gives one value, so nothing is known of the values within a run"
    draws = student_draws(values, settings.draws or DEFAULT_DRAWS)
    of_input = [doubt for doubt in timeline.trace.doubts if doubt.kind not in settings.accept]
    doubts = named_for(timeline.trace, [*of_input, _ONE_VALUE_EACH])
    own = {"mean": mean, "effective_samples": float(len(values)), "doubts": doubts, "reason": doubts[0].cause}
    return RunMeans.of(timeline, settings, draws, refusal, **own)


def broken_result(name: str, fault: str, settings: Settings) -> Result:
    trace = Trace([0.0], name=name)
    trace.values = (np.array([math.nan]),)
    doubt = Doubt("bad_input", fault, "Find what went wrong with it, or leave it out.", (name,))
    draws = np.full(settings.draws or DEFAULT_DRAWS, math.nan)
    return Broken.of(Timeline(trace), settings, draws, fault, reason=fault, doubts=(doubt,))
