"""Sweeps, several outputs, and samplers: from a model to a decision."""

import json
import os
import signal
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import xarray as xr
from support import P4, P4_LAW, Z, assert_exports_for_cuda, finish, holds, start_python

import transient_jax as tj
from transient_jax import core
from transient_jax._engine import store
from transient_jax._engine.stepping import root_key, take_steps
from transient_jax.analysis import checked_settings
from transient_jax.sequential.summarised import Starting, SummarisedRuns
from transient_jax.sequential.summarising import advance_settings

pytestmark = pytest.mark.usefixtures("quick_compiling")


def step(key, x, params):
    """An autoregression with mean level / (1 − pull). With a pull of 1 it grows, and with one above 2 it overflows."""
    return params["level"] + params["pull"] * x + jax.random.normal(key)


def observe(x):
    return {"x": x, "high": x > 2}


MODEL = tj.processes.Kernel(step, observe, params={"level": 1.0, "pull": 0.5})
GRID = {"pull": [0.5, 0.9, 1.0, 3.0], "level": [1.0, 1.02]}
ARGUMENTS = {"start": 30.0, "replications": 16, "precision": {"x": 0.05}, "budget": 10**5, "progress": False}
SMALL = {"over": {"pull": [0.5, 0.9, 0.8]}, **ARGUMENTS}


@pytest.fixture(scope="module")
def swept():
    return tj.sweep(MODEL, over=GRID, quantiles=0.9, **ARGUMENTS)


@pytest.mark.slow
@pytest.mark.versions
def test_each_setting_stops_by_itself_at_the_right_answer(swept):
    found = swept.dataset.sel(series="x")
    assert found["stopped"].values.tolist() == [["reached"] * 2] * 2 + [["grows"] * 2, ["invalid"] * 2]
    assert (found["length"][0] < found["length"][1]).all() and (found["length"][2:] < 10**4).all()
    stable = found.isel(pull=[0, 1])
    half_width = (stable["mean_high"] - stable["mean_low"]) / 2
    assert (half_width <= 0.05).all() and (
        abs(stable["mean"] - stable["level"] / (1 - stable["pull"])) < Z * half_width / 1.96
    ).all()
    assert (found["verdict"][2:] == "unsettled").all() and swept.sel(pull=1, level=1).waiting_for[-1] == "x"
    assert swept.sel(pull=0.9, level=1).result["x"].quantile(0.9).estimate == found["quantile_0.9"][1, 0]
    assert swept.to_arviz().posterior["mean"].sizes == {"chain": 4, "draw": 250, "pull": 4, "level": 2, "series": 2}


@pytest.mark.slow
def test_common_random_numbers_separate_settings_that_independent_ones_cannot(swept):
    ranking = swept.best("x")
    assert ranking.contenders == ((0.5, 1.0),) and len(ranking.unjudged) == 4
    assert swept.best("high", lowest=False).unjudged == ranking.unjudged
    near = {"over": {"level": [1.0, 1.005]}, **ARGUMENTS}
    assert tj.sweep(MODEL, **near).best("x").contenders == ((1.0,),)
    assert len(tj.sweep(MODEL, **near, common_random_numbers=False).best("x").contenders) == 2


@pytest.mark.slow
def test_a_sweep_is_shown_as_text_a_figure_and_a_page(swept, tmp_path):
    assert "4 of 8 settings met the goal" in str(swept) and "(pull=1.0, level=1.0)" in str(swept)
    drawn = swept.plot().axes[1].containers[0].lines[0].get_ydata()
    np.testing.assert_array_equal(drawn.astype(float), [*swept.dataset["mean"][:2, 0, 1], np.nan, np.nan])
    swept.to_html(tmp_path / "sweep.html")
    swept.to_html(tmp_path / "sweep.html")  # which knows its own page
    (tmp_path / "mine.html").write_text("<!doctype html><p>Mine")
    with pytest.raises(tj.InputError, match="another name"):
        swept.to_html(tmp_path / "mine.html")
    assert "data:image/png" in (page := (tmp_path / "sweep.html").read_text()) and "only grows" in page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "start"),
    [(MODEL, 30.0), (tj.processes.MM1(0.7, 1), 20), (tj.processes.ReflectedBrownianMotion(1, 1, 0.1), 3)],
)
def test_a_summary_that_pauses_follows_the_path_of_one_long_run(process, start):
    given = {"start": start, "replications": 16, "first": 30, "precision": 1e-6, "budget": 700, "seed": 3}
    outcome, stored = (tj.run_until(process, **given, keep_paths=keep) for keep in (False, True))
    assert outcome.rounds > 1 and outcome.length == 700 and not outcome.reached
    summarised, whole = (one.result["x"] if process is MODEL else one.result for one in (outcome, stored))
    averages = [[run.average() for run in result.timeline.runs] for result in (summarised, whole)]
    np.testing.assert_allclose(*averages, rtol=1e-4)
    assert summarised.trace.size == whole.trace.size
    np.testing.assert_allclose(outcome.state, stored.state, rtol=1e-4, atol=1e-5)
    longer = tj.simulate(process, start, horizon=701, replications=16, seed=3)
    longer = longer["x"] if process is MODEL else longer
    clocks = longer.times or [np.arange(701)] * 16
    at_the_end = [run[clock.searchsorted(700 + 1e-9) - 1] for run, clock in zip(longer.values, clocks, strict=True)]
    np.testing.assert_allclose(stored.state, at_the_end, rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_the_last_states_start_another_call_warm():
    model = tj.processes.Kernel(lambda key, x: 0.9 * x + jax.random.normal(key, (4,)), jnp.sum)
    cold = tj.run_until(model, start=np.full(4, 100.0), replications=4, budget=10**4)
    assert cold.result.warmup.estimate > 30 and cold.state.shape == (4, 4)  # as many runs as a state has entries
    assert tj.run_until(model, start=cold.state, budget=10**4, seed=1).result.warmup.estimate == 0


@pytest.mark.slow
def test_a_checkpoint_survives_a_kill_refuses_other_settings_and_takes_a_greater_budget(tmp_path):
    pausing = "progress=lambda *_: time.sleep(60)"
    code = f"from test_sweep import *; tj.sweep(MODEL, **SMALL | dict({pausing}), checkpoint={str(tmp_path)!r})"
    child = start_python("-c", code, PYTHONPATH=os.path.dirname(__file__))
    expected = tj.sweep(MODEL, **SMALL).dataset
    while not list(tmp_path.glob("setting-*")) and child.poll() is None:
        time.sleep(0.01)
    child.send_signal(signal.SIGKILL)
    assert child.communicate() and child.returncode == -signal.SIGKILL
    assert json.loads((tmp_path / "settings.json").read_text())["format_version"] == 2

    short = tj.sweep(MODEL, **SMALL | {"budget": 2048}, checkpoint=tmp_path)
    assert "budget" in short.dataset["stopped"] and short.dataset["length"].max() == 2048
    whole, again = (tj.sweep(MODEL, **SMALL, checkpoint=tmp_path) for _ in range(2))
    assert whole.dataset["reached"].all() and whole.dataset.identical(again.dataset)
    assert abs(whole.dataset["mean"] - expected["mean"]).max() < 0.05 and again.best("x").contenders == ((0.5,),)
    for change in ({"seed": 1}, {"precision": {"x": 0.06}}, {"over": {"pull": [0.5, 0.9, 0.7]}}, {"start": 31.0}):
        with pytest.raises(tj.InputError, match="other settings"):
            tj.sweep(MODEL, **SMALL | change, checkpoint=tmp_path)


@pytest.mark.compiles
def test_chunks_and_machines_do_not_change_the_answers(tmp_path):
    import socket

    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    flags = (
        "sweep AR1 --over mean=0,5,9 --param phi=0.8 --start 20.0 --precision 0.05 --budget 1e5 --json --best highest"
    )
    flags = [*flags.split(), "--checkpoint", tmp_path / "work", "--out", tmp_path / "out.nc"]
    machines = [start_python("-m", "transient_jax", *flags, "--coordinator", address, 2, rank) for rank in (0, 1)]
    given = {"over": {"mean": [0, 5, 9]}, "start": 20.0, "precision": 0.05, "budget": 1e5, "progress": False}
    expected = tj.sweep(tj.processes.AR1(0.8), **given, chunk=1).dataset
    printed = finish(machines[0])
    assert "{" not in finish(machines[1]) and json.loads(printed[printed.index("{") :])["best"][0]["contenders"] == [
        "mean=9"
    ]
    for found in (xr.load_dataset(tmp_path / "out.nc"), tj.sweep(tj.processes.AR1(0.8), **given, chunk=2).dataset):
        assert found["mean_setting"].values.tolist() == [0, 5, 9] and found["length"].equals(expected["length"])
        np.testing.assert_allclose(found["mean"], expected["mean"], atol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"over": {"pul": [1]}}, "no parameter 'pul'; it has level, pull"),
        ({"over": {}}, "at least one parameter"),
        ({"over": {"pull": []}}, "one or more values"),
        ({"over": {"pull": [0.5, 0.5]}}, "must differ"),
        ({"over": {"pull": [0.5, np.ones(2)]}}, "one shape"),
        ({"over": {"pull": [np.ones(2)]}}, "into one of shape"),
        ({"precision": {"y": 1}}, "no series 'y'"),
        ({"precision": {"x": -1}}, "above 0"),
        ({"var_names": "y"}, "no series 'y'"),
        ({"warmup": 5}, "only running summaries"),
        ({"start": 30}, "0.0, not 0"),
    ],
)
def test_a_wrong_argument_is_refused_before_any_simulating(change, message, monkeypatch):
    monkeypatch.delattr(SummarisedRuns, "extend")
    with pytest.raises(tj.InputError, match=message):
        tj.sweep(MODEL, **SMALL | change)


@pytest.mark.slow
@pytest.mark.parametrize("process", [MODEL, tj.processes.MM1(0.5, 1)])
@pytest.mark.parametrize("runs", [4, 200])
def test_the_kernel_exports_for_cuda(process, runs):
    source = SummarisedRuns([process] * 2, Starting(1.0, runs, None), checked_settings(), None, jax.devices(), chunk=2)
    assert_exports_for_cuda(
        partial(advance_settings, source.names), np.uint32(0), source._jobs([0, 1], {0: 9.0, 1: 9.0})
    )


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize("process", [MODEL, tj.processes.MM1(0.7, 1)])
def test_pooled_and_padded_runs_follow_the_paths_of_stored_ones(process):
    given = {"start": 20.0, "replications": 150, "first": 100, "precision": 1e-6, "budget": 700, "seed": 3}
    outcome, stored = (tj.run_until(process, **given, keep_paths=keep) for keep in (False, True))
    pooled, whole = (one.result["x"] if process is MODEL else one.result for one in (outcome, stored))
    assert outcome.rounds > 1 and (pooled.trace.replications, pooled.trace.size) == (150, whole.trace.size)
    averages = [np.mean([run.average() for run in result.timeline.runs]) for result in (pooled, whole)]
    np.testing.assert_allclose(*averages, rtol=1e-4)
    np.testing.assert_allclose(outcome.state, stored.state, rtol=1e-4, atol=1e-5)
    assert pooled.model == whole.model


@pytest.mark.slow
@pytest.mark.versions
def test_pooled_settings_share_a_chunk_in_either_mode_and_an_overflow_stops_only_its_own():
    given = {"over": {"pull": [0.5, 3.0]}, **ARGUMENTS, "replications": 160, "chunk": 2}
    for wide in (False, True):
        with jax.enable_x64(wide):
            found = tj.sweep(MODEL, **given).dataset.sel(series="x")
        assert found["stopped"].values.tolist() == ["reached", "invalid"] and abs(found["mean"][0] - 2) < 0.03


@pytest.mark.slow
def test_a_nearby_number_of_runs_compiles_nothing():
    first = tj.sweep(MODEL, **SMALL | {"replications": 17, "budget": 1024})
    compiled = first._source.spread.compiled._cache_size()
    second = tj.sweep(MODEL, **SMALL | {"replications": 19, "budget": 1024})
    assert second._source.spread.compiled._cache_size() == compiled
    few, more = (one.sel(pull=0.9).state for one in (first, second))
    assert more.shape == (19,) and (few == more[:17]).all()


@pytest.mark.slow
@pytest.mark.versions
def test_states_that_stay_on_the_device_give_the_same_sweep(monkeypatch, tmp_path):
    expected = tj.sweep(MODEL, **SMALL, chunk=2).dataset
    monkeypatch.setattr(store, "keeps_states", lambda *_: True)
    tj.sweep(MODEL, **SMALL | {"budget": 1024}, chunk=2, checkpoint=tmp_path)
    found = tj.sweep(MODEL, **SMALL, chunk=2, checkpoint=tmp_path)
    assert found._source._store.on_device and found.dataset.identical(expected)


@pytest.mark.slow
def test_a_built_in_chain_gets_the_model_that_analyze_gives_it():
    given = {"start": 5, "budget": 10**5, "precision": 0.1, "progress": False}
    swept = tj.sweep(tj.processes.MM1(0.5, 1), over={"arrival_rate": [0.5, 1.3]}, **given)
    stable, overloaded = (swept.sel(arrival_rate=rate) for rate in (0.5, 1.3))
    stored = tj.analyze(tj.simulate(tj.processes.MM1(0.5, 1), 5, horizon=stable.length, replications=16))
    assert stable.result.model == stored.model == "birth_death" and stable.result.cells.size == stored.cells.size
    assert stable.result.mean.half_width == pytest.approx(stored.mean.half_width, rel=0.15)
    assert stable.result.mismatch.estimate == pytest.approx(stored.mismatch.estimate, rel=0.15)
    # This one leaves the states that are counted, and must still be judged.
    assert swept.dataset["stopped"].values.tolist() == ["reached", "grows"]
    assert overloaded.result.model == "block_bootstrap" and overloaded.result.trend == 1


@pytest.mark.slow
def test_a_finite_chain_gets_its_model_too():
    outcome = tj.run_until(tj.processes.DiscreteChain(P4), replications=4, keep_paths=False, budget=10**4)
    assert outcome.result.model == "discrete_chain"
    np.testing.assert_allclose(outcome.result.stationary_law()["estimate"][:4], P4_LAW, atol=0.02)


@pytest.mark.parametrize(("platform", "turns"), [("cpu", 256), ("cuda", 8)])
def test_an_accelerator_takes_many_steps_in_each_turn_of_the_loop(platform, turns):
    block = jax.jit(lambda state: take_steps(tj.processes.AR1(0.5), root_key(0), 0, state))
    module = jax.export.export(block, platforms=[platform])(jnp.zeros(())).mlir_module()
    assert f"stablehlo.constant dense<{turns}> : tensor<i32>" in module and ("tensor<8x32xf32>" in module) == (
        turns == 8
    )


def test_a_callback_with_several_outputs_has_a_goal_for_each():
    rng = np.random.default_rng(0)

    def more(amount):
        return {"fine": rng.normal(size=amount), "rough": 100 * rng.normal(size=amount), "fixed": np.ones(amount)}

    outcome = tj.run_until(more, precision={"fine": 0.02}, tolerance=None, budget=10**5)
    assert outcome.reached and outcome.result["fine"].mean.half_width <= 0.02 < outcome.result["rough"].mean.half_width
    short = tj.run_until(more, precision={"fine": 0.5, "rough": 0.5}, budget=5000)
    assert short.waiting_for == ("rough",) and "waiting for: rough" in str(short)
    drifting = tj.run_until(
        lambda n: more(n) | {"rough": np.arange(n)}, precision={"fine": 1}, tolerance=None, budget=1000
    )
    assert drifting.waiting_for == ("rough",)


@pytest.mark.slow
@pytest.mark.versions
def test_a_numpyro_kernel_adapts_runs_and_reports_its_divergences():
    def model(y, scale=1.0):
        rate = numpyro.sample("rate", dist.Gamma(2.0, 1.0))
        numpyro.deterministic("both", jnp.array([1, scale]) * rate)
        numpyro.sample("y", dist.Poisson(rate), obs=y)

    given = {
        "args": (np.array([3, 5, 4]),),
        "kwargs": {"scale": 50.0},
        "var_names": "rate",
        "precision": 0.03,
        "adapt": 200,
    }
    outcome = tj.run_until(numpyro.infer.NUTS(model), **given, budget=10**4)
    fit = outcome.to_arviz()
    assert outcome.reached and holds(outcome.result.mean, 14 / 4) and not outcome.divergences  # the law is Gamma(14, 4)
    assert fit.posterior["both"].shape == (4, outcome.length - outcome.result.warmup.estimate, 2)
    assert (fit.sample_stats["step_size"].std("draw") < 1e-6).all()  # no draw is from the adaptation

    clumsy = numpyro.infer.NUTS(model, step_size=30.0, adapt_step_size=False)
    with pytest.warns(tj.ModelWarning, match="divergences"):
        outcome = tj.run_until(clumsy, **given, replications=1, budget=250)
    assert outcome.divergences >= outcome.to_arviz().sample_stats["diverging"].sum() > 0
    assert outcome.length == 250 and "divergences" in str(outcome.result).split("Next")[0]


def test_the_compiled_route_says_what_to_call():
    with pytest.raises(tj.InputError, match=r"tj\.run_until or tj\.sweep"):
        core.run_until(jax.random.key(0), MODEL, 0.0, max_steps=100)
    with pytest.raises(tj.InputError, match="not work under jit or vmap"):
        jax.vmap(lambda phi: tj.simulate(tj.processes.AR1(phi), horizon=10))(jnp.ones(2) / 2)
    with pytest.raises(tj.InputError, match="an analysis already"):
        tj.analyze(core.Analysis(*[0] * len(core.Analysis._fields)))
