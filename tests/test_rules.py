import numpy as np
import pytest
from scipy import stats
from support import P4, P4_LAW, ar1, assert_at_least, assert_law, assert_mean, decaying

import transient_jax as tj
from transient_jax import rules
from transient_jax.rules.geweke import geweke_score
from transient_jax.rules.welch import welch_curve

SERIES = [decaying(seed, 300, 4, 25) for seed in range(3)]


def covariance(kept, lag):
    centred = kept - kept.mean()
    return centred[: len(kept) - lag] @ centred[lag:] / len(kept)


@pytest.mark.parametrize("series", SERIES)
def test_mser_from_its_definition(series):
    batches = series.reshape(-1, 5).mean(axis=1)
    cut = 5 * np.argmin([batches[d:].var() / (60 - d) for d in range(31)])
    found = rules.mser(series + 1e6)
    assert (found.warmup, found.mean - 1e6) == (cut, pytest.approx(series[cut:].mean()))


@pytest.mark.parametrize("series", SERIES)
def test_chodera_from_its_definition(series):
    def samples(kept):
        inefficiency, lag, gap = 1, 1, 1
        while lag < len(kept) - 1 and (covariance(kept, lag) > 0 or lag <= 3):
            inefficiency += 2 * gap * covariance(kept, lag) / kept.var()
            lag, gap = lag + gap, gap + 1
        return (len(kept) + 1) / max(inefficiency, 1)

    assert rules.chodera(series).warmup == np.argmax([samples(series[cut:]) for cut in range(299)])


@pytest.mark.parametrize("series", SERIES)
def test_red_from_its_definition(series):
    def squared_error(kept):
        window = round(len(kept) ** 0.5)
        return max(
            kept.var() + 2 * sum((1 - k / window) * covariance(kept, k) for k in range(1, window)), kept.var()
        ) / len(kept)

    assert rules.red(series).warmup == np.argmin([squared_error(series[cut:]) for cut in range(271)])


def test_welch_averages_and_cuts_where_the_curve_is_flat():
    expected = [SERIES[0][i - min(i, 7) : i + min(i, 7) + 1].mean() for i in range(293)]
    np.testing.assert_allclose(welch_curve(SERIES[0], 7), expected)
    assert rules.welch(np.minimum(np.arange(400.0), 100), window=10).warmup == 110


def test_geweke_is_standard_normal_when_stationary_and_objects_to_a_transient():
    scores = [geweke_score(ar1(np.random.default_rng(seed), 10_000, 0.6)) for seed in range(200)]
    assert_mean(np.square(scores), 1)
    assert_at_least(
        [
            rules.geweke(
                decaying(seed, height=1.5, time=1e9) * (np.arange(3000) < 600) + decaying(99 + seed, height=0)
            ).warmup
            >= 450
            for seed in range(10)
        ],
        0.95,
    )


def test_random_cuts_land_on_their_laws():
    trace = tj.simulate(tj.processes.DiscreteChain(P4), horizon=200, replications=3000)
    paths = np.array(trace.values)

    def states_at(deletion):
        return paths[np.arange(3000), np.array(deletion.run_warmups, int)]

    assert_law(states_at(rules.ideal(trace, pi=P4_LAW)), P4_LAW)
    assert_law(states_at(rules.glynn_iglehart(trace)), np.bincount(paths.ravel()))
    result = tj.analyze(paths[0])
    assert_law(states_at(rules.posterior_t_star(trace, result=result)), result.stationary_law()["estimate"])


def test_real_values_are_cut_at_a_crossing_or_not_at_all():
    falling = np.linspace(10.5, 0.5, 101)
    assert rules.ideal(falling, pi=stats.uniform(4.02, 0.01)).warmup == 65
    unreached = rules.ideal(falling, pi=stats.uniform(20, 1))
    assert unreached.warmup == np.inf and np.isnan(unreached.mean)


@pytest.mark.parametrize("rule", [rules.mser, rules.chodera, rules.red, rules.welch, rules.geweke])
def test_every_rule_takes_constants_clocks_and_long_runs(rule):
    assert rule(np.ones(100)).mean == 1
    assert rule(SERIES[0], 50 + 2.0 * np.arange(300)).warmup == 50 + 2 * rule(SERIES[0]).warmup
    assert 15_000 < rule(decaying(0, 100_000, 0) + (np.arange(100_000) < 20_000)).warmup <= 50_000
    with pytest.raises(tj.InputError, match="numbers"):
        rule(list("ab") * 20)


def test_compare_lists_each_rule_with_its_own_cut():
    table = tj.compare(decaying(0), pi=stats.norm())
    assert len(table) == 9 and table.loc["RED", "warmup"] == rules.red(decaying(0)).warmup
