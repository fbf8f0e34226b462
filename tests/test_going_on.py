"""Starts, samplers, checkpoints and odd settings: work that goes on from other work, or ends before its time."""

import signal
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import xarray as xr
from numpyro import infer

import transient_jax as tj
from transient_jax._engine.fingerprint import program_mark

Kernel = tj.processes.Kernel
FED_BACK = Kernel(
    lambda key, x, params: params["gain"] * x + params["noise"] * jax.random.normal(key),
    params={"gain": 0.5, "noise": 1.0},
)


def test_a_start_that_may_be_a_stack_is_refused():
    lattice = Kernel(lambda key, x: jnp.roll(x, 1, 0) / 2 + jax.random.normal(key, x.shape), lambda x: (x**2).mean())
    for replications in (None, 2):
        with pytest.raises(tj.InputError, match="stacked=False"):
            tj.simulate(lattice, np.zeros((2, 16)), horizon=20, replications=replications)
    assert tj.simulate(lattice, np.zeros((2, 16)), horizon=20, replications=3).replications == 3


@pytest.mark.slow
@pytest.mark.parametrize("keep_paths", [True, False])
def test_going_on_from_the_last_states_takes_new_numbers(keep_paths):
    options = {"replications": 4, "first": 1024, "budget": 1024, "keep_paths": keep_paths}
    outcomes = [tj.run_until(tj.processes.AR1(0.5), **options)]
    for _ in range(2):
        outcomes.append(tj.run_until(tj.processes.AR1(0.5), start=outcomes[-1].state, **options))
    values = np.array([np.ravel(outcome.result.trace.values) for outcome in outcomes])
    assert abs(np.corrcoef(values)[np.triu_indices(3, 1)]).max() < 0.15


def capped(cap=8.0, table=(1.0, 2.0), swapped=False):
    def step(key, x, params):
        pair = (x, jnp.asarray(np.array(table))[1] * params["feed"])
        return jnp.minimum(0.1 * jnp.subtract(*pair[:: -1 if swapped else 1]) + jax.random.normal(key), cap)

    return Kernel(step, params={"feed": 0.0})


def test_a_model_is_known_by_what_it_computes():
    models = capped(), capped(), capped(cap=9.0), capped(table=(1.0, 3.0)), capped(swapped=True)
    first, same, *others = (program_mark(model, np.zeros(1)) for model in models)
    assert first == same and first not in others


@pytest.mark.slow
def test_a_checkpoint_refuses_a_model_whose_first_steps_are_the_same(tmp_path):
    options = {"over": {"feed": [0.0]}, "start": 0.0, "budget": 1024, "checkpoint": tmp_path, "progress": False}
    before = tj.sweep(capped(), **options).dataset
    assert tj.sweep(capped(), **options).dataset.identical(before)
    with pytest.raises(tj.InputError, match="behaviour of the process"):
        tj.sweep(capped(cap=9.0), **options)


def test_a_whole_number_that_would_wrap_is_refused():
    with pytest.raises(tj.InputError, match="write it as a float"):
        tj.sweep(FED_BACK, over={"noise": [3_000_000_000]}, start=0.0, budget=1000)


@pytest.mark.slow
def test_odd_settings_cost_the_others_nothing():
    goal = {"tolerance": None, "precision": 0.05, "budget": 10**5, "start": 0.0, "progress": False}
    with jax.enable_x64():
        found = tj.sweep(FED_BACK, over={"gain": [0.5, 1.01], "noise": [0.0, 1.0]}, **goal).dataset
    assert found.reached.values.tolist() == [[False, True], [False, False]]
    assert (found.stopped.sel(noise=0.0) == "constant").all() and (found.length.sel(noise=0.0) < 10**5).all()


def test_a_run_that_turned_nan_is_named():
    values = {"x": np.random.default_rng(0).normal(size=(100, 8)), "y": np.random.default_rng(1).normal(size=(100, 8))}
    values["y"][50:, 5] = np.nan
    summary = tj.core.update(tj.core.init({name: one[0] for name, one in values.items()}), values)
    assert tj.analyze(summary)["y"].reason.endswith("in run 5.")


def test_a_slash_in_a_name_can_be_saved(tmp_path):
    from transient_jax.cli.outputs import save_dataset

    save_dataset(xr.Dataset({"mean": ("km/h", [1.0])}, {"km/h": [30]}), tmp_path / "out.nc", None)
    assert xr.load_dataset(tmp_path / "out.nc")["mean"].sel(km_per_h=30) == 1


def test_who_has_a_say_in_stopping():
    rng = np.random.default_rng(0)

    def more(amount):
        return {"queue": 5 + rng.normal(size=amount), "full": np.zeros(amount)}

    assert tj.run_until(more, budget=8000).reached
    assert tj.run_until(more, budget=8000, relative_precision={"full": 0.1}).waiting_for == ("full",)
    logged = {"asked": rng.normal(size=2000), "logged": np.repeat(rng.normal(size=50), 40)}
    assert tj.analyze(logged, precision={"asked": 0.2}).verdict == "run_longer"
    assert tj.analyze(logged, tolerance=None, precision={"asked": 0.2}).verdict == "steady"


def level_model():
    numpyro.sample("level", dist.Normal(1, 1))


@pytest.mark.compiles
def test_a_kernel_serves_again_and_a_resumed_one_neither_adapts_nor_repeats():
    kernel = infer.NUTS(level_model)
    assert tj.run_until(kernel, adapt=200, budget=2000).reached
    mcmc = infer.MCMC(
        kernel, num_warmup=150, num_samples=1, num_chains=4, chain_method="vectorized", progress_bar=False
    )
    mcmc.warmup(jax.random.key(0), collect_warmup=True)
    assert "adaptation" in {doubt.kind for doubt in tj.analyze(mcmc).doubts}
    once = tj.run_until(kernel, start=mcmc.post_warmup_state, budget=1000)
    fits = [outcome.to_arviz() for outcome in (once, tj.run_until(kernel, start=once.state, budget=1000))]
    assert all(len(np.unique(fit.sample_stats["step_size"][0])) == 1 for fit in fits)
    assert abs(np.corrcoef([fit.posterior["level"].values[:, -300:].ravel() for fit in fits])[0, 1]) < 0.3


@pytest.mark.compiles
def test_a_kernel_of_one_chain_runs_as_several():
    outcome = tj.run_until(infer.BarkerMH(level_model), replications=4, precision=0.05, budget=10**5)
    assert outcome.reached and abs(outcome.result.mean.estimate - 1) < 0.12


@pytest.mark.slow
@pytest.mark.parametrize("wait", [4, 9], ids=["compiling", "simulating"])
def test_ctrl_c_exits_with_130(wait):
    arguments = "sweep MM1 --param service_rate=1 --over arrival_rate=0.9,0.95 --budget 1e9 --precision 1e-6".split()
    # Tests that run in the background inherit a SIGINT that is ignored.
    program = "import signal as s; s.signal(2, s.default_int_handler); from transient_jax.cli import main; main()"
    with subprocess.Popen([sys.executable, "-c", program, *arguments], stderr=subprocess.PIPE) as job:
        try:
            time.sleep(wait)
            job.send_signal(signal.SIGINT)
            errors = job.communicate(timeout=10)[1]
        finally:
            job.kill()
    assert job.returncode == 130 and b"Traceback" not in errors
