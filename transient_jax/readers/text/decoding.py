"""From a stream of bytes to UTF-8 text with plain line ends: compression, size limits and encodings."""

import bz2
import codecs
import gzip
import io
import re
import tarfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

from ..._digits import counted
from ...errors import InputError
from ..table import Notes, check_bytes, check_size
from .unread import refuse_binary

_LONGEST_LINE = 2**22
_VECTOR_ON_A_LINE = b"run,type,module,"  # OMNeT++ exports all the values of a vector in one cell
_KEPT_UNMEASURED = 2**27  # bytes; few files are larger, so few are unpacked twice
_HOLE = re.compile(rb"\x00{4,}")  # no encoding has so many in a row
_CONTROL = rb"[\x01-\x08\x0e-\x19]"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_text(file: IO[bytes], encoding: str | None, notes: Notes) -> bytes:
    with suppress(EOFError, zlib.error, OSError):  # damage is reported below
        refuse_binary(_unpacked(file).read(512))
    raw = _decompress(file, notes)
    raw = _only_member(raw) if raw[257:262] == b"ustar" else raw
    encoding = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    opening = _HOLE.sub(b"", raw.lstrip(b"\x00") if raw.startswith(bytes(4)) else raw[:4096])[:400]
    if encoding is None and opening.count(0) > len(opening) / 4:
        encoding = "utf-16-le" if opening[1::2].count(0) > opening[::2].count(0) else "utf-16-be"
    if encoding or not raw.isascii():
        raw = _recode(raw, encoding, notes)
    raw = raw.rstrip(b"\x00\x1a")  # left by a crash, or by DOS
    raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in raw else raw
    if b"\x00" in raw and not re.search(_CONTROL, raw):
        raw = _without_holes(raw, notes)
    if b"\x00" in raw or re.search(_CONTROL, raw[:4096]):
        raise InputError("this is not text, nor a binary format that is supported (pickles are never read)")
    return raw


def _without_holes(raw: bytes, notes: Notes) -> bytes:
    """A crash, or a log that was rotated, leaves NUL bytes for what was lost. The line around them is torn."""
    lines = raw.split(b"\n")
    torn = [at for at, line in enumerate(lines) if b"\x00" in line]
    if not torn or len(torn) > len(lines) / 2:
        return raw
    notes.assume(
        f"NUL bytes stand for lost output in {counted(len(torn), 'line')}, from line {torn[0] + 1:,}, left out."
    )
    return b"\n".join(b"" if b"\x00" in line else line for line in lines)


def _unpacked(file: IO[bytes]) -> Any:
    file.seek(0)
    magic = file.read(4)
    file.seek(0)
    if magic[:2] == b"\x1f\x8b":
        return gzip.open(file)
    return bz2.open(file) if re.match(rb"BZh\d", magic) else file


def _checked_chunks(stream: io.BufferedIOBase) -> Iterator[bytes]:
    size = lines = unbroken = 0
    long_lines = False
    while chunk := stream.read1(_LONGEST_LINE):
        long_lines = long_lines or (not size and chunk.startswith(_VECTOR_ON_A_LINE))
        hole = not chunk[0]
        end = b"\n" if b"\n" in chunk else b"\r"
        first = chunk.find(end)
        if unbroken + (len(chunk) if first < 0 else first) > _LONGEST_LINE and not (long_lines or hole):
            limit = f"{_LONGEST_LINE // 2**20} MiB"
            raise InputError(f"a line is longer than the limit of {limit} (line {lines + 1:,}); put one value on each")
        unbroken = unbroken + len(chunk) if first < 0 else len(chunk) - chunk.rfind(end) - 1
        size, lines = size + len(chunk), lines + chunk.count(end)
        check_bytes(size)
        check_size(lines, 1)
        yield chunk


def _decompress(file: IO[bytes], notes: Notes) -> bytes:
    """Large compressed data are measured first and read second, so that refusing them takes little memory."""
    stream, data, size, whole = _unpacked(file), bytearray(), 0, True
    try:
        for chunk in _checked_chunks(stream):
            size += len(chunk)
            if stream is file or size <= _KEPT_UNMEASURED:
                data += chunk
    except EOFError:
        whole = False
    except (zlib.error, OSError) as error:
        raise InputError(f"the file is damaged: {error}") from error
    if len(data) < size:
        stream, data = _unpacked(file), bytearray()
        while len(data) < size:
            data += stream.read1(min(_LONGEST_LINE, size - len(data)))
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


def _recode(raw: bytes, encoding: str | None, notes: Notes) -> bytes:
    try:
        # Incremental, because a file that is still being written may stop inside a character.
        text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(raw)
    except LookupError as error:
        raise InputError(f"{encoding!r} is not an encoding") from error
    except (UnicodeError, TypeError) as error:
        if encoding:
            raise InputError(f"the file is not valid {encoding}; name its encoding with --encoding") from error
        # Digits are the same in all the legacy code pages, so only names and labels are at stake.
        text = codecs.charmap_decode(raw, "strict", _WESTERN)[0]  # type: ignore[arg-type]
        notes.note("The file is not UTF-8, and was read as Windows-1252. If names look wrong, use --encoding.")
    return text.replace("\ufeff", "").encode()


_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
