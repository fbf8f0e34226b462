"""A full `Result` for each series of a running summary, found in NumPy."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple, NoReturn

import jax
import numpy as np

from .._backend.control import entry
from .._backend.mappers import InBatches
from .._types import PyTree
from ..core.driver import run_stages
from ..core.settings import Settings
from ..core.stages import Inference
from ..core.subject import Subject
from ..core.summary.finishing import checked_horizon, closed, names_in, series_status
from ..core.summary.series import Summarised, by_series
from ..core.summary.state import Layout, Summary
from ..errors import InputError, TooFewValues
from ..occupancy import Cells
from ..occupancy.cells import interval_cells
from ..posterior.choice import ASKED_FOR, GIVEN, MODELS
from ..posterior.on_tables import BOOTSTRAP, CHAIN
from ..trace import Provenance, Timeline, Trace, Units
from ..trace.arrays import Status
from ..trace.spans import stated_cycle
from ..warmup.cycles import Cycle
from ..warmup.running_average import named_as_running_average
from .fitting import users_law
from .goals import goals_by_name
from .single import Fit, Result
from .unjudged import Broken, broken_result
from .wrapping import wrap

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

    statuses: dict[str, int]
    timelines: dict[str, Timeline]  # of those that are sound
    subjects: list[Subject]


def results_of_summaries(
    summaries: Sequence[Summary], horizon: PyTree, settings: Settings
) -> list[dict[str, Result] | TooFewValues]:
    """For summaries of one form. They go through the stages together, but each is judged as it would be alone."""
    first = summaries[0]
    layout, goals = Layout.of(first), goals_by_name(settings, names_in(first))
    if settings.pi is not None and (layout.model != BOOTSTRAP or first.tables.fitted_edges is not None):
        raise InputError("pi needs a summary that was given states or edges, and no model")
    cells = Cells(states=np.arange(1.0 * layout.states)) if layout.states else Cells(edges=np.asarray(first.edges))
    law = None if settings.pi is None else users_law(settings, cells)

    def opened(summary: Summary) -> _Opened | TooFewValues:
        end, stamps = checked_horizon(summary, horizon), summary.clock.last_stamp
        is_open = stamps is not None and (end is not None or np.isfinite(stamps).any())
        summary = jax.tree.map(_in_double_precision, closed(summary, end) if is_open else summary)
        tables = by_series(summary)
        series = {name: Summarised.of(summary, entry(tables, index)) for index, name in enumerate(goals)}
        statuses = {name: int(series_status(summary, one.tables)) for name, one in series.items()}
        if set(statuses.values()) == {Status.TOO_SHORT}:
            return TooFewValues(f"the {_fault(next(iter(series)), Status.TOO_SHORT)}")
        timelines = {name: _timeline(name, summary, one) for name, one in series.items() if not statuses[name]}
        try:
            periods = [
                0.0 if settings.cycle is None else stated_cycle(one, settings.cycle) for one in timelines.values()
            ]
        except TooFewValues as error:
            return error
        subjects = [
            Subject(
                series[name], named_as_running_average(name), cycle=Cycle(period), law=law, model=layout.model
            ).aiming_at(goals[name], settings)
            for name, period in zip(timelines, periods, strict=True)
        ]
        return _Opened(statuses, timelines, subjects)

    families = list(map(opened, summaries))
    subjects = [family.subjects for family in families if isinstance(family, _Opened)]
    mapper = InBatches(families=list(map(len, subjects)))
    found = zip(*run_stages(list(chain.from_iterable(subjects)), settings, mapper), strict=True)

    def wrapped(family: _Opened) -> dict[str, Result]:
        results, statuses = {}, family.statuses
        for (name, timeline), (diagnostics, last) in zip(family.timelines.items(), found, strict=False):
            statuses[name], fit = int(last.status), _fit(last, cells, layout, given=law is not None)
            results[name] = wrap(timeline, diagnostics, fit, settings, goals[name])
        return {
            name: broken_result(name, f"The {_fault(name, status)}.", settings) if status else results[name]
            for name, status in statuses.items()
        }

    return [wrapped(family) if isinstance(family, _Opened) else family for family in families]


def _fault(name: str, status: int) -> str:
    return f"summary{f' of {name!r}' if name else ''} {_FAULTS[Status(status)]}"


def _in_double_precision(leaf: PyTree) -> np.ndarray:
    array = np.asarray(leaf)
    return array.astype({"f": float, "i": np.int64}.get(array.dtype.kind, array.dtype))


def _no_paths() -> NoReturn:
    raise InputError("a running summary keeps no paths for a model to be given")


def _fit(last: Inference, cells: Cells, layout: Layout, given: bool) -> Fit:
    if given:
        return Fit(None, GIVEN, cells, _no_paths, last.conclusion)
    cells = cells if last.edges is None else interval_cells(last.edges)
    reason = "the summary was given no other model" if layout.model == BOOTSTRAP else ASKED_FOR
    model = layout.model if layout.model != CHAIN else "continuous_chain" if layout.held else "discrete_chain"
    return Fit(MODELS[model], reason, cells, _no_paths, last.conclusion)


def _timeline(name: str, summary: Summary, series: Summarised) -> Timeline:
    """The averages of the slices, each held for its slice."""
    used = series.as_runs(series.tables.points).counts
    firsts = np.zeros(len(used)) if summary.clock.first_stamp is None else summary.clock.first_stamp
    means, points = (
        [row[:count] for row, count in zip(table, used, strict=True)]
        for table in (series.means_less(0), series.tables.points)
    )
    times = [first + series.width * np.arange(count) for first, count in zip(firsts, used, strict=True)]
    notices = [
        f"This is from a running summary. The plots show averages over {series.width:g} "
        f"{'time units' if series.held else 'steps'}, and the spread and the quantiles rest on one value from each."
    ]
    whole = series.width == 1 and not series.held
    trace = Trace(means, times, horizon=firsts + series.lengths, name=name or None, notices=[] if whole else notices)
    trace.units = trace.units if series.held else Units("step", "steps")
    trace.provenance = Provenance(condensed=int(series.counts.sum()), averaged=not whole)
    return Timeline(trace, points)
