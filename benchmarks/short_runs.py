"""Coverage against the number of runs, when each is too short for its transient to die out."""

import warnings

import arviz
import numpy as np
from cases import poisson_queue, relaxing, replicate
from common import arguments, covers, header, row, share
from scipy import stats

import transient_jax as tj

LOAD = 0.9


def waits(count):
    return lambda r, runs: np.array([poisson_queue(r, count, LOAD) for _ in range(runs)])


def with_tail(power, scale):
    return lambda r, runs: relaxing(r, (runs, 600), 0.9) + 3 / (1 + np.arange(600) / scale) ** power


# name: (generator of so many runs, steady-state mean)
CASES = {
    "360 waits of M/M/1": (waits(360), 9.0),
    "100 waits of M/M/1": (waits(100), 9.0),
    "600 steps with a 1/t tail": (with_tail(1, 10), 0.0),
    "600 steps with a 1/√t tail": (with_tail(0.5, 2), 0.0),
    "400 steps of one decay": (lambda r, runs: relaxing(r, (runs, 400), 0.967, 3.0), 0.0),
}


def after_mser(runs):
    """Student's interval from the runs' averages, after MSER-5 on their mean."""
    means = runs[:, int(tj.rules.mser(runs).warmup) :].mean(axis=1)
    return tj.Estimate(means.mean(), *stats.t.interval(0.95, len(means) - 1, means.mean(), stats.sem(means)))


def by_arviz(runs):
    """With the first half dropped, as samplers do."""
    kept = runs[:, runs.shape[1] // 2 :]
    error = 1.96 * float(np.squeeze(arviz.mcse(kept)))
    return tj.Estimate(kept.mean(), kept.mean() - error, kept.mean() + error)


def of_the_mean(trials):
    header("case", "runs", "ours", "unsettled", "trusted and wrong", "open", "width", "MSER-5 and t", "ArviZ")
    for name, (make, truth) in CASES.items():
        for count in (4, 32, 256, 1024):
            found = [
                (tj.analyze(runs, draws=200), after_mser(runs), by_arviz(runs))
                for runs in replicate(name, lambda r, make=make, count=count: make(r, count), trials)
            ]
            results, *peers = zip(*found, strict=True)
            means = [one.mean for one in results]
            wrong = np.mean([one.verdict != "unsettled" and not covers([one.mean], truth) for one in results])
            error = np.sqrt(np.mean([(one.estimate - truth) ** 2 for one in means]))
            width = np.median([one.half_width for one in means]) / error
            ours = (
                covers(means, truth),
                share(results, "unsettled"),
                wrong,
                np.mean([np.isinf(one.half_width) for one in means]),
                width,
            )
            row(name, count, *ours, *(covers(peer, truth) for peer in peers))


def of_the_mismatch(trials):
    """A wait exceeds x with probability ρ exp(−(1 − ρ) x)."""
    header("case", "runs", "coverage of the mismatch", "of the kept part's")
    name, (make, _) = next(iter(CASES.items()))
    held = []
    for runs in replicate(name, lambda r: make(r, 256), trials):
        result = tj.analyze(runs)
        edges = np.asarray(result.cells.edges)
        law = np.diff([0, *(1 - LOAD * np.exp(-(1 - LOAD) * edges)), 1])
        parts = (runs, result.mismatch), (runs[:, int(result.warmup.estimate) :], result.mismatch_after_warmup)
        held.append([])
        for part, found in parts:
            seen = np.bincount(edges.searchsorted(part.ravel()), minlength=len(law)) / part.size
            held[-1].append(covers([found], abs(seen - law).sum() / 2))
    row(name, 256, *np.mean(held, axis=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    args = arguments(__doc__, 200)
    for check in (of_the_mismatch, of_the_mean):
        if args.only in check.__name__:
            check(args.runs)
