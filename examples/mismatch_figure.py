"""The manual's picture of the mismatch, P(Z ≠ Z*), for a queue whose steady state is known.

The argument is a folder for the picture.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt

import transient_jax as tj

BACKLOG, STATES = 25, 64
queue = tj.processes.MM1(0.6, 1.0)
trace = tj.simulate(queue, start=BACKLOG, horizon=300.0)
lengths, times = trace.values[0], trace.times[0]
seen = tj.occupancy.shares(lengths, STATES, np.diff(times, append=trace.horizon))
steady = queue.stationary_law(STATES)
common, states = np.minimum(seen, steady), np.arange(STATES)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.step(times, lengths, where="post", color="#4d4d4d", linewidth=0.8)
left.set(xlabel="time", ylabel="customers", title="One run, from a backlog")
right.bar(states, common, color="#cfcfcf", label="both agree")
right.bar(states, seen - common, bottom=common, color="#d55e00", label="the run has too much")
right.bar(states, steady - common, bottom=common, color="#0072b2", label="the run has too little")
right.set(xlabel="customers", ylabel="share of the time", xlim=(-1, lengths.max() + 1), ylim=(0, None))
right.set_title(f"Each colour adds up to the mismatch, {tj.coupling.mismatch(seen, steady):.2f}")
figure.legend(loc="outside lower right", ncols=3, frameon=False)
for ax in (left, right):
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(*sys.argv[1:]) / "mismatch.png", dpi=90)
