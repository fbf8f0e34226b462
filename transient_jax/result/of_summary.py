"""A full `Result` for each series of a running summary, found in NumPy."""

from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from .._arrays import Scalar
from .._control import entry
from .._types import PyTree
from ..core.finishing import closed, series_status
from ..core.stages import diagnose, infer, weigh_transients
from ..core.summarised import Summarised, by_series
from ..core.summary import Layout, Summary
from ..core.together import cell_fault
from ..errors import InputError
from ..occupancy import Cells
from ..occupancy.cells import interval_cells
from ..posterior.choice import ASKED_FOR, GIVEN, MODELS
from ..posterior.on_tables import BOOTSTRAP, CHAIN
from ..trace import Provenance, Timeline, Trace, Units
from ..trace.arrays import Status
from ..trace.trees import flatten
from ..warmup.diagnostics import Diagnostics
from ..warmup.many_series import priors_of
from ..warmup.running_average import named_as_running_average
from .fitting import Options, exact, host_variates, users_law
from .single import Fit, Result
from .wrapping import wrap

_FAULTS = {
    Status.NOT_FINITE: "was given a value that is NaN, infinite or too large to be summed",
    Status.BAD_TIMES: "was given times that go back or are not finite, or a horizon that does not fit them",
    Status.TOO_SHORT: "is too short: it needs at least 16 values in a typical run, and one in every run",
    Status.OUTSIDE_STATES: "was given a value that is not one of its states; raise states in init",
    Status.NOT_ONE_STEP: "moves by more than one state at a time, which the birth-death model cannot",
    Status.TOO_LONG: "was given 2^31 steps or more",
}


def results_of_summary(summary: Summary, horizon: PyTree, options: Options) -> dict[str, Result]:
    layout = Layout.of(summary)
    if horizon is not None and not layout.held:
        raise InputError("horizon applies only to values that are held between times")
    if options.pi is not None and (layout.model != BOOTSTRAP or summary.tables.fitted_edges is not None):
        raise InputError("pi needs a summary that was given states or edges, and no model")
    if layout.held:
        summary = closed(summary, None if horizon is None else jnp.asarray(horizon, float))
    summary = jax.tree.map(_in_double_precision, summary)
    tables = by_series(summary)
    series = {name: Summarised.of(summary, entry(tables, index)) for index, name in enumerate(_names(summary))}
    for name, one in series.items():
        _check(name, series_status(summary, one.tables))

    evidence = [weigh_transients(one) for one in series.values()]
    priors, results = priors_of(evidence), {}
    for index, (name, one) in enumerate(series.items()):
        diagnostics = diagnose(one, evidence[index], entry(priors, index), named_as_running_average(name))
        fit, timeline = _fit(name, one, diagnostics, layout.model, options), _timeline(name, summary, one)
        results[name] = wrap(timeline, diagnostics, fit, options.goal, options.seed, False, options.asked)
    return results


def _in_double_precision(leaf: PyTree) -> np.ndarray:
    array = np.asarray(leaf)
    return array.astype({"f": float, "i": np.int64}.get(array.dtype.kind, array.dtype))


def _names(summary: Summary) -> list[str]:
    """Those that `analyze` gives to the series of the same pytree."""
    return [
        f"{name or 'values'}[{', '.join(map(str, index))}]" if index else name
        for name, leaf in flatten(summary.latest)[0].items()
        for index in np.ndindex(leaf.shape[summary.clock.counts.ndim :])
    ]


def _check(name: str, status: Scalar) -> None:
    if status:
        raise InputError(f"the summary{f' of {name!r}' if name else ''} {_FAULTS[Status(int(status))]}")


def _no_paths() -> NoReturn:
    raise InputError("a running summary keeps no paths for a model to be given")


def _fit(name: str, series: Summarised, diagnostics: Diagnostics, model: str, options: Options) -> Fit:
    cells = (
        Cells(edges=np.asarray(series.edges))
        if series.states is None
        else Cells(states=np.arange(float(series.states)))
    )
    law = None if options.pi is None else users_law(options, cells)
    found = infer(host_variates(options, law and len(law.pi)), series, diagnostics, options.goal, law or model)
    _check(name, cell_fault(series, found, model))
    conclusion = jax.tree.map(np.asarray, found.conclusion)
    if law is not None:
        return Fit(None, GIVEN, cells, _no_paths, exact(law.pi)._replace(sampler="given"), conclusion)
    if found.edges is not None:
        cells = interval_cells(found.edges)
        conclusion = conclusion.on_first_cells(cells.size)
    reason = "the summary was given no other model" if model == BOOTSTRAP else ASKED_FOR
    model = model if model != CHAIN else "continuous_chain" if series.held else "discrete_chain"
    return Fit(MODELS[model], reason, cells, _no_paths, exact(conclusion.draws.pi), conclusion)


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
