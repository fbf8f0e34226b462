"""Sources whose whole output is kept: a callback, or a process."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._backend.arrays import Scalar
from .._types import OneSeries
from ..analysis import analyze
from ..errors import InputError, TooFewValues
from ..result import Result
from ..result.goals import chosen_series
from ..trace import Trace
from ..trace.checks import split_runs
from .loop import Found

Callback: TypeAlias = Callable[[int], OneSeries | Mapping[str, ArrayLike | Mapping[str, ArrayLike]] | None]
Output: TypeAlias = Trace | dict[str, Trace]


def whole_units(length: float, budget: float, unit: float | None, rounded_to: int = 1) -> float:
    """`Source.allowed` for runs that advance by a `unit`, and pause at multiples of so many."""
    if unit is None:
        return min(length, budget)
    return unit * min(rounded_to * math.ceil(length / unit / rounded_to), int(budget / unit + 1e-9))


class StoredRuns:
    """A `Source` of one setting. `until(length)` gives all the output so far, or None if there is no more."""

    def __init__(
        self,
        until: Callable[[Any], Output | None],
        unit: float | None,
        var_names: Sequence[str] | None,
        keywords: dict[str, Any],
        rounded_to: int = 1,
    ) -> None:
        self.until, self.unit, self.rounded_to, self.var_names, self.keywords = (
            until,
            unit,
            rounded_to,
            var_names,
            keywords,
        )
        self.output: Output = {}
        self.length, self.too_short = 0.0, "too short: the source gave no values within the budget"

    def allowed(self, length: float, budget: float) -> float:
        return whole_units(length, budget, self.unit, self.rounded_to)

    def extend(self, lengths: dict[int, float]) -> dict[int, float]:
        if (output := self.until(lengths[0])) is not None:
            self.output, self.length = output, lengths[0]
        return {0: self.length}

    def judge(self, settings: list[int]) -> list[Found | None]:
        output = self.output
        if isinstance(output, dict):
            output = {name: output[name] for name in chosen_series(list(output), self.var_names)}
        try:
            found = analyze(output, **self.keywords)
        except TooFewValues as error:
            self.too_short = f"{error}; the budget or the source ran out"
            return [None]
        if isinstance(found, Result) and found.trace.labels and (found.precision or found.relative_precision):
            raise InputError("category labels have no mean, so precision does not apply")
        return [found]


class _Pieces:
    """What a callback has returned of one series."""

    def __init__(self) -> None:
        self.values: list[list[np.ndarray]] = []
        self.times: list[list[np.ndarray]] = []

    def add(self, piece: object) -> None:
        if isinstance(piece, Mapping):
            if set(piece) != {"values", "times"}:
                raise InputError(
                    f'a held series from the callback needs the keys "values" and "times", not {list(piece)}'
                )
            self._add(self.times, piece["times"], "times")
        self._add(self.values, piece["values"] if isinstance(piece, Mapping) else piece, "values")

    def trace(self, length: float, name: str | None) -> Trace:
        if not self.values:
            raise InputError(
                f"the callback returned no values{f' of {name!r}' if name else ''}; ask for more with `first`"
            )
        values, times = ([np.concatenate(run) for run in zip(*p, strict=True)] for p in (self.values, self.times))
        horizon = min(run[0] for run in times) + length if times else None
        return Trace(values, times or None, horizon=horizon, name=name)

    @staticmethod
    def _add(pieces: list[list[np.ndarray]], piece: object, what: str) -> None:
        if hasattr(piece, "__len__") and not len(piece):
            return
        runs = split_runs(piece, f"the callback's {what}")
        if pieces and len(runs) != len(pieces[0]):
            raise InputError(f"the callback returned {len(runs)} runs after returning {len(pieces[0])}")
        pieces.append([run.copy() for run in runs])  # the callback may reuse its buffer


class Collector:
    """Joins the pieces that a callback returns."""

    def __init__(self, callback: Callback) -> None:
        self.callback, self.length, self.series = callback, 0, dict[str, _Pieces]()

    def until(self, length: Scalar) -> Output | None:
        piece = self.callback(length - self.length)
        if piece is None:
            return None
        several = isinstance(piece, Mapping) and not {"values", "times"} & set(piece)
        named = {str(name): part for name, part in piece.items()} if several else {"": piece}  # type: ignore[union-attr]
        self.length, self.series = length, self.series or {name: _Pieces() for name in named}
        if named.keys() != self.series.keys():
            raise InputError(f"the callback returned the series {list(named)} after returning {list(self.series)}")
        for name, part in named.items():
            self.series[name].add(part)
        traces = {name: pieces.trace(length, name or None) for name, pieces in self.series.items()}
        return traces.get("") or traces
