"""Weighted chains in GetDist's layout, which Cobaya, CosmoMC and MontePython write.

Each row is a point: first the number of steps that the chain stayed there, then minus its log posterior.
"""

import re
from dataclasses import replace
from pathlib import Path

from ..table import Table

_SECOND_COLUMN = ("minuslogpost", "minusloglike", "-loglike", "-loglkl", "like", "loglike")


def names_beside(path: Path | None, text: bytes) -> list[str] | None:
    """For a chain "root_1.txt" with no header, the names in "root.paramnames"."""
    numbered = path and re.fullmatch(r"(.*?)(_?[._]\d+)?\.txt", path.name)
    if not path or not numbered or not re.match(rb"\s*\d", text):
        return None
    for root in (numbered[1], numbered[1] + "_"):
        if (listing := path.with_name(f"{root}.paramnames")).is_file():
            lines = listing.read_text(errors="replace").splitlines()
            names = ["weight", "minuslogpost", *(line.split()[0].rstrip("*") for line in lines if line.strip())]
            return names if len(names) == len(text.lstrip().partition(b"\n")[0].split()) else None
    return None


def recognised(table: Table) -> Table:
    """The same table, with its weights if it is such a chain."""
    names = list(table.frame)
    if len(names) < 3 or names[0].lower() not in ("weight", "multiplicity") or names[1].lower() not in _SECOND_COLUMN:
        return table
    return replace(table, weight=names[0], variables=True, by=())
