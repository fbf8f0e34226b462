"""The layout, the code in the manual, and the examples."""

import ast
import json
import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import Z, decaying, finish, start_python

import transient_jax as tj

ROOT = Path(__file__).parents[1]
LAYERS = (
    "__init__ __main__ cli plots report sequential twins study analysis result core decision rules "
    "models posterior warmup exact theory coupling occupancy _engine processes _inputs readers trace estimate "
    "_naming _digits _progress _writing _backend _types _version errors"
).split()
ON_CALL = {
    ("result", "report"),
    ("exact", "report"),
    ("sequential", "report"),
    ("twins", "report"),
    ("readers", "report"),
}
SCRIPTS, NOTEBOOKS = (sorted((ROOT / "examples").glob(pattern)) for pattern in ("*.py", "*.ipynb"))
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def with_versions(paths):
    """Those that call ArviZ run on both of its versions."""
    return [pytest.param(path, marks=[pytest.mark.versions] * ("import arviz" in path.read_text())) for path in paths]


def test_imports_point_one_way():
    checked = 0
    for path in (ROOT / "transient_jax").rglob("*.py"):
        parts, tree = path.relative_to(ROOT / "transient_jax").with_suffix("").parts, ast.parse(path.read_text())
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                target = (node.module or node.names[0].name).split(".")[0]
                allowed = node not in tree.body and (parts[0], target) in ON_CALL
                assert allowed or LAYERS.index(target) > LAYERS.index(parts[0]), f"{path.name} imports {target}"
                checked += 1
    assert checked > 100


def test_the_readers_three_steps_import_one_way():
    later = {"text": ("formats", "meaning"), "formats": ("meaning",), "meaning": ("formats",)}
    for step, banned in later.items():
        paths = sorted((ROOT / "transient_jax" / "readers" / step).glob("*.py"))
        nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]
        imported = {node.module or node.names[0].name for node in nodes if getattr(node, "level", 0) == 2}
        assert imported and not {name.split(".")[0] for name in imported} & {*banned, "files", "objects"}, step


def test_the_report_reads_no_private_field():
    for path in (ROOT / "transient_jax" / "report").glob("*.py"):
        used = [node.attr for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Attribute)]
        assert [name for name in used if re.match("_[a-z]", name) and name != "_replace"] == [], path.name


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text()
    inner = [name for outer in tj.__all__ for name in getattr(getattr(tj, outer), "__all__", ())]
    assert [name for name in (*tj.__all__, *inner) if not re.search(rf"`(tj\.)?{name}\b", reference)] == []


def write_the_files_that_the_manual_names():
    steps, rng = np.arange(3000), np.random.default_rng(0)
    pd.DataFrame({"time": steps, "energy": decaying(0)}).to_csv("run.csv", index=False)
    patients = pd.DataFrame({"run": steps // 1000, "patient_id": steps % 1000, "wait": rng.exponential(80, 3000)})
    patients.to_csv("patients.csv", index=False)
    faster = patients.assign(scenario="faster", wait=0.8 * patients["wait"])
    pd.concat([patients.assign(scenario="today"), faster]).to_csv("scenarios.csv", index=False)
    for seed, (name, legend) in enumerate({"energy": "Temperature", "dhdl_0": "dH/dl", "dhdl_1": "dH/dl"}.items()):
        header = f'@ xaxis label "Time (ps)"\n@TYPE xy\n@ s0 legend "{legend}"'
        np.savetxt(f"{name}.xvg", np.column_stack([steps, 300 + decaying(seed)]), header=header, comments="")
    for chain in (1, 2):
        pd.DataFrame(rng.normal(size=(1000, 2)), columns=["lp__", "mu"]).to_csv(f"chain_{chain}.csv", index=False)


@pytest.mark.slow
@pytest.mark.parametrize("page", with_versions(PAGES), ids=lambda page: page.name)
def test_links_code_and_commands_in_the_manual(page, tmp_path, monkeypatch, command, capsys):
    """Every block runs, in order, and a block of output is part of what the one before it printed."""
    text = page.read_text()
    assert all((page.parent / link).exists() for link in re.findall(r"\]\((?!http)([^)#]+)", text))
    tests = "".join(path.read_text() for path in (ROOT / "tests").glob("*.py"))
    assert all(f"def {name}(" in tests for name in re.findall(r"`(test_\w+)`", text))
    monkeypatch.chdir(tmp_path)
    write_the_files_that_the_manual_names()
    names, printed = {}, ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, names)
            printed = capsys.readouterr().out
        elif language == "text":
            assert block.strip() in printed
        else:
            for line in re.findall(
                r"^(?:python examples/|transient-jax (?:analyze|compare|inspect|plan) ).*", block, re.MULTILINE
            ):
                program, *arguments = shlex.split(line, comments=True)
                if program == "python":
                    finish(start_python(ROOT / arguments[0], *arguments[1:]))
                else:
                    status, printed, errors = command(*arguments)
                    assert status == 0, errors


def test_the_tutorial_states_the_exact_answers_of_its_queue():
    desk = runpy.run_path(str(ROOT / "examples" / "help_desk.py"))
    arrival, service = 1 / desk["MEAN_GAP"], 1 / desk["MEAN_WORK"]
    waits = 1 - tj.processes.MMc(arrival, service, 3).stationary_law(3).sum()
    rate = 3 * service - arrival  # of the exponential wait of those who wait
    text = (ROOT / "docs" / "tutorial.md").read_text()
    assert f"{waits / rate:.2f} minutes" in text and f"{np.log(waits / 0.05) / rate:.1f} minutes" in text


@pytest.mark.slow
@pytest.mark.parametrize("path", [path for path in SCRIPTS if path.stem != "help_desk"], ids=lambda path: path.name)
def test_example_scripts_draw_their_figure(path, tmp_path, monkeypatch):
    if path.stem == "mbar_windows":  # in a process of its own, since pymbar turns on JAX's 64-bit mode
        found = re.findall(r"thinned: (\S+) ± (\S+) kT", finish(start_python(path, tmp_path)))
        assert len(found) == 2 and all(abs(float(mean) - np.log(2) / 2) < Z * float(error) for mean, error in found)
    else:
        monkeypatch.setattr(sys, "argv", [path.name, str(tmp_path)])
        runpy.run_path(str(path), run_name="__main__")
    assert list(tmp_path.glob("*.png"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_are_saved_with_their_output_and_are_small(path):
    cells = [cell for cell in json.loads(path.read_text())["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in output.get("data", {}) for cell in cells for output in cell["outputs"])
    assert path.stat().st_size < 150_000


@pytest.mark.notebook
@pytest.mark.parametrize("path", with_versions(NOTEBOOKS), ids=lambda path: path.name)
def test_notebooks_run_and_show_a_figure(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=str(tmp_path), timeout=600)
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ()))
