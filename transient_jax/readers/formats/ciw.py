"""Ciw's records, as a list, a data frame or a table: one row for each visit of a customer to a node."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ..._digits import roughly
from ...errors import InputError
from ...trace.doubts import accepting
from ...trace.names import RUN_NAME, bare_name
from ..backlog import steady_growth
from ..table import Notes, Table

_OWN_COLUMNS = {"id_number", "node", "arrival_date", "waiting_time", "service_start_date", "exit_date"}


def from_records(records: Sequence[Any]) -> Table:
    return recognised(Table(pd.DataFrame([record._asdict() for record in records])))


def _check_queues(served: pd.DataFrame, notes: Notes) -> None:
    """Only those who finished have a record, and their waits may be short while ever more are left waiting."""
    if "queue_size_at_arrival" not in served:
        return
    sizes = pd.to_numeric(served["queue_size_at_arrival"], errors="coerce").dropna()
    for node, seen in sizes.groupby(served["node"]):
        if (growth := steady_growth(seen.to_numpy(float))) and growth[1] > growth[0]:
            notes.doubt(
                "backlog",
                f"The queue at node {node} keeps growing, from about {roughly(growth[0])} to {roughly(growth[1])}, by "
                "'queue_size_at_arrival'. The waits are only of those who finished.",
                f"Check that it is not overloaded. If it is still filling, run longer, or say {accepting('backlog')}.",
            )


def recognised(table: Table) -> Table:
    """The same table; or if it is Ciw's, the completed services at each node in order of arrival."""
    frame = table.frame
    if not _OWN_COLUMNS.issubset(frame) or frame["arrival_date"].dtype.kind not in "iufO":
        return table
    if "record_type" in frame:
        table = table.without_rows(frame["record_type"] != "service", "of other kinds, such as baulking or reneging,")
    served = table.frame
    if served.empty:
        raise InputError("the records hold no completed service")
    # Ciw's exact arithmetic gives decimals.
    served = served.assign(
        **{name: pd.to_numeric(served[name], errors="coerce") for name in ("arrival_date", "waiting_time")}
    )
    served = served.sort_values(["node", "arrival_date"], kind="stable")
    _check_queues(served, table.notes)
    roles = ("waiting_time", "arrival_date", "node")
    return replace(
        table.with_rows(served),
        time="arrival_date",
        held=False,
        by=("node",),
        may_differ_by="customer_class" if "customer_class" in served else None,
        diagnostics=tuple(name for name in frame if name not in roles and not RUN_NAME.fullmatch(bare_name(name))),
        nan_is_gap=True,
    )
