"""What `analyze` returns, and the work behind its methods."""

from .fitting import fit_results
from .of_summary import results_of_summary
from .several import ResultSet, difference
from .single import Result
from .unjudged import broken_result, run_means_result

__all__ = [
    "Result",
    "ResultSet",
    "broken_result",
    "difference",
    "fit_results",
    "results_of_summary",
    "run_means_result",
]
