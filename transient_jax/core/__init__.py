"""The whole method as pure functions, for use under `jit`, `vmap` and sharding.

`analyze` takes stored runs. `init`, `update` and `finish` keep a summary of fixed size in their place, `restore` opens
a saved one, and `run_until` drives a step function with it. All of them go through `driver.run_stages`.
"""

from ..decision.estimates import Draws
from ..decision.verdict import Reason
from ..estimate import Interval
from ..trace.arrays import Status
from .arrays import analyze
from .records import Analysis, TreeAnalysis
from .summary.finishing import finish
from .summary.restoring import restore
from .summary.state import Summary, init
from .summary.updating import update
from .until import Stopped, run_until

__all__ = [
    "Analysis",
    "Draws",
    "Interval",
    "Reason",
    "Status",
    "Stopped",
    "Summary",
    "TreeAnalysis",
    "analyze",
    "finish",
    "init",
    "restore",
    "run_until",
    "update",
]
