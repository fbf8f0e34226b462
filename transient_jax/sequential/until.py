"""Extending a simulation until it is steady and precise enough."""

import contextlib
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from .._backend.arrays import Scalar
from .._backend.devices import DeviceChoice
from .._types import OneSeries, PyTree
from ..analysis import Judging, analyze
from ..decision.goal import Goal
from ..decision.stopping import MOST_GROWTH
from ..errors import InputError, ModelWarning, TooFewValues, check_number
from ..processes import Process
from ..processes.checks import MAX_EVENTS
from ..processes.paths import Paths
from ..result import Result
from ..trace import FEWEST_VALUES, Trace
from ..trace.checks import split_runs
from .stopping import may_stop, next_growth

Callback: TypeAlias = Callable[[int], OneSeries | Mapping[str, ArrayLike] | None]


@dataclass(frozen=True)
class Outcome:
    """What `run_until` found.

    Attributes:
        result: The last analysis.
        reached: Whether it met the goal before the budget or the source ran out.
        length: The total length of each run.
        rounds: How many times the run was extended.
    """

    result: Result
    reached: bool
    length: float
    rounds: int


class _Collector:
    """Joins the pieces that a callback returns."""

    def __init__(self, callback: Callback) -> None:
        self.callback, self.length = callback, 0
        self.values: list[list[np.ndarray]] = []
        self.times: list[list[np.ndarray]] = []

    def until(self, length: Scalar) -> Trace | None:
        """Everything so far, or None if the callback has no more."""
        piece = self.callback(length - self.length)
        if piece is None:
            return None
        self.length = length
        if isinstance(piece, dict):
            if set(piece) != {"values", "times"}:
                raise InputError(f'a dict from the callback needs the keys "values" and "times", not {list(piece)}')
            piece, stamps = piece["values"], piece["times"]
            self._add(self.times, stamps, "times")
        self._add(self.values, piece, "values")
        if not self.values:
            raise InputError("the callback returned no values; ask for more with `first`")
        values, times = ([np.concatenate(run) for run in zip(*p, strict=True)] for p in (self.values, self.times))
        return Trace(values, times, horizon=min(run[0] for run in times) + length) if times else Trace(values)

    @staticmethod
    def _add(pieces: list[list[np.ndarray]], piece: object, what: str) -> None:
        if hasattr(piece, "__len__") and not len(piece):
            return
        runs = split_runs(piece, f"the callback's {what}")
        if pieces and len(runs) != len(pieces[0]):
            raise InputError(f"the callback returned {len(runs)} runs after returning {len(pieces[0])}")
        pieces.append([run.copy() for run in runs])  # the callback may reuse its buffer


def run_until(
    source: Process | Callback,
    *,
    budget: float,
    precision: float | None = None,
    relative_precision: float | None = None,
    first: float | None = None,
    start: PyTree = 0,
    replications: int | None = None,
    seed: int = 0,
    device: DeviceChoice = None,
    **options: Unpack[Judging],
) -> Outcome:
    """Extend a simulation until the verdict is "steady" and the mean is precise enough, or the budget ends.

    Args:
        source: A `Process`, or a callback `more(amount)` that advances your simulation by a whole `amount`
            of its own unit (steps, customers or time) and returns only the new output. That is an array
            (2-D for replications); or, for a state held over time, `{"values": ..., "times": ...}`, where
            `amount` is time and the first stamp of all is the start; or None when it can give no more.
        budget: The greatest total length, in the same unit.
        precision: The wanted half-width of the mean's interval.
        relative_precision: The same as a share of the mean. If both are given, both must be met.
        first: The length of the first request; by default 1,000, or the budget if that is less.
        start: For a process, as in `simulate`.
        replications: For a process, as in `simulate`.
        seed: For the process and for the analysis.
        device: For a process, as in `simulate`.
        **options: For `analyze`, such as `level`, `bins` and `tolerance`. With `tolerance=None` the precision is
            the only goal.

    Returns:
        An `Outcome`, with the last analysis and whether it met the goal.
    """
    budget = check_number("budget", budget, 0)
    settings: dict[str, Any] = {**options, "precision": precision, "relative_precision": relative_precision}
    # Before any simulating, so that a wrong goal costs nothing.
    Goal(**{name: settings[name] for name in Goal._fields if name in settings}).checked()
    extend: Callable[[float], Trace | None]
    if isinstance(source, Process):
        paths, unit = Paths(source, start, replications, seed, None, device), source.interval
        if paths.names != [""]:
            raise InputError("run_until takes a process that records one quantity; tj.core.run_until takes several")
        extend = lambda length: cast(Trace, paths.until(length, MAX_EVENTS))  # noqa: E731
    elif callable(source):
        if device is not None:
            raise InputError("device is for a Process; a callback runs wherever it puts its own work")
        extend, unit = _Collector(source).until, 1
    else:
        raise InputError(f"source must be a Process or a callback, not {type(source).__name__}")

    def allowed(length: float) -> float:
        return min(length, budget) if unit is None else unit * min(math.ceil(length / unit), int(budget / unit + 1e-9))

    wanted, length, rounds, result = allowed(1000 if first is None else check_number("first", first, 0)), 0.0, 0, None
    while wanted > length and (trace := extend(wanted)) is not None:
        length, rounds, growth = wanted, rounds + 1, MOST_GROWTH
        with warnings.catch_warnings(), contextlib.suppress(TooFewValues):
            warnings.simplefilter("ignore", ModelWarning)  # the last result carries those that still hold
            result = analyze(trace, seed=seed, **settings)
            if result.trace.labels is not None and (precision is not None or relative_precision is not None):
                raise InputError("category labels have no mean, so precision does not apply")
            if may_stop(result):
                return Outcome(result, True, length, rounds)
            growth = next_growth(result)
        wanted = allowed(length * growth)
    if result is None:
        raise InputError(f"too short: the source gave fewer than {FEWEST_VALUES} values within the budget")
    return Outcome(result, False, length, rounds)
