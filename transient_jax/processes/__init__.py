"""The `Process` protocol and the built-in simulators."""

from .base import Process
from .birth_death import MM1, BirthDeath, MMc, MMcK
from .finite import ContinuousChain, DiscreteChain
from .kernel import Kernel
from .networks import JacksonNetwork, JumpProcess
from .real_valued import AR1, GG1, ReflectedBrownianMotion

__all__ = [
    "AR1",
    "GG1",
    "MM1",
    "BirthDeath",
    "ContinuousChain",
    "DiscreteChain",
    "JacksonNetwork",
    "JumpProcess",
    "Kernel",
    "MMc",
    "MMcK",
    "Process",
    "ReflectedBrownianMotion",
]
