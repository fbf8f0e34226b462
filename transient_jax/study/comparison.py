"""Our cut beside those of the classical rules."""

from typing import Any

import pandas as pd

from .. import rules
from ..analysis import analyze
from ..rules.base import one_series


def compare(values: Any, times: Any = None, *, horizon: Any = None, pi: Any = None, seed: int = 0) -> pd.DataFrame:
    """A row for each rule, with its `warmup` and the `mean` of what it keeps.

    Takes one series, as `analyze` does. With the true `pi` (see `rules.ideal`) the ideal T is included.
    Rules that need numbers are left out for category labels.
    """
    trace = one_series(values, times, horizon).trace
    result = analyze(trace, seed=seed)
    found = {
        "Glynn-Iglehart T": rules.glynn_iglehart(trace, seed=seed),
        "posterior T*": rules.posterior_t_star(trace, result=result, seed=seed),
    }
    if pi is not None:
        found["ideal T"] = rules.ideal(trace, pi=pi, seed=seed)
    if trace.labels is None:
        classical = {"MSER-5": rules.mser, "Chodera": rules.chodera, "RED": rules.red, "Welch": rules.welch}
        found |= {name: rule(trace) for name, rule in (classical | {"Geweke": rules.geweke}).items()}  # type: ignore[operator]
    rows = {"transient-jax": (result.warmup.estimate, result.mean.estimate)}
    rows |= {name: (cut.warmup, cut.mean) for name, cut in found.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["warmup", "mean"]).rename_axis("rule")
    table.attrs = {"verdict": str(result.verdict), "mean": result.mean.to_dict(), "level": result.level}
    return table
