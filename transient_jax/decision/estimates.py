"""From the posterior of π to the coupling, the estimates and the verdict."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._backend.arrays import Array, Scalar, namespace, ranks, ratio, scattered, search, special_functions
from .._backend.control import when
from ..coupling import couple_states, mismatch
from ..estimate import Interval, quantile
from ..occupancy.blocks import Visits
from ..posterior.on_tables import Law
from ..posterior.variates import Variates
from ..warmup.company import Company
from ..warmup.diagnostics import Diagnostics
from ..warmup.long_run import LOG_STEPS
from .goal import Goal
from .mean import cut_positions, leaning, means_from_series, tilted
from .verdict import SMALL_DRIFT, Decision, decide

_UNLIKELY = 0.002  # so that a true law is seldom doubted, though a short queue often looks quieter than it is
_MODEL_GAIN = 4.0  # in the standard error, over the time average; one long excursion can give a true model 3


class Draws(NamedTuple):
    """Joint posterior draws.

    Attributes:
        pi: The stationary law. Columns past the cells belong to states that the runs never reached.
        mean: The steady-state mean.
        warmup: The best cut.
        mismatch: P(Z ≠ Z*) for the whole runs.
        mismatch_after_warmup: The same for the kept part.
        z: The cell Z, drawn from the occupancy.
        z_star: The cell Z*, which has the law π.
        t: T, the first visit to Z. With several runs each draw is timed on one, picked at random.
        t_star: T*, the first visit to Z*; infinite if there is none.
        remaining_bias: What the transient adds to the kept average.
    """

    pi: Float[Array, "draws cells"]
    mean: Float[Array, " draws"]
    warmup: Float[Array, " draws"]
    mismatch: Float[Array, " draws"]
    mismatch_after_warmup: Float[Array, " draws"]
    z: Int[Array, " draws"]
    z_star: Int[Array, " draws"]
    t: Float[Array, " draws"]
    t_star: Float[Array, " draws"]
    remaining_bias: Float[Array, " draws"]

    def on_clock(self, reading: Callable[[Array], Array]) -> "Draws":
        """Turn elapsed times into readings of a clock.

        Args:
            reading: The function that does so.

        Returns:
            The same draws, on that clock.
        """
        return self._replace(warmup=reading(self.warmup), t=reading(self.t), t_star=reading(self.t_star))


class Conclusion(NamedTuple):
    """The estimates and the verdict. Times are elapsed from the start of each run, and means measured from `origin`."""

    origin: Scalar
    decision: Decision
    warmup: Interval
    mean: Interval
    remaining_bias: Interval
    mismatch: Interval
    mismatch_after_warmup: Interval
    mismatch_bound: Scalar  # that the kept part stays within, with the goal's probability
    t_star: Interval
    censored: Scalar  # the probability of an infinite T*, summed over cells and so free of sampling noise
    occupancy: Float[Array, " cells"]
    draws: Draws
    model_fits: Scalar = True


def model_fits(diagnostics: Diagnostics, means: Float[Array, " draws"], from_moves: bool) -> Scalar:
    """Whether the model's mean agrees with the kept average, and is no surer than the runs can make it."""
    xp, long_run = namespace(means), diagnostics.long_run
    spread = Interval.from_draws(means, 0.68)
    gap = abs(spread.estimate + diagnostics.bias.mean() - diagnostics.average)
    # The chance of so wide a gap, averaged over the posterior of the standard error.
    errors = xp.hypot(spread.half_width, long_run.unit * np.exp(LOG_STEPS))
    chance = 2 * long_run.weights @ special_functions(means).ndtr(-ratio(gap, errors))
    is_no_surer = _MODEL_GAIN * spread.half_width >= from_moves * long_run.standard_error(0.005)
    return ((chance > _UNLIKELY) & is_no_surer) | (diagnostics.kept.deviation == 0)


def _for_goal(diagnostics: Diagnostics, goal: Goal) -> Diagnostics:
    """Without a tolerance, a series that wanders far less than the precision is let pass, and is taken for no queue."""
    if goal.tolerance is not None:
        return diagnostics
    harmless = SMALL_DRIFT * goal.half_width(diagnostics.origin + diagnostics.average)
    matters = (diagnostics.drift > harmless) | (diagnostics.kept.deviation > harmless)
    excursions = diagnostics.excursions
    return diagnostics._replace(excursions=excursions._replace(weight=excursions.weight * matters))


def conclude(
    variates: Variates,
    diagnostics: Diagnostics,
    visits: Visits,
    law: Law,
    goal: Goal,
    company: Company,
    accept: tuple[str, ...],
) -> Conclusion:
    """Couple each draw of π with the runs, and summarise."""
    xp, count = namespace(law.pi), len(law.pi)
    pi = xp.pad(law.pi, ((0, 0), (0, max(len(visits.whole) - law.pi.shape[1], 0))))
    *for_coupling, for_run, for_order = variates.uniform(5).T
    if law.means is None:
        # A draw of π that leans high gets a high mean. The small random term breaks ties.
        order = ranks(leaning(pi, visits.kept) + 1e-5 * for_order)
        means, estimate = means_from_series(_for_goal(diagnostics, goal), count)[order], diagnostics.average
        fits = xp.asarray(True)
    else:
        order, means = ranks(for_order), law.means - diagnostics.origin
        fits = model_fits(diagnostics, means, law.from_moves)
        estimate = None
        if not law.decides:
            means = means + diagnostics.shifts[cut_positions(count)][order]
            estimate = diagnostics.kept.average
    means = means + diagnostics.rounding * (2 * scattered(count) - 1)  # the truth may lie anywhere within a step
    bias, deviation = diagnostics.whole_bias[cut_positions(count)][order], diagnostics.kept.deviation
    if law.of_kept:
        pi = when(bias.any(), lambda: tilted(pi, visits.kept, ratio(-bias, deviation)), pi)

    visits = visits.with_unseen_cells(pi.shape[1])
    z, _, z_star = couple_states(xp.stack(for_coupling), visits.whole, pi)
    run = xp.minimum(search(xp.cumsum(visits.run_shares), for_run), len(visits.run_shares) - 1)
    draws = Draws(
        pi=pi,
        mean=means,
        warmup=diagnostics.cut.draws[cut_positions(count)][order],
        mismatch=mismatch(visits.whole, pi),
        mismatch_after_warmup=mismatch(visits.kept, pi),
        z=z,
        z_star=z_star,
        t=visits.reached[run, z],
        t_star=visits.reached[run, z_star],
        remaining_bias=bias,
    )
    mean = Interval.from_draws(means, goal.level, estimate)
    remaining_bias = Interval.from_draws(diagnostics.whole_bias, goal.level)
    whole, kept = draws.mismatch, draws.mismatch_after_warmup
    return Conclusion(
        origin=diagnostics.origin,
        decision=decide(diagnostics, mean, remaining_bias.estimate, kept, goal, fits, company, accept),
        warmup=Interval.from_draws(diagnostics.cut.draws, goal.level, diagnostics.cut.time),
        mean=mean,
        remaining_bias=remaining_bias,
        mismatch=Interval.from_draws(whole, goal.level, whole.mean()),
        mismatch_after_warmup=Interval.from_draws(kept, goal.level, kept.mean()),
        mismatch_bound=quantile(xp.sort(kept), goal.level),
        t_star=Interval.from_draws(draws.t_star, goal.level),
        censored=visits.run_shares @ (1.0 * xp.isinf(visits.reached)) @ pi.mean(axis=0),
        occupancy=visits.whole,
        draws=draws,
        model_fits=fits,
    )
