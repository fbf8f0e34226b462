"""Series made without the package, and statistical checks whose tolerances follow from the sample size."""

import os
import subprocess
import sys

import numpy as np
from scipy import signal, stats

ALPHA = 1e-4  # the chance that one check fails on correct code with a fresh seed
Z = stats.norm.isf(ALPHA / 2)
P4 = np.array([[0.1, 0.6, 0, 0.3], [0, 0.2, 0.8, 0], [0.5, 0, 0.1, 0.4], [0.7, 0.1, 0, 0.2]])
P4_LAW = np.array([32, 27, 24, 24]) / 107


def ar1(rng, size, phi):
    noise = rng.normal(size=size) * np.sqrt(1 - phi**2)
    noise[0] = rng.normal()
    return signal.lfilter([1], [1, -phi], noise)


def decaying(seed, size=3000, height=5, time=100, phi=0.6):
    return ar1(np.random.default_rng(seed), size, phi) + height * np.exp(-np.arange(size) / time)


def waits(rng, size, load, first=0.0):
    values = [first]
    for change in rng.exponential(size=size - 1) - rng.exponential(1 / load, size - 1):
        values.append(max(values[-1] + change, 0))
    return np.array(values)


def walk(rng, matrix, size, start=0):
    states, cumulative = [start], np.cumsum(matrix, axis=1)
    for uniform in rng.random(size - 1):
        states.append(int(cumulative[states[-1]].searchsorted(uniform)))
    return np.array(states)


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
    """The successes are consistent with a probability of `share` or more."""
    assert stats.binom.cdf(np.sum(successes), len(successes), share) > ALPHA, np.mean(successes)


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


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
