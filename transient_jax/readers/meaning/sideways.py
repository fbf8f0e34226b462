"""Tables with a run in each row, or in each column."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._naming import unique_names
from ...errors import InputError, TooFewValues
from ...trace import names
from ...trace.orientation import MANY_STEPS, SAMPLE, dependent_axis
from ...trace.trees import Axes
from ..table import Options, Table
from ..text.cells import is_value
from .groups import as_keys

_MOST_KEYS = 3  # leading columns that may name a run, such as a row number and a seed


def _names_the_rows(name: str, column: pd.Series) -> bool:
    """Whether each row has its own value: a label, a number that counts them, or any under a name such as "seed"."""
    keys = as_keys(column)
    numbers = pd.to_numeric(keys, errors="coerce")
    counts = len(keys) > 2 and bool((np.diff(numbers) == 1).all())
    named = names.RUN_NAME.fullmatch(names.bare_name(name)) or name.startswith("Unnamed")
    return keys.is_unique and bool(counts or named or not any(map(is_value, keys)))


def _turned(table: Table) -> Table:
    frame, runs = table.frame, [str(number + 1) for number in range(len(table.frame))]
    for name in list(frame)[:_MOST_KEYS]:
        if not _names_the_rows(name, frame[name]):
            break
        runs = list(as_keys(frame[name]))
        frame = frame.drop(columns=name)
    turned = pd.DataFrame(frame.to_numpy().T, columns=unique_names(f"run {run}" for run in runs))
    notes = replace(table.notes, rows_left_out=0)
    return Table(turned.rename_axis("step"), notes, decimal=table.decimal, variables=True, one_table=False)


def _refuse_if_sideways(frame: pd.DataFrame) -> None:
    """Its columns must have no names but numbers, or those of steps. Output with real names is never turned."""
    steps = frame.iloc[:SAMPLE, _MOST_KEYS:SAMPLE]
    stems = {re.sub(r"[\d_]+", "", names.bare_name(name)) for name in steps}
    if steps.shape[1] < MANY_STEPS or len(stems) > 1 or any(dtype.kind not in "biuf" for dtype in steps.dtypes):
        return
    stem = stems.pop()
    if stem not in ("", "column", "v", "x") and not (names.CLOCK.fullmatch(stem) or names.COUNTER.fullmatch(stem)):
        return
    axis = (
        dependent_axis(steps.dropna(axis=1).to_numpy(float)) if len(steps) > 2 and steps.notna().all().any() else None
    )
    is_wide = frame.shape[1] > len(frame) and stem not in ("v", "x")
    if axis == 1 or (axis is None and is_wide):
        # A job that has only begun to write has such a table too.
        raise TooFewValues(
            f"the table has {len(frame):,} rows of {frame.shape[1]:,} values, and each row may be a run; say "
            "--axes runs,steps if so, --axes steps,runs if each column is, or else --axes steps,series"
        )


def along_its_axes(table: Table, options: Options) -> Table:
    """With a step in each row, as `options.axes` says. Arrays have been laid out so already.

    Raises:
        InputError: If it does not say, and the table seems to lie the other way; or if its format has said.
    """
    is_plain = not (table.variables or table.time or table.replication or table.diagnostics)
    if options.axes is None:
        if is_plain and not options.columns:
            _refuse_if_sideways(table.frame)
        return table
    kinds = Axes.parse(options.axes).kinds
    if not table.one_table or table.runs_in_columns or kinds == ("steps",):
        return table
    if not is_plain:
        raise InputError("this format says where its runs and steps are, so leave out --axes")
    if len(kinds) > 2:
        raise InputError(f"--axes names {len(kinds)} axes, but a table has two")
    if kinds[0] != "steps":
        table = _turned(table)
    if "runs" not in kinds:
        return table
    table.notes.assume(f"Each {'row' if kinds[0] == 'runs' else 'column'} is a run, as you said.")
    return replace(table, runs_in_columns=True, by=())
