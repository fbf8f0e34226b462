"""Bounds on the distance to stationarity from the times at which coupled copies meet."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from .._backend.arrays import Scalar
from .._types import PyTree, Reals
from ..errors import BudgetError, InputError, check_count, check_number, check_seed
from ..processes.base import float_array, like_state, same_state

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Step = Callable[[jax.Array, PyTree], PyTree]
Coupler = Literal["independent", "shared"] | Callable[[jax.Array, PyTree, PyTree], tuple[PyTree, PyTree]]


@dataclass(frozen=True, eq=False)
class CouplingBound:
    """A bound on the distance from the steady state, in total variation, from the times at which coupled runs met.

    Without a lag, the distance at t is at most P(meeting time > t), and the band holds at all times at once (Dvoretzky,
    Kiefer and Wolfowitz). With one, it is at most the sum of that tail at t, t + lag, t + 2 lag, …. The band then
    covers each term up to the latest meeting seen. No sample can bound the terms beyond, but a lag longer than most
    meetings makes them negligible.

    Attributes:
        times: When each of the independent pairs met.
        level: The probability of the confidence band.
        lag: The head start of one run in each pair, if it had one.
    """

    times: np.ndarray
    level: float = 0.95
    lag: int | None = None

    @property
    def margin(self) -> float:
        """What the band adds to each tail probability."""
        return math.sqrt(-math.log(1 - self.level) / (2 * len(self.times)))

    def _tails(self, t: ArrayLike, margin: float) -> Reals:
        t, ordered = float_array("t", t, low=0), np.sort(self.times)
        total = 1 - ordered.searchsorted(t, "right") / len(ordered) + margin
        for shift in range(self.lag, int(ordered[-1]) + 1, self.lag) if self.lag else ():
            total += 1 - ordered.searchsorted(t + shift, "right") / len(ordered) + margin * (t + shift < ordered[-1])
        return np.minimum(total, 1)

    def estimate(self, t: ArrayLike) -> Reals:
        """Estimate the bound.

        Args:
            t: One time or several.

        Returns:
            The bound at each.
        """
        return self._tails(t, 0.0)

    def upper(self, t: ArrayLike) -> Reals:
        """Find the top of the confidence band for the bound.

        Args:
            t: One time or several.

        Returns:
            The top at each.
        """
        return self._tails(t, self.margin)

    def warmup(self, epsilon: float = 0.05) -> float:
        """Certify a warm-up.

        Args:
            epsilon: The distance that counts as close. It cannot be less than `margin`.

        Returns:
            The first time at which the band is at most `epsilon`.
        """
        if check_number("epsilon", epsilon, 0, 1) < self.margin:
            needed = math.ceil(len(self.times) * (self.margin / epsilon) ** 2)
            raise InputError(f"{len(self.times):,} pairs cannot certify {epsilon:g}; that takes over {needed:,}")
        candidates = np.arange(self.times.max() + 1) if self.lag else np.unique(np.append(0, self.times))
        return float(candidates[(self.upper(candidates) <= epsilon).argmax()])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the bound and its band.

        Args:
            ax: The axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        from ..report.study_plots import coupling_bound

        return coupling_bound(self, ax)


@partial(jax.jit, static_argnames=("step", "coupling"))
def meeting_kernel(
    step: Step, coupling: Coupler, seed: Scalar, first: PyTree, second: PyTree, lag: Scalar, limit: Scalar
) -> jax.Array:
    """Steps of `second` until it meets `first`, which has a head start of `lag`; over `limit` if they never do."""

    def together(key: jax.Array, x: PyTree, y: PyTree) -> PyTree:
        if callable(coupling):
            return tuple(coupling(key, x, y))
        keys = jax.random.split(key) if coupling == "independent" else (key, key)
        return step(keys[0], x), step(keys[1], y)

    def pair(index: jax.Array, x: PyTree, y: PyTree) -> jax.Array:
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
    step: Step, coupling: Coupler, start: PyTree, partners: PyTree, lag: int, level: float, seed: int, limit: int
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
    start: PyTree,
    stationary: PyTree,
    *,
    coupling: Coupler = "independent",
    level: float = 0.95,
    seed: int = 0,
    max_steps: int = 100_000,
) -> CouplingBound:
    """Bound the distance from the steady state, by coupling runs from one start with exactly stationary ones.

    Args:
        step: `step(key, state)` returns the next state, and is traceable by JAX.
        start: The state whose warm-up is wanted.
        stationary: A stack of exact draws from the steady state. Each starts the partner of one run.
        coupling: The copies take "independent" steps, "shared" keys, or those of your own `coupling(key, x, y)`, which
            must move each by the law of `step`.
        level: The probability of the confidence band.
        seed: The same seed gives the same draws.
        max_steps: The budget of each pair.

    Returns:
        A `CouplingBound` on the distance from the steady state at each time.
    """
    partners = jnp.asarray(stationary) if isinstance(stationary, list) else jax.tree.map(jnp.asarray, stationary)
    return _meet(step, coupling, start, partners, 0, level, seed, max_steps)


def lagged_coupling_bound(
    step: Step,
    start: PyTree,
    *,
    lag: int,
    pairs: int = 10_000,
    coupling: Coupler = "independent",
    level: float = 0.95,
    seed: int = 0,
    max_steps: int = 100_000,
) -> CouplingBound:
    """Bound the distance from the steady state with no stationary draw, by coupling two runs of which one is ahead.

    From Biswas, Jacob and Vanetti, *Estimating Convergence of Markov Chains with L-Lag Couplings*.

    Args:
        step: `step(key, state)` returns the next state, and is traceable by JAX.
        start: The state whose warm-up is wanted.
        lag: The head start, in steps. Choose one that is longer than most meetings.
        pairs: How many pairs of runs to couple.
        coupling: The copies take "independent" steps, "shared" keys, or those of your own `coupling(key, x, y)`, which
            must move each by the law of `step`.
        level: The probability of the confidence band.
        seed: The same seed gives the same draws.
        max_steps: The budget of each pair.

    Returns:
        A `CouplingBound` on the distance from the steady state at each time.
    """
    pairs = check_count("pairs", pairs)
    partners = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (pairs, *jnp.shape(leaf))), start)
    return _meet(step, coupling, start, partners, check_count("lag", lag, 1, 2**31 - 1), level, seed, max_steps)
