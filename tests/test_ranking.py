"""The best of several results, and differences of their tails."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Z, ar1, assert_at_least, generators, holds

import transient_jax as tj


def scenarios(rng, levels, shared=0.0, scales=1.0, **keywords):
    """`shared` is the correlation that common random numbers give."""
    noise = np.sqrt(shared) * ar1(rng, (4, 300), 0.5) + np.sqrt(1 - shared) * ar1(rng, (len(levels), 4, 300), 0.5)
    runs = np.reshape(levels, (-1, 1, 1)) + np.reshape(scales, (-1, 1, 1)) * noise
    return tj.analyze({f"s{index}": one for index, one in enumerate(runs)}, draws=400, **keywords)


def test_two_candidates_have_the_chance_of_their_difference():
    results = scenarios(np.random.default_rng(1), [0, 0.05])
    larger = tj.difference(results["s0"], results["s1"]).probability_larger
    assert 0.05 < larger < 0.95
    assert results.best(lowest=False).probability["s0"] == pytest.approx(larger, abs=Z * np.sqrt(0.25 / 4000))


@pytest.mark.slow
@pytest.mark.parametrize("shared", [0.0, 0.9])
def test_among_ties_a_given_candidate_is_kept_at_the_level_and_no_more(shared):
    rankings = [scenarios(rng, [0] * 6, shared, level=0.8).best(paired=shared > 0) for rng in generators(60)]
    kept = [len(ranking.contenders) / 6 for ranking in rankings]
    assert 0.8 - Z * stats.sem(kept) < np.mean(kept) < 0.95


@pytest.mark.slow
def test_pairing_sharpens_a_ranking_and_the_difference_of_a_tail():
    found = [scenarios(rng, [0, 0.04], 0.98) for rng in generators(30)]
    assert_at_least([results.best(paired=True).contenders == ("s0",) for results in found], 0.9)
    assert_at_least([len(results.best().contenders) == 2 for results in found], 0.9)
    paired, apart = (
        [tj.difference(one["s1"], one["s0"], paired=pair, above=1) for one in found] for pair in (True, False)
    )
    assert_at_least([holds(one, stats.norm.sf(0.96) - stats.norm.sf(1)) for one in paired], 0.95)
    assert np.median([one.half_width for one in paired]) < 0.6 * np.median([one.half_width for one in apart])


def test_a_quantile_may_have_another_best_than_the_mean():
    results = scenarios(np.random.default_rng(0), [0, 1], scales=[2, 0.5])
    assert results.best().contenders == ("s0",)
    assert results.best(quantile=0.95).contenders == results.best(above=2).contenders == ("s1",)
    assert holds(tj.difference(results["s0"], results["s1"], quantile=0.95), 1.5 * stats.norm.ppf(0.95) - 1)
    assert results.best(quantile=1 - 1e-6).unjudged == ("s0", "s1")


def test_an_unsettled_candidate_is_named_and_never_wins():
    noise = ar1(np.random.default_rng(0), (2, 1000), 0.5)
    ranking = tj.analyze({"level": noise[0], "sinking": noise[1] - np.arange(1000) / 100}).best()
    assert (ranking.contenders, ranking.unjudged) == (("level",), ("sinking",)) and "(sinking)" in str(ranking)


def test_the_command_ranks_each_output_of_the_scenarios(tmp_path, command):
    rng, staff = np.random.default_rng(0), np.repeat([1, 2, 3], 500)
    table = {"scenario": np.array(list("xabc"))[staff], "wait": rng.normal(9 / staff), "cost": rng.normal(staff)}
    pd.DataFrame(table).to_csv(path := tmp_path / "runs.csv", index=False)
    text = command("analyze", path, "--best", "lowest", "--quantile", 0.9, "--baseline", "a")[1]
    assert all(f"has the lowest {what}" in text for what in ("mean of wait", "mean of cost", "90% quantile of cost"))
    found = json.loads(command("analyze", path, "--best", "lowest", "--json")[1])
    winners = {name for name, one in found.items() if one["best"][0]["contender"]}
    assert {round(found[name]["mean"]["estimate"]) for name in winners} == {1, 3} and len(winners) == 2
    with pytest.raises(tj.InputError, match="name one of wait, cost"):
        tj.analyze(tj.read(path)).best()
