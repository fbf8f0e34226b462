"""Whether the advice works: run lengths, the width of the interval, the cut's interval, replications and bad starts."""

import numpy as np
from cases import autoregression, decay, poisson_queue, replicate
from common import arguments, covers, header, row

import transient_jax as tj

# name: (generator of a run of any length, the pilot's length, the half-width that takes about ten times that)
ENDLESS = {
    "AR(1) from afar": (lambda r, n: autoregression(r, n, 0.9, first=10), 2000, 0.06),
    "two time scales": (lambda r, n: autoregression(r, n, 0.3) + 0.4 * autoregression(r, n, 0.98), 4000, 0.043),
    "M/M/1 waits from a backlog": (lambda r, n: poisson_queue(r, n, 0.75, 60), 4000, 0.28),
    "a sticky switch": (lambda r, n: np.cumsum(r.random(n) < 0.03) % 2 + 0.3 * r.normal(size=n), 2000, 0.04),
    "16 short chains": (lambda r, n: np.array([autoregression(r, n, 0.8, first=5) for _ in range(16)]), 200, 0.034),
}


def advice(runs):
    """Each pilot's advice is followed by a fresh run. The need is the median length of those that just get there."""
    goals = [(goal, probability) for goal in ("precision", "tolerance") for probability in (0.5, 0.8)]
    header(
        "process", *(f"{goal} at {chance}" for goal, chance in goals), "median length over the need", "90th percentile"
    )
    for name, (make, pilot, precision) in ENDLESS.items():
        pilots = replicate(name, lambda r, make=make, pilot=pilot: tj.analyze(make(r, pilot)), runs)
        pilots, reached = [one for one in pilots if one.verdict != "unsettled"], []
        for goal, probability in goals:
            wanted = {"tolerance": 0.99, "precision": precision} if goal == "precision" else {"tolerance": 0.03}
            lengths = [int(one.run_length(**wanted, probability=probability)) for one in pilots]
            again = [tj.analyze(make(np.random.default_rng([1, i]), n), **wanted) for i, n in enumerate(lengths)]
            reached.append(np.mean([one.shortfall <= 1 for one in again]))
            if (goal, probability) == ("precision", 0.8):
                need = np.median(
                    [n * (one.mean.half_width / precision) ** 2 for n, one in zip(lengths, again, strict=True)]
                )
                cost = np.quantile(lengths, [0.5, 0.9]) / need
        row(name, *reached, *(f"{one:.1f}" for one in cost))


def width(runs):
    header("M/M/1 waits from empty", "half-width over the ideal", "coverage")
    for load, size in ((0.7, 50_000), (0.9, 50_000), (0.9, 400_000)):
        error = np.sqrt(load * (2 + 5 * load - 4 * load**2 + load**3) / (1 - load) ** 4 / size)
        name = f"{size:,} at load {load}"
        means = replicate(name, lambda r, size=size, load=load: tj.analyze(poisson_queue(r, size, load)).mean, runs)
        row(name, np.median([mean.half_width for mean in means]) / (1.96 * error), covers(means, load / (1 - load)))


def cut_interval(runs):
    header("transient under AR(1) noise", "best cut if it were known", "median interval", "coverage")
    left = np.arange(4000, 0, -1)
    for name, transient in {
        "tall and quick": decay(4000, 8, 60),
        "low and slow": decay(4000, 1.5, 300),
        "ramp": np.maximum(4 - np.arange(4000) / 200, 0),
    }.items():
        best = np.argmin((np.cumsum(transient[::-1])[::-1] / left) ** 2 + 4 / left)
        cuts = [
            tj.analyze(noise + transient).warmup
            for noise in replicate(name, lambda r: autoregression(r, 4000, 0.6), runs)
        ]
        low, high = np.median([(cut.low, cut.high) for cut in cuts], axis=0)
        row(name, best, f"{low:.0f} to {high:.0f}", covers(cuts, best))


def pooling(runs):
    header("runs of 2,000 M/M/1 waits at load 0.8", "coverage", "falsely said to disagree")
    for count in (2, 5, 20):
        sets = replicate(str(count), lambda r, count=count: [poisson_queue(r, 2000, 0.8) for _ in range(count)], runs)
        results = [tj.analyze(one) for one in sets]
        row(
            count,
            covers([result.mean for result in results], 4),
            np.mean([bool(result.outlying_runs) for result in results]),
        )


def starts(runs):
    moves = 0.8 * np.eye(200, k=1) + np.eye(200, k=-1)
    chain = tj.theory.Chain(moves - np.diag(moves.sum(axis=1)))
    header("M/M/1 start at load 0.8", "true effect over a typical one", "probability above 0.5", "above 0.9")
    for start in (0, 3, 6, 12, 20, 40):
        trace = tj.simulate(tj.processes.MM1(0.8, 1), start, horizon=4000.0, replications=runs, seed=start)
        bad = np.array(
            [tj.analyze(trace.replication(i)).assess_start(epsilon=0.99).probability_bad for i in range(runs)]
        )
        row(start, chain.unite(start) / chain.cite(), np.mean(bad > 0.5), np.mean(bad > 0.9))


if __name__ == "__main__":
    args = arguments(__doc__, 200)
    for check in (advice, width, cut_interval, pooling, starts):
        if args.only in check.__name__:
            check(args.runs // 2 if check is starts else args.runs)
