"""The transients and noises that the cut's posterior weighs, as tables that do not depend on the data.

A series is reduced to at most `BLOCKS` block means, modelled as level + transient + noise. The
transient is a Gaussian combination of a few curves, so the level, the curves' coefficients and the
noise variance all integrate out, and what remains is a finite grid.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

BLOCKS = 128
AMPLITUDES = np.array([2.0, 6.0, 20.0, 60.0])  # prior scales of a transient, in noise standard deviations
_WAVES = 12
_WHITE_SHARES = (0.0, 0.1, 0.5, 0.85)
# Even odds of a transient; simple, monotone ones are the likeliest.
_PRIOR = {"decay": 0.2, "two_stage": 0.1, "ramp": 0.1, "overshoot": 0.05, "step": 0.03, "ringing": 0.02}
NO_TRANSIENT = 1 - sum(_PRIOR.values())


class Noises(NamedTuple):
    """Unit-variance noises: an Ornstein-Uhlenbeck process averaged over blocks, plus white noise."""

    relaxation: Float[np.ndarray, " noise"]  # in blocks
    precision: Float[np.ndarray, "noise block block"]  # with the unknown level projected out
    log_weight: Float[np.ndarray, " noise"]  # prior, less half the log determinant
    mean_variance: Float[np.ndarray, " noise"]  # variance of the average of all blocks


class Family(NamedTuple):
    """Transients of one kind, one for each time scale, each spanned by `rank` curves."""

    name: str
    curves: Float[np.ndarray, "scale block rank"]
    rotation: Float[np.ndarray, "noise scale rank rank"]  # makes the coefficients independent
    variance: Float[np.ndarray, "noise scale amplitude rank"]  # posterior, of the rotated coefficients
    log_weight: Float[np.ndarray, "noise scale amplitude"]


def _noises(blocks: int) -> Noises:
    times = np.append(0.25 * 2.0 ** np.arange(np.log2(blocks) + 2), 8 * blocks)
    grid = np.array([(0.25, 1.0)] + [(time, white) for time in times for white in _WHITE_SHARES])
    relaxation, white = grid.T[:, :, None, None]
    lag = np.abs(np.subtract.outer(np.arange(blocks), np.arange(blocks)))
    rate = 1 / relaxation
    slow = np.where(lag == 0, 1, np.exp(-rate * lag) * (np.cosh(rate) - 1) / (rate + np.expm1(-rate)))
    # The white share is that of the variance seen within the run, which a very slow process never fills.
    slow /= 1 - slow.mean(axis=(1, 2), keepdims=True)
    covariance = (1 - white) * slow + white * np.eye(blocks)
    inverse = np.linalg.inv(covariance)
    pull = inverse.sum(axis=2)
    total = pull.sum(axis=1)
    precision = inverse - pull[:, :, None] * pull[:, None, :] / total[:, None, None]
    prior = np.where(grid[:, 1] == 0, 1.0, np.where(grid[:, 1] == 1, 4.0, 1 / 3))
    log_weight = np.log(prior / prior.sum()) - (np.linalg.slogdet(covariance)[1] + np.log(total)) / 2
    return Noises(grid[:, 0], precision, log_weight, covariance.mean(axis=(1, 2)))


def _curves(blocks: int) -> dict[str, np.ndarray]:
    """Relaxation, a queue that drains, escape from a trap, and any smooth curve under a decaying envelope."""
    start = np.arange(blocks)

    def scales(first: float, last: float, per_octave: int) -> np.ndarray:
        return np.geomspace(first, last, round(per_octave * np.log2(last / first)) + 1)[:, None]

    def decay(time: np.ndarray) -> np.ndarray:
        return np.exp(-start / time)

    times = scales(0.5, blocks / 2, 3)
    ends = np.arange(1, blocks - 0.9, 1 / 3)[:, None]  # a step may end within a block
    reach = scales(2, blocks, 2)
    phase = np.pi * np.minimum((start + 0.5) / reach, 1)
    waves = np.cos(phase[..., None] * np.arange(_WAVES)) * (decay(reach / 4) * (phase < np.pi))[..., None]
    return {
        "decay": decay(times)[..., None],
        "ramp": np.maximum(1 - start / scales(2, blocks, 6), 0)[..., None],
        "step": np.clip(ends - start, 0, 1)[..., None],
        "two_stage": np.stack([decay(times[::2]), 2 * decay(times[::2] / 3), 4 * decay(times[::2] / 10)], axis=-1),
        "ringing": waves,
        "overshoot": np.stack([decay(times[:-3]), np.e * start / times[:-3] * decay(times[:-3])], axis=-1),
    }


@lru_cache(maxsize=8)
def tables(blocks: int) -> tuple[Noises, list[Family]]:
    noises = _noises(blocks)
    families = []
    for name, curves in _curves(blocks).items():
        flat = curves.transpose(1, 0, 2).reshape(blocks, -1)
        weighted = (noises.precision @ flat).reshape(-1, blocks, len(curves), curves.shape[2]).transpose(0, 2, 1, 3)
        information, rotation = np.linalg.eigh(curves.transpose(0, 2, 1) @ weighted)
        variance = 1 / (AMPLITUDES[:, None] ** -2 + np.maximum(information, 0)[:, :, None, :])
        occam = np.log(variance / AMPLITUDES[:, None] ** 2).sum(axis=-1) / 2
        prior = np.log(_PRIOR[name] / (len(curves) * len(AMPLITUDES)))
        families.append(Family(name, curves, rotation, variance, noises.log_weight[:, None, None] + occam + prior))
    return noises, families
