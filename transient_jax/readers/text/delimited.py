"""CSV, TSV and blank-separated text, as programs and spreadsheets write them."""

import io
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..._digits import counted
from ...errors import InputError, TooFewValues
from ..names import may_have_a_role
from ..table import Lines, Notes, Options, Table, columns_to_read, unique_names
from .cells import decimal_mark, is_gap, is_value
from .layout import BLANKS, as_names, find_delimiter, find_layout, is_units, split, valued_columns
from .rows import Dialect, parse_rows
from .unread import refuse_log

_COMMENT = re.compile(rb"^[ \t]*(?:#(?!N/A|DIV/0!|NUM!|VALUE!|REF!|#*[,;])|@|%(?=[ %])|//)([^\n]*)\n?", re.MULTILINE)
_LABEL_FIRST = re.compile(rb"[ \t]*[#@/]+[^\s#][^,;\t|]*([,;\t|])")
_EMPTY_ROW = re.compile(rb'^[ \t,;|"]*\n', re.MULTILINE)
_OPENING_LINES, _FEWEST_OPENING_LINES = 200, 12
_OPENING_BYTES = 2**19  # a very wide table shows its layout in few lines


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
        text, numbers, comments = _without_lines(_comments_in(text), text, numbers)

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
    if layout.skipped:
        notes.note(f"{counted(layout.skipped, 'line')} above the table, such as a title or units, left out.")
    body, numbers = text[offsets[layout.first] :], numbers[text.count(b"\n", 0, offsets[layout.first]) :]
    above = [comment for number, comment in comments.items() if number < numbers[0]]
    names = names or layout.names or (_commented_names(above, delimiter, layout.width) * (options.header is not False))

    if layout.names and layout.first and (again := f"\n{lines[layout.first - 1]}\n".encode()) in body:
        headers = re.finditer(b"(?m)^(%s)\n" % re.escape(again[1:-1]), body)
        body, numbers, repeats = _without_lines(headers, body, numbers)
        notes.note(f"The header appears {counted(len(repeats), 'more time')}, as after a restart, and was skipped.")
    below = [split(comment, delimiter) for number, comment in comments.items() if number > numbers[0]]
    commented_out = sum(len(row) == layout.width > 1 and all(map(is_value, row[:2])) for row in below)
    notes.leave_out(commented_out, "in comments")
    copy = Lines(whole, numbers)
    body = _without_cut_off_line(body, delimiter, layout.width, notes)
    decimal = options.decimal or decimal_mark(cell for row in rows for cell in row)
    if decimal is None and delimiter == ";" and any("," in cell and is_value(cell) for row in rows for cell in row):
        decimal = ","
    names = unique_names([*names, *[""] * layout.width][: layout.width])
    chosen = columns_to_read(names, len(numbers), options, lambda name: name == names[0] or may_have_a_role(name))
    dialect = Dialect(delimiter, decimal, max(layout.width, *map(len, rows)), valued_columns(rows, layout.width))
    table = parse_rows(body, numbers, names, dialect, notes, chosen)
    return replace(table, lines=copy if table.frame.index.name == "line" else None)


def _comments_in(text: bytes) -> list[re.Match]:
    """Less the rows whose first cell is a label such as "#1" or "@home", in a table whose rows start with labels."""
    comments = list(_COMMENT.finditer(text))
    start = 0  # of the first line that is no comment
    for comment in comments:
        start = comment.end() if not text[start : comment.start()].strip() else start
    below = [one for one in comments if one.start() > start and _LABEL_FIRST.match(one[0])]
    if not below:
        return comments
    delimiter = _LABEL_FIRST.match(below[0][0])[1].decode()  # type: ignore[index]
    lines = _COMMENT.sub(b"", text[start : start + _OPENING_BYTES]).decode(errors="replace").strip().split("\n")
    plain = [split(line, delimiter) for line in lines[:_OPENING_LINES] if delimiter in line]
    if not plain or 2 * sum(is_value(row[0]) for row in plain) >= len(plain):
        return comments
    rows = {one.start() for one in below if len(split(one[0].decode().strip("\n"), delimiter)) == len(plain[0])}
    return [one for one in comments if one.start() not in rows]


def _without_lines(
    matches: Iterable[re.Match], text: bytes, numbers: np.ndarray
) -> tuple[bytes, np.ndarray, dict[int, str]]:
    """The text and the line numbers that remain, and the first group of the match in each line that was taken out."""
    found, parts, line, offset, end = {}, [], 0, 0, 0
    for match in matches:
        line, offset = line + text.count(b"\n", offset, match.start()), match.start()
        found[line] = match[1].decode(errors="replace")
        parts.append(text[end:offset])
        end = match.end()
    taken = {int(numbers[line]): content for line, content in found.items()}
    # A last line with no line end leaves an empty one behind.
    ended = [line for line in found if line < len(numbers) - 1]
    return b"".join([*parts, text[end:]]), np.delete(numbers, ended), taken


def _opening_lines(text: bytes) -> tuple[list[str], list[int]]:
    """The first lines that are not empty, and the byte at which each starts."""
    lines: list[str] = []
    offsets: list[int] = []
    stream = io.BytesIO(text)
    while len(lines) < _OPENING_LINES and (line := stream.readline()) and stream.tell() < 2**24:
        if len(lines) >= _FEWEST_OPENING_LINES and stream.tell() - offsets[0] > _OPENING_BYTES:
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
