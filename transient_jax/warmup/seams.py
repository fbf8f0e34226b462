"""Runs that were laid end to end, with nothing to tell them apart. This is for the host alone.

At a seam the series jumps away from its level, as far as it began, and the transient plays again.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from ..trace import FEWEST_VALUES

_WINDOWS = (1, 8, 64)  # values averaged on each side of a seam; longer ones show a faint, slow transient
_SAMPLE = 1024  # places from which the size of an ordinary step is learnt
_CHANCE = 1e-6  # for each count of runs and window, of which there are about a hundred
_CONVINCING = 6.0  # standard deviations, which have less than that chance
_NORMAL_SIZE, _NORMAL_99 = 0.8, 2.58  # the mean and the 99% quantile of the size of a standard normal variate
_LEVELS_OFF = 0.17  # of the opening, from the third quarter of a run to the last; a sawtooth moves by a third
_STANDS_OUT = 1.5  # the seam over any later step; a square wave or a sine has one as large
_FAR = 4  # times the distance from the median that holds nine values in ten
_ALIKE = 0.25  # of the start's distance from the median


class Seams(NamedTuple):
    runs: int
    first: int  # the position at which the second run begins


def find_seams(values: Float[np.ndarray, " steps"]) -> Seams | None:
    """Runs of equal length show by all their seams together. Unequal ones show only if they start far out."""
    if len(values) < 2 * FEWEST_VALUES:
        return None
    sample = values[:: max(len(values) // _SAMPLE, 1)]
    median = np.partition(sample, len(sample) // 2)[len(sample) // 2]
    off = values - median
    if not (greatest := max(off.max(), -off.min())):
        return None
    off /= greatest  # so that squares cannot overflow
    return _of_equal_runs(off) or _by_return_to_start(off)


@lru_cache(maxsize=16)
def _divisions(steps: int, window: int) -> tuple[Int[np.ndarray, " counts"], Int[np.ndarray, " seams"]]:
    """Each number of equal runs that so many steps may be, and the seams of them all, one after another."""
    small = np.arange(1, int(steps**0.5) + 1)
    small = small[steps % small == 0]
    counts = np.union1d(small, steps // small)
    counts = counts[(counts > 1) & (steps // counts >= max(FEWEST_VALUES, 4 * window))]
    return counts, np.concatenate([np.zeros(0, int), *(np.arange(1, count) * (steps // count) for count in counts)])


def _steps_at(totals: np.ndarray, places: np.ndarray, window: int) -> np.ndarray:
    """The mean of `window` values from each place on, less that of as many before it. `totals` are running sums."""
    return (totals[places + window] - 2 * totals[places] + totals[places - window]) / window


def _upper(sizes: np.ndarray, share: float) -> float:
    place = int(share * (len(sizes) - 1))
    return float(np.partition(sizes, place)[place])


def _of_equal_runs(off: Float[np.ndarray, " steps"]) -> Seams | None:
    totals = np.zeros(len(off) + 1)
    np.cumsum(off, out=totals[1:])
    for window in _WINDOWS:
        counts, seams = _divisions(len(off), window)
        if not len(counts):
            break
        # A prime stride, so that the sample keeps step with no seams.
        places = window + np.arange(min(_SAMPLE, len(off))) * 7919 % (len(off) - 2 * window + 1)
        ordinary = _steps_at(totals, places, window)
        # The 99% quantile allows for heavy tails.
        scale = max(_upper(abs(ordinary), 0.99) / _NORMAL_99, np.sqrt(np.mean(ordinary**2)), 1e-9)
        steps = _steps_at(totals, seams, window) / scale
        count = _likeliest_count(steps, counts)
        if count and _each_settles(off.reshape(count, -1), window):
            return Seams(count, len(off) // count)
    return None


def _likeliest_count(steps: Float[np.ndarray, " seams"], counts: Int[np.ndarray, " counts"]) -> int:
    """The number of runs whose seams have steps that go one way, or are large, by far more than chance; or 0."""
    freedom = counts - 1
    firsts = np.cumsum(freedom) - freedom
    # One spike may fall on a seam by chance, so it takes about half of a few seams, or several of many.
    limits = np.repeat(np.maximum(_CONVINCING / np.sqrt(np.ceil(freedom / 2)), _NORMAL_99), freedom)
    limited = np.clip(steps, -limits, limits)
    one_way = special.chdtrc(1, np.add.reduceat(limited, firsts) ** 2 / freedom) < _CHANCE
    either_way = special.chdtrc(freedom, np.add.reduceat(limited**2, firsts)) < _CHANCE
    # A divisor of the true number has fewer of its seams, and a multiple has false ones too.
    strength = np.add.reduceat(abs(steps) - _NORMAL_SIZE, firsts) / np.sqrt(freedom)
    significant = one_way | either_way
    return int(counts[np.where(significant, strength, -np.inf).argmax()]) if significant.any() else 0


def _each_settles(runs: Float[np.ndarray, "runs steps"], window: int) -> bool:
    """Whether the pieces open away from their own late level and settle there, as those of a cycle do not."""
    length = runs.shape[1]
    off = runs - runs[:, length // 2 :].mean(axis=1, keepdims=True)
    openings = off[:, :window].mean(axis=1)
    common_start = abs(openings.mean()) > abs(openings).mean() / 2
    turned = np.sign(openings.mean() if common_start else openings[:, None]) * off
    opening = turned[:, :window].mean()
    totals = np.append(0, np.cumsum(runs))
    later = _steps_at(totals, np.arange(length, runs.size - window + 1), window)
    later = np.pad(later, (0, window - 1)).reshape(-1, length)
    steps = abs(later.mean(axis=0)) if common_start else abs(later).mean(axis=0)  # at each place in a run
    quarter = length // 4
    changes = turned[:, -quarter:].mean(axis=1) - turned[:, -2 * quarter : -quarter].mean(axis=1)
    levels_off = abs(changes.mean()) - 2 * changes.std() / np.sqrt(len(runs)) < _LEVELS_OFF * opening
    stands_out = steps[0] > _STANDS_OUT * steps[2 * window + 2 : length - window].max()
    most_show = np.mean(turned[:, :window].mean(axis=1) > _ALIKE * opening) > 0.5
    return bool(opening > steps[0] / 2 and levels_off and stands_out and most_show)


def _by_return_to_start(off: Float[np.ndarray, " steps"]) -> Seams | None:
    """Every leap toward a far start must land on it, which the leaps of a heavy tail do not."""
    usual = _upper(abs(off[:: max(len(off) // _SAMPLE, 1)]), 0.9)
    if abs(off[0]) <= _FAR * usual or not usual:
        return None
    shares = off / off[0]
    leaps = 1 + np.flatnonzero((np.diff(shares) > _ALIKE) & (shares[1:] > _ALIKE))
    leaps = leaps[shares[leaps - 1] < _ALIKE]  # the others are noise on the way down
    if not len(leaps) or np.diff(leaps, prepend=0, append=len(off)).min() < FEWEST_VALUES:
        return None
    lands_on_start = abs(shares[leaps] - 1) < _ALIKE
    lingers = shares[np.append(0, leaps) + 3] > _ALIKE  # which a spike does not
    return Seams(len(leaps) + 1, int(leaps[0])) if lands_on_start.all() and lingers.all() else None
