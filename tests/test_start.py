import numpy as np
import pytest
from support import P4, ar1, assert_at_least, decaying, generators, holds, walk

import transient_jax as tj

QUEUE = tj.processes.MM1(0.7, 1.0)
TRUTH = tj.theory.Chain(
    tj.processes.ContinuousChain((m := 0.7 * np.eye(120, k=1) + np.eye(120, k=-1)) - np.diag(m.sum(1)))
)


def starts(state, count=20):
    trace = tj.simulate(QUEUE, state, horizon=1500.0, replications=count)
    return [tj.analyze(trace.replication(index)).start for index in range(count)]


@pytest.mark.slow
def test_a_start_inside_the_good_set_is_rarely_flagged():
    assert 3 in TRUTH.good_states(0.5)
    found = starts(3)
    assert_at_least([start.probability_bad < 0.5 for start in found], 0.98)
    assert_at_least([start.better_state in TRUTH.good_states() for start in found], 0.95)


@pytest.mark.slow
def test_a_start_far_outside_is_flagged_with_its_true_bias_and_warmup():
    found = starts(25)
    assert_at_least([start.probability_bad > 0.9 for start in found], 0.95)
    markov = [start for start in found if start.better_state is not None]
    assert len(markov) > 10
    assert_at_least([holds(start.bias, TRUTH.bias_constant()[25] / 1500) for start in markov], 0.95)
    assert_at_least([holds(start.noise, np.sqrt(TRUTH.variance_constant() / 1500)) for start in markov], 0.95)
    assert_at_least([holds(start.epsilon_warmup, TRUTH.warmup(25)) for start in markov], 0.95)


def test_labels_use_the_worst_bounded_function():
    chain = tj.theory.Chain(P4)
    result = tj.analyze(np.array(list("abcd"))[walk(np.random.default_rng(0), P4, 20_000, start=1)])
    ratio = chain.unite(1, weight=1) / chain.cite(weight=1)
    assert result.assess_start(c=0.8 * ratio).probability_bad == 1
    assert result.assess_start(c=1.2 * ratio).probability_bad == 0
    assert result.start.state == "b" and holds(result.start.epsilon_warmup, chain.warmup(1))


def test_real_values_use_the_visible_transient():
    far, ordinary = tj.analyze(decaying(0)).start, tj.analyze(decaying(0, height=0)).start
    assert far.probability_bad > 0.99 > 0.5 > ordinary.probability_bad
    assert far.bias.estimate == pytest.approx(500 / 3000, abs=4 * np.sqrt(4 * 400) / 3000)
    assert "does not apply" in tj.analyze(np.arange(100.0) ** 2).start.method


def test_a_start_far_out_is_never_called_probably_good():
    chances = [tj.analyze(ar1(rng, 4000, 0.95, 3), draws=100).start.probability_bad for rng in generators(12)]
    assert not any(chance < 0.5 for chance in chances)
