import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import waits

import transient_jax as tj
from transient_jax import occupancy


@pytest.mark.slow
@pytest.mark.parametrize("convert", [np.asarray, jnp.asarray])
def test_estimators_match_loops(convert):
    rng = np.random.default_rng(0)
    states, stays = rng.integers(5, size=(3, 40)), rng.exponential(size=(3, 40))
    states[1, 25:] = -1
    times = np.cumsum(stays, axis=1) - stays
    held, first, counts = np.zeros((3, 6)), np.full((3, 6), np.inf), np.zeros((3, 6, 6))
    for (run, step), state in np.ndenumerate(states):
        if state >= 0:
            held[run, state] += stays[run, step]
            first[run, state] = min(first[run, state], times[run, step])
            counts[run, states[run, step - 1], state] += step > 0
    np.testing.assert_allclose(occupancy.holding_times(convert(states), 6, convert(stays)), held, rtol=1e-5)
    np.testing.assert_allclose(occupancy.first_visits(convert(states), 6, convert(times)), first, rtol=1e-5)
    np.testing.assert_array_equal(occupancy.transition_counts(convert(states), 6), counts)
    mapped = jax.jit(jax.vmap(lambda run, stay: occupancy.shares(run, 6, stay)))(states, stays)
    np.testing.assert_allclose(mapped, held / held.sum(axis=1, keepdims=True), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("convert", [np.asarray, jnp.asarray])
def test_a_jump_crosses_the_cells_that_it_skips(convert):
    visits = occupancy.first_visits(convert([1, 4, 2, 0]), 6)
    assert occupancy.first_crossings(visits).tolist() == [3, 0, 1, 1, 1, np.inf]


@pytest.mark.parametrize("sign", [1, -1])
def test_an_atom_gets_a_cell_of_its_own(sign):
    values = sign * waits(np.random.default_rng(0), 4000, 0.6)
    cells = tj.analyze(values, bins=6).data.cells
    assigned = cells.assign(values)
    assert cells.size == 6
    assert (values[assigned == cells.assign(np.zeros(1))] == 0).all()


def test_edges_belong_to_the_cell_below():
    law = tj.analyze(np.random.default_rng(0).permutation(np.repeat([0.0, 1, 2, 3], 50)), bins=[0, 2]).stationary_law()
    assert law["occupancy"].to_dict() == {"(-inf, 0]": 0.25, "(0, 2]": 0.5, "(2, inf)": 0.25}
