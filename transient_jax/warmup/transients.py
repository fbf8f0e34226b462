"""The shapes that a transient may take. Each is a Gaussian combination of a few curves over the blocks."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

BLOCKS = 128  # places a cut to within 1% of the window, with matrices that stay in a processor's cache
_AMPLITUDES = (2.0, 6.0, 20.0, 60.0)  # from barely visible to very tall; steps of 3 leave no gap between them
_STEP_AMPLITUDES = (3.0, 20.0)  # steps are most of the grid, and two scales place them as well as four
_ESCAPE_AMPLITUDES = (30.0,)  # a faint escape cannot be told from a step or a ramp
MOST_CURVES = 12  # half-cycles of ringing


class Family(NamedTuple):
    """Transients of one kind: a shape for each time scale and amplitude."""

    name: str
    prior: float  # given that there is a transient; simple, monotone ones are the likeliest
    curves: Float[np.ndarray, "rank scales blocks"]
    amplitudes: tuple[float, ...] = _AMPLITUDES  # prior scales of the coefficients, in noise standard deviations


def _time_scales(first: float, last: float, per_octave: int) -> Float[np.ndarray, "scales 1"]:
    return np.geomspace(first, last, round(per_octave * np.log2(last / first)) + 1)[:, None]


@cache
def families(blocks: int) -> tuple[Family, ...]:
    """Relaxation, a queue that drains, escape from a trap, and any smooth curve under a decaying envelope."""
    block = np.arange(blocks)

    def decay(time: np.ndarray) -> np.ndarray:
        return np.exp(-block / time)

    times = _time_scales(0.5, blocks / 2, 3)
    ramp = np.maximum(1 - block / _time_scales(2, blocks, 6), 0)
    # A step may end within a block. In the second half little is left to keep anyway, and whole blocks will do.
    step = np.clip(np.append(np.arange(1, blocks / 2, 1 / 2), np.arange(blocks / 2, blocks))[:, None] - block, 0, 1)
    # Faster stages start higher, as when a simulation first relaxes its stiffest parts.
    stages = [decay(times[::2]), 2 * decay(times[::2] / 3), 4 * decay(times[::2] / 10)]
    rise_and_fall = [decay(times[:-3]), np.e * block / times[:-3] * decay(times[:-3])]
    reach = _time_scales(2, blocks, 2)
    phase = np.pi * np.minimum((block + 0.5) / reach, 1)
    ringing = [np.cos(index * phase) * decay(reach / 4) * (phase < np.pi) for index in range(MOST_CURVES)]
    # An instability grows by many powers of ten before it shows, so its rise is short beside its delay.
    delays = [_time_scales(blocks / 8, 0.85 * blocks, per_octave) for per_octave in (6, 10, 14)]
    delay, rise = np.vstack(delays), np.vstack([one / ratio for one, ratio in zip(delays, (7, 12, 25), strict=True)])
    waiting = 1 / (1 + np.exp(np.minimum((block - delay) / rise, 30)))
    escape = [waiting, decay(delay / 15) / 2]  # the run first relaxes toward the state that it will escape from
    return (
        Family("decay", 0.36, np.stack([decay(times)])),
        Family("ramp", 0.2, np.stack([ramp])),
        Family("step", 0.06, np.stack([step]), _STEP_AMPLITUDES),
        Family("escape", 0.04, np.stack(escape), _ESCAPE_AMPLITUDES),
        Family("two_stage", 0.2, np.stack(stages)),
        Family("overshoot", 0.1, np.stack(rise_and_fall)),
        Family("ringing", 0.04, np.stack(ringing)),
    )


class Shapes(NamedTuple):
    """The shapes of all the families in one list: by family, then time scale, then amplitude."""

    curves: Float[np.ndarray, "curves blocks"]  # of all the families, and a last one that is 0
    members: Int[np.ndarray, "shapes most_curves"]  # the curves of each shape, padded with that last one
    scale: Int[np.ndarray, " shapes"]  # numbers the time scales of all the families
    amplitude: Float[np.ndarray, " shapes"]
    prior: Float[np.ndarray, " shapes"]
    family: np.ndarray  # its name
    closing: Bool[np.ndarray, " shapes"]  # whether it is a step in the last eighth


@cache
def shapes(blocks: int) -> Shapes:
    curves = np.concatenate([family.curves.swapaxes(0, 1).reshape(-1, blocks) for family in families(blocks)])
    rows, first_curve, first_scale = [], 0, 0
    for family in families(blocks):
        rank, scales, _ = family.curves.shape
        prior, term = family.prior / (scales * len(family.amplitudes)), np.arange(MOST_CURVES)
        for scale, amplitude in product(range(scales), family.amplitudes):
            members = np.where(term < rank, first_curve + scale * rank + term, len(curves))
            closing = family.name == "step" and family.curves[0, scale].mean() > 7 / 8
            rows.append((members, first_scale + scale, amplitude, prior, family.name, closing))
        first_curve, first_scale = first_curve + rank * scales, first_scale + scales
    return Shapes(np.pad(curves, ((0, 1), (0, 0))), *(np.array(column) for column in zip(*rows, strict=True)))
