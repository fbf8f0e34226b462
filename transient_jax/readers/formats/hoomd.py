"""The tables of HOOMD-blue's logger."""

from dataclasses import replace

from ..table import Table

_PERFORMANCE = ("tps", "walltime", "final_timestep", "initial_timestep", "seed", "etr")


def recognised(table: Table) -> Table:
    """The same table, with what the format says if it has the simulation's own columns."""
    own = {name: name.removeprefix("Simulation.").removeprefix("Status.") for name in table.frame}
    time = next((name for name in own if own[name] == "timestep"), None)
    diagnostics = tuple(name for name in own if own[name] in _PERFORMANCE)
    if time is None or not (time != "timestep" or "tps" in own.values()) or len(diagnostics) + 1 == len(own):
        return table
    return replace(table, time=time, diagnostics=diagnostics, snapshots=True)
