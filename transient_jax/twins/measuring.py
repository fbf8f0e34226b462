"""`measure_start`, and the comparison of several starts."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypedDict, Unpack, overload

import jax
import numpy as np
from jaxtyping import Float

from .._backend.control import entry
from .._engine.devices import DeviceChoice, find_devices
from .._types import PyTree, Seed
from ..errors import InputError, check_count, check_number, check_seed, warn
from ..estimate import Estimate
from ..exact import CouplingBound
from ..processes import Process
from ..processes.checks import MAX_EVENTS, check_process, check_step
from ..processes.uniformised import Uniformised
from ..study.experiment import stack_starts
from .bias import StartBias, mean_interval
from .grid import Grid
from .pairs import GROUPS, Differences, run_pairs, steady_constants, twins_lag

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Starts:
    """What `measure_start` found of several starts, or several outputs.

    Attributes:
        cases: A `StartBias` for each pair of a start's label and an output's name.
        typical: For each output, the average of |h_c| over starts from the steady state. It is found only for a list
            of starts, and only if the twins from one of them met.
    """

    cases: Mapping[tuple[Hashable, str], StartBias]
    typical: Mapping[str, Estimate]

    def _among(self, start: Hashable, series: str | None, one_series: bool = True) -> list[StartBias]:
        found = [one for one in self.cases.values() if start in (None, one.start) and series in (None, one.series)]
        if not found or (one_series and len({one.series for one in found}) > 1):
            raise InputError(f"name a start and a series that pick out one of {list(self.cases)}")
        return found

    def sel(self, start: Hashable = None, series: str | None = None) -> StartBias:
        """Take one case.

        Args:
            start: Its label, if there are several: the start itself if it is a number.
            series: The output's name, if there are several.

        Returns:
            A `StartBias`.
        """
        if len(found := self._among(start, series)) > 1:
            raise InputError(f"name one of the starts {[one.start for one in found]}")
        return found[0]

    @property
    def met(self) -> bool:
        """Whether the twins came together in every case."""
        return all(one.met for one in self.cases.values())

    def warmup(self, precision: float | Mapping[str, float]) -> float:
        """Find the cut that serves every start.

        Args:
            precision: The bias that you accept: in every output, or in each that is named.

        Returns:
            The greatest `StartBias.warmup`.
        """
        wanted = precision if isinstance(precision, Mapping) else {None: precision}
        return max(one.warmup(limit) for name, limit in wanted.items() for one in self._among(None, name, False))

    def good(self, series: str | None = None, *, c: float = 1.0) -> list[Hashable]:
        """Find the starts that are good in the sense of Wang and Glynn.

        Args:
            series: The output, if there are several.
            c: A start is good if the size of its bias constant is at most `c` times the `typical` one.

        Returns:
            Their labels, by the point estimates. A start whose twins did not meet is never among them.
        """
        found = self._among(None, series)
        if found[0].series not in self.typical:
            raise InputError(
                "good starts are judged only in a list of starts, and only if the twins from one of them met"
            )
        limit = check_number("c", c, 0) * self.typical[found[0].series].estimate
        return [one.start for one in found if one.met and abs(one.bias_constant.estimate) <= limit]

    def best(self, series: str | None = None) -> Hashable:
        """Find the start that biases a long average least.

        Args:
            series: The output, if there are several.

        Returns:
            Its label, or None if no twins met. The intervals of the bias constants say how clear the choice is.
        """
        sizes = {one.start: abs(one.bias_constant.estimate) for one in self._among(None, series) if one.met}
        return min(sizes, key=sizes.__getitem__, default=None)

    @property
    def dataset(self) -> "xr.Dataset":
        """That of `StartBias`, over `start` and `series` too."""
        import xarray as xr

        starts, names = (list(dict.fromkeys(part)) for part in zip(*self.cases, strict=True))
        rows = [
            xr.concat([self.cases[start, name].dataset for name in names], "series", coords="minimal", compat="equals")
            for start in starts
        ]
        return xr.concat(rows, "start", coords="minimal", compat="equals")

    def plot(self) -> "Figure":
        """Return a figure with a panel for each output, and in it the bias of each start."""
        from ..report.twins import figure

        return figure(list(self.cases.values()))

    def __str__(self) -> str:
        from ..report.terminal import render
        from ..report.twins import text_of

        return render(text_of(self))

    def __repr__(self) -> str:
        return f"Starts({list(self.cases)}, met={self.met})"


def _distance(found: Differences, grid: Grid, count: int, level: float, seed: int) -> CouplingBound | None:
    """Meeting times are rounded up to the grid. In continuous time, step k comes after a gamma time."""
    apart = np.round(count * found.apart).astype(int)
    if apart[-1]:
        return None
    steps = grid.every * np.repeat(np.arange(grid.points), -np.diff(apart, prepend=count))
    if grid.passed is not None:
        return CouplingBound(grid.step * np.random.default_rng(seed).gamma(steps), level)
    if grid.step != 1:  # all have met, so the terms of the bound beyond the first are 0
        return CouplingBound(grid.step * steps, level)
    return CouplingBound(steps, level, twins_lag(grid))


def _typical(constants: Float[np.ndarray, "starts 2"], level: float) -> Estimate:
    """E|h_c|, from two noisy measurements of each start's h_c.

    On average the size of their mean is too great, and one's value with the other's sign is too small.
    """
    above = mean_interval(abs(constants.mean(axis=1)), level)
    below = mean_interval((np.sign(constants) * constants[:, ::-1]).mean(axis=1), level)
    return Estimate(float(above.estimate + below.estimate) / 2, max(float(below.low), 0.0), float(above.high))


class _Keywords(TypedDict, total=False):
    replications: int
    seed: Seed
    level: float
    every: int | None
    device: DeviceChoice


@overload
def measure_start(  # type: ignore[overload-overlap]
    process: Process, start: list[PyTree] | range, *, horizon: float, **keywords: Unpack[_Keywords]
) -> Starts: ...
@overload
def measure_start(process: Process, start: PyTree, *, horizon: float, **keywords: Unpack[_Keywords]) -> StartBias: ...
def measure_start(
    process: Process,
    start: PyTree,
    *,
    horizon: float,
    replications: int = 512,
    seed: Seed = 0,
    level: float = 0.95,
    every: int | None = None,
    device: DeviceChoice = None,
) -> StartBias | Starts:
    """Measure the bias of a start, by running each replication beside a twin that has had a head start.

    Both take the same random numbers, so their difference is the bias with most of the noise gone. That needs a step
    function under which two runs come together. If they do not, a `ModelWarning` says so, and nothing is claimed.

    Args:
        process: One in steps, or a built-in chain in continuous time whose rates are bounded.
        start: A state, or a list of them, which are compared on the same random numbers.
        horizon: How long each pair runs, and at least how long the twin ran before.
        replications: How many pairs, rounded up to a multiple of 64.
        seed: The same seed gives the same result.
        level: The probability of each interval.
        every: The number of steps between the times that are kept; by default 1, or enough to keep at most 4,096.
        device: As in `simulate`.

    Returns:
        A `StartBias`; or a `Starts` for a list of starts, or for several outputs.

    >>> from transient_jax.processes import AR1
    >>> found = measure_start(AR1(0.9), 10.0, horizon=200)
    >>> found.met, found.bias_constant.low < 10 / (1 - 0.9) < found.bias_constant.high
    (True, True)
    """
    check_process(process)
    horizon, level, seed = check_number("horizon", horizon, 0), check_number("level", level, 0, 1), check_seed(seed)
    count = GROUPS * -(-check_count("replications", replications, 1, MAX_EVENTS - GROUPS) // GROUPS)
    stepped = Uniformised(process) if process.interval is None else process
    grid = Grid.of(stepped, horizon, every)
    several = isinstance(start, list | range)
    states, labels = stack_starts(stepped, list(start) if several else [start])
    names = [name or "value" for name in check_step(stepped, entry(states, 0), None, False)]
    states, place = jax.tree.map(jax.numpy.asarray, states), find_devices(device, count)[0]

    cases, typical = dict[tuple[Hashable, str], StartBias](), dict[str, Estimate]()
    for index, label in enumerate(labels):
        state = entry(states, index)
        found = run_pairs(stepped, state, seed, count, grid, place)
        distance = _distance(found, grid, count, level, seed)
        for series, name in enumerate(names):
            cases[label, name] = StartBias(label, name, distance, count, level, grid, found.of_series(series))
        wanted = [name for name in names if name not in typical and cases[label, name].met]
        if len(labels) > 1 and wanted:
            constants = steady_constants(stepped, state, seed, count, grid, place)
            typical |= {name: _typical(constants[..., names.index(name)], level) for name in wanted}
    for one in cases.values():
        if not one.met:
            warn(one.doubt)
    return Starts(cases, typical) if several or len(names) > 1 else cases.popitem()[1]
