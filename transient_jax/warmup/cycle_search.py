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
    scattered,
    special_functions,
)
from .._backend.control import entry, for_each, repeat, repeat_while, select, when
from .._backend.fourier import rfft
from .._backend.sharding import varying_alike
from .._backend.sparing import if_needed
from .cycles import Cycle, contrasts, periodic_part
from .slices import Integral, Slices, median_of_runs

_SKIPPED = 0.25  # of each run, which may hold the transient
_FEWEST_VALUES = 48  # fewer leave too few neighbouring frequencies to judge a line by
_FEWEST_CYCLES = 2.5  # in the part that is searched; fewer cannot be told from drift
_LEAST_SHARE = 0.05  # of the variance; a fainter cycle does no harm
_SIGNIFICANCE = 1e-4  # a false line would take real noise out of the interval
_SCREENING = 1e-2  # for the rough test, which decides whether the exact one is worth its cost
_RELIEF = _SCREENING / _SIGNIFICANCE  # a line that the runs agree on need only pass the rough test
_CONTRASTS = 6  # between the runs; with three frequencies each, they show the noise at a line well enough
_COPIES = 1e-4  # of the average's range; runs that differ by less are one run, rounded in different ways
_NEIGHBOURS = 12  # frequencies on each side of a line that show the noise there
_QUIET_SHARE = 0.6  # of those, which are trusted not to be lines themselves, as the week's are beside the day's
_OVERSAMPLING = 4  # of the periodogram, which puts a peak within an eighth of a cycle of its true frequency
_REFINEMENTS = 4  # Gauss-Newton steps on the frequency
_SAMPLE = 64  # values, from which the quartiles are taken
_EVENT_BINS = 4096  # a cycle that is too short for these averages out within a block
_ARRIVAL_BINS = 1024  # more would hold so few events each that chance made most of their variance
_ROUND_STEPS = np.array([1, 10, 24, 60, 100, 1000, 3600])  # people choose periods that are multiples of these
_MULTIPLES = np.arange(2, 9)  # tried twice over, which takes a line at 12 or 8 hours to the week
_MOST_TOTALS = 256  # the last cycles, whose totals are compared
_MULTIPLE_SIGNIFICANCE = 1e-3  # a period that is too long costs only degrees of freedom
_LEAST_MULTIPLE_SHARE = 1e-3  # of the variance; sampling a cycle that is not whole can make its totals differ by less


class _Signal(NamedTuple):
    """The runs on one even grid of their clock."""

    average: Float[Array, " bins"]
    between: Float[Array, "contrasts bins"]  # each has the noise of the average, and nothing that the runs share
    whole: Bool[Array, " bins"]  # where the longest run is
    used: Bool[Array, " bins"]  # the part of that which is searched for lines
    width: Scalar  # of a bin


class Search(NamedTuple):
    """A request to complete what is `known`. Nothing before `cut` is searched, and nothing at all unless `wanted`."""

    known: Cycle
    cut: Scalar
    wanted: Scalar

    @classmethod
    def first(cls, slices: Slices, known: Cycle) -> "Search":
        xp = namespace(slices.means)
        periods = Cycle(*(xp.asarray(period, float) for period in known))
        return varying_alike(cls(periods, xp.zeros(()), xp.asarray(True)), slices.means)

    @classmethod
    def after_cut(cls, slices: Slices, found: Cycle, cut: Scalar) -> "Search":
        """Wanted only if the first search `found` nothing, and its part of the runs held some of the transient."""
        return cls(found, cut, (found.period == 0) & (cut > _SKIPPED * median_of_runs(slices.lengths)))


def find_cycle(slices: Slices, search: Search) -> Cycle:
    xp, (known, cut, wanted) = namespace(slices.means), search
    if slices.means.shape[1] < _FEWEST_VALUES:
        return known
    kept = 1 - cut / slices.lengths.max()
    enough = slices.counts.max() * xp.minimum(kept / (1 - _SKIPPED), 1) >= _FEWEST_VALUES
    return if_needed(wanted & enough & (known.own == 0), _search, (slices._replace(beginning=None), known, cut), known)


def _search(slices: Slices, known: Cycle, cut: Scalar) -> Cycle:
    """First in the average. Then in what that leaves, beside the contrast, for a cycle with each run's own phase."""
    xp, signal = namespace(slices.means), _of_values(slices, cut)
    if slices.stamps is not None:
        known = when(known.shared == 0, lambda: known._replace(shared=_period_of_arrivals(slices, signal, cut)), known)

    def next_pass(state: tuple[Cycle, Scalar]) -> tuple[Cycle, Scalar]:
        cycle, second = state[0], state[1] == 1
        average = if_needed(cycle.shared > 0, _residuals, (signal, cycle.shared), signal.average)
        period = _period(signal._replace(average=average + second * signal.between[0]))
        more = ~second & ((period > 0) | (len(slices.means) > 1))
        return select(second, cycle._replace(own=period), cycle._replace(shared=period)), xp.where(more, 1, 2)

    first = varying_alike((known, xp.where(known.shared > 0, 1, 0)), slices.means)
    return repeat_while(lambda state: state[1] < 2, next_pass, first)[0]


def _period(signal: _Signal) -> Scalar:
    compressed = _for_lines(signal)
    candidate = _candidate(compressed, signal.used.sum())
    return if_needed(candidate > 0, _period_of_line, (signal, compressed, candidate), 0 * candidate)


def _pooled(slices: Slices, areas: Array, present: Array, width: Scalar, cut: Scalar) -> _Signal:
    """From each run's area in each bin, and how long it is `present` there."""
    xp, runs, whole = namespace(areas), len(areas), present[slices.lengths.argmax()] > width / 2
    used = whole & (np.arange(len(whole)) >= xp.maximum(_SKIPPED, cut / slices.lengths.max()) * whole.sum())
    # Each run about its own level, so that the average takes no step where one ends.
    levels, weights = (
        ratio(areas @ (1.0 * used), present @ (1.0 * used)),
        np.vstack([np.ones(runs), contrasts(runs, _CONTRASTS)]),
    )
    rows = ratio((weights @ areas - (weights * levels) @ present) * whole, present.sum(axis=0))
    scale = abs(rows[0] * used).max()
    return _Signal(xp.clip(ratio(rows[0], scale), -1e6, 1e6), ratio(rows[1:] * used, scale), whole, used, width)


def _on_grid(slices: Slices, width: Scalar, bins: int) -> tuple[Float[Array, "runs bins+1"], Float[Array, "runs bins"]]:
    """The edges of bins from the start of the longest run, held to within each run; and their lengths."""
    xp, clock = namespace(slices.means), slices.clock_at(slices.lengths[:, None] * np.arange(2))
    edges = xp.clip(clock[slices.lengths.argmax(), 0] + width * xp.arange(bins + 1), clock[:, :1], clock[:, 1:])
    return edges, xp.diff(edges, axis=1)


def _of_values(slices: Slices, cut: Scalar) -> _Signal:
    """The value of an event is held until the next, so that quiet hours count as much as busy ones."""
    xp, (runs, size), longest = namespace(slices.means), slices.means.shape, slices.lengths.argmax()
    width = slices.widths[longest] * slices.pace[longest]
    if slices.stamps is None and (runs == 1 or (slices.starts is None and slices.points is None)):
        present = slices.durations()
        return _pooled(slices, slices.means * present, present, width, cut)
    bins = size if slices.stamps is None else min(size, _EVENT_BINS)
    width = width * size / bins
    edges, present = _on_grid(slices, width, bins)
    held = (
        slices.means
        if slices.stamps is None
        else slices.means * ratio(xp.diff(slices.stamps, axis=1), slices.durations())
    )
    areas = -xp.diff(Integral.of(held, slices).after(slices.elapsed_at(edges), slices), axis=1)
    return _pooled(slices, areas, present, width, cut)


def _period_of_arrivals(slices: Slices, values: _Signal, cut: Scalar) -> Scalar:
    """The rate of events shows a period far more clearly than their `values` do. Those need then only follow it."""
    xp, bins = namespace(slices.means), min(slices.means.shape[1], _ARRIVAL_BINS)
    width = (slices.lengths * slices.pace)[slices.lengths.argmax()] / bins
    edges, present = _on_grid(slices, width, bins)
    rates = _pooled(slices, xp.diff(slices.elapsed_at(edges), axis=1), present, width, cut)
    # Events at even steps have a constant rate, but for rounding.
    uneven = xp.diff(slices.stamps[0]).max() > 1.5 * slices.widths[0] * slices.pace[0]  # type: ignore[index]
    period = when(uneven, lambda: _period(rates), xp.zeros(()))

    def followed() -> Scalar:
        power, count = _periodogram(_for_lines(values)), values.used.sum()
        frequencies = xp.minimum(np.arange(1, 15) * values.width / period, 0.5)  # up to half a day, in a week
        heights = power[xp.round(2 * frequencies * (len(power) - 1)).astype(int)]
        chances = for_each(
            lambda height, frequency: _log_chance(height, frequency, power, count).min(), heights, frequencies
        )
        return period * ((chances - xp.log(xp.maximum(frequencies * count, 1))).min() < np.log(_SCREENING))

    return when(period > 0, followed, period)


def _compressed(series: Float[Array, " bins"], used: Bool[Array, " bins"]) -> Float[Array, " bins"]:
    """With its extremes pulled in, as by a logarithm. A queue's peaks differ in height far more than in timing."""
    xp = namespace(series)
    sample = xp.sort(series[used.argmax() + (scattered(_SAMPLE) * used.sum()).astype(int)])
    lower, middle, upper = (sample[_SAMPLE * quarter // 4] for quarter in (1, 2, 3))
    scale = xp.maximum(xp.minimum(upper - middle, middle - lower), 1e-2 * (sample[-1] - sample[0]))
    scale = xp.where(scale > 0, scale, 1)
    return scale * xp.arcsinh((series - middle) / scale)


def _for_lines(signal: _Signal) -> Float[Array, " bins"]:
    return _detrended(_compressed(_detrended(signal.average, signal.used), signal.used), signal.used)


def _residuals(signal: _Signal, period: Scalar) -> Float[Array, " bins"]:
    xp, used = namespace(signal.average), signal.used
    start, stop = xp.asarray(used.argmax()), xp.asarray(used.argmax() + used.sum())
    as_run = Slices(signal.average[None], None, xp.ones(1), 1.0 * stop[None], stop[None])
    return signal.average - periodic_part(as_run.means, as_run, period / signal.width, 1.0 * start[None], True)[0][0]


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
    transform = rfft(residuals.astype(np.float32), size)  # which halves the time
    return transform.real**2 + transform.imag**2


def _neighbours(power: Array, frequency: Scalar, count: Scalar) -> tuple[Float[Array, " neighbours"], Scalar]:
    """The power at whole cycles from a `frequency`, in increasing order and padded with ∞; and how many there are."""
    xp, cycles = namespace(power), frequency * count
    offsets = np.append(np.arange(-_NEIGHBOURS, 0), np.arange(1, _NEIGHBOURS + 1))
    near = (abs(offsets) <= cycles / 2 + 1) & (cycles + offsets >= 0.5) & (cycles + offsets <= count / 2)
    index = xp.clip(xp.round(ratio(cycles + offsets, count) * 2 * (len(power) - 1)).astype(int), 0, len(power) - 1)
    return xp.sort(xp.where(near, power[index], xp.inf)), near.sum()


def _log_chance(height: Scalar, frequency: Scalar, power: Array, count: Scalar) -> Float[Array, " 2"]:
    """F tests of a periodogram's `height` at `frequency`: against `power` at all its neighbours, and at the quiet ones.

    The k least of n exponential variates, with the others counted as the k-th, sum to a gamma variate of shape k.
    """
    xp, (around, number) = namespace(power), _neighbours(power, frequency, count)
    trusted = xp.maximum(xp.ceil(np.array([1, _QUIET_SHARE]) * number).astype(int), 1)
    noise = xp.where(np.arange(len(around)) < number, xp.minimum(around, around[trusted - 1][:, None]), 0).sum(axis=1)
    # The noise counts double, since a steep spectrum bends over the span of the neighbours. Half of one is spent on
    # the frequency.
    at_this_frequency = -(trusted - 0.5) * xp.log1p(height / (2 * noise + TINY)) * (number > 0)
    # Every frequency was searched; sharing the chance of error as 1 / cycles favours no time scale.
    return at_this_frequency + xp.log(xp.maximum(frequency * count, 1))


def _candidate(residuals: Float[Array, " bins"], count: Scalar) -> Scalar:
    """The frequency, in cycles a bin, of a peak in the periodogram that may be a line; 0 if there is none."""
    xp, power = namespace(residuals), _periodogram(residuals)
    frequencies = xp.asarray(np.arange(len(power), dtype=np.float32) / (2 * len(power) - 2))
    searched = power * (frequencies >= xp.asarray(ratio(_FEWEST_CYCLES, count)).astype(np.float32))
    # The second weighting finds a line that is lower than the slow noise.
    peaks = xp.asarray([first_greatest(searched), first_greatest(searched * frequencies)])
    strong = 2 * searched[peaks] > _LEAST_SHARE * count * (residuals @ residuals) + 1e-8 * count**2

    def tested() -> Float[Array, " peaks"]:
        return strong * for_each(lambda peak: _log_chance(power[peak], frequencies[peak], power, count).min(), peaks)

    chances = when(strong.any(), tested, xp.zeros(2))
    return xp.where(chances.min() < np.log(_SCREENING), peaks[chances.argmin()] / (2 * len(power) - 2), 0)


def _is_significant(alone: Scalar, against_contrast: Scalar, signal: _Signal, significance: float) -> Scalar:
    """From two log chances. With several runs, what stands far above the noise between them needs less evidence that
    it repeats. Anything else needs more, since it is sought twice, and should show in every run."""
    shared = against_contrast < np.log(significance)
    several = namespace(alone).abs(signal.between).max() > _COPIES
    return alone < np.log(significance) + several * (2 * shared - 1) * np.log(_RELIEF)


class _Line(NamedTuple):
    frequency: Scalar  # in cycles a bin
    error: Scalar  # of that, as a share of it
    log_chances: Float[Array, " 2"]
    sinusoid: Float[Array, " bins"]


def _line_near(residuals: Float[Array, " bins"], used: Bool[Array, " bins"], candidate: Scalar) -> _Line:
    """The least-squares sinusoid, tested against what is left once its leakage is taken out."""
    xp, count, clock = namespace(residuals), used.sum(), _clock(used)
    reach = 1 / (_OVERSAMPLING * xp.maximum(count, 1))

    def refine(_: Scalar, state: tuple[Scalar, Array]) -> tuple[Scalar, Array]:
        frequency = state[0]
        sinusoid, ahead = _fit_sinusoid(residuals, used, frequency)
        sinusoid, slope = _detrended(xp.stack([sinusoid, 2 * np.pi * clock * ahead]), used)
        step = xp.clip(ratio((residuals - sinusoid) @ slope, slope @ slope), -reach, reach)
        return xp.where(frequency + reach > 0.5, 0.5, frequency + step), sinusoid

    frequency, sinusoid = repeat(_REFINEMENTS, refine, (candidate, xp.zeros_like(residuals)))
    height, power = count * (sinusoid @ sinusoid) / 2, _periodogram(residuals - sinusoid)
    # Rife and Boorstyn, *Single Tone Parameter Estimation from Discrete-Time Observations*, give the error of the
    # frequency in white noise as 0.39 √(noise / height) cycles over the whole record. Real noise makes it greater.
    around, number = _neighbours(power, frequency, count)
    noise = ratio(xp.where(np.arange(len(around)) < number, around, 0).sum(), number)
    error = xp.maximum(0.6 * xp.sqrt(ratio(noise, height)), 1e-3) / xp.maximum(frequency * count, 1)
    return _Line(frequency, error, _log_chance(height, frequency, power, count), sinusoid)


def _period_of_line(signal: _Signal, compressed: Float[Array, " bins"], candidate: Scalar) -> Scalar:
    """The period, on the clock, if there is a line near the `candidate`; otherwise 0."""
    xp, used = namespace(signal.average), signal.used
    count, clock, residuals = used.sum(), _clock(used), _detrended(signal.average, used)
    both = for_each(lambda series: _line_near(series, used, candidate), xp.stack([residuals, compressed]))
    line, sinusoid = entry(both, both.log_chances.min(axis=1).argmin()), both.sinusoid[0]
    height = count * (sinusoid @ sinusoid) / 2
    angles = 2 * np.pi * clock[:, None] * (line.frequency + np.arange(-1, 2) / xp.maximum(count, 1))
    noise = (signal.between @ xp.cos(angles)) ** 2 + (signal.between @ xp.sin(angles)) ** 2
    against_contrast = xp.log(xp.maximum(line.frequency * count, 1)) - noise.size * xp.log1p(
        height / (2 * noise.sum() + TINY)
    )
    first, second = (residuals * (clock < 0)) @ sinusoid, (residuals * (clock >= 0)) @ sinusoid
    shortest = _rounded(ratio(signal.width, line.frequency), line.error)
    period = repeat(2, lambda _, period: period * _multiple(signal, period / signal.width), shortest)
    lasting = ((first < 2 * second) & (second < 2 * first)) | (period > shortest)
    # Loud neighbours are excused only if they are the lines of a longer period. Otherwise this may be a resonance.
    alone = xp.where(period > shortest, both.log_chances.min(), both.log_chances[:, 0].min())
    significant = _is_significant(alone, against_contrast, signal, _SIGNIFICANCE)
    return xp.where(significant & lasting, period, 0)


def _rounded(period: Scalar, relative_error: Scalar) -> Scalar:
    """The nearest multiple of a round step, if the Bayes factor favours that over any period at all."""
    xp, error = namespace(period), period * relative_error + TINY
    nearest = xp.maximum(xp.round(period / _ROUND_STEPS), 1) * _ROUND_STEPS
    distance = xp.minimum(abs(nearest - period) / error, 100)
    log_factors = xp.log(xp.minimum(_ROUND_STEPS, period + 1) / (np.sqrt(2 * np.pi) * error)) - distance**2 / 2
    return xp.where(log_factors.max() > 0, nearest[log_factors.argmax()], period)


def _multiple(signal: _Signal, period: Scalar) -> Scalar:
    """The number of cycles after which their totals repeat, by an analysis of variance; 1 if none does.

    `period` counts bins. The whole run is tried beside its later part, since a run of two weeks has none to spare.
    """
    xp, stop = namespace(signal.average), signal.whole.sum()
    edges = stop - period * np.arange(_MOST_TOTALS + 1)
    compressed = _compressed(signal.average, signal.used) * signal.whole
    rows = xp.stack([compressed, compressed, signal.average, signal.between[0]])
    places = xp.clip(edges, 0, len(signal.whole))
    bins = xp.minimum(places.astype(int), len(signal.whole) - 1)
    tails = (reverse_cumsum(rows).T[bins] - (places - bins)[:, None] * rows.T[bins]).T  # the area after each edge
    lengths = xp.where(np.arange(4) == 1, stop, signal.used.sum())
    counted = 1.0 * (edges[1:] >= (stop - lengths - period / 20)[:, None])
    totals, count = ratio(xp.diff(tails, axis=1), period), counted.sum(axis=1, keepdims=True)
    totals = (totals - ratio((totals * counted).sum(axis=1, keepdims=True), count)) * counted

    group = np.arange(_MOST_TOTALS)[:, None, None] % _MULTIPLES[:, None] == np.arange(_MULTIPLES.max())
    sizes, sums = (one[:3] @ (1.0 * group.reshape(_MOST_TOTALS, -1)) for one in (counted, totals))
    between = ratio(sums**2, sizes).reshape(3, *group.shape[1:]).sum(axis=2)
    squares, dof = (totals**2).sum(axis=1, keepdims=True), count[:2] - _MULTIPLES
    variance = (signal.average**2 * signal.used).sum() / signal.used.sum()
    possible = (between[2] > _LEAST_MULTIPLE_SHARE * count[2] * variance) & (count[1] >= 1.85 * _MULTIPLES)
    alone = xp.where(possible, _log_f_tail(between[:2], squares[:2] - between[:2], dof), 0) + np.log(len(_MULTIPLES))
    against_contrast = _log_f_tail(between[2], squares[3], count[3] - 1)
    chances = (alone * _is_significant(alone, against_contrast, signal, _MULTIPLE_SIGNIFICANCE)).min(axis=0)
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
