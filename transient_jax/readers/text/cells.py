"""Reading text cells as numbers, dates, clock times or labels."""

import math
import re
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...errors import InputError
from ..table import place

GAPS = ("", "NA", "N/A", "n/a", "na", "#N/A", "NULL", "null", "None", "<NA>", "-", "--", "?", ".", "–", "—")
BREAK = "\x1e"  # stands for a line break in a quoted cell while a row must stay on one line
_OVERFLOW = r"\*+|#{2,}"
_NOT_FINITE = r"(?i)[-+]?(nan(\(\w*\))?|inf(inity)?|1\.#(inf|ind|qnan)\d*)|#(div/0|num|value|ref)!"
_NUMBER = r"[-+−]?(\d[\d.,'’ \xa0\u202f]*|[.,]\d+)([eEdD][-+−]?\d+)?"
# These only tell a time or a date from a name. pandas reads them.
_CLOCK = r"(?i:(\d+ days?,? )?(\d+:)?\d+:\d\d([.,]\d+)?( ?[ap]m)?)"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_UP_TO_31 = r"([0-2]?\d|3[01])"
_NUMBERED_DAY = rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|{_UP_TO_31}[-/.]{_UP_TO_31}[-/.](\d{{4}}|\d\d)"
_NAMED_DAY = rf"\d{{1,4}}[-/ ]{_MONTH}[-/, ]+\d{{2,4}}|{_MONTH}[- ]+\d\d?[-, ]+(\d\d:\d\d:\d\d )?\d{{4}}"
_TIME_OF_DAY = r"\d\d?:\d\d?(:\d\d?([.,:]\d+)?)?( ?[ap]m)?( ?(z|[a-z]{3,4}|[-+]\d\d(:?\d\d)?))?"
_DATE = rf"(?i:([a-z]{{3,9}},? )?({_NUMBERED_DAY}|{_NAMED_DAY})([T ,]+{_TIME_OF_DAY})?)"
_COMMA_DECIMAL = r"[-+−]?(\d{1,3}([.'’ \xa0\u202f]\d{3})+|\d*)(,\d*)?([eEdD][-+−]?\d+)?"
_POINT_DECIMAL = r"[-+−]?(\d{1,3}([,'’ \xa0\u202f]\d{3})+|\d*)(\.\d*)?([eEdD][-+−]?\d+)?"
# A number with a currency or a tag before it, or a unit after it.
_TAG, _UNIT = r"[$€£]\s?|[A-Za-z][\w/]*(?:\s*[=:]\s*|\s+)", r"\[[^\]]+\]|[^\W\d_][^\s\d]*[23]?|°.?|[$€£]"
_DRESSED = rf"({_TAG})?([-+−]?[.,]?\d[\d.,]*+(?:[eE][-+]?\d+)?+)\s*({_UNIT})?"
# A number as Python's libraries print one, such as "Array(1.5, dtype=float32)".
_REPR = r"(?:(?:np|numpy)\.\w+|\w*[Aa]rray|tensor|Decimal)\('?([^\[\](),']+)'?(?:,\s\w+=.*)?\)"
_JOINED = r"\d+([-_>]+\d+)+|\d+(\.\d+){3}"  # such as the edge "3-7", or an address
_SPELT_DURATION = r"([\d.]+ ?[hms]+ ?)+"  # such as "1h 2m 3s"
_DAY_AND_MONTH = r"^(\d\d?)[-/.](\d\d?)"
_DAY_SECONDS = 86400
_MONTHS = 12
_SEVERAL = 3  # numbers in a cell; two may be a value and its error
FEW_LABELS = 12  # so few values, such as "2h" and "4h", may be the names of settings


def is_gap(cell: str) -> bool:
    return cell in GAPS or bool(re.fullmatch(_OVERFLOW, cell))


def is_value(cell: str) -> bool:
    """Whether the cell is a number, a date or a time, and so not a name."""
    numeric = re.fullmatch(_NUMBER, cell) and (re.fullmatch(_COMMA_DECIMAL, cell) or re.fullmatch(_POINT_DECIMAL, cell))
    return bool(numeric) or any(re.fullmatch(pattern, cell) for pattern in (_NOT_FINITE, _CLOCK, _DATE))


def parse_angle(text: str) -> float:
    """A number, or a multiple of π such as "2pi" or "-pi"."""
    match = re.fullmatch(r"([-+]?)([\d.]*)\*?(pi|π)", text.strip().lower())
    return float(f"{match[1]}{match[2] or 1}") * math.pi if match else float(text)


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "biufm"


def is_label(column: pd.Series) -> bool:
    return column.dtype.kind not in "biufmM"


def as_floats(column: pd.Series) -> np.ndarray:
    """Numbers as they are, and durations and dates in seconds."""
    values = column.to_numpy()
    if values.dtype.kind == "M":
        values = values - column.min().to_datetime64()
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values.astype(float, copy=False)


def as_stamps(column: pd.Series) -> np.ndarray:
    """The same, but dates count from 1970, so that those of different columns can be compared."""
    return as_floats(column - pd.Timestamp(0) if column.dtype.kind == "M" else column)


def is_whole(values: np.ndarray) -> bool:
    """Whether the finite values are all whole numbers. A sample rules out most columns at no cost."""
    return all(np.array_equal(part, part.round(), equal_nan=True) for part in (values[:100], values))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the cells can only have, or None if they fit both, as 1,234 does."""
    marks: set[str] = set()
    for cell in cells:
        if re.fullmatch(_NUMBER, cell) and not re.fullmatch(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}", cell):
            fits = [mark for mark, form in ((",", _COMMA_DECIMAL), (".", _POINT_DECIMAL)) if re.fullmatch(form, cell)]
            marks.update(fits if len(fits) == 1 else ())
    return marks.pop() if len(marks) == 1 else None


def _matches(text: pd.Series, pattern: str) -> np.ndarray:
    match = re.compile(pattern).fullmatch
    return np.fromiter((match(cell) is not None for cell in text), bool, len(text))


def interpret(
    column: pd.Series,
    decimal: str | None,
    day_first: bool | None,
    lenient: bool = False,
    is_output: bool = False,
    in_minutes: bool = False,
) -> pd.Series:
    """Numbers, datetimes, timedeltas or labels. Gaps become NaN; what a program printed as NaN becomes infinite.

    Among labels only an empty cell is a gap, since "None" or "NA" may be a label too. If `lenient`, a word among
    numbers is taken as NaN is. Unless the column `is_output`, a few values such as "2h" and "4h" stay labels.
    With `in_minutes`, "4:05" is minutes and seconds.
    """
    if column.dtype.kind in "biuf":
        return column if isinstance(column.dtype, np.dtype) else column.astype("float64")
    if column.dtype.kind in "mM":
        return _numpy_times(column)
    if column.dtype.kind == "c":
        raise InputError(f"column {column.name!r} holds complex numbers")
    labels = column.astype(object).dropna().map(lambda cell: str(cell).strip()).astype(object)
    text = labels[~(labels.isin(GAPS) | _matches(labels, _OVERFLOW))]
    sampled = slice(None, None, max(1, len(text) // 500))
    if _matches(text.iloc[sampled], _REPR).any():
        text, decimal = text.str.replace(f"^{_REPR}$", r"\1", regex=True), "."
    sample = text.iloc[sampled]
    words = labels[labels != ""]
    if text.empty:
        # A program has one word for a gap, so several are labels.
        text = words if words[words.isin(GAPS)].nunique() > 1 else text.astype(float)
    elif _are_booleans(sample) and _are_booleans(text):
        text = 1.0 * (text.str.lower() == "true")
    elif _matches(sample, _CLOCK).mean() > 0.5:
        text = _clock_times(text, in_minutes)
    elif _matches(sample, _DATE).mean() > 0.5:
        text = _dates(text, day_first)
    elif (bare := _undressed(text, sample, is_output)) is not None:
        text = _numbers(bare, decimal or decimal_mark(bare.iloc[:500]), lenient)
    elif _look_like_numbers(sample):
        if text.str.endswith("%").all():
            text, sample = (part.str.rstrip("% ") for part in (text, sample))
        text = _numbers(text, decimal or decimal_mark(sample), lenient)
    else:
        text = words
    return text.reindex(column.index)


def _are_booleans(text: pd.Series) -> bool:
    return bool(text.str.lower().isin(["true", "false"]).all())


def _look_like_numbers(sample: pd.Series) -> bool:
    """However badly they are written."""
    start_as_numbers = _matches(sample, r"[-+−(]?[$€£]? ?[-+]?[.,]?\d[^A-Za-z]*([eEdD][-+]?\d+)?").mean() > 0.5
    return bool(start_as_numbers or _matches(sample, _NOT_FINITE).all()) and not is_structure(sample)


def is_structure(sample: pd.Series) -> bool:
    """Whether the cells are such as trees, routes or hashes: they hold several numbers, and are no single quantity."""
    several = sample[(sample.str.count(r"\d+(?:\.\d+)?") >= _SEVERAL).to_numpy(bool) | _matches(sample, _JOINED)]
    quantities = sum(bool(is_value(cell) or re.fullmatch(_SPELT_DURATION, cell)) for cell in several)
    return 2 * (len(several) - quantities) > len(sample)


def dressed_numbers(text: pd.Series) -> pd.DataFrame:
    """The tag, the number and the unit of each cell that has a tag or a unit; NaN for the others."""
    parts = text.str.extract(f"^{_DRESSED}$").set_axis(["tag", "number", "unit"], axis=1)
    return parts.where(parts["tag"].notna() | parts["unit"].notna())


def _undressed(text: pd.Series, sample: pd.Series, is_output: bool) -> pd.Series | None:
    """The cells less the tag and the unit that all their numbers share, as in "2.1[h]" or "En 1.4E-13"."""
    if _matches(sample, _NUMBER).mean() > 0.5 or dressed_numbers(sample)["number"].notna().mean() <= 0.5:
        return None
    parts = dressed_numbers(text)
    dress = parts.dropna(subset="number")[["tag", "unit"]].fillna("").map(str.strip).drop_duplicates()
    if len(dress) != 1:
        return None
    tag, unit = dress.iloc[0]
    if tag[-1:].isalnum() and not unit and parts["number"].dropna().str.isdigit().all():
        return None  # a name, such as "Part 7"
    measured = is_output or unit.startswith("[") or parts["number"].str.contains("[eE]", na=False).any()
    if not measured and text.nunique() <= min(FEW_LABELS, len(text) / 2):
        return None
    return parts["number"].fillna(text).rename(text.name)


def _numpy_times(column: pd.Series) -> pd.Series:
    """Dates in UTC, or durations, whether pandas or Arrow stores them."""
    if isinstance(column.dtype, np.dtype):
        return column
    if column.dtype.kind == "m":
        return column.astype("timedelta64[ns]")
    return pd.to_datetime(column.astype(object), utc=True).dt.tz_convert(None)


def _refuse_any(text: pd.Series, bad: pd.Series | np.ndarray, problem: str) -> None:
    """Name the first of the cells that are `bad`, if there is one."""
    if bad.any():
        first = int(np.argmax(np.asarray(bad)))
        raise InputError(f"{text.iloc[first]!r} in {place(text.index, first)}, column {text.name!r}, {problem}")


def _numbers(text: pd.Series, decimal: str | None, lenient: bool) -> pd.Series:
    numbers = np.full(len(text), np.nan)
    if decimal != ",":
        numbers = pd.to_numeric(text, errors="coerce").to_numpy(float, copy=True)
    odd = text[np.isnan(numbers)]
    finite = _matches(odd, _NUMBER) if lenient else ~_matches(odd, _NOT_FINITE)
    odd = odd[finite]
    _refuse_any(odd, ~_matches(odd, _NUMBER), "is not a number; --skip-invalid leaves such cells out")
    if decimal is None:
        commas = odd.str.contains(",", regex=False)
        _refuse_any(odd, commas, "may have a decimal comma or a thousands mark; say --decimal , or --decimal .")
    form, other = (_COMMA_DECIMAL, ".") if decimal == "," else (_POINT_DECIMAL, ",")
    advice = f"if the mark is the other one, say --decimal {other}"
    _refuse_any(odd, ~_matches(odd, form), f"is not a number with the decimal mark {decimal or '.'!r}; {advice}")
    plain = str.maketrans({**dict.fromkeys(".,'’ \xa0\u202f"), decimal or ".": ".", "−": "-", "d": "e", "D": "e"})
    repaired = np.full(len(finite), np.inf)
    repaired[finite] = [float(cell.translate(plain)) for cell in odd]
    numbers[np.isnan(numbers)] = repaired
    return pd.Series(numbers, text.index, name=text.name)


def hours_and_minutes(written: pd.Series) -> pd.Series:
    """The cells such as "4:05", which could also be minutes and seconds. Beside "4:05.2" they can only be those."""
    cells = written.dropna().astype(str).str.strip()
    return cells[_matches(cells, r"\d+:\d\d") & ~_matches(cells, r"\d+:\d\d[.,]\d+").any()]


def overflowed(written: pd.Series) -> np.ndarray:
    """Which cells are the stars or hashes that stand for a number too wide to be printed."""
    return _matches(written.map(str), rf"\s*({_OVERFLOW})\s*") if is_label(written) else np.zeros(len(written), bool)


def _clock_times(text: pd.Series, in_minutes: bool) -> pd.Series:
    _refuse_any(text, ~_matches(text, _CLOCK), "is not a time of day")  # pandas would take a number for nanoseconds
    cells = text.str.replace(",", ".").str.replace(". ", " ")
    if cells.iloc[0][-1] in "mM":
        dates = pd.to_datetime(cells, format="mixed", errors="coerce")
        spans = dates - dates.dt.normalize()
    else:
        short = cells.str.count(":") == 1
        if in_minutes or cells[short].str.contains(".", regex=False).any():
            cells = cells.mask(short, "0:" + cells)
        else:
            cells = cells.mask(short, cells + ":00")
        spans = pd.to_timedelta(cells, errors="coerce")
    _refuse_any(text, spans.isna(), "is not a time of day")
    seconds = spans.dt.total_seconds()
    if "day" not in cells.iloc[0] and seconds.max() < _DAY_SECONDS:
        seconds = _past_midnight(seconds)
    return pd.to_timedelta(seconds, unit="s").rename(text.name)


def _past_midnight(seconds: pd.Series) -> pd.Series:
    """A clock that falls by more than half a day has passed midnight. A duration falls so far after it has leapt up."""
    steps = seconds.diff() / _DAY_SECONDS
    falls, leaps = 1 * (steps < -0.5), 1 * (steps > 0.5)
    carried = seconds + _DAY_SECONDS * falls.cumsum()
    if not leaps.any() or carried.is_monotonic_increasing:
        return carried
    # Events that are a little out of order cross midnight both ways.
    shuffled = falls.sum() > leaps.sum() and not steps.abs().between(0.5, 0.9).any()
    return seconds + shuffled * _DAY_SECONDS * (falls - leaps).cumsum()


def _parsed_dates(text: pd.Series, day_first: bool) -> pd.Series:
    """In UTC, with NaT for a cell that is no date."""
    cells = text.str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True) if "," in text.iloc[0] else text
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on each guess
        dates = pd.to_datetime(cells, dayfirst=day_first, errors="coerce", utc=True)
        # The first cell does not show every form: "May" is both a short name and a long one.
        rest = cells[dates.isna()]
        rest = pd.to_datetime(
            rest[_matches(rest, _DATE)], format="mixed", dayfirst=day_first, errors="coerce", utc=True
        )
    dates = pd.concat([dates.dropna(), rest]).reindex(text.index) if len(rest) else dates
    return dates.dt.tz_convert(None)


def _dates(text: pd.Series, day_first: bool | None) -> pd.Series:
    orders = [False]
    if re.match(_DAY_AND_MONTH, text.iloc[0]):
        # pandas would swap the day and the month of any one cell that needs it.
        numbers = text.str[:5].drop_duplicates().str.extract(_DAY_AND_MONTH).astype(float)
        stated = [True, False] if day_first is None else [day_first]
        orders = [order for order in stated if not (numbers[int(order)] > _MONTHS).any()]
        if not orders:
            _refuse_any(text.loc[numbers.index], numbers[int(stated[0])] > _MONTHS, "has a month above 12")
    first, *others = (_parsed_dates(text, order) for order in orders)
    _refuse_any(text, first.isna(), "is not a date like the others")
    if others and not first.diff().equals(others[0].diff()):
        _refuse_any(text, first != others[0], "is an ambiguous date; settle it with --day-first or --month-first")
    return first
