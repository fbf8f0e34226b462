"""Whether the reported P(Z ≠ Z*) is true, on processes whose stationary law is known."""

from collections import Counter

import numpy as np
from cases import autoregression, decay, immigration, poisson_queue, queue_length, replicate, switching
from common import arguments, covers, header, row
from scipy import stats

import transient_jax as tj


def solve(rates):
    generator = rates - np.diag(rates.sum(axis=1))
    return np.linalg.lstsq(np.vstack([generator.T, np.ones(len(rates))]), np.eye(len(rates) + 1)[-1], rcond=None)[0]


def ladder(up, down, size=200):
    level = np.arange(size)
    return np.diag(np.broadcast_to(up(level[:-1]), size - 1), 1) + np.diag(
        np.broadcast_to(down(level[1:]), size - 1), -1
    )


def jumps(rates, start, horizon, shape=1.0):
    """A jump process with gamma holding times, which is Markov only if their shape is 1."""
    pi, leaving = solve(rates), rates.sum(axis=1)
    ahead = np.cumsum(rates, axis=1) / leaving[:, None]

    def make(rng):
        states, times = [start], [0.0]
        while times[-1] < horizon:
            times.append(times[-1] + rng.gamma(shape) / shape / leaving[states[-1]])
            states.append(np.searchsorted(ahead[states[-1]], rng.random()))
        held = np.bincount(states[:-1], np.diff(np.minimum(times, horizon)), len(pi))
        return {"values": states[:-1], "times": times[:-1], "horizon": horizon, "bins": "states"}, held / horizon, pi

    return make


def counts(series, pi):
    def make(rng):
        values = np.asarray(series(rng), int)
        return {"values": values, "bins": "states"}, np.bincount(values, minlength=len(pi)) / len(values), pi

    return make


def binned(series, cdf, edges):
    pi = np.diff([0, *cdf(np.array(edges)), 1])

    def make(rng):
        values = series(rng)
        cells = np.digitize(values, edges, right=True)
        return {"values": values, "bins": edges}, np.bincount(cells, minlength=len(pi)) / len(values), pi

    return make


def walk(matrix, size):
    ahead = np.cumsum(matrix, axis=1)

    def series(rng):
        states = [0]
        for uniform in rng.random(size - 1):
            states.append(np.searchsorted(ahead[states[-1]], uniform))
        return states

    return counts(series, solve(matrix))


def wait_law(load):
    return lambda wait: 1 - load * np.exp((load - 1) * wait)


FIXED = np.random.default_rng(3)
SPARSE = FIXED.exponential(size=(25, 25)) * (FIXED.random((25, 25)) < 0.1) + np.roll(np.eye(25), 1, axis=1)
np.fill_diagonal(SPARSE, 0)
TWO_WELLS = np.kron(np.eye(2), np.full((4, 4), 0.245)) + 0.005 * np.kron(1 - np.eye(2), np.ones((4, 4)))
NORMAL = stats.norm.ppf(np.arange(1, 8) / 8)
CASES = {
    "mm1_heavy": jumps(ladder(lambda n: 0.9, lambda n: 1.0), 0, 4000),
    "mm1_backlog": jumps(ladder(lambda n: 0.7, lambda n: 1.0), 50, 1200),
    "mm4": jumps(ladder(lambda n: 3.0, lambda n: np.minimum(n, 4.0)), 0, 600),
    "mm_infinity": jumps(ladder(lambda n: 15.0, lambda n: 1.0 * n, 60), 0, 100),
    "mm1_finite_overloaded": jumps(ladder(lambda n: 1.2, lambda n: 1.0, 12), 0, 1000),
    "machine_repair": jumps(ladder(lambda n: 0.1 * (20 - n), lambda n: 1.0, 21), 0, 800),
    "batch_arrivals_backlog": jumps(ladder(lambda n: 0.25, lambda n: 1.0) + 0.2 * np.eye(200, k=2), 60, 1500),
    "batch_arrivals_from_empty": jumps(ladder(lambda n: 0.0, lambda n: 1.0) + 0.25 * np.eye(200, k=3), 0, 2000),
    "sparse_generator": jumps(SPARSE, 0, 400),
    "regular_holding_times": jumps(SPARSE, 0, 400, shape=5),
    "bursty_holding_times": jumps(ladder(lambda n: 0.6, lambda n: 1.0), 0, 1500, shape=0.3),
    "dense_chain": walk(FIXED.dirichlet(np.full(30, 0.5), 30), 1500),
    "two_wells": walk(TWO_WELLS, 2500),
    "discrete_queue": counts(lambda r: queue_length(r, 4000, 0.75, 40), 0.25 * 0.75 ** np.arange(200)),
    "counts_from_empty": counts(lambda r: immigration(r, 2500, 12, 0.9), stats.poisson.pmf(np.arange(60), 12)),
    "hidden_switch": counts(
        lambda r: r.binomial(3, 0.25 + 0.5 * switching(r, 4000, 0.98)), np.array([7, 9, 9, 7]) / 32
    ),
    "white_noise": binned(lambda r: r.normal(size=1000), stats.norm.cdf, NORMAL),
    "two_cells": binned(lambda r: autoregression(r, 3000, 0.9), stats.norm.cdf, [0.5]),
    "forty_cells": binned(lambda r: autoregression(r, 3000, 0.8), stats.norm.cdf, np.linspace(-4, 4, 39)),
    "slow_ar1": binned(lambda r: autoregression(r, 4000, 0.99), stats.norm.cdf, NORMAL),
    "ar2_decay": binned(lambda r: autoregression(r, 3000, 1.5, -0.7) + decay(3000, 5, 150), stats.norm.cdf, NORMAL),
    "slow_volatility": binned(
        lambda r: r.choice([-1, 1], 4000) * autoregression(r, 4000, 0.99), stats.norm.cdf, NORMAL
    ),
    "waits_from_empty": binned(lambda r: poisson_queue(r, 4000, 0.85), wait_law(0.85), [0, 1, 2, 4, 8, 16]),
    "waits_from_backlog": binned(lambda r: poisson_queue(r, 3000, 0.65, 120), wait_law(0.65), [0, 1, 2, 4, 7]),
}


def main():
    args = arguments(__doc__, 200)
    header("case", "usual model", "true mismatch", "estimate / truth", "coverage", "truth below", "truth above")
    for name, make in CASES.items():
        if args.only not in name:
            continue
        inputs, occupancies, laws = zip(*replicate(name, make, args.runs), strict=True)
        truth = np.abs(np.subtract(occupancies, laws)).sum(axis=1) / 2
        results = [tj.analyze(**given, seed=seed) for seed, given in enumerate(inputs)]
        found = [result.mismatch for result in results]
        estimate, low, high = np.array([(one.estimate, one.low, one.high) for one in found]).T
        model = Counter(result.model for result in results).most_common(1)[0][0]
        scores = estimate.mean() / truth.mean(), covers(found, truth), np.mean(truth < low), np.mean(truth > high)
        row(name, model, f"{truth.mean():.3f}", *scores)


if __name__ == "__main__":
    main()
