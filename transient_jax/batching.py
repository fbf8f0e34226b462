"""Taking many series through the core's stages: one by one in NumPy, or compiled and in chunks.

Compiling takes seconds, so it pays only for many series of one shape. Either way the first stage is finished for
all the series before the second begins, because each one's prior is learnt from the others.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ._arrays import Scalar, own_settings
from ._control import entry, stack
from ._devices import DeviceChoice, chunk_indices, chunk_size, find_devices, map_chunks, release_free_memory
from ._progress import Report
from ._types import PyTree
from .core.on_host import diagnose_runs, numeric_series, weigh_after
from .core.series import Stored
from .core.stages import Findings, weigh_transients
from .core.together import CPU_CHUNK, last_stages
from .decision.goal import Goal
from .posterior.on_tables import BOOTSTRAP
from .trace import PaddedRuns, Timeline, after, pad_runs, pooled_average
from .warmup.cut import PriorOdds
from .warmup.diagnostics import Diagnostics
from .warmup.many_series import priors_of
from .warmup.running_average import named_as_running_average
from .warmup.views import TransientEvidence, block_choice

WORTH_COMPILING = 400  # series of one shape
_SHORT_OF_MEMORY = 2000  # series; with fewer, the memory that is released would not repay the time to get it back
# Differences between values must lie within this factor of 1, and of each other, to be safe in single precision.
_SINGLE_PRECISION_RANGE = 1e12


class Settings(NamedTuple):
    goal: Goal
    seed: int
    draws: int
    device: DeviceChoice
    report: Report
    cuts: list[float] | None = None  # fixed by the user, as an elapsed time for each series


@partial(jax.jit, static_argnames="choice")
def _first_kernel(centred: PaddedRuns, choice: int) -> TransientEvidence:
    return jax.vmap(lambda runs: weigh_transients(Stored(runs, runs, 0.0, choice=choice)))(centred)


class _Job(NamedTuple):
    """What the later stages need of one series."""

    centred: PaddedRuns
    origin: Scalar
    evidence: TransientEvidence
    prior: PriorOdds
    named_running: Scalar


@partial(jax.jit, static_argnames="draws")
@own_settings
def _last_kernel(jobs: _Job, seed: Scalar, goal: Goal, draws: int) -> Findings:
    def one(job: _Job) -> Findings:
        series, key = Stored(job.centred, job.centred, job.origin), jax.random.key(seed)
        found = last_stages(key, series, job.evidence, job.prior, goal, BOOTSTRAP, draws, job.named_running)
        # Thousands of results are kept, and ten cells need only a byte.
        drawn = found.conclusion.draws
        drawn = drawn._replace(z=drawn.z.astype(np.int8), z_star=drawn.z_star.astype(np.int8))
        return found._replace(conclusion=found.conclusion._replace(draws=drawn))

    return jax.vmap(one)(jobs)


def _centred(timeline: Timeline) -> tuple[PaddedRuns, float]:
    """The values less their origin, which is taken out here so that they keep their digits in single precision."""
    runs = pad_runs(timeline.runs)
    return runs.less(runs.origin), float(runs.origin)


def _suits_single_precision(timeline: Timeline) -> bool:
    values = np.abs(_centred(timeline)[0].values)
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

    size = chunk_size(lambda size: kernel.lower(shapes(size), **shared), len(group), chosen, CPU_CHUNK)
    if len(group) >= _SHORT_OF_MEMORY:
        release_free_memory()
    chunks = chunk_indices(len(group), size)
    for indices, found in zip(chunks, map_chunks(work, chunks, chosen, chosen.platform == "cpu"), strict=True):
        for place, index in enumerate(np.unique(indices)):
            # A copy, so that the chunk's memory is free for the next.
            yield group[index], jax.tree.map(np.array, entry(found, place))


def _in_double_precision(found: Findings, timeline: Timeline) -> Findings:
    """With the origin, the average and the edges exactly those of the values as they were given."""
    diagnostics, edges, conclusion = found
    origin = _centred(timeline)[1]
    average = pooled_average(after(timeline.runs, float(diagnostics.cut.time))) - origin
    kept = diagnostics.kept._replace(average=average)
    diagnostics = diagnostics._replace(origin=origin, kept=kept, part_cycle=float(diagnostics.part_cycle))
    conclusion = conclusion._replace(origin=origin).with_average(diagnostics.average)
    return Findings(diagnostics, _exact_edges(timeline, np.asarray(edges), origin), conclusion)


def _exact_edges(timeline: Timeline, edges: np.ndarray, origin: float) -> np.ndarray:
    """Edges are values of the series, rounded. Restoring them exactly keeps tied values, such as 0, in their cell."""
    values = np.sort(np.concatenate([run.values for run in timeline.runs]))
    edges = edges[np.isfinite(edges)]
    rounded = (values - origin).astype(edges.dtype)
    last = rounded.searchsorted(edges, "right") - 1
    following = values[last + 1 - (last + 1 == len(values))]
    return np.where(rounded[last] == edges, values[last], np.nextafter(following, -np.inf))


def diagnose_all(timelines: list[Timeline], settings: Settings) -> Iterator[tuple[int, Diagnostics, Findings | None]]:
    """Each series' position and diagnostics, in no fixed order. Compiled code also gives the bootstrap's findings."""
    if settings.device is not None:
        find_devices(settings.device, len(timelines))  # a wrong name is an error even if nothing is compiled
    groups = _compiled_groups(timelines, settings.device) if settings.cuts is None else []
    on_host = sorted(set(range(len(timelines))).difference(*groups))
    cuts: Sequence[float | None] = settings.cuts or [None] * len(timelines)

    evidence: dict[int, TransientEvidence] = {}
    for position in on_host:
        # The priors must be learnt from what the cuts are judged on.
        evidence[position] = weigh_after(numeric_series(timelines[position])[0], cuts[position])
        settings.report(len(evidence), 2 * len(timelines))
    for group in groups:
        shared: dict[str, Any] = {"choice": _block_choice(timelines[group[0]])}
        for position, found in _in_chunks(
            _first_kernel, lambda position: _centred(timelines[position])[0], shared, group, settings.device
        ):
            evidence[position] = found
            settings.report(len(evidence), 2 * len(timelines))
    priors = priors_of([evidence[position] for position in range(len(timelines))])

    def named(position: int) -> bool:
        return named_as_running_average(timelines[position].trace.name)

    def job(position: int) -> _Job:
        return _Job(*_centred(timelines[position]), evidence[position], entry(priors, position), named(position))

    for position in on_host:
        series, prior = numeric_series(timelines[position]), entry(priors, position)
        labels = timelines[position].trace.labels is not None
        found = diagnose_runs(series, evidence.pop(position), prior, cuts[position], named(position), labels)
        yield position, found, None
    for group in groups:
        shared = {"seed": np.uint32(settings.seed), "goal": settings.goal, "draws": settings.draws}
        for position, found in _in_chunks(_last_kernel, job, shared, group, settings.device):
            found = _in_double_precision(found, timelines[position])
            yield position, found.diagnostics, found
            if position != group[-1]:  # the last chunk is padded with it
                del evidence[position]
