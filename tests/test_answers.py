"""Quantiles, differences, more runs, thinning, a fixed cut, and the way back to the user's own data."""

import json

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import integrate, stats
from support import ar1, assert_at_least, decaying, generators, holds, resonating, waits

import transient_jax as tj
from transient_jax.posterior.to_arviz import to_arviz

pytestmark = pytest.mark.filterwarnings("ignore::transient_jax.ModelWarning")
RUNS = np.array([decaying(seed, 1000, time=30) for seed in range(3)])


@pytest.mark.slow
def test_quantiles_and_tails_of_a_queue_are_covered():
    results = [tj.analyze(waits(rng, 8000, 0.6, 60)) for rng in generators(40)]
    quantiles = [result.quantile(0.95) for result in results]
    assert_at_least([holds(found, np.log(0.6 / 0.05) / 0.4) for found in quantiles], 0.95)
    assert_at_least([holds(result.probability_above(4), 0.6 * np.exp(-1.6)) for result in results], 0.95)
    assert np.median([found.half_width for found in quantiles]) < 2
    assert results[0].quantile(0.2).to_dict() == {"estimate": 0, "low": 0, "high": 0, "rough": False}


def test_the_interval_for_independent_values_is_about_the_binomial_one():
    values = np.random.default_rng(0).normal(size=20_000)
    result, exact = tj.analyze(values), tj.exact.estimate_quantile(values, 0.9)
    assert result.quantile(0.9).estimate == exact.estimate
    assert result.quantile(0.9).half_width == pytest.approx(exact.half_width, rel=0.3)
    assert result.probability_above(1).half_width == pytest.approx(1.96 * np.sqrt(0.159 * 0.841 / 20_000), rel=0.2)


def test_held_values_are_weighted_by_time_under_either_model():
    trace = tj.simulate(tj.processes.MM1(0.6, 1), 30, horizon=20_000.0)
    for model in ("birth_death", "block_bootstrap"):
        result = tj.analyze(trace, model=model, level=0.999)
        assert holds(result.probability_above(0), 0.6) and result.probability_above(0).half_width < 0.05
        assert result.quantile(0.9).estimate == stats.geom(0.4).ppf(0.9) - 1


def test_a_tail_beyond_the_run_is_said_to_be_so():
    result = tj.analyze(waits(np.random.default_rng(0), 1000, 0.7), quantiles=0.9999, above=500)
    with pytest.warns(tj.ModelWarning, match="too short"):
        assert result.quantile(0.9999).high == np.inf
    assert result.probabilities_above[500].estimate == 0 < result.probabilities_above[500].high
    assert "too short for so far a tail" in " ".join(str(result).split())
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["quantiles"][0]["high"] is None
    with pytest.raises(tj.InputError, match="no order"):
        tj.analyze(["a", "b", "b"] * 30).quantile(0.5)


@pytest.mark.slow
def test_differences_are_covered_and_pairing_narrows_them():
    paired, apart = [], []
    for rng in generators(40):
        shared, own = ar1(rng, (4, 600), 0.8), 0.2 * ar1(rng, (4, 600), 0.3)
        first, second, other = (
            tj.analyze(runs, draws=400) for runs in (shared + own + 0.1, shared, ar1(rng, (4, 600), 0.8))
        )
        paired.append(tj.difference(first, second, paired=True))
        apart.append(tj.difference(first, other))
    for found, exact in ((paired, 0.2 * np.sqrt(1.3 / 0.7 / 2400)), (apart, np.sqrt(2 * 9 / 2400))):
        assert_at_least([holds(one, 0.1) for one in found], 0.95)
        assert np.median([one.half_width for one in found]) == pytest.approx(1.96 * exact, rel=0.25)
    assert all(one.probability_larger == 1 for one in paired)
    assert apart[0].probability_larger == pytest.approx(stats.norm.cdf(apart[0].estimate / exact), abs=0.1)


def test_pairs_held_over_different_times_and_pairs_of_summaries():
    rng = np.random.default_rng(0)
    times, values = np.cumsum(rng.exponential(size=2000)), rng.normal(size=2000)
    halves = np.sort(np.append(times, times[:-1] + np.diff(times) / 2))
    first, second = tj.analyze(np.repeat(values, 2)[:-1] + 3, halves), tj.analyze(values, times)
    assert tj.difference(first, second, paired=True).low == pytest.approx(3)
    with pytest.raises(tj.InputError, match="as many runs"):
        tj.difference(first, tj.analyze(RUNS), paired=True)
    frame = pd.DataFrame({"replication": range(8), "a": values[:8], "b": values[:8] + 0.3 * values[8:16]})
    found = tj.analyze(frame).against("b", paired=True).differences["a"]
    assert (found.low, found.high) == pytest.approx(
        stats.ttest_rel(frame["a"], frame["b"]).confidence_interval(), abs=1e-3
    )


@pytest.fixture
def scenarios():
    levels = {"base": 20, "extra": 12, "other": 20}
    parts = [
        pd.DataFrame(
            {"scenario": name, "run": run, "time": 2.0 * np.arange(1000), "beds": level + RUNS[run] * (1 + level / 99)}
        )
        for name, level in levels.items()
        for run in range(3)
    ]
    return pd.concat(parts, ignore_index=True).rename(lambda row: f"r{row}")


@pytest.mark.slow
def test_the_command_compares_scenarios(command, scenarios, tmp_path):
    scenarios.to_csv(path := tmp_path / "plans.csv", index=False)
    flags = "--baseline", "extra", "--paired", "--quantile", 0.9, "--above", 21, "--precision", 0.01
    found = json.loads(command("analyze", path, "--json", *flags)[1])["beds[base]"]
    assert (
        found["difference"]["estimate"] == pytest.approx(8, abs=0.02)
        and found["difference"]["baseline"] == "beds[extra]"
    )
    assert found["quantiles"][0]["low"] < 20 + 1.2816 * 1.2 < found["quantiles"][0]["high"]
    assert found["extension"]["replications"] > 3 and found["probabilities_above"][0]["threshold"] == 21
    output = command("analyze", path, "--report", tmp_path / "page.html", *flags)[1]
    for shown in (output, (tmp_path / "page.html").read_text()):
        assert all(part in shown for part in ("Paired difference", "90% quantile", "Probability above 21"))
    assert command("analyze", path, "--baseline", "nothing")[0] == 2


@pytest.mark.slow
@pytest.mark.parametrize("goal", [{"precision": 0.04}, {"relative_precision": 0.004}])
def test_making_the_advised_number_of_runs_gets_there(goal):
    reached, counts = [], []
    for rng in generators(25):
        runs = 10 + ar1(rng, (200, 500), 0.7, 6.0)
        counts.append(tj.analyze(runs[:4]).replications_needed(**goal))
        reached.append(np.isfinite(counts[-1]) and tj.analyze(runs[: counts[-1]]).mean.half_width <= 0.04)
    assert_at_least(reached, 0.9)
    assert np.median(counts) < 2.5 * (1.96 / 0.04) ** 2 * (1.7 / 0.3) / 480


def test_longer_runs_are_cheaper_when_the_warmup_is_long():
    result = tj.analyze([decaying(seed, 1000, time=80) for seed in range(4)], tolerance=None, precision=0.02)
    plan = result.extension()
    assert plan.cheaper() == plan.cheaper(can_resume=False) == "longer"
    assert 2 * plan.cost_of_longer < plan.cost_of_more
    slow = ar1(np.random.default_rng(0), (32, 500), 0.8) + 4 / (1 + np.arange(500) / 6)
    tailed = tj.analyze(slow, tolerance=None, precision=0.02)
    assert tailed.extension().cost_of_more == np.inf and "unlikely to give it" in " ".join(str(tailed).split())
    calm = tj.analyze(np.random.default_rng(0).normal(size=(30, 300)))
    assert calm.extension(precision=0.9 * calm.mean.half_width).cheaper(can_resume=False) == "more"
    assert (calm.replications_needed(precision=1), calm.extension(precision=1).cheaper()) == (30, "neither")
    assert tj.analyze(np.arange(500.0)).replications_needed(precision=1) == np.inf


@pytest.mark.parametrize("phi", [0, 0.6, 0.95])
def test_statistical_inefficiency_and_decorrelated_rows(phi):
    values = ar1(np.random.default_rng(0), 200_000, phi)
    result, true = tj.analyze(values), (1 + phi) / (1 - phi)
    thinned = values[result.kept_rows(decorrelated=True)]
    assert result.statistical_inefficiency == pytest.approx(true, rel=0.25)
    assert (
        len(thinned) == pytest.approx(200_000 / true, rel=0.25) and np.corrcoef(thinned[1:], thinned[:-1])[0, 1] < 0.2
    )


def test_thinning_keeps_the_weighting_of_held_values():
    trace = tj.simulate(tj.processes.MM1(0.5, 1), horizon=40_000.0)
    thinned = trace.values[0][tj.analyze(trace).kept_rows(decorrelated=True)]
    assert abs(thinned.mean() - 1) < 4 * np.sqrt(2 * 2 / len(thinned)) < trace.values[0].mean() - 1


def test_trim_gives_back_each_kind_of_data():
    result = tj.analyze(RUNS)
    cut = int(result.warmup.estimate)
    np.testing.assert_array_equal(result.kept_rows(2), np.arange(cut, 1000))
    array = xr.DataArray(RUNS.T, dims=("draw", "chain"))
    for trimmed in (result.trim(RUNS), result.trim(list(RUNS)), result.trim(array).T, result.trim({"x": RUNS})["x"]):
        np.testing.assert_array_equal(trimmed, RUNS[:, cut:])
    series = pd.Series(RUNS[0], index=np.arange(1000)[::-1])
    assert tj.analyze(series).trim(series).equals(series.iloc[int(tj.analyze(series).warmup.estimate) :])
    unequal = [RUNS[0], RUNS[1, :700]]
    assert len(tj.analyze(unequal).trim(unequal)[1]) == 700 - tj.analyze(unequal).warmup.estimate
    with pytest.raises(tj.InputError, match="not those that were analysed"):
        result.trim(RUNS[:, 1:])


def test_a_frame_is_cut_by_time_within_each_group_and_run(scenarios):
    shuffled = scenarios.sort_values("time", kind="stable")
    results = tj.analyze(shuffled)
    cuts = shuffled["scenario"].map({name[5:-1]: result.warmup.estimate for name, result in results.items()})
    assert results.trim(shuffled).equals(shuffled[shuffled["time"] >= cuts]) and cuts.min() > 0
    own = shuffled[(shuffled["time"] >= cuts) & (shuffled["scenario"] == "extra")]
    assert results["beds[extra]"].trim(shuffled).equals(own)
    assert shuffled.iloc[results["beds[extra]"].kept_rows("1")].equals(own[own["run"] == 1])


@pytest.mark.parametrize("saved", [0, 20, 400])
def test_every_arviz_group_with_draws_is_trimmed(saved):
    groups = {"posterior": {"x": RUNS[:, saved:], "y": RUNS[::-1, saved:]}, "sample_stats": {"lp": -RUNS[:, saved:]}}
    data = to_arviz(groups | {"prior": {"x": RUNS[:1, :50]}, "observed_data": {"z": np.ones(4)}}, {}, {}, {})
    if saved:
        warmup = xr.Dataset(
            dict.fromkeys("xy", (("chain", "draw"), RUNS[:, :saved])), {"chain": range(3), "draw": range(saved)}
        )
        data.add_groups(warmup_posterior=warmup) if hasattr(data, "add_groups") else data.update(
            {"warmup_posterior": xr.DataTree(warmup)}
        )
    results = tj.analyze(data)
    trimmed, cut = results.trim(data), int(results.warmup.estimate)
    np.testing.assert_array_equal(trimmed["sample_stats"]["lp"], -RUNS[:, max(cut, saved) :])
    assert trimmed["prior"].sizes["draw"] == 50 and data["posterior"].sizes["draw"] == 1000 - saved
    assert cut == 400 if saved == 400 else 20 < cut < 400
    assert not saved or trimmed["warmup_posterior"].sizes["draw"] == max(saved - cut, 0)


def test_rows_for_customers_get_their_cut_in_time_as_well():
    arrival = np.cumsum(np.random.default_rng(0).exponential(3, 1000))
    result = tj.analyze(pd.DataFrame({"arrival": arrival, "wait": RUNS[0]}))
    assert result.warmup_time.estimate == arrival[int(result.warmup.estimate)] and "Warm-up, until arrival" in str(
        result
    )
    assert tj.analyze(RUNS).warmup_time is None


def test_a_cut_fixed_by_hand():
    late, early = (tj.analyze(decaying(0), warmup=cut) for cut in (700, 20))
    assert late.warmup == tj.Estimate(700, 700, 700) and late.mean.estimate == pytest.approx(decaying(0)[700:].mean())
    assert late.kept_rows()[0] == 700 and late.verdict == "steady" and not late.warnings
    assert (
        "outlasts" in early.reason and holds(early.mean, 0) and early.verdict == "unsettled" and "later" in str(early)
    )
    assert tj.analyze(decaying(0), 5 + np.arange(3000) / 2, warmup=355).mean == late.mean
    assert tj.analyze(np.minimum(np.arange(3000), 2200) + decaying(0), warmup=2300).verdict != "unsettled"
    assert tj.analyze(["a"] * 50 + ["b", "c", "c"] * 99, warmup=50).kept().labels == ("b", "c")
    for cut in (2990, 3.5, -1):
        with pytest.raises(tj.InputError, match="warm"):
            tj.analyze(decaying(0), warmup=cut)


@pytest.mark.slow
@pytest.mark.versions
def test_many_series_as_one_object(command, tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({f"x{index}": rng.normal(size=1000) for index in range(60)})
    frame["x40"] += 4 * np.sin(np.arange(1000) / 700)
    frame["x50"] = RUNS[0]
    results = tj.analyze(frame, draws=200)
    assert results.summary().loc["x50", "mean_high"] == results["x50"].mean.high and results.worst_first()[0] == "x40"
    assert (
        {trace.size for trace in results.kept().values()}
        == {1000 - results.warmup.estimate}
        == {len(results.trim(frame))}
    )
    assert results.run_length(precision=0.01) == max(result.run_length(precision=0.01) for result in results.values())
    np.testing.assert_array_equal(
        results.to_arviz()["posterior"]["mean"].sel(series="x3").values.ravel(), results["x3"].draws.mean
    )
    frame.to_csv(tmp_path / "wide.csv", index=False)
    lines = command("analyze", tmp_path / "wide.csv")[1].splitlines()
    first_in_table = lines[1 + next(index for index, line in enumerate(lines) if line.startswith("Series"))]
    assert lines[0].startswith("UNSETTLED. Of 60 series") and first_in_table.startswith("x40") and len(lines) < 55
    assert (
        sum(line.startswith("x") for line in command("analyze", tmp_path / "wide.csv", "--all")[1].splitlines()) == 60
    )


def test_decorrelated_rows_from_the_command(command, tmp_path):
    pd.DataFrame({"x": decaying(0, phi=0.9)}).to_csv(tmp_path / "run.csv", index=False)
    assert command("analyze", tmp_path / "run.csv", "--keep", tmp_path / "thin.csv", "--decorrelate")[0] == 0
    expected = decaying(0, phi=0.9)[tj.analyze(decaying(0, phi=0.9)).kept_rows(decorrelated=True)]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "thin.csv")["x"], expected)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("start", [0, 150])
def test_arviz_plots_the_compact_posterior(start):
    posterior = tj.analyze(tj.simulate(tj.processes.MM1(0.7, 1.0), start, horizon=5000.0)).to_arviz(compact=True)
    assert {"mean", "mismatch"} <= set(posterior["posterior"].data_vars)
    az.plot_trace(posterior)
    (az.plot_posterior if az.__version__.startswith("0.") else az.plot_dist)(posterior)
    assert len(pyplot.get_fignums()) >= 2
    pyplot.close("all")


def test_the_transient_mean_of_any_function_of_reflected_brownian_motion():
    rbm = tj.theory.RBM(r=0.7, sigma2=1.5)
    times, starts = np.array([[1e-3], [2.0], [500.0]]), np.array([0, 3.0, 80.0])
    np.testing.assert_allclose(
        rbm.transient_mean(times, starts, lambda x: x), rbm.transient_mean(times, starts), rtol=1e-8
    )
    assert rbm.transient_mean(2.0, 1.0, lambda x: 1.0 * (x > 0.7)) == pytest.approx(
        rbm.transient_mean(2.0, 1.0, tj.theory.Indicator(0.7)), rel=1e-6
    )
    # An eigenfunction decays at just its eigenvalue, and the area under the transient is the bias constant.
    assert rbm.transient_mean(1.5, 1.0, lambda x: rbm.eigenfunction(-2.0, x)) == pytest.approx(
        np.exp(-3) * rbm.eigenfunction(-2.0, 1.0)
    )
    step = tj.theory.Indicator(2.0)
    area = integrate.quad(lambda t: rbm.transient_mean(t, 3.0, step) - rbm.stationary_mean(step), 0, 300, limit=200)[0]
    assert area == pytest.approx(rbm.bias_constant(3.0, step), rel=1e-6)
    with pytest.raises(tj.InputError, match="grows too fast"):
        rbm.transient_mean(2.0, 1.0, lambda x: np.exp(x**2))


def test_quantiles_from_exact_draws_have_at_least_their_level():
    draws = np.random.default_rng(0).exponential(size=(2000, 80))
    assert_at_least([holds(tj.exact.estimate_quantile(row, 0.9), np.log(10)) for row in draws], 0.95)
    found = tj.exact.estimate_quantile(np.arange(1, 81), 0.9)
    inside = np.diff(stats.binom(80, 0.9).cdf([found.low - 1, found.high - 1]))[0]
    assert 0.95 <= inside < 0.99 and tj.exact.estimate_quantile(draws[0], 0.99).high == np.inf


def test_the_thinned_rows_of_an_oscillator_are_uncorrelated():
    values = resonating(np.random.default_rng(0), 20_000, period=40, damping=100)
    kept = tj.analyze(values).trim(values, decorrelated=True)
    assert len(kept) > 50 and np.corrcoef(kept[1:] ** 2, kept[:-1] ** 2)[0, 1] < 0.4
