"""Alarms that must name the true cause, and formats against what their own manuals say."""

import io

import numpy as np
import pandas as pd
import pytest
from support import ar1, generators, waits

import transient_jax as tj


def read(text, **options):
    found = tj.read(io.StringIO(text), **options)
    return found if isinstance(found, dict) else {found.name: found}


def kinds(result):
    return [doubt.kind for doubt in result.doubts]


@pytest.mark.parametrize(
    "cell",
    [
        lambda rng: "((A:{:.3f},B:{:.3f}):{:.3f},C:{:.3f});".format(*rng.random(4)),
        lambda rng: "((1:{:.3f},2:{:.3f}):{:.3f},3:{:.3f});".format(*rng.random(4)),
        lambda rng: "-".join(map(str, rng.permutation(9)[: rng.integers(4, 8)])),
        lambda rng: " > ".join(map(str, rng.permutation(30)[:5])),
        lambda rng: " ".join(map(str, rng.permutation(30)[:6])),
        lambda rng: "-".join(map(str, rng.integers(1, 40, 2))),
        lambda rng: ".".join(map(str, rng.integers(1, 255, 4))),
        lambda rng: rng.bytes(16).hex(),
    ],
)
def test_text_that_holds_many_numbers_is_no_faulty_series(cell):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"step": range(2000), "x": rng.normal(size=2000), "path": [cell(rng) for _ in range(2000)]})
    for source in (frame, io.StringIO(frame.to_csv(index=False, sep="\t"))):
        found = tj.analyze(tj.read(source))
        assert found.verdict == "steady" and not found.doubts and "'path' is free text" in " ".join(found.trace.notices)


def infected(rng, steps, contacts, first):
    counts = [first]
    while len(counts) < steps:
        caught = rng.binomial(1000 - counts[-1], 1 - np.exp(-contacts * counts[-1] / 1000))
        counts.append(counts[-1] + caught - rng.binomial(counts[-1], 0.05))
    return counts


@pytest.mark.filterwarnings("ignore::transient_jax.ModelWarning")
def test_a_run_that_dies_away_beside_a_steady_one_is_no_running_average():
    for rng in generators(6):
        runs = [infected(rng, 700, 0.09, 420), infected(rng, 300, 0.035, 270)]
        log = "step,infected\n" + "".join(f"{step},{count}\n" for run in runs for step, count in enumerate(run))
        found = tj.analyze(read(log), draws=100)
        assert found.verdict == "unsettled" and not found.running_average and "--section" in found.doubts[0].remedy
        alike = [infected(rng, 300, 0.09, 20) for _ in range(2)]
        log = "step,infected\n" + "".join(f"{step},{count}\n" for run in alike for step, count in enumerate(run))
        assert not read(log)["infected"].doubts
        assert tj.analyze(ar1(rng, (2, 700), 0.5).cumsum(axis=1) / np.arange(1, 701), draws=100).running_average


def locust(slowing=0.0, full_history=False):
    rng, rows = np.random.default_rng(0), []
    seconds = [rng.gamma(4, 25 + slowing * second, 10).round() for second in range(400)]
    for second in range(400):
        so_far = np.concatenate(seconds[: second + 1])
        window = so_far[-100:] if full_history else so_far
        row = {"Timestamp": 1741000000 + second, "Type": "", "Name": "Aggregated", "Requests/s": rng.normal(10)}
        row |= {"50%": np.median(window), "100%": window.max()}
        row |= {"Total Request Count": len(so_far), "Total Average Response Time": so_far.mean()}
        rows += [row | {"Type": "GET", "Name": "/"}] * full_history + [row]
    return pd.DataFrame(rows), np.mean(seconds, axis=1)


@pytest.mark.parametrize("how", [{}, {"sep": ";", "decimal": ","}])
def test_locusts_columns_that_cover_the_whole_test(how):
    frame, means = locust()
    text = frame.to_csv(index=False, **how)
    traces = read(text)
    assert list(traces) == ["Requests/s", "Response Time"] and not tj.inspect(io.StringIO(text)).alarms
    np.testing.assert_allclose(traces["Response Time"].values[0], means[1:])
    assert "cumulative" in kinds(tj.analyze(read(text, column="50%")))
    assert tj.analyze(locust(slowing=0.2)[0])["Response Time"].verdict == "unsettled"
    windowed = read(locust(full_history=True)[0].to_csv(index=False, **how), column="50%")
    assert len(windowed) == 2 and not any(trace.doubts for trace in windowed.values())


@pytest.mark.parametrize(
    ("corners", "idle", "noise"),
    [((10, 30, 130, 150), 0, 0), ((0, 5, 200, 215), 0, 0), ((20, 60, 220, 260), 2, 0.2), ((-9, -1, 120, 140), 0, 0)],
)
def test_a_log_that_goes_on_after_its_test(corners, idle, noise):
    for rng in generators(4):
        load = np.interp(np.arange(1200), corners, [0, 1, 1, 0])
        values = idle + rng.normal(40, 1.5, 1200) * load + noise * rng.normal(size=1200)
        found = tj.analyze(values, draws=100)
        assert found.verdict == "unsettled" and "--until" in str(found.doubts[0])
        if kinds(found)[0] == "idle":
            until = int(found.doubts[0].remedy.split("--until ")[1].split(".")[0])
            assert tj.analyze(values, until=until, draws=100).mean.estimate == pytest.approx(40 + idle, abs=1)
            assert "idle" not in kinds(tj.analyze(values, accept="idle", draws=100))


@pytest.mark.parametrize(
    "transient",
    [
        lambda t: 40 * np.exp(-t / 40),
        lambda t: 40 * np.exp(-(((t - 120) / 40) ** 2)),
        lambda t: 40 * (np.exp(-t / 50) - np.exp(-t / 10)),
        lambda t: 40 * np.sin(t / 8) * np.exp(-t / 50),
        lambda t: 40 * np.maximum(1 - t / 150, 0),
    ],
)
def test_a_transient_that_dies_away_is_no_test(transient):
    for rng in generators(3):
        shape = transient(np.arange(1500))
        for values in (shape.round(), shape + 0.3 * rng.normal(size=1500)):
            assert "idle" not in kinds(tj.analyze(values, draws=100))


@pytest.mark.slow
def test_a_later_cut_is_advised_only_if_one_would_help():
    rng, steps = np.random.default_rng(0), np.arange(4000)
    assert kinds(tj.analyze(rng.normal(size=4000) + 9 * np.exp(-steps / 200), warmup=100)) == ["cut_too_early"]
    # Only in a few runs does the part after the cut seem to settle, so many are tried.
    advised = 0
    for rng in generators(40):
        overloaded = waits(rng, 500, 1.1)
        found = tj.analyze(overloaded, warmup=400, draws=100)
        if found.cut_too_early and not found._diagnostics.cut.alarming:
            advised += 1
            helps = tj.analyze(overloaded, draws=100).verdict != "unsettled"
            assert ("later cut" in str(found)) == helps and found.warmup.estimate == 400
    assert advised


def test_mesa_steps_with_no_agents_are_gaps_and_a_nan_is_still_a_fault():
    rng, rows = np.random.default_rng(0), []
    for run, step in np.ndindex(2, 60):
        row = {"RunId": run, "iteration": run, "Step": step, "k": 1, "total": rng.normal()}
        rows += [row | {"AgentID": agent, "wealth": rng.normal(5)} for agent in (1, 2, 3)] if step else [row]
    frame = pd.DataFrame(rows)
    expected = frame.groupby(["RunId", "Step"])["wealth"].mean().dropna()
    for traces in (tj.read(frame), read(frame.to_csv(index=False))):
        np.testing.assert_allclose(np.concatenate(traces["wealth"].values), expected)
    frame.loc[20, "wealth"] = np.nan
    with pytest.raises(tj.InputError, match="NaN"):
        tj.read(frame, column="wealth")


@pytest.mark.parametrize(("setting", "began"), [("500s", 500), ('"500s"', 500), ("0.125h", 450), (None, 498)])
def test_omnets_backward_hold_begins_where_recording_did(setting, began):
    stamps, values = 503 + np.cumsum(np.tile([1, 6], 20)), np.arange(40) % 3
    head = "version 3\nrun a\n" + f"config warmup-period {setting}\n" * bool(setting)
    head += "vector 0 net.q length:vector ETV\nattr interpolationmode backward-sample-hold\n"
    vectors = head + "".join(f"0\t1\t{stamp}\t{value}\n" for stamp, value in zip(stamps, values, strict=True))
    export = (
        "run,type,module,name,attrname,attrvalue,vectime,vecvalue\n"
        + f"a,config,,,warmup-period,{setting},,\n" * bool(setting)
        + f"a,vector,net.q,length:vector,,,{' '.join(map(str, stamps))},{' '.join(map(str, values))}\n"
        + "a,attr,net.q,length:vector,interpolationmode,backward-sample-hold,,\n"
    )
    for text in (vectors, export):
        assert read(text)["net.q.length"].times[0].tolist() == [began, *stamps[:-1]]


@pytest.mark.parametrize(("name", "series"), [("grass-seed", 2), ("prob-seed", 2), ("random-seed", 1), ("seed", 1)])
def test_netlogo_pools_only_over_a_random_seed(name, series):
    rng = np.random.default_rng(0)
    rows = [f'"{run}","{run % 2 + 1}","{step}","{rng.normal():.3f}"\n' for run, step in np.ndindex(4, 30)]
    assert len(read(f'"[run number]","{name}","[step]","count sheep"\n' + "".join(rows))) == series


def test_ambers_names_may_hold_a_bracket():
    step = " NSTEP = {0:8d}   TIME(PS) = {0:11.3f}  TEMP(K) = 300.1\n EAMBER (non-restraint)  = {1:14.4f}\n {2}\n\n"
    traces = read("".join(step.format(at, -500 - at % 7, "-" * 30) for at in range(40)))
    assert traces["EAMBER (non-restraint)"].values[0].tolist() == [-500 - at % 7 for at in range(40)]


@pytest.mark.parametrize("dtype", [None, [("size", float), ("sign", int)], object])
def test_emcees_blobs_are_series_and_its_sampler_can_be_trimmed(dtype, tmp_path):
    emcee = pytest.importorskip("emcee")
    backend = None if dtype is object else emcee.backends.HDFBackend(tmp_path / "run.h5")
    sampler = emcee.EnsembleSampler(
        6, 2, lambda x: (-x @ x / 2, abs(x[0]), int(x[0] > 0)), blobs_dtype=dtype, backend=backend
    )
    start = emcee.State(
        np.random.default_rng(0).normal(9, 1, (6, 2)), random_state=np.random.RandomState(0).get_state()
    )
    sampler.run_mcmc(start, 120)
    if dtype is object:
        assert "blobs" in tj.read(sampler)["log_prob"].doubts[0].cause
        return
    for source in (sampler, tmp_path / "run.h5"):
        sizes = tj.read(source)["size" if dtype else "blobs[0]"].values
        np.testing.assert_array_equal(sizes, abs(sampler.get_chain()[..., 0]).T)
    found = tj.analyze(sampler, draws=100)
    np.testing.assert_array_equal(found.trim(sampler), sampler.get_chain(discard=int(found.warmup.estimate)))
