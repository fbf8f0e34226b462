"""The warm speed of `analyze` beside its peers in the same run, and how it grows with the input."""

import subprocess
import sys

import numpy as np
import peers
from cases import autoregression, decay
from common import header, row, timed

import transient_jax as tj
from transient_jax.posterior.sampling import sample_posterior

RNG = np.random.default_rng(0)
# Memory is measured in a fresh process. VmHWM, unlike getrusage, does not inherit the parent's peak.
MEASURE = """
import re, time, numpy as np, transient_jax as tj
from scipy.signal import lfilter
rng = np.random.default_rng(0)
{make}
tj.analyze(values[:4000])
start = time.perf_counter()
result = tj.analyze(values, {options})
seconds = time.perf_counter() - start
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e9
print(seconds, peak, len(result.data.transitions.count))
"""


def series(size):
    return autoregression(RNG, size, 0.9) + decay(size, 5, size / 40)


def apart(make, options=""):
    code = MEASURE.format(make=make, options=options)
    return map(
        float, subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    )


def beside(work, ours, yardstick, theirs, repeats=5, their_repeats=3):
    first, warm = timed(ours, repeats)
    seconds = timed(theirs, their_repeats)[1]
    row(work, f"{warm:.4f}", max(first - warm, 0.0), yardstick, f"{seconds:.3f}", f"{seconds / warm:.1f}")


def against_peers():
    from deeptime.markov.msm import BayesianMSM

    header("work", "ours, warm (s)", "first call's extra (s)", "peer", "peer (s)", "ratio")
    short, long = series(4000), series(30_000)
    beside("4,000 points", lambda: tj.analyze(short), "RED, window", lambda: peers.red(short), 21)
    beside("30,000 points", lambda: tj.analyze(long), "pymbar", lambda: peers.pymbar(long, stride=1), 21, 0)
    path = tj.simulate(tj.processes.DiscreteChain(RNG.dirichlet(np.ones(50), 50)), horizon=100_000).values[0]
    data, counts = tj.analyze(path, model="discrete_chain").data, tj.occupancy.transition_counts(path, 50)

    def theirs():
        fitted = (
            BayesianMSM(n_samples=1000, reversible=False).fit(counts * 1.0, ignore_counting_mode=True).fetch_model()
        )
        return [sample.stationary_distribution for sample in fitted.samples]

    beside(
        "1,000 draws of π, 50 states",
        lambda: sample_posterior(tj.models.discrete_chain, data, RNG, 1000, False),
        "deeptime",
        theirs,
        11,
    )


def scaling():
    header("work", "seconds", "peak memory (GB)", "note")
    for size in (10**6, 10**7):
        seconds, peak, _ = apart(
            f"values = lfilter([1], [1, -0.9], rng.normal(size={size})); values[:20_000] += np.linspace(20, 0, 20_000)"
        )
        row(f"{size:,} points", seconds, peak, "")
    for graph, moves in (
        ("well-connected", "rng.integers(5000, size=(states, 4))"),
        ("torus", "np.arange(states)[:, None] + [1, -1, 71, -71]"),
    ):
        for states in (1250, 2500, 5000):
            make = f"states = {states}; table = (({moves}) % states).tolist(); values = [0]\n"
            make += "for move in rng.integers(4, size=200 * states).tolist(): values.append(table[values[-1]][move])"
            seconds, peak, edges = apart(make, "bins='states', model='discrete_chain'")
            row(f"{graph} chain, {states:,} states", seconds, peak, f"{edges:,.0f} edges")
    for name, sizes in (("one length", [4000] * 100), ("100 lengths", range(3010, 5010, 20))):
        runs = [series(size) for size in sizes]
        row(f"100 traces of {name}", timed(lambda runs=runs: [tj.analyze(run) for run in runs], 0)[0], "", "first pass")


if __name__ == "__main__":
    against_peers()
    scaling()
