"""The spectrum of the kept part beside the noise that was fitted to it, to show what the mean's interval rests on."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from .._arrays import TINY, ratio
from ..core.on_host import numeric_series, stored
from ..estimate import Estimate
from ..trace import Timeline
from ..warmup.cutoffs import cutoffs
from ..warmup.cycles import remove_cycles, remove_late_cycles
from ..warmup.diagnostics import Diagnostics
from ..warmup.slices import Integral
from ..warmup.spectra import spectra
from ..warmup.waves import LOWEST_CUTOFF, KeptBlocks, fit_waves


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The cosine waves of the kept part, less any fixed cycle. Labels are shown by how usual each one is.

    Powers are scaled so that their limit at frequency 0 is the variance of the kept average. They are in the square of
    the values' unit. There are no waves if the kept part never changes.

    Attributes:
        frequency: Of each wave, in cycles for each observation or, for held values, for each unit of the clock.
        power: Its squared coefficient, averaged over the runs.
        fitted: Its variance under the noises that claim it, as a posterior geometric mean.
        trusted: The probability that it lies below the cutoff, and so bears on the interval. It is 0 throughout if the
            interval rests on the differences between runs alone.
        variance_of_mean: The posterior of that limit.
    """

    frequency: Float[np.ndarray, " waves"]
    power: Float[np.ndarray, " waves"]
    fitted: Float[np.ndarray, " waves"]
    trusted: Float[np.ndarray, " waves"]
    variance_of_mean: Estimate


def kept_spectrum(timeline: Timeline, diagnostics: Diagnostics, level: float) -> Spectrum:
    """The fit behind `diagnostics.long_run`, made again, since thousands of results cannot each keep theirs."""
    cut, shared = float(diagnostics.cut.time), bool(diagnostics.runs_share_noise)
    slices = stored(numeric_series(timeline)[0]).slices()
    slices = remove_late_cycles(remove_cycles(slices)[0], cut)[0]
    blocks = KeptBlocks.of(Integral.of(slices.means, slices), slices, cut, as_one=shared)
    apart = diagnostics.disagreement.level.any() and not shared
    fit, size = fit_waves(blocks, apart=apart), blocks.means.shape[1]

    wave = np.arange(1, size // 2)
    claims = wave < cutoffs(size // 2, LOWEST_CUTOFF)[:, None]
    trusted = fit.weights.sum(axis=1) @ claims
    # Given a noise, a wave's variance is that of wave 0 over the wave's precision.
    log_of_average = (fit.weights * np.log(fit.variance + TINY)).sum(axis=1, keepdims=True)
    log_fitted = ((log_of_average - fit.weights @ spectra(size).log_precisions.T) * claims).sum(axis=0) / trusted

    unit, shown = fit.scale**2 / (size * blocks.shares.sum()), (fit.freedom > 0) & (diagnostics.kept.deviation > 0)
    errors = diagnostics.long_run.standard_error(np.array([0.5, (1 - level) / 2, (1 + level) / 2]))
    return Spectrum(
        frequency=wave[shown] / (2 * timeline.span(slices.lengths.max() - cut)),
        power=unit * ratio(fit.power, fit.freedom)[shown],
        fitted=unit * np.exp(log_fitted)[shown],
        trusted=(trusted * fit.uses_waves)[shown],
        variance_of_mean=Estimate(*(np.asarray(errors, float) ** 2).tolist()),
    )
