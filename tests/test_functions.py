"""Variances, and functions of several means."""

import itertools
import math

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from support import ar1, assert_at_least, decaying, generators, holds, waits

import transient_jax as tj


def ratio(means):
    return means["top"] / means["bottom"]


def sharing(rng, bottom=10.0, faint=0.0, size=1500):
    common = ar1(rng, size, 0.8)
    top = 2 * (bottom + common) + 0.2 * ar1(rng, size, 0.5) + faint * np.exp(-np.arange(size) / 80)
    return tj.analyze({"top": top, "bottom": bottom + common}, draws=100)


def ising_energies(rng, chains, sweeps, beta):
    """Heat-bath sweeps of a 4 × 4 torus, from all spins up."""
    spins, energies, dark = np.ones((chains, 4, 4)), [], np.indices((4, 4)).sum(axis=0) % 2 == 0
    for _ in range(sweeps):
        energies.append(energy(spins))
        for colour in (dark, ~dark):
            field = sum(np.roll(spins, step, axis) for step in (1, -1) for axis in (1, 2))
            spins = np.where(
                colour, np.where(rng.random(spins.shape) * (1 + np.exp(-2 * beta * field)) < 1, 1, -1), spins
            )
    return np.transpose(energies)


def energy(spins):
    return -(spins * (np.roll(spins, 1, 1) + np.roll(spins, 1, 2))).sum(axis=(1, 2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::transient_jax.ModelWarning")
def test_the_specific_heat_of_an_ising_model_and_a_faint_transient_in_a_ratio():
    levels = energy(np.reshape(list(itertools.product((-1, 1), repeat=16)), (-1, 4, 4)))
    weights = np.exp(-0.3 * levels) / np.exp(-0.3 * levels).sum()
    exact = weights @ (levels - weights @ levels) ** 2
    runs = ising_energies(np.random.default_rng(0), 120, 1000, 0.3)
    results = [tj.analyze(run, bins=10, draws=100) for run in runs]
    ratios = [sharing(rng, faint=0.8).derive(ratio) for rng in generators(80)]
    for found, truth in (([one.variance for one in results], exact), (ratios, 2)):
        assert_at_least([holds(one, truth) for one in found], 0.95)
        error = np.sqrt(np.mean([(one.estimate - truth) ** 2 for one in found]))
        assert 1.6 < np.median([one.half_width for one in found]) / error < 2.9  # 1.96 if the error were known
    assert np.mean([one.warmup > 100 for one in ratios]) > 0.8

    heat = tj.analyze({"e": runs[0], "e2": runs[0] ** 2}).derive(lambda means: means["e2"] - means["e"] ** 2)
    assert heat.estimate == pytest.approx(results[0].variance.estimate, abs=0.3 * heat.half_width)
    assert heat.half_width == pytest.approx(results[0].variance.half_width, rel=0.3)


def test_a_spread_that_settles_late_gets_a_later_cut():
    found = [tj.analyze(ar1(rng, 3000, 0.5) * (1 + 0.6 * np.exp(-np.arange(3000) / 300))) for rng in generators(40)]
    assert_at_least([holds(one.standard_deviation, 1) for one in found], 0.93)
    assert all(one.variance.warmup >= one.warmup.estimate for one in found)
    assert any(one.variance.warmup > one.warmup.estimate for one in found)


def test_the_spread_of_held_values_is_weighted_by_time_and_keeps_its_digits():
    rng = np.random.default_rng(0)
    values, stays = 1e9 + rng.integers(2, size=2000), rng.exponential(size=2000)
    stays *= np.where(values > 1e9, 9, 1)
    result = tj.analyze(values, np.cumsum(stays) - stays, horizon=stays.sum(), warmup=0)
    share = stays[values > 1e9].sum() / stays.sum()
    assert result.variance.estimate == pytest.approx(share * (1 - share)) and holds(result.variance, 0.09)


def test_the_standard_deviation_is_in_every_output():
    results = tj.analyze({"x": decaying(0), "label": np.array(["a", "b"] * 1500), "fixed": np.ones(3000)})
    found = results["x"].standard_deviation
    assert results.summary().loc["x", "standard_deviation_high"] == results.to_dict()["x"]["standard_deviation"]["high"]
    assert f"{found.estimate:.3f}" in str(results["x"]) and f"{found.estimate:.3f}" in str(results)
    assert math.isnan(results["label"].variance.estimate) and results["fixed"].variance.high == 0


@pytest.mark.slow
def test_a_denominator_near_zero_is_said_to_be():
    with pytest.warns(tj.ModelWarning, match="denominator is too near 0"):
        found = [sharing(rng, bottom=0.02).derive(ratio) for rng in generators(10)]
    assert all(one.rough for one in found) and np.mean([one.high == np.inf for one in found]) > 0.6
    assert not any(sharing(rng, bottom=1.0).derive(ratio).rough for rng in generators(10))


def test_a_function_that_drifts_where_its_series_seem_not_to_is_doubted():
    rng = np.random.default_rng(0)
    common = 10 + ar1(rng, 2000, 0.5)
    results = tj.analyze({"top": common + 0.005 * rng.normal(size=2000) + np.arange(2000) / 4e4, "bottom": common})
    with pytest.warns(tj.ModelWarning, match="the function of them does not"):
        assert results.verdict != "unsettled" and results.derive(ratio).rough
    exact = tj.analyze({"top": 3 * common, "bottom": common}).derive(ratio)
    assert not exact.rough and exact.half_width < 1e-12 and exact.estimate == pytest.approx(3)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda means: means["c"], "no series 'c'"),
        (lambda means: math.log(means["a"]), "jax.numpy"),
        (lambda means: jnp.stack([means["a"]] * 2), "one number"),
        (lambda means: means["a"] / means["short"], "do not share their rows"),
        (lambda means: means["a"] / means["zero"], "not finite"),
    ],
)
def test_a_function_that_cannot_be_used_is_named(function, message):
    values = 5 + np.random.default_rng(0).normal(size=200)
    results = tj.analyze({"a": tj.Trace(values), "short": tj.Trace(values[1:]), "zero": tj.Trace(0 * values)})
    with pytest.raises(tj.InputError, match=message):
        results.derive(function)


def test_summed_up_runs_have_no_functions():
    table = pd.DataFrame({"replication": range(8), "top": np.arange(8) % 3 + 0.5, "bottom": np.arange(8) % 5 + 1.5})
    with pytest.raises(tj.InputError, match="each run gives one value"):
        tj.analyze(table).derive(ratio)


@pytest.mark.slow
def test_the_statistical_inefficiency_has_an_interval():
    found = [tj.analyze(ar1(rng, 4000, 0.8), draws=100).statistical_inefficiency_interval for rng in generators(60)]
    assert_at_least([holds(one, 9) for one in found], 0.95)
    assert np.median([one.high / one.low for one in found]) < 3


def test_a_queue_that_only_grows_has_an_average_and_no_advice_on_length():
    for rng in generators(5):
        result = tj.analyze(waits(rng, 3000, 1.3))
        text = " ".join(str(result).split())
        assert result.trend == 1 and "only grows" in text and "Average of the rest" in text
        assert "Steady-state mean" not in text and "times the present length" not in text
    settling = [tj.analyze(decaying(seed, height=-9, time=900)) for seed in range(5)]
    assert not any(one.trend for one in settling) and tj.analyze(-waits(rng, 3000, 1.3)).trend == -1
