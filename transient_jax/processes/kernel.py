"""A process from one small step function."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from .._types import Number, PyTree
from ..errors import InputError
from .base import Parametrised, like_state, standard_keys


class Kernel(Parametrised):
    """Your own Markov kernel, on any pytree state.

    Args:
        step: `step(key, state)`, or `step(key, state, params)` if `params` is given. It returns the next
            state or, if `continuous`, the next state and how long the present one lasts.
        observe: The number to record of a state, or a dict of them; by default the state itself.
        params: A pytree of the numbers that you will vary. Changing them does not recompile.
        continuous: Whether states last for varying times.
    """

    _static = ("_step", "_observe", "interval")

    def __init__(
        self,
        step: Callable[..., PyTree],
        observe: Callable[[PyTree], PyTree] | None = None,
        params: PyTree = None,
        continuous: bool = False,
    ) -> None:
        if not callable(step):
            raise InputError(f"step must be a function of (key, state), not {step!r}")
        self._step, self._observe, self.params = step, observe, params
        self.interval = None if continuous else 1.0

    def initial(self, start: PyTree) -> PyTree:
        return jax.tree.map(jnp.asarray, start)

    def noise(self, key: jax.Array, steps: int) -> jax.Array:
        return standard_keys(key, steps)

    def step(self, state: PyTree, noise: jax.Array) -> tuple[PyTree, Number]:
        outcome = self._step(noise, state) if self.params is None else self._step(noise, state, self.params)
        following, holding = outcome if self.interval is None else (outcome, 1.0)
        return like_state(state, following), holding

    def observe(self, state: PyTree) -> PyTree:
        return state if self._observe is None else self._observe(state)
