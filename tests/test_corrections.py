"""Demonstrations for docs/theory.md that no other test gives."""

import numpy as np
import pytest
from scipy import integrate, optimize
from support import assert_mean

from transient_jax import exact
from transient_jax.theory import RBM, Chain, Exponential, return_time_bound

CANONICAL = RBM(1, 2)


@pytest.mark.parametrize(("size", "hold", "slowest"), [(2, 0.1, 0.8), (3, 0.1, 0.8544), (4, 0.5, 0.7071)])
def test_theorem_1_is_false_for_cycles(size, hold, slowest):
    bound = return_time_bound(hold * np.eye(size) + (1 - hold) * np.roll(np.eye(size), 1, axis=1))
    assert (bound.value, bound.exact) == pytest.approx((hold, slowest), abs=1e-4)
    assert not bound.valid and bound.guaranteed >= bound.exact - 1e-12


def test_a_fine_birth_death_chain_gives_minus_22():
    step = 0.05
    moves = (1 / step**2 - 0.5 / step) * np.eye(700, k=1) + (1 / step**2 + 0.5 / step) * np.eye(700, k=-1)
    found = Chain(moves - np.diag(moves.sum(axis=1))).mse_coefficient(0, step * np.arange(700))
    assert found == pytest.approx(CANONICAL.mse_coefficient(0), abs=10 * step**2) and round(found) == -22


def remainder(t, f):
    return integrate.quad(
        lambda y: CANONICAL.density(t, 0, y) * f(y), 0, 300, epsabs=1e-14, points=[1, 10, 40, 80], limit=200
    )[0]


def test_the_remainder_decays_at_the_gap_and_not_at_eta():
    assert remainder(40, CANONICAL.bias_constant) == pytest.approx(-2.25e-6, rel=0.01)
    assert abs(remainder(40, CANONICAL.bias_constant)) > 1e10 * np.exp(-CANONICAL.eta * 40)


def test_the_printed_integral_for_k_c_diverges():
    def printed(x):
        return integrate.quad(lambda y: y**2 * (np.exp(-y) - np.exp(-x)), 0, x)[0]

    assert printed(50) == pytest.approx(printed(100)) == pytest.approx(2)
    assert integrate.quad(lambda x: CANONICAL.variance_bias(x) * np.exp(-x), 0, 80)[0] == pytest.approx(0, abs=1e-8)


def test_steep_exponentials_converge_more_slowly_than_the_gap():
    gaps = [5 - remainder(t, Exponential(0.8)) for t in (60, 70)]
    assert np.log(gaps[0] / gaps[1]) / 10 == pytest.approx(0.16, abs=0.005)
    assert CANONICAL.variance_constant(Exponential(0.8)) == np.inf


def test_the_eigenfunction_at_the_edge_is_a_limit():
    near = CANONICAL.eigenfunction(-0.25 - 1e-12, np.array([0.0, 3.0]))
    assert np.abs(near).max() < 1e-4
    assert near[1] / near[0] == pytest.approx(CANONICAL.eigenfunction(-0.25, 3))


def test_the_printed_endpoints_are_just_outside_the_good_sets():
    assert 2.085 < CANONICAL.good_set()[0][1] < 2.09 and 1.837 < CANONICAL.good_set(power=0)[0][1] < 1.84


def test_the_bias_share_is_twice_the_printed_one():
    bias, noise = CANONICAL.bias_constant(5), np.sqrt(2 * CANONICAL.variance_constant() / np.pi)
    time = optimize.brentq(lambda t: bias / t + noise / t**0.5 - 0.01 * CANONICAL.crossover_precision(5), 1, 1e12)
    share = bias / noise / time**0.5
    assert share * (1 + share) == pytest.approx(0.02)


def test_theorem_5_1_lacks_a_factor_2_in_the_papers_norm():
    distance = Chain(0.5 * np.eye(10) + 0.05).distance(7, 0)
    assert distance <= 0.5**7 < 2 * distance


@pytest.mark.slow
def test_the_shifted_age_law_is_not_stationary():
    chain = exact.MinorisedChain.from_matrix([[0.9, 0.1, 0], [0.5, 0, 0.5], [0, 0.2, 0.8]], block=2)
    draws = exact.sample_by_age(chain, 8000, age=lambda rng: 2 * rng.geometric(chain.mass) + rng.integers(2))
    with pytest.raises(AssertionError):
        assert_mean(draws == 1, 2 / 17)


def test_the_growth_in_example_7_1_is_faster_than_printed():
    size = 2**20
    assert exact.halving_cost(size) / size ** ((1 + 20) / 2) == pytest.approx(4.77, abs=0.01)
