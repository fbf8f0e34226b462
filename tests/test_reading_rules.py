"""The three rules of reading: no guess silences an alarm, the rows add up, and a refusal's advice works."""

import io
import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ar1, waits

import transient_jax as tj
from transient_jax.readers import table
from transient_jax.readers.meaning import columns
from transient_jax.readers.text import rows

RNG = np.random.default_rng(0)
SIZE = 1200
STEP, ARRIVAL, CALM = np.arange(SIZE), np.cumsum(RNG.exponential(size=SIZE)).round(4), RNG.normal(5, size=SIZE).round(4)
GROWING = {
    "waits": waits(RNG, SIZE, 1.4).round(4),
    "counts": np.cumsum(RNG.poisson(30, SIZE)),
    "creeping": (300 + STEP / 50 + 0.001 * RNG.normal(size=SIZE)).round(4),
}
# Names that hold a word of bookkeeping, or are one, and that people also give to output. None is a clock's whole name.
NAMES = (
    "x n N i arrival_to_triage start_delay time_to_end queue_time response_time T_wall wall_temp cpu_load tps total "
    "total_wait age order job patients price_index state steps_behind days_late time_in_system backlog elapsed_wait"
).split()


def csv(frame):
    return frame.to_csv(index=False)


def read(text, **options):
    found = tj.read(io.BytesIO(text.encode()), **options)
    return found if isinstance(found, dict) else {found.name: found}


def passes_the_gate(text):
    try:
        traces = read(text)
        verdict = tj.analyze(traces, draws=100).verdict
    except tj.InputError:
        return False
    return verdict == "steady" and not any(trace.doubts for trace in traces.values())


def test_the_gate_can_be_passed():
    assert passes_the_gate(csv(pd.DataFrame({"time": ARRIVAL, "calm": CALM})))


@pytest.mark.slow
@given(
    st.sampled_from(NAMES),
    st.sampled_from(list(GROWING)),
    st.sampled_from(["time", "arrival_time", "step"]),
    st.booleans(),
)
def test_no_name_hides_a_column_that_grows(name, kind, clock, first):
    frame = pd.DataFrame({clock: STEP if clock == "step" else ARRIVAL, "calm": CALM})
    frame.insert(0 if first else 2, name, GROWING[kind])
    assert not passes_the_gate(csv(frame))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_first_column_that_grows_is_not_silently_the_clock(name):
    for growing in (*GROWING.values(), np.cumsum(RNG.uniform(0.5, 1.5, SIZE)).round(3)):
        assert not passes_the_gate(csv(pd.DataFrame({name: growing, "calm": CALM})))


@pytest.mark.parametrize("kind", GROWING)
@pytest.mark.parametrize("clock", ["time", "arrival_time", "step"])
def test_a_clocks_whole_name_is_believed_only_if_it_rises_as_one_and_the_reader_says_so(kind, clock):
    text = csv(pd.DataFrame({clock: STEP if clock == "step" else ARRIVAL, "calm": CALM, "days": GROWING[kind]}))
    traces = read(text)
    assert ("days" in traces) == (kind == "waits")
    assert "days" in traces or "'days'" in " ".join(traces["calm"].notices)
    assert tj.analyze(read(text, column="days")["days"], draws=100).verdict == "unsettled"


@pytest.mark.parametrize("name", ["T_wall", "time_in_system", "time_to_end"])
@pytest.mark.parametrize("other", [{}, {"step": STEP}, {"time": ARRIVAL}])
def test_part_of_a_name_does_not_hide_an_exact_ramp(name, other):
    assert not passes_the_gate(csv(pd.DataFrame({**other, "calm": CALM, name: 300 + STEP / 50})))


def test_a_second_clock_raises_the_alarm_only_if_its_gap_grows():
    def text(wait):
        return csv(pd.DataFrame({"arrival": ARRIVAL, "end_time": ARRIVAL + wait, "minutes": 60 * ARRIVAL, "x": CALM}))

    assert all(passes_the_gate(text(waits(rng, SIZE, 0.7))) for rng in map(np.random.default_rng, range(5)))
    assert "'arrival' to 'end_time' keeps growing" in read(text(GROWING["waits"]))["x"].doubts[0].cause
    assert not read(text(GROWING["waits"]), ignore="end_time")["x"].doubts


def test_a_doubtful_column_that_decides_the_verdict_says_how_to_leave_it_out(command, tmp_path):
    frame = pd.DataFrame({"time": STEP, "x": CALM, "items done": GROWING["counts"], "wait": GROWING["waits"]})
    frame.to_csv(path := tmp_path / "run.csv", index=False)
    status, output, _ = command("analyze", path, "--require-steady", "--json")
    advice = {
        name: [text for text in one["warnings"] if "--ignore" in text] for name, one in json.loads(output).items()
    }
    assert status == 1 and not advice["x"] and not advice["wait"] and "--ignore 'items done'" in advice["items done"][0]
    assert command("analyze", path, "--require-steady", "--ignore", "items done", "--ignore", "wait")[0] == 0
    assert list(
        tj.read({"a": RNG.random((2, 50, 2)), "b": CALM[:100].reshape(2, 50), "c": RNG.random((2, 50))}, ignore="a")
    ) == ["b", "c"]


def wards(labels, key, layout):
    """Two groups of two runs. The second group drifts, so the right verdict is not steady."""
    rng, size = np.random.default_rng(1), 400
    parts = [
        pd.DataFrame(
            {
                key: label,
                "run": run,
                "day": STEP[:size],
                "x": (rng.normal(size=size) + drift * STEP[:size] / 150).round(4),
            }
        )
        for label, drift in zip(labels, (0, 1), strict=True)
        for run in (1, 2)
    ]
    frame = pd.concat(parts, ignore_index=True).astype({key: str, "run": str})
    return frame.sort_values(["run", "day"], kind="stable", ignore_index=True) if layout == "interleaved" else frame


def rows_in_notices(traces):
    """The counts that the user is told, read back from the sentences."""
    sentences = {text for trace in traces.values() for text in (*trace.notices, *map(str, trace.doubts))}
    counts = [
        re.match(r"(?:Not analysed: .* too few values \()?([\d,]+) (?:rows? .*left out|in \d)", text)
        for text in sentences
    ]
    return sum(int(count[1].replace(",", "")) for count in counts if count)


@pytest.mark.slow
@given(
    st.sampled_from([("a", "b"), ("None", "NA"), ("#1", "#2"), ("@home", "-"), (1, 2)]),
    st.sampled_from(["ward", "zz"]),
    st.sampled_from(["stacked", "interleaved"]),
    st.sampled_from(["group", "run"]),
    st.integers(0, 1599),
    st.sampled_from(["{} ", " {}", "", "{}x", "None", "{},"]),
)
def test_one_spoilt_label_loses_no_row_and_silences_no_alarm(labels, key, layout, which, row, spoil):
    frame, column = wards(labels, key, layout), key if which == "group" else "run"
    frame.loc[row, column] = spoil.format(frame.loc[row, column])
    text = csv(frame).replace('"', "")
    traces = read(text)
    assert sum(trace.size for trace in traces.values()) + rows_in_notices(traces) == len(frame)
    assert len(traces) == 2 and min(trace.size for trace in traces.values()) >= 799
    assert tj.analyze(traces, draws=100).verdict != "steady"


def test_rows_that_go_missing_are_an_error_and_not_an_answer(monkeypatch):
    whole = columns.split_rows
    monkeypatch.setattr(columns, "split_rows", lambda *given: {key: own[1:] for key, own in whole(*given).items()})
    with pytest.raises(tj.TransientError, match="2 of the 1,200 rows cannot be accounted for"):
        read(csv(pd.DataFrame({"x": CALM})))


@pytest.mark.parametrize("line", ["WARNING: step too large", "17,4.0,18,5.0", "17,4.1time,x,y", "#17,4.5"])
def test_one_bad_line_is_counted_and_does_not_block_the_rest(line):
    lines = csv(pd.DataFrame({"time": STEP, "x": CALM})).split("\n")
    traces = read("\n".join([*lines[:500], line, *lines[500:]]))
    np.testing.assert_array_equal(traces["x"].values[0], CALM)
    assert rows_in_notices(traces) == 1


def test_nan_in_one_group_spoils_only_that_group():
    frame = wards("ab", "ward", "stacked").astype({"x": object})
    frame.loc[1000, "x"] = "nan"
    (trace,) = read(csv(frame)).values()
    assert trace.name == "x[a]" and "line 1,002" in trace.doubts[0].cause


def test_a_setting_of_each_run_is_never_pooled():
    summaries = pd.DataFrame({"replication": range(12), "servers": [2, 3, 4] * 4, "wait": CALM[:12]})
    assert list(read(csv(summaries))) == [f"wait[servers={count}]" for count in (2, 3, 4)]
    seeds = pd.DataFrame({"run": STEP // 400, "seed": 17 * (STEP // 400), "x": CALM + STEP // 400})
    assert read(csv(seeds))["x"].replications == 3


def with_cell(text):
    return csv(pd.DataFrame({"time": STEP, "x": [*CALM[:-1], text]}))


KIND, WEIGHTS = RNG.choice(["p", "q"], SIZE), RNG.geometric(0.5, SIZE)
HELD = np.cumsum(np.append(0, RNG.exponential(np.exp(CALM[:-1] - 5))))
EVENTS = pd.concat(
    [
        pd.DataFrame({"id": STEP, "event": name, "time": ARRIVAL + CALM * late})
        for name, late in (("come in", 0), ("go", 1))
    ]
).sort_values("time")
XVG = "@TYPE xy\n" + "&\n".join("".join(f"{i} {x + k}\n" for i, x in enumerate(CALM)) for k in (0, 9))
MINIMISED = "LAMMPS (2 Aug 2023)\nminimize 0 0 9 9\nStep PotEng\n" + "".join(f"{i} {x}\n" for i, x in enumerate(CALM))
DAYS = [f"{day:02d}/{month:02d}/2024 {hour}:00" for month in (1, 2) for day in range(1, 12) for hour in range(24)]
COMMAS = (1000 * CALM).round().astype(int)
LABELLED = csv(pd.DataFrame({"id": STEP, "paint colour": KIND, "x": CALM + 3 * (KIND == "q")}))
SWEEP = csv(pd.DataFrame({"run": STEP // 600, "load": 0.5 + STEP // 600, "x": CALM + 3 * (STEP // 600)}))
# The file, the arguments that it is refused with, which of the flags in the message to follow, and the right mean.
REFUSALS = {
    "nan": (with_cell("nan"), [], 0, CALM[:-1].mean()),
    "word": (with_cell("oops"), [], 0, CALM[:-1].mean()),
    "label": (LABELLED, [], 0, CALM[KIND == "p"].mean()),
    "pooled": (LABELLED, [], 1, (CALM + 3 * (KIND == "q")).mean()),
    "setting": (SWEEP, [], 0, CALM[:600].mean()),
    "held": (csv(pd.DataFrame({"time": HELD, "x": CALM})), [], 0, np.average(CALM[:-1], weights=np.diff(HELD))),
    "per event": (csv(pd.DataFrame({"time": HELD, "x": CALM})), [], 1, CALM.mean()),
    "weights": (csv(pd.DataFrame({"weight": WEIGHTS, "x": CALM})), [], 0, np.average(CALM, weights=WEIGHTS)),
    "event log": (csv(EVENTS), [], 0, CALM.mean()),
    "events reversed": (csv(EVENTS), ["--between", "go", "come in"], 0, CALM.mean()),
    "data sets": (XVG, [], 0, CALM.mean()),
    "minimisation": (MINIMISED, [], 0, CALM.mean()),
    "dates": (csv(pd.DataFrame({"date": DAYS, "x": CALM[: len(DAYS)]})), [], 0, CALM[: len(DAYS)].mean()),
    "thousands": ("id,x\n" + "".join(f'{i},"{x:,}"\n' for i, x in enumerate(COMMAS)), [], 1, COMMAS.mean()),
    "comma": ("".join(f"{x}\n".replace(".", ",") for x in CALM + 1e-5), [], 1, CALM.mean()),
    "clock goes back": (csv(pd.DataFrame({"time": np.where(STEP == 700, 300.5, STEP), "x": CALM})), [], 0, CALM.mean()),
    "clock of words": (csv(pd.DataFrame({"tag": KIND, "x": CALM})), ["--time", "tag"], 0, CALM.mean()),
    "prose": ("".join(f"the value is {x}\n" for x in CALM), [], 0, CALM.mean()),
    "wide": (csv(pd.DataFrame(CALM[:60, None] + np.zeros(30)).add_prefix("c")), [], 0, CALM[:60].mean()),
}  # fmt: skip
VALUED = {
    "--by": 1,
    "--weight": 1,
    "--between": 2,
    "--section": 1,
    "--decimal": 1,
    "--delimiter": 1,
    "--time": 1,
    "--column": 1,
}


def flags_in(message):
    """Each flag with its values, as a user would paste it."""
    words = [shlex.split(word)[0] for word in re.findall(r"'[^']*'|\S+", message[message.index(" --") :])]
    found = [words[at : at + 1 + VALUED.get(word, 0)] for at, word in enumerate(words) if word.startswith("--")]
    return [[word if len(word) == 1 else word.rstrip(",;") for word in flag] for flag in found]


@pytest.mark.slow
@pytest.mark.parametrize("case", REFUSALS)
def test_following_a_refusals_advice_gives_the_right_answer(case, command, tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_COLUMNS", 20)
    text, arguments, which, expected = REFUSALS[case]
    (path := tmp_path / "input").write_text(text)
    status, _, errors = command("analyze", path, *arguments)
    assert status == 2
    status, output, errors = command("analyze", path, *flags_in(errors)[which], "--json", "--warmup", 0)
    assert status == 0, errors
    found = json.loads(output)
    means = [one["mean"]["estimate"] for one in ([found] if "verdict" in found else found.values())]
    assert any(mean == pytest.approx(expected, rel=1e-3) for mean in means), means


def test_the_advice_on_arrays_and_files_works(command, tmp_path):
    draws = ar1(RNG, (8, 600), 0.7).T
    np.savez(tmp_path / "walkers.npz", x=draws)
    for name, start in (("a", 0), ("b", 0), ("c", SIZE)):
        pd.DataFrame({"time": start + STEP, "x": CALM[::-1] if name == "b" else CALM}).to_csv(
            tmp_path / name, index=False
        )
    for files, runs in ((["walkers.npz"], 8), ("cab", 3)):
        paths = [tmp_path / name for name in files]
        status, _, errors = command("analyze", *paths)
        advice = re.search(r"--\w+ [\w,]+", errors)[0].split()
        assert status == 2 and json.loads(command("analyze", *paths, *advice, "--json")[1])["replications"] == runs


def test_limits_count_only_what_is_read(monkeypatch, tmp_path):
    monkeypatch.setattr(table, "MAX_COLUMNS", 20)
    frame = pd.DataFrame(RNG.normal(size=(50, 40))).add_prefix("b.").assign(mu=CALM[:50])
    frame.insert(0, "lp__", CALM[50:100])
    frame.to_parquet(tmp_path / "a.parquet")
    (tmp_path / "a.csv").write_text("# method = sample\n" + csv(frame))
    np.savez(tmp_path / "a.npz", **frame)
    frame.rename_axis("draw").to_xarray().to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(tj.read(path, column="mu").values[0], CALM[:50])
        with pytest.raises(tj.InputError, match="20 columns"):
            tj.read(path)
    assert tj.read(tmp_path / "a.csv", column="42").name == "mu"
    assert tj.read({"theta": RNG.normal(size=(2, 50, 99))}, column="theta[70]").size == 100


def test_running_out_of_memory_is_one_line(command, tmp_path, monkeypatch):
    def full(*arguments, **keywords):
        raise pd.errors.ParserError("Error tokenizing data. C error: out of memory")

    (tmp_path / "a.csv").write_text(with_cell(1))
    monkeypatch.setattr(rows.pd, "read_csv", full)
    status, output, errors = command("analyze", tmp_path / "a.csv", "--require-steady")
    assert (status, output, errors.count("\n")) == (2, "", 1) and "memory" in errors
