"""What a row is, where the runs are, and which columns make the clock."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ar1, waits

import transient_jax as tj

SAVED = [
    {},
    {"sep": ";", "decimal": ",", "lineterminator": "\r\n", "encoding": "utf-16"},
    {"sep": "\t", "encoding": "utf-8-sig"},
]


def saved(frame, **how):
    frame.to_csv(stream := io.BytesIO(), **({"index": False} | how))
    stream.seek(0)
    return stream


def read(source, **options):
    found = tj.read(source, **options)
    return found if isinstance(found, dict) else {found.name: found}


def by_every_route(frame, header=True, **options):
    """From the frame itself, and from three files of it."""
    return [read(frame, **options), *(read(saved(frame, header=header, **how), **options) for how in SAVED)]


def said(result):
    return " ".join(str(result).split())


def sweep(settings, sizes, run="rep", output="throughput", seed=0):
    """`sizes` replications at each value of one setting."""
    rng, ((name, values),) = np.random.default_rng(seed), settings.items()
    sizes = np.broadcast_to(sizes, len(values))
    level = np.repeat(10.0 + 3 * np.arange(len(values)), sizes)
    frame = pd.DataFrame({name: np.repeat(values, sizes), run: np.concatenate([np.arange(size) for size in sizes])})
    return frame.assign(**{output: rng.normal(level).round(4), "peak": rng.poisson(4, len(frame))})


SWEEPS = {
    "numbers start again": sweep({"lanes": [2, 3, 4]}, 12),
    "many replications": sweep({"lanes": [0.5, 1.5]}, 40, run="seed"),
    "unequal": sweep({"lanes": [2, 3, 4]}, [12, 5, 30]),
    "seeds in the outer loop": sweep({"lanes": [2, 3, 4]}, 20).sort_values("rep", kind="stable"),
    "as they finished": sweep({"lanes": [2, 3, 4]}, 10).sample(frac=1, random_state=0),
    "setting last": sweep({"lanes": [2, 3, 4]}, 10).iloc[:, ::-1],
    "numbered throughout": sweep({"lanes": [2, 3, 4]}, [20, 25, 18], run="run").assign(run=np.arange(63)),
    "no run column": sweep({"lanes": [2, 3, 4]}, 10).drop(columns="rep"),
    "many averages": sweep({"lanes": [2, 3]}, 30, output="avg_throughput").drop(columns="rep"),
    "run again": pd.concat([sweep({"lanes": [2, 3]}, 10, seed=seed) for seed in (1, 2)]),
    "few iterations": sweep({"lanes": [2, 3, 4]}, 10, run="iteration"),
    "many values": sweep({"arrival_rate": np.arange(1, 21) / 20}, 5),
}


@pytest.mark.parametrize("frame", SWEEPS.values(), ids=SWEEPS)
def test_a_row_for_each_replication_at_each_setting(frame):
    (setting,), (output,) = (frame.filter(regex=pattern) for pattern in ("lanes|rate", "throughput"))
    for traces in by_every_route(frame.reset_index(drop=True)):
        assert len(traces) == 2 * frame[setting].nunique()
        for value, rows in frame.groupby(setting):
            trace = traces[f"{output}[{setting}={value:g}]"]
            assert trace.provenance.summaries and sorted(np.concatenate(trace.values)) == sorted(rows[output])


def test_two_settings_are_crossed_and_none_pools_them():
    frame = pd.concat([SWEEPS["numbers start again"].assign(discount=value) for value in (0.1, 0.2)], ignore_index=True)
    traces = read(frame, column="throughput")
    assert len(traces) == 6 and {trace.replications for trace in traces.values()} == {12}
    assert tj.read(frame, column="throughput", by="none").replications == 72


def test_a_long_column_beside_the_runs_is_asked_about_unless_it_is_named_like_a_clock():
    frame = sweep({"buffer": np.arange(1, 25)}, 6).drop(columns="peak")
    with pytest.raises(tj.InputError, match=r"--by buffer .* --time buffer"):
        read(frame)
    assert len(read(frame, by="buffer")) == 24
    for found in (tj.read(frame, time="buffer"), tj.read(frame.rename(columns={"buffer": "week"}))):
        assert (found.replications, found.size) == (6, 144)


def test_the_text_compares_the_scenarios_and_counts_the_replications_that_are_needed():
    frame = sweep({"lanes": [2, 3]}, 12).drop(columns="peak")
    first, second = (rows.to_numpy() for _, rows in frame.groupby("lanes")["throughput"])
    found = tj.analyze(frame, precision=0.1)
    needed = found["throughput[lanes=2]"].extension().replications
    classical = (stats.norm.ppf(0.975) * first.std(ddof=1) / 0.1) ** 2
    assert classical < needed < 3 * classical and f" {needed:,} " in said(found)
    assert "sums up one replication" in said(found) and f"{second.mean() - first.mean():.1f}" in said(found)
    assert f"needs about {needed:,} replications" in said(found["throughput[lanes=2]"])
    assert "Difference" in said(found) and "give a precision" in said(tj.analyze(frame))


@pytest.mark.parametrize("values", [["old", "new"], [2, 3]])
def test_a_scenario_with_one_replication_does_not_block_the_others(values):
    frame = sweep({"variant": values}, [9, 1]).drop(columns="peak")
    with pytest.warns(tj.ModelWarning, match="only one replication"):
        found = tj.analyze(frame)
    assert found.mean.estimate == pytest.approx(frame["throughput"][:9].mean())


@pytest.mark.parametrize(
    "settings",
    [
        {"berths": np.repeat([1, 2, 3, 4], 6), "ships": np.tile(np.arange(6) / 10, 4)},
        {"queue": np.tile(["fifo", "lifo"], 10), "cooks": np.repeat(np.arange(10), 2)},
        {"berths": np.arange(24) * 5 % 24 // 6, "ships": np.arange(24) * 5 % 6},
        {"arrival_rate": np.arange(1, 31) / 31},
        {"scenario": [f"plan {letter}" for letter in "abcdefghijklmnopqrst"]},
    ],
)
def test_settings_with_one_row_each_are_no_run(settings):
    frame = pd.DataFrame(settings)
    frame["cost"] = np.random.default_rng(0).gamma(3, size=len(frame))
    for source in (frame, saved(frame)):
        with pytest.raises(tj.InputError, match=r"each row is one setting.*--time none"):
            read(source)
    assert read(frame, time="none", by="none", column="cost")["cost"].size == len(frame)


def test_a_short_run_with_counts_and_flags_is_still_a_run():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        size = rng.integers(16, 60)
        queue = np.maximum(np.cumsum(rng.integers(-1, 2, size)), 0)
        frame = pd.DataFrame({"x": ar1(rng, size, 0.5), "late": 1 * (rng.random(size) < 0.4), "waiting": queue})
        assert not any(trace.provenance.summaries for trace in read(frame, by="none").values()), seed


@pytest.mark.parametrize("labels", [["signal", "island", "signal"], ["a", "b", "c", "a", "b"], [2, 3, 2]])
def test_a_scenario_that_comes_back_is_not_pooled_and_is_a_run_of_its_own(labels):
    rng, name = np.random.default_rng(0), "servers" if labels[0] == 2 else "rule"
    parts = [pd.DataFrame({"delay": waits(rng, 300 + 90 * at, 0.8), name: one}) for at, one in enumerate(labels)]
    frame = pd.concat(parts, ignore_index=True)
    with pytest.raises(tj.InputError, match=f"--by {name}"):
        read(saved(frame))
    first = next(iter(read(frame, by=name).values()))
    expected = [part["delay"].tolist() for part, label in zip(parts, labels, strict=True) if label == labels[0]]
    assert [run.tolist() for run in first.values] == expected


RUNS = ar1(np.random.default_rng(1), (6, 200), 0.8, 9.0).round(4)


@pytest.mark.parametrize("runs", [list(RUNS), [run[: 200 - 9 * at] for at, run in enumerate(RUNS)]])
def test_the_unnamed_arrays_of_savez_are_runs(runs, tmp_path):
    np.savez(tmp_path / "runs.npz", *runs)
    stored, expected = dict(np.load(tmp_path / "runs.npz")), tj.analyze(runs)
    for found in (tj.analyze(tj.read(tmp_path / "runs.npz")), tj.analyze(stored)):
        assert (found.mean, found.warmup) == (expected.mean, expected.warmup)
        assert found.trim(stored)["arr_5"].tolist() == runs[5][int(found.warmup.estimate) :].tolist()
    assert tj.read(tmp_path / "runs.npz", column="arr_1").values[0].tolist() == runs[1].tolist()


def test_unnamed_arrays_may_have_columns_or_be_different_things():
    pairs = {f"arr_{at}": np.column_stack([run, -run]) for at, run in enumerate(RUNS)}
    np.testing.assert_array_equal(read(pairs)["values[1]"].values, -RUNS)
    assert list(read({"arr_0": np.arange(200), "arr_1": RUNS[0]})) == ["arr_0", "arr_1"]
    assert len(read({"arr_0": RUNS[0], "arr_1": RUNS[1]}, replication="none")) == 2


@pytest.mark.parametrize("how", [{"header": False}, {}, {"index": True}, {"header": False, "sep": " "}, *SAVED[1:]])
def test_a_table_with_a_run_in_each_row(how):
    frame = pd.DataFrame(RUNS)
    for source in (frame, saved(frame, **how)):
        with pytest.raises(tj.InputError, match="--axes runs,steps"):
            read(source)
    for source in (frame, saved(frame, **how)):
        np.testing.assert_array_equal(tj.read(source, axes="runs,steps").values, RUNS)
    np.testing.assert_array_equal(tj.read(saved(frame.T, **({"header": False} | how)), axes="steps,runs").values, RUNS)


def test_rows_of_runs_may_be_named_unequal_and_longer_than_a_table_is_wide():
    runs = [np.random.default_rng(size).integers(0, 5, size).tolist() for size in (7000, 300, 6000)]
    lines = [",".join([name, *map(str, run)]) for name, run in zip("abc", runs, strict=True)]
    trace = tj.read(io.StringIO("\n".join(["Three runs" + "," * 7000, *lines, "End"])), axes="runs,steps")
    assert [run.tolist() for run in trace.values] == runs and not trace.doubts
    assert trace.run_names == ("a", "b", "c")


def test_rows_of_different_scenarios_are_not_pooled_as_runs():
    frame = pd.concat([pd.DataFrame({"plan": [1, 1, 1, 2, 2, 2], "rep": [0, 1, 2] * 2}), pd.DataFrame(RUNS)], axis=1)
    with pytest.raises(tj.InputError, match=r"differ in 'plan'.*--ignore plan"):
        read(saved(frame), axes="runs,steps")
    np.testing.assert_array_equal(tj.read(saved(frame), axes="runs,steps", ignore="plan").values, RUNS)


def test_axes_are_never_ignored():
    import xarray as xr

    np.testing.assert_array_equal(tj.read(xr.DataArray(RUNS.T), axes="steps,runs").values, RUNS)
    assert len(read(pd.DataFrame(RUNS[:, :40]), axes="steps,series")) == 40
    colvar = "#! FIELDS time x y\n" + "".join(f"{at} {x} {y}\n" for at, (x, y) in enumerate(RUNS[:2].T))
    netlogo = '"[run number]","[step]","x"\n' + "".join(f"1,{at},{x}\n" for at, x in enumerate(RUNS[0]))
    for text, axes in ((colvar, "steps,runs"), (netlogo, "runs,steps")):
        with pytest.raises(tj.InputError, match="leave out --axes"):
            read(io.StringIO(text), axes=axes)


def test_only_an_array_that_may_be_transposed_is_told_so():
    rng = np.random.default_rng(0)
    short = ar1(rng, (500, 10), 0.9)
    table = pd.DataFrame({"run": np.repeat(range(500), 10), "step": np.tile(range(10), 500), "x": short.ravel()})
    for values, options in ((short, {}), (table, {}), (rng.normal(size=(500, 10)), {"axes": "runs,steps"})):
        with pytest.raises(tj.InputError, match="needed; make each run longer"):
            tj.analyze(values, **options)
    with pytest.raises(tj.InputError, match="transpose"):
        tj.analyze(rng.normal(size=(500, 3)))


STAMPS = pd.date_range("2024-02-26 22:00", periods=600, freq="20min")
DAYS = (STAMPS.normalize() - STAMPS[0].normalize()).days
LOAD = np.random.default_rng(2).normal(30, 2, 600).round(3)


@pytest.mark.parametrize(
    ("parts", "gap"),
    [
        ({"day": DAYS + 1, "hour": STAMPS.hour, "minute": STAMPS.minute}, 20),
        ({"Min": STAMPS.minute, "Hr": STAMPS.hour + 1, "Day": DAYS}, 20),
        ({"week": DAYS // 7, "day": DAYS % 7 + 1, "minute_of_day": 60 * STAMPS.hour + STAMPS.minute}, 20),
        ({"month": STAMPS.month, "day": STAMPS.day, "hour": STAMPS.hour, "minute": STAMPS.minute}, 20),
        ({unit: getattr(STAMPS, unit) for unit in ("year", "month", "day", "hour", "minute", "second")}, 1200),
        ({"date": STAMPS.strftime("%Y-%m-%d"), "hour": STAMPS.hour, "minute": STAMPS.minute}, 1200),
        ({"weekday": STAMPS.strftime("%a"), "hour": STAMPS.hour, "minute": STAMPS.minute}, 20),
        ({"hour": STAMPS.hour, "minute": STAMPS.minute}, 20),
        ({"day": DAYS, "time": STAMPS.strftime("%H:%M")}, 1200),
        ({"day": np.arange(600) // 24, "hour": np.arange(600)}, 1),
        ({"year": 1990 + np.arange(600) // 12, "month": 1 + np.arange(600) % 12}, 1),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_a_clock_in_several_columns(parts, gap):
    for traces in by_every_route(pd.DataFrame(parts | {"beds": LOAD})):
        assert list(traces) == ["beds"] and traces["beds"].values[0].tolist() == LOAD.tolist()
        assert set(np.diff(traces["beds"].times[0])) == {gap}


def test_a_joined_clock_serves_runs_files_and_cycles_and_takes_no_duration():
    frame = pd.DataFrame({"day": np.arange(600) // 24, "hour": np.arange(600) % 24, "beds": LOAD})
    frame["beds"] += 20 * (frame["hour"] == 9)
    assert tj.read(pd.concat([frame.assign(run=0), frame.assign(run=1, beds=LOAD)])).replications == 2
    assert tj.read([saved(frame[:300]), saved(frame[300:])]).times[0].tolist() == list(range(600))
    assert tj.analyze(frame, cycle="1d").profile()["estimate"].idxmax() == 9
    assert "minutes" in read(frame.assign(minutes=LOAD[::-1]))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y-%m-%d %H:%M:%S,000",
        "%d.%m.%Y %H:%M:%S,000",
        "%Y-%m-%d %I:%M:%S %p",
        "%m/%d/%y %I:%M %p",
        "%d/%m/%y %H:%M",
        "%d-%b-%Y %H:%M:%S",
        "%d %B %Y %H:%M",
        "%b %d, %Y %I:%M %p",
        "%a %b %d %H:%M:%S %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
    ],
)
@pytest.mark.parametrize("first", ["2024-05-30", "2024-12-30 13:00"])
def test_dates_however_they_are_spelt(spelling, first):
    stamps = pd.date_range(first, periods=120, freq="h")
    for traces in by_every_route(pd.DataFrame({"time": stamps.strftime(spelling), "x": LOAD[:120], "note": "ok"})):
        assert traces["x"].epoch == stamps[0] and set(np.diff(traces["x"].times[0])) == {3600}


@pytest.mark.parametrize("first", ["2025-02-24", "2025-10-20"])
@pytest.mark.parametrize("route", ["offsets", "local", "frame", "times", "uneven"])
def test_a_daily_peak_follows_the_wall_clock(first, route):
    stamps = pd.date_range(first, periods=48 * 28, freq="30min", tz="America/New_York")
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"time": stamps, "x": 10.0 * (stamps.hour == 17) + 0.3 * rng.normal(size=len(stamps))})
    sources = {
        "offsets": lambda: tj.read(saved(frame)),
        "local": lambda: tj.read(saved(frame.assign(time=stamps.tz_localize(None)))),
        "frame": lambda: frame,
        "times": lambda: tj.Trace(frame["x"].to_numpy(), stamps),
        "uneven": lambda: tj.read(frame[(stamps.minute == 0) | (rng.random(len(frame)) < 0.5)], held=True),
    }
    profile = tj.analyze(sources[route](), cycle="24h").profile(24)["estimate"]
    assert profile.idxmax() == 17 * 3600 and profile.max() == pytest.approx(10, abs=0.25)


def test_a_cycle_that_is_not_of_days_keeps_to_real_time():
    stamps = pd.date_range("2025-03-17", periods=1000, freq="h", tz="Europe/Berlin")
    values = 10.0 * (np.arange(1000) % 5 == 0) + 0.3 * np.random.default_rng(0).normal(size=1000)
    assert tj.analyze(values, stamps, cycle="5h").profile()["estimate"].max() == pytest.approx(10, abs=0.1)


def test_tests_that_are_days_apart_are_each_timed_from_their_own_start():
    rng, seconds = np.random.default_rng(0), np.arange(600) / 2
    runs = [rng.normal(100, 5, 600) + 300 * (seconds < 20) for _ in range(3)]
    starts = pd.to_datetime(["2025-06-02 09:00", "2025-06-05 14:00", "2025-06-20 11:00"])
    trace = tj.Trace(runs, [start + pd.to_timedelta(seconds, unit="s") for start in starts], held=False)
    found = tj.analyze(trace)
    assert found.warmup_time.estimate == found.warmup.estimate / 2 and 20 <= found.warmup_time.estimate < 30
    assert "from each start" in said(found)
    fixed = tj.analyze(trace, warmup_time="1min")
    assert fixed.kept().size == 3 * 480 and "the first 60 seconds of each run" in said(fixed)


def stays(rng, load=0.0):
    came = np.cumsum(rng.exponential(10, 900))
    seen = came + rng.exponential(3, 900) + load * came
    stay = rng.exponential(50, 900)
    return came.round(1), seen.round(1), (seen + stay).round(1), stay.round(1)


@pytest.mark.parametrize(
    "names",
    [
        ("arrival_time", "triage_time", "departure_time"),
        ("admission_time", "bed_time", "discharge_time"),
        ("created_at", "picked_at", "delivered"),
    ],
)
def test_the_other_stamps_of_a_log_that_is_written_at_discharge(names):
    def log(load):
        frame = pd.DataFrame(dict(zip((*names, "stay"), stays(np.random.default_rng(0), load), strict=True)))
        return frame.sort_values(names[-1], ignore_index=True)

    for traces in (*by_every_route(log(0)), read(log(0).iloc[:, ::-1])):
        assert list(traces) == ["stay"] and not traces["stay"].doubts and not traces["stay"].held
        assert traces["stay"].values[0].tolist() == log(0).sort_values(names[0], kind="stable")["stay"].tolist()
    for load in (0.03, 1.0):
        assert tj.analyze(log(load), draws=100).verdict == "unsettled"


def test_columns_that_only_keep_pace_with_each_other_are_a_guess_until_the_clock_is_named():
    frame = pd.DataFrame(dict(zip(("t_in", "t_seen", "t_out", "stay"), stays(np.random.default_rng(0)), strict=True)))
    assert [doubt.kind for doubt in tj.read(frame).doubts] == ["clock"]
    assert not tj.read(frame, time="t_in").doubts
    heating = pd.DataFrame({"step": range(600), "T_wall": np.arange(600) + LOAD, "T_core": np.arange(600) + 2 * LOAD})
    assert set(read(heating.assign(flow=LOAD))) == {"T_wall", "T_core", "flow"}


def births_and_deaths(rng, size):
    counts = [0]
    while len(counts) < size:
        counts.append(counts[-1] + (1 if rng.random() < 2 / (2 + counts[-1]) else -1))
    gaps = rng.exponential(1 / (2 + np.array(counts[:-1])))
    return pd.DataFrame({"copies": counts, "time": np.append(0, np.cumsum(gaps)).round(6)})


@pytest.mark.parametrize("filler", ["last", "zeros"])
@pytest.mark.parametrize("runs", [1, 3])
def test_padding_is_left_out(filler, runs):
    real = [births_and_deaths(np.random.default_rng(run), 400 + 100 * run) for run in range(runs)]
    padded = [
        one.reindex(range(3000), **{"method": "ffill"} if filler == "last" else {"fill_value": 0}) for one in real
    ]
    frame = pd.concat([one.assign(run=run) for run, one in enumerate(padded)], ignore_index=True)
    arrays = {name: np.array([one[name] for one in padded]) for name in ("time", "copies")}
    for traces in (*by_every_route(frame), read(arrays)):
        assert "time" not in traces and traces["copies"].held
        assert [clock.tolist() for clock in traces["copies"].times] == [one["time"].tolist() for one in real]
    assert len(tj.analyze(arrays).trim(arrays)["time"][0]) <= 400
