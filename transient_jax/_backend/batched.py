"""`vmap` for NumPy: many series of one shape go through the method at once, with nothing to compile.

A `Batched` array looks like one member's array, and holds that of every member along a hidden first axis. The method
is written so that `jax.vmap` can take it, so it runs on these unchanged, and Python's cost is paid once for all the
members. A rule takes only the forms that it names, and raises `TypeError` for the rest. Those, and the functions that
have no rule, are applied to each member in turn, which is slower but always right.
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from types import ModuleType
from typing import Any, NoReturn

import jax
import numpy as np


class Batched:
    """The first axis of `data` has length 1 if all the members are alike. The operators are added below."""

    __slots__ = ("data",)

    def __init__(self, data: np.ndarray) -> None:
        self.data = data

    shape = property(lambda self: self.data.shape[1:])
    ndim = property(lambda self: self.data.ndim - 1)
    size = property(lambda self: self.data[0].size)
    dtype = property(lambda self: self.data.dtype)
    real = property(lambda self: Batched(self.data.real))
    imag = property(lambda self: Batched(self.data.imag))
    T = property(lambda self: Batched(self.data.transpose(0, *range(self.ndim, 0, -1))))

    def __len__(self) -> int:
        return self.data.shape[1]

    def __iter__(self) -> Iterator["Batched"]:
        return (Batched(self.data[:, index]) for index in range(len(self)))

    def __bool__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("the members may differ; use the functions of `namespace`, and branch with `when` or `select`")

    __array__ = __bool__

    def __neg__(self) -> "Batched":
        return Batched(-self.data)

    def __abs__(self) -> "Batched":
        return Batched(abs(self.data))

    def __invert__(self) -> "Batched":
        return Batched(~self.data)

    def __matmul__(self, other: Any) -> "Batched":
        return _matmul(self, other)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **keywords: Any) -> "Batched":
        if method == "__call__" and not keywords and ufunc.nout == 1:
            if ufunc.signature is None:
                return Batched(ufunc(*_aligned(operands)))
            if ufunc is np.matmul:
                return _matmul(*operands)
        if method == "accumulate" and len(operands) == 1 and keywords.keys() == {"axis"}:
            return _along_axis(ufunc.accumulate, *operands, **keywords)
        if method == "at":
            raise TypeError("a batch cannot be changed in place")
        return each_member(getattr(ufunc, method), *operands, **keywords)

    def __getitem__(self, index: Any) -> "Batched":
        parts = index if isinstance(index, tuple) else (index,)
        if all(map(_is_basic, parts)):
            return Batched(self.data[:, *parts])
        leading = next((at for at, part in enumerate(parts) if not _is_positions(part)), len(parts))
        if leading > self.ndim or not all(map(_is_basic, parts[leading:])):
            return each_member(operator.getitem, self, index)
        picks = _aligned([as_batched(part) for part in parts[:leading]])
        return Batched(_gathered(self.data, picks)[*[slice(None)] * picks[0].ndim, *parts[leading:]])

    def __getattr__(self, name: str) -> Callable[..., "Batched"]:
        """Only the methods that do what the function of that name does. `sort`, for one, works in place."""
        if name not in _METHODS:
            raise AttributeError(f"a batch has no {name!r}")
        return partial(getattr(numpy, name), self)

    def astype(self, dtype: Any) -> "Batched":
        return Batched(self.data.astype(dtype))

    def reshape(self, *shape: Any) -> "Batched":
        return Batched(self.data.reshape(len(self.data), *(shape[0] if isinstance(shape[0], tuple) else shape)))


def _add_operator(name: str, has_reflection: bool) -> None:
    """NumPy's own mixin goes round by the ufuncs, which is slower."""
    plain, in_place = getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__", None)

    def updated(self: Batched, other: Any) -> Batched:
        """Scalars do not change in place, and members that are alike may not stay so."""
        return Batched((in_place if len(self.data) > 1 and self.ndim else plain)(*_aligned((self, other))))  # type: ignore[misc]

    setattr(Batched, f"__{name}__", lambda self, other: Batched(plain(*_aligned((self, other)))))
    if has_reflection:
        setattr(Batched, f"__r{name}__", lambda self, other: Batched(plain(*_aligned((other, self)))))
        setattr(Batched, f"__i{name}__", updated)


for _name in "add sub mul truediv floordiv mod pow and or".split():
    _add_operator(_name, has_reflection=True)
for _name in "lt le gt ge eq ne".split():
    _add_operator(_name, has_reflection=False)


def _is_basic(part: Any) -> bool:
    return type(part) in (int, slice) or part is None or part is Ellipsis or isinstance(part, np.integer)


def _is_positions(part: Any) -> bool:
    """Whole numbers, and not a mask."""
    return type(part) is int or (isinstance(part, Batched | np.ndarray | np.generic) and part.dtype.kind == "i")


def _gathered(data: np.ndarray, picks: Sequence[np.ndarray]) -> np.ndarray:
    """`data[member, *picks]`, for each member. One flat index is faster than NumPy's tuple of them."""
    flat = np.arange(len(data)).reshape(-1, *[1] * (picks[0].ndim - 1))
    for size, pick in zip(data.shape[1:], picks, strict=False):
        lowest = pick.min(initial=0)
        if lowest < -size or pick.max(initial=0) >= size:
            raise IndexError(f"an index is out of bounds for an axis of size {size}")
        flat = flat * size + (pick % np.intp(size) if lowest < 0 else pick)
    return data.reshape(-1, *data.shape[1 + len(picks) :]).take(flat, axis=0)


def as_batched(value: Any, dtype: Any = None) -> Batched:
    if isinstance(value, list | tuple) and any(isinstance(item, Batched) for item in value):
        value = _joined(np.stack, value)
    array = value if isinstance(value, Batched) else Batched(np.asarray(value)[None])
    return array if dtype is None else array.astype(dtype)


def members_in(tree: Any, count: int) -> list[Any]:
    """What each of `count` members has for this pytree."""

    def own(leaf: Any) -> Iterable[Any]:
        if not isinstance(leaf, Batched):
            return [leaf] * count
        return leaf.data if len(leaf.data) == count else [leaf.data[0]] * count

    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, row[1:]) for row in zip(range(count), *map(own, leaves), strict=True)]


def members_of(value: Any, chosen: np.ndarray) -> Any:
    """Those that a mask, or an array of positions, picks."""
    return Batched(value.data[chosen]) if isinstance(value, Batched) and len(value.data) > 1 else value


def each_member(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """The loop that every rule must agree with. It raises `ValueError` if the members' results differ in shape."""
    if "out" in keywords:
        raise TypeError("a batch cannot be changed in place")
    given = (arguments, keywords)
    count = max((len(leaf.data) for leaf in jax.tree.leaves(given) if isinstance(leaf, Batched)), default=1)
    found = [function(*own, **named) for own, named in members_in(given, count)]
    return jax.tree.map(lambda *parts: Batched(np.array(parts)), *found)


def with_members_first(function: Callable[..., Any], *arrays: Any, **keywords: Any) -> Any:
    """Call a function that treats leading axes as a batch already. The `arrays` must broadcast, or be None."""
    if Batched not in map(type, arrays):
        return function(*arrays, **keywords)
    given = iter(_together([array for array in arrays if array is not None], broadcast=True))
    return Batched(function(*(None if array is None else next(given).data for array in arrays), **keywords))


def _aligned(operands: Sequence[Any]) -> list[Any]:
    """As plain arrays that broadcast as the members' own would. This runs thousands of times, so it is plain loops."""
    most, arrays = 0, []
    for one in operands:
        if isinstance(one, list | tuple):
            return _aligned([as_batched(each) if each is one else each for each in operands])
        axes = one.data.ndim - 1 if type(one) is Batched else getattr(one, "ndim", 0)
        most = axes if axes > most else most
    for one in operands:
        if type(one) is Batched:
            one = one.data if one.data.ndim > most else one.data[:, *[None] * (most - one.ndim)]
        arrays.append(one)
    return arrays


def _together(arrays: Sequence[Any], broadcast: bool = False) -> list[Batched]:
    """With as many members each and, if asked, one shape."""
    parts = [as_batched(one) for one in arrays]
    if broadcast:
        return list(map(Batched, np.broadcast_arrays(*_aligned(parts))))
    count = max(len(one.data) for one in parts)
    return [one if len(one.data) == count else Batched(np.broadcast_to(one.data, (count, *one.shape))) for one in parts]


def _behind(axis: int, ndim: int) -> int:
    """The axis of `data` that a member's `axis` is. It is never that of the members."""
    if not -ndim <= operator.index(axis) < ndim:
        raise TypeError("no rule for this axis")
    return 1 + axis % ndim


def _elementwise(function: Callable[..., Any], *operands: Any) -> Batched:
    found = function(*_aligned(operands))
    return Batched(found) if Batched in map(type, operands) else each_member(function, *operands)


def _matmul(first: Any, second: Any) -> Batched:
    """With a table that all the members share, it is one large product, which is where most of the time is saved."""
    if not (getattr(first, "ndim", 0) and getattr(second, "ndim", 0)):
        return each_member(np.matmul, first, second)
    if not isinstance(second, Batched) and second.ndim <= 2:
        rows = first.data.reshape(-1, first.shape[-1])
        return Batched((rows @ second).reshape(*first.data.shape[:-1], *second.shape[1:]))
    if not isinstance(first, Batched) and second.ndim == 1:
        return Batched(np.tensordot(second.data, first, (1, -1)))
    left, right = first[None] if first.ndim == 1 else first, second[:, None] if second.ndim == 1 else second
    product = np.matmul(*_aligned([left, right]))
    return Batched(product.squeeze(tuple(axis for axis, one in ((-2, first), (-1, second)) if one.ndim == 1)))


def _along_axis(function: Callable[..., Any], array: Any, axis: Any = None, **keywords: Any) -> Batched:
    """With no `axis`, over the whole of each member."""
    unknown = keywords.keys() - {"where", "initial", "stable", "keepdims"}
    if unknown or isinstance(keywords.get("initial"), Batched) or (axis is None and "keepdims" in keywords):
        raise TypeError("no rule for these keywords")
    array = as_batched(array)
    if "where" in keywords:
        array, where = _together([array, _broadcast_to(keywords["where"], array.shape)])
        keywords["where"] = (where.ravel() if axis is None else where).data
    if axis is None:
        return Batched(function(array.ravel().data, axis=1, **keywords))
    axis = tuple(_behind(one, array.ndim) for one in axis) if isinstance(axis, tuple) else _behind(axis, array.ndim)
    return Batched(function(array.data, axis=axis, **keywords))


def _joined(function: Callable[..., Any], arrays: Sequence[Any], axis: int = 0) -> Batched:
    parts = _together(arrays)
    return Batched(function([one.data for one in parts], axis=_behind(axis, parts[0].ndim + (function is np.stack))))


def _take_along_axis(array: Any, index: Any, axis: int) -> Batched:
    array, axis = as_batched(array), _behind(axis, array.ndim) - 1
    if not _is_positions(index) or np.ndim(index) != array.ndim:
        raise TypeError("no rule for this index")
    picks = [*np.indices(array.shape, sparse=True)]
    return array[*picks[:axis], index, *picks[axis + 1 :]]


def _pad(array: Any, widths: Any, constant_values: float = 0) -> Batched:
    array = as_batched(array)
    widths = np.broadcast_to(widths, (array.ndim, 2))
    filler = float(constant_values)  # one for each axis, or for each member, is left to the loop
    return Batched(np.pad(array.data, [(0, 0), *widths.tolist()], constant_values=filler)) if widths.any() else array


def _broadcast_to(array: Any, shape: tuple[int, ...]) -> Batched:
    like = np.broadcast_to(False, shape)
    data = _aligned([as_batched(array), like])[0]
    return Batched(np.broadcast_to(data, (len(data), *like.shape)))


def _swapped(array: Batched, *axes: int) -> Batched:
    return Batched(array.data.swapaxes(*(_behind(axis, array.ndim) for axis in axes)))


def _vdot(first: Any, second: Any) -> Batched:
    first, second = numpy.ravel(first), numpy.ravel(second)
    return (np.conj(first) if first.dtype.kind == "c" else first) @ second


def _on_axis(function: Callable[..., Any], array: Batched, argument: int, axis: int) -> Batched:
    return Batched(function(array.data, operator.index(argument), axis=_behind(axis, array.ndim)))


_REDUCTIONS = "sum mean var max min any all argmax argmin cumsum".split()
_METHODS = {*_REDUCTIONS, "argsort", "clip", "ravel", "swapaxes"}
RULES: dict[Callable[..., Any], Callable[..., Any]] = {
    **{getattr(np, name): partial(_along_axis, getattr(np.ndarray, name)) for name in _REDUCTIONS},
    **{function: partial(_along_axis, function, axis=-1) for function in (np.sort, np.argsort)},
    **{function: partial(_elementwise, function) for function in (np.clip, np.round, np.sinc)},
    **{function: partial(_joined, function) for function in (np.stack, np.concatenate)},
    np.count_nonzero: partial(_along_axis, np.count_nonzero),
    np.where: lambda condition, first, second: _elementwise(np.where, condition, first, second),
    np.zeros_like: lambda array: _elementwise(np.zeros_like, array),
    np.ones_like: lambda array: _elementwise(np.ones_like, array),
    np.asarray: as_batched,
    np.ravel: lambda array: as_batched(array).reshape(-1),
    np.append: lambda first, second: _joined(np.concatenate, [numpy.ravel(first), numpy.ravel(second)]),
    np.expand_dims: lambda array, axis: _joined(np.stack, [array], axis),
    np.swapaxes: lambda array, *axes: _swapped(as_batched(array), *axes),
    np.diff: lambda array, n=1, axis=-1: _on_axis(np.diff, as_batched(array), n, axis),
    np.repeat: lambda array, count, axis: _on_axis(np.repeat, as_batched(array), count, axis),
    np.fft.rfft: lambda array, size: _on_axis(np.fft.rfft, as_batched(array), size, -1),
    np.fft.irfft: lambda array, size: _on_axis(np.fft.irfft, as_batched(array), size, -1),
    np.take_along_axis: _take_along_axis,
    np.broadcast_to: _broadcast_to,
    np.pad: _pad,
    np.vdot: _vdot,
}


def _by_rule(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    try:
        return RULES[function](*arguments, **keywords)
    except TypeError:
        return each_member(function, *arguments, **keywords)


class _Namespace:
    """A module of NumPy, for `Batched` arrays."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._module, name)
        if isinstance(found, ModuleType):
            found = _Namespace(found)
        elif callable(found) and not isinstance(found, np.ufunc | type):
            found = partial(_by_rule if found in RULES else each_member, found)
        return vars(self).setdefault(name, found)


numpy: Any = _Namespace(np)
