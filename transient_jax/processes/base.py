"""What a process is, and what the built-in ones share."""

from typing import Any, ClassVar, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np

from .._backend.arrays import Array, Scalar, is_traced
from .._types import Number, PyTree
from ..errors import InputError, check_number


@runtime_checkable
class Process(Protocol):
    """A simulator: a pytree whose leaves are its parameters, with pure methods.

    Randomness is drawn a block of steps ahead, which is several times faster than a key for each step.
    `Kernel` wraps a plain step function in this form.
    """

    @property
    def interval(self) -> float | None:
        """The time between observations, or None in continuous time."""

    def initial(self, start: PyTree) -> PyTree:
        """Check a start.

        Args:
            start: One start, or a stack of them.

        Returns:
            It as a state of the process.
        """

    def noise(self, key: jax.Array, steps: int) -> PyTree:
        """Draw the randomness for several steps at once.

        Args:
            key: A JAX random key.
            steps: How many.

        Returns:
            Arrays with an entry for each step along their first axis.
        """

    def step(self, state: PyTree, noise: PyTree) -> tuple[PyTree, Number]:
        """Take one step.

        Args:
            state: The present state.
            noise: That step's entry of `noise`.

        Returns:
            The next state, and how long the present one lasts. In discrete time that length is ignored.
        """

    def observe(self, state: PyTree) -> PyTree:
        """Say what is recorded of a state.

        Args:
            state: The state.

        Returns:
            One number, or a dict of them.
        """


class Parametrised:
    """Makes each subclass a pytree: attributes named in `_static` are fixed, and all others are leaves."""

    _static: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        def flatten(process: Any) -> tuple[list[PyTree], PyTree]:
            names = tuple(name for name in sorted(vars(process)) if name not in cls._static)
            return [getattr(process, name) for name in names], (names, tuple(getattr(process, n) for n in cls._static))

        def unflatten(structure: PyTree, leaves: PyTree) -> PyTree:
            # JAX rebuilds pytrees with placeholders, so the constructor's checks must not run.
            process = object.__new__(cls)
            vars(process).update(zip((*structure[0], *cls._static), (*leaves, *structure[1]), strict=True))
            return process

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def observe(self, state: PyTree) -> PyTree:
        return state

    def __repr__(self) -> str:
        shown = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return f"{type(self).__name__}({', '.join(f'{name}={value}' for name, value in shown.items())})"


def uniforms(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Uniforms in (0, 1] that keep all 32 bits near 0, so that rare moves and long waits have the right odds."""
    return (jax.random.bits(key, shape, jnp.uint32).astype(float) + 0.5) * 2.0**-32


def standard_keys(key: jax.Array, count: int) -> jax.Array:
    """Keys of JAX's default kind, for users' code: some samplers, such as `poisson`, accept no other."""
    return jax.random.wrap_key_data(jax.random.bits(key, (count, 2), jnp.uint32), impl="threefry2x32")


def race_noise(key: jax.Array, steps: int) -> tuple[jax.Array, jax.Array]:
    """For a jump process: a uniform that picks the move, and a unit exponential for the wait."""
    choice, wait = uniforms(key, (2, steps))
    return choice, exponentials(wait)


def exponentials(uniform: jax.Array) -> jax.Array:
    """Never 0, so that a rate of 0 gives an infinite wait and not NaN."""
    return 1e-20 - jnp.log(uniform)


def parameter(name: str, value: Number, low: float = 0.0, high: float = np.inf, closed: bool = False) -> Scalar:
    """A scalar parameter, checked unless it is being traced."""
    return value if is_traced(value) else np.float64(check_number(name, value, low, high, closed))


def float_array(name: str, value: PyTree, shape: tuple[int, ...] | None = None, low: float = -np.inf) -> Any:
    """An array of finite numbers of at least `low`, broadcast to `shape`; checked unless it is being traced."""
    if is_traced(value):
        array = jnp.asarray(value, float)
        return array if shape is None else jnp.broadcast_to(array, shape)
    try:
        numbers = np.array(value if shape is None else np.broadcast_to(value, shape), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers" + (f" of shape {shape}" if shape else "")) from error
    bad = ~(np.isfinite(numbers) & (numbers >= low))
    if bad.any():
        limit = f" and at least {low:g}" if low > -np.inf else ""
        raise InputError(f"{name} must be finite{limit}, not {numbers[bad][0]}")
    return numbers


def count_state(start: PyTree, most: Scalar = 2**31 - 1) -> Array:
    """A start that must be a whole number from 0 to `most`."""
    if is_traced(start):
        return jnp.asarray(start).astype(jnp.int32)
    start = float_array("start", start, low=0)
    most = 2**31 - 1 if is_traced(most) else min(most, 2**31 - 1)
    bad = (start % 1 != 0) | (start > most)
    if bad.any():
        raise InputError(f"start must be a whole number from 0 to {int(most):,}, not {start[bad][0]:g}")
    return start.astype(np.int32)


def same_state(first: PyTree, second: PyTree) -> jax.Array:
    return jnp.all(jnp.array(jax.tree.leaves(jax.tree.map(jnp.array_equal, first, second))))


def like_state(old: PyTree, new: PyTree) -> PyTree:
    """What a user's step returned, in the types of the old state, provided that nothing is lost."""
    if jax.tree.structure(new) != jax.tree.structure(old):  # type: ignore[operator]
        raise InputError("step must return a state of the same structure as the start")
    return jax.tree.map(_like, old, new)


def _like(old: jax.Array, new: PyTree) -> jax.Array:
    new = jnp.asarray(new)
    if new.shape != old.shape:
        raise InputError(f"step turned a state of shape {old.shape} into one of shape {new.shape}")
    if jnp.issubdtype(new.dtype, jnp.floating) and not jnp.issubdtype(old.dtype, jnp.floating):
        raise InputError("step returns real numbers but the start is an integer; write the start as 0.0, not 0")
    return new.astype(old.dtype)
