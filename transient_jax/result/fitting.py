"""Stored series through the driver to their `Result`s, with the cells and the model for π that suit each."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from .._backend.mappers import Mapper
from .._digits import first_few
from ..core.driver import run_stages
from ..core.series import Stored, default_edges
from ..core.settings import Settings
from ..core.stages import Inference
from ..core.subject import Subject
from ..decision.estimates import model_fits
from ..decision.goal import Goal
from ..decision.mean import means_from_states
from ..errors import InputError, naming_the_series
from ..occupancy import Cells
from ..occupancy.cells import counted_states, interval_cells, requested_cells
from ..posterior.birth_death import birth_death
from ..posterior.blocks import block_bootstrap
from ..posterior.chains import continuous_chain, discrete_chain
from ..posterior.choice import ASKED_FOR, GIVEN, MODELS, Choice, choose, choose_on, model_data, why_intervals
from ..posterior.data import cell_paths
from ..posterior.on_tables import Law, given_draws, given_law, is_law
from ..posterior.one_step import step_counts
from ..posterior.sampling import CHAINS, DEFAULT_DRAWS, default_draws, sample_posterior
from ..posterior.variates import HostVariates
from ..trace import Timeline, after
from ..warmup.diagnostics import Diagnostics
from .single import Fit, Result
from .wrapping import wrap

Completion = Callable[[Inference], Fit]
_MISFIT = "a Markov model does not fit the mean of the series"


def fit_results(
    timelines: Mapping[str, Timeline],
    subjects: list[Subject],
    settings: Settings,
    mapper: Mapper | None = None,
    goals: Mapping[str, Goal] | None = None,
) -> dict[str, Result]:
    completions, goals = [], goals or dict.fromkeys(timelines, settings.goal)

    def choose_models(diagnostics: list[Diagnostics]) -> list[Subject]:
        chosen = []
        for (name, timeline), subject, own in zip(timelines.items(), subjects, diagnostics, strict=True):
            with naming_the_series(name, len(timelines)):
                subject, completion = _with_model(timeline, subject, own, settings.for_series(name))
            # Labels have no mean for a precision to be about.
            goal = (
                goals[name]._replace(precision=None, relative_precision=None) if timeline.trace.labels else goals[name]
            )
            chosen.append(subject.aiming_at(goal, settings))
            completions.append(completion)
        return chosen

    diagnostics, inferences = run_stages(subjects, settings, mapper, choose_models)
    found = zip(timelines.items(), completions, diagnostics, inferences, strict=True)
    return {
        name: wrap(timeline, own, complete(last), settings, goals[name])
        for (name, timeline), complete, own, last in found
    }


def _with_model(
    timeline: Timeline, subject: Subject, diagnostics: Diagnostics, settings: Settings
) -> tuple[Subject, Completion]:
    """The subject for the last stage, and what makes a `Fit` of that stage's findings."""
    if settings.pi is not None:
        cells = _given_cells(timeline, settings)
        data, law = partial(model_data, timeline.runs, cells, diagnostics), users_law(settings, cells)
        return Subject(_on_cells(timeline, cells), law=law), lambda last: Fit(None, GIVEN, cells, data, last.conclusion)
    if subject.scores and settings.bins is None:  # ranges of their numbers would hide how the states mix
        settings = replace(settings, bins="states")
    if choice := _choice(timeline, diagnostics, settings):
        return _sampled(timeline, choice, diagnostics, settings)

    def on_intervals(last: Inference) -> Fit:
        cells = interval_cells(np.asarray(last.edges))
        reason = why_intervals(diagnostics, constant=diagnostics.kept.deviation == 0 or cells.size == 1)
        data = partial(model_data, timeline.runs, cells, diagnostics)
        return Fit(block_bootstrap, ASKED_FOR if settings.model else reason, cells, data, last.conclusion)

    return replace(subject, fixed=None), on_intervals


def _choice(timeline: Timeline, diagnostics: Diagnostics, settings: Settings) -> Choice | None:
    """None if the default model serves, as it does real values."""
    runs, model = timeline.runs, settings.model
    if isinstance(model, str):
        model = discrete_chain if runs[0].bounds is None else continuous_chain
    if settings.states is not None:
        return choose_on(runs, counted_states(runs, timeline.trace.labels, settings.states), model, diagnostics)
    choice = choose(runs, timeline.trace.labels, settings.bins, model, diagnostics)
    if choice is None and (settings.nuts or model not in (None, block_bootstrap)):
        cells = interval_cells(default_edges(Stored.of_runs(runs).runs, diagnostics))
        return choose_on(runs, cells, model, diagnostics)
    return choice


def _on_cells(timeline: Timeline, cells: Cells) -> Stored:
    if cells.states is None:
        return Stored.of_runs(timeline.runs, cells.edges)
    return Stored.of_runs(cell_paths(timeline.runs, cells), states=cells.size)


def _sampled(
    timeline: Timeline, choice: Choice, diagnostics: Diagnostics, settings: Settings
) -> tuple[Subject, Completion]:
    data, model, reason = choice
    variates = HostVariates.seeded(int(settings.seed), settings.draws or default_draws(data))
    posterior = sample_posterior(model, data, variates.rng, variates.draws, settings.nuts)
    # Output can pass the Markov checks and still have a slow memory, which only the noise of the series shows. So a
    # general chain gives the mean only if it was asked for. A birth-death chain adds what the series lacks: its tail.
    gives_mean = model is birth_death or settings.model not in (None, block_bootstrap)
    has_mean = timeline.trace.labels is None and data.cells.states is not None
    means = means_from_states(posterior, data) if gives_mean and has_mean else None
    if settings.model is None and means is not None and not model_fits(diagnostics, means - diagnostics.origin, True):
        kept = model_data(timeline.runs, data.cells, diagnostics)
        return _sampled(timeline, Choice(kept, block_bootstrap, _MISFIT), diagnostics, settings)
    from_moves, decides = model in MODELS.values(), settings.model is not None
    law = Law(posterior.pi, means, from_moves=from_moves, decides=decides, of_kept=model is block_bootstrap)
    subject = Subject(_on_cells(timeline, data.cells), law=law, variates=variates)
    open_below = model is birth_death and step_counts(data)[1]
    return subject, lambda last: Fit(model, reason, data.cells, lambda: data, last.conclusion, posterior, open_below)


def check_named_laws(settings: Settings, names: list[str]) -> None:
    if isinstance(settings.pi, Mapping) and (unknown := [name for name in settings.pi if name not in names]):
        raise InputError(f"pi has a law for {unknown[0]!r}, but the series are {first_few(list(map(repr, names)), 8)}")


def users_law(settings: Settings, cells: Cells) -> Law:
    """ArviZ wants chains of one length, so the first few draws may be used twice."""
    pi = given_draws(np.asarray(settings.pi), cells.size, settings.draws or DEFAULT_DRAWS)
    if not is_law(pi):
        raise InputError("each row of pi must be non-negative, and sum to at most 1 but not to 0")
    pi = pi[np.arange(-(-len(pi) // CHAINS) * CHAINS) % len(pi)]
    return given_law(pi, cells.size, cells.states if cells.labels is None else None)


def _given_cells(timeline: Timeline, settings: Settings) -> Cells:
    runs, labels = timeline.runs, timeline.trace.labels
    if settings.states is not None:
        return counted_states(runs, labels, settings.states)
    if labels is None and not isinstance(settings.bins, str) and not np.ndim(settings.bins):
        raise InputError("pi needs the cells that it is a law on; give states, or their edges as bins")
    return requested_cells("states" if settings.bins is None else settings.bins, runs, after(runs, 0), labels)
