"""Which of the columns that could be series can be analysed, and why the others cannot."""

import numpy as np
import pandas as pd

from ..._naming import flag
from ...errors import InputError
from ...trace.names import LIMIT, bare_name
from ..table import Options, Table, place
from ..text.cells import FEW_LABELS, dressed_numbers, is_label, is_structure

_MOST_LABELS, _LONGEST_LABEL = 100, 40  # in a column that was not asked for; beyond either it is free text
_REAL = r"(?<![\w.:/])(\d+\.\d+)(?![\d.:])"  # anywhere in a text, but not in a version, an address or a time


def _no_output(name: str, column: pd.Series, table: Table, asked: bool) -> str | None:
    """Why a column was never a series, as the end of a sentence."""
    if column.isna().all():
        return "is empty"
    if column.dtype.kind == "M":
        return "holds dates"
    if table.frame[name].dtype.kind == "f" and (column == np.inf).all() and LIMIT.fullmatch(bare_name(name)):
        return "is infinite throughout, as a limit may be"
    if is_label(column) and not asked:
        labels = column.dropna().unique()
        if len(labels) == 1:
            return "is one label throughout"
        if len(labels) > min(_MOST_LABELS, len(column) / 2) or max(map(len, labels)) > _LONGEST_LABEL:
            return "is free text"
    return None


def _sample(labels: pd.Series) -> pd.Series:
    return labels.dropna().iloc[:1000].astype(str)


def _look_like_quantities(sample: pd.Series) -> bool:
    """Whether they are mostly numbers with something attached, as "900 ms" and "1m2.5s" are."""
    return bool(sample.str.match(r"[-+]?\.?\d[\d.,]*(\s|([a-z]\d+)?[a-zµ%]{1,3}$)|[^\s:]*\d\.\d[^\s:]*$").mean() > 0.5)


def _is_spoilt_numbers(sample: pd.Series) -> bool:
    """Whether free text may be output."""
    if is_structure(sample):
        return False
    reals = sample.str.extract(_REAL, expand=False).dropna()
    if _look_like_quantities(sample) or (2 * len(reals) > len(sample) and reals.nunique() > FEW_LABELS):
        return True
    numbers = pd.to_numeric(dressed_numbers(sample)["number"], errors="coerce").dropna()
    if 2 * len(numbers) <= len(sample) or numbers.nunique() < 2:
        return False
    # A word and a whole number, as in "Part 7", is a name if the numbers follow the rows.
    return bool(np.corrcoef(numbers, np.arange(len(numbers)))[0, 1] < 0.8 or (numbers % 1).any())


def _holds_lists(sample: pd.Series) -> bool:
    """Of numbers, as a reporter of every agent's value writes. A tree has the same brackets, and colons in them."""
    return bool(
        sample.str.match(r"[\[({]+ ?[-+.]?\d(?![^(]*:.*\))").mean() > 0.5
        and sample.nunique() > min(_MOST_LABELS, len(sample) / 2)
    )


def invalid_values(column: pd.Series, table: Table) -> str | None:
    """The fault in a column, or in some rows of one, as the end of a sentence."""
    bad = np.isinf(column) if column.dtype.kind == "f" else np.zeros(len(column), bool)
    if not (table.nan_is_gap or is_label(column) or column.name in table.late_columns):
        bad = bad | column.isna()
    if not bad.any():
        return None
    where = place(column.index, np.argmax(bad)) if table.nan_is_gap else f"position {np.argmax(bad)}"
    return f"has NaN or an infinite value in {where} ({bad.sum():,} in all); --skip-invalid leaves them out"


def usable_columns(
    table: Table, offered: dict[str, pd.Series], faults: dict[str, str], options: Options, grouped: bool
) -> dict[str, pd.Series]:
    """The others are noted, or refused if asked for or alone. If `grouped`, a NaN spoils only its own group."""
    series: dict[str, pd.Series] = {}
    faults, ignored, lists = dict(faults), {}, []
    for name, column in offered.items():
        if column.dtype.kind in "biuf" and np.isfinite(column.to_numpy()).all():  # quick, for thousands of variables
            series[name] = column
            continue
        blown_up = table.variables and not table.nan_is_gap and column.isna().all()  # an array has no empty cells
        if is_label(column) and not options.columns and column.notna().any() and _holds_lists(_sample(column)):
            lists.append(name)
        elif not blown_up and (reason := _no_output(name, column, table, bool(options.columns or table.variables))):
            if reason == "is free text" and _is_spoilt_numbers(sample := _sample(column)):
                advice = f"write them plainly, leave it out with {flag('ignore', name)}, or pick others with --column"
                faults[name] = f"column {name!r} has text beside its numbers, such as {sample.iloc[0]!r}; {advice}"
            else:
                ignored[name] = f"column {name!r} {reason}"
        elif (blown_up or not (options.skip_invalid or grouped)) and (reason := invalid_values(column, table)):
            faults[name] = f"column {name!r} {reason}"
        else:
            series[name] = column
    only_labels_left = faults and all(map(is_label, series.values()))
    if not series or only_labels_left or (options.columns and (faults or ignored)):
        reasons = list(faults.values()) or [
            *list(ignored.values())[:2],
            "there is no column to analyse unless named with --column",
        ]
        raise InputError("; ".join(reasons[:3]))
    for name, column in series.items():
        if is_label(column) and _look_like_quantities(_sample(column)):
            example = column.dropna().iloc[0]
            table.notes.assume(f"{name!r} holds labels, such as {example!r}; for a mean, write them as plain numbers.")
    table.notes.give_role("unreadable", "it holds lists", *lists)
    for name, reason in faults.items():
        table.notes.skip(reason, name)
        table.notes.give_role("unreadable", reason.removeprefix(f"column {name!r} "), name)
    for name in lists:
        table.notes.skip(f"column {name!r} holds lists; give each entry a column, or say {flag('ignore', name)}")
    for name, reason in ignored.items():
        table.notes.note(f"Not analysed: {reason}.")
        table.notes.give_role("left out", reason.removeprefix(f"column {name!r} "), name)
    return series
