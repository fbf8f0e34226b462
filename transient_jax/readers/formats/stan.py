"""CmdStan's CSV files."""

import re
from dataclasses import replace

from ...errors import InputError
from ..table import Table

_NOT_CHAINS = ("variational", "optimize", "pathfinder", "laplace", "diagnose")


def recognised(table: Table, text: bytes) -> Table:
    """The same table, with what the format says if it is Stan's."""
    stated = re.search(rb"^#\s*method\s*=\s*(\w+)", text[:20_000], re.MULTILINE)
    method = stated[1].decode() if stated else "variational" if "log_g__" in table.frame else ""
    if "lp__" not in table.frame and not (stated and b"stan_version" in text[:20_000]):
        return table
    if method in _NOT_CHAINS:
        raise InputError(
            f"this is the output of CmdStan's method {method}, which is not a Markov chain and has no warm-up"
        )
    table.row_name = "draw"
    warmup = text.partition(b"# Adaptation terminated")
    if warmup[1] and (rows := len(re.findall(rb"^[-+\d]", warmup[0], re.MULTILINE))):
        table.notes.note(f"The first {rows:,} draws are Stan's saved warm-up; they are included, and count in the cut.")
    diagnostics = tuple(name for name in table.frame if name.endswith("__") and name != "lp__")
    # Interfaces that put several chains in one table add columns whose names no Stan variable can have.
    run = next((name for name in ("chain__", ".chain") if name in table.frame), None)
    diagnostics += tuple(name for name in (".iteration", ".draw") if name in table.frame)
    if stated is None and run is None and table.frame.columns[0] != "lp__":
        return replace(table, diagnostics=diagnostics)  # a user's own table of draws, with a chain column perhaps
    return replace(
        table, diagnostics=tuple(name for name in diagnostics if name != run), replication=run, variables=True, by=()
    )
