"""What `run_until` spends, beside kim-convergence's sequential procedures on the same runs.

The cost is the mean length at the stop over z² σ² / h², which is what a method would need if it knew the variance
constant σ² and had no transient to wait for. h is the wanted half-width.
"""

import warnings

import numpy as np
import peers
from cases import poisson_queue, relaxing, replicate
from common import arguments, header, row

import transient_jax as tj

LONGEST = 1_000_000


def queue(load, first):
    """Waits in M/M/1 with service rate 1; the variance constant is Daley's."""
    variance = load * (2 + 5 * load - 4 * load**2 + load**3) / (1 - load) ** 4
    return lambda rng: poisson_queue(rng, LONGEST, load, first), load / (1 - load), variance


# name: (generator, mean, variance constant, wanted half-width)
PROBLEMS = {
    "M/M/1 at 0.9 from empty, to 15%": (*queue(0.9, 0), 1.35),
    "M/M/1 at 0.8 from empty, to 7.5%": (*queue(0.8, 0), 0.3),
    "M/M/1 at 0.6 from a backlog, to 5%": (*queue(0.6, 80), 0.075),
    "AR(1) at 0.99 from afar": (lambda rng: relaxing(rng, LONGEST, 0.99, -10.0), 0.0, 199, 0.15),
}


class Feeder:
    def __init__(self, series):
        self.series, self.given = series, 0

    def __call__(self, amount):
        self.given += amount
        return self.series[self.given - amount : self.given]


def ours(more, half_width, budget):
    mean = tj.run_until(more, precision=half_width, tolerance=None, budget=budget).result.mean
    return mean.low, mean.high


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    args = arguments(__doc__, 100)
    methods = {"`run_until`": ours, **peers.SEQUENTIAL}
    header("problem", *(f"{name} {what}" for name in methods for what in ("cost", "coverage")))
    for name, (make, truth, variance, half_width) in PROBLEMS.items():
        if args.only not in name:
            continue

        def trial(rng, make=make, truth=truth, half_width=half_width):
            series, found = make(rng), []
            for method in methods.values():
                low, high = method(more := Feeder(series), half_width, LONGEST)
                found.append((more.given, low <= truth <= high))
            return found

        means = np.mean(replicate(name, trial, args.runs), axis=0)
        row(name, *(means / [1.96**2 * variance / half_width**2, 1]).ravel())
