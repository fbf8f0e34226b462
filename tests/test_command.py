import io
import json
import sys

import numpy as np
import pandas as pd
import pytest
from support import decaying, holds, run_python

import transient_jax as tj
from transient_jax.trace import pooled_average


@pytest.fixture
def file(tmp_path):
    frame = pd.DataFrame(
        {"step": np.arange(3000), "[red]x": decaying(0), "y": decaying(1, time=20), "note": ["=1+1", "ok"] * 1500}
    )
    frame.to_csv(tmp_path / "run.csv", index=False)
    return tmp_path / "run.csv"


def test_json_is_the_librarys_result(command, file):
    status, output, _ = command("analyze", file, "--column", "y", "--json", "--tolerance", 0.001)
    assert status == 0 and json.loads(output) == tj.analyze(tj.read(file, column="y"), tolerance=0.001).to_dict()
    assert list(json.loads(command("analyze", file, "--json")[1])) == ["[red]x", "y", "note"]


def test_text_gives_the_answer_and_keeps_names_as_they_are(command, file):
    output = command("analyze", file, "--column", "[red]x")[1]
    cut = tj.analyze(decaying(0)).warmup.estimate
    assert all(
        part in output
        for part in ("[red]x", "STEADY", f"Delete everything before step {cut:.0f}", "P(Z ≠ Z*)", "10 ranges")
    )
    assert "which serves every series" in command("analyze", file)[1]


def test_standard_input(command, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("\n".join(map(str, decaying(0))).encode())))
    assert json.loads(command("analyze", "-", "--json")[1])["mean"] == tj.analyze(decaying(0)).mean.to_dict()


@pytest.mark.parametrize(
    "arguments",
    [
        ["--column", "z"],
        ["--level", "2"],
        ["--bins", "a"],
        ["--nonsense"],
        ["absent.csv"],
        ["--report", "no/folder.html"],
    ],
)
def test_bad_input_is_one_line_and_status_2(command, file, arguments):
    status, output, errors = command("analyze", file, *arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1) and errors.startswith("error: ")


def test_require_steady(command, file):
    assert [
        command("analyze", file, "--column", "y", "--require-steady", "--tolerance", limit)[0] for limit in (0.2, 0.001)
    ] == [0, 1]


def test_the_kept_rows_go_to_a_new_file_only(command, file, tmp_path):
    before, link = file.read_bytes(), tmp_path / "link.csv"
    link.symlink_to(file)
    assert {
        command("analyze", file, option, path)[0] for option in ("--keep", "--report") for path in (file, link)
    } == {2}
    assert command("analyze", file, "--keep", tmp_path / "kept.csv")[0] == 0 and file.read_bytes() == before
    kept, cut = (
        pd.read_csv(tmp_path / "kept.csv", dtype=str),
        int(tj.analyze(decaying(0)).warmup.estimate),
    )
    np.testing.assert_array_equal(list(map(float, kept["[red]x"])), decaying(0)[cut:])
    assert set(kept["note"]) == {"'=1+1", "ok"}
    assert command("analyze", file, "--keep", tmp_path / "kept.csv")[0] == 2


def test_compare_and_plan(command, file):
    assert (
        json.loads(command("compare", file, "--column", "y", "--json")[1])["MSER-5"]["warmup"]
        == tj.rules.mser(decaying(1, time=20)).warmup
    )
    assert "Geweke" in command("compare", file)[1]
    queue = "plan", "--arrival-rate", 0.9, "--service-rate"
    assert (
        json.loads(command(*queue, 1, "--json")[1])["mean"] == pytest.approx(9)
        and "Good starts" in command(*queue, 1)[1]
    )
    assert command(*queue, 0.5)[0] == 2


@pytest.mark.compiles
@pytest.mark.usefixtures("quick_compiling")
def test_the_demo_shows_the_exact_mean(command):
    status, output, _ = command("demo", "--replications", 16)
    assert status == 0 and f"{0.7 / 0.3:.2f}" in output and "True mismatch" in output


@pytest.mark.parametrize("arguments", [["MM7"], ["MM1"], ["MM1", "--param", "arrival_rate=x"], ["absent.py:model"]])
def test_study_names_what_is_wrong_with_the_process(command, arguments):
    status, _, errors = command("study", *arguments, "--horizon", 10)
    assert status == 2 and errors.count("\n") == 1


def test_help_imports_nothing_heavy():
    run_python("import sys, transient_jax.cli; assert not {'jax', 'numpy', 'pandas'} & set(sys.modules)")


@pytest.mark.filterwarnings("ignore::transient_jax.ModelWarning")
def test_real_output_gets_its_known_answers(shared):
    def analysed(*names):
        return tj.analyze(tj.read([shared / "data" / name for name in names]))

    adsorption, energy = analysed("adsorption.csv"), analysed("free_energy_5_runs.npy")
    assert adsorption.verdict != "steady" and 2000 < adsorption.warmup.estimate < 14_000
    assert holds(adsorption.mean, 22.2965) and holds(adsorption.mean, 22.4197)
    assert energy.trace.replications == 5 and holds(energy.warmup, 450) and holds(energy.mean, 50)
    benzene = analysed("benzene_dhdl.xvg")
    assert (
        len(benzene) == 7
        and benzene.warmup.estimate == 0
        and round(next(iter(benzene.values())).mean.estimate, 2) == 19.92
    )
    waits = analysed("clinic_patients.csv")["q_time_nurse"]
    assert waits.mean.estimate == pytest.approx(
        pd.read_csv(shared / "data" / "clinic_patients.csv")["q_time_nurse"].mean()
    )
    audit = analysed("clinic_audit.csv")
    assert audit.warmup.estimate == 38_880 and "running average" in audit["running_mean_wait_time"].warnings[0]
    assert analysed(*(f"stan_chain_{chain}.csv" for chain in range(1, 5)))["theta"].trace.size == 400


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::transient_jax.ModelWarning")
def test_real_chains_logs_and_records_are_weighted_rightly(shared):
    def whole_means(name):
        results = tj.analyze(tj.read(shared / "data" / name))
        return {name: pooled_average(result.timeline.runs) for name, result in results.items()}

    cobaya = whole_means("cobaya.1.txt")
    assert (cobaya["x0"], cobaya["x1"]) == pytest.approx((0.077, 0.164), abs=5e-4)
    assert whole_means("simmer_arrivals.csv")["wait_time"] == pytest.approx(0.054, abs=5e-4)
    assert not tj.read(shared / "data" / "simmer_arrivals.csv", column="queue_on_arrival").held
    assert whole_means("namd.log")["TEMP"] == pytest.approx(299.2, abs=0.05)
    quench = tj.analyze(tj.read(shared / "data" / "lammps_quench.log", column="Temp"))
    assert not quench.running_average and "other stages" in quench.trace.provenance.assumed[0]
