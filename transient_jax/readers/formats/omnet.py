"""OMNeT++ vector files: declarations of vectors, and lines that each hold one value of one of them."""

import shlex
from dataclasses import replace

from ...errors import InputError
from ..table import Lines, Options, Table, unique_names
from ..text.delimited import table_of_rows

MARK = rb"vector \d+[ \t]+\S.*[ \t]\S|version [23]\nrun \S+\n"
_HELD = {"sample-hold": True, "none": False}


def _words(line: bytes, number: int) -> list[str]:
    try:
        return shlex.split(line.decode())
    except ValueError as error:
        raise InputError(f"line {number + 1:,} cannot be read ({error})") from error


def read(text: bytes, options: Options) -> Table:
    declared: dict[bytes, tuple[str, str]] = {}  # by id: the name, and the columns, such as "ETV"
    modes: dict[bytes, str] = {}
    rows: dict[int, bytes] = {}
    settings, latest, runs = [], b"", 0
    *lines, unfinished = text.split(b"\n")
    for number, line in enumerate(lines):
        cells = line.split()
        if line[:1].isdigit():
            if cells[0] not in declared or len(cells) != 1 + len(columns := declared[cells[0]][1]):
                raise InputError(f"line {number + 1:,} does not fit any vector that was declared")
            rows[number] = b" ".join([cells[0], cells[1 + columns.index("T")], cells[1 + columns.index("V")]])
        elif line.startswith(b"vector ") and len(words := _words(line, number)) >= 4:
            columns = words[4] if words[4:] and {"T", "V"} <= set(words[4]) else "TV"
            latest, declared[cells[1]] = cells[1], (f"{words[2]}.{words[3].removesuffix(':vector')}", columns)
        elif line.startswith(b"attr interpolationmode") and latest:
            modes[latest] = _words(line, number)[-1]
        elif line.startswith((b"attr configname ", b"attr iterationvars ")):
            settings.append(line.decode())
        elif line.startswith(b"run ") and (runs := runs + 1) > 1:
            raise InputError(f"a second OMNeT++ run starts in line {number + 1:,}; give each its own file")
    if not rows:
        what = "is an OMNeT++ scalar file; give the .vec file" if b"\nscalar " in text else "file holds no values"
        raise InputError(f"this {what}")
    names = dict(zip(declared, unique_names(name for name, _ in declared.values()), strict=True))
    if backward := [names[key] for key, mode in modes.items() if mode == "backward-sample-hold"]:
        raise InputError(f"the vector {backward[0]!r} holds its values backward in time, which is not supported")
    table = table_of_rows(["vector", "time", "value"], rows)
    if unfinished.strip():
        table.notes.note("The last line looks half-written and was left out.")
    table.notes.assume("Vectors declared sample-hold are weighted by time, and those declared none are not.")
    return replace(
        table,
        frame=table.frame.assign(vector=table.frame["vector"].map({int(key): name for key, name in names.items()})),
        time="time",
        time_unit="s",
        by=("vector",),
        series_name="vector",
        held={names[key]: _HELD[mode] for key, mode in modes.items() if mode in _HELD},
        variables=True,
        condition="; ".join(settings),
        lines=Lines(text, [*rows, len(lines)]),
        cells=lambda: table.as_written().drop(columns="vector"),
    )
