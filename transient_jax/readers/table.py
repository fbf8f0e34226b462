"""What every reader returns, the choices that a user can make, and the limits."""

import importlib
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, fields, replace
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from .._digits import counted
from .._naming import find_name, flag, listed
from .._types import Moment
from ..errors import InputError, TooFewValues
from ..trace.checks import MAX_CELLS, MAX_COLUMNS, MAX_ROWS
from ..trace.doubts import Doubt, accepting, of_adaptation, of_skipped

if TYPE_CHECKING:
    import pandas as pd

MAX_BYTES = 2 * 2**30  # of a file, after decompression
SINGLE_ROLES = ("time", "replication", "weight")  # each names one column, in `Options` and in `Table`


class NotStarted(TooFewValues):
    """The file holds only what comes before the run itself, such as a minimisation."""


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read`."""

    columns: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    time: str | None = None
    replication: str | None = None
    held: bool | None = None
    skip_invalid: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    day_first: bool | None = None
    durations: str | None = None
    section: str | None = None
    by: tuple[str, ...] = ()
    weight: str | None = None
    period: tuple[str, ...] = ()
    axes: str | None = None
    between: tuple[str, ...] | None = None
    until: Moment | str | None = None
    missing: tuple[str, ...] = ()
    live: bool = False  # a job is still writing: a last line with no end is unfinished, and a restart replaces its rows

    def group_columns(self, names: list[str]) -> list[str]:
        """The columns that `by` names. Its words "none" and "file" are no names, unless a column has them."""
        return [find_name(one, names) for one in self.by if one in names or one.lower() not in ("none", "file")]

    def in_minutes(self, column: str) -> bool:
        """Whether 4:05 is minutes and seconds there: by the option, or else by a name such as "wait (mm:ss)"."""
        return self.durations == "m:s" if self.durations else bool(re.search(r"(?i)(?<![a-z:])m+(in)?:s", column))


@dataclass
class Notes:
    """What to tell the user about how the input was read. `notices` has all but the doubts, in order."""

    notices: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    rows_left_out: int = 0
    left_out: list[str] = field(default_factory=list)  # the notices that count rows
    roles: list[tuple[str, str, str]] = field(default_factory=list)  # a column, its role and why; the last one counts

    def note(self, sentence: str) -> None:
        self.notices.append(sentence)

    def assume(self, sentence: str) -> None:
        """A choice that shapes the answer, and so is shown above the verdict."""
        self.note(sentence)
        self.assumed.append(sentence)

    def doubt(self, kind: str, cause: str, remedy: str, *columns: str) -> None:
        """Something that could make the answer wrong: for these `columns`, or with none for all."""
        self.doubts.append(Doubt(kind, cause, remedy, columns))

    def skip(self, reason: str, invalid: str | None = None) -> None:
        """The doubt about a series that could not be analysed. `invalid` is its name, if its values are at fault."""
        self.doubts.append(of_skipped(reason, invalid))

    def leave_out(self, count: int, why: str, doubtful: bool = False) -> None:
        """Account for rows that are in no series. `why` follows the word "rows", as in "with a missing time"."""
        if not count:
            return
        self.rows_left_out += count
        self.left_out.append(f"{counted(count, 'row')} {why} left out.")
        if doubtful:
            self.doubt("left_out", self.left_out[-1], f"Mend the input, or say {accepting('left_out')}.")
        else:
            self.note(self.left_out[-1])

    def note_count(self, count: int, noun: str, rest: str) -> None:
        """A sentence such as "2 lines above the table left out", unless there are none."""
        if count:
            self.note(f"{counted(count, noun)} {rest}.")

    def note_names(self, start: str, names: Collection[str]) -> None:
        """A sentence that ends in a list of columns, unless there are none."""
        if names:
            self.note(f"{start}: {listed(names)}.")

    def give_role(self, role: str, why: str, *columns: str | None) -> None:
        self.roles += [(column, role, why) for column in columns if column]

    def __add__(self, other: "Notes") -> "Notes":
        return Notes(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))


class Lines(NamedTuple):
    """The text of a file in which each row is one line, so that rows can be copied as they are."""

    text: bytes
    data: Sequence[int] | np.ndarray  # all the lines that hold rows, whether or not those were read
    delimiter: str = ""  # if it is known


@dataclass
class Table:
    """Named columns, and what the format itself says about them.

    The frame's index counts from 0. For text it is named "line", and gives each row's line in the file.

    Attributes:
        time: The clock.
        replication: The column that names each row's run.
        weight: The column that says how many steps each row counts for.
        by: The columns that tell different things apart; None if the format does not say.
        settings: Columns that hold the settings of each run. They are no series, and the table is split by them.
        may_differ_by: A column that tells things apart only if their series differ.
        series_name: In a table with one value a row, the column that says whose it is.
        held: Whether values hold until the next stamp; with `series_name`, for each series. None if unknown.
        snapshots: Whether rows are readings of a state, and not events, even if their spacing changes.
        periods: Of the columns that are angles.
        diagnostics: Columns that are analysed only if asked for.
        variables: Whether the columns are a model's variables, and so no clocks or indices whatever their names.
            "or clock" allows for one that is both named and shaped like a clock.
        own_sections: Whether the format has used `Options.section`.
        condition: What was simulated, if the file says. Files of different conditions are not replications.
        stated: The names and values in lines above the table. They may be settings, or only describe the run.
        row_name: What the reports call one row.
        time_unit: The unit of the clock, if the format fixes it and the clock's name does not say.
        decimal: The mark in numbers that are still text; None if nothing has shown it.
        nan_is_gap: Whether NaN stands for an empty cell, and not for a result of arithmetic.
        late_columns: Those in which it does so in any case, as when they were not recorded from the start.
        header: The names of all the columns, if the frame has only those that were needed.
        rows_found: How many rows the input has. Each is in the frame, or among the notes' `rows_left_out`.
        lines: The text, if rows can be copied from it.
        row_numbers: The position of each row in the user's own data, where that is not its position in the frame.
        one_table: Whether those data are one table, and not arrays or files with the rows of each run apart.
        size: The number of rows in that table, if the frame has only some of them.
        steps: The length of each run in the user's arrays, if they share one; otherwise 0.
        cells: Gives the frame with each cell as it was written.
        runs_in_columns: Whether each column of output is a run of one series.
        appends: Whether the program adds each new test to its file, so that a long pause starts another run.
        unordered: Whether the rows were put together from pieces, and are still to be put in the order of time.
        source: If rows are averages, the table that they came from; and for each row of that, the position in it of
            the row that stands for it here.
    """

    frame: "pd.DataFrame"
    notes: Notes = field(default_factory=Notes)
    time: str | None = None
    replication: str | None = None
    weight: str | None = None
    by: tuple[str, ...] | None = None
    settings: tuple[str, ...] = ()
    may_differ_by: str | None = None
    series_name: str | None = None
    held: bool | dict[str, bool] | None = None
    snapshots: bool = False
    periods: dict[str, float] = field(default_factory=dict)
    diagnostics: tuple[str, ...] = ()
    variables: bool | Literal["or clock"] = False
    own_sections: bool = False
    condition: str = ""
    stated: dict[str, str] = field(default_factory=dict)
    row_name: str = "observation"
    time_unit: str = ""
    decimal: str | None = None
    nan_is_gap: bool = True
    late_columns: tuple[str, ...] = ()
    header: list[str] | None = None
    rows_found: int = -1
    lines: Lines | None = None
    row_numbers: np.ndarray | None = None
    one_table: bool = True
    size: int | None = None
    steps: int = 0
    cells: Callable[[], "pd.DataFrame"] | None = None
    runs_in_columns: bool = False
    appends: bool = False
    unordered: bool = False
    source: "tuple[Table, np.ndarray] | None" = None

    def __post_init__(self) -> None:
        if self.rows_found < 0:
            self.rows_found = len(self.frame) + self.notes.rows_left_out

    def found_beside(self, count: int, why: str) -> None:
        """Account for rows of the input that a format has kept out of the frame."""
        self.rows_found += count
        self.notes.leave_out(count, why)

    def declare_warmup(self, draws: int) -> None:
        """The first so many rows of each run are a sampler's adaptation."""
        self.notes.note(f"The first {draws:,} draws are the sampler's saved warm-up, and the cut is no earlier.")
        self.notes.doubts.append(of_adaptation(draws))

    def with_setting(self, name: str, values: str | np.ndarray) -> "Table":
        """With a new column that tells scenarios apart."""
        return replace(self, frame=self.frame.assign(**{name: values}), settings=(*self.settings, name))

    def without_roles(self, names: Collection[str]) -> "Table":
        """Less all that the format says of these columns."""

        def kept(columns: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(name for name in columns if name not in names)

        roles: dict[str, Any] = {role: None for role in SINGLE_ROLES if getattr(self, role) in names}
        by = self.by and kept(self.by)
        return replace(self, by=by, settings=kept(self.settings), diagnostics=kept(self.diagnostics), **roles)

    def without_rows(self, dropped: "np.ndarray | pd.Series", why: str, doubtful: bool = False) -> "Table":
        """Less the rows that are marked, which are counted in a notice."""
        self.notes.leave_out(int(dropped.sum()), why, doubtful)
        return self.with_rows(self.frame[~dropped]) if dropped.any() else self

    def named(self, names: list[str]) -> list[str]:
        """The list in which the user's names and positions are looked up, given the frame's `names`."""
        return self.header or names

    def own_row_numbers(self) -> np.ndarray:
        """The position of each row in the user's own data."""
        return np.arange(len(self.frame)) if self.row_numbers is None else self.row_numbers

    def with_rows(self, frame: "pd.DataFrame") -> "Table":
        """With a frame that has some of the same rows, in any order."""
        numbers = self.own_row_numbers()[self.frame.index.get_indexer(frame.index)]
        return replace(self, frame=frame, row_numbers=numbers, size=self.size or len(self.frame))

    def as_written(self) -> "pd.DataFrame":
        if self.cells is None:
            return self.frame
        cells = self.cells().reindex(self.frame.index)
        return self.frame.assign(**cells.filter(self.frame.columns))


def place(index: "pd.Index", position: int | np.integer) -> str:
    """Such as "line 5", or "line 5 of b.csv" if several files were joined."""
    label, unit = index[int(position)], index.names[-1] or "row"
    return f"{unit} {label[1] + 1:,} of {label[0]}" if isinstance(label, tuple) else f"{unit} {label + 1:,}"


def _excess(rows: float, columns: float) -> str | None:
    limits = {"rows": (rows, MAX_ROWS), "columns": (columns, MAX_COLUMNS), "cells": (rows * columns, MAX_CELLS)}
    return next((f"{limit:,} {what}" for what, (count, limit) in limits.items() if count > limit), None)


def check_size(rows: float, columns: float) -> None:
    if excess := _excess(rows, columns):
        raise InputError(f"there are more than {excess}, which is the limit; thin or split the data")


def columns_to_read(names: list[str], rows: float, options: Options, has_role: Callable[[str], object]) -> list[str]:
    """All of them if the limits allow. Otherwise those that the options name, and those that may have a role."""
    check_size(rows, 1)
    if (excess := _excess(rows, len(names))) is None:
        return names
    if not options.columns:
        example = flag("column", names[-1])
        if rows < len(names):
            example += "; or, if each row is a run, say --axes runs,steps"
        raise InputError(f"there are more than {excess}, which is the limit; choose among them, as with {example}")
    roles = (options.time, options.replication, options.weight, *options.by)
    given = [*options.columns, *(name for name in roles if name and name.lower() not in ("none", "file"))]
    wanted = {find_name(name, names) for name in given}
    chosen = [name for name in names if name in wanted or has_role(name)]
    check_size(rows, len(chosen))
    return chosen


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the data take more than {MAX_BYTES / 2**30:g} GiB, which is the limit; thin or split them")


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f'this format needs {module}; from the source folder run: pip install ".[{extra}]"') from error


def chosen_section(given: str, count: int, what: str) -> int:
    """The position from 0 of one of `count` sections, which the user numbers from 1."""
    return int(find_name(given, [str(number + 1) for number in range(count)], what)) - 1


def chosen_name(given: str | None, known: str | None, names: list[str]) -> str | None:
    """The column that an option names; without the option, the one `known` from the format."""
    if given is None:
        return known
    return None if given.lower() == "none" and given not in names else find_name(given, names)
