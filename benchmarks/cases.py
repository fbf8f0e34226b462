"""Simulation output with a known steady-state mean, independent of the package under test.

Each generator takes a NumPy random generator and returns one run.
"""

import zlib

import numpy as np
from scipy import signal


def replicate(name, make, count):
    """`count` runs whose random numbers depend on the case's name alone."""
    return [make(np.random.default_rng([7, zlib.crc32(name.encode()), index])) for index in range(count)]


def autoregression(rng, size, *coefficients, first=None, shocks=None):
    """Stationary autoregressive noise of unit variance, or order 1 released from `first`."""
    polynomial = np.append(1, np.negative(coefficients))
    gain = np.linalg.norm(signal.lfilter([1], polynomial, np.eye(1, 5000)[0]))
    noise = signal.lfilter([1 / gain], polynomial, (shocks or rng.standard_normal)(size + 3000))[3000:]
    return noise if first is None else noise + (first - noise[0]) * coefficients[0] ** np.arange(size)


def relaxing(rng, shape, phi, first=None):
    """AR(1) of unit variance along the last axis: stationary, or released from `first`."""
    shocks = np.sqrt(1 - phi**2) * rng.normal(size=shape)
    shocks[..., 0] = rng.normal(size=shocks.shape[:-1]) if first is None else first
    return signal.lfilter([1], [1, -phi], shocks)


def fractional_noise(rng, size, hurst):
    """Fractional Gaussian noise: white noise, filtered by the root of the covariance wrapped round a circle."""
    lag = size - np.abs(np.arange(-size, size, dtype=float))
    differences = np.diff([np.abs(lag + step) ** (2 * hurst) for step in (-1, 0, 1)], 2, axis=0)[0]
    root = np.sqrt(np.fft.rfft(differences / 2).real)
    return np.fft.irfft(root * np.fft.rfft(rng.normal(size=2 * size)))[:size]


def waits(work, gaps, first=0.0):
    """Waiting times of successive customers at one server."""
    net = np.cumsum(np.append(0, (work - gaps)[:-1]))
    return net - np.minimum(np.minimum.accumulate(net), -first)


def poisson_queue(rng, size, load, first=0.0, shape=1.0):
    """M/G/1 with gamma service of mean 1. The mean wait is load (1 + 1/shape) / (2 (1 - load))."""
    return waits(rng.gamma(shape, 1 / shape, size), rng.exponential(1 / load, size), first)


def queue_length(rng, size, load, first):
    up = rng.random(size) < load / (1 + load)
    return waits(up * 1.0, ~up * 1.0, first)


def switching(rng, size, stay):
    """A symmetric two-state chain on 0 and 1."""
    return np.cumsum(rng.random(size) > stay) % 2


def immigration(rng, size, mean, survival):
    """Counts from an empty system: each member survives a step, and Poisson newcomers arrive."""
    counts = np.zeros(size)
    for step, newcomers in enumerate(rng.poisson(mean * (1 - survival), size - 1)):
        counts[step + 1] = rng.binomial(counts[step], survival) + newcomers
    return counts


def decay(size, height, time):
    return height * np.exp(-np.arange(size) / time)


def clock(size):
    return np.arange(size) / size


def _wild(rng):
    return autoregression(rng, 3000, 0.6) + decay(3000, -2, 150) + decay(3000, 1e6, 0.7)


def _heavy(rng):
    return autoregression(rng, 4000, 0.7, shocks=lambda n: rng.standard_t(3, n) / 3**0.5) + decay(4000, 4, 120)


# name: (generator, steady-state mean)
SETTLING = {
    "white_noise": (lambda r: r.normal(size=2000), 0),
    "stationary_ar2": (lambda r: autoregression(r, 4000, 1.5, -0.7), 0),
    "stationary_slow": (lambda r: autoregression(r, 5000, 0.985), 0),
    "two_time_scales": (lambda r: autoregression(r, 6000, 0.5) + 0.3 * autoregression(r, 6000, 0.99), 0),
    "far_start_short": (lambda r: autoregression(r, 600, 0.85, first=12), 0),
    "far_start_long": (lambda r: autoregression(r, 12000, 0.99, first=-15), 0),
    "md1_from_empty": (lambda r: poisson_queue(r, 5000, 0.85, shape=1e9), 0.85 / 0.3),
    "bursty_from_empty": (lambda r: poisson_queue(r, 8000, 0.75, shape=0.4), 5.25),
    "heavy_from_empty": (lambda r: poisson_queue(r, 6000, 0.92), 11.5),
    "erlang_from_backlog": (lambda r: poisson_queue(r, 3000, 0.75, 120, shape=2), 2.25),
    "length_from_backlog": (lambda r: queue_length(r, 6000, 0.75, 100), 3),
    "counts_from_empty": (lambda r: immigration(r, 2500, 40, 0.96), 40),
    "skewed_noise": (lambda r: np.exp(0.8 * autoregression(r, 4000, 0.9)) * (1 - decay(4000, 1, 200)), np.exp(0.32)),
    "heavy_tailed_noise": (_heavy, 0),
    "faint_slow_decay": (lambda r: autoregression(r, 8000, 0.3) + decay(8000, 0.7, 700), 0),
    "two_stage_decay": (lambda r: autoregression(r, 5000, 0.7) + decay(5000, 15, 25) + decay(5000, 2, 300), 0),
    "linear_ramp": (lambda r: autoregression(r, 4000, 0.8) - 4 * np.maximum(1 - clock(4000) / 0.25, 0), 0),
    "metastable_start": (lambda r: autoregression(r, 4000, 0.85) + 2.5 * (clock(4000) < r.uniform(0.1, 0.25)), 0),
    "overshoot": (lambda r: autoregression(r, 4000, 0.7) + decay(4000, 240, 130) * clock(4000), 0),
    "ringing": (lambda r: autoregression(r, 3000, 0.6) + decay(3000, 5, 200) * np.sin(np.arange(3000) / 60), 0),
    "hot_start": (lambda r: autoregression(r, 4000, 0.7) * (1 + decay(4000, 8, 150)), 0),
    "wild_first_values": (_wild, 0),
    "sticky_indicator": (lambda r: switching(r, 5000, 0.97), 0.5),
    "rare_indicator": (lambda r: r.random(4000) < 0.005, 0.005),
    "daily_cycle": (lambda r: autoregression(r, 4000, 0.6) + 2 * np.sin(np.arange(4000) / 70) + decay(4000, 5, 80), 0),
}

UNSETTLED = {
    "random_walk": lambda r: np.cumsum(r.standard_t(5, 2500)),
    "noisy_random_walk": lambda r: np.cumsum(r.normal(size=6000)) + 8 * r.normal(size=6000),
    "overloaded_queue": lambda r: poisson_queue(r, 5000, 1.07),
    "slow_drift": lambda r: autoregression(r, 6000, 0.7) - 1.2 * clock(6000),
    "square_root_growth": lambda r: autoregression(r, 3000, 0.8) + 5 * clock(3000) ** 0.5,
    "unfinished_decay": lambda r: autoregression(r, 4000, 0.8) + decay(4000, 6, 2500),
    "late_jump": lambda r: autoregression(r, 4000, 0.7) + 2 * (clock(4000) > 0.85),
    "logarithmic_ageing": lambda r: autoregression(r, 4000, 0.5) + np.log1p(np.arange(4000) / 20),
}
