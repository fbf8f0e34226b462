"""The time and memory of the compiled core, of many series and of a study, each in a process of its own.

With --against, the same work is timed at another commit of this repository. The two sides take turns, so that a busy
machine slows both.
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


def core():
    import jax

    import transient_jax as tj

    kernel = jax.jit(jax.vmap(tj.core.analyze))
    keys, values = jax.random.split(jax.random.key(0), 1024), batch().astype(np.float32)
    return timed(lambda: jax.block_until_ready(kernel(keys, values)), 3)


def together():
    import transient_jax as tj

    traces = {str(index): tj.Trace(one) for index, one in enumerate(batch())}
    return timed(lambda: tj.analyze(traces, draws=200, progress=False), 2)


def parameters(count, repeats, device=None):
    import transient_jax as tj

    draws = fit(count)
    return timed(lambda: tj.analyze(draws, device=device, progress=False).summary(), repeats)


def study():
    import transient_jax as tj

    queue = tj.processes.MM1(0.8, 1.0)
    return timed(lambda: tj.run_study(queue, 60, horizon=2000.0, replications=2048, states=128, progress=False), 2)


def single(size, height, repeats):
    import transient_jax as tj

    values = series(size, height)
    return timed(lambda: tj.analyze(values), repeats)


WORK = {
    "4,000 points with a transient": partial(single, 4000, 5, 100),
    "4,000 stationary points": partial(single, 4000, 0, 100),
    "1,024 series of 4,000 through `analyze`": together,
    "the same through `core.analyze`, in one `vmap`": core,
    '4 × 1,000 draws of 500 parameters, `device="cpu"`': partial(parameters, 500, 2, "cpu"),
    "4 × 1,000 draws of 5,000 parameters": partial(parameters, 5000, 0),
    "a study of 2,048 M/M/1 runs to time 2,000": study,
}


def measure(work, source):
    """The first call's seconds, the later ones' median, and the peak memory in GB."""
    line = [sys.executable, __file__, "--child", work]
    done = subprocess.run(line, env=os.environ | {"PYTHONPATH": str(source)}, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def child(work):
    warnings.simplefilter("ignore")
    first, warm = WORK[work]()
    print(json.dumps([first, warm, peak_memory()]))


def main():
    args = arguments(__doc__, 1, options={"against": "a commit whose warm times to compare with"})
    with tempfile.TemporaryDirectory() as other:
        if args.against:
            archive = subprocess.run(["git", "archive", args.against], cwd=ROOT, capture_output=True, check=True)
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(other, filter="data")
        sources, compared = ([ROOT, other], [f"warm, over {args.against}"]) if args.against else ([ROOT], [])
        header("work", "first call (s)", "warm (s)", "peak (GB)", *compared)
        for work in WORK:
            if args.only in work:
                turns = [[measure(work, source) for source in sources] for _ in range(args.runs)]
                (first, warm, peak), *others = np.min(turns, axis=0)
                row(work, f"{first:.3g}", f"{warm:.3g}", peak, *(warm / theirs[1] for theirs in others))


if __name__ == "__main__":
    child(sys.argv[2]) if sys.argv[1:2] == ["--child"] else main()
