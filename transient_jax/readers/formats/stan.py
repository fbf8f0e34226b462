"""CmdStan's CSV files."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..table import NotStarted, Options, Table

_NOT_CHAINS = ("variational", "optimize", "pathfinder", "laplace", "diagnose")


def _setting(name: bytes, text: bytes) -> str:
    found = re.search(rb"(?m)^#\s*%s\s*=\s*(\w+)" % name, text[:20_000])
    return found[1].decode() if found else ""


def _with_warmup(table: Table, text: bytes, live: bool) -> Table:
    """Draws made during adaptation are not from a valid chain, however settled they look."""
    before, ended, _ = text.partition(b"# Adaptation terminated")
    declared, thin = (
        int(found) if (found := _setting(name, text)).isdecimal() else 0 for name in (b"num_warmup", b"thin")
    )
    saved = -(-declared // max(thin, 1)) * (_setting(b"save_warmup", text) in ("1", "true"))
    rows = len(re.findall(rb"(?m)^[-+\d]", before)) if ended else saved
    if live and rows >= len(table.frame):
        raise NotStarted(
            f"the file ends within Stan's warm-up, after {len(table.frame):,} of its {max(rows, saved):,} draws"
        )
    if live:
        return table.without_rows(np.arange(len(table.frame)) < rows, "of Stan's saved warm-up")
    if rows:
        table.declare_warmup(rows)
    return table


def recognised(table: Table, text: bytes, options: Options) -> Table:
    """The same table, with what the format says if it is Stan's."""
    stated = _setting(b"method", text)
    method = stated or ("variational" if "log_g__" in table.frame else "")
    if "lp__" not in table.frame and not (stated and b"stan_version" in text[:20_000]):
        return table
    if method in _NOT_CHAINS:
        raise InputError(
            f"this is the output of CmdStan's method {method}, which is not a Markov chain and has no warm-up"
        )
    table.row_name = "draw"
    table = _with_warmup(table, text, options.live)
    # Interfaces that put several chains in one table add columns whose names no Stan variable can have.
    run = next((name for name in ("chain__", ".chain") if name in table.frame), None)
    diagnostics = tuple(name for name in table.frame if name.endswith("__") and name not in ("lp__", run))
    diagnostics += tuple(name for name in (".iteration", ".draw") if name in table.frame)
    if not stated and run is None and table.frame.columns[0] != "lp__":
        return replace(table, diagnostics=diagnostics)  # a user's own table of draws, with a chain column perhaps
    return replace(table, diagnostics=diagnostics, replication=run, variables=True, by=())
