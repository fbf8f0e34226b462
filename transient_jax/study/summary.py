"""A study's records as labelled arrays, with averages and their Monte Carlo errors."""

from typing import Any

import numpy as np
import xarray as xr

from .devices import Records
from .replication import ESTIMATORS

FORMAT_VERSION = 1


def to_dataset(records: Records, starts: list[Any], interval: float | None, attrs: dict[str, Any]) -> xr.Dataset:
    variables = {}
    for name, values in records.items():
        values = values.reshape(len(starts), -1, *values.shape[1:])
        values = values.astype(np.float64) if values.dtype.kind == "f" else values
        variables[name] = (("start", "replication", "estimator")[: values.ndim], values)
    coords = {"start": starts, "replication": np.arange(values.shape[1]), "estimator": list(ESTIMATORS)}
    study = xr.Dataset(variables, coords, {"format_version": FORMAT_VERSION, **attrs}).drop_vars("valid")
    study["cut"] = study["cut"] * (interval or 1)
    study["t"] = study["cut"].sel(estimator="glynn_iglehart", drop=True)
    study["t_star"] = study["cut"].sel(estimator="posterior_t_star", drop=True)

    error, truth = study["estimate"] - attrs["true_mean"], study["true_mismatch"]
    averaged = {
        "bias": error,
        "mse": error**2,
        "coverage": (abs(error) <= study["half_width"]).where(error.notnull()),
        "censored": (study["cut"] == np.inf).where(study["cut"].notnull()),
        "share_z_differs": 1.0 * study["z_differs"],
        "mean_mismatch": study["mismatch"],
        "mean_true_mismatch": truth,
        "mismatch_coverage": ((study["mismatch_low"] <= truth) & (truth <= study["mismatch_high"])).where(
            truth.notnull()
        ),
    }
    count = study.sizes["replication"]
    for name, values in averaged.items():
        study[name] = values.mean("replication", skipna=False)
        squares = ((values - study[name]) ** 2).sum("replication", skipna=False)
        study[f"{name}_se"] = (squares / (count * (count - 1) or np.nan)) ** 0.5
    return study
