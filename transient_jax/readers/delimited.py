"""CSV, TSV and blank-separated text, as programs and spreadsheets write them."""

import io
import re
import warnings

import pandas as pd

from ..errors import InputError
from .cells import GAPS, decimal_mark, is_gap, is_value
from .layout import BLANKS, as_names, find_delimiter, find_layout, split
from .table import Options, Table, check_size, counted, unique_names

_COMMENT = re.compile(rb"^[ \t]*(?:#(?!N/A|DIV/0!|NUM!|VALUE!|REF!|#*[,;])|@|%(?=[ %])|//)([^\n]*)\n?", re.MULTILINE)
_EMPTY_ROW = re.compile(rb'^[ \t,;|"]*\n', re.MULTILINE)
_OPENING_LINES = 200
# Before 3.1, pandas rounds the last digit unless told not to.
_EXACT_FLOATS = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


def read_delimited(text: bytes, options: Options, names: list[str] | None = None) -> Table:
    """`names` are those that the format gives apart from the table."""
    notices: list[str] = []
    delimiter = {"tab": "\t", "\\t": "\t", "space": BLANKS}.get(options.delimiter or "", options.delimiter)
    if delimiter is not None and len(delimiter) != 1:
        raise InputError(f'the delimiter must be one character, "tab" or "space", not {delimiter!r}')
    if hint := re.match(rb'"?sep=(.)"?[^\n]*\n', text):
        delimiter, text = delimiter or hint[1].decode(), text[hint.end() :]
    comments = [match[1].decode(errors="replace") for match in _COMMENT.finditer(text[:100_000])]
    if any(mark in text for mark in (b"#", b"@", b"% ", b"//")):
        text = _COMMENT.sub(b"", text)

    lines: list[str] = []
    stream, offsets = io.BytesIO(text), []
    while len(lines) < _OPENING_LINES and (line := stream.readline()) and stream.tell() < 2**24:
        if not _EMPTY_ROW.match(line + b"\n"):
            lines.append(line.decode().rstrip("\n"))
            offsets.append(stream.tell() - len(line))
    if not lines:
        raise InputError("the file is empty")
    check_size(1, max(lines[-1].count(mark) for mark in ",;\t|") / 2)
    delimiter = delimiter or find_delimiter(
        [line.replace(",", ".") for line in lines] if options.decimal == "," and '"' not in lines[-1] else lines
    )
    layout = find_layout(lines, delimiter, options.header)
    if layout.first >= len(lines):
        raise InputError("the table is empty: it has a header and no rows")
    check_size(text.count(b"\n"), layout.width)
    if layout.skipped:
        notices.append(f"{counted(layout.skipped, 'line')} above the table, such as a title or units, left out.")
    commented = (
        as_names(comment.strip().removeprefix("! FIELDS"), delimiter, layout.width) for comment in comments[-1:]
    )
    names = (
        names
        or layout.names
        or next(
            (found for found in commented if found and len(found) == layout.width > 1 and options.header is not False),
            [],
        )
    )

    body = _without_cut_off_line(text[offsets[layout.first] :], delimiter, layout.width, notices)
    if layout.names and layout.first and (repeats := body.count(again := f"\n{lines[layout.first - 1]}\n".encode())):
        body = body.replace(again, b"\n")
        notices.append(
            f"The header appears {counted(repeats, 'more time')}, as after a restart; those lines were skipped."
        )
    rows = [split(line, delimiter) for line in lines[layout.first :]]
    decimal = options.decimal or decimal_mark(cell for row in rows for cell in row)
    if decimal is None and delimiter == ";" and any("," in cell and is_value(cell) for row in rows for cell in row):
        decimal = ","
    frame = _parse(body, delimiter, decimal, max(layout.width, *map(len, rows)) + 1, layout.width, notices)
    frame.columns = unique_names([*names, *[""] * frame.shape[1]][: frame.shape[1]])
    return Table(frame, notices, decimal=decimal)


def _parse(body: bytes, delimiter: str, decimal: str | None, room: int, width: int, notices: list[str]) -> pd.DataFrame:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # mixed columns are sorted out later
            frame = pd.read_csv(
                io.BytesIO(body.rstrip(b"\n")),
                sep=r"\s+" if delimiter == BLANKS else delimiter,
                names=range(room),
                decimal="," if decimal == "," != delimiter else ".",
                skipinitialspace=delimiter != "\t",
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=GAPS,
                **_EXACT_FLOATS,
            )
    except ValueError as error:
        cause = re.sub(
            r"Expected \d+ fields in line (\d+), saw (\d+)", rf"row \1 has \2 cells, not {width}", str(error)
        )
        raise InputError(f"the table is uneven ({cause.split('error: ')[-1].strip()}); see --delimiter") from error
    filled = frame.notna()
    if (extra := filled.iloc[:, width:].any(axis=1)).any():
        raise InputError(f"row {extra.argmax() + 1:,} has more than {width} cells; see --delimiter and --decimal")
    used = filled.any(axis=1)
    if empty := int((~used[: used[::-1].idxmax()]).sum()):
        notices.append(f"{counted(empty, 'empty or missing row')} inside the table left out.")
    return frame.iloc[:, :width] if used.all() else frame.loc[used].iloc[:, :width]


def _without_cut_off_line(body: bytes, delimiter: str, width: int, notices: list[str]) -> bytes:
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
        notices.append(f"The last line, {last[:60]!r}, looks half-written and was left out.")
        return body[: body.rfind(b"\n") + 1]
    return body
