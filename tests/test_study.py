import json
import socket
import time
from functools import partial
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr
from support import P4, P4_LAW, assert_at_least, assert_exports_for_cuda, assert_mean, finish, start_python

import transient_jax as tj
from transient_jax._engine.occupancy import occupancy_kernel
from transient_jax._engine.paths import advance_paths
from transient_jax.exact import inventory, meeting, popping
from transient_jax.processes.checks import split_horizon, starting_states
from transient_jax.study.replication import Experiment, replicate_all
from transient_jax.study.tally import Layout

pytestmark = [pytest.mark.usefixtures("quick_compiling"), pytest.mark.compiles]
P = tj.processes
QUEUE = P.MM1(0.6, 1.0)
SETTINGS = {"horizon": 300.0, "replications": 64, "states": 48, "draws": 100, "chunk": 16, "progress": False}
COMMAND = (
    "-m transient_jax study MM1 --param arrival_rate=0.6 --param service_rate=1 --start 0 --start 15 --horizon 300 "
)
COMMAND = (COMMAND + "--replications 64 --states 48 --draws 100").split()


@pytest.fixture(scope="module")
def reference():
    return tj.run_study(QUEUE, [0, 15], **SETTINGS)


def assert_same(found, reference):
    xr.testing.assert_equal(found[["events", "z_differs"]], reference[["events", "z_differs"]])
    xr.testing.assert_allclose(found, reference, rtol=1e-4, atol=1e-5)


@pytest.mark.versions
def test_records_match_the_paths_that_simulate_gives(reference):
    trace, study = tj.simulate(QUEUE, 15, horizon=300.0, replications=64), reference.sel(start=15)
    for index, (values, times) in enumerate(zip(trace.values, trace.times, strict=True)):
        one, bounds = study.sel(replication=index), np.append(times, 300)
        shares = np.bincount(values, np.diff(bounds), 99) / 300
        assert one["true_mismatch"] == pytest.approx(np.abs(shares - 0.4 * 0.6 ** np.arange(99)).sum() / 2, abs=1e-5)
        for cut, estimate in zip(one["cut"].values, one["estimate"].values, strict=True):
            cut = 0 if np.isinf(cut) else cut
            assert estimate == pytest.approx(
                values @ np.diff(np.maximum(bounds, cut)) / (300 - cut), rel=1e-3, abs=1e-4
            )
        first = np.abs(times - float(one["t"])).argmin()
        assert values[first] not in values[:first]
        assert bool(one["z_differs"]) == (one["t"] != one["t_star"])


def test_the_figure_shows_the_errors_on_the_given_axes(reference):
    figure, ax = plt.subplots()
    assert tj.plots.study(reference, ax) is ax
    np.testing.assert_allclose(np.array(ax.lines[0].get_ydata(), float), reference["mse"][0])
    plt.close(figure)


def test_recommended_is_the_analysis_of_the_stored_path():
    """At this horizon the verdicts are mixed, so a study that judged differently would show it."""
    trace = tj.simulate(QUEUE, 15, horizon=1000.0, replications=96)
    results = [tj.analyze(trace.replication(index), model="birth_death") for index in range(96)]
    study = tj.run_study(QUEUE, 15, **SETTINGS | {"horizon": 1000.0, "replications": 96})
    study = study.sel(start=15, estimator="recommended")
    cut, low, high, bound = np.array([(*vars(one.warmup).values(), one.mismatch_bound) for one in results]).T
    # The study chose the model itself, so its estimate is the average of what is kept.
    kept = [one.kept() for one in results]
    mean = np.array([np.average(one.values[0], weights=np.diff(one.times[0], append=one.horizon[0])) for one in kept])
    # A study sees the run through slices of its own, which may tip a near tie between two cuts.
    assert np.mean((low - 1 <= study["cut"]) & (study["cut"] <= high + 1)) > 0.95
    same = np.isclose(study["cut"], cut, atol=1000 / 128)  # cuts lie on a grid of 128 blocks
    assert same.mean() > 0.85
    np.testing.assert_allclose(study["estimate"][same], mean[same], rtol=0.02)
    # The 95% quantile of 100 draws has a standard error of about 6%, so only there may the verdicts differ.
    verdicts = np.array([list(tj.Verdict).index(one.verdict) for one in results])
    clear = same & (abs(np.log(bound / 0.1)) > 0.2)
    assert min(np.sum(verdicts[clear] == 0), np.sum(verdicts[clear] == 1)) >= 5
    np.testing.assert_array_equal(study["verdict"][clear], verdicts[clear])
    assert_mean(study["verdict"] - verdicts, 0)
    assert_mean(np.log(study["mismatch"] / [one.mismatch.estimate for one in results]), 0, 0.005)


@pytest.mark.parametrize(
    ("process", "start", "cells"),
    [
        (QUEUE, 15, {"states": 48}),
        (P.DiscreteChain(P4), 0, {}),
        (P.ContinuousChain(P4 - np.eye(4)), 0, {}),
        (P.AR1(0.7), 9.0, {"edges": [-1.0, 0, 1]}),
    ],
)
def test_the_posterior_of_each_replication_is_calibrated(process, start, cells, monkeypatch):
    if isinstance(process, P.ContinuousChain):  # the compiled draws of the other models are compared below
        monkeypatch.setattr("transient_jax.study.run.MOST_ON_HOST", 0)
    with jax.numpy_rank_promotion("allow" if process is QUEUE else "raise"):  # the queue reuses a compilation
        study = tj.run_study(process, start, **SETTINGS | {"replications": 320, "states": None} | cells).squeeze(
            "start"
        )
    ours, truth = study.sel(estimator="recommended"), process.stationary_mean()
    assert_at_least(((ours["low"] <= truth) & (truth <= ours["high"])).values, 0.93)
    assert_at_least(
        ((study.mismatch_low <= study.true_mismatch) & (study.true_mismatch <= study.mismatch_high)).values, 0.92
    )
    assert_mean(study.true_z_differs - study.true_mismatch, 0)
    assert_mean(study.z_differs - study.mismatch, 0)
    errors = study["estimate"].sel(estimator="no_deletion").values - process.stationary_mean()
    assert study["bias_se"].sel(estimator="no_deletion") == pytest.approx(errors.std(ddof=1) / np.sqrt(320))
    if isinstance(process, P.DiscreteChain):
        assert study.attrs["true_mean"] == pytest.approx(P4_LAW @ np.arange(4))
        assert_mean(errors, tj.theory.Chain(P4).bias_constant()[0] / 300)


def test_a_killed_study_resumes_to_the_same_result(reference, tmp_path):
    folder = tmp_path / "checkpoint"
    script = "import time, transient_jax as tj; tj.run_study(tj.processes.MM1(0.6, 1), [0, 15], **{})"
    script = script.format(f"{SETTINGS | {'checkpoint': str(folder)}} | dict(progress=lambda *_: time.sleep(200))")
    process = start_python("-c", script)
    while not list(folder.glob("chunk-*")) and process.poll() is None:
        time.sleep(0.1)
    process.kill()
    process.communicate()
    (folder / ".writing").write_bytes(b"half a file")
    seen = []
    resumed = tj.run_study(
        QUEUE, [0, 15], **SETTINGS | {"progress": lambda done, _: seen.append(done)}, checkpoint=folder
    )
    assert seen[0] == 32
    xr.testing.assert_identical(resumed, reference)

    for change, name in [
        ({"seed": 1}, "seed"),
        ({"horizon": 301.0}, "horizon"),
        ({"starts": [0, 16]}, "starts"),
        ({"process": P.MM1(0.61, 1)}, "parameters"),
    ]:
        with pytest.raises(tj.InputError, match=f"other settings.*{name}"):
            tj.run_study(**{"process": QUEUE, "starts": [0, 15]} | SETTINGS | change, checkpoint=folder)
    stored = json.loads((folder / "settings.json").read_text())
    for edit, message in [({"format_version": 3}, "format 3"), ({"probe": [9.0] * len(stored["probe"])}, "behaviour")]:
        (folder / "settings.json").write_text(json.dumps(stored | edit))
        with pytest.raises(tj.InputError, match=message):
            tj.run_study(QUEUE, [0, 15], **SETTINGS, checkpoint=folder)


@pytest.mark.versions
def test_a_checkpoint_of_format_1_still_resumes(reference, tmp_path):
    for path in (Path(__file__).parent / "checkpoint_format_1").iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    old = tmp_path / "chunk-0000000000.npz"
    before, stored = old.read_bytes(), dict(np.load(old))
    found = tj.run_study(QUEUE, [0, 15], **SETTINGS, checkpoint=tmp_path)
    assert old.read_bytes() == before and len(list(tmp_path.glob("chunk-*"))) == 8
    np.testing.assert_array_equal(found["mismatch"].values.ravel()[stored["jobs"]], stored["mismatch"])
    added = found[["cut", "estimate", "half_width", "verdict"]].sel(estimator="recommended")
    xr.testing.assert_equal(added, reference[list(added)].sel(estimator="recommended"))
    xr.testing.assert_identical(tj.run_study(QUEUE, [0, 15], **SETTINGS, checkpoint=tmp_path), found)


@pytest.mark.versions
@pytest.mark.parametrize(
    ("process", "start", "cells"), [(QUEUE, 15, {}), (P.AR1(0.7), 9.0, {"states": None, "edges": [-1.0, 0, 1]})]
)
def test_a_large_study_is_compiled_and_finds_what_a_small_one_does(process, start, cells, monkeypatch):
    on_host = tj.run_study(process, start, **SETTINGS | cells)
    monkeypatch.setattr("transient_jax.study.run.MOST_ON_HOST", 0)
    compiled = tj.run_study(process, start, **SETTINGS | cells)
    xr.testing.assert_allclose(*(study[["events", "true_mismatch", "t"]] for study in (compiled, on_host)), atol=1e-5)
    assert (
        np.isclose(*(study["cut"].sel(estimator="recommended") for study in (compiled, on_host)), rtol=0.01).mean()
        > 0.9
    )
    for name in ("mismatch", "half_width"):
        assert_mean(np.log(compiled[name] / on_host[name]).values.reshape(64, -1)[:, -1], 0, 0.005)


def test_random_numbers_do_not_depend_on_the_chunk(reference):
    found = tj.run_study(QUEUE, [0, 15], **SETTINGS | {"chunk": 7})
    # Another chunk shape compiles to code that rounds differently, which can turn one accepted variate into the next.
    sampled = [name for name in reference if name.startswith(("mismatch", "mean_mismatch"))]
    assert_same(found.drop_vars(sampled), reference.drop_vars(sampled))
    assert np.isclose(found["mismatch"], reference["mismatch"], rtol=1e-4).mean() > 0.95
    np.testing.assert_allclose(found["mismatch"], reference["mismatch"], atol=1 / SETTINGS["draws"])


@pytest.mark.versions
def test_three_devices_give_the_same_result(reference, tmp_path):
    finish(start_python(*COMMAND, "--chunk", 48, "--out", tmp_path / "study.nc", JAX_NUM_CPU_DEVICES="3"))
    assert_same(xr.load_dataset(tmp_path / "study.nc"), reference)


def test_two_machines_give_the_same_result(reference, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    shared = ["--chunk", 32, "--out", tmp_path / "study.nc", "--checkpoint", tmp_path / "checkpoint"]
    loopback = {"JAX_COORDINATOR_BIND_ADDRESS": address}
    machines = [start_python(*COMMAND, *shared, "--coordinator", address, 2, rank, **loopback) for rank in (0, 1)]
    try:
        outputs = [finish(machine) for machine in machines]
    finally:
        machines[1].kill()
    assert "no_deletion" in outputs[0] and "no_deletion" not in outputs[1]
    assert_same(xr.load_dataset(tmp_path / "study.nc"), reference)


@pytest.mark.versions
@pytest.mark.parametrize(
    ("process", "model"),
    [
        (QUEUE, "birth_death"),
        (P.MMcK(1, 1, 2, 3), None),
        (P.DiscreteChain(P4), "chain"),
        (P.ContinuousChain(P4 - np.eye(4)), None),
        (P.JacksonNetwork([0.1, 0], 1, np.eye(2, k=1)), "block_bootstrap"),
        (P.JumpProcess(lambda x, _: x + 1.0, [[1]]), None),
        (P.GG1(dist.Exponential(0.5), dist.Gamma(2.0, 2.0)), None),
        (P.ReflectedBrownianMotion(1, 2), None),
        (P.AR1(0.5), None),
        (tj.exact.MG1(0.5, dist.Delta(1.0)), None),
        (tj.exact.LossSystem(1, dist.Uniform(0, 2), 2), None),
    ],
)
def test_simulation_kernels_export_for_cuda_in_32_bits(process, model):
    states, indices, seed = starting_states(process, 0, 2, None)[0], np.arange(2), np.uint32(0)
    assert_exports_for_cuda(advance_paths, process, seed, indices, 0, states)
    limits = split_horizon(10.0), 100
    assert_exports_for_cuda(partial(occupancy_kernel, 4), (process, seed, *limits, np.arange(3.0)), (indices, states))
    if model:
        experiment = Experiment(process, seed, *limits, None, np.full(5, 0.2), 0.95, np.ones(9))
        assert_exports_for_cuda(partial(replicate_all, Layout(4, model, 10, False, 3)), experiment, (indices, states))


@pytest.mark.versions
def test_exact_sampling_kernels_export_for_cuda():
    def step(key, state):
        return jax.random.randint(key, (), 0, 3)

    states = np.arange(2)
    assert_exports_for_cuda(lambda: popping.popping_kernel(step, 3, 0, states, 99).root)
    assert_exports_for_cuda(partial(meeting.meeting_kernel, step, "shared"), 0, states, states, 1, 99)
    assert_exports_for_cuda(lambda: inventory.inventory_kernel(tj.exact.Inventory(1), False, 0, 1.0, np.ones(2), 99))
