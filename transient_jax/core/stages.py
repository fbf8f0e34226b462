"""The three stages of the method. Every answer that the package gives goes through them.

    series → weigh_transients → diagnose → infer → conclusion

They are apart because there is work between them. After the first, many series teach each other how common transients
are. After the second, `tj.analyze` may choose a Markov model. They take NumPy arrays as well as JAX's.
"""

from typing import NamedTuple

from jaxtyping import Float

from .._arrays import Array, Scalar, namespace, own_settings
from ..decision.estimates import Conclusion, ModelMeans, conclude
from ..decision.goal import Goal
from ..posterior.blocks import draw_bootstrap
from ..posterior.on_tables import BIRTH_DEATH, BOOTSTRAP, Law, draw_markov
from ..posterior.unseen import good_turing
from ..posterior.variates import Variates
from ..warmup.cut import ALONE, Cut, PriorOdds, choose_cut, cut_for_spread
from ..warmup.diagnostics import Diagnostics, measure_noise
from ..warmup.views import TransientEvidence, fit_views
from .series import Occupied, Series


class Findings(NamedTuple):
    """All that the stages find of one series."""

    diagnostics: Diagnostics
    edges: Float[Array, " edges"] | None  # None if the cells are states
    conclusion: Conclusion


@own_settings
def weigh_transients(series: Series) -> TransientEvidence:
    """Stage 1: take out cycles and opening outliers, and weigh every hypothesis about the transient."""
    return fit_views(series.slices(), series.block_choice())


@own_settings
def diagnose(
    series: Series,
    evidence: TransientEvidence,
    prior: PriorOdds = ALONE,
    named_running: Scalar = False,
    cut: Cut | None = None,
) -> Diagnostics:
    """Stage 2: choose the cut unless it is given, and measure the noise and the agreement of the runs after it.

    `named_running` says that the name of the series suggests a running average.
    """
    cut = choose_cut(evidence, not series.held, prior) if cut is None else cut
    kept, running = series.kept_values(cut.time), series.is_running_average(named_running)
    cuts = cut, cut_for_spread(evidence, not series.held, prior)
    return measure_noise(evidence, series.origin, cuts, kept, running, prior.series)


@own_settings
def infer(
    variates: Variates, series: Series, diagnostics: Diagnostics, goal: Goal, model: str | Law = BOOTSTRAP
) -> Findings:
    """Stage 3: draw π from the `model` unless that is draws already, couple each with the runs, and judge."""
    occupied = series.occupied(diagnostics)
    if isinstance(model, Law):
        law = model
    elif model == BOOTSTRAP:
        law = Law(_bootstrap(variates, diagnostics, occupied))
    else:
        law = draw_markov(variates, model, series.moves(one_step=model == BIRTH_DEATH), series.held)
    missing = max(len(occupied.visits.whole) - law.pi.shape[1], 0)
    pi = namespace(law.pi).pad(law.pi, ((0, 0), (0, missing)))
    means = None if law.means is None else ModelMeans(law.means, law.from_moves)
    return Findings(diagnostics, occupied.edges, conclude(variates, diagnostics, occupied.visits, pi, goal, means))


def _bootstrap(variates: Variates, diagnostics: Diagnostics, occupied: Occupied) -> Float[Array, "draws cells"]:
    edges, holding, visits = occupied
    possible = True if edges is None else namespace(edges).append(True, edges < float("inf"))
    unseen = good_turing(holding, possible & (visits.dropped == 0), False, diagnostics.kept.count)
    samples, hurst = diagnostics.effective_samples, diagnostics.long_run.hurst
    return draw_bootstrap(variates, holding, visits.dropped, samples, hurst, unseen)
