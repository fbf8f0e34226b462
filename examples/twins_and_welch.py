"""The bias of an empty queue by twins, beside Welch's plot of as many runs. Give a folder for the figure."""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib import pyplot as plt

import transient_jax as tj

LOAD, RUNS, HORIZON, WINDOW = 0.8, 512, 600, 10


def step(key, wait):
    service, gap = jax.random.exponential(key, (2,))
    return jnp.maximum(wait + service - gap / LOAD, 0.0)


queue = tj.processes.Kernel(step)
found = tj.measure_start(queue, 0.0, horizon=HORIZON, replications=RUNS)
average = np.mean(tj.simulate(queue, 0.0, horizon=HORIZON, replications=RUNS).values, axis=0)
welch = [average[max(t - WINDOW, 0) : t + min(t, WINDOW) + 1].mean() for t in range(HORIZON - WINDOW)]

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.2), sharey=True, layout="constrained")
left.plot(np.array(welch) - LOAD / (1 - LOAD), color="0.3")
left.set(
    title="Welch's plot, less the true mean (which it does not know)", xlabel="customer", ylabel="bias of the wait"
)
right.plot(found.times, found.bias.estimate)
right.fill_between(found.times, found.bias.low, found.bias.high, alpha=0.3, linewidth=0)
right.set(title=f"Twins: within 0.2 from customer {found.warmup(0.2):g}", xlabel="customer", ylim=(-1.5, 0.6))
for ax in (left, right):
    ax.axhline(0, color="black", linewidth=0.6)
figure.savefig(Path(sys.argv[1] if sys.argv[1:] else ".") / "twins.png", dpi=110)
