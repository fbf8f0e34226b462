"""Finding a fixed cycle, such as a daily one, and taking it out so that it is not read as drift.

A cycle is a line in the spectrum: a sinusoid that stands far above the frequencies around it, and does not fade.
Only the last three quarters of a run are searched, since the first may hold the transient. If the cut turns out
to be later, the kept part is searched again.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .._backend.arrays import TINY, Array, Scalar, first_greatest, namespace, ratio, unit_scale
from .._backend.control import for_each, repeat, repeat_while, traced_once
from .._backend.sparing import if_needed
from .slices import Slices, longest_first, median_of_runs

_SKIPPED = 0.25  # of each run, which may hold the transient
_FEWEST_VALUES = 48  # fewer leave too few neighbouring frequencies to judge a line by
_FEWEST_CYCLES = 2.5  # in the part that is searched; fewer cannot be told from drift
_LEAST_SHARE = 0.05  # of the variance; a fainter cycle does no harm
_SIGNIFICANCE = 1e-4  # a false line would take real noise out of the interval
_SCREENING = 1e-2  # for the rough test that decides whether the exact one is worth its cost
_NEIGHBOURS = 12  # frequencies on each side of a line that show the noise there
_OVERSAMPLING = 4  # of the periodogram, which puts a peak within an eighth of a cycle of its true frequency
_HARMONICS = 8  # enough for a square wave
_SWEEPS = 4  # over the harmonics, which are nearly orthogonal; each cuts the misfit tenfold or more
_REFINEMENTS = 4  # Gauss-Newton steps on the frequency
_SAME_PHASE = 2e-3  # of the deviation; values nearer than this are as good as tied
_MOST_LINES = 3  # such as a day, a week and a shift
_SEARCHED_RUNS = 4  # the longest; half of them must show the line


class _Search(NamedTuple):
    slices: Slices  # without the cycles found so far
    period: Scalar  # the longest of them, or 0
    left: Scalar  # how many more lines may be tried


def remove_cycles(slices: Slices, cut: Scalar = 0.0, wanted: Scalar = True) -> tuple[Slices, Scalar]:
    """The slices without their cycles, and the longest period, or 0 if there is none.

    Nothing before `cut` is searched, and nothing at all unless `wanted`.
    """
    xp = namespace(slices.means)
    if slices.means.shape[1] < _FEWEST_VALUES:
        return slices, xp.zeros(())
    return _search(slices, xp.asarray(cut, float), xp.asarray(wanted, bool))


@traced_once
def _search(slices: Slices, cut: Scalar, wanted: Scalar) -> tuple[Slices, Scalar]:
    xp, longest = namespace(slices.means), longest_first(slices.lengths)[:_SEARCHED_RUNS]

    def most_have(frequencies: Array) -> Scalar:
        return 2 * (frequencies > 0).sum() >= len(longest)

    def next_line(search: _Search) -> _Search:
        late = _late(slices, cut)
        means, used = search.slices.means[longest], late[longest]
        values = slices.counts[longest] * xp.minimum((1 - cut / slices.lengths[longest]) / (1 - _SKIPPED), 1)
        candidates = for_each(_candidate, means, used) * (values >= _FEWEST_VALUES)
        frequencies = if_needed(most_have(candidates), _all_confirmed, (means, used, candidates), 0 * candidates)
        found = most_have(frequencies)
        periods = xp.sort(xp.where(frequencies > 0, ratio(slices.widths[longest], frequencies), xp.inf))
        period = xp.where(found, _whole_if_close(periods[(frequencies > 0).sum() // 2], slices.lengths.max()), 0)
        rest = if_needed(period > 0, _without, (search.slices, late, period), search.slices)
        return _Search(rest, xp.maximum(search.period, period), (search.left - 1) * found)

    start = _Search(slices, xp.zeros(()), xp.where(wanted, _MOST_LINES, 0))
    search = repeat_while(lambda now: now.left > 0, next_line, start)
    return search.slices, search.period


def remove_late_cycles(slices: Slices, cut: Scalar) -> tuple[Slices, Scalar]:
    """Search again after a late `cut`. So long a transient hides a cycle from the first search, or spoils its fit."""
    return remove_cycles(slices, cut, wanted=cut > _SKIPPED * median_of_runs(slices.lengths))


def tie_margin(period: Scalar, deviation: Scalar) -> Scalar:
    """How far to move a quantile, so that it does not split the values that one phase of a cycle gives.

    A cycle of a whole period repeats the same few values, and as it converges they creep across any edge among them.
    """
    return (period > 0) * _SAME_PHASE * deviation


def _late(slices: Slices, cut: Scalar) -> Bool[Array, "runs slices"]:
    begins, lengths = slices.begins, slices.lengths[:, None]
    return (begins >= namespace(begins).maximum(_SKIPPED * lengths, cut)) & (
        begins + slices.widths[:, None] / 2 < lengths
    )


def _whole_if_close(period: Scalar, length: Scalar) -> Scalar:
    """Prefer a whole period if the two would stay in phase, to 0.3% of a cycle, throughout the run."""
    xp = namespace(period)
    whole = xp.maximum(xp.round(period), 1)
    return xp.where(abs(1 / period - 1 / whole) * length < 0.003, whole, period)


def _clock(used: Bool[Array, "*runs slices"]) -> Float[Array, "*runs slices"]:
    """Slice numbers, counted from the middle of the part that is used."""
    index = namespace(used).arange(used.shape[-1])
    return index - ratio((1.0 * index * used).sum(axis=-1, keepdims=True), used.sum(axis=-1, keepdims=True))


def _dot(first: Array, second: Array) -> Array:
    return (first * second).sum(axis=-1, keepdims=True)


def _detrended(series: Float[Array, "*runs slices"], used: Bool[Array, "*runs slices"]) -> Array:
    """The residuals from a straight line on the part that is used, and 0 elsewhere."""
    series, ramp = series * used, _clock(used) * used
    level = ratio(series.sum(axis=-1, keepdims=True), used.sum(axis=-1, keepdims=True))
    return series - level * used - ramp * ratio(_dot(series, ramp), _dot(ramp, ramp))


def _fit_sinusoid(series: Array, used: Array, frequency: Scalar) -> tuple[Array, Array]:
    """The least-squares sinusoid, fitted beside a straight line, and the same a quarter of a cycle ahead."""
    xp = namespace(series)
    angles = 2 * np.pi * frequency * _clock(used)
    cosine, sine = xp.cos(angles), xp.sin(angles)
    # About the middle of the part used the cosine is even and the sine odd, so each is fitted alone.
    floor = 1e-4 * used.sum(axis=-1, keepdims=True)  # at half a cycle a slice, one of the two vanishes
    a, b = (
        ratio(_dot(series * used, sinusoid), xp.maximum(_dot(sinusoid, sinusoid), floor))
        for sinusoid in (_detrended(cosine, used), _detrended(sine, used))
    )
    return a * cosine + b * sine, b * cosine - a * sine


def _periodogram(residuals: Float[Array, " slices"]) -> tuple[Array, int]:
    """The power at the frequencies j / size, and that size. A sinusoid's peak is its sum of squares × used / 2."""
    size = 2 ** int(np.ceil(np.log2(_OVERSAMPLING * 0.75 * len(residuals))))
    transform = namespace(residuals).fft.rfft(residuals, size)
    return transform.real**2 + transform.imag**2, size


def _log_chance(height: Scalar, frequency: Scalar, power: Array, size: int, count: Scalar) -> Scalar:
    """An F test of a periodogram's `height` at `frequency` against `power` at its neighbours, whole cycles away."""
    xp, cycles = namespace(power), frequency * count
    offsets = np.append(np.arange(-_NEIGHBOURS, 0), np.arange(1, _NEIGHBOURS + 1))
    near = (abs(offsets) <= cycles / 2 + 1) & (cycles + offsets >= 0.5) & (cycles + offsets <= count / 2)
    index = xp.clip(xp.round(ratio(cycles + offsets, count) * size).astype(int), 0, len(power) - 1)
    neighbours = xp.maximum(near.sum() - 0.5, 0.5)  # half of one is spent on the frequency
    # The noise counts double, since a steep spectrum bends over the span of the neighbours.
    at_this_frequency = -neighbours * xp.log1p(height / (2 * (power[index] * near).sum() + TINY))
    # Every frequency was searched; sharing the chance of error as 1 / cycles favours no time scale.
    return at_this_frequency + xp.log(xp.maximum(cycles, 1))


def _candidate(series: Float[Array, " slices"], used: Bool[Array, " slices"]) -> Scalar:
    """The frequency, in cycles a slice, of a peak in the periodogram that may be a line; 0 if there is none."""
    xp, count = namespace(series), used.sum()
    residuals = _detrended(unit_scale(series * used)[0], used)
    power, size = _periodogram(residuals)
    index = xp.arange(len(power))
    searched = power * (index >= _FEWEST_CYCLES * size / xp.maximum(count, 1))
    # The second weighting finds a line that is lower than the slow noise.
    peaks = xp.asarray([first_greatest(searched), first_greatest(searched * index)])
    chances = for_each(lambda peak: _log_chance(power[peak], peak / size, power, size, count), peaks)
    strong = 2 * searched[peaks] > _LEAST_SHARE * count * (residuals @ residuals) + 1e-20
    chances = xp.where(strong, chances, 0)
    return xp.where(chances.min() < np.log(_SCREENING), peaks[chances.argmin()] / size, 0)


def _confirmed(series: Float[Array, " slices"], used: Bool[Array, " slices"], candidate: Scalar) -> Scalar:
    """The least-squares frequency near a `candidate`, if it is a line once its leakage is taken out; otherwise 0."""
    xp, count, clock = namespace(series), used.sum(), _clock(used)
    residuals = _detrended(unit_scale(series * used)[0], used)
    reach = 1 / (_OVERSAMPLING * xp.maximum(count, 1))

    def refine(_: Scalar, state: tuple[Scalar, Array]) -> tuple[Scalar, Array]:
        frequency = state[0]
        sinusoid, ahead = _fit_sinusoid(residuals, used, frequency)
        sinusoid, slope = _detrended(xp.stack([sinusoid, 2 * np.pi * clock * ahead]), used)
        step = xp.clip(ratio((residuals - sinusoid) @ slope, slope @ slope), -reach, reach)
        return xp.where(frequency + reach > 0.5, 0.5, frequency + step), sinusoid

    frequency, sinusoid = repeat(_REFINEMENTS, refine, (candidate, xp.zeros_like(residuals)))
    around, size = _periodogram(residuals - sinusoid)
    high = _log_chance(count * (sinusoid @ sinusoid) / 2, frequency, around, size, count) < np.log(_SIGNIFICANCE)
    first, second = (residuals * (clock < 0)) @ sinusoid, (residuals * (clock >= 0)) @ sinusoid
    lasting = (first < 2 * second) & (second < 2 * first)
    return xp.where((candidate > 0) & high & lasting, frequency, 0)


def _all_confirmed(series: Float[Array, "runs slices"], used: Array, candidates: Array) -> Float[Array, " runs"]:
    return for_each(_confirmed, series, used, candidates)


def _without(slices: Slices, late: Bool[Array, "runs slices"], period: Scalar) -> Slices:
    """Each run less its own fit of the cycle and its harmonics."""
    xp = namespace(slices.means)
    fundamental = ratio(slices.widths, period)[:, None]

    def fit_harmonic(step: Scalar, cycle: Array) -> Array:
        frequency = (1 + step % _HARMONICS) * fundamental
        sinusoid, _ = _fit_sinusoid(slices.means - cycle, late, frequency)
        # Half a cycle a slice is the highest frequency that slices can show; the excess allows for rounding.
        return cycle + sinusoid * ((frequency <= 0.501) & (slices.lengths[:, None] >= period))

    cycle = repeat(_SWEEPS * _HARMONICS, fit_harmonic, xp.zeros_like(slices.means))
    return slices._replace(means=slices.means - cycle, points=None if slices.points is None else slices.points - cycle)
