"""Which of several candidates is the best.

The contenders are Gupta's subset (*On Some Multiple Decision (Selection and Ranking) Rules*). Candidate i is ruled out
if another beats it by more than c_i standard errors of their difference, where c_i is the `level` quantile of the most
by which any would seem to if all were tied. So the best is kept with that probability however near the others are.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from .._types import Json
from ..estimate import Estimate
from .single import Result
from .statistic import Statistic, joint_draws

_HOPELESS = 8.0  # standard errors; c_i is below this for any number of candidates


@dataclass(frozen=True, eq=False)
class Ranking:
    """Which candidates may be the best. They are names or, from a sweep, tuples of values.

    Attributes:
        contenders: The set that holds the best of those that were judged with probability `level`, likeliest first.
        probability: For each that was judged, the posterior probability that it is the best, likeliest first.
        estimates: What they were compared by.
        unjudged: Those that are unsettled, or too short for the tail that was asked for. They never win, though one
            of them may be the best.
        lowest: Whether the best is the lowest.
        level: Of the set.
        paired: Whether the runs were compared in pairs.
        quantity: What was compared, in words.
        names: What the reports call each candidate.
    """

    contenders: tuple[Any, ...]
    probability: dict[Any, float]
    estimates: dict[Any, Estimate]
    unjudged: tuple[Any, ...]
    lowest: bool
    level: float
    paired: bool
    quantity: str
    names: dict[Any, str] = field(repr=False)

    def to_dict(self) -> Json:
        """Return the fields for strict JSON, with each candidate under its name."""
        return {
            **{name: getattr(self, name) for name in ("quantity", "lowest", "level", "paired")},
            **{name: [self.names[one] for one in getattr(self, name)] for name in ("contenders", "unjudged")},
            "probability": {self.names[one]: chance for one, chance in self.probability.items()},
        }

    def __str__(self) -> str:
        from ..report.terminal import ranking, render

        return render(ranking(self))


def _contends(draws: Float[np.ndarray, "draws candidates"], level: float) -> Bool[np.ndarray, " candidates"]:
    """For the lowest."""
    middle, kept = np.median(draws, axis=0), []
    errors = middle - draws
    covariance = np.atleast_2d(np.cov(errors.T))
    rounding = 1e-12 * abs(middle).max() + 1e-300
    for own in range(len(middle)):
        scales = np.sqrt(np.maximum(np.diag(covariance) + covariance[own, own] - 2 * covariance[own], 0)) + rounding
        behind = ((middle[own] - middle) / scales).max()
        kept.append(
            behind < _HOPELESS and behind <= np.quantile(((errors[:, [own]] - errors) / scales).max(axis=1), level)
        )
    return np.array(kept)


def rank(
    candidates: Mapping[Any, Result | None],
    statistic: Statistic,
    lowest: bool,
    paired: bool,
    series: str = "",
    names: Mapping[Any, str] | None = None,
) -> Ranking:
    settled = {key: one for key, one in candidates.items() if one is not None and not one._is_known_unsettled}
    estimates = {
        key: found for key, one in settled.items() if math.isfinite((found := statistic.estimate(one)).half_width)
    }
    keys, level = list(estimates), next((one.level for one in candidates.values() if one), math.nan)
    chances, contends = np.zeros(0), np.zeros(0, bool)
    if keys:
        draws = (1 if lowest else -1) * joint_draws(
            [settled[key] for key in keys], list(estimates.values()), statistic, paired
        )
        winners = draws == draws.min(axis=1, keepdims=True)
        chances, contends = (winners / winners.sum(axis=1, keepdims=True)).mean(axis=0), _contends(draws, level)
        order = np.lexsort((np.median(draws, axis=0), -chances))
        keys, chances, contends = [keys[at] for at in order], chances[order], contends[order]
    return Ranking(
        contenders=tuple(key for key, kept in zip(keys, contends, strict=True) if kept),
        probability=dict(zip(keys, chances.tolist(), strict=True)),
        estimates=estimates,
        unjudged=tuple(key for key in candidates if key not in estimates),
        lowest=bool(lowest),
        level=level,
        paired=bool(paired),
        quantity=f"{statistic} of {series}" if series else str(statistic),
        names=dict(names or {key: str(key) for key in candidates}),
    )
