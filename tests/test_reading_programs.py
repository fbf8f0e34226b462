"""Experiments, segments and event logs, in the layouts that their programs write, with made-up numbers."""

import io

import jax
import numpy as np
import numpyro
import pandas as pd
import pytest
import xarray as xr
from support import decaying

import transient_jax as tj
from transient_jax.posterior.to_arviz import to_arviz

RNG = np.random.default_rng(0)
VALUES = RNG.normal(20, 3, (6, 40)).round(3)
STEP = np.arange(40)


def read(text, **options):
    found = tj.read(io.BytesIO(text.encode()), **options)
    return found if isinstance(found, dict) else {found.name: found}


def assert_runs(traces, expected):
    assert list(traces) == list(expected)
    assert not [doubt for trace in traces.values() for doubt in trace.doubts if doubt.kind != "adaptation"]
    for name, values in expected.items():
        np.testing.assert_allclose(np.squeeze(traces[name].values), np.squeeze(values), atol=1e-9)


def lines(form, *columns):
    return "".join(form.format(*cells) + "\n" for cells in zip(*columns, strict=True))


def sweep(steps=STEP):
    """Six runs, two at each of three sizes, as they finish side by side."""
    return [(run, (10, 20, 50)[run % 3], step, VALUES[run, step]) for step in steps for run in range(6)]


@pytest.mark.parametrize("steps", [STEP, STEP[-1:]])
def test_netlogo_and_mesa_sweeps_are_split_by_their_parameters(steps):
    netlogo = '"BehaviorSpace results (NetLogo 6.4.0)"\n"a.nlogo"\n"one"\n"min-pxcor","max-pxcor"\n"-16","16"\n'
    netlogo += '"[run number]","fixed","n","my-seed","[step]","level","ticks"\n'
    netlogo += "".join(
        f'"{run + 1}","true","{n}","{7 * run}","{step}","{x}","{step}"\n' for run, n, step, x in sweep(steps)
    )
    mesa = ",RunId,iteration,Step,fixed,n,level\n"
    mesa += "".join(f"{row},{run},{run // 3},{step},4,{n},{x}\n" for row, (run, n, step, x) in enumerate(sweep(steps)))
    expected = {f"level[n={n}]": VALUES[place::3][:, steps] for place, n in enumerate((10, 20, 50))}
    for text, options in ((netlogo, {"ignore": "ticks"} if len(steps) == 1 else {}), (mesa, {})):
        assert_runs(read(text, **options), expected)
    with pytest.raises(tj.InputError, match="table output"):
        read(netlogo.replace(',"[step]"', ""))


def test_mesas_agents_are_averaged_at_each_step():
    rows = [(0, 0, step, 3, VALUES[0, step], agent, VALUES[agent, step]) for step in STEP for agent in (1, 2, 3)]
    frame = pd.DataFrame(rows, columns=["RunId", "iteration", "Step", "n", "gini", "AgentID", "wealth"])
    assert_runs(tj.read(frame), {"gini": VALUES[0], "wealth": VALUES[1:4].mean(axis=0)})


def jaamsim(markers):
    header = "this.SimTime/1[h]\t[Q].QueueLength\t[Sink].NumberAdded\n"
    runs = (
        f"\n##### {marker} #####\n\n{header}" + lines("{}\t{}\t{}", STEP, run, STEP**2)
        for marker, run in zip(markers, VALUES, strict=False)
    )
    return "Simulation\tSoftwareName\tJaamSim\t-\n" + "".join(runs)


def test_jaamsim_logs_and_summaries():
    assert_runs(read(jaamsim(["RUN 1", "RUN 2"])), {"[Q].QueueLength": VALUES[:2]})
    assert_runs(read(jaamsim(["RUN 1", "RUN 2"]), section=2), {"[Q].QueueLength": VALUES[1]})
    scenarios = jaamsim([f"SCENARIO {scenario} - REPLICATION {run}" for scenario in (1, 2) for run in (1, 2)])
    assert_runs(read(scenarios), {f"[Q].QueueLength[scenario={k + 1}]": VALUES[2 * k : 2 * k + 2] for k in (0, 1)})
    summary = "Scenario\tReplication\t[A].Utilisation\t\n"
    summary += "".join(lines(f"{k + 1}\t{{}}\t{{}}\t", STEP + 1, VALUES[k]) + f"{k + 1}\t\t20.1\t0.9\n" for k in (0, 1))
    assert_runs(read(summary), {f"[A].Utilisation[Scenario={k + 1}]": VALUES[k] for k in (0, 1)})


def test_simmers_arrivals_give_the_wait_of_those_that_finished():
    start, work, wait = np.cumsum(VALUES[0]), VALUES[1], VALUES[2]
    frame = pd.DataFrame({"name": [f"c{i}" for i in STEP], "start_time": start, "end_time": start + work + wait})
    frame = frame.assign(activity_time=work, finished=np.where(STEP == 5, "FALSE", "TRUE"), replication=1)
    found = read(frame.sort_values("end_time").to_csv(index=False))
    np.testing.assert_allclose(found["wait"].values[0], np.delete(wait, 5))
    np.testing.assert_allclose(found["time_in_system"].values[0], np.delete(work + wait, 5))
    assert not found["wait"].held


def test_jmeter_gives_each_requests_response_time_in_order_of_its_start():
    stamps = 1_700_000_000_000 + np.cumsum(RNG.integers(1, 90, 40))
    rows = [
        f"{stamps[i]},{VALUES[k, i]},{name},200,G 1-{i},{i}\n"
        for i in RNG.permutation(40)
        for k, name in enumerate("ab")
    ]
    found = read("timeStamp,elapsed,label,responseCode,threadName,allThreads\n" + "".join(rows))
    assert_runs(found, {"elapsed[a]": VALUES[0], "elapsed[b]": VALUES[1]})


@pytest.mark.parametrize(
    ("header", "form", "names"),
    [
        ("# Time\tforces(pressure viscous)", "(({} {} {}) ({} {} {}))",
         [f"forces {a} {b}" for a in ("pressure", "viscous") for b in "xyz"]),
        ("# Time\t(a_x a_y a_z)\t(b_x b_y b_z)", "({} {} {})\t({} {} {})", [f"{a}_{b}" for a in "ab" for b in "xyz"]),
        ("# Probe 0 (0 0 0)\n# Probe 1 (1 0 0)\n#  Probe 0 1\n#   Time", "({} {} {})  ({} {} {})",
         [f"probe {a} {b}" for a in "01" for b in "xyz"]),
        ("# Time          \ta\tb\tc\td\te\tf", "{}\t{}\t{}\t{}\t{}\t{}", "abcdef"),
    ],
)  # fmt: skip
def test_openfoam_with_an_adaptive_step(header, form, names):
    found = read(f"# CofR : (0 0 0)\n{header}\n" + lines("{}\t" + form, np.cumsum(VALUES[0]).round(3), *VALUES))
    assert_runs(found, dict(zip(names, VALUES, strict=True)))
    assert all(trace.held for trace in found.values())


def test_fluent_hoomd_and_gromacs_say_which_columns_are_no_output():
    fluent = '"cd-rfile"\n"Time Step" "cd etc.."\n("Time Step" "cd" "flow-time" "delta-time")\n'
    assert_runs(read(fluent + lines("{} {} {} 0.5", STEP, VALUES[0], STEP / 2)), {"cd": VALUES[0]})
    hoomd = "Simulation.timestep Simulation.tps energy\n" + lines("{} {} {}", STEP, VALUES[1], VALUES[0])
    assert_runs(read(hoomd), {"energy": VALUES[0]})
    xvg = '@TYPE xy\n@ s0 legend "Potential"\n@ s1 legend "Conserved En."\n'
    assert_runs(read(xvg + lines("{} {} {}", STEP, VALUES[0], STEP)), {"Potential": VALUES[0]})
    with pytest.raises(tj.InputError, match="minimisation"):
        read(xvg + lines("{} {} 0", STEP, np.sort(VALUES[0])[::-1]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Info: NAMD 2.14\nETITLE: TS TEMP ELECT\n" + lines("ENERGY: {} 0.0 {}", STEP, VALUES[0]), "minimisation"),
        ("water\n ENERGY UNITS = kJ/mol\n" + lines("  {} 0.1  7\n 1.0 2.0 3.0 4.0 5.0\n 6.0 {}", STEP, VALUES[0]),
         "DL_POLY"),
        (lines("{} 0.1  7\n 1.0 2.0 3.0 4.0 5.0\n 6.0 {}", STEP, VALUES[0]), "wrapped"),
    ],
    ids=["namd", "dl_poly", "wrapped"],
)  # fmt: skip
def test_what_is_no_run_of_rows_is_refused(text, message):
    with pytest.raises(tj.InputError, match=message):
        read(text)


def test_omnet_exports_and_vectors_that_hold_backward():
    times = np.cumsum(VALUES[1]).round(3)
    backward = np.average(VALUES[0][:-1], weights=np.diff(times, prepend=0)[:-1])
    vec = "vector 0 Net.q rate:vector TV\nattr interpolationmode backward-sample-hold\n" + lines(
        "0\t{}\t{}", times, VALUES[0]
    )
    trace = read(vec + "0\t7\n")["Net.q.rate"]
    assert np.average(trace.values[0][:-1], weights=np.diff(trace.times[0])) == pytest.approx(backward)
    assert any("1 row unlike any vector" in notice for notice in trace.notices)

    export = "run,type,module,name,attrname,attrvalue,vectime,vecvalue\n"
    for run in range(4):
        export += f"G-{run},runattr,,,iterationvars,$n={run // 2},,\n"
        export += f"G-{run},attr,Net.q,wait:vector,interpolationmode,none,,\n"
        export += f"G-{run},vector,Net.q,wait:vector,,,{' '.join(map(str, times))},{' '.join(map(str, VALUES[run]))}\n"
    assert_runs(read(export, column="Net.q.wait"), {f"Net.q.wait, $n={k}": VALUES[2 * k : 2 * k + 2] for k in (0, 1)})


def block(commands, values, first, names="Step Temp", announced=True, step=10):
    memory = "Per MPI rank memory allocation (min/avg/max) = 3 | 3 | 3 Mbytes\n" * announced
    return (
        f"{commands}\n{memory}{names}\n"
        + lines("{} {}", first + step * np.arange(len(values)), values)
        + "Loop time of 1\n"
    )


LAMMPS = "LAMMPS (2 Aug 2023)\nvariable T equal 3\nvariable hot equal 2*v_T\nfix 1 all langevin v_hot 1 1 1\n"


@pytest.mark.parametrize(
    ("second", "runs"),
    [
        (block("run 400 pre no", VALUES[1], 400, "Time Temp", announced=False), [0, 1]),
        (block("variable i equal 2\nrun 400", VALUES[1], 400, "Time Temp"), [0, 1]),
        (block("timestep 0.001\nrun 400", VALUES[1], 400, "Time Temp", step=3), [1]),
        (block("unfix 1\nrun 0", VALUES[1, :1], 390, "Time Temp"), [0]),
        (block("variable T equal 1\nrun 400", VALUES[1], 400, "Time Temp"), [1]),
        (block("fix 1 all langevin 1 1 1 1 # was ${T}\nrun 400", VALUES[1], 400, "Time Temp"), [1]),
    ],
    ids=["pre no", "unused variable", "time step", "run 0", "variable", "comment"],
)
def test_lammps_stages(second, runs):
    found = read(LAMMPS + block("run 400", VALUES[0], 0, "Time Temp") + second)
    assert_runs(found, {"Temp": VALUES[runs].ravel()})
    assert found["Temp"].held


def test_a_custom_multi_style_and_lammps_counters():
    form = (
        "------------ Step {0} ----- CPU = 0.1 (sec) -------\nStep     = {0} Temp     = {1} Nbuild = {2}\nElapsed = {0}"
    )
    assert_runs(read(LAMMPS + lines(form, STEP, VALUES[0], STEP // 3)), {"Temp": VALUES[0]})


def test_files_whose_clocks_continue_one_another_are_one_run(tmp_path):
    def piece(name, values, first):
        (tmp_path / name).write_text("time,x\n" + lines("{},{}", first + STEP[: len(values)] / 2, values))
        return tmp_path / name

    first, second = piece("10", VALUES[0], 0), piece("9", VALUES[1], 18)  # it restarts from a checkpoint
    joined = np.append(VALUES[0, :36], VALUES[1])
    assert_runs({"x": tj.read([second, first])}, {"x": joined})
    assert tj.read([first, second], replication="file").replications == 2
    others = piece("a", VALUES[0], 0), piece("b", VALUES[1], 18)
    assert_runs({"x": tj.read([first, second, *others])}, {"x": [joined, joined]})
    assert tj.read([first, piece("later", VALUES[2], 5000)]).replications == 2


@pytest.mark.parametrize("header", ["", "time,x\n"])
@pytest.mark.parametrize("even", [True, False])
def test_runs_that_were_appended_to_one_file_are_split(header, even):
    runs = [lines("{},{}", STEP if even else np.cumsum(VALUES[k + 3]).round(3), VALUES[k]) for k in range(3)]
    text = "time,x\n" + header.join(runs)
    assert_runs(read(text), {"x": VALUES[:3]})
    assert_runs(read(text, section=2), {"x": VALUES[1]})


def test_events_of_those_who_give_up_come_back_or_are_logged_twice():
    rows, expected = [], []
    for visit in range(120):
        who, time, wait = f"{visit % 7}_3", 10.0 * visit, 1 + visit / 20
        rows.append((who, "arrival", time))
        if visit % 5 == 0:
            rows.append((who, "renege", time + 0.5))
        else:
            rows += [(who, "service", time + wait), *[(who, "service", time + 9)] * (visit % 3 == 0)]
            expected.append(wait)
    log = pd.DataFrame(rows, columns=["patient", "event", "time"]).assign(run_number=None)
    assert_runs(read(log.to_csv(index=False), between=("arrival", "service")), {"arrival to service": expected})
    both = pd.concat([log.assign(scenario="a"), log.assign(scenario="b", time=2 * log["time"])])
    found = read(both.to_csv(index=False), between=("arrival", "service"))
    assert_runs(found, {"arrival to service[a]": expected, "arrival to service[b]": 2 * np.array(expected)})


def test_draw_and_chain_decide_the_axes_wherever_they_stand():
    values = RNG.normal(size=(3, 40, 2))
    found = tj.read(xr.Dataset({"x": (("time", "draw", "chain"), values)}))
    assert_runs(found, {f"x[{index}]": values[index].T for index in range(3)})
    for other in ("school", "trial"):
        assert len(tj.read(xr.Dataset({"x": (("draw", other), values[0])}))) == 2


def test_a_variable_that_the_saved_warmup_lacks_is_analysed_on_the_draws_that_it_has():
    groups = {"posterior": {"a": VALUES[:2], "b": VALUES[2:4]}, "warmup_posterior": {"a": VALUES[4:]}}
    tree = xr.DataTree.from_dict(
        {
            group: xr.Dataset({name: (("chain", "draw"), x.copy()) for name, x in own.items()}, {"draw": STEP})
            for group, own in groups.items()
        }
    )
    assert_runs(tj.read(tree), {"a": np.hstack([VALUES[4:], VALUES[:2]]), "b": VALUES[2:4]})
    tree["posterior"]["b"].values[0, 3] = np.nan
    assert "'b' has NaN" in str(tj.read(tree).doubts)


def test_trim_takes_a_bare_posterior_and_thins_a_set():
    draws = {"a": np.array([decaying(seed, 1500, phi=0.9) for seed in (0, 1)]), "fixed": np.ones((2, 1500))}
    posterior = to_arviz({"posterior": draws}, {}, {}, {}).posterior
    results = tj.analyze(posterior)
    cut = int(results.warmup.estimate)
    np.testing.assert_array_equal(results.trim(posterior)["a"], draws["a"][:, cut:])
    thinned = results.trim(draws, decorrelated=True)
    np.testing.assert_array_equal(thinned["a"], draws["a"][:, results["a"].kept_rows(decorrelated=True)])
    assert cut > 0 and thinned["fixed"].shape == thinned["a"].shape and thinned["a"].size > 50


@pytest.mark.slow
def test_trim_gives_a_numpyro_samplers_draws():
    kernel = numpyro.infer.SA(lambda: numpyro.sample("x", numpyro.distributions.Normal()))
    mcmc = numpyro.infer.MCMC(kernel, num_warmup=0, num_samples=80, progress_bar=False)
    mcmc.run(jax.random.key(0))
    np.testing.assert_array_equal(tj.analyze(mcmc, warmup=30).trim(mcmc)["x"][0], mcmc.get_samples()["x"][30:])
