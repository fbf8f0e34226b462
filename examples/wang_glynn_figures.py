"""The three figures of Wang and Glynn, *Measuring the Initial Transient: Reflected Brownian Motion*.

The argument is a folder for the picture.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt

import transient_jax as tj

rbm = tj.theory.RBM(r=1, sigma2=2)  # the stationary mean is 1
figure, (one_function, all_bounded, precision) = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")

starts = np.linspace(0, 3, 181)
for ax, power, title in (
    (one_function, None, "Good starts for f(x) = x"),
    (all_bounded, 0, "Good starts for all |f| ≤ 1"),
):
    effect = np.array([rbm.unite(start, power=power) for start in starts]) / rbm.cite(power=power)
    ax.fill_between(starts, effect, 3, alpha=0.4)
    ax.plot(rbm.good_set(1, power=power)[0], [1, 1], "k|-")
    ax.set(xlabel="start", ylabel="c", title=title, xlim=(0, 3), ylim=(0, 2.5))

starts = np.linspace(0, 14, 600)
precision.semilogy(starts, rbm.crossover_precision(starts))
precision.axhline(0.1, color="black", linestyle=":")
precision.set(xlabel="start", ylabel="ε*", title="Precision at which bias equals noise", ylim=(0.03, 100))
figure.savefig(Path(*sys.argv[1:]) / "wang_glynn.png", dpi=90)
