"""Learning from many series how common transients and drift are, so that they do not multiply false alarms.

Seen alone, a series has even prior odds of a transient. Among many, a share p has one, and p is unknown. Each
series is given the posterior mean of p from all the others as its prior probability. If the others are all calm,
one of N needs about N times the usual evidence, which a real transient has many times over. If most have
transients, it needs no more than usual. Being unsettled is treated in the same way.
"""

import numpy as np
from jaxtyping import Float
from scipy import special

from .._arrays import TINY
from .cut import PriorOdds, outlook
from .opening import Opening
from .survey import View

# p is Beta(1/4, 1/4): its mean of one half is the prior of a series alone, and it favours "almost none" and
# "almost all", as the parameters of one fit do.
_SHAPE = 0.25
_LOG_ODDS = np.linspace(-24, 24, 97)  # the grid for p, which reaches far below one in a million series
_DECISIVE = 60.0  # log odds beyond which the arithmetic would overflow, and nothing would change


def learnt_factor(log_odds: Float[np.ndarray, " series"]) -> Float[np.ndarray, " series"]:
    """The logarithm of the factor on each series' odds, given the odds that each has alone. It is at most 0."""
    share, rest = special.expit(_LOG_ODDS), special.expit(-_LOG_ODDS)
    terms = np.log(rest + share * np.exp(np.clip(log_odds, -_DECISIVE, _DECISIVE))[:, None])
    others = special.softmax(_SHAPE * np.log(share * rest) + terms.sum(axis=0) - terms, axis=1)
    return np.minimum(np.log((others @ share) / (others @ rest)), 0)


def learn_priors(openings: Opening, views: View) -> PriorOdds:
    """The prior for each series, from the surveys of all. Series run along the first axis of every array."""
    count = len(openings.log_odds)
    transient = np.column_stack([learnt_factor(np.asarray(column, float)) for column in views.fit.log_odds.T])
    settled, drifting, wandering = outlook(views, transient)
    log_odds = np.log(drifting + wandering + TINY) - np.log(settled + TINY)
    unsettled = np.column_stack([learnt_factor(column) for column in log_odds.T])
    opening = learnt_factor(np.asarray(openings.log_odds, float))
    return PriorOdds(opening, transient, unsettled, np.full(count, float(count)))
