"""Running the pairs, and keeping only sums of their differences."""

import itertools
import math
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._backend.arrays import Array, Scalar
from .._engine.chunks import chunk_size, map_chunks, may_use_threads
from .._engine.devices import Device
from .._engine.stepping import STEPS, nothing, replication_key, take_steps
from .._types import PyTree
from ..errors import InputError
from ..processes import Process
from ..processes.base import Parametrised, same_state
from ..processes.checks import INVALID
from .grid import Grid

GROUPS = 64  # of pairs. Their averages are nearly normal, and give Student's interval for any sum over time.
_ROUND = 512  # pairs that measure 32 starts from the steady state, so 16 each
_FEWEST_ROUNDS = 4  # h_c has a long tail, which 32 starts seldom show
_SHARED, _TWIN, _TYPICAL = range(3)  # a replication's streams


class Differences(NamedTuple):
    """Of D = f(run) − f(twin), on a grid of steps."""

    at: Float[Array, "grid groups series"]  # each group's mean at the first step of each interval
    within: Float[Array, "grid groups series"]  # the same, summed over the interval
    size: Float[Array, "grid series"]  # the mean of |D| at the first step
    square: Float[Array, "grid series"]  # that of D²
    rounding: Float[Array, "grid series"]  # that of the step between floats at f(twin)
    twins: Float[Array, "groups series"]  # each group's mean of f(twin), summed over the steps, less a constant
    apart: Float[Array, " grid"]  # the share of pairs whose whole states differ

    def of_series(self, index: int) -> "Differences":
        return Differences._make([*(part[..., index] for part in self[:-1]), self.apart])


class _Paired(Parametrised):
    """A run and its twin as one process, whose state is the pair."""

    interval = 1.0

    def __init__(self, process: Process) -> None:
        self.process = process

    def initial(self, start: PyTree) -> PyTree:
        return tuple(map(self.process.initial, start))

    def noise(self, key: jax.Array, steps: int) -> PyTree:
        return self.process.noise(key, steps)

    def step(self, state: PyTree, noise: PyTree) -> tuple[PyTree, float]:
        return tuple(self.process.step(one, noise)[0] for one in state), 1.0

    def observe(self, state: PyTree) -> PyTree:
        return tuple(jnp.stack(jax.tree.leaves(self.process.observe(one))).astype(float) for one in state)


def _difference(paired: Process, pair: PyTree, following: PyTree) -> tuple[Array, Array, Array]:
    own, twin = paired.observe(pair)
    return own - twin, twin, ~same_state(*pair)


def _key(seed: Scalar, index: jax.Array, stream: Scalar) -> jax.Array:
    return jax.random.fold_in(replication_key(seed, index), stream)


def twins_lag(grid: Grid) -> int:
    """The twins' head start: a prime number of steps, so that those of a periodic chain are out of phase."""
    least = STEPS * -(-grid.points * grid.every // STEPS)
    return next(steps for steps in itertools.count(least) if (steps % np.arange(2, math.isqrt(steps) + 1)).all())


@jax.jit
def head_start(
    process: Process, seed: Scalar, indices: jax.Array, stream: Scalar, start: PyTree, steps: Scalar
) -> PyTree:
    def one(index: jax.Array) -> PyTree:
        key = _key(seed, index, stream)
        return jax.lax.fori_loop(
            0,
            -(-steps // STEPS),
            lambda block, state: take_steps(process, key, block, state, nothing, steps - STEPS * block)[0],
            start,
        )

    return jax.vmap(one)(indices)


@jax.jit
def advance_pairs(
    process: Process, seed: Scalar, indices: jax.Array, block: Scalar, pairs: PyTree
) -> tuple[PyTree, Differences]:
    """One block of steps, in which a run and its twin take the same noise. Pair i is in group i mod 64."""

    def one(index: jax.Array, pair: PyTree) -> PyTree:
        return take_steps(_Paired(process), _key(seed, index, _SHARED), block, pair, _difference)[:2]

    pairs, (gaps, twins, apart) = jax.vmap(one, out_axes=(0, -1))(indices, pairs)
    groups = gaps.reshape(*gaps.shape[:2], -1, GROUPS).mean(axis=2).swapaxes(1, 2)
    totals = (twins - twins[:1, :, :1]).sum(axis=0)  # from one of their values, which keeps the digits
    return pairs, Differences(
        at=groups,
        within=groups,
        size=abs(gaps).mean(axis=-1),
        square=(gaps**2).mean(axis=-1),
        rounding=jnp.finfo(twins.dtype).eps * abs(twins).mean(axis=-1),
        twins=totals.reshape(len(totals), -1, GROUPS).mean(axis=1).T,
        apart=(1.0 * apart).mean(axis=-1),
    )


def run_pairs(
    process: Process,
    start: PyTree,
    seed: int,
    count: int,
    grid: Grid,
    device: Device,
    typical: bool = False,
) -> Differences:
    """`count` pairs. With `typical` the runs have had a head start too, which each two groups share."""
    points, every = grid.points, grid.every
    word, blocks = np.uint32(seed), -(-points * every // STEPS)

    lag = twins_lag(grid)

    def begin(indices: np.ndarray) -> PyTree:
        runs = head_start(process, word, indices % GROUPS // 2, _TYPICAL, start, lag * typical)
        return runs, head_start(process, word, indices, _TWIN, start, lag)

    def lower(groups: int) -> jax.stages.Lowered:
        indices = np.zeros(groups * GROUPS, np.int32)
        return advance_pairs.lower(process, word, indices, 0, jax.eval_shape(begin, indices))

    def work(first: int) -> Differences:
        indices, totals = np.arange(first, first + size, dtype=np.int32), list[np.ndarray]()
        pairs = begin(indices)
        twins = np.zeros(())
        for block in range(blocks):
            pairs, found = advance_pairs(process, word, indices, block, pairs)
            twins = twins + np.asarray(found.twins, float)
            totals = totals or [np.zeros((points + 1, *part.shape[1:])) for part in found]
            place, into = np.divmod(STEPS * block + np.arange(STEPS), every)
            opening = (into == 0) & (place < points)
            for name, total, part in zip(Differences._fields, totals, map(np.asarray, found), strict=True):
                if name == "within" and every > 1:
                    np.add.at(total, np.minimum(place, points), part)
                elif name != "twins":
                    total[place[opening]] = part[opening]
        return Differences(*(total[:points] for total in totals))._replace(twins=twins)

    groups = count // GROUPS
    most = chunk_size(lower, groups, device, on_cpu=4, runs_in_item=GROUPS)
    size = GROUPS * max(part for part in range(1, most + 1) if groups % part == 0)
    threads = size < count and may_use_threads(process, jax.tree.map(lambda leaf: leaf[None], start), device)
    sums = reduce(partial(jax.tree.map, np.add), map_chunks(work, range(0, count, size), device, threads))
    if not np.isfinite(sums.within).all():
        raise InputError(f"a run produced {INVALID}")
    return Differences(*(total * (size / count) for total in sums))


def steady_constants(
    process: Process, start: PyTree, seed: int, count: int, grid: Grid, device: Device
) -> Float[np.ndarray, "starts 2 series"]:
    """The bias constants of starts from the steady state, each measured twice."""
    seeds = np.random.default_rng(seed).integers(2**32, size=max(count // _ROUND, _FEWEST_ROUNDS))
    sums = [run_pairs(process, start, own, _ROUND, grid, device, typical=True).within.sum(axis=0) for own in seeds]
    return grid.step * np.reshape(sums, (len(seeds) * GROUPS // 2, 2, -1))
