"""Output that no plain noise fits: smooth, oscillating, noiseless, rounded, frozen, and copied from run to run."""

import numpy as np
import pytest
from scipy import fft, signal, stats
from support import ar1, assert_at_least, assert_calibrated, assert_mean, generators, holds, resonating, smooth

import transient_jax as tj
from transient_jax.warmup.cutoffs import log_likelihood_above
from transient_jax.warmup.evidence import shape_rows, weigh_hypotheses
from transient_jax.warmup.noise_models import LOWEST_CUTOFF, damped_oscillator, matern, noise_grid
from transient_jax.warmup.transients import shapes

STEP = np.arange(3000)


def wake(size, period, delay, noise=0.0, rng=None):
    """The complex amplitude of an oscillation that is half grown at `delay`, with a phase that diffuses by `noise`."""
    step = np.arange(size)
    drift = np.cumsum(noise * rng.normal(size=size)) if noise else 0
    return np.exp(1j * (2 * np.pi * step / period + drift)) / np.sqrt(1 + 3 * np.exp(-14 * (step / delay - 1)))


@pytest.mark.slow
def test_intervals_on_smooth_and_oscillating_output_are_neither_narrow_nor_wide():
    kinds = [
        lambda rng: smooth(rng, 2000, 6, 2),
        lambda rng: smooth(rng, 3000, 8, 5) + 6 * np.exp(-STEP / 100),
        lambda rng: resonating(rng, 3000, 70, 90),
        lambda rng: np.convolve(rng.normal(size=2030), np.ones(31), "valid"),
        lambda rng: wake(2000, 25, 150, 0.03, rng).real + 0.05 * rng.normal(size=2000),
        lambda rng: np.round(6 * ar1(rng, 1000, 0.5) + 700 * np.exp(-STEP[:1000] / 12)),
    ]
    results = [tj.analyze(make(rng), draws=200) for make in kinds for rng in generators(100)]
    assert_calibrated([result.mean for result in results], 0)
    assert_at_least([result.verdict != "unsettled" for result in results], 0.97)
    assert_at_least([result.probability_long_memory < 0.5 for result in results], 0.97)


def test_the_inefficiency_and_the_quantiles_of_smooth_noise_are_right():
    response = signal.lfilter([1], np.poly([np.exp(-1 / 5)] * 3), np.eye(1, 500)[0])
    exact = response.sum() ** 2 / (response @ response)
    results = [tj.analyze(smooth(rng, 20_000, 5, 3), draws=200) for rng in generators(20)]
    # The posterior's median is a little cautious, and a tenth is allowed for that.
    assert_mean(np.log([result.statistical_inefficiency / exact for result in results]), 0, reference_error=0.1 / 4)
    for result in results[:5]:
        assert len(result.kept_rows(decorrelated=True)) == pytest.approx(result.effective_samples, abs=2)
        tail, independent = result.quantile(0.9), 1.96 * 0.3 / stats.norm.pdf(1.2816) / np.sqrt(20_000 / exact)
        assert independent / 2 < tail.half_width < 1.5 * independent and abs(tail.estimate - 1.2816) < 2 * independent
    assert all(result.verdict == "steady" for result in results)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [lambda rng: smooth(rng, 20_000, 40, 3), lambda rng: resonating(rng, 20_000, 300, 300)]
)
def test_how_often_a_series_is_written_changes_little(make):
    """Every tenth value still shows all that there is. Every 300th does not, and must not give a sharper answer."""
    widths, mismatches, shifts = [], [], []
    for rng in generators(15):
        values = make(rng)
        often, tenth, sparse = (tj.analyze(values[::step], draws=200) for step in (1, 10, 300))
        widths.append([one.mean.half_width / often.mean.half_width for one in (tenth, sparse)])
        mismatches.append(tenth.mismatch.estimate / often.mismatch.estimate)
        shifts.append(abs(tenth.mean.estimate - often.mean.estimate) / often.mean.half_width)
    tenth, sparse = np.median(widths, axis=0)
    assert 0.9 < tenth < 1.1 and sparse > 0.9 and 0.75 < np.median(mismatches) < 1.33 and np.median(shifts) < 0.1


@pytest.mark.slow
def test_smooth_noise_does_not_wander_and_a_smooth_walk_does():
    assert_at_least([tj.analyze(smooth(rng, 3000, 35, 3)).verdict != "unsettled" for rng in generators(60)], 0.95)
    walks = [tj.analyze(np.cumsum(smooth(rng, 3000, 15, 3))).verdict for rng in generators(60)]
    assert_at_least([verdict == "unsettled" for verdict in walks], 0.9)
    assert "steady" not in walks


def test_a_faint_transient_is_found_under_a_strong_oscillation():
    cuts = [tj.analyze(resonating(rng, 3000, 110, 300) + np.exp(-STEP / 350)).warmup for rng in generators(40)]
    assert_at_least([cut.estimate > 300 for cut in cuts], 0.9)


@pytest.mark.parametrize("period", [12.7, 23.44, 41.0, 77.7])
def test_a_limit_cycle_with_no_noise_is_steady(period):
    amplitude = wake(3000, period, 300)
    for values, mean in ((amplitude.real, 0), (1 + abs(amplitude) ** 2 + 0.1 * (amplitude**2).real, 2)):
        result = tj.analyze(values)
        assert result.verdict == "steady" and 350 < result.warmup.estimate < 900
        assert abs(result.mean.estimate - mean) < 1e-3 and result.mean.half_width < 1e-2


@pytest.mark.parametrize("period", [30.0, 95.0])
def test_an_oscillation_that_saturates_late_gets_the_saturated_mean(period):
    amplitude = wake(3000, period, 1600)  # within 1% of its full size from step 2,170
    for values, mean in ((amplitude.real, 0), (1 + abs(amplitude) ** 2 + 0.1 * (amplitude**2).real, 2)):
        result = tj.analyze(values)
        assert 1950 < result.warmup.estimate < 2550 and abs(result.mean.estimate - mean) < 0.02


@pytest.mark.parametrize("envelope", [1 + STEP / 3000, np.exp(STEP / 700)])
def test_an_oscillation_that_keeps_growing_is_unsettled(envelope):
    noise = np.random.default_rng(0).normal(size=3000)
    assert all(tj.analyze(envelope * np.sin(STEP / 6) + size * noise).verdict == "unsettled" for size in (0, 0.1))


def test_a_solver_that_has_converged_is_not_a_running_average():
    step = STEP[:600]
    monitor = 0.7 + 4 * np.exp(-step / 15) * np.cos(step / 4) + 1e-3 * np.exp(-step / 200) * np.cos(step / 6)
    result = tj.analyze(monitor, tolerance=None, relative_precision=0.01)
    assert result.verdict == "steady" and result.mean.estimate == pytest.approx(0.7, abs=1e-4)


@pytest.mark.filterwarnings("ignore::transient_jax.ModelWarning")
def test_a_name_alone_does_not_make_a_running_average():
    for rng in generators(20):
        jobs = np.round(50 + 7 * ar1(rng, 3000, 0.98))
        assert not tj.analyze(tj.Trace(jobs, name="jobs_running")).running_average
        assert tj.analyze(tj.Trace(np.cumsum(jobs) / (STEP + 1), name="running_mean")).running_average


@pytest.mark.slow
def test_a_ramp_in_several_runs_is_cut_where_it_ends():
    ramp = 5 * np.maximum(1 - STEP[:800] / 200, 0)
    cuts = [tj.analyze(ar1(rng, (4, 800), 0.3) + ramp, draws=200).warmup.estimate for rng in generators(60)]
    assert_at_least([170 < cut < 260 for cut in cuts], 0.95)


def test_a_frozen_sampler_is_worth_one_value():
    frozen = tj.analyze(np.full((8, 500), 0.3))
    assert (frozen.verdict, frozen.effective_samples) == ("run_longer", 1) and "Nothing ever changes" in frozen.reason
    assert len(frozen.kept_rows(decorrelated=True)) == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The run is too short for so far a tail")
@pytest.mark.parametrize("make", [lambda rng: ar1(rng, 1000, 0.9), lambda rng: 1.0 * rng.integers(5, size=1000)])
def test_copies_of_one_run_get_the_answer_of_that_run(make):
    ratios = []
    for rng in generators(8):
        chain = make(rng)
        copies = np.tile(chain, (32, 1))
        copies[:, :5] = rng.permuted(copies[:, :5].T, axis=0).T
        with pytest.warns(tj.ModelWarning, match="same random key"):
            many = tj.analyze(copies)
        one = tj.analyze(chain, model="block_bootstrap")
        answers = [(r.mean.half_width, r.mismatch.estimate, r.probability_above(0.5).half_width) for r in (many, one)]
        ratios.append(np.divide(*answers))
    np.testing.assert_allclose(np.median(ratios, axis=0), 1, atol=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::transient_jax.ModelWarning")
def test_runs_that_share_part_of_their_noise_are_covered_and_independent_ones_are_not_accused():
    def accused(result):
        return any("share their noise" in warning for warning in result.warnings)

    sharing = [tj.analyze(ar1(rng, (16, 500), 0.5) + 0.7 * ar1(rng, 500, 0.5), draws=200) for rng in generators(100)]
    assert all(accused(result) or result.verdict == "unsettled" for result in sharing)
    assert_at_least([result.verdict != "unsettled" for result in sharing], 0.97)
    assert_at_least([holds(result.mean, 0) for result in sharing], 0.95)
    decay, cycle = 8 * np.exp(-STEP[:500] / 150), np.sin(STEP[:500] / 5)
    for rng in generators(10):
        for runs in (ar1(rng, (2, 500), 0.9), ar1(rng, (64, 500), 0.5) + decay + cycle, rng.standard_t(2, (4, 500))):
            assert not accused(tj.analyze(runs, draws=200))


def test_the_spectrum_is_that_of_the_process_and_the_fit_follows_it():
    phi, size = 0.9, 20_000
    found = tj.analyze(ar1(np.random.default_rng(0), size, phi), warmup=0).spectrum
    exact = (1 - phi**2) / (1 - 2 * phi * np.cos(2 * np.pi * found.frequency) + phi**2) / size
    slow = slice(150)  # block means damp the faster waves
    assert_mean(found.power[slow] / exact[slow], 1)
    np.testing.assert_allclose(found.fitted[slow], exact[slow], rtol=4 * np.sqrt(2 / 150))
    assert holds(found.variance_of_mean, (1 + phi) / (1 - phi) / size) and found.trusted[-1] > 0.5

    cycle = tj.analyze(resonating(np.random.default_rng(0), 4000, 40, 2000)).spectrum
    assert cycle.trusted[0] == pytest.approx(1) and cycle.trusted[-1] < 0.01


def test_the_smooth_noises_are_those_of_their_filters():
    fine, lags = 200, 12  # steps of the filter in a block
    impulse = np.eye(1, 400 * fine)[0]

    def correlation(response):
        covariance = signal.correlate(response, response)[len(response) - 1 :: fine][:lags]
        return covariance / covariance[0]

    poles = np.exp(np.roots([1, 2 * 0.25 / 1.5, 1 / 1.5**2]) / fine)
    ringing = np.convolve(signal.lfilter([1], np.poly(poles).real, impulse), np.ones(fine))
    np.testing.assert_allclose(damped_oscillator(np.array([1.5]), 0.25, lags)[0], correlation(ringing), atol=1e-3)
    # Three filters of time 1 have an autocorrelation whose integral is 8/3.
    smoothed = signal.lfilter([1], np.poly([np.exp(-1 / fine)] * 3), impulse)
    np.testing.assert_allclose(matern(np.array([8 / 3]), 3, lags)[0], correlation(smoothed), atol=1e-3)


def test_the_evidence_below_a_cutoff_is_that_of_its_waves_alone():
    blocks = 64
    means = np.random.default_rng(0).normal(size=blocks) / 3 + np.exp(-np.arange(blocks) / 5)
    noises, grid, evidence = noise_grid(blocks), shapes(blocks), weigh_hypotheses(means)
    waves = fft.dct(np.eye(blocks), norm="ortho", axis=0)
    above = log_likelihood_above((waves[1:] @ means) ** 2, np.ones(blocks - 1), LOWEST_CUTOFF)
    given, gaps = evidence.given[shape_rows(blocks)], []
    for noise, shape in zip((0, 7, -1, -3, -6, -8), (3, 40, 90, 200, 300, -1), strict=True):
        used, curves = waves[noises.below_cutoff[noise]][1:], grid.amplitude[shape] * grid.curves[grid.members[shape]]
        law = stats.multivariate_normal(cov=used @ (noises.covariance[noise] + curves.T @ curves) @ used.T)
        log_sigma = np.arange(-6, 3, 0.01)
        densities = law.logpdf(np.exp(-log_sigma)[:, None] * (used @ means)) - len(used) * log_sigma
        # The closed form leaves out the constant of each wave, which the octaves above the cutoff make up.
        integral = np.logaddexp.reduce(densities) + len(used) * np.log(2 * np.pi * np.e) / 2
        gaps.append(integral + above[noises.cutoff[noise]] + np.log(grid.prior[shape]) - given[shape, noise])
    assert np.ptp(gaps) < 1 / (6 * (LOWEST_CUTOFF - 1)) + 1e-3  # the error of Stirling's formula
