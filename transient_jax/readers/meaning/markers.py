"""Numbers that stand for "none", such as −1 for a trip that never ended."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._digits import counted
from ..._naming import flag
from ...errors import InputError
from ...trace.names import MOMENT, bare_name, may_have_a_role
from ..table import Options, Table
from ..text.cells import is_whole

_HUGE = 1e20  # no run gives the very same value of this size twice
_NO_NUMBER = 1e150  # beyond this not even one value could be analysed
_NINES = re.compile(r"-99+(\.9+)?|999+(\.9+)?")
_INTEGER_LIMITS = {
    float(limit) for bits in (16, 32, 64) for limit in (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1, 2**bits - 1)
}
_BIG_POWERS = {sign * 10.0**power for power in range(9, 20) for sign in (1, -1)}  # a lesser one may be a time-out
_FEWEST_OTHERS = 6  # distinct values; with fewer, the column may be a code, in which −1 is one more


def _is_customary(value: float) -> bool:
    return value == -1 or value in _INTEGER_LIMITS | _BIG_POWERS or bool(_NINES.fullmatch(f"{value:.12g}"))


def _marker(values: np.ndarray, only_huge: bool) -> float | None:
    """The least or the greatest value, if it is a customary marker and stands apart from all the others."""
    values = values[np.isfinite(values)]
    for value in map(float, (values.min(), values.max()) if len(values) else ()):
        if not (abs(value) >= _HUGE or (not only_huge and _is_customary(value))):
            continue
        rest, count = values[values != value].astype(float), int((values == value).sum())
        if abs(value) >= _HUGE:
            # Among values that explode, each is a fault and none is a marker.
            alone = abs(rest).max() < min(1e-6 * abs(value), _HUGE) if len(rest) else value < 0 or value >= 1e30
            apart = alone and (count > 1 or abs(value) > _NO_NUMBER)
        elif len(np.unique(rest)) < _FEWEST_OTHERS:
            apart = False
        elif value < 0 <= rest[rest != -1].min():  # unless a count dips to −1 about as often as to 0
            apart = not (value == -1 and is_whole(rest) and count <= 2 * (rest == 0).sum())
        else:
            apart = abs(rest - value).min() > np.ptp(rest) and value != -1
        if apart:
            return value
    return None


def _markers(values: np.ndarray, only_huge: bool) -> list[float]:
    """One may hide another, as −999 does −1."""
    found = []
    while (value := _marker(values, only_huge)) is not None:
        found.append(value)
        values = values[values != value]
    return found


def _stated(options: Options) -> list[float]:
    try:
        return [float(text) for text in options.missing if text.lower() != "none"]
    except ValueError:
        raise InputError(f'--missing takes numbers or "none", not {", ".join(options.missing)}') from None


def without_markers(
    table: Table, columns: dict[str, pd.Series], options: Options, asked: list[str | None] | None
) -> Table:
    """Make them gaps in the `columns`. One that is guessed is a doubt, unless other columns are `asked` for."""
    is_array = table.variables and not table.nan_is_gap
    stated, marked = _stated(options), []
    for name, column in columns.items():
        if column.dtype.kind not in "iuf" or (is_array and not stated):
            continue
        found = [] if options.missing else _markers(column.to_numpy(), table.variables is True)
        if (gaps := column.astype(float).isin(found or stated)).any():
            # A NaN that was a fault stays one.
            columns[name] = (column if table.nan_is_gap else column.fillna(np.inf)).mask(gaps)
            marked.append(name)
        has_role = may_have_a_role(name) or MOMENT.fullmatch(bare_name(name))
        matters = asked is None or name in asked or has_role
        if found and matters and (name not in table.diagnostics or name in (asked or ())):
            advice = " ".join(flag("missing", repr(value).removesuffix(".0")) for value in found)
            markers, cells = " or ".join(f"{value:.10g}" for value in found), counted(int(gaps.sum()), "cell")
            table.notes.doubt(
                "marker",
                f'In {name!r}, {markers} seems to mean "none", so {cells} went unused.',
                f"Say {advice} if so, or --missing none if it is a value.",
                *([] if has_role else [name]),
            )
    return replace(table, late_columns=(*table.late_columns, *marked))
