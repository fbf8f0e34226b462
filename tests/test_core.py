"""The compiled core against the same stages in NumPy, and its behaviour under JAX's transformations."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import (
    ar1,
    assert_at_least,
    assert_exports_for_cuda,
    assert_mean,
    decaying,
    resonating,
    run_python,
    smooth,
    waits,
)

import transient_jax as tj
from transient_jax.core import Reason, Status

pytestmark = pytest.mark.usefixtures("quick_compiling")
SIZE, BATCH = 1500, 40  # JAX 0.10 miscompiles some sums from a batch of 16 up
STEP = np.arange(SIZE)
VERDICTS = list(tj.Verdict)
KINDS = [
    lambda rng: ar1(rng, SIZE, 0.5),
    lambda rng: decaying(rng, SIZE, time=60),
    lambda rng: decaying(rng, SIZE, 15, 10) + 2 * np.exp(-STEP / 120),
    lambda rng: ar1(rng, SIZE, 0.4) + 6 * np.exp(-STEP / 100) * np.sin(STEP / 25),
    lambda rng: decaying(rng, SIZE, time=40) + 2 * np.sin(STEP / 7),
    lambda rng: np.append([1e6, -1e4], ar1(rng, SIZE - 2, 0.5)),
    lambda rng: waits(rng, SIZE, 0.6, 50),
    lambda rng: np.cumsum(rng.normal(size=SIZE)),
    lambda rng: smooth(rng, SIZE, 8, 3) + 9 * np.exp(-STEP / 50),
    lambda rng: resonating(rng, SIZE, 60, 100),
]
VALUES = np.array([KINDS[seed % len(KINDS)](np.random.default_rng(seed)) for seed in range(BATCH)], np.float32)
KEYS = jax.random.split(jax.random.key(0), BATCH)


@pytest.fixture(scope="module")
def kernel():
    """Compiled as a user would get it, whatever the tests' own flags, and under JAX's strictest broadcasting."""
    with jax.numpy_rank_promotion("raise"):
        lowered = jax.jit(jax.vmap(tj.core.analyze)).lower(KEYS, VALUES)
    return lowered.compile({"xla_backend_optimization_level": 2, "xla_llvm_disable_expensive_passes": False})


def assert_agrees(compiled, results, size):
    """Single precision may tip a near tie between two cuts, so one series in ten is allowed to differ."""
    cut, mean, low, high, mismatch, unsettled = np.array(
        [(r.warmup.estimate, *vars(r.mean).values(), r.mismatch.estimate, r.probability_unsettled) for r in results]
    ).T
    same = abs(compiled.warmup.estimate - cut) <= 1e-3 * size
    assert same.mean() >= 0.9 and not compiled.status.any()
    is_open = np.isinf(high - low)
    assert (np.isinf(compiled.mean.half_width) == is_open)[same].all()
    same &= ~is_open
    width = (high - low)[same]
    assert (abs(compiled.mean.estimate - mean)[same] < 0.01 * width).all()
    assert (abs(2 * compiled.mean.half_width[same] - width) < 0.15 * width).all()
    np.testing.assert_allclose(compiled.probability_unsettled[same], unsettled[same], atol=0.05)
    # Each side averages 200 draws whose spread is under half their mean.
    np.testing.assert_allclose(compiled.mismatch.estimate[same], mismatch[same], rtol=4 * 0.5 * np.sqrt(2 / 200))


@pytest.mark.slow
@pytest.mark.versions
def test_a_compiled_batch_gives_what_numpy_gives(kernel):
    compiled = jax.device_get(kernel(KEYS, VALUES))
    results = [tj.analyze(values.astype(float), draws=200) for values in VALUES]
    assert_agrees(compiled, results, SIZE)
    assert [VERDICTS[index] == "unsettled" for index in compiled.verdict] == [r.verdict == "unsettled" for r in results]
    np.testing.assert_allclose(compiled.period, [result.period or 0 for result in results], rtol=1e-3)
    assert {leaf.dtype.itemsize for leaf in jax.tree.leaves(compiled)} <= {1, 4}


@pytest.mark.slow
@pytest.mark.versions
def test_the_coupling_differs_as_often_as_the_mismatch_says(kernel):
    draws = jax.device_get(kernel(KEYS, VALUES)).draws
    gap = (draws.z != draws.z_star) - draws.mismatch
    assert abs(gap.mean()) < 4 * gap.std() / np.sqrt(gap.size)
    np.testing.assert_array_equal(draws.t[draws.z == draws.z_star], draws.t_star[draws.z == draws.z_star])


@pytest.mark.slow
@pytest.mark.versions
def test_a_bad_series_gets_a_status_and_leaves_its_neighbours_alone(kernel):
    spoilt = VALUES.copy()
    spoilt[0, 700], spoilt[1, -1], spoilt[2, 0], spoilt[3] = np.nan, np.inf, 1e35, 2.5
    before, after = (jax.device_get(kernel(KEYS, values)) for values in (VALUES, spoilt))
    assert list(after.status[:4]) == [Status.NOT_FINITE] * 3 + [Status.OK]
    assert {VERDICTS[index] for index in after.verdict[:3]} == {"unsettled"}
    assert (after.reason[:3] == Reason.BAD_INPUT).all() and np.isnan(after.mean.estimate[:3]).all()
    assert after.mean.low[3] == after.mean.high[3] == 2.5
    assert (VERDICTS[after.verdict[3]], after.reason[3], after.effective_samples[3]) == (
        "run_longer",
        Reason.CONSTANT,
        1,
    )
    jax.tree.map(lambda old, new: np.testing.assert_array_equal(old[4:], new[4:]), before, after)


@pytest.mark.slow
def test_the_interval_covers_in_compiled_code(kernel):
    covered = []
    for batch in range(5):
        values = np.array([decaying(1000 * batch + seed, SIZE, time=60) for seed in range(BATCH)], np.float32)
        mean = kernel(KEYS, values).mean
        covered += list((mean.low <= 0) & (mean.high >= 0))
    assert_at_least(covered, 0.95)


@pytest.mark.compiles
class TestHeldValuesOfUnequalRuns:
    """Three runs of a state held over time, padded with NaN. One compilation serves all these tests."""

    steps, count = 600, 16

    @pytest.fixture(scope="class")
    @classmethod
    def given(cls):
        rng, shape = np.random.default_rng(0), (cls.count, 3, cls.steps)
        values = np.array([decaying(rng, cls.steps, time=25) for _ in range(3 * cls.count)]).reshape(shape)
        times, lengths = 50 + np.cumsum(rng.exponential(size=shape), axis=2), rng.integers(450, 601, shape[:2])
        times -= times[..., :1] - 50
        padding = np.arange(cls.steps) >= lengths[..., None]
        values, times = (np.where(padding, np.nan, array).astype(np.float32) for array in (values, times))
        return {"values": values, "times": times, "lengths": lengths, "level": np.full(cls.count, 0.95, np.float32)}

    @staticmethod
    def analyze(given):
        analyze = partial(tj.core.analyze, jax.random.key(0), tolerance=None, precision=0.5)
        return jax.device_get(jax.vmap(lambda arrays: analyze(**arrays))(given))

    def test_padding_is_ignored(self, given):
        results = []
        for values, times, lengths in zip(given["values"], given["times"], given["lengths"], strict=True):
            runs = ([row[:n].astype(float) for row, n in zip(rows, lengths, strict=True)] for rows in (values, times))
            results.append(tj.analyze(*runs, draws=200, tolerance=None, precision=0.5))
        compiled = self.analyze(given)
        assert_agrees(compiled, results, self.steps)
        assert [VERDICTS[index] for index in compiled.verdict] == [result.verdict for result in results]
        assert compiled.warmup.estimate.min() > 50

    def test_runs_with_one_key_are_noticed(self, given):
        copied = given | {name: given[name][:, [0, 0, 0]] for name in ("values", "times", "lengths")}
        apart, together = self.analyze(given), self.analyze(copied)
        assert (apart.design_effect == 1).all()
        np.testing.assert_allclose(together.design_effect, 3, rtol=1e-3)
        widths = (together.mean.high - together.mean.low) / (apart.mean.high - apart.mean.low)
        assert_mean(np.log(widths), np.log(3) / 2)

    def test_each_fault_has_its_status(self, given):
        bad = {name: array.copy() for name, array in given.items()}
        bad["lengths"][0, 1], bad["lengths"][1, 0], bad["lengths"][2] = 0, self.steps + 1, 15
        bad["times"][3, 0, 100], bad["times"][4, 2, 9], bad["values"][5, 1, 0] = 0, np.nan, np.nan
        bad["level"][6] = 1.5
        found = self.analyze(bad)
        names = "BAD_LENGTHS BAD_LENGTHS TOO_SHORT BAD_TIMES BAD_TIMES NOT_FINITE BAD_SETTINGS OK"
        assert [Status(status).name for status in found.status[:8]] == names.split()
        assert {VERDICTS[index] for index in found.verdict[:7]} == {"unsettled"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": np.zeros((2, 3, 40))}, "use vmap"),
        ({"values": np.zeros(40, complex)}, "real numbers"),
        ({"times": np.arange(39)}, "times has shape"),
        ({"horizon": 3.0}, "horizon applies only"),
        ({"edges": np.zeros((2, 2))}, "flat"),
        ({"tolerance": None}, "no goal"),
        ({"level": 2}, "level"),
        ({"values": {"a": np.zeros((40, 2)), "b": np.zeros((40, 3))}, "axes": "steps,runs"}, "same runs and steps"),
        ({"model": "birth_death"}, "number of states"),
        ({"model": print, "states": 3}, "give its draws as pi"),
        ({"pi": np.ones(3) / 3}, "states or edges"),
        ({"pi": np.ones(3) / 3, "states": 5}, "each of the 5 cells"),
    ],
)
def test_faults_that_tracing_can_see_are_raised(arguments, message):
    with pytest.raises(tj.InputError, match=message):
        tj.core.analyze(KEYS[0], **{"values": np.zeros(40)} | arguments)


@pytest.mark.slow
@pytest.mark.parametrize(("traced", "phi"), [(False, 0.9), (False, 0.0), (True, 0.9)])
def test_an_array_that_seems_to_have_its_steps_first_draws_a_warning(traced, phi):
    values = jnp.asarray(ar1(np.random.default_rng(0), (8, 900), phi).T)
    with pytest.warns(tj.ModelWarning, match="steps,runs"):
        found = jax.eval_shape(lambda given: tj.core.analyze(KEYS[0], given if traced else values), values)
    assert found.outlying_runs.shape == (900,)


@pytest.mark.slow
@pytest.mark.versions
def test_it_exports_for_cuda_with_full_precision_products():
    module = assert_exports_for_cuda(jax.vmap(tj.core.analyze), KEYS[:2], jnp.ones((2, 3, 300)), jnp.ones((2, 300)))
    products = [line for line in module.splitlines() if "dot_general" in line and "stablehlo." in line]
    assert products and all("HIGHEST" in line for line in products)


@pytest.mark.slow
def test_one_series_starts_no_back_end():
    code = """
import numpy as np, transient_jax as tj
from jax._src import xla_bridge
rng = np.random.default_rng(0)
for values in (rng.normal(size=500), rng.integers(3, size=500), np.abs(np.cumsum(rng.choice([-1, 1], 500)))):
    result = tj.analyze(values)
    result.to_dict(), str(result)
assert not xla_bridge.backends_are_initialized()
"""
    run_python(code)


@pytest.mark.compiles
def test_many_series_through_the_compiled_core_match_numpy():
    offsets = 10.0 ** (np.arange(20) % 10)
    traces = {str(index): tj.Trace(VALUES[index].astype(float) + offset) for index, offset in enumerate(offsets)}
    traces |= {"states": tj.Trace(np.random.default_rng(0).integers(3, size=SIZE)), "labels": tj.Trace(["a", "b"] * 99)}
    seen = []
    compiled = tj.analyze(traces, device="cpu", progress=lambda done, total: seen.append((done, total)))
    host = tj.analyze(traces)
    assert list(compiled) == list(host) and seen[-1] == (44, 44)
    same = [name for name in host if compiled[name].warmup.estimate == host[name].warmup.estimate]
    assert len(same) >= 20
    for found, expected in ((compiled[name], host[name]) for name in same if name != "labels"):
        # The average is taken again in double precision, but a cycle is fitted in single.
        rounding = 1e-3 * expected.mean.half_width if expected.period else 0
        assert found.mean.estimate == pytest.approx(expected.mean.estimate, rel=1e-12, abs=rounding)
        assert found.model == expected.model
        assert found.mean.half_width == pytest.approx(expected.mean.half_width, rel=0.05)
        assert found.draws.mean.mean() == pytest.approx(expected.draws.mean.mean(), abs=0.1 * expected.mean.half_width)
        np.testing.assert_allclose(*(r.stationary_law()["occupancy"] for r in (found, expected)), atol=0.01)
    with pytest.raises(tj.InputError, match="no 'abacus' device"):
        tj.analyze(traces, device="abacus")
