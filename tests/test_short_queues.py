"""A few short runs of a queue: the interval's long end comes from their increments, and may be open."""

import json
import math

import jax
import numpy as np
import pytest
from support import ar1, assert_at_least, generators, holds, waits

import transient_jax as tj
from transient_jax.core import Reason
from transient_jax.warmup.excursions import Excursions


def queues(rng, runs, size, load=0.88):
    return np.array([waits(rng, size, load) for _ in range(runs)])


@pytest.fixture(scope="module")
def open_runs():
    for rng in generators(50):
        runs = queues(rng, 3, 300)
        if tj.analyze(runs, draws=200).doubts[0].kind == "open_end":
            return runs
    raise AssertionError("no interval was open")


@pytest.mark.slow
@pytest.mark.parametrize(("runs", "size", "sign"), [(3, 120, 1), (20, 80, -1)])
def test_they_are_seldom_trusted_and_wrong(runs, size, sign):
    """Without the increments about a fifth are."""
    results = [tj.analyze(sign * queues(rng, runs, size), draws=200) for rng in generators(200)]
    assert_at_least([one.verdict == "unsettled" or holds(one.mean, sign * 0.88 / 0.12) for one in results], 0.95)
    assert all(math.isfinite(one.mean.low if sign > 0 else one.mean.high) for one in results)
    assert np.mean([math.isfinite(one.mean.half_width) for one in results]) > 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [lambda rng: queues(rng, 4, 800, 0.65), lambda rng: np.exp(0.8 * ar1(rng, (4, 400), 0.88))]
)
def test_sound_skewed_runs_keep_both_ends(make):
    assert_at_least([math.isfinite(tj.analyze(make(rng), draws=200).mean.high) for rng in generators(60)], 0.98)


def test_the_mean_for_a_drift_is_that_of_reflected_brownian_motion():
    """Its law is exponential with mean m = s² / 2d, so the part below the median has an average of m (1 − log 2)."""
    drift, variance, time_below = 0.1, 2.0, 500.0
    mean = variance / (2 * drift)
    median = mean * np.log(2)
    below = time_below * (mean * (1 - np.log(2)) - median)
    found = Excursions(mean_square=variance, fall=drift * time_below, steps_below=time_below, area_below=below)
    np.testing.assert_allclose(median + found.mean_height(np.array([drift, 0.0, -1.0])), [mean, np.inf, np.inf])


@pytest.mark.slow
def test_the_advised_length_mostly_closes_the_interval():
    pilots = [tj.analyze(queues(rng, 3, 300), draws=200, tolerance=0.99) for rng in generators(220)]
    lengths = [int(one.run_length()) for one in pilots if one.doubts and one.doubts[0].kind == "open_end"]
    again = [tj.analyze(queues(np.random.default_rng([1, i]), 3, n), draws=200) for i, n in enumerate(lengths)]
    assert len(again) > 25 and np.median(lengths) < 20 * 300
    assert_at_least([math.isfinite(one.mean.high) for one in again], 0.8)


def test_an_open_end_is_said_stored_and_drawn(open_runs):
    result = tj.analyze(open_runs, precision=1)
    text = " ".join(str(result).split())
    assert result.verdict == "run_longer" and "no upper end" in text and "to no limit" in text
    assert "To close the interval" in text and "inf" not in text.split() and "±never" not in text
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["mean"]["high"] is None
    ax = tj.plots.trace(result)
    assert open_runs.max() <= ax.get_ylim()[1] < 3 * open_runs.max()
    assert "steady-state mean, open above" in ax.get_legend_handles_labels()[1]


@pytest.mark.slow
def test_arviz_and_the_comparison_of_rules_take_an_open_end(open_runs, tmp_path, command):
    posterior = tj.analyze(open_runs).to_arviz()["posterior"]
    assert np.isfinite(posterior["mean"]).all() and 0.025 <= posterior["mean_censored"].mean() < 0.5
    np.save(tmp_path / "runs.npy", open_runs)
    status, printed, _ = command("compare", tmp_path / "runs.npy")
    assert status == 0 and "to no limit" in " ".join(printed.split())


@pytest.mark.parametrize("paired", [False, True])
def test_a_difference_and_a_ranking_inherit_an_open_end(open_runs, paired):
    short, sound = tj.analyze(open_runs), tj.analyze(queues(np.random.default_rng(0), 3, 300, 0.3))
    found = tj.difference(short, sound, paired=paired)
    assert found.high == math.inf and 0 < found.low < found.estimate
    both = tj.analyze({"short": open_runs, "sound": sound.trace.values})
    assert both.best(lowest=True).unjudged == ("short",)
    assert both.derive(lambda means: means["short"] + means["sound"]).rough


@pytest.mark.slow
def test_a_running_summary_gives_the_same_open_interval(open_runs):
    summary = tj.core.update(tj.core.init(open_runs[:, 0]), open_runs.T)
    stored, summarised = tj.analyze(open_runs).mean, tj.analyze(summary).mean
    assert summarised.high == math.inf and summarised.low == pytest.approx(stored.low, rel=0.1)


@pytest.mark.compiles
def test_compiled_code_gives_it_too(open_runs):
    found = jax.jit(lambda runs: tj.core.analyze(jax.random.key(0), runs, cycle=False))(open_runs)
    assert found.mean.high == math.inf and found.reason == Reason.OPEN_END
    assert found.mean.low == pytest.approx(tj.analyze(open_runs).mean.low, rel=0.05)
