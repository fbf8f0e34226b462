"""A full `Result` for each series of a running summary, found in NumPy."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple, NoReturn, cast

import jax
import numpy as np

from .._backend.control import entry
from .._backend.mappers import InBatches
from .._digits import first_few
from .._types import PyTree
from ..core.driver import run_stages
from ..core.settings import Settings
from ..core.stages import Inference
from ..core.subject import Subject
from ..core.summary.finishing import checked_horizon, closed, names_in, series_status
from ..core.summary.series import Summarised, by_series
from ..core.summary.state import Layout, Summary, in_double_precision, latest_values
from ..errors import InputError, TooFewValues
from ..occupancy import Cells
from ..occupancy.cells import interval_cells
from ..posterior.choice import ASKED_FOR, GIVEN, MODELS
from ..posterior.on_tables import BOOTSTRAP, CHAIN
from ..trace.arrays import Status, is_sound
from ..warmup.company import Named
from ..warmup.diagnostics import Diagnostics
from .fitting import check_named_laws, users_law
from .goals import goals_by_name
from .own_model import with_own_model
from .single import Fit, Result
from .summary_timeline import timeline_of
from .unjudged import Broken, broken_result
from .wrapping import wrap

_REASONS = {BOOTSTRAP: "the summary was given no other model"}
_FAULTS = {
    Status.NOT_FINITE: "was given a value that is NaN, infinite or too large to be summed",
    Status.BAD_TIMES: "was given times that go back or are not finite, or a horizon that does not fit them",
    Status.TOO_SHORT: "is too short: it needs at least 16 values in a typical run, and one in every run",
    Status.OUTSIDE_STATES: "was given a value that is not one of its states; raise states in init",
    Status.NOT_ONE_STEP: "moves by more than one state at a time, which the birth-death model cannot",
    Status.TOO_LONG: "was given 2^31 steps or more",
}


def results_of_summary(summary: Summary, horizon: PyTree, settings: Settings) -> dict[str, Result]:
    """A series with a fault is unsettled. If they all have one, it is raised."""
    (results,) = results_of_summaries([summary], horizon, settings)
    if isinstance(results, TooFewValues):
        raise results
    if all(isinstance(result, Broken) for result in results.values()):
        raise InputError(f"the{next(iter(results.values())).reason.removeprefix('The').rstrip('.')}")
    return results


class _Opened(NamedTuple):
    """A summary's series, ready for the driver."""

    summary: Summary
    statuses: dict[str, int]
    subjects: dict[str, Subject]  # of those that are sound


def results_of_summaries(
    summaries: Sequence[Summary], horizon: PyTree, settings: Settings, own_model: bool = False
) -> list[dict[str, Result] | TooFewValues]:
    """For summaries of one form. They go through the stages together, but each is judged as it would be alone.

    With `own_model`, their Markov model was the package's choice, and is used only where it serves.
    """
    first = summaries[0]
    settings = replace(settings, own_model=own_model)
    layout, goals = Layout.of(first), goals_by_name(settings, names_in(first))
    if settings.pi is not None and (layout.model != BOOTSTRAP or first.tables.fitted_edges is not None):
        raise InputError("pi needs a summary that was given states or edges, and no model")
    check_named_laws(settings, list(goals))
    given = {name: own for name in goals if (own := settings.for_series(name)).pi is not None}
    laws = {name: users_law(own, _given_cells(layout.states, first.edges)) for name, own in given.items()}

    def opened(summary: Summary) -> _Opened | TooFewValues:
        end, stamps = checked_horizon(summary, horizon), summary.clock.last_stamp
        is_open = stamps is not None and (end is not None or np.isfinite(stamps).any())
        summary = jax.device_get(closed(summary, end) if is_open else summary)
        summary = in_double_precision(summary)
        with np.errstate(invalid="ignore"):  # a value that is not finite gets its own status
            tables = by_series(summary)
        series = {name: Summarised.of(summary, entry(tables, index)) for index, name in enumerate(goals)}
        statuses = {name: int(series_status(summary, one.tables)) for name, one in series.items()}
        if set(statuses.values()) == {Status.TOO_SHORT}:
            return TooFewValues(f"the {_fault(next(iter(series)), Status.TOO_SHORT)}")
        sound = {name: one for name, one in series.items() if not statuses[name]}
        try:
            cycle = (
                settings.known_cycle(lambda: timeline_of("", summary, next(iter(sound.values())))) if sound else None
            )
        except TooFewValues as error:
            return error
        subjects = {name: Subject(one, Named.of(name), cycle=cycle) for name, one in sound.items()}
        return _Opened(summary, statuses, subjects)

    families = list(map(opened, summaries))
    named = [list(family.subjects.items()) for family in families if isinstance(family, _Opened)]
    chosen: list[tuple[Subject, str]] = []

    def choose_models(diagnostics: list[Diagnostics]) -> list[Subject]:
        for (name, subject), own in zip(chain.from_iterable(named), diagnostics, strict=True):
            subject = replace(subject, law=laws.get(name), model=layout.model).aiming_at(goals[name], settings)
            chosen.append(
                with_own_model(subject, own, settings.states is None)
                if own_model
                else (subject, _REASONS.get(layout.model, ASKED_FOR))
            )
        return [subject for subject, _ in chosen]

    subjects = [subject for _, subject in chain.from_iterable(named)]
    stages = run_stages(subjects, settings, InBatches(families=list(map(len, named))), choose_models)
    found = zip(chosen, *stages, strict=True)

    def wrapped(family: _Opened) -> dict[str, Result]:
        results, statuses = {}, family.statuses
        own = dict(zip(family.subjects, found, strict=False))
        # The series share their rows, so that they can be combined.
        cut = max(
            (diagnostics.cut.draws.max() * (not diagnostics.period) for _, diagnostics, _ in own.values()), default=0
        )
        for name, ((subject, reason), diagnostics, last) in own.items():
            statuses[name] = int(last.status)
            timeline = timeline_of(name, family.summary, cast(Summarised, subject.series), cut)
            results[name] = wrap(timeline, diagnostics, _fit(last, subject, reason), settings, goals[name])
        return {
            name: broken_result(name, f"The {_fault(name, status)}{_culprits(family.summary, at)}.", settings)
            if status
            else results[name]
            for at, (name, status) in enumerate(statuses.items())
        }

    return [wrapped(family) if isinstance(family, _Opened) else family for family in families]


def _fault(name: str, status: int) -> str:
    return f"summary{f' of {name!r}' if name else ''} {_FAULTS[Status(status)]}"


def _culprits(summary: Summary, series: int) -> str:
    """The runs whose last value is not finite, as the end of a sentence."""
    unsound = ~is_sound(np.asarray(latest_values(summary))[:, series])
    if unsound.all() or not unsound.any():
        return ""
    runs = list(map(str, np.flatnonzero(unsound)))
    return f", in run{'s' * (len(runs) > 1)} {first_few(runs, 8)}"


def _no_paths() -> NoReturn:
    raise InputError("a running summary keeps no paths for a model to be given")


def _given_cells(states: int | None, edges: PyTree) -> Cells:
    return Cells(states=np.arange(1.0 * states)) if states else Cells(edges=np.asarray(edges))


def _fit(last: Inference, subject: Subject, reason: str) -> Fit:
    series = subject.series
    if subject.law is not None:
        return Fit(None, GIVEN, _given_cells(series.states, series.edges), _no_paths, last.conclusion)
    cells = _given_cells(series.states, None) if last.edges is None else interval_cells(last.edges)
    model = subject.model if subject.model != CHAIN else "continuous_chain" if series.held else "discrete_chain"
    return Fit(MODELS[model], reason, cells, _no_paths, last.conclusion)
