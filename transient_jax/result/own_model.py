"""The Markov model that a running summary was given because of its process, and where that model does not serve."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from ..core.subject import Subject
from ..core.summary.state import Summary
from ..posterior.choice import FEW_STATES, not_markov
from ..posterior.on_tables import BIRTH_DEATH, BOOTSTRAP
from ..warmup.diagnostics import Diagnostics


def on_visited_states(summary: Summary) -> Summary:
    """Without the states above the highest that was entered. Room for them was made only in case."""
    tables, pool = summary.tables, summary.pool
    if tables.one_step_moves is None:
        return summary
    entered = np.isfinite(tables.first_visits).any(axis=(0, 1)) | (
        pool is not None and pool.holding.any(axis=(0, 1, 2))
    )
    # The last cell is for all other values.
    kept = np.append(np.arange(max(np.flatnonzero(entered[:-1]).max(initial=0) + 1, 2)), len(entered) - 1)
    tables = tables._replace(
        holding=tables.holding[..., kept],
        first_visits=tables.first_visits[..., kept],
        one_step_moves=tables.one_step_moves[:, :, kept],
    )
    if pool is not None:
        pool = pool._replace(
            holding=pool.holding[..., kept], moves=jax.tree.map(lambda part: part[:, kept], pool.moves)
        )
    return summary._replace(tables=tables, pool=pool)


def with_own_model(subject: Subject, diagnostics: Diagnostics) -> tuple[Subject, str]:
    """The subject for the last stage, and the reason for its model. As for stored runs, the values may rule it out."""
    series: Any = subject.series
    time = series.moves(subject.model == BIRTH_DEATH).time
    objection = "the kept part never changes" if diagnostics.kept.deviation == 0 else not_markov(diagnostics)
    if time[-1] > 0:
        objection = objection or "the series left the states that were counted"
    if objection is None:
        return subject, "the process is such a chain"
    if time[-1] > 0 or np.count_nonzero(time) > FEW_STATES:
        series = replace(series, states=None, counted=False)
    return replace(subject, series=series, model=BOOTSTRAP), objection
