"""The steady-state mean of a series that is made from one already analysed, such as an indicator or a difference."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._arrays import Array, Scalar, midpoints, namespace
from ..core.on_host import diagnose_runs
from ..core.series import Stored
from ..decision.mean import cut_positions, error_quantiles, means_from_series
from ..errors import InputError
from ..trace import FEWEST_VALUES, PaddedRuns, Run
from ..warmup.cut import Cut
from ..warmup.cycles import remove_cycles
from ..warmup.diagnostics import Diagnostics, averages_after
from ..warmup.long_run import allow_for_sharing, long_run_error
from ..warmup.slices import Integral
from ..warmup.waves import KeptBlocks

DRAWS = 1000


class Inherited(NamedTuple):
    """What a series shares with the one that it is made from."""

    period: Scalar
    runs_disagree: Scalar
    design_effect: Scalar

    @classmethod
    def of(cls, parent: Diagnostics) -> "Inherited":
        return cls(parent.period, parent.runs_disagree, parent.design_effect)


def average_of(runs: PaddedRuns, cut: Cut, parent: Inherited) -> tuple[Scalar, Float[Array, " draws"], Scalar]:
    """The estimate, draws and the standard error, after a given `cut`."""
    xp, series = namespace(runs.values), Stored.of(runs)
    slices = remove_cycles(series.slices(), cut.time, wanted=parent.period > 0)[0]
    integral = Integral.of(slices.means, slices)
    error = long_run_error(KeptBlocks.of(integral, slices, cut.time), apart=parent.runs_disagree)
    error = allow_for_sharing(error, integral, slices, cut.time, parent.design_effect)
    averages = series.origin + averages_after(integral, slices, xp.append(cut.time, cut.draws))
    draws = averages[1:][cut_positions(DRAWS)] + error_quantiles(error, midpoints(DRAWS))
    return averages[0], draws, error.standard_error(0.5)


def own_average(runs: list[Run], fixed: float | None) -> tuple[float, Float[np.ndarray, " draws"]]:
    """The estimate and draws, with a cut of its own unless an elapsed time is `fixed`.

    A bias that is small beside the noise of two series may be large beside the noise of their difference.
    """
    if np.median([len(run.values) for run in runs]) < FEWEST_VALUES:
        raise InputError(f"too short: paired runs need at least {FEWEST_VALUES} values")
    found = diagnose_runs([runs], fixed=round(fixed) if fixed and runs[0].bounds is None else fixed)
    return float(found.origin + found.average), found.origin + np.asarray(means_from_series(found, DRAWS))
