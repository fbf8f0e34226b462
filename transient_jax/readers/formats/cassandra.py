"""Cassandra's property files: a title, a line of names, a line of units, and the rows."""

import re
from dataclasses import replace

from ..table import Options, Table
from ..text.delimited import read_delimited

MARK = rb"[ \t]*#[ \t]*MC_(STEP|SWEEP)\s"


def read(text: bytes, options: Options) -> Table:
    names = re.findall(rb"#[ \t]*(MC_(?:STEP|SWEEP).*)", text)[0].decode().split()
    summary = re.search(rb"^[ \t]*(-{5,}\s*)?(mean|stdev)\s", text, re.MULTILINE)
    table = read_delimited(text[: summary.start()] if summary else text, replace(options, delimiter=" "), names)
    return replace(table, time=table.frame.columns[0], variables=True, snapshots=True, by=())
