"""AMBER's mdout files: a block of "name = value" terms for each step that was printed."""

import re
from dataclasses import replace

from ..._naming import find_name, without
from ..table import NotStarted, Options, Table
from .terms import table_of_terms

MARK = rb" *Amber +\d+ +(PMEMD|SANDER)| NSTEP *= *\d+ +TIME\(PS\)|\| PMEMD implementation"
# Averages and fluctuations are printed just as steps are, so only the heading before them tells them apart.
_PIECES = re.compile(
    rb"^(?: +(?P<summary>A V E R A G E S|R M S  F L U C T|DV/DL, AVERAGES)"
    rb"|\| *TI region +(?P<region>\d)"
    rb"|(?P<step> ?NSTEP *=.*\n(?:.*=.*\n)*)(?P<end> *-{10})?)",
    re.MULTILINE,
)
_TERM = re.compile(rb"(1-4 \w+|[A-Za-z][\w/()]*(?: \([\w-]+\))?) *= *(\*+|-?(?:[\d.]+(?:E[-+]?\d+)?|NaN|Inf\w*))")


def read(text: bytes, options: Options) -> Table:
    regions: dict[str, dict[int, dict[bytes, bytes]]] = {}
    region, summary, line, offset, unfinished = "1", False, 0, 0, False
    for piece in _PIECES.finditer(text):
        line, offset = line + text.count(b"\n", offset, piece.start()), piece.start()
        if piece["region"]:
            region = piece["region"].decode()
        elif piece["summary"] or summary:
            summary = bool(piece["summary"])
        elif piece["end"] or text[piece.end() : piece.end() + 200].count(b"\n") > 1:
            terms = b"\n".join(row for row in piece["step"].split(b"\n") if b"Ewald error" not in row)
            regions.setdefault(region, {})[line] = dict(_TERM.findall(terms))
        else:
            unfinished = True
    if not regions:
        minimised = re.search(rb"NSTEP +ENERGY +RMS", text)
        raise NotStarted(f"this AMBER output has no steps of dynamics{', only a minimisation' if minimised else ''}")
    chosen = find_name(options.section or next(iter(regions)), list(regions), "TI region")
    table = table_of_terms(regions[chosen])
    if len(regions) > 1:
        table.notes.assume(f"TI region {chosen} of {len(regions)} was used (see --section).")
    table.found_beside(sum(map(len, without(regions, chosen).values())), "of other TI regions")
    table.found_beside(int(unfinished), "that looks half-written, at the end,")
    # The input is echoed first, so the last value of each setting is the one that the program took.
    settings = dict(re.findall(rb"\b(clambda|temp0) *= *([\d.]+)", text[: text.find(b"NSTEP")]))
    return replace(
        table,
        time="TIME(PS)",
        diagnostics=("NSTEP",),
        variables=True,
        snapshots=True,
        own_sections=len(regions) > 1,
        by=(),
        condition=str(settings),
    )
