"""Each rule of the NumPy batch against a loop over its members: it agrees, or it raises."""

import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from transient_jax._backend import batched
from transient_jax._backend.arrays import reverse_cumsum, running_maximum, scatter_add, scatter_min, search
from transient_jax._backend.batched import RULES, Batched, members_in

# Sides as long as the batch are where an axis of members can pass for a member's own.
MEMBERS = 3
SHAPES = arrays.array_shapes(min_dims=0, max_dims=3, max_side=4)
AXES = st.integers(-4, 3)
REFUSALS = (TypeError, ValueError, IndexError, AttributeError)


@st.composite
def operands(draw, shape=SHAPES, kinds="fib", ways=("own", "own", "alike", "plain", "list")):
    """An array that each member has its own of, or that they all share."""
    shape = draw(shape) if isinstance(shape, st.SearchStrategy) else shape
    rng, kind, way = np.random.default_rng(draw(st.integers(0, 99))), *map(draw, map(st.sampled_from, (kinds, ways)))
    full = (MEMBERS if way == "own" else 1, *shape)
    data = {"f": rng.normal(size=full), "i": rng.integers(-2, 2, full), "n": rng.integers(0, 3, full)}.get(kind)
    data = rng.random(full) < 0.5 if data is None else data
    return Batched(data) if way in ("own", "alike") else data[0] if way == "plain" else data[0].tolist()


def own(shape=SHAPES, kinds="fib"):
    return operands(shape, kinds, ways=("own", "own", "alike"))


def like(array, kinds="fib"):
    return operands(arrays.broadcastable_shapes(array.shape, max_dims=3, max_side=4), kinds)


def assert_as_the_loop(on_batch, on_member, *arguments, **keywords):
    """If the members' results have one shape, the batch must give them. Otherwise it must raise."""
    with np.errstate(all="ignore"):
        try:
            expected = [on_member(*mine, **named) for mine, named in members_in((arguments, keywords), MEMBERS)]
            expected = np.array(expected)
        except REFUSALS:
            with pytest.raises(REFUSALS):
                on_batch(*arguments, **keywords)
            return
        found = np.array(members_in(on_batch(*arguments, **keywords), MEMBERS))
    assert found.shape == expected.shape and found.dtype.kind == expected.dtype.kind
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)


def call(*arguments, **optional):
    return st.tuples(st.tuples(*arguments), st.fixed_dictionaries({}, optional=optional))


def reduction(array):
    axes = st.none() | AXES | st.tuples(AXES, AXES)
    mask, start = like(array, "b"), st.just(0.5) | operands((), "f")
    return call(axis=axes, keepdims=st.booleans()) | call(axes) | call(axis=axes, where=mask, initial=start)


def joining(array):
    return call(st.lists(operands(array.shape), max_size=2), axis=st.none() | AXES)


def indices_along(array):
    return operands(st.tuples(*(st.sampled_from([1, side, 2]) for side in array.shape)) | SHAPES, "ib")


WIDTHS = st.integers(0, 2) | st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), min_size=1, max_size=3)
# For each rule, the arguments that may follow the array. They include forms that the rule leaves to the loop.
FORMS = {
    **{getattr(np, name): reduction for name in "sum mean var max min any all argmax argmin cumsum".split()},
    np.count_nonzero: reduction,
    np.sort: lambda array: call(axis=st.none() | AXES, stable=st.just(True)) | call(AXES),
    np.argsort: lambda array: call(axis=st.none() | AXES).map(lambda form: ((), form[1] | {"stable": True})),
    np.clip: lambda array: call(like(array) | st.none(), like(array)),
    np.round: lambda array: call() | call(st.integers(0, 2)) | call(decimals=st.integers(0, 2)),
    np.sinc: lambda array: call(),
    np.stack: joining,
    np.concatenate: joining,
    np.where: lambda array: call(like(array), like(array)) | call(),
    np.zeros_like: lambda array: call(dtype=st.just(int), shape=SHAPES),
    np.ones_like: lambda array: call() | call(st.just(bool)),
    np.asarray: lambda array: call(dtype=st.just(float)),
    np.ravel: lambda array: call(order=st.just("F")),
    np.append: lambda array: call(operands(array.shape) | operands(), axis=AXES),
    np.expand_dims: lambda array: call(AXES | st.tuples(AXES, AXES)),
    np.swapaxes: lambda array: call(AXES, AXES),
    np.diff: lambda array: call(n=st.integers(0, 2), axis=AXES, prepend=operands(())) | call(st.integers(0, 2)),
    np.repeat: lambda array: call(st.integers(0, 3) | operands(kinds="n"), axis=st.none() | AXES),
    np.fft.rfft: lambda array: call(axis=AXES) | call(st.integers(1, 6)),
    np.fft.irfft: lambda array: call(st.integers(1, 6), axis=AXES),
    np.take_along_axis: lambda array: call(indices_along(array), AXES),
    np.broadcast_to: lambda array: call(arrays.broadcastable_shapes(array.shape, max_dims=4, max_side=4)),
    np.pad: lambda array: call(WIDTHS, mode=st.just("edge")) | call(WIDTHS, constant_values=operands(())),
    np.vdot: lambda array: call(operands(array.shape, "f") | operands(kinds="f")),
}


def test_every_rule_has_its_forms():
    assert FORMS.keys() == RULES.keys()


@pytest.mark.filterwarnings("ignore:Mean of empty", "ignore:Degrees of freedom")
@pytest.mark.parametrize("function", FORMS, ids=lambda function: function.__name__)
@given(st.data())
def test_a_rule_gives_what_the_loop_gives(function, data):
    array = data.draw(own())
    arguments, keywords = data.draw(FORMS[function](array))
    arguments = ([array, *arguments[0]],) if FORMS[function] is joining else (array, *arguments)
    module = batched.numpy.fft if "fft" in function.__name__ else batched.numpy
    assert_as_the_loop(getattr(module, function.__name__), function, *arguments, **keywords)


PARTS = st.one_of(
    st.integers(-2, 2),
    st.slices(3),
    st.sampled_from([None, ..., True]),
    operands(arrays.array_shapes(min_dims=0, max_dims=2, max_side=3), "inb"),
)


@settings(max_examples=400)
@given(own(kinds="f"), PARTS | st.lists(PARTS, max_size=3).map(tuple))
def test_indexing(array, index):
    assert_as_the_loop(operator.getitem, operator.getitem, array, index)


OPERATORS = "add sub mul truediv floordiv mod and_ or_ lt le gt ge eq ne".split()


@settings(max_examples=200)
@given(st.data(), st.sampled_from([*(getattr(operator, name) for name in OPERATORS), np.maximum, np.divmod, np.hypot]))
def test_arithmetic(data, function):
    array = data.draw(own())
    assert_as_the_loop(function, function, *data.draw(st.permutations([array, data.draw(like(array))])))


@settings(max_examples=150)
@given(own(kinds="f"), operands(kinds="f", ways=("own", "alike", "plain")), st.booleans())
def test_matrix_products(first, second, swapped):
    assert_as_the_loop(operator.matmul, operator.matmul, *((second, first) if swapped else (first, second)))


@pytest.mark.parametrize(
    "function",
    [
        lambda array, axis: np.maximum.accumulate(array),
        lambda array, axis: np.add.reduce(array),
        lambda array, axis: np.add.outer(array, array),
        lambda array, axis: np.add(array, 1, dtype=complex),
        lambda array, axis: np.vecdot(array, array),
        lambda array, axis: running_maximum(array, axis),
        lambda array, axis: reverse_cumsum(array, axis % array.ndim - array.ndim * (axis < 0)),
        lambda array, axis: array.T.reshape(-1, 2),
        lambda array, axis: abs(-array).astype(int).sum(axis),
        lambda array, axis: operator.iadd(2**array, array[0]),
        lambda array, axis: scatter_add(array.astype(int), array, 2),
        lambda array, axis: scatter_min(array.astype(int), array, 2),
        lambda array, axis: search(np.arange(-1, 2), array),
    ],
)
@settings(max_examples=15)
@given(own(arrays.array_shapes(max_dims=3, max_side=4), "f"), AXES)
def test_ufuncs_methods_and_helpers(function, array, axis):
    assert_as_the_loop(function, function, array, axis)


def test_a_constant_mask_and_a_repeat_with_no_axis():
    table = Batched(np.arange(12).reshape(2, 3, 2))
    assert table[np.array([True, False, True])].data.tolist() == [[[0, 1], [4, 5]], [[6, 7], [10, 11]]]
    assert batched.numpy.repeat(table[:1], 2).data.tolist() == [[0, 0, 1, 1], [6, 6, 7, 7]]


@pytest.mark.parametrize(
    "misuse", [np.asarray, bool, lambda array: np.negative(array, out=array), lambda array: array.sort()]
)
def test_what_a_batch_cannot_do_raises(misuse):
    with pytest.raises((TypeError, AttributeError)):
        misuse(Batched(np.zeros((2, 3))))


@pytest.mark.parametrize("index", [5, -6])
def test_an_index_out_of_range_does_not_reach_another_member(index):
    with pytest.raises(IndexError):
        Batched(np.zeros((3, 5)))[Batched(np.array([0, index, 0]))]
