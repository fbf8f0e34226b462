"""The steady-state mean of a series that is made from one already analysed, such as an indicator or a difference."""

import numpy as np
from jaxtyping import Float

from .._arrays import midpoints
from ..core.on_host import diagnose_runs, stored
from ..decision.mean import cut_positions, error_quantiles, means_from_series
from ..errors import InputError
from ..trace import FEWEST_VALUES, Run
from ..warmup.cut import Cut
from ..warmup.cycles import remove_cycles
from ..warmup.diagnostics import Diagnostics, averages_after
from ..warmup.long_run import allow_for_sharing, long_run_error
from ..warmup.slices import Integral
from ..warmup.waves import KeptBlocks

DRAWS = 1000


def average_of(runs: list[Run], cut: Cut, parent: Diagnostics) -> tuple[float, Float[np.ndarray, " draws"], float]:
    """The estimate, draws and the standard error, after a given `cut`. The runs have the `parent`'s cycles and ties."""
    series = stored(runs)
    slices = remove_cycles(series.slices(), cut.time, wanted=parent.period > 0)[0]
    integral = Integral.of(slices.means, slices)
    error = long_run_error(KeptBlocks.of(integral, slices, cut.time), apart=parent.runs_disagree)
    error = allow_for_sharing(error, integral, slices, cut.time, parent.design_effect)
    averages = series.origin + averages_after(integral, slices, np.append(cut.time, cut.draws))
    draws = averages[1:][cut_positions(DRAWS)] + error_quantiles(error, midpoints(DRAWS))
    return float(averages[0]), draws, float(error.standard_error(0.5))


def own_average(runs: list[Run], fixed: float | None) -> tuple[float, Float[np.ndarray, " draws"]]:
    """The estimate and draws, with a cut of its own unless an elapsed time is `fixed`.

    A bias that is small beside the noise of two series may be large beside the noise of their difference.
    """
    if np.median([len(run.values) for run in runs]) < FEWEST_VALUES:
        raise InputError(f"too short: paired runs need at least {FEWEST_VALUES} values")
    found = diagnose_runs([runs], fixed=round(fixed) if fixed and runs[0].bounds is None else fixed)
    return float(found.origin + found.average), found.origin + np.asarray(means_from_series(found, DRAWS))
