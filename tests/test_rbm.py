import json
import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_mean

import transient_jax as tj
from transient_jax.theory import RBM, Chain, Exponential, Indicator, Power, plan

CANONICAL, OTHER = RBM(1, 2), RBM(0.3, 1.7)


def close(expected):
    return pytest.approx(expected, rel=1e-8, abs=1e-10)


def flat(intervals):
    return [end for interval in intervals for end in interval]


@pytest.mark.slow
@pytest.mark.parametrize("index", [0, 1])
def test_reference_values(shared, index):
    reference = json.loads((shared / "theory" / "rbm_reference.json").read_text())["parameter_sets"][index]
    rbm = RBM(reference["r"], reference["sigma_squared"])
    assert (rbm.eta, rbm.spectral_gap) == close((reference["eta"], reference["spectral_gap_gamma"]))
    for row in reference["transition"]:
        for spectral in (False, True):
            found = [law(row["t"], row["x"], row["y"], spectral=spectral) for law in (rbm.density, rbm.cdf)]
            assert found == close([row["density"], row["cdf"]])
    for row in reference["transient_mean"]:
        assert rbm.transient_mean(row["t"], row["x"]) == close(row["mean"])
    for name, case in reference["functionals"].items():
        f = {
            "identity": None,
            "square": Power(2),
            "exponential": Exponential(case.get("theta")),
            "indicator": Indicator(case.get("b")),
        }[name]
        found = [
            rbm.stationary_mean(f),
            rbm.variance_constant(f),
            rbm.cite(f=f),
            rbm.best_start(f),
            rbm.mse_coefficient(None, f),
        ]
        assert found == close(
            [
                case[key]
                for key in (
                    "stationary_mean",
                    "kappa_squared",
                    "cite_stationary",
                    "zero_bias_state",
                    "mse_t2_coefficient_stationary_start",
                )
            ]
        )
        for c in (0.5, 1):
            assert flat(rbm.good_set(c, f)) == close(case["good_set"][f"c={c}"])
        for row in case["at_x"]:
            methods = (
                rbm.bias_constant,
                rbm.variance_bias,
                rbm.crossover_time,
                rbm.crossover_precision,
                rbm.mse_coefficient,
            )
            assert [method(row["x"], f) for method in methods] == close(
                [row[key] for key in ("h_c", "k_c", "t_star", "eps_star", "mse_t2_coefficient_true")]
            )
    for power in (0, 1):
        case = reference["distributional"][f"p={power}"]
        assert [rbm.unite(row["x"], power=power) for row in case["beta_at_x"]] == close(
            [row["beta"] for row in case["beta_at_x"]]
        )
        assert [rbm.cite(power=power), rbm.best_start(power=power)] == close(
            [case["cite_stationary"], case["minimiser_x_star"]]
        )
        for c in (0.5, 1):
            assert flat(rbm.good_set(c, power=power)) == close(case["good_set"][f"c={c}"])
        assert rbm.good_set(0.999 * case["smallest_c_with_nonempty_good_set"], power=power) == []


def test_the_forms_of_the_transition_law_agree():
    y = np.array([0, 0.4, 3, 11])
    assert OTHER.density(2.5, 1.5, y, spectral=True) == close(OTHER.density(2.5, 1.5, y))
    areas = [integrate.quad(lambda z: OTHER.density(2.5, 1.5, z), 0, end)[0] for end in y]
    assert OTHER.cdf(2.5, 1.5, y) == close(areas) and OTHER.cdf(2.5, 1.5, y, spectral=True) == close(areas)
    assert OTHER.transient_mean(2.5, 1.5) == close(integrate.quad(lambda z: 1 - OTHER.cdf(2.5, 1.5, z), 0, 60)[0])


@pytest.mark.parametrize("multiple", [1, 3.5])
def test_eigenfunctions_decay_at_their_eigenvalue(multiple):
    rate = -multiple * OTHER.spectral_gap
    moved = integrate.quad(lambda y: OTHER.density(2, 1, y) * OTHER.eigenfunction(rate, y), 0, 40)[0]
    assert moved == close(np.exp(2 * rate) * OTHER.eigenfunction(rate, 1)) and abs(moved) > 0.1


def test_no_overflow_far_from_the_origin():
    assert CANONICAL.transient_mean(10, 1e5) == close(1e5 - 10)
    assert CANONICAL.density(1, 5000, 4999) == close(stats.norm(0, 2**0.5).pdf(0))
    assert CANONICAL.bias_constant(2000, lambda x: x) == close(2000**2 / 2 - 1)
    assert CANONICAL.bias_constant(2000, Indicator(1500)) == close(501)
    assert CANONICAL.unite(2000, power=0) == pytest.approx(4000, rel=0.01)
    with pytest.raises(tj.InputError, match="closed form"):
        CANONICAL.density(1, 5000, 0, spectral=True)


@pytest.mark.slow
@pytest.mark.parametrize("f", [Power(1), Power(2), Exponential(0.1), Exponential(-0.5), Indicator(1.5)])
def test_closed_forms_match_quadrature(f):
    def plain(x):
        return f(x)

    assert OTHER.bias_constant([0, 1, 9], f) == pytest.approx(OTHER.bias_constant([0, 1, 9], plain), rel=1e-7)
    if not isinstance(f, Indicator):
        assert (OTHER.variance_constant(f), OTHER.mse(50, 2, f)) == close(
            (OTHER.variance_constant(plain), OTHER.mse(50, 2, plain))
        )


def test_effects_of_a_random_start():
    assert CANONICAL.unite(stats.expon()) == pytest.approx(0, abs=1e-8)
    assert CANONICAL.cite(stats.expon()) == pytest.approx(2 * (1 + 2**0.5) * math.exp(-(2**0.5)), rel=1e-6)
    assert (CANONICAL.unite([0, 2]), CANONICAL.cite([0, 2])) == close((0, 1))
    assert CANONICAL.unite([0, 0], power=0) == close(2 / math.e)
    assert CANONICAL.unite([0, 2], power=0) < CANONICAL.cite([0, 2], power=0)


@pytest.mark.slow
def test_the_simulator_confirms_the_corrected_mse_and_rejects_the_printed_one():
    trace = tj.simulate(tj.processes.ReflectedBrownianMotion(1, 2, interval=0.1), 0, horizon=30.1, replications=30_000)
    squares = (np.trapezoid(np.array(trace.values), dx=0.1) / 30 - 1) ** 2
    assert_mean(squares, CANONICAL.mse(30, 0))
    with pytest.raises(AssertionError):
        assert_mean(squares, 4 / 30 - 2 / 30**2)


@pytest.mark.parametrize(("servers", "start"), [(1, 0), (1, 150), (4, 150)])
def test_a_plan_is_close_to_the_exact_chain_in_heavy_traffic(servers, start):
    moves = 0.95 * servers * np.eye(700, k=1) + np.diag(np.minimum(np.arange(1.0, 700), servers), -1)
    chain, planned = Chain(moves - np.diag(moves.sum(axis=1))), plan(0.95 * servers, 1, servers=servers, start=start)
    mean, good = chain.stationary_law() @ np.arange(700), chain.good_states()
    assert planned.mean == pytest.approx(mean) and not planned.warnings
    # The approximation's own error is of the order of 1 - load.
    assert planned.run_length == pytest.approx(chain.variance_constant() * (1.96 / (0.05 * mean)) ** 2, rel=0.05)
    assert planned.bias * planned.run_length == pytest.approx(chain.bias_constant()[start], rel=0.05)
    assert planned.good_starts == pytest.approx((good[0], good[-1]), abs=1)


def test_a_plan_warns_refuses_and_advises():
    assert "not in heavy traffic" in plan(0.4, 1).warnings[0]
    assert plan(0.9, 1, start=400).worth_deleting and not plan(0.9, 1).worth_deleting
    assert plan(0.9, 1, service_scv=0).mean == pytest.approx(0.9 + 0.81 / 0.2)
    with pytest.raises(tj.InputError, match="unstable"):
        plan(2, 1, servers=2)
