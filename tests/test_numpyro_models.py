"""The models as NumPyro and ArviZ see them, and the closed form behind the cut against its model."""

import arviz as az
import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from scipy import special, stats
from support import P4, Z, walk

import transient_jax as tj
from transient_jax.warmup.evidence import fitted_transients, shape_rows, weigh_hypotheses
from transient_jax.warmup.noise_models import coefficient_variances, noise_grid
from transient_jax.warmup.transients import MOST_CURVES, shapes

pytestmark = pytest.mark.usefixtures("quick_compiling")
BLOCKS = 32
MEANS = np.random.default_rng(0).normal(size=BLOCKS) / 3 + 2 * np.exp(-np.arange(BLOCKS) / 3)
TRACES = {
    "birth_death": lambda: tj.simulate(tj.processes.MM1(0.6, 1), horizon=800.0),
    "continuous_chain": lambda: tj.simulate(tj.processes.ContinuousChain(P4 - np.eye(4)), horizon=800.0),
    "discrete_chain": lambda: walk(np.random.default_rng(0), P4, 800),
}


def integrated(shape, noise):
    """The model's own joint density, integrated over all else; and the posterior mean of the transient at σ = 1.

    Given σ it is Gaussian in the level and the coefficients, so Laplace's formula is exact; log σ is summed on a grid.
    """

    def log_joint(rest, log_sigma):
        sites = {"shape": shape, "noise": noise, "log_sigma": log_sigma, "level": rest[0], "coefficients": rest[1:]}
        return log_density(tj.models.level_transient_noise, (MEANS,), {}, sites)[0]

    def over_the_rest(log_sigma):
        origin = np.zeros(1 + MOST_CURVES)
        (value, slope), curvature = jax.value_and_grad(log_joint)(origin, log_sigma), jax.hessian(log_joint)
        return value, slope, -curvature(origin, log_sigma)

    value, slope, precision = jax.vmap(over_the_rest)(np.arange(-3, 4, 0.04))
    mode = np.linalg.solve(precision, slope[..., None])[..., 0]
    return special.logsumexp(value + (slope * mode).sum(axis=1) / 2 - np.linalg.slogdet(precision)[1] / 2), mode[75]


@pytest.mark.compiles
def test_the_closed_form_is_the_marginal_likelihood_of_the_numpyro_model():
    grid, noises, evidence = shapes(BLOCKS), noise_grid(BLOCKS), weigh_hypotheses(MEANS)
    picked = [np.flatnonzero(grid.family == name)[9] for name in np.unique(grid.family)]
    with jax.enable_x64(True):
        baseline = integrated(0, 0)[0] - evidence.without[0] - np.log(noises.prior[0])
        for noise, shape in zip((0, 5, 9, 14, 2, 19, 11), picked, strict=True):
            row = shape_rows(BLOCKS)[shape]
            closed = evidence.given[row, noise] + np.log(noises.prior[noise])
            found, mode = integrated(1 + shape, noise)
            # The model's proper prior on the level is flat only to about 1e-3.
            assert found - baseline == pytest.approx(closed, abs=0.01)
            curve = grid.amplitude[shape] * mode[1:] @ grid.curves[grid.members[shape]]
            fitted = fitted_transients(evidence, np.array([shape]), np.array([noise]), BLOCKS)[0][0]
            np.testing.assert_allclose(fitted * np.sqrt(evidence.residual[row, noise] / (BLOCKS - 3)), curve, atol=0.01)


@pytest.mark.slow
def test_the_cut_model_draws_block_means_with_its_own_covariance():
    fixed = {"shape": 0, "noise": 13, "log_sigma": 0.0, "level": 0.0}
    model = handlers.condition(tj.models.level_transient_noise, fixed)
    drawn = Predictive(model, num_samples=2000)(jax.random.key(0), blocks=16)["means"]
    covariance = noise_grid(16).covariance[13]
    squares = (drawn * np.linalg.solve(covariance, drawn.T).T).sum(axis=1)
    assert stats.kstest(squares, stats.chi2(16).cdf).pvalue > 1e-4
    with pytest.raises(tj.InputError, match="block means"):
        tj.models.level_transient_noise(np.zeros(20))


def test_wave_variances_are_those_of_the_covariance_matrix():
    from scipy.fft import dct

    noises, waves = noise_grid(16), dct(np.eye(16), norm="ortho", axis=0)
    expected = np.einsum("wi,nij,wj->nw", waves, noises.covariance, waves)
    np.testing.assert_allclose(coefficient_variances(noises.autocovariance), expected, rtol=1e-7)


@pytest.mark.versions
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.compiles
@pytest.mark.parametrize("name", TRACES)
def test_markov_models_work_with_predictive_and_loo(name):
    model, data = getattr(tj.models, name), tj.analyze(TRACES[name](), model=name).data
    mcmc = MCMC(NUTS(model), num_warmup=200, num_samples=400, progress_bar=False)
    mcmc.run(jax.random.key(0), data)
    observed = handlers.trace(handlers.seed(model, 0)).get_trace(data)["moves"]["value"]
    drawn = np.asarray(Predictive(model, mcmc.get_samples())(jax.random.key(1), data, observed=False)["moves"])
    assert drawn.shape[1:] == observed.shape and (drawn != observed).reshape(400, -1).any(axis=1).all()
    totals = drawn.sum(axis=1)
    assert (abs(totals.mean(axis=0) - observed.sum(axis=0)) <= Z * totals.std(axis=0)).all()

    loo = az.loo(az.from_numpyro(mcmc, log_likelihood=True), pointwise=True)
    assert loo.pareto_k.size == 64 and float(loo.pareto_k.median()) < 0.5
