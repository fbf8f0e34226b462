"""The cut against the length of the runs, for one brief transient. The peers are given the average of the runs."""

import warnings

import numpy as np
from cases import relaxing, replicate
from common import arguments, header, row
from peers import mser5, pymbar

import transient_jax as tj

RUNS, PHI, START = 16, 0.9, 6.0
LENGTHS = (2000, 20_000, 200_000)
_STRIDE = 10  # between the cuts that pymbar tries, unless that would be more than 400


def best_cut():
    """It minimises A(c)² / σ² + c, where A is the area of the transient after c and σ² the variance constant."""
    cuts = np.arange(200)
    areas = START * PHI**cuts / (1 - PHI)
    return (areas**2 * RUNS * (1 - PHI) / (1 + PHI) + cuts).argmin()


def summarised(runs):
    summary = tj.core.init(runs[:, 0])
    for block in np.split(runs.T, runs.shape[1] // LENGTHS[0]):
        summary = tj.core.update(summary, block)
    return summary


RULES = {
    "stored": lambda runs: tj.analyze(runs, draws=100).warmup.estimate,
    "summarised": lambda runs: tj.analyze(summarised(runs), draws=100).warmup.estimate,
    "MSER-5": lambda runs: mser5(runs.mean(axis=0))[0],
    "pymbar": lambda runs: pymbar(runs.mean(axis=0), max(_STRIDE, runs.shape[1] // 400))[0],
}


def main():
    args = arguments(__doc__, 40)
    warnings.simplefilter("ignore")
    print(f"The best cut is {best_cut()}. Each entry is the median cut, and then its 90% quantile.")
    header("length", *RULES)
    for length in LENGTHS:
        trials = replicate("cut by length", lambda r, n=length: relaxing(r, (RUNS, n), PHI, START), args.runs)
        cuts = np.array([[rule(runs) for rule in RULES.values()] for runs in trials])
        row(f"{length:,}", *(f"{median:,.0f}; {late:,.0f}" for median, late in np.quantile(cuts, [0.5, 0.9], axis=0).T))


if __name__ == "__main__":
    main()
