"""Draws of π from tables of fixed shape, which is what compiled code and a running summary have."""

from dataclasses import dataclass, field

import jax
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float

from .._backend.arrays import STATIC, Array, Scalar, namespace
from ..errors import InputError
from ..occupancy.moves import DOWN, UP, Moves
from .balance import DENSE_STATES
from .birth_death import draw_one_step
from .chains import draw_dense
from .choice import MODELS, Model
from .one_step import StepCounts, steps_taken
from .variates import Variates

BOOTSTRAP, BIRTH_DEATH, CHAIN = "block_bootstrap", "birth_death", "chain"
_ROUNDING = 1e-3  # by which a law may fail to sum to 1


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Law:
    """Draws of π, and of its mean if the cells are states. Columns past the cells are for all other values."""

    pi: Float[Array, "draws cells"]
    means: Float[Array, " draws"] | None = None
    from_moves: bool = field(default=False, metadata=STATIC)  # whether the model knows only these runs' moves
    # Whether the user gave or chose it. The estimate is then the draws' median, and not the average of the runs.
    decides: bool = field(default=True, metadata=STATIC)
    of_kept: bool = field(default=False, metadata=STATIC)  # whether it resamples the kept part, and so has its bias


def table_model(model: Model | str | None, states: int | None, held: bool) -> str:
    """The name of a built-in model, once it is known to suit the cells."""
    name = next((name for name, known in MODELS.items() if known is model), model or BOOTSTRAP)
    name = name.replace("-", "_") if isinstance(name, str) else name
    if name not in (*MODELS, CHAIN):
        raise InputError(
            f"model must be one of {', '.join([CHAIN, *MODELS])}, not {model!r}; "
            "fit a model of your own first, and give its draws as pi"
        )
    if name == "discrete_chain" and held:
        raise InputError("discrete_chain would ignore the uneven times; use chain, or leave times out")
    if name == BOOTSTRAP:
        return BOOTSTRAP
    if states is None:
        raise InputError(f"{name} needs the number of states, as in states=64, for values 0, 1, 2, …")
    if name != BIRTH_DEATH and states > DENSE_STATES:
        raise InputError(f"a compiled chain needs dense matrices, so at most {DENSE_STATES} states, not {states:,}")
    return BIRTH_DEATH if name == BIRTH_DEATH else CHAIN


def draw_markov(variates: Variates, model: str, moves: Moves, held: bool) -> Law:
    """Exact draws. The last cell of `moves` is ignored, and the last column of π is the tail beyond the states."""
    xp, counts, time = namespace(moves.time), moves.counts[:-1], moves.time[:-1]
    if model == BIRTH_DEATH:
        time = time if held else steps_taken(counts.sum(axis=1), time)
        rates = draw_one_step(variates, StepCounts(counts[:, UP], counts[:, DOWN], time), held)
        return Law(rates.pi, (rates.pi * rates.height).sum(axis=1), from_moves=True)
    pi = xp.asarray(draw_dense(variates, counts[:, :-1], time, moves.ends[:-1], held))
    return Law(xp.pad(pi, ((0, 0), (0, 1))), pi @ xp.arange(len(time), dtype=float), from_moves=True)


def given_draws(pi: ArrayLike, cells: int, draws: int) -> Float[Array, "draws cells"]:
    """The user's draws of π as rows. A single law is repeated `draws` times."""
    xp = namespace(pi)
    try:
        rows = xp.asarray(pi, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"pi must be an array of draws, of shape (draws, {cells})") from error
    if rows.ndim not in (1, 2) or not rows.size or rows.shape[-1] not in (cells, cells + 1):
        raise InputError(
            f"pi has shape {rows.shape}; it needs a row for each draw, with an entry for each of the {cells} cells and "
            "at most one more for all other values"
        )
    return xp.broadcast_to(rows, (draws, rows.shape[-1])) if rows.size == rows.shape[-1] else rows


def is_law(pi: Float[Array, "draws cells"]) -> Scalar:
    """Whether each row is non-negative and sums to at most 1, but not to 0."""
    totals = pi.sum(axis=1)
    return (pi >= 0).all() & (totals > 0).all() & (totals <= 1 + _ROUNDING).all()


def given_law(pi: Float[Array, "draws columns"], cells: int, states: Float[np.ndarray, " cells"] | None) -> Law:
    """What a row lacks of 1 lies outside the cells. The mean is that of the `states`, if the cells are such."""
    xp, inside = namespace(pi), pi[:, :cells]
    total = inside.sum(axis=1, keepdims=True)
    whole = xp.concatenate([inside, xp.maximum(1 - total, 0)], axis=1) / xp.maximum(total, 1)
    return Law(whole, None if states is None else (inside / total) @ states)
