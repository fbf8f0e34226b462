"""What every reader returns, the choices that a user can make, and the limits."""

import difflib
import importlib
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ..errors import InputError

if TYPE_CHECKING:
    import pandas as pd

MAX_BYTES = 2 * 2**30  # of a file, after decompression
MAX_ROWS = 50_000_000
MAX_COLUMNS = 5000
MAX_CELLS = 250_000_000


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read`."""

    columns: tuple[str, ...] = ()
    time: str | None = None
    replication: str | None = None
    held: bool | None = None
    skip_invalid: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    day_first: bool | None = None
    section: str | None = None


@dataclass
class Table:
    """Named columns, and what the format itself says about them."""

    frame: "pd.DataFrame"
    notices: list[str] = field(default_factory=list)
    time: str | None = None
    replication: str | None = None
    diagnostics: tuple[str, ...] = ()  # analysed only if asked for
    decimal: str | None = None  # of numbers that are still text; None if nothing has shown it
    nan_is_gap: bool = True  # NaN stands for an empty cell, not for a result of arithmetic


def check_size(rows: float, columns: float) -> None:
    limits = {"rows": (rows, MAX_ROWS), "columns": (columns, MAX_COLUMNS), "cells": (rows * columns, MAX_CELLS)}
    for what, (count, limit) in limits.items():
        if count > limit:
            raise InputError(f"there are more than {limit:,} {what}, which is the limit; thin or split the data")


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the data take more than {MAX_BYTES / 2**30:g} GiB, which is the limit; thin or split them")


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f'this format needs {module}; from the source folder run: pip install ".[{extra}]"') from error


def plain_name(name: str) -> str:
    """A name without the letter case and spacing that people vary."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).casefold().strip())


def unique_names(names: Iterable[Any]) -> list[str]:
    """Blank names become "column 3"; a repeated one gets its position."""
    found: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        name = str(name).strip() or f"column {position}"
        while name in found:
            name = f"{name} ({position})"
        found[name] = None
    return list(found)


def find_name(wanted: str, names: list[str], what: str = "column") -> str:
    """By exact name, by loose name, or by position from 1."""
    if wanted in names:
        return wanted
    loose = [name for name in names if plain_name(name).replace("_", "") == plain_name(wanted).replace("_", "")]
    if len(loose) == 1:
        return loose[0]
    if not loose and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    by_plain = {plain_name(name): name for name in names}
    near = loose or [by_plain[name] for name in difflib.get_close_matches(plain_name(wanted), by_plain, 3, 0.5)]
    advice = f"did you mean {' or '.join(map(repr, near))}?" if near else f"there are {listed(names)}"
    raise InputError(f"no {what} {wanted!r}; {advice}")


def listed(names: Iterable[Any], most: int = 12) -> str:
    names = list(names)
    return ", ".join(map(repr, names[:most])) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
