"""Exact starts remove the bias, and a coupling certifies the warm-up that `analyze` can only infer.

The argument is a folder for the picture.
"""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib import pyplot as plt

import transient_jax as tj

STATES, FULL, RUNS, EPSILON = 20, 19, 4000, 0.05


def step(key, length):
    """A buffer that gains a job with probability 0.4, and otherwise loses one."""
    return jnp.clip(length + jnp.where(jax.random.uniform(key) < 0.4, 1, -1), 0, FULL)


process = tj.processes.Kernel(step)
stationary = tj.exact.sample_finite(step, STATES, RUNS)
law = (2 / 3) ** np.arange(STATES)
mean = np.average(np.arange(STATES), weights=law)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
for name, start in (("from full", FULL), ("from exact draws", stationary)):
    paths = np.array(tj.simulate(process, start, horizon=400, replications=RUNS).values)
    print(f"{name}: bias {paths.mean() - mean:.3f} ± {paths.mean(axis=1).std() / RUNS**0.5:.3f}")
    left.plot(paths.mean(axis=0), label=name)
left.axhline(mean, color="black", linestyle=":", label="steady-state mean")
left.set(xlabel="step", ylabel="average over the runs")
left.legend()

bound = tj.exact.coupling_bound(step, FULL, stationary, coupling="shared", seed=1)
result = tj.analyze(tj.simulate(process, FULL, horizon=20_000))
inferred = result.assess_start(epsilon=EPSILON).epsilon_warmup
print(f"Within {EPSILON} of the steady state: certified after {bound.warmup(EPSILON):.0f} steps;")
print(f"inferred from one run, after {inferred.estimate:.0f} ({inferred.low:.0f} to {inferred.high:.0f}).")
print(f"That run's own best cut is {result.warmup.estimate:.0f}.")
bound.plot(right)
right.axvline(bound.warmup(EPSILON), color="black", label="certified warm-up")
right.axvspan(inferred.low, inferred.high, color="C1", alpha=0.3, label="inferred from one run")
right.legend()
figure.savefig(Path(*sys.argv[1:]) / "exact_starts.png", dpi=90)
