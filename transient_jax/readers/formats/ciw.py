"""Ciw's records, as a list, a data frame or a table: one row for each visit of a customer to a node."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ...errors import InputError
from ..meaning.groups import groups_differ
from ..names import RUN_NAME, bare_name
from ..table import Options, Table

_OWN_COLUMNS = {"id_number", "node", "arrival_date", "waiting_time", "service_start_date", "exit_date"}


def from_records(records: Sequence[Any], options: Options) -> Table:
    return recognised(Table(pd.DataFrame([record._asdict() for record in records])), options)


def recognised(table: Table, options: Options) -> Table:
    """The same table; or if it is Ciw's, the completed services at each node in order of arrival."""
    frame = table.frame
    if not _OWN_COLUMNS.issubset(frame) or frame["arrival_date"].dtype.kind not in "iufO":
        return table
    served = frame[frame["record_type"] == "service"] if "record_type" in frame else frame
    if served.empty:
        raise InputError("the records hold no completed service")
    if others := len(frame) - len(served):
        table.notes.note(f"{others:,} records of other kinds, such as baulking or reneging, were left out.")
    # Ciw's exact arithmetic gives decimals.
    served = served.assign(
        **{name: pd.to_numeric(served[name], errors="coerce") for name in ("arrival_date", "waiting_time")}
    )
    served = served.sort_values(["node", "arrival_date"], kind="stable")
    by = ["node"]
    if "customer_class" in served and served["customer_class"].nunique() > 1 and not options.by:
        nodes = (part for _, part in served.groupby("node"))
        if any(
            groups_differ(pd.factorize(part["customer_class"].astype(str))[0], part["waiting_time"]) for part in nodes
        ):
            by.append("customer_class")
        else:
            table.notes.assume("The classes wait alike, and are pooled (--by node --by customer_class splits them).")
    rest = [
        name
        for name in frame
        if name not in ("waiting_time", "arrival_date", *by) and not RUN_NAME.fullmatch(bare_name(name))
    ]
    return replace(
        table.with_rows(served), time="arrival_date", held=False, by=tuple(by), diagnostics=tuple(rest), nan_is_gap=True
    )
