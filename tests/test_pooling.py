"""A summary of many runs: its tables against sums that are taken the slow way, and what pooling must not hide."""

import json
import shutil
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from support import ar1, assert_at_least, assert_calibrated, generators, holds, reflected_walk, waits

import transient_jax as tj
from transient_jax.core import init, restore, update
from transient_jax.core.summary.pool import MOMENTS

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compiling")]
HERE = Path(__file__).parent
RUNS, BLOCK = 256, 300


def summarised(runs, **options):
    """`runs` have their steps last, and a whole number of blocks, so that one compilation serves."""
    summary = init(runs[:, 0], slices=256 if len(runs) > 64 else 1024, **options)
    for block in runs.T.astype("f4").reshape(-1, BLOCK, len(runs)):
        summary = update(summary, block)
    return summary


def judged(runs):
    return tj.analyze(summarised(runs), draws=200)


def area_until(values, bounds, times):
    return np.interp(times, bounds, np.append(0, np.cumsum(values * np.diff(bounds))))


@pytest.mark.versions
@pytest.mark.filterwarnings("ignore::transient_jax.ModelWarning")  # such stays are no chain's
@pytest.mark.parametrize(("held", "block"), [(False, 1), (False, 170), (True, 170)])
def test_the_pool_holds_the_sums_of_all_the_runs(held, block):
    rng, runs, steps = np.random.default_rng(block), 160, 680
    values = reflected_walk(rng, (steps, runs), start=60)
    stays = rng.exponential(0.01, values.shape).astype("f4") if held else np.ones(values.shape)
    stays[300, 7] += 3 * held  # one stay spans many stretches
    bounds = np.cumsum(np.vstack([np.zeros(runs), stays]), axis=0)
    summary = init(values[0], held=held, states=96, model="birth_death", slices=256, above=2.5)
    for first in range(0, steps, block):
        part = slice(first, first + block)
        summary = update(summary, values[part], **{"durations": stays[part]} if held else {})
    result, pool = tj.analyze(summary), summary.pool
    assert (result.trace.replications, result.trace.size) == (runs, values.size) and result.warmup.estimate > 0

    timeline = result.timeline
    for rows, terms in (
        (timeline.runs, values),
        (timeline.indicator(2.5), values > 2.5),
        (timeline.squares(1, 2), (values - 1) ** 2 / 4),
    ):
        for group in (0, 7, 31):
            edges = np.append(rows[group].bounds[:-1], rows[group].bounds[-2] + float(summary.clock.width))
            areas = sum(np.diff(area_until(terms[:, run], bounds[:, run], edges)) for run in range(group, runs, 32))
            times = sum(np.diff(np.minimum(edges, bounds[-1, run])) for run in range(group, runs, 32))
            np.testing.assert_allclose(rows[group].values, areas / times, rtol=2e-3, atol=0.02)

    time = np.bincount(values.ravel(), stays.ravel(), 97)
    np.testing.assert_allclose(pool.holding.sum(axis=(0, 1, 2)), time, rtol=1e-3, atol=1e-4)
    np.testing.assert_array_equal(
        pool.moves.value[0, :, 2], np.bincount(values[:-1][np.diff(values, axis=0) == 1], None, 97)
    )
    edges = float(pool.run_width) * np.arange(9)
    for run in (0, 7, 159):
        about = values[:, run] - float(pool.centre[0])
        expected = [np.diff(area_until(terms, bounds[:, run], edges)) for terms in (about, about**2)]
        np.testing.assert_allclose(pool.run_sums[:, :, run, 0], expected, rtol=1e-3, atol=0.05)
    for moment, time in enumerate(float(summary.clock.unit) * MOMENTS):
        then = [
            own[ends.searchsorted(time, "right") - 1]
            for own, ends in zip(values.T, bounds.T, strict=True)
            if time < ends[-1]
        ]
        # In 32 bits, a move within a millionth of the moment may fall on its other side.
        assert abs(pool.early_counts[moment, 0] - np.bincount(np.array(then, int), minlength=97)).sum() <= 2 * held


def test_uneven_groups_give_the_exact_average_and_early_shares_on_fitted_cells():
    runs = ar1(np.random.default_rng(0), (141, 900), 0.9, 8.0)
    summary = summarised(runs)
    result = tj.analyze(summary)
    kept = runs[:, int(result.warmup.estimate) :]
    assert result.mean.estimate == pytest.approx(kept.mean(), abs=0.02 * result.mean.half_width)
    assert result.variance.estimate == pytest.approx(kept.var(), rel=1e-3)
    cells = np.bincount(result.cells.edges.searchsorted(runs.ravel()))
    np.testing.assert_allclose(result.stationary_law()["occupancy"], cells / runs.size, atol=1e-4)
    for moment in np.flatnonzero(MOMENTS < 900):
        own = np.searchsorted(summary.pool.early_edges[moment, 0], runs[:, int(MOMENTS[moment])].astype("f4"))
        np.testing.assert_array_equal(summary.pool.early_counts[moment, 0], np.bincount(own, minlength=10))


def test_each_further_run_costs_only_a_few_bytes():
    small, large = (
        sum(leaf.nbytes for leaf in jax.tree.leaves(init(np.zeros(runs), slices=256))) for runs in (1024, 17408)
    )
    assert small < 1.3e6 and (large - small) / 16384 <= 80


@pytest.mark.parametrize("runs", [16, RUNS])
@pytest.mark.parametrize("start", [3.0, 1e6])
def test_an_early_cut_is_placed_as_in_the_stored_runs(runs, start):
    ratios = []
    for rng in generators(5):
        values = ar1(rng, (runs, 6000), 0.9, start)
        mine, theirs = (one.warmup for one in (judged(values), tj.analyze(values, draws=200)))
        ratios.append([(getattr(mine, end) + 3) / (getattr(theirs, end) + 3) for end in ("estimate", "low", "high")])
    assert (abs(np.log(np.median(ratios, axis=0))) < np.log(1.5)).all(), ratios


def test_a_transient_that_ends_inside_the_first_slice_reaches_no_answer():
    runs = ar1(np.random.default_rng(0), (RUNS, 9000), 0.3, 1e4)
    result = judged(runs)
    assert 7 <= result.warmup.estimate < 32 and abs(result.mean.estimate) < 0.005
    assert abs(result.standard_deviation.estimate - 1) < 0.005 and result.quantile(0.999).estimate < 3.4
    assert result.mismatch_after_warmup.estimate < 0.003


def test_intervals_cover_and_sound_runs_raise_no_alarm():
    results = [judged(ar1(rng, (RUNS, 600), 0.8, 5.0)) for rng in generators(700)]
    assert_calibrated([result.mean for result in results], 0.0)
    assert_at_least([result.verdict == "steady" and not result.warnings for result in results], 0.99)


SKEWED = {
    "queue": lambda rng: np.array([waits(rng, 900, 0.85) for _ in range(RUNS)]),
    "heavy tail": lambda rng: rng.pareto(1.5, (RUNS, 900)),
    "rare events": lambda rng: 1.0 * (rng.random((RUNS, 900)) < 10 ** rng.uniform(-4, -2)),
}


@pytest.mark.parametrize("kind", SKEWED)
def test_an_excursion_is_no_stray_run(kind):
    assert_at_least([not judged(SKEWED[kind](rng)).outlying_runs for rng in generators(40)], 0.995)


@pytest.mark.parametrize(
    ("change", "words"),
    [(lambda run: run + 1.5, "levels"), (lambda run: 0 * run + 0.1, "spread"), (lambda run: 3 * run, "spread")],
)
@pytest.mark.parametrize("strays", [[201], [3, 100, 101, 250]])
def test_stray_runs_are_named(change, words, strays):
    runs = ar1(np.random.default_rng(0), (RUNS, 900), 0.5)
    runs[strays] = change(runs[strays])
    result = judged(runs)
    assert result.verdict == "unsettled" and result.outlying_runs == tuple(map(str, strays)) and words in result.reason


@pytest.mark.parametrize("high", [np.arange(RUNS) % 2, np.arange(RUNS) < RUNS / 2])
def test_two_modes_show_however_the_runs_are_ordered(high):
    result = judged(ar1(np.random.default_rng(0), (RUNS, 900), 0.5) + 0.3 * high[:, None])
    assert result.verdict == "unsettled" and "different levels" in result.reason


@pytest.mark.parametrize("source", [np.arange(RUNS) // 2, np.arange(RUNS) % 64, np.zeros(RUNS, int)])
def test_runs_that_share_their_noise_are_noticed_in_any_pattern(source):
    with pytest.warns(tj.ModelWarning, match="share their noise"):
        result = judged(runs := ar1(np.random.default_rng(0), (RUNS, 1800), 0.5)[source])
    assert result.mean.half_width == pytest.approx(
        tj.analyze(runs[np.unique(source, True)[1]]).mean.half_width, rel=0.4
    )


def test_a_faint_transient_of_the_spread_alone_is_cut():
    """Its deviation starts 10% high, which the 32 tracked runs alone would not show."""
    noise = np.random.default_rng(0).normal(size=(RUNS, 900))
    result = judged(noise * (1 + 0.1 * np.exp(-np.arange(900) / 30)))
    assert 10 < result.variance.warmup < 200 and holds(result.standard_deviation, 1)


def test_more_runs_sharpen_a_tail():
    rng, tail = np.random.default_rng(0), stats.norm.sf(2)
    results = [tj.analyze(summarised(rng.normal(size=(runs, 1200)), above=2.0)) for runs in (RUNS, 16 * RUNS)]
    for result in results:
        found = result.probability_above(2.0)
        assert found.half_width == pytest.approx(2 * np.sqrt(tail * (1 - tail) / result.trace.size), rel=0.35)
        assert abs(found.estimate - tail) < 2 * found.half_width
    assert holds(results[1].quantile(1 - tail), 2) and results[1].quantile(1 - tail).half_width < 0.03


def test_the_spread_keeps_its_digits_after_a_long_way_down():
    runs = np.random.default_rng(0).normal(size=(RUNS, 1800)) + np.maximum(1e5 - 200 * np.arange(1800), 0)
    assert judged(runs).standard_deviation.estimate == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_values_whose_squares_do_not_fit_32_bits(scale):
    result = judged(scale * ar1(np.random.default_rng(0), (RUNS, 900), 0.5))
    assert result.verdict == "steady" and result.standard_deviation.estimate / scale == pytest.approx(1, abs=0.05)


def test_a_constant_stays_exact_and_one_nan_is_remembered():
    runs = np.where(np.arange(900) < 100, 0.3 + np.random.default_rng(0).random((RUNS, 1)), 0.3)
    result = judged(runs)
    assert "never changes" in result.reason and result.mean.half_width == 0
    runs[77, 500] = np.nan
    with pytest.raises(tj.InputError, match="NaN"):
        judged(runs)


def test_a_pooled_result_has_text_plots_and_comparisons():
    runs = ar1(np.random.default_rng(0), (RUNS, 900), 0.8, 5.0)
    result, shifted = judged(runs), judged(runs + 0.001)
    assert "230,400 values in 256 runs" in str(result) and "32 groups" in str(result)
    assert result.to_dict()["replications"] == RUNS and "mean" in result.to_arviz().posterior
    assert tj.difference(shifted, result, paired=True).estimate == pytest.approx(0.001, abs=1e-5)
    assert 3 * RUNS < result.replications_needed(precision=result.mean.half_width / 2) < 10 * RUNS
    plt.close(result.plot())


def test_a_summary_of_many_runs_in_format_2_goes_on():
    values = reflected_walk(np.random.default_rng(0), (1400, 135))
    empty = init(values[0], states=96, model="birth_death", slices=256)
    with np.load(HERE / "summary_format_2.npz") as saved:  # its first 701 steps
        resumed = update(restore(empty, saved), values[701:])
    whole = update(update(empty, values[:701]), values[701:])
    for name in ("holding", "moves", "sample"):
        jax.tree.map(np.testing.assert_allclose, getattr(resumed.pool, name), getattr(whole.pool, name))
    result = tj.analyze(resumed)
    kept = values[int(result.warmup.estimate) :]
    assert result.verdict == "steady" and result.mean == tj.analyze(whole).mean
    assert result.expect(np.square).estimate == pytest.approx(10, rel=0.03)  # the chain that was chosen gives these
    assert result._diagnostics.origin + result._diagnostics.average == pytest.approx(kept.mean(), abs=1e-3)
    assert result._diagnostics.kept.deviation**2 == pytest.approx(kept.var(), rel=0.02)
    jax.tree.map(np.testing.assert_array_equal, restore(empty, jax.tree.leaves(resumed)), resumed)


def test_a_sweep_of_many_runs_in_format_1_opens_and_goes_on(tmp_path):
    folder = shutil.copytree(HERE / "sweep_format_1", tmp_path / "work")

    def swept(budget):
        given = {"start": 10, "replications": 130, "precision": 0.02, "checkpoint": folder, "progress": False}
        return tj.sweep(tj.processes.MM1(0.5, 1.0), over={"arrival_rate": [0.5]}, budget=budget, **given)

    with np.load(folder / "setting-00000000.npz") as saved:
        mean, half_width = saved["mean"].item(), (saved["mean_high"] - saved["mean_low"]).item() / 2
    opened = swept(300)
    assert opened.dataset["mean"].item() == mean and abs(opened.sel().result.mean.estimate - mean) < half_width / 3
    further = swept(10**4).sel()
    assert further.reached and abs(further.result.mean.estimate - 1) < 0.04
    path = tj.simulate(tj.processes.MM1(0.5, 1.0), 10, horizon=further.length, replications=130)
    np.testing.assert_array_equal(further.state, [run[-1] for run in path.values])
    assert json.loads((folder / "settings.json").read_text())["format_version"] == 2
    assert swept(10**4).sel().result.mean == further.result.mean


@pytest.mark.compiles
@pytest.mark.parametrize("held", [False, True])
def test_compiled_code_judges_a_pool_as_the_host_does(held):
    rng = np.random.default_rng(0)
    values = ar1(rng, (2, 150, 900), 0.8, 5.0).T + np.outer(np.arange(150) == 70, [0, 3])
    timing = {"durations": rng.exponential(size=(900, 150))} if held else {}
    summary = update(init(values[0], slices=256, held=held), values, **timing)
    found, results = tj.core.finish(jax.random.key(0), summary, cycle=False).series, tj.analyze(summary, cycle=False)
    assert found.verdict.tolist() == [0, 2] and np.flatnonzero(found.outlying_runs[1]).tolist() == [70]
    first = results["values[0]"]
    np.testing.assert_allclose(
        np.array(found.mean)[:, 0], list(vars(first.mean).values()), atol=0.1 * first.mean.half_width
    )
    assert found.warmup.estimate[0] == pytest.approx(first.warmup.estimate, rel=0.1)
