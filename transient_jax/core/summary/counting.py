"""Counting a few cells in the bits of a word. Whole rows of words add at once, and a scatter's counts do not."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from ..._backend.arrays import Array

GROUP = 32  # the most values that may be counted together, which takes 6 bits
MOST_CELLS = 15  # with more words than three, a scatter is as fast
_BITS, _IN_WORD = 6, 5


def counted(cells: Int[Array, "rows runs series"], size: int, group: int) -> jax.Array:
    """How often each cell below `size` comes in each `group` of rows, along a new last axis. Cell −1 is none."""
    bit, cell, counts = _BITS * jnp.asarray(cells, jnp.int32), np.arange(size, dtype=np.int32), jnp.int32(0)
    for first in range(0, size, _IN_WORD):
        shift = bit - _BITS * first
        words = jnp.where((shift >= 0) & (shift < _BITS * _IN_WORD), 1 << shift, 0)
        word = words.reshape(-1, group, *cells.shape[1:]).sum(axis=1, dtype=jnp.int32)
        counts = jnp.where(cell >= first, word[..., None], counts)
    return counts >> _BITS * (cell % _IN_WORD) & (2**_BITS - 1)
