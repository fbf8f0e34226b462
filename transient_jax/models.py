"""The built-in NumPyro models.

Those for π take a `ModelData` and record the site "pi", as `observe_moves` does for a model of your own.
`level_transient_noise` is the model behind the cut.
"""

from .posterior.birth_death import birth_death
from .posterior.blocks import block_bootstrap
from .posterior.chains import continuous_chain, discrete_chain
from .posterior.data import ModelData
from .posterior.observing import observe_moves
from .warmup.model import level_transient_noise

__all__ = [
    "ModelData",
    "birth_death",
    "block_bootstrap",
    "continuous_chain",
    "discrete_chain",
    "level_transient_noise",
    "observe_moves",
]
