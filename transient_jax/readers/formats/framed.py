"""Tables whose frame is in the lines around the rows: names that are stated above them, or a line before each block."""

import re
from dataclasses import replace

import numpy as np

from ..._naming import unique_names
from ...errors import InputError
from ...trace import FEWEST_VALUES
from ..table import Options, Table
from ..text.cells import is_value
from ..text.delimited import read_delimited
from ..text.rows import table_of_rows

_ABOVE = re.compile(rb"(?:(?![ \t]*[-+]?\.?\d).*\n){0,500}")  # the lines before the first that starts with a number
_OPENING = 2**20  # bytes
_FEWEST_LINES = 12  # fewer lines of small counts could fall into blocks by chance
_NUMBERED = re.compile(r"(?im)^#\s*(?:col\w*\.?\s*)?(\d+)(?:-(\d+))?\s*(?:-+>|[:=)]|[.-] )\s*(.+?)(?: : .*)?$")
_MOMENT = re.compile(rb"(?im)^[# \t]*(?:time|t|(?:time)?step|frame|iteration)[ \t=:]+([-+.\deE]+)[ \t]*$")
_LISTED = re.compile(r'(?im)^\s*VARIABLES\s*=((?:[\s,]*"[^"]*")+|.*)')
_SCENARIO_WORD = r"(?:scenario|variant|policy|treatment)[ _]?(?:number|name|id)?"
_SCENARIO = re.compile(rf"(?im)(?:^\W*|\t){_SCENARIO_WORD}\s*[=:\t,;]\s*([^\t\n,;]+)")
_TITLE = re.compile(rf"(?i)\W*{_SCENARIO_WORD}[\s=:,;]+(\w[^\t,;]*)[\s,;]*".encode())
_SETTING = re.compile(r"(?m)^[#% \t]*([A-Za-z][\w .-]{0,30}?)\s*[=:]\s*([\w.+-]+)[ \t]*$")


def _above(text: bytes) -> str:
    return _ABOVE.match(text)[0].decode()  # type: ignore[index]


def stated_scenario(text: bytes, table: Table) -> str:
    """From a line above the header, such as "# scenario: two beds"."""
    if table.frame.empty or table.frame.index.name != "line" or not (stated := _SCENARIO.search(above := _above(text))):
        return ""
    is_header = stated[1].strip() in table.frame or above.count("\n", 0, stated.end()) >= table.frame.index[0]
    return "" if is_header else stated[1].strip().removesuffix(".0")


def stated_settings(text: bytes) -> dict[str, str]:
    """From lines above the table, such as "# servers = 2"."""
    return dict(_SETTING.findall(_above(text)))


def with_titled_blocks(text: bytes, table: Table) -> Table:
    """With a column of scenarios, if lines such as "Scenario: two beds" open several blocks of rows."""
    lines = table.frame.index
    if lines.name != "line" or len(lines) < 2 or lines[-1] - lines[0] < len(lines):
        return table
    every = text.split(b"\n")
    between = np.setdiff1d(np.arange(lines[-1]), lines, assume_unique=True)
    titles = {at: title[1].decode().strip() for at in between if (title := _TITLE.fullmatch(every[at]))}
    if len(set(titles.values())) < 2 or min(titles) > lines[0]:
        return table
    key = unique_names([*table.frame, "scenario"])[-1]
    labels = np.array(list(titles.values()), object)[np.searchsorted(list(titles), lines) - 1]
    copy = table.lines and table.lines._replace(data=np.setdiff1d(table.lines.data, list(titles)))  # it needs them too
    return replace(table.with_setting(key, labels), lines=copy)


def _numbered_names(comments: str, most: int) -> list[str]:
    """A range of columns, as in "# 3-5: force", has at `most` so many."""
    names: list[str] = []
    for first, last, name in _NUMBERED.findall(comments):
        name = name.replace("{", " (").replace("}", ")")
        if int(first) == len(names) + 1:
            names += [f"{name}[{at}]" for at in range(min(int(last) - int(first) + 1, most))] if last else [name]
    return names


def with_stated_names(text: bytes, options: Options) -> Table | None:
    """If comments number the columns, as in "# column 3 --> temperature", or a line lists them after "VARIABLES ="."""
    above = _above(text)
    if listed := _LISTED.search(above):
        names = re.findall(r'"([^"]*)"', listed[1]) or listed[1].replace(",", " ").split()
    else:
        names = _numbered_names(above, len(text))
    has_header = not listed and re.search(r"(?m)^\s*[^#\s]", above)
    body = text[len(above.encode()) :]
    if len(names) < 2 or has_header or len(re.split(rb"[\s,;]+", body[: body.find(b"\n")].strip())) != len(names):
        return None
    table = read_delimited(body, options, names, above.count("\n"))
    return replace(table, lines=table.lines and table.lines._replace(text=text))


def _cells(line: bytes) -> list[bytes]:
    cells = line.split()
    return cells if len(cells) != 1 else cells[0].split(b",")


def in_blocks(text: bytes) -> Table | None:
    """If a line with the time opens each block, which has a row for each component, as in LAMMPS's averages.

    Such a line holds only the time, perhaps after a word, or its second number counts the rows.
    """
    if len(_MOMENT.findall(text[:_OPENING])) >= FEWEST_VALUES:
        text = _MOMENT.sub(rb"\1", text)
    above = _above(text)
    opening = [_cells(line) for line in text[len(above.encode()) :][:10_000].split(b"\n")[:2]]
    if len(opening) < 2 or not all(row and is_value(row[0].decode(errors="replace")) for row in opening):
        return None
    opener, row = opening
    counts = len(opener) in (2, 3) and opener[1].isdigit() and row[0] == b"1"
    if len(row) < 2 or not (counts or len(opener) == 1):
        return None
    lines = {
        at: cells
        for at, line in enumerate(text.split(b"\n")[:-1])
        if (cells := _cells(line)) and is_value(cells[0].decode())
    }
    rows = list(lines.values())
    period = int(opener[1]) + 1 if counts else next((at for at in range(1, len(rows)) if len(rows[at]) == 1), len(rows))
    fits = [
        cells[0] == rows[at % period][0] and len(cells) == len(row) if at % period else len(cells) == len(opener)
        for at, cells in enumerate(rows)
    ]
    shown = max(period + 2, _FEWEST_LINES)
    components, times = ([cells[0] for cells in part] for part in (rows[1:period], rows[:shown:period]))
    distinct = all(len(set(part)) == len(part) > 0 for part in (components, times))
    if not (distinct and len(rows) >= shown and all(fits[:shown])):
        return None
    if not all(fits):
        raise InputError(
            f"the rows come in blocks that a line opens, as LAMMPS's fix ave/time writes, but line "
            f"{list(lines)[fits.index(False)] + 1:,} does not fit; put each block's time on its rows"
        )
    comments = [line.strip("# ").replace(",", " ").split() for line in ["", *above.splitlines()]]
    names = comments[-1] if len(comments[-1]) == len(row) else ["row", *[""] * (len(row) - 1)]
    stamped = {line: b" ".join([rows[at - at % period][0], *rows[at]]) for at, line in enumerate(lines) if at % period}
    table = table_of_rows(["Time", *names], stamped)
    table.found_beside(len(rows) - len(stamped), "that open a block, and give its time,")
    clock, component, *others = table.frame
    places = tuple(name for name in others if name.startswith("Coord"))
    return replace(table, time=clock, settings=(component,), by=(), diagnostics=places, variables=True, snapshots=True)
