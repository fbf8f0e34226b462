"""The table of OpenMM's `StateDataReporter`."""

from dataclasses import replace

from ..table import Table

_PERFORMANCE = ("Progress (%)", "Speed (ns/day)", "Elapsed Time (s)", "Time Remaining")


def recognised(table: Table) -> Table:
    """The same table, with what the format says if it has the reporter's own columns."""
    diagnostics = tuple(table.frame.columns.intersection(_PERFORMANCE))
    if not diagnostics or len(diagnostics) == table.frame.shape[1]:
        return table
    time = next((name for name in ("Time (ps)", "Step") if name in table.frame), None)
    return replace(table, time=time, snapshots=True, diagnostics=diagnostics)
