"""The three stages of the method, each for one `Subject`. They take NumPy arrays as well as JAX's."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from .._backend.arrays import Array, Scalar, namespace, own_settings
from ..decision.estimates import Conclusion, conclude
from ..decision.mean import Mean
from ..occupancy.moves import JUMP
from ..posterior.blocks import draw_bootstrap
from ..posterior.on_tables import BIRTH_DEATH, BOOTSTRAP, Law, draw_markov
from ..posterior.sampling import DEFAULT_DRAWS
from ..posterior.unseen import good_turing
from ..posterior.variates import HostVariates, TracedVariates, Variates
from ..trace import FEWEST_VALUES
from ..trace.arrays import Status, first_fault
from ..warmup.company import Company
from ..warmup.cut import ALONE, Cut, PriorOdds, choose_cuts, fixed_cut, reconcile
from ..warmup.cycle_search import Search, find_cycle
from ..warmup.cycles import Cycle
from ..warmup.diagnostics import Diagnostics, measure_derived, measure_noise, most_cautious, without_mean
from ..warmup.transforms import TransientEvidence, weigh_evidence
from .series import Occupied, Series
from .settings import Settings
from .subject import Subject

_USUAL_SCORES = 4  # those of ordinary labels; each further one must bring more evidence


class Inference(NamedTuple):
    """What the last stage finds."""

    edges: Float[Array, " edges"] | None  # None if the cells are states
    conclusion: Conclusion
    status: Scalar  # that of the input, or else of values that the states or their model cannot hold


@own_settings
def weigh_transients(subject: Subject) -> TransientEvidence | None:
    """Stage 1: take out cycles and initial outliers, and weigh every hypothesis about what follows any fixed cut."""
    series: Any = subject.series
    if subject.wanted == "mean":
        return None
    if not subject.fixed:
        return _evidence(series, subject.cycle)
    # The part before the cut may help to show a cycle.
    slices = series.slices()
    cycle = subject.cycle and find_cycle(slices, Search.first(slices, subject.cycle))
    return _evidence(series.after(subject.fixed), cycle)


def _evidence(series: Series, known: Cycle | None) -> TransientEvidence:
    return weigh_evidence(series.slices(), series.pooled(), known, series.block_choice())


@own_settings
def diagnose(subject: Subject, evidence: TransientEvidence, prior: PriorOdds = ALONE) -> Diagnostics | Cut | Mean:
    """Stage 2: choose the cut, and measure the noise and the agreement of the runs after it."""
    series, scores, parent = subject.series, subject.scores, subject.parent
    if subject.wanted == "mean" and parent is not None:
        return Mean.of(measure_derived(series.slices(), series.origin, parent))
    if scores:
        stricter = prior.nonstationary - np.log(max(len(scores) / _USUAL_SCORES, 1))
        prior = prior._replace(nonstationary=stricter, series=prior.series * len(scores))
    own_cut, spread_cut = choose_cuts(evidence, not series.held, prior)
    cut = _cut(subject, evidence, own_cut, prior)
    if subject.wanted == "cut":
        return cut

    def measured(one: Series, own: TransientEvidence) -> Diagnostics:
        kept, running = one.kept_values(cut.time), one.is_running_average(subject.named.running_average)
        rounding = 0 * kept.deviation if subject.exact else one.rounding_step(kept.deviation)
        cuts = cut, spread_cut if own is evidence else choose_cuts(own, not one.held, prior)[1]
        return measure_noise(own, one.origin, cuts, kept, running, rounding, prior.series)

    # What a fixed cut drops has no say in how the run ends, or in whether it jumped.
    first = measured(series, _evidence(series, evidence.late_cycle) if subject.fixed else evidence)
    ending = evidence.ending._replace(time=(subject.fixed or 0) + evidence.ending.time)
    first = first._replace(ending=ending, jump=evidence.jump)
    if not scores:
        return first
    others = [(one, _evidence(one, evidence.late_cycle)) for one in scores[1:]]
    found = [measured(one, own)._replace(jump=0.0 if subject.fixed else own.jump) for one, own in others]
    together = most_cautious([first, *found], parent)
    return without_mean(together) if subject.labelled else together


def _cut(subject: Subject, evidence: TransientEvidence, found: Cut, prior: PriorOdds) -> Cut:
    """The latest of the one `found` in the series and those of its scores. A fixed cut stays, and is judged."""

    def from_start(own: Cut, start: Scalar) -> Cut:
        return own._replace(time=start + own.time, draws=start + own.draws) if start else own

    cut = from_start(found, subject.fixed) if subject.parent is None else subject.parent.cut
    for score in subject.scores[subject.parent is None :]:
        # Each looks only at what is left, so that one transient is not counted again in a fainter form.
        if (rest := score.after(cut.time)).runs.counts.max() >= FEWEST_VALUES:
            own, _ = choose_cuts(_evidence(rest, evidence.cycle), not subject.series.held, prior)
            cut = reconcile(cut, from_start(own, cut.time))
    return cut if subject.fixed is None or subject.may_cut_more else fixed_cut(cut, subject.fixed)


@own_settings
def infer(subject: Subject, diagnostics: Diagnostics, company: Company, settings: Settings) -> Inference:
    """Stage 3: draw π unless it is given, couple each draw with the runs, and judge."""
    series, law = subject.series, subject.law
    variates = subject.variates or _variates(settings.seed, len(law.pi) if law else settings.draws or DEFAULT_DRAWS)
    occupied, faults = series.occupied(diagnostics), dict[Status, Scalar]()
    if law is None and subject.model == BOOTSTRAP:
        law = Law(_bootstrap(variates, diagnostics, occupied), of_kept=True)
    elif law is None:
        moves = series.moves(one_step=subject.model == BIRTH_DEATH)
        law = replace(draw_markov(variates, subject.model, moves, series.held), decides=not settings.own_model)
        faults |= {Status.NOT_ONE_STEP: moves.counts[:, JUMP].any()} if subject.model == BIRTH_DEATH else {}
    xp, status = namespace(law.pi), subject.status
    if series.states is not None:
        faults[Status.OUTSIDE_STATES] = occupied.visits.whole[series.states] > 0
        status = xp.where(status == 0, first_fault(faults), status)
    goal = subject.goal or settings.goal
    accept = (*settings.accept, "misfit") if settings.own_model else settings.accept
    conclusion = conclude(variates, diagnostics, occupied.visits, law, goal, company, accept)
    return Inference(occupied.edges, conclusion, status)


def _variates(seed: Any, draws: int) -> Variates:
    """Series that share a seed share their variates, which saves work, and a result does not depend on its place."""
    return TracedVariates(seed, draws) if isinstance(seed, jax.Array) else HostVariates.seeded(seed, draws)


def _bootstrap(variates: Variates, diagnostics: Diagnostics, occupied: Occupied) -> Float[Array, "draws cells"]:
    edges, holding, visits = occupied
    possible = True if edges is None else namespace(edges).append(True, edges < float("inf"))
    unseen = good_turing(holding, possible & (visits.dropped == 0), False, diagnostics.kept.count)
    samples, hurst = diagnostics.effective_samples, diagnostics.long_run.hurst
    return draw_bootstrap(variates, holding, visits.dropped, samples, hurst, unseen)
