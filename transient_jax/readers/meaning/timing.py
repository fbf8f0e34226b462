"""How much each row of a table counts, and the units of its clock."""

from typing import Any

import numpy as np
import pandas as pd

from ..._types import Moment, Times
from ...errors import InputError
from ...trace import Units, names
from ..table import Notes, Options, place
from ..text.cells import as_floats, is_numeric
from .columns import Columns
from .groups import all_runs
from .restarts import by_time, without_first_tries
from .stamps import doubt_unlike_runs, in_order, split_appended_runs, split_returning_groups, usable_rows
from .wall_clock import in_summer_time, utc_offsets
from .weighting import Rows, Spacing, what_rows_are


def _what_rows_are(found: Columns, options: Options) -> Rows | None:
    """None if there is no clock, or if the format says it for each series."""
    table, clock = found.table, found.clock
    if clock is None or (options.held is None and table.series_name):
        return None
    held = table.held if options.held is None else options.held
    stamps = as_floats(clock)
    units = [rows[np.isfinite(stamps[rows])] for rows in all_runs(found.groups)]
    ordered = [in_order(table, clock, rows, options.live, held is False or found.about_entities) for rows in units]
    if held is None:
        return what_rows_are(found.possible, clock, ordered, found.about_entities, table.notes, table.snapshots)
    if not held:
        return Rows.EVENTS
    return Rows.EVEN if Spacing.of(stamps, ordered).share == 1 else Rows.STATES


def _check_weights(weight: pd.Series, horizon: Moment | Times | None, notes: Notes) -> None:
    if horizon is not None:
        raise InputError("the weights say how long each row lasts, so leave out the horizon")
    bad = ~(np.isfinite(as_floats(weight)) & (as_floats(weight) >= 0)) if is_numeric(weight) else np.ones(1, bool)
    if bad.any():
        raise InputError(
            f"the weight {weight.name!r} must be a number of at least 0; see {place(weight.index, bad.argmax())}"
        )
    notes.assume(f"Each row counts for as many steps as {weight.name!r} says, and the warm-up is in those steps.")


def settle_time(found: Columns, options: Options, horizon: Moment | Times | None) -> tuple[Columns, Rows | None]:
    notes, clock = found.table.notes, found.clock
    if found.weight is not None:
        _check_weights(found.weight, horizon, notes)
        return found, None
    if clock is None:
        if options.held:
            raise InputError("values can be held over time only with a time column; name it with --time")
        if options.replication != "none":
            found = found._replace(groups=split_returning_groups(found.groups, notes))
        return found, None
    if not is_numeric(clock) and clock.dtype.kind != "M":
        raise InputError(f"the time column {clock.name!r} holds text, such as {clock.iloc[0]!r}; say --time none")
    if found.table.unordered:
        ordered = {
            group: {run: by_time(rows, clock.to_numpy()) for run, rows in runs.items()}
            for group, runs in found.groups.items()
        }
        found = found._replace(groups=ordered)
    unit = ", in seconds" if clock.dtype.kind == "m" else ""
    ahead = None
    if clock.dtype.kind == "M":
        ahead = utc_offsets(found.table.frame[clock.name])
        if ahead is None:
            even = in_summer_time(clock, all_runs(found.groups), notes)
            clock, ahead = even, as_floats(clock - even)
        else:
            unit = ", in UTC"
    found = found._replace(wall_ahead=ahead)
    appended = split_appended_runs(clock, found.groups, found.table, options)
    if appended is not found.groups and not found.table.own_sections:
        doubt_unlike_runs(appended, found.series, notes)
    found = found._replace(clock=clock, groups=appended)
    if options.replication is None and not found.table.variables:
        found = found._replace(groups=without_first_tries(found.groups, found.possible, notes))
    kind = _what_rows_are(found, options)
    events = kind == Rows.EVENTS or isinstance(found.table.held, dict)
    groups = usable_rows(found.table, clock, found.groups, events, options.live)
    meaning = f"; {kind.value}" if kind and kind.value else ""
    notes.assume(f"Time is {clock.name!r}{unit}{meaning}.")
    return found._replace(groups=groups), kind


def declared_kind(found: Columns, name: str, rows: list[np.ndarray], notes: Notes) -> Rows | None:
    """For one of the series of a table with one value a row, each of which has its own stamps."""
    if found.clock is None:
        return None
    held = found.table.held.get(name) if isinstance(found.table.held, dict) else None
    if held is not None:
        return Rows.STATES if held else Rows.EVENTS
    kind = what_rows_are({name: next(iter(found.series.values()))}, found.clock, rows, False, notes)
    if kind.value:
        notes.assume(f"For {name!r}, {kind.value}.")
    return kind


def timing_of(
    found: Columns, kind: Rows | None, rows: list[np.ndarray], horizon: Moment | Times | None
) -> tuple[dict[str, Any], Units]:
    """The arguments of `Trace` that say how much each value counts, and what the table calls its times."""
    timing: dict[str, Any]
    if found.weight is not None:
        weights = as_floats(found.weight)
        ends = [np.cumsum(weights[each]) for each in rows]
        timing = {"times": [np.append(0, each[:-1]) for each in ends], "horizon": [each[-1] for each in ends]}
        return timing, Units("step", "steps")
    if found.clock is None:
        return {"horizon": horizon}, Units(value=found.table.row_name)
    timing = {"times": [found.clock.to_numpy()[each] for each in rows], "horizon": horizon, "held": kind != Rows.EVENTS}
    if kind in (Rows.EVEN, Rows.SNAPSHOTS) and horizon is None:
        spacing = Spacing.of(as_floats(found.clock), rows)
        # A column that is mostly empty may be written only when it changes, and then it is held.
        if 0.8 < spacing.share < 1:
            timing["interval"] = spacing.usual
    clock, unit = names.clock_and_unit(str(found.clock.name))
    return timing, Units(clock, unit or found.table.time_unit, found.table.row_name)
