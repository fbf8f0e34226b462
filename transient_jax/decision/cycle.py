"""Finding a fixed cycle, such as a daily one, and taking it out so that it is not read as drift."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..trace import Run

_DETAIL = 16384
_FEWEST_VALUES = 48
_FEWEST_CYCLES = 2.5  # in the last three quarters of the run, which is all that is searched
_SIGNIFICANCE = 1e-4
_LEAST_SHARE = 0.05  # of the variance
_HARMONICS, _LINES, _RUNS = 8, 3, 4


class Cycle(NamedTuple):
    period: float  # the longest found
    adjusted: list[Run]  # the runs without the cycle


def find_cycle(runs: list[Run]) -> Cycle | None:
    longest = sorted(runs, key=lambda run: -run.length)[:_RUNS]
    periods: list[float] = []
    while len(periods) < _LINES:
        found = [_sharp_line(_without(run, periods)) for run in longest]
        lines = sorted(period for period in found if period)
        if 2 * len(lines) < len(found):
            break
        periods.append(lines[len(lines) // 2])
    return Cycle(max(periods), [_without(run, periods) for run in runs]) if periods else None


def _evenly_spaced(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """Values less the last one, and the edges of the slices that they average."""
    count = min(len(run.values), _DETAIL)
    return run.with_values(run.values - run.values[-1]).block_means(count), run.block_edges(count)


def _waves(times: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    angles = 2 * np.pi * np.outer(times, frequencies)
    return np.hstack([np.cos(angles), np.sin(angles)])


def _fit(series: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Coefficients of the waves, fitted beside a straight line."""
    design = np.column_stack([waves, np.ones(len(series)), np.linspace(-1, 1, len(series))])
    return np.linalg.lstsq(design.T @ design, design.T @ series, rcond=1e-4)[0][:-2]


def _without(run: Run, periods: list[float]) -> Run:
    if not periods or run.length < max(periods):
        return run
    series, edges = _evenly_spaced(run)
    frequencies = np.outer(np.arange(1, _HARMONICS + 1), 1 / np.array(periods)).ravel()
    waves = _waves((edges[1:] + edges[:-1]) / 2, frequencies[frequencies <= 0.501 * len(series) / run.length])
    late = slice(len(series) // 4, None)
    rest = series - waves @ _fit(series[late], waves[late])
    if np.ptp(rest[late]) < 1e-3 * np.ptp(series[late]):
        # With no noise, what the fit leaves is its own rounding, which must not pass for a transient.
        rest = np.where(np.abs(rest - rest[late].mean()) < 1e-2 * np.ptp(series[late]), rest[late].mean(), rest)
    return Run(rest + run.values[-1], None if run.bounds is None and len(series) == len(run.values) else edges)


def _detrended(series: np.ndarray) -> np.ndarray:
    ramp = np.linspace(-1, 1, len(series))
    return series - series.mean() - ramp * (ramp @ series) / (ramp @ ramp)


def _sharp_line(run: Run) -> float | None:
    """The period of a sinusoid that stands far above the spectrum around it and does not fade."""
    if len(run.values) < _FEWEST_VALUES:
        return None
    whole, _ = _evenly_spaced(run)
    late = whole[len(whole) // 4 :]
    if not np.ptp(late):
        return None
    series = _detrended(late / np.ptp(late))
    size = len(series)
    padded = 2 ** int(np.log2(size) + 3)
    power = np.abs(np.fft.rfft(series, padded)) ** 2
    lowest = int(_FEWEST_CYCLES * padded / size)
    # The second weighting finds a line that sits below the slow noise in height.
    peaks = {lowest + int((power * np.arange(len(power)) ** tilt)[lowest:].argmax()) for tilt in (0, 1)}
    for peak in sorted(peaks):
        if 2 * power[peak] / size < _LEAST_SHARE * (series @ series) + 1e-20:
            continue
        frequency = _refine(series, peak / padded, 1 / padded)
        if _is_line(series, frequency):
            period = float(run.length / len(whole) / frequency)
            # Prefer a whole period if the two would stay in phase throughout the run.
            whole_period = max(round(period), 1)
            return float(whole_period) if abs(1 / period - 1 / whole_period) * run.length < 0.003 else period
    return None


def _sinusoid(series: np.ndarray, frequency: float) -> np.ndarray:
    waves = _waves(np.arange(len(series)), np.array([frequency]))
    return waves @ _fit(series, waves)


def _refine(series: np.ndarray, frequency: float, step: float) -> float:
    """Two parabolic steps to the least-squares frequency."""
    for width in (step, step / 10):
        if frequency + width > 0.5:
            return 0.5
        low, mid, high = (_sinusoid(series, frequency + shift) @ series for shift in (-width, 0, width))
        if 2 * mid > low + high:
            frequency += width * float(np.clip((high - low) / (4 * mid - 2 * (low + high)), -2, 2))
    return frequency


def _is_line(series: np.ndarray, frequency: float) -> bool:
    size, cycles = len(series), frequency * len(series)
    wave = _sinusoid(series, frequency)
    rest = np.abs(np.fft.rfft(_detrended(series - wave))) ** 2 / size
    reach = min(cycles / 2 + 1, 12)
    around = rest[max(1, round(cycles - reach)) : round(cycles + reach) + 1]
    freedom = 2 * len(around) - 3
    ratio = wave @ wave / (4 * around.sum() / freedom + 1e-300)
    # Every frequency was searched; sharing the chance of error as 1 / cycles favours no time scale.
    if special.fdtrc(2, freedom, ratio) > _SIGNIFICANCE / cycles:
        return False
    first, second = (series[half] @ wave[half] for half in (slice(size // 2), slice(size // 2, None)))
    return bool(first < 2 * second and second < 2 * first)
