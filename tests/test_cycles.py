"""Steady states that follow the day and the week."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ALPHA, ar1, assert_at_least, assert_calibrated, generators, holds, resonating

import transient_jax as tj
from transient_jax import core

HOUR = np.arange(168)
WEEK = (4 + 3 * (HOUR < 24)) * ((HOUR % 24 >= 8) & (HOUR % 24 < 17) & (HOUR < 120)) * (HOUR % 24 - 7) / 9
RATE = np.where(WEEK > 0, 8.0, 1.0)  # of events, in each hour
PER_EVENT = WEEK @ RATE / RATE.sum()


def hourly(rng, runs, hours, backlog=0.0):
    """Its noise is louder in busy hours."""
    level = np.resize(WEEK, hours)
    return level + (0.5 + level / 4) * ar1(rng, (runs, hours), 0.7) + backlog * np.exp(-np.arange(hours) / 20)


def events(rng, runs, hours, noise=1.0):
    rates = np.resize(RATE, hours)
    times = [np.sort(np.repeat(np.arange(hours), n := rng.poisson(rates)) + rng.random(n.sum())) for _ in range(runs)]
    return tj.Trace([WEEK[t.astype(int) % 168] + noise * ar1(rng, len(t), 0.7) for t in times], times, held=False)


@pytest.mark.slow
def test_with_cycle_false_none_is_sought(command, tmp_path):
    values = np.sin(np.arange(2400) * 2 * np.pi / 24) + np.random.default_rng(0).normal(size=(2, 2400))
    summary = tj.core.update(tj.core.init(values[:, 0]), values.T)
    assert [tj.analyze(one).period for one in (values, summary)] == [24, 24]
    assert [tj.analyze(one, cycle=False).period for one in (values, summary)] == [None, None]
    np.savetxt(tmp_path / "run.txt", values[0])
    assert [
        "periodic" in command("analyze", tmp_path / "run.txt", *flags)[1] for flags in ((), ("--cycle", "none"))
    ] == [True, False]


@pytest.mark.parametrize("hours", [336, 400, 530])
def test_the_mean_is_the_average_of_the_phases_averages(hours):
    runs = hourly(np.random.default_rng(0), 6, hours)
    result = tj.analyze(runs, cycle=168, warmup=30)
    by_phase = pd.Series(runs[:, 30:].mean(axis=0)).groupby(np.arange(30, hours) % 168).mean()
    assert result.mean.estimate == pytest.approx(by_phase.mean(), abs=1e-6)
    np.testing.assert_allclose(result.profile()["estimate"], by_phase, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "truth"),
    [
        (lambda rng: hourly(rng, 1, 600), WEEK.mean()),
        # Nearly all the error is from the chance in the number of events at each phase.
        (lambda rng: events(rng, 2, 560, noise=0.1), PER_EVENT),
    ],
)
def test_a_stated_cycle_gives_a_calibrated_mean(make, truth):
    results = [tj.analyze(make(rng), cycle=168, draws=400) for rng in generators(600)]
    assert_calibrated([result.mean for result in results], truth)
    assert_at_least([result.verdict != "unsettled" for result in results], 0.93)


@pytest.mark.slow
def test_the_profile_the_quantiles_and_a_difference_are_calibrated():
    results = [tj.analyze(hourly(rng, 6, 380), cycle=168, draws=400) for rng in generators(600)]
    assert_calibrated([result.mean for result in results], WEEK.mean())
    assert_calibrated([tj.Estimate(*result.profile().loc[16]) for result in results], WEEK[16])
    above = stats.norm.sf(2, WEEK, 0.5 + WEEK / 4).mean()
    assert_calibrated([result.probability_above(2) for result in results], above)
    assert_at_least([holds(result.quantile(1 - above), 2) for result in results[:40]], 0.95)
    assert_at_least([holds(tj.difference(*results[at : at + 2], paired=True), 0) for at in range(0, 200, 2)], 0.95)


@pytest.mark.parametrize("make", [lambda rng: hourly(rng, 10, 600), lambda rng: events(rng, 1, 1000)])
def test_the_week_is_found_and_is_not_shared_noise(make):
    for rng in generators(5):
        result = tj.analyze(make(rng))
        assert result.period == 168 and result.verdict != "unsettled"
        assert len(result.warnings) == 1 and "about 168 " in result.warnings[0]


@pytest.mark.filterwarnings("ignore::transient_jax.ModelWarning")
@pytest.mark.parametrize("cycle", [None, 168])
def test_runs_that_share_a_seed_are_still_caught(cycle):
    run = hourly(np.random.default_rng(0), 1, 1344)
    copies, alone = tj.analyze(np.repeat(run, 8, axis=0), cycle=cycle), tj.analyze(run, cycle=168)
    assert "share their noise" in copies.warnings[0] and copies.mean.half_width > 0.8 * alone.mean.half_width
    assert tj.analyze(np.repeat(run[:, :336], 8, axis=0), cycle=168).verdict == "unsettled"


def test_a_cycle_in_the_arrivals_alone_is_not_one_in_the_values():
    rng = np.random.default_rng(0)
    times = events(rng, 1, 1000).times[0]
    assert tj.analyze(tj.Trace(rng.exponential(size=len(times)), times, held=False)).period is None


def test_runs_with_phases_of_their_own_are_each_fitted():
    rng = np.random.default_rng(0)
    runs = 3 * np.sin(np.arange(1000) / 9 + rng.uniform(0, 7, (6, 1))) + rng.normal(size=(6, 1000))
    result = tj.analyze(runs)
    assert result.period == pytest.approx(18 * np.pi, rel=0.01) and result.mean.half_width < 3 / np.sqrt(runs.size)


def test_the_phase_is_that_of_the_clock_when_runs_start_on_different_days():
    starts, rng = 24 * np.arange(7)[:, None], np.random.default_rng(0)
    times = starts + np.arange(400)
    result = tj.analyze(WEEK[times % 168] + 0.1 * rng.normal(size=times.shape), times, cycle=168)
    assert holds(result.mean, WEEK.mean()) and result.mean.half_width < 0.01
    np.testing.assert_allclose(result.profile()["estimate"], WEEK, atol=0.15)


def test_a_backlog_is_cut_and_drift_is_not_taken_for_a_cycle():
    rng = np.random.default_rng(0)
    result = tj.analyze(hourly(rng, 10, 504, backlog=20), cycle=168)
    assert result.verdict == "steady" and 60 < result.warmup.estimate < 200 and holds(result.mean, WEEK.mean())
    for hours in (336, 504, 1000):
        assert tj.analyze(hourly(rng, 10, hours) + 2 * np.arange(hours) / hours, cycle=168).verdict == "unsettled"


def test_too_few_cycles_are_unsettled_and_advice_is_in_whole_ones():
    rng = np.random.default_rng(0)
    for runs, hours in ((30, 250), (1, 360)):
        result = tj.analyze(hourly(rng, runs, hours), cycle=168)
        assert result.few_cycles and result.verdict == "unsettled" and result.run_length() % 168 == 0
    result = tj.analyze(hourly(rng, 4, 600), cycle=168, precision=0.02)
    assert result.run_length() > 600 and f"about {result.run_length() / 168:g} cycles long" in str(result)


def test_a_stated_cycle_that_is_absent_costs_little_width():
    runs = [ar1(rng, 2000, 0.8) for rng in generators(30)]
    ratios = [tj.analyze(run, cycle=168).mean.half_width / tj.analyze(run).mean.half_width for run in runs]
    assert 0.9 < np.median(ratios) < 1.15


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The runs share their noise")  # a false alarm in one trial, and not what is counted
def test_a_resonance_is_seldom_taken_for_a_cycle():
    found = [tj.analyze([resonating(rng, 1000, 50, 100) for _ in range(4)]).period for rng in generators(150)]
    assert stats.binom.sf(sum(map(bool, found)) - 1, len(found), 0.015) > ALPHA


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"cycle": 0}, "above 0"),
        ({"cycle": -24}, "above 0"),
        ({"cycle": 1.5}, "shorter than two rows"),
        ({"cycle": 500}, "longer than the run"),
        ({"cycle": "7d"}, "no dates"),
        ({"cycle": "weekly"}, "such as 90min"),
        ({"warmup_time": 10}, "needs a clock"),
        ({"warmup_time": 10, "warmup": 10}, "not both"),
    ],
)
def test_a_cycle_or_a_time_that_cannot_be_used_is_refused(keywords, message):
    with pytest.raises(tj.InputError, match=message):
        tj.analyze(hourly(np.random.default_rng(0), 2, 400), **keywords)


def test_warmup_time_keeps_exactly_the_later_events_of_each_run(tmp_path, command):
    rng = np.random.default_rng(0)
    times = [np.cumsum(rng.exponential(size=size)) + first for size, first in ((500, 0), (600, 0), (400, 150))]
    values = [rng.normal(size=len(clock)) for clock in times]
    result = tj.analyze(tj.Trace(values, times, held=False), warmup_time=100)
    later = [run[clock >= 100] for run, clock in zip(values, times, strict=True)]
    assert result.mean.estimate == pytest.approx(np.concatenate(later).mean()) and result.warmup_time.estimate == 100
    for kept, trimmed, expected in zip(result.kept().values, result.trim(values), later, strict=True):
        assert kept.tolist() == trimmed.tolist() == expected.tolist()

    table = pd.concat(
        pd.DataFrame({"run": at, "time": times[at], "a": one, "b": -one}) for at, one in enumerate(values)
    )
    table.to_csv(tmp_path / "in.csv", index=False)
    flags = "--per-event", "--warmup-time", 100, "--keep", tmp_path / "out.csv"
    assert "everything before time 100 in each run" in command("analyze", tmp_path / "in.csv", *flags)[1]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")["a"], np.concatenate(later))
    results = tj.analyze(tj.read(tmp_path / "in.csv", held=False), warmup_time=100)
    assert results.warmup_time.estimate == 100 and results.summary()["warmup_time"].tolist() == [100, 100]


def test_dates_take_a_duration_and_name_the_day(tmp_path, command):
    dates = pd.date_range("2025-03-05", periods=900, freq="h")  # from a Wednesday
    level = WEEK[dates.day_of_week * 24 + dates.hour] + 0.05 * np.random.default_rng(0).normal(size=900)
    pd.DataFrame({"date": dates, "queue": level}).to_csv(path := tmp_path / "clinic.csv", index=False)
    text = command(
        "analyze", path, "--cycle", "7d", "--warmup-time", "2025-03-07", "--profile", "--report", tmp_path / "a.html"
    )[1]
    assert "peak, Mon 16:00" in text and "7 days, as you stated" in text and "Sun 23:00" in text
    assert "Sun 23:00" in (tmp_path / "a.html").read_text()
    found = json.loads(command("analyze", path, "--cycle", "1w", "--json")[1])
    assert found["period"] == 7 * 86400 and found["profile"][16]["estimate"] == pytest.approx(7, abs=0.1)
    assert "as in 7d" in command("analyze", path, "--cycle", "168")[2]


def test_a_period_that_is_no_angles_names_the_cycle():
    with pytest.warns(tj.ModelWarning, match="--cycle"):
        result = tj.analyze(tj.Trace(10 * hourly(np.random.default_rng(0), 1, 600), period=24))
    assert result.verdict == "unsettled" and "--cycle" in str(result).split("Next")[1]
    assert not tj.Trace(np.random.default_rng(0).uniform(-180, 180, 99), period=360).exceeds_period


def test_the_plot_shows_the_profile():
    result = tj.analyze(hourly(np.random.default_rng(0), 4, 600), cycle=168)
    np.testing.assert_array_equal(tj.plots.profile(result).lines[0].get_ydata()[::2], result.profile()["estimate"])
    assert any("one cycle" in ax.get_title("left") for ax in result.plot().axes)
    with pytest.raises(tj.InputError, match="cycle="):
        tj.analyze(ar1(np.random.default_rng(0), 200, 0.5)).profile()


@pytest.mark.compiles
def test_every_route_takes_a_stated_cycle(quick_compiling):
    runs, key = hourly(np.random.default_rng(0), 4, 1400), jax.random.key(0)
    expected = tj.analyze(runs, cycle=168)
    summary = core.update(core.init(runs[:, 0], slices=512), runs.T)
    from_summary, finish = tj.analyze(summary, cycle=168), jax.jit(lambda cycle: core.finish(key, summary, cycle=cycle))
    for mean in (from_summary.mean, finish(168.0).mean):
        assert mean.estimate == pytest.approx(expected.mean.estimate, abs=0.1 * expected.mean.half_width)
        assert mean.half_width == pytest.approx(expected.mean.half_width, rel=0.25)
    assert from_summary.verdict == expected.verdict == list(tj.Verdict)[finish(168.0).verdict] == "steady"
    np.testing.assert_allclose(from_summary.profile(7)["estimate"], expected.profile(7)["estimate"], atol=0.02)
    assert [finish(cycle).status for cycle in (1.0, 2000.0)] == [core.Status.BAD_SETTINGS, core.Status.TOO_SHORT]
    with pytest.raises(tj.InputError, match="longer than the run"):
        core.analyze(key, runs, cycle=2000)
