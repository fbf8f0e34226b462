import json

import jax
import numpy as np
import pandas as pd
import pytest
from support import (
    P4,
    ar1,
    assert_at_least,
    assert_calibrated,
    assert_mean,
    decaying,
    generators,
    holds,
    run_python,
    waits,
    walk,
)

import transient_jax as tj

STEP = np.arange(3000)


@pytest.mark.slow
def test_the_mean_is_calibrated_and_near_the_best_fixed_cut():
    means, truths = [], []
    for make, truth in [
        (lambda rng: ar1(rng, 3000, 0.9), 0),
        (lambda rng: ar1(rng, 3000, 0.6) + 3 * np.exp(-STEP / 200), 0),
        (lambda rng: waits(rng, 3000, 0.8), 4),
        (lambda rng: waits(rng, 3000, 0.7, 120), 7 / 3),
    ]:
        runs = np.array([make(rng) for rng in generators(200)])
        results = [tj.analyze(run, seed=seed, draws=200) for seed, run in enumerate(runs)]
        assert_at_least([holds(result.mean, truth) for result in results], 0.95)
        assert_at_least([result.verdict != "unsettled" for result in results], 0.95)
        best = min(np.mean((runs[:, cut:].mean(axis=1) - truth) ** 2) for cut in range(0, 1500, 50))
        assert np.mean([(result.mean.estimate - truth) ** 2 for result in results]) < 1.2**2 * best
        means, truths = means + [result.mean for result in results], truths + [truth] * len(runs)
    assert_calibrated(means, truths)


@pytest.mark.parametrize("transient", [5 * np.exp(-STEP / 100), 40 * np.exp(-STEP / 60), np.maximum(8 - STEP / 75, 0)])
def test_the_cut_is_neither_early_nor_late(transient):
    """Against the exact squared error of each cut: the bias that it leaves, and a long-run variance of 4.

    A cut that is 25% early or 50% late costs 5% or more of that error in each case. Half as much is allowed.
    """
    left = 3000 - STEP
    error = (np.cumsum(transient[::-1])[::-1] / left) ** 2 + 4 / left
    best, allowed = error.argmin(), np.flatnonzero(error <= 1.025 * error.min())
    assert 0.75 * best < allowed[0] and allowed[-1] < 1.5 * best
    cuts = np.array([tj.analyze(ar1(rng, 3000, 0.6) + transient, draws=100).warmup.estimate for rng in generators(40)])
    assert_at_least(cuts >= allowed[0], 0.9)
    assert_at_least(cuts <= allowed[-1], 0.8)


def test_the_warmup_interval_holds_the_best_cut_for_the_true_transient():
    left = 3000 - STEP
    best = np.argmin((np.cumsum(5 * np.exp(-STEP[::-1] / 100))[::-1] / left) ** 2 + 4 / left)
    cuts = [tj.analyze(decaying(seed)).warmup for seed in range(60)]
    assert_at_least([holds(cut, best) for cut in cuts], 0.95)
    assert_at_least([cut.low > 0 for cut in cuts], 0.95)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda rng: np.cumsum(rng.normal(size=3000)),
        lambda rng: waits(rng, 3000, 1.15),
        lambda rng: ar1(rng, 3000, 0.7) + STEP / 1000,
        lambda rng: rng.normal(size=3000) * (1 + STEP / 500),
    ],
)
def test_runs_that_never_settle_are_called_so(make):
    verdicts = np.array([tj.analyze(make(rng)).verdict for rng in generators(40)])
    assert_at_least(verdicts == "unsettled", 0.9)
    assert (verdicts != "steady").all()


def test_the_tolerance_separates_steady_from_run_longer():
    loose, tight = (tj.analyze(decaying(0), tolerance=tolerance) for tolerance in (0.2, 0.005))
    assert (loose.verdict, tight.verdict) == (tj.Verdict.STEADY, tj.Verdict.RUN_LONGER)
    assert loose.run_length() == 3000 < tight.run_length()


@pytest.mark.parametrize("change", [lambda x: x + 1e9, lambda x: 1e-12 * x, lambda x: 7 - 3e20 * x])
@pytest.mark.parametrize("make", [decaying, lambda seed: waits(np.random.default_rng(seed), 2000, 0.7, 60)])
def test_shifting_scaling_and_mirroring_do_not_move_the_cut(make, change):
    for seed in range(5):
        assert tj.analyze(change(make(seed))).warmup == tj.analyze(make(seed)).warmup


def test_values_near_1e9_keep_their_digits_in_either_precision():
    plain = tj.analyze(decaying(0))
    with jax.enable_x64(True):
        wide = tj.analyze(decaying(0) + 1e9)
    assert wide.to_dict() == tj.analyze(decaying(0) + 1e9).to_dict()
    assert wide.mean.high - 1e9 == pytest.approx(plain.mean.high, abs=1e-5)


def test_the_seed_fixes_the_draws_and_never_the_cut():
    first, again, other = (tj.analyze(decaying(0), seed=seed) for seed in (3, 3, 4))
    assert first.to_dict() == again.to_dict()
    assert first.mismatch != other.mismatch and first.warmup == other.warmup


@pytest.mark.slow
@pytest.mark.versions
def test_importing_changes_no_jax_setting():
    run_python(
        "import jax; before = dict(jax.config.values); import transient_jax as tj\n"
        "[getattr(tj, name) for name in tj.__all__]; tj.analyze([0, 1, 1, 2] * 20)\n"
        "assert {name: jax.config.values[name] for name in before} == before"
    )


@pytest.mark.parametrize("value", [0.0, 0.1, -3e9, True, "idle"])
def test_a_constant_series_gets_an_answer(value):
    result = tj.analyze([value] * 200, accept="constant")
    assert tj.analyze([value] * 200).verdict == "run_longer"
    assert (result.verdict, result.warmup.high, result.mismatch.high) == ("steady", 0, pytest.approx(0, abs=1e-12))
    assert isinstance(value, str) or result.mean.low == result.mean.high == value
    assert "constant" in result.warnings[0]
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    "opening",
    [
        np.linspace(9, 3, 150),
        np.full(150, 5.0),
        2.5 + np.random.default_rng(0).normal(size=150) * np.linspace(1, 0.01, 150),
    ],
)
def test_a_constant_tail_is_cut_where_it_begins(opening):
    result = tj.analyze(np.append(opening, np.full(850, 2.5)))
    assert (result.verdict, result.warmup.estimate, result.mean.estimate) == ("steady", 150, 2.5)
    assert result.mismatch.estimate == pytest.approx(0.15, abs=0.01)


@pytest.mark.parametrize("wild", [[1e3], [-1e100], [0.0, 1e8, -1e6, 1e4]])
def test_wild_first_values_do_not_hide_the_transient(wild):
    values = decaying(0, height=3, time=200)
    tame = tj.analyze(values).warmup
    values[: len(wild)] = wild
    result = tj.analyze(values)
    assert holds(tame, result.warmup.estimate) and holds(result.mean, 0)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.002, 0.01])
def test_a_rare_indicator_is_kept_whole_and_covered(rate):
    results = [tj.analyze(rng.random(3000) < rate) for rng in generators(60)]
    assert_at_least([holds(result.mean, rate) for result in results], 0.95)
    assert_at_least([result.warmup.estimate < 300 and result.verdict == "steady" for result in results], 0.95)
    assert min(result.mean.low for result in results) >= 0


@pytest.mark.slow
@pytest.mark.parametrize("size", [16, 25, 60])
def test_a_very_short_run_is_never_steady(size):
    results = [tj.analyze(rng.normal(size=size)) for rng in generators(40)]
    assert all(result.verdict != "steady" for result in results)
    assert_at_least([result.verdict == "run_longer" and holds(result.mean, 0) for result in results], 0.92)


@pytest.mark.parametrize(
    "make", [lambda rng: rng.normal(size=3000), lambda rng: waits(rng, 3000, 0.6), lambda rng: decaying(rng)]
)
def test_a_running_average_draws_a_warning_and_its_raw_series_does_not(make):
    for rng in generators(4):
        raw = make(rng)
        with pytest.warns(tj.ModelWarning, match="running average"):
            assert tj.analyze(np.cumsum(raw) / (STEP + 1)).verdict == "unsettled"
        assert not any("running average" in warning for warning in tj.analyze(raw).warnings)


@pytest.mark.parametrize("period", [2, 24, 187.3, 600])
@pytest.mark.parametrize("shape", [np.cos, lambda angle: np.sign(np.cos(angle))])
def test_a_cycle_is_named_and_not_called_drift(period, shape):
    result = tj.analyze(decaying(1, time=40) + 3 * shape(2 * np.pi * STEP / period))
    assert result.period == pytest.approx(period, rel=0.02)
    assert result.verdict != "unsettled" and 50 < result.warmup.estimate < 600
    assert "periodic" in result.warnings[0] and abs(result.mean.estimate) < 0.2


@pytest.mark.slow
def test_a_part_of_a_cycle_does_not_bias_the_mean():
    results = [tj.analyze(rng.normal(size=3000) + 4 * np.sin(2 * np.pi * STEP / 545)) for rng in generators(40)]
    assert_mean([result.mean.estimate for result in results], 0)
    assert_at_least([holds(result.mean, 0) for result in results], 0.95)


def test_cycles_without_noise_and_drift_under_a_cycle():
    assert tj.analyze(np.sin(STEP / 15)).verdict == tj.analyze(STEP % 5).verdict == "steady"
    assert tj.analyze(decaying(0, height=0) + 2 * np.sin(STEP / 15) + STEP / 1000).verdict == "unsettled"
    assert all(tj.analyze(ar1(rng, 3000, 0.97)).period is None for rng in generators(30))


def test_replications_share_a_cut_and_have_their_own():
    runs = [decaying(0, 4000, time=30), decaying(1, 3000, time=200), decaying(2, 2500, height=0)]
    result = tj.analyze(runs)
    own = [cut.estimate for cut in result.run_warmups.values()]
    assert own == [tj.analyze(run).warmup.estimate for run in runs]
    assert result.warmup.estimate > own[0] and result.verdict == "steady"
    kept = np.concatenate([run[int(result.warmup.estimate) :] for run in runs])
    assert result.mean.estimate == pytest.approx(kept.mean())


def test_a_run_that_lacks_a_few_values_keeps_its_say_in_the_cut():
    runs = [decaying(0, height=0), decaying(1, height=0), decaying(2, 2990, height=20)]
    assert tj.analyze(runs).warmup.estimate > 300


def test_starts_on_both_sides_do_not_cancel():
    assert (
        tj.analyze(
            [decaying(seed, height=sign * 2.5, time=150) for seed, sign in enumerate([1, -1, 1, -1])]
        ).warmup.estimate
        > 150
    )


@pytest.mark.parametrize("count", [2, 5, 40])
def test_runs_at_another_level_are_named(count):
    runs = np.array([decaying(seed, 1000, height=0) for seed in range(count)])
    assert not tj.analyze(runs).outlying_runs
    runs[1] += 1.5
    result = tj.analyze(runs)
    assert result.verdict == "unsettled" and result.outlying_runs == (("0", "1") if count == 2 else ("1",))


def test_frequent_events_that_stop_are_a_transient():
    assert tj.analyze((STEP % 7 == 0) * (STEP <= 490)).warmup.estimate == 491


def test_labels_get_a_cut_and_no_mean():
    names = np.array(["idle", "busy", "blocked", "down"])
    result = tj.analyze(["setup"] * 200 + list(names[walk(np.random.default_rng(0), P4, 3000)]))
    assert 200 <= result.warmup.estimate < 260 and result.to_dict()["mean"]["estimate"] is None
    assert set(result.kept().labels) == set(names)


def test_several_series_share_the_latest_cut():
    frame = pd.DataFrame({"quick": decaying(0, time=20), "slow": decaying(1, time=200)})
    results = tj.analyze(frame)
    assert results.warmup.estimate == tj.analyze(frame["slow"]).warmup.estimate > results["quick"].warmup.estimate
    assert list(results.to_dict()) == ["quick", "slow"]


@pytest.mark.slow
def test_following_the_advice_gets_there():
    reached = []
    for rng in generators(40):
        series = ar1(rng, 200_000, 0.9)
        result = tj.analyze(series[: int(tj.analyze(series[:800]).run_length(precision=0.08))])
        reached.append(result.verdict == "steady" and result.mean.half_width <= 0.08)
    assert_at_least(reached, 0.85)


def test_a_warning_points_to_the_users_own_line_from_any_depth():
    with pytest.warns(tj.ModelWarning, match="relative") as caught:
        tj.analyze(decaying(0), relative_precision=5)
        with pytest.raises(tj.InputError, match="horizon"):
            tj.core.finish(None, tj.core.init(0.0), horizon=1.0, relative_precision=5)
    assert len(caught) >= 2 and {one.filename for one in caught} == {__file__}
