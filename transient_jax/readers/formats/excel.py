"""Excel workbooks, through openpyxl."""

import csv
import io
import zipfile
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice
from typing import IO

from ..._naming import find_name, listed
from ..table import Options, Table, check_bytes, check_size, require
from ..text.delimited import read_delimited
from .recognise import recognised

_DAY_ZERO = datetime(1899, 12, 31)


def is_workbook(file: IO[bytes]) -> bool:
    with zipfile.ZipFile(file) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        return "xl/workbook.xml" in archive.namelist()


def _as_text(cell: object) -> object:
    if isinstance(cell, datetime) and cell < datetime(1900, 2, 28):
        cell = cell - _DAY_ZERO  # a time of day that has run past 24 hours
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(cell.split()) if isinstance(cell, str) else cell


def read(file: IO[bytes], options: Options) -> Table:
    book = require("openpyxl", "excel").load_workbook(file, read_only=True, data_only=True)
    sizes = {}
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong size, or none
        sizes[sheet.title] = sum(any(cell is not None for cell in row) for row in islice(sheet.values, 1000))
    name = find_name(options.section, list(sizes), "sheet") if options.section else max(sizes, key=sizes.__getitem__)
    # As text, a sheet gets the same search for titles, headers and gaps as any other table.
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for count, row in enumerate(book[name].iter_rows(values_only=True)):
        check_size(count, len(row))
        writer.writerow(map(_as_text, row))
    table = read_delimited(text.getvalue().encode(), replace(options, delimiter="\t"))
    if len(sizes) > 1 and not options.section:
        table.notes.assume(f"Sheet {name!r}, the first long one of {listed(sizes)}, was used (see --section).")
    return recognised(replace(table, frame=table.frame.rename_axis("row"), lines=None, own_sections=True))
