"""The built-in NumPyro models for π. Each takes a `ModelData` and records the site "pi"."""

from .posterior.birth_death import birth_death
from .posterior.blocks import block_bootstrap
from .posterior.chains import continuous_chain, discrete_chain
from .posterior.data import ModelData

__all__ = ["ModelData", "birth_death", "block_bootstrap", "continuous_chain", "discrete_chain"]
