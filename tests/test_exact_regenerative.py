from itertools import islice

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from support import ALPHA, P4, P4_LAW, assert_at_least, assert_law, assert_mean, holds

import transient_jax as tj
from transient_jax import exact

THREE = np.array([[0.9, 0.1, 0], [0.5, 0, 0.5], [0, 0.2, 0.8]])
LOSS = exact.LossSystem(1.0, dist.Uniform(0, 2), 2, block=1, completion=0.5)


def counting(rng):
    """The age of a renewal process whose gaps are 1, 2 or 4 steps."""
    return exact.Cycle(range([1, 2, 4][rng.integers(3)]))


def ageing(mean):
    return lambda rng: exact.Cycle([0.0], [rng.exponential(mean)], slope=1)


def test_bounded_cycles():
    draws, costs = exact.sample_bounded(counting, 5, 10_000, return_cost=True)
    assert_law(draws, [3, 2, 1, 1])
    assert_mean(costs, 5)
    with pytest.raises(tj.BudgetError, match="length 4 is longer than the stated bound"):
        exact.sample_bounded(counting, 3)


def test_the_age_is_drawn_once():
    def whole_length(rng):
        length = rng.exponential()
        return exact.Cycle([length], [length])

    # Redrawing the age for each cycle would give a mean of 1.5.
    assert (
        stats.kstest(
            exact.sample_by_age(whole_length, 3000, age=lambda rng: rng.exponential()), stats.gamma(2).cdf
        ).pvalue
        > ALPHA
    )
    with pytest.raises(tj.BudgetError, match="max_cycles"):
        exact.sample_by_age(counting, age=lambda rng: 9, max_cycles=100)


def test_truncation_meets_its_tolerance_in_any_unit_of_time():
    draws = exact.sample_truncated(ageing(0.001), 3000, moment=2e-6, least_mean=0.001, epsilon=0.05)
    assert stats.kstest(draws, stats.expon(scale=0.001).cdf).statistic < 0.05
    assert stats.expon(scale=0.001).sf(4 * 2e-6 / 0.1**2) > 0.4  # what the printed cut-off would leave out


def test_cycles_of_any_markov_process():
    source = exact.returns_to(tj.processes.DiscreteChain(P4), 2)
    assert_mean([cycle.length for cycle in islice(source.cycles(np.random.default_rng(0)), 10_000)], 1 / P4_LAW[2])
    assert_law(exact.sample_truncated(source, 4000, moment=300, order=3, least_mean=4, epsilon=0.005), P4_LAW)
    with pytest.raises(tj.BudgetError, match="never regenerate"):
        exact.sample_bounded(exact.returns_to(tj.processes.DiscreteChain([[0, 1], [0, 1]]), max_steps=100), 9)


@pytest.mark.slow
def test_a_minorised_chain_by_both_samplers():
    chain = exact.MinorisedChain.from_matrix(THREE, block=2)
    draws, steps = exact.sample_minorised(chain, 12_000, return_cost=True)
    assert_law(draws, [10, 2, 5])
    assert_mean(steps, 2 / 0.24)
    assert_law(exact.sample_by_age(chain, 12_000), [10, 2, 5])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "cycle", "mean", "variance"), [(1, 0.82667, 0.51317, 0.08592), (2, 0.70372, 0.52265, 0.08812)]
)
def test_the_inventory_has_its_moments_and_stays_stationary_as_a_process(rate, cycle, mean, variance):
    model = exact.Inventory(rate, interval=1.7)
    assert_mean([one.length for one in islice(model.cycles(np.random.default_rng(0)), 20_000)], cycle)
    paths = np.array(tj.simulate(model, exact.sample_bounded(model, 1, 40_000), horizon=3.4).values)
    assert_mean(paths, mean)
    assert_mean((paths - mean) ** 2, variance)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "maximal", "expected"), [(1, False, 5.255), (2, False, 2.816), (1, True, 3.121), (2, True, 1.561)]
)
def test_inventory_coupling_times(rate, maximal, expected):
    assert_mean(exact.Inventory(rate).coupling_bound(1.0, 50_000, maximal=maximal).times, expected, 0.005)


@pytest.mark.slow
def test_processor_sharing_has_its_geometric_law():
    queue = exact.MG1(0.5, dist.Delta(1.0), room=40)
    assert_mean(list(islice(queue.stationary_ages(np.random.default_rng(0)), 20_000)), 3)
    draws, law = exact.sample_by_age(queue, 4000), [8, 4, 2, 1, 1]
    assert_law(np.minimum((draws > 0).sum(axis=1), 4), law)
    assert_law([min(run[-1], 4) for run in tj.simulate(queue, draws[:1000], horizon=1.5).values], law)


@pytest.mark.slow
@pytest.mark.parametrize(("discipline", "mean"), [("last_come", 1), ("first_come", 0.5 + 0.25 * (4 / 3) / 1)])
def test_other_disciplines(discipline, mean):
    draws = exact.sample_by_age(exact.MG1(0.5, dist.Uniform(0, 2), discipline, room=40), 4000)
    assert_mean((draws > 0).sum(axis=1), mean)


@pytest.mark.slow
def test_the_loss_system_regenerates_at_the_corrected_rate_and_has_erlangs_law():
    # As printed, the algorithm gives cycles of 8.0 and an empty system 39.1% of the time.
    assert_mean([one.length for one in islice(LOSS.cycles(np.random.default_rng(0)), 5000)], 4 * np.e)
    draws = exact.sample_by_age(LOSS, 50_000)
    assert_law((draws[:, 0] > 0).sum(axis=1), [2, 2, 1])
    assert_law([run[-1] for run in tj.simulate(LOSS, draws[:2000], horizon=0.7).values], [2, 2, 1])


@pytest.mark.slow
def test_a_false_completion_probability_is_caught():
    with pytest.raises(tj.InputError, match="completion"):
        exact.sample_by_age(exact.LossSystem(1.0, dist.Uniform(0, 2), 1, block=1, completion=0.9))


@pytest.mark.slow
def test_every_estimator_covers_the_mean_and_the_control_variate_gains_nothing():
    found = [exact.estimate_mean(exact.Inventory(1), 300, bound=1, seed=seed) for seed in range(150)]
    for name in ("time_average", "draw_average", "combined", "after_detection", "regenerative"):
        assert_at_least([holds(getattr(one, name), 0.51317) for one in found], 0.95)
    assert_mean([(one.draw_average.estimate - 0.51317) ** 2 for one in found], 0.08592 / 300)
    assert_mean([(one.regenerative.estimate - 0.51317) ** 2 for one in found], 0.002472 / 300)
    assert_mean([one.weight.estimate for one in found], 0)


def test_starting_at_the_detection_time_removes_the_bias():
    found = [exact.estimate_mean(exact.Inventory(1), 1, bound=1, seed=seed) for seed in range(2000)]
    assert_mean([one.time_average.estimate for one in found], 0.5583)
    assert_mean([one.after_detection.estimate for one in found], 0.51317)
    by_age = [
        exact.estimate_mean(counting, 1, age=lambda rng: rng.choice([0, 0, 0, 1, 1, 2, 3]), seed=seed)
        for seed in range(2000)
    ]
    assert_mean([one.after_detection.estimate for one in by_age], 1)
