"""From what the core found to a `Result`."""

from collections.abc import Iterable

import numpy as np

from ..core.settings import Settings
from ..decision.doubts import of_moves, of_nuts, of_reason, of_seams, of_states, of_wrapping, verdict_of
from ..decision.goal import Goal
from ..decision.idle import of_idle_end
from ..decision.remarks import outlying_names, reason_in_words, remarks
from ..decision.trend import trend_of
from ..decision.verdict import Reason, Verdict
from ..estimate import NOT_APPLICABLE, Estimate, Interval
from ..posterior.birth_death import birth_death
from ..posterior.chains import continuous_chain, discrete_chain
from ..trace import Timeline, Trace
from ..trace.doubts import Doubt, gathered
from ..warmup.diagnostics import Diagnostics
from .single import Fit, Result


def _noticed(timeline: Timeline, diagnostics: Diagnostics, fit: Fit, settings: Settings) -> list[Doubt]:
    """The doubts of the input that the cut has not settled, and those that only the host can find."""
    trace, cut = timeline.trace, float(diagnostics.cut.time)
    found = [*of_wrapping(timeline), *of_nuts(fit.posterior.problems)]
    has_ending = int(fit.conclusion.decision.reason) in (Reason.FROZEN, Reason.LEAVES_LEVEL)
    if not (settings.fixes_warmup or has_ending):
        found += of_idle_end(timeline, cut)
    if fit.law_decides and (dynamics := fit.dynamics) is not None:
        found += of_moves(dynamics, int(settings.seed))
    if settings.cycle is None:
        found += of_seams(timeline)
    if fit.cells.states is not None and fit.model is not birth_death and not trace.provenance.condensed:
        has_free_moves = fit.model in (continuous_chain, discrete_chain)
        found += of_states(timeline, cut, fit.cells, fit.posterior.pi.mean(axis=0) if has_free_moves else None)
    still_open = [doubt for doubt in trace.doubts if not doubt.until or cut < timeline.end_of_first(doubt.until)]
    return [*still_open, *(doubt for doubt in found if doubt.kind not in trace.provenance.settled)]


def named_for(trace: Trace, doubts: Iterable[Doubt]) -> tuple[Doubt, ...]:
    """With the name of the series that they touch, and the gravest first."""
    return gathered(doubt if doubt.about_others else doubt._replace(series=(trace.name or "",)) for doubt in doubts)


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
    reason = Reason(int(found.decision.reason))
    words = reason_in_words(timeline, diagnostics, found, goal, trend)
    noticed = _noticed(timeline, diagnostics, fit, settings)
    accepted = [doubt.cause for doubt in noticed if doubt.kind in settings.accept]
    noticed = [doubt for doubt in noticed if doubt.kind not in settings.accept]
    own = [doubt for doubt in of_reason(reason, words, trend) if doubt.kind not in {one.kind for one in noticed}]
    doubts = named_for(trace, [*noticed, *own])
    verdict = verdict_of(doubts)
    if verdict != reason.verdict:  # so that the advice and the stopping rule go by it too
        found = found._replace(decision=found.decision._replace(reason=Reason.IN_DOUBT))
    return Result(
        verdict=verdict,
        reason=words if verdict == Verdict.STEADY else doubts[0].cause,
        doubts=doubts,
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
        remarks=(*accepted, *remarks(timeline, diagnostics, found.decision, found.mean, settings.cycle is not None)),
        **goal._asdict(),
        seed=int(settings.seed),
        trace=trace,
        timeline=timeline,
        _diagnostics=diagnostics,
        _fit=fit._replace(conclusion=found),
        fixed_warmup=fixed,
        asked=settings.asked,
        _accepted=settings.accept,
        trend=trend,
    )
