"""Estimates of functions of the steady state, and the first of them: the variance."""

import math
from dataclasses import dataclass

import numpy as np

from .._types import Json
from ..estimate import Estimate, json_number
from ..trace import Timeline, after, pooled_average
from ..warmup.cut import fixed_cut, latest_cut
from ..warmup.diagnostics import Diagnostics
from .averages import average_of

UNSETTLED_SPREAD = "The spread may still be changing, so do not rely on the standard deviation."


@dataclass(frozen=True)
class Derived(Estimate):
    """An `Estimate` of a variance, or of a function of means.

    Attributes:
        warmup: The cut that it was given, which is never earlier than that of its series.
        doubt: Why not to rely on it; empty if there is no reason beyond the verdict on its series.
    """

    warmup: float = math.nan
    doubt: str = ""

    @property
    def rough(self) -> bool:
        """Whether there is a `doubt`."""
        return bool(self.doubt)

    def to_dict(self) -> Json:
        """Return the estimate, its `warmup` and `rough`, for strict JSON."""
        return super().to_dict() | {"warmup": json_number(self.warmup), "rough": self.rough}


def spread_of(timeline: Timeline, diagnostics: Diagnostics, level: float, fixed: bool) -> Derived:
    """The variance, as the steady-state mean of (x − m)², where m is the kept average."""
    own, scale = diagnostics.spread_cut, float(diagnostics.kept.deviation)
    # No cut mends a spread that never settles, and a late one would only hide that.
    cut = diagnostics.cut if own.alarming else latest_cut([diagnostics.cut, own])
    cut = fixed_cut(cut, float(diagnostics.cut.time)) if fixed else cut
    warmup = float(timeline.reading(float(cut.time)))
    if not scale:
        return Derived(0.0, 0.0, 0.0, warmup)
    # A summary's averages give the centre more exactly than its sample does.
    centre = pooled_average(after(timeline.runs, float(cut.time)))
    squares = [run.with_values(((run.values - centre) / scale) ** 2) for run in timeline.sample]
    estimate, draws, _ = average_of(squares, cut, diagnostics)
    # About their own average, values spread less than about the true mean, by the variance of that average.
    draws = draws + (float(diagnostics.long_run.standard_error(0.5)) / scale) ** 2
    found = Estimate.from_draws(np.maximum(draws, 0), level, max(estimate, 0))
    doubt = UNSETTLED_SPREAD if own.alarming and not diagnostics.cut.alarming else ""
    return Derived(scale**2 * found.estimate, scale**2 * found.low, scale**2 * found.high, warmup, doubt)
