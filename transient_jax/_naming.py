"""Names as users type them: how they are matched, and how messages show them."""

import difflib
import re
import shlex
import unicodedata
from collections.abc import Iterable, Mapping
from typing import TypeVar

from ._digits import first_few
from .errors import InputError

_Value = TypeVar("_Value")


def plain_name(name: str) -> str:
    """A name without the letter case and spacing that people vary."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).casefold().strip())


def unique_names(names: Iterable[object]) -> list[str]:
    """Blank names become "column 3"; a repeated one gets its position."""
    found: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        name = str(name).strip() or f"column {position}"
        while name in found:
            name = f"{name} ({position})"
        found[name] = None
    return list(found)


def find_name(wanted: str, names: list[str], what: str = "column") -> str:
    """By exact name, by loose name, by name without its unit, or by position from 1."""
    if wanted in names:
        return wanted
    loose = [name for name in names if plain_name(name).replace("_", "") == plain_name(wanted).replace("_", "")]
    loose = loose or [name for name in names if plain_name(name.partition(" (")[0]) == plain_name(wanted)]
    if len(loose) == 1:
        return loose[0]
    if not loose and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    by_plain = {plain_name(name): name for name in names}
    near = loose or [by_plain[name] for name in difflib.get_close_matches(plain_name(wanted), by_plain, 3, 0.5)]
    advice = f"did you mean {' or '.join(map(repr, near))}?" if near else f"there are {listed(names)}"
    raise InputError(f"no {what} {wanted!r}; {advice}")


def without(named: Mapping[str, _Value], *names: str | None) -> dict[str, _Value]:
    """A copy less these names, whether or not it has them."""
    dropped = set(names)
    return {name: value for name, value in named.items() if name not in dropped}


def flag(option: str, *values: str) -> str:
    """As it would be typed in a shell, so that advice can be pasted."""
    return shlex.join([f"--{option}", *values])


def listed(names: Iterable[object], most: int = 12) -> str:
    return first_few([repr(name) for name in names], most)
