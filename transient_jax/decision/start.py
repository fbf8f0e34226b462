"""Was the start a bad one? Wang and Glynn's test, solved on each posterior draw."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._backend.arrays import midpoints
from .._types import Json
from ..estimate import NOT_APPLICABLE, Estimate, json_number
from ..posterior.balance import dense_law
from ..posterior.birth_death import birth_death, draw_one_step
from ..posterior.chains import continuous_chain, discrete_chain, draw_rates, graph
from ..posterior.choice import Model
from ..posterior.data import ModelData
from ..posterior.one_step import step_counts
from ..posterior.variates import HostVariates
from ..trace import Timeline
from ..warmup.diagnostics import Diagnostics

_MOST_STATES = 400
_FAR_OUT = 2.0  # standard deviations; a nearer start is at worst mildly bad
_DRAWS, _FEWEST_TIMED, _TIMING_WORK = 200, 20, 1e8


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
    timeline: Timeline,
    diagnostics: Diagnostics,
    on_states: tuple[Model, ModelData] | None,
    c: float,
    epsilon: float,
    level: float,
    seed: int,
) -> Start:
    """`on_states` is the model for π and its data, if the cells are states."""
    if diagnostics.cut.alarming or diagnostics.runs_disagree or diagnostics.running_average:
        return Start("does not apply: the runs show no steady state to compare the start with")
    if on_states is not None:
        model, data = on_states
        sees_start = not diagnostics.cut.time or data.paths is not data.kept
        if model in (birth_death, continuous_chain, discrete_chain) and sees_start and 1 < data.size <= _MOST_STATES:
            variates = HostVariates.seeded(seed, _DRAWS)
            return _from_poisson(timeline, data, model, c, epsilon, level, variates)
    if timeline.trace.labels is not None:
        return Start(f"does not apply: labels need a Markov model of the whole run, on up to {_MOST_STATES} states")
    return _from_path(timeline, diagnostics, c, level)


def _chains(data: ModelData, model: Model, variates: HostVariates) -> Iterator[tuple[np.ndarray, ...]]:
    """For each draw: the cells in use (-1 for the states beyond them), their values, the generator and π."""
    from ..theory import linear  # SciPy's linear algebra is slow to load

    states = np.asarray(data.cells.states)
    if model is not birth_death:
        edges = graph(data)
        for rates in draw_rates(variates, edges, data.continuous):
            moves = np.zeros((len(edges.visited),) * 2)
            moves[edges.source, edges.target] = rates
            yield edges.visited, states[edges.visited], linear.generator_of(moves), dense_law(moves)
        return
    counts, flipped = step_counts(data)
    order = np.arange(data.size)[:: -1 if flipped else 1]
    for up, down, pi, height in zip(*draw_one_step(variates, counts, data.continuous), strict=True):
        alive = up + down > 0
        generator = linear.generator_of(np.diag(up[alive][:-1], 1) + np.diag(down[alive][1:], -1))
        yield np.append(order, -1)[alive], (states[order[1]] - states[order[0]]) * height[alive], generator, pi[alive]


def _from_poisson(
    timeline: Timeline, data: ModelData, model: Model, c: float, epsilon: float, level: float, variates: HostVariates
) -> Start:
    from ..theory import linear

    labels, total = data.cells.labels, sum(run.length for run in timeline.runs)
    firsts = [path.values[0] for path in data.paths]
    chains: list[tuple[np.ndarray, np.ndarray]] = []
    relative, biases, noises = [], [], []
    timed = int(np.clip(_TIMING_WORK / data.size**3, _FEWEST_TIMED, _DRAWS))
    for cells, values, generator, pi in _chains(data, model, variates):
        starts = np.argmax(cells == np.array(firsts)[:, None], axis=1)
        deviation, centred = linear.deviation_matrix(generator, pi), values - pi @ values
        bias = deviation @ centred
        # Labels have no mean, so their effect is the worst over all functions bounded by 1.
        effect = np.abs(deviation).sum(axis=1) if labels else np.abs(bias)
        relative.append(effect / (pi @ effect + 1e-300))
        biases.append(bias[starts].sum() / total)
        noises.append(math.sqrt(linear.variance_constant(pi, centred, bias, data.continuous) / total))
        chains += [(generator, pi)] * (len(chains) < timed)
    expected = np.where(cells >= 0, np.mean(relative, axis=0), np.inf)
    worst = starts[expected[starts].argmax()]
    law = np.eye(1, len(cells), worst)[0]
    warmups = [linear.settling_time(generator, pi, law, epsilon, data.continuous, 16) for generator, pi in chains]

    def name(index: int) -> float | str:
        return labels[cells[index]] if labels else float(np.asarray(data.cells.states)[cells[index]])

    return Start(
        method="Poisson's equation on each posterior draw of the chain",
        state=name(worst),
        probability_bad=float(np.mean(np.array(relative)[:, worst] > c * (1 + 1e-9))),
        bias=NOT_APPLICABLE if labels else Estimate.from_draws(biases, level),
        noise=NOT_APPLICABLE if labels else Estimate.from_draws(noises, level),
        better_state=name(int(expected.argmin())),
        epsilon_warmup=Estimate.from_draws(timeline.span(np.array(warmups)), level),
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
