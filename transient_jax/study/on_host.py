"""Judging a small study in NumPy, with the same driver, since compiling the analysis would take longer."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from .._backend.control import entry, stack
from .._backend.mappers import InBatches
from .._engine.checkpoint import Records
from ..core.driver import run_stages
from ..core.settings import Settings
from ..core.subject import Subject
from ..core.summary.finishing import can_be_read, series_status
from ..core.summary.series import Summarised, by_series
from ..core.summary.state import Summary, in_double_precision
from ..decision.goal import Goal
from ..posterior.on_tables import BIRTH_DEATH
from ..posterior.variates import HostVariates
from .replication import Experiment, Judged, Simulated, records_of
from .tally import Layout

MOST_ON_HOST = 4096  # replications; for about so many, NumPy takes as long as compiling and running the analysis does
_records = jax.jit(jax.vmap(records_of, (None, 0, 0, 0)))


def _subject(summary: Summary, choice: int) -> Subject:
    tables = entry(by_series(summary), 0)
    status = series_status(summary, tables)
    series = Summarised.of(summary, tables).harmless_unless(can_be_read(summary, status))
    return Subject(replace(series, choice=choice), status=status)


def judged_on_host(layout: Layout, experiment: Experiment, indices: np.ndarray, runs: Simulated, chunk: int) -> Records:
    """The records of a chunk of replications. Each is judged alone, with variates that depend on its index."""
    seed, level = int(experiment.seed), float(experiment.level)
    summaries = in_double_precision(runs.tally.summary)
    subjects = [_subject(entry(summaries, place), layout.block_choice) for place in range(len(indices))]

    def with_model(subject: Any, index: int) -> Subject:
        series = subject.series.on_visited_states() if layout.model == BIRTH_DEATH else subject.series
        variates = HostVariates(np.random.default_rng([seed, index]), layout.draws)
        return replace(subject, series=series, model=layout.model, variates=variates)

    def on_all_cells(found: Judged) -> Judged:
        """The last entry is for all other values."""
        laws = (np.insert(law, -1, np.zeros(layout.size + 1 - len(law))) for law in found[:2])
        return Judged(*laws, *found[2:]) if layout.model == BIRTH_DEATH else found  # type: ignore[call-arg, arg-type]

    settings = Settings(Goal(level=level), seed, draws=layout.draws, own_model=True)
    mapper = InBatches(families=[1] * len(subjects))
    found = run_stages(subjects, settings, mapper, lambda _: list(map(with_model, subjects, indices)))[1]
    judged = stack([on_all_cells(Judged.of(one.conclusion, level)) for one in found])
    # The last chunk is padded, so that one compilation serves all.
    padded = np.minimum(np.arange(chunk), len(indices) - 1)
    sums = runs.tally._replace(summary=None)  # type: ignore[arg-type]
    arguments = entry((indices, runs._replace(tally=sums), judged), padded)
    return entry(jax.device_get(_records(experiment, *arguments)), slice(len(indices)))
