"""The rows of Mesa's `batch_run`: the run, its iteration and the step, then the parameters, then the reporters."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...trace.names import SEED, bare_name
from ..table import Table
from ..text.cells import is_numeric

_RUN, _ITERATION, _STEP, _AGENT = "RunId", "iteration", "Step", "AgentID"


def _parameters(frame: pd.DataFrame) -> list[str]:
    """Nothing marks where they end. But each is fixed within a run, and every iteration runs the same sets of them."""
    names, runs = list(frame), frame.groupby(_RUN)
    firsts = frame.drop_duplicates(_RUN)
    found: list[str] = []
    needed = 0  # to tell the runs apart
    for name in names[names.index(_STEP) + 1 :]:
        fixed = runs[name].nunique(dropna=False).max() == 1
        known = [one for one in found if not SEED.fullmatch(bare_name(one))]
        settled = not firsts.duplicated([_ITERATION, *found]).any()
        follows = firsts.groupby(known or (lambda _: 0), dropna=False)[name].nunique(dropna=False).max() == 1
        repeated = firsts[_ITERATION].nunique() > 1 or firsts[name].nunique() == 1
        if not fixed or (settled and not (follows and repeated) and not SEED.fullmatch(bare_name(name))):
            return found
        found.append(name)
        needed += not settled
    # With one seed every iteration is the same, and the reporters look like parameters too.
    return found[:needed] if needed else found


def _over_agents(table: Table, parameters: list[str]) -> Table:
    """One row for each step, in which the agents' reporters are averaged. The model's are the same in all."""
    frame, agents = table.frame, list(table.frame)[list(table.frame).index(_AGENT) + 1 :]
    if not table.nan_is_gap:
        # A step with no agents has empty cells, as in the CSV. Any other NaN is marked as text marks it, as a fault.
        reals = frame.select_dtypes(float)
        frame = frame.assign(**reals.mask(reals.isna().mul(frame[_AGENT].notna(), axis=0), np.inf))
    numbers = [name for name in agents if is_numeric(frame[name]) and name not in parameters]
    means = frame.groupby([_RUN, _STEP])[numbers].transform("mean")
    table.notes.assume("The agents' reporters are averaged over the agents at each step.")
    for name in (name for name in agents if name not in numbers):
        table.notes.skip(f"the agents' {name!r} is not a number, and has no average")
    firsts = pd.Series(range(len(frame))).groupby(frame.groupby([_RUN, _STEP]).ngroup().to_numpy()).transform("first")
    averaged = frame.drop(columns=[_AGENT, *agents]).join(means)
    table = replace(table, frame=averaged, nan_is_gap=True, lines=None, cells=None, source=(table, firsts.to_numpy()))
    return table.without_rows(frame.duplicated([_RUN, _STEP]), "of further agents, which are in those averages,")


def recognised(table: Table) -> Table:
    """The same table, with what the format says if it is Mesa's."""
    names = list(table.frame)
    if _RUN not in names or names[names.index(_RUN) :][:3] != [_RUN, _ITERATION, _STEP]:
        return table
    parameters = _parameters(table.frame)
    if _AGENT in names:
        table = _over_agents(table, parameters)
    return replace(
        table,
        time=_STEP,
        replication=_RUN,
        settings=tuple(parameters),
        by=(),
        diagnostics=(*names[: names.index(_RUN)], _ITERATION),
        variables="or clock",
        snapshots=True,
    )
