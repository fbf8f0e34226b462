"""CSV, TSV and blank-separated text, as programs and spreadsheets write them."""

import io
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..table import Lines, Notes, Options, Table, check_size, counted, place, unique_names
from .cells import GAPS, decimal_mark, is_gap, is_value
from .layout import BLANKS, as_names, find_delimiter, find_layout, is_units, split
from .unread import refuse_log

_COMMENT = re.compile(rb"^[ \t]*(?:#(?!N/A|DIV/0!|NUM!|VALUE!|REF!|#*[,;])|@|%(?=[ %])|//)([^\n]*)\n?", re.MULTILINE)
_EMPTY_ROW = re.compile(rb'^[ \t,;|"]*\n', re.MULTILINE)
_OPENING_LINES = 200
_UNEVEN = "if this is a table, see --delimiter and --decimal; if it is a log, its format is not one that is read"
# Before 3.1, pandas rounds the last digit unless told not to.
_EXACT_FLOATS = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


def read_delimited(text: bytes, options: Options, names: list[str] | None = None, first_line: int = 0) -> Table:
    """`names` are those that the format gives apart from the table, and `first_line` is where `text` starts."""
    notes, whole = Notes(), text
    delimiter = {"tab": "\t", "\\t": "\t", "space": BLANKS}.get(options.delimiter or "", options.delimiter)
    if delimiter is not None and len(delimiter) != 1:
        raise InputError(f'the delimiter must be one character, "tab" or "space", not {delimiter!r}')
    numbers = first_line + np.arange(text.count(b"\n") + 1)  # the line in the file of each line of `text`
    if hint := re.match(rb'"?sep=(.)"?[^\n]*\n', text):
        delimiter, text, numbers = delimiter or hint[1].decode(), text[hint.end() :], numbers[1:]
    comments: dict[int, str] = {}
    if any(mark in text for mark in (b"#", b"@", b"% ", b"//")):
        text, numbers, comments = _without_lines(_COMMENT, text, numbers)

    lines, offsets = _opening_lines(text)
    check_size(1, max(lines[-1].count(mark) for mark in ",;\t|") / 2)
    delimiter = delimiter or find_delimiter(
        [line.replace(",", ".") for line in lines] if options.decimal == "," and '"' not in lines[-1] else lines
    )
    layout = find_layout(lines, delimiter, options.header)
    if layout.first >= len(lines):
        raise InputError("the table is empty: it has a header and no rows")
    rows = [split(line, delimiter) for line in lines[layout.first :]]
    if options.delimiter is None and not names:
        refuse_log(rows, delimiter == BLANKS, bool(layout.names), bool(options.columns))
    check_size(len(numbers), layout.width)
    if layout.skipped:
        notes.note(f"{counted(layout.skipped, 'line')} above the table, such as a title or units, left out.")
    body, numbers = text[offsets[layout.first] :], numbers[text.count(b"\n", 0, offsets[layout.first]) :]
    above = [comment for number, comment in comments.items() if number < numbers[0]]
    names = names or layout.names or (_commented_names(above, delimiter, layout.width) * (options.header is not False))

    if layout.names and layout.first and (again := f"\n{lines[layout.first - 1]}\n".encode()) in body:
        body, numbers, repeats = _without_lines(re.compile(b"(?m)^(%s)\n" % re.escape(again[1:-1])), body, numbers)
        notes.note(f"The header appears {counted(len(repeats), 'more time')}, as after a restart, and was skipped.")
    copy = Lines(whole, numbers)
    body = _without_cut_off_line(body, delimiter, layout.width, notes)
    decimal = options.decimal or decimal_mark(cell for row in rows for cell in row)
    if decimal is None and delimiter == ";" and any("," in cell and is_value(cell) for row in rows for cell in row):
        decimal = ","
    names = unique_names([*names, *[""] * layout.width][: layout.width])
    table = _table(body, numbers, names, delimiter, decimal, max(layout.width, *map(len, rows)) + 1)
    return replace(table, notes=notes + table.notes, lines=copy if table.frame.index.name == "line" else None)


def table_of_rows(names: list[str], rows: Mapping[int, bytes]) -> Table:
    """From the rows that a format has picked out of a log: blank-separated cells, by the number of their line."""
    check_size(len(rows), len(names))
    return _table(b"\n".join(rows.values()), np.array(list(rows)), unique_names(names), BLANKS, ".", len(names) + 1)


def _without_lines(pattern: re.Pattern, text: bytes, numbers: np.ndarray) -> tuple[bytes, np.ndarray, dict[int, str]]:
    """The text and the line numbers that remain, and the pattern's first group in each line that was taken out."""
    found, line, offset = {}, 0, 0
    for match in pattern.finditer(text):
        line, offset = line + text.count(b"\n", offset, match.start()), match.start()
        found[line] = match[1].decode(errors="replace")
    taken = {int(numbers[line]): content for line, content in found.items()}
    # A last line with no line end leaves an empty one behind.
    ended = [line for line in found if line < len(numbers) - 1]
    return pattern.sub(b"", text), np.delete(numbers, ended), taken


def _opening_lines(text: bytes) -> tuple[list[str], list[int]]:
    """The first lines that are not empty, and the byte at which each starts."""
    lines: list[str] = []
    stream, offsets = io.BytesIO(text), []
    while len(lines) < _OPENING_LINES and (line := stream.readline()) and stream.tell() < 2**24:
        if not _EMPTY_ROW.match(line + b"\n"):
            lines.append(line.decode().rstrip("\n"))
            offsets.append(stream.tell() - len(line))
    if not lines:
        raise InputError("the file is empty")
    return lines, offsets


def _commented_names(comments: list[str], delimiter: str, width: int) -> list[str]:
    """The last comment above the table, apart from units and rules, if it has a name for each column."""
    for comment in reversed(comments):
        cells = split(comment.strip(), delimiter)
        if comment.strip("#-=_ \t") and not is_units(cells):
            names = as_names(comment.strip(), delimiter, width) or []
            return names if len(names) == width and (width > 1 or comment.startswith('"')) else []
    return []


def _table(body: bytes, numbers: np.ndarray, names: list[str], delimiter: str, decimal: str | None, room: int) -> Table:
    """`room` is more than the number of cells that a row may have, so that extra ones are noticed."""
    body, width = body.rstrip(b"\n"), len(names)

    def parse(**how: Any) -> pd.DataFrame:
        frame = pd.read_csv(
            io.BytesIO(body),
            sep=r"\s+" if delimiter == BLANKS else delimiter,
            names=range(room),
            skipinitialspace=delimiter != "\t",
            skip_blank_lines=False,
            keep_default_na=False,
            **how,
        )
        if len(frame) != body.count(b"\n") + 1:  # a quoted cell spans lines, so rows can only be counted
            return frame
        return frame.set_axis(pd.Index(numbers[: len(frame)], name="line"))

    def cells() -> pd.DataFrame:
        written = parse(dtype=str).iloc[:, :width].set_axis(names, axis=1)
        if decimal != ",":
            return written
        return written.map(lambda cell: cell.replace(".", "").replace(",", ".") if _has_comma(cell) else cell)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # mixed columns are sorted out later
            frame = parse(decimal="," if decimal == "," != delimiter else ".", na_values=GAPS, **_EXACT_FLOATS)
    except ValueError as error:
        cause = str(error).split("error: ")[-1].strip()
        if found := re.search(r"Expected \d+ fields in line (\d+), saw (\d+)", cause):
            cause = f"line {numbers[int(found[1]) - 1] + 1:,} has {found[2]} cells, not {width}"
        raise InputError(f"the table is uneven ({cause}); {_UNEVEN}") from error
    filled, notes = frame.notna(), Notes()
    if (extra := filled.iloc[:, width:].any(axis=1)).any():
        raise InputError(f"{place(frame.index, extra.argmax())} has more than {width} cells; {_UNEVEN}")
    used = filled.any(axis=1).to_numpy()
    if empty := int((~used[: len(used) - used[::-1].argmax()]).sum()):
        notes.note(f"{counted(empty, 'empty or missing row')} inside the table left out.")
    frame = (frame if used.all() else frame.loc[used]).iloc[:, :width].set_axis(names, axis=1)
    return Table(frame, notes, decimal=decimal, cells=cells)


def _has_comma(cell: object) -> bool:
    """Whether it is a number with a decimal comma."""
    return isinstance(cell, str) and "," in cell and is_value(cell)


def _without_cut_off_line(body: bytes, delimiter: str, width: int, notes: Notes) -> bytes:
    """A last line with no line end is dropped if it is visibly shorter than those before it."""
    *before, last = body[-20_000:].decode(errors="replace").split("\n")
    rows, cells = [row for line in before[1:] if len(row := split(line, delimiter)) == width], split(last, delimiter)
    if not rows or not "".join(cells):
        return body
    earlier = [row[-1] for row in rows]
    decimals = {len(re.split("[.,]", cell + ".")[1]) for cell in earlier if is_value(cell)}
    numeric = all(map(is_value, earlier))
    if (
        len(cells) < width
        or (numeric and not (is_value(cells[-1]) or (cells[-1] not in ("", "-", ".") and is_gap(cells[-1]))))
        or (
            numeric
            and is_value(cells[-1])
            and len(re.split("[.,]", cells[-1] + ".")[1]) < min(decimals) - 2 * (len(decimals) > 1)
        )
        or (not decimals and cells[-1] not in earlier and any(cell.startswith(cells[-1]) for cell in earlier))
    ):
        notes.note(f"The last line, {last[:60]!r}, looks half-written and was left out.")
        return body[: body.rfind(b"\n") + 1]
    return body
