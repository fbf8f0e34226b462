from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse
from support import P4, P4_LAW

import transient_jax as tj
from transient_jax.theory import Chain, doeblin_time, return_time_bound

F = np.array([0.0, 1, 5, -2])
Q4 = np.array([1.0, 2, 4, 0.5])[:, None] * (P4 - np.eye(4))


def test_a_nearly_decomposable_chain_keeps_every_digit():
    up, down = [0.5, 1e-17, 0.25], [0.125, 3e-19, 0.5]
    matrix = np.diag(up, 1) + np.diag(down, -1)
    weights = np.cumprod([Fraction(1)] + [Fraction(a) / Fraction(b) for a, b in zip(up, down, strict=True)])
    found = Chain(matrix + np.diag(1 - matrix.sum(axis=1))).stationary_law()
    np.testing.assert_allclose(found, (weights / weights.sum()).astype(float), rtol=1e-14)


def test_a_large_sparse_generator():
    moves = sparse.diags_array([0.9, 1.0], offsets=[1, -1], shape=(20_000, 20_000))
    law = Chain(moves - sparse.diags_array(moves.sum(axis=1))).stationary_law()
    np.testing.assert_allclose(law[:50], 0.1 * 0.9 ** np.arange(50), rtol=1e-9)


def test_two_states_in_closed_form():
    discrete, continuous = Chain([[0.7, 0.3], [0.1, 0.9]]), Chain([[-3, 3], [1, -1]])
    np.testing.assert_allclose(discrete.distance([5, 0, 2], 0), 0.75 * 0.6 ** np.array([5, 0, 2]))
    assert continuous.distance(0.3, 0) == pytest.approx(0.75 * np.exp(-1.2))
    assert continuous.warmup(0, 0.01) == pytest.approx(np.log(75) / 4, rel=1e-6)
    assert discrete.warmup([0.25, 0.75]) == 0
    assert (discrete.second_eigenvalue(), continuous.second_eigenvalue()) == pytest.approx((0.6, -4))
    assert continuous.variance_constant() == pytest.approx(2 * 3 / 4**3)
    np.testing.assert_allclose(continuous.return_time_radii(), np.exp([1, 1]))


def test_discrete_mse_and_bias_match_a_recursion_on_moments():
    chain, centred, law, first, second = Chain(P4), F - P4_LAW @ F, np.eye(4)[2], np.zeros(4), np.zeros(4)
    for _ in range(80):
        law, first, second = (
            law @ P4,
            (first + law * centred) @ P4,
            (second + 2 * first * centred + law * centred**2) @ P4,
        )
    assert chain.bias_constant(F)[2] == pytest.approx(first.sum())
    assert chain.mse(80, 2, F) == pytest.approx(second.sum() / 80**2, rel=1e-10)


def test_continuous_mse_matches_the_moment_equations():
    chain = Chain(Q4)
    system = np.kron(np.eye(3), Q4) + np.kron(np.diag([1, 2], 1), np.diag(F - chain.stationary_law() @ F))
    _, first, second = linalg.expm(40 * system)[1].reshape(3, 4).sum(axis=1)
    assert (chain.bias_constant(F)[1], chain.mse(40, 1, F)) == pytest.approx((first, second / 1600), rel=1e-9)


def test_transient_effects_match_a_search_over_functions():
    chain, start, weight = Chain(P4), np.array([0.5, 0, 0.5, 0]), np.array([1.0, 2, 3, 4])
    biases = np.array([chain.bias_constant((2 * np.array(signs) - 1) * weight) for signs in np.ndindex(2, 2, 2, 2)])
    assert chain.unite(start, weight=weight) == pytest.approx(np.abs(biases @ start).max())
    assert chain.cite(start, weight=weight) == pytest.approx(biases.max(axis=0) @ start)
    bias = chain.bias_constant(F)
    assert (chain.unite(start, F), chain.cite(f=F)) == pytest.approx((abs(start @ bias), P4_LAW @ abs(bias)))
    assert chain.unite(P4_LAW, F) == pytest.approx(0, abs=1e-12)
    assert chain.good_states(1, F).tolist() == np.flatnonzero(abs(bias) <= P4_LAW @ abs(bias)).tolist()


def test_reference_values_of_the_bounds():
    np.testing.assert_allclose(1 / Chain(P4).return_time_radii(), [0.48740, 0.61098, 0.61098, 0.75663], atol=1e-5)
    bound = return_time_bound(P4)
    assert (bound.value, bound.exact, bound.guaranteed) == pytest.approx((0.75663, 0.54553, 0.83007), abs=1e-5)


@given(st.integers(0, 10**6), st.sampled_from([2, 3, 5, 33]), st.booleans())
def test_bounds_hold_whenever_they_claim_to(seed, size, lazy_reversible):
    weights = np.random.default_rng(seed).exponential(size=(size, size)) ** 3
    weights = weights + weights.T if lazy_reversible else weights
    matrix = weights / weights.sum(axis=1, keepdims=True)
    matrix = (matrix + np.eye(size)) / 2 if lazy_reversible else matrix
    bound, slowest = return_time_bound(matrix), np.sort(np.abs(np.linalg.eigvals(matrix)))[-2]
    assert slowest <= bound.guaranteed + 1e-9 < 1.001
    assert bound.valid or not lazy_reversible
    assert not bound.valid or slowest <= bound.value + 1e-9


@pytest.mark.parametrize("matrix", [P4, Q4])
def test_the_doeblin_time_is_safe_from_every_start(matrix):
    worst = max(Chain(matrix).warmup(start, 0.001) for start in range(4))
    assert worst <= doeblin_time(matrix, 0.001) < 3 * worst


def test_reducible_and_periodic_chains():
    with pytest.raises(tj.InputError, match="reducible, with 2 closed"):
        Chain(np.eye(2))
    leaking, ring = Chain([[0.5, 0.5], [0, 1]]), Chain(np.roll(np.eye(3), 1, axis=1))
    assert leaking.stationary_law().tolist() == [0, 1] and not leaking.irreducible
    assert ring.period == 3 and ring.distance(100, 0) == pytest.approx(2 / 3)
    for refused in (lambda: ring.warmup(0), lambda: doeblin_time(ring), lambda: ring.mse(9, 0)):
        with pytest.raises(tj.InputError, match="period 3"):
            refused()
    with pytest.raises(tj.InputError, match=r"sums to 0\.9"):
        Chain([[0.5, 0.4], [0.2, 0.8]])
