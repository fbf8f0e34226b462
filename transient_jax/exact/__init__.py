"""Exact stationary sampling and coupling-time bounds.

From Asmussen, Glynn and Thorisson, *Stationarity Detection in the Initial Transient Problem*, with
the repairs listed in the manual. Every sampler has a budget and raises `BudgetError` when it is spent.
"""

from .cycles import Cycle, Regenerative, returns_to
from .estimators import Estimators, estimate_mean
from .finite import detect_stationarity, sample_exit, sample_finite
from .halving import halving_cost
from .inventory import Inventory
from .loss_system import LossSystem
from .meeting import CouplingBound, coupling_bound, lagged_coupling_bound
from .minorised import MinorisedChain, sample_minorised
from .quantiles import estimate_quantile
from .regenerative import sample_bounded, sample_by_age, sample_truncated
from .single_server import MG1

__all__ = [
    "MG1",
    "CouplingBound",
    "Cycle",
    "Estimators",
    "Inventory",
    "LossSystem",
    "MinorisedChain",
    "Regenerative",
    "coupling_bound",
    "detect_stationarity",
    "estimate_mean",
    "estimate_quantile",
    "halving_cost",
    "lagged_coupling_bound",
    "returns_to",
    "sample_bounded",
    "sample_by_age",
    "sample_exit",
    "sample_finite",
    "sample_minorised",
    "sample_truncated",
]
