"""Files that are pieces of one run, as a job leaves them when it is restarted from a checkpoint."""

from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ...trace.names import MOMENT, bare_name, may_have_a_role
from ..table import Options, Table, chosen_name
from ..text.cells import as_stamps, interpret, is_label
from .clock_parts import find_joined_clock
from .roles import find_counters

_LONGEST_GAP = 10  # usual steps between one piece and the next; after a longer one it may be another run altogether
_LEAST_ADVANCE = 0.1  # of a piece; replications whose first events differ start closer together than this
_COMPARED = 8  # rows; after more, even a true restart of a chaotic run may have parted from it
_SAME = 0.1  # of the change from row to row; independent runs differ by more


class Span(NamedTuple):
    """The stamps of one file, and the first of its columns of real numbers that vary."""

    stamps: np.ndarray
    values: np.ndarray
    first: float
    last: float
    step: float  # on average

    def is_well_into(self, earlier: "Span") -> bool:
        return self.first > earlier.first + _LEAST_ADVANCE * (earlier.last - earlier.first)

    def _shared_rows(self, earlier: "Span") -> tuple[np.ndarray, np.ndarray]:
        """The values of each at their first few shared stamps."""
        _, own, theirs = np.intersect1d(self.stamps, earlier.stamps, return_indices=True)
        return self.values[own[:_COMPARED]], earlier.values[theirs[:_COMPARED]]

    def repeats(self, earlier: "Span") -> bool:
        own, theirs = self._shared_rows(earlier)
        return len(own) > 2 and np.median(abs(own - theirs)) < _SAME * np.median(abs(np.diff(own)))

    def continues(self, chain: list["Span"]) -> bool:
        earlier, end = chain[-1], max(one.last for one in chain)
        if self.first > end + _LONGEST_GAP * max(self.step, earlier.step) or self.first <= chain[0].first:
            return False
        if self.first == earlier.first:  # a second try from one checkpoint, and not a branch, if the first died early
            return self.repeats(earlier) or earlier.last < (self.first + self.last) / 2
        on_its_grid = len(self._shared_rows(earlier)[0]) == min(_COMPARED, len(self.stamps))
        not_yet_past = self.last < earlier.last and on_its_grid
        return self.repeats(earlier) or (self.is_well_into(earlier) and (self.last > earlier.last or not_yet_past))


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
            columns[one] = interpret(frame[one], table.decimal, options.day_first, in_minutes=options.in_minutes(one))
    if joined := find_joined_clock(columns):
        return joined[0]
    name = name or next(
        iter(find_counters(columns, [np.arange(len(frame))], bool(table.variables), False).clocks), None
    )
    return columns[name] if name in columns and not is_label(columns[name]) else None


def _span(table: Table, options: Options) -> Span | None:
    if table.frame.empty or (clock := _clock(table, options)) is None:
        return None
    stamps = as_stamps(clock)
    known = np.unique(stamps[np.isfinite(stamps)])
    reals = [name for name in table.frame.select_dtypes(float) if name != clock.name and not may_have_a_role(name)]
    varying = (table.frame[name].to_numpy() for name in reals if table.frame[name].iloc[:_COMPARED].nunique() > 1)
    values = next(varying, np.zeros(len(stamps)))
    return Span(stamps, values, known[0], known[-1], np.ptp(known) / max(len(known) - 1, 1)) if len(known) else None


def _chains(spans: dict[str, Span], order: list[str]) -> list[list[str]]:
    chains: list[list[str]] = []
    for name in order:
        if chains and spans[name].continues([spans[one] for one in chains[-1]]):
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
    known = {}
    for name, table in tables.items():
        if options.replication == "file" or (span := _span(table, options)) is None:
            return apart
        known[name] = span
    chains = _chains(known, sorted(known, key=lambda name: known[name].first))
    if len(chains) == len(tables):
        return apart
    if len(chains) > 1:
        chains = _chains(known, list(known))
        heads = [known[chain[0]] for chain in chains]
        if any(later.is_well_into(one) for one in heads for later in heads):
            raise InputError(
                "the clocks of some files continue those of others; give each run's pieces together and in order or, "
                "if each file is a run of its own, say --replication file"
            )
    return [_without_overlaps(chain, tables, known, options.live) for chain in chains]


def _without_overlaps(
    chain: list[str], tables: dict[str, Table], spans: dict[str, Span], live: bool
) -> dict[str, Table]:
    pieces = {name: tables[name] for name in chain}
    for name, following in combinations(chain, 2):
        piece, later = pieces[name], spans[following]
        stamps = spans[name].stamps[tables[name].frame.index.get_indexer(piece.frame.index)]
        # Events that are written as they end overlap without being repeats.
        if piece.held is not False and len(stamps) and (stamps[1:] < stamps[:-1]).sum() < 0.02 * len(stamps):
            beyond = (stamps > later.last) & (not live)  # a live job is yet to replace those too
            piece = piece.without_rows((stamps >= later.first) & ~beyond, f"that {following} writes again")
            pieces[name] = replace(piece, unordered=bool(beyond.any()))
    return pieces
