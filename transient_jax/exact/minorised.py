"""Chains that forget their past with a known chance in every block of steps (Doeblin's condition)."""

from collections.abc import Callable, Iterator

import numpy as np

from .._types import MatrixLike, PyTree
from ..errors import BudgetError, InputError, check_count, check_number, check_seed
from ..theory import Chain
from .cycles import Cycle
from .regenerative import stacked


class MinorisedChain:
    """A chain whose `block`-step law from any state is at least `mass` times a law φ (Example 7.4).

    Sample it with `sample_minorised`, or with `sample_by_age`.

    Args:
        step: `step(rng, state)`, in plain Python.
        draw_common: `draw_common(rng)` draws from φ.
        regeneration_chance: Of a block from x to y: mass × φ(y) / K(x, y), with K the block's law.
        mass: The share of every block's law that is φ; the paper's λ.
        block: The number of steps in a block; the paper's r.
    """

    def __init__(
        self,
        step: Callable[[np.random.Generator, PyTree], PyTree],
        draw_common: Callable[[np.random.Generator], PyTree],
        regeneration_chance: Callable[[PyTree, PyTree], float],
        mass: float,
        block: int = 1,
    ) -> None:
        self.step, self.draw_common, self.regeneration_chance = step, draw_common, regeneration_chance
        self.mass, self.block = check_number("mass", mass, 1e-12, 1, closed=True), check_count("block", block)

    @classmethod
    def from_matrix(cls, matrix: MatrixLike, block: int = 1) -> "MinorisedChain":
        """Minorise a finite chain by the largest common part of the rows of its `block`-step matrix.

        Args:
            matrix: The transition matrix.
            block: The number of steps in a block.

        Returns:
            A `MinorisedChain`.
        """
        chain = Chain(matrix, continuous=False)
        whole, rows = chain.transition_matrix(check_count("block", block)), chain.transition_matrix(1).cumsum(axis=1)
        common = whole.min(axis=0)
        if not common.any():
            raise InputError(f"after {block} steps the rows share no mass; try a longer block")

        def draw(rng: np.random.Generator, cumulative: np.ndarray) -> int:
            return int(cumulative.searchsorted(rng.random() * cumulative[-1], "right"))

        return cls(
            lambda rng, state: draw(rng, rows[state]),
            lambda rng: draw(rng, common.cumsum()),
            lambda first, last: common[last] / whole[first, last],
            min(common.sum(), 1.0),
            block,
        )

    def _run_block(self, rng: np.random.Generator, state: PyTree) -> tuple[list[PyTree], bool]:
        """The block's states from first to last, and whether the last is a regeneration."""
        path = [state]
        for _ in range(self.block):
            path.append(self.step(rng, path[-1]))
        chance = self.regeneration_chance(state, path[-1])
        if not 0 <= chance <= 1 + 1e-9:
            raise InputError(
                f"the chance of regenerating from {state} to {path[-1]} is {chance}: the minorisation is wrong"
            )
        return path, rng.random() < chance

    def cycles(self, rng: np.random.Generator) -> Iterator[Cycle]:
        # A cycle this long has probability e^-100 if the mass is right.
        state, most = self.draw_common(rng), 100 / self.mass * self.block
        while True:
            values: list[PyTree] = []
            regenerated = False
            while not regenerated:
                (*path, state), regenerated = self._run_block(rng, state)
                values += path
                if len(values) > most:
                    raise BudgetError(f"no regeneration in {len(values):,} steps: the stated mass is too large")
            yield Cycle(values)

    def stationary_ages(self, rng: np.random.Generator) -> Iterator[float]:
        """Draw how long ago the present cycle began, in the steady state. `sample_by_age` needs this.

        Args:
            rng: The source of random numbers.

        Returns:
            An endless series of independent ages.
        """
        while True:
            yield self.block * (rng.geometric(self.mass) - 1) + int(rng.integers(self.block))


def sample_minorised(
    chain: MinorisedChain, size: int = 1000, *, seed: int = 0, max_steps: int = 1_000_000, return_cost: bool = False
) -> PyTree:
    """Exact draws from the steady state, at a mean cost of block / mass steps.

    Each is a draw from φ, followed by a geometric number of blocks that do not regenerate.

    Args:
        chain: The chain.
        size: How many draws.
        seed: The same seed gives the same draws.
        max_steps: The budget of each draw, in steps.
        return_cost: Also return the number of steps that each draw took.

    Returns:
        A stack of states, which `simulate` accepts as starts; with `return_cost`, that and the costs.
    """
    rng, limit = np.random.default_rng(check_seed(seed)), check_count("max_steps", max_steps)
    states, costs = [], []
    for _ in range(check_count("size", size)):
        state, blocks, steps = chain.draw_common(rng), rng.geometric(chain.mass) - 1, 0
        while blocks:
            steps += chain.block
            if steps > limit:
                raise BudgetError(f"a draw needed more than {limit:,} steps; raise max_steps, or check the mass")
            path, regenerated = chain._run_block(rng, state)
            if not regenerated:
                state, blocks = path[-1], blocks - 1
        states.append(state)
        costs.append(steps)
    return (stacked(states), np.array(costs)) if return_cost else stacked(states)
