"""The CODA files of JAGS and BUGS. A chain file has one variable after another, and an index file says where."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..table import Table
from ..text.rows import table_of_rows

_ROW = re.compile(rb"[ \t]*\d+[ \t]+[-+.\dNI]\S*[ \t]*")
_ENTRY = re.compile(r'\s*"?(.*?[^\d\s].*?)"?\s+(\d+)\s+(\d+)\s*')


def _entries(text: str) -> list[tuple[str, int, int]] | None:
    """Each variable with its first and last line, if this is an index."""
    found = [_ENTRY.fullmatch(line) for line in text.splitlines() if line.strip()]
    entries = [(match[1], int(match[2]), int(match[3])) for match in found if match]
    starts = [1, *(last + 1 for _, _, last in entries)]
    in_order = all(first == start < last for (_, first, last), start in zip(entries, starts, strict=False))
    return entries if entries and len(entries) == len(found) and in_order else None


def _index_beside(path: Path) -> Path | None:
    stem = re.sub(r"(?i)[._-]?(chain)?[._-]?\d*\.\w+(\.gz|\.bz2)?$", "", path.name).lower()
    wanted = re.compile(rf"{re.escape(stem)}([._-]?index\.\w+|\.ind)")
    return next((other for other in sorted(path.parent.iterdir()) if wanted.fullmatch(other.name.lower())), None)


def read(text: bytes, path: Path | None) -> Table | None:
    """None if this is no CODA chain."""
    opening = text[:2000].split(b"\n")[:-1]
    if not opening or not all(map(_ROW.fullmatch, opening)):
        if len(text) < 10**6 and path and re.search(r"(?i)index|\.ind$", path.name) and _entries(text.decode()):
            raise InputError("this is the index of CODA output; give the chain files that lie beside it")
        return None
    index = _index_beside(path) if path and path.is_file() else None
    entries = _entries(index.read_text(errors="replace")) if index else None
    if not index or not entries:
        if text.count(b"\n" + opening[0].split()[0] + b" ") and path and "coda" in path.name.lower():
            raise InputError(
                "this looks like a CODA chain, but its index file, such as CODAindex.txt, is not beside it"
            )
        return None
    lines = text.rstrip().split(b"\n")
    if len(lines) != entries[-1][2]:
        raise InputError(
            f"{index.name} describes {entries[-1][2]:,} lines of CODA output, but there are {len(lines):,}"
        )
    table = table_of_rows(["iteration", "value"], dict(enumerate(lines)))
    variables = np.repeat([name for name, _, _ in entries], [last - first + 1 for _, first, last in entries])
    frame = table.frame.assign(variable=variables[table.frame.index].astype(object))
    return replace(table, frame=frame, time="iteration", by=("variable",), series_name="variable", variables=True)
