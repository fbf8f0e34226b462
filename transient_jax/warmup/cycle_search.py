"""Finding the period of a cycle that nobody stated.

A cycle is a line in the spectrum: a sinusoid that stands far above the frequencies around it, and does not fade. It is
sought in the average of the runs, where it shows best, and on their clock. The period is then lengthened for as long
as its totals repeat, as those of the days in a week do. Only the last three quarters of a run are searched, since the
first may hold the transient.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .._backend.arrays import (
    TINY,
    Array,
    Scalar,
    first_greatest,
    namespace,
    ratio,
    reverse_cumsum,
    special_functions,
    unit_scale,
)
from .._backend.control import for_each, repeat, repeat_while, select, traced_once
from .._backend.sparing import if_needed
from .cycles import Cycle, contrast_signs, periodic_part
from .slices import Integral, Slices, median_of_runs

_SKIPPED = 0.25  # of each run, which may hold the transient
_FEWEST_VALUES = 48  # fewer leave too few neighbouring frequencies to judge a line by
_FEWEST_CYCLES = 2.5  # in the part that is searched; fewer cannot be told from drift
_LEAST_SHARE = 0.05  # of the variance; a fainter cycle does no harm
_SIGNIFICANCE = 1e-4  # a false line would take real noise out of the interval
_SCREENING = 1e-2  # for the rough test, which decides whether the exact one is worth its cost
_RELIEF = _SCREENING / _SIGNIFICANCE  # a line that the runs agree on need only pass the rough test
_NEIGHBOURS = 12  # frequencies on each side of a line that show the noise there
_QUIET_SHARE = 0.6  # of those, which are trusted not to be lines themselves, as the week's are beside the day's
_OVERSAMPLING = 4  # of the periodogram, which puts a peak within an eighth of a cycle of its true frequency
_REFINEMENTS = 4  # Gauss-Newton steps on the frequency
_ROUND_STEPS = np.array([1, 10, 24, 60, 100, 1000, 3600])  # people choose periods that are multiples of these
_MULTIPLES = np.arange(2, 9)  # tried twice over, which takes a line at 12 or 8 hours to the week
_MOST_TOTALS = 256  # the last cycles, whose totals are compared
_MULTIPLE_SIGNIFICANCE = 1e-3  # a period that is too long costs only degrees of freedom
_LEAST_MULTIPLE_SHARE = 1e-3  # of the variance; sampling a cycle that is not whole can make its totals differ by less


class _Signal(NamedTuple):
    """The runs on one even grid of their clock. Each row has mean 0 where it is `used`."""

    average: Float[Array, " bins"]
    contrast: Float[Array, " bins"]  # has the noise of the average, and nothing that the runs share; 0 for one run
    arrivals: Float[Array, " bins"] | None  # the number of events
    used: Bool[Array, " bins"]
    width: Scalar  # of a bin


def find_cycle(slices: Slices, known: Cycle, cut: Scalar = 0.0, wanted: Scalar = True) -> Cycle:
    """Complete what is `known`. Nothing before `cut` is searched, and nothing at all unless `wanted`."""
    xp = namespace(slices.means)
    known = Cycle(*(xp.asarray(period, float) for period in known))
    if slices.means.shape[1] < _FEWEST_VALUES:
        return known
    kept = 1 - cut / slices.lengths.max()
    enough = slices.counts.max() * xp.minimum(kept / (1 - _SKIPPED), 1) >= _FEWEST_VALUES
    return if_needed(wanted & enough & (known.own == 0), _search, (slices, known, xp.asarray(cut, float)), known)


def find_late_cycle(slices: Slices, found: Cycle, cut: Scalar) -> Cycle:
    """Search again after a late `cut`, since so long a transient hides a cycle from the first search."""
    return find_cycle(slices, found, cut, (found.period == 0) & (cut > _SKIPPED * median_of_runs(slices.lengths)))


@traced_once
def _search(slices: Slices, known: Cycle, cut: Scalar) -> Cycle:
    """First in the average. Then in what that leaves, beside the contrast, for a cycle with each run's own phase."""
    xp, signal = namespace(slices.means), _on_one_grid(slices, cut)

    def next_pass(state: tuple[Cycle, Scalar]) -> tuple[Cycle, Scalar]:
        cycle, second = state[0], state[1] == 1
        average = if_needed(cycle.shared > 0, _residuals, (signal, cycle.shared), signal.average)
        now = signal._replace(average=average + second * signal.contrast, contrast=~second * signal.contrast)
        candidate = _candidate(now)
        period = if_needed(candidate > 0, _period_of_line, (now, candidate), 0 * candidate)
        more = ~second & ((period > 0) | (len(slices.means) > 1))
        return select(second, cycle._replace(own=period), cycle._replace(shared=period)), xp.where(more, 1, 2)

    return repeat_while(lambda state: state[1] < 2, next_pass, (known, xp.where(known.shared > 0, 1, 0)))[0]


def _on_one_grid(slices: Slices, cut: Scalar) -> _Signal:
    xp, (runs, size), longest = namespace(slices.means), slices.means.shape, slices.lengths.argmax()
    start = xp.minimum(
        xp.ceil(xp.maximum(_SKIPPED * slices.lengths, cut) / slices.widths) * slices.widths, slices.lengths
    )
    late, width = slices.durations(start[:, None]), slices.widths[longest]
    # Each run about its own level, so that the average takes no step where one ends.
    centred = slices.means - ratio((slices.means * late).sum(axis=1), late.sum(axis=1))[:, None]
    areas, present, arrivals = centred * late, late, None
    if slices.stamps is not None or (runs > 1 and (slices.starts is not None or slices.points is not None)):
        clock = slices.clock
        width = width if slices.stamps is None else (clock[longest, -1] - clock[longest, 0]) / size
        edges = clock[longest, 0] + width * xp.arange(size + 1)
        elapsed = xp.maximum(slices.elapsed_at(edges + 0 * clock[:, :1]), start[:, None])
        areas = -xp.diff(Integral.of(centred, slices).after(elapsed, slices), axis=1)
        present = xp.diff(xp.clip(edges, slices.clock_at(start[:, None]), clock[:, -1:]), axis=1)
        arrivals = None if slices.stamps is None else ratio(xp.diff(elapsed, axis=1).sum(axis=0), present.sum(axis=0))
    used = present[longest] > width / 2
    average, contrast = ratio(np.stack([np.ones(runs), contrast_signs(runs)]) @ areas * used, present.sum(axis=0))
    average, scale = unit_scale(average)
    return _Signal(average, ratio(contrast, scale), arrivals, used, width)


def _residuals(signal: _Signal, period: Scalar) -> Float[Array, " bins"]:
    xp, used = namespace(signal.average), signal.used
    start, stop = used.argmax(), used.argmax() + used.sum()
    as_run = Slices(signal.average[None], None, xp.ones(1), 1.0 * stop[None], stop[None])
    return signal.average - periodic_part(as_run.means, as_run, period / signal.width, 1.0 * start[None], 1)[0][0]


def _clock(used: Bool[Array, " bins"]) -> Float[Array, " bins"]:
    """Bin numbers, counted from the middle of the part that is used."""
    index = namespace(used).arange(len(used))
    return index - ratio((1.0 * index * used).sum(), used.sum())


def _detrended(series: Float[Array, "*rows bins"], used: Bool[Array, " bins"]) -> Array:
    """The residuals from a straight line on the part that is used, and 0 elsewhere."""
    series, ramp = series * used, _clock(used) * used
    level, slope = ratio(series.sum(axis=-1), used.sum()), ratio(series @ ramp, ramp @ ramp)
    return series - level[..., None] * used - slope[..., None] * ramp


def _fit_sinusoid(series: Array, used: Array, frequency: Scalar) -> tuple[Array, Array]:
    """The least-squares sinusoid, fitted beside a straight line, and the same a quarter of a cycle ahead."""
    xp = namespace(series)
    angles = 2 * np.pi * frequency * _clock(used)
    cosine, sine = xp.cos(angles), xp.sin(angles)
    # About the middle of the part used the cosine is even and the sine odd, so each is fitted alone.
    floor = 1e-4 * used.sum()  # at half a cycle a bin, one of the two vanishes
    a, b = (ratio(series @ wave, xp.maximum(wave @ wave, floor)) for wave in _detrended(xp.stack([cosine, sine]), used))
    return a * cosine + b * sine, b * cosine - a * sine


def _periodogram(residuals: Float[Array, " bins"]) -> Float[Array, " frequencies"]:
    """The power at even steps of frequency from 0 to ½. A sinusoid's peak is its sum of squares × used / 2."""
    size = 2 ** int(np.ceil(np.log2(_OVERSAMPLING * 0.75 * len(residuals))))
    transform = namespace(residuals).fft.rfft(residuals, size)
    return transform.real**2 + transform.imag**2


def _neighbours(power: Array, frequency: Scalar, count: Scalar) -> tuple[Float[Array, " neighbours"], Scalar]:
    """The power at whole cycles from a `frequency`, in increasing order and padded with ∞; and how many there are."""
    xp, cycles = namespace(power), frequency * count
    offsets = np.append(np.arange(-_NEIGHBOURS, 0), np.arange(1, _NEIGHBOURS + 1))
    near = (abs(offsets) <= cycles / 2 + 1) & (cycles + offsets >= 0.5) & (cycles + offsets <= count / 2)
    index = xp.clip(xp.round(ratio(cycles + offsets, count) * 2 * (len(power) - 1)).astype(int), 0, len(power) - 1)
    return xp.sort(xp.where(near, power[index], xp.inf)), near.sum()


def _log_chance(height: Scalar, frequency: Scalar, power: Array, count: Scalar) -> Scalar:
    """An F test of a periodogram's `height` at `frequency`, against `power` at its neighbours.

    The k least of n exponential variates, with the others counted as the k-th, sum to a gamma variate of shape k. So
    the test is exact both for all the neighbours and for the quiet ones, and the better of the two is taken.
    """
    xp, (around, number) = namespace(power), _neighbours(power, frequency, count)
    trusted = xp.maximum(xp.ceil(np.array([1, _QUIET_SHARE]) * number).astype(int), 1)
    noise = xp.where(np.arange(len(around)) < number, xp.minimum(around, around[trusted - 1][:, None]), 0).sum(axis=1)
    # The noise counts double, since a steep spectrum bends over the span of the neighbours. Half of one is spent on
    # the frequency.
    at_this_frequency = (-(trusted - 0.5) * xp.log1p(height / (2 * noise + TINY))).min() * (number > 0)
    # Every frequency was searched; sharing the chance of error as 1 / cycles favours no time scale.
    return at_this_frequency + xp.log(xp.maximum(frequency * count, 1))


def _candidate(signal: _Signal) -> Scalar:
    """The frequency, in cycles a bin, of a peak in the periodogram that may be a line; 0 if there is none."""
    xp, count, residuals = namespace(signal.average), signal.used.sum(), _detrended(signal.average, signal.used)
    power = _periodogram(residuals)
    frequencies = xp.asarray(np.linspace(0, 0.5, len(power)))
    searched = power * (frequencies * count >= _FEWEST_CYCLES)
    # The second weighting finds a line that is lower than the slow noise.
    peaks = xp.asarray([first_greatest(searched), first_greatest(searched * frequencies)])
    chances = for_each(lambda peak: _log_chance(power[peak], frequencies[peak], power, count), peaks)
    strong = 2 * searched[peaks] > _LEAST_SHARE * count * (residuals @ residuals) + 1e-8 * count**2
    chances = xp.where(strong, chances, 0)
    return xp.where(chances.min() < np.log(_SCREENING), frequencies[peaks[chances.argmin()]], 0)


def _is_significant(alone: Scalar, against_contrast: Scalar, contrast: Array, significance: float) -> Scalar:
    """From two log chances. What stands far above the noise between the runs needs less evidence that it repeats."""
    shared = contrast.any() & (against_contrast < np.log(significance))
    return alone < np.log(significance) + shared * np.log(_RELIEF)


def _period_of_line(signal: _Signal, candidate: Scalar) -> Scalar:
    """The period, on the clock, if there is a line near the `candidate` once its leakage is taken out; otherwise 0."""
    xp, used = namespace(signal.average), signal.used
    count, clock, residuals = used.sum(), _clock(used), _detrended(signal.average, used)
    reach = 1 / (_OVERSAMPLING * xp.maximum(count, 1))

    def refine(_: Scalar, state: tuple[Scalar, Array]) -> tuple[Scalar, Array]:
        frequency = state[0]
        sinusoid, ahead = _fit_sinusoid(residuals, used, frequency)
        sinusoid, slope = _detrended(xp.stack([sinusoid, 2 * np.pi * clock * ahead]), used)
        step = xp.clip(ratio((residuals - sinusoid) @ slope, slope @ slope), -reach, reach)
        return xp.where(frequency + reach > 0.5, 0.5, frequency + step), sinusoid

    frequency, sinusoid = repeat(_REFINEMENTS, refine, (candidate, xp.zeros_like(residuals)))
    height, powers = (
        count * (sinusoid @ sinusoid) / 2,
        for_each(_periodogram, xp.stack([residuals - sinusoid, signal.contrast])),
    )
    chances = for_each(lambda power: _log_chance(height, frequency, power, count), powers)
    first, second = (residuals * (clock < 0)) @ sinusoid, (residuals * (clock >= 0)) @ sinusoid
    lasting = (first < 2 * second) & (second < 2 * first)

    # Rife and Boorstyn, *Single Tone Parameter Estimation from Discrete-Time Observations*, give the error of the
    # frequency in white noise as 0.39 √(noise / height) cycles over the whole record. Real noise makes it greater.
    around, number = _neighbours(powers[0], frequency, count)
    noise = ratio(xp.where(np.arange(len(around)) < number, around, 0).sum(), number)
    error = xp.maximum(0.6 * xp.sqrt(ratio(noise, height)), 1e-3) / xp.maximum(frequency * count, 1)
    period = _rounded(ratio(signal.width, frequency), error)
    period = repeat(2, lambda _, period: period * _multiple(signal, period / signal.width), period)
    return xp.where(_is_significant(*chances, signal.contrast, _SIGNIFICANCE) & lasting, period, 0)


def _rounded(period: Scalar, relative_error: Scalar) -> Scalar:
    """The nearest multiple of a round step, if the Bayes factor favours that over any period at all."""
    xp, error = namespace(period), period * relative_error + TINY
    nearest = xp.maximum(xp.round(period / _ROUND_STEPS), 1) * _ROUND_STEPS
    distance = xp.minimum(abs(nearest - period) / error, 100)
    log_factors = xp.log(xp.minimum(_ROUND_STEPS, period + 1) / (np.sqrt(2 * np.pi) * error)) - distance**2 / 2
    return xp.where(log_factors.max() > 0, nearest[log_factors.argmax()], period)


def _multiple(signal: _Signal, period: Scalar) -> Scalar:
    """The number of cycles after which their totals repeat, by an analysis of variance; 1 if none does.

    `period` counts bins. For events, a pattern in their number counts as one in their values does.
    """
    xp, used = namespace(signal.average), signal.used
    rows = [signal.average, signal.contrast] + ([] if signal.arrivals is None else [signal.arrivals])
    series, stop = _detrended(xp.stack(rows), used), used.argmax() + used.sum()
    edges = stop - period * np.arange(_MOST_TOTALS + 1)
    counted = edges[1:] >= stop - used.sum() - period / 20
    bins = xp.arange(len(used) + 1)
    tails = for_each(lambda row: xp.interp(edges, bins, xp.append(reverse_cumsum(row), 0)), series)
    totals = ratio(xp.diff(tails, axis=1), period)
    totals = (totals - ratio((totals * counted).sum(axis=1), counted.sum())[:, None]) * counted

    group = np.arange(_MOST_TOTALS)[:, None, None] % _MULTIPLES[:, None] == np.arange(_MULTIPLES.max())
    sizes, sums = ((one @ (1.0 * group.reshape(_MOST_TOTALS, -1))) for one in (1.0 * counted[None], totals))
    between = ratio(sums**2, sizes).reshape(len(rows), *group.shape[1:]).sum(axis=2)
    whole, dof = (totals**2).sum(axis=1, keepdims=True), counted.sum() - _MULTIPLES
    alone = _log_f_tail(between, whole - between, dof)
    against_contrast = _log_f_tail(between[0], whole[1], counted.sum() - 1 + 0 * dof)
    large = between > _LEAST_MULTIPLE_SHARE * counted.sum() * (series**2).sum(axis=1, keepdims=True) / used.sum()
    alone = xp.where(large & (dof >= 2), alone, 0) + np.log(len(_MULTIPLES))
    repeats = _is_significant(alone[0], against_contrast, signal.contrast, _MULTIPLE_SIGNIFICANCE)
    chances = xp.where(repeats, alone[0], 0)
    if signal.arrivals is not None:
        chances = xp.minimum(chances, alone[2] * (alone[2] < np.log(_MULTIPLE_SIGNIFICANCE)))
    return xp.where((chances.min() < 0) & (period >= 4), xp.asarray(_MULTIPLES)[chances.argmin()], 1)


def _log_f_tail(between: Array, within: Array, dof: Array) -> Array:
    """The logarithm of the chance of so great an F ratio, for the sums of squares of each of `_MULTIPLES` groups.

    That chance is the incomplete beta function I_x(a, b), with x = within / (within + between), a = dof / 2 and
    b = (groups − 1) / 2. It is at most x^a / (a B(a, b)), over √(1 − x) if b = ½, and that bound is taken.
    """
    xp, log_gamma = namespace(between), special_functions(between).gammaln
    a, b, x = xp.maximum(dof, 1) / 2, (_MULTIPLES - 1) / 2, xp.clip(ratio(within, within + between), 1e-6, 1)
    return (
        a * xp.log(x) + log_gamma(a + b) - log_gamma(a + 1) - log_gamma(b) + xp.minimum(b - 1, 0) * xp.log1p(1e-6 - x)
    )
