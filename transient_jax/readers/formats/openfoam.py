"""What OpenFOAM's function objects write: a header in comments, and vectors and tensors in brackets."""

import re
from dataclasses import replace

from ..table import Lines, Options, Table
from ..text.cells import is_label
from ..text.delimited import read_delimited

MARK = rb"#[ \t]*Time\b.*\n(#.*\n)*[ \t]*[-+.\d]\S*[ \t][^\n(]*\(|#[ \t]*Probe 0 \("
_COMPONENTS = {1: [""], 3: list("xyz"), 6: "xx xy xz yy yz zz".split(), 9: [a + b for a in "xyz" for b in "xyz"]}


def _parts(header: str) -> list[str]:
    """Such as "forces pressure" and "forces viscous" from "forces(pressure viscous)"."""
    parts = []
    for grouped, inner, plain in re.findall(r"([^\s(]*)\(([^()]*)\)|(\S+)", header):
        parts += [plain] if plain else [f"{grouped} {part}".strip() for part in inner.replace(",", " ").split()]
    return parts


def _names(comments: str, row: str) -> list[str]:
    """One for each number after the time. The header names either each number, or each vector."""
    sizes = [len(inner.split()) or 1 for inner in re.findall(r"\(([^()]*)\)|[^\s()]+", row)][1:]
    probes = [f"probe {number}" for number in re.findall(r"(?m)^#\s*Probe (\d+) \(", comments)]
    header = re.findall(r"(?m)^#\s*Time\b(.*)", comments)
    parts = probes or _parts(header[-1] if header else "")
    if len(parts) == sum(sizes):
        return parts
    if len(parts) != len(sizes):
        parts = [f"value {number + 1}" for number in range(len(sizes))]
    return [
        f"{part} {component}".strip()
        for part, size in zip(parts, sizes, strict=True)
        for component in _COMPONENTS.get(size, range(size))
    ]


def read(text: bytes, options: Options) -> Table:
    first = re.search(rb"(?m)^[ \t]*[-+.\d].*", text)
    names = _names(text[: first.start()].decode(), first[0].decode()) if first else []
    if first and re.search(rb"[A-Za-z]\(", text[first.start() :]):  # a field's name, such as mag(U), keeps its brackets
        bare = re.sub(rb"(?<!\S)([A-Za-z]\w*\(\S*)|[()]", rb"\1 ", text)
    else:
        bare = text.translate(bytes.maketrans(b"()", b"  "))
    table = read_delimited(bare, replace(options, delimiter=" "), ["Time", *names])
    return replace(
        table,
        time="Time",
        variables=True,
        snapshots=True,
        by=None if any(is_label(table.frame[name]) for name in table.frame) else (),  # a row for each patch or field
        diagnostics=tuple(name for name in table.frame if name.startswith(("location", "processor"))),
        lines=table.lines and Lines(text, table.lines.data),
    )


def recognised(table: Table, text: bytes) -> Table:
    """The same table. One of plain numbers has readings of a state too, at steps that the solver may adapt."""
    return replace(table, snapshots=True) if re.search(rb"(?m)^# Time *\t", text[:20_000]) else table
