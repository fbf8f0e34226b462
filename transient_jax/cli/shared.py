"""Options and output that several subcommands have in common."""

import json
import os
import re
from pathlib import Path

import click

seed_option = click.option("--seed", default=0, show_default=True, help="The same seed gives the same result.")
level_option = click.option("--level", default=0.95, show_default=True, help="The probability of each interval.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print strict JSON and nothing else.")
NEW_FILE = click.Path(dir_okay=False, path_type=Path)


def print_json(content: object) -> None:
    click.echo(json.dumps(content, indent=2, allow_nan=False))


def numbers(text: str, option: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",") if part.strip()]
    except ValueError:
        raise click.UsageError(f"{option} cannot be read as numbers separated by commas: {text!r}") from None


def check_output(path: Path | None, option: str, inputs: tuple[str, ...] = (), replaces: bytes | None = b"") -> None:
    """Before the work, so that a wrong path costs nothing.

    An existing file is replaced only if it is empty or its opening matches the pattern `replaces`; with None, never.
    """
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
        elif replaces is None:
            raise click.UsageError(f"{option} writes only new files, and {path} exists")
        elif path.is_file() or not path.exists():  # not a device, such as standard output
            with open(path, "r+b") as file:
                opening = file.read(1024)
            if opening and not re.match(replaces, opening):
                raise click.UsageError(f"{option} would write over {path}, which is another kind of file")
    except OSError as error:
        raise click.UsageError(f"{option}: cannot write {path}: {error.strerror or error}") from error
