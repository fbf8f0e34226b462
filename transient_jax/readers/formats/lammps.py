"""LAMMPS logs, in the thermo styles one, custom, multi and yaml.

A log has a block of output for each `run` or `minimize`. Blocks are one run only if nothing changed between them.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...errors import InputError
from ..table import Lines, Options, Table, counted, find_name
from ..text.cells import is_gap, is_value
from ..text.delimited import table_of_rows

MARK = rb"LAMMPS \(|Loop time of |Per MPI rank memory|keywords: \[ *'"
_THERMO_FOLLOWS = (b"Per MPI rank memory", b"Memory usage per processor")
_CLOCKS = ("Step", "Time")
_PERFORMANCE = ("CPU", "CPULeft", "Elapsed", "Elaplong", "S/CPU", "T/CPU")
_MULTI = re.compile(rb"-+ *Step +(\d+) -+ CPU = *(\S+)")
_OUTPUT_FIX = re.compile(rb"ave/|print|vector|store/|halt")
_CHANGES = re.compile(
    rb"(velocity|change_box|set|delete_atoms|create_atoms|displace_atoms|replicate|read_\w+|clear|\w+_coeff|pair_style)$"
)
_APART = 4  # standard deviations of the later blocks; an earlier one that far off is another stage
_FEWEST_ROWS = 10  # to judge that by


@dataclass
class _Block:
    names: list[bytes]
    protocol: tuple  # the fixes in force, and how often the system had been changed in other ways
    rows: dict[int, bytes] = field(default_factory=dict)  # by line
    minimises: bool = False
    one_line: bool = True


class _Log:
    """Reads a log line by line."""

    def __init__(self, text: bytes) -> None:
        self.blocks: list[_Block] = []
        self.fixes: dict[bytes, bytes] = {}
        self.changes = self.strays = 0
        self.echoes = self.expecting = self.inside = False
        *lines, unfinished = text.split(b"\n")
        for number, line in enumerate(lines):
            if cells := line.split():
                self._take(number, line, cells)
        self.cut_off = self.inside and bool(unfinished.strip())

    def _start(self, names: list[bytes], one_line: bool = True) -> None:
        self.blocks.append(_Block(names, (self.changes, sorted(self.fixes.values())), one_line=one_line))
        self.expecting, self.inside = False, True

    def _take(self, number: int, line: bytes, cells: list[bytes]) -> None:
        if line.startswith((*_THERMO_FOLLOWS, b"Loop time")):
            self.expecting, self.inside = not line.startswith(b"Loop"), False
        elif line.startswith(b"Minimization stats") and self.blocks:
            self.blocks[-1].minimises = True
        elif line.startswith(b"keywords:"):
            self._start([name.replace(b" ", b"_") for name in re.findall(rb"'(.*?)'", line)])
        elif step := _MULTI.match(line):
            if not self.inside:
                self._start([b"Step", b"CPU"], one_line=False)
            self.blocks[-1].rows[number] = b" ".join(step.groups())
        elif line.strip() in (b"---", b"data:", b"..."):
            pass
        elif not line.startswith(b"WARNING") and (self.expecting or cells[0] == b"Step"):
            self._start(cells)
        elif self.inside:
            self._take_row(number, line)
        elif b"$" not in line:  # a command with a variable is echoed again with its value
            self._take_command(line.partition(b"#")[0].split())

    def _take_row(self, number: int, line: bytes) -> None:
        block = self.blocks[-1]
        if not block.one_line and re.fullmatch(rb"( *\S+ += *\S+)+ *", line):
            names, values = zip(*re.findall(rb"(\S+) += *(\S+)", line), strict=True)
            if len(block.rows) == 1:
                block.names += names
            block.rows[next(reversed(block.rows))] += b" " + b" ".join(values)
            return
        cells = (line.strip(b" -").strip(b"[]").replace(b",", b" ") if b"- [" in line[:8] else line).split()
        if block.one_line and len(cells) == len(block.names) and _are_numbers(cells):
            block.rows[number] = b" ".join(cells)
        else:
            self.strays += 1

    def _take_command(self, words: list[bytes]) -> None:
        if len(words) > 3 and words[0] == b"fix" and not _OUTPUT_FIX.match(words[3]):
            self.fixes[words[1]] = b" ".join(words[2:])
        elif len(words) == 2 and words[0] == b"unfix":
            self.fixes.pop(words[1], None)
        elif words and _CHANGES.match(words[0]):
            self.changes += 1
        self.echoes |= words[:1] == [b"fix"]


def _are_numbers(cells: list[bytes]) -> bool:
    quick = not b"".join(cells).strip(b"0123456789.+-eE")
    return quick or all(is_value(text) or is_gap(text) for text in (cell.decode(errors="replace") for cell in cells))


def _table(blocks: list[_Block]) -> Table:
    rows = {number: row for block in blocks for number, row in block.rows.items()}
    return table_of_rows([name.decode() for name in blocks[0].names], rows)


def _at_another_level(earlier: _Block, later: list[_Block]) -> bool:
    if min(len(earlier.rows), sum(len(block.rows) for block in later[:20])) < _FEWEST_ROWS:
        return False
    frames = (
        _table(blocks).frame.drop(columns=[*_CLOCKS, *_PERFORMANCE], errors="ignore")
        for blocks in ([earlier], later[:20])
    )
    before, after = (frame.apply(pd.to_numeric, errors="coerce").replace([np.inf, -np.inf], np.nan) for frame in frames)
    return bool(((before.mean() - after.mean()).abs() > _APART * after.std() + 1e-9 * after.mean().abs()).any())


def _continues(earlier: _Block, later: list[_Block], echoes: bool) -> bool:
    """Without the echo of the commands, only the values can show that the protocol changed."""
    if earlier.names != later[0].names or earlier.minimises or earlier.protocol != later[0].protocol:
        return False
    clock = next((earlier.names.index(name.encode()) for name in _CLOCKS if name.encode() in earlier.names), None)
    if clock is not None:
        ends = next(reversed(earlier.rows.values())), next(iter(later[0].rows.values()))
        last, first = pd.to_numeric([row.split()[clock].decode() for row in ends], errors="coerce")
        if first < last:
            return False
    return echoes or not _at_another_level(earlier, later)


def _chosen(blocks: list[_Block], section: str | None, echoes: bool) -> tuple[int, int]:
    """The first and the last block to use."""
    numbers = [str(number + 1) for number in range(len(blocks))]
    if section is not None:
        ends = [int(find_name(end, numbers, "run block")) - 1 for end in section.split("-", 1)]
        if ends[0] > ends[-1] or any(block.names != blocks[ends[0]].names for block in blocks[ends[0] : ends[-1] + 1]):
            raise InputError(f"the run blocks {section} are not in order, or have different columns")
        return ends[0], ends[-1]
    dynamics = [index for index, block in enumerate(blocks) if not block.minimises]
    if not dynamics:
        raise InputError(
            "this LAMMPS log has only a minimisation, which has no steady state; --section reads it anyway"
        )
    first = last = dynamics[-1]
    while first and _continues(blocks[first - 1], blocks[first : last + 1], echoes):
        first -= 1
    return first, last


def read(text: bytes, options: Options) -> Table:
    log = _Log(text)
    for block in log.blocks:
        whole = {number: row for number, row in block.rows.items() if row.count(b" ") == len(block.names) - 1}
        log.cut_off, block.rows = log.cut_off or len(whole) < len(block.rows), whole
    blocks = [block for block in log.blocks if block.rows]
    if not blocks:
        raise InputError("this LAMMPS log has no thermo output")
    first, last = _chosen(blocks, options.section, log.echoes)
    table = _table(blocks[first : last + 1])
    if len(blocks) > 1:
        used = f"blocks {first + 1} to {last + 1} of {len(blocks)} were joined"
        used = used if first < last else f"block {last + 1} of {len(blocks)} was used"
        why = "; the others are other stages of the protocol" * (
            options.section is None and last - first + 1 < len(blocks)
        )
        table.notes.assume(f"Run {used}{why} (see --section).")
    if log.strays:
        table.notes.note(f"{counted(log.strays, 'line')} among the rows, such as warnings, skipped.")
    if log.cut_off:
        table.notes.note("The last line looks half-written and was left out.")
    data = [*(number for block in blocks for number in block.rows), text.count(b"\n")]
    return replace(
        table,
        time=next((name for name in ("Time", "Step") if name in table.frame and table.frame.shape[1] > 1), None),
        diagnostics=tuple(name for name in table.frame if name in (*_PERFORMANCE, *_CLOCKS)),
        variables="or clock",
        by=(),
        lines=Lines(text, data) if all(block.one_line for block in blocks) else None,
    )
