import numpy as np
import pytest
import simpy
from support import assert_at_least, decaying, holds

import transient_jax as tj


def feeder(series):
    pieces = iter(series)
    return lambda amount: np.fromiter(pieces, float, amount)


@pytest.mark.slow
def test_the_interval_still_covers_when_it_stops():
    outcomes = [
        tj.run_until(feeder(decaying(seed, 100_000, phi=0.8)), precision=0.08, budget=100_000) for seed in range(50)
    ]
    assert all(
        one.reached and one.result.mean.half_width <= 0.08 and one.result.trace.size == one.length for one in outcomes
    )
    assert_at_least([holds(one.result.mean, 0) for one in outcomes], 0.95)


def test_extending_a_process_gives_the_path_of_one_long_run():
    queue = tj.processes.MM1(0.7, 1)
    outcome = tj.run_until(queue, start=40, replications=2, precision=0.3, budget=1e6, first=100, seed=3)
    whole = tj.simulate(queue, 40, horizon=outcome.length, replications=2, seed=3)
    assert outcome.reached and outcome.rounds > 1
    np.testing.assert_array_equal(outcome.result.trace.times[1], whole.times[1])


def test_the_budget_and_an_exhausted_source_end_it_honestly():
    outcome = tj.run_until(feeder(np.arange(1e5)), budget=5000)
    assert (outcome.reached, outcome.length, outcome.result.verdict) == (False, 5000, "unsettled")
    pieces = iter([np.arange(1000.0)])
    assert tj.run_until(lambda amount: next(pieces, None), budget=1e6).rounds == 1
    assert not tj.run_until(np.zeros, budget=5000, precision=0.1).reached
    with pytest.raises(tj.InputError, match="too short"):
        tj.run_until(np.zeros, budget=5)


def test_a_simpy_state_held_over_time():
    rng, world, log = np.random.default_rng(0), simpy.Environment(), []

    def machine():
        while True:
            for working, mean in ((1, 3.0), (0, 1.0)):
                log.append((working, world.now))
                yield world.timeout(rng.exponential(mean))

    def more(amount):
        log.clear()
        world.run(world.now + amount)
        return {"values": [entry[0] for entry in log], "times": [entry[1] for entry in log]}

    world.process(machine())
    outcome = tj.run_until(more, precision=0.01, budget=1e6)
    assert outcome.reached and outcome.result.trace.horizon == (world.now,)
    assert outcome.result.mean.estimate == pytest.approx(0.75, abs=0.02)
