"""A full `Result` for each series of a running summary, found in NumPy."""

from typing import NoReturn

import jax
import numpy as np

from .._backend.control import entry
from .._types import PyTree
from ..core.driver import run_stages
from ..core.settings import Settings
from ..core.stages import Inference
from ..core.subject import Subject
from ..core.summary.finishing import checked_horizon, closed, names_in, series_status
from ..core.summary.series import Summarised, by_series
from ..core.summary.state import Layout, Summary
from ..errors import InputError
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
from .single import Fit, Result
from .unjudged import broken_result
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
    layout, horizon = Layout.of(summary), checked_horizon(summary, horizon)
    if settings.pi is not None and (layout.model != BOOTSTRAP or summary.tables.fitted_edges is not None):
        raise InputError("pi needs a summary that was given states or edges, and no model")
    summary = jax.tree.map(_in_double_precision, closed(summary, horizon) if layout.held else summary)
    cells = Cells(states=np.arange(1.0 * layout.states)) if layout.states else Cells(edges=np.asarray(summary.edges))
    law, tables = None if settings.pi is None else users_law(settings, cells), by_series(summary)
    series = {name: Summarised.of(summary, entry(tables, index)) for index, name in enumerate(names_in(summary))}
    statuses = {name: int(series_status(summary, one.tables)) for name, one in series.items()}

    sound, results = [name for name in series if not statuses[name]], {}
    timelines = {name: _timeline(name, summary, series[name]) for name in sound}
    stated = settings.cycle is not None and sound
    cycle = Cycle(stated_cycle(timelines[sound[0]], settings.cycle) if stated else 0.0)
    subjects = [
        Subject(series[name], named_as_running_average(name), cycle=cycle, law=law, model=layout.model)
        for name in sound
    ]
    for name, diagnostics, last in zip(sound, *run_stages(subjects, settings), strict=True):
        statuses[name], fit = int(last.status), _fit(last, cells, layout, given=law is not None)
        results[name] = wrap(timelines[name], diagnostics, fit, settings)
    faults = {name: _fault(name, status) for name, status in statuses.items() if status}
    if len(faults) == len(series):
        raise InputError(f"the {next(iter(faults.values()))}")
    results |= {name: broken_result(name, f"The {fault}.", settings) for name, fault in faults.items()}
    return {name: results[name] for name in series}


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
    trace.provenance = Provenance(condensed=int(series.counts.sum()))
    return Timeline(trace, points)
