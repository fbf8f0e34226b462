"""What the user asks of every series, by any route."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .._backend.arrays import STATIC, Array, Scalar, is_traced
from .._types import Moment, PyTree, Seed
from ..decision.goal import Goal
from ..decision.prediction import DEFAULT_PROBABILITY
from ..errors import InputError, check_count, check_number
from ..posterior.on_tables import BOOTSTRAP, given_draws, is_law
from ..trace import MAX_STATES, Timeline
from ..trace.doubts import checked_kinds
from ..trace.spans import stated_cycle
from ..warmup.cycles import Cycle


class Asked(NamedTuple):
    """The further questions that a result's reports answer."""

    quantiles: tuple[float, ...] = ()
    above: tuple[float, ...] = ()
    probability: float = DEFAULT_PROBABILITY  # that the advice on length meets the goal
    convergence: float | None = None  # the distance from the steady state whose warm-up is wanted
    next_experiment: tuple[float, int] | None = None  # its length and its replications


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Settings:
    """The checked arguments of `tj.analyze`. In compiled code `seed` is a key, `bins` are edges and `model` a name."""

    goal: Goal
    seed: Seed = 0
    bins: Any = None
    pi: Any = None
    cycle: Any = None
    states: int | None = field(default=None, metadata=STATIC)
    model: Any = field(default=None, metadata=STATIC)
    draws: int | None = field(default=None, metadata=STATIC)
    nuts: bool = field(default=False, metadata=STATIC)
    warmup: Moment | None = field(default=None, metadata=STATIC)
    warmup_time: Moment | str | None = field(default=None, metadata=STATIC)
    named_precisions: tuple[tuple[str, str, float], ...] = field(default=(), metadata=STATIC)  # field, series, value
    asked: Asked = field(default=Asked(), metadata=STATIC)
    seeks_cycle: bool = field(default=True, metadata=STATIC)
    accept: tuple[str, ...] = field(default=(), metadata=STATIC)
    # Whether the Markov model is that of the process itself: known to be right, and not the user's choice.
    own_model: bool = field(default=False, metadata=STATIC)

    @classmethod
    def for_tracing(
        cls,
        key: jax.Array,
        goal: Goal,
        pi: PyTree,
        states: int | None,
        edges: Array | None,
        model: str,
        draws: int,
        cycle: Scalar = None,
        accept: str | Sequence[str] = (),
    ) -> "Settings":
        """Checked as far as tracing can; `in_range` does the rest."""
        cells = states if edges is None else len(edges) + 1
        if pi is not None and cells is None:
            raise InputError("pi needs the cells that it is a law on; give states or edges")
        if pi is not None and model != BOOTSTRAP:
            raise InputError("give either a model or pi, not both")
        draws = check_count("draws", draws, 10)
        pi = None if pi is None or cells is None else given_draws(pi, cells, draws)
        stated = None if cycle is False else cycle
        stated = stated if stated is None or is_traced(stated) else check_number("cycle", stated, 0)
        return cls(
            goal.checked(),
            key,
            edges,
            pi,
            stated,
            states,
            model,
            draws,
            seeks_cycle=cycle is not False,
            accept=checked_kinds(accept),
        )

    def known_cycle(self, timeline: Callable[[], Timeline]) -> Cycle | None:
        """On the host: what is known of the cycle before the search; None if there is to be no search."""
        if not self.seeks_cycle:
            return None
        return Cycle(0.0 if self.cycle is None else stated_cycle(timeline(), self.cycle))

    @property
    def fixes_warmup(self) -> bool:
        return self.warmup is not None or self.warmup_time is not None

    def in_range(self) -> jax.Array:
        in_order = self.bins is None or (jnp.diff(self.bins) > 0).all() & jnp.isfinite(self.bins).all()
        return jnp.asarray(self.goal.in_range()) & in_order & (self.pi is None or is_law(self.pi))

    def for_series(self, name: str) -> "Settings":
        """With that series' own law, if `pi` has one for each."""
        return replace(self, pi=self.pi.get(name)) if isinstance(self.pi, Mapping) else self

    def filled(self) -> "Settings":
        return replace(self, goal=self.goal.filled())

    def for_inference(self) -> "Settings":
        """Only what the last stage reads, so that no other change compiles it again."""
        return Settings(self.goal.filled(), self.seed, draws=self.draws, accept=self.accept, own_model=self.own_model)


def checked_cells(states: int | None, edges: PyTree) -> tuple[int | None, Array | None]:
    if states is not None and edges is not None:
        raise InputError("give either states or edges, not both")
    if edges is None:
        return None if states is None else check_count("states", states, 1, MAX_STATES), None
    edges = jnp.asarray(edges, float)
    if edges.ndim != 1 or not edges.size:
        raise InputError(f"edges must be a flat, increasing array, not of shape {edges.shape}")
    return None, edges
