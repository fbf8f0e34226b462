"""What `analyze` returns, and the work behind its methods."""

from .fitting import Options, fit_result
from .of_summary import results_of_summary
from .several import ResultSet, difference
from .single import Asked, Result
from .summaries import summarise

__all__ = ["Asked", "Options", "Result", "ResultSet", "difference", "fit_result", "results_of_summary", "summarise"]
