import bz2
import gzip
import io
import lzma

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import transient_jax as tj
from transient_jax.readers import table

VALUES = np.random.default_rng(0).normal(20, 3, 40).round(4)
ROWS = [f"{0.5 * index},{value:.4f}" for index, value in enumerate(VALUES)]
CLEAN = "\n".join(["time,Température", *ROWS]) + "\n"


def read(content, **options):
    return tj.read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def noticed(trace, text):
    return any(text in notice for notice in trace.notices)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n", "\n,\n")),
        *(CLEAN.replace(",", mark) for mark in ("\t", ";", "   ", " , ", "|", ",,")),
        *(CLEAN.replace(",", mark).replace(".", ",") for mark in (";", "\t", " ")),
        '"' + CLEAN.strip().replace(",", '";"').replace("\n", '"\n"').replace(".", ",").replace(";", ",") + '"\n',
        "Results of 3 May\n\n" + CLEAN,
        "Results,\nmade by,me,today\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# " + CLEAN.replace(",", " "),
        CLEAN.replace("\n", "\n(s),(K)\n", 1),
        CLEAN.replace("time,Température", " TIME , TEMPÉRATURE "),
        CLEAN.replace("\n10.0,", "\ntime,Température\n10.0,"),
        CLEAN.strip(),
        gzip.compress(CLEAN.encode(), mtime=0),
        bz2.compress(CLEAN.encode("utf-16")),
        lzma.compress(CLEAN.encode("cp1252")),
        CLEAN.encode() + b"\x1a",
    ],
    ids=lambda content: repr(content[:24]),
)
def test_a_file_as_people_save_it(content):
    trace = read(content, column="température")
    np.testing.assert_array_equal(trace.values[0], VALUES)
    np.testing.assert_array_equal(trace.times[0], 0.5 * np.arange(40))


@given(
    st.lists(st.floats(-1e30, 1e30), min_size=20, max_size=30),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
)
def test_numbers_come_back_exactly(values, marks, encoding, end, header):
    lines = [f"{step}{marks[0]}{value:.17e}".replace(".", marks[1]) for step, value in enumerate(values)]
    trace = read(end.join([f"step{marks[0]}x"] * header + lines + [""]).encode(encoding))
    assert trace.values[0].tolist() == values


@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 30),
    st.binary(max_size=12) | st.text(',;"\n\t #.-e', max_size=8).map(str.encode),
)
def test_damage_gives_data_or_our_own_error(position, length, junk):
    content = CLEAN.encode()
    try:
        found = read(content[:position] + junk + content[position + length :])
    except tj.InputError as error:
        assert str(error)
    else:
        assert all(trace.size <= 52 for trace in (found.values() if isinstance(found, dict) else [found]))


@given(st.binary(max_size=200) | st.text('01,;"\n\t #.-e:a/', max_size=60).map(str.encode))
def test_noise_never_crashes_the_reader(content):
    try:
        assert read(content)
    except tj.InputError as error:
        assert str(error)


@pytest.mark.parametrize("mark", ["", "****", "NA", "#N/A"])
def test_gaps_are_counted(mark):
    trace = read(CLEAN.replace(f"{VALUES[3]:.4f}", mark).replace(f"{VALUES[9]:.4f}", mark))
    np.testing.assert_array_equal(trace.values[0], np.delete(VALUES, [3, 9]))
    assert noticed(trace, "2 missing") and noticed(trace, "line 5")


@pytest.mark.parametrize("mark", ["nan", "-inf", "-nan(ind)"])
def test_a_blown_up_value_stops_the_analysis_unless_skipped(mark):
    content = CLEAN.replace(f"{VALUES[3]:.4f}", mark)
    with pytest.raises(tj.InputError, match=r"line 5.*--skip-invalid"):
        read(content)
    assert read(content, skip_invalid=True).size == 39


@pytest.mark.parametrize("ending", ["20.", "20.0,", "20.0,19.1", "20.0,-", "20.0,1.5e"])
def test_a_half_written_last_line(ending):
    trace = read(CLEAN + ending)
    assert trace.size == 40 and noticed(trace, "half-written")


@pytest.mark.parametrize("suffix", [".gz", ".bz2", ".xz", ".zst"])
def test_compression_is_written_by_the_name_and_read_by_the_content(suffix, tmp_path, command):
    (tmp_path / "plain.gz").write_text(CLEAN, "utf-8")
    kept = tmp_path / f"kept.csv{suffix}"
    assert command("analyze", tmp_path / "plain.gz", "--warmup", "0", "--keep", kept)[0] == 0
    assert not kept.read_bytes().startswith(b"time")
    np.testing.assert_array_equal(tj.read(kept.rename(tmp_path / "packed.csv")).values[0], VALUES)


def test_a_half_written_gzip_file():
    content = gzip.compress("".join(f"{value}\n" for value in np.random.default_rng(0).random(5000)).encode())
    trace = read(content[: len(content) // 2])
    assert 1000 < trace.size < 5000 and noticed(trace, "end early")


@pytest.mark.parametrize("overlap", [1, 6])
def test_a_restart_replaces_the_rows_that_it_repeats(overlap):
    stale = [row.split(",")[0] + ",-1.0" for row in ROWS[20 : 20 + overlap]]
    trace = read("\n".join(["time,x", *ROWS[:20], *stale, *ROWS[20:], ""]))
    np.testing.assert_array_equal(trace.values[0], VALUES)
    assert noticed(trace, f"{overlap} row")


def stamped(stamps, name="when"):
    return "\n".join([f"{name},x", *(f"{stamp},{value}" for stamp, value in zip(stamps, VALUES, strict=False)), ""])


@pytest.mark.parametrize(
    ("stamps", "options", "gap"),
    [
        ([f"{(22 + hour) % 24:02d}:30:00" for hour in range(30)], {}, 3600),
        ([f"2024-02-{day:02d}T01:00:00+02:00" for day in range(1, 30)], {}, 86400),
        ([f"{day}.02.2024 10:00" for day in range(1, 30)], {}, 86400),
        ([f"02/{day}/2024" for day in range(1, 30)], {}, 86400),
        ([f"{day}/02/2024" for day in range(1, 12)], {"day_first": True}, 86400),
    ],
)
def test_clock_times_and_dates(stamps, options, gap):
    assert set(np.diff(read(stamped(stamps), **options).times[0])) == {gap}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,x\n", {}, "empty"),
        (CLEAN, {"column": "temperatur"}, "did you mean 'Température'"),
        (CLEAN.replace(f"{VALUES[3]:.4f}", "oops"), {}, "'oops' in line 5"),
        ("tag,x\na,1.O2\n" + "".join(f"a,{value}\n" for value in VALUES), {}, "'1.O2' in line 2"),
        (CLEAN.replace("\n10.0,", "\n3.2,"), {}, "go back in line 22"),
        (CLEAN.replace("\n10.0,", "\n10.0,1,").replace("\n12.0,", "\n12.0,1,"), {}, "2 lines, from line 22"),
        (stamped([f"{day}/02/2024" for day in range(1, 12)]), {}, "--day-first"),
        (
            stamped(range(40)).replace(f"{VALUES[0]}", '"1,234"').split("\n1,")[0] + '\n1,"2,345"\n2,"3,456"\n',
            {},
            "--decimal",
        ),
        ("3,25\n1,5\n7,75\n2,5\n", {}, "--delimiter"),
        (b"\x80\x04\x95\x10\x00\x00\x00]\x94.", {}, "pickles"),
        (gzip.compress(b"0" * 2**23, mtime=0), {}, "line is longer"),
        (("1," * 6000 + "1\n") * 3, {}, "5,000 columns"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_refusals_name_the_cause(content, options, message):
    with pytest.raises(tj.InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS"])
def test_limits_apply_after_decompression(monkeypatch, limit):
    monkeypatch.setattr(table, limit, 10_000)
    with pytest.raises(tj.InputError, match="limit"):
        read(bz2.compress(b"1\n" * 100_000))


def test_one_column_with_decimal_commas():
    assert (
        read("x\n3,25\n1,5\n7,75\n2,5\n").values[0].tolist()
        == read("3,25\n1,5\n7,75\n2,5\n", decimal=",").values[0].tolist()
        == [3.25, 1.5, 7.75, 2.5]
    )


def test_uneven_stamps_are_states_or_events_and_can_be_switched():
    stamps = np.cumsum(VALUES).round(2)
    lengths, waits = (stamped(stamps, "time").replace(",x", name) for name in (",queue_length", ",wait"))
    assert read(lengths).held and noticed(read(lengths), "--per-event") and not read(lengths, held=False).held
    assert not read(waits).held and noticed(read(waits), "--held") and read(waits, held=True).held


def test_long_form_with_an_index_and_labels():
    rows = [
        f"{index},{'ab'[index % 2]},{index // 2},{value},{'up' if value > 20 else 'down'}"
        for index, value in enumerate(VALUES)
    ]
    found = read("\n".join([",Rep,step,x,status", *rows, ""]))
    assert (
        list(found) == ["x", "status"]
        and found["x"].run_names == ("a", "b")
        and found["status"].labels == ("down", "up")
    )
    np.testing.assert_array_equal(found["x"].values[1], VALUES[1::2])


def test_gromacs_legends():
    head = (
        '# made by gmx\n@ xaxis  label "Time (ps)"\n@TYPE xy\n@ s0 legend "dH/d\\xl\\f{}"\n@ s1 legend "pV (kJ/mol)"\n'
    )
    found = read(head + "".join(f"{10 * index} {value} {-value}\n" for index, value in enumerate(VALUES)))
    assert list(found) == ["dH/dλ", "pV (kJ/mol)"] and found["dH/dλ"].times[0][1] == 10


def test_lammps_blocks_and_warnings():
    def block(names, steps):
        rows = [f"{100 * step:>8} {VALUES[step]:>12} 1.5" for step in steps]
        rows.insert(3, "WARNING: Bond/angle/dihedral extent > half of periodic box length (src/domain.cpp:936)")
        return "\n".join(
            [
                "run 2000",
                "Per MPI rank memory allocation (min/avg/max) = 3 | 3 | 3 Mbytes",
                names,
                *rows,
                "Loop time of 1.2 on 1 procs\n",
            ]
        )

    log = (
        "LAMMPS (2 Aug 2023)\n"
        + block("Step E_pair Press", range(5))
        + block("  Step Temp Press", range(21))
        + block("  Step Temp Press", range(20, 40))
    )
    trace = read(log, column="Temp")
    np.testing.assert_array_equal(trace.values[0], VALUES)
    assert noticed(trace, "blocks 2 to 3 of 3") and noticed(trace, "warnings")
    assert read(log, column="E_pair", section=1).size == 5
    assert noticed(read(log[: log.rindex("Loop") - 3], column="Temp"), "half-written")


def test_beast_and_stan():
    beast = read(
        "# BEAST v1.10\n# Generated\nstate\tposterior\trate\t\n"
        + "".join(f"{1000 * i}\t{-v}\t{v}\t\n" for i, v in enumerate(VALUES))
    )
    assert list(beast) == ["posterior", "rate"] and beast["rate"].times[0][2] == 2000
    rows = [f"{-value},0.9,{value}\n" for value in VALUES]
    stan = read(
        "".join(
            [
                "# save_warmup = 1\nlp__,accept_stat__,theta\n",
                *rows[:15],
                "# Adaptation terminated\n# 0.5\n",
                *rows[15:],
                "# Elapsed\n",
            ]
        )
    )
    assert list(stan) == ["lp__", "theta"] and stan["theta"].size == 40 and noticed(stan["theta"], "first 15 draws")
