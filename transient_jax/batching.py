"""Taking many series through the core's stages: in NumPy, those of one shape together; or compiled, on a device.

Either way the first stage is finished for all the series before the second begins, because each one's prior is learnt
from the others.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ._alike import Kind, map_alike
from ._arrays import Array, Scalar, namespace, own_settings
from ._control import entry, stack
from ._devices import DeviceChoice, chunk_indices, chunk_size, find_devices, map_chunks
from ._progress import Report
from ._types import PyTree
from .core.on_host import diagnose_runs, kind_of, numeric_series
from .core.series import Stored
from .core.stages import Findings, diagnose, infer, weigh_transients
from .core.together import CPU_CHUNK, last_stages
from .decision.goal import Goal
from .posterior.on_tables import BOOTSTRAP
from .posterior.variates import HostVariates
from .trace import PaddedRuns, Run, Timeline, after, pad_runs, pooled_average
from .warmup.cut import PriorOdds
from .warmup.diagnostics import Diagnostics
from .warmup.many_series import priors_of
from .warmup.running_average import named_as_running_average
from .warmup.views import TransientEvidence, block_choice

# Series of one shape. Compiling takes as long as NumPy does for 4,000, which is the least that could repay it. Compiled
# code on a CPU is only about twice as fast, so there it takes twice as many.
WORTH_COMPILING, WORTH_COMPILING_ON_CPU = 4000, 8000
# Differences between values must lie within this factor of 1, and of each other, to be safe in single precision.
_SINGLE_PRECISION_RANGE = 1e12


class Settings(NamedTuple):
    goal: Goal
    seed: int
    draws: int
    device: DeviceChoice
    report: Report
    bootstraps: bool  # whether the default model may serve
    cuts: list[float] | None = None  # fixed by the user, as an elapsed time for each series


class _Job(NamedTuple):
    """What the later stages need of one series."""

    runs: PaddedRuns
    evidence: TransientEvidence
    prior: PriorOdds
    named_running: Scalar


def _first_in_numpy(runs: PaddedRuns) -> TransientEvidence:
    return weigh_transients(Stored.of(runs))


def _last_in_numpy(settings: Settings, job: _Job) -> tuple[Diagnostics, Findings | None]:
    """One series alone may yet get another model, so only a batch, which does it cheaply, goes on to the bootstrap."""
    series = Stored.of(job.runs)
    diagnostics = diagnose(series, job.evidence, job.prior, job.named_running)
    if not settings.bootstraps or namespace(series.origin) is np:
        return diagnostics, None
    variates = HostVariates(np.random.default_rng(settings.seed), settings.draws)
    return diagnostics, infer(variates, series, diagnostics, settings.goal)


@partial(jax.jit, static_argnames="choice")
def _first_kernel(centred: PaddedRuns, choice: int) -> TransientEvidence:
    return jax.vmap(lambda runs: weigh_transients(Stored(runs, runs, 0.0, choice=choice)))(centred)


@partial(jax.jit, static_argnames="draws")
@own_settings
def _last_kernel(jobs: tuple[_Job, Array], seed: Scalar, goal: Goal, draws: int) -> Findings:
    def one(job: _Job, origin: Scalar) -> Findings:
        series, key = Stored(job.runs, job.runs, origin), jax.random.key(seed)
        found = last_stages(key, series, job.evidence, job.prior, goal, BOOTSTRAP, draws, job.named_running)
        # Thousands of results are kept, and ten cells need only a byte.
        drawn = found.conclusion.draws
        drawn = drawn._replace(z=drawn.z.astype(np.int8), z_star=drawn.z_star.astype(np.int8))
        return found._replace(conclusion=found.conclusion._replace(draws=drawn))

    return jax.vmap(one)(*jobs)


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
        return []  # without starting a back end, which would reserve a GPU's memory
    on_cpu = find_devices(device, len(timelines))[0].platform == "cpu"
    fewest = 1 if device is not None else WORTH_COMPILING_ON_CPU if on_cpu else WORTH_COMPILING
    for position, timeline in enumerate(timelines):
        if timeline.trace.labels is None and _suits_single_precision(timeline):
            groups[kind_of(timeline.runs), _block_choice(timeline)].append(position)
    return [group for group in groups.values() if len(group) >= fewest]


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
    chunks = chunk_indices(len(group), size)
    for indices, found in zip(chunks, map_chunks(work, chunks, chosen, chosen.platform == "cpu"), strict=True):
        for place, index in enumerate(np.unique(indices)):
            # A copy, so that the chunk's memory is free for the next.
            yield group[index], jax.tree.map(np.array, entry(found, place))


def _in_double_precision(found: Findings, timeline: Timeline, origin: float) -> Findings:
    """With the origin, the average and the edges exactly those of the values as they were given."""
    diagnostics, edges, conclusion = found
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


def _weigh_all(timelines: list[Timeline], groups: list[list[int]], settings: Settings) -> Iterator[tuple[int, PyTree]]:
    """Stage 1. The priors must be learnt from what the cuts are judged on, which is what follows a fixed cut."""

    def judged(position: int) -> list[Run]:
        runs = numeric_series(timelines[position])[0]
        return after(runs, settings.cuts[position]) if settings.cuts and settings.cuts[position] else runs

    kinds = {position: kind_of(judged(position)) for position in sorted(set(range(len(timelines))).difference(*groups))}
    yield from map_alike(_first_in_numpy, lambda position: (pad_runs(judged(position)),), kinds)
    for group in groups:
        shared = {"choice": _block_choice(timelines[group[0]])}
        yield from _in_chunks(_first_kernel, lambda at: _centred(timelines[at])[0], shared, group, settings.device)


def diagnose_all(
    timelines: list[Timeline], settings: Settings
) -> Generator[tuple[int, Diagnostics, Findings | None], None, None]:
    """Each series' position and diagnostics, in no fixed order. A batch also gives the bootstrap's findings."""
    if settings.device is not None:
        find_devices(settings.device, len(timelines))  # a wrong name is an error even if nothing is compiled
    groups = _compiled_groups(timelines, settings.device) if settings.cuts is None else []
    evidence: dict[int, TransientEvidence] = {}
    for position, weighed in _weigh_all(timelines, groups, settings):
        evidence[position] = weighed
        settings.report(len(evidence), 2 * len(timelines))
    priors = priors_of([evidence[position] for position in range(len(timelines))])
    named = [named_as_running_average(timeline.trace.name) for timeline in timelines]

    def job(position: int, runs: PaddedRuns) -> _Job:
        return _Job(runs, evidence[position], entry(priors, position), named[position])

    kinds: dict[int, Kind] = {}
    for position in sorted(set(evidence).difference(*groups)):
        timeline, fixed = timelines[position], settings.cuts[position] if settings.cuts else None
        labels = timeline.trace.labels is not None
        if labels or fixed is not None:
            series, first, prior = numeric_series(timeline), evidence.pop(position), entry(priors, position)
            yield position, diagnose_runs(series, first, prior, fixed, named[position], labels), None
        else:
            kinds[position] = kind_of(timeline.runs)
    in_numpy = partial(_last_in_numpy, settings)
    for position, found in map_alike(in_numpy, lambda at: (job(at, pad_runs(timelines[at].runs)),), kinds):
        del evidence[position]
        yield position, *found

    origins: dict[int, float] = {}

    def centred_job(position: int) -> tuple[_Job, float]:
        runs, origins[position] = _centred(timelines[position])
        return job(position, runs), origins[position]

    for group in groups:
        shared = {"seed": np.uint32(settings.seed), "goal": settings.goal.for_verdict(), "draws": settings.draws}
        for position, compiled in _in_chunks(_last_kernel, centred_job, shared, group, settings.device):
            compiled = _in_double_precision(compiled, timelines[position], origins[position])
            yield position, compiled.diagnostics, compiled
            if position != group[-1]:  # the last chunk is padded with it
                del evidence[position]
