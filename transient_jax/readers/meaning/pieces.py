"""Files that are pieces of one run, as a job leaves them when it is restarted from a checkpoint."""

from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ..names import MOMENT, bare_name, may_have_a_role
from ..table import Options, Table, chosen_name
from ..text.cells import as_floats, interpret, is_label
from .roles import find_counters

_LONGEST_GAP = 10  # usual steps between one piece and the next; after a longer one it may be another run altogether
_LEAST_ADVANCE = 0.1  # of a piece; replications whose first events differ start closer together than this


class Span(NamedTuple):
    """The stamps of one file."""

    stamps: np.ndarray
    first: float
    last: float
    step: float  # on average

    def continues(self, earlier: "Span") -> bool:
        advanced = self.first > earlier.first + _LEAST_ADVANCE * (earlier.last - earlier.first)
        return (
            advanced
            and self.last > earlier.last
            and self.first <= earlier.last + _LONGEST_GAP * max(self.step, earlier.step)
        )


def _possible_clocks(names: list[str]) -> list[str]:
    return [names[0], *(name for name in names[1:] if may_have_a_role(name) or MOMENT.fullmatch(bare_name(name)))]


def _clock(table: Table, options: Options) -> pd.Series | None:
    frame = table.frame
    name = chosen_name(options.time, table.time, table.named(list(frame)))
    if name is None and (options.time is not None or table.variables is True or table.weight or frame.shape[1] < 2):
        return None
    columns = {}
    for one in [name] if name else _possible_clocks(list(frame)):
        with suppress(InputError):  # it is reported once the files are joined
            columns[one] = interpret(frame[one], table.decimal, options.day_first)
    name = name or next(
        iter(find_counters(columns, [np.arange(len(frame))], bool(table.variables), False).clocks), None
    )
    return columns[name] if name in columns and not is_label(columns[name]) else None


def _span(table: Table, options: Options) -> Span | None:
    clock = None if table.frame.empty else _clock(table, options)
    if clock is None:
        return None
    stamps = as_floats(clock - pd.Timestamp(0) if clock.dtype.kind == "M" else clock)
    known = np.unique(stamps[np.isfinite(stamps)])
    return Span(stamps, known[0], known[-1], np.ptp(known) / max(len(known) - 1, 1)) if len(known) else None


def _chains(spans: dict[str, Span], order: list[str]) -> list[list[str]]:
    chains: list[list[str]] = []
    for name in order:
        if chains and spans[name].continues(spans[chains[-1][-1]]):
            chains[-1].append(name)
        else:
            chains.append([name])
    return chains


def into_runs(tables: dict[str, Table], options: Options) -> list[dict[str, Table]]:
    """The pieces of each run in the order of time, less the rows that the next piece writes again.

    Raises:
        InputError: If some files continue others, and nothing shows which belong together.
    """
    apart = [{name: table} for name, table in tables.items()]
    spans = {} if options.replication == "file" else {name: _span(table, options) for name, table in tables.items()}
    known = {name: span for name, span in spans.items() if span}
    if len(known) < len(tables):
        return apart
    chains = _chains(known, sorted(known, key=lambda name: known[name].first))
    if len(chains) == len(tables):
        return apart
    if len(chains) > 1:
        chains = _chains(known, list(known))
        heads = [known[chain[0]] for chain in chains]
        if any(later.first > one.first + _LEAST_ADVANCE * (one.last - one.first) for one in heads for later in heads):
            raise InputError(
                "the clocks of some files continue those of others; give each run's pieces together and in order or, "
                "if each file is a run of its own, say --replication file"
            )
    return [_without_overlaps(chain, tables, known) for chain in chains]


def _without_overlaps(chain: list[str], tables: dict[str, Table], spans: dict[str, Span]) -> dict[str, Table]:
    pieces = {name: tables[name] for name in chain}
    for name, following in pairwise(chain):
        stamps = spans[name].stamps
        # Events that are written as they end overlap without being repeats.
        if tables[name].held is not False and np.mean(stamps[1:] < stamps[:-1]) < 0.02:
            pieces[name] = tables[name].without_rows(stamps >= spans[following].first, f"that {following} writes again")
    return pieces
