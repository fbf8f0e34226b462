"""The doubts of the analysis, in words: the verdict's reason, and what only stored values can show."""

import numpy as np
from jaxtyping import Float

from .._digits import first_few, percent
from ..occupancy import Cells
from ..posterior.dynamics import Dynamics
from ..posterior.observing import worst_fitted_cell
from ..trace import Timeline, after
from ..trace.angles import fills_the_circle, wrapped_range
from ..trace.doubts import Doubt, Gravity, accepting, of_divergences
from ..warmup.seams import find_seams
from ..warmup.states import apart_from_first, dead_ends
from .verdict import Reason, Verdict

_TRAPPED_SHARE = 0.1  # of π; a dead end that takes less is within the usual tolerance
_AT_THE_END = (
    "Find out what happened at the end. Leave it out if it is no part of the experiment. If it is the real steady "
    "state, run for longer, and fix the warm-up after it."
)
_NO_TREND = (
    "Do not rely on this result. Check that the model has a steady state: a queue has none if work arrives faster "
    "than it is served. If it has one, the run is far too short to say how long it takes to get there."
)
# For the reasons whose remedy is not simply a longer run.
_REMEDIES = {
    Reason.ROUNDED: "Subtract the large constant from the values before they are rounded, or use 64 bits.",
    Reason.RUNNING_AVERAGE: "Analyse the raw series from which this average was made.",
    Reason.FROZEN: _AT_THE_END,
    Reason.LEAVES_LEVEL: _AT_THE_END,
    Reason.CUT_TOO_EARLY: "Fix a later cut, or leave it to be found.",
    Reason.JUMP: (
        "Run until it has crossed back and forth many times, or make more runs from the same start. If you know that "
        f"it cannot return, say {accepting('jump')}."
    ),
    Reason.CONSTANT: (
        "Check that the simulation moves at all, or run until something happens. If the values are meant to be fixed, "
        f"say {accepting('constant')}."
    ),
    Reason.MISFIT: "Leave out the model or pi, and one that fits is chosen.",
}


def of_reason(reason: Reason, words: str, trend: int) -> list[Doubt]:
    """The doubt behind a verdict other than steady."""
    if reason.verdict == Verdict.STEADY:
        return []
    if reason == Reason.DIVERGENCES:
        return [of_divergences(None)]
    gravity = Gravity.SHORT if reason.verdict == Verdict.RUN_LONGER else Gravity.UNSETTLED
    return [Doubt(reason.name.lower(), words, _NO_TREND if trend else _REMEDIES.get(reason, ""), gravity=gravity)]


def of_wrapping(timeline: Timeline) -> list[Doubt]:
    trace = timeline.trace
    if trace.exceeds_period:
        cause = (
            "The values span more than the period that you gave, which an angle does not, so wrapping them has changed "
            "their mean."
        )
        remedy = (
            "If you meant that the output repeats in time, use --cycle (cycle= in Python) and not --period. If it is "
            f"an angle that was unwrapped, say {accepting('period')}."
        )
        return [Doubt("period", cause, remedy)]
    span = None if trace.period or trace.labels is not None else wrapped_range(trace.values)
    if not span or fills_the_circle(trace.values, span):
        return []
    cause = (
        "The values jump across their whole range, as an angle does when it wraps round, and then the mean is wrong."
    )
    remedy = (
        f"Give the period, with --period or Trace(values, period=...); if there is none, say {accepting('wrapped')}."
    )
    return [Doubt("wrapped", cause, remedy)]


def of_seams(timeline: Timeline) -> list[Doubt]:
    trace = timeline.trace
    if trace.labels is not None or trace.provenance.averaged or trace.replications > 1:
        return []
    if (seams := find_seams(timeline.runs[0].values)) is None:
        return []
    cause = (
        f"The series starts again after {seams.first:,} values, as if {seams.runs:,} runs were laid end to end. Only "
        "the first warm-up would then be cut."
    )
    remedy = (
        "Give the runs apart: as the rows of an array, or with a column for --replication. If it is one run, state "
        f"its cycle with --cycle, or say {accepting('end_to_end')}."
    )
    return [Doubt("end_to_end", cause, remedy)]


def of_states(timeline: Timeline, cut: float, cells: Cells, law: Float[np.ndarray, " cells"] | None) -> list[Doubt]:
    """For cells that are states. `law` is the mean of π, if a chain with free moves gave it."""
    trace = timeline.trace
    if law is None and trace.replications == 1:
        return []
    paths = [cells.assign(run.values) for run in after(timeline.runs, cut)]
    names = [name for name, run in zip(trace.run_names, timeline.runs, strict=True) if run.length > cut]
    apart = apart_from_first(paths, cells.size)
    if apart.any() and any(np.ptp(path) for path in paths):
        others = first_few([repr(names[run]) for run in np.flatnonzero(apart)], 8)
        cause = (
            f"Run {names[0]!r} has no state in common with {others}, so nothing shows the share of each set of states."
        )
        remedy = "Run until they cross, or give each set of runs its own analysis."
        return [Doubt("disconnected", cause, remedy, gravity=Gravity.UNSETTLED)]
    if law is None:
        return []
    trapped = np.flatnonzero(dead_ends(paths, cells.size))
    if (share := float(law[trapped].sum())) < _TRAPPED_SHARE:
        return []
    states = first_few(np.array(cells.names)[trapped].tolist(), 8)
    cause = (
        f"Once entered, {'state' if len(trapped) == 1 else 'the set of states'} {states} was never left. It may be a "
        f"dead end, and so takes {percent(round(share, 2))} of the steady state."
    )
    remedy = "Start new runs there, to see whether it is ever left; or leave out the runs that end in it."
    return [Doubt("dead_end", cause, remedy, gravity=Gravity.UNSETTLED)]


def of_moves(dynamics: Dynamics, seed: int) -> list[Doubt]:
    """For a Markov model that the user chose or wrote."""
    if (cell := worst_fitted_cell(dynamics, np.random.default_rng(seed))) is None:
        return []
    cause = (
        "The model does not fit the moves: the runs left their states otherwise than it predicts, and above all state "
        f"{dynamics.data.cells.names[cell]}."
    )
    return [Doubt("misfit", cause, _REMEDIES[Reason.MISFIT], gravity=Gravity.UNSETTLED)]


def of_nuts(problems: tuple[str, ...]) -> list[Doubt]:
    """For the sampling of a model for π."""
    remedy = "Raise draws, or reparametrise the model."
    return [Doubt("nuts", problem, remedy, gravity=Gravity.UNSETTLED) for problem in problems]


def verdict_of(doubts: tuple[Doubt, ...]) -> Verdict:
    gravest = max((doubt.gravity for doubt in doubts if not doubt.about_others), default=None)
    return {None: Verdict.STEADY, Gravity.SHORT: Verdict.RUN_LONGER}.get(gravest, Verdict.UNSETTLED)
