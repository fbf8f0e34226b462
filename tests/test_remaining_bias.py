"""What the cut leaves of a transient: the interval must allow for it, and cost little where there is none."""

import json
import math
from functools import partial

import jax
import numpy as np
import pytest
from scipy import stats
from support import ALPHA, ar1, assert_at_least, generators, holds, resonating

import transient_jax as tj


def two_speeds(rng, shape):
    return ar1(rng, shape, 0.88, 4.0) + 0.12 * ar1(rng, shape, 0.988, 3.0)


def hyperbola(steps):
    return 4 / (1 + np.arange(steps) / 6)


def slow_tail(rng, shape):
    return ar1(rng, shape, 0.85) + hyperbola(shape[1])


def queue(rng, shape):
    """M/D/1 waits from empty, at a load of 0.9. Their steady-state mean is 4.5."""
    walk = np.cumsum(1 - rng.exponential(1 / 0.9, shape), axis=1)
    return walk - np.minimum(np.minimum.accumulate(walk, axis=1), 0)


def one_decay(rng, shape):
    return ar1(rng, shape, 0.9, 5.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "shape", "truth"), [(two_speeds, (128, 300), 0), (slow_tail, (64, 500), 0), (queue, (256, 250), 4.5)]
)
def test_many_short_runs_are_seldom_trusted_and_wrong(make, shape, truth):
    results = [tj.analyze(make(rng, shape), draws=200) for rng in generators(60)]
    assert_at_least([one.verdict == "unsettled" or holds(one.mean, truth) for one in results], 0.92)
    assert_at_least([one.verdict != "unsettled" for one in results], 0.7)
    assert all(holds(one.mean, one.mean.estimate) for one in results)


@pytest.mark.slow
def test_the_allowance_costs_little_where_nothing_is_left():
    """The reference is the exact standard error of the average of an AR(1) over the steps that were kept."""
    results = [tj.analyze(one_decay(rng, (128, 300)), draws=200) for rng in generators(40)]
    exact = [1.96 * np.sqrt(19 / (128 * (300 - one.warmup.estimate))) for one in results]
    assert 0.95 < np.median([one.mean.half_width for one in results] / np.array(exact)) < 1.3
    assert_at_least([one.verdict == "steady" for one in results], 0.95)


@pytest.mark.slow
def test_the_interval_of_the_bias_holds_the_curves_own_average_and_other_answers_inherit_it():
    results = [tj.analyze(slow_tail(rng, (64, 500)), draws=200) for rng in generators(40)]
    left = [hyperbola(500)[int(one.warmup.estimate) :].mean() for one in results]
    assert_at_least([holds(one.remaining_bias, bias) for one, bias in zip(results, left, strict=True)], 0.9)
    assert_at_least([holds(one.quantile(0.8), stats.norm.ppf(0.8)) for one in results], 0.9)
    assert_at_least([holds(one.probability_above(0), 0.5) for one in results], 0.9)


@pytest.fixture(scope="module")
def biased():
    return slow_tail(np.random.default_rng(0), (256, 500))


def test_a_bias_above_the_noise_asks_for_longer_runs_unless_the_precision_accepts_it(biased):
    result = tj.analyze(biased)
    assert result.verdict != "steady" and "Longer runs will help, and more runs will not" in result.reason
    assert "Remaining bias" in str(result) and result.run_length() >= 2 * 500 - result.warmup.estimate
    plan = result.extension(precision=0.02)
    assert plan.replications == math.inf and plan.cheaper() == plan.cheaper(can_resume=False) == "longer"
    loose = tj.analyze(biased, precision=0.5)
    assert (loose.verdict, loose.run_length(), loose.replications_needed()) == ("steady", 500, 256)


def test_more_runs_are_still_advised_where_the_transient_is_long_over():
    pilots = [tj.analyze(one_decay(rng, (4, 4000)), draws=200) for rng in generators(12)]
    finite = sum(math.isfinite(pilot.replications_needed(precision=0.03)) for pilot in pilots)
    assert stats.binom.cdf(finite, 12, 0.9) > ALPHA


def test_the_bias_is_in_every_report_and_is_none_without_a_cut(biased):
    result = tj.analyze(biased)
    assert json.loads(json.dumps(result.to_dict()))["remaining_bias"]["high"] == result.remaining_bias.high > 0
    drawn = np.ravel(result.to_arviz().posterior["remaining_bias"])
    assert np.median(drawn) == pytest.approx(result.remaining_bias.estimate, rel=0.05)
    assert tj.analyze(np.random.default_rng(0).normal(size=(8, 500))).remaining_bias == tj.Estimate(0, 0, 0)


@pytest.mark.compiles
@pytest.mark.usefixtures("quick_compiling")
def test_stored_summarised_and_compiled_runs_find_the_same_bias(biased):
    stored = tj.analyze(biased)
    summary = tj.core.update(tj.core.init(biased[:, 0], slices=512), biased.T)
    compiled = jax.jit(partial(tj.core.analyze, jax.random.key(0)))(biased)
    for other in (tj.analyze(summary), compiled):
        assert float(other.remaining_bias.estimate) == pytest.approx(stored.remaining_bias.estimate, rel=0.15)
    assert list(tj.Verdict)[compiled.verdict] == stored.verdict


@pytest.mark.slow
def test_the_energy_of_an_oscillator_is_covered_without_a_queues_long_arm():
    def energy(rng):
        return (resonating(rng, 4000, 40, 100) ** 2 + resonating(rng, 4000, 40, 100) ** 2) / 2

    means = [tj.analyze(energy(rng), draws=400).mean for rng in generators(200)]
    assert_at_least([holds(mean, 1) for mean in means], 0.95)
    error = np.sqrt(np.mean([(mean.estimate - 1) ** 2 for mean in means]))
    assert np.median([mean.half_width for mean in means]) < 3.2 * error


@pytest.mark.slow
def test_a_tall_transient_that_ends_within_a_block_leaves_the_interval_narrow():
    ramp = 100 * np.maximum(1 - np.arange(4000) / 300, 0)  # as in a sampler's descent from afar
    means = [tj.analyze(ramp + rng.normal(size=(4, 4000)), draws=400).mean for rng in generators(60)]
    assert_at_least([holds(mean, 0) for mean in means], 0.95)
    assert np.median([mean.half_width for mean in means]) < 2.7 / np.sqrt(4 * 3700)


def test_starts_that_cancel_are_cut_only_while_their_spread_shows():
    starts, time = np.linspace(-8, 8, 5), -1 / np.log(0.98)
    cuts = [tj.analyze(ar1(rng, (5, 600), 0.98, starts)).warmup.estimate for rng in generators(30)]
    cut = np.median(cuts)
    excess = (starts.var() - 1) * np.exp(-2 * cut / time) * time / 2 / (600 - cut)  # of the kept part's variance
    assert excess < 0.1 and np.sqrt(600 / (600 - cut)) < 1.1  # what the cut costs the error of the mean


@pytest.mark.slow
def test_a_tail_as_slow_as_a_square_root_is_seldom_trusted_and_wrong():
    """On equal blocks about half are."""
    tail = 4 / np.sqrt(1 + np.arange(900) / 3)
    results = [tj.analyze(ar1(rng, (16, 900), 0.85) + tail, draws=200) for rng in generators(80)]
    assert_at_least([one.verdict == "unsettled" or holds(one.mean, 0) for one in results], 0.88)
    assert np.median([one.mean.half_width / one.mean.estimate for one in results]) < 2
