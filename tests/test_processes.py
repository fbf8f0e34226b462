import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from support import ALPHA, P4, P4_LAW, assert_law, assert_mean

import transient_jax as tj
from transient_jax._engine.chunks import _compiled
from transient_jax._engine.occupancy import occupancy_kernel
from transient_jax.processes.finite import _alias_table

P = tj.processes
N = np.arange(60)
RATES = np.array([1.0, 2, 4, 0.5])


def normalised(weights):
    return weights / weights.sum()


def last_values(process, start, horizon, count=3000):
    return np.array([run[-1] for run in tj.simulate(process, start, horizon=horizon, replications=count).values])


TANDEM = P.JacksonNetwork([0.5, 0], [1.25, 1.25], [[0, 1], [0.2, 0]])
DISCRETE_LAWS = {
    "dense": (P.DiscreteChain(P4), P4_LAW),
    "sparse": (P.DiscreteChain(sparse.csr_array(P4)), P4_LAW),
    "continuous": (P.ContinuousChain(RATES[:, None] * (P4 - np.eye(4))), normalised(P4_LAW / RATES)),
    "MM1": (P.MM1(0.5, 1), 0.5 ** (N + 1)),
    "MMc": (P.MMc(1, 1, 2), np.where(N, 2 * 0.5**N, 1) / 3),
    "MMcK": (P.MMcK(2, 1, 2, 4), normalised(np.array([1.0, 2, 2, 2, 2]))),
    "birth-death": (P.BirthDeath(lambda n, rate: rate, lambda n, rate: 1.0 * n, 3.0), stats.poisson.pmf(N, 3)),
    "Jackson": (TANDEM, stats.nbinom.pmf(N, 2, 0.5)),
    "reactions": (
        P.JumpProcess(lambda x, k: jnp.array([k, x[0], 2 * x[1]]), [[1, 0], [-1, 1], [0, -1]], 4.0, lambda x: x[1]),
        stats.poisson.pmf(N, 2),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DISCRETE_LAWS)
def test_discrete_processes_reach_their_exact_law(name):
    process, law = DISCRETE_LAWS[name]
    assert_law(np.minimum(last_values(process, 0, 120), 6), np.bincount(np.minimum(np.arange(len(law)), 6), law))
    if hasattr(process, "stationary_law"):
        np.testing.assert_allclose(process.stationary_law(len(law)), law, atol=1e-12)
        assert process.stationary_mean() == pytest.approx(law @ np.arange(len(law)))


@pytest.mark.slow
def test_waiting_times_match_pollaczek_khinchine():
    queue = P.GG1(dist.Exponential(0.5), dist.Gamma(2.0, 2.0))
    assert queue.stationary_mean() == pytest.approx(0.75)
    assert_mean(last_values(queue, 0, 200), 0.75)


@pytest.mark.slow
def test_reflected_brownian_steps_are_exact_however_long():
    drawn = last_values(P.ReflectedBrownianMotion(0.7, 1.5, interval=2.0), 0.5, 4.0, 10_000)
    assert stats.kstest(drawn, lambda y: tj.theory.RBM(0.7, 1.5).cdf(2.0, 0.5, y)).pvalue > ALPHA


@pytest.mark.slow
def test_ar1_has_its_normal_law():
    assert stats.kstest(last_values(P.AR1(0.6, 1.6, 3), 9, 50), stats.norm(3, 2).cdf).pvalue > ALPHA


@pytest.mark.slow
def test_a_kernel_with_a_pytree_state_and_any_sampler():
    def step(key, state, rate):
        return {"new": jax.random.poisson(key, rate), "old": state["new"]}

    process = P.Kernel(step, lambda state: state["new"] + state["old"], params=1.5)
    assert_mean(last_values(process, {"new": 0, "old": 0}, 5, 500), 3)


@given(st.lists(st.sampled_from([0, 1, 1, 2, 3, 1e-9, 0.7]), min_size=1, max_size=12).filter(any))
def test_alias_tables_give_back_the_weights(weights):
    threshold, choices = _alias_table(np.array(weights, float), np.arange(len(weights)))
    mass = np.bincount(choices.ravel(), np.column_stack([threshold, 1 - threshold]).ravel(), len(weights))
    np.testing.assert_allclose(mass / len(weights), normalised(np.array(weights)), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("process", "cells"), [(P.MM1(0.8, 1), {"states": 99}), (P.AR1(0.5), {"edges": [-1.0, 0.5]})])
def test_occupancy_is_that_of_the_simulated_paths(process, cells):
    trace = tj.simulate(process, 3, horizon=700, replications=3, seed=5)
    found = tj.simulate_occupancy(process, 3, horizon=700, replications=3, seed=5, **cells)
    for run, values in enumerate(trace.values):
        states = values if "states" in cells else np.searchsorted(cells["edges"], values)
        stays = trace.times and np.diff(trace.times[run], append=700)
        np.testing.assert_allclose(
            found.shares[run], np.bincount(states, stays, found.shares.shape[1]) / 700, atol=1e-5
        )
        assert found.events[run] == len(values)


@pytest.mark.slow
@pytest.mark.versions
def test_a_replication_depends_on_its_seed_and_index_alone():
    few, many, other = (
        tj.simulate_occupancy(P.MM1(0.5, 1), horizon=50, replications=count, states=30, seed=seed).shares
        for count, seed in ((2, 1), (600, 1), (2, 2))
    )
    np.testing.assert_allclose(few, many[:2], atol=1e-6)
    assert not np.allclose(few, other) and len(np.unique(many, axis=0)) == 600


@pytest.mark.slow
def test_a_sweep_is_one_vmap_and_new_parameters_do_not_recompile():
    def shares(rate, start):
        return tj.simulate_occupancy(P.MM1(rate, 1.0), start, horizon=200.0, replications=4, states=64).shares

    swept = jax.jit(jax.vmap(shares))(jnp.array([0.25, 0.5]), jnp.array([0, 7]))
    np.testing.assert_allclose(swept[0], shares(0.25, 0), atol=1e-5)
    kernel = _compiled(occupancy_kernel, 64)
    compiled = kernel._cache_size()
    np.testing.assert_allclose(swept[1], shares(0.5, 7), atol=1e-5)
    assert kernel._cache_size() == compiled > 0


@pytest.mark.slow
def test_a_sweep_over_matrices():
    def shares(matrix):
        return tj.simulate_occupancy(P.DiscreteChain(matrix), horizon=5000, replications=32).shares

    swept = jax.vmap(shares)(jnp.array([P4, P4[::-1, ::-1]]))
    assert_mean(swept[0], P4_LAW)
    assert_mean(swept[1], P4_LAW[::-1])


@pytest.mark.slow
@pytest.mark.parametrize("continuous", [False, True])
def test_clocks_and_counts_stay_right_past_2_to_the_24(continuous):
    events, stay = 2**24 + 2**20 + 3, 0.75 if continuous else 1

    def step(key, state):
        return ((state + 1) % 3, stay) if continuous else (state + 1) % 3

    found = tj.simulate_occupancy(P.Kernel(step, continuous=continuous), horizon=events * stay, states=3)
    assert found.shares.dtype == np.float32 and found.events[0] == events
    np.testing.assert_allclose(found.shares[0], 1 / 3, atol=1e-6)


@pytest.mark.slow
def test_budgets_are_reported():
    with pytest.warns(tj.ModelWarning, match="outside the recorded states"):
        found = tj.simulate_occupancy(P.MM1(2, 1), horizon=100, states=10)
    assert found.outside[0] > 0.5 and found.shares.sum() + found.outside[0] == pytest.approx(1)
    with pytest.warns(tj.ModelWarning, match="max_events"):
        found = tj.simulate_occupancy(P.MM1(0.1, 1), horizon=1e4, states=10, max_events=300)
    assert (found.finished[0], found.events[0]) == (False, 300)
    with pytest.raises(tj.BudgetError, match="max_events"):
        tj.simulate(P.MM1(0.5, 1), horizon=1e4, max_events=300)


@pytest.mark.slow
def test_an_absorbing_state_lasts_to_the_horizon():
    dying = P.ContinuousChain([[-1, 1], [0, 0]])
    assert tj.simulate(dying, horizon=1e3).values[0].tolist() == [0, 1]
    assert tj.simulate_occupancy(dying, horizon=1e3).shares[0, 1] > 0.9


@pytest.mark.slow
@pytest.mark.versions
def test_a_kernel_that_calls_lapack_does_not_deadlock():
    def step(key, state):
        return jnp.linalg.solve(2 * jnp.eye(16) + 0.01 * jnp.outer(state, state), state) + jax.random.normal(key, (16,))

    process = P.Kernel(step, lambda state: state[..., 0])
    assert_mean(
        tj.simulate_occupancy(process, np.zeros(16), horizon=50, replications=512, edges=[0.0]).shares[:, 0], 0.51
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: P.MM1(-1, 1), "arrival_rate"),
        (lambda: P.DiscreteChain([[0.5, 0.4], [0.5, 0.6]]), "row 0.*transpose"),
        (lambda: P.ContinuousChain([[1, -1], [1, -1]]), r"entry \(0, 1\)"),
        (lambda: tj.simulate(P.MM1(1, 2), 1.5, horizon=9), "whole number"),
        (lambda: tj.simulate(P.DiscreteChain(P4), 4, horizon=9), "from 0 to 3"),
        (lambda: tj.simulate(P.MM1(1, 2), [0, 1], horizon=9, replications=3), "2 starts for 3"),
        (lambda: tj.simulate(P.MM1(1, 2), horizon=9, device="tpu"), "no 'tpu' device"),
        (lambda: tj.simulate(P.Kernel(lambda key, x: x + 0.5), 0, horizon=9), "0.0, not 0"),
        (lambda: tj.simulate(P.GG1(dist.Exponential(1.0), dist.Normal()), horizon=99), "negative"),
        (
            lambda: tj.simulate_occupancy(P.JumpProcess(lambda x, _: jnp.ones(1), [[-1]]), horizon=99, states=4),
            "negative",
        ),
        (lambda: tj.simulate_occupancy(P.AR1(0.5), horizon=9, states=4), "edges"),
        (lambda: P.MM1(2, 1).stationary_mean(), "unstable"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(tj.InputError, match=message):
        call()
