"""The coverage of quantiles, tail probabilities and differences, and whether advice on replications gets there."""

import warnings

import numpy as np
from cases import decay, poisson_queue, relaxing, replicate
from common import arguments, covers, header, row
from scipy import stats

import transient_jax as tj


def number_in_queue(rng, events, load, first):
    """M/M/1 with service rate 1, as a state held over time. Events come at rate 1.75, and some change nothing."""
    kind = 1.75 * rng.random(events - 1)
    walk = np.cumsum(np.append(0, 1.0 * (kind < load) - (kind > 0.75)))
    return tj.Trace(
        walk - np.minimum(np.minimum.accumulate(walk), -first), np.cumsum(rng.exponential(1 / 1.75, events))
    )


def changes_only(trace):
    changed = np.append(True, np.diff(trace.values[0]) != 0)
    return tj.Trace(trace.values[0][changed], trace.times[0][changed], horizon=trace.horizon)


def wait_tail(load):
    """The quantile function and the tail of the steady-state wait in M/M/1."""
    return lambda p: np.log(load / (1 - p)) / (1 - load), lambda x: load * np.exp(-(1 - load) * x)


NORMAL = stats.norm.ppf, stats.norm.sf
GEOMETRIC = lambda p: stats.geom(0.25).ppf(p) - 1, lambda x: 0.75 ** (np.floor(x) + 1)
# name: (generator, quantile function, tail)
TAILS = {
    "20,000 waits at load 0.8": (lambda r: poisson_queue(r, 20_000, 0.8), *wait_tail(0.8)),
    "5,000 waits at load 0.7, from a backlog": (lambda r: poisson_queue(r, 5000, 0.7, 100), *wait_tail(0.7)),
    "10 runs of 2,000 waits at load 0.8": (lambda r: [poisson_queue(r, 2000, 0.8) for _ in range(10)], *wait_tail(0.8)),
    "AR(1) after a transient": (lambda r: relaxing(r, 5000, 0.8) + decay(5000, 5, 150), *NORMAL),
    "AR(1) held over uneven times": (
        lambda r: tj.Trace(relaxing(r, 5000, 0.8, 8.0), np.cumsum(r.exponential(size=5000))),
        *NORMAL,
    ),
    "number in M/M/1 at 0.75, held, from 50": (
        lambda r: changes_only(number_in_queue(r, 15_000, 0.75, 50)),
        *GEOMETRIC,
    ),
}


def tails(runs):
    header(
        "coverage", "median", "95% quantile", "99% quantile", "P above the 90%", "P above the 99%", "99% called rough"
    )
    for name, (make, quantile, tail) in TAILS.items():
        results = replicate(name, lambda rng, make=make: tj.analyze(make(rng)), runs)
        quantiles = {p: [result.quantile(p) for result in results] for p in (0.5, 0.95, 0.99)}
        above = [
            covers([result.probability_above(x) for result in results], tail(x)) for x in map(quantile, (0.9, 0.99))
        ]
        rough = np.mean([found.rough for found in quantiles[0.99]])
        row(name, *(covers(found, quantile(p)) for p, found in quantiles.items()), *above, rough)


def two_queues(rng, runs, size, shared):
    """Waits at loads 0.8 and 0.7, from a backlog."""
    seeds = rng.integers(2**32, size=(2, runs))
    return [
        [poisson_queue(np.random.default_rng(seed), size, load, 40) for seed in own]
        for load, own in zip((0.8, 0.7), seeds[[0, 1 - shared]], strict=True)
    ]


def two_lengths(rng, shared):
    seeds = rng.integers(2**32, size=2)[[0, 1 - shared]]
    traces = (
        number_in_queue(np.random.default_rng(seed), 20_000, load, 40)
        for seed, load in zip(seeds, (0.75, 0.7), strict=True)
    )
    return list(map(changes_only, traces))


# name: (generator of the two scenarios, true difference)
SCENARIOS = {
    "one run of 20,000 waits": (lambda r, shared: two_queues(r, 1, 20_000, shared), 4 - 7 / 3),
    "10 runs of 3,000 waits": (lambda r, shared: two_queues(r, 10, 3000, shared), 4 - 7 / 3),
    "the number in the queue, held": (two_lengths, 3 - 7 / 3),
}


def differences(runs):
    header("two queues from a backlog", "coverage, independent", "coverage, paired", "paired width over independent")
    for name, (make, truth) in SCENARIOS.items():
        found = [
            [
                tj.difference(*map(tj.analyze, pair), paired=bool(shared))
                for pair in replicate(name, lambda r, make=make, shared=shared: make(r, shared), runs)
            ]
            for shared in (0, 1)
        ]
        widths = [np.median([one.half_width for one in each]) for each in found]
        row(name, *(covers(each, truth) for each in found), widths[1] / widths[0])


# name: (generator of one run, runs in the pilot, wanted half-width)
PILOTS = {
    "AR(1) from afar, 1 run of 1,000": (lambda r: relaxing(r, 1000, 0.9, 10.0), 1, 0.08),
    "a slow decay, 3 runs of 1,000": (lambda r: relaxing(r, 1000, 0.6) + decay(1000, 3, 50), 3, 0.025),
    "waits from a backlog, 5 runs of 1,500": (lambda r: poisson_queue(r, 1500, 0.75, 40), 5, 0.25),
}


def replications(runs):
    header("pilot", "following the advice gets there", "coverage then", "median runs advised")
    for name, (make, first, precision) in PILOTS.items():

        def follow(rng, make=make, first=first, precision=precision):
            made = [make(rng) for _ in range(first)]
            needed = tj.analyze(made).replications_needed(precision=precision)
            return needed, tj.analyze(made + [make(rng) for _ in range(needed - first)]).mean if np.isfinite(
                needed
            ) else None

        needed, means = zip(*(pair for pair in replicate(name, follow, runs) if pair[1]), strict=True)
        truth = 3 if "waits" in name else 0
        row(
            name,
            np.mean([mean.half_width <= precision for mean in means]),
            covers(means, truth),
            f"{np.median(needed):.0f}",
        )


def inefficiency(runs):
    header("AR(1), 100,000 values", "true g", "median estimate", "within 25%", "coverage")
    for phi in (0.0, 0.5, 0.9, 0.99):
        found = replicate(
            str(phi),
            lambda r, phi=phi: tj.analyze(relaxing(r, 100_000, phi)).statistical_inefficiency_interval,
            runs // 2,
        )
        middles = np.array([one.estimate for one in found])
        true = (1 + phi) / (1 - phi)
        row(str(phi), true, np.median(middles), np.mean(abs(middles / true - 1) <= 0.25), covers(found, true))


def ratio_columns(rng, bottom, transient):
    """They share most of their noise, and the ratio of their means is 2."""
    common = relaxing(rng, 5000, 0.9)
    top = 2 * (bottom + common) + 0.3 * relaxing(rng, 5000, 0.5) + decay(5000, transient, 200)
    return {"top": top, "bottom": bottom + common}


def ratio(results):
    return results.derive(lambda means: means["top"] / means["bottom"])


def deviation(result):
    return result.standard_deviation


# name: (generator, the answer, its true value)
FUNCTIONS = {
    "deviation of AR(1) after a transient": (lambda r: relaxing(r, 5000, 0.9) + decay(5000, 8, 100), deviation, 1),
    "the same, when only the spread has one": (
        lambda r: relaxing(r, 5000, 0.8) * (1 + decay(5000, 1.5, 300)),
        deviation,
        1,
    ),
    "deviation of 10,000 waits at load 0.7": (lambda r: poisson_queue(r, 10_000, 0.7), deviation, 0.91**0.5 / 0.3),
    "deviation of a noisy cycle": (
        lambda r: np.sin(np.arange(5000) / 9) + 0.3 * relaxing(r, 5000, 0.7),
        deviation,
        0.59**0.5,
    ),
    "ratio of means that share their noise": (lambda r: ratio_columns(r, 10, 0), ratio, 2),
    "the same, with a transient too faint for either": (lambda r: ratio_columns(r, 10, 1), ratio, 2),
    "the same, with a denominator 3 errors from 0": (lambda r: ratio_columns(r, 0.19, 0), ratio, 2),
}


def functions(runs):
    header("function of the steady state", "coverage", "median half-width over RMSE", "called rough")
    for name, (make, answer, truth) in FUNCTIONS.items():
        found = replicate(name, lambda r, make=make, answer=answer: answer(tj.analyze(make(r))), runs)
        error = np.sqrt(np.mean([(one.estimate - truth) ** 2 for one in found]))
        width = np.median([one.half_width for one in found]) / error
        row(name, covers(found, truth), f"{width:.1f}", np.mean([one.rough for one in found]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", tj.ModelWarning)
    args = arguments(__doc__, 200)
    for check in (tails, differences, functions, replications, inefficiency):
        if args.only in check.__name__:
            check(args.runs)
