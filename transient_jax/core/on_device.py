"""The mapper that compiles the stages for a device, in single precision, for stored series of one shape."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from .._backend.control import entry, stack
from .._backend.mappers import CPU_CHUNK, InBatches
from .._engine.chunks import chunk_indices, chunk_size, map_chunks
from .._engine.devices import DeviceChoice, find_devices
from .._types import PyTree
from ..estimate import Interval
from ..trace import pooled_average
from ..warmup.diagnostics import Diagnostics
from .series import Stored
from .stages import Inference
from .subject import Subject

# Series of one shape, on an accelerator. Compiling takes as long as NumPy does for so many, which is the least that
# could repay it. On a CPU, compiled code is hardly faster than NumPy, so it would not.
WORTH_COMPILING = 5000
# Differences between values must lie within this factor of 1, and of each other, to be safe in single precision.
_RANGE = 1e12


class OnDevice(InBatches):
    """Series that are not worth compiling go through NumPy. Naming a device asks for it, however few they are."""

    def __init__(self, subjects: Sequence[Subject], device: DeviceChoice, tick: Callable[[], object]) -> None:
        self.device, self.tick, groups = device, tick, defaultdict(list)
        # Looking for a device starts a back end, which would reserve a GPU's memory.
        may_compile = device is not None or len(subjects) >= WORTH_COMPILING
        if may_compile and (find_devices(device, len(subjects))[0].platform != "cpu" or device is not None):
            for position, subject in enumerate(subjects):
                if not subject.goes_alone and _suits_single_precision(subject.series):
                    groups[subject.kind, int(subject.series.block_choice())].append(position)
        self.groups = [group for group in groups.values() if device is not None or len(group) >= WORTH_COMPILING]

    def outcomes(
        self, function: Callable, rows: Sequence[tuple], positions: Iterable[int], shared: dict[str, PyTree]
    ) -> Iterator[tuple[int, PyTree]]:
        subjects = [row[0] for row in rows]
        groups = [[at for at in group if not (subjects[at].goes_alone or subjects[at].goal)] for group in self.groups]
        yield from super().outcomes(function, rows, sorted(set(positions).difference(*groups)), shared)
        for group in filter(None, groups):
            device = find_devices(self.device, len(group))[0]
            with jax.default_device(device):
                keyed = {name: replace(one, seed=jax.random.key(np.uint32(one.seed))) for name, one in shared.items()}
            for index, found in _in_chunks(_kernel(function), [rows[at] for at in group], keyed, device):
                yield group[index], _in_double_precision(found, *rows[group[index]][:2])


def _suits_single_precision(series: Any) -> bool:
    values, longest = np.abs(series.centred.values), series.runs.lengths.max()
    late, greatest = values[:, values.shape[1] // 2 :].max(), values.max()
    return min(late, longest) > 1 / _RANGE and max(greatest / min(late, 1), longest) < _RANGE and values.size < 2**24


@cache
def _kernel(stage: Callable) -> Any:
    return jax.jit(lambda members, shared: jax.vmap(partial(stage, **shared))(*members))


def _in_chunks(kernel: Any, rows: list[tuple], shared: dict[str, PyTree], device: Any) -> Iterator[tuple[int, PyTree]]:
    def centred(index: int) -> tuple:
        """The origin is taken out here, so that the values keep their digits."""
        subject, *rest = rows[index]
        series = Stored(subject.series.centred, 0.0, choice=int(subject.series.block_choice()))
        return replace(subject, series=series, exact=True), *rest

    def shape(size: int, leaf: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((size, *np.shape(leaf)), jax.dtypes.canonicalize_dtype(np.asarray(leaf).dtype))

    def lower(size: int) -> jax.stages.Lowered:
        return kernel.lower(jax.tree.map(partial(shape, size), centred(0)), shared)

    def work(indices: np.ndarray) -> PyTree:
        return jax.device_get(kernel(stack(list(map(centred, indices))), shared))

    chunks = chunk_indices(len(rows), chunk_size(lower, len(rows), device, CPU_CHUNK))
    for indices, found in zip(chunks, map_chunks(work, chunks, device, device.platform == "cpu"), strict=True):
        for place, index in enumerate(np.unique(indices)):
            yield index, jax.tree.map(np.array, entry(found, place))  # a copy, so that the chunk's memory is freed


def _in_double_precision(found: PyTree, subject: Subject, given: PyTree = None) -> PyTree:
    """With the origin, the average and the edges exactly those of the values as they were given."""
    series: Any = subject.series
    if isinstance(found, Diagnostics):
        kept = found.kept._replace(average=pooled_average(series.after(found.cut.time).runs.unpadded()) - series.origin)
        rounding = 0.0 if subject.exact else series.rounding_step(kept.deviation)
        average = kept.average + float(found.average - found.kept.average)
        return found._replace(origin=series.origin, kept=kept, average=average, rounding=rounding)
    if not isinstance(found, Inference):
        return found
    # Thousands of results are kept, and ten cells need only a byte.
    draws = found.conclusion.draws
    draws = draws._replace(z=draws.z.astype(np.int8), z_star=draws.z_star.astype(np.int8))
    _, low, high = map(float, found.conclusion.mean)
    mean = Interval(given.average, min(low, given.average), max(high, given.average))
    conclusion = found.conclusion._replace(origin=series.origin, draws=draws, mean=mean)
    return found._replace(edges=_exact_edges(series, np.asarray(found.edges)), conclusion=conclusion)


def _exact_edges(series: Stored, edges: np.ndarray) -> np.ndarray:
    """Edges are values of the series, rounded. Restoring them exactly keeps tied values, such as 0, in their cell."""
    values, edges = np.sort(series.runs.values, axis=None), edges[np.isfinite(edges)]
    rounded = (values - series.origin).astype(edges.dtype)
    last = rounded.searchsorted(edges, "right") - 1
    following = values[last + 1 - (last + 1 == len(values))]
    return np.where(rounded[last] == edges, values[last], np.nextafter(following, -np.inf))
