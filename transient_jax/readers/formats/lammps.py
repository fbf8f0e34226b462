"""LAMMPS logs, in the thermo styles one, custom, multi and yaml.

A log has a block of output for each `run` or `minimize`. Blocks are one run only if nothing changed between them.
"""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ...errors import InputError
from ..table import Lines, NotStarted, Options, Table, chosen_section
from ..text.cells import is_gap, is_value
from ..text.rows import table_of_rows

MARK = rb"LAMMPS \(|Loop time of |Per MPI rank memory|keywords: \[ *'"
_THERMO_FOLLOWS = (b"Per MPI rank memory", b"Memory usage per processor")
_CLOCKS = ("Step", "Time")
# Timings, counters, and the energies that only measure the integrator's error and the thermostat's work.
_BOOKKEEPING = (
    "CPU CPULeft CPUuse Elapsed Elaplong S/CPU T/CPU TimeoutLeft Part Dt Nbuild Ndanger Econserve Ecouple"
).split()
_MULTI = re.compile(rb"-+ *Step +(\d+) -+ CPU = *(\S+)")
_OUTPUT_FIX = re.compile(rb"ave/|print|vector|store/|halt")
_CHANGES = re.compile(
    rb"(velocity|change_box|set|(delete|create|displace)_(atoms|bonds)|replicate|read_\w+|clear|\w+_coeff)$"
)
# These change the model or the meaning of a column, unless they only repeat what was said before.
_SETTINGS = re.compile(
    rb"(timestep|dielectric|special_bonds|boundary|units|newton"
    rb"|(?!thermo_|dump_|min_|comm_|neigh_|atom_)\w+_(style|modify))$"
)
_SETTINGS_BY_ID = (b"mass", b"fix_modify", b"compute_modify")
_APART = 4  # standard deviations of the later blocks; an earlier one that far off is another stage
_FEWEST_ROWS = 10  # to judge that by


@dataclass
class _Block:
    names: list[bytes]
    protocol: tuple  # the fixes in force, their variables, the settings, and the count of other changes
    rows: dict[int, bytes] = field(default_factory=dict)  # by line
    minimises: bool = False
    one_line: bool = True


class _Log:
    """Reads a log line by line."""

    def __init__(self, text: bytes) -> None:
        self.blocks: list[_Block] = []
        self.fixes: dict[bytes, bytes] = {}
        self.variables: dict[bytes, bytes] = {}
        self.settings: dict[bytes, list[bytes]] = {}
        self.computes: dict[bytes, list[bytes]] = {}
        self.changes = self.strays = 0
        self.echoes = self.expecting = self.inside = self.minimising = False
        *lines, unfinished = text.split(b"\n")
        for number, line in enumerate(lines):
            if cells := line.split():
                self._take(number, line, cells)
        self.cut_off = self.inside and bool(unfinished.strip())

    def _protocol(self) -> tuple:
        used, texts = {}, list(self.fixes.values())
        while texts:
            for name in re.findall(rb"\bv_(\w+)", texts.pop()):
                if name not in used:
                    used[name] = self.variables.get(name, b"")
                    texts.append(used[name])
        return self.changes, sorted(self.fixes.values()), used, dict(self.settings)

    def _start(self, names: list[bytes], one_line: bool = True) -> None:
        self.blocks.append(_Block(names, self._protocol(), minimises=self.minimising, one_line=one_line))
        self.expecting, self.inside, self.minimising = False, True, False

    def _is_header(self, line: bytes, cells: list[bytes]) -> bool:
        """After `pre no` nothing announces it, but it is the same as the last."""
        again = bool(self.blocks) and cells == self.blocks[-1].names
        return (
            not line.startswith(b"WARNING") and b"=" not in cells and (self.expecting or again or cells[0] == b"Step")
        )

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
        elif self._is_header(line, cells):
            self._start(cells)
        elif self.inside:
            self._take_row(number, line)
        elif self.blocks and len(cells) == len(self.blocks[-1].names) > 1 and _are_numbers(cells):
            self.strays += 1
        else:
            command = line.partition(b"#")[0]
            # A command with a variable outside quotes is echoed again with its value.
            if b"$" not in re.sub(rb'"[^"]*"|\'[^\']*\'', b"", command):
                self._take_command(command.split())

    def _take_row(self, number: int, line: bytes) -> None:
        block = self.blocks[-1]
        if not block.one_line and re.fullmatch(rb"( *\S+ += *\S+)+ *", line):
            # A custom style may repeat what the line of dashes has given.
            terms = {
                name: value for name, value in re.findall(rb"(\S+) += *(\S+)", line) if name not in (b"Step", b"CPU")
            }
            if len(block.rows) == 1:
                block.names += terms
            block.rows[next(reversed(block.rows))] += b"".join(b" " + value for value in terms.values())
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
        elif len(words) > 2 and words[0] == b"variable":
            self.variables[words[1]] = b" ".join(words[2:])
        elif words[:1] == [b"next"]:
            self.variables |= {name: self.variables.get(name, b"") + b" next" for name in words[1:]}
        elif words[:1] in ([b"run"], [b"minimize"]):
            self.minimising = words[0] == b"minimize"
        elif words and _CHANGES.match(words[0]):
            self.changes += 1
        elif len(words) > 2 and words[0] in _SETTINGS_BY_ID:
            self.settings[b" ".join(words[:2])] = words[2:]
        elif len(words) > 1 and _SETTINGS.match(words[0]):
            self.settings[words[0]] = words[1:]
        elif words[:1] == [b"thermo_modify"]:
            self.settings |= {key: [value] for key, value in pairwise(words) if key in (b"norm", b"temp", b"press")}
        elif len(words) > 3 and words[0] == b"compute":  # a new one only adds output
            self.changes += self.computes.get(words[1], words) != words
            self.computes[words[1]] = words
        self.echoes |= words[:1] == [b"fix"]


def _are_numbers(cells: list[bytes]) -> bool:
    quick = not b"".join(cells).strip(b"0123456789.+-eE")
    return quick or all(is_value(text) or is_gap(text) for text in (cell.decode(errors="replace") for cell in cells))


def _table(blocks: list[_Block]) -> Table:
    rows = {number: row for block in blocks for number, row in block.rows.items()}
    return table_of_rows([name.decode() for name in blocks[0].names], rows)


def _at_another_level(earlier: _Block, later: list[_Block]) -> bool:
    if min(len(earlier.rows), sum(len(block.rows) for block in later)) < _FEWEST_ROWS:
        return False
    frames = (
        _table(blocks).frame.drop(columns=[*_CLOCKS, *_BOOKKEEPING], errors="ignore") for blocks in ([earlier], later)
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


def _chosen(blocks: list[_Block], section: str | None, echoes: bool) -> list[int]:
    """The positions of the blocks to use."""
    if section is not None:
        ends = [chosen_section(end, len(blocks), "run block") for end in section.split("-", 1)]
        if ends[0] > ends[-1] or any(block.names != blocks[ends[0]].names for block in blocks[ends[0] : ends[-1] + 1]):
            raise InputError(f"the run blocks {section} are not in order, or have different columns")
        return list(range(ends[0], ends[-1] + 1))
    # A block of one row, as from `run 0`, has taken no step. It is no stage, and divides none.
    moving = [index for index, block in enumerate(blocks) if len(block.rows) > 1] or list(range(len(blocks)))
    dynamics = [index for index in moving if not blocks[index].minimises]
    if not dynamics:
        raise NotStarted(
            f"this LAMMPS log has only a minimisation, which has no steady state; --section {moving[-1] + 1} reads it"
        )
    chosen = dynamics[-1:]
    for earlier in reversed(moving[: moving.index(chosen[0])]):
        if not _continues(blocks[earlier], [blocks[index] for index in chosen[:20]], echoes):
            break
        chosen.insert(0, earlier)
    return chosen


def read(text: bytes, options: Options) -> Table:
    log = _Log(text)
    torn = int(log.cut_off)
    for block in log.blocks:
        whole = {number: row for number, row in block.rows.items() if row.count(b" ") == len(block.names) - 1}
        torn, block.rows = max(torn, len(block.rows) - len(whole)), whole
    blocks = [block for block in log.blocks if block.rows]
    if not blocks:
        raise NotStarted("this LAMMPS log has no thermo output")
    chosen = _chosen(blocks, options.section, log.echoes)
    first, last, table = chosen[0], chosen[-1], _table([blocks[index] for index in chosen])
    if len(blocks) > 1:
        used = f"blocks {first + 1} to {last + 1} of {len(blocks)} were joined"
        used = used if first < last else f"block {last + 1} of {len(blocks)} was used"
        stages = options.section is None and last - first + 1 < len(blocks)
        why = "; the others are other stages of the protocol" if stages else ""
        table.notes.assume(f"Run {used}{why} (see --section).")
    table.found_beside(sum(len(block.rows) for block in blocks) - len(table.frame), "of other run blocks")
    table.found_beside(torn, "that looks half-written, at the end,")
    table.notes.note_count(log.strays, "line", "among the rows, such as warnings, skipped")
    data = [*(number for block in blocks for number in block.rows), text.count(b"\n")]
    return replace(
        table,
        time=next((name for name in ("Time", "Step") if name in table.frame and table.frame.shape[1] > 1), None),
        diagnostics=tuple(table.frame.columns.intersection([*_BOOKKEEPING, *_CLOCKS])),
        variables="or clock",
        snapshots=True,
        own_sections=True,
        by=(),
        lines=Lines(text, data) if all(block.one_line for block in blocks) else None,
    )
