"""`vmap` for NumPy: many series of one shape go through the method at once, with nothing to compile.

A `Batched` array looks like one member's array, and holds that of every member along a hidden first axis. The method
is written so that `jax.vmap` can take it, so it runs on these unchanged, and Python's cost is paid once for all the
members. A function with no rule here is applied to each member in turn, which is slower but always right.
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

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

    def __bool__(self) -> bool:
        raise TypeError("the members may differ; branch with _control.when or select")

    def __neg__(self) -> "Batched":
        return Batched(-self.data)

    def __abs__(self) -> "Batched":
        return Batched(abs(self.data))

    def __invert__(self) -> "Batched":
        return Batched(~self.data)

    def __matmul__(self, other: Any) -> "Batched":
        return _matmul(self, other)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **keywords: Any) -> "Batched":
        if method != "__call__":
            return _along_axis(getattr(ufunc, method), *operands, **keywords)
        return _matmul(*operands) if ufunc is np.matmul else Batched(ufunc(*_aligned(operands)))

    def __getitem__(self, index: Any) -> "Batched":
        parts = index if isinstance(index, tuple) else (index,)
        if not any(isinstance(part, Batched | np.ndarray | list) for part in parts):
            return Batched(self.data[:, *parts])
        leading = next((at for at, part in enumerate(parts) if part is None or isinstance(part, slice)), len(parts))
        if any(isinstance(part, Batched | np.ndarray | list) for part in parts[leading:]) or parts[0] is Ellipsis:
            return each_member(lambda array, *own: array[own], self, *parts)
        picks = _aligned([as_batched(part) for part in parts[:leading]])
        return Batched(_gathered(self.data, picks)[*[slice(None)] * picks[0].ndim, *parts[leading:]])

    def __getattr__(self, name: str) -> Callable[..., "Batched"]:
        """A method such as `sum` is the function of that name."""
        if name.startswith("_"):
            raise AttributeError(name)
        return partial(getattr(numpy, name), self)

    def astype(self, dtype: Any) -> "Batched":
        return Batched(self.data.astype(dtype))

    def reshape(self, *shape: Any) -> "Batched":
        return Batched(self.data.reshape(len(self.data), *(shape[0] if isinstance(shape[0], tuple) else shape)))


def _add_operator(name: str, has_reflection: bool) -> None:
    """NumPy's own mixin goes round by the ufuncs, which is slower."""
    plain, in_place = getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__", None)

    def updated(self: Batched, other: Any) -> Batched:
        return Batched((in_place if len(self.data) > 1 else plain)(*_aligned((self, other))))  # type: ignore[misc]

    setattr(Batched, f"__{name}__", lambda self, other: Batched(plain(*_aligned((self, other)))))
    if has_reflection:
        setattr(Batched, f"__r{name}__", lambda self, other: Batched(plain(*_aligned((other, self)))))
        setattr(Batched, f"__i{name}__", updated)


for _name in "add sub mul truediv floordiv mod pow and or".split():
    _add_operator(_name, has_reflection=True)
for _name in "lt le gt ge eq ne".split():
    _add_operator(_name, has_reflection=False)


def _gathered(data: np.ndarray, picks: Sequence[np.ndarray]) -> np.ndarray:
    """`data[member, *picks]`, for each member. One flat index is faster than NumPy's tuple of them."""
    flat = np.arange(len(data)).reshape(-1, *[1] * (picks[0].ndim - 1))
    for size, pick in zip(data.shape[1:], picks, strict=False):
        lowest = pick.min(initial=0)
        if lowest < -size or pick.max(initial=0) >= size:
            raise IndexError(f"an index is out of bounds for an axis of size {size}")
        flat = flat * size + (pick % size if lowest < 0 else pick)
    return data.reshape(-1, *data.shape[1 + len(picks) :]).take(flat, axis=0)


def as_batched(value: Any, dtype: Any = None) -> Batched:
    if isinstance(value, list | tuple) and any(isinstance(item, Batched) for item in value):
        value = _joined(np.stack, value)
    array = value if isinstance(value, Batched) else Batched(np.asarray(value)[None])
    return array if dtype is None else array.astype(dtype)


def members_in(value: Any, count: int) -> Iterable[Any]:
    """What each of `count` members has for this value."""
    if not isinstance(value, Batched):
        return [value] * count
    return value.data if len(value.data) == count else [value.data[0]] * count


def members_of(value: Any, chosen: np.ndarray) -> Any:
    """Those that a mask, or an array of positions, picks."""
    return Batched(value.data[chosen]) if isinstance(value, Batched) and len(value.data) > 1 else value


def each_member(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Batched:
    count = max((len(one.data) for one in arguments if isinstance(one, Batched)), default=1)
    members = zip(*(members_in(one, count) for one in arguments), strict=True)
    return Batched(np.array([function(*own, **keywords) for own in members]))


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
        axes = one.data.ndim - 1 if type(one) is Batched else getattr(one, "ndim", 0)
        most = axes if axes > most else most
    for one in operands:
        if type(one) is Batched:
            one = one.data if one.data.ndim > most else one.data[:, *[None] * (most - one.ndim)]
        arrays.append(one)
    return arrays


def _elementwise(function: Callable[..., Any], *operands: Any) -> Batched:
    found = function(*_aligned(operands))
    return Batched(found) if Batched in map(type, operands) else as_batched(found)


def _matmul(first: Any, second: Any) -> Batched:
    """With a table that all the members share, it is one large product, which is where most of the time is saved."""
    if not isinstance(second, Batched) and second.ndim <= 2:
        rows = first.data.reshape(-1, len(second))
        return Batched((rows @ second).reshape(*first.data.shape[:-1], *second.shape[1:]))
    if not isinstance(first, Batched) and second.ndim == 1:
        return Batched(np.tensordot(second.data, first, (1, -1)))
    left, right = first[None] if first.ndim == 1 else first, second[:, None] if second.ndim == 1 else second
    product = np.matmul(*_aligned([left, right]))
    return Batched(product.squeeze(tuple(axis for axis, one in ((-2, first), (-1, second)) if one.ndim == 1)))


def _along_axis(function: Callable[..., Any], array: Any, axis: Any = None, **keywords: Any) -> Batched:
    """With no `axis`, over the whole of each member."""
    array = as_batched(array)
    if "where" in keywords:
        array, where = _together([array, keywords["where"]], broadcast=True)
        keywords["where"] = (where.ravel() if axis is None else where).data
    if axis is None:
        return Batched(function(array.ravel().data, axis=1, **keywords))
    axis = tuple(one + (one >= 0) for one in axis) if isinstance(axis, tuple) else axis + (axis >= 0)
    return Batched(function(array.data, axis=axis, **keywords))


def _together(arrays: Sequence[Any], broadcast: bool = False) -> list[Batched]:
    """With as many members each and, if asked, one shape."""
    parts = [as_batched(one) for one in arrays]
    if broadcast:
        return list(map(Batched, np.broadcast_arrays(*_aligned(parts))))
    count = max(len(one.data) for one in parts)
    return [one if len(one.data) == count else Batched(np.broadcast_to(one.data, (count, *one.shape))) for one in parts]


def _joined(function: Callable[..., Any], arrays: Sequence[Any], axis: int = 0) -> Batched:
    return Batched(function([one.data for one in _together(arrays)], axis=axis + (axis >= 0)))


def _take_along_axis(array: Any, index: Any, axis: int) -> Batched:
    array, axis = as_batched(array), axis % array.ndim
    picks = [*np.indices(array.shape, sparse=True)]
    return array[*picks[:axis], index, *picks[axis + 1 :]]


def _pad(array: Batched, widths: Any, **keywords: Any) -> Batched:
    if not np.any(widths):
        return array
    return Batched(np.pad(array.data, [(0, 0), *np.broadcast_to(widths, (array.ndim, 2)).tolist()], **keywords))


def _broadcast_to(array: Any, shape: tuple[int, ...]) -> Batched:
    return _together([array, np.broadcast_to(False, shape)], broadcast=True)[0]


_REDUCTIONS = "sum mean var max min any all argmax argmin cumsum".split()
_RULES: dict[str, Any] = {
    **{name: partial(_along_axis, getattr(np.ndarray, name)) for name in _REDUCTIONS},
    "count_nonzero": partial(_along_axis, np.count_nonzero),
    **{name: partial(_along_axis, getattr(np, name), axis=-1) for name in ("sort", "argsort", "diff")},
    **{name: partial(_elementwise, getattr(np, name)) for name in ("where", "clip", "round", "sinc")},
    **{name: partial(_elementwise, getattr(np, name)) for name in ("zeros_like", "ones_like")},
    **{name: partial(_joined, getattr(np, name)) for name in ("stack", "concatenate")},
    "asarray": as_batched,
    "ravel": lambda array: as_batched(array).reshape(-1),
    "append": lambda first, second: _joined(np.concatenate, [numpy.ravel(first), numpy.ravel(second)]),
    "hstack": lambda arrays: _joined(np.concatenate, arrays, min(arrays[0].ndim - 1, 1)),
    "expand_dims": lambda array, axis: Batched(np.expand_dims(as_batched(array).data, axis + (axis >= 0))),
    "swapaxes": lambda array, *axes: Batched(np.swapaxes(array.data, *(axis + (axis >= 0) for axis in axes))),
    "repeat": lambda array, count, axis=0: Batched(np.repeat(array.data, count, axis + (axis >= 0))),
    "vdot": lambda first, second: first.ravel() @ second.ravel(),
    "take_along_axis": _take_along_axis,
    "broadcast_to": _broadcast_to,
    "pad": _pad,
    "ndim": lambda array: as_batched(array).ndim,
    "fft": SimpleNamespace(
        rfft=lambda array, size: Batched(np.fft.rfft(as_batched(array).data, size)),
        irfft=lambda array, size: Batched(np.fft.irfft(array.data, size)),
    ),
}


class _Namespace:
    """NumPy's names, for `Batched` arrays."""

    def __getattr__(self, name: str) -> Any:
        plain = getattr(np, name)
        default = plain if isinstance(plain, np.ufunc) or not callable(plain) else partial(each_member, plain)
        return vars(self).setdefault(name, _RULES.get(name, default))


numpy: Any = _Namespace()
