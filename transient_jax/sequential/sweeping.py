"""`sweep`: every setting of a grid is warmed up, and run until it is precise."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any, Unpack

import jax
import numpy as np

from .._backend.control import entry
from .._backend.devices import DeviceChoice, has_64_bits
from .._progress import reporter
from .._types import Json, Precision, PyTree
from ..analysis import Judging, checked_settings
from ..errors import InputError, TooFewValues, check_count, check_number
from ..processes import Process
from ..processes.checks import starting_states
from ..study.checkpoint import Checkpoint, digest, probe_of
from ..study.devices import from_first_machine, local_device, spans_machines
from .grid import grid_of
from .loop import Course, Found, due_lengths, run_to_goal
from .summarised import SummarisedRuns
from .swept import Swept, records_of
from .until import FIRST, needs_paths

CHECKPOINT_VERSION = 1
_USUAL_REPLICATIONS = 16  # from so many, an interval rests on the differences between the runs alone
_MOST_EVENTS = 2**31 - 2**21  # a run may go past its limit by one call of the kernel
Records = dict[str, np.ndarray]


def sweep(
    process: Process,
    *,
    over: Mapping[str, Iterable[PyTree]],
    budget: float,
    precision: Precision = None,
    relative_precision: Precision = None,
    first: float | None = None,
    start: PyTree = 0,
    replications: int | None = None,
    seed: int = 0,
    device: DeviceChoice = None,
    var_names: str | Sequence[str] | None = None,
    stacked: bool | None = None,
    common_random_numbers: bool = True,
    max_events: int = 10**8,
    chunk: int | None = None,
    checkpoint: str | Path | None = None,
    **options: Unpack[Judging],
) -> Swept:
    """Run a process at every setting of a grid, each until it is "steady" and precise enough.

    A setting that turns NaN is stopped at once. So is one that only grows at four looks in a row, once it has used a
    sixteenth of the budget.

    Args:
        process: What to simulate.
        over: The values of each parameter: an argument of a built-in process, or a key of a `Kernel`'s `params`.
        budget: The greatest length of each run.
        precision: As in `run_until`.
        relative_precision: As in `run_until`.
        first: As in `run_until`. Lengths in steps are rounded up to a multiple of 256, within the budget.
        start: As in `run_until`.
        replications: How many runs at each setting; by default one for each start, or 16 for a single start.
        seed: For the process and for the analysis.
        device: As in `run_study`.
        var_names: As in `run_until`.
        stacked: As in `simulate`.
        common_random_numbers: Whether run i has the same random numbers at every setting, which sharpens comparisons.
        max_events: About the most steps that a run may take, however little time they add up to.
        chunk: How many settings are on the devices at once; by default as many as suit them and fit their memory.
        checkpoint: A folder to which each setting is saved at each look. The same call resumes from it, and goes on
            if `budget` or `max_events` is raised.
        **options: For `analyze`, such as `tolerance`, `quantiles`, `cycle` and `progress`.

    Returns:
        A `Swept`, with the `dataset`, each setting's outcome, and `best`.
    """
    keywords: dict[str, Any] = dict(options)
    progress, until = keywords.pop("progress", True), keywords.pop("until", None)
    settings = checked_settings(**keywords, precision=precision, relative_precision=relative_precision, seed=seed)
    if needed := needs_paths(settings, until):
        raise InputError(f"{needed} needs the whole output, and a sweep keeps only running summaries")
    budget, first = check_number("budget", budget, 0), FIRST if first is None else check_number("first", first, 0)
    labels, processes = grid_of(process, over)
    if replications is None and starting_states(processes[0], start, None, stacked)[1] == 1:
        replications = _USUAL_REPLICATIONS
    source = SummarisedRuns(
        processes,
        (start, replications, stacked),
        settings,
        [var_names] if isinstance(var_names, str) else var_names,
        device,
        common_random_numbers=bool(common_random_numbers),
        max_events=check_count("max_events", max_events, 1, _MOST_EVENTS),
        chunk=None if chunk is None else check_count("chunk", chunk),
    )
    courses, records, shared = (
        [Course(first) for _ in processes],
        dict[int, Records](),
        spans_machines(source.spread.devices),
    )
    leads = not shared or jax.process_index() == 0
    described = _described(source, labels, first, bool(common_random_numbers))
    folder = None if checkpoint is None else _resume(checkpoint, described, source, courses, records, leads)
    if progress is True and leads and (resumed := sum(course.rounds > 0 for course in courses)):
        print(f"Resuming: {resumed:,} of {len(courses):,} settings have been run.", file=sys.stderr)
    report = reporter(progress if callable(progress) else progress and leads, "settings")

    def after_round(judged: dict[int, Found | None]) -> None:
        if shared:  # rounding may differ between machines, and they must all take the same steps
            courses[:] = _from_first_machine(courses)
        for setting, found in judged.items():
            records.update({} if found is None else {setting: records_of(found)})
            if folder:
                leaves = {f"leaf_{at}": leaf for at, leaf in enumerate(jax.tree.leaves(source.runs[setting]))}
                course = np.array(astuple(courses[setting]), float)
                folder.write(f"setting-{setting:08d}.npz", {"course": course, **leaves, **records.get(setting, {})})
        report(len(courses) - len(due_lengths(source, courses, budget, True)), len(courses))

    latest = run_to_goal(source, courses, budget, gives_up=True, after_round=after_round)
    if unrecorded := [at for at, course in enumerate(courses) if at not in records and course.rounds]:
        latest |= {
            at: found for at, found in zip(unrecorded, source.judge(unrecorded), strict=True) if found is not None
        }
        records |= {at: records_of(found) for at, found in latest.items() if at in unrecorded}
    if not records:
        raise TooFewValues(source.too_short)
    return Swept(labels, source, courses, records, latest, budget, bool(common_random_numbers))


def _described(source: SummarisedRuns, labels: dict[str, list[Any]], first: float, common: bool) -> Json:
    """All that a checkpoint must have been made with."""
    settings = source.settings
    return {
        "kind": "sweep",
        "process": type(source.processes[0]).__name__,
        "over": [[name, list(map(str, values))] for name, values in labels.items()],
        "parameters": digest(source.processes),
        "start": digest([runs.cursor.state for runs in source.runs]),
        "replications": source.replications,
        "series": list(source.names),
        "seed": settings.seed,
        "first": first,
        "common_random_numbers": common,
        "bits": 64 if has_64_bits() else 32,
        "interval": source.interval,
        **settings.goal._asdict(),
        "precisions by name": sorted(map(list, settings.named_precisions)),
        "cycle": None if settings.cycle is None else str(settings.cycle),
        "quantiles": list(settings.asked.quantiles),
        "above": list(settings.asked.above),
        "cells": [
            settings.states,
            digest([settings.bins, settings.pi]),
            getattr(settings.model, "__name__", settings.model),
        ],
        "draws": settings.draws,
    }


def _course(numbers: np.ndarray) -> Course:
    return Course(*(type(like)(number) for like, number in zip(astuple(Course(0.0)), numbers, strict=True)))


def _from_first_machine(courses: list[Course]) -> list[Course]:
    """As bytes, since lengths would lose digits in 32 bits."""
    numbers = np.array(list(map(astuple, courses)), float)
    return list(map(_course, from_first_machine(numbers.view(np.uint32)).view(float)))


def _resume(
    path: str | Path,
    described: Json,
    source: SummarisedRuns,
    courses: list[Course],
    records: dict[int, Records],
    leads: bool,
) -> Checkpoint | None:
    """Only the leading machine touches the folder. The others learn from it what is done, or that it refused."""
    folder, refusal, devices = None, None, source.spread.devices
    if leads:
        try:
            with jax.default_device(local_device(devices)):
                probe = probe_of(
                    source.processes[0], np.uint32(source.settings.seed), entry(source.runs[0].cursor.state, slice(1))
                )
            folder = Checkpoint(path, described, probe, CHECKPOINT_VERSION)
            for name, stored in folder.read("setting-*.npz"):
                setting, (leaves, structure) = (
                    int(name[len("setting-") : -len(".npz")]),
                    jax.tree.flatten(source.runs[0]),
                )
                courses[setting] = replace(_course(stored.pop("course")), exhausted=False)
                source.runs[setting] = jax.tree.unflatten(
                    structure, [stored.pop(f"leaf_{at}") for at in range(len(leaves))]
                )
                records.update({setting: stored} if stored else {})
        except InputError as error:
            refusal = error
    if spans_machines(devices):
        refused, source.runs = from_first_machine((np.array(refusal is not None), source.runs))
        refusal, courses[:] = (
            refusal or (InputError("process 0 refused the checkpoint") if refused else None),
            _from_first_machine(courses),
        )
    if refusal:
        raise refusal
    return folder
