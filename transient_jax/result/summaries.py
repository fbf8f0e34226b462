"""A table with one value for each replication. Its warm-up cannot be checked, but its mean has Student's interval.

All that is special about its result is in `RunSummaries`, and all that is special about its report in
`report.summaries`. No other code needs to tell it from another result.
"""

import math
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from scipy import special

from ..decision.estimates import Conclusion, Draws
from ..decision.goal import Goal
from ..decision.mean import student_draws
from ..decision.start import Start
from ..decision.verdict import Decision, Reason, Verdict
from ..errors import InputError
from ..estimate import NOT_APPLICABLE, Estimate, Interval
from ..occupancy import Cells
from ..posterior.sampling import DEFAULT_DRAWS
from ..trace import Run, Timeline
from ..warmup.long_run import LOG_STEPS, LongRun
from .fitting import Options, exact
from .planning import Extension, Pilot
from .single import Fit, Result

_REASON = "Each run gives one value, so nothing shows whether its transient had ended."
_PAIRED_DRAWS = 100_000  # so that a paired interval is the classical one to three digits


def _no_course(*_: object) -> NoReturn:
    raise InputError("each run gives one value, so nothing is known of the values within a run")


class _NoDiagnostics:
    """Whatever needs the course of a run is refused here."""

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):  # as copying and pickling ask
            raise AttributeError(name)
        _no_course()


class RunSummaries(Result):
    """A result without the parts that need the course of a run."""

    def assess_start(self, *, c: float = 1.0, epsilon: float = 0.01) -> Start:
        return Start("does not apply: each run gives one value")

    @cached_property
    def _pilot(self) -> Pilot:
        """The posterior of the standard error is s / √n over the root of a χ² variate by its degrees of freedom."""
        values = np.concatenate(self.trace.values)
        log_weights = -(len(values) - 1) * (LOG_STEPS + np.exp(-2 * LOG_STEPS) / 2)
        long_run = LongRun(values.std(ddof=1) / math.sqrt(len(values)), special.softmax(log_weights), 0.0, 0.0, 0.5)
        return Pilot(len(values), math.nan, 0.0, 0.0, Reason.BAD_INPUT, self.mean, math.nan, long_run, many_runs=2)

    def _extension(self, goal: Goal, probability: float) -> Extension:
        return Extension(self._pilot._replace(length=1.0).needed_runs(goal, probability), *[math.nan] * 3)

    def _average_of(self, runs: list[Run], fixed: float | None) -> tuple[float, np.ndarray]:
        values = np.concatenate([run.values for run in runs])
        return float(values.mean()), student_draws(values, _PAIRED_DRAWS)

    @property
    def _is_known_unsettled(self) -> bool:
        return False

    @property
    def _tails(self) -> NoReturn:  # type: ignore[override]
        _no_course()

    @property
    def _spread(self) -> None:
        return None

    @property
    def statistical_inefficiency(self) -> float:
        return 1.0

    @property
    def statistical_inefficiency_interval(self) -> Estimate:
        return Estimate(1.0, math.nan, math.nan)


def summarise(timeline: Timeline, options: Options) -> Result:
    """The posterior of the mean under a flat prior is Student's t, so its interval is the classical one."""
    values, draws = np.concatenate(timeline.trace.values).astype(float), options.draws or DEFAULT_DRAWS
    average, error = float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))
    half_width = error * float(special.stdtrit(len(values) - 1, (1 + options.goal.level) / 2))
    mean = Interval(average, average - half_width, average + half_width)

    unknown, cell, nothing = np.full(draws, np.nan), np.zeros(draws, int), Interval(math.nan, math.nan, math.nan)
    pi, means = np.ones((draws, 1)), student_draws(values, draws)
    conclusion = Conclusion(
        origin=0.0,
        decision=Decision(Reason.BAD_INPUT, False, False),
        warmup=Interval(0, 0, 0),
        mean=mean,
        mismatch=nothing,
        mismatch_after_warmup=nothing,
        mismatch_bound=math.nan,
        t_star=nothing,
        censored=math.nan,
        occupancy=np.ones(1),
        draws=Draws(pi, means, np.zeros(draws), unknown, unknown, cell, cell, unknown, unknown),
    )
    fit = Fit(_no_course, "each run gives one value", Cells(edges=np.empty(0)), _no_course, exact(pi), conclusion)
    unchecked: dict[str, Any] = {
        **dict.fromkeys(("mismatch", "mismatch_after_warmup", "t_star"), NOT_APPLICABLE),
        **{f"probability_{name}": math.nan for name in ("censored", "transient", "unsettled", "long_memory")},
        "_diagnostics": _NoDiagnostics(),
    }
    return RunSummaries(
        verdict=Verdict.UNSETTLED,
        reason=_REASON,
        warmup=Estimate(0.0, 0.0, 0.0),
        mean=Estimate(*mean),
        effective_samples=float(len(values)),
        period=None,
        running_average=False,
        outlying_runs=(),
        cells=fit.cells,
        model="student_t",
        model_reason=fit.reason,
        sampler="exact",
        sampler_problems=(),
        warnings=(),
        seed=options.seed,
        trace=timeline.trace,
        timeline=timeline,
        _fit=fit,
        asked=options.asked,
        **options.goal._asdict(),
        **unchecked,
    )
