"""Judging a small study in NumPy, with the same driver, since compiling the analysis would take longer."""

from dataclasses import replace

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

    def with_models(diagnostics: object) -> list[Subject]:
        variates = (HostVariates(np.random.default_rng([seed, index]), layout.draws) for index in indices)
        return [replace(one, model=layout.model, variates=own) for one, own in zip(subjects, variates, strict=True)]

    settings = Settings(Goal(level=level), seed, draws=layout.draws)
    found = run_stages(subjects, settings, InBatches(families=[1] * len(subjects)), with_models)[1]
    judged = stack([Judged.of(one.conclusion, level) for one in found])
    # The last chunk is padded, so that one compilation serves all.
    padded = np.minimum(np.arange(chunk), len(indices) - 1)
    arguments = entry((indices, runs._replace(tally=runs.tally._replace(summary=None)), judged), padded)
    return entry(jax.device_get(_records(experiment, *arguments)), slice(len(indices)))
