"""The output of particular programs, in the layouts that their manuals give, with made-up numbers."""

import gzip
import io
import tarfile
import tracemalloc
from datetime import timedelta
from pathlib import Path

import ciw
import emcee
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import ar1, decaying

import transient_jax as tj
from transient_jax.readers import table
from transient_jax.readers.text import decoding

VALUES = np.random.default_rng(0).normal(300, 3, 60).round(3)


def read(text, **options):
    return tj.read(io.BytesIO(text.encode() if isinstance(text, str) else text), **options)


def rows(form, values=VALUES, first=0):
    return "".join(form.format(step=10 * (first + index), value=value) + "\n" for index, value in enumerate(values))


def amber_step(region=""):
    return (
        f"{region}\n NSTEP = {{step:8}}   TIME(PS) = {{step}}.000  TEMP(K) ={{value:9.3f}}  PRESS =     0.0\n"
        " 1-4 NB =        13.3233  EPtot      =-119595.3837\n                    Density    =         0.9766\n"
        " Ewald error estimate:   0.1E-03\n " + "-" * 78
    )


def amber_summaries(region=""):
    headings = "      A V E R A G E S   O V E R      30 S T E P S\n", "      R M S  F L U C T U A T I O N S\n"
    return "".join(region + "\n" + heading + rows(amber_step(), [7.0], 29) for heading in headings)


LAMMPS = "LAMMPS (2 Aug 2023)\nPer MPI rank memory allocation (min/avg/max) = 3 | 3 | 3 Mbytes\n"
FORMATS = {
    "TEMP(K)": "          Amber 22 SANDER   2022\n"
    + rows(amber_step(), VALUES[:30])
    + amber_summaries()
    + rows(amber_step(), VALUES[30:], 30)
    + amber_summaries()
    + " NSTEP =      600   TIME(PS) = 600.000  TEMP(K) =   1",
    "TEMP": "Info: NAMD 2.14\nETITLE:      TS    BOND    TEMP\n\nENERGY: 0 9.0 0.0000\n"
    + rows("ENERGY: {step} 1.0 {value}\n"),
    "Temp": LAMMPS
    + rows(
        "------------ Step {step:14} ----- CPU =  0.1 (sec) ------\nE_bond   =  0.0 Temp     = {value}\nPress    = 1"
    ),
    "c_t[1]": LAMMPS
    + "---\nkeywords: ['Step', 'c_t[1]', 'Press', ]\ndata:\n"
    + rows("  - [{step}, {value}, 1, ]")
    + "...\n",
    "d1": "#! FIELDS time d1 phi\n#! SET min_phi -pi\n#! SET max_phi pi\n" + rows(" {step} {value} 0.5"),
    "Temperature (K)": '#"Progress (%)"\t"Step"\t"Temperature (K)"\t"Speed (ns/day)"\t'
    '"Elapsed Time (s)"\t"Time Remaining"\n' + rows("1.5%\t{step}\t{value}\t--\t{step}.25\t1:02:03:04"),
    "Volume": "# Instantaneous properties\n# MC_STEP   Nmols   Volume\n#     (A^3)\n"
    + rows("  {step}  0.8E+03  {value}"),
    "Net.host 1.delay": 'version 3\nrun General-0\n\nvector 4 "Net.host 1" delay:vector ETV\n'
    "attr interpolationmode none\n"
    "vector 5 Net.queue length:vector TV\n" + rows("4\t1\t{step}\t{value}\n5\t{step}\t3") + "4\t9\t60",
    "LnL": '"Gen" "LnL"\n' + "".join(f'"r{index}" {10 * index} {value}\n' for index, value in enumerate(VALUES)),
    "TL": "Gen\tTL\n" + "".join(f"{index + 1}\t{10 * index}\t{value}\n" for index, value in enumerate(VALUES)),
}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_each_format_gives_its_values_and_its_clock(name, line_end):
    found = read(FORMATS[name].replace("\n", line_end))
    trace = found[name] if isinstance(found, dict) else found
    np.testing.assert_array_equal(trace.values[0], VALUES)
    np.testing.assert_array_equal(trace.times[0], 10 * np.arange(60))
    assert not {"Step", "NSTEP", "CPU", "Speed (ns/day)", "Elapsed Time (s)"} & set(
        found if isinstance(found, dict) else ()
    )
    assert not trace.doubts


def test_amber_regions_and_terms():
    steps = [
        rows(amber_step(f"| TI region  {region}\n"), [value + region], index)
        for index, value in enumerate(VALUES)
        for region in (1, 2)
    ]
    text = "  Amber 20 PMEMD\n" + "".join(steps) + amber_summaries("| TI region  2\n")
    assert (
        list(read(text)) == ["TEMP(K)", "PRESS", "1-4 NB", "EPtot", "Density"]
        and read(text)["EPtot"].values[0][0] == -119595.3837
    )
    np.testing.assert_allclose(read(text, section=2, column="TEMP(K)").values[0], VALUES + 2)


def test_fepout_windows_and_directions_are_apart():
    line = "{}: {{step}} 1 1 1 1 {} 0 300 0"
    first = "#NEW FEP WINDOW: LAMBDA SET TO 0 LAMBDA2 0.5\n" + rows(line.format("FepEnergy", "{value}"))
    both = rows(line.format("FepEnergy", 2) + "\n" + line.format("FepE_back", -3))
    found = read(first + "#NEW FEP WINDOW: LAMBDA SET TO 0.5 LAMBDA2 1 LAMBDA_IDWS 0\n" + both)
    means = {name: trace.values[0].mean() for name, trace in found.items()}
    assert means == pytest.approx({"dE[λ 0 to 0.5]": VALUES.mean(), "dE[λ 0.5 to 1]": 2, "dE[λ 0.5 to 0]": -3})


def lammps_block(commands, values, first, ending=""):
    return (
        commands
        + LAMMPS.partition("\n")[2]
        + "Step Temp\n"
        + rows("{step} {value}", values, first)
        + f"Loop time of 1\n{ending}"
    )


@pytest.mark.parametrize(
    ("before", "between", "level", "ending", "size"),
    [
        ("fix 1 all nvt temp 300 300 1\n", "fix 2 all ave/time 1 1 1 c_t\n", 0, "", 120),
        ("fix 1 all nvt temp 900 300 1\n", "fix 1 all nvt temp 300 300 1\n", 0, "", 60),
        ("fix 1 all nve\n", "velocity all create 300 1\n", 0, "", 60),
        ("fix 1 all nve\nminimize 0 0 9 9\n", "", 0, "Minimization stats:\n", 60),
        ("", "", 0, "", 120),
        ("", "", 500, "", 60),
    ],
)
def test_lammps_blocks_are_joined_only_within_a_stage(before, between, level, ending, size):
    log = "LAMMPS (2 Aug 2023)\n" + lammps_block(before, VALUES + level, 0, ending) + lammps_block(between, VALUES, 60)
    assert read(log).size == size and read(log, section="1-2").size == 120


def test_xvg_data_sets_greek_and_windows(tmp_path):
    head = '@TYPE xy\n@ s0 legend "\\xf\\f{} \\xy\\f{}"\n@ s1 legend "\\8c\\4 \\xq\\f{}"\n'
    text = head + rows("{step} 1") + "&\n" + rows("{step} {value}") + "&\n"
    assert [read(text, section=number).name for number in (1, 2)] == ["φ ψ", "χ θ"]
    with pytest.raises(tj.InputError, match="line 65"):
        read(text.replace(f"\n0 {VALUES[0]}", "\n0 nan"), section=2)
    for state in (0, 1):
        (tmp_path / f"{state}.xvg").write_text(
            f'@TYPE xy\n@ subtitle "\\xl\\f{{}} state {state}"\n@ s0 legend "E"\n' + rows("{step} {value}")
        )
    assert list(tj.read(sorted(tmp_path.glob("*.xvg")))) == ["E[0.xvg]", "E[1.xvg]"]


def test_coda_chains_find_their_index(tmp_path):
    for chain in (1, 2):
        (tmp_path / f"CODAchain{chain}.txt").write_text(rows("{step}  {value}") + rows("{step}  {value}", -VALUES[:40]))
    chains = sorted(tmp_path.glob("CODAchain*"))
    with pytest.raises(tj.InputError, match="index file"):
        tj.read(chains)
    (tmp_path / "CODAindex.txt").write_text("b[1,2]\t1\t60\nsigma\t61\t100\n")
    found = tj.read(chains)
    np.testing.assert_array_equal(found["sigma"].values, [-VALUES[:40]] * 2)
    assert list(found) == ["b[1,2]", "sigma"] and tj.read(chains, column="sigma").size == 80
    with pytest.raises(tj.InputError, match="give the chain files"):
        tj.read(tmp_path / "CODAindex.txt")


@pytest.mark.parametrize("name", ["cat_small", "1"])
def test_a_gromacs_energy_file(name):
    import pyedr

    path = Path(pyedr.__file__).parent / "tests" / "data" / f"{name}.edr"
    if not path.exists():
        pytest.skip("this pyedr ships no sample")
    with pytest.warns(UserWarning) if name == "1" else np.errstate():
        expected = pyedr.edr_to_dict(str(path))
    trace = tj.read(path, column="Potential")
    np.testing.assert_array_equal([trace.times[0], trace.values[0]], [expected["Time"], expected["Potential"]])


def test_emcee_samplers_back_ends_and_axes(tmp_path):
    sampler = emcee.EnsembleSampler(8, 2, lambda x: -x @ x / 2, backend=emcee.backends.HDFBackend(tmp_path / "fit.h5"))
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(np.random.default_rng(0).normal(size=(8, 2)), 60)
    chain = sampler.get_chain()
    sampler.backend.grow(40, None)  # as an interrupted run leaves it
    for found in (tj.read(sampler), tj.read(sampler.backend), tj.read(tmp_path / "fit.h5")):
        np.testing.assert_array_equal(found["parameter[1]"].values, chain[..., 1].T)
    np.testing.assert_array_equal(
        tj.analyze(chain, axes="steps,walkers,parameters")["values[0]"].trace.values, chain[..., 0].T
    )
    with pytest.raises(tj.InputError, match="--axes steps,runs,series"):
        tj.analyze({"x": chain})


def test_many_short_runs_are_plausible_but_a_transposed_array_is_not():
    runs = ar1(np.random.default_rng(0), (200, 30), 0.7)
    assert tj.read({"x": runs[..., None]}).replications == 200
    with pytest.raises(tj.InputError, match="axes"):
        tj.analyze(ar1(np.random.default_rng(0), (24, 600), 0.7).T)
    with pytest.raises(tj.InputError, match="name each axis"):
        tj.analyze(runs, axes="rows,steps")


def test_ciw_records_in_every_form_and_a_node_that_one_run_never_visits():
    ciw.seed(0)
    laws = {
        "arrival_distributions": [ciw.dists.Exponential(1), None],
        "service_distributions": [ciw.dists.Exponential(2)] * 2,
    }
    simulation = ciw.Simulation(ciw.create_network(**laws, routing=[[0.0, 0.5], [0.0, 0.0]], number_of_servers=[1, 1]))
    simulation.simulate_until_max_time(200)
    records = simulation.get_all_records()
    expected = [one.waiting_time for one in sorted(records, key=lambda one: one.arrival_date) if one.node == 2]
    frame = pd.DataFrame(records)
    for found in (tj.read(records), tj.read(frame), read(frame.to_csv())):
        assert list(found) == ["waiting_time[1]", "waiting_time[2]"] and not found["waiting_time[2]"].held
        np.testing.assert_allclose(found["waiting_time[2]"].values[0], expected)
    with pytest.warns(tj.ModelWarning, match="share their noise"):
        both = tj.analyze([records, [one for one in records if one.node == 1]])
    assert [result.trace.replications for result in both.values()] == [2, 1]


def test_durations_in_a_workbook_may_pass_a_day(tmp_path):
    import openpyxl

    for number_format in ("[h]:mm:ss", "h:mm:ss"):
        sheet = (book := openpyxl.Workbook()).active
        sheet.append(["time", "x"])
        for hour, value in enumerate(VALUES):
            sheet.append([timedelta(hours=hour), value])
            sheet.cell(hour + 2, 1).number_format = number_format
        book.save(tmp_path / "a.xlsx")
        np.testing.assert_array_equal(tj.read(tmp_path / "a.xlsx").times[0], 3600 * np.arange(60))


def test_parquet_and_arrow(tmp_path):
    pd.DataFrame({"x": VALUES}, pd.RangeIndex(0, 600, 10, name="time")).to_parquet(path := tmp_path / "a.parquet")
    assert tj.read(path).times[0][1] == 10
    pq.write_table(pa.table({"x": [*VALUES, None]}), path)
    assert tj.read(path).size == 60
    pq.write_table(pa.table({"x": [*VALUES, float("nan")]}), path)
    with pytest.raises(tj.InputError, match=r"NaN.*row 61"):
        tj.read(path)
    frame = pd.DataFrame({"when": pd.date_range("2024-03-30", periods=60, freq="h", tz="Europe/Paris"), "x": VALUES})
    frame.to_parquet(path)
    for source in (path, pa.table(frame), pd.read_parquet(path, dtype_backend="pyarrow")):
        assert set(np.diff(tj.read(source).times[0])) == {3600}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "# method = variational\nlp__,log_p__,log_g__,mu\n" + rows("0,-1,-2,{value}"),
            "variational.*not a Markov chain",
        ),
        (rows("  {step} T=  {value} E= -.9E+02 F= -.9E+02 E0= -.9E+02"), "VASP"),
        ("ITEM: TIMESTEP\n0\n", "LAMMPS dump"),
        ("     :-) GROMACS - gmx mdrun (-:\n" + rows("{step} {value}"), "GROMACS log"),
        ('{"x": [1, 2]}', "JSON"),
        ("version 3\nrun a\nscalar Net.sink count 4\n", "scalar file"),
        (b"7z\xbc\xaf\x27\x1c", "unpack"),
        (gzip.compress(b"RDX3\nX\n\x00\x00", mtime=0), "R data"),
        (b"\x00\x00\x07\xcb" + bytes(60), "trajectory"),
        (rows("INFO step {step} energy = {value}"), "log"),
        (rows("Step {step}\n  converged after 3 iterations\n  total energy {value} eV"), "log"),
        ("Starting the run\nAll is well\nStill going\n" * 30, "log|--column"),
        (rows("the value is now {value}, at step {step}"), "log|--column"),
        ("x\n" + "1" * 5 * 2**20 + "\n2\n", r"line is longer.*line 2"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_what_is_not_read_is_named(content, message):
    with pytest.raises(tj.InputError, match=message):
        read(content)


def test_an_archive_of_one_file_is_read():
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w:bz2") as archive:
        (member := tarfile.TarInfo("run/out")).size = len(text := FORMATS["TEMP"].encode())
        archive.addfile(member, io.BytesIO(text))
    np.testing.assert_array_equal(read(stream.getvalue(), column="TEMP").values[0], VALUES)


def test_an_oversized_archive_is_refused_in_little_memory(monkeypatch):
    monkeypatch.setattr(decoding, "_KEPT_UNMEASURED", 2**16)
    long = "".join(f"{value}\n" for value in np.arange(10**5) % 7)
    assert read(gzip.compress(long.encode())).size == 10**5
    monkeypatch.setattr(table, "MAX_BYTES", 2**26)
    content = gzip.compress(b"1234567\n" * 2**24, 1)
    tracemalloc.start()
    with pytest.raises(tj.InputError, match="limit"):
        read(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**25


def test_errors_count_the_lines_of_the_file():
    text = (
        "# one\nTitle\n\ntime,x\n"
        + rows("{step},{value}", VALUES[:5])
        + "# two\n\ntime,x\n"
        + rows("{step},{value}", VALUES[5:], 5)
    )
    with pytest.raises(tj.InputError, match="'oops' in line 14,"):
        read(text.replace(str(VALUES[6]), "oops"))


SERIES = decaying(0, 600, time=20).round(2)
CUT = int(tj.analyze(SERIES).warmup.estimate)


@pytest.mark.parametrize(
    ("name", "head", "form"),
    [
        ("a.csv", "time;id;v\n", "{step};000{step};{value}0"),
        ("a.xvg", '# by gmx\n@TYPE xy\n@ s0 legend "T"\n', "  {step}.000   {value}0"),
        ("a.log", "Info: NAMD\nETITLE: TS ELECT\n", "ENERGY: {step} {value}0"),
    ],
)
def test_kept_rows_are_copied_as_they_were(command, tmp_path, name, head, form):
    body = rows(form, SERIES).replace(".", "," if ";" in head else ".")
    (source := tmp_path / name).write_text(head + body)
    kept = tmp_path / f"kept-{name}"
    assert command("analyze", source, "--keep", kept)[0] == 0
    assert kept.read_text() == head + "".join(body.splitlines(True)[CUT:]) and CUT > 0


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx"])
def test_kept_rows_in_another_format_keep_their_text(command, tmp_path, suffix):
    (source := tmp_path / "a.txt").write_text("time id note v\n" + rows("{step} 000{step} =1+1 {value}", SERIES))
    kept = tmp_path / f"kept{suffix}"
    assert command("analyze", source, "--keep", kept)[0] == 0
    reader = {".csv": pd.read_csv, ".xlsx": pd.read_excel}.get(suffix)
    frame = reader(kept, dtype={"id": str}) if reader else pd.read_parquet(kept)
    assert (
        frame["id"][0] == f"000{10 * CUT}"
        and frame["note"][0].endswith("=1+1")
        and list(frame["v"]) == list(SERIES[CUT:])
    )
    assert command("analyze", source, "--keep", tmp_path / "kept.edr")[0] == 2


def test_a_report_replaces_only_a_report_and_bad_paths_fail_first(command, tmp_path):
    (source := tmp_path / "a.csv").write_text("v\n" + rows("{value}", SERIES))
    (other := tmp_path / "b.csv").write_text("precious\n")
    (page := tmp_path / "page.html").write_text("<!DOCTYPE html>old")
    refused = ("--report", other), ("--report", page), ("--report", source / "x"), ("--keep", tmp_path / ("x" * 300))
    for option, path in refused:
        status, output, errors = command("analyze", source, option, path)
        assert (status, output, errors.count("\n")) == (2, "", 1)
    assert other.read_text() == "precious\n" and page.read_text() == "<!DOCTYPE html>old"
    page.write_text("")
    assert [command("analyze", source, "--report", page)[0] for _ in range(2)] == [0, 0]
    assert "Warm-up analysis" in page.read_text()
