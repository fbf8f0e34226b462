"""The heavy-traffic plan over what simulation finds. 1 is perfect; ± is one Monte Carlo error."""

import numpy as np
from common import arguments, header, row

import transient_jax as tj


def markov_averages(load, servers, start, horizon, runs):
    queue = tj.processes.MMc(load * servers, 1.0, servers)
    return tj.simulate_occupancy(queue, start, horizon=horizon, replications=runs, states=512).shares @ np.arange(512)


def general_averages(load, scv, start, horizon, runs):
    """M/G/1 with gamma service, from each customer's arrival and departure."""
    rng, averages = np.random.default_rng(0), []
    for _ in range(runs):
        arrivals = np.append(np.zeros(start), np.sort(rng.uniform(0, horizon, rng.poisson(load * horizon))))
        work = rng.gamma(1 / scv, scv, len(arrivals))
        done = np.cumsum(work)
        departures = done + np.maximum.accumulate(arrivals - done + work)
        averages.append(np.sum(np.minimum(departures, horizon) - arrivals) / horizon)
    return np.array(averages)


if __name__ == "__main__":
    runs = arguments(__doc__, 2000).runs
    header("queue", "load", "run length", "bias from a backlog", "warned")
    for name, servers, scv in (("M/M/1", 1, 1), ("M/M/4", 4, 1), ("M/G/1, SCV 0.25", 1, 0.25), ("M/G/1, SCV 3", 1, 3)):
        for load in (0.5, 0.8, 0.9):
            queue = {
                "arrival_rate": load * servers,
                "service_rate": 1,
                "servers": servers,
                "service_scv": scv,
                "precision": 0.2,
            }
            usual = tj.theory.plan(**queue)
            backlog = round(10 * usual.mean)
            averages, shape = (markov_averages, servers) if scv == 1 else (general_averages, scv)
            calm, loaded = (
                averages(load, shape, start, usual.run_length, runs) for start in (round(usual.mean), backlog)
            )
            squares, errors = (calm - usual.mean) ** 2, loaded - usual.mean
            ratios = [(usual.standard_error**2, squares), (tj.theory.plan(**queue, start=backlog).bias, errors)]
            cells = [(planned / found.mean(), found.std() / runs**0.5 / found.mean()) for planned, found in ratios]
            row(
                name,
                str(load),
                *(f"{ratio:.2f} ± {ratio * error:.2f}" for ratio, error in cells),
                "yes" if usual.warnings else "",
            )
