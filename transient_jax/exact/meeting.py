"""Bounds on the distance to stationarity from the times at which coupled copies meet."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import BudgetError, InputError, check_count, check_number, check_seed
from ..processes.base import float_array, like_state, same_state

Step = Callable[[jax.Array, Any], Any]


@dataclass(frozen=True, eq=False)
class CouplingBound:
    """Meeting `times` of independent pairs, and the bound on total variation that they give.

    Without a `lag` the distance at t is at most P(meeting time > t), and the band holds at all times
    at once with probability `level` (Dvoretzky, Kiefer and Wolfowitz). With one, it is at most the sum of
    that tail at t, t + lag, t + 2 lag, …. The band then covers each term up to the latest meeting seen,
    but no sample can bound the terms beyond; a lag longer than most meetings makes them negligible.
    """

    times: np.ndarray
    level: float = 0.95
    lag: int | None = None

    @property
    def margin(self) -> float:
        """What the band adds to each tail probability."""
        return math.sqrt(-math.log(1 - self.level) / (2 * len(self.times)))

    def _tails(self, t: Any, margin: float) -> Any:
        t, ordered = float_array("t", t, low=0), np.sort(self.times)
        total = 1 - ordered.searchsorted(t, "right") / len(ordered) + margin
        for shift in range(self.lag, int(ordered[-1]) + 1, self.lag) if self.lag else ():
            total += 1 - ordered.searchsorted(t + shift, "right") / len(ordered) + margin * (t + shift < ordered[-1])
        return np.minimum(total, 1)

    def estimate(self, t: Any) -> Any:
        """The estimated bound at times `t`."""
        return self._tails(t, 0.0)

    def upper(self, t: Any) -> Any:
        """The top of the confidence band."""
        return self._tails(t, self.margin)

    def warmup(self, epsilon: float = 0.05) -> float:
        """The first time at which the band is at most `epsilon`."""
        if check_number("epsilon", epsilon, 0, 1) < self.margin:
            needed = math.ceil(len(self.times) * (self.margin / epsilon) ** 2)
            raise InputError(f"{len(self.times):,} pairs cannot certify {epsilon:g}; that takes over {needed:,}")
        candidates = np.arange(self.times.max() + 1) if self.lag else np.unique(np.append(0, self.times))
        return float(candidates[(self.upper(candidates) <= epsilon).argmax()])

    def plot(self, ax: Any = None) -> Any:
        from ..report.study_plots import coupling_bound

        return coupling_bound(self, ax)


@partial(jax.jit, static_argnames=("step", "coupling"))
def meeting_kernel(step: Step, coupling: Any, seed: Any, first: Any, second: Any, lag: Any, limit: Any) -> jax.Array:
    """Steps of `second` until it meets `first`, which has a head start of `lag`; over `limit` if they never do."""

    def together(key: jax.Array, x: Any, y: Any) -> Any:
        if callable(coupling):
            return tuple(coupling(key, x, y))
        keys = jax.random.split(key) if coupling == "independent" else (key, key)
        return step(keys[0], x), step(keys[1], y)

    def pair(index: jax.Array, x: Any, y: Any) -> jax.Array:
        alone, joint = jax.random.split(jax.random.fold_in(jax.random.key(seed), index))
        x = jax.lax.fori_loop(0, lag, lambda time, x: like_state(x, step(jax.random.fold_in(alone, time), x)), x)
        return jax.lax.while_loop(
            lambda carry: ~same_state(*carry[1]) & (carry[0] <= limit),
            lambda carry: (
                carry[0] + 1,
                like_state(carry[1], together(jax.random.fold_in(joint, carry[0]), *carry[1])),
            ),
            (jnp.int32(0), (x, y)),
        )[0]

    return jax.vmap(pair)(jnp.arange(len(jax.tree.leaves(second)[0])), first, second)


def _meet(
    step: Step, coupling: Any, start: Any, partners: Any, lag: int, level: float, seed: int, limit: int
) -> CouplingBound:
    if not callable(coupling) and coupling not in ("independent", "shared"):
        raise InputError(f'coupling must be "independent", "shared" or a function of (key, x, y), not {coupling!r}')
    level, limit = check_number("level", level, 0, 1), check_count("max_steps", limit, 1, 2**31 - 2)
    try:
        starts = jax.tree.map(lambda one, many: jnp.broadcast_to(like_state(many[0], one), many.shape), start, partners)
    except (ValueError, IndexError) as error:
        raise InputError("the stationary draws must be a stack of states of the same form as the start") from error
    times = np.asarray(meeting_kernel(step, coupling, np.uint32(check_seed(seed)), starts, partners, lag, limit))
    check_met(times > limit, limit)
    return CouplingBound(times, level, lag or None)


def check_met(late: np.ndarray, limit: int) -> None:
    if late.any():
        raise BudgetError(
            f"{late.sum():,} of {len(late):,} pairs did not meet in {limit:,} steps: the chain may be periodic or "
            "reducible, or need another coupling; if not, raise max_steps"
        )


def coupling_bound(
    step: Step,
    start: Any,
    stationary: Any,
    *,
    coupling: Any = "independent",
    level: float = 0.95,
    seed: int = 0,
    max_steps: int = 100_000,
) -> CouplingBound:
    """Couple a run from `start` with one from each exact draw in `stationary`.

    `step(key, state)` is traceable by JAX. The copies take "independent" steps, "shared" keys, or those of
    your own `coupling(key, x, y)`, which must move each by the law of `step`.
    """
    partners = jnp.asarray(stationary) if isinstance(stationary, list) else jax.tree.map(jnp.asarray, stationary)
    return _meet(step, coupling, start, partners, 0, level, seed, max_steps)


def lagged_coupling_bound(
    step: Step,
    start: Any,
    *,
    lag: int,
    pairs: int = 10_000,
    coupling: Any = "independent",
    level: float = 0.95,
    seed: int = 0,
    max_steps: int = 100_000,
) -> CouplingBound:
    """Couple two runs from `start`, one `lag` steps ahead, so that no stationary draw is needed.

    From Biswas, Jacob and Vanetti, *Estimating Convergence of Markov Chains with L-Lag Couplings*.
    """
    pairs = check_count("pairs", pairs)
    partners = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (pairs, *jnp.shape(leaf))), start)
    return _meet(step, coupling, start, partners, check_count("lag", lag, 1, 2**31 - 1), level, seed, max_steps)
