"""Input that is not data for us: formats that we know and do not read, and logs that we do not know."""

import re
from itertools import pairwise

from ...errors import InputError
from .cells import is_gap, is_value

_EXPORT = "export the series as a table"
_TRAJECTORY = "compute the series that you want from it, and save that as a table"
# The mark at the start of the file, what it is, and what to do.
_BINARY = (
    (rb"\x00\x00\x07[\xcb\xc9\xe7]", "a GROMACS trajectory", _TRAJECTORY),
    (rb".{8}VERSION \d|\x00\x02\x9f.\x00", "a GROMACS run input or checkpoint", "give the .edr or .xvg file"),
    (rb".{4,8}CORD", "a DCD trajectory", _TRAJECTORY),
    (rb"7z\xbc\xaf|Rar!|\x04\x22\x4d\x18", "compressed by 7-Zip, RAR or LZ4", "unpack it"),
    (rb"RD[XA]\d\n|X\n\x00\x00\x00[\x02\x03]", "an R data file", "export it with write.csv"),
    (rb"MATLAB \d", "a MATLAB file", _EXPORT),
    (rb"SQLite format", "an SQLite database", _EXPORT),
    (rb"ARROW1|FEA1", "an Arrow or Feather file", "save it as Parquet"),
    (rb"%PDF|\x89PNG|\xff\xd8\xff", "a document or a picture", _EXPORT),
    (rb"\xd0\xcf\x11\xe0", "an old .xls or a protected workbook", "save it as .xlsx or CSV"),
    (rb"\x80[\x02-\x05][\x95c\]}(]", "a pickle", "pickles are never read, so save it as .npy or CSV"),
)
# A line near the top of the file.
_TEXT = (
    (rb"\s*N\s+E\s+dE\s+d eps|\s*\d+ (T=.* E0=|F= .* E0=)", "a VASP OSZICAR", 'put its "T=" lines in a table'),
    (rb" vasp\.\d", "a VASP OUTCAR", _EXPORT),
    (rb"\s*:-\) GROMACS|Log file opened on", "a GROMACS log", "give the .edr file, or the .xvg from gmx energy"),
    (rb"ITEM: TIMESTEP", "a LAMMPS dump", "give the log"),
    (rb"(ATOM  |HETATM)[ \d]{5} |CRYST1 ", "a PDB structure", _TRAJECTORY),
    (rb"\s*ENERGY UNITS *=.*\n\s*\d+ +\S+ +\d+ *$", "a DL_POLY STATIS file", "put each record on one line"),
    (rb"\s*CP2K\| ", "a CP2K log", "give the .ener file"),
    (rb"\s*Program (PWSCF|CP) v", "a Quantum ESPRESSO log", _EXPORT),
    (rb"\s*Chemistry at HARvard|DYNA>", "a CHARMM log", _EXPORT),
    (rb"\s*Entering Gaussian System|\s*\* O   R   C   A \*", "a quantum chemistry log", _EXPORT),
    (rb'\A"?[^,\n]+:vector[^,\n]*,,', "OMNeT++'s spreadsheet export", "export the vectors as CSV-R"),
    (rb"\ARUN\t.*\n(USER|REQUEST)\t", "a Gatling log", "put each request's start and duration in a table"),
    (rb"#NEXUS", "a NEXUS file of trees", "give the log of parameters"),
    (rb"\A\s*<(\?xml|!DOCTYPE|html)", "XML or HTML", _EXPORT),
    (rb'\A\s*(\[\s*)?\{\s*"|\A\s*\[\s*\[?\s*-?[\d.]+\s*,', "JSON", _EXPORT),
)


def _refusal(what: str, advice: str) -> InputError:
    return InputError(f"this is {what}, which is not a format that is read; {advice}")


def refuse_binary(opening: bytes) -> None:
    for mark, what, advice in _BINARY:
        if re.match(mark, opening, re.DOTALL):
            raise _refusal(what, advice)


def refuse_text(opening: bytes) -> None:
    for line, what, advice in _TEXT:
        if re.search(rb"^(?:%s)" % line.replace(rb"\s*", rb"\s{0,80}"), opening, re.MULTILINE):
            raise _refusal(what, advice)


def refuse_log(rows: list[list[str]], blanks: bool, has_header: bool, columns_named: bool) -> None:
    """Refuse lines of prose, or of names and numbers mixed, which would pass for a table of labels.

    Args:
        rows: The opening rows, split into cells.
        blanks: Whether blanks were taken for the delimiter.
        has_header: Whether a row of names was found.
        columns_named: Whether the user has said which columns to read, and so vouches for even rows.
    """
    rows = rows[:-1] or rows  # the last may be half-written
    words = [[cell for cell in row if cell and not (is_value(cell) or is_gap(cell))] for row in rows]
    wordy = sum(sum(len(cell.split()) for cell in row) > 1 for row in words) / len(rows)
    usual_width = max({len(row) for row in rows}, key=[len(row) for row in rows].count)
    uneven = sum(len(row) != usual_width for row in rows) / len(rows)
    keyed = sum(any(cell.endswith((":", "=")) for cell in row) for row in words) / len(rows)
    sentences = (blanks or usual_width == 1) and wordy > 0.5 and (keyed > 0.5 or not has_header)
    if (uneven > 0.2 and wordy > 0.2) or (sentences and not columns_named):
        raise InputError(
            "this looks like a program's log, in a format that is not read; put its numbers in a table. "
            "If it is a table already, name its delimiter, as in --delimiter space"
        )
    # Rows may grow shorter, as runs of different lengths end, but only wrapped records keep growing longer again.
    if blanks and sum(len(after) > len(before) for before, after in pairwise(rows)) > max(0.1 * len(rows), 2):
        raise InputError("each record seems to be wrapped over several lines; put each on one line")
