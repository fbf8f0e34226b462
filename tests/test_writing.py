"""What is written is whole or absent, and takes the place of nothing that it should not."""

import errno
import os
import socket
import tempfile
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from rich.console import Group
from support import decaying, start_python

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
    assert saved.stat().st_mode & 0o077 == 0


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
    with pytest.raises(tj.InputError, match="exists"), writing(link, replaces=None):
        pass
    assert contents(tmp_path) == {"target": b"new", "link": b"new"}


def test_the_copy_of_a_private_file_is_private_and_a_new_file_is_as_any_other(tmp_path):
    (target := tmp_path / "target").write_text("old")
    usual = target.stat().st_mode
    target.chmod(0o640)
    with writing(target) as file:
        assert os.fstat(file.fileno()).st_mode & 0o077 == 0
    with writing(tmp_path / "new"):
        pass
    assert target.stat().st_mode & 0o777 == 0o640 and (tmp_path / "new").stat().st_mode == usual


def test_a_replaced_file_stays_with_its_group_or_with_none(tmp_path, monkeypatch):
    (target := tmp_path / "target").write_text("old")
    others = {*os.getgroups(), *([1] if os.geteuid() == 0 else [])} - {target.stat().st_gid}
    if not others:
        pytest.skip("this user has only one group")
    os.chown(target, -1, group := min(others))
    target.chmod(0o640)
    with writing(target):
        pass
    assert (target.stat().st_gid, target.stat().st_mode & 0o777) == (group, 0o640)
    monkeypatch.setattr(os, "chown", mock.Mock(side_effect=PermissionError))
    with writing(target):
        pass
    assert target.stat().st_mode & 0o777 == 0o600


def test_to_html_replaces_only_a_report(tmp_path):
    found, page = tj.analyze(decaying(0, 600), draws=100), tmp_path / "page.html"
    found.to_html(page)
    found.to_html(page)
    for text in ("x\n1\n", "<!doctype html><p>Mine", page.read_text().replace("</body>", "<p>My notes</body>")):
        page.write_text(text)
        with pytest.raises(tj.InputError, match="another name"):
            found.to_html(page)
        assert contents(tmp_path) == {"page.html": text.encode()}


@pytest.mark.slow
def test_only_the_first_machine_tries_the_paths_and_its_refusal_stops_all(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    flags = "-m", "transient_jax", *STUDY, "--out", tmp_path / "absent" / "a.nc", "--coordinator", address, 2
    machines = [start_python(*flags, rank, JAX_COORDINATOR_BIND_ADDRESS=address) for rank in (0, 1)]
    try:
        first, second = (machine.communicate(timeout=120)[1] for machine in machines)
    finally:
        for machine in machines:
            machine.kill()
    assert [machine.returncode for machine in machines] == [2, 2]
    assert "no folder" in first and "no folder" not in second and "process 0 refused" in second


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
