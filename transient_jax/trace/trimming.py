"""Back to the user's own data: the same kind of object, with only the rows that are kept."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._naming import plain_name
from ..errors import InputError
from .labelled import stacked_dimensions, tree_groups, unstacked
from .names import STEP_DIMENSIONS
from .timeline import Timeline
from .trace import Trace
from .trees import Axes, is_tree, map_leaves, named_leaves


def _take(data: Any, rows: np.ndarray, axis: int) -> Any:
    contiguous = len(rows) and (np.diff(rows) == 1).all()
    chosen = slice(rows[0], rows[-1] + 1) if contiguous else rows  # a slice copies nothing
    if hasattr(data, "iloc"):
        return data.iloc[(slice(None),) * axis + (chosen,)]
    if isinstance(data, list | tuple) and axis == 0:
        return type(data)(data[row] for row in rows)
    return (data if hasattr(data, "shape") else np.asarray(data))[(slice(None),) * axis + (chosen,)]


def _take_each(runs: Any, rows: Sequence[np.ndarray]) -> list[Any]:
    return [_take(run, own, 0) for run, own in zip(runs, rows, strict=True)]


def _shape(data: Any) -> tuple[int, ...]:
    return (len(data),) if isinstance(data, list | tuple) else tuple(np.shape(data))


def _misfit(data: Any, wanted: str) -> InputError:
    return InputError(f"these data, of shape {_shape(data)}, are not those that were analysed, which had {wanted}")


def check_has_rows(trace: Trace) -> None:
    if trace.provenance.condensed:
        raise InputError("a running summary keeps no rows; cut any that you stored yourself at warmup.estimate")


def thinned_out(
    timelines: Sequence[Timeline], cuts: Sequence[float], inefficiencies: Sequence[float]
) -> list[tuple[Timeline, list[np.ndarray]]]:
    """For the slowest series of each group: itself, and the rows of each run that its thinning drops."""
    slowest = {timelines[index].trace.provenance.group: index for index in np.argsort(inefficiencies, kind="stable")}
    found = []
    for index in slowest.values():
        timeline, origin, dropped = timelines[index], timelines[index].trace.provenance, []
        for position, run in enumerate(timeline.runs):
            rows, every = (
                (origin.rows[position], origin.runs[position]) if origin.rows else (np.arange(len(run.values)),) * 2
            )
            spacing = inefficiencies[index] * run.length / len(run.values)
            dropped.append(np.setdiff1d(every, rows[run.positions_after(cuts[index], spacing)]))
        found.append((timeline, dropped))
    return found


def trim_cuts(
    data: Any, timelines: Sequence[Timeline], cuts: Sequence[float], inefficiencies: Sequence[float] = ()
) -> Any:
    """The rows of all these series in `data`, less those that come before the elapsed time of any one's cut.

    If their `inefficiencies` are given, the rest are thinned by the greatest in each group.
    """
    check_has_rows(timelines[0].trace)
    origin = timelines[0].trace.provenance
    one_table = origin.table_size is not None
    shared = one_table and (origin.row_numbers is None or len(origin.row_numbers) <= (origin.table_size or 0))
    if len({timeline.trace.provenance.group for timeline in timelines}) > 1 and not shared:
        raise InputError("these results are of different files, so trim each file with its own result")
    kept: dict[str, np.ndarray] = {}
    dropped: dict[str, np.ndarray] = {}

    def add(found: dict[str, np.ndarray], trace: Trace, runs: Sequence[np.ndarray]) -> None:
        """Rows of each run, as positions in the user's data. The runs of one table share their positions."""
        for name, rows in zip(trace.run_names, runs, strict=True):
            key = "" if one_table else name
            found[key] = np.union1d(found.get(key, rows[:0]), trace.provenance.numbered(rows))

    for timeline, cut in zip(timelines, cuts, strict=True):
        before, after = zip(*timeline.split_rows(cut), strict=True)
        add(dropped, timeline.trace, before)
        add(kept, timeline.trace, after)
    for timeline, thinned in thinned_out(timelines, cuts, inefficiencies):
        add(dropped, timeline.trace, thinned)
    # The series with most rows shows the whole length of the data.
    whole = max((timeline.trace for timeline in timelines), key=lambda trace: trace.size)
    return trim_rows(data, whole, [np.setdiff1d(kept[key], dropped[key]) for key in kept])


def trim_rows(data: Any, trace: Trace, rows: list[np.ndarray]) -> Any:
    """`rows` are the positions to keep, for each run of the trace."""
    origin = trace.provenance
    if isinstance(data, Trace):
        raise InputError("trim is for your own data; kept() gives the rest of a trace")
    if hasattr(data, "get_samples"):  # a NumPyro sampler cannot be cut, so its draws are
        data = data.get_samples(group_by_chain=True)
    axes = None if origin.axes is None else Axes.parse(origin.axes)
    if hasattr(data, "get_chain"):  # and so is emcee's chain
        data = data.get_chain()
        axes = Axes(("steps", "runs"))
    if origin.table_size is not None:
        kept = np.unique(np.concatenate(rows))
        kept = kept if origin.owners is None else np.flatnonzero(np.isin(origin.owners, kept))
        return _trim_table(data, kept, origin.table_size)
    sizes = [int(origin.numbered(every).max()) + 1 for every in origin.runs] or list(map(len, trace.values))
    sizes = [origin.steps or size for size in sizes]
    if isinstance(data, Mapping) and tuple(data) == trace.run_names:  # as np.savez(*runs) leaves them
        return dict(zip(data, _trim_runs(list(data.values()), rows, sizes, None), strict=True))
    return _trim_runs(data, rows, sizes, axes)


def _trim_table(data: Any, rows: np.ndarray, size: int) -> Any:
    """For data in which all the runs are rows of one table of `size` rows."""
    if (isinstance(data, Mapping) or hasattr(data, "_fields")) and not hasattr(data, "dims"):
        return map_leaves(lambda column: _trim_table(column, rows, size), data)
    if _shape(data)[:1] != (size,):
        raise _misfit(data, f"{size:,} rows")
    return _take(data, rows, 0)


def _trim_runs(data: Any, rows: Sequence[np.ndarray], sizes: Sequence[int], axes: Axes | None) -> Any:
    """For data in which each run has rows of its own: `rows` of its `sizes`."""
    if hasattr(data, "subtree") or (hasattr(data, "groups") and hasattr(data, "isel")):
        return _trim_groups(data, _common(rows), sizes[0])
    if hasattr(data, "dims"):
        stacked, apart = stacked_dimensions(data), unstacked(data)
        kept = apart.isel({_step_dimension(apart, sizes[0]): _common(rows)})
        return kept.stack(stacked).transpose(*data.dims) if stacked else kept
    if isinstance(data, Mapping) or is_tree(data, axes):

        def fits(array: Any) -> bool:
            if any(index.nlevels > 1 for index in getattr(array, "indexes", {}).values()):
                return True  # its chains are stacked, so its shape does not show their length
            return len(set(sizes)) > 1 or sizes[0] in np.shape(array)[: max(2, len(axes.kinds) if axes else 0)]

        if not any(map(fits, named_leaves(data, axes).values())):
            raise InputError(f"no entry has the {sizes[0]:,} steps that were analysed")
        return map_leaves(lambda array: _trim_runs(array, rows, sizes, axes) if fits(array) else array, data, axes)
    # Where runs and steps are as many, only the axes that were named can tell them apart.
    if axes is not None and _shape(data)[(stated := axes.kinds.index("steps")) :][:1] == (sizes[0],) and stated != 1:
        return _take(data, _common(rows), stated)
    shape = _shape(data)
    if (
        isinstance(data, list | tuple)
        and shape == (len(sizes),)
        and [_shape(run)[:1] for run in data] == [(n,) for n in sizes]
    ):
        return _take_each(data, rows)
    if len(set(sizes)) == 1 and shape[:2] == (len(sizes), sizes[0]):
        alike = all(np.array_equal(own, rows[0]) for own in rows)
        return _take(data, rows[0], 1) if alike else _take_each(data, rows)
    if len(set(sizes)) == 1 and shape[:1] == (sizes[0],):
        return _take(data, _common(rows), 0)
    raise _misfit(data, f"{len(sizes):,} run{'s' * (len(sizes) > 1)} of {max(sizes):,} values")


def _common(rows: Sequence[np.ndarray]) -> np.ndarray:
    if not all(np.array_equal(own, rows[0]) for own in rows):
        raise InputError("the runs keep different rows, so they cannot stay in one array; give them as a list")
    return rows[0]


def _step_dimension(data: Any, steps: int) -> Any:
    fitting = [dim for dim, size in data.sizes.items() if size == steps]
    named = [dim for name in STEP_DIMENSIONS for dim in fitting if plain_name(str(dim)) == name][:1]
    if len(named or fitting) != 1:
        raise InputError(
            f"cannot tell which of the dimensions {dict(data.sizes)} has the {steps:,} steps that were analysed"
        )
    return (named or fitting)[0]


def _trim_groups(data: Any, rows: np.ndarray, steps: int) -> Any:
    """Every group that has the chains' draws. A saved warm-up comes before them, if it was analysed too."""
    groups = tree_groups(data)
    drawn = {name: group.sizes["draw"] for name, group in groups.items() if "draw" in group.dims}
    later = drawn.get("posterior", steps)
    earlier = steps - later
    if later not in drawn.values() or earlier not in (0, drawn.get("warmup_posterior")):
        raise InputError(f"these groups have {drawn} draws, and not the {steps:,} that were analysed")
    trimmed = data.copy()
    for name, size in drawn.items():
        if name.startswith("warmup_"):
            own = rows[rows < earlier]
        elif size == later and not name.startswith(("prior", "sample_stats_prior")):  # a prior's draws are no chain
            own = rows[rows >= earlier] - earlier
        else:
            continue
        if hasattr(data, "subtree"):
            node = next(node for node in trimmed.subtree if (node.name or "/") == name)
            node.dataset = groups[name].isel(draw=own)
        else:
            setattr(trimmed, name, groups[name].isel(draw=own))
    return trimmed
