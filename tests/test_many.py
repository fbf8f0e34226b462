"""Many runs of one series, and many series at once."""

import numpy as np
import pytest
from support import ar1, assert_at_least, generators, holds

import transient_jax as tj
from transient_jax.warmup.many_series import learnt_factor

DRAW = np.arange(600)


@pytest.mark.slow
@pytest.mark.parametrize(("start", "steps", "least_cut"), [(None, 80, 0), (4.0, 160, 30)])
def test_many_short_runs_that_agree_are_steady_and_covered(start, steps, least_cut):
    results = [tj.analyze(ar1(rng, (400, steps), 0.92, start)) for rng in generators(25)]
    assert_at_least([result.verdict == "steady" and result.warmup.estimate >= least_cut for result in results], 0.95)
    assert_at_least([holds(result.mean, 0) for result in results], 0.93)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda rng: ar1(rng, (400, 80), 0.985, 3.0),
        lambda rng: ar1(rng, (400, 80), 0.997, 0.0),
        lambda rng: ar1(rng, (200, 120), 0.8) + 2 * (rng.random((200, 1)) < 0.3),
        lambda rng: ar1(rng, (300, 120), 0.7) + 4 * (np.arange(300)[:, None] < 6),
    ],
    ids=["decaying", "spreading", "two modes", "a few in another mode"],
)
def test_ensembles_without_a_shared_steady_state_are_flagged(make):
    verdicts = [tj.analyze(make(rng)).verdict for rng in generators(10)]
    assert_at_least([verdict == "unsettled" for verdict in verdicts], 0.95)


def test_runs_of_rare_events_do_not_differ_in_spread():
    assert not any(tj.analyze(rng.random((300, 200)) < 0.01).outlying_runs for rng in generators(5))


@pytest.mark.parametrize(
    "spoil",
    [lambda run: 0.3 * run, lambda run: np.full(600, run[0]), lambda run: np.where(DRAW < 250, run, run[250])],
    ids=["narrow", "frozen", "frozen midway"],
)
def test_a_stuck_chain_is_named(spoil):
    named = []
    for rng in generators(15):
        chains = ar1(rng, (4, 600), 0.5)
        chains[2] = spoil(chains[2])
        result = tj.analyze(chains)
        named.append(result.verdict == "unsettled" and "2" in result.outlying_runs and "2" in result.reason)
    assert_at_least(named, 0.95)


def fit(rng, first=0.0, tails=None):
    draws = ar1(rng, (40, 4, 600), 0.3) if tails is None else rng.standard_t(tails, (40, 4, 600))
    draws[7] += first
    return {"b": draws.transpose(1, 2, 0)}


@pytest.mark.slow
@pytest.mark.parametrize("tails", [None, 4])
def test_many_calm_series_do_not_add_up_to_a_cut(tails):
    found = [tj.analyze(fit(rng, tails=tails), draws=200) for rng in generators(5)]
    assert sum(results.verdict == "steady" and results.warmup.estimate == 0 for results in found) >= 4


def test_one_series_among_many_is_still_found():
    rng = np.random.default_rng(0)
    burning, drifting = (tj.analyze(fit(rng, first), draws=200) for first in (4 * np.exp(-DRAW / 20), DRAW / 400))
    assert [name for name, result in burning.items() if result.warmup.estimate] == ["b[7]"]
    assert [name for name, result in drifting.items() if result.verdict == "unsettled"] == ["b[7]"]


def test_the_learnt_prior_is_the_beta_posterior_mean():
    """With the others certain, the share has a beta posterior: here 3 of 30 have a transient."""
    yes = np.append(0.5, np.arange(30) < 3)
    assert learnt_factor(yes, 1 - yes)[0] == pytest.approx(np.log((3 + 0.25) / (27 + 0.25)), abs=1e-3)
