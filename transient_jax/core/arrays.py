"""`analyze`: stored runs, as one array or a pytree of them."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Float

from .._backend.arrays import is_traced, own_settings
from .._backend.mappers import Stacked
from .._backend.sharding import any_sharding
from .._types import PyTree
from ..decision.goal import Goal
from ..errors import InputError, warn
from ..posterior.choice import Model
from ..posterior.on_tables import table_model
from ..trace.arrays import from_arrays
from ..trace.orientation import seems_steps_first
from ..trace.spans import check_cycle
from ..trace.trees import Axes, flatten, is_tree
from ..warmup.company import Named
from ..warmup.transforms import block_choice
from .driver import run_stages
from .leaves import leaf_name, real_array, series_names, side_by_side
from .records import Analysis, TreeAnalysis, arranged, as_analysis
from .series import Stored
from .settings import Settings, checked_cells
from .subject import Subject

_MANY_SHORT_RUNS = 8  # runs for each step; ensembles of short chains seldom have as many, and a scan's output has more


def analyze(
    key: jax.Array,
    values: PyTree,
    times: ArrayLike | None = None,
    *,
    axes: str | None = None,
    lengths: ArrayLike | None = None,
    horizon: ArrayLike | None = None,
    edges: ArrayLike | None = None,
    states: int | None = None,
    model: Model | str | None = None,
    pi: ArrayLike | None = None,
    tolerance: ArrayLike | None = 0.1,
    precision: ArrayLike | None = None,
    relative_precision: ArrayLike | None = None,
    level: ArrayLike = 0.95,
    draws: int = 200,
    cycle: ArrayLike | None = None,
    accept: str | Sequence[str] = (),
) -> Analysis | TreeAnalysis:
    """Decide how much of a run to throw away, with fixed shapes and no call back to the host.

    In 32-bit mode values and times have about seven digits, so subtract any large constant from them first. `axes`,
    `states`, `model` and `draws` fix shapes, so under `jit` they must be static.

    Args:
        key: For the draws of π and the coupling. The cut and the bootstrap's interval for the mean do not depend on it.
        values: One run, of shape (steps,); replications, of shape (runs, steps); or a pytree of such arrays.
        times: A stamp for each value, shared by the runs or given for each. Each value then holds until the next.
        axes: What the leading axes of every array count, such as "steps,runs" for the output of `lax.scan`. Each entry
            of any further axes is a series of its own.
        lengths: How many values each run has. What follows them is padding, and may be anything.
        horizon: When each run's last value ends; by default one average gap after its stamp.
        edges: Of the cells (−∞, e₀], (e₀, e₁], …, (e_last, ∞); by default ten of about equal occupancy.
        states: In place of `edges`, for values that are the whole numbers below this. Each is a cell.
        model: For π: "block_bootstrap", the default, or with `states` "birth_death" or "chain". A Markov model learns
            from the whole runs, warm-up included, and nothing chooses it for you: see `Analysis.model_fits`.
        pi: In place of a model, your own posterior draws of π on the `states` or `edges`, of shape (draws, cells); or
            one known law. What a row lacks of 1 lies outside the cells.
        tolerance: The mismatch that you accept for the kept part, or None to judge by the precision.
        precision: The wanted half-width of the mean's interval.
        relative_precision: The same as a share of the mean.
        level: The probability of each interval, and of the claim behind the verdict "steady".
        draws: How many posterior draws to take.
        cycle: The period of a known cycle, such as a week, in steps or in the unit of the `times`. Without it one is
            looked for. The mean is then balanced by phase. With a static False none is sought, which compiles faster.
        accept: Kinds of doubt that are not to decide the verdict, as in `tj.analyze`. It must be static.

    Returns:
        An `Analysis` for one array that holds one series, and otherwise a `TreeAnalysis`. Faults in the numbers come
        back in its `status`.

    Raises:
        InputError: For faults that are known when the code is traced, such as a wrong shape.
    """
    states, given_edges = checked_cells(states, edges)
    name = table_model(model, states, held=times is not None)
    goal = Goal(tolerance, precision, relative_precision, level)
    settings = Settings.for_tracing(key, goal, pi, states, given_edges, name, draws, cycle, accept).filled()
    order = None if axes is None else Axes.parse(axes)
    leaves, structure = flatten(values, order)
    arrays = {
        leaf: _runs_first(leaf, real_array(leaf, array), order, is_tree(values)) for leaf, array in leaves.items()
    }
    stamps, lengths, horizon = (None if array is None else jnp.asarray(array) for array in (times, lengths, horizon))
    if stamps is not None and order is not None and stamps.ndim > 1:
        stamps = order.runs_first(stamps, "times")
    if isinstance(settings.cycle, float) and stamps is None:
        check_cycle(settings.cycle, 1, next(iter(arrays.values()), jnp.zeros((0, 0))).shape[1], "steps")
    named = Named.of_each(series_names(arrays, 2))
    analyses = _analyze(side_by_side(arrays, 2), named, stamps, lengths, horizon, settings)
    return arranged(analyses, structure, [array.shape[2:] for array in arrays.values()])


def _runs_first(name: str, array: jax.Array, order: Axes | None, in_tree: bool) -> jax.Array:
    if order is not None:
        return order.runs_first(array, leaf_name(name))
    if not array.ndim or (array.ndim > 2 and not in_tree):
        raise InputError(
            f"{leaf_name(name)} must have the shape (steps,) or (runs, steps), not {array.shape}; "
            "use vmap for more, or name the axes"
        )
    many_short_runs = array.ndim > 1 and len(array) > _MANY_SHORT_RUNS * array.shape[1]
    if many_short_runs or (not is_traced(array) and seems_steps_first(array)):
        warn(
            f"{leaf_name(name)} is taken as {len(array):,} runs of {array.shape[1]:,} steps. If its first axis counts "
            'steps, say axes="steps,runs"; if not, axes="runs,steps".'
        )
    return jnp.atleast_2d(array)


@any_sharding
@own_settings
def _analyze(
    values: Float[jax.Array, "runs steps series"],
    named: Named,
    times: jax.Array | None,
    lengths: jax.Array | None,
    horizon: jax.Array | None,
    settings: Settings,
) -> Analysis:
    choice = block_choice(values.shape[1], held=times is not None) if lengths is None else None

    def subject_of(own: Float[jax.Array, "runs steps"], named: Named) -> tuple[Subject, jax.Array]:
        runs, first_stamp, status = from_arrays(own, times, lengths, horizon)
        series = Stored(runs, runs.origin, settings.bins, settings.states, choice)
        return Subject.traced(series, named, status, settings), first_stamp

    subjects, first_stamps = jax.vmap(subject_of, (2, 0))(values, named)
    found = run_stages(subjects, settings, Stacked())
    return jax.vmap(partial(as_analysis, states=settings.states))(*found, first_stamps)
