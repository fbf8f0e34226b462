"""Telling one model from another, by what it computes."""

import hashlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from .._backend.control import entry
from .._types import PyTree
from ..processes import Process


def _numbers(value: Any) -> str:
    is_key = jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key)
    array = np.asarray(jax.random.key_data(value) if is_key else value)
    return f"{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"


def _described(part: Any) -> Iterator[str]:
    """A traced program without what may differ between two tracings of it, such as names and addresses."""
    if isinstance(part, ClosedJaxpr):
        yield from map(_numbers, part.consts)
    if isinstance(part, ClosedJaxpr | Jaxpr):
        program: Any = getattr(part, "jaxpr", part)
        places = {variable: str(at) for at, variable in enumerate((*program.constvars, *program.invars))}

        def operand(atom: Any) -> str:
            return _numbers(atom.val) if isinstance(atom, Literal) else places[atom]

        for equation in program.eqns:
            yield from (equation.primitive.name, *map(operand, equation.invars))
            yield from _described([value for name, value in sorted(equation.params.items()) if name != "name"])
            places |= {variable: str(len(places) + at) for at, variable in enumerate(equation.outvars)}
        yield from map(operand, program.outvars)
    elif isinstance(part, tuple | list):
        for one in part:
            yield from _described(one)
    elif isinstance(part, int | float | str | np.dtype | np.number):
        yield str(part)


def program_mark(process: Process, starts: PyTree) -> dict[str, str]:
    """A digest of the traced step and observation, with their constants, under the version of JAX that traced them.

    Another version may trace the same model differently, so its marks cannot be compared.
    """

    def one_step(process: Process, state: PyTree, key: jax.Array) -> PyTree:
        return process.step(state, entry(process.noise(key, 1), 0)), process.observe(state)

    traced = jax.make_jaxpr(one_step)(process, entry(starts, 0), jax.random.key(0))
    return {jax.__version__: hashlib.sha256(" ".join(_described(traced)).encode()).hexdigest()}
