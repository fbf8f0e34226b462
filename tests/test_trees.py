"""Pytrees, the user's own posterior, and the joint state, on the host."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import ar1, assert_at_least, generators, holds, reflected_walk, run_python

import transient_jax as tj

RNG = np.random.default_rng(0)
CALM, DRIFT = RNG.normal(size=(400, 3, 2)), RNG.normal(size=(400, 3)) + np.arange(400)[:, None] / 40
LATE = RNG.normal(size=(400, 3)) + 9 * np.exp(-np.arange(400) / 10)[:, None]


class State(NamedTuple):
    position: object
    energy: object


@pytest.mark.parametrize(
    ("tree", "names"),
    [
        ({"a": CALM, "layer": {"w": DRIFT}}, ["a[0]", "a[1]", "layer.w"]),
        (State({"a": jnp.asarray(CALM)}, DRIFT), ["position.a[0]", "position.a[1]", "energy"]),
        ({"layers": [LATE, DRIFT], "key": jax.random.key(0), "none": {"x": None}}, ["layers.0", "layers.1"]),
        ((LATE, DRIFT), ["0", "1"]),
    ],
)
def test_every_leaf_is_a_series(tree, names):
    found = tj.analyze(tree, axes="steps,runs", draws=100)
    assert list(found) == names and {one.trace.replications for one in found.values()} == {3}
    assert [one.verdict == "unsettled" for one in found.values()] == [name == names[-1] for name in names]


@pytest.mark.slow
def test_arrays_pytrees_and_summaries_need_neither_the_readers_nor_pandas():
    run_python("""
import sys
import numpy as np
import transient_jax as tj

x = np.random.default_rng(0).normal(size=(3, 200))
tree = {"layer": {"w": np.stack([x, -x], axis=2)}, "state": x, "lost": x * np.nan}
labels = np.where(x > 0, "a", "b")
for values, options in [(x, {}), (x.T, {"axes": "steps,runs"}), (tree, {}), (labels, {"until": 200})]:
    found = tj.analyze(values, draws=100, **options)
    found.trim(values), found.to_dict(), str(found)
str(tj.analyze(tj.core.update(tj.core.init(x[0, 0]), x[0]), draws=100))
assert not [name for name in sys.modules if name == "pandas" or "transient_jax.readers" in name]
""")


@pytest.mark.filterwarnings("ignore::transient_jax.ModelWarning")
def test_a_pytree_gives_what_its_table_gives():
    angle = (RNG.normal(3, 0.4, (3, 400)) + np.pi) % (2 * np.pi) - np.pi
    tree = {"late": LATE.T, "calm": CALM.swapaxes(0, 1), "phi": angle, "up": LATE.T > 0, "size": 0.1}
    tree |= {"served": np.cumsum(DRIFT.T > 0, axis=1), "lost": np.where(DRIFT.T > 9, np.nan, 1), "row": DRIFT[:, 0]}
    tree |= {"other": LATE.T[:, :90], "capacity": np.full((3, 400), np.inf)}
    direct, through_table = (tj.analyze(source, draws=100) for source in (tree, tj.read(tree)))
    assert direct.to_dict() == through_table.to_dict()


def test_a_named_tuples_fields_are_not_runs():
    assert list(tj.analyze(State(LATE[:, 0], DRIFT[:, 0]))) == ["position", "energy"]


@pytest.mark.parametrize("runs", [3, 40])  # with 40, only the named axes tell runs from steps
def test_trim_gives_back_the_same_tree(runs):
    late = RNG.normal(size=(40, runs)) + 30 * (np.arange(40) < 4)[:, None]
    tree = State({"w": jnp.asarray(late), "size": 0.1}, RNG.normal(size=(40, runs, 2)))
    kept = tj.analyze(tree, axes="steps,runs").trim(tree)
    assert isinstance(kept, State) and isinstance(kept.position["w"], jax.Array) and kept.position["size"] == 0.1
    np.testing.assert_array_equal(kept.energy, tree.energy[4:])


def test_jax_arrays_meet_the_same_guard_and_bfloat16_and_keys_are_taken():
    with pytest.raises(tj.InputError, match="steps,runs"):
        tj.analyze(jnp.asarray(ar1(RNG, (8, 900), 0.9).T))
    short = jnp.asarray(LATE[:, 0], jnp.bfloat16)
    expected = tj.analyze(np.asarray(short, float), seed=7)
    for values, seed in ((short, jax.random.key(7)), ({"x": short}, jax.random.PRNGKey(7))):
        found = tj.analyze(values, seed=seed)
        assert (found.mean, found.mismatch, found.seed) == (expected.mean, expected.mismatch, 7)
    assert len({tj.analyze(short, seed=key).seed for key in jax.random.split(jax.random.key(0))}) == 2


LAW = (2 / 3) ** np.arange(64) / 3


def test_a_known_law_gives_the_true_mismatch():
    run = reflected_walk(np.random.default_rng(0), 3000)
    found = tj.analyze(run, states=64, pi=LAW)
    assert found.mismatch.estimate == pytest.approx(abs(np.bincount(run, None, 64) / 3000 - LAW).sum() / 2)
    assert found.mean.estimate == pytest.approx(2, abs=0.02) and found.model == "given" and not found.warnings
    first_visits = np.append(run, np.arange(65))[:, None] == found.draws.z_star
    np.testing.assert_array_equal(np.minimum(found.draws.t_star, 3000), np.minimum(first_visits.argmax(axis=0), 3000))
    assert "Draws of the steady state" in str(found) and found.to_arviz().posterior["pi"].shape == (4, 250, 65)


def test_draws_on_edges_and_labels_and_a_law_that_does_not_fit():
    values = np.random.default_rng(0).normal(size=2000)
    draws = np.random.default_rng(1).dirichlet([500, 500], size=333)
    expected = abs(draws[:, 0] - np.mean(values <= 0)).mean()
    assert tj.analyze(values, bins=[0], pi=draws).mismatch.estimate == pytest.approx(expected, rel=0.02)
    assert tj.analyze(np.where(values <= 0, "a", "b"), pi=draws).mismatch.estimate == pytest.approx(expected, rel=0.02)
    with pytest.warns(tj.ModelWarning, match="does not fit"):
        assert tj.analyze(1 * (values > 0), states=2, pi=[0.1, 0.9]).verdict == "unsettled"


def test_a_markov_model_of_a_hidden_slow_state_is_not_trusted():
    rng = np.random.default_rng(0)
    values = 1 * (rng.random(40_000) < np.repeat(rng.choice([0.2, 0.8], 40), 1000))
    with pytest.warns(tj.ModelWarning, match="does not fit"):
        tj.analyze(values, model="chain")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"pi": LAW}, "give states"),
        ({"pi": 2 * LAW, "states": 64}, "sum to at most 1"),
        ({"pi": LAW, "states": 64, "model": "chain"}, "model or pi"),
        ({"states": 20}, "from 0 to 19, not"),
    ],
)
def test_a_law_needs_cells_that_hold_the_values(keywords, message):
    with pytest.raises(tj.InputError, match=message):
        tj.analyze(reflected_walk(np.random.default_rng(0), 300), **keywords)


@pytest.mark.slow
def test_a_transient_that_only_the_joint_law_shows():
    def cut(rng, together):
        first, second = rng.normal(size=(2, 100))
        pair = {"x": ar1(rng, (100, 300), 0.95, first), "y": ar1(rng, (100, 300), 0.95, -first if together else second)}
        return tj.analyze(pair, draws=100).joint().warmup.estimate

    cuts = [cut(rng, True) for rng in generators(5)]  # their correlation falls by a factor e every 10 steps
    assert min(cuts) >= 10 and np.median(cuts) <= 60
    assert_at_least([cut(rng, False) == 0 for rng in generators(12)], 0.9)


@pytest.mark.slow
def test_the_joint_law_of_a_jackson_network_is_its_product_form():
    network = tj.processes.JacksonNetwork([0.3, 0], [1, 0.8], [[0, 1], [0.2, 0]], station=[0, 1])
    traces = tj.simulate(network, [20, 0], horizon=3000.0, replications=30)
    loads, covered, widths = 0.375 / np.array([1, 0.8]), [], []
    assert list(traces) == ["station 0", "station 1"]
    for index in range(30):
        joint = tj.analyze({name: one.replication(index) for name, one in traces.items()}, draws=200).joint()
        law = joint.stationary_law().drop("unseen", errors="ignore")
        states = np.array([label.strip("()").split(", ") for label in law.index], int)
        exact = ((1 - loads) * loads**states).prod(axis=1)
        covered.append(holds(joint.mismatch, np.maximum(law["occupancy"] - exact, 0).sum()))
        covered += list(((law["low"] <= exact) & (exact <= law["high"]))[exact > 0.05])
        assert joint.warmup.estimate > 20
        widths.append(joint.mismatch.half_width)
    assert_at_least(covered, 0.92)
    assert np.median(widths) < 0.05  # the true mismatch is about that
    with pytest.raises(tj.InputError, match="observe only one"):
        tj.simulate_occupancy(network, horizon=10.0, states=9)


def test_the_joint_state_keeps_the_alarms_and_the_rows_of_its_series():
    found = tj.analyze({"late": LATE, "calm": CALM, "drift": DRIFT}, axes="steps,runs")
    joint = found.joint("late", "calm[0]")
    assert found.joint().verdict == "unsettled" != joint.verdict and "(late, calm[0])" in str(joint)
    assert len(joint.trim(LATE)) == 400 - joint.warmup.estimate <= 400 - found["late"].warmup.estimate
    with pytest.raises(tj.InputError, match="do not share their rows"):
        tj.analyze({"a": tj.Trace(LATE[:, 0]), "b": tj.Trace(LATE[1:, 1])}).joint()
    with pytest.raises(tj.InputError, match="name those that interact"):
        tj.analyze({"a": RNG.normal(size=(1, 50, 9))}).joint()


@pytest.mark.slow
def test_a_kernel_records_several_quantities_of_one_path():
    def step(key, x):
        return 0.5 * x + jax.random.normal(key)

    both = tj.simulate(tj.processes.Kernel(step, lambda x: {"x": x, "up": x > 0}), 3.0, horizon=50, replications=2)
    alone = tj.simulate(tj.processes.Kernel(step), 3.0, horizon=50, replications=2)
    np.testing.assert_array_equal(both["x"].values, alone.values)
    np.testing.assert_array_equal(both["up"].values, np.array(alone.values) > 0)
