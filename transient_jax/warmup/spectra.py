"""The noises from which the error of an average is inferred, as the variances of their waves.

Where an interval is too narrow, a slow and faint part of the noise has been missed. Where it is too wide, a
plain noise has been taken for something slower. So the grid is finer than that of the transient model, and has:

- white noise;
- one relaxing mode, as in an autoregression;
- a slow mode beside white noise or a faster mode, as in a queue or a molecule;
- long memory: fractional Gaussian noise, alone, smoothed by a fast mode, or beside white noise.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .noises import long_memory, relaxing_mode, wave_variances

_FAST_SHARES = np.array([0.01, 0.03, 0.1, 0.25, 0.5, 0.75])  # of the variance of the average
_HURST = np.arange(0.6, 0.91, 0.05)
_ONE_RUN = 1 / 8  # of the run: the slowest mode that one run can show. Priors are scaled to these modes.


class Spectra(NamedTuple):
    """Each noise has variance 1 on wave 0."""

    precisions: Float[np.ndarray, "noises waves"]  # one over the variances of waves 1, 2, …
    log_precisions: Float[np.ndarray, "noises waves"]
    prior: Float[np.ndarray, " noises"]
    relaxation: Float[np.ndarray, " noises"]  # of the slowest mode, as a share of the run; 0 if there is none
    hurst: Float[np.ndarray, " noises"]


@cache
def spectra(blocks: int) -> Spectra:
    """For the slower half of the waves of this many blocks."""

    def relative(autocovariance: np.ndarray) -> np.ndarray:
        variances = wave_variances(autocovariance)[:, : blocks // 2]
        return variances / variances[:, :1]

    times = 2.0 ** np.arange(-np.log2(4 * blocks), -0.9, 0.5)  # from a quarter of a block to half the run
    modes = list(zip(times, relative(relaxing_mode(blocks * times, blocks)), strict=True))
    memories = list(zip(_HURST, relative(long_memory(_HURST, blocks)), strict=True))
    visible, fast = modes[2:], modes[2:-8:2]
    # Each kind is a prior probability, and the (variances, relaxation, H) of its members.
    kinds = [
        (0.15, [(np.ones(blocks // 2), 0.0, 0.5)]),
        (0.42, [(mode, time, 0.5) for time, mode in modes]),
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
        (0.07, [(memory, 0.0, hurst) for hurst, memory in memories]),
        (0.04, [(memory * quick, 0.0, hurst) for hurst, memory in memories for _, quick in fast]),
        # With a higher H, this would pass for any two modes, and make their interval twice as wide as it need be.
        (0.02, [(memory + memory[blocks // 8], 0.0, hurst) for hurst, memory in memories if hurst < 0.81]),
    ]
    rows = []
    for prior, members in kinds:
        count = sum(time <= _ONE_RUN for _, time, _ in members)
        rows += [(variances[0] / variances[1:], prior / count, time, hurst) for variances, time, hurst in members]
    precisions, *rest = (np.array(column) for column in zip(*rows, strict=True))
    return Spectra(precisions, np.log(precisions), *rest)
