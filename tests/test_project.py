"""The layout, the code in the manual, and the examples."""

import ast
import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from support import Z, decaying, finish, start_python

import transient_jax as tj

ROOT = Path(__file__).parents[1]
LAYERS = (
    "__main__ cli plots report sequential study analysis result batching core decision rules "
    "models posterior warmup exact theory coupling occupancy processes readers trace estimate _digits _progress "
    "_devices _control _arrays _types errors"
).split()
ON_CALL = {("result", "report"), ("exact", "report")}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def test_the_report_reads_no_private_field():
    for path in (ROOT / "transient_jax" / "report").glob("*.py"):
        used = [node.attr for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Attribute)]
        assert [name for name in used if re.match("_[a-z]", name) and name != "_replace"] == [], path.name


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text()
    inner = [name for outer in tj.__all__ for name in getattr(getattr(tj, outer), "__all__", ())]
    assert [name for name in (*tj.__all__, *inner) if not re.search(rf"`(tj\.)?{name}\b", reference)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_code_and_commands_in_the_manual(page, tmp_path, monkeypatch, command):
    text = page.read_text()
    assert all((page.parent / link).exists() for link in re.findall(r"\]\((?!http)([^)#]+)", text))
    tests = "".join(path.read_text() for path in (ROOT / "tests").glob("*.py"))
    assert all(f"def {name}(" in tests for name in re.findall(r"`(test_\w+)`", text))
    monkeypatch.chdir(tmp_path)
    np.savetxt(
        "run.csv", np.column_stack([np.arange(3000), decaying(0)]), delimiter=",", header="time,energy", comments=""
    )
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    for line in re.findall(r"^transient-jax ((?:analyze|compare|plan) .*)", text, re.MULTILINE):
        assert command(*shlex.split(line, comments=True))[0] == 0


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example_scripts_draw_their_figure(path, tmp_path, monkeypatch):
    if path.stem == "mbar_windows":  # in a process of its own, since pymbar turns on JAX's 64-bit mode
        found = re.findall(r"thinned: (\S+) ± (\S+) kT", finish(start_python(path, tmp_path)))
        assert len(found) == 2 and all(abs(float(mean) - np.log(2) / 2) < Z * float(error) for mean, error in found)
    else:
        monkeypatch.setattr(sys, "argv", [path.name, str(tmp_path)])
        runpy.run_path(str(path), run_name="__main__")
    assert list(tmp_path.glob("*.png"))


@pytest.mark.notebook
@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.ipynb")), ids=lambda path: path.name)
def test_notebooks_run_and_show_a_figure(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=str(tmp_path), timeout=600)
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ()))
