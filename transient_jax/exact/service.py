"""Service times for the paper's queues."""

from collections.abc import Iterator

import jax
import numpy as np

from .._backend.arrays import Scalar
from .._types import Distribution
from ..errors import InputError
from ..processes.base import exponentials, standard_keys, uniforms

_BATCH = 4096


def arrival_noise(key: jax.Array, steps: int, rate: Scalar, service: Distribution) -> tuple[jax.Array, jax.Array]:
    """For each step, the wait for an arrival and the work that it would bring."""
    wait_key, work_key = jax.random.split(key)
    work = service.sample(standard_keys(work_key, 1)[0], (steps,)).astype(float)
    return exponentials(uniforms(wait_key, (steps,))) / rate, work


def draws_of(law: Distribution, rng: np.random.Generator) -> Iterator[float]:
    while True:
        yield from law.sample(jax.random.key(rng.integers(2**31)), (_BATCH,)).tolist()


def length_biased(law: Distribution, rng: np.random.Generator) -> Iterator[float]:
    """Draws with density proportional to x times that of the law."""
    from numpyro import distributions as dist

    if isinstance(law, dist.Delta):
        return draws_of(law, rng)
    if isinstance(law, dist.Exponential | dist.Gamma):
        return draws_of(dist.Gamma(getattr(law, "concentration", 1.0) + 1, law.rate), rng)
    if isinstance(law, dist.LogNormal):
        return draws_of(dist.LogNormal(law.loc + law.scale**2, law.scale), rng)
    if isinstance(law, dist.Uniform):
        return (square**0.5 for square in draws_of(dist.Uniform(law.low**2, law.high**2), rng))
    raise InputError(f"the length-biased form of {type(law).__name__} is not built in; pass it as biased_service")
