"""What a user waits for: whole processes, with their imports, beside a peer's or a limit's in the same run.

Nothing is kept on disk between processes, so the first ever on a machine takes as long as a later one.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from cases import autoregression, decay
from common import arguments, header, row

RNG = np.random.default_rng(0)
# Each prints the seconds of a second call, which the parent takes off the time of the process.
TIMED_AGAIN = """
work()
start = time.perf_counter()
work()
print(time.perf_counter() - start)
"""
OURS = """
import time, numpy as np, transient_jax as tj
draws = {"b": np.load("fit.npy")}
def work():
    tj.analyze(draws, progress=False).summary()
"""
ARVIZ = """
import time, arviz as az, numpy as np, xarray as xr
draws = xr.Dataset({"b": (("chain", "draw", "parameter"), np.load("fit.npy"))})
def work():
    az.rhat(draws), az.ess(draws), az.mcse(draws)
"""


def process(folder, *line):
    """Its seconds, and what it printed."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *line], cwd=folder, capture_output=True, text=True, check=True)
    return time.perf_counter() - start, done.stdout


def first_and_warm(folder, code):
    seconds, printed = process(folder, "-c", code + TIMED_AGAIN)
    return seconds - float(printed), float(printed)


def many_parameters(folder, runs):
    header("4 × 1,000 draws", "ours (s)", "ArviZ (s)", "ratio", "its range")
    for count in (50, 500):
        draws = [autoregression(RNG, 4000, 0.3).reshape(4, 1000) for _ in range(count)]
        np.save(folder / "fit.npy", np.stack(draws, axis=-1))
        turns = np.array([[first_and_warm(folder, code) for code in (OURS, ARVIZ)] for _ in range(runs)])
        for call, (ours, theirs) in zip(("whole process", "a second call"), turns.T, strict=True):
            ratios = ours / theirs
            times = (f"{np.median(each):.1f}" for each in (ours, theirs, ratios))
            row(f"{count} parameters, {call}", *times, f"{ratios.min():.1f} to {ratios.max():.1f}")


def command(folder, runs):
    values = autoregression(RNG, 50_000, 0.9) + decay(50_000, 5, 1200)
    table = np.column_stack([np.arange(len(values)), values])
    np.savetxt(folder / "run.csv", table, delimiter=",", header="step,x", comments="")
    lines = {
        '`python -c "import jax"`': ["-c", "import jax"],
        "`transient-jax --help`": ["-m", "transient_jax", "--help"],
        "`transient-jax analyze`, 50,000 rows": ["-m", "transient_jax", "analyze", "run.csv"],
    }
    seconds = np.median([[process(folder, *line)[0] for line in lines.values()] for _ in range(runs)], axis=0)
    header("command", "seconds", "times `import jax`")
    for name, own in zip(lines, seconds, strict=True):
        row(name, f"{own:.1f}", f"{own / seconds[0]:.1f}")


if __name__ == "__main__":
    args = arguments(__doc__, 5)
    with tempfile.TemporaryDirectory() as folder:
        for part in (many_parameters, command):
            if args.only in part.__name__:
                part(Path(folder), args.runs)
