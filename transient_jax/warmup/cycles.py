"""Taking a cycle of known period out of a series, so that it is read neither as drift nor as noise.

Let y_i be the values, w_i how long each lasts, and n(φ) the number of times that the runs pass through the phase φ.
The *balanced* mean weighs every phase alike:

    μ = Σ ω_i y_i / Σ ω_i,    ω_i = w_i / n(φ_i).

C(φ) is the sum of ω_i (y_i − μ) up to the phase φ: what a usual cycle has gained on the mean by then. From each slice
we subtract the rise of C over the time that it spans on the clock. For events that is right even though their rate
changes with the phase, and it leaves the chance in their number as part of the noise.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._backend.arrays import Array, Scalar, namespace, ratio, scatter_add
from .._backend.control import for_each, repeat, when
from .._backend.fourier import irfft, rfft
from .._backend.sparing import if_needed
from ..trace import Run
from .slices import Slices, median_of_runs

_PHASES = 4096  # the grid for C, which follows a sinusoid to 0.04% of its amplitude
_HARMONICS = 256  # resolve 20 minutes of a week; anything finer averages out within a block
_SWEEPS = 3  # the harmonics are orthogonal only if the period is whole; each sweep cuts the misfit tenfold or more
_SAME_PHASE = 2e-3  # of the deviation; values nearer than this are as good as tied
_UNTRUSTED = 1 / 3  # of each run, which may hold the transient. A run of three cycles then still has two to compare.
_PRIOR_CYCLES = 4  # the weight of the prior that all phases are equally noisy
_SLACK = 0.1  # of a cycle, since the number of events in one varies
_FEWEST_IN_RUN, _FEWEST_KEPT = 2, 1.5  # cycles; with fewer, less than half of one is seen to come again
_FEWEST_IN_ALL = 3  # kept cycles of independent runs; with fewer, their differences are too few to show the noise


class Cycle(NamedTuple):
    """Periods on the clock, or 0 where there is none.

    Attributes:
        shared: Of a cycle that has the same phase in every run, as the hours of the day have.
        own: Of one that is fitted to each run alone: a free oscillation, or a second cycle beside the first.
    """

    shared: Scalar = 0.0
    own: Scalar = 0.0

    @property
    def period(self) -> Scalar:
        return namespace(*self).where(self.shared > 0, self.shared, self.own)


class KeptCycles(NamedTuple):
    """How the part after the cut divides into cycles. Lengths are elapsed times, which for events count rows.

    Attributes:
        cycle: Their periods.
        length: Of an average one; 0 if there is no cycle.
        count: How many the median run keeps.
        too_few: Whether they are too few to show that they repeat.
        whole_from: For each run, the time from which a whole number of them is left; the cut if there is no cycle.
        sought: False if the user ruled cycles out.
    """

    cycle: Cycle
    length: Scalar
    count: Scalar  # type: ignore[assignment]
    too_few: Scalar
    whole_from: Float[Array, " runs"]
    sought: Scalar = True

    @property
    def known(self) -> Cycle | None:
        """On the host: what to tell the analysis of a series that is derived from this one."""
        return self.cycle if self.sought else None


def tie_margin(period: Scalar, deviation: Scalar) -> Scalar:
    """How far to move a quantile, so that it does not split the values that one phase of a cycle gives.

    A cycle of a whole period repeats the same few values, and as it converges they creep across any edge among them.
    """
    return (period > 0) * _SAME_PHASE * deviation


def _positions(times: Array, period: Scalar) -> Int[Array, "..."]:
    """In steps of the grid, counted through all the cycles."""
    return namespace(times).round(times / period * _PHASES).astype(int)


def _passes(
    first: Float[Array, "groups runs"], last: Float[Array, "groups runs"], period: Scalar
) -> Int[Array, "groups phases"]:
    """n(φ) on the grid, for runs that last from `first` to `last` on the clock."""
    first, last = _positions(first, period), _positions(last, period)
    changes = scatter_add(first % _PHASES, None, _PHASES) - scatter_add(last % _PHASES, None, _PHASES)
    return (last // _PHASES - first // _PHASES).sum(axis=1, keepdims=True) + namespace(changes).cumsum(changes, axis=1)


def _at_phases(table: Int[Array, "groups phases"], times: Float[Array, "groups times"], period: Scalar) -> Array:
    return namespace(table, times).take_along_axis(table, _positions(times, period) % _PHASES, axis=1)


def passes_of_runs(runs: list[Run], period: float) -> Int[np.ndarray, " values"]:
    """On the host: n(φ) for each value of the runs, end to end."""
    clocks = [run.clock for run in runs]
    first, last = (np.array([[clock[end] for clock in clocks]]) for end in (0, -1))
    middles = np.concatenate([(clock[1:] + clock[:-1]) / 2 for clock in clocks])
    return np.maximum(_at_phases(_passes(first, last, period), middles[None], period)[0], 1)


def periodic_part(
    series: Float[Array, "runs slices"], slices: Slices, period: Scalar, start: Float[Array, " runs"], shared: Scalar
) -> tuple[Float[Array, "runs slices"], Scalar]:
    """What the cycle adds to each slice, as fitted from the elapsed times `start` on.

    The runs are fitted as one group if the cycle is `shared`, and otherwise each alone. Also returned is the factor
    that corrects a variance which is estimated from the residuals: N / (N − 1) for N cycles in a group, times what
    unequal weights cost.
    """
    xp, clock, durations = namespace(series), slices.clock, slices.durations(start[:, None])
    groups = 1 if shared is True else len(series)

    def of_group(table: Array) -> Array:
        """Where `shared` is traced, every run has a table, and they are summed. That saves compiling both ways."""
        return table if isinstance(shared, bool) else xp.where(shared, table.sum(axis=0, keepdims=True), table)

    def total(terms: Array) -> Array:
        return of_group(terms.sum(axis=1, keepdims=True))

    spacing = median_of_runs(slices.widths * slices.pace)
    resolved = period >= 1.99 * spacing
    period = xp.where(resolved, period, clock.max())  # any that is harmless
    middles = ((clock[:, 1:] + clock[:, :-1]) / 2).reshape(groups, -1)
    ends = (slices.clock_at(start[:, None]).reshape(groups, -1), clock[:, -1].reshape(groups, -1))
    plain = durations.reshape(groups, -1)
    weights = plain / xp.maximum(_at_phases(of_group(_passes(*ends, period)), middles, period), 1)
    cycles = total(ends[1] - ends[0]) / period
    fitted = resolved & (cycles > 1 + _SLACK) & ((ends[1] - ends[0]).max() / period > 1 - _SLACK)

    # Dividing by 2πi h integrates harmonic h, and by the sinc undoes the averaging over a slice. At half a cycle a
    # slice, a harmonic cannot be told from its own alias, and so counts twice.
    harmonic = np.arange(_PHASES // 2 + 1)
    frequency = xp.minimum(harmonic * spacing / period, 0.6)
    share = (1.0 * (frequency < 0.5 - 1 / series.shape[1]) + (frequency < 0.501)) / 2 / xp.sinc(frequency)
    gain = share * ((harmonic > 0) & (harmonic <= _HARMONICS)) * (_PHASES / (2j * np.pi * np.maximum(harmonic, 1)))
    places, edges = _positions(middles, period) % _PHASES, (clock / period % 1 * _PHASES).reshape(groups, -1)
    below, lengths = xp.floor(edges).astype(int), slices.durations()

    def sweep(_: Scalar, part: Array) -> Array:
        residuals = (series - part).reshape(groups, -1)
        level = ratio(total(weights * residuals), total(weights))
        masses = of_group(scatter_add(places, fitted * weights * (residuals - level), _PHASES))
        table = irfft(rfft(masses, _PHASES) * gain, _PHASES)
        low, high = (xp.take_along_axis(table, (below + step) % _PHASES, axis=1) for step in (0, 1))
        gained = (low + (edges - below) * (high - low)).reshape(clock.shape)
        return part + ratio(xp.diff(gained, axis=1), lengths)

    unequal = ratio(total(ratio(weights**2, plain)) * total(plain), total(weights) ** 2)
    factor = xp.where(fitted, unequal * ratio(cycles, cycles - 1), 1)[:, 0]
    return repeat(_SWEEPS, sweep, xp.zeros_like(series)), median_of_runs(factor)


def _less_cycle(series: Array, slices: Slices, period: Scalar, start: Array, shared: Scalar) -> tuple[Array, Scalar]:
    part, factor = periodic_part(series, slices, period, start, shared)
    return series - part, factor


def _less_cycles(series: Array, slices: Slices, cycle: Cycle, start: Array) -> tuple[Array, Scalar]:
    xp = namespace(series)

    def less_one(index: Scalar, state: tuple[Array, Scalar]) -> tuple[Array, Scalar]:
        period, rest = xp.asarray(cycle)[index], state[0]
        rest, factor = if_needed(
            period > 0, _less_cycle, (rest, slices, period, start, index == 0), (rest, xp.ones(()))
        )
        return rest, factor * state[1]

    return repeat(len(cycle), less_one, (series, xp.ones(())))


def without_cycles(slices: Slices, cycle: Cycle, cut: Scalar) -> tuple[Slices, Scalar]:
    """The slices less the cycles of their kept part, and the factor on a variance that is estimated from them."""
    xp = namespace(slices.means)

    def without() -> tuple[Slices, Scalar]:
        means, factor = _less_cycles(slices.means, slices, cycle, xp.minimum(slices.lengths, cut))
        points = None if slices.points is None else slices.points + (means - slices.means)
        return slices.with_means(means, changed=True)._replace(points=points), factor

    return when(cycle.period > 0, without, (slices, xp.ones(())))


def _elapsed_in_cycle(slices: Slices, period: Scalar) -> Scalar:
    """For events, the number that a cycle holds. A count of cycles in these terms ignores the hours of closure."""
    if slices.stamps is None:
        return period
    xp = namespace(slices.means)
    whole = xp.maximum(xp.floor(slices.lengths * slices.pace / period), 1)
    begins = slices.elapsed_at(slices.stamps[:, -1:] - whole[:, None] * period)[:, 0]
    return median_of_runs((slices.lengths - begins) / whole)


def _is_too_short(slices: Slices, period: Scalar) -> Scalar:
    return median_of_runs(slices.lengths) < (_FEWEST_IN_RUN - _SLACK) * _elapsed_in_cycle(slices, period)


def departures(stacked: Float[Array, "transforms runs slices"], slices: Slices, cycle: Cycle) -> Array:
    """How each series departs from its later cycles, which is what the search for a transient looks at.

    The residuals are studentised. Where the fit saw a phase k times in a run, they have 1 − 1 / k of the noise's
    variance within the fit and 1 + 1 / k before it, and that difference would pass for a transient. With k = 1 the
    runs' average has no residual at all, so a contrast between them stands in as noise of the same law. Lastly, phases
    that are noisier than the average are scaled down, or the first Monday's peak would pass for a transient too.
    """
    xp, period, runs = namespace(stacked), cycle.period, len(slices.means)
    latest = slices.elapsed_at(slices.clock[:, -1:] - period)[:, 0]
    start = xp.minimum(_UNTRUSTED * slices.lengths, latest)
    clock, durations = slices.clock, slices.durations(start[:, None])
    first, middles, inside = slices.clock_at(start[:, None]), (clock[:, 1:] + clock[:, :-1]) / 2, durations > 0
    seen = xp.maximum(xp.floor((clock[:, -1:] - middles) / period) - xp.floor((first - middles) / period), 1)
    alone, shares = inside & (seen == 1), durations / durations.sum()
    studentising = xp.where(alone, 1, xp.sqrt(ratio(seen, seen + 1 - 2 * inside)))

    def standardised(series: Float[Array, "runs slices"]) -> Array:
        residuals = _less_cycles(series, slices, cycle, start)[0]
        level = (residuals * shares).sum()
        residuals, unit = studentising * (residuals - level), abs((residuals - level) * inside).max()
        residuals = residuals + alone * (contrasts(runs, 1)[0] @ (residuals * inside)) / runs
        squares = ratio(residuals * inside, unit) ** 2
        excess = ratio(periodic_part(squares, slices, period, start, True)[0], (squares * shares).sum())
        louder = 1 + xp.maximum(excess, 0) * runs * seen / (runs * seen + _PRIOR_CYCLES)
        return level + ~_is_too_short(slices, period) * residuals / xp.sqrt(louder)

    return for_each(standardised, stacked)


def contrasts(runs: int, most: int) -> Float[np.ndarray, "contrasts runs"]:
    """Orthogonal weights that sum to 0, so that whatever the runs share cancels and their noise is that of their sum.

    A single run has one, which is 0.
    """
    order = runs - np.arange(1, np.clip(runs, 2, most + 1))
    return np.sqrt(2) * np.cos(np.pi * order[:, None] * (np.arange(runs) + 0.5) / runs) * (runs > 1)


def kept_cycles(slices: Slices, cycle: Cycle, cut: Scalar, design_effect: Scalar) -> KeptCycles:
    xp, period = namespace(slices.means), cycle.period
    length = _elapsed_in_cycle(slices, period)
    counts = ratio(xp.maximum(slices.lengths - cut, 0), length)
    few = (median_of_runs(counts) < _FEWEST_KEPT) | (counts.sum() / design_effect < _FEWEST_IN_ALL * (1 - _SLACK))
    whole = xp.floor(counts + _SLACK / 2)
    begins = slices.elapsed_at(slices.clock[:, -1:] - whole[:, None] * period)[:, 0]
    return KeptCycles(
        cycle=cycle,
        length=length,
        count=median_of_runs(counts),
        too_few=few | _is_too_short(slices, period),
        whole_from=xp.where(whole > 0, xp.maximum(begins, cut), cut),
    )
