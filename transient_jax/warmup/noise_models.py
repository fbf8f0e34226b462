"""Noise models, as autocovariances of block means and as the variances of their cosine (DCT-II) coefficients.

Coefficient j of n blocks is their projection on the cosine with j half-cycles, scaled to unit length. Coefficient 0 is
√n times the average. Those of a stationary series are nearly independent and normal (Whittle, *Estimation and
Information in Stationary Time Series*).
"""

from functools import cache
from math import comb
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from .._backend.arrays import Array, Scalar, namespace, ratio
from .._backend.fourier import rfft
from .cutoffs import cutoff_prior, cutoffs

LOWEST_CUTOFF = 16  # for the transient model; with fewer coefficients, white noise could pass for a smooth drift
_WHITE_SHARES = (0.0, 0.1, 0.5, 0.85)
_RANDOM_WALK = 8  # runs; a component so slow is in effect a random walk


def ornstein_uhlenbeck(time: Float[np.ndarray, " models"], blocks: int) -> Float[np.ndarray, "models lags"]:
    """The autocorrelation of an Ornstein-Uhlenbeck process of relaxation `time`, averaged over blocks of length 1."""
    rate, lag = 1 / time[:, None], np.arange(blocks)
    return np.where(lag == 0, 1, np.exp(-rate * lag) * (np.cosh(rate) - 1) / (rate + np.expm1(-rate)))


def damped_oscillator(
    time: Float[np.ndarray, " models"], damping: float, blocks: int
) -> Float[np.ndarray, "models lags"]:
    """The same for the position of a noisy oscillator, of angular frequency 1 / `time` and `damping` ratio ζ < 1.

    Its autocorrelation is Re(c exp(−λ t)), with λ = (ζ + i √(1 − ζ²)) / time and c = 1 + i ζ / √(1 − ζ²).
    """
    ringing, lag = np.sqrt(1 - damping**2), np.arange(blocks)
    rate = (damping + 1j * ringing) / time[:, None]
    averaged = np.where(lag == 0, rate + np.expm1(-rate), np.exp(-rate * lag) * (np.cosh(rate) - 1)) / rate**2
    covariance = ((1 + 1j * damping / ringing) * averaged).real
    return covariance / covariance[:, :1]


def matern(time: Float[np.ndarray, " models"], order: int, blocks: int) -> Float[np.ndarray, "models lags"]:
    """Matérn's autocorrelation, with ν = order − ½: that of white noise through `order` equal first-order filters.

    `time` is its integral over positive lags, as it is for an Ornstein–Uhlenbeck process.
    """
    power = np.arange(order)
    terms = np.array([2.0**k * comb(order - 1, k) / comb(2 * order - 2, k) for k in range(order)])
    lag = np.arange(blocks) * terms.sum() / time[:, None]
    return np.exp(-lag) * np.polynomial.polynomial.polyval(lag, terms / np.cumprod(np.maximum(power, 1)))


def fractional_gaussian(hurst: Float[np.ndarray, " models"], blocks: int) -> Float[np.ndarray, "models lags"]:
    """The autocorrelation of fractional Gaussian noise, whose average of n values has variance n^(2H − 2).

    See Mandelbrot and Van Ness, *Fractional Brownian Motions, Fractional Noises and Applications*.
    """
    power, lag = 2 * hurst[:, None], np.arange(blocks)
    return ((lag + 1) ** power - 2 * lag**power + np.abs(lag - 1) ** power) / 2


def cosine_coefficients(series: Float[Array, "*runs blocks"], count: int) -> Float[Array, "*runs count"]:
    """The first `count` coefficients of the orthonormal DCT-II."""
    blocks = series.shape[-1]
    # One product compiles faster than a transform.
    if namespace(series) is jnp:
        return series @ cosine_coefficients(np.eye(blocks), count)
    return (rfft(series, 2 * blocks)[..., :count] * _half_block_turns(blocks)[:count]).real


@cache
def _half_block_turns(blocks: int) -> np.ndarray:
    index = np.arange(blocks)
    return np.exp(-0.5j * np.pi * index / blocks) * np.sqrt(np.where(index == 0, 1, 2) / blocks)


def coefficient_variances(autocovariance: Float[np.ndarray, "models lags"]) -> Float[np.ndarray, "models frequencies"]:
    """The exact variance of each cosine coefficient. The spectrum is only its limit, and is wrong for slow noise.

    Over n blocks, a cosine of angular frequency θ overlaps itself at lag l by ((n − l) cos θl − sin θl / sin θ) / n.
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


def most_dof(index: np.ndarray) -> np.ndarray:
    """The cap on the degrees of freedom that the runs may give the coefficient at each `index`.

    No model on a grid is exactly right, so more would only sharpen a compromise. The low frequencies count most, since
    it is they that can pass for a transient or for a difference between runs.
    """
    return 256 / (1 + index)


class NoiseModels(NamedTuple):
    """White noise plus one Ornstein–Uhlenbeck component, whose time runs from far below a block to a random walk.

    Each has variance 1 about its own average, and is fitted only to the cosine coefficients below its cutoff.
    """

    relaxation: Float[np.ndarray, " models"]  # τ, in blocks
    prior: Float[np.ndarray, " models"]
    autocovariance: Float[np.ndarray, "models lags"]
    cutoff: Int[np.ndarray, " models"]  # its position in `cutoffs`

    @property
    def covariance(self) -> Float[np.ndarray, "models blocks blocks"]:
        index = np.arange(self.autocovariance.shape[1])
        return self.autocovariance[:, np.abs(index[:, None] - index)]

    @property
    def below_cutoff(self) -> Bool[np.ndarray, "models frequencies"]:
        """Which of the coefficients 0, 1, … lie below each one's cutoff."""
        blocks = self.autocovariance.shape[1]
        return np.arange(blocks) < cutoffs(blocks, LOWEST_CUTOFF)[self.cutoff, None]


def _without_cutoff(blocks: int) -> list[tuple[float, float, float]]:
    """The relaxation time, the white share and the prior weight of each model that has no cutoff."""
    times = np.append(0.25 * 2.0 ** np.arange(np.log2(blocks) + 2), _RANDOM_WALK * blocks)
    # At each time scale a pure component is as likely as its three mixtures. Those of the first are all but white,
    # so their weight goes to white noise, which also counts as two time scales of its own.
    mixed = [(time, share, 1 / 3 if share else 1.0) for time in times[1:] for share in _WHITE_SHARES]
    return [(times[0], 1.0, 5.0), (times[0], 0.0, 1.0), *mixed]


def _with_cutoff(blocks: int, cutoff: int) -> list[tuple[float, float, float]]:
    """The same below a `cutoff`. Fewer coefficients tell fewer noise models apart, so this grid is coarse."""
    fastest = blocks / (np.pi * cutoff)  # a component that is faster than the cutoff looks white below it
    times = [time for time in fastest * 2.0 * 3.0 ** np.arange(3) if time <= blocks / 4]
    return [(fastest, 1.0, 2.0), *((time, 0.0, 1.0) for time in times), (_RANDOM_WALK * blocks, 0.0, 2.0)]


@cache
def noise_grid(blocks: int) -> NoiseModels:
    """Those with no cutoff come first."""
    lower = cutoffs(blocks, LOWEST_CUTOFF)[:-1]
    groups = [_without_cutoff(blocks), *(_with_cutoff(blocks, cutoff) for cutoff in lower[::-1])]
    relaxation, white, weight = np.concatenate(groups).T
    cutoff = np.repeat(np.arange(len(groups))[::-1], [len(group) for group in groups])
    slow = ornstein_uhlenbeck(relaxation, blocks)
    # The white share is that of the variance seen within the run, which a very slow process never fills.
    slow /= 1 - coefficient_variances(slow)[:, :1] / blocks
    autocovariance = (1 - white[:, None]) * slow + white[:, None] * np.eye(1, blocks)
    prior = cutoff_prior(blocks, LOWEST_CUTOFF)[cutoff] * weight / np.bincount(cutoff, weight)[cutoff]
    return NoiseModels(relaxation, prior, autocovariance, cutoff)
