"""Many series at once in NumPy, against the same one by one; and work that only some members of a batch need."""

import itertools
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import ar1, run_python
from threadpoolctl import threadpool_info, threadpool_limits

import transient_jax as tj
from transient_jax._backend import mappers
from transient_jax._backend.arrays import first_greatest, namespace
from transient_jax._backend.fourier import irfft, rfft
from transient_jax._backend.mappers import InBatches, Kind, Stacked
from transient_jax._backend.sparing import if_needed
from transient_jax.core import on_device
from transient_jax.core.subject import Subject
from transient_jax.trace import Timeline
from transient_jax.warmup import cycle_search, long_run

pytestmark = pytest.mark.filterwarnings("ignore::transient_jax.ModelWarning")


class Member(NamedTuple):
    values: np.ndarray
    needed: bool = True

    @property
    def kind(self):
        return Kind(self.values.size, self.values.shape)


def every_kind(runs, steps):
    """Series that take different branches of the method, so that each is carried through the others' too."""
    rng, step = np.random.default_rng(0), np.arange(steps)

    def noise():
        return ar1(rng, (runs, steps), 0.5)

    return {
        "calm": noise(),
        "decay": noise() + 6 * np.exp(-20 * step / steps),
        "brief": noise() + 9 * np.exp(-step / 4),
        "towering": noise() + 1e9 * np.exp(-100 * step / steps),
        "drift": noise() + 4 * step / steps,
        "walk": noise().cumsum(axis=1),
        "cycle": noise() + 4 * np.sin(step * 2 * np.pi / 12),
        "late cycle": noise() + 3 * np.sin(step * 2 * np.pi / 7.3) + 40 * (step < 0.4 * steps),
        "constant": np.full((runs, steps), 7.0),
        "frozen": noise() * (step < steps / 5),
        "rare": 1.0 * (rng.random((runs, steps)) < 3 / steps),
        "whole": np.round(noise()),
        "heavy": rng.standard_cauchy((runs, steps)),
        "running": noise().cumsum(axis=1) / (1 + step),
        "apart": noise() + 5 * np.arange(runs)[:, None],
        "shared": noise()[:1] + 0.2 * noise(),
        "huge": 1e140 * noise(),
        "tiny": 1e-140 * noise(),
        "offset": 1e12 + noise(),
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lengths", "held"),
    [
        ([1500], False),
        ([20], False),
        ([400, 390, 150, 5], False),
        ([300, 280], True),
        ([17_000], False),
        ([60] * 40, False),
    ],
)
def test_a_batch_gives_what_its_series_give_one_by_one(lengths, held, monkeypatch):
    times = [np.random.default_rng(size).exponential(size=size).cumsum() for size in lengths] if held else None
    traces = {
        name: tj.Trace([run[:size] for run, size in zip(values, lengths, strict=True)], times)
        for name, values in every_kind(len(lengths), max(lengths)).items()
    }
    together = tj.analyze(traces, draws=200).summary()
    monkeypatch.setattr(mappers, "_MOST_MEMBERS", 1)
    alone = tj.analyze(traces, draws=200).summary()

    assert list(together.reason) == list(alone.reason)
    for field in ("warmup", "effective_samples", "standard_deviation"):
        np.testing.assert_allclose(together[field], alone[field], rtol=1e-6, err_msg=field)
    np.testing.assert_allclose(together["mean"], alone["mean"], rtol=1e-9)
    np.testing.assert_allclose(together.mismatch, alone.mismatch, rtol=1e-4, atol=1e-9)
    width = alone.mean_high - alone.mean_low
    is_open = np.isinf(alone.mean_high)
    assert (np.isinf(together.mean_high) == is_open).all()
    assert (abs(together.mean_high - alone.mean_high) <= 0.01 * width)[~is_open].all()


def test_the_compiled_argmax_is_numpys():
    values = np.random.default_rng(0).integers(-9, 3, (200, 30)) * 10.0 ** np.arange(-20, 20, 0.2)[:, None]
    values[:50] = -abs(values[:50])
    np.testing.assert_array_equal(jax.jit(first_greatest)(values), values.argmax(axis=1))


def test_a_batch_is_made_of_one_kind_and_every_position_comes_back():
    sizes = [3, 5] * 70 + [7]
    members, seen = [Member(np.full(size, position)) for position, size in enumerate(sizes)], []

    def total(member):
        seen.append(len(member.values))
        return {"sum": member.values.sum()}

    assert InBatches().each(total, members) == [{"sum": position * size} for position, size in enumerate(sizes)]
    assert sorted(seen) == [3, 3, 5, 5, 7]


def test_a_refusal_among_many_series_leaves_the_threads_of_blas_as_they_were(monkeypatch):
    monkeypatch.setattr(mappers, "cores", lambda: 2)
    values = {str(index): np.random.default_rng(index).normal(size=2000) for index in range(40)}
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        with pytest.raises(tj.InputError, match="series '0'") as refusal:
            tj.analyze(values, states=3)
        assert refusal.traceback and threadpool_info()[: len(before)] == before


@pytest.mark.slow
def test_many_series_start_no_back_end():
    code = """
import numpy as np, transient_jax as tj
from jax._src import xla_bridge
tj.analyze({"b": np.random.default_rng(0).normal(size=(1, 50, 400))}, draws=100).summary()
assert not xla_bridge.backends_are_initialized()
"""
    run_python(code)


@pytest.mark.parametrize(
    ("platform", "device", "sizes"), [("cpu", None, []), ("gpu", None, [8, 5]), ("cpu", "cpu", [8, 5, 1])]
)
def test_only_shapes_that_repay_it_are_compiled(platform, device, sizes, monkeypatch):
    monkeypatch.setattr(on_device, "WORTH_COMPILING", 4)
    monkeypatch.setattr(on_device, "find_devices", lambda *_: [SimpleNamespace(platform=platform)])
    subjects = [Subject.of(Timeline(tj.Trace(np.sin(np.arange(steps))))) for steps in [20] * 8 + [30] * 5 + [40]]
    assert list(map(len, on_device.OnDevice(subjects, device, print).groups)) == sizes


@pytest.mark.parametrize(("platform", "loops"), [("cpu", True), ("cuda", False)])
def test_an_export_takes_the_branches_of_its_own_platform(platform, loops):
    """A CPU goes through 40 members in chunks, and an accelerator takes them at once."""
    for function in (jax.vmap(lambda one: if_needed(one > 0, jnp.sin, (one,), one)), partial(Stacked().each, jnp.sin)):
        module = jax.export.export(jax.jit(function), platforms=[platform])(np.ones(40, "f4")).mlir_module()
        assert ("stablehlo.while" in module) == loops


@pytest.mark.slow
@pytest.mark.parametrize(("runs", "shapes", "cycle"), [(1, 2, None), (4, 1, None), (4, 1, False), (64, 2, None)])
def test_each_large_function_is_compiled_once_for_each_shape(runs, shapes, cycle, monkeypatch):
    searches, fits = [], []
    for module, name, calls in ((cycle_search, "_of_values", searches), (long_run, "fit_spectrum", fits)):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, real=real, calls=calls: calls.append(given[0]) or real(*given))
    jax.clear_caches()
    traced = jax.jit(partial(tj.core.analyze, cycle=cycle)).trace(jax.random.key(0), np.zeros((runs, 1100)))
    assert len(searches) == (cycle is None) and len(fits) == len({blocks.means.shape for blocks in fits}) == shapes
    assert "= fft[" not in str(traced.jaxpr)  # XLA's can wait for ever on a CPU


@pytest.mark.parametrize("size", [32, 256, 8192])
def test_the_compiled_fourier_transform_is_numpys(size):
    series = np.random.default_rng(0).normal(size=(3, size - 5))
    spectrum = np.fft.rfft(series, size)
    np.testing.assert_allclose(jax.jit(rfft, static_argnums=1)(series, size), spectrum, atol=3e-6 * size**0.5)
    np.testing.assert_allclose(jax.jit(irfft, static_argnums=1)(spectrum, size)[:, :-5], series, atol=3e-6)


def test_a_precision_beside_a_tolerance_is_not_traced_again(monkeypatch):
    traced, real = [], tj.core.arrays.run_stages
    monkeypatch.setattr(tj.core.arrays, "run_stages", lambda *given: traced.append(1) or real(*given))
    for goal in ({}, {"precision": 0.3}, {"tolerance": 0.2, "relative_precision": 0.01}):
        jax.eval_shape(partial(tj.core.analyze, **goal), jax.random.key(0), np.zeros(17))
    assert len(traced) == 1


CALLS = []


def doubled(values):
    if namespace(values) is jnp:
        jax.debug.callback(lambda one: CALLS.append(float(one[0])), values)
    else:
        CALLS.extend(np.ravel(values.data[:, 0]))
    return 2 * values


def doubled_if(needed, values):
    return if_needed(needed, doubled, (values,), -values)


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize("wanted", [0, 3, 40, 200])
def test_only_the_members_that_need_the_work_are_given_it(wanted):
    values = np.arange(400.0).reshape(200, 2)
    needed = np.random.default_rng(0).permutation(200) < wanted
    expected = np.where(needed[:, None], 2 * values, -values)

    CALLS.clear()
    found = InBatches().each(lambda one: doubled_if(one.needed, one.values), list(map(Member, values, needed)))
    np.testing.assert_array_equal(found, expected)
    assert sorted(CALLS) == list(values[needed, 0])

    CALLS.clear()
    nested = jax.jit(jax.vmap(jax.vmap(doubled_if)))(needed.reshape(10, 20), values.reshape(10, 20, 2))
    np.testing.assert_array_equal(nested.reshape(200, 2), expected)
    assert wanted <= len(CALLS) < wanted + 32


@pytest.mark.parametrize(("own_need", "own_values"), [*itertools.product([0, None], repeat=2)][:3])
def test_members_may_share_their_need_or_their_arguments(own_need, own_values):
    needed = np.array([True, False, True]) if own_need == 0 else np.array(True)
    values = np.arange(6.0).reshape(3, 2) if own_values == 0 else np.ones(2)
    found = jax.vmap(doubled_if, (own_need, own_values))(needed, values)
    np.testing.assert_array_equal(found, np.where(needed[..., None], 2 * values, -values))
