"""The noises that the models weigh, as autocovariances of block means, and their variance wave by wave.

Wave j of n blocks is the cosine with j half-cycles, scaled to unit length; wave 0 is the average. The
coefficients of a stationary series on these waves are nearly independent.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._arrays import Array, Scalar, namespace, ratio

_WHITE_SHARES = (0.0, 0.1, 0.5, 0.85)


def relaxing_mode(time: Float[np.ndarray, " noises"], blocks: int) -> Float[np.ndarray, "noises lags"]:
    """The autocorrelation of an Ornstein-Uhlenbeck process of relaxation `time`, averaged over blocks of length 1."""
    rate, lag = 1 / time[:, None], np.arange(blocks)
    return np.where(lag == 0, 1, np.exp(-rate * lag) * (np.cosh(rate) - 1) / (rate + np.expm1(-rate)))


def long_memory(hurst: Float[np.ndarray, " noises"], blocks: int) -> Float[np.ndarray, "noises lags"]:
    """The autocorrelation of fractional Gaussian noise, whose average of n values has variance n^(2H − 2)."""
    power, lag = 2 * hurst[:, None], np.arange(blocks)
    return ((lag + 1) ** power - 2 * lag**power + np.abs(lag - 1) ** power) / 2


def wave_coefficients(series: Float[Array, "*runs blocks"], count: int) -> Float[Array, "*runs count"]:
    """The coefficients of the first `count` waves, by a cosine transform."""
    blocks, wave = series.shape[-1], np.arange(count)
    turned = np.exp(-0.5j * np.pi * wave / blocks) * np.sqrt(np.where(wave == 0, 1, 2) / blocks)
    return (namespace(series).fft.rfft(series, 2 * blocks)[..., :count] * turned).real


def wave_variances(autocovariance: Float[np.ndarray, "noises lags"]) -> Float[np.ndarray, "noises waves"]:
    """The exact variance of each wave's coefficient. The spectrum is only its limit, and is wrong for slow noise.

    Over n blocks, a wave of angular frequency θ overlaps itself at lag l by ((n − l) cos θl − sin θl / sin θ) / n.
    """
    blocks = autocovariance.shape[1]
    lag = np.arange(blocks)
    both_sides = autocovariance * np.where(lag == 0, 1, 2)
    cosines = np.fft.rfft(both_sides * (blocks - lag), 2 * blocks).real[:, :blocks]
    sines = -np.fft.rfft(both_sides, 2 * blocks).imag[:, :blocks]
    return (cosines - ratio(sines, np.sin(np.pi * lag / blocks))) / blocks


def fewest_relaxations(runs: Scalar) -> Scalar:
    """How many relaxation times each run must last before its noise can be told from a random walk.

    One run needs 9. The evidence adds up over runs, but each must still have time to forget its start.
    """
    return 2 + 7 / runs


def most_freedom(wave: np.ndarray) -> np.ndarray:
    """For how many runs each wave may count.

    No noise on a grid is exactly right, so more would only sharpen a compromise. The slow waves count most, since
    it is they that can pass for a transient or for a difference between runs.
    """
    return 256 / (1 + wave)


class Noises(NamedTuple):
    """The noises of the transient model: white noise plus one relaxing mode, from far below a block to a random walk.

    Each has variance 1 about its own average.
    """

    relaxation: Float[np.ndarray, " noises"]  # τ, in blocks
    prior: Float[np.ndarray, " noises"]
    autocovariance: Float[np.ndarray, "noises lags"]

    @property
    def covariance(self) -> Float[np.ndarray, "noises blocks blocks"]:
        index = np.arange(self.autocovariance.shape[1])
        return self.autocovariance[:, np.abs(index[:, None] - index)]


@cache
def noise_grid(blocks: int) -> Noises:
    times = np.append(0.25 * 2.0 ** np.arange(np.log2(blocks) + 2), 8 * blocks)
    relaxation, white = np.array([(times[0], 1.0)] + [(time, share) for time in times for share in _WHITE_SHARES]).T
    slow = relaxing_mode(relaxation, blocks)
    # The white share is that of the variance seen within the run, which a very slow process never fills.
    slow /= 1 - wave_variances(slow)[:, :1] / blocks
    autocovariance = (1 - white[:, None]) * slow + white[:, None] * np.eye(1, blocks)
    # At each time scale a pure mode is as likely as its three mixtures together; white noise counts as two scales.
    prior = np.select([white == 0, white == 1], [1.0, 4.0], 1 / 3)
    return Noises(relaxation, prior / prior.sum(), autocovariance)
