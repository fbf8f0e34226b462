"""The one way in which a file is written, so that a full disk or a kill leaves what was there."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from .errors import InputError

SCRATCH = ".writing"  # ends the name of a file that is not whole yet; only a kill leaves one behind


def scratch_beside(path: Path) -> Path:
    return Path(os.path.realpath(path)).with_name(f".{secrets.token_hex(4)}{SCRATCH}")


@contextmanager
def writing(path: str | Path, *, only_new: bool = False) -> Iterator[IO[bytes]]:
    """A temporary file that takes the place of `path` once it is whole. A link is followed, and permissions are kept.

    Raises:
        InputError: If it cannot be written, or if `only_new` and the file exists.
    """
    target, scratch = Path(os.path.realpath(path)), scratch_beside(Path(path))
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe, which cannot be replaced
            with open(path, "wb") as file:
                yield file
            return
        with open(scratch, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            if only_new or not os.access(target, os.W_OK):
                raise OSError("it exists" if only_new else "it is read-only")
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()
