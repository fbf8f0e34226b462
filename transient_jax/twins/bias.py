"""From the twins' differences to the bias of a start.

With a head start of H, E D(t) = b(t) − b(t + H), where b(t) = E f(X_t) − πf. Compare Glynn and Rhee, *Exact Estimation
for Markov Chain Equilibrium Expectations*. If the twins have come together by H the second term is negligible, and
what may be left of it is added to every interval.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from .._backend.arrays import ratio, running_maximum
from .._digits import roughly
from ..errors import check_number
from ..estimate import Estimate, Interval
from ..exact import CouplingBound
from .grid import Grid
from .pairs import Differences

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_ROUNDING_STEPS = 100  # runs that have converged may stay so many steps of rounding apart
_CLOSED = 0.01  # of the greatest gap; a wider one is not put down to rounding, however high the level
_NEGLIGIBLE = 0.02  # of the whole area of |D|, for twins that have no noise
_FEW_APART = 0.05  # so few pairs do not show at what pace they meet
_CLOSING = 0.9  # a fall in |D| over three eighths of the horizon that chance does not explain


class Approach(NamedTuple):
    """How the twins' outputs close in on each other, at the end of the horizon."""

    gap: float  # the mean of |D|
    time: float  # in which that falls by a factor of e; infinite if it does not
    area: float  # of the mean of |D| so far

    @classmethod
    def of(cls, found: Differences, grid: Grid) -> "Approach":
        size, spacing = np.asarray(found.size), grid.step * grid.every
        area = spacing * size.sum()
        if not area and found.apart[-1]:  # the outputs show nothing yet of states that differ
            return cls(math.inf, math.inf, area)
        eighth, half = grid.points // 8, grid.points // 2
        middle, gap = size[half : half + eighth].mean(), size[-eighth:].mean()
        rounding = max(found.rounding[-1], np.finfo(np.float32).eps * _CLOSED * size.max())
        if gap <= min(_ROUNDING_STEPS * rounding, max(_CLOSED * size.max(), 2 * rounding)):
            return cls(0.0, 0.0, area)
        span = spacing * (grid.points - eighth - half)
        return cls(gap, span / math.log(middle / gap) if gap < _CLOSING * middle else math.inf, area)

    @property
    def missing(self) -> float:
        """The area beyond the horizon, and as much again for the twins' own bias."""
        return 2 * self.gap * self.time


def _skew_shift(groups: Float[np.ndarray, "*times groups"], level: float) -> Any:
    """Johnson's (*Modified t Tests and Confidence Intervals for Asymmetrical Populations*): (2t² + 1) μ₃ / 6 σ² n."""
    count = groups.shape[-1]
    t = special.stdtrit(count - 1, (1 + level) / 2)
    third_moment = ((groups - groups.mean(axis=-1, keepdims=True)) ** 3).mean(axis=-1)
    return ratio(third_moment, groups.var(axis=-1, ddof=1)) * (2 * t**2 + 1) / (6 * count)


def mean_interval(
    groups: Float[np.ndarray, "*times groups"], level: float, allowance: Any = 0, least_shift: float = 0.0
) -> Interval:
    """Student's, with an `allowance` on both sides. The long side alone is shifted for skew."""
    count = groups.shape[-1]
    mean, error = groups.mean(axis=-1), groups.std(axis=-1, ddof=1) / math.sqrt(count)
    shift = _skew_shift(groups, level)
    arm = special.stdtrit(count - 1, (1 + level) / 2) * error + allowance
    low = mean - arm + np.minimum(shift, min(least_shift, 0))
    high = mean + arm + np.maximum(shift, max(least_shift, 0))
    return Interval(mean, low, high)


@dataclass(frozen=True, eq=False, repr=False)
class StartBias:
    """What one start does to one output. Unless the twins `met`, every interval is unbounded.

    Attributes:
        start: Its label.
        series: The name of the output.
        distance: If the whole states of all the pairs became equal, the bound on the distance from the steady state
            that `exact.lagged_coupling_bound` gives; otherwise None.
        replications: How many pairs ran.
        level: The probability of each interval.
    """

    start: Hashable
    series: str
    distance: CouplingBound | None
    replications: int
    level: float
    _grid: Grid
    _found: Differences

    @property
    def times(self) -> Float[np.ndarray, " times"]:
        """The grid, from 0."""
        return self._grid.times

    @property
    def horizon(self) -> float:
        """How long the pairs ran."""
        return self._grid.end

    @cached_property
    def _areas(self) -> Float[np.ndarray, "times+1 groups"]:
        return self._grid.areas(np.asarray(self._found.within))

    @cached_property
    def _approach(self) -> Approach:
        return Approach.of(self._found, self._grid)

    @cached_property
    def met(self) -> bool:
        """Whether the twins came together: what is left of their gap is within the noise of the bias constant."""
        noise = mean_interval(self._areas[-1], self.level).half_width
        return bool(self._approach.missing <= max(noise, _NEGLIGIBLE * self._approach.area))

    @property
    def longer_horizon(self) -> float:
        """The horizon by which they would, at half their present pace, since it slows as the fast modes die.

        Infinite if they are not closing in.
        """
        _, time, area = self._approach
        if self.met or math.isinf(time):
            return self.horizon if self.met else math.inf
        return self.horizon + 2 * time * max(math.log(self._approach.missing / (_NEGLIGIBLE * area)), 1)

    @property
    def doubt(self) -> str:
        """What to say if they did not; otherwise empty."""
        if self.met:
            return ""
        if math.isfinite(self.longer_horizon):
            advice = f"A horizon of about {roughly(self.longer_horizon, up=True)} should be enough."
        elif self._found.apart[-1] < _FEW_APART:
            advice = "Only a few pairs are still apart, so a longer horizon may help."
        else:
            advice = (
                "They are not closing in, as under chaos or in a random walk, so a longer horizon will help only if "
                "the start takes several of these to leave."
            )
        return (
            f"From {self.start}, the twins did not come together in {self.series}, so no warm-up is claimed. {advice}"
        )

    @cached_property
    def bias(self) -> Interval:
        """E f(X_t) − πf, as arrays over `times`. The intervals hold one by one."""
        found, grid = self._found, self._grid
        # As in Wilson's interval, z² / 2 more pairs may be apart than were seen, and as far as the last ones that were.
        last_apart = running_maximum(np.where(found.size > 0, np.arange(grid.points), 0))
        one_more = ratio(found.square, found.size)[last_apart] / self.replications
        unseen = special.ndtri((1 + self.level) / 2) ** 2 / 2 * grid.at_times(np.asarray(one_more))
        values = np.asarray(found.at if grid.passed is None else found.within / grid.every)
        return mean_interval(grid.at_times(values), self.level, unseen + self._approach.gap if self.met else np.inf)

    def _of_area(self, areas: Float[np.ndarray, " groups"], length: float = 1.0, cut: float = 0.0) -> Estimate:
        """A twin may begin on a rare slow path, though none of these did. They take it at other times, though, and
        that skews their totals over the horizon. So the interval is shifted at least as those totals call for."""
        of_twins = -_skew_shift(self._grid.step * np.asarray(self._found.twins), self.level)
        allowance = self._approach.missing if self.met else np.inf
        ends = mean_interval(areas, self.level, allowance, of_twins * max(1 - cut / self.horizon, 0))
        return Estimate(*(float(end) / length for end in ends))

    @property
    def bias_constant(self) -> Estimate:
        """Wang and Glynn's h_c(start): the sum of the bias over all steps, each times its length."""
        return self._of_area(self._areas[-1])

    def bias_of_average(self, length: float, cut: float = 0.0) -> Estimate:
        """Find the bias of the average of a run from this start.

        Args:
            length: Of the run, warm-up included. It may be beyond the horizon.
            cut: How much is deleted.

        Returns:
            An `Estimate`.
        """
        length = check_number("length", length, check_number("cut", cut, 0, closed=True))
        bounds = np.append(self.times, self.horizon)
        kept = [np.interp(length, bounds, own) - np.interp(cut, bounds, own) for own in self._areas.T]
        return self._of_area(np.array(kept), length - cut, cut)

    def warmup(self, precision: float) -> float:
        """Find how much to delete.

        Args:
            precision: The bias that you accept, in the unit of the output.

        Returns:
            The time from which the whole interval stays within it; infinite if the horizon does not show one.
        """
        outside = np.maximum(-self.bias.low, self.bias.high) > check_number("precision", precision, 0)
        return float(np.append(self.times, np.inf)[np.flatnonzero(np.append(True, outside))[-1]])

    @property
    def dataset(self) -> "xr.Dataset":
        """Over `time`: `bias`, with `_low` and `_high`. Also `bias_constant`, with the same, and `met`."""
        import xarray as xr

        variables: dict[str, Any] = {"met": self.met}
        for name, dims, found in (("bias", "time", self.bias), ("bias_constant", (), self.bias_constant)):
            variables |= {
                name: (dims, found.estimate),
                f"{name}_low": (dims, found.low),
                f"{name}_high": (dims, found.high),
            }
        attrs = {
            "format_version": FORMAT_VERSION,
            **{name: getattr(self, name) for name in ("horizon", "replications", "level")},
        }
        return xr.Dataset(variables, {"time": self.times, "start": self.start, "series": self.series}, attrs)

    def plot(self) -> "Figure":
        """Return a figure of the bias over time, with its interval."""
        from ..report.twins import figure

        return figure([self])

    def __str__(self) -> str:
        from ..report.terminal import render
        from ..report.twins import text_of

        return render(text_of(self))

    def __repr__(self) -> str:
        return f"StartBias(start={self.start!r}, bias_constant={self.bias_constant}, met={self.met})"
