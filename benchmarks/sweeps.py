"""A sweep of a queue's load to 2%, as a whole process, beside the same model in Numba and in SimPy.

The peers have no stopping rule of their own, so they get two. One is ours, through a callback of `run_until`. The other
is the usual one by hand: drop the first tenth, and double the runs until Student's interval is narrow enough.
"""

import subprocess
import sys
import time

import numpy as np

RUNS, START, PRECISION, BUDGET = 64, 40.0, 0.02, 200_000


def swept(loads):
    import jax
    import jax.numpy as jnp

    import transient_jax as tj

    def step(key, wait, load):
        service, gap = jax.random.exponential(key, (2,))
        return jnp.maximum(wait + service - gap / load, 0.0)

    queue = tj.processes.Kernel(step, lambda wait: {"wait": wait, "at_once": wait == 0}, params=0.5)
    goal = {"relative_precision": PRECISION, "budget": BUDGET, "progress": False}
    found = tj.sweep(queue, over={"params": loads}, start=START, replications=RUNS, **goal).dataset.sel(series="wait")
    return found["mean_low"].values, found["mean_high"].values, found["length"].values


def numba_model():
    import numba

    @numba.njit
    def advance(rng, last, load, amount):
        waits = np.empty((RUNS, amount))
        for run in range(RUNS):
            for customer in range(amount):
                waits[run, customer] = last[run]
                last[run] = max(last[run] + rng.standard_exponential() - rng.standard_exponential() / load, 0.0)
        return waits

    def more(load):
        rng, last = np.random.default_rng(0), np.full(RUNS, START)
        return lambda amount: advance(rng, last, load, amount)

    return more


def simpy_model():
    import simpy

    def one_run(load, rng):
        world, waits = simpy.Environment(), []
        server = simpy.Resource(world)

        def customer(work):
            came = world.now
            with server.request() as turn:
                yield turn
                waits.append(world.now - came)
                yield world.timeout(work)

        def arrivals():
            world.process(customer(START))
            while True:
                world.process(customer(rng.exponential()))
                yield world.timeout(rng.exponential(1 / load))

        world.process(arrivals())
        while True:
            world.step()
            if waits:
                yield waits.pop()

    def more(load):
        runs = [one_run(load, np.random.default_rng(run)) for run in range(RUNS)]
        return lambda amount: np.array([np.fromiter(run, float, amount) for run in runs])

    return more


def by_our_rule(more):
    import transient_jax as tj

    def both(amount):
        return {"wait": (waits := more(amount)), "at_once": waits == 0}

    outcome = tj.run_until(both, relative_precision=PRECISION, budget=BUDGET)
    return outcome.result["wait"].mean.low, outcome.result["wait"].mean.high, outcome.length


def by_hand(more):
    waits = more(1000)
    while True:
        kept = waits[:, waits.shape[1] // 10 :]
        means = np.array([kept.mean(axis=1), (kept == 0).mean(axis=1)])
        middle, half = means.mean(axis=1), 2 * means.std(axis=1, ddof=1) / np.sqrt(RUNS)
        if (half <= PRECISION * middle).all() or waits.shape[1] >= BUDGET:
            return middle[0] - half[0], middle[0] + half[0], waits.shape[1]
        waits = np.hstack([waits, more(waits.shape[1])])


def peer(model, rule):
    return lambda loads: np.transpose(list(map(rule, map(model(), loads))))


WAYS = {
    "sweep": swept,
    "Numba, our rule": peer(numba_model, by_our_rule),
    "Numba, by hand": peer(numba_model, by_hand),
    "SimPy, by hand": peer(simpy_model, by_hand),
}

if __name__ == "__main__" and sys.argv[1:2] == ["child"]:
    loads = np.linspace(0.3, 0.9, int(sys.argv[3]))
    low, high, lengths = WAYS[sys.argv[2]](loads)
    print(np.mean((low <= loads / (1 - loads)) & (loads / (1 - loads) <= high)), RUNS * lengths.sum() / 1e6)
elif __name__ == "__main__":
    from common import arguments, header, row

    only = arguments(__doc__, 1).only
    header("way", "settings", "seconds", "share of intervals that hold the truth", "million customers")
    for name in filter(lambda name: only in name, WAYS):
        for count in (8,) if "SimPy" in name else (8, 80):
            began = time.perf_counter()
            printed = subprocess.run(
                [sys.executable, __file__, "child", name, str(count)], check=True, capture_output=True
            )
            row(name, count, f"{time.perf_counter() - began:.1f}", *map(float, printed.stdout.split()))
