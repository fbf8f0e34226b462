"""The stages in order, in compiled code, for series that are judged together."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._arrays import Array, Scalar, own_settings
from .._control import entry
from .._types import PyTree
from ..decision.goal import Goal
from ..errors import InputError, check_count
from ..occupancy.moves import JUMP
from ..posterior.on_tables import BIRTH_DEATH, BOOTSTRAP, Law, given_draws, given_law, is_law
from ..posterior.variates import TracedVariates
from ..trace import MAX_STATES
from ..trace.arrays import Status, first_fault
from ..warmup.cut import PriorOdds
from ..warmup.many_series import learn_priors
from ..warmup.views import TransientEvidence
from .series import Series
from .stages import Findings, diagnose, infer, weigh_transients

CPU_CHUNK = 16  # series; their tables of hypotheses then stay in the cache
_ACCELERATOR_CHUNK = 512  # enough to fill one, in about a gigabyte
Member = TypeVar("Member")


class Question(NamedTuple):
    """What is asked of every series, as far as it may be traced."""

    goal: Goal
    pi: Float[Array, "draws cells"] | None = None

    def for_verdict(self) -> "Question":
        return self._replace(goal=self.goal.for_verdict())


def checked_cells(states: int | None, edges: PyTree) -> tuple[int | None, Array | None]:
    if states is not None and edges is not None:
        raise InputError("give either states or edges, not both")
    if edges is None:
        return None if states is None else check_count("states", states, 1, MAX_STATES), None
    edges = jnp.asarray(edges, float)
    if edges.ndim != 1 or not edges.size:
        raise InputError(f"edges must be a flat, increasing array, not of shape {edges.shape}")
    return None, edges


def checked_question(
    goal: Goal, pi: PyTree, states: int | None, edges: Array | None, model: str, draws: int
) -> Question:
    cells = states if edges is None else len(edges) + 1
    if pi is not None and cells is None:
        raise InputError("pi needs the cells that it is a law on; give states or edges")
    if pi is not None and model != BOOTSTRAP:
        raise InputError("give either a model or pi, not both")
    draws = check_count("draws", draws, 10)
    return Question(goal.checked(), None if pi is None or cells is None else given_draws(pi, cells, draws))


def with_settings_fault(status: Array, question: Question, edges: Array | None) -> jax.Array:
    """The `status` of the values or, where that is 0, of the settings."""
    in_order = edges is None or (jnp.diff(edges) > 0).all() & jnp.isfinite(edges).all()
    sound = jnp.asarray(question.goal.in_range()) & in_order & (question.pi is None or is_law(question.pi))
    return jnp.where((status == 0) & ~sound, int(Status.BAD_SETTINGS), status)


def last_stages(
    key: jax.Array,
    series: Series,
    evidence: TransientEvidence,
    prior: PriorOdds,
    goal: Goal,
    model: str | Law,
    draws: int,
    named_running: Scalar = False,
) -> Findings:
    """Series that share a key share their variates, which saves work, and a result does not depend on its place."""
    variates = TracedVariates(key, len(model.pi) if isinstance(model, Law) else draws)
    return infer(variates, series, diagnose(series, evidence, prior, named_running), goal, model)


def _each(function: Callable[..., PyTree], *stacked: PyTree) -> PyTree:
    """`vmap`, a chunk at a time, so that the working memory does not grow with the number of series."""
    count = len(jax.tree.leaves(stacked)[0])
    if count == 1:
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], function(*entry(stacked, 0)))
    chunks = -(-count // (CPU_CHUNK if jax.default_backend() == "cpu" else _ACCELERATOR_CHUNK))
    if chunks == 1:
        return jax.vmap(function)(*stacked)
    places = np.minimum(np.arange(chunks * -(-count // chunks)), count - 1).reshape(chunks, -1)
    found = jax.lax.map(lambda chunk: jax.vmap(function)(*entry(stacked, chunk)), jnp.asarray(places))
    return jax.tree.map(lambda leaf: leaf.reshape(places.size, *leaf.shape[2:])[:count], found)


@own_settings
def judge_together(
    key: jax.Array, series_of: Callable[[Member], Series], members: Member, question: Question, model: str, draws: int
) -> tuple[Findings, jax.Array]:
    """The findings for each entry of the stacked `members`, and a `Status` for the faults that its cells show."""
    evidence = _each(lambda member: weigh_transients(series_of(member)), members)
    priors = learn_priors(evidence.opening, evidence.views.fit)

    def rest(member: Member, own: TransientEvidence, prior: PriorOdds) -> tuple[Findings, Scalar]:
        series = series_of(member)
        law = model if question.pi is None else law_on_cells(question.pi, series)
        found = last_stages(key, series, own, prior, question.goal, law, draws)
        return found, cell_fault(series, found, model)

    return _each(rest, members, evidence, priors)


def law_on_cells(pi: Float[Array, "draws columns"], series: Series) -> Law:
    if series.states is None:
        return given_law(pi, len(series.edges) + 1, None)  # type: ignore[arg-type]
    return given_law(pi, series.states, np.arange(float(series.states)))


def cell_fault(series: Series, found: Findings, model: str) -> Scalar:
    """The `Status` of values that the states, or the model on them, cannot hold."""
    if series.states is None:
        return 0
    faults = {Status.OUTSIDE_STATES: found.conclusion.occupancy[series.states] > 0}
    if model == BIRTH_DEATH:
        faults[Status.NOT_ONE_STEP] = series.moves(one_step=True).counts[:, JUMP].any()
    return first_fault(faults)
