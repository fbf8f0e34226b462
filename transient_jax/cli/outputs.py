"""Where the commands may write, and the saving of a dataset that took long to make."""

import io
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from .._writing import refusal_to_replace, scratch_beside, writing
from ..errors import InputError

if TYPE_CHECKING:
    import xarray as xr

NEW_FILE = click.Path(dir_okay=False, path_type=Path)
_OWN_VARIABLE = {"study": "censored", "sweep": "stopped"}  # by which the dataset of each is known


def _is_dataset(path: Path, kind: str) -> bool:
    import h5netcdf

    try:
        with h5netcdf.File(path, "r") as file:
            return "format_version" in file.attrs and _OWN_VARIABLE[kind] in file.variables
    except (OSError, ValueError):
        return False


def warn_of_suffix(path: Path | None, option: str, kind: str, suffixes: tuple[str, ...]) -> None:
    """A name that promises another format is still written, since scripts may rely on it."""
    suffix = Path(path.name.lower().removesuffix(".gz").removesuffix(".bz2")).suffix if path else ""
    if suffix and suffix not in suffixes:
        click.echo(f"warning: {option} writes {kind}, though the name ends in {suffix}; use {suffixes[0]}", err=True)


def check_output(
    path: Path | None, option: str, inputs: tuple[str, ...], replaces: Callable[[Path], bool] | None
) -> None:
    """Before the work, so that a wrong path costs nothing. `replaces` is as in `writing`."""
    if path is None:
        return
    try:
        if not path.parent.is_dir():
            raise click.UsageError(f"{option}: there is no folder {path.parent}")
        if not os.path.lexists(path):
            path.touch(exist_ok=False)
            path.unlink()
        elif path.exists() and any(os.path.exists(name) and path.samefile(name) for name in inputs):
            raise click.UsageError(f"{option} would write over the input {path}; choose a new file")
        elif replaces is None or path.is_file() or not path.exists():  # not a device, such as standard output
            if refusal := refusal_to_replace(path, replaces):
                raise OSError(refusal)
            (scratch := scratch_beside(path)).touch()
            scratch.unlink()
    except OSError as error:
        raise click.UsageError(f"{option}: cannot write {path}: {error.strerror or error}") from error


def check_report(report: Path | None, inputs: tuple[str, ...] = ()) -> None:
    if report:
        from ..report.mark import is_report

        check_output(report, "--report", inputs, replaces=is_report)


def check_out(out: Path | None, kind: str, process: str, checkpoint: str | None) -> None:
    """For the `--out` of a study or a sweep, which may replace only an earlier one."""
    model_file = (process.rpartition(":")[0],) if ":" in process else ()
    check_output(out, "--out", model_file, lambda path: _is_dataset(path, kind))
    if out and checkpoint and out.resolve().parent == Path(checkpoint).resolve() and out.suffix in (".json", ".npz"):
        raise click.UsageError(f"--out could write over the checkpoint's own files as {out}; choose another name")
    warn_of_suffix(out, "--out", "netCDF", (".nc", ".nc4", ".netcdf", ".h5"))


def _without_slashes(dataset: "xr.Dataset") -> "xr.Dataset":
    """netCDF allows none in a name."""
    renamed = dataset.rename({name: str(name).replace("/", "_per_") for name in dataset.variables if "/" in str(name)})
    renamed.attrs = {name.replace("/", "_per_"): value for name, value in dataset.attrs.items()}
    return renamed


def save_dataset(dataset: "xr.Dataset", out: Path, checkpoint: str | None) -> None:
    """If that fails, the error says where the result still is."""
    import h5netcdf
    from xarray.backends import H5NetCDFStore

    # HDF5 crashes the process when a write fails, so it writes only to memory. There xarray 2025.1's `to_netcdf` would
    # ignore the engine.
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as memory:
        _without_slashes(dataset).dump_to_store(H5NetCDFStore(memory, mode="w"))
    try:
        with writing(out) as file:
            file.write(content.getbuffer())
    except InputError as error:
        rescue = "the checkpoint holds the result, so the same command writes it without simulating again"
        raise InputError(f"{error}; {rescue if checkpoint else _saved_elsewhere(content, out)}") from error


def _saved_elsewhere(content: io.BytesIO, out: Path) -> str:
    try:
        spare = Path(tempfile.gettempdir(), f"transient-jax-{os.getpid()}-{out.name}")
        with writing(spare, replaces=None, private=True) as file:
            file.write(content.getbuffer())
    except (InputError, OSError):
        return "the result is lost but for what was printed, which --checkpoint would prevent"
    return f"the result is in {spare} instead"
