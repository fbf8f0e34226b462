"""Logs that print each step as several lines of "name = value"."""

from collections.abc import Mapping

from ..table import Table
from ..text.rows import table_of_rows


def table_of_terms(steps: Mapping[int, Mapping[bytes, bytes]]) -> Table:
    """`steps` are by the line on which each starts. A term that a step lacks is a gap."""
    names = list({name: None for terms in steps.values() for name in terms})
    rows = {line: b" ".join(terms.get(name, b"NA") for name in names) for line, terms in steps.items()}
    return table_of_rows([name.decode() for name in names], rows)
