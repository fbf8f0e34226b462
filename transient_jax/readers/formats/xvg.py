"""The Grace files that GROMACS writes."""

import re
from dataclasses import replace

from ...errors import InputError, TooFewValues
from ..table import Lines, Options, Table, chosen_section
from ..text.delimited import read_delimited
from .gromacs import with_energy_terms

MARK = rb"@\s*(TYPE|title|xaxis|s\d+ legend)"
_SYMBOL_FONT = str.maketrans(
    "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ", "αβχδεφγηιϕκλμνοπθρστυϖωξψζΑΒΧΔΕΦΓΗΙϑΚΛΜΝΟΠΘΡΣΤΥςΩΞΨΖ"
)
_DATA_LINE = re.compile(rb"[ \t]*[-+.\d]")
_ERROR_COLUMNS = {"xydy": 1, "xydx": 1, "xydydy": 2, "xydxdy": 2}


def _without_markup(label: str) -> str:
    r"""Greek letters are Latin ones in the symbol font, which \x or \8 turns on."""
    symbols = r"\\(?:x|8|f\{(?:Symbol|12)\})(.*?)(\\f\{[^}]*\}|\\[04]|$)"
    label = re.sub(r"\\[SsN]", "", label)
    return re.sub(r"\\f\{[^}]*\}", "", re.sub(symbols, lambda match: match[1].translate(_SYMBOL_FONT), label))


def _width(data_set: bytes) -> int:
    """The number of columns after the first."""
    return next((len(line.split()) - 1 for line in data_set.split(b"\n") if _DATA_LINE.match(line)), 0)


def read(text: bytes, options: Options) -> Table:
    directives = b"\n".join(re.findall(rb"^@.*", text, re.MULTILINE)).decode(errors="replace")

    def label(pattern: str) -> str:
        found = re.search(rf'^@\s*{pattern}\s+"(.*)"', directives, re.MULTILINE | re.IGNORECASE)
        return _without_markup(found[1]) if found else ""

    parts = re.split(rb"(?<=\n)&[ \t]*(?=\n|$)", text)
    sets = [index for index, part in enumerate(parts) if _width(part[:1_000_000]) or len(parts) == 1]
    if len(sets) > 1 and options.section is None:
        raise InputError(f"the file has {len(sets)} data sets, separated by &; choose one, as with --section 1")
    if not sets:
        raise TooFewValues("the file is empty")
    position = chosen_section(options.section or "1", len(sets), "data set")
    chosen = sets[position]
    kind = re.search(r"^@\s*TYPE\s+(\w+)", directives, re.MULTILINE | re.IGNORECASE)
    errors = _ERROR_COLUMNS.get(kind[1].lower(), 0) if kind else 0
    # Legends are numbered on through the data sets.
    first = sum(_width(parts[index][:1_000_000]) - errors for index in sets[:position])
    numbers = range(first, first + _width(parts[chosen][:1_000_000]) - errors)
    legends = [label(rf"(?:s{number}\s+legend|legend\s+string\s+{number})") for number in numbers]
    names = [label(r"xaxis\s+label") or "time", *(legends if any(legends) else [label(r"yaxis\s+label")])]
    table = read_delimited(
        parts[chosen],
        replace(options, delimiter=options.delimiter or " "),
        names,
        sum(part.count(b"\n") for part in parts[:chosen]),
    )
    columns = list(table.frame)
    if len(parts) > 1:
        table.lines = Lines(text, [number for number, line in enumerate(text.split(b"\n")) if _DATA_LINE.match(line)])
    table = replace(
        table,
        time=columns[0] if len(columns) > 1 else None,
        diagnostics=tuple(columns[len(columns) - errors :]),
        variables=True,
        snapshots=True,
        own_sections=len(sets) > 1,
        by=(),
        condition=label("subtitle") if "λ" in label("subtitle") else "",
    )
    return with_energy_terms(table)
