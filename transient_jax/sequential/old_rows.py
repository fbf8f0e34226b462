"""The rows that a watched file held at the start. They may be an earlier job's, so they cannot meet the goal."""

from contextlib import suppress

import numpy as np
import pandas as pd

from ..errors import InputError
from ..readers.files import read_tables
from ..readers.table import Options, Table
from ..trace import FEWEST_VALUES


def _fingerprints(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Each row's position in its run, and a hash of that and its cells, whatever the types of the columns."""
    frame = table.frame
    positions = np.arange(len(frame)) if table.one_table or table.row_numbers is None else table.row_numbers
    cells = [pd.Series(positions, frame.index)]
    for _, column in frame.items():
        numbers = pd.to_numeric(column, errors="coerce").astype(float)
        cells += [
            numbers,
            column[numbers.isna()].dropna().astype(str).reindex(frame.index, fill_value="").astype(object),
        ]
    return positions, pd.util.hash_pandas_object(pd.concat(cells, axis=1), index=False).to_numpy()


class OldRows:
    def __init__(self) -> None:
        self._known: dict[str, np.ndarray] = {}

    def remember(self, file: str, options: Options) -> None:
        with suppress(InputError):  # what cannot be read has no rows
            self._known[file] = _fingerprints(*read_tables(file, options).values())[1]

    def forget(self, file: str) -> None:
        self._known.pop(file, None)

    def new_part(self, file: str, table: Table) -> Table | None:
        """The table less the old rows with which it begins; None if it has no other."""
        if file not in self._known:
            return table
        positions, hashes = _fingerprints(table)
        is_new = ~np.isin(hashes, self._known[file])
        if not is_new.any():
            return None
        old = positions < positions[is_new].min()
        if old.sum() < min(FEWEST_VALUES, len(self._known[file])):  # a new job may begin as the old one did
            self.forget(file)
            return table
        table.notes.assume(
            f"The first {old.sum():,} rows were there before the watch began, so any cut counts from there."
        )
        return table.without_rows(old, "from before the watch")
