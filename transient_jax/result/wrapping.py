"""From what the core found to a `Result`."""

import numpy as np

from ..core.settings import Settings
from ..decision.goal import Goal
from ..decision.remarks import outlying_names, reason_in_words, remarks
from ..decision.trend import trend_of
from ..decision.verdict import Reason
from ..estimate import NOT_APPLICABLE, Estimate, Interval
from ..trace import Timeline
from ..warmup.diagnostics import Diagnostics
from .single import Fit, Result


def wrap(timeline: Timeline, diagnostics: Diagnostics, fit: Fit, settings: Settings, goal: Goal) -> Result:
    """What the core found, in plain numbers and words, on the user's clock."""
    found, trace, fixed = fit.conclusion, timeline.trace, settings.fixes_warmup
    trend = trend_of(timeline, diagnostics, found.decision)
    # Only fixed shapes called for the cells past those of the model.
    on_intervals = fit.model and fit.cells.states is None
    size = fit.sampled.pi.shape[1] if fit.sampled else fit.cells.size if on_intervals else None
    found = found._replace(occupancy=found.occupancy[:size], draws=found.draws._replace(pi=found.draws.pi[:, :size]))
    if fixed:
        cut = found.warmup.estimate
        draws = found.draws._replace(warmup=np.full(len(found.draws.mean), cut))
        found = found._replace(warmup=Interval(cut, cut, cut), draws=draws)
    mean = NOT_APPLICABLE if trace.labels else Estimate(*(float(found.origin) + float(end) for end in found.mean))
    return Result(
        verdict=Reason(int(found.decision.reason)).verdict,
        reason=reason_in_words(timeline, diagnostics, found.decision, goal, trend),
        warmup=Estimate(*(timeline.reading(float(end)) for end in found.warmup)),
        mean=mean,
        remaining_bias=NOT_APPLICABLE
        if trace.labels
        else Estimate(*(float(end) + 0.0 for end in found.remaining_bias)),
        mismatch=Estimate(*map(float, found.mismatch)),
        mismatch_after_warmup=Estimate(*map(float, found.mismatch_after_warmup)),
        t_star=Estimate(*(timeline.reading(float(end)) for end in found.t_star)),
        probability_censored=float(found.censored),
        probability_transient=float(diagnostics.cut.transient),
        probability_unsettled=float(diagnostics.cut.unsettled),
        probability_long_memory=float(diagnostics.long_run.long_memory),
        effective_samples=float(diagnostics.effective_samples),
        period=timeline.span(float(diagnostics.cycles.cycle.period)) or None,
        running_average=bool(diagnostics.running_average),
        outlying_runs=outlying_names(trace, diagnostics.disagreement.runs),
        cells=fit.cells,
        model="given" if fit.model is None else getattr(fit.model, "__name__", type(fit.model).__name__),
        model_reason=fit.reason,
        sampler=fit.posterior.sampler,
        sampler_problems=fit.posterior.problems,
        warnings=(
            *trace.provenance.alerts,
            *remarks(timeline, diagnostics, found.decision, found.mean, settings.cycle is not None),
            *fit.problems,
        ),
        **goal._asdict(),
        seed=int(settings.seed),
        trace=trace,
        timeline=timeline,
        _diagnostics=diagnostics,
        _fit=fit._replace(conclusion=found),
        fixed_warmup=fixed,
        asked=settings.asked,
        trend=trend,
    )
