"""Taking many series through the core's stages: one by one in NumPy, or compiled and in chunks.

Compiling takes seconds, so it pays only for many series of one shape. Either way the first stage is finished for
all the series before the second begins, because each one's prior is learnt from the others.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from . import core
from ._arrays import Array, Scalar, own_settings
from ._control import entry, stack
from ._devices import DeviceChoice, chunk_indices, chunk_size, find_devices, map_chunks, release_free_memory
from ._progress import Report
from ._types import PyTree
from .decision.estimates import Conclusion
from .decision.goal import Goal
from .posterior.variates import TracedVariates
from .trace import PaddedRuns, Timeline, after, pad_runs
from .warmup.cut import ALONE, PriorOdds
from .warmup.labels import cut_by_hand, numeric_series, screen_labels
from .warmup.many_series import learn_priors
from .warmup.running_average import is_running_average, named_as_running_average
from .warmup.screening import Screening, describe_kept, measure_noise
from .warmup.survey import Survey, block_choice

WORTH_COMPILING = 400  # series of one shape
_SHORT_OF_MEMORY = 2000  # series; with fewer, the memory that is released would not repay the time to get it back
_CPU_CHUNK = 16  # series; their tables of hypotheses then stay in the cache
# Differences between values must lie within this factor of 1, and of each other, to be safe in single precision.
_SINGLE_PRECISION_RANGE = 1e12


class Screened(NamedTuple):
    """One series after the core's stages.

    Attributes:
        screening: Of the values less `offset`.
        offset: What was subtracted from the values, to keep their digits in single precision.
        inferred: The edges and the conclusion under the default model, if compiled code has found them already.
    """

    screening: Screening
    offset: float = 0.0
    inferred: tuple[np.ndarray, Conclusion] | None = None


class Settings(NamedTuple):
    goal: Goal
    seed: int
    draws: int
    device: DeviceChoice
    report: Report
    cuts: list[float] | None = None  # fixed by the user, as an elapsed time for each series


@partial(jax.jit, static_argnames="choice")
def _survey_kernel(runs: PaddedRuns, choice: int) -> Survey:
    return jax.vmap(partial(core.survey, choice=choice))(runs)


class _Job(NamedTuple):
    """What the later stages need of one series."""

    runs: PaddedRuns
    survey: Survey
    prior: PriorOdds
    named_running: Scalar
    offset: Scalar


@partial(jax.jit, static_argnames="draws")
@own_settings
def _conclusion_kernel(jobs: _Job, seed: Scalar, goal: Goal, draws: int) -> tuple[Screening, tuple[Array, Conclusion]]:
    def one(job: _Job) -> tuple[Screening, tuple[Array, Conclusion]]:
        screening = core.screen(job.runs, job.survey, job.prior, job.named_running)
        # Every series has the same key, so its result does not depend on its place, and the variates are shared.
        variates = TracedVariates(jax.random.key(seed), draws)
        edges, found = core.infer(variates, job.runs, screening, goal, offset=job.offset)
        # Thousands of results are kept, and ten cells need only a byte.
        draws_kept = found.draws._replace(z=found.draws.z.astype(np.int8), z_star=found.draws.z_star.astype(np.int8))
        return screening, (edges, found._replace(draws=draws_kept))

    return jax.vmap(one)(jobs)


def _offset(timeline: Timeline) -> float:
    return float(timeline.runs[0].values[-1])


def _centred(timeline: Timeline) -> PaddedRuns:
    runs = pad_runs(timeline.runs)
    return runs._replace(values=runs.values - _offset(timeline))


def _suits_single_precision(timeline: Timeline) -> bool:
    values = np.abs(_centred(timeline).values)
    late, greatest = values[:, values.shape[1] // 2 :].max(), values.max()
    longest = max(run.length for run in timeline.runs)
    limit = _SINGLE_PRECISION_RANGE
    return bool(
        1 / limit < late and greatest < limit * min(late, 1) and 1 / limit < longest < limit and values.size < 2**24
    )


def _compiled_groups(timelines: list[Timeline], device: DeviceChoice) -> list[list[int]]:
    """The positions of the series that are compiled together. Naming a device asks for that, however few they are."""
    groups = defaultdict(list)
    if device is None and len(timelines) < WORTH_COMPILING:
        return []
    for position, timeline in enumerate(timelines):
        if timeline.trace.labels is None and _suits_single_precision(timeline):
            shape = len(timeline.runs), max(len(run.values) for run in timeline.runs), timeline.runs[0].bounds is None
            groups[*shape, _block_choice(timeline)].append(position)
    return [group for group in groups.values() if device is not None or len(group) >= WORTH_COMPILING]


def _block_choice(timeline: Timeline) -> int:
    counts = sorted(len(run.values) for run in timeline.runs)
    return int(block_choice(counts[len(counts) // 2], held=timeline.runs[0].bounds is not None))


def _in_chunks(
    kernel: Any, argument: Callable[[int], PyTree], shared: dict[str, Any], group: list[int], device: DeviceChoice
) -> Iterator[tuple[int, PyTree]]:
    """Each position in `group`, with what the vmapped `kernel` gives for its `argument`."""
    chosen = find_devices(device, len(group))[0]

    def shapes(size: int) -> PyTree:
        def shape(leaf: Any) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct((size, *np.shape(leaf)), jax.dtypes.canonicalize_dtype(np.asarray(leaf).dtype))

        return jax.tree.map(shape, argument(group[0]))

    def work(indices: np.ndarray) -> PyTree:
        return jax.device_get(kernel(stack([argument(group[index]) for index in indices]), **shared))

    size = chunk_size(lambda size: kernel.lower(shapes(size), **shared), len(group), chosen, _CPU_CHUNK)
    if len(group) >= _SHORT_OF_MEMORY:
        release_free_memory()
    chunks = chunk_indices(len(group), size)
    for indices, found in zip(chunks, map_chunks(work, chunks, chosen, chosen.platform == "cpu"), strict=True):
        for place, index in enumerate(np.unique(indices)):
            # A copy, so that the chunk's memory is free for the next.
            yield group[index], jax.tree.map(np.array, entry(found, place))


def _host_runs(timeline: Timeline, cut: float = 0) -> PaddedRuns:
    return pad_runs(numeric_series(after(timeline.runs, cut) if cut else timeline.runs, timeline.trace.labels)[0])


def _screen_by_hand(timeline: Timeline, cut: float, prior: PriorOdds, named_running: bool) -> Screening:
    runs = _host_runs(timeline)
    if timeline.trace.labels is not None:
        return screen_labels(timeline.runs, timeline.trace.labels, core.survey(runs), prior, cut)
    chosen, kept = cut_by_hand([timeline.runs], cut, prior), describe_kept(runs, cut)
    return measure_noise(core.survey(runs), chosen, kept, is_running_average(runs, named_running), prior.series)


def screen_all(timelines: list[Timeline], settings: Settings) -> Iterator[tuple[int, Screened]]:
    """Each series' position and what the core finds of it, in no fixed order."""
    if settings.device is not None:
        find_devices(settings.device, len(timelines))  # a wrong name is an error even if nothing is compiled
    groups = _compiled_groups(timelines, settings.device) if settings.cuts is None else []
    on_host = sorted(set(range(len(timelines))).difference(*groups))

    surveys: dict[int, Survey] = {}
    for position in on_host:
        # The priors must be learnt from what the cuts are judged on.
        surveys[position] = core.survey(
            _host_runs(timelines[position], settings.cuts[position] if settings.cuts else 0)
        )
        settings.report(len(surveys), 2 * len(timelines))
    for group in groups:
        shared: dict[str, Any] = {"choice": _block_choice(timelines[group[0]])}
        for position, found in _in_chunks(
            _survey_kernel, lambda position: _centred(timelines[position]), shared, group, settings.device
        ):
            surveys[position] = found
            settings.report(len(surveys), 2 * len(timelines))

    evidence = [(surveys[position].opening, surveys[position].views.fit) for position in range(len(timelines))]
    priors = learn_priors(*stack(evidence)) if len(timelines) > 1 else stack([ALONE])
    del evidence

    def job(position: int, runs: PaddedRuns) -> _Job:
        timeline = timelines[position]
        named = named_as_running_average(timeline.trace.name)
        return _Job(runs, surveys[position], entry(priors, position), named, _offset(timeline))

    for position in on_host:
        timeline = timelines[position]
        runs, surveyed, prior, named, _ = job(position, _host_runs(timeline))
        if settings.cuts is not None:
            yield position, Screened(_screen_by_hand(timeline, settings.cuts[position], prior, named))
        elif timeline.trace.labels is None:
            yield position, Screened(core.screen(runs, surveyed, prior, named))
        else:
            yield position, Screened(screen_labels(timeline.runs, timeline.trace.labels, surveyed, prior))
        del surveys[position]
    for group in groups:
        shared = {"seed": np.uint32(settings.seed), "goal": settings.goal, "draws": settings.draws}
        for position, (screening, inferred) in _in_chunks(
            _conclusion_kernel,
            lambda position: job(position, _centred(timelines[position])),
            shared,
            group,
            settings.device,
        ):
            yield position, Screened(screening, _offset(timelines[position]), inferred)
            if position != group[-1]:  # the last chunk is padded with it
                del surveys[position]
