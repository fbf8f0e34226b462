"""Throughput on one device, with no peers needed. On a GPU: python benchmarks/device.py --device gpu"""

import argparse

import jax
from common import header, row, timed

import transient_jax as tj

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default=jax.default_backend())
    parser.add_argument("--replications", type=int, help="by default 2,048 on a CPU and 131,072 otherwise")
    args = parser.parse_args()
    count = args.replications or (2048 if args.device == "cpu" else 131_072)
    queue = tj.processes.MM1(0.8, 1.0)
    shared = {"horizon": 2000.0, "replications": count, "states": 128, "device": args.device}
    header(
        f"{count:,} M/M/1 runs to time 2,000 on {jax.devices(args.device)[0].device_kind}",
        "compiling (s)",
        "warm (s)",
        "runs a second",
    )
    for name, work in {
        "`simulate_occupancy`": lambda: tj.simulate_occupancy(queue, **shared),
        "`run_study`": lambda: tj.run_study(queue, **shared, progress=False),
    }.items():
        first, warm = timed(work, 2)
        row(name, first - warm, warm, f"{count / warm:,.0f}")
