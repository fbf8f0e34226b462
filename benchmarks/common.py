"""Shared by the benchmark scripts: arguments, tables and timing."""

import argparse
import re
import time
from pathlib import Path

import numpy as np


def arguments(description, runs, options=None, **switches):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=runs, help="runs for each case")
    parser.add_argument("--only", default="", help="only the cases whose name contains this")
    for name, text in (options or {}).items():
        parser.add_argument(f"--{name}", help=text)
    for name, text in switches.items():
        parser.add_argument(f"--{name}", action="store_true", help=text)
    return parser.parse_args()


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    """One line of a Markdown table, so that the output can go into the docs as it is."""
    print(
        "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def covers(estimates, truth):
    low, high = np.array([(estimate.low, estimate.high) for estimate in estimates]).T
    return float(np.mean((low <= truth) & (truth <= high)))


def share(results, verdict):
    return float(np.mean([result.verdict == verdict for result in results]))


def steady_and_wrong(results, truth):
    """How often the verdict is "steady" and the interval misses."""
    return float(np.mean([result.verdict == "steady" and not covers([result.mean], truth) for result in results]))


def timed(work, repeats=5):
    """Seconds for the first call, which compiles, and the median of the later ones."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return times[0], float(np.median(times[1:] or times))


def peak_memory():
    """Of this process, in GB. VmHWM, unlike getrusage, does not inherit the parent's peak."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e9
