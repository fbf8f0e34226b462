"""Lines of cells to a table. A few lines that are no rows are counted and left out, and do not block the rest."""

import io
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._naming import unique_names
from ...errors import InputError
from ..table import Notes, Table, check_size, place
from .cells import BREAK, GAPS, is_gap, is_label, is_value
from .layout import BLANKS, split

_WRITTEN_NAN = (b'""', b"NA")  # by pandas and by R, in a table of one column
_MOST_BAD = 0.02  # of the lines; with more, the layout is more likely wrong than the lines
_UNEVEN = "if this is a table, name its --delimiter or --decimal; if it is a log, its format is not one that is read"
# Before 3.1, pandas rounds the last digit unless told not to.
_EXACT_FLOATS = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


class Dialect(NamedTuple):
    """How the rows are written, as far as their opening shows."""

    delimiter: str
    decimal: str | None
    most_cells: int  # in a line, counting empty ones at its end
    valued: list[int]  # the positions of the columns of numbers, dates and times
    evident: bool = True  # whether some cell, or the user, has shown the decimal mark


def table_of_rows(names: list[str], rows: Mapping[int, bytes]) -> Table:
    """From the rows that a format has picked out of a log: blank-separated cells, by the number of their line."""
    check_size(len(rows), len(names))
    names, dialect = unique_names(names), Dialect(BLANKS, ".", len(names), [])
    return parse_rows(b"\n".join(rows.values()), np.array(list(rows)), names, dialect, Notes(), names)


class _Parser(NamedTuple):
    body: bytes
    numbers: np.ndarray  # of each line in the file
    dialect: Dialect
    used: list[int] | None  # the positions of the columns to read, if not all

    def _read(self, **how: Any) -> pd.DataFrame:
        delimiter = self.dialect.delimiter
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # mixed columns are sorted out later
            frame = pd.read_csv(
                io.BytesIO(self.body),
                sep=r"\s+" if delimiter == BLANKS else delimiter,
                # One more than a row may have, so that extra cells are noticed.
                names=range(self.dialect.most_cells + (self.used is None)),
                usecols=self.used,
                skipinitialspace=delimiter != "\t",
                skip_blank_lines=False,
                keep_default_na=False,
                **how,
            )
        if BREAK.encode() in self.body:
            frame = frame.replace(BREAK, "\n", regex=True)
        if len(frame) != self.body.count(b"\n") + 1:  # a stray quote joins lines, so rows can only be counted
            return frame
        return frame.set_axis(pd.Index(self.numbers[: len(frame)], name="line"))

    def values(self) -> pd.DataFrame:
        comma = self.dialect.decimal == "," != self.dialect.delimiter
        return self._read(decimal="," if comma else ".", na_values=GAPS, **_EXACT_FLOATS)

    def text(self) -> pd.DataFrame:
        return self._read(dtype=str)

    def is_bad(self, line: bytes, width: int) -> bool:
        """Whether it has too many cells, as a torn line does, or is a message with no value where values belong."""
        cells, valued = split(line.decode(), self.dialect.delimiter), self.dialect.valued
        if any(cells[width:]):
            return True
        expected = [cells[position] for position in valued if position < len(cells)]
        # A lone word in a table's only column of numbers is a fault in that column.
        telling = len(valued) > 1 or len(cells) < width
        return bool(valued) and telling and not any(map(is_value, expected)) and not all(map(is_gap, cells))

    def may_be_header(self, line: bytes, width: int) -> bool:
        """Whether it has a name for each column. Between blanks, a message may have as many words by chance."""
        cells = split(line.decode(), self.dialect.delimiter)
        names = [cell for cell in cells if cell[:1].isalpha() and ":" not in cell and not is_value(cell)]
        return self.dialect.delimiter != BLANKS and len(names) == len(cells) == width > 1

    def without_bad_lines(self, width: int, notes: Notes) -> "_Parser":
        lines = self.body.split(b"\n")
        bad = np.array([self.is_bad(line, width) for line in lines])
        first = f"line {self.numbers[bad.argmax()] + 1:,}"
        if bad.sum() > max(_MOST_BAD * len(lines), 1):
            raise InputError(
                f"the table is uneven: {bad.sum():,} lines, from {first}, lack its {width} cells; {_UNEVEN}"
            )
        notes.leave_out(int(bad.sum()), f"unlike the others, as in {first},")
        if headers := [at for at in np.flatnonzero(bad[:-1]) if self.may_be_header(lines[at], width)]:
            notes.doubt(
                "layout",
                f"Line {self.numbers[headers[0]] + 1:,} may be the header of other columns.",
                "If so, split the file there; if not, delete that line.",
            )
        body = b"\n".join(line for line, dropped in zip(lines, bad, strict=True) if not dropped)
        return self._replace(body=body, numbers=self.numbers[: len(lines)][~bad])


def _looks_sound(frame: pd.DataFrame, width: int, valued: list[int]) -> bool:
    """Whether there is no need to look at each line, which is slow."""
    if frame.loc[:, width:].notna().any(axis=None):
        return False
    numbers = frame[frame.columns.intersection(valued)]
    if not numbers.shape[1] or frame.index.name != "line":
        return True
    rest = numbers.select_dtypes(["number", bool])
    if rest.shape[1]:
        return not (rest.isna().all(axis=1) & frame.notna().any(axis=1)).any()
    return all(is_value(str(cell).strip()) for cell in numbers.iloc[:, 0].dropna().unique())


def _parsed(parser: _Parser, width: int, notes: Notes) -> tuple[_Parser, pd.DataFrame]:
    for cleaned in (False, True):
        try:
            frame = parser.values()
            if cleaned or _looks_sound(frame, width, parser.dialect.valued):
                break
        except ValueError as error:
            if "out of memory" in str(error):
                raise MemoryError from error
            if cleaned:
                cause = str(error).split("error: ")[-1].strip()
                raise InputError(f"the table is uneven ({cause}); {_UNEVEN}") from error
        parser = parser.without_bad_lines(width, notes)
    return parser, frame


def _refuse_thousands(parser: _Parser, frame: pd.DataFrame, names: list[str]) -> None:
    """Whether 1.021 is a thousand and more is in doubt beside 887, and between semicolons, where a point seldom is
    the decimal mark."""
    mark = parser.dialect.decimal or "."
    unusual = mark == "." and parser.dialect.delimiter == ";"
    for position in frame.select_dtypes(float):
        sizes = frame[position].abs().dropna()
        whole = sizes == sizes.round()
        if whole.all() or not 1 <= sizes[~whole].min() <= sizes.max() < 1000:
            continue
        if not (unusual or sizes[whole].median() > 2 * sizes[~whole].median()):
            continue
        text = parser.text()[position][sizes.index].str.strip()
        marked = text[text.str.contains(mark, regex=False)]
        if (unusual or len(marked) < len(text)) and marked.str.fullmatch(r"[-+]?[1-9]\d{0,2}.\d{3}").all():
            raise InputError(
                f"in {marked.iloc[0]!r} in {place(marked.index, 0)}, column {names[position]!r}, {mark!r} may mark "
                "thousands; settle it with --decimal , or --decimal ."
            )


def parse_rows(
    body: bytes, numbers: np.ndarray, names: list[str], dialect: Dialect, notes: Notes, chosen: list[str]
) -> Table:
    """The `chosen` columns of `body`, whose lines have these `numbers` in the file."""
    wanted = set(chosen)
    used = [position for position, name in enumerate(names) if name in wanted]
    parser = _Parser(body.rstrip(b"\n"), numbers, dialect, used if len(used) < len(names) else None)
    parser, frame = _parsed(parser, len(names), notes)
    frame = frame[used]
    if not dialect.evident:
        _refuse_thousands(parser, frame, names)

    # "None" or "NA" is a gap among numbers, but among labels it is one of them.
    gaps = {position: frame[position].isna() for position in used if position not in dialect.valued}
    if worded := [at for at, gap in gaps.items() if gap.all() or (gap.any() and is_label(frame[at]))]:
        written = parser.text()[worded]
        written = written.mask(written == "")
        labels = [at for at in worded if is_label(frame[at]) or written[at].nunique() > 1]
        frame = frame.copy()
        frame[labels] = written[labels]

    def cells() -> pd.DataFrame:
        written = parser.text()[used].set_axis(chosen, axis=1)
        if dialect.decimal != ",":
            return written
        return written.map(lambda cell: cell.replace(".", "").replace(",", ".") if _has_comma(cell) else cell)

    filled = frame.notna().any(axis=1).to_numpy()
    end = len(filled) - filled[::-1].argmax()
    if len(names) == 1 and parser.body.rpartition(b"\n")[2].strip() in _WRITTEN_NAN:
        filled = filled | (np.arange(len(filled)) >= end)  # they are cells with no value, and not empty rows
    notes.note_count(int((~filled[:end]).sum()), "empty or missing row", "inside the table left out")
    frame = (frame if filled.all() else frame.loc[filled]).set_axis(chosen, axis=1)
    return Table(frame, notes, decimal=dialect.decimal, cells=cells, header=names if parser.used else None)


def _has_comma(cell: object) -> bool:
    """Whether it is a number with a decimal comma."""
    return isinstance(cell, str) and "," in cell and is_value(cell)
