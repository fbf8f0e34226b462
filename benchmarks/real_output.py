"""Error and coverage on real molecular-dynamics output, from the package alchemtest.

Each long series is cut into pieces, and each piece is analysed as if it were a whole run. The truth is the mean of the
whole series. An error is the RMSE over a series' pieces, divided by that of the pieces' plain averages.
"""

import warnings
from pathlib import Path

import alchemtest
import numpy as np
from common import arguments, covers, header, row, share, steady_and_wrong
from peers import PEERS, peer_scores

import transient_jax as tj

PIECES = 10
# For each set: its files, and how the names of the columns to use begin.
SETS = {
    "AMBER, TYK2 ligands": ("amber/tyk2*/complex/*/*.bz2", ("DV/DL", "EPtot", "DIHED")),
    "GROMACS, benzene": ("gmx/benzene/*/*/*.bz2", ("dH/dλ",)),
    "GROMACS, ethanol": ("gmx/ethanol/VDW/*.bz2", ("Total Energy",)),
    "GROMACS, expanded ensemble": ("gmx/expanded_ensemble/case_[12]/*.gz", ("Total Energy", "dH/dλ")),
    "NAMD, tyrosine to alanine": ("namd/tyr2ala/in-aqua/forward/*.bz2", ("dE",)),
}


def long_series(pattern, columns):
    """Each distinct series once: two of the files have the same data."""
    seen = set()
    for path in sorted(Path(alchemtest.__file__).parent.glob(pattern)):
        for name, trace in tj.read(path).items():
            values = trace.values[0][1:]  # the first record is the starting structure, before any dynamics
            if name.startswith(columns) and np.ptp(values) and values.tobytes() not in seen:
                seen.add(values.tobytes())
                yield values[: len(values) // PIECES * PIECES]


def scores(series):
    """The error and the coverage of each rule, ours first; and how often ours is steady, and steady and wrong."""
    pieces, truth = series.reshape(PIECES, -1), series.mean()
    results = [tj.analyze(piece, seed=seed) for seed, piece in enumerate(pieces)]
    means = [result.mean for result in results]
    ours = np.sqrt(np.mean([(mean.estimate - truth) ** 2 for mean in means])), covers(means, truth)
    found = np.array([ours, *(peer_scores(peer, pieces, truth) for peer in PEERS.values())])
    verdicts = share(results, "steady"), steady_and_wrong(results, truth)
    return np.vstack([found / [pieces.mean(axis=1).std(), 1], verdicts])


def summary(name, table):
    errors, coverages = np.median(table[:, :-1, 0], axis=0), table[:, :-1, 1].mean(axis=0)
    rules = (f"{error:.2f}, {cover:.2f}" for error, cover in zip(errors, coverages, strict=True))
    row(name, len(table), *rules, *table[:, -1].mean(axis=0))


def main():
    args = arguments(__doc__, None)
    warnings.simplefilter("ignore")  # the peers divide by zero on constant pieces
    header("median error, coverage", "series", "transient-jax", *PEERS, "steady", "steady and wrong")
    tables = []
    for name, (pattern, columns) in SETS.items():
        if args.only in name:
            tables.append(np.array([scores(series) for series in long_series(pattern, columns)]))
            summary(name, tables[-1])
    summary("**all**", np.concatenate(tables))


if __name__ == "__main__":
    main()
