"""The spectrum of the kept part beside the noise that was fitted to it, to show what the mean's interval rests on."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from .._backend.arrays import TINY, ratio
from ..core.subject import Subject
from ..estimate import Estimate
from ..trace import Timeline
from ..warmup.cutoffs import cutoffs
from ..warmup.cycles import without_cycles
from ..warmup.diagnostics import Diagnostics
from ..warmup.slices import Integral
from ..warmup.spectra import spectra
from ..warmup.spectral_fit import LOWEST_CUTOFF, KeptBlocks, fit_spectrum


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The cosine coefficients of the kept part, less any fixed cycle. Labels are shown by how usual each one is.

    Powers are scaled so that their limit at frequency 0 is the variance of the kept average. They are in the square of
    the values' unit. There are none if the kept part never changes.

    Attributes:
        frequency: Of each cosine, in cycles for each observation or, for held values, for each unit of the clock.
        power: Its squared coefficient, averaged over the runs.
        fitted: Its variance under the noise models that are fitted to it, as a posterior geometric mean.
        trusted: The probability that it lies below the cutoff, and so bears on the interval. It is 0 throughout if the
            interval rests on the differences between runs alone.
        variance_of_mean: The posterior of that limit.
    """

    frequency: Float[np.ndarray, " frequencies"]
    power: Float[np.ndarray, " frequencies"]
    fitted: Float[np.ndarray, " frequencies"]
    trusted: Float[np.ndarray, " frequencies"]
    variance_of_mean: Estimate


def kept_spectrum(timeline: Timeline, diagnostics: Diagnostics, level: float) -> Spectrum:
    """The fit behind `diagnostics.long_run`, made again, since thousands of results cannot each keep theirs."""
    cut, shared = float(diagnostics.cut.time), bool(diagnostics.runs_share_noise)
    slices = Subject.of(timeline).series.slices()
    slices = without_cycles(slices, diagnostics.cycles.cycle, cut)[0]
    blocks = (KeptBlocks.as_one if shared else KeptBlocks.of)(Integral.of_means(slices), slices, cut)
    apart = diagnostics.disagreement.level.any() and not shared
    fit, size = fit_spectrum(blocks), blocks.means.shape[1]

    index = np.arange(1, size // 2)
    below = index < cutoffs(size // 2, LOWEST_CUTOFF)[:, None]
    trusted = fit.weights.sum(axis=1) @ below
    # Given a noise model, the variance of each coefficient is that of coefficient 0 over its precision.
    log_of_average = (fit.weights * np.log(fit.variance + TINY)).sum(axis=1, keepdims=True)
    log_fitted = ((log_of_average - fit.weights @ spectra(size).log_precisions.T) * below).sum(axis=0) / trusted

    unit, shown = fit.scale**2 / (size * blocks.shares.sum()), (fit.dof > 0) & (diagnostics.kept.deviation > 0)
    errors = diagnostics.long_run.standard_error(np.array([0.5, (1 - level) / 2, (1 + level) / 2]))
    return Spectrum(
        frequency=index[shown] / (2 * timeline.span(slices.lengths.max() - cut)),
        power=unit * ratio(fit.power, fit.dof)[shown],
        fitted=unit * np.exp(log_fitted)[shown],
        trusted=np.asarray(trusted * (fit.within_runs and not apart))[shown],
        variance_of_mean=Estimate(*(np.asarray(errors, float) ** 2).tolist()),
    )
