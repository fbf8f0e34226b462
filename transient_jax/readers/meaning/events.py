"""Event logs, which have a row for each thing that happens to each entity, and the durations in them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._naming import find_name, flag, listed, without
from ...errors import InputError
from ...trace import names
from ...trace.names import bare_name
from ..backlog import check_unfinished
from ..table import Options, Table, chosen_name
from ..text.cells import as_floats, interpret, is_label, is_whole
from .groups import BLANK, as_keys
from .hours import doubt_hours

_MOST_EVENTS = 100  # kinds
_ONCE = 0.7  # of the rows are the only ones of their entity and kind; the rest allow for visits that repeat


class _Log(NamedTuple):
    entity: str
    event: str
    time: str
    columns: dict[str, pd.Series]


def _mostly_rises(column: pd.Series) -> bool:
    return bool((column.diff() >= 0).mean() > 0.7)


def _could_be_id(name: str, column: pd.Series) -> bool:
    counts_steps = names.is_named(name, names.CLOCK, names.COUNTER)
    return column.notna().mean() > 0.5 and (is_label(column) or (not counts_steps and is_whole(as_floats(column))))


def _find_log(table: Table, options: Options, runs: list[str], ignored: list[str]) -> _Log | None:
    """None if this is no event log."""
    frame = table.frame.drop(columns=ignored)
    free = frame.columns.difference(runs, sort=False)
    kinds = {
        name: count for name in free if is_label(frame[name]) and 1 < (count := frame[name].nunique()) <= _MOST_EVENTS
    }
    if not kinds:
        return None
    columns = {}
    for name in free:
        try:
            columns[name] = interpret(
                frame[name],
                table.decimal,
                options.day_first,
                options.skip_invalid and not names.ENTITY.fullmatch(bare_name(name)),
                in_minutes=options.in_minutes(name),
            )
        except InputError:
            if options.between and names.CLOCK.fullmatch(bare_name(name)):
                raise
            columns[name] = as_keys(frame[name])  # an id such as 12_3
    numbers = [name for name, column in columns.items() if not is_label(column) and column.nunique() > 1]
    stamps = [name for name in numbers if columns[name].dtype.kind in "mM" or names.CLOCK.fullmatch(bare_name(name))]
    stamps += [name for name in numbers if not is_whole(as_floats(columns[name])) and _mostly_rises(columns[name])]
    time = chosen_name(options.time, table.time or next(iter(stamps), None), list(frame))
    if options.between:
        kinds = {name: kinds[name] for name in kinds if set(options.between) <= set(columns[name].dropna())} or kinds
    by_name = sorted(
        columns, key=lambda name: (not names.ENTITY.fullmatch(bare_name(name)), "resource" in bare_name(name))
    )
    for event in sorted(kinds, key=lambda name: ("event" not in bare_name(name), -kinds[name])):
        for entity in by_name:
            if (
                time is None
                or entity in (time, event)
                or not (_could_be_id(entity, columns[entity]) and is_label(columns[event]))
            ):
                continue
            entities, pairs = (len(frame[[*runs, *keys]].drop_duplicates()) for keys in ([entity], [entity, event]))
            # Entities may come back any number of times, if the names or the user say that this is an event log.
            named = names.ENTITY.fullmatch(bare_name(entity)) and (options.between or "event" in bare_name(event))
            if entities <= len(frame) / 1.5 and (named or (kinds[event] < entities and pairs >= _ONCE * len(frame))):
                return _Log(entity, event, time, columns)
    return None


def _has_other_output(log: _Log, entities: list[pd.Series]) -> bool:
    """An attribute that each entity keeps through its events is no output."""
    lasts = log.columns[log.time].groupby(entities).nunique().median() > 1
    return any(
        not (is_label(column) or names.is_named(name, names.ENTITY, names.INDEX))
        and column.nunique() > 1
        and not column.is_monotonic_increasing
        and (not lasts or column.groupby(entities).nunique().max() > 1 or column.count() < 0.9 * len(column))
        for name, column in without(log.columns, log.entity, log.event, log.time).items()
    )


def _ends_of_visits(who: np.ndarray, when: np.ndarray, is_end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the starts that have an end, and of those ends.

    If an entity's events pair off in order, its k-th start goes with its k-th end. Otherwise some visit was given up
    or some event repeated, and an end goes with the start just before it.
    """
    order = np.lexsort((is_end, when, who))
    events = pd.DataFrame({"who": who[order], "is_end": is_end[order], "change": np.where(is_end[order], -1, 1)})
    present = events.groupby("who")["change"].cumsum().groupby(events["who"])
    pairs_off = ((present.transform("min") == 0) & (present.transform("last") == 0)).to_numpy()
    ends = is_end[order]
    follows = np.append(False, ends[1:] & ~ends[:-1] & (np.diff(who[order]) == 0)) & ~pairs_off
    starts = np.append(np.flatnonzero(pairs_off & ~ends), np.flatnonzero(follows) - 1)
    return order[starts], order[np.append(np.flatnonzero(pairs_off & ends), np.flatnonzero(follows))]


def _is_last(owners: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Which rows are the last that the log has of their entity."""
    order = np.lexsort((times, owners))
    is_last = np.zeros(len(owners), bool)
    is_last[order] = np.diff(owners[order], append=-1) != 0
    return is_last


def as_durations(table: Table, options: Options, runs: list[str], ignored: list[str]) -> Table:
    """With `options.between`, a table of the time from the first event to the second; otherwise the same table.

    Raises:
        InputError: For an event log that holds nothing else to analyse, if no events were named.
    """
    if options.columns and not options.between:
        return table
    # The same ids come again in each scenario.
    free = table.frame.columns.difference([*runs, *ignored], sort=False)
    settings = [name for name in free if name in table.settings or names.is_named(name, names.SETTING)]
    log = _find_log(table, options, [*runs, *settings], ignored)
    if log is None and options.between:
        raise InputError("--between needs an event log, with columns for an entity, an event and a time")
    if log is None or (
        not options.between and _has_other_output(log, [table.frame[key] for key in (*runs, *settings, log.entity)])
    ):
        return table
    kinds, stamps = log.columns[log.event], log.columns[log.time].replace([np.inf, -np.inf], np.nan)
    events = list(kinds.dropna().unique())
    if not options.between:
        raise InputError(
            f"this is an event log, with the events {listed(events)} for each {log.entity!r}; name two of them to "
            f"analyse the time from one to the other, as with {flag('between', *events[:2])}, or choose a --column"
        )
    first, second = (find_name(name, events, "event") for name in options.between)
    if first == second:
        raise InputError("--between needs two different events")

    keys = pd.DataFrame({key: as_keys(table.frame[key]) for key in (*runs, *settings, log.entity)})
    named, is_end = kinds.isin([first, second]).to_numpy(), (kinds == second).to_numpy()
    rows = np.flatnonzero(named & (keys[log.entity] != BLANK) & stamps.notna())
    owners = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    who, when = owners[rows], as_floats(stamps)[rows]
    starts, ends = _ends_of_visits(who, when, is_end[rows])
    order = np.lexsort((is_end[rows], when))
    if not len(starts) or is_end[rows][order][np.unique(who[order], return_index=True)[1]].mean() > 0.5:
        raise InputError(
            f"{second!r} does not follow {first!r} for each {log.entity!r}; name the earlier event first, as in "
            + flag("between", second, first)
        )

    notes, name = table.notes, f"{first} to {second}"
    notes.assume(f"Each value is the time from {first!r} to {second!r} for one {log.entity!r}.")
    if stamps.dtype.kind == "m":  # the values are differences of these, so the other reading makes them 60 times less
        doubt_hours(table.frame[log.time], notes, options)
    notes.give_role("left out", "it names the events of --between", log.event)
    notes.give_role("left out", "it says whose each event is", log.entity)
    notes.give_role("clock", "the time of each event", log.time)
    notes.leave_out(int((~named).sum()), "of other events")
    notes.leave_out(int(named.sum()) - len(rows), f"with no {log.entity!r} or no time")
    notes.leave_out(int((~is_end[rows]).sum()) - len(starts), f"of visits that never reached {second!r}")
    notes.leave_out(int(is_end[rows].sum()) - len(ends), f"of {second!r} with no {first!r} just before")
    waiting = _is_last(owners, as_floats(stamps))[rows]  # one that gave up has a later event
    waiting[starts] = False
    check_unfinished(when[~is_end[rows]], waiting[~is_end[rows]], notes)
    notes.rows_left_out += len(ends)  # each is in the value of its start

    by = options.group_columns(list(table.frame))
    order = np.lexsort((starts, when[starts]))
    starts, ends = starts[order], ends[order]
    frame = table.frame[list(dict.fromkeys([*keys, *by]))].assign(**{log.time: stamps}).iloc[rows[starts]]
    return replace(
        table.with_rows(frame.assign(**{name: when[ends] - when[starts]})),
        time=log.time,
        by=(),
        settings=tuple(settings),
        held=False,
        diagnostics=(log.entity,),
        variables=True,
        lines=None,
    )
