"""The share of π that lies where the run never went, for models that have no structure to extend."""

from typing import NamedTuple

from jaxtyping import Bool, Float

from .._backend.arrays import Array, Scalar, namespace, ratio


class Unseen(NamedTuple):
    """A Beta(a, b) law for the stationary mass that the run missed, and the cells that share it."""

    a: Scalar
    b: Scalar
    home: Float[Array, " cells"]  # the empty cells and, for states, one more for any new state; or all 0

    def add_to(self, pi: Float[Array, "*draws size"], mass: Float[Array, "*draws"]) -> Float[Array, "*draws cells"]:
        xp = namespace(pi, mass)
        pi = xp.pad(pi, [(0, 0)] * (pi.ndim - 1) + [(0, len(self.home) - pi.shape[-1])])
        return pi + mass[..., None] * (self.home - pi * self.home.any())


def good_turing(
    block_holding: Float[Array, "blocks size"], possible: Bool[Array, " size"] | bool, states: bool, values: Scalar
) -> Unseen:
    """Good and Turing's estimate: the cells that only one block saw stand for those that none saw.

    Args:
        block_holding: The time that each block spent in each cell.
        possible: Which cells may get the mass. A cell that only the warm-up visited may not: the run has shown that it
            leaves such a cell, which may lie far from all the rest.
        states: Whether the cells are states, so that there may be others.
        values: The number of values in the blocks.
    """
    xp, seen = namespace(block_holding), block_holding > 0
    witnesses = seen.sum(axis=0)
    empty, lonely = (witnesses == 0) & possible, witnesses == 1
    # Without lonely cells, allow for half of one visit.
    a = xp.maximum((seen & lonely).any(axis=1).sum(), 0.5)
    mass = xp.where(lonely.any(), (block_holding * lonely).sum() / block_holding.sum(), a / values)
    home = xp.append(empty, (witnesses == 0).any() | lonely.any()) if states else empty
    home = home & ((witnesses > 0).sum() > 1)  # a constant gives no scale for how often it might change
    return Unseen(a, a * (1 / xp.minimum(mass, 0.5) - 1), ratio(1.0 * home, home.sum()))
