import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import decaying

import transient_jax as tj
from transient_jax.trace import Run

GOOD = np.arange(30.0) % 7


def spoiled(position, value):
    return np.where(np.arange(30) == position, value, GOOD)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": []}, "empty"),
        ({"values": [GOOD, []]}, "run 1 of values is empty"),
        ({"values": [1.0, 2.0]}, "too short.* 2 values"),
        ({"values": np.zeros((100, 3))}, "transpose"),
        ({"values": 3.0}, "one run"),
        ({"values": "run.csv"}, "transient_jax.read"),
        ({"values": spoiled(7, np.nan)}, "NaN at position 7"),
        ({"values": [GOOD, spoiled(3, np.inf)]}, "infinite value at position 3 of run 1"),
        ({"values": pd.DataFrame({"x": spoiled(7, np.nan)})}, "NaN.*position 7"),
        ({"values": np.ma.masked_equal(GOOD, 2)}, "masked"),
        ({"values": ["a", "b", np.nan] * 10}, "missing.*position 2"),
        ({"values": ["a", "b", 1] * 10}, "mixes numbers and labels: 1 at position 2"),
        ({"values": GOOD * 1j}, "real numbers"),
        ({"values": GOOD, "times": np.arange(29)}, "30 values but 29 times"),
        ({"values": GOOD, "times": GOOD}, "go back at position 7"),
        ({"values": GOOD, "times": np.arange(30), "horizon": 5}, "before the last time"),
        ({"values": GOOD, "times": np.zeros(30)}, "no time passes"),
        ({"values": GOOD, "horizon": 5}, "horizon applies only"),
        ({"values": GOOD, "bins": [1, 1]}, "increasing"),
        ({"values": GOOD, "bins": 1}, "bins"),
        ({"values": GOOD, "level": 95}, "level"),
        ({"values": GOOD, "seed": -1}, "seed"),
        ({"values": GOOD, "model": "markov"}, "discrete_chain"),
        ({"values": GOOD, "model": "birth_death"}, "one step at a time"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(tj.InputError, match=message):
        tj.analyze(**arguments)


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 5)), min_size=2, max_size=30), st.integers(1, 9))
def test_block_means_match_a_path_written_out_in_full(steps, blocks):
    values, durations = np.array([*steps, (1, 1)]).T
    run = Run(values * 1.0, np.append(0, np.cumsum(durations)) * 1.0)
    expected = np.repeat(values, durations * blocks).reshape(blocks, -1).mean(axis=1)
    np.testing.assert_allclose(run.block_means(blocks), expected, atol=1e-9)


def test_times_weigh_the_mean_and_move_the_cut_onto_the_clock():
    rng = np.random.default_rng(0)
    values = rng.integers(2, size=3000)
    stays = rng.exponential(np.where(values, 3.0, 1.0))
    result = tj.analyze(values, 500 + np.cumsum(stays) - stays, horizon=500 + stays.sum())
    assert result.warmup.estimate == 500
    assert result.mean.estimate == pytest.approx(values @ stays / stays.sum())


def test_even_times_and_dates_only_change_the_unit():
    values = decaying(0)
    cut = tj.analyze(values).warmup.estimate
    assert tj.analyze(values, 10 + 0.1 * np.arange(3000)).warmup.estimate == pytest.approx(10 + 0.1 * cut)
    assert (
        tj.analyze(values, pd.date_range("2024-03-01", periods=3000, freq="min", tz="UTC")).warmup.estimate == 60 * cut
    )


def test_kept_part_has_the_reported_mean():
    values = decaying(1)
    times = np.cumsum(np.random.default_rng(1).exponential(size=3000))
    result = tj.analyze(values, times)
    kept = result.kept()
    assert kept.times[0][0] == pytest.approx(result.warmup.estimate)
    weights = np.diff(kept.times[0], append=kept.horizon[0])
    assert np.average(kept.values[0], weights=weights) == pytest.approx(result.mean.estimate)


def test_a_trace_is_not_changed_by_later_edits():
    values = GOOD.copy()
    trace = tj.Trace(values)
    values[0] = 99
    assert trace.values[0][0] == 0
