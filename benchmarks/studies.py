"""The estimator "recommended" in studies of queues from a backlog, beside MSER with 8 batch means."""

import warnings

import numpy as np
import numpyro.distributions as dist
from common import arguments, header, row

import transient_jax as tj

P = tj.processes
# name: (process, start, settings)
STUDIES = {
    "M/M/1 at 0.8 from 60, to time 2,000": (P.MM1(0.8, 1.0), 60, {"horizon": 2000.0, "states": 128}),
    "M/M/1 at 0.6 from 40, to time 500": (P.MM1(0.6, 1.0), 40, {"horizon": 500.0, "states": 128}),
    "M/M/1 at 0.9 from 100, to time 10,000": (P.MM1(0.9, 1.0), 100, {"horizon": 10_000.0, "states": 128}),
    "3,000 waits in M/G/1 at 0.75 from 100": (
        P.GG1(dist.Exponential(0.75), dist.Gamma(2.0, 2.0)),
        100.0,
        {"horizon": 3000, "edges": np.arange(8.0), "mean": 2.25},
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", tj.ModelWarning)
    args = arguments(__doc__, 1024)
    header("queue", "coverage", "MSER's coverage", "median error", "MSER's median error", "RMSE", "MSER's RMSE")
    for name, (process, start, settings) in STUDIES.items():
        if args.only in name:
            study = tj.run_study(process, start, replications=args.runs, progress=False, **settings).squeeze("start")
            both = study.sel(estimator=["recommended", "mser"])
            errors = abs(both["estimate"] - study.attrs["true_mean"]).median("replication")
            row(name, *both["coverage"].values, *errors.values, *np.sqrt(both["mse"].values))
