"""What the rows and columns of a table mean. Each expected value is worked out here, without the package."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ar1, decaying, waits

import transient_jax as tj

RNG = np.random.default_rng(0)
STEP = np.arange(300)


def read(frame, **options):
    return tj.read(io.BytesIO(frame.to_csv(index=False).encode()), **options)


def average(trace):
    """As the analysis would weigh the values, with nothing cut."""
    return tj.analyze(trace, draws=100).timeline.runs[0].average()


def queue_log(load, size=1500, batch=1):
    """The times at which the number in an M/M/1 queue changes, and that number."""
    count, time, rows = 0, 0.0, []
    for _ in range(size):
        rows.append((time, count))
        time += RNG.exponential(1 / (load + (count > 0)))
        count += RNG.integers(1, batch + 1) if RNG.random() < load / (load + (count > 0)) else -1
    return pd.DataFrame(rows, columns=["time", "n"])


def held_mean(log):
    return np.average(log["n"].iloc[:-1], weights=np.diff(log["time"]))


DESK, LATHE = queue_log(0.3), queue_log(0.7)


def snapshots(**keys):
    level = 10 * sum(map(len, map(str, keys.values()))) + sum(
        value for value in keys.values() if isinstance(value, int)
    )
    return pd.DataFrame({**keys, "day": STEP, "beds": level + RNG.normal(size=300)})


@pytest.mark.parametrize("key", ["ward", "zz"])
@pytest.mark.parametrize("values", [("north", "eastern"), (1, 4)])
@pytest.mark.parametrize("interleaved", [False, True])
def test_snapshots_in_long_form_are_split_whatever_the_column_is_called(key, values, interleaved):
    parts = [snapshots(**{key: value}) for value in values]
    frame = pd.concat(parts).sort_values("day", kind="stable") if interleaved else pd.concat(parts)
    found = read(frame)
    assert all(str(value) in name for value, name in zip(values, found, strict=True))
    np.testing.assert_allclose([trace.values[0] for trace in found.values()], [part["beds"] for part in parts])


@pytest.mark.parametrize("key", ["resource", "zz"])
def test_interleaved_state_logs_are_split_and_held(key):
    frame = pd.concat([DESK.assign(**{key: "desk"}), LATHE.assign(**{key: "lathe"})]).sort_values("time", kind="stable")
    found = read(frame.rename(columns={"n": "y"}))
    assert average(found["y[desk]"]) == pytest.approx(held_mean(DESK), rel=0.01)
    assert average(found["y[lathe]"]) == pytest.approx(held_mean(LATHE), rel=0.01)


@pytest.mark.parametrize("run_ids", [(1, 2, 1, 2), (1, 2, 3, 4)])
def test_scenarios_resources_and_runs_together(run_ids):
    cases = zip(["a", "a", "bb", "bb"], run_ids, strict=True)
    frame = pd.concat(
        [snapshots(plan=plan, where=place).assign(run=run) for plan, run in cases for place in ("x", "yy")]
    )
    found = read(frame)
    assert len(found) == 4 and {trace.replications for trace in found.values()} == {2}
    assert sorted(round(trace.values[0].mean()) for trace in found.values()) == [20, 30, 30, 40]


def test_classes_that_differ_are_split_if_named_so_and_otherwise_refused():
    kind = RNG.choice(["a", "b"], 600)
    frame = pd.DataFrame({"id": range(600), "class": kind, "wait": RNG.exponential(size=600) + 3 * (kind == "a")})
    assert sorted(read(frame)) == ["wait[a]", "wait[b]"]
    frame = frame.rename(columns={"class": "colour"})
    with pytest.raises(tj.InputError, match=r"--by colour.*--by none"):
        read(frame)
    assert read(frame, by="none")["wait"].size == 600 and len(read(frame, by="colour")) == 2


def test_a_sweep_without_a_clock_and_stages_under_one_clock_are_split():
    level = np.repeat([1.0, 5.0], 150) + RNG.normal(size=300)
    assert list(read(pd.DataFrame({"rho": np.repeat([0.5, 0.7], 150), "y": level}))) == ["y[rho=0.5]", "y[rho=0.7]"]
    assert len(read(pd.DataFrame({"step": STEP, "stage": np.repeat([1, 2], 150), "y": level}))) == 2
    assert list(read(pd.DataFrame({"failures": np.repeat([0, 1], [40, 260]), "y": level}))) == ["failures", "y"]


def test_a_state_label_beside_numbers_is_a_series():
    level = ar1(RNG, 300, 0.8)
    frame = pd.DataFrame({"t": STEP, "x": level, "side": np.where(level > 0, "up", "down"), "node": 1 * (level > 1)})
    assert list(read(frame)) == ["x", "side", "node"]


def test_a_group_that_is_too_short_is_shown_and_fails_the_gate(command, tmp_path):
    frame = pd.concat(
        [pd.DataFrame({"ward": "a", "day": range(3000), "beds": RNG.normal(size=3000)}), snapshots(ward="b")[:9]]
    )
    frame.to_csv(tmp_path / "wards.csv", index=False)
    status, output, _ = command("analyze", tmp_path / "wards.csv", "--require-steady")
    lines = output.splitlines()
    assert status == 1 and lines[1].startswith("Assumed: ") and "STEADY" in output.split("Not analysed: 'beds[b]'")[0]


@pytest.mark.parametrize("names", [["rep1", "rep2"], ["Run 1", "Run 2"], ["wait_seed_7", "wait_seed_8"]])
def test_numbered_columns_are_runs(names):
    frame = pd.DataFrame({"time": STEP, **dict(zip(names, RNG.normal(size=(2, 300)), strict=True))})
    assert read(frame).run_names == tuple(names) and list(read(frame, replication="none")) == names


@pytest.mark.parametrize("name", ["queue_length", "n_waiting", "wait", "x"])
@pytest.mark.parametrize("clock", ["time", "when?", "this.SimTime/1[h]"])
def test_steps_of_one_at_uneven_times_are_a_state_whatever_the_names(name, clock):
    assert average(read(LATHE.set_axis([clock, name], axis=1))) == pytest.approx(held_mean(LATHE), rel=0.01)


def test_a_fault_in_the_clock_is_not_passed_over():
    with pytest.raises(tj.InputError, match=r"'oops' in line 5.*--time none"):
        read(LATHE[["n", "time"]].assign(time=lambda log: log["time"].astype(object).mask(log.index == 3, "oops")))


def test_an_unrecognised_clock_is_found_behind_a_counter():
    frame = pd.DataFrame({"step": range(len(LATHE)), "y": LATHE["n"], "now": LATHE["time"]})
    assert average(read(frame)) == pytest.approx(held_mean(LATHE), rel=0.01)


@pytest.mark.parametrize("name", ["length_of_stay", "LOS", "x"])
@pytest.mark.parametrize("column", [None, 2, 3])
def test_rows_about_customers_weigh_the_same_whichever_columns_are_chosen(name, column):
    frame = pd.DataFrame({"time": np.cumsum(RNG.exponential(size=300)), name: RNG.exponential(size=300)})
    found = read(
        frame.assign(group_size=RNG.integers(1, 9, 300)) if name != "x" else frame.assign(z=RNG.random(300)),
        column=column,
    )
    assert not any(trace.held for trace in (found.values() if column is None else [found]))


@pytest.mark.parametrize("columns", [["arrival", "wait"], ["start_time", "end_time", "wait"]])
def test_customers_written_as_they_leave_are_put_in_order_of_arrival(columns):
    arrival, wait = np.cumsum(RNG.exponential(size=300)), RNG.exponential(5, 300)
    frame = pd.DataFrame({"arrival": arrival, "start_time": arrival, "end_time": arrival + wait, "wait": wait})
    trace = read(frame.sort_values("end_time")[columns])
    assert trace.name == "wait" and not trace.held
    np.testing.assert_array_equal(trace.values[0], wait)


def test_customers_who_arrive_together_are_all_kept():
    frame = pd.DataFrame({"patient_id": range(330), "time": np.sort([*STEP, *STEP[::10]]), "wait": RNG.random(330)})
    assert read(frame).size == 330 and not read(frame).held


def test_a_weighting_that_matters_and_that_nothing_settles_is_refused():
    values = RNG.normal(size=500)
    frame = pd.DataFrame({"time": np.cumsum(np.append(0, RNG.exponential(np.exp(values[:-1])))), "x": values})
    with pytest.raises(tj.InputError, match=r"--held.*--per-event"):
        read(frame)
    assert average(read(frame, held=True)) > 0.5 > average(read(frame, held=False))


def test_snapshots_are_not_held_across_a_gap_and_the_cut_is_still_a_time():
    values, times = decaying(0), np.arange(3000) * 2.0 + 9000 * (np.arange(3000) > 100)
    result = tj.analyze(read(pd.DataFrame({"time": times, "x": values})))
    plain = tj.analyze(values)
    assert result.mean == plain.mean and result.warmup.estimate == times[int(plain.warmup.estimate)]
    assert result.kept().times[0][0] == result.warmup.estimate and "gap" in result.trace.provenance.assumed[0]


def test_weighted_chains(tmp_path):
    points = RNG.exponential(size=400)
    chain = np.column_stack([RNG.geometric(1 / (1 + points)), points, 2 * points])
    expected = np.average(2 * points, weights=chain[:, 0])
    np.savetxt(tmp_path / "cobaya.1.txt", chain, header="weight minuslogpost rate")
    assert average(tj.read(tmp_path / "cobaya.1.txt")["rate"]) == pytest.approx(expected)
    (bare := tmp_path / "fit_1.txt").write_text("".join(f"{w:.0f}  {a}\t{b}\t\n" for w, a, b in chain))
    with pytest.raises(tj.InputError, match="--weight 1"):
        tj.read(bare)
    assert (
        average(tj.read(bare, weight=1, column=3)) == pytest.approx(expected) and len(tj.read(bare, weight="none")) == 3
    )
    (tmp_path / "fit.paramnames").write_text("rate*\t\\lambda\n")
    assert average(tj.read(bare, column="rate")) == pytest.approx(expected)
    assert list(read(pd.DataFrame({"weight": 70 + points, "height": points}))) == ["weight", "height"]


def test_columns_that_are_not_output_have_no_say():
    extras = {
        "wall_time": np.cumsum(RNG.random(300)),
        "Speed (ns/day)": np.append(0, 60 + RNG.normal(size=299)),
        "progress": [f"{step / 3:.1f}%" for step in STEP],
        "served_so_far": np.cumsum(RNG.poisson(3, 300)),
        "server_id": RNG.integers(3, size=300),
    }
    found = read(
        pd.DataFrame({**extras, "step": 5 * STEP, "price_index": RNG.normal(size=300), "speed": RNG.random(300)})
    )
    assert list(found) == ["price_index", "speed"] and found["speed"].times[0][1] == 5
    assert read(pd.DataFrame({"iteration": STEP, "wall_time": RNG.random(300)})).name == "wall_time"
    assert "E" in read(pd.DataFrame({"t": STEP, "E": np.cumsum(RNG.random(300)), "x": RNG.random(300)}))
    assert "rise" in read(pd.DataFrame({"t": STEP, "rise": 1 - np.exp(-STEP / 60), "x": RNG.random(300)}))


def test_model_variables_are_never_indices_or_runs():
    draws = {
        "rep": RNG.integers(3, size=300),
        "idx": RNG.permutation(300),
        "group": 1 * (STEP > 99),
        "x": RNG.random(300),
    }
    stan = "# method = sample (Default)\n" + pd.DataFrame({"lp__": RNG.random(300), **draws}).to_csv(index=False)
    assert list(tj.read(draws)) == list(draws) == list(tj.read(io.BytesIO(stan.encode())))[1:]
    assert tj.read({"time": STEP, "x": draws["x"]}).held


@pytest.mark.parametrize("cell", ["nan", "1.2.3x"])
def test_a_column_that_could_not_be_analysed_fails_the_gate(command, tmp_path, cell):
    frame = pd.DataFrame(
        {"t": range(3000), "ok": RNG.normal(size=3000), "bad": [*RNG.normal(size=2999), cell], "tag": "a"}
    )
    frame.to_csv(path := tmp_path / "run.csv", index=False)
    status, output, _ = command("analyze", path, "--require-steady", "--json")
    found = json.loads(output)
    assert (status, found["ok"]["verdict"], found["bad"]["verdict"]) == (1, "steady", "unsettled")
    assert "line 3,001" in found["bad"]["reason"] and "line 3,001" in found["ok"]["not_analysed"][0]
    frame.drop(columns="ok").to_csv(path, index=False)
    assert command("analyze", path)[0] == 2


@pytest.mark.parametrize(("turn", "low"), [(2 * np.pi, -np.pi), (360, -180), (360, 0), (24, 0)])
def test_an_angle_is_measured_around_its_circular_mean(turn, low):
    true = low + turn * (0.99 + 0.04 * ar1(RNG, 2000, 0.5))
    wrapped = pd.DataFrame({"phi": (true - low) % turn + low})
    if turn == 24:
        with pytest.warns(tj.ModelWarning, match="wraps round"):
            assert tj.analyze(wrapped["phi"].to_numpy()).verdict == "unsettled"
        assert tj.analyze(read(wrapped, period="none")).doubts == ()
    else:
        assert tj.analyze(wrapped["phi"].to_numpy(), warmup=0).mean.estimate == pytest.approx(true.mean())
    assert average(read(wrapped, period=turn)) == pytest.approx(true.mean())
    assert (read(wrapped).period is not None) == (turn != 24) and read(wrapped, period="none").period is None


def test_switching_and_skewed_series_do_not_look_wrapped():
    switching = np.cumsum(RNG.random(2000) < 0.05) % 2 + 0.02 * RNG.normal(size=2000)
    for values in (switching, RNG.random(2000), waits(RNG, 2000, 0.5), np.arange(2000) * 0.137 % 5):
        assert not any("wraps" in warning for warning in tj.analyze(values, draws=100).warnings)


def event_log():
    arrival = np.cumsum(RNG.exponential(size=200))
    wait = RNG.exponential(size=200)
    stages = {"arrive": arrival, "start": arrival + wait, "leave": arrival + wait + 1}
    parts = [pd.DataFrame({"entity_id": range(200), "event": name, "time": time}) for name, time in stages.items()]
    return pd.concat(parts).sort_values("time"), wait


def test_an_event_log_gives_durations_or_says_what_it_is():
    log, wait = event_log()
    with pytest.raises(tj.InputError, match=r"event log.*'arrive'.*--between"):
        read(log)
    with pytest.raises(tj.InputError, match="event log"):
        read(log.set_axis(["pid", "what", "when"], axis=1))
    np.testing.assert_allclose(read(log, between=("arrive", "start")).values[0], wait, atol=1e-9)
    two_runs = read(pd.concat([log.assign(run=1), log[:-40].assign(run=2)]), between=("start", "leave"))
    assert two_runs.replications == 2 and np.allclose(np.concatenate(two_runs.values), 1)
    assert any("never reached" in notice for notice in two_runs.notices)
    with pytest.raises(tj.InputError, match="earlier event first"):
        read(log, between=("leave", "start"))


@pytest.mark.parametrize("apart", [4, 20], ids=["within a day", "past a day"])
def test_the_time_between_events_doubts_stamps_that_may_be_minutes_and_seconds(apart):
    wait = 1 + STEP % 3
    ticks = {"arrive": apart * STEP, "start": apart * STEP + wait}
    log = pd.concat(pd.DataFrame({"id": STEP, "event": event, "time": own}) for event, own in ticks.items())
    log = log.sort_values("time")
    log["time"] = [f"{tick // 60}:{tick % 60:02}" for tick in log["time"]]
    assert [doubt.kind for doubt in read(log, between=("arrive", "start")).doubts] == ["durations"]
    for durations, unit in {"h:m": 60, "m:s": 1}.items():
        stated = read(log, between=("arrive", "start"), durations=durations)
        np.testing.assert_allclose(stated.values[0], unit * wait)
        assert not stated.doubts


def test_a_clock_of_events_is_the_time_of_day_unless_it_passes_a_day():
    for apart, expected in {4: [], 20: ["durations"]}.items():
        stamps = [f"{tick // 60}:{tick % 60:02}" for tick in apart * STEP + STEP % 3]
        trace = read(pd.DataFrame({"time": stamps, "wait": np.sin(STEP) + 1}), held=False)
        assert [doubt.kind for doubt in trace.doubts] == expected


@pytest.mark.parametrize("count", [5, 40])
def test_one_row_a_replication_gives_students_interval(count, tmp_path):
    frame = pd.DataFrame({"replication": range(count), "wait": RNG.normal(4, size=count)})
    result = tj.analyze(tj.read(io.BytesIO(frame.to_csv().encode())))
    expected = stats.t.interval(0.95, count - 1, frame["wait"].mean(), stats.sem(frame["wait"]))
    assert (result.mean.low, result.mean.high) == pytest.approx(expected) and result.verdict != "steady"
    assert "Student" in str(result) and json.dumps(result.to_dict(), allow_nan=False)
    result.to_html(tmp_path / "page.html")
    both = tj.analyze(read(pd.concat([frame.assign(scenario="a"), frame.assign(scenario="b", wait=frame["wait"] + 2)])))
    assert both["wait[b]"].mean.high == pytest.approx(expected[1] + 2) and "wait[a]" in str(both)


def test_successive_timings_of_a_benchmark_are_one_run():
    assert read(pd.DataFrame({"run": STEP, "ms": RNG.random(300)})).replications == 1
    assert read(pd.DataFrame({"run": STEP[:30], "ms": np.append(40, RNG.random(29))})).replications == 1
    assert read(pd.DataFrame({"run": STEP[:30], "wait": RNG.random(30)})).replications == 30


def test_files_are_replications_unless_they_differ_or_you_say_so(tmp_path):
    def files(*headers):
        for index, header in enumerate(headers):
            pd.DataFrame({"t": STEP, **{name: index + RNG.random(300) for name in header}}).to_csv(
                tmp_path / f"{index}.csv", index=False
            )
        return [tmp_path / f"{index}.csv" for index in range(len(headers))]

    assert tj.read(files("ab", "ab"), column=2).replications == 2
    assert list(tj.read(files("a", "a"), by="file")) == ["a[0.csv]", "a[1.csv]"]
    assert list(tj.read(files("ab", "cb"), column=2)) == ["a[0.csv]", "c[1.csv]"]
    assert len(tj.read(files("ab", "cb"))) == 4 and tj.read(files("ab", "cb"), column="b").replications == 2
    assert tj.read(files("abc", "bc"), column="c").name == "c"
    (tmp_path / "1.csv").write_text((tmp_path / "1.csv").read_text().replace("\n7,", "\n7,oops"))
    with pytest.raises(tj.InputError, match=r"line 9 of 1\.csv"):
        tj.read([tmp_path / "0.csv", tmp_path / "1.csv"], column="b")
