"""The Markov model that a running summary was given because of its process, and where that model does not serve."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.subject import Subject
from ..posterior.choice import FEW_STATES, not_markov
from ..posterior.on_tables import BIRTH_DEATH, BOOTSTRAP
from ..warmup.diagnostics import Diagnostics


def with_own_model(subject: Subject, diagnostics: Diagnostics, own_states: bool) -> tuple[Subject, str]:
    """The subject for the last stage, and the reason for its model. As for stored runs, the values may rule it out.

    With `own_states` those too were the package's choice, and room was made for many that no run entered.
    """
    series: Any = subject.series
    series = series.on_visited_states() if own_states and subject.model == BIRTH_DEATH else series
    time = series.moves(subject.model == BIRTH_DEATH).time
    objection = "the kept part never changes" if diagnostics.kept.deviation == 0 else not_markov(diagnostics)
    if time[-1] > 0:
        objection = objection or "the series left the states that were counted"
    if objection is None:
        return replace(subject, series=series), "the process is such a chain"
    if time[-1] > 0 or np.count_nonzero(time) > FEW_STATES:
        series = replace(series, states=None, counted=False)
    return replace(subject, series=series, model=BOOTSTRAP), objection
