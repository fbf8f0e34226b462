"""The distance from the steady state at each time, and the warm-up that it calls for."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from scipy import special

from .._types import Json
from ..decision.distances import Counted, affordable_draws, chain_distances, moments
from ..decision.start import start_law, time_unit
from ..decision.verdict import Verdict
from ..errors import InputError, check_number
from ..estimate import Estimate, json_number, quantile
from ..posterior.dynamics import Dynamics

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .single import Result

LEAST_TOLERANCE = 1e-4  # a chain's curve is followed so far; no posterior is sure of less
_SPARE = 0.8  # of the tolerance, for the runs' noise. The rest is for the distance, which never quite reaches 0.


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """P(Z_s ≠ Z*): the distance in total variation between π and the law of a run's value at time s, on the cells.

    Attributes:
        times: From the start of a run, in the unit of `Result.warmup`.
        method: "chain" if it follows from each posterior draw of a Markov model, or "runs" if from their values.
        level: The probability of the band at each time.
        result: The analysis that it comes from.
    """

    times: Float[np.ndarray, " times"]
    method: str
    level: float
    result: "Result"
    _draws: Float[np.ndarray, "draws times"] | None = None
    _counted: Counted | None = None

    @cached_property
    def estimate(self) -> Float[np.ndarray, " times"]:
        """At each time."""
        return self._counted.estimate if self._counted else self._upper(0.5)

    @cached_property
    def low(self) -> Float[np.ndarray, " times"]:
        """The lower end of the band."""
        if self._counted:
            return np.minimum(self._counted.lower((1 + self.level) / 2), self.estimate)
        return self._upper((1 - self.level) / 2)

    @cached_property
    def high(self) -> Float[np.ndarray, " times"]:
        """The upper end."""
        return self._upper((1 + self.level) / 2)

    def _upper(self, probability: float) -> Float[np.ndarray, " times"]:
        if self._counted:
            return self._counted.upper(probability)
        assert self._draws is not None
        return quantile(np.sort(self._draws, axis=0), probability)

    def _from(self, holds: np.ndarray) -> float:
        """The time from which it `holds` for good."""
        return float(np.append(self.times, np.inf)[np.flatnonzero(np.append(True, ~holds))[-1]])

    def warmup(self, tolerance: float = 0.05, probability: float = 0.95) -> float:
        """Find from when a run is near its steady state.

        Args:
            tolerance: The distance that you accept, from 0.0001 up.
            probability: That the distance is within it from then on.

        Returns:
            A length of time from the start, or a number of values. It is infinite if the output cannot show that, and
            `obstacle` then says why.
        """
        tolerance = check_number("tolerance", tolerance, LEAST_TOLERANCE, 1, closed=True)
        shown = self._upper(check_number("probability", probability, 0, 1)) <= tolerance
        if self.method == "chain":
            return self._from(shown)
        if self.result.verdict == Verdict.UNSETTLED:
            return math.inf
        # Among a hundred later times the bound will fail at a few by chance, so there the estimate alone must hold.
        later = np.cumsum(shown[::-1])[::-1] / np.arange(len(shown), 0, -1)
        usable = shown & (later > 0.5) & (self.times >= self._from(self.estimate <= tolerance))
        return float(self.times[usable][0]) if usable.any() else math.inf

    def crossing(self, tolerance: float = 0.05) -> Estimate:
        """Estimate when the distance falls to a tolerance.

        Args:
            tolerance: As in `warmup`.

        Returns:
            An `Estimate`, whose upper end is infinite if the output cannot show one.
        """
        high = self.warmup(tolerance, (1 + self.level) / 2)
        middle = min(self._from(self.estimate <= tolerance), high)
        return Estimate(middle, min(self._from(self.low <= tolerance), middle), high)

    def runs_needed(self, tolerance: float = 0.05, probability: float = 0.95) -> int:
        """Find how many runs would show a tolerance, with no model of the dynamics.

        Args:
            tolerance: As in `warmup`.
            probability: Likewise.

        Returns:
            The number at which their noise, and the bound's margin for it, take four fifths of the tolerance.
        """
        law = self.result.draws.pi.mean(axis=0)
        noise = np.sqrt(law * (1 - law) / (2 * np.pi)).sum()  # the mean of |a normal| is √(2 / π) of its deviation
        margin = special.ndtri(check_number("probability", probability, 0, 1)) / 2
        return math.ceil(((noise + margin) / (_SPARE * check_number("tolerance", tolerance, 0, 1))) ** 2)

    def obstacle(self, tolerance: float = 0.05, probability: float = 0.95) -> str:
        """Say why `warmup` is infinite.

        Args:
            tolerance: As in `warmup`.
            probability: Likewise.

        Returns:
            A sentence or two; empty if it is finite.
        """
        if math.isfinite(self.warmup(tolerance, probability)):
            return ""
        if self.method == "chain":
            return f"The chain may never come within {tolerance:g} of its steady state, as a periodic one does not."
        if self.result.verdict == Verdict.UNSETTLED:
            return "The runs have not settled, so there is no steady state to measure the distance from."
        runs, needed = self.result.trace.replications, self.runs_needed(tolerance, probability)
        if runs < needed:
            return (
                f"Too few runs to show a distance as small as {tolerance:g}: about {needed:,} would, and not {runs:,}."
            )
        return f"The runs end before they are shown to stay within {tolerance:g} of the steady state. Run longer."

    def to_dict(self, tolerance: float = 0.05) -> Json:
        """Give the curve as values for strict JSON.

        Args:
            tolerance: That of the entries "warmup", "crossing" and "obstacle".

        Returns:
            A dict, in which infinity is None.
        """
        return {
            "method": self.method,
            "tolerance": tolerance,
            "warmup": json_number(self.warmup(tolerance, self.level)),
            "crossing": self.crossing(tolerance).to_dict(),
            "obstacle": self.obstacle(tolerance, self.level),
            **{name: getattr(self, name).tolist() for name in ("times", "estimate", "low", "high")},
        }

    def plot(self, tolerance: float = 0.05) -> "Figure":
        """Draw the curve with its band.

        Args:
            tolerance: Whose warm-up is marked.

        Returns:
            A figure. For axes of your own, use `tj.plots.convergence`.
        """
        from ..report.convergence_panel import convergence

        return convergence(self.result, tolerance=tolerance).figure  # type: ignore[return-value]

    def __repr__(self) -> str:
        return f"Convergence(method={self.method!r}, times={len(self.times)}, warmup={self.warmup():g})"


def convergence_of(result: "Result", dynamics: Dynamics | None) -> Convergence:
    """`dynamics` is a Markov model that learnt from the whole runs, if there is one."""
    timeline, diagnostics = result.timeline, result._diagnostics
    if diagnostics.period:
        raise InputError(
            "with a cycle the law at each time depends on its phase, and never comes to one steady state; "
            "give one value from each cycle, such as its mean, or say cycle=False if there is none"
        )
    if dynamics is not None:
        data = dynamics.data
        chains = list(dynamics.chains(affordable_draws(data.size)))
        start, unit = start_law(data, chains[0]), time_unit(data)
        times, draws = chain_distances(chains, start, unit, data.continuous, LEAST_TOLERANCE)
        return Convergence(timeline.span(times), "chain", result.level, result, _draws=draws)

    pi, cells = np.asarray(result.draws.pi), result.cells
    law, variance = pi.mean(axis=0), pi.var(axis=0).sum()
    end = float(np.median([run.length for run in timeline.runs]))
    unit = 1.0 if timeline.in_steps else min(end * result.trace.replications / result.trace.size, end / 64)
    times, counts, edges = timeline.cell_counts(moments(unit, end), cells.assign, cells.size)
    if edges is None:
        counts, laws = np.pad(counts, ((0, 0), (0, len(law) - cells.size))), np.tile(law, (len(times), 1))
    else:  # a pool counted them on cells that followed the series
        laws = np.diff(result._tails.share_below(edges), prepend=0, append=1)
    samples = (1 - law @ law) / variance if variance > 0 and law.max() < 1 else math.inf
    counted = Counted.of(counts, laws, samples, float(diagnostics.whole_design_effect))
    return Convergence(timeline.span(times), "runs", result.level, result, _counted=counted)
