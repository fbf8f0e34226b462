"""Cells such as 4:05, which are read as hours and minutes, but may be minutes and seconds."""

import re

import pandas as pd

from ..table import Notes, Options
from ..text.cells import hours_and_minutes, is_label

_HOURS_IN_DAY = 24


def doubt_hours(written: pd.Series, notes: Notes, options: Options, *touched: str, is_clock: bool = False) -> None:
    """For a column that was read as durations. The doubt is about the `touched` series, or with none about all.

    A clock that only orders and weighs the rows is taken for the time of day, unless it runs past that.
    """
    name = str(written.name)
    if not is_label(written) or options.in_minutes(name) or (cells := hours_and_minutes(written)).empty:
        return
    reading = f"In {name!r}, {cells.iloc[0]} is taken as hours and minutes"
    is_time_of_day = is_clock and cells.str.partition(":")[0].astype(int).max() <= _HOURS_IN_DAY
    if options.durations or is_time_of_day or re.search(r"(?i)h+(rs?)?:m", name):
        notes.assume(f"{reading}, and the results are in seconds.")
    else:
        remedy = "Say --durations h:m if that is right, or --durations m:s."
        notes.doubt("durations", f"{reading}, but it may be minutes and seconds.", remedy, *touched)
