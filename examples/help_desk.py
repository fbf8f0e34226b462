"""Write the tutorial's file: the waits at a help desk that opens with a backlog of tickets.

Tickets arrive at random, one every 5 minutes on average, and each takes an agent 12 minutes on average. With 3 agents
this is an M/M/3 queue, whose exact steady-state mean wait is 12.94 minutes.
"""

import argparse
import csv
import heapq

import numpy as np

MEAN_GAP, MEAN_WORK, BACKLOG = 5.0, 12.0, 60


def tickets(count, agents, seed):
    """The arrival time and the wait of each ticket. A longer run begins as a shorter one with the same seed did."""
    rng, free_at, arrival = np.random.default_rng(seed), [0.0] * agents, 0.0
    for number in range(-BACKLOG, count):
        if number >= 0:
            arrival += rng.exponential(MEAN_GAP)
        begins = max(arrival, heapq.heappop(free_at))
        heapq.heappush(free_at, begins + rng.exponential(MEAN_WORK))
        if number >= 0:
            yield round(arrival, 2), round(begins - arrival, 2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", help="the CSV file to write")
    parser.add_argument("--tickets", type=int, default=3000)
    parser.add_argument("--agents", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    with open(args.path, "w", newline="") as file:
        csv.writer(file).writerows([("arrival (min)", "wait (min)"), *tickets(args.tickets, args.agents, args.seed)])
