"""How much each row counts: the time until the next row, the same as any other, or its own weight.

The choice is made once for a table, from all its columns, so it does not depend on which are analysed.
"""

from collections.abc import Collection
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._naming import listed
from ...errors import InputError
from ...trace import names
from ...trace.names import bare_name
from ..table import Notes
from ..text.cells import as_floats, is_label, is_numeric, is_whole

_MOSTLY = 0.8
_STRETCH = 10  # rows
_SIGNIFICANT = 4.0  # standard errors; by chance, one column in 15,000 is further out
_MANY_REPEATS, _FEW_OF_THEM = 20, 0.1  # where twenty are expected, under two come once in 20 million
_EITHER = "--held if each value lasts until the next stamp, or --per-event if each row is one observation"
_DURATION_SPREAD = 0.4  # of the mean; waits and stays vary more than this, and physical measurements less


class Rows(Enum):
    """What a row is. The values end the sentence that tells the user."""

    EVEN = ""
    SNAPSHOTS = "the rows are snapshots with a gap, and none is held across it (--held would)"
    STATES = "each value is held until the next stamp (--per-event weighs all alike)"
    EVENTS = "each row is one observation, not weighted by time (--held weighs by time)"


def changes_within(values: np.ndarray, runs: list[np.ndarray]) -> np.ndarray:
    """The changes from each row to the next of the same run."""
    with np.errstate(invalid="ignore"):
        return np.concatenate([np.diff(values[rows]) for rows in runs])


def moves_by_one(column: pd.Series, runs: list[np.ndarray]) -> np.ndarray | None:
    """The steps of a count that goes up and down by one at a time; None for any other column."""
    if not is_numeric(column) or not is_whole(values := as_floats(column)):
        return None
    steps = changes_within(values, runs)
    return steps if (steps > 0).any() and (steps < 0).any() and np.mean(np.abs(steps) <= 1) > 0.95 else None


def is_state_log(columns: list[pd.Series], runs: list[np.ndarray]) -> bool:
    """Whether rows record counts that change by one. A flag for each customer does too, but in far from every row."""
    changes = [steps != 0 for column in columns if (steps := moves_by_one(column, runs)) is not None]
    return bool(changes) and np.any(changes, axis=0).mean() > _MOSTLY + 0.1


class Spacing(NamedTuple):
    usual: float  # the commonest gap between stamps
    share: float  # of the gaps that equal the commonest one of their own run

    @classmethod
    def of(cls, stamps: np.ndarray, runs: list[np.ndarray]) -> "Spacing":
        gaps = [np.diff(stamps[rows]) for rows in runs if len(rows) > 1]
        if not gaps:
            return cls(0.0, 0.0)
        usual = [np.median(own) for own in gaps]
        # Files round their stamps, so equal gaps are only nearly equal.
        equal = [(np.abs(own - step) <= 1e-3 * step) & (step > 0) for own, step in zip(gaps, usual, strict=True)]
        return cls(float(np.median(usual)), float(np.concatenate(equal).mean()))


def _changes_pace(stamps: np.ndarray, runs: list[np.ndarray], spacing: Spacing) -> bool:
    """Whether a stretch of rows has another spacing, as after a change of time step. A gap is a single long one."""
    other = np.abs(changes_within(stamps, runs) - spacing.usual) > 0.5 * spacing.usual
    return bool(np.convolve(other, np.ones(_STRETCH), "valid").max(initial=0) == _STRETCH)


def _shares_even_stamps(clock: pd.Series, runs: list[np.ndarray], about_entities: bool) -> bool:
    """Whether some readings on an even clock share their stamp. If values were held, all but the last would be lost.

    Raises:
        InputError: If every stamp has as many rows, which then are about different things.
    """
    stamps, counts = np.unique(as_floats(clock)[max(runs, key=len)], return_counts=True)
    if counts.max(initial=1) == 1 or len(counts) < _STRETCH or Spacing.of(stamps, [np.arange(len(stamps))]).share < 1:
        return False
    if counts[:-1].min() == counts.max() and not about_entities:
        raise InputError(
            f"each {clock.name!r} has {counts.max()} rows; name the column that tells them apart with --by or "
            "--replication, or say --per-event to pool them"
        )
    return bool(np.mean(counts > 1) < 1 - _MOSTLY)


def _only_changes(columns: list[pd.Series], runs: list[np.ndarray]) -> bool:
    """Whether the columns are counts, labels or take few values, and a row is written only when one of them changes."""
    if not all(is_label(one) or is_whole(as_floats(one)) or 20 * one.nunique() < len(one) for one in columns):
        return False
    changes = [changes_within(pd.factorize(column)[0], runs) != 0 for column in columns]
    return bool(changes) and bool(np.any(changes, axis=0).mean() > 0.99)


def _never_repeats(columns: list[pd.Series], runs: list[np.ndarray]) -> bool:
    """Whether rows differ from the one before far more surely than independent ones would, as in a log of changes."""
    codes = pd.concat(columns, axis=1, keys=range(len(columns))).groupby(list(range(len(columns))), dropna=False)
    repeats = changes_within(codes.ngroup().to_numpy(), runs) == 0
    sizes = codes.size().to_numpy()
    by_chance = len(repeats) * (sizes * (sizes - 1)).sum() / sizes.sum() ** 2
    return bool(by_chance >= _MANY_REPEATS and repeats.sum() < _FEW_OF_THEM * by_chance)


def _weighting_matters(column: pd.Series, stamps: np.ndarray, runs: list[np.ndarray]) -> bool:
    """Whether values go with the time until the next row, so that the two averages differ by more than chance.

    They differ by the covariance of the values and the gaps, over the mean gap.
    """
    gaps, values = changes_within(stamps, runs), as_floats(column)[np.concatenate([rows[:-1] for rows in runs])]
    gaps, values = gaps[np.isfinite(values)], values[np.isfinite(values)]
    if len(values) < 2 or not np.ptp(values) or not np.ptp(gaps):
        return False
    terms = (values - values.mean()) / np.ptp(values) * (gaps / gaps.mean() - 1)
    if abs(terms.mean()) < np.std(values / np.ptp(values)) / np.sqrt(len(values)):
        return False  # less than the mean's least standard error
    # Also in ranks, since a few long gaps may drown the evidence.
    in_ranks = np.corrcoef(pd.Series(values).rank(), pd.Series(gaps).rank())[0, 1]
    return bool(
        max(abs(in_ranks), abs(terms.mean()) / np.sqrt(np.mean(terms**2))) * np.sqrt(len(values)) > _SIGNIFICANT
    )


def _doubt_weighting(depending: list[str], kind: Rows, notes: Notes) -> Rows:
    if depending:
        taken = "by time" if kind == Rows.STATES else "alike"
        cause = f"The mean of {listed(depending, 3)} depends on how the rows are weighted, and {taken} is only a guess."
        notes.doubt("weighting", cause, f"Say {_EITHER}.", *depending)
    return kind


def what_rows_are(
    columns: dict[str, pd.Series],
    clock: pd.Series,
    runs: list[np.ndarray],
    about_entities: bool,
    notes: Notes,
    snapshots: bool = False,
) -> Rows:
    """From the data where they settle it, and from the names where they do not. That guess is a doubt if it matters.

    Args:
        columns: All those that could be series.
        clock: The stamps.
        runs: The rows of each run, in the order of time.
        about_entities: Whether each row has an id of its own, or further times such as a start and an end.
        notes: Where a doubt goes.
        snapshots: Whether the format says that rows are readings of a state.

    Raises:
        InputError: If the weighting changes the answer and nothing says which is meant.
    """
    stamps, series = as_floats(clock), [column for column in columns.values() if column.dtype.kind != "M"]
    spacing = Spacing.of(stamps, runs)
    if spacing.share == 1:
        return Rows.EVEN
    shared = _shares_even_stamps(clock, runs, about_entities)
    numbers = {name: column for name, column in columns.items() if is_numeric(column) and column.nunique() > 1}
    durations = {name for name in numbers if names.DURATION.search(bare_name(name))}
    fractions = {name for name, column in numbers.items() if not is_whole(as_floats(column))}

    def depending_among(candidates: Collection[str]) -> list[str]:
        return [name for name in numbers if name in candidates and _weighting_matters(numbers[name], stamps, runs)]

    if is_state_log(series, runs):
        # A wait that is logged beside a count is not held as the count is.
        return _doubt_weighting(depending_among(durations & fractions), Rows.STATES, notes)
    if shared:
        return Rows.EVENTS
    if (
        spacing.share > _MOSTLY
        and not about_entities
        and not _only_changes(series, runs)
        and not _changes_pace(stamps, runs, spacing)
    ):
        return Rows.SNAPSHOTS if changes_within(stamps, runs).max() > 1.5 * spacing.usual else Rows.EVEN
    if snapshots:
        return Rows.STATES
    at_arrivals = "arriv" in bare_name(str(clock.name))
    if about_entities or (at_arrivals and durations):
        return Rows.EVENTS

    levels = {name for name in numbers if names.LEVEL.search(bare_name(name)) and "stay" not in bare_name(name)}
    depending = depending_among(numbers)
    if at_arrivals or durations - (levels - fractions):
        return _doubt_weighting(depending, Rows.EVENTS, notes)
    if levels or _only_changes(series, runs):
        return _doubt_weighting([] if _never_repeats(series, runs) else depending, Rows.STATES, notes)
    if depending:
        raise InputError(
            f"the stamps in {clock.name!r} are uneven, and the mean of {depending[0]!r} depends on what they mean; "
            f"say {_EITHER}"
        )
    # Both give the same mean, so take what the values resemble.
    spreads = [as_floats(numbers[name].dropna()) for name in fractions]
    like_durations = any(
        np.isfinite(v).all() and v.min() >= 0 and v.std() > _DURATION_SPREAD * v.mean() for v in spreads
    )
    return Rows.EVENTS if like_durations else Rows.STATES


def refuse_unstated_weights(columns: dict[str, pd.Series], runs: list[np.ndarray]) -> None:
    """A sampler may write each point once, after the number of steps that it stayed there."""
    for position, (name, column) in enumerate(columns.items()):
        bare_first = position == 0 and name == "column 1" and len(columns) > 2
        if not (bare_first or names.WEIGHT.fullmatch(bare_name(name))) or column.dtype.kind not in "iuf":
            continue
        counts, rest = as_floats(column), [other for other in columns.values() if other is not column]
        # Rejections are geometric in number, so 1 is the commonest count, or nearly.
        repeats = is_whole(counts) and counts.min() == 1 < counts.max() and np.mean(counts == 1) > 0.5 / counts.mean()
        points = any(is_numeric(other) and not is_whole(as_floats(other)) for other in rest)
        if repeats and points and moves_by_one(column, runs) is None and not column.is_monotonic_increasing:
            raise InputError(
                f"{name!r} may count how often each row is repeated, as in a GetDist or MontePython chain; "
                f"say --weight {position + 1} if so, or --weight none"
            )
