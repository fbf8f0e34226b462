"""The lines of a text table that are no rows: comments, headers that come again, and the rest of a quoted cell."""

import re
from collections.abc import Iterable

import numpy as np

from ..._naming import plain_name
from ...errors import InputError
from .cells import BREAK, is_value
from .layout import BLANKS, split

_COMMENT = re.compile(rb"^[ \t]*(?:#(?!N/A|DIV/0!|NUM!|VALUE!|REF!|#*[,;])|@|%(?=[ %])|//)([^\n]*)\n?", re.MULTILINE)
_AFTER_NUMBERS = re.compile(rb"^([-+.\deE \t,;]*[\d.]) +# .*", re.MULTILINE)
_LABEL_FIRST = re.compile(rb"[ \t]*[#@/]+[^\s#][^,;\t|]*([,;\t|])")
# A comment, in which a quote opens nothing; or a whole quoted cell.
_QUOTED = re.compile(rb'^[ \t]*[#@].*|(?<![^,;\t|\n]) *"[^"]*+(?:""[^"]*+)*+"(?= *(?:[,;\t|]|$))', re.MULTILINE)
OPENING_LINES, OPENING_BYTES = 200, 2**19  # a very wide table shows its layout in few lines
_SOUGHT_NAMES = 4  # another header that has none of the first few names is a stray line


def with_rows_on_one_line(text: bytes) -> tuple[bytes, np.ndarray]:
    """With `BREAK` for each line break in a quoted cell. Also gives the number of the line on which each row starts."""
    if b'"' in text and any(line.count(b'"') % 2 for line in text.split(b"\n")):
        text = _QUOTED.sub(lambda cell: cell[0].replace(b"\n", BREAK.encode()), text)
        spans = [1 + line.count(BREAK.encode()) for line in text.split(b"\n")]
        return text, np.cumsum(spans) - spans
    return text, np.arange(text.count(b"\n") + 1)


def comments_in(text: bytes) -> list[re.Match]:
    """Less the rows whose first cell is a label such as "#1" or "@home", in a table whose rows start with labels."""
    comments = list(_COMMENT.finditer(text))
    start = 0  # of the first line that is no comment
    for comment in comments:
        start = comment.end() if not text[start : comment.start()].strip() else start
    below = [one for one in comments if one.start() > start and _LABEL_FIRST.match(one[0])]
    if not below:
        return comments
    delimiter = _LABEL_FIRST.match(below[0][0])[1].decode()  # type: ignore[index]
    lines = _COMMENT.sub(b"", text[start : start + OPENING_BYTES]).decode(errors="replace").strip().split("\n")
    plain = [split(line, delimiter) for line in lines[:OPENING_LINES] if delimiter in line]
    if not plain or 2 * sum(is_value(row[0]) for row in plain) >= len(plain):
        return comments
    rows = {one.start() for one in below if len(split(one[0].decode().strip("\n"), delimiter)) == len(plain[0])}
    return [one for one in comments if one.start() not in rows]


def without_trailing_comments(text: bytes) -> bytes:
    """Only after a row of numbers, since a label may hold a "#"."""
    return _AFTER_NUMBERS.sub(rb"\1", text) if b" # " in text else text


def without_lines(
    matches: Iterable[re.Match], text: bytes, numbers: np.ndarray
) -> tuple[bytes, np.ndarray, dict[int, str]]:
    """The text and the line numbers that remain, and the first group of the match in each line that was taken out."""
    found, parts, line, offset, end = {}, [], 0, 0, 0
    for match in matches:
        line, offset = line + text.count(b"\n", offset, match.start()), match.start()
        found[line] = match[1].decode(errors="replace")
        parts.append(text[end:offset])
        end = match.end()
    taken = {int(numbers[line]): content for line, content in found.items()}
    # A last line with no line end leaves an empty one behind.
    ended = [line for line in found if line < len(numbers) - 1]
    return b"".join([*parts, text[end:]]), np.delete(numbers, ended), taken


def is_header_again(cells: list[str], names: list[str], delimiter: str, line: int) -> bool:
    """Whether a line among the rows repeats the `names`.

    Raises:
        InputError: If it is a header of other columns, or of the same in another order.
    """
    cells, names = ([plain_name(cell) for cell in row if cell] for row in (cells, names))
    if cells == names or len(cells) < 2 or any(map(is_value, cells)) or " ".join(names).startswith(" ".join(cells)):
        return cells == names
    # Between blanks, a message may begin with a column's name by chance.
    if 2 * len(set(cells) & set(names)) > len(cells) or (delimiter != BLANKS and cells[0] == names[0]):
        raise InputError(
            f"the columns change in line {line + 1:,}, whose header has other names or another order; split the file "
            "there, and give both parts"
        )
    return False


def without_headers(
    body: bytes, numbers: np.ndarray, header: list[str], valued: list[int], delimiter: str
) -> tuple[bytes, np.ndarray]:
    """Less the lines that repeat the `header`. They are found by the names over numbers, which no row would hold."""
    names = [header[at] for at in valued if at < len(header) and header[at] and not is_value(header[at])]
    spellings = [name.encode().lower() for name in names[:_SOUGHT_NAMES] or filter(None, header[:1])]
    sought = list(filter(body.lower().__contains__, spellings))
    if not sought:
        return body, numbers
    lines = body.split(b"\n")
    again = [
        at
        for at, line in enumerate(lines)
        if any(name in line.lower() for name in sought)
        and (valued or split(line.decode(), delimiter) == header)
        and is_header_again(split(line.decode(), delimiter), header, delimiter, numbers[at])
    ]
    return b"\n".join(np.delete(np.array(lines, object), again)), np.delete(numbers, again)
