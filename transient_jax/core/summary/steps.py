"""A block of steps, and where they fall in the tables of a running summary."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from ..._backend.arrays import Array, Scalar
from ...trace.arrays import is_sound
from ...warmup.beginning import early_bin
from .state import Clock

_GOLDEN = 2654435769  # 2^32 over the golden ratio, whose multiples keep step with no cycle


class Steps(NamedTuple):
    """Runs that share their clock have one column of times."""

    values: Float[Array, "steps runs series"]
    stays: Float[Array, "steps clocks"]  # how long each value holds
    real: Bool[Array, "steps clocks"]  # False for a step that only prolongs the value before it
    before: Float[Array, "runs series"]  # the values from which the first step moves
    bounds: Float[Array, "steps+1 clocks"]  # when each begins and the last ends, from the start of the first

    @classmethod
    def of(cls, values: Array, stays: Array, real: Array, before: Array) -> "Steps":
        """A step that is not `in_order` takes no time."""
        ends = jnp.cumsum(jnp.where(_in_order(stays), stays, 0), axis=0)
        return cls(values, stays, real, before, jnp.pad(ends, ((1, 0), (0, 0))))

    @property
    def in_order(self) -> Bool[Array, "steps clocks"]:
        return _in_order(self.stays)

    @property
    def earlier(self) -> Float[Array, "steps runs series"]:
        """The value from which each step moves."""
        return jnp.concatenate([self.before[None], self.values[:-1]])

    def of_runs(self, runs: Int[Array, " picks"]) -> "Steps":
        clocks = runs if self.stays.shape[1] > 1 else slice(None)
        timing = (times[:, clocks] for times in (self.stays, self.real))
        return Steps(self.values[:, runs], *timing, self.before[runs], self.bounds[:, clocks])  # type: ignore[call-arg]


def _in_order(stays: Array) -> Array:
    return (stays >= 0) & is_sound(stays)


class Place(NamedTuple):
    """Which interval holds each time, and how far into it that is, from 0 to 1."""

    index: Int[Array, "steps clocks"]  # type: ignore[assignment]
    share: Float[Array, "steps clocks"]

    @classmethod
    def among(cls, width: Scalar, clock: Clock, offsets: Float[Array, "steps clocks"]) -> "Place":
        """Among intervals of this `width`. The times are `offsets` from now."""
        high, low = clock.elapsed
        present = jnp.floor(high / width)
        # The width is a power of 2, so the difference is exact, and the digits go to the place within an interval.
        onward = ((high - present * width) + low + offsets) / width
        return cls((present + jnp.floor(onward)).astype(jnp.int32), onward - jnp.floor(onward))

    @classmethod
    def in_beginning(cls, clock: Clock, offsets: Float[Array, "steps clocks"]) -> "Place":
        index, share = early_bin((clock.elapsed.value + offsets) / clock.usable_unit)
        return cls(index.astype(jnp.int32), share)

    @property
    def after_point(self) -> Bool[Array, "steps clocks"]:
        """Whether the time comes after the moment at which its interval's point is taken."""
        return self.share > (self.index.astype(jnp.uint32) * jnp.uint32(_GOLDEN) >> 8) * 2.0**-24


def rows(index: Int[Array, "steps clocks"]) -> tuple[Array, ...]:
    """The index into a table of (intervals, runs, …). With one clock, whole rows move at once."""
    return (index[:, 0],) if index.shape[1] == 1 else (index, jnp.arange(index.shape[1]))


def with_points(points: Float[Array, "intervals runs series"], begins: Place, values: Array) -> Array:
    """Each point is the last value to begin before its moment. Only the first such point of a long stay is set."""
    next_point = begins.index + begins.after_point
    is_last = next_point != jnp.pad(next_point[1:], ((0, 1), (0, 0)), constant_values=-1)
    return jnp.asarray(points).at[rows(jnp.where(is_last, next_point, len(points)))].set(values, mode="drop")
