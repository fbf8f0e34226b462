"""Ansys Fluent's report files: two lines of titles, the quoted names in brackets, and the rows."""

import re
from dataclasses import replace

from ..table import Lines, Options, Table
from ..text.delimited import read_delimited

MARK = rb'\("(Iteration|Time Step|flow-time)"( +"[^"\n]*")+ *\)'
_CLOCKS = ("flow-time", "Time Step", "Iteration")
_SOLVER = ("delta-time", "iters-per-timestep")


def read(text: bytes, options: Options) -> Table:
    names = [name.decode() for name in re.findall(rb'"([^"]*)"', next(re.finditer(MARK, text))[0])]
    # A restart writes the titles again.
    table = read_delimited(re.sub(rb'(?m)^\(?".*', b"#", text), replace(options, delimiter=" "), names)
    return replace(
        table,
        time=next(name for name in _CLOCKS if name in names),
        diagnostics=tuple(name for name in names if name in (*_CLOCKS, *_SOLVER)),
        variables=True,
        snapshots=True,
        by=(),
        lines=table.lines and Lines(text, table.lines.data),
    )
