"""Tables with a run in each row, or in each column."""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from ..._digits import counted
from ..._naming import find_name, flag, unique_names
from ...errors import InputError, TooFewValues
from ...trace import names
from ...trace.orientation import MANY_STEPS, SAMPLE, dependent_axis
from ...trace.trees import Axes
from ..table import Options, Table
from ..text.cells import is_value
from ..text.sideways import MOST_KEYS
from .groups import as_keys


def _stem(name: str) -> str:
    return re.sub(r"[\d_]+", "", names.bare_name(name))


def _is_key(name: str, column: pd.Series, last: str) -> bool:
    """Whether it is no step: it is not named as the `last` step is, or it counts the rows, or names each."""
    keys = as_keys(column)
    counts = len(keys) > 2 and bool((np.diff(pd.to_numeric(keys, errors="coerce")) == 1).all())
    return _stem(name) != _stem(last) or counts or (len(keys) > 1 and keys.is_unique and not any(map(is_value, keys)))


def _turned(table: Table, options: Options) -> Table:
    frame = table.frame
    last = frame.columns[-1]
    keys = list(
        takewhile(lambda name: _is_key(name, frame[name], last), frame.columns[:MOST_KEYS].drop(last, errors="ignore"))
    )
    ignored = [find_name(name, keys) for name in options.ignore]
    labels = pd.Series(range(1, len(frame) + 1))
    for name in (name for name in keys if name not in ignored and as_keys(frame[name]).nunique() > 1):
        if as_keys(frame[name]).is_unique:
            labels = as_keys(frame[name])
        elif not names.is_named(name, names.RUN_NAME):
            raise InputError(
                f"the rows differ in {name!r}; give each of its values a file, or pool them with {flag('ignore', name)}"
            )
    runs = unique_names(f"run {label}" if is_value(label) else label for label in map(str, labels))
    turned = pd.DataFrame(frame.drop(columns=keys).to_numpy().T, columns=runs).assign(**dict.fromkeys(ignored))
    notes = replace(table.notes, rows_left_out=0)
    return Table(turned.rename_axis("step"), notes, decimal=table.decimal, variables=True, one_table=False)


def _refuse_if_sideways(frame: pd.DataFrame) -> None:
    """Its columns must have no names but numbers, or those of steps. Output with real names is never turned."""
    steps = frame.iloc[:SAMPLE, MOST_KEYS:SAMPLE]
    stems = set(map(_stem, steps))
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
            f"the table has {counted(len(frame), 'row')} of {frame.shape[1]:,} values, and each row may be a run; say "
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
        table = _turned(table, options)
    if "runs" not in kinds:
        return table
    table.notes.assume(f"Each {'row' if kinds[0] == 'runs' else 'column'} is a run, as you said.")
    return replace(table, runs_in_columns=True, by=())
