"""What GROMACS's energy terms are, whether they come from an edr file or from `gmx energy`."""

from dataclasses import replace

import pandas as pd

from ..table import NotStarted, Table

_CONSERVED = "Conserved En."  # it measures the integrator's error, and drifts in every sound run
_FEWEST_STEPS = 12  # dynamics would seldom fall so many times in a row


def with_energy_terms(table: Table) -> Table:
    frame = table.frame
    moving = [name for name in ("Temperature", "Kinetic En.") if name in frame and (frame[name] != 0).any()]
    if "Potential" in frame and not moving and len(frame) >= _FEWEST_STEPS:
        potential = pd.to_numeric(frame["Potential"], errors="coerce")
        if potential.is_monotonic_decreasing and potential.nunique() > len(frame) / 2:
            raise NotStarted("this is an energy minimisation, which has no steady state; give the run that follows it")
    if _CONSERVED not in frame or frame.shape[1] <= 2:
        return table
    return replace(table, diagnostics=(*table.diagnostics, _CONSERVED))
