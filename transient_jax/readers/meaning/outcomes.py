"""Columns that say how each row went: whether a request failed, and whether a sampler's step diverged."""

import numpy as np
import pandas as pd

from ..._digits import counted
from ..._naming import flag
from ...trace import names
from ...trace.doubts import Doubt, accepting, named_as_divergent, of_divergences
from ...trace.names import bare_name
from ..table import Table
from ..text.cells import as_floats, is_numeric
from .columns import Columns

_HTTP_CODES = range(100, 600)
_FIRST_ERROR = 400  # among those
_SIGNIFICANT = 4.0  # standard errors


def _answers(column: pd.Series) -> np.ndarray | None:
    """A column of yes and no as 1 and 0, with NaN for a gap; None for any other."""
    codes, cells = pd.factorize(column)
    meanings = {"true": 1.0, "1": 1.0, "1.0": 1.0, "yes": 1.0, "false": 0.0, "0": 0.0, "0.0": 0.0, "no": 0.0}
    known = [meanings.get(str(cell).strip().lower()) for cell in cells[:8]]
    return None if None in known or len(cells) > len(known) else np.array([*known, np.nan])[codes]


def _failed_rows(name: str, column: pd.Series) -> np.ndarray | None:
    """If both its name and its data say that the column is an outcome, which rows failed."""
    bare = bare_name(name)
    is_success, is_failure = names.SUCCESS.fullmatch(bare), names.FAILURE.fullmatch(bare)
    if (is_success or is_failure) and (answers := _answers(column)) is not None:
        return answers == (0 if is_success else 1)
    if not names.STATUS_CODE.fullmatch(bare) or column.dtype.kind not in "iuf":
        return None
    # Load generators write 0 where no answer came.
    are_codes = column.dropna().isin([0, *_HTTP_CODES]).all() and column.between(200, 299).any()
    return ((column >= _FIRST_ERROR) | (column == 0)).to_numpy() if are_codes else None


def _moves_the_mean(values: np.ndarray, failed: np.ndarray) -> bool:
    """Whether the failures differ by more than chance, and enough to move the mean by its standard error."""
    known = np.isfinite(values)
    values, failed = values[known], failed[known]
    if failed.all() or not failed.any():
        return False
    gap, deviation = abs(values[failed].mean() - values[~failed].mean()), values[~failed].std()
    is_no_chance = gap > _SIGNIFICANT * deviation / np.sqrt(failed.sum())
    return bool(is_no_chance and gap * failed.mean() > deviation / np.sqrt(len(values)))


def doubt_failures(found: Columns) -> None:
    """The time that a request took to fail is no response time."""
    timings = {name: one for name, one in found.series.items() if is_numeric(one) and names.is_timing(name)}
    frame = found.table.frame
    for outcome in frame if timings else ():
        if (failed := _failed_rows(outcome, frame[outcome])) is None:
            continue
        groups = [np.concatenate(list(runs.values())) for runs in found.groups.values()]
        touched = tuple(
            name
            for name, column in timings.items()
            if any(_moves_the_mean(as_floats(column)[rows], failed[rows]) for rows in groups)
        )
        if touched:
            cause = f"By {outcome!r}, {counted(int(failed.sum()), 'row')} failed, and their times are unlike the rest."
            remedy = f"Keep them apart with {flag('by', outcome)}; to average them in, say {accepting('failures')}."
            found.table.notes.doubts.append(Doubt("failures", cause, remedy, touched))
            return


def doubt_divergences(table: Table, runs: list[np.ndarray], analysed: list[str]) -> None:
    """For a flag that is not among the series. One that is speaks for itself, by every route."""
    adapting = max((doubt.until for doubt in table.notes.doubts if doubt.kind == "adaptation"), default=0)
    for name in filter(named_as_divergent, table.frame):
        flags = None if name in analysed else _answers(table.frame[name])
        if flags is not None and (count := sum(int((flags[rows[adapting:]] == 1).sum()) for rows in runs)):
            table.notes.doubts.append(of_divergences(count))
