"""The estimators of the stationary mean in section 6 of the paper."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np
from scipy import special

from ..errors import BudgetError, InputError, check_count, check_number, check_seed
from ..estimate import NOT_APPLICABLE, Estimate
from .cycles import Cycle, CycleSource, cycle_stream, next_cycle
from .regenerative import by_age, by_length, pick


@dataclass(frozen=True)
class Estimators:
    """All from one run. Those that need bounded cycles are NaN without a bound.

    Attributes:
        time_average: α₁, over the horizon from a regeneration.
        draw_average: α₂, of the exact draws that Algorithm D makes within the horizon.
        combined: α₃ = (1 − b) α₁ + b α₂.
        after_detection: α₄, over one horizon from the first exact draw; it has no bias.
        regenerative: The classical ratio, over the cycles that end within the horizon.
        weight: The estimate of b. Its true value is 0, so α₃ gains nothing on α₁.
    """

    time_average: Estimate
    draw_average: Estimate
    combined: Estimate
    after_detection: Estimate
    regenerative: Estimate
    weight: Estimate


def estimate_mean(
    source: CycleSource,
    horizon: float,
    *,
    bound: float | None = None,
    age: Callable[[np.random.Generator], float] | None = None,
    level: float = 0.95,
    seed: int = 0,
    max_cycles: int = 10_000_000,
) -> Estimators:
    """Estimate the steady-state mean from one run of a regenerative process, in the ways of section 6.

    Args:
        source: What gives the cycles: a function `cycle(rng)` that returns a `Cycle`, an object with `cycles(rng)`, or
            `returns_to(process, state)`.
        horizon: The length of the run.
        bound: A bound on the length of a cycle, for exact draws by Algorithm D.
        age: Without a bound, exact draws are by Algorithm E; see `sample_by_age`.
        level: The probability of the intervals.
        seed: The same seed gives the same draws.
        max_cycles: The budget of the run, in cycles.

    Returns:
        The `Estimators`. Their intervals are asymptotic, and NaN if the horizon holds too few cycles to give one.
    """
    horizon, level = check_number("horizon", horizon, 0), check_number("level", level, 0, 1)
    rng, max_cycles = np.random.default_rng(check_seed(seed)), check_count("max_cycles", max_cycles)
    seen: list[Cycle] = []

    def recorded() -> Iterator[Cycle]:
        cycles = cycle_stream(source, rng)
        while len(seen) < max_cycles:
            seen.append(next_cycle(cycles)[0])
            yield seen[-1]
        raise BudgetError(f"the run needs more than {max_cycles:,} cycles; raise max_cycles")

    stream = recorded()
    choosers = (
        by_age(source, age, rng) if bound is None else repeat(by_length(rng, check_number("bound", bound, 0), True))
    )
    first = pick(stream, next(choosers), max_cycles)
    detection = first.time - first.cycle.length + (int(first.offset) if first.cycle.durations is None else first.offset)
    picks, counts, time = [first], [len(seen)], first.time
    while time < detection + horizon:
        if bound is None:
            time += next(stream).length
        else:
            picks.append(pick(stream, next(choosers), max_cycles))
            counts.append(len(seen))
            time += picks[-1].time
    try:
        areas, lengths = np.array([(cycle.area(), cycle.length) for cycle in seen]).T
    except (TypeError, ValueError) as error:
        raise InputError("a mean needs cycles whose values are single numbers") from error
    ends, totals = np.cumsum(lengths), np.cumsum(areas)

    def area_until(moment: float) -> float:
        index = min(int(ends.searchsorted(moment)), len(ends) - 1)
        return totals[index] - areas[index] + seen[index].area(moment - ends[index] + lengths[index])

    def estimate(point: float, variance: float, count: int) -> Estimate:
        half = special.stdtrit(count - 1, (1 + level) / 2) * math.sqrt(variance) if count > 1 else math.nan
        return Estimate(float(point), float(point - half), float(point + half))

    whole = int((ends <= horizon).sum())
    ratio = totals[whole - 1] / ends[whole - 1] if whole else math.nan
    rate = np.sum((areas - ratio * lengths)[:whole] ** 2) / ends[whole - 1] * whole / max(whole - 1, 1)  # σ₁²
    average = area_until(horizon) / horizon
    found = {
        "time_average": estimate(average, rate / horizon, whole),
        "after_detection": estimate(
            (area_until(detection + horizon) - area_until(detection)) / horizon, rate / horizon, whole
        ),
        "regenerative": estimate(ratio, rate / ends[whole - 1], whole),
        **dict.fromkeys(("draw_average", "combined", "weight"), NOT_APPLICABLE),
    }
    last = np.array([count - 1 for count in counts if count <= whole], int)
    if bound is not None and len(last) > 2:
        draws = np.array([one.cycle.value(one.offset) for one in picks[: len(last)]], float)
        spans = np.diff(ends[last], prepend=0)
        errors = (np.diff(totals[last], prepend=0) - ratio * spans) / spans.mean()  # W
        control = draws - draws.mean() - errors + errors.mean()
        squares = control @ control or math.inf
        weight = -(errors @ control) / squares
        residuals = errors - errors.mean() + weight * control
        found["draw_average"] = estimate(draws.mean(), draws.var(ddof=1) / len(last), len(last))
        found["combined"] = estimate(
            average + weight * (draws.mean() - average), residuals.var(ddof=2) / len(last), len(last) - 1
        )
        found["weight"] = estimate(weight, np.sum((residuals * control) ** 2) / squares**2, len(last) - 1)
    return Estimators(**found)
