"""Simulator speed beside hand-written Numba loops, Ciw and QuantEcon, all on the same work."""

import ciw
import numba
import numpy as np
import quantecon
from common import header, row, timed

import transient_jax as tj

ARRIVAL, SERVICE, HORIZON, REPLICATIONS, STATES = 0.8, 1.0, 1e4, 1024, 128


def queue_occupancy():
    shares = np.zeros((REPLICATIONS, STATES))
    for replication in numba.prange(REPLICATIONS):
        np.random.seed(replication)
        held, count, clock = shares[replication], 0, 0.0
        while clock < HORIZON:
            rate = ARRIVAL + SERVICE if count else ARRIVAL
            stay = np.random.standard_exponential() / rate
            held[min(count, STATES - 1)] += min(stay, HORIZON - clock)
            clock += stay
            count += 1 if np.random.random() * rate < ARRIVAL else -1
    return shares / HORIZON


def ciw_occupancy():
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(ARRIVAL)],
        service_distributions=[ciw.dists.Exponential(SERVICE)],
        number_of_servers=[1],
    )
    simulation = ciw.Simulation(network, tracker=ciw.trackers.SystemPopulation())
    simulation.simulate_until_max_time(HORIZON)
    return simulation.statetracker.state_probabilities()


def main():
    queue = tj.processes.MM1(ARRIVAL, SERVICE)

    def ours():
        return tj.simulate_occupancy(queue, 0, horizon=HORIZON, replications=REPLICATIONS, states=STATES)

    first, warm = timed(ours, 9)
    events = ours().events.sum()
    header("work", "peer", "ours (s)", "our compiling (s)", "peer (s)", "ratio")
    work = f"M/M/1 occupancy, {events / 1e6:.1f} million events"
    for name, seconds in {
        "Numba, 1 thread": timed(numba.njit(queue_occupancy))[1],
        "Numba, 2 threads": timed(numba.njit(parallel=True)(queue_occupancy))[1],
        f"Ciw, one run times {REPLICATIONS}": timed(ciw_occupancy, 3)[1] * REPLICATIONS,
    }.items():
        row(work, name, f"{warm:.3f}", first - warm, f"{seconds:.3f}", f"{seconds / warm:.1f}")

    matrix = np.random.default_rng(0).dirichlet(np.ones(50), 50)
    chain, theirs = tj.processes.DiscreteChain(matrix), quantecon.MarkovChain(matrix)
    first, warm = timed(lambda: tj.simulate(chain, 0, horizon=10_000, replications=REPLICATIONS), 9)
    seconds = timed(lambda: theirs.simulate(10_000, init=0, num_reps=REPLICATIONS, random_state=0))[1]
    row(
        "50-state chain, 1,024 paths of 10,000",
        "QuantEcon",
        f"{warm:.3f}",
        first - warm,
        f"{seconds:.3f}",
        f"{seconds / warm:.1f}",
    )


if __name__ == "__main__":
    numba.set_num_threads(min(2, numba.config.NUMBA_NUM_THREADS))
    main()
