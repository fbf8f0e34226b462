import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import P4, P4_LAW, assert_at_least, assert_law, assert_mean

import transient_jax as tj
from transient_jax import exact


def jax_step(matrix):
    cumulative = jnp.cumsum(jnp.array(matrix), axis=1)[:, :-1]
    return lambda key, state: (jax.random.uniform(key) >= cumulative[state]).sum()


def python_step(matrix):
    cumulative = np.cumsum(matrix, axis=1)[:, :-1]
    return lambda rng, state: cumulative[state].searchsorted(rng.random(), "right")


STEP = jax_step(P4)
PERIODIC = np.array([[0, 1, 0], [0.3, 0, 0.7], [0, 1, 0]])


@pytest.mark.slow
@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize(("method", "cost"), [("cycle_popping", 11.56), ("halving", 48.74)])
def test_draws_are_exact_at_the_published_cost(method, cost, jit):
    make = jax_step if jit else python_step
    draws, steps = exact.sample_finite(make(P4), 4, 10_000, method=method, jit=jit, return_cost=True)
    assert_law(draws, P4_LAW)
    assert_mean(steps, cost, 0.03)
    assert_law(exact.sample_finite(make(PERIODIC), 3, 3000, method=method, jit=jit), [0.15, 0.5, 0.35])


def test_algorithm_a_on_two_states():
    draws, steps = exact.sample_finite(jax_step([[0.7, 0.3], [0.1, 0.9]]), 2, 5000, method="halving", return_cost=True)
    assert_law(draws, [1, 3])
    assert_mean(steps, 1 / 0.3 + 1 / 0.1)


def test_algorithm_b_sees_the_censored_chain():
    censored = P4[0, [0, 2, 3]] + P4[0, 1] / (1 - P4[1, 1]) * P4[1, [0, 2, 3]]
    targets, times = exact.sample_exit(STEP, 4, 0, [2, 3], 5000)
    assert_law(targets, [0, 0, *censored[1:]])
    assert_mean(times, 1 / censored[1:].sum())


def ladder(up, size):
    matrix = up * np.eye(size, k=1) + (1 - up) * np.eye(size, k=-1)
    return matrix + np.diag(1 - matrix.sum(axis=1))


@pytest.mark.slow
def test_the_table_of_example_7_1():
    assert [exact.halving_cost(2**k) for k in range(1, 7)] == [4, 28, 268, 4588, 151_468, 9_845_548]
    assert [f"{exact.halving_cost(2**k):.1e}" for k in range(7, 11)] == ["1.3e+09", "3.3e+11", "1.7e+14", "1.7e+17"]
    for size, count in ((2, 4000), (4, 4000), (8, 1000), (16, 100)):
        _, steps = exact.sample_finite(
            jax_step(ladder(0.5, size)), size, count, method="halving_birth_death", return_cost=True
        )
        assert_mean(steps, exact.halving_cost(size))
    assert_law(
        exact.sample_finite(jax_step(ladder(0.4, 5)), 5, 4000, method="halving_birth_death"), (2 / 3) ** np.arange(5)
    )


@pytest.mark.slow
def test_detection_on_one_path():
    paths = tj.simulate(tj.processes.DiscreteChain(P4), horizon=1000, replications=5000).values
    found = [exact.detect_stationarity(path, 4, seed=seed) for seed, path in enumerate(paths)]
    assert all(path[time] == state for path, (time, state) in zip(paths, found, strict=True))
    for later in (0, 1):
        assert_law([path[time + later] for path, (time, _) in zip(paths, found, strict=True)], P4_LAW)
    with pytest.raises(tj.BudgetError, match="path ended"):
        exact.detect_stationarity([0, 0, 0, 0], 4)


@pytest.mark.slow
@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize("method", ["cycle_popping", "halving"])
def test_a_reducible_chain_spends_the_budget_and_a_stray_state_is_named(method, jit):
    with pytest.raises(tj.BudgetError, match="reducible"):
        exact.sample_finite(lambda key, state: state, 2, method=method, jit=jit, max_steps=5000)
    with pytest.raises(tj.InputError, match="moved to 7"):
        exact.sample_finite(lambda key, state: 7, 2, method=method, jit=jit)


def test_a_python_step_is_pointed_to_the_right_argument():
    with pytest.raises(tj.InputError, match="jit=False"):
        exact.sample_finite(python_step(P4), 4)


def test_exact_starts_leave_no_transient():
    trace = tj.simulate(tj.processes.DiscreteChain(P4), exact.sample_finite(STEP, 4, 4000), horizon=3)
    assert_mean(np.array(trace.values), P4_LAW @ np.arange(4))


@pytest.mark.slow
def test_the_independent_coupling_has_its_known_tail():
    stationary = np.random.default_rng(0).random(20_000) < 0.75
    bound = exact.coupling_bound(jax_step([[0.7, 0.3], [0.1, 0.9]]), 0, 1 * stationary)
    assert_mean(bound.times[:, None] > np.arange(8), 0.75 * 0.66 ** np.arange(8))
    assert bound.warmup(0.05) >= tj.theory.Chain([[0.7, 0.3], [0.1, 0.9]]).warmup(0, 0.05)
    with pytest.raises(tj.InputError, match="cannot certify"):
        bound.warmup(0.001)


@pytest.mark.slow
@pytest.mark.parametrize("lag", [None, 1, 10])
@pytest.mark.parametrize("coupling", ["independent", "shared"])
def test_the_band_is_above_the_exact_distance_at_all_times(lag, coupling):
    times, options = np.arange(60), {"coupling": coupling, "level": 0.9999}
    if lag:
        bound = exact.lagged_coupling_bound(STEP, 1, lag=lag, **options)
    else:
        bound = exact.coupling_bound(STEP, 1, np.random.default_rng(0).choice(4, 10_000, p=P4_LAW), **options)
    assert (bound.upper(times) >= tj.theory.Chain(P4).distance(times, 1)).all()
    assert bound.upper(bound.warmup(0.1)) <= 0.1 < bound.upper(bound.warmup(0.1) - 1)


def test_the_band_has_its_stated_confidence():
    times = np.linspace(0, 8, 400)
    bounds = [exact.CouplingBound(np.random.default_rng(seed).exponential(size=200), 0.9) for seed in range(400)]
    assert_at_least([(bound.upper(times) >= np.exp(-times)).all() for bound in bounds], 0.9)


@pytest.mark.slow
def test_pairs_that_never_meet_are_an_error():
    with pytest.raises(tj.BudgetError, match="periodic"):
        exact.coupling_bound(jax_step(PERIODIC), 0, [0, 1, 2], max_steps=200)
