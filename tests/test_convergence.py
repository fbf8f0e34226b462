"""The distance from the steady state at each time, and the warm-up of the next experiment, against exact laws."""

import json
import math

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, stats
from support import ar1, assert_at_least, generators, walk

import transient_jax as tj

PHI, START = 0.92, 5.0
EDGES = stats.norm.ppf(np.arange(1, 8) / 8)
WALK = np.diag(np.full(19, 0.3), 1) + np.diag(np.full(19, 0.5), -1)
WALK += np.diag(1 - WALK.sum(axis=1))
WALK_LAW = 0.6 ** np.arange(20) / (0.6 ** np.arange(20)).sum()


def normal_distances(times, edges=EDGES):
    decay = PHI ** np.asarray(times)[:, None]
    below = stats.norm.cdf(edges, START * decay, np.sqrt(1 - decay**2 + 1e-12))
    return abs(np.diff(below - stats.norm.cdf(edges), prepend=0, append=0)).sum(axis=1) / 2


def walk_laws(times, start):
    return np.array([np.linalg.matrix_power(WALK, int(time))[start] for time in times])


def shortest_safe(distances, tolerance):
    return np.flatnonzero(distances > tolerance).max() + 1


def summarised(runs, **cells):
    return tj.core.update(tj.core.init(runs[:, 0], **cells), jnp.asarray(runs.T))


@pytest.mark.slow
def test_many_runs_give_a_safe_warm_up_that_is_not_much_too_long():
    curves = [tj.analyze(ar1(rng, (600, 200), PHI, START), bins=EDGES).convergence() for rng in generators(30)]
    shortest, advised = shortest_safe(normal_distances(np.arange(200)), 0.12), [one.warmup(0.12) for one in curves]
    assert_at_least(np.array(advised) >= shortest, 0.95)
    assert np.median(advised) < 1.4 * shortest
    truth = normal_distances(curves[0].times)
    assert np.mean([(one.low <= truth + 1e-9) & (truth <= one.high) for one in curves]) > 0.93
    assert np.mean([abs(one.estimate - truth) for one in curves]) < 0.025


@pytest.mark.slow
@pytest.mark.parametrize(("runs", "cells"), [(128, {"edges": EDGES}), (1024, {"edges": EDGES}), (1024, {})])
def test_a_running_summary_gives_the_curve_too(runs, cells):
    values = ar1(np.random.default_rng(0), (runs, 5000), PHI, START)
    result = tj.analyze(summarised(values, **cells))
    curve = result.convergence()
    truth = normal_distances(curve.times, np.asarray(result.cells.edges))
    assert np.mean((curve.low <= truth + 0.02) & (truth <= curve.high)) > 0.9
    assert 0.9 <= curve.warmup(0.25) / shortest_safe(normal_distances(np.arange(200)), 0.25) < 1.7


@pytest.mark.slow
def test_one_run_of_a_chain_is_enough():
    results = [tj.analyze(walk(rng, WALK, 6000, start=19)) for rng in generators(20)]
    shortest = shortest_safe(abs(walk_laws(range(400), 19) - WALK_LAW).sum(axis=1) / 2, 0.05)
    curves = [one.convergence() for one in results if one.convergence().method == "chain"]
    assert len(curves) >= 16
    assert_at_least([one.warmup(0.05) >= shortest for one in curves], 0.95)
    assert np.median([one.warmup(0.05) for one in curves]) < 1.6 * shortest
    result = curves[0].result
    assert result.start.epsilon_warmup.estimate == pytest.approx(curves[0].crossing(0.01).estimate, rel=0.07)


@pytest.mark.slow
def test_in_continuous_time_the_band_holds_the_matrix_exponential():
    rates = 0.6 * np.eye(60, k=1) + np.eye(60, k=-1)
    curve = tj.analyze(tj.simulate(tj.processes.MM1(0.6, 1.0), start=12, horizon=6000.0)).convergence()
    times = curve.times[::8]
    laws = np.array([linalg.expm((rates - np.diag(rates.sum(axis=1))) * time)[12] for time in times])
    truth = abs(laws - 0.4 * 0.6 ** np.arange(60)).sum(axis=1) / 2
    assert curve.method == "chain" and abs(curve.estimate[::8] - truth).max() < 0.12


def test_too_few_runs_say_how_many_would_do():
    rng = np.random.default_rng(0)
    few = tj.analyze(ar1(rng, (4, 1000), PHI, START), bins=EDGES).convergence()
    assert few.warmup(0.1) == math.inf and f"about {few.runs_needed(0.1):,} would" in few.obstacle(0.1)
    enough = tj.analyze(ar1(rng, (few.runs_needed(0.1), 300), PHI, START), bins=EDGES).convergence()
    assert math.isfinite(enough.warmup(0.1)) and not enough.obstacle(0.1)


def test_a_law_that_alternates_never_converges_and_a_cycle_is_refused():
    rng = np.random.default_rng(0)
    alternating = (-1.0) ** np.arange(200) + rng.normal(size=(800, 200))
    assert tj.analyze(alternating, cycle=False).convergence().warmup(0.2) == math.inf
    with pytest.raises(tj.InputError, match="cycle"):
        tj.analyze(alternating, cycle=2).convergence()


def errors_by_cut(biases, variance, replications):
    kept = np.arange(len(biases), 0, -1)
    return np.sqrt((np.cumsum(biases[::-1])[::-1] / kept) ** 2 + variance / kept / replications)


@pytest.mark.slow
def test_a_long_pilot_that_cuts_nothing_plans_a_cut_for_many_short_runs():
    centred = np.arange(20) - WALK_LAW @ np.arange(20)
    solution = np.linalg.solve(np.eye(20) - WALK + WALK_LAW, centred)
    errors = errors_by_cut(walk_laws(range(120), 0) @ centred, WALK_LAW @ (centred * (2 * solution - centred)), 1500)
    pilots = [tj.analyze(walk(rng, WALK, 12_000), model="birth_death") for rng in generators(12)]
    plans = [one.next_experiment(length=120, replications=1500) for one in pilots]
    true = errors[[int(plan.warmup) for plan in plans]]
    assert errors[0] > 3 * errors.min() and np.median(true) < 1.05 * errors.min()
    assert np.median([plan.error.estimate for plan in plans] / true) == pytest.approx(1, abs=0.2)
    assert pilots[0].next_experiment(length=5000).warmup < 20


@pytest.mark.slow
def test_a_fitted_transient_is_carried_on_for_more_runs_than_the_pilot_had():
    errors = errors_by_cut(START * PHI ** np.arange(250), (1 + PHI) / (1 - PHI), 3000)
    pilots = [tj.analyze(ar1(rng, (24, 500), PHI, START)) for rng in generators(25)]
    cuts = [int(one.next_experiment(length=250, replications=3000).warmup) for one in pilots]
    assert np.median(errors[cuts]) < 1.15 * errors.min()
    assert np.median(errors[[int(one.warmup.estimate) for one in pilots]]) > 1.5 * errors.min()


def test_a_pilot_that_cannot_tell_names_one_that_would():
    rng = np.random.default_rng(1)
    quiet = tj.analyze(ar1(rng, 6000, PHI, 1.0))
    with pytest.warns(tj.ModelWarning, match=r"only a guess. A pilot of [\d,]+ runs"):
        assert 0 < quiet.next_experiment(length=100, replications=2000).warmup < 100
    assert not quiet.next_experiment(length=6000).doubt
    with pytest.warns(tj.ModelWarning, match="not settled"):
        assert math.isnan(tj.analyze(np.arange(500.0) + rng.normal(size=500)).next_experiment(length=50).warmup)


@pytest.mark.slow
def test_the_command_the_json_the_page_and_arviz_show_what_was_asked(tmp_path, command):
    run = walk(np.random.default_rng(0), WALK, 6000, start=19)
    np.save(tmp_path / "run.npy", run)
    asked = [
        "analyze",
        tmp_path / "run.npy",
        "--convergence",
        "0.05",
        "--next-length",
        "300",
        "--next-replications",
        "50",
    ]
    result = tj.analyze(run, convergence=0.05, next_experiment=(300, 50))
    found = json.loads(command(*asked, "--json")[1])
    assert found["convergence"]["warmup"] == result.convergence().warmup(0.05)
    assert found["next_experiment"]["warmup"] == result.next_experiment(length=300, replications=50).warmup > 50
    assert found["stationary_law"]["0"]["estimate"] == pytest.approx(WALK_LAW[0], abs=0.05)
    printed = command(*asked, "--report", tmp_path / "page.html")[1]
    for text in (printed, (tmp_path / "page.html").read_text()):
        assert "Safe warm-up for 0.05" in text and "Warm-up for 50 runs of 300 observations" in text
    np.testing.assert_array_equal(result.to_arviz()["constant_data"]["distance"], result.convergence().estimate)
    assert "How far a run is from the steady state" in [ax.get_title("left") for ax in result.plot().axes]
    assert command("analyze", tmp_path / "run.npy", "--next-replications", "5")[0] == 2
