"""From the diagnostics of a series to its `Result`: choosing the cells and the model for π, and the last stage."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._types import Bins
from ..core.on_host import stored
from ..core.series import Series, bootstrap_length, default_edges
from ..core.stages import Findings, infer
from ..decision.goal import Goal
from ..decision.mean import means_from_states
from ..decision.remarks import markov_objection
from ..errors import InputError
from ..occupancy import Cells
from ..occupancy.cells import counted_states, interval_cells, requested_cells
from ..posterior.birth_death import birth_death
from ..posterior.blocks import block_bootstrap
from ..posterior.chains import continuous_chain, discrete_chain
from ..posterior.choice import (
    ASKED_FOR,
    GIVEN,
    MODELS,
    Choice,
    Context,
    Model,
    choose,
    choose_on,
    model_data,
    reason_for_intervals,
)
from ..posterior.data import cell_paths
from ..posterior.on_tables import Law, given_draws, given_law, is_law
from ..posterior.one_step import step_counts
from ..posterior.sampling import CHAINS, DEFAULT_DRAWS, Posterior, default_draws, sample_posterior
from ..posterior.variates import HostVariates
from ..trace import Timeline, after, pad_runs
from ..warmup.diagnostics import Diagnostics
from .single import Asked, Fit, Result
from .wrapping import wrap


class Options(NamedTuple):
    """The checked arguments of `analyze`."""

    goal: Goal
    seed: int = 0
    draws: int | None = None
    bins: Bins | None = None
    states: int | None = None
    model: Model | str | None = None
    pi: ArrayLike | None = None
    nuts: bool = False
    fixed: bool = False
    asked: Asked = Asked()


def fit_result(timeline: Timeline, diagnostics: Diagnostics, options: Options, ready: Findings | None = None) -> Result:
    """`ready` are the findings under the default model, if a batch has them already."""
    context = Context(
        float(diagnostics.cut.time),
        float(diagnostics.effective_samples),
        float(bootstrap_length(diagnostics)),
        float(diagnostics.long_run.hurst),
        bool(diagnostics.runs_share_noise),
        markov_objection(diagnostics),
    )
    if options.pi is not None:
        fit = _fit_given(timeline, diagnostics, context, options)
    elif choice := _choice(timeline, diagnostics, context, options):
        fit = _fit_chosen(timeline, diagnostics, choice, options)
    else:
        found = ready or infer(host_variates(options), stored(timeline.runs), diagnostics, options.goal)
        cells = interval_cells(np.asarray(found.edges))
        visited = 1 if diagnostics.kept.deviation == 0 else cells.size
        reason = ASKED_FOR if options.model else reason_for_intervals(visited, context.objection)
        conclusion = found.conclusion.on_first_cells(cells.size)
        data = partial(model_data, timeline.runs, cells, context)
        fit = Fit(block_bootstrap, reason, cells, data, exact(conclusion.draws.pi), conclusion)
    return wrap(timeline, diagnostics, fit, options.goal, options.seed, options.fixed, options.asked)


def host_variates(options: Options, draws: int | None = None) -> HostVariates:
    return HostVariates.seeded(options.seed, draws or options.draws or DEFAULT_DRAWS)


def exact(pi: ArrayLike) -> Posterior:
    return Posterior({"pi": np.asarray(pi)}, "exact", {}, ())


def _choice(timeline: Timeline, diagnostics: Diagnostics, context: Context, options: Options) -> Choice | None:
    """None if the default model serves, as it does real values."""
    runs, model = timeline.runs, options.model
    if isinstance(model, str):
        model = discrete_chain if runs[0].bounds is None else continuous_chain
    if options.states is not None:
        return choose_on(runs, counted_states(runs, timeline.trace.labels, options.states), model, context)
    choice = choose(runs, timeline.trace.labels, options.bins, model, context)
    if choice is None and (options.nuts or model not in (None, block_bootstrap)):
        return choose_on(runs, interval_cells(default_edges(pad_runs(runs), diagnostics)), model, context)
    return choice


def _on_cells(timeline: Timeline, cells: Cells) -> Series:
    if cells.states is None:
        return replace(stored(timeline.runs), edges=cells.edges)
    return replace(stored(cell_paths(timeline.runs, cells)), states=cells.size)


def _fit_chosen(timeline: Timeline, diagnostics: Diagnostics, choice: Choice, options: Options) -> Fit:
    data, model, reason = choice
    variates = host_variates(options, options.draws or default_draws(data))
    posterior = sample_posterior(model, data, variates.rng, variates.draws, options.nuts)
    # Output can pass the Markov checks and still have a slow memory, which only the noise of the series shows. So a
    # general chain gives the mean only if it was asked for. A birth-death chain adds what the series lacks: its tail.
    gives_mean = model is birth_death or options.model not in (None, block_bootstrap)
    has_mean = timeline.trace.labels is None and data.cells.states is not None
    means = means_from_states(posterior, data) if gives_mean and has_mean else None
    law = Law(posterior.pi, means, from_moves=model in MODELS.values())
    found = infer(variates, _on_cells(timeline, data.cells), diagnostics, options.goal, law)
    conclusion = found.conclusion.on_first_cells(posterior.pi.shape[1])
    return Fit(model, reason, data.cells, data, posterior, conclusion, model is birth_death and step_counts(data)[1])


def users_law(options: Options, cells: Cells) -> Law:
    """ArviZ wants chains of one length, so the first few draws may be used twice."""
    pi = given_draws(np.asarray(options.pi), cells.size, options.draws or DEFAULT_DRAWS)
    if not is_law(pi):
        raise InputError("each row of pi must be non-negative, and sum to at most 1 but not to 0")
    pi = pi[np.arange(-(-len(pi) // CHAINS) * CHAINS) % len(pi)]
    return given_law(pi, cells.size, cells.states if cells.labels is None else None)


def _fit_given(timeline: Timeline, diagnostics: Diagnostics, context: Context, options: Options) -> Fit:
    runs, labels = timeline.runs, timeline.trace.labels
    if options.states is not None:
        cells = counted_states(runs, labels, options.states)
    elif labels is not None or isinstance(options.bins, str) or np.ndim(options.bins):  # type: ignore[arg-type]
        cells = requested_cells("states" if options.bins is None else options.bins, runs, after(runs, 0), labels)
    else:
        raise InputError("pi needs the cells that it is a law on; give states, or their edges as bins")
    law = users_law(options, cells)
    found = infer(host_variates(options, len(law.pi)), _on_cells(timeline, cells), diagnostics, options.goal, law)
    posterior = exact(law.pi)._replace(sampler="given")
    return Fit(None, GIVEN, cells, partial(model_data, runs, cells, context), posterior, found.conclusion)
