"""Summaries, pytrees, models and stopping in compiled code, and under sharding."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from support import ar1, assert_at_least, assert_exports_for_cuda, reflected_walk, run_python

import transient_jax as tj
from transient_jax.core import Reason, Status

pytestmark = [pytest.mark.usefixtures("quick_compiling"), pytest.mark.compiles]
KEY, LAW = jax.random.key(0), (2 / 3) ** np.arange(64) / 3


def covered(interval, truth):
    return np.asarray((interval.low <= truth) & (truth <= interval.high))


@pytest.mark.versions
def test_a_pytree_is_judged_together_as_on_the_host():
    rng, steps = np.random.default_rng(0), np.arange(300)[:, None]
    # Alone, about one in ten of the calm series would be cut. There are enough of them to need two chunks.
    calm = ar1(rng, (6, 4, 2, 300), 0.8).T
    tree = {"calm": calm, "deep": {"late": rng.normal(size=(300, 2)) + 9 * np.exp(-steps / 15)}}
    analyze = jax.jit(partial(tj.core.analyze, axes="steps,runs"))
    found, host = analyze(KEY, tree), tj.analyze(tree, axes="steps,runs")
    assert found.series["calm"].draws.pi.shape == (4, 6, 200, 10) and found.status == 0
    cuts = [*found.series["calm"].warmup.estimate.ravel(), found.series["deep"]["late"].warmup.estimate]
    assert cuts == [one.warmup.estimate for one in host.values()] and found.warmup.estimate == host.warmup.estimate > 30
    transient = [one.probability_transient for one in host.values()][:-1]
    np.testing.assert_allclose(found.series["calm"].probability_transient.ravel(), transient, atol=0.01)
    means = [one.mean.estimate for one in host.values()][:-1]
    np.testing.assert_allclose(found.series["calm"].mean.estimate.ravel(), means, atol=1e-5)
    assert list(tj.Verdict)[found.verdict] == host.verdict
    spoilt = analyze(KEY, tree | {"deep": {"late": np.full((300, 2), np.nan)}})
    assert (spoilt.status, spoilt.verdict) == (Status.NOT_FINITE, 2) and not spoilt.series["calm"].status.any()


@pytest.mark.parametrize("model", ["birth_death", "chain"])
def test_a_markov_model_on_the_users_runs_is_calibrated(model):
    runs = np.array([reflected_walk(np.random.default_rng(seed), 3000, 12) for seed in range(96)])
    runs[0, 5], runs[1, 900:902] = 40, (0, 2)
    analyze = partial(tj.core.analyze, model=model, states=40, draws=100)
    found = jax.jit(jax.vmap(analyze))(jax.random.split(KEY, 96), runs)
    assert found.status[:3].tolist() == [Status.OUTSIDE_STATES, Status.NOT_ONE_STEP * (model != "chain"), 0]
    shares = np.array([np.bincount(run, minlength=64) / 3000 for run in runs])
    np.testing.assert_allclose(found.occupancy[2:], shares[2:, :40], atol=1e-6)
    assert_at_least(covered(found.mismatch, abs(shares - LAW).sum(axis=1) / 2)[2:], 0.93)
    assert_at_least(covered(found.mean, 2)[2:], 0.93)
    assert_at_least(found.model_fits[2:], 0.98)


def test_a_numpyro_model_fitted_under_vmap_feeds_the_coupling():
    def model(ups, moves):
        up = numpyro.sample("up", numpyro.distributions.Uniform(0, 0.5))
        numpyro.sample("ups", numpyro.distributions.Binomial(moves, up), obs=ups)
        ratio = up / (1 - up)
        numpyro.deterministic("pi", (1 - ratio) * ratio ** jnp.arange(64))

    def experiment(key, run):
        sampler = numpyro.infer.MCMC(numpyro.infer.NUTS(model), num_warmup=100, num_samples=200, progress_bar=False)
        sampler.run(key, (jnp.diff(run) > 0).sum(), len(run) - 1)
        return tj.core.analyze(key, run, states=64, pi=sampler.get_samples()["pi"])

    runs = np.array([reflected_walk(np.random.default_rng(seed), 3000) for seed in range(64)])
    found = jax.jit(jax.vmap(experiment))(jax.random.split(KEY, 64), runs)
    truth = np.array([abs(np.bincount(run, minlength=64) / 3000 - LAW).sum() / 2 for run in runs])
    assert_at_least([*covered(found.mismatch, truth), *covered(found.mean, 2)], 0.94)
    assert np.median(found.mean.half_width) < 0.6 and np.isfinite(found.t_star.estimate).all()


def test_one_compiled_finish_serves_every_length_and_names_each_fault():
    values = (ar1(np.random.default_rng(0), (2, 30_000), 0.8) + 9 * np.exp(-np.arange(30_000) / 60)).astype("f4").T
    empty = tj.core.init(values[0])
    finish = jax.jit(tj.core.finish).lower(KEY, empty).compile()
    summaries = {steps: tj.core.update(empty, values, lengths=steps) for steps in (10, 700, 30_000)}
    for steps in (700, 30_000):
        found, stored = finish(KEY, summaries[steps]), tj.analyze(values[:steps].T.astype(float))
        assert abs(found.warmup.estimate - stored.warmup.estimate) <= 0.15 * stored.warmup.estimate
        assert found.mean.estimate == pytest.approx(stored.mean.estimate, abs=0.1 * stored.mean.half_width)
        assert found.mean.half_width == pytest.approx(stored.mean.half_width, rel=0.15)
        assert found.mismatch.estimate == pytest.approx(stored.mismatch.estimate, rel=0.25)
    whole = summaries[700]
    faulty = {
        Status.TOO_SHORT: summaries[10],
        Status.NOT_FINITE: tj.core.update(whole, values * np.nan, lengths=1),
        Status.TOO_LONG: tj.core.update(
            whole._replace(clock=whole.clock._replace(counts=jnp.full(2, 2**31 - 5, jnp.int32))), values, lengths=9
        ),
        Status.UNKNOWN_VERSION: whole._replace(version=whole.version + 1),
    }
    for status, summary in (*faulty.items(), (Status.TOO_SHORT, empty)):
        found = finish(KEY, summary)
        assert (found.status, found.verdict, found.reason) == (status, 2, Reason.BAD_INPUT)


def test_stopping_covers_at_a_fair_cost_and_stops_for_no_wrong_reason():
    def run(key, phi, noise, most):
        def step(key, state):
            x, count = state
            x = phi * x + noise * jax.random.normal(key, x.shape)
            return (x, count + 1), x

        start = jnp.full(4, 10.0), 0
        return tj.core.run_until(
            key, step, start, precision=0.05, tolerance=None, max_steps=most, slices=512, draws=100
        )

    phi, noise, most = np.full(68, 0.8), np.full(68, 0.6), np.full(68, 10**5)
    phi[:3], noise[:3], most[:4] = (1, 1, 1), (1, 0, np.nan), (2345, 3000, 10**5, 1234)  # a walk, a stuck chain, NaN
    found = jax.jit(jax.vmap(run))(jax.random.split(KEY, 68), phi, noise, most)
    assert found.steps[:4].tolist() == [2345, 3000, 1000, 1234] and found.analysis.status[2] == Status.NOT_FINITE
    np.testing.assert_array_equal(found.reached, np.arange(68) >= 4)
    np.testing.assert_array_equal(found.analysis.waiting, ~found.reached)
    stuck, done = (jax.tree.map(lambda leaf, at=at: leaf[at], found) for at in (1, 4))
    assert (stuck.waiting_for, done.waiting_for) == (("value",), ())
    assert tj.analyze(done).mean.estimate == pytest.approx(float(done.analysis.mean.estimate), abs=0.01)
    np.testing.assert_array_equal(found.state[1], found.steps)
    np.testing.assert_array_equal(found.state[0][3:], found.summary.latest[3:])
    assert_at_least(covered(found.analysis.mean, 0)[4:], 0.94)
    least = 1.96**2 * 9 / 0.05**2 / 4
    assert least < found.steps[4:].mean() < 1.8 * least and (found.analysis.mean.half_width[4:] <= 0.05).all()


@pytest.mark.versions
def test_stopping_on_a_pytree_of_held_values_exports_for_cuda():
    def step(key, x):
        return x + 1, {"a": x, "b": {"c": x[:, None] * jnp.ones(3)}}, jax.random.exponential(key, x.shape)

    assert_exports_for_cuda(
        lambda key: tj.core.run_until(key, step, jnp.zeros(2), max_steps=9999, held=True).steps, KEY
    )


SHARDED = """
import jax, jax.numpy as jnp, numpy as np, transient_jax as tj
from jax.sharding import NamedSharding, PartitionSpec

mesh, split = jax.make_mesh((2,), ("device",)), PartitionSpec("device")
values = np.random.default_rng(0).normal(size=(4, 2, 30)) + 9 * np.exp(-np.arange(30) / 2)
keys, placed = jax.device_put((jax.random.split(jax.random.key(0), 4), values), NamedSharding(mesh, split))

def stream(key, runs):
    summary = tj.core.init(runs[:, 0], slices=256, states=12, model="chain")
    return tj.core.finish(key, jax.lax.scan(lambda own, step: (tj.core.update(own, step), None), summary, runs.T)[0])

def until(key, runs):
    return tj.core.run_until(key, lambda key, x: (x, x), runs[:, 0], max_steps=200, slices=256)

def mapped(function):
    return jax.jit(jax.shard_map(jax.vmap(function), mesh=mesh, in_specs=split, out_specs=split))
"""


@pytest.mark.parametrize("way", ["mapped(tj.core.analyze)", "jax.jit(jax.vmap(tj.core.analyze))"])
def test_a_batch_can_be_sharded_over_devices(way):
    code = f"""
found = {way}(keys, placed).mean.estimate
assert len(found.sharding.device_set) == 2 and not found.sharding.is_fully_replicated
np.testing.assert_allclose(found, [tj.analyze(one).mean.estimate for one in values], atol=1e-4)
"""
    run_python(SHARDED + code, JAX_NUM_CPU_DEVICES="2")


@pytest.mark.versions
def test_summaries_and_stopping_take_every_kind_of_sharding():
    code = """
chains = jax.device_put(values[0], NamedSharding(mesh, split))
for function in (stream, until):
    mapped(function).trace(keys, placed), jax.jit(jax.vmap(function)).trace(keys, placed)
    jax.jit(function).trace(jax.random.key(0), chains)
summary = tj.core.update(tj.core.init(chains[:, 0]), chains.T)
np.testing.assert_allclose(tj.analyze(summary).timeline.sample[1].values, values[0, 1], rtol=1e-6)
"""
    run_python(SHARDED + code, JAX_NUM_CPU_DEVICES="2")
