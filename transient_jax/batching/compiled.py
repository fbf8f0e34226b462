"""The two passes in compiled code, in single precision, for series of one shape."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import jax
import numpy as np

from .._arrays import Array, Scalar, own_settings
from .._control import entry, stack
from .._devices import DeviceChoice, chunk_indices, chunk_size, find_devices, map_chunks
from .._types import PyTree
from ..core.on_host import kind_of
from ..core.series import Stored
from ..core.stages import Findings, weigh_transients
from ..core.together import CPU_CHUNK, last_stages
from ..decision.goal import Goal
from ..posterior.on_tables import BOOTSTRAP
from ..trace import PaddedRuns, Timeline, after, pad_runs, pooled_average
from ..warmup.views import TransientEvidence, block_choice
from .jobs import Job, Settings

# Series of one shape, on an accelerator. Compiling takes as long as NumPy does for so many, which is the least that
# could repay it. On a CPU, compiled code is hardly faster than NumPy, so it would not.
WORTH_COMPILING = 5000
# Differences between values must lie within this factor of 1, and of each other, to be safe in single precision.
_SINGLE_PRECISION_RANGE = 1e12


@partial(jax.jit, static_argnames="choice")
def _first_kernel(centred: PaddedRuns, choice: int) -> TransientEvidence:
    return jax.vmap(lambda runs: weigh_transients(Stored(runs, runs, 0.0, choice=choice)))(centred)


@partial(jax.jit, static_argnames="draws")
@own_settings
def _last_kernel(members: tuple[PaddedRuns, Array, Job], seed: Scalar, goal: Goal, draws: int) -> Findings:
    def one(centred: PaddedRuns, origin: Scalar, job: Job) -> Findings:
        series, key = Stored(centred, centred, origin), jax.random.key(seed)
        found = last_stages(key, series, job.evidence, job.prior, goal, BOOTSTRAP, draws, job.named_running)
        # Thousands of results are kept, and ten cells need only a byte.
        drawn = found.conclusion.draws
        drawn = drawn._replace(z=drawn.z.astype(np.int8), z_star=drawn.z_star.astype(np.int8))
        return found._replace(conclusion=found.conclusion._replace(draws=drawn))

    return jax.vmap(one)(*members)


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


def compiled_groups(timelines: list[Timeline], device: DeviceChoice) -> list[list[int]]:
    """The positions of the series that are compiled together. Naming a device asks for that, however few they are."""
    groups = defaultdict(list)
    if device is None and len(timelines) < WORTH_COMPILING:
        return []  # without starting a back end, which would reserve a GPU's memory
    if device is None and find_devices(device, len(timelines))[0].platform == "cpu":
        return []
    fewest = WORTH_COMPILING if device is None else 1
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


def _in_double_precision(found: Findings, timeline: Timeline) -> Findings:
    """With the origin, the average and the edges exactly those of the values as they were given."""
    (diagnostics, edges, conclusion), origin = found, float(pad_runs(timeline.runs).origin)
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


def weigh_group(
    timelines: list[Timeline], group: list[int], device: DeviceChoice
) -> Iterator[tuple[int, TransientEvidence]]:
    """The first pass, for the positions in one of `compiled_groups`."""
    shared = {"choice": _block_choice(timelines[group[0]])}
    return _in_chunks(_first_kernel, lambda position: _centred(timelines[position])[0], shared, group, device)


def finish_group(
    timelines: list[Timeline], jobs: Mapping[int, Job], group: list[int], settings: Settings
) -> Iterator[tuple[int, Findings]]:
    """The second pass, with the bootstrap."""

    def argument(position: int) -> tuple[PaddedRuns, float, Job]:
        return *_centred(timelines[position]), jobs[position]

    shared = {"seed": np.uint32(settings.seed), "goal": settings.goal.for_verdict(), "draws": settings.draws}
    for position, found in _in_chunks(_last_kernel, argument, shared, group, settings.device):
        yield position, _in_double_precision(found, timelines[position])
