"""JaamSim's tab-separated logs, and its summaries with a row for each replication."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError, TooFewValues
from ..table import Lines, Options, Table, chosen_section
from ..text.delimited import read_delimited

LOG_MARK = rb"this\.SimTime/1\[\w+\]\t"
SUMMARY_MARK = rb"\AScenario\t(Replication\t|\[)"
_MARKER = re.compile(
    rb"##### (?:RUN (?:(?P<first>\S+)-)?(?P<last>\S+)|SCENARIO (?P<scenario>\S+) - REPLICATION (?P<own>\S+)) #####"
)
# Outputs that only count or number things.
_BOOKKEEPING = re.compile(r"this\.obj|.*\.Number(Added|Processed|Generated)|\[Simulation\]\.\w+(Number|Index).*")


def read_log(text: bytes, options: Options) -> Table:
    """A log of several runs has a marker, and the header again, before each."""
    lines, header = text.split(b"\n"), None
    run_of, run = {}, ("", "1")
    for number, line in enumerate(lines):
        if marker := _MARKER.match(line):
            scenario, own = marker["scenario"] or marker["first"] or b"", marker["own"] or marker["last"]
            run = scenario.decode(), own.decode()
        elif re.match(LOG_MARK, line):
            header = header or (number, line)
        elif header and line.strip():
            run_of[number] = run
    if header is None or not run_of:
        raise TooFewValues("the table is empty: it has a header and no rows")
    body = [line if number == header[0] or number in run_of else b"#" for number, line in enumerate(lines[:-1])]
    table = read_delimited(b"\n".join([*body, lines[-1]]), replace(options, delimiter="\t"))

    names, runs = list(table.frame), list(dict.fromkeys(run_of.values()))
    if len(runs) > 1:
        scenarios, own = np.array([run_of[line] for line in table.frame.index], object).T
        table = table.with_setting("scenario", scenarios)
        table = replace(table, frame=table.frame.assign(run=own), replication="run")
    table = replace(
        table,
        time=names[0],
        held=False if "this.obj" in names else None,  # an EntityLogger writes a row for each entity
        diagnostics=tuple(name for name in names if _BOOKKEEPING.fullmatch(name)),
        own_sections=True,
        lines=Lines(text, list(run_of)),
    )
    if options.section is None:
        return table
    chosen = runs[chosen_section(options.section, len(runs), "run")]
    return table.without_rows(np.array([run_of[line] != chosen for line in table.frame.index]), "of other runs")


def read_summary(text: bytes, options: Options) -> Table:
    """After each scenario's replications comes a row of their averages and intervals, which has no replication."""
    if not text.startswith(b"Scenario\tReplication\t"):
        raise InputError("this JaamSim summary has only averages; set PrintReplications to TRUE to get a row for each")
    rows, averages = re.subn(rb"(?m)^[^\t\n]+\t\t.*", b"#", text)
    table = read_delimited(rows, replace(options, delimiter="\t"))
    table.found_beside(averages, "of JaamSim's own averages")
    spare = [name for name in table.frame if name.startswith("column ") and table.frame[name].isna().all()]
    return replace(
        table, frame=table.frame.drop(columns=spare), replication="Replication", settings=("Scenario",), by=()
    )
