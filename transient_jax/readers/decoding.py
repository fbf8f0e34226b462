"""From a stream of bytes to UTF-8 text with plain line ends: compression, size limits and encodings."""

import bz2
import codecs
import gzip
import re
import zlib
from typing import IO

from ..errors import InputError
from .table import check_bytes, check_size

_CHUNK = 2**22
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_text(file: IO[bytes], encoding: str | None, notices: list[str]) -> bytes:
    raw = _decompress(file, notices)
    encoding = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and raw[:400].count(0) > len(raw[:400]) / 4:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    if encoding or not raw.isascii():
        raw = _recode(raw, encoding, notices)
    raw = raw.rstrip(b"\x00\x1a")  # left by a crash, or by DOS
    if b"\x00" in raw or re.search(rb"[\x01-\x08\x0e-\x19]", raw[:4096]):
        raise InputError("this is not text, nor a binary format that is supported (pickles are never read)")
    return raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in raw else raw


def _decompress(file: IO[bytes], notices: list[str]) -> bytes:
    """Limits are checked as the data arrive, so that a small file that unpacks without end is refused early."""
    magic = file.read(4)
    file.seek(0)
    stream = gzip.open(file) if magic[:2] == b"\x1f\x8b" else bz2.open(file) if re.match(rb"BZh\d", magic) else file  # noqa: SIM115
    data, lines, unbroken = bytearray(), 0, 0
    try:
        while chunk := stream.read1(_CHUNK):  # type: ignore[union-attr]
            data += chunk
            ends = chunk.count(b"\n") or chunk.count(b"\r")
            lines, unbroken = lines + ends, 0 if ends else unbroken + len(chunk)
            check_bytes(len(data))
            check_size(lines, 1)
            if unbroken > _CHUNK:
                raise InputError(
                    f"a line is longer than the limit of {_CHUNK // 2**20} MiB; put one value on each line"
                )
    except EOFError:
        notices.append("The compressed data end early, as when a job is still writing; the whole lines were used.")
        del data[data.rfind(b"\n") + 1 :]
    except (zlib.error, OSError) as error:
        raise InputError(f"the file is damaged: {error}") from error
    return bytes(data)


def _recode(raw: bytes, encoding: str | None, notices: list[str]) -> bytes:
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
        notices.append("The file is not UTF-8, and was read as Windows-1252. If names look wrong, use --encoding.")
    return text.replace("\ufeff", "").encode()


_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
