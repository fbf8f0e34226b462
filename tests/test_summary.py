"""The running summary against the stored run, and against sums that are taken the slow way."""

import pickle
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from support import ar1, assert_at_least, assert_exports_for_cuda, generators, holds, reflected_walk, waits

import transient_jax as tj
from transient_jax.core import init, restore, update

pytestmark = pytest.mark.usefixtures("quick_compiling")


def fed(summary, values, block, **timing):
    """`values` have their steps first. The last block is padded, so that one compilation serves."""
    for first in range(0, len(values), block):
        index, count = np.minimum(first + np.arange(block), len(values) - 1), min(block, len(values) - first)
        summary = update(summary, values[index], lengths=count, **{name: own[index] for name, own in timing.items()})
    return summary


def areas(values, bounds, edges):
    return np.diff(np.interp(edges, bounds, np.append(0, np.cumsum(values * np.diff(bounds)))))


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize(("steps", "block"), [(200, 1), (256, 7), (1025, 7), (9000, 3000)])
def test_slices_counts_and_visits_are_those_of_the_steps(steps, block):
    values = reflected_walk(np.random.default_rng(steps), (steps, 2))
    summary = fed(init(values[0], states=64, model="birth_death", slices=256), values, block)
    result, width = tj.analyze(summary), float(summary.clock.width)
    assert steps <= 256 * width < max(2 * steps, 257) and result.trace.size == values.size
    edges = result.timeline.runs[0].bounds  # finer than the slices up to the cut
    assert np.diff(edges).max() == width and np.diff(edges)[0] == 1
    for run, own in enumerate(values.T):
        np.testing.assert_allclose(
            result.trace.values[run], areas(own, np.arange(steps + 1), edges) / np.diff(edges), atol=1e-4
        )
        points = result.timeline.sample[run].values
        assert all(
            point in own[int(low) : int(high)] for point, low, high in zip(points, edges, edges[1:], strict=False)
        )
        first = [np.append(np.flatnonzero(own == state), np.inf)[0] for state in range(64)]
        np.testing.assert_array_equal(summary.tables.first_visits[run, 0, :64], first)
        ups = np.bincount(own[:-1][np.diff(own) == 1], minlength=65)
        np.testing.assert_array_equal(summary.tables.one_step_moves[run, 0, :, 2], ups)
    np.testing.assert_array_equal(
        result.stationary_law()["occupancy"][:64], np.bincount(values.ravel(), None, 64) / values.size
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::transient_jax.ModelWarning")  # such stays are no chain's
@pytest.mark.parametrize("given", ["times", "durations"])
@pytest.mark.parametrize("block", [1, 150])
def test_held_values_with_stays_of_any_length(given, block):
    rng = np.random.default_rng(block)
    values, stays = rng.integers(5, size=(600, 2)), (1e-3 * rng.pareto(0.9, (600, 2))).astype("f4")
    stays[::7], stays[300, 0] = 0, 3 * stays.sum()  # one stay spans many stretches
    stamps = (2 + np.cumsum(stays, axis=0, dtype=float) - stays).astype("f4")
    ends = stamps[-1] + np.float32(0.5)
    bounds = np.vstack([stamps, ends]) - 2.0 if given == "times" else np.cumsum(np.vstack([[0, 0], stays]), axis=0)
    summary = init(values[0], held=True, states=5, model="chain", slices=256)
    summary = fed(summary, values, block, **{given: stamps if given == "times" else stays})
    result = tj.analyze(summary, horizon=ends if given == "times" else None)
    time = np.bincount(values.ravel(), np.diff(bounds, axis=0).ravel())
    np.testing.assert_allclose(result.stationary_law()["occupancy"][:5], time / time.sum(), atol=1e-5)
    assert result.trace.times[0][0] == (2 if given == "times" else 0) and result.trace.size == values.size
    for run, own in zip(result.timeline.runs, zip(values.T, bounds.T, strict=True), strict=True):
        np.testing.assert_allclose(run.values * run.durations, areas(*own, run.bounds), atol=1e-5 * bounds.max())
    moved = values[1:] != values[:-1]
    moves = np.bincount((6 * values[:-1] + values[1:])[moved], minlength=36).reshape(6, 6)
    np.testing.assert_array_equal(summary.tables.chain_moves.sum(axis=(0, 1)), moves)


KINDS = {
    "decay": lambda rng, size: ar1(rng, (2, size), 0.9) + 6 * np.exp(-np.arange(size) / 600),
    "independent": lambda rng, size: 1e4 + rng.normal(size=(2, size)),
    "waits": lambda rng, size: np.array([waits(rng, size, 0.7, 400) for _ in range(2)]),
    "alternating": lambda rng, size: ar1(rng, (2, size), 0.5) + 3 * (np.arange(size) % 2),
    "rare": lambda rng, size: 1.0 * (rng.random((2, size)) < 1e-3),
    "drift": lambda rng, size: ar1(rng, (2, size), 0.5) + np.arange(size) / size,
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_stream_gives_what_the_stored_run_gives(kind):
    ratios, verdicts = [], []
    for rng in generators(5):
        runs = KINDS[kind](rng, 40_000).astype("f4")
        stream, stored = tj.analyze(fed(init(runs[:, 0]), runs.T, 500)), tj.analyze(runs.astype(float), bins=10)
        verdicts.append(stream.verdict == stored.verdict)
        if kind != "drift":
            kept = runs[:, int(stream.warmup.estimate) :].mean(dtype=float)
            assert stream.mean.estimate == pytest.approx(kept, abs=0.1 * stored.mean.half_width)
            # The two intervals overlap, to within a slice of 16 steps.
            assert max(stream.warmup.low, stored.warmup.low) <= min(stream.warmup.high, stored.warmup.high) + 16
            pairs = [
                (stream.mean.half_width, stored.mean.half_width),
                (stream.mismatch.estimate, stored.mismatch.estimate),
            ]
            ratios.append([mine / theirs for mine, theirs in pairs])
    assert all(verdicts)
    np.testing.assert_allclose(np.median(ratios or [1], axis=0), 1, rtol=0.25)


def test_the_mismatch_falls_below_what_its_points_could_show():
    values = np.random.default_rng(0).normal(size=(400_000, 1)).astype("f4")
    found = tj.analyze(fed(init(values[0], slices=256), values, 4000))
    # For n independent values in 10 equal cells the mean is 10 × √(0.09 / 2πn). The 200 points would give 0.085.
    assert found.mismatch.estimate == pytest.approx(10 * np.sqrt(0.09 / (2 * np.pi * len(values))), rel=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("held", [False, True])
def test_it_stays_right_past_2_to_the_24_steps(held):
    block, count = np.where(np.arange(2**13 - 1) % 3, 1000.1, 1000.4).astype("f4"), 2**12 + 99
    timing = {"durations": np.full(len(block), 0.1, "f4")} if held else {}
    start = init(0.0, held=held, edges=[1000.2])
    summary = jax.jit(lambda: jax.lax.fori_loop(0, count, lambda _, own: update(own, block, **timing), start))()
    result = tj.analyze(summary)
    assert result.trace.size == len(block) * count > 2**25
    assert result.trace.horizon[0] == pytest.approx(len(block) * count * (0.1 if held else 1), rel=1e-6)
    assert result.mean.estimate == pytest.approx(block.mean(dtype=float), abs=2e-5)
    assert result.stationary_law()["occupancy"].iloc[1] == pytest.approx(np.mean(block > 1000.2), abs=1e-4)


def size(tree):
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


@pytest.mark.parametrize(
    "settings",
    [{}, {"held": True}, {"states": 900}, {"states": 96, "model": "birth_death"}, {"states": 120, "model": "chain"}],
)
def test_it_fits_its_budget(settings):
    assert size(jax.eval_shape(partial(init, **settings), jnp.zeros((3, 2)))) <= 6 * 103_200
    assert size(init(0.0, slices=256)) < 7000


@pytest.mark.filterwarnings("ignore::transient_jax.ModelWarning")  # one run makes a very long excursion
def test_intervals_from_a_small_summary_cover():
    covered = []
    for rng in generators(60):
        values = reflected_walk(rng, (3000, 2))
        result = tj.analyze(fed(init(values[0], states=64, model="birth_death", slices=256), values, 3000), draws=200)
        shares = np.bincount(values.ravel(), minlength=64) / values.size
        covered += [holds(result.mean, 2), holds(result.mismatch, abs(shares - (2 / 3) ** np.arange(64) / 3).sum() / 2)]
    assert_at_least(covered, 0.95)


def test_the_full_result_has_text_plots_and_quantiles():
    runs = KINDS["decay"](np.random.default_rng(0), 40_000).astype("f4")
    result = tj.analyze(fed(init(runs[:, 0]), runs.T, 500), quantiles=0.9)
    assert holds(result.quantiles[0.9], stats.norm.ppf(0.9)) and result.quantiles[0.9].half_width < 0.1
    assert "80,000 values in 2 runs" in str(result) and "running summary" in str(result)
    assert result.to_dict()["size"] == 80_000 and "mean" in result.to_arviz().posterior
    assert result.start.state in runs[:, 0]
    plt.close(result.plot())
    with pytest.raises(tj.InputError, match="keeps no rows"):
        result.trim(runs)


@pytest.mark.slow
def test_a_pytree_gives_a_result_for_each_series():
    rng = np.random.default_rng(0)
    tree = {"b": rng.normal(size=(500, 2, 2)), "a": {"drift": rng.normal(size=(500, 2)) + np.arange(500)[:, None] / 50}}
    found = tj.analyze(update(init(jax.tree.map(lambda leaf: leaf[0], tree)), tree))
    assert {name: one.verdict for name, one in found.items()} == {
        "a.drift": "unsettled",
        "b[0]": "steady",
        "b[1]": "steady",
    }
    assert found["b[1]"].mean.estimate == pytest.approx(tree["b"][..., 1].mean(), abs=1e-6)
    assert list(tj.analyze(update(init(np.zeros(2), axes="series"), tree["b"][:, 0]))) == ["values[0]", "values[1]"]


def older_leaves(summary):
    """Those that formats 1 and 2 had."""
    return jax.tree.leaves((summary.version, summary.latest, summary.edges, summary.clock[:-1], summary.tables[:-2]))


def test_a_saved_summary_of_version_1_goes_on():
    values = reflected_walk(np.random.default_rng(0), (1400, 2))
    empty = init(values[0], states=64, model="birth_death", slices=256)
    with np.load(Path(__file__).parent / "summary_format_1.npz") as saved:  # its first 700 steps
        restored = restore(empty, saved)
    resumed, whole = fed(pickle.loads(pickle.dumps(restored)), values[700:], 7), fed(empty, values, 7)
    jax.tree.map(partial(np.testing.assert_allclose, atol=1e-5), older_leaves(resumed), older_leaves(whole))
    assert tj.analyze(resumed).mean.estimate == pytest.approx(tj.analyze(whole).mean.estimate, abs=0.05)
    leaves = jax.tree.leaves(resumed)
    for spoilt, message in (
        ([np.int32(4), *leaves[1:]], "format 4"),
        (leaves[:-1], "same example"),
        ([], "not the leaves"),
    ):
        with pytest.raises(tj.InputError, match=message):
            restore(empty, spoilt)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda values: np.where(np.arange(900)[:, None] == 333, np.nan, values), "NaN"),
        (lambda values: np.where(np.arange(900)[:, None] == 0, np.inf, values), "NaN"),
        (lambda values: values + 40, "not one of its states"),
        (lambda values: np.minimum(2 * values, 60), "more than one state"),
        (lambda values: values[:15], "too short"),
    ],
)
def test_faults_in_the_numbers_are_remembered(spoil, message):
    values = spoil(reflected_walk(np.random.default_rng(0), (900, 2)))
    with pytest.raises(tj.InputError, match=message):
        tj.analyze(fed(init(values[0], states=64, model="birth_death", slices=256), values, 7))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: init({"a": np.zeros(2), "b": np.zeros(3)}), "same runs"),
        (lambda: init(0.0, slices=1000), "power of 2"),
        (lambda: init(0.0, model="birth_death"), "number of states"),
        (lambda: init({"key": jax.random.key(0)}), "random key"),
        (lambda: update(init(np.zeros(2)), np.zeros((2, 50))), "one step has shape"),
        (lambda: update(init({"a": 0.0}), {"b": 0.0}), "structure of the example"),
        (lambda: update(init(0.0), 1.0, 0.5), "held=True"),
        (lambda: update(init(0.0, held=True), 1.0), "times or durations"),
        (lambda: tj.analyze(update(init(0.0, held=True), np.zeros(20), -np.arange(20))), "go back"),
        (lambda: tj.analyze(init(0.0), warmup=5), "does not apply to a summary"),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(tj.InputError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize("timing", [None, "times", "durations"])
def test_it_works_with_nan_checks_and_strict_types(timing):
    values = reflected_walk(np.random.default_rng(0), (600, 2))
    clock = {"times": np.arange(600.0), "durations": np.ones(600)}.get(timing)

    def summarised():
        summary = init({"a": values[0]}, held=bool(timing), slices=256)
        for rows in (slice(0, 300), slice(300, 600)):  # the slices are merged twice
            summary = update(summary, {"a": values[rows]}, **{timing: clock[rows]} if timing else {})
        return summary

    with jax.debug_nans(True), jax.numpy_dtype_promotion("strict"):
        strict = summarised()
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(strict))
    assert tj.analyze(strict).trace.size == values.size


def test_a_held_summary_of_version_1_goes_on():
    """That version had NaN for a point that had not changed, and for the stamp of values with durations."""
    rng = np.random.default_rng(0)
    values, stays = rng.normal(size=80), rng.exponential(size=80)
    half = update(init(0.0, held=True), values[:40], durations=stays[:40])
    points = np.where(np.isinf(half.tables.points), np.nan, half.tables.points)
    clock, tables = half.clock._replace(last_stamp=np.full(1, np.nan, "f4")), half.tables._replace(points=points)
    old = restore(init(0.0, held=True), older_leaves(half._replace(version=np.int32(1), clock=clock, tables=tables)))
    assert np.isnan(points).mean() > 0.9 and tj.analyze(old).mean == tj.analyze(half).mean
    resumed, whole = (update(one, values[40:], durations=stays[40:]) for one in (old, half))
    assert resumed.version == 3 and tj.analyze(resumed).mean == tj.analyze(whole).mean


@pytest.mark.slow
@pytest.mark.versions
def test_updating_exports_for_cuda():
    summary = init({"a": np.zeros((3, 2))}, held=True)
    assert_exports_for_cuda(update, summary, {"a": jnp.zeros((200, 3, 2))}, jnp.zeros((200, 3)))
