"""Writing the rows that follow the cut to a new file, as they were."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from xopen import xopen

from .._writing import writing
from ..errors import InputError
from ..trace import Timeline
from ..trace.trimming import thinned_out
from .meaning.series import Loaded
from .table import Lines, Table, require
from .text.cells import BREAK, is_gap, is_value
from .text.lines import with_rows_on_one_line

_PACKED = (".gz", ".bz2", ".xz", ".zst")
_SPREADSHEET_TEXT = (".csv", ".tsv")
_BINARY = (".npy", ".npz", ".nc", ".h5", ".hdf5", ".edr")
_FORMULA_START = ("=", "+", "-", "@", "\t", "\r")


def _suffix(path: str | Path) -> str:
    name = Path(str(path).lower())
    return (name.with_suffix("") if name.suffix in _PACKED else name).suffix


def kept_format(table: Table, inputs: Sequence[str], path: Path) -> str:
    """ "lines" for the input's own text format, ".parquet", ".xlsx" or ".csv", as the name asks."""
    suffix, table = _suffix(path), table.source[0] if table.source else table
    if suffix in (".parquet", ".xlsx"):
        require(*(("pyarrow", "parquet") if suffix == ".parquet" else ("openpyxl", "excel")))
        return suffix
    same = suffix == _suffix(inputs[0]) and inputs[0] != "-"
    if table.lines is not None and (same or (suffix == ".xvg" and b"\n@" in b"\n" + table.lines.text[:100_000])):
        return "lines"
    if suffix in (*_BINARY, ".xvg") or (same and suffix not in (*_SPREADSHEET_TEXT, ".txt", ".dat", "")):
        why = "several files" if len(inputs) > 1 else "this input"
        raise InputError(f"--keep cannot write {why} as one {suffix} file; give a name that ends in .csv")
    return ".csv"


def _kept_positions(
    loaded: Loaded, timelines: Sequence[Timeline], cuts: Sequence[float], inefficiencies: Sequence[float]
) -> np.ndarray:
    """Each run from the latest of its series' cuts. A value that is held across the cut keeps its row."""
    keep = np.zeros(len(loaded.table.frame), bool)
    keep[loaded.usable] = True
    for timeline, cut in zip(timelines, cuts, strict=True):
        for dropped, _ in timeline.split_rows(cut):
            keep[dropped] = False
    for _, thinned in thinned_out(timelines, cuts, inefficiencies):
        keep[np.concatenate(thinned)] = False
    return np.flatnonzero(keep)


def _as_text(cell: str) -> str | None:
    """A leading apostrophe keeps a spreadsheet from running a label as a formula."""
    risky = isinstance(cell, str) and cell.startswith(_FORMULA_START)
    return f"'{cell}" if risky and not (is_value(cell.rstrip("%")) or is_gap(cell)) else cell


def _without_formulae(line: bytes, delimiter: str) -> bytes:
    """Only a line that has such a label is written anew."""
    if not re.search(rb'(^|[,;\t|])\s*"?([=@]|[-+](?![\d.,]*([eE][-+]?\d+)?"?\s*([,;\t|]|$)))', line):
        return line
    text = line.decode()
    delimiter = delimiter.strip(" ") or max(",;\t", key=text.count)
    cells = next(csv.reader([text], delimiter=delimiter))
    safe = [_as_text(cell.strip()) if _as_text(cell.strip()) != cell.strip() else cell for cell in cells]
    if safe == cells:
        return line
    csv.writer(stream := io.StringIO(), delimiter=delimiter, lineterminator="").writerow(safe)
    return stream.getvalue().encode()


def _copied_lines(source: Lines, kept: pd.Index, for_spreadsheets: bool) -> bytes:
    dropped = set(np.setdiff1d(source.data, kept).tolist())
    text, numbers = with_rows_on_one_line(source.text.removesuffix(b"\n"))
    lines = [line for number, line in zip(numbers.tolist(), text.split(b"\n"), strict=True) if number not in dropped]
    if for_spreadsheets:
        lines = [_without_formulae(line, source.delimiter) for line in lines]
    return b"\n".join(lines).replace(BREAK.encode(), b"\n") + b"\n"


def _workbook(frame: pd.DataFrame) -> bytes:
    with pd.ExcelWriter(stream := io.BytesIO(), engine="openpyxl") as writer:
        frame.to_excel(writer, index=False)
        for row in writer.book.active.iter_rows():
            for cell in row:
                if cell.data_type == "f":  # a label that starts with "=" is still text
                    cell.data_type = "s"
    return stream.getvalue()


def write_kept(
    loaded: Loaded,
    timelines: Sequence[Timeline],
    cuts: Sequence[float],
    inefficiencies: Sequence[float],
    path: Path,
    form: str,
) -> tuple[int, int]:
    """Write the kept rows, with all their columns, in a `form` from `kept_format`. Returns how many, of how many.

    If any `inefficiencies` are given, the rows are thinned by the greatest in each group.
    """
    table, positions = loaded.table, _kept_positions(loaded, timelines, cuts, inefficiencies)
    if table.source:
        kept, (table, owners) = table.frame.index[positions], table.source
        positions = np.flatnonzero(table.frame.index[owners].isin(kept))
    if form == "lines" and table.lines is not None:
        content = _copied_lines(table.lines, table.frame.index[positions], _suffix(path) in _SPREADSHEET_TEXT)
    elif form == ".csv":
        frame = table.as_written().iloc[positions]
        frame = frame.apply(lambda column: column if column.dtype.kind in "biufmM" else column.map(_as_text))
        content = frame.rename(columns=_as_text).to_csv(index=False).encode()
    else:
        frame, written = table.frame.iloc[positions], table.as_written().iloc[positions]
        # A number would lose the leading zeros of an id.
        padded = [name for name in frame if written[name].astype(str).str.match(r"0\d").any()]
        frame = frame.assign(**{name: written[name] for name in padded})
        content = _workbook(frame) if form == ".xlsx" else frame.to_parquet(index=False)
    with writing(path, replaces=None) as file:
        if (suffix := path.suffix.lower()) in _PACKED:
            with xopen(file, "wb", threads=0, format=suffix[1:]) as packed:  # type: ignore[call-overload]
                packed.write(content)
        else:
            file.write(content)
    return len(positions), len(table.frame)
