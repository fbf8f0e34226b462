"""The bias of a start, by twin runs, against closed forms."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg
from support import P4, Z, assert_at_least, assert_calibrated, assert_exports_for_cuda, holds

import transient_jax as tj
from transient_jax.twins.pairs import advance_pairs, head_start

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compiling")]
Kernel = tj.processes.Kernel
WALK = np.diag([0.35] * 9, 1) + np.diag([0.45] * 9, -1)
WALK += np.diag(1 - WALK.sum(axis=1))


def assert_near(found, truth):
    assert np.all(abs(found.estimate - truth) <= Z / 1.96 * (found.high - found.low) / 2 + 1e-6)


@pytest.mark.filterwarnings("ignore:From 0, the twins did not come together.*Only a few pairs")
def test_a_known_chain_has_calibrated_intervals():
    chain, process = tj.theory.Chain(WALK), tj.processes.DiscreteChain(WALK)
    found = [tj.measure_start(process, 0, horizon=256, replications=256, seed=seed) for seed in range(600)]
    bias = (
        np.array([np.linalg.matrix_power(WALK, t)[0] for t in range(256)]) @ np.arange(10) - process.stationary_mean()
    )
    assert_at_least([one.met for one in found], 0.97)
    found = [one for one in found if one.met]
    assert_calibrated([one.bias_constant for one in found], chain.bias_constant()[0])
    assert_calibrated([one.bias_of_average(1000, cut=10) for one in found], bias[10:].sum() / 990)
    assert_calibrated([tj.Estimate(*(end[20] for end in one.bias)) for one in found], bias[20])
    needed, warmups = np.flatnonzero(abs(bias) > 0.3)[-1] + 1, [one.warmup(0.3) for one in found]
    assert_at_least(np.greater_equal(warmups, needed), 0.95)
    assert np.median(warmups) < 2 * needed and found[0].warmup(1e-4) == np.inf


def test_reflected_brownian_motion_and_its_good_starts():
    theory, starts = tj.theory.RBM(1.0, 2.0), [0.0, 1.4, 5.0]
    process = tj.processes.ReflectedBrownianMotion(1.0, 2.0, interval=0.02)
    found = tj.measure_start(process, starts, horizon=80, replications=2048, every=10)
    for start in starts:
        one = found.sel(start)
        assert_near(one.bias_constant, theory.bias_constant(start) + 0.01 * (start - 1))  # a sum, and not an integral
        assert_near(tj.Estimate(*(end[5] for end in one.bias)), theory.transient_mean(one.times[5], start) - 1)
    assert_near(found.typical["value"], theory.cite())
    assert found.best() == 1.4 and 1.4 in found.good() and 5.0 not in found.good()
    assert found.dataset["bias"].sizes == {"start": 3, "series": 1, "time": 400} and "the best is 1.4" in str(found)
    assert len(found.plot().axes[0].collections) == 3


def test_chains_in_continuous_time_are_uniformised():
    generator = 2 * (P4 - np.eye(4))
    found = tj.measure_start(tj.processes.ContinuousChain(generator), 0, horizon=20, replications=4096)
    chain = tj.theory.Chain(generator, continuous=True)
    means = np.array([linalg.expm(generator * t)[0] for t in found.times[:40:4]]) @ np.arange(4)
    assert_near(tj.Estimate(*(end[:40:4] for end in found.bias)), means - chain.stationary_law() @ np.arange(4))
    assert_near(found.bias_constant, chain.bias_constant()[0])
    assert (found.distance.upper(found.times[:99]) >= chain.distance(found.times[:99], 0)).all()

    from_four = 4 * 5 / (2 * 0.5) - 0.5 / (1 - 0.5) ** 3  # x (x + 1) / 2(μ − λ), less its mean under π
    for queue in (tj.processes.MM1(0.5, 1), tj.processes.JacksonNetwork([0.5], [1.0], [[0.0]])):
        assert_near(tj.measure_start(queue, 4, horizon=200, replications=1024).bias_constant, from_four)


def test_a_pytree_with_two_outputs_shows_a_faint_slow_mode():
    def step(key, state):
        fast, slow = jax.random.normal(key, (2,))
        return {"fast": 0.5 * state["fast"] + fast, "slow": 0.99 * state["slow"] + 0.1 * slow}

    process = Kernel(step, lambda state: {"fast": state["fast"], "sum": state["fast"] + 0.1 * state["slow"]})
    found = tj.measure_start(process, start := {"fast": 20.0, "slow": 2.0}, horizon=1000)
    assert_near(found.sel(series="sum").bias_constant, 40 + 20)
    assert found.warmup({"fast": 0.05}) < 15 and 138 < found.warmup(0.05) < 170  # 0.2 × 0.99^138 is 0.05
    with pytest.warns(tj.ModelWarning, match="A horizon of about"):
        short = tj.measure_start(process, start, horizon=100).sel(series="sum")
    assert tj.measure_start(process, start, horizon=int(short.longer_horizon)).met


@pytest.mark.parametrize(
    "process",
    [
        Kernel(lambda key, x: x + jax.random.normal(key)),
        Kernel(lambda key, x: (3 * x + 0.001 * jax.random.normal(key)) % 1),
        Kernel(lambda key, x: x + 1, lambda x: x > 1e4),
    ],
)
def test_twins_that_stay_apart_claim_nothing(process):
    with pytest.warns(tj.ModelWarning, match="not closing in"):
        found = tj.measure_start(process, 0.1, horizon=200)
    assert not found.met and found.warmup(1e6) == np.inf and found.bias_constant.high == np.inf and not found.distance


def test_the_certified_distance_is_that_of_the_lagged_coupling():
    def step(key, x):
        return jnp.clip(x + jnp.where(jax.random.bernoulli(key, 0.4), 1, -1), 0, 9)

    ours = tj.measure_start(Kernel(step), 9, horizon=512, replications=4096).distance
    theirs = tj.exact.lagged_coupling_bound(step, 9, lag=521, pairs=4096, coupling="shared")
    np.testing.assert_allclose(ours.estimate([10, 20, 40]), theirs.estimate([10, 20, 40]), atol=Z * np.sqrt(0.5 / 4096))
    assert ours.lag == theirs.lag


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (Kernel(lambda key, x: (x, 1.0), continuous=True), "runs in continuous time"),
        (tj.processes.BirthDeath(lambda n, _: 1.0, lambda n, _: 1.0 * n), "bounded"),
        (Kernel(lambda key, x: x * jnp.nan), "not finite"),
    ],
)
def test_other_processes_are_refused(process, message):
    with pytest.raises(tj.InputError, match=message):
        tj.measure_start(process, 1.0, horizon=50)


def test_the_kernels_export_for_cuda():
    process, indices, states = tj.processes.AR1(0.5), np.arange(64, dtype=np.int32), np.zeros(64, np.float32)
    assert_exports_for_cuda(advance_pairs, process, np.uint32(0), indices, 0, (states, states))
    assert_exports_for_cuda(head_start, process, np.uint32(0), indices, 0, states[0], 1)


def test_the_command_takes_a_model_of_ones_own(tmp_path, command):
    (model := tmp_path / "model.py").write_text("import transient_jax as tj\nprocess = tj.processes.AR1(0.9)")
    flags = "measure-start", f"{model}:process", "--start", 10, "--start", 1, "--horizon", 200, "--precision", 0.5
    assert "the best is 1" in command(*flags)[1]
    first = json.loads(command(*flags, "--json")[1])["cases"][0]
    assert holds(tj.Estimate(**first["bias_constant"]), 100) and 29 <= first["warmup"] <= 31


@pytest.mark.slow
def test_twins_far_from_zero_or_out_of_phase_have_not_met():
    with pytest.warns(tj.ModelWarning, match="did not come together"), jax.enable_x64():
        assert not tj.measure_start(tj.processes.AR1(0.9999, 0.03, 1e5), 1e5 + 30, horizon=200).met
    with pytest.warns(tj.ModelWarning, match="did not come together"):
        ring = tj.measure_start(tj.processes.DiscreteChain(np.roll(np.eye(4), 1, axis=1)), 0, horizon=200)
    assert ring.distance is None and np.isinf(ring.warmup(0.05))


@pytest.mark.slow
def test_a_rare_slow_path_that_no_pair_took_is_allowed_for():
    """The slow state holds 1.5% of the time, so in over a third of the trials none of the 64 twins begins there."""
    matrix = np.array([[0.4, 0.5999, 0.0001], [0.7, 0.2999, 0.0001], [0.0066, 0, 0.9934]])
    law = np.linalg.solve((np.eye(3) - matrix + 1).T, np.ones(3))
    truth = np.linalg.solve(np.eye(3) - matrix + law, np.arange(3) - law @ np.arange(3))[0]
    chain = tj.processes.DiscreteChain(matrix)
    found = [tj.measure_start(chain, 0, horizon=1800, replications=64, seed=seed).bias_constant for seed in range(50)]
    assert_at_least([holds(one, truth) for one in found], 0.95)
    assert np.median([one.half_width for one in found]) < 4 * abs(truth)
