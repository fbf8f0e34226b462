from . import core as core
from . import coupling as coupling
from . import exact as exact
from . import models as models
from . import occupancy as occupancy
from . import plots as plots
from . import processes as processes
from . import rules as rules
from . import theory as theory
from .analysis import analyze as analyze
from .analysis import compare as compare
from .decision.verdict import Verdict as Verdict
from .errors import BudgetError as BudgetError
from .errors import InputError as InputError
from .errors import ModelWarning as ModelWarning
from .errors import TransientError as TransientError
from .estimate import Estimate as Estimate
from .processes.paths import simulate as simulate
from .processes.streaming import simulate_occupancy as simulate_occupancy
from .readers.files import read as read
from .result import Result as Result
from .result import ResultSet as ResultSet
from .result import difference as difference
from .sequential.until import run_until as run_until
from .study.run import run_study as run_study
from .trace import Trace as Trace

__version__: str
