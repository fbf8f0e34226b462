"""`sweep`: every setting of a grid is warmed up, and run until it is precise."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from .._engine.checkpoint import Records
from .._engine.devices import DeviceChoice, all_devices, from_first_machine, leads
from .._progress import reporter
from .._types import Precision, PyTree
from ..analysis import Judging, checked_settings
from ..errors import InputError, TooFewValues, check_count, check_number
from ..processes import Process
from ..processes.checks import starting_states
from .grid import grid_of
from .loop import Course, Found, due_lengths, run_to_goal
from .saving import allows_chain, as_courses, as_numbers, described, resumed, save
from .summarised import Starting, SummarisedRuns, chain_of
from .swept import Swept, records_of
from .until import FIRST, needs_paths

_USUAL_REPLICATIONS = 16  # from so many, an interval rests on the differences between the runs alone
_MOST_EVENTS = 2**31 - 2**21  # a run may go past its limit by one call of the kernel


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
    budget, first = check_number("budget", budget, 0), FIRST if first is None else check_number("first", first, 0)
    labels, processes = grid_of(process, over)
    if replications is None and starting_states(processes[0], start, None, stacked)[1] == 1:
        replications = _USUAL_REPLICATIONS
    starting = Starting(start, replications, stacked)
    devices = all_devices(device, len(processes) * starting_states(processes[0], *starting)[1])
    chain = chain_of(processes, starting, settings) if allows_chain(checkpoint, devices) else None
    if needed := needs_paths(settings, until, chain):
        raise InputError(f"{needed} needs the whole output, and a sweep keeps only running summaries")
    source = SummarisedRuns(
        processes,
        starting,
        settings,
        [var_names] if isinstance(var_names, str) else var_names,
        devices,
        chain=chain,
        common_random_numbers=bool(common_random_numbers),
        max_events=check_count("max_events", max_events, 1, _MOST_EVENTS),
        chunk=None if chunk is None else check_count("chunk", chunk),
    )
    courses = [Course(first) for _ in processes]
    folder, records = None, dict[int, Records]()
    if checkpoint is not None:
        made_with = described(source, labels, first, bool(common_random_numbers))
        folder, courses, records = resumed(checkpoint, made_with, source, courses)
    if progress is True and leads(devices) and (begun := sum(course.rounds > 0 for course in courses)):
        print(f"Resuming: {begun:,} of {len(courses):,} settings have been run.", file=sys.stderr)
    report = reporter(progress if callable(progress) else progress and leads(devices), "settings")

    def after_round(judged: dict[int, Found | None]) -> None:
        # Rounding may differ between machines, and they must all take the same steps.
        courses[:] = as_courses(from_first_machine(as_numbers(courses), devices))
        due = due_lengths(source, courses, budget, True)
        for setting, found in judged.items():
            # Quantiles cost as much as a look, so a setting that goes on has records only for a checkpoint.
            if found is not None and (folder or setting not in due):
                records[setting] = records_of(found)
            if folder:
                save(folder, setting, courses[setting], source.runs(setting), records.get(setting, {}))
        report(len(courses) - len(due), len(courses))

    latest = run_to_goal(source, courses, budget, gives_up=True, after_round=after_round)
    if unrecorded := [at for at, course in enumerate(courses) if at not in records and course.rounds]:
        for at, found in zip(unrecorded, source.judge(unrecorded), strict=True):
            if found is not None:
                latest[at], records[at] = found, records_of(found)
    if not records:
        raise TooFewValues(source.too_short)
    return Swept(labels, source, courses, records, latest, budget, bool(common_random_numbers))
