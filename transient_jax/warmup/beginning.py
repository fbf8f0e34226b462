"""The beginning of a run, which is kept more finely than its slices.

The bins are spaced as floating-point numbers are. The first 64 last one `unit` each. From there on, each doubling of
the time has 32 bins. So a bin is never wider than 1/32 of the time at which it lies, however long the run becomes.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._backend.arrays import Array, Scalar, namespace

BINS_IN_OCTAVE = 32  # places a cut to 3%, which is far within its own interval
_OCTAVES = 10  # after the first 64 bins. They reach 65,536 units; a longer transient shows well in the slices.
BINS = BINS_IN_OCTAVE * (2 + _OCTAVES)
_WIDTHS = 2.0 ** np.maximum(np.arange(BINS) // BINS_IN_OCTAVE - 1, 0)
# In units. They are exact in 32 bits, and JAX mistypes a lasting 64-bit table if its mode is switched between calls.
EDGES = np.append(0, np.cumsum(_WIDTHS)).astype(np.float32)


def early_bin(units: Float[Array, "..."]) -> tuple[Int[Array, "..."], Float[Array, "..."]]:
    """The bin that holds each of these times, and how far into it that is, from 0 to 1. Later times get bin `BINS`."""
    xp = namespace(units)
    units = xp.minimum(units, EDGES[-1])
    octave = xp.floor(xp.log2(xp.maximum(units / BINS_IN_OCTAVE, 1))).astype(int)
    in_bins = units / 2**octave
    whole = xp.floor(in_bins)
    return BINS_IN_OCTAVE * octave + whole.astype(int), in_bins - whole


def finer_until(unit: Scalar, width: Scalar) -> Scalar:
    """The time up to which the bins are narrower than slices of this `width`. It is the edge of a bin and a slice."""
    xp = namespace(unit, width)
    reach = EDGES[-1] * unit
    return xp.where((unit < width) & (width <= reach), xp.minimum(BINS_IN_OCTAVE * width, reach), 0)


class Beginning(NamedTuple):
    """The time average of each run in each bin. Bins that lie past `until` are not used, and may be left out."""

    means: Float[Array, "runs bins"]
    unit: Scalar
    until: Scalar

    @property
    def edges(self) -> Float[Array, " bins+1"]:
        return namespace(self.means).minimum(self.unit * EDGES[: self.means.shape[1] + 1], self.until)

    def unless(self, condition: Scalar) -> "Beginning":
        return self._replace(until=namespace(self.means, condition).where(condition, 0, self.until))
