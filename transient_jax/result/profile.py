"""The steady-state mean at each phase of a cycle.

The kept part is divided into batches of whole cycles. For each phase, the batches' averages there give Student's
interval, in its ratio form since they hold different numbers of events. To its variance we add what batches cannot
show, and which the phases share as they do the noise: noise slower than a batch, and the remaining bias.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from .._backend.arrays import ratio
from ..core.series import Stored
from ..decision.mean import error_quantiles
from ..trace import Run, Timeline
from ..warmup.cycles import without_cycles
from ..warmup.diagnostics import Diagnostics
from ..warmup.long_run import EVEN_FACTOR, student_error

if TYPE_CHECKING:
    from .single import Result

_MOST_BATCHES = 32  # more would narrow Student's interval by under 4%, and be less nearly independent
_HOURS_IN_WEEK, _USUAL_PHASES = 168, 24
_A_MONDAY = np.datetime64("1970-01-05")


class Profile(NamedTuple):
    """Each phase lasts from its entry of `phase` to the next. The rest are NaN where it held no event."""

    phase: Float[np.ndarray, " phases"]  # a reading of the clock, modulo the period
    estimate: Float[np.ndarray, " phases"]
    low: Float[np.ndarray, " phases"]
    high: Float[np.ndarray, " phases"]


def most_phases(timeline: Timeline, diagnostics: Diagnostics) -> int:
    """One for each row of a cycle or, from a running summary, for each slice."""
    run = timeline.runs[0]
    if timeline.trace.held and run.bounds is None and run.stamps is not None:  # a gap in the rows takes no phase away
        return int(float(diagnostics.cycles.cycle.period) + 0.01)
    return int(float(diagnostics.period) * len(run.values) / run.length + 0.01)


def usual_phases(timeline: Timeline, diagnostics: Diagnostics) -> int:
    """Each row of a short cycle. A longer one that is seven times a round number is taken for a week, in hours."""
    most, period = most_phases(timeline, diagnostics), timeline.span(float(diagnostics.cycles.cycle.period))
    even = timeline.runs[0].bounds is None and timeline.runs[0].stamps is None
    if even and most <= _HOURS_IN_WEEK:
        return most
    return min(most, _HOURS_IN_WEEK if round(period, 6) % 7 == 0 else _USUAL_PHASES)


def usual_profile(result: "Result") -> Profile | None:
    return result._profile


def cycles_in(result: "Result", length: float) -> float:
    """For a `length` in the unit of `Result.run_length`."""
    return length / result.timeline.span(float(result._diagnostics.period))


def runs_less_cycles(result: "Result") -> list[Run]:
    return less_cycles(result.timeline.runs, result._diagnostics)


def less_cycles(runs: list[Run], diagnostics: Diagnostics) -> list[Run]:
    """A value for each slice."""
    series = Stored.of_runs(runs)
    slices = without_cycles(series.slices(), diagnostics.cycles.cycle, diagnostics.cut.time)[0]
    rows = zip(slices.means + series.origin, slices.durations(), strict=True)
    return [Run(means[lasting > 0], np.append(0, np.cumsum(lasting[lasting > 0]))) for means, lasting in rows]


def _clock_zero(timeline: Timeline) -> float:
    """The reading at which the runs' shared clock starts. Dates count from the start of a Monday."""
    epoch, wall = timeline.trace.epoch, timeline.trace.wall_clock
    start = timeline.first_stamp + (float(wall.ahead_at(timeline.first_stamp)) if wall else 0.0)
    return start + (0.0 if epoch is None else (epoch - _A_MONDAY) / np.timedelta64(1, "s"))


def _by_cycle(
    run: Run, turns: Float[np.ndarray, " n+1"], phases: int, events: bool
) -> Float[np.ndarray, "2 cycles phases"]:
    """The sum of the values, and their weight, in each phase of each cycle. `turns` is the clock, counted in cycles."""
    first = np.floor(turns[0] + 1e-9)
    places, cycles = (turns - first) * phases, int(turns[-1] - first) + 1
    if events:
        index = (places[:-1] + 1e-6).astype(int)
        sums = [np.bincount(index, weights, cycles * phases)[: cycles * phases] for weights in (run.values, None)]
    else:
        areas = [np.append(0, np.cumsum(values * np.diff(places))) for values in (run.values, 1)]
        sums = [np.diff(np.interp(np.arange(cycles * phases + 1), places, area)) for area in areas]
    return np.reshape(sums, (2, cycles, phases))


def cycle_profile(timeline: Timeline, diagnostics: Diagnostics, phases: int, level: float) -> Profile:
    period, cut = float(diagnostics.cycles.cycle.period), float(diagnostics.cut.time)
    centre, zero = float(diagnostics.origin + diagnostics.average), _clock_zero(timeline) / timeline.step % period
    kept = [run.with_values(run.values - centre).between(cut) for run in timeline.runs if run.length > cut]
    # A single value stands for its own moment, and an average for the whole of its time.
    points = kept[0].bounds is None or (kept[0].stamps is not None and not timeline.trace.held)
    tables = [_by_cycle(run, (zero + run.clock) / period, phases, points) for run in kept]

    together = bool(diagnostics.runs_share_noise)
    each = _MOST_BATCHES if together else -(-_MOST_BATCHES // len(kept))
    batches = np.zeros((len(kept), each, 2, phases))
    for own, table in zip(batches, tables, strict=True):
        np.add.at(own, np.arange(table.shape[1]) * each // table.shape[1], table.swapaxes(0, 1))
    sums, weights = (batches.sum(axis=0) if together else batches.reshape(-1, 2, phases)).swapaxes(0, 1)

    total, count = weights.sum(axis=0), (weights > 1e-6).sum(axis=0)
    estimate = ratio(sums.sum(axis=0), total)
    terms = ratio(sums - estimate * weights, total)  # what each batch adds to the error
    variance = (terms**2).sum(axis=0) * count / np.maximum(count - 1, 1)
    slope = EVEN_FACTOR * ratio((terms**3).sum(axis=0), (terms**2).sum(axis=0) ** 2)
    of_batches = ((terms @ (total / total.sum())) ** 2).sum() * count.max() / max(count.max() - 1, 1)
    unseen = max(float(diagnostics.long_run.standard_error(0.5)) ** 2 - of_batches, 0)
    variance = variance * (
        1 + ratio(unseen + np.mean(np.square(diagnostics.whole_bias)), variance @ total / total.sum())
    )

    tails = np.array([(1 - level) / 2, (1 + level) / 2])
    arms = [
        error_quantiles(student_error(np.sqrt(own), batches - 1, skew), tails) if batches > 1 else tails * np.nan
        for own, batches, skew in zip(variance, count, slope, strict=True)
    ]
    middle = np.where(count > 0, centre + estimate, np.nan)
    floor, ceiling = (float(diagnostics.origin + bound) for bound in (diagnostics.kept.floor, diagnostics.kept.ceiling))
    low, high = np.clip(middle + np.transpose(arms), floor, ceiling)
    return Profile(
        timeline.span(period) * np.arange(phases) / phases, middle, np.minimum(low, middle), np.maximum(high, middle)
    )
