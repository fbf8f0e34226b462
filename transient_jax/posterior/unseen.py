"""The share of π that lies where the run never went, for models that have no structure to extend."""

from typing import Any

import numpyro
import numpyro.distributions as dist

from .data import ModelData
from .variates import Variates, beta


def sample_unseen(data: ModelData, pi: Any) -> Any:
    """Inside a NumPyro model, move some of `pi` to cells that were never entered."""
    if data.unseen is None:
        return pi
    return data.unseen.add_to(pi, numpyro.sample("unseen", dist.Beta(data.unseen.a, data.unseen.b)))


def draw_unseen(variates: Variates, data: ModelData, pi: Any) -> Any:
    if data.unseen is None:
        return pi
    return data.unseen.add_to(pi, beta(variates, data.unseen.a, data.unseen.b))
