"""Does the package work on your card, and how fast? Run: python benchmarks/device.py --device gpu

A sweep, a study, twin runs and a sampler each run on the card and on the CPU. Each has an exact answer. The two devices
must agree with it, and with each other, within their errors; otherwise the exit status is 1. The card gets more runs,
so the ratio is that of their speeds. The package need not be installed, and nor need ArviZ or any peer.
"""

import argparse
import platform
import sys
import time
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from common import header, peak_memory, row
from queue_model import QUEUE

import transient_jax as tj

MOST_ERRORS = 4.5  # standard errors; sound code passes this once in some thousands of comparisons


class Answer(NamedTuple):
    estimate: np.ndarray
    error: np.ndarray  # its standard error
    exact: np.ndarray
    work: float  # in the unit that `WORK` names


def from_interval(estimate, low, high, exact, work):
    return Answer(np.asarray(estimate), (np.asarray(high) - low) / (2 * 1.96), np.asarray(exact), work)


def sweep(device, runs):
    """The precision is out of reach, so every setting runs to the budget."""
    loads, steps = np.linspace(0.5, 0.8, 8), 4096
    given = {"start": 20.0, "replications": runs, "precision": 1e-9, "budget": steps, "progress": False}
    found = tj.sweep(QUEUE, over={"load": loads}, device=device, **given).dataset.sel(series="wait")
    ends = (found[name].values for name in ("mean", "mean_low", "mean_high"))
    return from_interval(*ends, loads / (1 - loads), len(loads) * runs * steps)


def study(device, runs):
    """From an empty queue, the average to time t falls short by about h / t, where h = ρ / (1 − ρ)³."""
    load, horizon = 0.5, 1000.0
    given = {"horizon": horizon, "replications": runs, "states": 64, "progress": False}
    found = tj.run_study(tj.processes.MM1(load, 1.0), device=device, **given).isel(start=0)
    plain = found.sel(estimator="no_deletion")
    # The posterior's own claim, P(Z ≠ Z*), against how often its coupling failed.
    surplus = found["z_differs"].values - found["mismatch"].values
    errors = [plain["bias_se"], surplus.std() / np.sqrt(runs)]
    return Answer(
        np.array([plain["bias"], surplus.mean()]),
        np.array(errors),
        np.array([-load / (1 - load) ** 3 / horizon, 0]),
        runs,
    )


def twins(device, runs):
    load, horizon = 0.7, 1500
    found = tj.measure_start(
        tj.processes.MM1(load, 1.0), 0, horizon=horizon, replications=runs, device=device
    ).bias_constant
    return from_interval(found.estimate, found.low, found.high, -load / (1 - load) ** 3, runs)


def sampler(device, runs):
    """The posterior of the rate is Gamma(14, 4)."""

    def model(counts):
        numpyro.sample("counts", dist.Poisson(numpyro.sample("rate", dist.Gamma(2.0, 1.0))), obs=counts)

    given = {"args": (np.array([3, 5, 4]),), "adapt": 200, "first": 300, "budget": 300, "replications": runs}
    found = tj.run_until(numpyro.infer.NUTS(model), device=device, **given).result.mean
    return from_interval(found.estimate, found.low, found.high, 14 / 4, 500 * runs)


# The unit of work, and the number of runs on a CPU and on a card. The study is large enough to be compiled whole.
WORK = {
    sweep: ("steps", 2048, 65_536),
    study: ("runs", 5120, 131_072),
    twins: ("pairs", 4096, 131_072),
    sampler: ("draws", 256, 4096),
}


def peak_gigabytes(device):
    """So far. On a CPU it is that of the whole process."""
    statistics = jax.local_devices(backend=device)[0].memory_stats()
    return statistics["peak_bytes_in_use"] / 1e9 if statistics else peak_memory()


def measured(work, device):
    unit, *sizes = WORK[work]
    runs, times = sizes[device != "cpu"], []
    for _ in range(2):
        began = time.perf_counter()
        answer = work(device, runs)
        times.append(time.perf_counter() - began)
    speed = answer.work / times[1]
    off = float(np.max(abs(answer.estimate - answer.exact) / answer.error))
    return (
        answer,
        speed,
        off,
        (work.__name__, device, f"{runs:,}", *times, f"{speed:,.0f} {unit}", peak_gigabytes(device), off),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--device", default=jax.default_backend(), help="gpu or cpu")
    device = parser.parse_args().device
    try:
        kind = jax.local_devices(backend=device)[0].device_kind
    except RuntimeError:
        parser.error(f'JAX finds no {device!r} device; for an NVIDIA card, pip install "jax[cuda13]"')
    modules = {"transient-jax": tj, "JAX": jax, "NumPyro": numpyro, "NumPy": np}
    versions = ", ".join(f"{name} {module.__version__}" for name, module in modules.items())
    print(f"{kind}; Python {platform.python_version()}, {versions}")

    times = "first call (s)", "warm (s)", "a second"
    header("work", "device", "runs", *times, "peak (GB)", "errors from exact", "errors from CPU", "speed over CPU's")
    faults = []
    for work in WORK:
        on_cpu, cpu_speed, off, cells = measured(work, "cpu")
        row(*cells, "", "")
        distances = [off]
        if device != "cpu":
            answer, speed, off, cells = measured(work, device)
            apart = float(np.max(abs(answer.estimate - on_cpu.estimate) / np.hypot(answer.error, on_cpu.error)))
            row(*cells, apart, speed / cpu_speed)
            distances += [off, apart]
        if not np.max(distances) <= MOST_ERRORS:
            faults.append(work.__name__)
    print(
        f"\nThese answers are wrong: {', '.join(faults)}." if faults else "\nAll the answers agree within their errors."
    )
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
