"""Judging against the user's goal, and the cases in which "steady" would be worth nothing."""

import json

import numpy as np
import pytest
from scipy import signal
from support import ar1, assert_at_least, decaying, fractional_noise, generators, holds, waits

import transient_jax as tj
from transient_jax.sequential.stopping import look

STEP = np.arange(3000)


def temperature(seed=0):
    return 300 + 3 * ar1(np.random.default_rng(seed), 3000, 0.97)


def test_without_a_tolerance_the_precision_decides():
    by_mismatch = tj.analyze(temperature(), relative_precision=0.01)
    assert by_mismatch.verdict == "run_longer" and "known to" in str(by_mismatch)
    met, unmet = (tj.analyze(temperature(), tolerance=None, relative_precision=share) for share in (0.01, 0.001))
    assert (met.verdict, met.run_length(), unmet.verdict) == ("steady", 3000, "run_longer")
    assert unmet.run_length() > 3000 * (unmet.mean.half_width / 0.3) ** 2
    assert tj.analyze(temperature(), tolerance=None, precision=0.1, relative_precision=0.01).verdict == "run_longer"


def test_beside_a_tolerance_a_precision_must_be_met_too():
    plain, precise = tj.analyze(decaying(0)), tj.analyze(decaying(0), precision=0.01)
    assert (plain.verdict, precise.verdict) == ("steady", "run_longer")
    assert precise.run_length() == plain.run_length(precision=0.01) > plain.run_length()


def test_drift_far_below_the_precision_is_a_remark():
    timings = 100 + 0.1 * np.random.default_rng(0).normal(size=3000) + 0.3 * STEP / 3000
    loose, tight = (tj.analyze(timings, tolerance=None, relative_precision=share) for share in (0.02, 0.002))
    assert (loose.verdict, tight.verdict, tj.analyze(timings).verdict) == ("steady", "unsettled", "unsettled")
    assert any("level moves by" in warning for warning in loose.warnings)


def test_a_goal_is_needed_and_must_apply():
    with pytest.raises(tj.InputError, match="no goal"):
        tj.analyze(decaying(0), tolerance=None)
    with pytest.raises(tj.InputError, match="labels have no mean"):
        tj.analyze(["a", "b"] * 50, tolerance=None, precision=1)


def test_the_command_takes_the_same_goal(command, tmp_path):
    np.savetxt(path := tmp_path / "run.csv", temperature(), header="T", comments="")
    assert command("analyze", path, "--require-steady")[0] == 1
    goal = ["--tolerance", "none", "--relative-precision", 0.01]
    status, output, _ = command("analyze", path, "--require-steady", "--json", *goal)
    assert (status, json.loads(output)["tolerance"], json.loads(output)["relative_precision"]) == (0, None, 0.01)


@pytest.mark.slow
def test_run_until_reaches_a_relative_precision_without_overshooting():
    lengths = []
    for rng in generators(20):
        goal = {"tolerance": None, "relative_precision": 0.002}
        outcome = tj.run_until(lambda amount, rng=rng: rng.normal(10, size=amount), budget=1e6, **goal)
        assert outcome.reached and outcome.result.mean.half_width <= 0.002 * outcome.result.mean.estimate
        lengths.append(outcome.length)
    assert np.mean(lengths) < 1.8 * (1.96 / 0.02) ** 2


@pytest.mark.slow
def test_long_memory_widens_the_interval_and_is_named():
    results = [tj.analyze(fractional_noise(rng, 3000, 0.8)) for rng in generators(60)]
    assert_at_least([holds(result.mean, 0) for result in results], 0.9)
    assert np.mean([any("memory longer" in text for text in result.warnings) for result in results]) > 0.5
    assert all(tj.analyze(ar1(rng, 3000, 0.7)).probability_long_memory < 0.5 for rng in generators(10))


def test_one_value_that_makes_the_mean_is_never_steady():
    values = 500 + ar1(np.random.default_rng(0), 1000, 0.3)
    values[600] = 3e20
    result = tj.analyze(values)
    assert result.verdict == "run_longer" and "single value" in result.reason


def test_a_blow_up_at_the_very_end_is_not_smoothed_away():
    values = ar1(np.random.default_rng(0), 3000, 0.3)
    values[-15:] += 2.0 ** np.arange(15)
    assert tj.analyze(values).verdict == "unsettled"


@pytest.mark.parametrize("level", [np.where(STEP < 1000, 9.0, 3.0), np.interp(STEP, [800, 2000], [9, 3])])
def test_a_step_or_a_ramp_is_not_a_running_average(level):
    assert not any(tj.analyze(level * (1 + 0.01 * ar1(rng, 3000, 0.5))).running_average for rng in generators(5))


def test_a_towering_transient_on_a_long_run_is_cut_near_the_best_place():
    size = 10**6
    transient, left = 300 * np.exp(-np.arange(size) / 7000), np.arange(size, 0, -1)
    best = np.argmin((np.cumsum(transient[::-1])[::-1] / left) ** 2 + 3 / left)
    assert tj.analyze(ar1(np.random.default_rng(0), size, 0.5) + transient).warmup.estimate == pytest.approx(
        best, rel=0.4
    )


@pytest.mark.slow
def test_advice_followed_once_is_enough_for_a_queue():
    reached = []
    for rng in generators(30):
        series = waits(rng, 600_000, 0.7, 40)
        again = tj.analyze(series[: int(tj.analyze(series[:2000]).run_length(precision=0.35))])
        reached.append(again.verdict == "steady" and again.mean.half_width <= 0.35)
    assert_at_least(reached, 0.9)


def breakdowns(rng, runs, size, episodes):
    values = rng.normal(size=(runs, size))
    for run, start, duration in episodes:
        values[run, start : start + duration] += 4
    return values


@pytest.mark.parametrize(
    ("episodes", "stops"),
    [
        ([], True),
        ([(3, 900, 60)], False),
        ([(3, 900, 60), (7, 1400, 70), (1, 1700, 50)], False),
        ([(2, 30, 300)], False),  # which may be cut, as if it were the warm-up
        ([(run, 300 + 130 * run, 60) for run in range(12)], True),
        ([(run, 0, 100) for run in range(12)], True),  # a real warm-up
        ([(5, 0, 100)], True),  # one run from afar
    ],
)
def test_a_run_does_not_stop_on_a_few_rare_episodes(episodes, stops):
    runs = breakdowns(np.random.default_rng(0), 12, 2000, episodes)
    assert look(tj.analyze(runs, precision=0.12)).reached == stops


@pytest.mark.slow
def test_an_oscillation_that_grows_for_good_never_meets_a_precision():
    runs = [signal.lfilter([1], [1, 1.0002], rng.normal(size=(16, 1500))) for rng in generators(30)]
    assert "steady" not in [tj.analyze(one, tolerance=None, precision=0.1, draws=100).verdict for one in runs]


def test_the_joint_state_has_a_tolerance_though_its_first_series_has_no_goal():
    values = ar1(np.random.default_rng(0), (2, 200), 0.6)
    results = tj.analyze({"free": values[0], "asked": values[1]}, tolerance=None, precision={"asked": 1.0})
    assert results.verdict == "steady"
    assert results.joint().tolerance == 0.1 and results.joint().verdict == "run_longer"


def test_a_series_with_no_goal_is_not_waited_for_until_its_runs_mix():
    rng = np.random.default_rng(0)
    slow = next(one for _ in range(50) if tj.analyze(one := ar1(rng, (4, 1500), 0.995)).verdict == "run_longer")
    results = tj.analyze({"asked": ar1(rng, (4, 1500), 0.5), "slow": slow}, tolerance=None, precision={"asked": 0.2})
    assert [doubt.kind for doubt in results["slow"].doubts] == ["r_hat"] and look(results).reached
