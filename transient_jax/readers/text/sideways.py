"""Text with a run in each line. The lines may differ in length, and be far longer than a table is wide."""

import numpy as np
import pandas as pd

from ..._naming import unique_names
from ...errors import TooFewValues
from ..table import Notes, Options, Table, check_size
from .cells import decimal_mark, is_value
from .layout import find_delimiter, split

MOST_KEYS = 3  # leading columns that may name a run, such as a row number and a seed
_OPENING = 400  # characters of a line, or cells, that show how it is written


def _is_heading(row: list[str]) -> bool:
    """Whether it is a title, or names the steps, or counts them."""
    cells = row[MOST_KEYS:_OPENING]
    if 2 * sum(map(is_value, cells)) <= sum(map(bool, cells)):
        return True
    steps = np.diff(pd.to_numeric(cells, errors="coerce"))
    return bool(len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0]))


def read_sideways(text: bytes, delimiter: str | None, options: Options) -> Table:
    """A row of cells for each line of `text`, which has no comments."""
    lines = [line for line in text.decode().split("\n") if line.strip(' \t,;|"')]
    longest = max(lines, key=len, default="")
    delimiter = delimiter or find_delimiter([longest[:_OPENING]])  # it looks for lines of one width
    check_size(max((line.count(delimiter) for line in lines), default=0) * len(lines), 1)
    rows = [split(line, delimiter) for line in lines]
    first = next((at for at, row in enumerate(rows) if not _is_heading(row)), 0)
    runs = [row for row in rows[first:] if len(row) > 1]
    if not runs:
        raise TooFewValues("no line holds several values, as a run in each row would; check --axes")
    notes = Notes()
    notes.note_count(len(rows) - len(runs), "line", "beside the runs, such as a title or the steps' names, left out")
    frame = pd.DataFrame(runs, dtype=object)
    width = frame.shape[1]
    header = next((row for row in rows[:first][-1:] if len(row) == width and all(row[1:])), [""] * width)
    frame.columns = pd.Index(unique_names(header))
    return Table(frame, notes, decimal=options.decimal or decimal_mark(max(rows, key=len)[:_OPENING]))
