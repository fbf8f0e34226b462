"""A series as the driver takes it, with all that is its own."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from .._backend.arrays import STATIC, Scalar
from .._backend.mappers import Kind
from ..decision.goal import Goal
from ..occupancy import holding_times
from ..posterior.choice import FEW_STATES
from ..posterior.on_tables import BOOTSTRAP, Law, given_law
from ..posterior.variates import Variates
from ..trace import Run, Timeline
from ..trace.arrays import Status, first_fault
from ..trace.spans import STAMP_ROUNDING
from ..warmup.company import Named
from ..warmup.cycles import Cycle
from ..warmup.diagnostics import Diagnostics
from ..warmup.slices import Slices, median_of_runs
from ..warmup.states import hidden_sets
from .series import Series, Stored
from .settings import Settings

_COMMONEST = 3  # labels that get an indicator of their own


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Subject:
    """Only NumPy can take `scores`, a `fixed` cut or `variates`, and it takes them one at a time.

    Attributes:
        series: The values.
        named: What their name suggests.
        status: The `Status` of the input. Bad values have been replaced by harmless ones.
        cycle: As far as it is known; None if none is to be sought.
        scores: For labels and numbered states, the series that are judged in their place. The first is `series`.
        parent: The diagnostics of the series that this one is derived from. It has their cut, unless a score delays it.
        law: Draws of π, if the `model` is not to make them.
        goal: Its own, `filled`, if the series do not all have that of the settings.
        model: The name of the model for π.
        variates: The source that drew the `law`, from which the coupling goes on.
        fixed: The user's own cut, as an elapsed time.
        may_cut_more: Whether that is only the least cut, as a sampler's declared warm-up is.
        labelled: Whether the values are labels, which have no mean.
        exact: Whether the values came as integers, which were never rounded.
        wanted: Of a derived series, "cut" asks only for its `Cut`, and "mean" only for its `Mean`.
    """

    series: Series
    named: Named = field(default_factory=Named)
    status: Scalar = 0
    cycle: Cycle | None = field(default_factory=Cycle)
    scores: tuple[Stored, ...] = ()
    parent: Diagnostics | None = None
    law: Law | None = None
    goal: Goal | None = None
    model: str = field(default=BOOTSTRAP, metadata=STATIC)
    variates: Variates | None = field(default=None, metadata=STATIC)
    fixed: float | None = field(default=None, metadata=STATIC)
    may_cut_more: bool = field(default=False, metadata=STATIC)
    labelled: bool = field(default=False, metadata=STATIC)
    exact: bool = field(default=False, metadata=STATIC)
    wanted: Literal["cut", "mean", "all"] = field(default="all", metadata=STATIC)

    @classmethod
    def of(cls, timeline: Timeline, **fields: Any) -> "Subject":
        trace, runs = timeline.trace, timeline.runs
        labelled = trace.labels is not None
        hidden = hidden_sets(runs, labelled, FEW_STATES)
        slowest = [] if hidden is None else [[run.with_values(hidden(run.values)) for run in runs]]
        if labelled:
            return cls.of_scores([*label_scores(timeline), *slowest], **fields)
        fields |= {"named": Named.of(trace.name), "exact": trace.values[0].dtype.kind == "i"}
        if slowest:
            return cls.of_scores([runs, *slowest], labelled=False, **fields)
        return cls(Stored.of_runs(runs), **fields)

    @classmethod
    def of_scores(cls, scores: list[list[Run]], labelled: bool = True, **fields: Any) -> "Subject":
        stored = tuple(map(Stored.of_runs, scores))
        return cls(stored[0], scores=stored, labelled=labelled, **fields)

    @classmethod
    def traced(cls, series: Series, named: Named, status: Scalar, settings: Settings) -> "Subject":
        """In compiled code, where a fault in the settings too can only be a status."""
        status = jnp.where((status == 0) & ~settings.in_range(), int(Status.BAD_SETTINGS), status)
        cycle = Cycle(jnp.zeros(()), jnp.zeros(()))
        if settings.cycle is not None:
            status = jnp.where(status == 0, cycle_status(series.slices(), settings.cycle), status)
            cycle = cycle._replace(shared=jnp.where(status == 0, settings.cycle, 0.0))
        law = None
        if settings.pi is not None:
            states = None if settings.states is None else np.arange(float(settings.states))
            law = given_law(settings.pi, settings.states or len(settings.bins) + 1, states)
        return cls(series, named, status, cycle if settings.seeks_cycle else None, law=law, model=settings.model)

    def aiming_at(self, goal: Goal, settings: Settings) -> "Subject":
        return self if goal == settings.goal else replace(self, goal=goal.filled())

    @property
    def goes_alone(self) -> bool:
        own_draws = self.law is not None or self.variates is not None or self.model != BOOTSTRAP
        return bool(self.scores) or self.fixed is not None or own_draws

    @property
    def kind(self) -> Kind:
        leaves = jax.tree.leaves(self.series)
        form = self.exact, self.goal and self.goal.tolerance is None, *map(np.shape, leaves)
        return Kind(leaves[0].size, id(self) if self.goes_alone else form)


def cycle_status(slices: Slices, period: Scalar) -> Scalar:
    """Whether a stated `period` is at least two values long, and no longer than the longest run."""
    spans = slices.lengths * slices.pace
    sound = period >= 2 * (1 - STAMP_ROUNDING) * median_of_runs(spans / slices.counts)
    too_long = period > (1 + STAMP_ROUNDING) * spans.max()
    return first_fault({Status.BAD_SETTINGS: ~sound, Status.TOO_SHORT: sound & too_long})


def label_scores(timeline: Timeline) -> list[list[Run]]:
    """Labels as numbers: how usual each is late in the runs, and a few indicators."""
    runs, size = timeline.runs, len(timeline.trace.labels or ())
    late = [run.between(run.length / 2) for run in runs]
    time = np.sum([holding_times(run.values, size, run.durations) for run in late], axis=0)
    usual = np.log(time / time.sum() + 1 / sum(len(run.values) for run in late))
    commonest = np.argsort(-time, kind="stable")[: min(_COMMONEST, size - 1)]
    scores = [1.0 * (np.arange(size) == label) for label in commonest]
    scores = scores if size == 2 else [usual, *scores]
    return [[run.with_values(score[run.values]) for run in runs] for score in scores]
