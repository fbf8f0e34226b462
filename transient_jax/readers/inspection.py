"""`inspect`: how a file is read, with nothing analysed."""

from dataclasses import dataclass
from typing import NamedTuple, Unpack

from .._naming import flag, unique_names
from .._types import Json
from ..errors import InputError
from .files import Keywords, interpreted, options_of, read_tables
from .table import Notes, Options, Table

FORMAT_VERSION = 1
_UNDOING = {"clock": "--time none", "run": "--replication none", "group": "--by none", "weight": "--weight none"}


class Column(NamedTuple):
    """What one column was taken for.

    Attributes:
        name: As the flags know it.
        example: Its first cell that is not empty.
        role: "series", "clock", "run", "group", "weight", "left out", "unreadable" or, after a refusal, "undecided".
        why: The reason for that.
        flag: The one that changes it.
    """

    name: str
    example: str
    role: str
    why: str
    flag: str


class Series(NamedTuple):
    """One series that would be analysed.

    Attributes:
        name: With its group.
        group: The resource, scenario or file that it describes, if there are several.
        runs: The number of values in each run, by its name.
    """

    name: str
    group: str
    runs: dict[str, int]


@dataclass(frozen=True, repr=False)
class Inspection:
    """What `inspect` found. Print it.

    Attributes:
        rows: How many the input has.
        columns: A `Column` for each.
        series: A `Series` for each.
        left_out: How many rows are in no series, and why.
        assumed: The choices that shape the answer, each with the flag that changes it.
        alarms: The doubts that would keep a series from being steady, or fail the gate.
        notices: All else that the reader noted.
        refusal: Why `read` would raise an error; empty if it would not.
    """

    rows: int
    columns: tuple[Column, ...]
    series: tuple[Series, ...]
    left_out: tuple[str, ...]
    assumed: tuple[str, ...]
    alarms: tuple[str, ...]
    notices: tuple[str, ...]
    refusal: str

    def to_dict(self) -> Json:
        """Return the fields for strict JSON."""
        records = {name: [one._asdict() for one in getattr(self, name)] for name in ("columns", "series")}
        sentences = {name: list(getattr(self, name)) for name in ("left_out", "assumed", "alarms", "notices")}
        return {"format_version": FORMAT_VERSION, "rows": self.rows, **records, **sentences, "refusal": self.refusal}

    def __repr__(self) -> str:
        from ..report.inspection import text_of
        from ..report.terminal import render

        return render(text_of(self))


def _columns(tables: list[Table], notes: Notes, refused: bool) -> tuple[Column, ...]:
    examples: dict[str, str] = {}
    for table in tables:
        for name in table.named(list(table.frame)):
            cells = table.frame[name].iloc[:1000].dropna() if name in table.frame else ()
            examples[name] = examples.get(name) or "".join(map(str, list(cells)[:1]))
    roles = {name: (role, why) for name, role, why in notes.roles}
    no_role = ("undecided", "") if refused else ("left out", "it is not used")

    def described(name: str) -> Column:
        role, why = roles.get(name, no_role)
        change = flag("ignore" if role in ("series", "unreadable") else "column", name)
        return Column(
            name, examples.get(name, ""), role, why, "" if role == "undecided" else _UNDOING.get(role, change)
        )

    # A column with a role may be in no file, as the durations of an event log are.
    return tuple(map(described, dict.fromkeys([*examples, *roles])))


def inspection(source: object, options: Options) -> Inspection:
    tables = read_tables(source, options)
    notes, traces, refusal = Notes(), {}, ""
    try:
        loaded = interpreted(tables, options)
        notes, traces = loaded.table.notes, loaded.traces
    except InputError as error:
        notes, refusal = sum((table.notes for table in tables.values()), notes), str(error)
    every = dict.fromkeys([*notes.notices, *(text for trace in traces.values() for text in trace.notices)])
    assumed = dict.fromkeys([*notes.assumed, *(text for trace in traces.values() for text in trace.provenance.assumed)])
    doubts = notes.doubts if refusal else [doubt for trace in traces.values() for doubt in trace.doubts]
    return Inspection(
        rows=sum(table.rows_found for table in tables.values()),
        columns=_columns(list(tables.values()), notes, bool(refusal)),
        series=tuple(
            Series(
                name,
                trace.provenance.group,
                dict(zip(unique_names(trace.run_names), map(len, trace.values), strict=True)),
            )
            for name, trace in traces.items()
        ),
        left_out=tuple(notes.left_out),
        assumed=tuple(assumed),
        alarms=tuple(dict.fromkeys(str(doubt) for doubt in doubts if not doubt.until)),
        notices=tuple(text for text in every if text not in {*assumed, *notes.left_out}),
        refusal=refusal,
    )


def inspect(
    source: object,
    *,
    column: str | list[str] | None = None,
    by: str | list[str] | None = None,
    **keywords: Unpack[Keywords],
) -> Inspection:
    """Show how `read` takes a file: each column's role and why, the runs and groups, and the rows that are left out.

    Args:
        source: As in `read`.
        column: As in `read`.
        by: As in `read`.
        **keywords: The others of `read`.

    Returns:
        An `Inspection`. If the table could be parsed but its meaning is refused, that is in its `refusal`.

    Raises:
        InputError: If not even the table can be read.
    """
    return inspection(source, options_of(column, by=by, **keywords))
