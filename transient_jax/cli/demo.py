"""A queue whose exact answer is known, analysed once and then checked over many replications."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from .._engine.paths import simulate
from ..analysis import analyze
from ..coupling import mismatch
from ..occupancy import shares
from ..processes import MM1
from ..result import Result
from ..study.run import run_study
from ..trace import Timeline

ARRIVAL_RATE, SERVICE_RATE, BACKLOG, HORIZON, STATES = 0.7, 1.0, 150, 5000.0, 256


class Demo(NamedTuple):
    description: str
    result: Result
    exact: dict[str, float]  # under the names of the result's quantities
    study: xr.Dataset


def run_demo(replications: int, seed: int) -> Demo:
    queue = MM1(ARRIVAL_RATE, SERVICE_RATE)
    trace = simulate(queue, BACKLOG, horizon=HORIZON, seed=seed)
    trace.name = "customers in the system"
    result = analyze(trace, seed=seed)
    (run,), pi = Timeline(trace).runs, queue.stationary_law(STATES)
    exact = {"mean": queue.stationary_mean()}
    exact["standard_deviation"] = float(np.sqrt(pi @ (np.arange(STATES) - exact["mean"]) ** 2))
    for name, part in (("mismatch", run), ("mismatch_after_warmup", run.between(result.warmup.estimate))):
        exact[name] = float(mismatch(shares(part.values.astype(np.int64), STATES, part.durations), pi))
    study = run_study(
        queue, BACKLOG, horizon=HORIZON, replications=replications, states=STATES, seed=seed, progress=False
    )
    description = f"An M/M/1 queue at load {ARRIVAL_RATE / SERVICE_RATE:g} that starts with {BACKLOG} customers"
    description += f", run to time {HORIZON:,.0f}"
    return Demo(description, result, exact, study)
