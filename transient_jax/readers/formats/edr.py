"""GROMACS energy files, through pyedr."""

import shutil
import tempfile
import warnings
from pathlib import Path
from typing import IO

import pandas as pd

from ..._naming import unique_names
from ..table import Options, Table, require
from .gromacs import with_energy_terms

# The number −55555; or, before GROMACS 4, the number of terms and the length of the first one's name.
MARK = rb"\xff\xff\x26\xfd|\x00\x00\x00.\x00\x00\x00[\x01-\x20][A-Z][A-Za-z\d]"


def read(file: IO[bytes], options: Options) -> Table:
    pyedr = require("pyedr", "gromacs")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Note: enx file_version")
        with open(path := Path(folder, "energy.edr"), "wb") as copy:  # pyedr takes only a path
            shutil.copyfileobj(file, copy)
        rows, names, _ = pyedr.read_edr(str(path))
    table = Table(
        pd.DataFrame(rows, columns=unique_names(names)),
        time="Time",
        time_unit="ps",
        variables=True,
        snapshots=True,
        by=(),
        nan_is_gap=False,
    )
    return with_energy_terms(table)
