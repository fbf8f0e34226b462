"""Named arrays as series. A pytree of numbers becomes traces here, with no table in between."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Final, Literal, NamedTuple

import numpy as np

from .._naming import flag, listed, without
from .._types import Moment, Times
from ..errors import InputError
from . import names
from .angles import evident_period, period_in_words
from .checks import FEWEST_VALUES, MAX_CELLS, MAX_COLUMNS
from .doubts import Doubt, of_skipped
from .motion import LOOKED_AT_RUNS, Motion, if_no_output, may_be_bookkeeping, steps_within
from .orientation import check_orientation
from .trace import Trace
from .trees import Axes, host_array, is_key

EVIDENT: Final = "evident"


def host_leaves(leaves: Mapping[str, Any]) -> tuple[dict[str, np.ndarray], list[str]]:
    """The leaves as NumPy arrays, and a notice if some are random keys."""
    keys = [name for name, leaf in leaves.items() if is_key(leaf)]
    try:
        arrays = {name: host_array(leaf, repr(name)) for name, leaf in without(leaves, *keys).items()}
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"each entry must be an array, or a Trace if its runs are unequal: {error}") from error
    return arrays, [f"Not analysed, being random keys: {listed(keys)}."] if keys else []


def runs_first(arrays: Mapping[str, np.ndarray], axes: str | None) -> Mapping[str, np.ndarray]:
    """By the stated `axes`. Without them, an array that seems to be the other way round is refused."""
    if axes is None:
        for name, array in arrays.items():
            check_orientation(array, repr(name))
        return arrays
    order = Axes.parse(axes)
    return {name: order.runs_first(array, repr(name)) if array.ndim > 1 else array for name, array in arrays.items()}


def entry_name(name: str, index: Sequence[object]) -> str:
    """Such as "theta[3]"; with no index, the array's own name."""
    return f"{name}[{', '.join(map(str, index))}]" if index else name


class Layout(NamedTuple):
    """The series in arrays that are each (steps,), (runs, steps) or (runs, steps, ...).

    Attributes:
        places: For each series, such as "theta[3]", its array and its index along the further axes.
        shared_rows: The 1-D arrays beside several runs. One may be their clock, but it is no series of each.
        notices: About the arrays of another shape that are too short to be series.
        doubts: About those that are not.
    """

    runs: int
    steps: int
    places: dict[str, tuple[np.ndarray, tuple[int, ...]]]
    shared_rows: tuple[str, ...]
    notices: list[str]
    doubts: list[Doubt]

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray], asked: Sequence[str] = ()) -> "Layout":
        """The arrays of the commonest length are used, or of that among the ones that were `asked` for."""
        shapes = {name: np.atleast_2d(array).shape for name, array in arrays.items() if array.ndim and array.size}
        if not shapes:
            raise InputError("the data are empty")
        asked = [name for name in asked if name in shapes]
        votes = Counter(shapes[name][1] for name in asked or shapes)
        steps = max(votes, key=lambda length: votes[length] * length)
        runs = max(shape[0] for shape in shapes.values() if shape[1] == steps)
        fitting = [
            name for name, shape in shapes.items() if (runs, steps) == shape[:2] or (steps,) == arrays[name].shape
        ]
        places = {
            entry_name(name, index): (arrays[name], index) for name in fitting for index in np.ndindex(shapes[name][2:])
        }
        shared_rows = tuple(name for name in fitting if runs > 1 and arrays[name].ndim == 1)
        layout = cls(runs, steps, places, shared_rows, [], [])
        others = [name for name in arrays if name not in fitting]
        if series := [name for name in others if name in shapes and shapes[name][1] >= FEWEST_VALUES and not asked]:
            reason = f"{listed(series)}, of another shape; choose one, as with {flag('column', series[0])}"
            layout.doubts.append(of_skipped(reason))
        if rest := [name for name in others if name not in series]:
            layout.notices.append(f"Left out for their different shape: {listed(rest)}.")
        return layout

    def values(self, label: str) -> np.ndarray:
        """One series, as (runs, steps)."""
        array, index = self.places[label]
        entry: tuple[Any, ...] = (..., *index)
        return np.broadcast_to(array[entry], (self.runs, self.steps))


def _steps(values: np.ndarray) -> np.ndarray:
    runs = np.atleast_2d(values)[:LOOKED_AT_RUNS]
    return steps_within(runs.ravel().astype(float), list(np.arange(runs.size).reshape(runs.shape)))


def is_table(arrays: Mapping[str, np.ndarray], axes: str | None) -> bool:
    """Whether some array is no plain series: it holds text or dates, is a clock, says what failed, or is a run."""
    has_timings = any(map(names.is_timing, arrays))
    if any(array.dtype.kind not in "biuf" or names.UNNAMED_ARRAY.fullmatch(name) for name, array in arrays.items()):
        return True
    return any(
        (has_timings and names.is_named(name, names.SUCCESS, names.FAILURE, names.STATUS_CODE))
        or _may_be_clock(name, array, axes)
        for name, array in arrays.items()
    )


def _may_be_clock(name: str, array: np.ndarray, axes: str | None) -> bool:
    """Whether it is named like one, perhaps under a parent such as "log.time", and rises wherever it moves."""
    bare = names.bare_name(name)
    patterns = (names.CLOCK, names.CLOCK_PART, names.COUNTER)
    is_named = any(pattern.fullmatch(word) for pattern in patterns for word in (bare, bare.partition("_")[2]))
    if not (is_named and array.size and array.ndim in (1, 2)):
        return False
    steps = _steps(runs_first({name: array}, axes)[name])
    return Motion.of(steps[steps != 0]).rising


def with_its_period(values: Any, period: float | Literal["evident"] | None = EVIDENT, **arguments: Any) -> Trace:
    """A `Trace` with these arguments. Unless the `period` is stated, an angle is known by its values."""
    trace = Trace(values, **arguments)
    if period == EVIDENT:
        period = evident_period(trace.values) if trace.labels is None else None
    if not period:
        return trace
    notice = period_in_words(trace.name, period)
    trace = Trace(values, period=period, notices=[notice], **arguments)
    trace.provenance = replace(trace.provenance, assumed=(notice,))
    return trace


def traces_of_arrays(
    arrays: Mapping[str, np.ndarray], times: Any, horizon: Moment | Times | None, notices: list[str]
) -> dict[str, Trace]:
    """A trace for each series in arrays of numbers, runs first. One with a NaN is a doubt that the others carry."""
    layout = Layout.of(arrays)
    if len(layout.places) > MAX_COLUMNS or len(layout.places) * layout.runs * layout.steps > MAX_CELLS:
        limits = f"{MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"
        raise InputError(f"there are more than {limits}, which is the limit; give only some of the series")
    notices = [*layout.notices, *notices]
    if layout.shared_rows:
        notices.append(f"Not analysed unless named with --column: {listed(layout.shared_rows)}.")
    traces: dict[str, Trace] = {}
    faults: dict[str, str] = {}
    for label in without(layout.places, *layout.shared_rows):
        values = layout.values(label)
        bad = ~np.isfinite(values)
        if not bad.any():
            traces[label] = with_its_period(values, times=times, horizon=horizon, name=label)
        elif (values == np.inf).all() and names.LIMIT.fullmatch(names.bare_name(label)):
            notices.append(f"Not analysed: column {label!r} is infinite throughout, as a limit may be.")
        else:
            where = f"position {bad.argmax()} ({bad.sum():,} in all)"
            faults[label] = f"column {label!r} has NaN or an infinite value in {where}; --skip-invalid leaves them out"
    if not traces:
        raise InputError("; ".join(list(faults.values())[:3]) or "there is no array of numbers to analyse")
    doubts = (*layout.doubts, *(of_skipped(fault, label) for label, fault in faults.items()))
    for label, trace in traces.items():
        doubtful = len(traces) > 1 and may_be_bookkeeping(label, _steps(layout.values(label)))
        trace.notices = (*notices, *trace.notices)
        trace.doubts = doubts
        trace.provenance = replace(
            trace.provenance,
            column=label,
            read_together=len(traces),
            bookkeeping=if_no_output(label) if doubtful else "",
        )
    return traces
