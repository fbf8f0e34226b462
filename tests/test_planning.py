"""Advice on length is a prediction, so it is tested from both sides."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ALPHA, ar1, assert_at_least, decaying, fractional_noise, generators

import transient_jax as tj


def assert_share(successes, share):
    """Neither too few nor too many."""
    count, size = np.sum(successes), len(successes)
    assert stats.binom.cdf(count, size, share) > ALPHA < stats.binom.sf(count - 1, size, share), count / size


@pytest.fixture(scope="module")
def pilots():
    return [tj.analyze(ar1(rng, 600, 0.7, 8.0), draws=200) for rng in generators(120)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("goal", "probability"), [({"precision": 0.07}, 0.5), ({"precision": 0.07}, 0.85), ({"tolerance": 0.04}, 0.5)]
)
def test_a_run_so_long_meets_the_goal_as_often_as_promised(pilots, goal, probability):
    goal = {"tolerance": 0.99} | goal
    lengths = [int(pilot.run_length(**goal, probability=probability)) for pilot in pilots]
    again = [
        tj.analyze(ar1(np.random.default_rng([1, i]), n, 0.7, 8.0), draws=200, **goal) for i, n in enumerate(lengths)
    ]
    assert_share([one.shortfall <= 1 for one in again], probability)
    if "precision" in goal:
        assert 0.9 < np.median(lengths) / (1.96**2 * (1.7 / 0.3) / 0.07**2) < (1.3 if probability == 0.5 else 2)


@pytest.mark.slow
@pytest.mark.parametrize("probability", [0.3, 0.8])
def test_so_many_summed_up_runs_give_the_precision_as_often_as_promised(probability):
    reached = []
    for rng in generators(250):
        pilot = tj.analyze(pd.DataFrame({"replication": range(8), "wait": rng.normal(size=8)}), draws=100)
        more = rng.normal(size=pilot.replications_needed(precision=0.2, probability=probability))
        reached.append(stats.t.ppf(0.975, len(more) - 1) * stats.sem(more) <= 0.2)
    assert_share(reached, probability)


def test_the_two_ways_and_their_text_agree():
    result = tj.analyze([decaying(seed, 1000, time=8) for seed in range(4)], tolerance=None, precision=0.02)
    plan, lengths = result.extension(), [result.run_length(probability=chance) for chance in (0.2, 0.5, 0.8, 0.95)]
    assert lengths == sorted(set(lengths)) and result.run_length() == lengths[2]
    assert plan.cost_of_rerunning == pytest.approx(4 * lengths[2], abs=4) == plan.cost_of_longer + 4000
    assert plan.cost_of_more == 1000 * (plan.replications - 4)
    text = " ".join(str(result).split())
    assert f"chance of 80%, and {float(f'{lengths[1]:.2g}'):,.0f} observations would give even odds" in text
    assert f"another {float(f'{plan.cost_of_more:.2g}'):,.0f} observations, against" in text
    assert result.to_dict()["likely_run_length"] == lengths[1]
    assert tj.analyze(result.trace, tolerance=None, precision=0.02, probability=0.95).run_length() == lengths[3]
    with pytest.raises(tj.InputError, match="probability"):
        result.run_length(probability=80)


@pytest.mark.parametrize("servers", [20, 50, 400])
def test_a_plan_for_many_servers_at_half_load_is_that_for_unlimited_ones(servers):
    """The count is then Poisson with mean λ, and its variance constant is 2λ."""
    rate = servers / 2
    assert tj.theory.plan(rate, 1, servers=servers).run_length == pytest.approx(2 / rate * (1.96 / 0.05) ** 2, rel=0.02)


def test_with_nothing_cut_the_runs_needed_grow_as_a_square():
    result = tj.analyze(np.random.default_rng(0).exponential(size=20_000), warmup=0)
    assert 70 < result.replications_needed(precision=2e-4) / result.replications_needed(precision=2e-3) < 130


@pytest.mark.slow
def test_the_length_allows_for_long_memory_that_was_fitted():
    """The error of fractional noise falls as n^(H − 1), so for H = 0.8 two thirds of it takes 7.6 times the length."""
    pilots = [tj.analyze(fractional_noise(rng, 4000, 0.8), draws=200) for rng in generators(40)]
    wanted = [one.mean.half_width / 1.5 for one in pilots]
    goals = [{"precision": one, "tolerance": 0.99} for one in wanted]
    lengths = [min(int(one.run_length(**goal)), 400_000) for one, goal in zip(pilots, goals, strict=True)]
    again = [fractional_noise(np.random.default_rng([1, i]), 400_000, 0.8)[:n] for i, n in enumerate(lengths)]
    assert_at_least([tj.analyze(run).mean.half_width <= one for run, one in zip(again, wanted, strict=True)], 0.8)
    assert 5 < np.median(lengths) / 4000 < 40


@pytest.mark.slow
def test_more_runs_are_advised_for_a_clean_decay_and_get_there():
    pilots = [tj.analyze(ar1(rng, (12, 250), 0.88, 7.0), draws=200) for rng in generators(40)]
    advised = [(one.replications_needed(precision=one.mean.half_width / 2), one.mean.half_width / 2) for one in pilots]
    assert_at_least([np.isfinite(count) for count, _ in advised], 0.9)
    rng = np.random.default_rng(99)
    met = [tj.analyze(ar1(rng, (n, 250), 0.88, 7.0)).mean.half_width <= goal for n, goal in advised if np.isfinite(n)]
    assert_at_least(met, 0.8)
