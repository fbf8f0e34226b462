"""Tables whose structure could be misread in silence. Each must give the right values, or say why it cannot."""

import io
import json
import shlex
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import transient_jax as tj

RNG = np.random.default_rng(3)
SIZE = 200
STEP, X, Y = np.arange(SIZE), RNG.normal(5, 1, SIZE).round(3), RNG.normal(40, 2, SIZE).round(2)
FRAME = pd.DataFrame({"time": STEP, "x": X, "y": Y})


def csv(frame, **how):
    return frame.to_csv(index=False, **how)


def read(*sources, **options):
    sources = [io.BytesIO(one.encode()) if isinstance(one, str) else one for one in sources]
    found = tj.read(sources if len(sources) > 1 else sources[0], **options)
    return found if isinstance(found, dict) else {found.name: found}


def assert_gives(found, **expected):
    assert list(found) == list(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(np.concatenate(found[name].values), values)


def alarms(found):
    return " ".join(dict.fromkeys(str(doubt) for trace in found.values() for doubt in trace.doubts))


def rows(*columns, form=None):
    return "".join((form or " ".join(["{}"] * len(row))).format(*row) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    "footer",
    [
        f"Total,{X.sum():.1f},{Y.sum():.1f}",
        f",{X.sum():.2f},",
        f"\nMittel,{X.mean():.2f},{Y.mean():.1f}\nStreuung,{X.std():.2f},{Y.std():.2f}\nKonfidenz,0.1,0.3",
        "Min,1,1\nStd. dev.,1,1",
    ],
)
def test_totals_under_a_table_are_no_observations(footer):
    text = csv(FRAME.rename(columns={"time": "customer"})) + footer + "\n"
    assert_gives(read(text), x=X, y=Y)
    assert_gives(read(text, text), x=[*X, *X], y=[*Y, *Y])


def test_an_unmarked_sum_is_left_out_and_a_last_spike_is_not():
    assert_gives(read("x\n" + rows([*X, round(X.sum(), 2)])), x=X)
    assert_gives(read("x\n" + rows([*X, "", X.mean().round(2)])), x=X)
    assert_gives(read("x\n" + rows([*X, 600])), x=[*X, 600])
    assert_gives(read(csv(pd.DataFrame({"kind": ["mean", "max"] * 100, "x": X})), by="none", column="x"), x=X)


def test_a_total_that_does_not_add_up_raises_an_alarm():
    assert_gives(found := read(csv(FRAME) + ",700,\n"), x=X, y=Y)
    assert "may be a total" in alarms(found)


def test_each_scenario_may_have_its_own_mean_row():
    parts = [pd.DataFrame({"scenario": name, "rep": [*range(10), "Mean"], "x": [*X[:10], 5]}) for name in "ab"]
    assert_gives(read(csv(pd.concat(parts))), **{"x[a]": X[:10], "x[b]": X[:10]})


@pytest.mark.parametrize("word", ["", "Summe"])
@pytest.mark.parametrize("statistic", [np.sum, np.mean])
def test_a_subtotal_under_each_run_is_no_observation_and_a_row_with_no_id_is_one(word, statistic):
    runs = X.reshape(4, 50)
    blocks = [
        rows([run] * 51, [*range(50), word], [*x, statistic(x).round(3)], form="{},{},{}") for run, x in enumerate(runs)
    ]
    assert_gives(read(text := "rep,customer,x\n" + "".join(blocks)), x=X)
    assert_gives(read(csv(pd.read_csv(io.StringIO(text)).iloc[:, ::-1])), x=X)
    assert_gives(read(csv(pd.DataFrame({"customer": np.where(STEP % 50 == 30, np.nan, STEP), "x": X}))), x=X)


@pytest.mark.parametrize("opener", ["{} 2", "{} 2 500.5", "{}", "Step {}", "# time = {}"])
def test_a_line_that_opens_a_block_gives_its_time(opener):
    text = "# Row v\n" + rows(STEP, X, Y, form=opener + "\n1 {}\n2 {}")
    found = read(text)
    assert_gives(found, **{"v[Row=1]": X, "v[Row=2]": Y})
    np.testing.assert_array_equal(found["v[Row=1]"].times[0], STEP)
    with pytest.raises(tj.InputError, match="does not fit"):
        read(text.replace(f"\n2 {Y[50]}\n", "\n", 1))


@pytest.mark.parametrize("mark", ["", "# "])
@pytest.mark.parametrize("order", [["time", "y", "x"], ["time", "x", "z"], ["Time", "Y", "X"]])
def test_a_second_header_of_other_columns_is_refused_and_the_advice_works(mark, order):
    first, second = (
        mark + csv(FRAME[:100]),
        mark + csv(FRAME.assign(z=Y)[100:][list(map(str.lower, order))].set_axis(order, axis=1)),
    )
    with pytest.raises(tj.InputError, match="columns change in line 102"):
        read(first + second)
    assert_gives(read(first, second, column="x"), x=X)


def test_a_header_that_shares_no_name_raises_an_alarm_and_a_message_does_not():
    first, second = csv(FRAME[:100]), csv(FRAME[100:], header=False)
    assert "Line 102 may be the header" in alarms(read(first + "step,b,a\n" + second))
    assert_gives(found := read(first + "Warning: slow, retrying, wait\n" + second), x=X, y=Y)
    assert not alarms(found)


def test_a_comment_after_a_row_of_numbers_costs_no_row():
    assert_gives(read("time x\n" + rows(STEP, X, np.where(STEP % 10 == 3, "# saved", ""))), x=X)


def test_quotes_hold_line_breaks_and_comment_marks(tmp_path, command):
    notes = np.where(STEP % 50 == 7, 'failed\n# twice, "badly"\n@home', "")
    frame = pd.DataFrame({"time\n(h)": STEP, "x\n(min)": X + 30 * (STEP < 20), "note": notes})
    (path := tmp_path / "in.csv").write_text(csv(frame))
    assert_gives(read(path, column="x (min)"), **{"x (min)": frame["x\n(min)"]})
    assert command("analyze", path, "--column", "x", "--warmup", 20, "--keep", tmp_path / "out.csv")[0] == 0
    assert (tmp_path / "out.csv").read_text() == csv(frame[20:])


def test_a_stretch_of_nul_bytes_costs_only_the_line_that_it_tears():
    text = csv(FRAME)
    torn = text[: text.index("\n100,") + 7] + "\0" * 4096 + text[text.index("\n110,") + 6 :]
    found = read(torn)
    assert_gives(found, x=[*X[:100], *X[111:]], y=[*Y[:100], *Y[111:]])
    assert "NUL" in found["x"].provenance.assumed[0]


@pytest.mark.parametrize("marker", [-1, -999, 9999, 65535, -32768, 1e10, -1e15, -1e300, 9.99e37])
def test_a_marker_for_none_is_left_out_with_an_alarm_whose_advice_works(marker):
    text = csv(FRAME.assign(x=np.where(STEP % 9 == 4, marker, X)))
    assert_gives(found := read(text), x=X[STEP % 9 != 4], y=Y)
    stated = read(text, missing=shlex.split(alarms(found).split("Say ")[1])[1])
    assert_gives(stated, x=X[STEP % 9 != 4], y=Y)
    assert not alarms(stated) and not alarms(read(text, column="y"))
    if abs(marker) < 1e150:
        assert read(text, missing="none")["x"].size == SIZE


@pytest.mark.parametrize("markers", [[2**63 - 1], [2**64 - 1], [-999, -1]])
def test_limits_of_integers_and_two_markers_in_one_column(markers):
    counts = (1000 * X).astype(int).tolist()
    cells = [markers[step % len(markers)] if step % 9 == 4 else count for step, count in enumerate(counts)]
    text = "time x\n" + rows(STEP, cells)
    assert_gives(found := read(text), x=np.array(counts)[STEP % 9 != 4])
    advised = shlex.split(alarms(found).split("Say ")[1].split(" if so")[0])[1::2]
    assert_gives(read(text, missing=advised), x=found["x"].values[0])


@pytest.mark.parametrize(
    "values",
    [RNG.choice([-1, 1], SIZE), np.clip(RNG.poisson(3, SIZE) - 1, -1, 9), np.maximum(X - 5, -1), 900 + STEP % 100],
)
def test_a_value_that_only_looks_like_a_marker_stays(values):
    assert_gives(found := read(csv(FRAME.assign(x=values))), x=values, y=Y)
    assert not alarms(found)


@pytest.mark.parametrize("form", ["{}[h]", "{} ms", "{}\xa0ms", "{}m/s2", "En {:.4E}", "T={}", "${}", "{} €", "{} °C"])
@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_numbers_in_disguise_are_read(form, delimiter):
    assert_gives(read(csv(FRAME.assign(x=list(map(form.format, X))), sep=delimiter)), x=X, y=Y)


@pytest.mark.parametrize(
    "form", ["np.float64({})", "Array({}, dtype=float32)", "tensor({}, device='cuda:0')", "Decimal('{}')"]
)
def test_a_number_that_python_printed_with_its_type_is_read(form):
    assert_gives(read(csv(FRAME.assign(x=list(map(form.format, X))))), x=X, y=Y)
    assert_gives(read(csv(FRAME.assign(x=list(map(form.format, X))), sep=";", decimal=",")), x=X, y=Y)
    spoilt = read(csv(FRAME.assign(x=list(map(form.format, np.where(STEP == 150, np.nan, X))))))
    assert "'x' has NaN" in alarms(spoilt)


def test_minutes_and_seconds_are_read_where_the_cells_show_it_and_a_guess_is_stated():
    minutes = X.astype(int)
    laps = [f"{whole}:{part:05.2f}" for whole, part in zip(minutes, Y, strict=True)]
    assert_gives(found := read(csv(FRAME.assign(x=laps))), x=60 * minutes + Y, y=Y)
    assert "hours" not in " ".join(found["x"].notices)
    assert_gives(found := read(csv(FRAME.assign(x=[f"{whole}:30" for whole in minutes]))), x=3600 * minutes + 1800, y=Y)
    assert "hours and minutes" in found["x"].doubts[0].cause and not found["y"].doubts


@pytest.mark.parametrize("written", [pd.Timedelta, timedelta])
@pytest.mark.parametrize("longest", [15, 23, 60])
def test_durations_become_seconds_and_never_pass_midnight(written, longest):
    stays = np.where(STEP % 70 == 30, 3600 * longest, (600 * X).round())
    text = csv(FRAME.assign(x=[str(written(seconds=stay)) for stay in stays]), sep="\t")
    assert_gives(read(text), x=stays, y=Y)


@pytest.mark.parametrize(
    "seconds",
    [80_000 + 700 * STEP, 21_600 + 86_400 * (STEP // 2) + 50_400 * (STEP % 2), 86_000 + 10 * STEP + 25 * (STEP % 2)],
    ids=["even", "twice a day", "out of order"],
)
def test_a_time_of_day_passes_midnight(seconds):
    stamps = pd.to_datetime(seconds, unit="s").strftime("%H:%M:%S")
    assert_gives(read(csv(FRAME.assign(x=stamps)), column="x"), x=seconds)


def test_mixed_units_raise_an_alarm_and_numbered_names_do_not():
    mixed = [f"{value} {'ms' if value < 5 else 's'}" for value in X]
    assert "'x' has text beside its numbers" in alarms(read(csv(FRAME.assign(x=mixed))))
    assert_gives(found := read(csv(FRAME.assign(who=[f"Part {step}" for step in STEP]))), x=X, y=Y)
    assert not alarms(found)
    for form in ("N {:.0f}", "1m{}s", "took {:.2f} s in all"):
        assert "'x' has text" in alarms(read(csv(FRAME.assign(x=list(map(form.format, 1000 * X))))))
    assert "holds lists" in alarms(read(csv(FRAME.assign(all=[f"[{value} 1]" for value in X]))))


@pytest.mark.parametrize(("form", "said"), [("1m{}s", True), ("Server {}", False)])
def test_a_few_quantities_may_be_labels_and_that_is_said(form, said):
    found = read(csv(FRAME.assign(x=list(map(form.format, X.astype(int))))))["x"]
    assert ("'x' holds labels" in " ".join(found.provenance.assumed)) == said


def test_a_few_values_with_a_unit_are_numbers_unless_they_name_groups():
    both = pd.concat(
        [FRAME.assign(shift=shift, x=[f"{value} ms" for value in X.astype(int)]) for shift in ("2h", "4h")]
    )
    assert_gives(read(csv(both), column="x"), **{"x[2h]": X.astype(int), "x[4h]": X.astype(int)})


@pytest.mark.parametrize(("mark", "decimal"), [(".", ","), (",", ".")])
def test_a_mark_for_thousands_is_not_taken_for_a_decimal_one(mark, decimal):
    stock = np.append(RNG.integers(800, 999, 300), RNG.integers(900, 1200, 100))
    text = "day;stock\n" + rows(range(400), [f"{count:,}".replace(",", mark) for count in stock], form="{};{}")
    with pytest.raises(tj.InputError, match="--decimal"):
        read(text)
    assert_gives(read(text, decimal=decimal), stock=stock)


def test_a_row_for_each_field_is_a_group():
    text = "# Time \tfield\tmax\tlocation(max)\n" + rows(
        STEP, X, STEP, Y, form="{}\tp\t{}\t(0 1 2)\n{}\tmag(U)\t{}\t(0 1 2)"
    )
    assert_gives(read(text), **{"max[p]": X, "max[mag(U)]": Y})
    with pytest.raises(tj.InputError, match=r"each 'time' has 2 rows.*--per-event"):
        read(pooled := "time x\n" + rows(STEP, X, STEP, Y, form="{} {}\n{} {}"))
    assert read(pooled, held=False)["x"].size == 2 * SIZE


def test_files_are_grouped_by_the_scenario_that_they_state():
    files = [f"# scenario: {name}\n" + csv(FRAME[["time"]].assign(x=X + at)) for at, name in enumerate("aabb")]
    assert_gives(read(*files), **{"x[a]": [*X, *X + 1], "x[b]": [*X + 2, *X + 3]})
    assert read(*files, by="none")["x"].replications == 4


def test_a_setting_that_several_files_state_alike_divides_them_and_a_circumstance_does_not():
    def files(key, values):
        return [f"# {key} = {value}\n# seed = {at}\n" + piece(0, 200, at) for at, value in enumerate(values)]

    expected = {"x[servers=2]": [*X, *X + 1], "x[servers=3]": [*X + 2, *X + 3]}
    assert_gives(read(*files("servers", "2233")), **expected)
    assert_gives(read(*files("servers", "2233"), by="servers"), **expected)
    for pooled in (
        read(*files("servers", "2233"), by="none"),
        read(*files("host", "aabb")),
        read(*files("initial", "0099")),
    ):
        assert pooled["x"].replications == 4
    unshared = read(*files("servers", "23"))["x"]
    assert unshared.replications == 2 and "--by servers" in " ".join(unshared.provenance.assumed)
    assert_gives(read(*files("servers", "23"), by="servers"), **{"x[servers=2]": X, "x[servers=3]": X + 1})
    pieces = [f"# part = {part}\n" + piece(100 * part, 100 * part + 100, run) for run in (0, 1) for part in (0, 1)]
    assert_gives(read(*pieces), x=[*X, *X + 1])


@pytest.mark.parametrize("title", ["Scenario {}", "# policy: {}", "Scenario,{}"])
def test_blocks_are_grouped_by_the_scenario_that_opens_them(title, tmp_path, command):
    text = "\n".join(title.format(name) + "\n" + piece(0, 200, at) for at, name in enumerate("aba"))
    assert_gives(read(text), **{"x[a]": [*X, *X + 2], "x[b]": X + 1})
    assert read(text, by="none")["x"].replications == 3
    (path := tmp_path / "in.csv").write_text(text)
    assert command("analyze", path, "--warmup", 20, "--keep", tmp_path / "out.csv")[0] == 0
    assert_gives(read(tmp_path / "out.csv"), **{"x[a]": [*X[20:], *X[20:] + 2], "x[b]": X[20:] + 1})


def test_forks_are_replications_and_a_statistic_in_each_row_is_turned_round():
    assert read(csv(pd.DataFrame({"fork": STEP // 50, "iteration": STEP % 50, "x": X})))["x"].replications == 4
    wide = pd.DataFrame([X[:20], Y[:20]], ["wait", "cost"], [f"Rep {run}" for run in range(20)])
    assert_gives(found := read(wide.to_csv(index_label="Statistic")), wait=X[:20], cost=Y[:20])
    assert found["wait"].provenance.summaries


def piece(first, last, shift=0.0):
    return csv(FRAME[["time"]].assign(x=X + shift)[first:last])


@pytest.mark.parametrize(
    ("pieces", "shifts"),
    [
        ([(0, 200), (120, 160, 9)], 9 * ((STEP >= 120) & (STEP < 160))),
        ([(0, 150), (5, 200)], 0),
        ([(0, 100), (100, 120, 9), (100, 200, 3)], 3 * (STEP >= 100)),
        ([(0, 100), (0, 0), (100, 200)], 0),
    ],
    ids=["short", "early", "twice", "empty"],
)
def test_a_restart_replaces_only_what_it_writes_again(pieces, shifts):
    texts = [piece(*one) for one in pieces]
    for found in (read(*texts), read("".join(texts))):
        assert_gives(found, x=X + shifts)
        assert found["x"].replications == 1 and not alarms(found)


def test_a_job_that_started_afresh_with_the_same_values_is_one_run():
    for found in (read(piece(0, 80), piece(0, 200)), read(piece(0, 80) + piece(0, 200))):
        assert_gives(found, x=X)
    assert read(piece(0, 80), piece(0, 200), replication="file")["x"].replications == 2
    scheduled = [csv(FRAME[:size].assign(count=RNG.poisson(9, size))) for size in (80, 200)]
    assert read(*scheduled)["count"].replications == 2
    parted = piece(0, 50) + piece(50, 80, 1).partition("\n")[2]
    assert read(parted, piece(0, 200))["x"].replications == 2


@pytest.mark.parametrize("every", ["5min", "1h"])
@pytest.mark.parametrize(("zone", "day"), [("Europe/Berlin", "2025-10-25"), ("Australia/Sydney", "2025-04-05")])
def test_the_hour_that_comes_twice_is_no_restart(zone, day, every):
    stamps = pd.date_range(f"{day} 20:00", periods=SIZE, freq=every, tz=zone)
    assert_gives(found := read(csv(FRAME.assign(time=stamps.tz_localize(None)))), x=X, y=Y)
    np.testing.assert_allclose(np.diff(found["x"].times[0]), pd.Timedelta(every).total_seconds())


def test_a_time_of_day_is_joined_to_its_date_and_a_duration_is_not():
    stamps = pd.bdate_range("2025-03-03", periods=25).repeat(8) + pd.to_timedelta(9 + STEP % 8, unit="h")
    frame = pd.DataFrame({"Date": stamps.strftime("%Y-%m-%d"), "Time": stamps.strftime("%H:%M"), "x": X})
    assert_gives(found := read(csv(frame)), x=X)
    np.testing.assert_allclose(found["x"].times[0], (stamps - stamps[0].normalize()).total_seconds())
    laps = frame.assign(Time=[f"0:04:{second:05.2f}" for second in Y])
    assert_gives(read(csv(laps), column="Time", held=False), Time=240 + Y)


def test_branches_and_replications_are_not_taken_for_restarts():
    with pytest.raises(tj.InputError, match="--replication file"):
        read(piece(0, 100), piece(100, 200, 3), piece(100, 200, 6))
    assert read(piece(0, 150), piece(5, 200, 3))["x"].replications == 2
    assert "no rows" in alarms(read(piece(0, 200), piece(0, 0), piece(0, 200, 1)))


@pytest.mark.parametrize("extra", [{"x": Y[::15]}, {"amount": Y[::15], "what": "delivery"}])
def test_rows_that_only_share_a_stamp_are_all_kept(extra):
    polls = FRAME[["time", "x"]].assign(**{"what": "poll"} if "what" in extra else {})
    frame = pd.concat([pd.DataFrame({"time": STEP[::15], **extra}), polls]).sort_values("time", kind="stable")
    found = read(csv(frame), column="x")["x"]
    assert not found.held and np.mean(found.values) == pytest.approx(frame["x"].mean())


def test_tests_that_were_appended_are_runs_and_working_days_are_not():
    stamps = 1_750_000_000_000 + 100 * (STEP // 2) + 3_600_000 * (STEP // 100)
    stamps[[30, 32]] = stamps[[32, 30]]
    text = csv(pd.DataFrame({"timeStamp": stamps, "elapsed": X, "label": "home"}))
    np.testing.assert_allclose(np.mean(read(text)["elapsed"].values, axis=1), X.reshape(2, -1).mean(axis=1))
    assert read(text, replication="none")["elapsed"].replications == 1
    of_day = pd.to_datetime(STEP + 3600 * (STEP // 100), unit="s").strftime("%H:%M:%S")
    assert read(csv(FRAME.assign(time=of_day)))["x"].replications == 2
    for per_second in (1, 1000):  # half an hour each, an hour apart
        halves = per_second * (1_750_000_000 + np.add.outer([0, 5400], np.arange(0, 1800, 5)).ravel())
        assert read(csv(pd.DataFrame({"timestamp": halves, "x": RNG.normal(size=720)})))["x"].replications == 2
    minutes = pd.to_datetime(np.add.outer(1440 * np.arange(4), np.arange(480)).ravel(), unit="m")
    assert read(csv(pd.DataFrame({"time": minutes, "x": RNG.normal(size=1920)})))["x"].replications == 1


@pytest.mark.parametrize(
    "extra",
    [
        {"Step Nr.": 10 * STEP},
        {"uptime_s": 90 + np.cumsum(Y), "bytes_sent": np.cumsum(Y.astype(int))},
        {"bytes_total": np.cumsum(Y.astype(int)), "steps left": SIZE - STEP},
        {"Total Request Count": np.cumsum(X.astype(int))},
        {"arrived": np.cumsum(X > 5), "departed": np.cumsum(X > 5) - (Y > 40) * (X > 5)},
        {"Total Average Time": np.cumsum(X) / (STEP + 1)},
    ],
)
def test_counters_and_running_totals_are_no_output(extra):
    assert_gives(found := read(csv(FRAME.assign(**extra))), x=X, y=Y)
    assert not alarms(found)


def test_totals_that_part_and_a_backlog_that_never_falls_still_raise_an_alarm():
    arrivals = np.cumsum(RNG.poisson(10, SIZE))
    assert "keeps growing" in alarms(
        read(csv(FRAME.assign(arrivals=arrivals, departures=np.cumsum(RNG.poisson(7, SIZE)))))
    )
    assert "pending_requests" in read(csv(FRAME.assign(pending_requests=arrivals)))


def test_a_counter_that_is_analysed_does_not_set_the_common_cut():
    results = tj.analyze(FRAME.assign(widgets=np.cumsum(X)), draws=100)
    assert results.verdict == "unsettled" and results["widgets"].warmup.estimate > 50 > results.warmup.estimate


@pytest.mark.parametrize(
    "above",
    [
        "# column 1 --> step : The step.\n# column 2 --> time{ps} : The time.\n# column 3 --> x : Of interest.\n",
        'TITLE = "a"\nVARIABLES = "step",\n"time (ps)","x"\nZONE T="b"\n',
    ],
)
def test_names_may_be_stated_above_the_table(above):
    assert_gives(read(above + rows(STEP, STEP / 8, X)), x=X)


@pytest.mark.parametrize("rule", ["|---|---|---|", "|:--|--:|:-:|"])
def test_a_rule_under_the_header_names_no_column(rule):
    assert_gives(read(f"| time | x | y |\n{rule}\n" + rows(STEP, X, Y, form="| {} | {} | {} |")), x=X, y=Y)


def test_a_solvers_own_iterations_and_timings():
    inner = pd.DataFrame({"time": np.repeat(STEP, 6), "iter": np.tile(np.arange(6), SIZE)})
    assert_gives(read(csv(inner.assign(x=np.repeat(X, 6) + 0.1 ** inner["iter"]))), x=X + 1e-5)
    timed = pd.DataFrame({"iteration": STEP, "x": X, "time": np.cumsum(RNG.uniform(0.8, 1.2, SIZE))})
    np.testing.assert_array_equal(read(csv(timed))["x"].times[0], STEP)
    with pytest.raises(tj.InputError, match="divide"):
        read(csv(pd.DataFrame({"ns": Y * (STEP + 1), "iteration_count": STEP + 1})))


def test_an_attribute_does_not_hide_an_event_log():
    parts = [
        pd.DataFrame({"id": STEP, "age": Y, "event": name, "time": STEP + lag}) for name, lag in (("in", 0), ("out", X))
    ]
    with pytest.raises(tj.InputError, match="--between"):
        read(csv(pd.concat(parts).sort_values("time")))


def test_a_mask_is_never_dropped():
    masked = np.ma.masked_less(X, 4)
    for call in (lambda: tj.analyze({"a": masked}), lambda: tj.read(masked), lambda: tj.analyze({"a": [masked] * 2})):
        with pytest.raises(tj.InputError, match="masked entry"):
            call()
    assert_gives(read({"a": np.ma.array(X)}), a=X)


def test_an_index_of_dates_is_the_clock_and_decimals_are_numbers():
    busy = pd.Series(STEP % 2, pd.to_datetime(np.cumsum(np.append(0, 1 + 8 * (STEP[:-1] % 2))), unit="s"), name="queue")
    for data in (busy, busy.to_frame()):
        assert tj.analyze(data, warmup=0, draws=100).mean.estimate == pytest.approx(0.9, abs=0.01)
    decimals = [Decimal(str(value)) for value in X]
    np.testing.assert_allclose(tj.Trace(decimals).values[0], X)
    assert_gives(read({"a": decimals}), a=X)


def test_a_frame_may_hold_scalars_of_jax_fractions_and_arrays():
    for cells in ([jnp.float32(value) for value in X], [Fraction(str(value)) for value in X]):
        assert_gives(read(pd.DataFrame({"x": pd.Series(cells, dtype=object), "y": Y})), x=X, y=Y)
    assert "holds lists" in alarms(read(FRAME.assign(both=list(np.c_[X, Y]))))


def test_frames_that_were_concatenated_without_keys_are_one_run_and_that_is_said():
    parts = [FRAME[["x"]], FRAME[["x"]] + 1]
    assert "index starts again" in " ".join(read(pd.concat(parts))["x"].provenance.assumed)
    assert not read(parts[0])["x"].provenance.assumed
    assert read(pd.concat(parts, keys=[0, 1]))["x"].replications == 2


def test_stacked_chains_stay_chains():
    draws = xr.DataArray(X.reshape(4, 50), {"chain": range(4), "draw": range(50)}, name="b")
    stacked = draws.stack(sample=("chain", "draw"))
    series = draws.to_series()
    for data in (
        stacked,
        stacked.to_dataset(),
        series,
        series.rename_axis([None, None]),
        {"b": stacked},
        {"b": series},
    ):
        result = tj.analyze(data, warmup=10, draws=100)
        np.testing.assert_allclose(result.trace.values, draws)
        kept = result.trim(data)
        np.testing.assert_allclose(
            kept["b"] if isinstance(kept, xr.Dataset | dict) else kept, draws[:, 10:].values.ravel()
        )
    with pytest.raises(tj.InputError, match="several runs in its index"):
        tj.analyze({"b": series, "c": X})
    window = pd.Series(X, pd.MultiIndex.from_product([STEP, [0.5]], names=["time", "lambda"]))
    assert isinstance(tj.analyze(window, draws=100), tj.Result)
    with pytest.raises(tj.InputError, match="only some draws"):
        tj.analyze(stacked.isel(sample=RNG.permutation(SIZE)[:100]))


@pytest.mark.slow
def test_a_summary_does_not_pass_its_averages_off_as_values():
    def summarised(steps):
        flags = np.float32(RNG.random((steps, 1)) < 0.2)
        return tj.analyze(tj.core.update(tj.core.init(flags[0], slices=256), flags), draws=100)

    assert set(summarised(200).kept().values[0]) == {0, 1}
    with pytest.raises(tj.InputError, match="keeps no rows"):
        summarised(2000).kept()


def test_inspect_shows_each_role_and_its_flag_changes_it(tmp_path, command):
    runs = [FRAME.assign(run=run, ward=ward, index=STEP, note="=ok") for run in (1, 2) for ward in "ab"]
    (path := tmp_path / "a.csv").write_text(csv(pd.concat(runs)) + "Total,1,1,,,,\n")
    found = tj.inspect(path)
    roles = {"time": "clock", "x": "series", "run": "run", "ward": "group", "index": "left out", "note": "left out"}
    assert not found.refusal
    assert {one.name: one.role for one in found.columns} == roles | {"y": "series"}
    assert found.rows == 801 and found.left_out == ("1 row of totals, means or the like left out.",)
    assert found.series[0] == ("x[a]", "a", {"1": SIZE, "2": SIZE}) and "--replication none" in str(found)
    for column in found.columns:
        changed = json.loads(command("inspect", path, "--json", *shlex.split(column.flag))[1])["columns"]
        assert column.why and {one["name"]: one["role"] for one in changed}[column.name] != column.role
    assert "transient-jax inspect" in " ".join(command("analyze", path, "--column", "x")[1].split())


def test_inspect_shows_the_columns_of_a_table_that_is_refused(tmp_path, command):
    (path := tmp_path / "a.csv").write_text(csv(FRAME.assign(time=np.where(STEP == 150, 3, STEP))))
    status, output, errors = command("inspect", path)
    assert status == 2 and "times go back" in errors and str(Y[0]) in output
