"""Was the start a bad one? Wang and Glynn's test, solved on each posterior draw."""

import math
from dataclasses import dataclass

import numpy as np

from .._backend.arrays import midpoints
from .._types import Json
from ..estimate import NOT_APPLICABLE, Estimate, json_number
from ..posterior.chains import MOST_DENSE
from ..posterior.data import ModelData
from ..posterior.dynamics import Chain, Dynamics
from ..trace import Timeline
from ..warmup.diagnostics import Diagnostics
from .distances import affordable_draws, chain_distances

_FAR_OUT = 2.0  # standard deviations; a nearer start is at worst mildly bad
_DRAWS = 200
_TICKS = 16  # in a typical stay, at which a chain in continuous time is first looked at


@dataclass(frozen=True)
class Start:
    """How much the starting state hurt. Whatever does not apply is NaN or None.

    From a start x, an average over time t has a bias of about h(x) / t. Wang and Glynn call a start bad if |h(x)| is
    more than c times its average over starts that are drawn from the steady state.

    Attributes:
        method: How this was found, or why it could not be.
        state: The start; with several runs, the worst of their starts.
        probability_bad: That it is bad in that sense; NaN if it lies far out and the run cannot tell. A bad start may
            still be harmless: see `bias` and `noise`.
        bias: Of the average with nothing deleted, at this run length.
        noise: The standard error of that average.
        better_state: The start with the least expected effect.
        epsilon_warmup: How long a new run from `state` needs before its distribution is within ε of the steady state.
    """

    method: str
    state: float | str | None = None
    probability_bad: float = math.nan
    bias: Estimate = NOT_APPLICABLE
    noise: Estimate = NOT_APPLICABLE
    better_state: float | str | None = None
    epsilon_warmup: Estimate = NOT_APPLICABLE

    def to_dict(self) -> Json:
        """Return the fields for strict JSON."""
        plain = {name: getattr(self, name) for name in ("method", "state", "better_state")}
        estimates = {name: getattr(self, name).to_dict() for name in ("bias", "noise", "epsilon_warmup")}
        return plain | estimates | {"probability_bad": json_number(self.probability_bad)}


def assess_start(
    timeline: Timeline, diagnostics: Diagnostics, dynamics: Dynamics | None, c: float, epsilon: float, level: float
) -> Start:
    """`dynamics` is a Markov model that learnt from the whole runs, if there is one."""
    if diagnostics.cut.alarming or diagnostics.runs_disagree or diagnostics.running_average:
        return Start("does not apply: the runs show no steady state to compare the start with")
    if dynamics is not None:
        return _from_poisson(timeline, dynamics, c, epsilon, level)
    if timeline.trace.labels is not None:
        return Start(f"does not apply: labels need a Markov model of the whole run, on up to {MOST_DENSE} states")
    return _from_path(timeline, diagnostics, c, level)


def start_law(data: ModelData, chain: Chain) -> np.ndarray:
    """The share of the runs that began at each of the chain's nodes."""
    firsts = np.bincount([path.values[0] for path in data.paths], minlength=data.size + 1)
    return firsts[chain.cells] / len(data.paths)


def time_unit(data: ModelData) -> float:
    return float(data.holding.sum() / data.transitions.count.sum() / _TICKS) if data.continuous else 1.0


def _from_poisson(timeline: Timeline, dynamics: Dynamics, c: float, epsilon: float, level: float) -> Start:
    from ..theory import linear  # SciPy's linear algebra is slow to load

    data = dynamics.data
    labels, total = data.cells.labels, sum(run.length for run in timeline.runs)
    relative, biases, noises = [], [], []
    for chain in dynamics.chains(_DRAWS):
        cells, values, generator, pi = chain
        starts = start_law(data, chain)
        deviation, centred = linear.deviation_matrix(generator, pi), values - pi @ values
        bias = deviation @ centred
        # Labels have no mean, so their effect is the worst over all functions bounded by 1.
        effect = np.abs(deviation).sum(axis=1) if labels else np.abs(bias)
        relative.append(effect / (pi @ effect + 1e-300))
        biases.append(len(data.paths) * starts @ bias / total)
        noises.append(math.sqrt(linear.variance_constant(pi, centred, bias, data.continuous) / total))
    expected = np.where(cells < data.size, np.mean(relative, axis=0), np.inf)
    worst = int(np.where(starts > 0, expected, -1).argmax())

    chains, law = list(dynamics.chains(affordable_draws(data.size))), np.eye(1, len(cells), worst)[0]
    times, distances = chain_distances(chains, law, time_unit(data), data.continuous, epsilon)
    warmups = np.append(times, np.inf)[(distances > epsilon).sum(axis=1)]

    def name(index: int) -> float | str:
        return labels[cells[index]] if labels else float(np.asarray(data.cells.states)[cells[index]])

    return Start(
        method="Poisson's equation on each posterior draw of the chain",
        state=name(worst),
        probability_bad=float(np.mean(np.array(relative)[:, worst] > c * (1 + 1e-9))),
        bias=NOT_APPLICABLE if labels else Estimate.from_draws(biases, level),
        noise=NOT_APPLICABLE if labels else Estimate.from_draws(noises, level),
        better_state=name(int(expected.argmin())),
        epsilon_warmup=Estimate.from_draws(timeline.span(warmups), level),
    )


def _from_path(timeline: Timeline, diagnostics: Diagnostics, c: float, level: float) -> Start:
    """The area of the observed transient stands in for h_c, and an Ornstein–Uhlenbeck process for the CITE of π."""
    runs, kept = timeline.runs, diagnostics.kept
    total = sum(run.length for run in runs)
    bias = np.asarray(diagnostics.uncut_shift - diagnostics.shifts, float)
    kappa = np.sqrt(kept.length) * np.asarray(diagnostics.long_run.standard_error(midpoints(_DRAWS)), float)
    # For one of time τ and spread s, h_c = τ (x − mean) and κ² = 2 τ s².
    cite = (
        math.sqrt(2 / math.pi) * diagnostics.group_size * np.median(kappa) ** 2 / (2 * kept.deviation)
        if kept.deviation
        else 0.0
    )
    firsts = np.array([run.values[0] for run in timeline.sample])
    distances = np.abs(firsts - diagnostics.origin - kept.average)
    by_area = float(np.mean(np.abs(bias) * total / len(runs) > c * cite))
    # If the value is the whole state, a start so far out is bad, though the noise of a run may hide its area.
    is_far_out = distances.max() > max(c * math.sqrt(2 / math.pi), _FAR_OUT) * kept.deviation
    return Start(
        method="the area of the visible transient; with no Markov model a mildly bad start goes unnoticed",
        state=float(firsts[distances.argmax()]),
        probability_bad=math.nan if is_far_out and by_area < 0.5 else by_area,
        bias=Estimate.from_draws(bias + 0.0, level),
        noise=Estimate.from_draws(kappa / math.sqrt(total), level),
    )
