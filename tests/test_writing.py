"""What is written is whole or absent, and takes the place of nothing that it should not."""

import errno
import os
import tempfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from rich.console import Group
from support import decaying

import transient_jax as tj
from transient_jax._writing import writing
from transient_jax.study import run

STUDY = "study", "MM1", "--param", "arrival_rate=0.5", "--param", "service_rate=1", "--horizon", 50


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def fill_the_disk(monkeypatch, times=10**6):
    real, failures = os.fsync, iter(range(times))

    def fsync(file):
        if next(failures, None) is not None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(file)

    monkeypatch.setattr(os, "fsync", fsync)


@pytest.fixture
def study(monkeypatch):
    """A study's dataset in place of the study, which would take half a minute to compile."""
    from transient_jax.report import terminal

    dataset = xr.Dataset({"censored": ("start", [0.0])}, attrs={"format_version": 1})
    monkeypatch.setattr(run, "run_study", lambda *_, **__: dataset)
    monkeypatch.setattr(terminal, "study", lambda _: Group("the summary"))
    return dataset


@pytest.mark.slow
def test_a_full_disk_leaves_things_as_they_were(tmp_path, monkeypatch, command, study):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"x": decaying(0, 600)}).to_csv("run.csv", index=False)
    calls = [
        ("analyze", "run.csv", "--report", "a.html"),
        (*STUDY, "--out", "a.nc"),
        ("analyze", "run.csv", "--keep", "k.csv"),
    ]
    assert [command(*call)[0] for call in calls[:2]] == [0, 0]
    before = contents(tmp_path)
    with monkeypatch.context() as full:
        fill_the_disk(full)
        failed = [command(*call) for call in calls]
    assert all(status == 2 and "No space left" in errors for status, _, errors in failed)
    assert "the summary" in failed[1][1] and "the result is lost" in failed[1][2] and contents(tmp_path) == before
    assert [command(*call)[0] for call in calls] == [0, 0, 0]


def test_a_study_that_cannot_be_written_is_saved_elsewhere(tmp_path, monkeypatch, command, study):
    (spare := tmp_path / "spare").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(spare))
    fill_the_disk(monkeypatch, times=1)
    status, _, errors = command(*STUDY, "--out", tmp_path / "a.nc")
    (saved,) = spare.iterdir()
    assert status == 2 and str(saved) in errors and xr.load_dataset(saved).identical(study)


def test_out_replaces_only_an_earlier_study(tmp_path, command, study):
    (tmp_path / "run.csv").write_text("x\n1\n")
    xr.Dataset({"x": ("draw", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    before = contents(tmp_path)
    for name in ("run.csv", "other.nc", "settings.json"):
        assert command(*STUDY, "--checkpoint", tmp_path, "--out", tmp_path / name)[0] == 2
    assert contents(tmp_path) == before


def test_a_link_is_followed_and_permissions_are_kept(tmp_path):
    (target := tmp_path / "target").write_text("old")
    target.chmod(0o600)
    (link := tmp_path / "link").symlink_to(target)
    with writing(link) as file:
        file.write(b"new")
    assert link.is_symlink() and target.read_text() == "new" and target.stat().st_mode & 0o777 == 0o600
    with pytest.raises(tj.InputError, match="exists"), writing(link, only_new=True):
        pass
    assert contents(tmp_path) == {"target": b"new", "link": b"new"}


@pytest.mark.parametrize(("name", "copies"), [("kept.csv", 1), ("kept.parquet", 1), ("kept.csv", 2)])
def test_agents_rows_are_kept_as_they_were(tmp_path, command, name, copies):
    places = pd.MultiIndex.from_product([range(2), range(60), range(3)], names=["RunId", "Step", "AgentID"])
    frame = places.to_frame(index=False).assign(wealth=np.random.default_rng(0).integers(9, size=360))
    frame.insert(1, "iteration", frame["RunId"])
    paths = [tmp_path / f"{copy}.csv" for copy in range(copies)]
    for path in paths:
        frame.to_csv(path, index=False)
    assert command("analyze", *paths, "--warmup", 10, "--keep", tmp_path / name)[0] == 0
    kept = (pd.read_csv if name.endswith("csv") else pd.read_parquet)(tmp_path / name)
    np.testing.assert_array_equal(kept[list(frame)], pd.concat([frame[frame["Step"] >= 10]] * copies))
    assert tj.analyze(frame, warmup=10, draws=100).trim(frame).equals(frame[frame["Step"] >= 10])


def test_a_name_is_no_formula_in_a_file_with_semicolons(tmp_path, command):
    pd.DataFrame({"time": range(600), "=x, y": decaying(0, 600)}).to_csv(tmp_path / "a.csv", sep=";", index=False)
    assert command("analyze", tmp_path / "a.csv", "--keep", tmp_path / "b.csv")[0] == 0
    assert (tmp_path / "b.csv").read_text().startswith("time;'=x, y\n")
