"""Which column is the clock, which names the run, and which only count rows or add up."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...trace import FEWEST_VALUES
from .. import names
from ..names import bare_name
from ..text.cells import as_floats, is_label, is_whole
from ..text.layout import ROW_NAMES
from .weighting import is_state_log

_MOST_SUMMARIES = 200  # "runs" in a table that could also be the successive timings of one benchmark
_LOOKED_AT_ROWS, _LOOKED_AT_RUNS = 100_000, 50


def find_replication(frame: pd.DataFrame, taken: tuple[str, ...]) -> str | None:
    """A column that is named like a run, and either repeats its values or has a row of summaries for each."""
    for name in frame:
        if name in taken or frame.shape[1] == 1 or not names.RUN_NAME.fullmatch(bare_name(name)):
            continue
        column = frame[name]
        if column.dtype.kind == "f" and not is_whole(column.to_numpy(float)):
            continue
        if 2 * column.nunique() <= len(frame) or (column.is_unique and _are_summaries(frame, name)):
            return name
    return None


def _are_summaries(frame: pd.DataFrame, run: str) -> bool:
    stated = names.INDEPENDENT_RUN.fullmatch(bare_name(run)) or any(
        names.AVERAGE.search(bare_name(name)) for name in frame
    )
    if stated or len(frame) < FEWEST_VALUES:
        return len(frame) > 1
    outputs = [frame[name].dropna() for name in frame if name != run and frame[name].dtype.kind == "f"]
    return len(frame) <= _MOST_SUMMARIES and bool(outputs) and not any(map(_depends_on_order, outputs))


def _depends_on_order(column: pd.Series) -> bool:
    """Whether neighbours are alike, or the first value stands out, by far more than chance."""
    if column.nunique() < 3:
        return False
    deviations = (column - column.median()).abs()
    return bool(column.rank().autocorr() * np.sqrt(len(column)) > 3 or deviations.iloc[0] > 8 * deviations.median())


class Motion(NamedTuple):
    """How a column moves from row to row within the runs."""

    rising: bool
    even: bool  # it rises in equal steps
    steady: bool  # it rises, or falls, at about the same pace throughout, unlike a quantity that relaxes
    moving: float  # the share of rows at which it rises

    @classmethod
    def of(cls, column: pd.Series, runs: list[np.ndarray]) -> "Motion":
        if is_label(column) or column.dtype.kind == "b" or column.isna().all():
            return cls(False, False, False, 0.0)
        values = as_floats(column)
        with np.errstate(invalid="ignore"):
            each = [np.diff(values[rows[:_LOOKED_AT_ROWS]]) for rows in runs[:_LOOKED_AT_RUNS]]
        each = [steps[np.isfinite(steps)] for steps in each]
        steps = np.concatenate(each)
        if not len(steps):
            return cls(False, False, False, 0.0)
        # A restart or a few ties must not hide a clock, while noise goes down half of the time.
        slips = max(0.02 * len(steps), len(steps) > 12)
        rising, falling = ((sign * steps < 0).sum() <= slips and (sign * steps > 0).mean() > 0.2 for sign in (1, -1))
        if not (rising or falling):
            return cls(False, False, False, 0.0)
        usual = np.median(steps)
        even = rising and usual > 0 and np.mean(np.abs(steps - usual) <= 1e-3 * usual) > 0.9
        paces = [abs(np.maximum(part if rising else -part, 0).sum()) for part in np.array_split(max(each, key=len), 4)]
        return cls(bool(rising), bool(even), bool(even or max(paces) < 2.5 * min(paces)), float((steps > 0).mean()))


class Counters(NamedTuple):
    """The columns that are not output."""

    clocks: list[str]  # best first
    entities: list[str]  # they say whom a row is about
    others: list[str]  # indices, running totals, and the computer's own timings

    @property
    def all(self) -> list[str]:
        return [*self.clocks, *self.entities, *self.others]


def _is_entity(name: str, column: pd.Series, runs: list[np.ndarray]) -> bool:
    """Ids are labels or whole numbers. A name such as "customer" could also be a count, so it must not repeat."""
    if not names.ENTITY.fullmatch(bare := bare_name(name)) or not (is_label(column) or is_whole(as_floats(column))):
        return False
    return "id" in bare.split("_") or column.nunique() > 0.1 * max(map(len, runs))


def find_counters(columns: dict[str, pd.Series], runs: list[np.ndarray], only_named_clocks: bool) -> Counters:
    ranks: dict[str, tuple[float, float]] = {}
    entities: list[str] = []
    others: list[str] = []
    unnamed: list[str] = []
    first = next((name for name in columns if name != ROW_NAMES), None)
    for name, column in columns.items():
        bare = bare_name(name)
        named = names.CLOCK.fullmatch(bare), names.COUNTER.fullmatch(bare)
        if only_named_clocks and not (any(named) or column.dtype.kind in "mM"):
            continue
        motion = Motion.of(column, runs)
        if only_named_clocks and not motion.rising:
            continue
        whole = not is_label(column) and not column.isna().all() and is_whole(as_floats(column))
        if _is_entity(name, column, runs):
            entities.append(name)
        elif name == ROW_NAMES or (
            names.INDEX.fullmatch(bare) and whole and (motion.even or _never_repeats(column, runs))
        ):
            others.append(name)
        elif names.is_performance(name):
            if motion.rising and bare.startswith("elapsed"):
                ranks[name] = (4, 0)
            else:
                others.append(name)
        elif names.MOMENT.search(bare) and _climbs(column, runs):
            ranks[name] = (0, -0.5)  # of a customer's times, the first in the table is usually the arrival
        elif motion.rising and (column.dtype.kind in "mM" or named[0]):
            ranks[name] = (0, -round(motion.moving, 1))
        elif motion.rising and named[1] and motion.moving > 0.8:
            ranks[name] = (1, 0)
        elif column.dtype.kind == "M" or (name == first and motion.rising and (motion.steady or name == "column 1")):
            ranks[name] = (3 if whole else 2, 0)
        elif motion.steady and motion.rising and not whole:
            unnamed.append(name)
        elif motion.steady and whole:
            others.append(name)
    counters = {*ranks, *entities, *others, *unnamed}
    # Where rows are changes of a state, times matter, and a steady column of fractions is them whatever its name.
    if unnamed and is_state_log([column for name, column in columns.items() if name not in counters], runs):
        ranks[unnamed.pop(0)] = (0.5, 0)
    # The rest could be drift, such as an energy that creeps up, and leaving that out would hide it.
    others += [
        name for name in unnamed if names.ACCUMULATES.search(name.lower()) or Motion.of(columns[name], runs).even
    ]
    return Counters(sorted(ranks, key=ranks.__getitem__), entities, others)


def counters_across_runs(columns: dict[str, pd.Series], groups: list[np.ndarray]) -> Counters:
    """In a table with one row for each run: the columns that only number those rows, or name their seeds."""
    numbering = [
        name
        for name, column in columns.items()
        if name == ROW_NAMES
        or any(pattern.fullmatch(bare_name(name)) for pattern in (names.RUN_NAME, names.ENTITY))
        or (Motion.of(column, groups).even and is_whole(as_floats(column)) and (len(column) > 4 or name == "column 1"))
    ]
    return Counters([], [], numbering)


def _climbs(column: pd.Series, runs: list[np.ndarray]) -> bool:
    """Whether it follows the order of the rows, as customers' departures do though some overtake."""
    if is_label(column):
        return False
    values = pd.Series(as_floats(column)[max(runs, key=len)]).replace([np.inf, -np.inf], np.nan)
    return values.nunique() > 2 and values.corr(pd.Series(np.arange(len(values)))) > 0.8


def _never_repeats(column: pd.Series, runs: list[np.ndarray]) -> bool:
    return column.nunique() > 0.9 * max(map(len, runs))
