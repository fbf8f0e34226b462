"""Which column is the clock, and which others are no output.

A column is left out only if its data and its whole name both say so. A wait that grows without end rises as a clock
does, and leaving it out would turn the worst of runs into a steady one. So any other column is analysed, and if it
looks like bookkeeping the result says how to leave it out.
"""

import re
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._naming import plain_name, without
from ...trace import FEWEST_VALUES, names
from ...trace.motion import Motion, may_be_bookkeeping, steps_within
from ...trace.names import ROW_NAMES, bare_name
from ..text.cells import as_floats, as_stamps, is_label, is_whole
from .weighting import is_state_log

_FOLLOWS = 0.8  # a correlation with the order of the rows, which stamps keep though some customers overtake
_NEAR = 0.1  # of the run; a typical customer's stamps are closer together than this


def _steps(column: pd.Series, runs: list[np.ndarray]) -> np.ndarray:
    return steps_within(as_floats(column), runs)


def motion_of(column: pd.Series, runs: list[np.ndarray]) -> Motion:
    if is_label(column) or column.dtype.kind == "b":
        return Motion()
    return Motion.of(_steps(column, runs))


class _Kind(IntEnum):
    """The kinds of clock, best first."""

    TIME = 0
    UNNAMED = 1
    COUNTER = 2
    DATES_OUT_OF_ORDER = 3
    ELAPSED = 4  # the model's time or the computer's
    STOPWATCH = 5


class _Rank(NamedTuple):
    kind: _Kind
    tie_break: float = 0.0  # lower is better
    typical: float = 0.0  # of a customer's stamps, the earliest is the arrival


class Counters(NamedTuple):
    """The columns that are not output."""

    clocks: list[str]  # best first
    entities: list[str]  # they say whom a row is about
    others: list[str]  # indices, running totals, and the computer's own timings
    guessed: str | None = None  # a clock that its whole name does not speak for
    totals: tuple[str, ...] = ()  # those of the others that count what has happened so far
    stamps: tuple[str, ...] = ()  # those of the clocks that are known by keeping pace with another

    def reasons(self) -> dict[str, str]:
        """For each of them, why it is no output."""
        kinds = dict.fromkeys(self.others, "bookkeeping")
        kinds |= dict.fromkeys(self.totals, "a running total")
        kinds |= dict.fromkeys(self.entities, "an id")
        kinds |= dict.fromkeys(self.clocks, "a second clock")
        return {name: f"{kind}, by name and data" for name, kind in kinds.items()}


def _is_entity(name: str, column: pd.Series, runs: list[np.ndarray]) -> bool:
    """Ids are labels or whole numbers. A name such as "customer" could also be a count, so it must number the rows."""
    if not names.ENTITY.fullmatch(bare := bare_name(name)) or not (is_label(column) or is_whole(as_floats(column))):
        return False
    if names.IDENTIFIER.fullmatch(bare):
        return True
    distinct, longest = column.nunique(), max(map(len, runs))
    if is_label(column):
        return distinct > 0.1 * longest
    return distinct > 0.9 * longest and column.max() - column.min() < 2 * len(column)


def _is_index(name: str, column: pd.Series, runs: list[np.ndarray]) -> bool:
    """pandas and R write their row numbers with no name, and may have dropped or reordered some rows."""
    if name == ROW_NAMES:
        return True
    nameless = name != "column 1" and names.NAMELESS.fullmatch(name)
    if not (nameless or names.INDEX.fullmatch(bare_name(name))) or is_label(column) or not is_whole(as_floats(column)):
        return False
    if nameless or bare_name(name) in ("index", "idx", "row"):
        return column.nunique() > 0.9 * max(map(len, runs))
    return motion_of(column, runs).even or motion_of(column, [np.arange(len(column))]).even


def _is_running_statistic(column: pd.Series, runs: list[np.ndarray]) -> bool:
    """Whether it calms down as the rows add up. Under overload a running average does not."""
    early, *_, late = np.array_split(abs(_steps(column, [max(runs, key=len)])), 4)
    return bool(len(late) and late.mean() <= early.mean() / 4)


def _is_total_so_far(bare: str, column: pd.Series, runs: list[np.ndarray], may_be_moment: bool) -> bool:
    """A count of things that have happened, which never falls. A count of things that wait may never fall either."""
    if not names.HAPPENINGS.fullmatch(bare) or names.BACKLOG.search(bare) or column.dtype.kind not in "if":
        return False
    steps = _steps(column, runs)
    rises = (
        is_whole(as_floats(column))
        and (steps >= 0).all()
        and (np.count_nonzero(steps) >= FEWEST_VALUES or "total" in bare)
    )
    return bool(
        rises and not (may_be_moment and names.MOMENT.fullmatch(bare) and not re.search("total|count|num", bare))
    )


def _own_names(columns: dict[str, pd.Series]) -> dict[str, str]:
    """Less a first word that all share, as when the attributes of an XML element are flattened."""
    firsts = {bare_name(name).partition("_")[0] for name in columns}
    shared = len(columns) > 2 and len(firsts) == 1 and all("_" in bare_name(name) for name in columns)
    shared = shared and not names.MEASURE.search(min(firsts))
    return {name: bare_name(name).partition("_")[2] if shared else name for name in columns}


def _is_bookkeeping(name: str, column: pd.Series, motion: Motion, runs: list[np.ndarray]) -> bool:
    """Whether it is a running total, or describes the computer and not the model."""
    bare = bare_name(name)
    if names.PROGRESS.fullmatch(bare):
        return motion.rising or is_label(column) or _follows_the_rows(column, runs) < -0.8
    if names.RUNNING_STATISTIC.fullmatch(bare) and not is_label(column) and _is_running_statistic(column, runs):
        return True
    if names.RUNNING_TOTAL.fullmatch(bare):
        return motion.rising or column.is_monotonic_increasing
    return bool(names.SPEED.fullmatch(plain_name(name))) and not is_label(column) and not (as_floats(column) < 0).any()


def _follows_the_rows(column: pd.Series, runs: list[np.ndarray]) -> float:
    """Its correlation with their order, which is near 1 for customers' departures though some overtake."""
    if is_label(column):
        return 0.0
    values = pd.Series(as_floats(column)[max(runs, key=len)]).replace([np.inf, -np.inf], np.nan)
    return values.corr(pd.Series(np.arange(len(values)))) if values.nunique() > 2 else 0.0


def _rank_as_stamp(column: pd.Series) -> _Rank:
    return _Rank(_Kind.TIME, -0.5, float(np.nanmedian(as_stamps(column))))


def _rank_as_clock(name: str, column: pd.Series, motion: Motion, runs: list[np.ndarray]) -> _Rank | None:
    """None unless its whole name and its data both say that it tells the time."""
    bare = bare_name(name)
    if names.MOMENT.fullmatch(bare) and _follows_the_rows(column, runs) > _FOLLOWS:
        return _rank_as_stamp(column)
    if motion.rising and names.STOPWATCH.fullmatch(bare):
        return _Rank(_Kind.ELAPSED if bare.startswith("elapsed") else _Kind.STOPWATCH)
    if motion.rising and (column.dtype.kind in "mM" or names.CLOCK.fullmatch(bare) or names.CLOCK_PART.fullmatch(bare)):
        return _Rank(_Kind.TIME, -round(motion.moving, 1))
    if motion.even and names.COUNTER.fullmatch(bare):
        return _Rank(_Kind.COUNTER)
    if motion.rising and motion.moving > 0.8 and re.fullmatch(r"(time_?)?steps?|iter(ation)?|frame|cycle|sweep", bare):
        return _Rank(_Kind.COUNTER)
    return _Rank(_Kind.DATES_OUT_OF_ORDER) if column.dtype.kind == "M" else None


def _keeps_pace(first: pd.Series, second: pd.Series, runs: list[np.ndarray]) -> bool:
    """Whether one is always a little after the other, as two stamps of each customer are."""
    rows = max(runs, key=len)
    times = as_floats(first)[rows]
    gaps = as_floats(second)[rows] - times
    gaps = gaps[np.isfinite(gaps)]
    one_side = len(gaps) >= FEWEST_VALUES and (gaps.min() >= 0 or gaps.max() <= 0)
    return bool(one_side and np.median(abs(gaps)) < _NEAR * np.ptp(times[np.isfinite(times)]))


def _other_stamps(columns: dict[str, pd.Series], clocks: list[str], runs: list[np.ndarray]) -> list[str]:
    """The columns that are named like a moment, follow the rows, and keep pace with one of the events' `clocks`.

    With no such clocks they need only keep pace with each other, as two temperatures that rise together also do.
    """
    numbers = {name: column for name, column in columns.items() if column.dtype.kind in "iuf"}
    named = [name for name in numbers if name not in clocks and names.is_named(name, names.STAMP)]
    timely = [name for name in named if _follows_the_rows(numbers[name], runs) > _FOLLOWS]
    anchors = numbers.keys() & (clocks or timely)
    return [
        name for name in timely if any(_keeps_pace(numbers[other], numbers[name], runs) for other in anchors - {name})
    ]


def _times_the_iterations(column: pd.Series, runs: list[np.ndarray]) -> bool:
    """Whether its steps jitter about one size, as the computer's do. A model's are even, smooth or widely spread."""
    steps = _steps(column, runs)
    if column.dtype.kind != "f" or len(steps) < 100 or not 0.02 < steps.std() / steps.mean() < 0.5:
        return False
    return bool(abs(np.corrcoef(steps[1:], steps[:-1])[0, 1]) < 0.3)  # rounded stamps alternate


def _unnamed_clock(
    columns: dict[str, pd.Series], rising: dict[str, Motion], runs: list[np.ndarray], first: str | None
) -> tuple[str | None, bool]:
    """Among the `rising` columns that no name accounts for, the one that is the clock; and whether that is a guess.

    `first` is the table's first column, or None if a step counter can serve as the clock.
    """
    plausible = [name for name in rising if not names.MEASURE.search(bare_name(name))]
    uneven = [name for name in plausible if not rising[name].even and rising[name].moving > 0.8]
    # Where rows are changes of a state, times matter, and a column that rises with each is them whatever its name.
    if uneven and is_state_log(list(without(columns, *rising).values()), runs):
        return min(uneven, key=lambda name: is_whole(as_floats(columns[name]))), False
    if first == "column 1" and first in rising:
        return first, False
    if first in plausible and (rising[first].even or (first in uneven and not is_whole(as_floats(columns[first])))):
        return first, not rising[first].even
    timely = [name for name in plausible if rising[name].even and names.ABOUT_TIME.search(bare_name(name))]
    return (timely[0], True) if timely and first else (None, False)


def _may_be_clock(name: str, column: pd.Series, runs: list[np.ndarray]) -> bool:
    """Whether one of a model's variables is both named and shaped like a clock."""
    is_timely = names.is_named(name, names.CLOCK, names.COUNTER) or column.dtype.kind in "mM"
    return is_timely and motion_of(column, runs).rising


def find_counters(
    columns: dict[str, pd.Series], runs: list[np.ndarray], only_clocks: bool, has_clock: bool, stated: str | None = None
) -> Counters:
    """With `only_clocks` the columns are a model's variables. `has_clock` says that the clock is already settled.

    It is the `stated` column, if there is one.
    """
    ranks: dict[str, _Rank] = {}
    entities, others, totals, rising, own = [], [], [], {}, _own_names(columns)
    timed = any(names.CLOCK.fullmatch(bare_name(own[name])) and motion_of(columns[name], runs).even for name in columns)
    for name, column in columns.items():
        bare = bare_name(own[name])
        if (only_clocks and not _may_be_clock(own[name], column, runs)) or column.isna().all():
            continue
        motion = motion_of(column, runs)
        if _is_entity(own[name], column, runs):
            entities.append(name)
        elif _is_total_so_far(bare, column, runs, not timed):
            others.append(name)
            totals.append(name)
        elif _is_index(own[name], column, runs) or _is_bookkeeping(own[name], column, motion, runs):
            others.append(name)
        elif (rank := _rank_as_clock(own[name], column, motion, runs)) == _Rank(_Kind.STOPWATCH):
            others.append(name)  # the computer's time is never the model's
        elif rank:
            ranks[name] = rank
        elif motion.rising and not only_clocks:
            rising[name] = motion

    outputs = without(columns, *entities, *others)
    known = [name for name in outputs if name in ranks or name == stated]
    of_events = [
        name for name in known if names.is_named(name, names.MOMENT) or not motion_of(columns[name], runs).even
    ]
    is_untimed = not (known or has_clock)
    stamps = tuple(_other_stamps(outputs, of_events, runs)) if not only_clocks and (of_events or is_untimed) else ()
    for name in stamps:
        ranks[name] = _rank_as_stamp(columns[name])
        rising.pop(name, None)
    if any(rank.kind == _Kind.COUNTER and "iter" in bare_name(name) for name, rank in ranks.items()):
        for name in list(ranks):
            if bare_name(name) == "time" and _times_the_iterations(columns[name], runs):
                others.append(name)
                del ranks[name]
    first = next((name for name in columns if name != ROW_NAMES), None)
    best, guessed = min(ranks.values(), default=_Rank(_Kind.STOPWATCH)).kind, None
    if first == "column 1" and first in rising and (has_clock or ranks) and is_whole(as_floats(columns[first])):
        others.append(first)  # row numbers, under a blank name
    elif not has_clock and best != _Kind.TIME:
        rest = without(columns, *ranks, *entities, *others)
        clock, is_guess = _unnamed_clock(rest, rising, runs, None if best == _Kind.COUNTER else first)
        if clock is not None:
            ranks[clock], guessed = _Rank(_Kind.UNNAMED), clock if is_guess else None
    # Of equals, the first in the table is best.
    clocks = sorted(ranks, key=lambda name: (ranks[name], list(columns).index(name)))
    if stamps and is_untimed:
        guessed = clocks[0]
    return Counters(clocks, entities, others, guessed, tuple(totals), stamps)


def counters_across_runs(columns: dict[str, pd.Series], groups: list[np.ndarray]) -> Counters:
    """In a table with one row for each run: the columns that only number those rows, or name their seeds."""
    numbering = [
        name
        for name, column in columns.items()
        if names.is_named(name, names.RUN_NAME, names.ENTITY, names.SEED)
        or _is_index(name, column, groups)
        or (name == "column 1" and motion_of(column, groups).even and is_whole(as_floats(column)))
    ]
    return Counters([], [], numbering)


def is_doubtful(name: str, column: pd.Series, runs: list[np.ndarray]) -> bool:
    return may_be_bookkeeping(name, np.zeros(0) if is_label(column) else _steps(column, runs))
