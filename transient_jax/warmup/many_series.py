"""Learning from many series how common transients and drift are, so that they do not multiply false alarms.

Seen alone, a series has even prior odds of a transient. Among many, a share p has one, and p is unknown. Each
series is given the posterior mean of p from all the others as its prior probability. If the others are all calm,
one of N needs about N times the usual evidence, which a real transient has many times over. If most have
transients, it needs no more than usual. Among the series that are not calm, the share that
is unsettled is learnt in the same way.
"""

import jax
import numpy as np
from jaxtyping import Float
from scipy import special

from .._arrays import TINY
from .cut import PriorOdds, weigh_cases
from .fit import TransientFit
from .opening import Opening

# p is Beta(1/4, 1/4): its mean of one half is the prior of a series alone, and it favours "almost none" and
# "almost all", as the parameters of one fit do.
_SHAPE = 0.25
_LOG_ODDS = np.linspace(-24, 24, 97)  # the grid for p, which reaches far below one in a million series


def learnt_factor(yes: Float[np.ndarray, " series"], no: Float[np.ndarray, " series"]) -> Float[np.ndarray, " series"]:
    """The logarithm of the factor on each series' odds of `yes` against `no`. It is at most 0.

    The arguments are the probabilities that each series has alone. Where they sum to less than 1, the rest is for
    a third case, in which the series says nothing about the share p.
    """
    share, rest = special.expit(_LOG_ODDS), special.expit(-_LOG_ODDS)
    neither = np.maximum(1 - yes - no, 0)
    terms = np.log(2 * (np.outer(yes, share) + np.outer(no, rest)) + neither[:, None] + TINY)
    others = special.softmax(_SHAPE * np.log(share * rest) + terms.sum(axis=0) - terms, axis=1)
    return np.minimum(np.log((others @ share) / (others @ rest)), 0)


def _by_view(yes: Float[np.ndarray, "series views"], no: Float[np.ndarray, "series views"]) -> np.ndarray:
    return np.column_stack([learnt_factor(*columns) for columns in zip(yes.T, no.T, strict=True)])


def learn_priors(openings: Opening, fits: TransientFit) -> PriorOdds:
    """The prior for each series, from the surveys of all. Series run along the first axis of every array."""
    openings, fits = jax.tree.map(lambda leaf: np.asarray(leaf, float), (openings, fits))
    opening = learnt_factor(special.expit(openings.log_odds), special.expit(-openings.log_odds))
    calm, *others = weigh_cases(fits)[1]
    disturbed = _by_view(np.sum(others, axis=0), np.asarray(calm))
    cases = weigh_cases(fits, disturbed)[1]
    unsettled = _by_view(cases.drifting + cases.wandering, cases.ended)
    return PriorOdds(opening, disturbed, unsettled, np.full(len(opening), float(len(opening))))
