"""Pytrees of arrays, and which of their axes count runs and steps."""

import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import jax
import numpy as np

from .._backend.arrays import namespace
from .._types import PyTree
from ..errors import InputError

_MEANINGS = {
    "runs": r"(run|chain|walker|rep|replica|replication)s?",
    "steps": r"(step|draw|time|sample|iteration)s?",
    "series": r"series|(parameter|param|variable|column|dim)s?",
}


class Axes(NamedTuple):
    """What the leading axes of every array count. Any that follow are series."""

    kinds: tuple[str, ...]

    @classmethod
    def parse(cls, text: str, steps: int = 1) -> "Axes":
        """From names such as "steps,runs", of which `steps` must count steps."""
        words = re.findall(r"\w+", str(text).lower())
        kinds = [next((kind for kind, known in _MEANINGS.items() if re.fullmatch(known, word)), "") for word in words]
        if "" in kinds or kinds.count("steps") != steps or kinds.count("runs") > 1:
            example = 'runs, steps or series, as in "steps,runs,series"' if steps else 'runs or series, as in "runs"'
            raise InputError(f"axes must name each axis as {example}, not {text!r}")
        while kinds[-1:] == ["series"]:
            kinds.pop()
        return cls(tuple(kinds))

    def runs_first(self, array: Any, name: str = "the array") -> Any:
        """The array as (runs, steps, ...)."""
        kinds = self.kinds
        if len(kinds) > array.ndim:
            raise InputError(f"axes names {len(kinds)} axes, but {name} has shape {array.shape}")
        if "runs" not in kinds:
            array, kinds = array[None], ("runs", *kinds)
        return namespace(array).moveaxis(array, [kinds.index("runs"), kinds.index("steps")], [0, 1])


def _is_record(value: object) -> bool:
    """Whether it holds its parts by name, as a dict, a NamedTuple or a registered class does."""
    if isinstance(value, list | tuple):
        return hasattr(value, "_fields")
    return value is not None and not jax.tree_util.all_leaves([value])


def is_tree(value: object, axes: Axes | None = None) -> bool:
    """Whether it has parts that are series of their own.

    A plain list or tuple is an array, such as a list of runs, unless it holds records, or arrays that each have all
    the `axes`.
    """
    if _is_record(value):
        return True
    if not isinstance(value, list | tuple) or not len(value):
        return False
    whole = axes is not None and getattr(value[0], "ndim", 0) >= max(len(axes.kinds), 2 * isinstance(value, list))
    return whole or is_tree(value[0], axes)


def flatten(tree: PyTree, axes: Axes | None = None) -> tuple[dict[str, Any], PyTree]:
    """The leaves under names such as "layer.w", in JAX's order, and the structure."""
    pairs, structure = jax.tree.flatten_with_path(tree, lambda part: part is not None and not is_tree(part, axes))
    names = [jax.tree_util.keystr(path, simple=True, separator=".") for path, _ in pairs]
    if len(set(names)) < len(names):
        raise InputError(f"two leaves have the name {max(names, key=names.count)!r}; rename one")
    return {name: leaf for name, (_, leaf) in zip(names, pairs, strict=True)}, structure


def named_leaves(tree: PyTree, axes: Axes | None = None) -> dict[str, Any]:
    """The same, but a dict keeps its own order, and may have keys that JAX cannot sort."""
    if not isinstance(tree, Mapping):
        return flatten(tree, axes)[0]
    leaves: dict[str, Any] = {}
    for key, part in tree.items():
        nested = isinstance(part, Mapping) or is_tree(part, axes)
        inner = (
            {f"{key}.{name}": leaf for name, leaf in named_leaves(part, axes).items()} if nested else {str(key): part}
        )
        if both := leaves.keys() & inner.keys():
            raise InputError(f"two leaves have the name {both.pop()!r}; rename one")
        leaves |= inner
    return leaves


def map_leaves(function: Callable[[Any], Any], tree: PyTree, axes: Axes | None = None) -> PyTree:
    """The same kind of tree, with `function` of each leaf."""
    if isinstance(tree, Mapping) and (type(tree) is dict or not _is_record(tree)):
        return {key: map_leaves(function, part, axes) if part is not None else part for key, part in tree.items()}
    leaves, structure = flatten(tree, axes)
    return jax.tree.unflatten(structure, map(function, leaves.values()))


def is_key(value: object) -> bool:
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def host_array(value: Any, what: str = "an array") -> np.ndarray:
    """As a NumPy array of one of NumPy's own types, which bfloat16 is not."""
    for part in value if isinstance(value, list | tuple) else [value]:
        if (
            isinstance(part, np.ma.MaskedArray)
            and (masked := np.argwhere(part.recordmask if part.dtype.names else part.mask)).shape[0]
        ):
            raise InputError(f"{what} has a masked entry at position {masked[0].tolist()}; fill it or leave it out")
    array = np.asarray(value)
    if array.dtype.kind == "O" and array.size and all(isinstance(item, Decimal) for item in array.flat):
        return array.astype(float)
    is_extended = array.dtype.kind == "V" and jax.dtypes.issubdtype(array.dtype, np.number)
    return array.astype(np.float32) if is_extended else array
