"""`restore`: a summary from its saved leaves, of any format.

Formats 1 and 2 had the leaves of `_Older`, for every run. Format 1 had NaN where later ones have `UNSET`. Format 3
added the beginning and the pool. An older summary is left with no beginning, so its cut is placed to a slice as before.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from ..._backend.sum import Sum
from ..._types import PyTree
from ...errors import InputError
from .pool import LAGGED, LEVEL, RUN_STRETCHES, SQUARE, Pool, by_group
from .state import FORMAT_VERSION, UNSET, Layout, Summary, Tables, completed, latest_values, unknown_format


class _Older(NamedTuple):
    """The clock lacked its last field, and the tables their last two."""

    version: Any
    latest: PyTree
    edges: Any
    clock: tuple
    tables: tuple


def restore(like: Summary, leaves: Iterable[ArrayLike] | Mapping[str, ArrayLike]) -> Summary:
    """Make a running summary from its saved leaves. Those that an earlier release saved are migrated.

    Args:
        like: What `init` gives for the same arguments as when the summary was started.
        leaves: `jax.tree.leaves(summary)`, in their order; or an open `.npz` file to which they were saved in order.

    Returns:
        The `Summary`, as NumPy arrays. It can be analysed, or updated further.

    Raises:
        InputError: If the leaves do not fit `like`, or are from a later release.
    """
    Layout.of(like)
    like = jax.device_get(like)
    arrays = [np.asarray(leaf) for leaf in (leaves.values() if isinstance(leaves, Mapping) else leaves)]
    if not arrays or arrays[0].ndim or arrays[0].dtype.kind not in "iu" or arrays[0] < 1:
        raise InputError("these are not the leaves of one summary, of which the first is the version of its format")
    if (version := int(arrays[0])) > FORMAT_VERSION:
        raise unknown_format(version)
    if version == FORMAT_VERSION:
        return _filled(like, arrays)
    older = _filled(_older_form(like, arrays), arrays)
    return jax.tree.map(lambda new, old: np.asarray(new, old.dtype), _migrated(like, older), like)


def _filled(like: PyTree, arrays: list[np.ndarray]) -> PyTree:
    examples, structure = jax.tree.flatten(like)
    if [array.shape for array in arrays] != [example.shape for example in examples]:
        raise InputError(
            "the leaves do not have the shapes of this summary; give init the same example and options as before"
        )
    return jax.tree.unflatten(structure, [new.astype(old.dtype) for new, old in zip(arrays, examples, strict=True)])


def _older_form(like: Summary, arrays: list[np.ndarray]) -> _Older:
    """With tables for every run. A pooled summary has fewer stretches than those had."""
    runs, tables = like.clock.counts.size, like.tables
    stretches = next((len(array) for array in arrays if array.ndim == 4 and array.shape[1] == runs), 0)

    def for_all_runs(table: Any, axis: int) -> Any:
        return None if table is None else np.broadcast_to(table.take([0], axis), _with(table.shape, axis, runs))

    holding = np.broadcast_to(tables.holding.dtype.type(0), (stretches, runs, *tables.holding.shape[2:]))
    by_slice = (for_all_runs(table, 1) for table in (tables.points, tables.excess))
    moves = (for_all_runs(table, 0) for table in (tables.one_step_moves, tables.chain_moves))
    older_tables = (*by_slice, holding, for_all_runs(tables.first_visits, 0), tables.fitted_edges, *moves)
    return _Older(like.version, like.latest, like.edges, like.clock[:-1], older_tables)


def _with(shape: tuple[int, ...], axis: int, size: int) -> tuple[int, ...]:
    return (*shape[:axis], size, *shape[axis + 1 :])


def _migrated(like: Summary, older: _Older) -> Summary:
    clock = type(like.clock)(*older.clock, unit=np.zeros(()))  # type: ignore[misc, call-arg]
    if not clock.counts.any():
        return like
    tables = Tables(*older.tables, like.tables.early_points, like.tables.early_excess)  # type: ignore[call-arg]
    if older.version == 1:
        tables = tables._replace(points=np.where(np.isnan(tables.points), UNSET, tables.points))
        if clock.last_stamp is not None:
            clock = clock._replace(last_stamp=np.where(np.isnan(clock.last_stamp), UNSET, clock.last_stamp))
    whole = Summary(like.version, older.latest, older.edges, clock, tables, None)
    if like.pool is None:
        return whole
    stretches, tracked = len(like.tables.holding), like.pool.tracked
    filled = completed(whole)
    holding = filled.holding.reshape(stretches, -1, *filled.holding.shape[1:]).sum(axis=1)
    tables = tables._replace(
        points=tables.points[:, tracked],
        excess=tables.excess[:, tracked],
        holding=holding[:, tracked],
        first_visits=tables.first_visits[tracked],
        one_step_moves=None if tables.one_step_moves is None else tables.one_step_moves[tracked],
        chain_moves=None if tables.chain_moves is None else tables.chain_moves[tracked],
    )
    return whole._replace(tables=tables, pool=_pooled(like.pool, whole, filled._replace(holding=holding)))


def _pooled(empty: Pool, whole: Summary, filled: Tables) -> Pool:
    """The means are exact. Squares and indicators were never summed, so each point stands for its slice."""
    latest, clock, slices = latest_values(whole).astype(float), whole.clock, len(filled.points)
    elapsed = np.asarray(clock.elapsed.high, float) + clock.elapsed.low
    pool = empty._replace(centre=np.median(latest, axis=0).astype(empty.centre.dtype))
    pool = pool._replace(run_width=pool.run_width_at(elapsed.max()))
    changes, run_sums = np.zeros(pool.changes.shape), np.zeros(pool.run_sums.shape)
    lasts = np.stack(pool.functions(latest), axis=1)
    stretch_edges = pool.run_width * np.arange(RUN_STRETCHES + 1)[:, None]
    for index in range(min(int(elapsed.max() / clock.width) + 1, slices)):
        points = filled.points[index].astype(float)
        averages = np.stack(pool.functions(points), axis=1)
        averages[:, LEVEL] += filled.excess[index]
        # As the level's does, each average must assume that the latest value holds to the end of the slice.
        unfilled = np.clip(index + 1 - elapsed / clock.width, 0, 1)[:, None, None]
        averages[:, SQUARE:] += unfilled * (lasts - averages)[:, SQUARE:]
        changes[index, :, LAGGED] = by_group(lasts - averages)

        bounds = np.clip(stretch_edges, index * clock.width, np.minimum((index + 1) * clock.width, elapsed))
        own = lasts + (averages - lasts) / np.maximum(1 - unfilled, 1e-9)
        terms = np.stack([own[:, LEVEL] - pool.centre, own[:, SQUARE]])
        run_sums += terms[:, None] * np.diff(bounds, axis=0)[..., None]
    moves = None if filled.moves is None else filled.moves.sum(axis=0, dtype=float)
    return pool._replace(
        sample=whole.tables.points[:, pool.sampled],
        changes=changes,
        holding=by_group(filled.holding.swapaxes(0, 1).astype(float)).swapaxes(0, 1),
        moves=None if moves is None else Sum(moves, 0 * moves),
        run_sums=run_sums,
    )
