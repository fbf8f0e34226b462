"""Learning from many series how common transients and drift are, so that they do not multiply false alarms.

Seen alone, a series has even prior odds of a transient. Among many, a share p has one, and each series is given the
posterior mean of p from all the others as its prior probability (as in Scott and Berger, *An Exploration of Aspects of
Bayesian Multiple Testing*). If the others are all stationary, one of N needs about N times the usual evidence, which a
real transient has many times over. Among the rest, the share that is unsettled is learnt in the same way.
"""

import jax
import numpy as np
from jaxtyping import Bool, Float

from .._backend.arrays import TINY, Array, namespace, special_functions
from .._backend.control import for_each, stack
from .cut import ALONE, PriorOdds, weigh_cases
from .fit import TransientFit
from .outliers import InitialOutliers

# p is Beta(1/4, 1/4): its mean of one half is the prior of a series alone, and it favours "almost none" and
# "almost all", as the parameters of one fit do.
_SHAPE = 0.25
_LOG_ODDS = np.linspace(-24, 24, 97)  # the grid for p, which reaches far below one in a million series


def learnt_factor(yes: Float[Array, " series"], no: Float[Array, " series"]) -> Float[Array, " series"]:
    """The logarithm of the factor on each series' odds of `yes` against `no`. It is at most 0.

    The arguments are the probabilities that each series has alone. Where they sum to less than 1, the rest is for
    a third case, in which the series says nothing about the share p.
    """
    xp, special = namespace(yes), special_functions(yes)
    share, rest = 1 / (1 + np.exp(-_LOG_ODDS)), 1 / (1 + np.exp(_LOG_ODDS))
    neither = xp.maximum(1 - yes - no, 0)
    terms = xp.log(2 * (xp.outer(yes, share) + xp.outer(no, rest)) + neither[:, None] + TINY)
    others = special.softmax(_SHAPE * np.log(share * rest) + terms.sum(axis=0) - terms, axis=1)
    return xp.minimum(xp.log((others @ share) / (others @ rest)), 0)


def learn_priors(outliers: InitialOutliers, fits: TransientFit, sound: Bool[Array, " series"]) -> PriorOdds:
    """The prior for each series, from the evidence of all that are `sound`. Series run along every first axis."""
    if len(sound) == 1:
        return stack([ALONE])
    outliers, fits = jax.tree.map(lambda leaf: leaf.astype(float), (outliers, fits))
    xp, expit = namespace(fits.log_odds), special_functions(fits.log_odds).expit

    def by_transform(yes: Float[Array, "series transforms"], no: Float[Array, "series transforms"]) -> Array:
        return for_each(learnt_factor, yes.T * sound, no.T * sound).T

    of_outliers = learnt_factor(sound * expit(outliers.log_odds), sound * expit(-outliers.log_odds))
    alone = weigh_cases(fits)[1]
    nonstationary = by_transform(alone.ended + alone.drifting + alone.near_unit_root, alone.stationary)
    cases = weigh_cases(fits, nonstationary)[1]
    unsettled = by_transform(cases.drifting + cases.near_unit_root, cases.ended)
    return PriorOdds(of_outliers, nonstationary, unsettled, xp.full(len(sound), xp.maximum(1.0 * sound.sum(), 1)))
