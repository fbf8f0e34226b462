"""The package's own exceptions, and the checks on scalar arguments that raise them."""

import functools
import math
import numbers
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class TransientError(Exception):
    """Base class of every error that this package raises on purpose."""


class InputError(TransientError, ValueError):
    """Data, a file or an argument cannot be used. The message names the cause."""


class TooFewValues(InputError):
    """There is nothing to analyse yet. A job that is still writing may get past this."""


class BudgetError(TransientError, RuntimeError):
    """A simulation ran past its limit on events, steps or states."""


class ModelWarning(UserWarning):
    """A result was computed, but an assumption behind it is in doubt."""


def warn(message: str) -> None:
    """Give a `ModelWarning`, at the line outside this package that led to it."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ModelWarning, stacklevel=level)


@contextmanager
def naming_the_series(name: str, among: int) -> Iterator[None]:
    """Say which series an `InputError` is about, if there are several."""
    try:
        yield
    except InputError as error:
        if among == 1:
            raise
        raise type(error)(f"series {name!r}: {error}") from error


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf, closed: bool = False) -> float:
    """Return `value` as a finite float between `low` and `high`, which it may equal only if `closed`."""
    try:
        number = math.nan if isinstance(value, str | bytes | bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if math.isfinite(number) and (low <= number <= high if closed else low < number < high):
        return number
    limits = [f"{'at least' if closed else 'above'} {low:g}"] if low > -math.inf else []
    limits += [f"{'at most' if closed else 'below'} {high:g}"] if high < math.inf else []
    raise InputError(f"{name} must be a finite number {' and '.join(limits)}".rstrip() + f", not {value!r}")


def check_count(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return `value` as an int from `low` to `high`. A whole float such as 1e5 is accepted."""
    whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value).is_integer()
    if whole and low <= int(value) <= high:
        return int(value)
    limits = f"of at least {low}" if high == math.inf else f"from {low} to {int(high):,}"
    raise InputError(f"{name} must be a whole number {limits}, not {value!r}")


def _key_words(key: Any) -> list[int]:
    """The words of one JAX key, new or old style; none for anything else."""
    import jax

    if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key) and not key.shape:
        return jax.random.key_data(key).tolist()
    return key.tolist() if key.shape == (2,) and key.dtype == "uint32" else []


def check_seed(seed: object) -> int:
    """Seeds stop at 2^32 because JAX in 32-bit mode drops the higher bits. `jax.random.key(n)` stands for n."""
    if type(seed).__module__.startswith("jax") and (words := _key_words(seed)):
        return functools.reduce(lambda mixed, word: (mixed * 2654435769 + word) % 2**32, words)
    return check_count("seed", seed, 0, 2**32 - 1)
