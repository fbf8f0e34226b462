"""The error and coverage of the mean after our cut, and after the peers' cuts on the same runs.

An error is the RMSE over the runs, divided by that of the best fixed cut chosen with the truth known.
"""

import numpy as np
from cases import SETTLING, UNSETTLED, replicate
from common import arguments, covers, header, row, share, steady_and_wrong
from peers import PEERS, peer_scores

import transient_jax as tj


def hindsight_error(runs, truth):
    size = runs.shape[1]
    kept_means = np.cumsum(runs[:, ::-1], axis=1)[:, ::-1] / np.arange(size, 0, -1)
    return np.sqrt(np.mean((kept_means[:, : size // 2 : size // 200] - truth) ** 2, axis=0)).min()


def main():
    args = arguments(__doc__, 200, peers="also run MSER-5, pymbar and RED")
    peers = PEERS if args.peers else {}
    extra = [f"{name} {what}" for name in peers for what in ("error", "coverage")]
    header("case", "error", "coverage", *extra, "half-width / RMSE", "unsettled", "steady and wrong", "steady")
    table = []
    for name, (make, truth) in SETTLING.items():
        if args.only not in name:
            continue
        runs = np.array(replicate(name, make, args.runs), float)
        results = [tj.analyze(run, seed=seed) for seed, run in enumerate(runs)]
        floor = hindsight_error(runs, truth)
        error = np.sqrt(np.mean([(result.mean.estimate - truth) ** 2 for result in results]))
        scores = [error / floor, covers([result.mean for result in results], truth)]
        for peer in peers.values():
            peer_error, coverage = peer_scores(peer, runs, truth)
            scores += [peer_error / floor, coverage]
        width = np.median([result.mean.half_width for result in results]) / error
        table.append(
            [*scores, width, share(results, "unsettled"), steady_and_wrong(results, truth), share(results, "steady")]
        )
        row(name, *table[-1])
    if table:
        columns, errors = np.array(table), slice(0, 2 * len(peers) + 2, 2)
        average, worst = columns.mean(axis=0), columns.max(axis=0)
        average[errors] = np.exp(np.log(columns[:, errors]).mean(axis=0))
        worst[1:-4:2], worst[-1] = columns[:, 1:-4:2].min(axis=0), columns[:, -1].min()
        row("**median**", *np.median(columns, axis=0))
        row("**average**", *average)
        row("**worst**", *worst)

    header("case that never settles", "unsettled", "steady")
    for name, make in UNSETTLED.items():
        if args.only in name:
            results = [tj.analyze(run, seed=seed) for seed, run in enumerate(replicate(name, make, args.runs))]
            row(name, share(results, "unsettled"), share(results, "steady"))


if __name__ == "__main__":
    main()
