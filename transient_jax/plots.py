"""Single plots. Each draws on the Matplotlib axes `ax`, or on a new figure, and returns the axes."""

from .report.convergence_panel import convergence
from .report.panels import beginning, differences, kept, mean_by_cut, mismatch, replications, stationary_law, trace
from .report.profile_panel import profile
from .report.spectrum_panel import spectrum
from .report.study_plots import comparison, coupling_bound, study

__all__ = [
    "beginning",
    "comparison",
    "convergence",
    "coupling_bound",
    "differences",
    "kept",
    "mean_by_cut",
    "mismatch",
    "profile",
    "replications",
    "spectrum",
    "stationary_law",
    "study",
    "trace",
]
