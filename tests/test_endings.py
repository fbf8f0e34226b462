"""The end of a run: freezes, wind-downs, late cycles, and what only looks like them."""

import re

import numpy as np
import pandas as pd
import pytest
from support import ar1, assert_at_least, generators, holds

import transient_jax as tj
from transient_jax.cli import main

STEP = np.arange(2000)


def advised_end(result):
    return re.search(r"--until (\S+)\.$", result.reason)[1]


def load_test(rng, ramp, idle):
    users = np.concatenate([np.linspace(0, 1, 40), np.ones(600), np.linspace(1, 0, ramp), np.zeros(idle)])
    return rng.poisson(80 * users).astype(float)


@pytest.mark.parametrize("phi", [0.0, 0.8])
@pytest.mark.parametrize("last", [250, 1100, 1900])
def test_a_chain_that_freezes_raises_an_alarm_and_says_where(phi, last):
    result = tj.analyze(ar1(np.random.default_rng(last), 2000, phi)[np.minimum(STEP, last)])
    assert result.verdict == "unsettled" and result.ends_early and int(advised_end(result)) == last


@pytest.mark.parametrize(
    "values",
    [
        np.round(3 + np.exp(-STEP / 40), 6),
        np.round(3 + np.exp(-STEP / 40) * np.cos(STEP / 3), 4),
        np.maximum(300 + np.cumsum(np.random.default_rng(0).choice([-1, -1, -1, 1], 2000)), 0),
        np.round(np.exp(-STEP / 10) * (1 + np.random.default_rng(0).random(2000)), 5),
    ],
)
def test_convergence_to_a_constant_is_no_freeze(values):
    assert tj.analyze(values).verdict == "steady"


@pytest.mark.parametrize("length", [5, 40, 150])
def test_a_constant_that_takes_off_is_not_a_rare_event(length):
    result = tj.analyze(np.maximum(STEP + length - 1999.0, 0))
    assert result.verdict == "unsettled" and 1980 - length <= int(advised_end(result)) <= 2000 - length


@pytest.mark.parametrize(("ramp", "idle"), [(60, 0), (0, 900), (80, 200), (100, 2000)])
def test_the_advised_end_gives_the_mean_of_the_plateau(ramp, idle):
    values = load_test(np.random.default_rng(ramp), ramp, idle)
    end = int(advised_end(tj.analyze(values)))
    result = tj.analyze(values, until=end)
    assert 600 < end <= 640 + ramp / 6 and result.trace.size == end
    assert result.verdict != "unsettled" and holds(result.mean, 80)


@pytest.mark.parametrize("clock", [1.7e9 + np.arange(700), pd.date_range("2025-03-01", periods=700, freq="s")])
def test_the_advised_end_can_be_typed_and_the_kept_file_stops_there(clock, tmp_path, capsys):
    path, kept = tmp_path / "test.csv", tmp_path / "kept.csv"
    pd.DataFrame({"time": clock, "rate": load_test(np.random.default_rng(0), 60, 0)}).to_csv(path, index=False)
    end = advised_end(tj.analyze(tj.read(path)))
    trace = tj.read(path, until=end)
    assert 600 < trace.size < 650 and trace.horizon[0] - trace.times[0][0] == trace.size
    with pytest.raises(SystemExit, match="0"):
        main(["analyze", str(path), "--until", end, "--keep", str(kept)])
    assert f"leaves out {700 - trace.size} values" in " ".join(capsys.readouterr().out.split())
    assert pd.read_csv(kept).iloc[-1].tolist() == pd.read_csv(path).iloc[trace.size - 1].tolist()


def test_a_held_value_lasts_until_the_end_that_was_given():
    times = np.append(np.arange(30.0), [100, 101])
    assert tj.analyze(times % 3, times, until=50).trace.horizon == (50,)


@pytest.mark.parametrize(("until", "cause"), [(0, "until"), (20.5, "until"), ("noon", "number"), (np.nan, "number")])
def test_an_end_that_makes_no_sense_is_refused(until, cause):
    with pytest.raises(tj.InputError, match=cause):
        tj.analyze(np.sin(STEP), until=until)


def test_a_limit_cycle_that_comes_late_is_steady_unless_it_still_changes():
    cycle = np.sin(STEP / 7) / (1 + np.exp(-(STEP - 1250) / 20))
    result = tj.analyze(cycle)
    assert result.verdict == "steady" and result.warmup.estimate > 1250
    assert tj.analyze(cycle * STEP / 2000 + STEP / 2000).verdict == "unsettled"
    assert tj.analyze(np.sin(STEP / 7) * np.exp(STEP / 400)).verdict == "unsettled"


def test_ringing_is_no_running_average():
    step = STEP[:150]
    values = 50 + 6 * np.exp(-step / 4) * np.cos(step) + 0.3 * np.exp(-step / 60) * np.sin(step / 4)
    assert tj.analyze(values, tolerance=None, relative_precision=0.02).verdict == "steady"


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [lambda rng: np.maximum(ar1(rng, 4000, 0.92) - 2.3, 0), lambda rng: rng.random((4, 1000)) < 0.003]
)
def test_stationary_rare_output_is_seldom_unsettled_or_cut(make):
    results = [tj.analyze(make(rng), draws=100) for rng in generators(100)]
    assert_at_least([one.verdict != "unsettled" and one.warmup.estimate == 0 for one in results], 0.94)


def test_rare_events_that_become_common_are_still_noticed():
    results = [tj.analyze(rng.random(4000) < np.linspace(0, 0.2, 4000) ** 2) for rng in generators(10)]
    assert_at_least([one.verdict == "unsettled" for one in results], 0.9)


def test_a_converged_solver_is_told_the_precision_that_accepts_it():
    values = 7 + np.exp(-STEP / 10) + 1e-4 * np.exp(-STEP / 900)
    result = tj.analyze(values)
    precision = float(re.search(r"--precision (\S+) accepts", " ".join(result.warnings))[1])
    assert result.verdict != "steady" and precision < 1e-3
    assert tj.analyze(values, tolerance=None, precision=precision).verdict == "steady"


def test_no_event_is_said_beside_the_mean():
    result = tj.analyze(np.zeros(500, bool))
    assert "no event seen" in str(result) and "bounds nothing" in result.remarks[0]
