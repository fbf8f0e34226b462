"""The output leads with what to do, in the user's own names and units, and never contradicts itself."""

import io
import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import decaying

import transient_jax as tj
from transient_jax import _progress
from transient_jax._digits import roughly


def said(found):
    return " ".join(str(found).split())


def test_the_advice_comes_before_the_numbers_and_the_coupling_last():
    result = tj.analyze(decaying(0))
    for text in (said(result), result._repr_html_()):
        places = [text.index(part) for part in ("STEADY", "Delete the first", "Steady-state mean", "Mismatch of")]
        assert places == sorted(places)
    several = said(tj.analyze({"a": decaying(0), "b": decaying(1)}))
    assert several.index("Delete the first") < several.index("Series")


@pytest.mark.parametrize(
    ("clock", "stamps", "moment", "unit"),
    [
        ("Time (ps)", 2 * np.arange(3000), lambda row: f"{2 * row:,} ps", "ps"),
        ("time [ns]", 2 * np.arange(3000), lambda row: f"{2 * row:,} ns", "ns"),
        ("MC_Step", 10 * np.arange(3000), lambda row: f"MC_Step {10 * row:,}", "steps"),
        ("sim_time", 500 + np.arange(3000), lambda row: f"sim_time {500 + row:,}", "units of sim_time"),
        (
            "day",
            pd.date_range("2001-01-01", periods=3000),
            lambda row: str(np.datetime64("2001-01-01") + np.timedelta64(row, "D")),
            "years",
        ),
        ("time", pd.to_timedelta(np.arange(3000), "min"), lambda row: f"{60 * row:,} seconds", "days"),
    ],
)
def test_times_are_in_the_users_own_terms(clock, stamps, moment, unit):
    text = said(tj.analyze(pd.DataFrame({clock: stamps, "x": decaying(0)}), tolerance=0.03))
    assert f"delete everything before {moment(int(tj.analyze(decaying(0)).warmup.estimate))}." in text
    assert re.search(rf"about [\d,.]+ {unit} long", text) and "time units" not in text


def test_a_length_in_years_is_the_run_length():
    result = tj.analyze(decaying(0), pd.date_range("2001-01-01", periods=3000), tolerance=0.03)
    years = float(re.search(r"about ([\d.]+) years", said(result))[1])
    assert years == pytest.approx(result.run_length() / 86400 / 365.25, rel=0.05)


@pytest.mark.parametrize(("zone", "named"), [("+02:00", True), ("Z", True), ("", False)])
def test_dates_that_were_moved_to_utc_say_so(zone, named):
    stamps = pd.date_range("2001-01-01", periods=100, freq="h").strftime(f"%Y-%m-%dT%H:%M:%S{zone}")
    table = pd.DataFrame({"when": stamps, "x": decaying(0, 100)}).to_csv(index=False)
    assert ("in UTC" in said(tj.analyze(tj.read(io.StringIO(table))))) == named


def test_stationary_runs_on_a_late_clock_are_given_no_warmup_and_no_blame():
    counts = np.random.default_rng(0).poisson(0.3, (30, 400))
    result = tj.analyze(counts, 38_880 + 120 * np.arange(400))
    assert result.warmup.estimate == 38_880 and result.start.probability_bad > 0.9
    assert "38,880" not in said(result) and "The start did no harm" in said(result) and "worse" not in said(result)
    assert "38,880" not in said(tj.ResultSet({"a": result, "b": result}))


def test_the_bound_that_decides_is_shown():
    result = tj.analyze(np.random.default_rng(0).normal(size=300))
    assert result.mismatch_after_warmup.estimate < 0.1 < result.mismatch_bound and result.verdict == "run_longer"
    assert np.mean(result.draws.mismatch_after_warmup <= result.mismatch_bound) == pytest.approx(0.95, abs=1e-3)
    shown = float(re.search(r"is at most ([\d.]+)\. This one-sided bound is what decides", said(result))[1])
    assert 0 <= shown - result.mismatch_bound < 1e-3 and result.to_dict()["mismatch_bound"] == result.mismatch_bound
    assert f"{shown:.3f}" in said(tj.ResultSet({"a": result, "b": result})).split("Series")[1]
    on_each_side = [tj.analyze(result.trace, tolerance=factor * result.mismatch_bound) for factor in (0.999, 1.001)]
    assert [one.verdict for one in on_each_side] == ["run_longer", "steady"]


@given(st.floats(1e-8, 1e12), st.integers(1, 4))
def test_a_bound_is_never_rounded_down(value, digits):
    shown = float(roughly(value, digits, up=True).replace(",", ""))
    assert value * (1 - 1e-8) <= shown <= value * (1 + 10.0 ** (1 - digits)) * (1 + 1e-8)


def test_other_times_say_which_one_to_use():
    runs = {"calm": decaying(0, height=0), "late": decaying(1, time=200), "early": decaying(2, time=20)}
    text = said(tj.analyze(tj.Trace(list(runs.values()), run_names=list(runs))))
    assert "2 of the 3 runs would be cut; run 'late' would lose most" in text
    assert text.count("Go by the warm-up above") == 1


def test_a_remark_that_many_series_share_is_made_once():
    rng, steps = np.random.default_rng(0), np.arange(600)
    cyclic = {f"x{index}": rng.normal(size=600) + 3 * np.sin(steps / (3 + index / 10)) for index in range(12)}
    text = said(tj.analyze(cyclic, progress=False))
    assert text.count("is periodic") == 1 and "and 9 more" in text and text.count("too short to represent") <= 1

    frame = pd.DataFrame(cyclic).mask(np.eye(600, 12, dtype=bool))
    text = said(tj.analyze(tj.read(io.StringIO(frame.to_csv(index=False))), progress=False))
    assert text.count("left out") == 1 and "And 11 more like this" in text

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        averages = {name: np.cumsum(rng.normal(size=600)) / (steps + 1) for name in "abcde"}
        text = said(tj.analyze(averages, progress=False))
    assert len(caught) == 1 and "and 2 more" in str(caught[0].message) and text.count("running average") == 1


def test_cells_are_named_with_only_the_digits_that_tell_them_apart(tmp_path):
    result = tj.analyze(decaying(0) / 7 + 20)
    result.to_html(tmp_path / "page.html")
    edges = re.search(r"They meet at (.*)\.<", (tmp_path / "page.html").read_text())[1].split(", ")
    assert len(set(edges)) == 9 and max(map(len, edges)) <= 5
    np.testing.assert_allclose(list(map(float, edges)), result.cells.edges, atol=0.005)
    settled = tj.analyze(np.append(np.arange(5.0), np.full(200, 5.3)), bins=10)
    assert settled.cells.names == ["below 5.3", "5.3", "above 5.3"]


def test_a_plan_takes_its_precision_under_either_name(command):
    queue = "plan", "--arrival-rate", 0.9, "--service-rate", 1, "--json"
    new, old, default = (
        json.loads(command(*queue, *flags)[1])["run_length"]
        for flags in (["--relative-precision", 0.1], ["--precision", 0.1], [])
    )
    assert new == old == pytest.approx(default / 4)
    assert command(*queue, "--precision", 0.1, "--relative-precision", 0.2)[0] == 2
    shown = command("plan", "--help")[1]
    assert "--relative-precision" in shown and "--precision" not in shown


def test_no_remark_contradicts_the_advice():
    assert "A cut is not expected" not in said(tj.analyze(decaying(0), warmup=0))
    drifting = tj.analyze(np.arange(2000) / 500 + decaying(0, 2000, height=0))
    assert drifting.verdict == "unsettled" and "what decides" not in said(drifting)


def test_trapped_runs_are_not_sent_to_run_longer_among_other_series():
    noise = np.random.default_rng(0).normal(size=(2, 4, 1000))
    text = said(tj.analyze({"fine": noise[0], "trapped": noise[1] + np.array([[0], [0], [0], [8]])}))
    assert "Check whether the runs are trapped" in text and "what trapped needs" not in text


@pytest.mark.parametrize(("first", "unit"), [("1800-01", "M"), ("1000", "Y"), ("2001-01-01T00:00:01", "us")])
def test_dates_are_read_and_shown_at_any_resolution(first, unit):
    stamps = np.datetime64(first, unit) + np.arange(3000)
    row = int(tj.analyze(decaying(0)).warmup.estimate)
    shown = re.search(r"everything before ([-\d :.]+\d)", said(tj.analyze(decaying(0), stamps)))[1]
    assert row > 0 and stamps[row - 1] < np.datetime64(shown) < stamps[row + 1]


def test_durations_in_months_are_refused():
    with pytest.raises(tj.InputError, match="no fixed length"):
        tj.analyze(decaying(0), np.arange(3000).astype("timedelta64[M]"))


def test_huge_numbers_are_not_written_out():
    assert not re.search(r"[\d,]{22}", said(tj.analyze(1e30 * decaying(0), 1e25 * np.arange(3000))))


def test_a_precision_that_is_not_met_fails_the_gate(command, tmp_path):
    pd.DataFrame({"a": decaying(0), "b": decaying(1)}).to_csv(path := tmp_path / "run.csv", index=False)
    for column in (["--column", "a"], []):
        status, output, _ = command("analyze", path, *column, "--precision", 0.01, "--require-steady")
        assert status == 1 and "RUN LONGER" in output and "not yet as precise as you asked" in " ".join(output.split())
    assert "as you asked" not in command("analyze", path, "--precision", 1)[1]


@pytest.mark.slow
def test_doubtful_flags_still_work_and_say_so(command, tmp_path):
    pd.DataFrame({"a": 50 + decaying(0)}).to_csv(path := tmp_path / "run.csv", index=False)
    shares = json.loads(command("analyze", path, "--relative-precision", "5%", "--level", "90%", "--json")[1])
    assert (shares["relative_precision"], shares["level"]) == (0.05, 0.9)
    assert "±500%" in command("analyze", path, "--relative-precision", 5)[1]
    assert "±500%" in command("plan", "--arrival-rate", 0.9, "--service-rate", 1, "--relative-precision", 5)[1]
    with pytest.warns(tj.ModelWarning, match="give 0.05"):
        tj.analyze(decaying(0), relative_precision=5)
    status, _, errors = command("analyze", path, "--report", tmp_path / "r.pdf", "--keep", tmp_path / "k.json")
    assert status == 0 and "--report writes HTML" in errors and "--keep writes CSV" in errors
    assert "warning" not in command("analyze", path, "--report", tmp_path / "r.html", "--keep", tmp_path / "k.csv")[2]


@pytest.mark.parametrize("name", ["analyze", "watch", "compare"])
def test_every_flag_is_under_a_heading(command, name):
    other = command(name, "--help")[1].split("Other:")[1]
    assert re.findall(r"--[a-z]+", other) == ["--help"]


def test_digits_and_units_are_those_of_a_person():
    cycle, hours = (
        tj.analyze(np.sin(np.arange(2400) * np.pi / 12)),
        pd.DataFrame({"hour": range(300), "x": decaying(0, 300, 0)}),
    )
    assert not re.search(r"\d{10}|e-\d", str(cycle)) and re.fullmatch(
        r"\S{1,6} \(\S+ to \S+\)", str(tj.analyze(decaying(0)).mean)
    )
    assert re.search(r"\d hours long", " ".join(str(tj.analyze(hours, tolerance=0.01)).split()))
    assert "1 independent values" not in str(tj.analyze(np.arange(500.0) ** 2))


def test_a_pause_to_compile_is_not_taken_for_the_pace(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])
    report = _progress.reporter(True, "series")
    for done in range(1000):
        now[0] = 30 + done / 64
        report(done + 1, 1000)
    shown = re.findall(r"([\d,]+) of 1,000 series.*?00:(\d\d) left", capsys.readouterr().err)
    assert shown == [("321", "10"), ("641", "05"), ("961", "00"), ("1,000", "00")]
