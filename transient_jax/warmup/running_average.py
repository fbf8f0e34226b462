"""Noticing a running average that was given in place of the raw series.

The average of the first t values moves by (x − average) / t at each step. So it is smooth, it diffuses as a random
walk does, and its steps shrink as 1 / t: quickly at first, and ever more slowly. A level that falls in a step or
along a ramp is smooth too, and may grow quieter, but its noise does not diffuse, or does not shrink in that way.
"""

import re

import numpy as np
from jaxtyping import Float

from .._backend.arrays import Array, Scalar, midpoints, namespace, ratio, running_maximum, unit_scale
from .._backend.control import for_each
from ..trace import PaddedRuns
from .slices import longest_first

_SEGMENTS = 16
_FEWEST_VALUES = 4 * _SEGMENTS
_MOST_VALUES = 16384  # a longer run is taken in longer steps, so that rounding in a file does not hide them
_PLACES, _MOST_RUNS = 64, 8  # steps that are looked at in a segment, and runs; more would add only time
_LAG = 4  # over which a random walk moves twice as far as in one step, and white noise no further
_SMOOTH = 0.8  # a sinusoid of more than 8 steps is below this, and the average of any AR(1) is above 1.4
_CONVERGING = 0.5  # a fall in t² × the steps, from one quarter to a later one, that noise does not explain
_SHRINKING = 1.4  # the first quarter's steps over the last's: near 1 in a steady run, and over 10 under 1 / t
_NEARLY_ALL = 0.7  # of the runs; a queue's average may miss that by chance in one run of four
_NAME = re.compile(r"running|cumul|(^|[^a-z])cum([^a-z]|$)|so.?far|to.?date", re.IGNORECASE)


def named_as_running_average(name: str | None) -> bool:
    return bool(name and _NAME.search(name))


def _movement(values: Float[Array, " steps"], count: Scalar) -> tuple[Array, Array, Scalar, Scalar]:
    """The mean move in each segment over one step and over `_LAG`, and the variance of steps over that of values.

    Last comes the size of third differences over that of second ones.
    """
    xp = namespace(values)
    step = -(-count // _MOST_VALUES)
    index = (midpoints(_SEGMENTS * _PLACES) * (count - _LAG * step)).astype(int)
    lagged = xp.stack([values[xp.clip(index + lag * step, 0, count - 1)] - values[-1] for lag in range(_LAG + 1)])
    here, next_one, later = lagged[0], lagged[1], lagged[_LAG]
    late = slice(len(index) // 8, None)
    levels, scale = unit_scale(here[late])
    roughness = ratio(ratio((next_one - here)[late], scale).var(), levels.var())
    steps, strides = (abs(there - here).reshape(_SEGMENTS, -1).mean(axis=1) for there in (next_one, later))
    second = xp.diff(xp.diff(lagged[:, late], axis=0), axis=0)
    curving = ratio(abs(xp.diff(second, axis=0)).mean(), abs(second).mean())
    return steps, strides, xp.where(levels.var() > 0, roughness, xp.inf), curving


def is_running_average(runs: PaddedRuns, named: Scalar = False) -> Scalar:
    """If the series is `named` as one, smoothness and steps that clearly shrink are enough."""
    xp = namespace(runs.values)
    if runs.values.shape[1] < _FEWEST_VALUES:
        return xp.asarray(False)
    longest = longest_first(xp.asarray(runs.counts))[:_MOST_RUNS]
    counts = xp.asarray(runs.counts)[longest]
    rows = runs.values if len(runs.values) == 1 else runs.values[longest]
    steps, strides, roughness, curving = for_each(_movement, rows, counts)
    shares = ratio(1.0 * (counts >= _FEWEST_VALUES), (counts >= _FEWEST_VALUES).sum())
    # A random walk of n values has a roughness of about 6 / n.
    smooth = shares @ (1.0 * (roughness <= xp.maximum(0.1, 40 / counts))) >= 0.5
    diffuses = shares @ (strides > 1.4 * steps).mean(axis=1) > 0.5

    size = unit_scale(shares @ ratio(steps, steps[:, 1:].sum(axis=1, keepdims=True)))[0]
    earlier, later = np.triu_indices(_SEGMENTS, 1)
    falling = xp.sign(size[earlier] - size[later]).mean()  # Kendall's τ
    first, second, _, last = size.reshape(4, -1).mean(axis=1)
    # Under 1 / t the last quarter's steps are 0.4 of the second's.
    shrinks = (last < 0.8 * second) & (first > 2 * last)
    # And they shrink by a larger factor in the first quarter than in an average later one.
    as_one_over_t = first**2 * last > 0.9 * second**3
    # A transient of area A adds A / t to the average, so steps never shrink faster than 1 / t². A solver's do.
    scaled = (size * midpoints(_SEGMENTS) ** 2).reshape(4, -1).mean(axis=1)
    converges = (scaled[1:] < _CONVERGING * running_maximum(scaled)[:-1]).any()
    # A mean of noise turns at random. What rings curves smoothly, so its third differences are below its second.
    rings = shares @ (1.0 * (curving < _SMOOTH)) > 0.5
    # A column is an average in every run or in none, so one run that dies away must not speak for the others.
    opening = steps[:, : _SEGMENTS // 4].mean(axis=1)
    closing = steps[:, -(_SEGMENTS // 4) :].mean(axis=1)
    in_each = shares @ (1.0 * (opening > _SHRINKING * closing)) > _NEARLY_ALL
    evident = ~rings & shrinks & in_each & diffuses & (falling >= 0.6) & as_one_over_t & ~converges
    # An average that began long before the output did shrinks slowly. By chance, τ passes ½ once in 300 series.
    likely = (falling >= 0.5) | (shrinks & (falling >= 0.3))
    return smooth & xp.where(named, likely, evident)
