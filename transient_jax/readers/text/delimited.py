"""CSV, TSV and blank-separated text, as programs and spreadsheets write them."""

import io
import re
from dataclasses import replace

from ..._digits import counted
from ..._naming import unique_names
from ...errors import InputError, TooFewValues
from ...trace.names import ROW_NAMES, may_have_a_role
from ...trace.trees import Axes
from ..table import Lines, Notes, Options, Table, columns_to_read
from .cells import BREAK, decimal_mark, is_gap, is_value
from .layout import BLANKS, as_names, find_delimiter, find_layout, is_units, split, valued_columns
from .lines import (
    OPENING_BYTES,
    OPENING_LINES,
    comments_in,
    is_header_again,
    with_rows_on_one_line,
    without_headers,
    without_lines,
    without_trailing_comments,
)
from .rows import Dialect, parse_rows
from .sideways import read_sideways
from .unread import refuse_log

_EMPTY_ROW = re.compile(rb'^[ \t,;|"]*\n', re.MULTILINE)
_FEWEST_OPENING_LINES = 12


def read_delimited(text: bytes, options: Options, names: list[str] | None = None, first_line: int = 0) -> Table:
    """`names` are those that the format gives apart from the table, and `first_line` is where `text` starts."""
    notes, whole = Notes(), text
    delimiter = {"tab": "\t", "\\t": "\t", "space": BLANKS}.get(options.delimiter or "", options.delimiter)
    if delimiter is not None and len(delimiter) != 1:
        raise InputError(f'the delimiter must be one character, "tab" or "space", not {delimiter!r}')
    text, numbers = with_rows_on_one_line(text)
    numbers += first_line  # the line in the file of each line of `text`
    if hint := re.match(rb'"?sep=(.)"?[^\n]*\n', text):
        delimiter, text, numbers = delimiter or hint[1].decode(), text[hint.end() :], numbers[1:]
    comments: dict[int, str] = {}
    if any(mark in text for mark in (b"#", b"@", b"% ", b"//")):
        text, numbers, comments = without_lines(comments_in(text), text, numbers)
        text = without_trailing_comments(text)
    if options.axes and Axes.parse(options.axes).kinds[0] != "steps" and not names:
        return read_sideways(text, delimiter, options)

    lines, offsets = _opening_lines(text)
    delimiter = delimiter or find_delimiter(
        [line.replace(",", ".") for line in lines] if options.decimal == "," and '"' not in lines[-1] else lines
    )
    layout = find_layout(lines, delimiter, options.header)
    if layout.first >= len(lines):
        raise TooFewValues("the table is empty: it has a header and no rows")
    rows = [split(line, delimiter) for line in lines[layout.first :]]
    if options.delimiter is None and not names:
        refuse_log(rows, delimiter == BLANKS, bool(layout.names), bool(options.columns))
    notes.note_count(layout.skipped, "line", "above the table, such as a title or units, left out")
    body, numbers = text[offsets[layout.first] :], numbers[text.count(b"\n", 0, offsets[layout.first]) :]
    above = [comment for number, comment in comments.items() if number < numbers[0]]
    commented = (
        [] if names or layout.names or options.header is False else _commented_names(above, delimiter, layout.width)
    )
    names, valued = names or layout.names or commented, valued_columns(rows, layout.width)

    if layout.names:
        header = layout.names[layout.names[0] == ROW_NAMES :]
        count, (body, numbers) = len(numbers), without_headers(body, numbers, header, valued, delimiter)
        if repeats := count - len(numbers):
            notes.note(f"The header appears {counted(repeats, 'more time')}, as after a restart, and was skipped.")
    below = {number: split(comment, delimiter) for number, comment in comments.items() if number > numbers[0]}
    for number, row in below.items() if commented else ():
        is_header_again(
            as_names(comments[number].strip(), delimiter, layout.width) or row, commented, delimiter, number
        )
    commented_out = sum(len(row) == layout.width > 1 and all(map(is_value, row[:2])) for row in below.values())
    notes.leave_out(commented_out, "in comments")
    copy = Lines(whole, numbers, delimiter)
    body = _without_cut_off_line(body, delimiter, layout.width, notes)
    decimal = options.decimal or decimal_mark(cell for row in rows for cell in row)
    evident = decimal is not None
    if decimal is None and delimiter == ";" and any("," in cell and is_value(cell) for row in rows for cell in row):
        decimal = ","
    names = unique_names([*(name.replace(BREAK, " ") for name in names), *[""] * layout.width][: layout.width])
    chosen = columns_to_read(names, len(numbers), options, lambda name: name == names[0] or may_have_a_role(name))
    dialect = Dialect(delimiter, decimal, max(layout.width, *map(len, rows)), valued, evident)
    table = parse_rows(body, numbers, names, dialect, notes, chosen)
    return replace(table, lines=copy if table.frame.index.name == "line" else None)


def _opening_lines(text: bytes) -> tuple[list[str], list[int]]:
    """The first lines that are not empty, and the byte at which each starts."""
    lines: list[str] = []
    offsets: list[int] = []
    stream = io.BytesIO(text)
    while len(lines) < OPENING_LINES and (line := stream.readline()) and stream.tell() < 2**24:
        if len(lines) >= _FEWEST_OPENING_LINES and stream.tell() - offsets[0] > OPENING_BYTES:
            break
        if not _EMPTY_ROW.match(line + b"\n"):
            lines.append(line.decode().rstrip("\n"))
            offsets.append(stream.tell() - len(line))
    if not lines:
        raise TooFewValues("the file is empty")
    return lines, offsets


def _commented_names(comments: list[str], delimiter: str, width: int) -> list[str]:
    """The last comment above the table, apart from units and rules, if it has a name for each column."""
    for comment in reversed(comments):
        cells = split(comment.strip(), delimiter)
        if comment.strip("#-=_ \t") and not is_units(cells):
            names = as_names(comment.strip(), delimiter, width) or []
            return names if len(names) == width and (width > 1 or comment.startswith('"')) else []
    return []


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
        notes.leave_out(1, f"that looks half-written, {last[:60]!r} at the end,")
        return body[: body.rfind(b"\n") + 1]
    return body
