import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import ALPHA, P4, P4_LAW, assert_law, assert_mean

import transient_jax as tj
from transient_jax import coupling, occupancy

COUNT = 40_000
KEYS = jax.random.split(jax.random.key(0), COUNT)
SEEN, PI, VISITS = jnp.array([0.6, 0.1, 0.3, 0.0]), jnp.array([0.2, 0.4, 0.3, 0.1]), jnp.array([0, 5, 2, jnp.inf])


@pytest.mark.slow
def test_each_part_of_the_coupling_has_its_law():
    drawn = jax.jit(jax.vmap(coupling.couple, (0, None, None, None)))(KEYS, SEEN, PI, VISITS)
    assert_law(drawn.z, np.array(SEEN, float))
    assert_law(drawn.z_star, np.array(PI, float))
    assert_law(drawn.residual, [0, 3, 0, 1])
    assert_mean(drawn.differs, 0.4)
    assert_mean(drawn.censored, 0.1)
    np.testing.assert_array_equal(drawn.t_star, VISITS[drawn.z_star])
    np.testing.assert_array_equal(drawn.t, VISITS[drawn.z])


@pytest.mark.slow
def test_z_star_is_independent_of_the_run_and_z_is_not():
    paths = jnp.array(tj.simulate(tj.processes.DiscreteChain(P4), horizon=6, replications=COUNT).values)
    shares = occupancy.shares(paths, 4)
    drawn = jax.vmap(coupling.couple, (0, 0, None, 0))(KEYS, shares, P4_LAW, occupancy.first_visits(paths, 4))

    def independence(states):
        return stats.chi2_contingency(stats.contingency.crosstab(states, shares.argmax(axis=1)).count).pvalue

    assert independence(drawn.z_star) > ALPHA > independence(drawn.z)
    assert_law(drawn.z_star, P4_LAW)
    assert_mean(drawn.differs - np.abs(shares - P4_LAW).sum(axis=1) / 2, 0)


def test_over_a_posterior_the_share_that_differs_is_the_mean_mismatch():
    laws = np.random.default_rng(0).dirichlet([2, 4, 3, 1], COUNT)
    drawn = jax.jit(coupling.couple_posterior)(KEYS[0], SEEN, laws, VISITS)
    assert_mean(drawn.differs - np.abs(laws - np.array(SEEN)).sum(axis=1) / 2, 0)
    assert_law(drawn.z_star, [2, 4, 3, 1])


@pytest.mark.slow
def test_equal_laws_never_differ():
    assert not coupling.couple_posterior(KEYS[0], PI, jnp.tile(PI, (1000, 1)), VISITS).differs.any()


def test_censored_draws_are_kept_and_reported():
    result = tj.analyze(tj.simulate(tj.processes.MM1(0.9, 1), horizon=60.0, seed=2), model="birth_death", draws=4000)
    censored = result.to_arviz().posterior["t_star_censored"].values.ravel()
    assert len(censored) == 4000 and censored.any()
    assert_mean(censored, result.probability_censored)
