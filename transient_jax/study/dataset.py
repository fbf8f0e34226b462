"""A study's records as labelled arrays, with averages and their Monte Carlo errors."""

import numpy as np
import xarray as xr

from .._engine.checkpoint import Records
from .._types import Json, PyTree
from ..decision.verdict import Verdict
from .replication import CLASSICAL_ESTIMATORS

FORMAT_VERSION = 1
ESTIMATORS = (*CLASSICAL_ESTIMATORS, "recommended")


def _with_recommended(records: Records) -> Records:
    """The records with the core's own cut and interval as one more estimator."""
    records = {
        name: values.astype(np.float64) if values.dtype.kind == "f" else values for name, values in records.items()
    }
    cut, warmup_low, warmup_high = records.pop("recommended_cut").T
    mean, low, high = records.pop("recommended_mean").T
    estimate, half_width = records["estimate"], records["half_width"]
    columns = {
        "cut": (records["cut"], cut),
        "estimate": (estimate, mean),
        "half_width": (half_width, (high - low) / 2),
        "low": (estimate - half_width, low),
        "high": (estimate + half_width, high),
    }
    joined = {name: np.column_stack(parts) for name, parts in columns.items()}
    return records | joined | {"warmup_low": warmup_low, "warmup_high": warmup_high}


def to_dataset(records: Records, starts: list[PyTree], interval: float | None, attrs: Json) -> xr.Dataset:
    variables = {}
    for name, values in _with_recommended(records).items():
        values = values.reshape(len(starts), -1, *values.shape[1:])
        variables[name] = (("start", "replication", "estimator")[: values.ndim], values)
    coords = {"start": starts, "replication": np.arange(values.shape[1]), "estimator": list(ESTIMATORS)}
    study = xr.Dataset(variables, coords, {"format_version": FORMAT_VERSION, **attrs}).drop_vars("valid")
    for name in ("cut", "warmup_low", "warmup_high"):
        study[name] = study[name] * (interval or 1)
    study["t"] = study["cut"].sel(estimator="glynn_iglehart", drop=True)
    study["t_star"] = study["cut"].sel(estimator="posterior_t_star", drop=True)
    study["verdict"].attrs["meanings"] = " ".join(Verdict)

    true_mean, truth = attrs["true_mean"], study["true_mismatch"]
    error = study["estimate"] - true_mean
    averaged = {
        "bias": error,
        "mse": error**2,
        "coverage": ((study["low"] <= true_mean) & (true_mean <= study["high"])).where(error.notnull()),
        "censored": (study["cut"] == np.inf).where(study["cut"].notnull()),
        "share_z_differs": 1.0 * study["z_differs"],
        **{f"share_{verdict}": 1.0 * (study["verdict"] == position) for position, verdict in enumerate(Verdict)},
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
