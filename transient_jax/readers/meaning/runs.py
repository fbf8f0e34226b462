"""Which column names the run."""

import re

import pandas as pd

from ...trace import FEWEST_VALUES, names
from ..text.cells import is_whole


def named_like(frame: pd.DataFrame, pattern: re.Pattern) -> list[str]:
    """The columns of labels or whole numbers that have such a name."""
    named = (name for name in frame if names.is_named(name, pattern) and frame[name].notna().any())
    return [name for name in named if frame[name].dtype.kind != "f" or is_whole(frame[name].to_numpy(float))]


def find_replication(frame: pd.DataFrame, taken: tuple[str, ...]) -> str | None:
    """A column that is named like a run, and repeats its values. Forks must be numbered, and long enough for runs."""
    fewest_rows = dict.fromkeys(named_like(frame.select_dtypes("number"), names.FORK), FEWEST_VALUES)
    fewest_rows |= dict.fromkeys(named_like(frame, names.RUN_NAME), 2)
    runs = (name for name in frame if name in fewest_rows and name not in taken and frame.shape[1] > 1)
    return next((name for name in runs if fewest_rows[name] * frame[name].nunique() <= len(frame)), None)
