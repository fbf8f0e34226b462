"""The warm-up of a brief transient does not depend on how long the run goes on."""

import jax.numpy as jnp
import numpy as np
import pytest
from support import ar1, assert_at_least, generators

import transient_jax as tj

PHI, HEIGHT = 0.85, 8.0


def best_cut(runs):
    """It minimises A(c)² / σ² + c, whatever the length. A is the area left, and σ² the variance constant."""
    cuts = np.arange(200)
    return ((HEIGHT * PHI**cuts / (1 - PHI)) ** 2 * runs * (1 - PHI) / (1 + PHI) + cuts).argmin()


def stored(runs):
    return runs


def summarised(runs):
    return tj.core.update(tj.core.init(runs[:, 0]), jnp.asarray(runs.T))


def held(runs):
    return tj.Trace(runs, np.tile(np.arange(runs.shape[1], dtype=float), (len(runs), 1)), horizon=runs.shape[1])


@pytest.mark.slow
@pytest.mark.parametrize(("route", "size"), [(stored, 1500), (stored, 150_000), (summarised, 150_000), (held, 60_000)])
def test_the_cut_is_near_the_best_at_any_length(route, size):
    cuts = [tj.analyze(route(ar1(rng, (4, size), PHI, HEIGHT)), draws=100).warmup.estimate for rng in generators(12)]
    assert 0.7 < np.median(cuts) / best_cut(4) < 2
    assert_at_least(np.array(cuts) < 10 * best_cut(4), 0.95)


@pytest.mark.slow
def test_a_faint_slow_transient_is_still_cut_behind_a_brief_one():
    slow = 0.17 * np.exp(-np.arange(40_000) / 1600)
    cuts = [tj.analyze(ar1(rng, (8, 40_000), PHI, HEIGHT) + slow, draws=100).warmup.estimate for rng in generators(12)]
    assert np.median(cuts) > 1000


@pytest.mark.slow
def test_starts_on_both_sides_are_cut_by_a_zoom_on_their_spread():
    starts = HEIGHT * (2 * (np.arange(32) % 2) - 1)
    cuts = [tj.analyze(ar1(rng, (32, 12_000), PHI, starts), draws=100).warmup.estimate for rng in generators(8)]
    assert 0 < np.median(cuts) < 12_000 / 128 / 2


def test_the_interval_of_a_sharp_cut_spans_a_block():
    result = tj.analyze(ar1(np.random.default_rng(0), 2560, 0.3) + 12 * (np.arange(2560) < 500))
    assert result.warmup.low <= 520 and result.warmup.high - result.warmup.low >= 0.9 * (2560 - 500) / 128


@pytest.mark.slow
@pytest.mark.parametrize("route", [stored, summarised])
def test_the_figure_shows_the_beginning_closely(route):
    result = tj.analyze(route(ar1(np.random.default_rng(0), (4, 50_000), PHI, HEIGHT)))
    (close,) = [ax for ax in result.plot().axes if ax.get_title("left") == "The beginning"]
    assert 2 < close.get_xlim()[1] / result.warmup.estimate < 20
    (average,) = [line.get_ydata() for line in close.lines if line.get_label() == "local average"]
    assert average[0] > 0.7 * HEIGHT and abs(average[-1]) < 0.3 * HEIGHT
