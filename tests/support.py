"""Series made without the package, and statistical checks whose tolerances follow from the sample size."""

import os
import subprocess
import sys

import jax
import numpy as np
from scipy import signal, stats

ALPHA = 1e-4  # the chance that one check fails on correct code with a fresh seed
Z = stats.norm.isf(ALPHA / 2)
P4 = np.array([[0.1, 0.6, 0, 0.3], [0, 0.2, 0.8, 0], [0.5, 0, 0.1, 0.4], [0.7, 0.1, 0, 0.2]])
P4_LAW = np.array([32, 27, 24, 24]) / 107


def generators(count):
    return map(np.random.default_rng, range(count))


def ar1(rng, shape, phi, start=None):
    """Unit-variance AR(1) along the last axis; stationary unless `start` is given."""
    noise = rng.normal(size=shape) * np.sqrt(1 - phi**2)
    noise[..., 0] = rng.normal(size=noise.shape[:-1]) if start is None else start
    return signal.lfilter([1], [1, -phi], noise)


def fractional_noise(rng, size, hurst):
    """Fractional Gaussian noise, from the spectrum of its covariance wrapped round a circle."""
    lag = np.minimum(np.arange(2 * size), 2 * size - np.arange(2 * size)) * 1.0
    covariance = ((lag + 1) ** (2 * hurst) + abs(lag - 1) ** (2 * hurst)) / 2 - lag ** (2 * hurst)
    return np.fft.irfft(np.sqrt(np.fft.rfft(covariance).real) * np.fft.rfft(rng.normal(size=2 * size)))[:size]


def _filtered(rng, size, poles):
    polynomial = np.poly(poles).real
    gain = np.linalg.norm(signal.lfilter([1], polynomial, np.eye(1, 10_000)[0]))
    return signal.lfilter([1 / gain], polynomial, rng.normal(size=size + 10_000))[10_000:]


def smooth(rng, size, time, order):
    """Unit-variance white noise through `order` equal relaxing filters."""
    return _filtered(rng, size, [np.exp(-1 / time)] * order)


def resonating(rng, size, period, damping):
    """A damped oscillator of unit variance that noise keeps going."""
    return _filtered(rng, size, np.exp(-1 / damping + np.array([2j, -2j]) * np.pi / period))


def decaying(seed, size=3000, height=5, time=100, phi=0.6):
    return ar1(np.random.default_rng(seed), size, phi) + height * np.exp(-np.arange(size) / time)


def waits(rng, size, load, first=0.0):
    """Lindley's recursion for M/M/1, solved."""
    net = np.append(0, np.cumsum(rng.exponential(size=size - 1) - rng.exponential(1 / load, size - 1)))
    return net - np.minimum(np.minimum.accumulate(net), -first)


def walk(rng, matrix, size, start=0):
    states, cumulative = [start], np.cumsum(matrix, axis=1)
    for uniform in rng.random(size - 1):
        states.append(int(cumulative[states[-1]].searchsorted(uniform)))
    return np.array(states)


def reflected_walk(rng, shape, start=30):
    """Steps first. Up with probability 0.4, so π is geometric with ratio 2/3 and mean 2."""
    free = start + np.cumsum(np.where(rng.random(shape) < 0.4, 1, -1), axis=0)
    return free - np.minimum(np.minimum.accumulate(free, axis=0), 0)


def assert_mean(samples, expected, reference_error=0.0):
    samples = np.asarray(samples, float)
    error = np.hypot(samples.std(axis=0, ddof=1) / np.sqrt(len(samples)), reference_error)
    gap = np.abs(samples.mean(axis=0) - expected)
    assert (gap <= Z * error + 1e-9).all(), f"{samples.mean(axis=0)} is not {expected} ± {Z * error}"


def assert_law(draws, law):
    counts, law = np.bincount(np.asarray(draws), minlength=len(law)), np.asarray(law) / np.sum(law)
    assert len(counts) == len(law) and not counts[law == 0].any()
    assert stats.chisquare(counts[law > 0], law[law > 0] * counts.sum()).pvalue > ALPHA, counts / counts.sum()


def assert_at_least(successes, share):
    """The successes are consistent with a probability of `share` or more. A few dozen show only a gross fault."""
    assert stats.binom.cdf(np.sum(successes), len(successes), share) > ALPHA, np.mean(successes)


def assert_calibrated(estimates, truths):
    """The 95% intervals cover, and are at most half as wide again as they need be.

    There must be enough of them that intervals a quarter too narrow, which cover 86%, fail but for a chance of ALPHA.
    """
    middle, low, high = np.array([(one.estimate, one.low, one.high) for one in estimates]).T
    assert stats.binom.isf(ALPHA, len(middle), 0.86) < stats.binom.ppf(ALPHA, len(middle), 0.95), "too few to tell"
    assert_at_least((low <= truths) & (truths <= high), 0.95)
    outside_half = (truths < (low + middle) / 2) | (truths > (high + middle) / 2)
    assert_at_least(outside_half, 2 * stats.norm.sf(1.5 * 1.96 / 2))


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


def assert_exports_for_cuda(function, *arguments):
    module = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert not any(word in module for word in ("callback", "lapack", "f64"))
    return module


def start_python(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(
        command, env=os.environ | environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def finish(process):
    try:
        output, errors = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return output


def run_python(code, **environment):
    return finish(start_python("-c", code, **environment))
