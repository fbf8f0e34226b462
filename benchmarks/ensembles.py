"""Many runs, many series, and how far "steady" can be trusted when the noise is slower than it looks."""

import warnings

import numpy as np
from cases import decay, fractional_noise, poisson_queue, relaxing, replicate, switching
from common import arguments, covers, header, row, share, steady_and_wrong

import transient_jax as tj


def queues(rng, runs, size, load):
    return np.array([poisson_queue(rng, size, load) for _ in range(runs)])


def with_last(runs, last):
    return np.vstack([runs[:-1], last(runs[-1])])


def fit(rng, parameters, first=0.0, tails=None):
    """Four chains of 1,000 draws, with `first` added to one parameter."""
    shape = (parameters, 4, 1000)
    draws = relaxing(rng, shape, 0.5) if tails is None else rng.standard_t(tails, shape)
    draws[0] += first
    return {"b": draws.transpose(1, 2, 0)}


# name: (generator, steady-state mean, or None if the runs do not share one)
RUNS = {
    "1,024 × 100, stationary": (lambda r: relaxing(r, (1024, 100), 0.94), 0),
    "1,024 × 200, from afar": (lambda r: relaxing(r, (1024, 200), 0.94, -4.0), 0),
    "512 × 150, skewed, scattered starts": (
        lambda r: np.exp(relaxing(r, (512, 150), 0.85, 2 * r.normal(size=512)) / 2),
        np.exp(1 / 8),
    ),
    "256 × 1,000 waits, from empty": (lambda r: queues(r, 256, 1000, 0.85), 0.85 / 0.15),
    "1,024 × 100, still decaying": (lambda r: relaxing(r, (1024, 100), 0.988, 2.5), None),
    "512 × 100, still spreading": (lambda r: relaxing(r, (512, 100), 0.995, 0.0), None),
    "256 × 100, in two modes": (lambda r: relaxing(r, (256, 100), 0.8) + 2 * (r.random((256, 1)) < 0.3), None),
    "4 × 1,000, one narrow": (lambda r: with_last(relaxing(r, (4, 1000), 0.8), lambda run: 0.3 * run), None),
    "4 × 1,000, one frozen": (lambda r: with_last(relaxing(r, (4, 1000), 0.8), lambda run: 0 * run + run[0]), None),
}


def uncut(results):
    return results.verdict == "steady" and results.warmup.estimate == 0


# name: (generator, what is wanted, and whether a result is so)
SERIES = {
    "50 converged": (lambda r: fit(r, 50), "steady, nothing cut", uncut),
    "50 converged, with t(3) tails": (lambda r: fit(r, 50, tails=3), "steady, nothing cut", uncut),
    "200 converged": (lambda r: fit(r, 200), "steady, nothing cut", uncut),
    "1 of 50 with a burn-in": (
        lambda r: fit(r, 50, decay(1000, 3, 40)),
        "that one alone is cut",
        lambda results: [name for name in results if results[name].warmup.estimate] == ["b[0]"],
    ),
    "1 of 50 drifting": (
        lambda r: fit(r, 50, np.linspace(0, 1.5, 1000)),
        "that one alone is unsettled",
        lambda results: [name for name in results if results[name].verdict == "unsettled"] == ["b[0]"],
    ),
}
SLOW = {
    "long memory, H = 0.65": (lambda r: fractional_noise(r, 4000, 0.65), 0),
    "long memory, H = 0.8": (lambda r: fractional_noise(r, 4000, 0.8), 0),
    "long memory, H = 0.9": (lambda r: fractional_noise(r, 4000, 0.9), 0),
    "H = 0.8 under as much white noise": (lambda r: fractional_noise(r, 4000, 0.8) + r.normal(size=4000), 0),
    "a level that switches every 400 steps": (
        lambda r: relaxing(r, 4000, 0.6) + (switching(r, 4000, 1 - 1 / 400) + r.integers(2)) % 2,
        0.5,
    ),
}


def many_runs(trials):
    header("runs × steps", "steady", "unsettled", "coverage")
    for name, (make, truth) in RUNS.items():
        results = [tj.analyze(runs) for runs in replicate(name, make, trials // 4)]
        coverage = "" if truth is None else covers([result.mean for result in results], truth)
        row(name, share(results, "steady"), share(results, "unsettled"), coverage)


def many_series(trials):
    header("parameters", "wanted", "share of fits")
    for name, (make, wanted, right) in SERIES.items():
        fits = replicate(name, make, trials // 10)
        row(name, wanted, np.mean([right(tj.analyze(one, draws=200, progress=False)) for one in fits]))


def slow_noise(trials):
    header("4,000 values of", "coverage", "steady", "steady and wrong", "memory is named")
    for name, (make, truth) in SLOW.items():
        results = [tj.analyze(run) for run in replicate(name, make, trials)]
        row(
            name,
            covers([result.mean for result in results], truth),
            share(results, "steady"),
            steady_and_wrong(results, truth),
            np.mean([any("memory" in text for text in result.warnings) for result in results]),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", tj.ModelWarning)
    args = arguments(__doc__, 200)
    for check in (many_runs, many_series, slow_noise):
        if args.only in check.__name__:
            check(args.runs)
