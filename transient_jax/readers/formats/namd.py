"""NAMD's logs, and the fepout files of its free-energy perturbations."""

import re
from dataclasses import replace

from ...errors import InputError
from ..table import Lines, NotStarted, Options, Table
from ..text.rows import table_of_rows

LOG_MARK = rb"ETITLE: |Info: NAMD |ENERGY: +\d"
FEPOUT_MARK = rb"FepEnergy: |#NEW FEP WINDOW"
_FEP_COLUMNS = ["step", "Elec(l)", "Elec(l+dl)", "vdW(l)", "vdW(l+dl)", "dE", "dE_avg", "Temp", "dG"]
_WINDOW = re.compile(rb"#NEW FEP WINDOW: LAMBDA SET TO (\S+) LAMBDA2 (\S+)(?: LAMBDA_IDWS (\S+))?")


def _rows(text: bytes, labels: tuple[bytes, ...]) -> tuple[dict[int, bytes], list[bytes]]:
    """The lines that start with one of the labels, without it; and all the lines but one that is half-written."""
    lines = text.split(b"\n")[:-1]
    return {number: line.partition(b":")[2] for number, line in enumerate(lines) if line.startswith(labels)}, lines


def read_log(text: bytes, options: Options) -> Table:
    rows, lines = _rows(text, (b"ENERGY:",))
    titles = {tuple(line.split()[1:]) for line in lines if line.startswith(b"ETITLE:")}
    if not rows or len(titles) != 1:
        raise InputError("this NAMD log needs ENERGY lines, and ETITLE lines that agree on their names")
    table = table_of_rows([name.decode() for name in titles.pop()], rows)
    table.found_beside(int(text.rpartition(b"\n")[2].startswith(b"ENERGY:")), "that looks half-written, at the end,")
    if "TEMP" in table.frame:
        minimising = table.frame["TEMP"] == 0
        if minimising.all():
            raise NotStarted("this NAMD log has only a minimisation, which has no steady state")
        table = table.without_rows(minimising, "of minimisation, at a temperature of 0,")
    clock, copy = table.frame.columns[0], Lines(text, [*rows, len(lines)])
    return replace(table, time=clock, variables=True, snapshots=True, by=(), lines=copy)


def read_fepout(text: bytes, options: Options) -> Table:
    rows, lines = _rows(text, (b"FepEnergy:", b"FepE_back:"))
    if not rows:
        raise InputError("this fepout file has no FepEnergy lines")
    forward, backward, windows = "first window", "first window, backward", {}
    for number, line in enumerate(lines):
        if window := _WINDOW.match(line):
            here, there, back = (part.decode() if part else "the last" for part in window.groups())
            forward, backward = f"λ {here} to {there}", f"λ {here} to {back}"
        elif number in rows:
            windows[number] = backward if line.startswith(b"FepE_back") else forward
    names = _FEP_COLUMNS[: len(next(iter(rows.values())).split())]
    table = table_of_rows(names, rows)
    return replace(
        table,
        frame=table.frame.assign(window=table.frame.index.map(windows)),
        time="step",
        by=("window",),
        # dE is what the free energy is made from. dE_avg and dG are running estimates.
        diagnostics=tuple(name for name in names[1:] if name != "dE"),
        variables=True,
        condition=str(sorted(set(windows.values()))),
        lines=Lines(text, [*rows, len(lines)]),
    )
