"""The tables of NetLogo's BehaviorSpace: six lines of preamble, and a row for each step of each run.

The columns are the run's number, its parameters, the step, and the reporters. Parallel runs interleave their rows.
"""

import re
from dataclasses import replace

from ...errors import InputError
from ..table import Options, Table
from ..text.delimited import read_delimited

MARK = rb'"?BehaviorSpace results|"?\[run number\]"?[,;\t]'
_RUN, _STEP = "[run number]", "[step]"


def read(text: bytes, options: Options) -> Table:
    header = re.search(rb'^"?\[run number\]"?([,;\t]).*\[step\]', text, re.MULTILINE)
    if header is None:
        raise InputError("this is BehaviorSpace's spreadsheet, statistics or lists output; ask it for the table output")
    options = replace(options, delimiter=header[1].decode())
    table = read_delimited(text[header.start() :], options, first_line=text.count(b"\n", 0, header.start()))
    names = list(table.frame)
    return replace(
        table,
        time=_STEP,
        time_unit="steps",
        replication=_RUN,
        settings=tuple(names[1 : names.index(_STEP)]),
        by=(),
        variables="or clock",
        snapshots=True,
        lines=table.lines and table.lines._replace(text=text),
    )
