"""The arrivals that R's simmer monitors: when each entered and left, and how much of that time it was active."""

from dataclasses import replace

from ...trace.names import bare_name
from ..backlog import check_unfinished
from ..table import Table
from ..text.cells import as_floats, interpret, is_numeric

_TIMES = ["start_time", "end_time", "activity_time"]
# What is derived, and the words that show that the user has done so already.
_DERIVED = {"time_in_system": ("system", "flow", "sojourn"), "wait": ("wait",)}


def recognised(table: Table) -> Table:
    """The same table; or if it is simmer's, with the time in system and the wait of each arrival that finished."""
    frame = table.frame
    if not {"name", *_TIMES} <= set(frame) or not all(is_numeric(frame[name]) for name in _TIMES):
        return table
    check_unfinished(as_floats(frame["start_time"]), frame["end_time"].isna().to_numpy(), table.notes)
    stay = frame["end_time"] - frame["start_time"]
    if "finished" in frame and is_numeric(finished := interpret(frame["finished"], None, None)):
        stay = stay.where(finished == 1)
    # Rounding leaves a wait of 0 a little to either side.
    values = {"time_in_system": stay, "wait": (stay - frame["activity_time"]).round(9).clip(lower=0)}
    own = " ".join(map(bare_name, frame))
    derived = {name: values[name] for name, words in _DERIVED.items() if not any(word in own for word in words)}
    if derived:
        formulae = {"time_in_system": "end_time − start_time", "wait": "end_time − start_time − activity_time"}
        table.notes.assume(f"For arrivals that finished, {' and '.join(f'{n!r} is {formulae[n]}' for n in derived)}.")
    return replace(
        table,
        frame=frame.assign(**derived),
        time="start_time",
        held=False,
        diagnostics=("name", "end_time"),
    )
