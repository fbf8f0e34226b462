"""Options and output that several subcommands have in common."""

import json
from pathlib import Path
from typing import Any

import click

seed_option = click.option("--seed", default=0, show_default=True, help="The same seed gives the same result.")
level_option = click.option("--level", default=0.95, show_default=True, help="The probability of each interval.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print strict JSON and nothing else.")
NEW_FILE = click.Path(dir_okay=False, path_type=Path)


def print_json(content: Any) -> None:
    click.echo(json.dumps(content, indent=2, allow_nan=False))


def numbers(text: str, option: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",") if part.strip()]
    except ValueError:
        raise click.UsageError(f"{option} cannot be read as numbers separated by commas: {text!r}") from None


def check_output(path: Path | None, option: str, inputs: tuple[str, ...] = (), must_be_new: bool = False) -> None:
    """Before the work, so that a wrong path costs nothing."""
    if path is None:
        return
    if path.exists() and any(Path(name).exists() and path.samefile(name) for name in inputs):
        raise click.UsageError(f"{option} would write over the input {path}; choose a new file")
    if must_be_new and path.exists():
        raise click.UsageError(f"{option} writes only new files, and {path} exists")
    if not path.parent.is_dir():
        raise click.UsageError(f"{option}: there is no folder {path.parent}")
