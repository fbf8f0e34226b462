"""The stored forms of a result. Fields may be added within a version, and are never changed or dropped."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._backend.arrays import Array
from .._types import ArvizData, Json
from .._version import __version__
from ..errors import InputError
from ..estimate import Estimate, capped, json_number
from ..posterior.dynamics import MATRIX
from ..posterior.observing import score_stretches
from ..posterior.sampling import CHAINS
from ..posterior.to_arviz import to_arviz
from .profile import Profile

if TYPE_CHECKING:
    from .single import Result

FORMAT_VERSION = 1
_SETTINGS = ("tolerance", "precision", "relative_precision", "level", "seed")


def as_dict(result: "Result", precision: float | None) -> Json:
    cells, trace = result.cells, result.trace
    has_precision = trace.labels is None and (precision is not None or math.isfinite(result.wanted_half_width))
    estimates = ("warmup", "mean", "remaining_bias", "mismatch", "mismatch_after_warmup", "t_star")
    numbers = ("probability_censored", "probability_transient", "probability_unsettled", "effective_samples")
    return {
        "format_version": FORMAT_VERSION,
        "name": trace.name,
        "verdict": str(result.verdict),
        "reason": result.reason,
        **{name: getattr(result, name).to_dict() for name in estimates},
        **{name: json_number(getattr(result, name)) for name in (*numbers, "probability_long_memory", "period")},
        "mismatch_bound": json_number(result.mismatch_bound),
        "unit": "time" if trace.held else "observations",
        "epoch": None if trace.epoch is None else str(trace.epoch),
        "run_length": json_number(result.run_length(precision=None if trace.labels else precision)),
        "likely_run_length": json_number(
            result.run_length(precision=None if trace.labels else precision, probability=0.5)
        ),
        "run_length_probability": result.asked.probability,
        "extension": result.extension(precision=precision).to_dict() if has_precision else None,
        "warmup_time": result.warmup_time and result.warmup_time.to_dict(),
        "fixed_warmup": result.fixed_warmup,
        "statistical_inefficiency": result.statistical_inefficiency,
        "statistical_inefficiency_interval": result.statistical_inefficiency_interval.to_dict(),
        "variance": result.variance.to_dict(),
        "standard_deviation": result.standard_deviation.to_dict(),
        "trend": result.trend,
        "profile": _profile(result._profile),
        "quantiles": [{"probability": share, **found.to_dict()} for share, found in result.quantiles.items()],
        "probabilities_above": [{"threshold": x, **found.to_dict()} for x, found in result.probabilities_above.items()],
        "start": result.start.to_dict(),
        "convergence": result.convergence().to_dict(distance) if (distance := asked_distance(result)) else None,
        "next_experiment": result.asked_experiment and result.asked_experiment.to_dict(),
        "stationary_law": _law_on_states(result),
        "replications": trace.replications,
        "size": trace.size,
        "run_warmups": {name: cut.to_dict() for name, cut in result.run_warmups.items()},
        "outlying_runs": list(result.outlying_runs),
        "cells": {"edges": cells.edges.tolist()}
        if cells.edges is not None
        else {"states": list(cells.labels or np.asarray(cells.states).tolist())},
        **{name: getattr(result, name) for name in ("model", "model_reason", "sampler", *_SETTINGS)},
        "draws": len(result._fit.conclusion.draws.mean),
        "warnings": list(result.warnings),
        "notices": list(trace.notices),
        "assumed": list(trace.provenance.assumed),
        "not_analysed": [str(doubt) for doubt in result.doubts if doubt.about_others],
        "doubts": [doubt.to_dict() for doubt in result.doubts],
    }


def asked_distance(result: "Result") -> float | None:
    """The tolerance that was given to `analyze` as `convergence`, if that applies to this series."""
    return result.asked.convergence if result.has_one_steady_state else None


def law_of_cells(result: "Result") -> list[Estimate]:
    """π's share in each cell, and then in those for the states that were never reached."""
    pi = result.draws.pi
    low, high = np.quantile(pi, [(1 - result.level) / 2, (1 + result.level) / 2], axis=0)
    return [Estimate(*ends) for ends in zip(pi.mean(axis=0).tolist(), low.tolist(), high.tolist(), strict=True)]


def _law_on_states(result: "Result") -> Json | None:
    if result.cells.states is None:
        return None
    return {name: share.to_dict() for name, share in zip(result._cell_names(), law_of_cells(result), strict=True)}


def _profile(profile: Profile | None) -> list[Json] | None:
    return profile and [
        dict(zip(Profile._fields, map(json_number, row), strict=True)) for row in zip(*profile, strict=True)
    ]


def as_arviz(result: "Result", compact: bool, log_likelihood: bool, predictive: bool) -> ArvizData:
    draws, posterior = result.draws, result._fit.posterior
    end = result.timeline.reading(max(run.length for run in result.timeline.runs))
    ours = {
        **({"mean": capped(draws.mean), "remaining_bias": draws.remaining_bias} if result.trace.labels is None else {}),
        **({"mean_censored": 1 * np.isinf(draws.mean)} if np.isinf(draws.mean).any() else {}),
        "warmup": draws.warmup,
        "mismatch": draws.mismatch,
        "mismatch_after_warmup": draws.mismatch_after_warmup,
        "z": draws.z,
        "z_star": draws.z_star,
        "z_differs": 1 * (draws.z != draws.z_star),
        "t": np.minimum(draws.t, end),
        "t_star": np.minimum(draws.t_star, end),
        "t_star_censored": 1 * np.isinf(draws.t_star),
    }
    sites = {f"model_{name}" if name in ours else name: value for name, value in posterior.sites.items()}
    sites["pi"] = np.asarray(draws.pi)
    sites.pop(MATRIX, None)  # it is large, and follows from the model's own sites
    if compact:
        shown = ("mean", "warmup", "mismatch", "mismatch_after_warmup", "t_star")
        ours, sites = {name: ours[name] for name in shown if name in ours and _varies_in_each_chain(ours[name])}, {}

    def by_chain(group: Mapping[str, Array]) -> dict[str, np.ndarray]:
        return {name: np.asarray(value).reshape(CHAINS, -1, *value.shape[1:]) for name, value in group.items()}

    groups: dict[str, dict[str, np.ndarray]] = {
        "posterior": by_chain(ours | sites),
        "sample_stats": by_chain(posterior.sample_stats),
        "constant_data": {} if compact else {"occupancy": result._occupancy},
    }
    coords: Json = {"cell": result._cell_names()}
    dims = {"pi": ["cell"], "occupancy": ["cell"]}
    if result.model == "birth_death":
        dims |= {"up": ["cell"], "down": ["cell"]}
    if asked_distance(result) and not compact:
        curve = result.convergence()
        band = {"distance": curve.estimate, "distance_low": curve.low, "distance_high": curve.high}
        groups["constant_data"] |= band
        coords["time"] = curve.times
        dims |= {name: ["time"] for name in band}
    if log_likelihood or predictive:
        if (dynamics := result._fit.dynamics) is None:
            raise InputError(
                "log_likelihood and predictive need stored runs and a Markov model on states: a built-in one, or one "
                "that calls tj.models.observe_moves"
            )
        scores = score_stretches(dynamics, np.random.default_rng(result.seed) if predictive else None)
        source, target, _ = dynamics.data.transitions
        coords["move"] = [f"{coords['cell'][x]} to {coords['cell'][y]}" for x, y in zip(source, target, strict=True)]
        groups["observed_data"] = {"moves": dynamics.data.stretches.counts}
        dims["moves"] = ["stretch", "move"]
        if scores.predicted is not None:
            groups["posterior_predictive"] = by_chain({"moves": scores.predicted})
        if log_likelihood:
            groups["log_likelihood"] = by_chain({"stretches": scores.log_likelihood})
            dims["stretches"] = ["stretch"]
    attrs = stored_attributes(result) | {name: str(getattr(result, name)) for name in ("verdict", "model", "sampler")}
    return to_arviz(groups, coords, dims, attrs)


def _varies_in_each_chain(draws: Array) -> bool:
    return bool((np.ptp(draws.reshape(CHAINS, -1), axis=1) > 0).all())


def stored_attributes(result: "Result") -> Json:
    """The versions and the settings. A netCDF attribute cannot be None, so settings not given are left out."""
    attrs = {"format_version": FORMAT_VERSION, "transient_jax_version": __version__}
    return attrs | {name: getattr(result, name) for name in _SETTINGS if getattr(result, name) is not None}
