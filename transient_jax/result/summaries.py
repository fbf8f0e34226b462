"""A table with one value for each replication. Its warm-up cannot be checked, but its mean has Student's interval."""

import math
from typing import Any, NoReturn

import numpy as np
from scipy import special

from ..decision.estimates import Conclusion, Draws
from ..decision.goal import Goal
from ..decision.mean import student_draws
from ..decision.run_length import Extension, replications_for_summaries
from ..decision.start import Start
from ..decision.verdict import Decision, Reason, Verdict
from ..errors import InputError
from ..estimate import NOT_APPLICABLE, Estimate, Interval
from ..occupancy import Cells
from ..posterior.sampling import Posterior
from ..trace import Timeline
from .single import Fit, Result

_REASON = "Each run gives one value, so nothing shows whether its transient had ended."


class _Summaries(Result):
    """A result without the parts that need the course of a run."""

    def assess_start(self, *, c: float = 1.0, epsilon: float = 0.01) -> Start:
        return Start("does not apply: each run gives one value")

    def run_length(
        self, *, tolerance: float | None = None, precision: float | None = None, relative_precision: float | None = None
    ) -> float:
        return math.nan

    def extension(self, *, precision: float | None = None, relative_precision: float | None = None) -> Extension:
        values, wanted = np.concatenate(self.trace.values), self._wanted(precision, relative_precision)
        return Extension(replications_for_summaries(values, self.mean, wanted, self.level), *[math.nan] * 3)

    @property
    def _tails(self) -> NoReturn:  # type: ignore[override]
        raise InputError("each run gives one value, so nothing is known of the values within a run")

    @property
    def spectrum(self) -> NoReturn:  # type: ignore[override]
        raise InputError("each run gives one value, so there is no spectrum")

    @property
    def statistical_inefficiency(self) -> float:
        return 1.0


def _no_model(*_: object) -> NoReturn:
    raise InputError("each run gives one value, so there is no model for π")


def summarise(timeline: Timeline, goal: Goal, seed: int, draws: int) -> Result:
    """The posterior of the mean under a flat prior is Student's t, so its interval is the classical one."""
    values = np.concatenate(timeline.trace.values).astype(float)
    average, error = float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))
    half_width = error * float(special.stdtrit(len(values) - 1, (1 + goal.level) / 2))
    means = student_draws(values, draws)

    unknown, cell, nothing = np.full(draws, np.nan), np.zeros(draws, int), Interval(math.nan, math.nan, math.nan)
    drawn = Draws(np.ones((draws, 1)), means, np.zeros(draws), unknown, unknown, cell, cell, unknown, unknown)
    mean = Interval(average, average - half_width, average + half_width)
    decision = Decision(Reason.BAD_INPUT, False, False)
    conclusion = Conclusion(
        0.0, decision, Interval(0, 0, 0), mean, nothing, nothing, math.nan, nothing, math.nan, np.ones(1), drawn
    )
    cells = Cells(edges=np.empty(0))
    fit = Fit(
        _no_model,
        "each run gives one value",
        cells,
        _no_model,
        Posterior({"pi": np.ones((draws, 1))}, "exact", {}, ()),
        conclusion,
    )
    unchecked: dict[str, Any] = {
        **dict.fromkeys(("mismatch", "mismatch_after_warmup", "t_star"), NOT_APPLICABLE),
        **{f"probability_{name}": math.nan for name in ("censored", "transient", "unsettled", "long_memory")},
        "_diagnostics": None,
    }
    return _Summaries(
        verdict=Verdict.UNSETTLED,
        reason=_REASON,
        warmup=Estimate(0.0, 0.0, 0.0),
        mean=Estimate(*mean),
        effective_samples=float(len(values)),
        period=None,
        running_average=False,
        outlying_runs=(),
        cells=cells,
        model="student_t",
        model_reason=fit.reason,
        sampler="exact",
        sampler_problems=(),
        warnings=(),
        seed=seed,
        trace=timeline.trace,
        timeline=timeline,
        _fit=fit,
        **goal._asdict(),
        **unchecked,
    )
