"""A law or a model that the user gives decides every answer, and can be checked and compared."""

import arviz as az
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats
from support import P4, P4_LAW, ar1, assert_at_least, assert_law, generators, holds, reflected_walk, walk

import transient_jax as tj

pytestmark = [
    pytest.mark.usefixtures("quick_compiling"),
    pytest.mark.filterwarnings("ignore::transient_jax.ModelWarning"),
]
STATES = 50
LAW = (2 / 3) ** np.arange(STATES) / 3  # of `reflected_walk`


def short_walk(seed=0, size=120):
    return reflected_walk(np.random.default_rng(seed), size, start=0)


def test_a_known_law_gives_every_answer():
    result = tj.analyze(short_walk(), states=STATES, pi=LAW)
    found = result.mean, result.probability_above(9), result.quantile(0.95), result.variance, result.expect(np.square)
    for one, exact in zip(found, (2, (2 / 3) ** 10, 7, 6, 10), strict=True):
        assert (one.low, one.estimate, one.high) == pytest.approx([exact] * 3, rel=1e-4)


@pytest.mark.parametrize("summarised", [False, True])
def test_each_series_takes_its_own_law(summarised):
    walks = {"slow": short_walk(0), "fast": short_walk(1), "free": short_walk(2)}
    laws = {"slow": LAW, "fast": 0.5 ** np.arange(1, STATES + 1)}
    if summarised:
        blank = tj.core.init(dict.fromkeys(walks, 0), states=STATES)
        results = tj.analyze(tj.core.update(blank, walks), pi=laws)
    else:
        results = tj.analyze(walks, states=STATES, pi=laws)
    assert results.summary().standard_deviation[["slow", "fast"]].tolist() == pytest.approx([6**0.5, 2**0.5], rel=1e-4)
    assert results["free"].model != "given"
    with pytest.raises(tj.InputError, match="'west'"):
        tj.analyze(walks, states=STATES, pi={"west": LAW})


def test_a_chosen_chain_gives_the_mean_of_runs_that_are_too_short_to_settle():
    rng = np.random.default_rng(0)
    runs = [walk(rng, P4 / 10 + 0.9 * np.eye(4), 20, start=0) for _ in range(1500)]
    result, truth = tj.analyze(runs, model="chain"), P4_LAW @ np.arange(4)
    assert np.mean(runs) < truth - 0.3
    assert result.mean.estimate == pytest.approx(truth, abs=0.12)
    assert result.probability_above(1).estimate == pytest.approx(P4_LAW[2:].sum(), abs=0.06)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_chosen_chain_carries_its_tail_on_past_the_states_that_were_seen(sign):
    runs = reflected_walk(np.random.default_rng(0), (16, 3000), start=0).T
    result = tj.analyze(sign * runs, model="birth_death", warmup=0)
    assert runs.max() < 14 and holds(result.variance, 6) and result.variance.half_width < 2
    assert "misfit" not in [doubt.kind for doubt in result.doubts]
    rates = result.to_arviz()["posterior"]["up" if sign > 0 else "down"].mean(["chain", "draw"])
    assert float(rates.sel(cell=str(3 * sign))) == pytest.approx(0.4, abs=0.015)
    far = result.probability_above(19.5) if sign > 0 else result.expect(lambda state: state < -19.5)
    assert holds(far, (2 / 3) ** 20) and far.high < 10 * far.low


def test_mass_outside_a_given_law_is_not_put_above_every_threshold():
    found = tj.analyze(short_walk(), states=STATES, pi=0.99 * LAW).probability_above(1000)
    assert (found.low, found.estimate, found.high) == pytest.approx((0, 0, 0.01), abs=1e-6)


@pytest.mark.slow
def test_an_expectation_needs_no_model():
    found = [tj.analyze(ar1(rng, 3000, 0.6, 8.0), draws=100).expect(np.abs) for rng in generators(60)]
    assert_at_least([holds(one, np.sqrt(2 / np.pi)) for one in found], 0.95)
    assert np.median([one.half_width for one in found]) < 0.045


def test_an_expectation_takes_labels_and_refuses_a_bad_function():
    result = tj.analyze(np.array(list("abcd"))[walk(np.random.default_rng(0), P4, 8000)])
    assert result.expect(lambda label: label == "b").estimate == pytest.approx(P4_LAW[1], abs=0.02)
    assert "Steady-state share of b" in str(result)
    with pytest.raises(tj.InputError, match="each entry"):
        result.expect(len)


def test_values_from_the_steady_state_have_its_law():
    drawn = tj.analyze(short_walk(), states=STATES, pi=LAW).sample_steady_state(5000)
    assert drawn.dtype.kind == "i"
    assert_law(np.minimum(drawn, 8), [*LAW[:8], LAW[8:].sum()])
    reals = tj.analyze(100 + ar1(np.random.default_rng(0), 60_000, 0.3, 30.0)).sample_steady_state(2000, seed=1)
    assert stats.kstest(reals, stats.norm(100).cdf).pvalue > 1e-4


def station(servers, size=40):
    def model(data):
        arrival = numpyro.sample("arrival", dist.LogNormal(0, 1))
        service = numpyro.sample("service", dist.LogNormal(0, 1))
        up, down = jnp.full(size - 1, arrival), service * jnp.minimum(np.arange(1, size), servers)
        rates = jnp.diag(up, 1) + jnp.diag(down, -1)
        tj.models.observe_moves(data, rates - jnp.diag(rates.sum(axis=1)))

    return model


@pytest.fixture(scope="module")
def queue():
    return tj.simulate(tj.processes.MMc(1.3, 1.0, 2), start=20, horizon=700.0, seed=3)


@pytest.mark.slow
def test_the_likelihood_is_that_of_the_path():
    run = walk(np.random.default_rng(0), P4, 300)
    data, other = tj.analyze(run, model="chain", warmup=0).data, (P4 + 0.25) / 2
    found = [log_density(tj.models.observe_moves, (data, matrix), {}, {})[0] for matrix in (P4, other)]
    exact = [np.log(matrix[run[:-1], run[1:]]).sum() for matrix in (P4, other)]
    assert found[0] - found[1] == pytest.approx(exact[0] - exact[1], abs=0.01)
    recorded = handlers.trace(tj.models.observe_moves).get_trace(data, P4)["pi"]["value"]
    np.testing.assert_allclose(recorded, P4_LAW, rtol=1e-4)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(3), r"shape \(3, 3\), but there are 4"),
        (P4 - np.eye(4), "sum to 1"),
        (P4.T / P4.sum(0)[:, None], "no chance"),
    ],
)
def test_a_wrong_matrix_is_refused(matrix, message):
    with pytest.raises(tj.InputError, match=message):
        tj.analyze(walk(np.random.default_rng(0), P4, 300), model=lambda data: tj.models.observe_moves(data, matrix))


@pytest.mark.slow
def test_a_chosen_model_that_is_right_raises_no_doubt():
    kinds = [
        [doubt.kind for doubt in tj.analyze(reflected_walk(rng, 3000, 0), model="birth_death", draws=200).doubts]
        for rng in generators(40)
    ]
    assert_at_least(["misfit" not in found for found in kinds], 0.99)


@pytest.mark.versions
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_arviz_scores_the_built_in_models_on_the_same_stretches(queue):
    results = {name: tj.analyze(queue, model=name) for name in ("birth_death", "chain")}
    fits = {name: one.to_arviz(log_likelihood=True, predictive=True) for name, one in results.items()}
    table = az.compare(fits)
    assert table.index[0] == "birth_death" and abs(table.elpd_diff["chain"]) < 40
    drawn, seen = (fits["chain"][group]["moves"] for group in ("posterior_predictive", "observed_data"))
    assert drawn.shape[2:] == seen.shape
    assert drawn.values.sum(axis=(2, 3)).mean() == pytest.approx(seen.values.sum(), rel=0.02)
    with pytest.raises(tj.InputError, match="Markov model"):
        tj.analyze(ar1(np.random.default_rng(0), 500, 0.5)).to_arviz(log_likelihood=True)


@pytest.mark.compiles
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_right_model_of_ones_own_passes_and_wins_and_the_wrong_one_is_doubted(queue):
    right, wrong = (tj.analyze(queue, states=40, model=station(servers), draws=400) for servers in (2, 1))
    assert "misfit" not in [doubt.kind for doubt in right.doubts]
    assert wrong.verdict == "unsettled" and any("above all state 1" in doubt.cause for doubt in wrong.doubts)
    fits = {"right": right.to_arviz(log_likelihood=True), "wrong": wrong.to_arviz(log_likelihood=True)}
    assert az.compare(fits).index[0] == "right" and "diverging" in fits["right"]["sample_stats"]
    assert holds(right.mean, tj.processes.MMc(1.3, 1.0, 2).stationary_mean())
    assert right.convergence().method == "chain"
