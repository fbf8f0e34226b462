"""What a run is."""

from .checks import FEWEST_VALUES, MAX_STATES
from .clock_words import ClockWords
from .padded import PaddedRuns, pad_runs
from .run import Run, after, after_each, average_after, pooled_average
from .timeline import Timeline
from .trace import Provenance, Trace, Units

__all__ = [
    "FEWEST_VALUES",
    "MAX_STATES",
    "ClockWords",
    "PaddedRuns",
    "Provenance",
    "Run",
    "Timeline",
    "Trace",
    "Units",
    "after",
    "after_each",
    "average_after",
    "pad_runs",
    "pooled_average",
]
