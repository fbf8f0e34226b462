"""The steady-state mean of a function of the values, and new values from the steady state."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.driver import run_stages
from ..core.series import Stored
from ..core.subject import Subject
from ..errors import InputError
from ..estimate import Estimate
from ..trace import after
from .derived import Derived

if TYPE_CHECKING:
    from .single import Result

_OPEN = "Do not rely on this estimate: the interval for the mean itself is open."
_FOR_RANGES = 20_000  # values of the runs, from which those within a range are drawn


def _applied(function: Callable[[Any], Any], values: np.ndarray) -> np.ndarray:
    found = np.asarray(function(values), float)
    if found.shape != values.shape:
        raise InputError(f"the function must give a number for each entry of an array; it gave the shape {found.shape}")
    if not np.isfinite(found).all():
        raise InputError(f"the function is not finite at {values[~np.isfinite(found)][0]}")
    return found


def _law(result: "Result") -> tuple[np.ndarray, np.ndarray]:
    """The states, as labels, whole numbers or reals; and π on them. Mass beyond them has no value, and is left out."""
    law, labels = result._law, result.cells.labels
    states, pi = (np.asarray(result.cells.states), np.asarray(result.draws.pi)) if law is None else law[:2]
    states = states[np.isfinite(states)]
    pi = pi[:, : len(states)]
    is_whole = (states == states.round()).all() and abs(states).max() < 2**53
    values = np.array(labels) if labels else states.astype(int) if is_whole else states
    return values, pi / pi.sum(axis=1, keepdims=True)


def law_variance(result: "Result") -> Derived:
    states, pi = _law(result)
    draws = (pi * (states - (pi @ states)[:, None]) ** 2).sum(axis=1)
    return Derived(**vars(Estimate.from_draws(draws, result.level)), warmup=result.warmup.estimate)


def expectation(result: "Result", function: Callable[[Any], Any]) -> Derived:
    if result._fit.law_decides:
        states, pi = _law(result)
        possible = pi.any(axis=0)
        draws = pi[:, possible] @ _applied(function, states[possible])
        return Derived(**vars(Estimate.from_draws(draws, result.level)), warmup=result.warmup.estimate)
    if result.trace.labels is not None:
        by_code = _applied(function, np.array(result.trace.labels))
        runs = result.timeline.mapped(lambda codes: by_code[codes.astype(int)])
    else:
        runs = result.timeline.mapped(lambda values: _applied(function, values))
    # A function that is not linear feels a transient in the spread too.
    cut = result._spread.cut() if result._spread else result._diagnostics.cut
    subject = Subject(Stored.of_runs(runs), parent=result._diagnostics._replace(cut=cut), wanted="mean")
    estimate, draws, _ = run_stages([subject])[0][0]
    return Derived(
        **vars(Estimate.from_draws(draws, result.level, float(estimate))),
        warmup=float(result.timeline.reading(float(cut.time))),
        doubt=_OPEN if math.isinf(result.mean.half_width) else "",
    )


def steady_values(result: "Result", count: int, rng: np.random.Generator) -> np.ndarray:
    """Each is a cell from its own draw of π and, if that is a range, one of the values that the runs had in it."""
    cells, pi = result.cells, np.asarray(result.draws.pi)[:, : result.cells.size]
    if cells.states is not None:
        states, pi = _law(result)
        return states[_cells_drawn(pi, count, rng)]
    seen = np.sort(Stored.of_runs(after(result.timeline.sample, result._cut)).runs.sample(0, _FOR_RANGES))
    sizes = np.bincount(cells.assign(seen), minlength=cells.size)
    drawn = _cells_drawn(pi * (sizes > 0), count, rng)
    return seen[(np.cumsum(sizes) - sizes)[drawn] + rng.integers(sizes[drawn])]


def _cells_drawn(pi: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """A draw of π and then a cell from it is, for each value alone, a cell from the mean of the draws."""
    law = (pi / np.maximum(pi.sum(axis=1, keepdims=True), 1e-300)).mean(axis=0)
    return rng.choice(len(law), count, p=law / law.sum())
