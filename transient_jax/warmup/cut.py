"""The cut that follows from the evidence: the one of least posterior expected squared error for the mean."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._backend.arrays import Array, Scalar, midpoints, namespace, ratio, search, special_functions
from .._backend.control import entry, for_each, select
from .fit import CONVINCING, TransientFit, has_ended
from .transforms import IS_ZOOM, LEVEL, RANKS, REST, SPREAD, SPREAD_ZOOM, TRANSFORMS, Transform, TransientEvidence
from .transients import BLOCKS

CUT_DRAWS = 200
_CERTAIN = 0.99  # how sure a transform after the first must be, to call the run unsettled
_SURELY_NEEDED = CUT_DRAWS // 4  # among the draws: the best cut is later with probability ¾


class Cut(NamedTuple):
    """Where to cut, in time elapsed from the start of each run.

    Attributes:
        time: The cut.
        draws: The best cut under each of equally likely hypotheses, in increasing order.
        transient: The probability that there is a transient.
        drifting: The probability that it lasts too long.
        near_unit_root: The probability that it does not, but the noise is too slow.
        stationary: The probability that there is neither a transient nor so slow a noise model.
        too_early: Whether the user fixed the cut, and the transient outlasts it.
    """

    time: Scalar
    draws: Float[Array, " draws"]
    transient: Scalar
    drifting: Scalar
    near_unit_root: Scalar
    stationary: Scalar
    too_early: Scalar = False

    @property
    def unsettled(self) -> Scalar:
        return self.drifting + self.near_unit_root

    @property
    def alarming(self) -> Scalar:
        """Calling a sound run unsettled is taken to cost twice as much as calling an unsettled one too short."""
        return self.unsettled > 2 / 3


class PriorOdds(NamedTuple):
    """How the prior of one series departs from that of a series seen alone; see `many_series`.

    Attributes:
        outliers: The logarithm of a factor on the odds of initial outliers.
        nonstationary: The same, in each transform, for a transient or a near unit root, against neither.
        unsettled: The same for being unsettled, against a transient that ends.
        series: How many are tested for disagreement between their runs.
    """

    outliers: Scalar = 0.0
    nonstationary: Float[Array, " transforms"] = np.zeros(TRANSFORMS)
    unsettled: Float[Array, " transforms"] = np.zeros(TRANSFORMS)
    series: Scalar = 1.0


ALONE = PriorOdds()


class Cases(NamedTuple):
    """Posterior probabilities, which sum to 1."""

    stationary: Scalar  # no transient, and noise that is fast enough
    ended: Scalar  # a transient that ends in time, and such noise
    drifting: Scalar
    near_unit_root: Scalar


def weigh_cases(fit: TransientFit, nonstationary: Scalar = 0.0, unsettled: Scalar = 0.0) -> tuple[Scalar, Cases]:
    """The probability of a transient, and of each case, under these two entries of `PriorOdds`."""
    xp, expit = namespace(fit.log_odds), special_functions(fit.log_odds).expit
    some, none = expit(fit.log_odds) * xp.exp(nonstationary), expit(-fit.log_odds)
    stationary, slow = none * fit.without.settled, none * fit.without.near_unit_root * xp.exp(nonstationary)
    factor = xp.exp(unsettled)
    weights = (
        stationary,
        some * fit.given.settled,
        factor * some * fit.given.drifting,
        factor * (some * fit.given.near_unit_root + slow),
    )
    return ratio(some, some + stationary + slow), Cases(*(ratio(weight, sum(weights)) for weight in weights))


def _cut_of_transform(transform: Transform, nonstationary: Scalar, unsettled: Scalar) -> Cut:
    xp, fit = namespace(transform.start), transform.fit
    transient, (stationary, _, drifting, near_unit_root) = weigh_cases(fit, nonstationary, unsettled)

    cut = fit.best_cut(transient, drifting)
    chances = fit.best_cut_posterior(transient, drifting)
    cumulative = xp.cumsum(chances)
    places = midpoints(CUT_DRAWS) * cumulative[-1]
    cuts = search(cumulative, places)
    # A cut is known only to a block, so its draws are spread over the next. The one before may hold a tall transient.
    cuts = cuts + (cuts > 0) * (1 - ratio(cumulative[cuts] - places, chances[cuts]))

    step = (transform.stop - transform.start) / BLOCKS
    transient = xp.where(transform.after_outliers, 1, transient)
    time, draws = transform.start + step * cut, transform.start + step * cuts
    return Cut(time, draws, transient, drifting, near_unit_root, stationary)


def reconcile(first: Cut, second: Cut) -> Cut:
    """Take the `second` cut if it is later, and has a transient with probability above 0.9 that ends in time.

    Take its alarm only if P(stationary) ≤ 0.01: each further test is another chance of a false one.
    """
    certain = second.stationary <= 1 - _CERTAIN
    delays = (has_ended(second.transient, second.unsettled) | (certain & (second.transient > 0.5))) & (
        second.time > first.time
    )
    cut = select(delays, _moved(first, second), first)
    alarmed = cut._replace(drifting=second.drifting, near_unit_root=second.near_unit_root)
    return select(certain & (second.unsettled > first.unsettled), alarmed, cut)


def _moved(cut: Cut, to: Cut) -> Cut:
    return cut._replace(time=to.time, draws=to.draws, transient=to.transient)


def _consulted_cuts(transforms: Transform, prior: PriorOdds) -> tuple[Cut, Cut, Cut]:
    """Those of the level, the spread and the ranks. Each is placed by the closest zoom that shows its transient."""
    xp, position = namespace(transforms.start), np.arange(TRANSFORMS)
    nonstationary = xp.asarray(prior.nonstationary)
    # A zoom is only asked whether its transient ends, and doubting that it does not would loosen the test.
    unsettled = xp.where(IS_ZOOM, 0, xp.asarray(prior.unsettled))
    transient, cases = weigh_cases(transforms.fit, nonstationary, unsettled)
    shows = IS_ZOOM & has_ended(transient, cases.drifting + cases.near_unit_root)
    on_level = xp.where(shows & (position < REST), position, LEVEL).max()
    on_spread = xp.where(shows[SPREAD_ZOOM], SPREAD_ZOOM, SPREAD)

    consulted = xp.asarray([LEVEL, on_level, REST, SPREAD, on_spread, RANKS])
    cuts = for_each(_cut_of_transform, *entry((transforms, nonstationary, unsettled), consulted))
    level, close_level, rest, spread, close_spread, ranks = (entry(cuts, index) for index in range(len(consulted)))
    return reconcile(_moved(level, close_level), rest), _moved(spread, close_spread), ranks


def choose_cuts(evidence: TransientEvidence, whole_steps: bool, prior: PriorOdds = ALONE) -> tuple[Cut, Cut]:
    """The cut that all the transforms call for, and the one that the spread does alone, on even evidence.

    With `whole_steps` the values are observations, so cuts are rounded up.
    """
    xp, initial = namespace(evidence.design_effect), evidence.outliers
    cut, spread, ranks = _consulted_cuts(evidence.transforms, prior)

    # Ranks mostly echo the level, so they add a cut only where it shows none.
    level_shows_none = cut.time == initial.end
    # A change of spread alone does not bias the mean, which would pay for any doubt about its end.
    cut = reconcile(cut, spread._replace(time=xp.minimum(spread.time, spread.draws[_SURELY_NEEDED])))
    cut = select(level_shows_none, reconcile(cut, ranks), cut)

    outliers = initial.log_odds + prior.outliers > 0
    time, draws = (xp.where(outliers | (time > initial.end), time, 0) for time in (cut.time, cut.draws))
    cut = cut._replace(time=time, draws=draws, transient=xp.where(outliers, 1, cut.transient))

    start = evidence.transforms.start[SPREAD]
    spread = spread._replace(time=spread.time * (spread.time > start), draws=spread.draws * (spread.draws > start))
    return _in_whole_steps(cut, whole_steps), _in_whole_steps(spread, whole_steps)


def _in_whole_steps(cut: Cut, wanted: bool) -> Cut:
    # The allowance keeps rounding from pushing a whole number up to the next.
    time, draws = (abs(namespace(cut.draws).ceil(time - 1e-3)) for time in (cut.time, cut.draws))
    return cut._replace(time=time, draws=draws) if wanted else cut


def latest_cut(cuts: list[Cut]) -> Cut:
    """On the host: the latest of these, with the gravest of their doubts."""
    latest, gravest = max(cuts, key=lambda cut: cut.time), max(cuts, key=lambda cut: cut.unsettled)
    draws = np.max([cut.draws for cut in cuts], axis=0).astype(float)
    return gravest._replace(time=float(latest.time), draws=draws, transient=latest.transient)


def fixed_cut(found: Cut, time: Scalar) -> Cut:
    """A cut at a `time` that the user chose. Its draws keep the doubt that the transient may outlast it."""
    too_early = (found.draws > time).mean() > CONVINCING
    return found._replace(time=time, draws=namespace(found.draws).maximum(found.draws, time), too_early=too_early)
