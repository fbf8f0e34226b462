"""From a pilot to the warm-up of new runs from the same start.

If R runs of length L are cut at c, their average has the mean squared error

    (A(c) − A(L))² / (L − c)² + σ² / R (L − c),

where A(t) is the transient's area after t, and σ² the variance constant. The advice minimises the posterior mean
of its logarithm, so that halving the error counts alike in every draw. Otherwise the few draws with a slow tail,
which no cut can mend, would decide alone.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from .._backend.arrays import midpoints, ratio, scattered
from .._types import Json
from ..core.series import Stored
from ..decision.distances import IN_OCTAVE, affordable_draws, laws_in_time, moments
from ..decision.start import start_law, time_unit
from ..decision.verdict import Verdict
from ..errors import InputError
from ..estimate import NOT_APPLICABLE, Estimate, json_number
from ..posterior.dynamics import Dynamics
from ..trace import ClockWords
from ..warmup.cut import CUT_DRAWS
from ..warmup.remaining_bias import transient_areas
from ..warmup.slices import Integral

if TYPE_CHECKING:
    from .single import Result

# A pilot misses a transient whose area is within 3 of its own standard errors, over one statistical inefficiency. That
# is harmless if it is within half a standard error of the new runs. This is the square of the ratio.
_HIDDEN = 36


@dataclass(frozen=True)
class NextExperiment:
    """The plan for new runs from the pilot's start. Times are lengths from that start, in the unit of `Result.warmup`.

    Attributes:
        length: Of each run, warm-up included.
        replications: How many runs.
        warmup: The cut with the least expected squared error; NaN if the pilot has not settled.
        error: The root mean squared error of the runs' average with that cut.
        bias: The part of it that the transient adds.
        method: "chain" if it follows from each posterior draw of a Markov model, or "transient" if from the fitted one.
        doubt: Why the pilot cannot tell, and which pilot would; otherwise empty.
    """

    length: float
    replications: int
    warmup: float = math.nan
    error: Estimate = NOT_APPLICABLE
    bias: Estimate = NOT_APPLICABLE
    method: str = "transient"
    doubt: str = ""

    def to_dict(self) -> Json:
        """Return the fields for strict JSON."""
        converted = {"warmup": json_number(self.warmup), "error": self.error.to_dict(), "bias": self.bias.to_dict()}
        return vars(self) | converted


def _from_chains(dynamics: Dynamics, length: float) -> tuple[np.ndarray, Float[np.ndarray, "draws times"], np.ndarray]:
    """The cuts and then the length, the area after each, and σ². With Poisson's solution h, A(t) is E h(X_t)."""
    from ..theory import linear

    data = dynamics.data
    unit = min(time_unit(data), length / (4 * IN_OCTAVE)) if data.continuous else 1.0
    cuts = moments(unit, length)
    areas, variances = [], []
    for chain in dynamics.chains(affordable_draws(data.size)):
        centred = chain.values - chain.pi @ chain.values
        solution = linear.deviation_matrix(chain.generator, chain.pi) @ centred
        laws = laws_in_time(chain, start_law(data, chain), unit, data.continuous)
        areas.append([next(laws) @ solution for _ in range(len(cuts) + 1)])
        variances.append(linear.variance_constant(chain.pi, centred, solution, data.continuous))
    # The last of those laws is at the first of the moments from the length on.
    past = moments(unit, 2 * length + unit)[len(cuts)]
    found = np.array(areas)
    found[:, -1] += (found[:, -2] - found[:, -1]) * (past - length) / (past - cuts[-1])
    return np.append(cuts, length), found, np.array(variances)


def _from_transient(result: "Result", length: float) -> tuple[np.ndarray, Float[np.ndarray, "draws times"], np.ndarray]:
    """The same from the curves of `remaining_bias`. Up to the pilot's own cut, the area is that of its average."""
    found, runs = result._diagnostics, result.timeline.runs
    unit = 1.0 if result.timeline.in_steps else min(result._cut or length, length) / (4 * IN_OCTAVE)
    times = np.append(moments(unit, length), length)
    errors = found.long_run.standard_error(midpoints(CUT_DRAWS)[scattered(CUT_DRAWS).argsort()])
    variances = errors**2 * found.kept.length * found.group_size / found.design_effect
    if not result._cut:
        # None shows, so the start's offset is taken to decay as the noise does. For such a decay σ² is 2 τ Var(X).
        offset = np.mean([run.values[0] for run in runs]) - found.origin - found.average
        relaxation = ratio(variances, 2 * found.kept.deviation**2)[:, None] + 1e-9 * length
        return times, offset * relaxation * np.exp(-times / relaxation), variances
    series = Stored.of_runs(runs, group_size=float(found.group_size))
    slices, average = series.slices(), found.origin + found.average - series.origin
    integral, error = Integral.of_means(slices), found.long_run.standard_error(0.5)
    return times, transient_areas(integral, slices, result._cut, average, error, found.design_effect, times), variances


def _obstacle(result: "Result") -> str:
    """Why a pilot with no chain gives no plan at all."""
    if result.verdict == Verdict.UNSETTLED:
        return "The pilot has not settled, so it does not show its transient's end. Make its runs longer."
    if result.fixed_warmup:
        return "The pilot's warm-up was fixed, so its transient was not fitted. Analyse it without one."
    return ""


def _hidden_transient(result: "Result", length: float, replications: int) -> str:
    """For a pilot with no chain and no cut. `length` is an elapsed time."""
    found = result._diagnostics
    inefficiency = float(found.kept.length * found.group_size / found.effective_samples)
    needed = min(math.ceil(_HIDDEN * inefficiency * replications / length), replications)
    if result.trace.replications >= needed:
        return ""
    span = ClockWords(result.timeline).span(result.timeline.span(max(length, 20 * inefficiency)))
    return (
        "The pilot shows no transient and fits no Markov chain, but it could hide one that matters to so many short "
        f"runs, so the plan is only a guess. A pilot of {needed:,} runs of {span} each would tell."
    )


def plan_next(result: "Result", dynamics: Dynamics | None, length: float, replications: int) -> NextExperiment:
    """`dynamics` is a Markov model that learnt from the whole runs, if there is one."""
    if result.trace.labels is not None:
        raise InputError("category labels have no mean for a warm-up to serve; see convergence")
    if result.period:
        raise InputError("with a cycle, plan on one value from each, such as its mean; or say cycle=False")
    timeline, elapsed = result.timeline, length / result.timeline.step
    if dynamics is None and (doubt := _obstacle(result)):
        return NextExperiment(length, replications, doubt=doubt)
    times, areas, variances = _from_chains(dynamics, elapsed) if dynamics else _from_transient(result, elapsed)
    kept = elapsed - times[:-1]
    biases = (areas[:, :-1] - areas[:, -1:]) / kept
    squares = biases**2 + variances[:, None] / (replications * kept)
    best = int(np.log(squares + 1e-300).mean(axis=0).argmin())
    return NextExperiment(
        length=length,
        replications=replications,
        warmup=float(timeline.span(times[best])),
        error=Estimate.from_draws(np.sqrt(squares[:, best]), result.level),
        bias=Estimate.from_draws(biases[:, best], result.level),
        method="chain" if dynamics else "transient",
        doubt="" if dynamics or result._cut else _hidden_transient(result, elapsed, replications),
    )
