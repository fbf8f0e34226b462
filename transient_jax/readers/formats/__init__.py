"""The second step: what each program says of its table. A format is told by the content of a file, not its name."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO

from ..table import Options, Table
from ..text.delimited import read_delimited
from ..text.unread import refuse_text
from . import (
    amber,
    binary,
    cassandra,
    coda,
    edr,
    excel,
    fluent,
    framed,
    getdist,
    jaamsim,
    lammps,
    namd,
    netlogo,
    omnet,
    openfoam,
    parquet,
    plumed,
    stan,
    xvg,
)
from .recognise import recognised

_OPENING = 200_000  # bytes; a log may first echo its whole input
# The mark at the start of a binary file, and its reader.
BINARY_READERS: dict[bytes, Callable[[IO[bytes], Options], Table]] = {
    rb"\x93NUMPY": binary.read_npy,
    rb"PK\x03\x04": lambda file, options: (excel.read if excel.is_workbook(file) else binary.read_npz)(file, options),
    rb"PAR1": parquet.read,
    rb"\x89HDF": binary.read_hdf5,
    rb"CDF[\x01\x02]": binary.read_classic_netcdf,
    edr.MARK: edr.read,
}
# A line near the top of a text file, and its reader.
_TEXT_READERS: dict[bytes, Callable[[bytes, Options], Table]] = {
    lammps.MARK: lammps.read,
    xvg.MARK: xvg.read,
    plumed.MARK: plumed.read,
    amber.MARK: amber.read,
    namd.FEPOUT_MARK: namd.read_fepout,
    namd.LOG_MARK: namd.read_log,
    omnet.MARK: omnet.read,
    omnet.EXPORT_MARK: omnet.read_export,
    cassandra.MARK: cassandra.read,
    netlogo.MARK: netlogo.read,
    jaamsim.LOG_MARK: jaamsim.read_log,
    jaamsim.SUMMARY_MARK: jaamsim.read_summary,
    openfoam.MARK: openfoam.read,
    fluent.MARK: fluent.read,
}


def read_text_format(text: bytes, options: Options, path: Path | None) -> Table:
    """`path` is needed by the formats that keep their names in a second file."""
    table = _table(text, options, path)
    return replace(table, condition=table.condition or framed.stated_scenario(text, table))


def _table(text: bytes, options: Options, path: Path | None) -> Table:
    opening = text[:_OPENING]
    for mark, reader in _TEXT_READERS.items():
        if re.search(rb"^(?:%s)" % mark, opening, re.MULTILINE):
            return reader(text, replace(options, axes=None))  # its format says how it lies
    refuse_text(opening[:20_000])
    if table := coda.read(text, path) or framed.in_blocks(text) or framed.with_stated_names(text, options):
        return table
    table = read_delimited(text, options, getdist.names_beside(path, text))
    known = recognised(openfoam.recognised(stan.recognised(table, text, options), text))
    if known is not table:
        return known
    return replace(framed.with_titled_blocks(text, table), stated=framed.stated_settings(text))
