"""Several files: as pieces of one run, as replications of one model, or each with results of its own."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..._naming import find_name, listed, plain_name, unique_names
from ..._types import Moment, Times
from ...errors import InputError
from ..table import SINGLE_ROLES, Notes, Options, Table, check_size, chosen_name
from .pieces import into_runs
from .scenarios import by_condition, by_stated_settings
from .series import Loaded, attach, load_table
from .sideways import along_its_axes
from .statistics import without_totals

_Item = TypeVar("_Item")


def load_tables(tables: dict[str, Table], options: Options, horizon: Moment | Times | None) -> Loaded:
    """`tables` are by the name of their file."""
    tables = {name: without_totals(along_its_axes(table, options)) for name, table in tables.items()}
    reason = _difference(tables, options)
    if reason is not None:
        return _load_each(tables, options, horizon, reason)
    sample = next(iter(tables.values()))
    first = sample.named(list(sample.frame))

    def by_name(given: str | None) -> Any:
        """Positions would shift once the columns that some files lack are left out."""
        return chosen_name(given, None, first) if given and given.isdecimal() else given

    roles = {role: by_name(getattr(options, role)) for role in SINGLE_ROLES}
    if not sample.series_name:
        roles |= {role: tuple(map(by_name, getattr(options, role))) for role in ("columns", "ignore")}
    if "none" in options.by:
        runs = into_runs(tables, options)
    else:
        runs = [pieces for alike in by_condition(tables) for pieces in into_runs(alike, options)]
        runs = by_stated_settings(runs, options)
    joined, key = _join(runs, options)
    return load_table(joined, replace(options, by=tuple(map(by_name, options.by)), **roles), key, horizon)


def _difference(tables: dict[str, Table], options: Options) -> str | None:
    """Why the files get a result each, as the start of a sentence; None if they are replications."""
    headers = [table.named(list(table.frame)) for table in tables.values()]
    if "file" in options.by and "file" not in headers[0]:
        return "As you asked,"
    positions = [name for name in options.columns if name.isdecimal() and not next(iter(tables.values())).series_name]
    if any(len({plain_name(find_name(position, header)) for header in headers}) > 1 for position in positions):
        return "That column has different names in the files, so"
    if "none" in options.by:
        return None
    spellings = [set(map(plain_name, header)) for header in headers]
    conditions = len({table.condition for table in tables.values()})
    if conditions == len(tables) or (conditions > 1 and any(own != spellings[0] for own in spellings)):
        return "The files differ in their settings, so"
    # One file may have extra columns. If each has some that another lacks, they describe different things.
    if not options.columns and not any(all(own <= other for other in spellings) for own in spellings):
        return "The files differ in their columns, so"
    return None


def _files_with(items: dict[str, list[_Item]]) -> dict[_Item, str]:
    """Each of the files' items once, with the start of a sentence that names the files unless all have it."""
    having: dict[_Item, list[str]] = {}
    for file, own in items.items():
        for item in dict.fromkeys(own):
            having.setdefault(item, []).append(file)
    return {item: "" if len(files) == len(items) else f"{', '.join(files)}: " for item, files in having.items()}


def _merged_notes(notes: dict[str, Notes]) -> Notes:
    """All but the doubts. A sentence that is not true of every file says which it is about."""

    def merged(kind: str) -> list[str]:
        sentences = _files_with({file: getattr(own, kind) for file, own in notes.items()})
        return [files + sentence for sentence, files in sentences.items()]

    return Notes(
        notices=merged("notices"),
        assumed=merged("assumed"),
        left_out=merged("left_out"),
        rows_left_out=sum(own.rows_left_out for own in notes.values()),
        roles=[role for own in notes.values() for role in own.roles],
    )


def _stacked(frames: dict[str, pd.DataFrame], key: str, runs: dict[str, str]) -> pd.DataFrame:
    """With a column `key` of the run that each file belongs to."""
    # The copy gathers the columns into blocks, without which pandas warns about adding one to a wide frame.
    return pd.concat({name: frame.copy().assign(**{key: runs[name]}) for name, frame in frames.items()})


def _joined_source(tables: dict[str, Table], key: str, runs: dict[str, str]) -> tuple[Table, np.ndarray] | None:
    if not any(table.source for table in tables.values()):
        return None
    sources = {name: table.source or (table, np.arange(len(table.frame))) for name, table in tables.items()}
    offsets = np.cumsum([0, *(len(owners) for _, owners in sources.values())])
    frame = _stacked({name: source.as_written() for name, (source, _) in sources.items()}, key, runs)
    return Table(frame), np.concatenate(
        [first + own for first, (_, own) in zip(offsets, sources.values(), strict=False)]
    )


def _how_joined(runs: list[dict[str, Table]]) -> str:
    files = sum(map(len, runs))
    if len(runs) == files:
        return f"The {files} files are replications (--by file gives each its own result)."
    whole = "one run" if len(runs) == 1 else f"{len(runs)} runs"
    return f"The {files} files continue one another, so they are {whole} (--replication file keeps them apart)."


def _join(runs: list[dict[str, Table]], options: Options) -> tuple[Table, str]:
    """On the columns that all the files have. Also gives the name of a new column that tells the runs apart."""
    tables = {name: table for pieces in runs for name, table in pieces.items()}
    run_of = {name: next(iter(pieces)) for pieces in runs for name in pieces}
    first = next(iter(tables.values()))
    spelling = {plain_name(column): column for column in first.frame}

    def respelt(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.rename(columns=lambda name: name if name in first.frame else spelling.get(plain_name(name), name))

    frames = {name: respelt(table.frame) for name, table in tables.items()}
    shared = [column for column in first.frame if all(column in frame for frame in frames.values())]
    if not shared:
        raise InputError("the files share no column, so they are not replications; see --by file")
    check_size(sum(map(len, frames.values())), len(shared))
    notes = Notes()
    notes.assume(_how_joined(runs))
    notes += _merged_notes({name: table.notes for name, table in tables.items()})
    doubts = _files_with({name: table.notes.doubts for name, table in tables.items()})
    notes.doubts += [doubt._replace(cause=files + doubt.cause) for doubt, files in doubts.items()]
    lacking = sorted({column for frame in frames.values() for column in frame} - set(shared))
    if wanted := [name for name in lacking if plain_name(name) in map(plain_name, options.columns)]:
        raise InputError(f"some files have no column {wanted[0]!r}; give only those that have it")
    ignored = set(map(plain_name, options.ignore))
    diagnostics = {name for table in tables.values() for name in table.diagnostics}
    partial = [name for name in lacking if plain_name(name) not in ignored and name not in diagnostics]
    if partial and not options.columns:
        notes.skip(f"{listed(partial)}, which some files lack (--by file analyses each file alone)")
    key = unique_names([*shared, "file"])[-1]
    decimals = {table.decimal for table in tables.values()}
    joined = replace(
        first.without_roles(lacking),
        frame=_stacked({name: frame[shared] for name, frame in frames.items()}, key, run_of),
        notes=notes,
        rows_found=sum(table.rows_found for table in tables.values()),
        header=first.header or [*shared, *lacking],
        decimal=decimals.pop() if len(decimals) == 1 else None,
        nan_is_gap=all(table.nan_is_gap for table in tables.values()),
        lines=None,
        unordered=any(table.unordered for table in tables.values()),
        source=_joined_source(tables, key, run_of),
        row_numbers=np.concatenate([table.own_row_numbers() for table in tables.values()]),
        one_table=False,
        steps=0,
        cells=lambda: _stacked(
            {name: respelt(table.as_written())[shared] for name, table in tables.items()}, key, run_of
        ),
    )
    return joined, key


def _load_each(tables: dict[str, Table], options: Options, horizon: Moment | Times | None, reason: str) -> Loaded:
    parts = {}
    for name, table in tables.items():
        try:
            parts[name] = load_table(table, options, horizon=horizon)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    common = Notes()
    common.assume(f"{reason} each file has its own results.")
    common += _merged_notes({name: part.table.notes for name, part in parts.items()})
    # A doubt about one file's series does not touch those of the others.
    common.doubts = [
        doubt._replace(cause=f"{file}: {doubt.cause}", series=tuple(f"{name}[{file}]" for name in doubt.series))
        for file, part in parts.items()
        for doubt in part.table.notes.doubts
        if doubt.about_others
    ]
    traces, usable, first_row, total = {}, [], 0, sum(len(part.traces) for part in parts.values())
    row_numbers = np.concatenate([part.table.own_row_numbers() for part in parts.values()])
    for file, part in parts.items():
        for name, trace in part.traces.items():
            trace.name, origin = f"{name}[{file}]", trace.provenance
            own = [text for text in trace.notices if text not in part.table.notes.notices]
            trace.provenance = replace(
                origin,
                column=name,
                group=file,
                rows=tuple(first_row + rows for rows in origin.rows),
                runs=tuple(first_row + rows for rows in origin.runs),
                row_numbers=row_numbers,
            )
            doubts = [doubt for doubt in trace.doubts if not doubt.about_others]
            attach(trace, common + Notes(own, [text for text in own if text in origin.assumed], doubts), total)
            traces[trace.name] = trace
        usable.append(first_row + part.usable)
        first_row += len(part.table.frame)
    key = unique_names([*{column for part in parts.values() for column in part.table.frame}, "file"])[-1]
    runs = {name: name for name in parts}
    table = Table(
        _stacked({name: part.table.frame for name, part in parts.items()}, key, runs),
        common,
        cells=lambda: _stacked({name: part.table.as_written() for name, part in parts.items()}, key, runs),
        source=_joined_source({name: part.table for name, part in parts.items()}, key, runs),
    )
    return Loaded(traces, table, np.concatenate(usable))
