"""Finding the delimiter, the header and the first row of data in the opening lines of a text table."""

import csv
import re
import shlex
from collections import Counter
from typing import NamedTuple

from ...errors import InputError
from ...trace.names import ROW_NAMES
from .cells import is_gap, is_value

BLANKS = " "
_DELIMITERS = ("\t", ";", "|", ",", BLANKS)
_RULE = re.compile(r"[-=+|:\s]{3,}")
_UNIT = re.compile(r"[(\[].*[)\]]|[munpfk]?(s|m|g|J|Pa)|sec|min|h|K|bar|atm|eV|-|%|\S+/\S+|")


class Layout(NamedTuple):
    names: list[str] | None
    first: int  # the first line of data
    width: int
    skipped: int  # lines above the data that are not the header


def split(line: str, delimiter: str) -> list[str]:
    try:
        if delimiter == BLANKS:
            return shlex.split(line) if '"' in line else line.split()
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except (ValueError, csv.Error):
        return line.split(None if delimiter == BLANKS else delimiter)


def find_delimiter(lines: list[str]) -> str:
    """The one that cuts the later lines evenly into the most values."""
    body = lines[len(lines) // 2 :][-40:]

    def merit(delimiter: str) -> tuple[float, bool, bool, bool, int]:
        rows = [split(line, delimiter) for line in body]
        width, agreeing = Counter(map(len, rows)).most_common(1)[0]
        cells = [cell for row in rows for cell in row if cell]
        if width < 2 and delimiter != "\t":
            return -1, False, False, False, 0
        values = sum(is_value(cell) or is_gap(cell) for cell in cells) / max(len(cells), 1)
        # Blanks also occur inside labels, so they need values to speak for them.
        # Where tabs and blanks are mixed, only blanks make every cell a value.
        share, marked = round(values * agreeing / len(rows), 1), width > 1 and delimiter != BLANKS
        # "10 301.5" could be one number, but is two unless a header says otherwise.
        return share, values == 1, marked, len(split(lines[0], delimiter)) == width, width

    best = max(_DELIMITERS, key=merit)
    if best == BLANKS and not _has_header(lines, body, BLANKS):
        # Blanks inside cells, as in "12 ms", make more values. The header shows that they divide no columns.
        best = next((one for one in _DELIMITERS if _has_header(lines, body, one)), BLANKS)
    headings = [line for line in lines[: len(lines) // 2] if not is_value(line.strip())]
    if best == "," and all(re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", line.strip()) for line in body):
        return _comma_or_decimal(headings, body)
    if best == "," and headings and not any("," in line for line in headings) and merit("\t")[0] == 1:
        return "\t"
    return best


def _has_header(lines: list[str], body: list[str], delimiter: str) -> bool:
    """Whether an early line has a name for each cell that the rows of the `body` all have."""
    widths = {len(split(line, delimiter)) for line in body[:-1]}  # the last may be cut off
    early = (split(line, delimiter) for line in lines[: len(lines) // 2])
    return any(widths == {len(cells)} != {1} and not any(map(is_value, cells)) for cells in early)


def _comma_or_decimal(headings: list[str], body: list[str]) -> str:
    """Lines such as 12,5 are two columns, or one with a decimal comma."""
    if headings:
        return "," if len(split(headings[-1], ",")) == 2 else "\t"
    firsts = [int(line.split(",")[0]) for line in body]
    if firsts == sorted(set(firsts)):
        return ","
    raise InputError(
        f"{body[0].strip()!r} may be two columns or one number; settle it with --delimiter , or --decimal ,"
    )


def valued_columns(rows: list[list[str]], width: int) -> list[int]:
    """The positions at which most of the full rows have a number, a date or a time."""
    body = [row for row in rows if len(row) == width]
    return [
        i for i in range(width) if sum(is_value(row[i]) for row in body) > sum(not is_gap(row[i]) for row in body) / 2
    ]


def find_layout(lines: list[str], delimiter: str, header: bool | None) -> Layout:
    rows = [split(line, delimiter) for line in lines]
    width = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0]
    body = [row for row in rows[len(rows) // 2 :] if len(row) == width]
    valued = valued_columns(body, width)

    def is_data(row: list[str]) -> bool:
        cells = [row[i] for i in valued if i < len(row)]
        return (
            any(map(is_value, cells)) and all(is_value(cell) or is_gap(cell) for cell in cells) and 2 * len(row) > width
        )

    if valued:
        first = next((index for index, row in enumerate(rows) if is_data(row)), 0)
    else:
        first = next(index for index, row in enumerate(rows) if len(row) == width)
        recurs = any(cell in row for cell in rows[first] if cell for row in rows[first + 1 :])
        shapes = [re.sub(r"[-+]?\d[\d.]*", "0", line) for line in lines[first : first + 2]]
        alike = shapes[:1] == shapes[1:]  # but for their numbers, as in "E=1.5"
        first += header is None and not (recurs or alike)
    if header is False:
        return Layout(None, first, width, first)
    if first and _has_row_names(lines[first - 1], rows[first - 1], rows[first:]):
        return Layout([ROW_NAMES, *rows[first - 1]], first, width, first - 1)
    above = (index for index in range(first) if not _RULE.fullmatch(lines[index]))
    candidates = {index: names for index in above if (names := as_names(lines[index], delimiter, width))}
    if not candidates and (header or _is_positions(rows[first:])):
        return Layout(rows[first], first + 1, width, first)
    if not candidates:
        return Layout(None, first, width, first)

    def merit(index: int) -> tuple[bool, bool, int, int]:
        cells = candidates[index]
        units = index - 1 in candidates and all(_UNIT.fullmatch(cell) for cell in cells)
        return (
            not all(map(is_gap, cells)),
            not units,
            # A row of data with a typo also has cells that are not values, but they start as numbers do, or recur.
            sum(bool(cell) and not is_value(cell) for cell in cells[:width])
            - sum(bool(re.match(r"[-+]?\d+[.,]", cell)) or (bool(cell) and cell in body[-1]) for cell in cells),
            index,
        )

    chosen = max(candidates, key=merit)
    first = chosen + 1
    while first < len(rows) - 1 and (_RULE.fullmatch(lines[first]) or is_units(rows[first])):
        first += 1
    return Layout(candidates[chosen], first, max(width, len(candidates[chosen])), first - 1)


def _has_row_names(line: str, names: list[str], rows: list[list[str]]) -> bool:
    """R's `write.table` starts each row with its name, and gives that column none."""
    if any(len(row) != len(names) + 1 for row in rows[:-1]) or any(map(is_value, names)):
        return False
    firsts = [row[0] for row in rows]
    counting = firsts == [str(number + 1) for number in range(len(rows))]
    quoted = line.startswith('"') and len(set(firsts)) == len(firsts)
    return any(row[-1] for row in rows) and (quoted or counting)


def is_units(row: list[str]) -> bool:
    return (
        not all(map(is_gap, row)) and all(_UNIT.fullmatch(cell) and not is_value(cell) for cell in row) and len(row) > 1
    )


def _is_positions(rows: list[list[str]]) -> bool:
    """pandas writes 0, 1, 2 for columns that have no names."""
    cells = rows[0][1:] if rows[0][0] == "" else rows[0]
    counts = len(rows[0]) > 1 and cells == [str(index) for index in range(len(cells))]
    return counts and (rows[0][0] == "" or all("." in cell for row in rows[1:4] for cell in row))


def as_names(line: str, delimiter: str, width: int) -> list[str] | None:
    """The line as one name for each column, if it can be read so."""
    names = split(line, delimiter)
    if delimiter == BLANKS and len(names) > width:
        # Names may hold single spaces, or have their units after them.
        options = re.split(r"\s{2,}|\t", line.strip()), re.split(r"\s+(?![(\[])", line.strip()), split(line, ",")
        return next((option for option in options if len(option) == width), None)
    if len(names) >= width:
        return names
    return [*names, ""] if len(names) == width - 1 > 1 and delimiter != BLANKS else None
