"""Glynn and Iglehart's open questions on M/M/1: the figures and the table of docs/migrating.md."""

from pathlib import Path

import numpy as np
from common import arguments, header, row
from matplotlib import pyplot as plt

import transient_jax as tj

LOADS, STATES = (0.5, 0.8, 0.9), 256
RELAXATIONS = np.array([4, 16, 64, 256])  # horizons, in units of 2 (1 + load) / (1 - load)^2
COMPARED = 32
FIGURES = Path(__file__).parents[1] / "docs" / "figures"


def setting(load):
    """The queue, its starts (empty, the mean and ten times the mean), and its unit of time."""
    mean = round(load / (1 - load))
    return tj.processes.MM1(load, 1.0), [0, mean, 10 * mean], 2 * (1 + load) / (1 - load) ** 2


def limits(runs):
    figure, axes = plt.subplots(2, 3, figsize=(11, 6), sharex=True, sharey="row", layout="constrained")
    for load, (upper, lower) in zip(LOADS, axes.T, strict=True):
        queue, starts, unit = setting(load)
        options = {"replications": runs, "states": STATES, "draws": 40, "progress": False}
        studies = [tj.run_study(queue, starts, horizon=unit * count, **options) for count in RELAXATIONS]
        for index, start in enumerate(starts):
            each, colour = [study.sel(start=start) for study in studies], f"C{index}"
            upper.loglog(RELAXATIONS, [one["mean_true_mismatch"] for one in each], color=colour, label=f"from {start}")
            upper.loglog(RELAXATIONS, [one["mean_mismatch"] for one in each], "o", color=colour)
            lower.loglog(RELAXATIONS, [one["t"].quantile(0.9) / unit for one in each], "o-", color=colour)
            lower.axhline(
                each[-1]["cut"].sel(estimator="ideal").quantile(0.9, method="higher") / unit,
                color=colour,
                linestyle=":",
            )
        upper.set_title(f"load {load}")
        upper.legend()
        lower.set_xlabel("horizon, in relaxation times")
    axes[0, 0].set_ylabel("P(Z ≠ Z*)\nline: true; dots: reported")
    axes[1, 0].set_ylabel("90% quantile of T(t), in relaxation times\ndotted: the ideal T")
    figure.savefig(FIGURES / "limits.png", dpi=90)


def errors_of(trace, pi, seed):
    """Each rule's estimate. One that never reaches its target keeps the whole run."""
    result = tj.analyze(trace, seed=seed, draws=100)
    whole = np.average(trace.values[0], weights=np.diff(trace.times[0], append=trace.horizon[0]))
    cuts = [tj.rules.glynn_iglehart(trace, seed=seed), tj.rules.ideal(trace, pi=pi, seed=seed)]
    cuts += [tj.rules.posterior_t_star(trace, result=result, seed=seed), tj.rules.mser(trace)]
    return np.nan_to_num([whole, *(cut.mean for cut in cuts), result.mean.estimate], nan=whole)


def estimators(runs):
    names = ["no deletion", "T(t)", "ideal T", "posterior T*", "MSER-5", "our default"]
    figure, axes = plt.subplots(2, 3, figsize=(11, 6), sharex=True, sharey="row", layout="constrained")
    header("load", "start", *names)
    for load, (upper, lower) in zip(LOADS, axes.T, strict=True):
        queue, starts, unit = setting(load)
        for index, start in enumerate(starts):
            trace, pi = (
                tj.simulate(queue, start, horizon=COMPARED * unit, replications=runs),
                queue.stationary_law(STATES),
            )
            errors = (
                np.array([errors_of(trace.replication(i), pi, i) for i in range(runs)]) / queue.stationary_mean() - 1
            )
            for ax, values in ((upper, errors), (lower, errors**2)):
                places = np.arange(len(names)) + 0.2 * (index - 1)
                ax.errorbar(
                    places, values.mean(axis=0), 2 * values.std(axis=0) / runs**0.5, fmt="o", label=f"from {start}"
                )
            row(
                str(load),
                start,
                *(f"{bias:+.3f}, {mse:.3f}" for bias, mse in zip(errors.mean(0), (errors**2).mean(0), strict=True)),
            )
        upper.set(title=f"load {load}")
        upper.set_yscale("symlog", linthresh=0.1)
        upper.axhline(0, color="grey", linewidth=0.8)
        upper.legend()
        lower.set_yscale("log")
        lower.set_xticks(range(len(names)), names, rotation=30, ha="right")
    axes[0, 0].set_ylabel("bias / mean")
    axes[1, 0].set_ylabel("MSE / mean²")
    figure.savefig(FIGURES / "estimators.png", dpi=90)


if __name__ == "__main__":
    args = arguments(__doc__, 500)
    for part in (limits, estimators):
        if args.only in part.__name__:
            part(args.runs)
