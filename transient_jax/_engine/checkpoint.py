"""A folder from which work resumes: its settings, and files of arrays. Only the leading machine touches it."""

import hashlib
import json
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np

from .._backend.arrays import Scalar
from .._types import Json, PyTree
from .._writing import SCRATCH, writing
from ..errors import InputError
from ..processes import Process
from .devices import Device, from_first_machine, local_device, on_first_machine
from .fingerprint import program_mark
from .paths import advance_paths
from .stepping import STEPS

Records: TypeAlias = dict[str, np.ndarray]
State = TypeVar("State")
_SETTINGS = "settings.json"


def digest(tree: PyTree) -> str:
    """A fingerprint of the numbers in a pytree."""
    total = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        total.update(str(np.shape(leaf)).encode() + np.asarray(leaf, "<f8").tobytes())
    return total.hexdigest()


class Work(NamedTuple):
    """All that a checkpoint must have been made with."""

    version: int  # of its format
    settings: Json
    process: Process
    seed: Scalar
    starts: PyTree  # stacked

    def probe(self) -> np.ndarray:
        """The averages of the first steps from each start, which tell processes apart under any version of JAX."""
        indices = np.arange(len(jax.tree.leaves(self.starts)[0]))
        steps = advance_paths(self.process, self.seed, indices, np.int32(0), self.starts)[1]
        return np.concatenate([np.asarray(part, float)[:, :STEPS].mean(axis=1) for part in jax.tree.leaves(steps)])


def _holds_functions(process: Process) -> bool:
    return any(callable(getattr(process, name)) for name in getattr(process, "_static", ()))


def _description(folder: str | Path) -> Json:
    return json.loads(Path(folder, _SETTINGS).read_text())


def stored_settings(folder: str | Path) -> Json | None:
    """None if there are none that can be read. Opening the `Checkpoint` says why."""
    try:
        return dict(_description(folder)["settings"])
    except (OSError, KeyError, TypeError, ValueError):
        return None


class Checkpoint:
    """Opens or starts the folder."""

    def __init__(self, folder: str | Path, work: Work) -> None:
        self.folder = Path(folder)
        probe = work.probe()
        self._described: Json = {"format_version": work.version, "settings": work.settings, "probe": probe.tolist()}
        # The package's own processes are known by their name and their parameters, and their code may be improved.
        is_own = type(work.process).__module__.startswith("transient_jax.") and not _holds_functions(work.process)
        self._described["program"] = {} if is_own else program_mark(work.process, work.starts)
        self._is_older = False
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if (self.folder / _SETTINGS).exists():
                stored = _description(folder)
                self._check(stored, work, probe)
                self._is_older = stored["format_version"] < work.version
            elif any(not entry.name.endswith(SCRATCH) for entry in self.folder.iterdir()):
                raise InputError(f"{self.folder} has other files and no {_SETTINGS}; choose a new or empty folder")
            else:
                self._write_settings()
            for unfinished in self.folder.glob(f"*{SCRATCH}"):
                unfinished.unlink()
        except (OSError, KeyError, TypeError, UnicodeError, json.JSONDecodeError) as error:
            raise InputError(f"cannot use {self.folder} as a checkpoint: {error}") from error

    def _check(self, stored: Json, work: Work, probe: np.ndarray) -> None:
        if (kind := stored["settings"].get("kind", "study")) != work.settings.get("kind", "study"):
            raise InputError(f"the checkpoint in {self.folder} is that of a {kind}; choose another folder")
        if stored["format_version"] not in range(1, work.version + 1):
            raise InputError(
                f"the checkpoint in {self.folder} has format {stored['format_version']}, and this release reads "
                f"up to {work.version}; upgrade transient-jax"
            )
        changed = [name for name, value in work.settings.items() if stored["settings"].get(name) != value]
        steps_alike = changed or np.allclose(stored["probe"], probe, rtol=1e-3, atol=1e-5, equal_nan=True)
        marks = stored.get("program", {})
        same_program = all(marks.get(version, mark) == mark for version, mark in self._described["program"].items())
        if not changed and not (steps_alike and same_program):
            changed = ["the behaviour of the process"]
        if changed:
            raise InputError(
                f"the checkpoint in {self.folder} is from other settings ({', '.join(changed)}); "
                "restore them, or choose another folder"
            )

    def _write_settings(self) -> None:
        with writing(self.folder / _SETTINGS) as file:
            file.write(json.dumps(self._described).encode())

    def write(self, name: str, arrays: Records) -> None:
        if self._is_older:  # an older release must now refuse the folder, and not misread this file
            self._write_settings()
            self._is_older = False
        with writing(self.folder / name) as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]

    def damaged(self, name: str) -> InputError:
        return InputError(f"{self.folder / name} is damaged; delete it, and its replications will run again")

    def read(self, pattern: str) -> Iterator[tuple[str, Records]]:
        for path in sorted(self.folder.glob(pattern)):
            try:
                with np.load(path, allow_pickle=False) as stored:
                    arrays = dict(stored)
            except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
                raise self.damaged(path.name) from error
            yield path.name, arrays


def resume(
    path: str | Path, work: Work, devices: list[Device], fresh: State, load: Callable[[Checkpoint, State], State]
) -> tuple[Checkpoint | None, State]:
    """The folder, on the leading machine; and on every machine, the state that `load` makes of the `fresh` one.

    The state is a pytree of NumPy arrays, whose shapes `load` keeps. A refusal is raised on every machine.
    """

    def opened() -> tuple[Checkpoint, PyTree]:
        with jax.default_device(local_device(devices)):
            folder = Checkpoint(path, work)
            return folder, load(folder, fresh)

    folder, state = on_first_machine(opened, devices, "the checkpoint") or (None, fresh)
    return folder, from_first_machine(state, devices)
