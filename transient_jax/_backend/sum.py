"""Sums that keep their digits."""

from typing import NamedTuple

import jax.numpy as jnp

from .arrays import Scalar


class Sum(NamedTuple):
    """A sum with its rounding error, so that it stays right past 2^24 terms in single precision."""

    high: Scalar
    low: Scalar

    @classmethod
    def zeros(cls, shape: int | tuple[int, ...] = ()) -> "Sum":
        return cls(jnp.zeros(shape), jnp.zeros(shape))

    def plus(self, term: Scalar) -> "Sum":
        term = term + self.low
        high = self.high + term
        taken = high - self.high
        return Sum(high, (self.high - (high - taken)) + (term - taken))

    @property
    def value(self) -> Scalar:
        return self.high + self.low
