"""A walk-in clinic whose demand follows the day and the week. Run it to write clinic.csv and to draw its figure."""

import heapq
import sys
from pathlib import Path

import numpy as np
import pandas as pd

DOCTORS, MEAN_VISIT = 3, 15.0  # minutes
_HOUR = np.arange(168)
_BY_DAY = np.repeat([1.25, 1, 1, 1, 0.9, 0.5, 0.4], 24)
ARRIVALS = _BY_DAY * np.where((_HOUR % 24 >= 8) & (_HOUR % 24 < 19), 11.0, 2.0)  # an hour; the doctors can see 12


def one_run(rng, weeks):
    """When each patient arrives, and how long they wait, in minutes from the start of a Monday."""
    counts = rng.poisson(np.tile(ARRIVALS, weeks))
    arrivals = 60 * np.sort(np.repeat(np.arange(len(counts)), counts) + rng.random(counts.sum()))
    free, waits = [0.0] * DOCTORS, []
    for arrival, visit in zip(arrivals, rng.exponential(MEAN_VISIT, len(arrivals)), strict=True):
        waits.append(max(free[0] - arrival, 0))
        heapq.heapreplace(free, arrival + waits[-1] + visit)
    return arrivals, np.array(waits)


if __name__ == "__main__":
    import transient_jax as tj

    rng, tables = np.random.default_rng(0), []
    for run in range(1, 11):
        arrivals, waits = one_run(rng, weeks=4)
        dates = np.datetime64("2025-03-03") + (60 * arrivals).astype("timedelta64[s]")
        tables.append(pd.DataFrame({"run": run, "arrival": dates, "wait": waits.round(1)}))
    table = pd.concat(tables)
    if sys.argv[1:]:
        figure = tj.plots.profile(tj.analyze(table, cycle="7d")).figure
        figure.savefig(Path(sys.argv[1]) / "clinic.png", dpi=110)
    else:
        table.to_csv("clinic.csv", index=False)
