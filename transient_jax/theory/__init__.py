"""Exact results for known chains and reflected Brownian motion, always in double precision."""

from .bounds import ReturnTimeBound, doeblin_time, return_time_bound
from .chain import Chain
from .functionals import Exponential, Indicator, Power
from .planning import Plan, plan
from .rbm import RBM

__all__ = [
    "RBM",
    "Chain",
    "Exponential",
    "Indicator",
    "Plan",
    "Power",
    "ReturnTimeBound",
    "doeblin_time",
    "plan",
    "return_time_bound",
]
