"""The one way in which a file is written, so that a full disk or a kill leaves what was there."""

import os
import secrets
import shutil
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO

from .errors import InputError

SCRATCH = ".writing"  # ends the name of a file that is not whole yet; only a kill leaves one behind
_OWNER_ONLY, _AS_UMASK_ALLOWS = 0o600, 0o666
_unfinished: set[Path] = set()


def remove_unfinished() -> None:
    """For a process that is about to end without unwinding."""
    for scratch in list(_unfinished):
        with suppress(OSError):
            scratch.unlink()


def scratch_beside(path: Path) -> Path:
    return Path(os.path.realpath(path)).with_name(f".{secrets.token_hex(4)}{SCRATCH}")


def _copy_permissions(target: Path, scratch: Path) -> None:
    """What one group may do is not given to another."""
    was = target.stat()
    mode = stat.S_IMODE(was.st_mode)
    if scratch.stat().st_gid != was.st_gid:
        try:
            shutil.chown(scratch, group=was.st_gid)
        except PermissionError:
            mode &= ~stat.S_IRWXG
    scratch.chmod(mode)


def anything(path: Path) -> bool:
    return True


def refusal_to_replace(path: Path, replaces: Callable[[Path], bool] | None) -> str | None:
    """Why this file must stay, if it must. It may go if it is empty or `replaces` accepts it; with None, never."""
    if replaces is None:
        return "it exists, and only a new file is written"
    if not os.access(path, os.W_OK):
        return "it is read-only"
    if path.stat().st_size and not replaces(path):
        return "that would write over something that this did not write; choose another name, or delete it"
    return None


@contextmanager
def writing(
    path: str | Path, *, replaces: Callable[[Path], bool] | None = anything, private: bool = False
) -> Iterator[IO[bytes]]:
    """A temporary file that takes the place of `path` once it is whole. A link is followed, and permissions are kept.

    Args:
        path: The file to write.
        replaces: As in `refusal_to_replace`.
        private: Let only the owner read a new file.

    Raises:
        InputError: If it cannot be written, or may not replace what is there.
    """
    target, scratch = Path(os.path.realpath(path)), scratch_beside(Path(path))
    _unfinished.add(scratch)
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe, which cannot be replaced
            with open(path, "wb") as file:
                yield file
            return
        # What it replaces may be private, and whoever opened the copy could read on after a change of mode.
        mode = _OWNER_ONLY if private or target.exists() else _AS_UMASK_ALLOWS
        with open(scratch, "xb", opener=partial(os.open, mode=mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            if refusal := refusal_to_replace(target, replaces):
                raise OSError(refusal)
            _copy_permissions(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()
        _unfinished.discard(scratch)
