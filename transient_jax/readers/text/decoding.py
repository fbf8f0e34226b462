"""From a stream of bytes to UTF-8 text with plain line ends: compression, size limits and encodings."""

import codecs
import io
import re
import tarfile
from collections.abc import Iterator
from typing import IO

import chardet
from xopen import xopen

from ..._digits import counted
from ...errors import InputError
from ..table import Notes, check_bytes, check_size
from .unread import refuse_binary

_LONGEST_LINE = 2**22
_CHUNK = 2**13  # bytes; compressed data that end early lose the chunk in which they do
_VECTOR_ON_A_LINE = b"run,type,module,"  # OMNeT++ exports all the values of a vector in one cell
_KEPT_UNMEASURED = 2**27  # bytes; few files are larger, so few are unpacked twice
_HOLE = bytes(4)  # no encoding has so many NUL bytes in a row
_CONTROL = rb"[\x01-\x08\x0e-\x19]"
# Digits are the same in all the legacy code pages, and a table has too few letters to tell those apart.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def read_text(file: IO[bytes], encoding: str | None, notes: Notes) -> bytes:
    """`file` must have no name, since xopen would trust its suffix."""
    raw = _decompress(file, notes)
    raw = _only_member(raw) if raw[257:262] == b"ustar" else raw
    raw = raw.removesuffix(b"\x1a")  # left by DOS
    raw = _as_utf8(raw, encoding, notes).rstrip(b"\x00")  # left by a crash
    raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\x00" in raw and not re.search(_CONTROL, raw):
        raw = _without_holes(raw, notes)
    if b"\x00" in raw or re.search(_CONTROL, raw[:4096]):
        raise InputError("this is not text, nor a binary format that is supported (pickles are never read)")
    return raw


def _as_utf8(raw: bytes, stated: str | None, notes: Notes) -> bytes:
    written = raw.replace(_HOLE, b"")
    found = stated or chardet.detect(written, include_encodings=_ENCODINGS, max_bytes=len(raw) + 1)["encoding"]
    encoding = found or "utf-8"  # none is given for control characters, which the caller judges
    if encoding.lower() in ("windows-1252", "cp1252") and not stated:
        notes.note("The file is not UTF-8, and was read as Windows-1252. If names look wrong, use --encoding.")
    try:
        # Incremental, because a file that is still being written may stop inside a character.
        text = codecs.getincrementaldecoder(encoding)("strict" if stated else "replace").decode(raw)
    except LookupError as error:
        raise InputError(f"{encoding!r} is not an encoding") from error
    except (UnicodeError, TypeError) as error:
        raise InputError(f"the file is not valid {encoding}; name its encoding with --encoding") from error
    return text.replace("\ufeff", "").encode()


def _without_holes(raw: bytes, notes: Notes) -> bytes:
    """A crash, or a log that was rotated, leaves NUL bytes for what was lost. The line around them is torn."""
    lines = raw.split(b"\n")
    torn = [at for at, line in enumerate(lines) if b"\x00" in line]
    if len(torn) > len(lines) / 2:
        return raw
    notes.assume(
        f"NUL bytes stand for lost output in {counted(len(torn), 'line')}, from line {torn[0] + 1:,}, left out."
    )
    for at in torn:
        lines[at] = b""
    return b"\n".join(lines)


def _checked_chunks(file: IO[bytes]) -> Iterator[bytes]:
    """The unpacked data from their start, for as long as they are within the limits."""
    file.seek(0)
    stream = xopen(file, "rb", threads=0)
    size = lines = unbroken = 0
    long_lines = False
    while chunk := stream.read1(_CHUNK):  # type: ignore[attr-defined]
        if not size:
            refuse_binary(chunk)
            long_lines = chunk.startswith(_VECTOR_ON_A_LINE)
        ends = chunk.count(b"\n") or chunk.count(b"\r")
        unbroken = 0 if ends or _HOLE in chunk else unbroken + len(chunk)
        if unbroken > _LONGEST_LINE and not long_lines:
            limit = f"{_LONGEST_LINE // 2**20} MiB"
            raise InputError(f"a line is longer than the limit of {limit} (line {lines + 1:,}); put one value on each")
        size += len(chunk)
        lines += ends
        check_bytes(size)
        check_size(lines, 1)
        yield chunk


def _decompress(file: IO[bytes], notes: Notes) -> bytes:
    """Large data are measured first and read second, so that refusing them takes little memory."""
    data = bytearray()
    size = 0
    whole = True
    try:
        for chunk in _checked_chunks(file):
            size += len(chunk)
            if size <= _KEPT_UNMEASURED:
                data += chunk
    except EOFError:
        whole = False
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each kind of compression has its own errors
        raise InputError(f"the file is damaged: {error}") from error
    if len(data) < size:
        data.clear()
        file.seek(0)
        stream = xopen(file, "rb", threads=0)
        while len(data) < size and (chunk := stream.read1(_CHUNK)):  # type: ignore[attr-defined]
            data += chunk
    if not whole:
        notes.note("The compressed data end early, as when a job is still writing; the whole lines were used.")
        del data[data.rfind(b"\n") + 1 :]
    return bytes(data)


def _only_member(archive: bytes) -> bytes:
    try:
        with tarfile.open(fileobj=io.BytesIO(archive), mode="r:") as files:
            # macOS adds a hidden file of attributes for each real one.
            members = [one for one in files if one.isreg() and not one.name.rpartition("/")[2].startswith("._")]
    except tarfile.TarError as error:
        raise InputError(f"the tar archive is damaged: {error}") from error
    if len(members) != 1 or members[0].issparse():
        raise InputError(f"this is a tar archive of {len(members)} files; unpack it")
    return archive[members[0].offset_data : members[0].offset_data + members[0].size]
