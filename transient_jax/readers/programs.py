"""The text formats of particular programs. BEAST's logs are plain tables, and need nothing here."""

import io
import re

from ..errors import InputError
from .cells import is_gap, is_value
from .delimited import read_delimited
from .table import Options, Table, counted, find_name

_GREEK = str.maketrans("abgdelmnprstwDLS", "αβγδελμνπρστωΔΛΣ")
_THERMO_FOLLOWS = (b"Per MPI rank memory", b"Memory usage per processor")


def read_program_text(text: bytes, options: Options) -> Table:
    opening = text[:100_000]
    if re.search(rb"^LAMMPS \(|^Loop time of |^Per MPI rank memory", opening, re.MULTILINE):
        return _lammps(text, options)
    if re.search(rb"^@\s*(TYPE|title|xaxis|s\d+ legend)", opening, re.MULTILINE):
        return _xvg(text, options)
    table = read_delimited(text, options)
    if "lp__" in table.frame:
        _stan(table, text)
    return table


def _stan(table: Table, text: bytes) -> None:
    table.diagnostics = tuple(name for name in table.frame if name.endswith("__") and name != "lp__")
    warmup = text.partition(b"# Adaptation terminated")
    if warmup[1] and (rows := len(re.findall(rb"^[-+\d]", warmup[0], re.MULTILINE))):
        table.notices.append(
            f"The first {rows:,} draws are Stan's saved warm-up; they are included, and count in the cut."
        )


def _without_markup(label: str) -> str:
    """Grace writes Greek letters in a symbol font."""
    label = re.sub(r"\\x(.*?)(\\f\{\}|\\0|$)", lambda match: match[1].translate(_GREEK), label)
    return re.sub(r"\\f\{[^}]*\}|\\[SsN]", "", label)


def _xvg(text: bytes, options: Options) -> Table:
    directives = b"\n".join(re.findall(rb"^@.*", text[:1_000_000], re.MULTILINE)).decode(errors="replace")

    def label(pattern: str) -> str:
        found = re.search(rf'^@\s*{pattern}\s+"(.*)"', directives, re.MULTILINE)
        return _without_markup(found[1]) if found else ""

    sets = [part for part in re.split(rb"\n&[ \t]*(?=\n|$)", text) if part.strip()]
    if len(sets) > 1 and options.section is None:
        raise InputError(f"the file has {len(sets)} data sets, separated by &; choose one with --section")
    chosen = int(find_name(options.section or "1", [str(number + 1) for number in range(len(sets))], "data set")) - 1
    legends = [
        label(rf"(?:s{index}\s+legend|legend\s+string\s+{index})") for index in range(directives.count("legend"))
    ]
    names = [label(r"xaxis\s+label") or "time", *(legends if any(legends) else [label(r"yaxis\s+label")])]
    table = read_delimited(sets[chosen], options, names)
    table.time = table.frame.columns[0] if table.frame.shape[1] > 1 else None
    return table


def _thermo_blocks(text: bytes) -> tuple[list[list[bytes]], int, bool]:
    """Each run's header and rows, the number of other lines among the rows, and whether the last row is cut off."""
    blocks: list[list[bytes]] = []
    expecting, inside, strays, cut_off = False, False, 0, False
    for line in io.BytesIO(text):
        cells = line.split()
        if line.startswith(_THERMO_FOLLOWS) or line.startswith(b"Loop time"):
            expecting, inside = not line.startswith(b"Loop"), False
        elif cells and not line.startswith(b"WARNING") and (expecting or cells[0] == b"Step"):
            if cells[0].startswith(b"---"):
                raise InputError("this log has thermo_style multi or yaml; only one and custom are read")
            blocks.append([b" ".join(cells)])
            expecting, inside = False, True
        elif inside and not line.endswith(b"\n"):
            cut_off = True
        elif inside and len(cells) == blocks[-1][0].count(b" ") + 1 and _is_row(line):
            blocks[-1].append(b" ".join(cells))
        elif inside and cells:
            strays += 1
    return [block for block in blocks if len(block) > 1], strays, cut_off


def _is_row(line: bytes) -> bool:
    quick = not line.strip(b"0123456789.+-eE \t\n")
    return quick or all(is_value(cell) or is_gap(cell) for cell in line.decode(errors="replace").split())


def _lammps(text: bytes, options: Options) -> Table:
    blocks, strays, cut_off = _thermo_blocks(text)
    if not blocks:
        raise InputError("this LAMMPS log has no thermo output")

    def continues(earlier: list[bytes], later: list[bytes]) -> bool:
        names = earlier[0].split()
        clock = next((names.index(name) for name in (b"Step", b"Time") if name in names), None)
        in_order = clock is None or float(later[1].split()[clock]) >= float(earlier[-1].split()[clock])
        return earlier[0] == later[0] and in_order

    first = last = len(blocks) - 1
    if options.section is not None:
        first = last = int(find_name(options.section, [str(n + 1) for n in range(len(blocks))], "run block")) - 1
    while options.section is None and first and continues(blocks[first - 1], blocks[first]):
        first -= 1
    rows = [blocks[first][0], *(row for block in blocks[first : last + 1] for row in block[1:])]
    table = read_delimited(b"\n".join(rows) + b"\n", Options(delimiter=" ", decimal="."))
    if len(blocks) > 1:
        used = (
            f"Run blocks {first + 1} to {last + 1} of {len(blocks)} were joined"
            if first < last
            else f"Run block {last + 1} of {len(blocks)} was used"
        )
        why = "; the others have other columns or restart the step count" * (options.section is None and first > 0)
        table.notices.append(f"{used}{why}. Choose one with --section.")
    table.notices += [f"{counted(strays, 'line')} among the rows, such as warnings, skipped."] * bool(strays)
    table.notices += ["The last line looks half-written and was left out."] * cut_off
    table.diagnostics = tuple(
        name for name in table.frame if name in ("CPU", "CPULeft", "Elapsed", "Elaplong", "S/CPU", "T/CPU")
    )
    return table
