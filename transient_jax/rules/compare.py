"""Our cut beside those of the classical rules."""

import pandas as pd
from numpy.typing import ArrayLike

from .._types import FrozenLaw
from .base import Analysed
from .chodera import chodera
from .geweke import geweke
from .glynn_iglehart import glynn_iglehart
from .ideal import ideal, posterior_t_star
from .mser import mser
from .red import red
from .welch import welch


def compare_rules(result: Analysed, pi: ArrayLike | FrozenLaw | None, seed: int) -> pd.DataFrame:
    """The table that `tj.compare` returns."""
    trace = result.trace
    found = {
        "Glynn-Iglehart T": glynn_iglehart(trace, seed=seed),
        "posterior T*": posterior_t_star(trace, result=result, seed=seed),
    }
    if pi is not None:
        found["ideal T"] = ideal(trace, pi=pi, seed=seed)
    if trace.labels is None:
        found |= {"MSER-5": mser(trace), "Chodera": chodera(trace), "RED": red(trace)}
        found |= {"Welch": welch(trace), "Geweke": geweke(trace)}
    rows = {"transient-jax": (result.warmup.estimate, result.mean.estimate)}
    rows |= {name: (cut.warmup, cut.mean) for name, cut in found.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["warmup", "mean"]).rename_axis("rule")
    table.attrs = {"verdict": str(result.verdict), "mean": result.mean.to_dict(), "level": result.level}
    return table
