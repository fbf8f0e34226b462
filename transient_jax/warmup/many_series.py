"""Learning from many series how common transients and drift are, so that they do not multiply false alarms.

Seen alone, a series has even prior odds of a transient. Among many, a share p has one, and p is unknown. Each
series is given the posterior mean of p from all the others as its prior probability. If the others are all calm,
one of N needs about N times the usual evidence, which a real transient has many times over. If most have
transients, it needs no more than usual. Among the series that are not calm, the share that
is unsettled is learnt in the same way.
"""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Float

from .._arrays import TINY, Array, namespace, special_functions
from .._control import for_each, stack
from .cut import ALONE, PriorOdds, weigh_cases
from .fit import TransientFit
from .opening import Opening
from .views import TransientEvidence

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


def _by_view(yes: Float[Array, "series views"], no: Float[Array, "series views"]) -> Float[Array, "series views"]:
    return for_each(learnt_factor, yes.T, no.T).T


def learn_priors(openings: Opening, fits: TransientFit) -> PriorOdds:
    """The prior for each series, from the evidence of all. Series run along the first axis of every array."""
    if len(openings.log_odds) == 1:
        return stack([ALONE])
    openings, fits = jax.tree.map(lambda leaf: leaf.astype(float), (openings, fits))
    xp, expit = namespace(fits.log_odds), special_functions(fits.log_odds).expit
    opening = learnt_factor(expit(openings.log_odds), expit(-openings.log_odds))
    alone = weigh_cases(fits)[1]
    disturbed = _by_view(alone.ended + alone.drifting + alone.wandering, alone.calm)
    cases = weigh_cases(fits, disturbed)[1]
    unsettled = _by_view(cases.drifting + cases.wandering, cases.ended)
    return PriorOdds(opening, disturbed, unsettled, xp.full(len(opening), float(len(opening))))


def priors_of(evidence: Sequence[TransientEvidence]) -> PriorOdds:
    """The same from a list, on the host."""
    return learn_priors(*stack([(one.opening, one.views.fit) for one in evidence])) if evidence else ALONE
