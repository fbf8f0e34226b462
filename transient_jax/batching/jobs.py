"""What the series of one call share, and what each takes from the first pass to the second."""

from typing import NamedTuple

from .._arrays import Scalar
from .._devices import DeviceChoice
from .._progress import Report
from ..decision.goal import Goal
from ..warmup.cut import PriorOdds
from ..warmup.views import TransientEvidence


class Settings(NamedTuple):
    goal: Goal
    seed: int
    draws: int
    device: DeviceChoice
    report: Report
    bootstraps: bool  # whether the default model may serve
    cuts: list[float] | None = None  # fixed by the user, as an elapsed time for each series


class Job(NamedTuple):
    """What the later stages need of one series, beside its values."""

    evidence: TransientEvidence
    prior: PriorOdds
    named_running: Scalar
