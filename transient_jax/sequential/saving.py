"""A sweep's checkpoint: a file for each setting, with its course, its runs and its part of the dataset.

Format 2 has summaries of format 3, and says whether the process was given its own Markov model. A folder of format 1
goes on without that model, since its moves were never counted.
"""

from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._backend.control import entry
from .._engine.checkpoint import Checkpoint, Records, Work, digest, resume, stored_settings
from .._engine.devices import Device, from_first_machine, has_64_bits, leads
from .._types import Json
from ..core import restore
from ..errors import InputError
from .loop import Course
from .summarised import SummarisedRuns
from .summarising import Runs

FORMAT_VERSION = 2
_CHAIN = "chain of the process"


def allows_chain(path: str | Path | None, devices: list[Device]) -> bool:
    """False if there is a checkpoint that was begun without the process's own Markov model."""
    if path is None:
        return True
    stored = stored_settings(path) if leads(devices) else None
    return bool(from_first_machine(np.array(stored is None or stored.get(_CHAIN) is not None), devices))


def described(source: SummarisedRuns, labels: dict[str, list[Any]], first: float, common: bool) -> Json:
    """All that a checkpoint must have been made with."""
    settings = source.settings
    return {
        "kind": "sweep",
        "process": type(source.processes[0]).__name__,
        "over": [[name, list(map(str, values))] for name, values in labels.items()],
        "parameters": digest(source.processes),
        "start": digest([runs.cursor.state for runs in source.fresh]),
        "replications": source.replications,
        "series": list(source.names),
        "seed": settings.seed,
        "first": first,
        "common_random_numbers": common,
        "bits": 64 if has_64_bits() else 32,
        "interval": source.interval,
        **settings.goal._asdict(),
        "precisions by name": sorted(map(list, settings.named_precisions)),
        "cycle": str(settings.cycle) if settings.cycle is not None else None if settings.seeks_cycle else "none",
        "quantiles": list(settings.asked.quantiles),
        "above": list(settings.asked.above),
        "cells": [
            settings.states,
            digest([settings.bins, settings.pi]),
            getattr(settings.model, "__name__", settings.model),
        ],
        _CHAIN: source.chain and list(source.chain),
        "draws": settings.draws,
        "accept": list(settings.accept) or None,
    }


def as_numbers(courses: list[Course]) -> np.ndarray:
    return np.array(list(map(astuple, courses)), float)


def as_courses(numbers: np.ndarray) -> list[Course]:
    types = list(map(type, astuple(Course(0.0))))
    return [Course(*(kind(number) for kind, number in zip(types, row, strict=True))) for row in numbers]


def save(folder: Checkpoint, setting: int, course: Course, runs: Runs, records: Records) -> None:
    leaves = {f"leaf_{at}": leaf for at, leaf in enumerate(jax.tree.leaves(runs))}
    folder.write(f"setting-{setting:08d}.npz", {"course": as_numbers([course])[0], **leaves, **records})


def resumed(
    path: str | Path, settings: Json, source: SummarisedRuns, courses: list[Course]
) -> tuple[Checkpoint | None, list[Course], dict[int, Records]]:
    """Bring the `source` to where the checkpoint was. Only the leading machine gets the folder and the records."""
    records: dict[int, Records] = {}

    def load(folder: Checkpoint, fresh: tuple[np.ndarray, list[Runs]]) -> tuple[np.ndarray, list[Runs]]:
        numbers, runs = fresh[0].copy(), list(fresh[1])
        cursor_leaves, structure = jax.tree.flatten(runs[0].cursor)
        for name, stored in folder.read("setting-*.npz"):
            try:
                setting = int(name.removeprefix("setting-").removesuffix(".npz"))
                leaves = [stored.pop(f"leaf_{at}") for at in range(sum(key.startswith("leaf_") for key in stored))]
                summary = restore(runs[setting].summary, leaves[len(cursor_leaves) :])
                numbers[setting] = stored.pop("course")
            except (InputError, KeyError, IndexError, ValueError) as error:
                raise folder.damaged(name) from error
            runs[setting] = Runs(jax.tree.unflatten(structure, leaves[: len(cursor_leaves)]), summary)
            if stored:
                records[setting] = stored
        return numbers, runs

    seed, start = np.uint32(source.settings.seed), entry(source.fresh[0].cursor.state, slice(1))
    work = Work(FORMAT_VERSION, settings, source.processes[0], seed, start)
    folder, (numbers, runs) = resume(path, work, source.spread.devices, (as_numbers(courses), source.fresh), load)
    source.start_from(runs)
    return folder, [replace(course, exhausted=False) for course in as_courses(numbers)], records
