"""The compiled core, many series, studies and single series, each beside its yardstick in the same run.

The yardstick is ArviZ, or the first release, which is unpacked from this repository's history. Every timing runs in a
process of its own, and the two sides take turns, so that a busy machine slows both.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from cases import autoregression, decay
from common import arguments, header, peak_memory, row, timed

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "441751c"
RNG = np.random.default_rng(0)


def series(size, height=5):
    return autoregression(RNG, size, 0.9) + decay(size, height, size / 40)


def batch():
    """Every other series has a transient."""
    return np.array([series(4000, height=5 * (index % 2)) for index in range(1024)])


def fit(parameters):
    draws = np.empty((4, 1000, parameters))
    for index in range(parameters):
        draws[..., index] = autoregression(RNG, 4000, 0.3).reshape(4, 1000)
    return {"b": draws}


def loop():
    import transient_jax as tj

    values = batch()
    tj.analyze(values[0], draws=200)
    return timed(lambda: [tj.analyze(one, draws=200) for one in values], 0)


def core():
    import jax

    import transient_jax as tj

    kernel = jax.jit(jax.vmap(tj.core.analyze))
    keys, values = jax.random.split(jax.random.key(0), 1024), batch().astype(np.float32)
    return timed(lambda: jax.block_until_ready(kernel(keys, values)), 3)


def together():
    import transient_jax as tj

    traces = {str(index): tj.Trace(one) for index, one in enumerate(batch())}
    return timed(lambda: tj.analyze(traces, draws=200, progress=False), 3)


def parameters(count, repeats):
    import transient_jax as tj

    draws = fit(count)
    return timed(lambda: tj.analyze(draws, progress=False).verdict, repeats)


def arviz():
    import arviz as az
    import xarray as xr

    draws = xr.Dataset({"b": (("chain", "draw", "parameter"), fit(500)["b"])})
    return timed(lambda: (az.rhat(draws), az.ess(draws), az.mcse(draws)), 3)


def study():
    import transient_jax as tj

    queue = tj.processes.MM1(0.8, 1.0)
    return timed(lambda: tj.run_study(queue, 60, horizon=2000.0, replications=2048, states=128, progress=False), 2)


def single(size, height, repeats):
    import transient_jax as tj

    values = series(size, height)
    return timed(lambda: tj.analyze(values), repeats)


def command():
    with tempfile.TemporaryDirectory() as folder:
        table = np.column_stack([np.arange(48_613), series(48_613)])
        np.savetxt(f"{folder}/run.csv", table, delimiter=",", header="step,x", comments="")
        line = [sys.executable, "-m", "transient_jax", "analyze", "run.csv"]
        return timed(lambda: subprocess.run(line, cwd=folder, capture_output=True, check=True), 3)


WORK = {
    "loop": loop,
    "core": core,
    "together": together,
    "500": partial(parameters, 500, 3),
    "5000": partial(parameters, 5000, 1),
    "arviz": arviz,
    "study": study,
    "transient": partial(single, 4000, 5, 100),
    "stationary": partial(single, 4000, 0, 100),
    "long": partial(single, 10**7, 5, 3),
    "command": command,
}


def measure(work, source=ROOT):
    """The first call's seconds, the later ones' median, and the peak memory in GB."""
    line = [sys.executable, __file__, "--child", work]
    done = subprocess.run(line, env=os.environ | {"PYTHONPATH": str(source)}, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def child(work):
    warnings.simplefilter("ignore")
    first, warm = WORK[work]()
    print(json.dumps([first, warm, peak_memory()]))


def main():
    args = arguments(__doc__, 1)
    with tempfile.TemporaryDirectory() as released:
        archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(released, filter="data")
        before = "the first release"
        rows = [
            ("1,024 series of 4,000, `core.analyze` in one `vmap`", "core", f"a loop in {before}", ("loop", released)),
            ("the same through `analyze`", "together", f"a loop in {before}", ("loop", released)),
            ("4 × 1,000 draws of 500 parameters", "500", "`rhat` + `ess` + `mcse`", ("arviz",)),
            ("the same of 5,000 parameters", "5000", "500 parameters", ("500",)),
            ("study of 2,048 M/M/1 runs to time 2,000", "study", before, ("study", released)),
            ("4,000 points with a transient", "transient", before, ("transient", released)),
            ("4,000 stationary points", "stationary", before, ("stationary", released)),
            ("10 million points", "long", before, ("long", released)),
            ("the command, cold, on 48,613 rows", "command", before, ("command", released)),
        ]
        header("work", "warm (s)", "first call's extra (s)", "peak (GB)", "yardstick", "its time (s)", "ratio")
        for name, work, yardstick, theirs in rows:
            if args.only in work:
                turns = [(measure(work), measure(*theirs)) for _ in range(args.runs)]
                (first, warm, peak), (_, seconds, _) = np.min(turns, axis=0)
                extra, peak = ("", "") if work == "command" else (f"{max(first - warm, 0):.1f}", peak)
                row(name, f"{warm:.3g}", extra, peak, yardstick, f"{seconds:.3g}", warm / seconds)


if __name__ == "__main__":
    child(sys.argv[2]) if sys.argv[1:2] == ["--child"] else main()
