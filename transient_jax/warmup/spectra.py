"""The noise models from which the error of an average is inferred, as the variances of their cosine coefficients.

Where an interval is too narrow, a slow and faint part of the noise has been missed. Where it is too wide, a plain noise
has been taken for something slower. So the grid is finer than that of the transient model, and has:

- white noise;
- one Ornstein–Uhlenbeck component, as in an autoregression;
- a slow one beside white noise or a faster one, as in a queue or a molecule;
- Matérn spectra, damped oscillators, and noise whose low frequencies a restoring force has weakened;
- long memory: fractional Gaussian noise, alone, smoothed, or beside white noise.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .noise_models import coefficient_variances, damped_oscillator, fractional_gaussian, matern, ornstein_uhlenbeck

_FAST_SHARES = np.array([0.01, 0.03, 0.1, 0.25, 0.5, 0.75])  # of the variance of the average
_DAMPINGS = (0.7, 0.45, 0.25, 0.1)  # from a flat top to a peak 25 times as high
_ORDERS = (2, 3, 4, 8)  # of a Matérn spectrum; at 8 its autocorrelation is nearly Gaussian
_DIPS = (0.5, 0.8, 0.95)  # the share of the lowest frequencies' variance that is undone
_HURST = np.arange(0.6, 0.91, 0.05)
_ONE_RUN = 1 / 8  # of the run: the slowest component that one run can show. Priors are scaled to these.


class Spectra(NamedTuple):
    """Under each model, coefficient 0 has variance 1."""

    precisions: Float[np.ndarray, "frequencies models"]  # one over the variances of coefficients 1, 2, …
    log_precisions: Float[np.ndarray, "frequencies models"]
    prior: Float[np.ndarray, " models"]
    relaxation: Float[np.ndarray, " models"]  # of the slowest component, as a share of the run; 0 if there is none
    hurst: Float[np.ndarray, " models"]


@cache
def spectra(blocks: int) -> Spectra:
    """For the lower half of the frequencies of this many blocks."""

    def members(parameters: np.ndarray, autocovariance: np.ndarray) -> list[tuple[float, np.ndarray]]:
        variances = coefficient_variances(autocovariance)[:, : blocks // 2]
        # Rounding can leave the high frequencies of a very smooth noise at or below 0.
        return list(zip(parameters, np.maximum(variances / variances[:, :1], 1e-12), strict=True))

    times = 2.0 ** np.arange(-np.log2(4 * blocks), -0.9, 0.5)  # from a quarter of a block to half the run
    modes = members(times, ornstein_uhlenbeck(blocks * times, blocks))
    smooth = [members(times[4:], matern(blocks * times[4:], order, blocks)) for order in _ORDERS]
    ringing = [members(times[2:], damped_oscillator(blocks * times[2:], damping, blocks)) for damping in _DAMPINGS]
    inertial = [member for kind in (*smooth, *ringing) for member in kind]
    memories = members(_HURST, fractional_gaussian(_HURST, blocks))
    visible, fast = modes[2:], modes[2:-8:2]
    # Each kind is a prior probability, and the (variances, relaxation, H) of its members.
    kinds = [
        (0.14, [(np.ones(blocks // 2), 0.0, 0.5)]),
        (0.34, [(mode, time, 0.5) for time, mode in modes]),
        (0.15, [(share + (1 - share) * mode, time, 0.5) for time, mode in visible for share in _FAST_SHARES]),
        (
            0.15,
            [
                (share * quick + (1 - share) * mode, time, 0.5)
                for quick_time, quick in fast
                for time, mode in visible
                for share in _FAST_SHARES
                if time > 3.9 * quick_time
            ],
        ),
        (0.06, [(mode, time, 0.5) for time, mode in inertial]),
        (0.02, [(1 - dip * mode, time, 0.5) for time, mode in fast for dip in _DIPS]),
        (0.08, [(memory, 0.0, hurst) for hurst, memory in memories]),
        (0.04, [(memory * quick, 0.0, hurst) for hurst, memory in memories for _, quick in fast]),
        # With a higher H, this would pass for any two components, and make their interval twice as wide as it need be.
        (0.02, [(memory + memory[blocks // 8], 0.0, hurst) for hurst, memory in memories if hurst < 0.81]),
    ]
    rows = []
    for prior, kind in kinds:
        count = sum(time <= _ONE_RUN for _, time, _ in kind)
        rows += [(variances[0] / variances[1:], prior / count, time, hurst) for variances, time, hurst in kind]
    precisions, *rest = (np.array(column) for column in zip(*rows, strict=True))
    return Spectra(precisions.T.copy(), np.log(precisions).T.copy(), *rest)
