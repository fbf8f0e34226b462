import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.diagnostics import effective_sample_size
from scipy import linalg, stats
from support import ALPHA, P4, P4_LAW, Z, ar1, assert_at_least, decaying, holds, waits, walk

import transient_jax as tj
from transient_jax.posterior import balance
from transient_jax.posterior.one_step import choose_pooling, step_counts
from transient_jax.posterior.variates import HostVariates, TracedVariates

P = tj.processes
RING = np.roll(np.diag([1.0, 2, 3, 0.5, 1.5]), 1, axis=1) - np.diag([1.0, 2, 3, 0.5, 1.5])
LAZY_QUEUE = 0.3 * np.eye(40, k=1) + 0.5 * np.eye(40, k=-1)
LAZY_QUEUE += np.diag(1 - LAZY_QUEUE.sum(axis=1))
TRACES = {
    "discrete_chain": lambda: walk(np.random.default_rng(0), P4, 300),
    "continuous_chain": lambda: tj.simulate(P.ContinuousChain(RING), horizon=150.0),
    "birth_death": lambda: tj.simulate(P.MMc(1.2, 1, 2), horizon=300.0),
    "block_bootstrap": lambda: decaying(0),
}


@pytest.mark.slow
@pytest.mark.parametrize("model", TRACES)
def test_the_default_suits_the_data(model):
    assert tj.analyze(TRACES[model]()).model == model


@pytest.mark.filterwarnings("ignore::transient_jax.ModelWarning")
@pytest.mark.compiles
@pytest.mark.parametrize("case", [*TRACES, "discrete birth_death"])
def test_exact_draws_agree_with_nuts_on_the_same_model(case):
    trace = TRACES.get(case, lambda: walk(np.random.default_rng(0), LAZY_QUEUE, 600))()
    exact, nuts = (tj.analyze(trace, model=case.split()[-1], nuts=flag, draws=4000) for flag in (False, True))
    assert (exact.sampler, nuts.sampler) == ("exact", "nuts")
    reference, chains = (result.draws.pi[:, :4] for result in (exact, nuts))
    for share in (0.1, 0.5, 0.9):
        below = 1.0 * (chains < np.quantile(reference, share, axis=0)).reshape(4, 1000, -1)
        error = np.sqrt(share * (1 - share) * (1 / np.minimum(effective_sample_size(below), 4000) + 1 / 4000))
        assert (np.abs(below.mean(axis=(0, 1)) - share) < Z * error).all()


@pytest.mark.slow
@pytest.mark.versions
def test_your_own_model_and_its_failure_to_converge():
    def two_minds(data):
        side = numpyro.sample("side", dist.Normal(0, 5).expand([12]))
        numpyro.factor("narrow wells", -1e4 * jnp.sum((side**2 - 1) ** 2))
        numpyro.deterministic("pi", jax.nn.softmax(side[: data.size]))

    with pytest.warns(tj.ModelWarning, match="NUTS may not have converged"):
        result = tj.analyze(TRACES["discrete_chain"](), model=two_minds, draws=200)
    assert any("R-hat" in warning for warning in result.to_dict()["warnings"])
    assert result.model == "two_minds" and "diverging" in result.to_arviz().sample_stats


@pytest.mark.parametrize(
    ("name", "value", "message"), [("law", [1.0], "named"), ("pi", [1.0], "each of 4"), ("pi", [1.0] * 4, "sum to 1")]
)
def test_a_model_without_a_proper_pi_is_refused(name, value, message):
    with pytest.raises(tj.InputError, match=message):
        tj.analyze(TRACES["discrete_chain"](), model=lambda data: numpyro.deterministic(name, jnp.array(value)))


def test_states_that_hide_a_slow_mode_are_not_taken_for_a_markov_chain():
    rng = np.random.default_rng(0)
    result = tj.analyze(np.round(rng.normal(size=5000) + ar1(rng, 5000, 0.98)))
    assert result.model == "block_bootstrap" and result.data.cells.states is not None


def test_regular_holding_times_are_not_taken_for_exponential():
    rng = np.random.default_rng(0)
    assert "not exponential" in tj.analyze(np.arange(900) % 3, np.cumsum(rng.gamma(9, size=900))).model_reason


def test_a_warmup_under_another_law_is_not_used_for_the_rates():
    rng = np.random.default_rng(0)
    result = tj.analyze(np.append(rng.choice(3, 800, p=[0.05, 0.05, 0.9]), rng.choice(3, 4000, p=[0.6, 0.3, 0.1])))
    assert result.model == "discrete_chain"
    assert abs(result.stationary_law()["estimate"].iloc[2] - 0.1) < Z * np.sqrt(0.09 / 4000)


def test_pooling_starts_where_the_servers_are_all_busy():
    counts, _ = step_counts(tj.analyze(tj.simulate(P.MMc(3, 1, 4), horizon=5000.0), model="birth_death").data)
    pooling = choose_pooling(counts)
    assert pooling.shared.argmax() >= 4 and pooling.shared.sum() > 10 and not pooling.limit.any()


@pytest.mark.slow
def test_mass_is_kept_beyond_an_open_end_but_not_beyond_a_wall():
    open_end, wall = (
        tj.analyze(tj.simulate(queue, horizon=500.0), model="birth_death")
        for queue in (P.MM1(0.8, 1), P.MMcK(0.9, 1, 1, 5))
    )
    assert open_end.stationary_law().loc["unseen", "low"] > 0
    assert wall.stationary_law().loc["unseen", "high"] == 0


def test_a_run_that_ends_in_a_new_state_is_not_absorbed_there():
    law = tj.analyze(np.append(walk(np.random.default_rng(0), P4, 2000), 4), model="discrete_chain").stationary_law()
    assert law["high"].iloc[4] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("size", [6, 200])
@pytest.mark.parametrize("reach", [1, 100])
def test_stationary_laws_match_the_null_space(size, reach):
    rng = np.random.default_rng(0)
    source = np.tile(np.arange(size), 3)
    target = (
        source + np.concatenate([np.ones(size, int), -np.ones(size, int), rng.integers(1, reach + 1, size)])
    ) % size
    source, target = np.unique([source[source != target], target[source != target]], axis=1)
    rates = rng.uniform(0.5, 2, (2, len(source)))
    matrix = np.zeros((size, size))
    matrix[source, target] = rates[1]
    expected = linalg.null_space((matrix - np.diag(matrix.sum(axis=1))).T)[:, 0]
    np.testing.assert_allclose(
        balance.edge_laws(rates, source, target, np.ones(size))[1], expected / expected.sum(), rtol=1e-4
    )
    np.testing.assert_allclose(balance.traced_law(jnp.array(matrix), 3), expected / expected.sum(), rtol=1e-3)


@pytest.mark.slow
def test_thousands_of_states_need_no_dense_matrix():
    states = np.cumsum(np.random.default_rng(0).choice([1, 7, 311, -1000], 100_000)) % 4000
    tracemalloc.start()
    result = tj.analyze(states, bins="states", model="discrete_chain", draws=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000**2
    assert holds(result.mismatch, np.abs(np.bincount(states) / len(states) - 1 / 4000).sum() / 2)


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize("traced", [False, True])
def test_variates_have_their_laws(traced):
    variates = TracedVariates(jax.random.key(0), 20_000) if traced else HostVariates(np.random.default_rng(0), 20_000)
    shapes = np.array([0, 0.3, 1, 4.5, 1e3, 1e6])
    drawn = np.asarray(variates.gamma(shapes), float)
    assert not drawn[:, 0].any()
    for shape, column in zip(shapes[1:], drawn.T[1:], strict=True):
        assert stats.kstest(column, stats.gamma(shape).cdf).pvalue > ALPHA
    logs = np.asarray(variates.log_gamma(np.tile(shapes[1:5], (20_000, 1)).astype(np.float32)), float)
    for shape, column in zip(shapes[1:5], logs.T, strict=True):
        assert stats.kstest(column, stats.loggamma(shape).cdf).pvalue > ALPHA
    for a, b in [(3.0, 4.0), (900.0, 1000.0), (120.0, 80.0)]:
        uniform = stats.beta(a, b).cdf(variates.beta_below(a, b, 0.5)) / stats.beta(a, b).cdf(0.5)
        assert stats.kstest(uniform, "uniform").pvalue > ALPHA


def _chain_case(seed):
    states = walk(np.random.default_rng(seed), P4, 500)
    return tj.analyze(states, seed=seed), np.bincount(states) / 500, P4_LAW


def _queue_case(seed):
    trace = tj.simulate(P.MM1(0.7, 1), 30, horizon=800.0, seed=seed)
    shares = np.bincount(trace.values[0], np.diff(trace.times[0], append=800), 150) / 800
    return tj.analyze(trace, seed=seed), shares, 0.3 * 0.7 ** np.arange(150)


def _waits_case(seed):
    values, edges = waits(np.random.default_rng(seed), 3000, 0.6, 40), np.array([0, 1, 2, 4.0])
    law = np.diff(1 - 0.6 * np.exp(-0.4 * edges), prepend=0, append=1)
    return tj.analyze(values, bins=edges, seed=seed), np.bincount(edges.searchsorted(values)) / 3000, law


@pytest.mark.slow
def test_batch_arrivals_do_not_inflate_the_mismatch():
    """A prior that favoured rare moves would tilt π toward long queues, and the estimate to 1.6 times the truth."""
    matrix = 0.2 * np.eye(150, k=3) + 0.8 * np.eye(150, k=-1)
    matrix += np.diag(1 - matrix.sum(axis=1))
    law = linalg.null_space(matrix.T - np.eye(150))[:, 0]
    runs = [walk(np.random.default_rng(seed), matrix, 2500) for seed in range(100)]
    truths = np.array([np.abs(np.bincount(run, minlength=150) / 2500 - law / law.sum()).sum() / 2 for run in runs])
    found = [tj.analyze(run, model="discrete_chain", draws=200).mismatch for run in runs]
    assert_at_least([holds(*pair) for pair in zip(found, truths, strict=True)], 0.92)
    assert 0.75 < np.mean([one.estimate for one in found]) / truths.mean() < 1.35


@pytest.mark.slow
@pytest.mark.parametrize("case", [_chain_case, _queue_case, _waits_case])
def test_the_interval_holds_the_true_mismatch(case):
    found = [(result.mismatch, np.abs(shares - law).sum() / 2) for result, shares, law in map(case, range(100))]
    assert_at_least([holds(*pair) for pair in found], 0.92)
    assert 0.75 < np.mean([one.estimate for one, _ in found]) / np.mean([truth for _, truth in found]) < 1.5
