"""The programs that write plain tables, and are known by the names of their columns."""

from ..table import Table
from . import ciw, getdist, hoomd, jmeter, locust, mesa, openmm, simmer

_PROGRAMS = (getdist, openmm, hoomd, mesa, simmer, jmeter, locust, ciw)


def recognised(table: Table) -> Table:
    """The same table, with all that its program says of it."""
    for program in _PROGRAMS:
        if (known := program.recognised(table)) is not table:
            return known
    return table
