"""What a run is."""

from .checks import MAX_STATES
from .run import Run, after, pooled_average
from .timeline import Timeline
from .trace import Trace

__all__ = ["MAX_STATES", "Run", "Timeline", "Trace", "after", "pooled_average"]
