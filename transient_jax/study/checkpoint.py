"""A folder from which work resumes: its settings, and a file for each chunk of a study or each setting of a sweep.

A study's format 2 adds the records of the estimator "recommended". A chunk of format 1 is never rewritten: its
replications are run again for the records that it lacks, which go into a second file, and its own take precedence.
"""

import hashlib
import json
import zipfile
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import jax
import numpy as np

from .._backend.arrays import Scalar
from .._types import Json, PyTree
from .._writing import SCRATCH, writing
from ..errors import InputError
from ..processes import Process
from ..processes.paths import advance_paths
from .devices import Records

FORMAT_VERSION = 2
_SETTINGS = "settings.json"


def digest(tree: PyTree) -> str:
    """A fingerprint of the numbers in a pytree."""
    total = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        total.update(str(np.shape(leaf)).encode() + np.asarray(leaf, "<f8").tobytes())
    return total.hexdigest()


def probe_of(process: Process, seed: Scalar, states: PyTree) -> np.ndarray:
    """The averages of the first steps from each of these starts."""
    steps = advance_paths(process, seed, np.arange(len(jax.tree.leaves(states)[0])), np.int32(0), states)[1]
    return np.concatenate([np.asarray(part, np.float64)[:, :256].mean(axis=1) for part in jax.tree.leaves(steps)])


class Checkpoint:
    """Opens or starts the folder. `probe` is a sample of the process's output, which stands in for its code."""

    def __init__(self, folder: str | Path, settings: Json, probe: np.ndarray, version: int = FORMAT_VERSION) -> None:
        self.folder, self.version = Path(folder), version
        path = self.folder / _SETTINGS
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if path.exists():
                self._check(json.loads(path.read_text()), settings, probe)
            elif any(not entry.name.endswith(SCRATCH) for entry in self.folder.iterdir()):
                raise InputError(f"{self.folder} has other files and no {_SETTINGS}; choose a new or empty folder")
            else:
                with writing(path) as file:
                    stored = {"format_version": version, "settings": settings, "probe": probe.tolist()}
                    file.write(json.dumps(stored).encode())
            for unfinished in self.folder.glob(f"*{SCRATCH}"):
                unfinished.unlink()
        except (OSError, KeyError, TypeError, UnicodeError, json.JSONDecodeError) as error:
            raise InputError(f"cannot use {self.folder} as a checkpoint: {error}") from error

    def _check(self, stored: Json, settings: Json, probe: np.ndarray) -> None:
        if (kind := stored["settings"].get("kind", "study")) != settings.get("kind", "study"):
            raise InputError(f"the checkpoint in {self.folder} is that of a {kind}; choose another folder")
        if stored["format_version"] not in range(1, self.version + 1):
            raise InputError(
                f"the checkpoint in {self.folder} has format {stored['format_version']}, and this release reads "
                f"up to {self.version}; upgrade transient-jax"
            )
        changed = [name for name, value in settings.items() if stored["settings"].get(name) != value]
        if not changed and not np.allclose(stored["probe"], probe, rtol=1e-3, atol=1e-5, equal_nan=True):
            changed = ["the behaviour of the process"]
        if changed:
            raise InputError(
                f"the checkpoint in {self.folder} is from other settings ({', '.join(changed)}); "
                "restore them, or choose another folder"
            )

    def write(self, name: str, arrays: Records) -> None:
        with writing(self.folder / name) as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]

    def read(self, pattern: str) -> Iterator[tuple[str, Records]]:
        for path in sorted(self.folder.glob(pattern)):
            try:
                with np.load(path, allow_pickle=False) as stored:
                    arrays = dict(stored)
            except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
                raise InputError(f"{path} is damaged; delete it, and its replications will run again") from error
            yield path.name, arrays

    def save(self, jobs: np.ndarray, records: Records) -> None:
        name = f"chunk-{jobs[0]:010d}.npz"
        self.write(f"added-to-{name}" if (self.folder / name).exists() else name, {"jobs": jobs, **records})

    def load(self) -> Iterator[tuple[np.ndarray, Records]]:
        """A study's chunks. Where two hold the same record, the later one counts."""
        for name, records in chain(self.read("added-to-chunk-*.npz"), self.read("chunk-*.npz")):
            if "jobs" not in records:
                raise InputError(f"{self.folder / name} is damaged; delete it, and its replications will run again")
            yield records.pop("jobs"), records
