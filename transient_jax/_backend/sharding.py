"""Letting compiled code run under any of JAX's ways of sharding.

Inside `shard_map`, a value's type says over which axes of the mesh it varies, and a loop must keep the types of its
state. On a mesh with explicit axes, as `jax.make_mesh` gives, each gather and scatter must say how its result is
sharded. The method is written without either, so both are dealt with here, at its boundary.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from .._types import PyTree
from .arrays import is_traced

Tree = TypeVar("Tree")
Function = TypeVar("Function", bound=Callable)


def _types(tree: PyTree) -> list[Any]:
    return [jax.typeof(leaf) for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array)]


def _varying_over(axes: frozenset[str], tree: Tree) -> Tree:
    def cast(leaf: Any) -> Any:
        array = jnp.asarray(leaf)
        missing = tuple(axes - jax.typeof(array).mat.varying)  # type: ignore[attr-defined]
        return jax.lax.pcast(array, missing, to="varying") if missing else array

    return jax.tree.map(cast, tree) if axes else tree


def _varying_axes(tree: PyTree) -> frozenset[str]:
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return frozenset()
    return frozenset().union(*(kind.mat.varying for kind in _types(tree)))


def varying_alike(tree: Tree, *others: PyTree) -> Tree:
    """Inside `shard_map`, with every leaf varying over each axis that any of them, or of the `others`, does."""
    return _varying_over(_varying_axes((tree, others)), tree)


def _explicit_mesh(tree: PyTree) -> AbstractMesh | None:
    return next((kind.sharding.mesh for kind in _types(tree) if kind.sharding.mesh.explicit_axes), None)


def _replicated(tree: Tree, like: PyTree) -> Tree:
    """On every device of the explicit mesh that `like` is on, if any. An axis that `vmap` hides stays sharded."""
    if (mesh := _explicit_mesh(like)) is None:
        return tree
    if is_traced(like, tree):
        return jax.sharding.reshard(tree, NamedSharding(mesh, PartitionSpec()))
    placed = next(leaf for leaf in jax.tree.leaves(like) if _explicit_mesh(leaf) is not None)
    return jax.device_put(tree, NamedSharding(placed.sharding.mesh, PartitionSpec()))


def whole(array: jax.Array) -> jax.Array:
    return _replicated(array, array)


def placed_like(example: PyTree, tree: Tree) -> Tree:
    """New arrays, typed so that they can be a loop's state beside values like the `example`."""
    return varying_alike(_replicated(tree, example), example)


def typed_alike(tree: Tree) -> Tree:
    """With the leaves that are on no mesh put on that of the others, whose own sharding stays."""
    return varying_alike(
        jax.tree.map(lambda leaf: _replicated(leaf, tree) if _explicit_mesh(leaf) is None else leaf, tree)
    )


def any_sharding(function: Function) -> Function:
    """`jax.jit`, for arguments that are sharded in any way."""

    @wraps(function)
    def typed(*arguments: PyTree) -> PyTree:
        if (mesh := _explicit_mesh(arguments)) is None:
            return varying_alike(function(*varying_alike(arguments)), arguments)
        with jax.sharding.use_abstract_mesh(mesh):
            automatic = jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=PartitionSpec())
            return varying_alike(automatic(*varying_alike(arguments)), arguments)

    return jax.jit(typed)  # type: ignore[return-value]
