"""Options and output that several subcommands have in common."""

import json
import os
import re
from pathlib import Path
from typing import Any

import click


class Share(click.ParamType):
    """A number, which may be written as a percentage."""

    name = "share"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            return float(value[:-1]) / 100 if str(value).endswith("%") else float(value)
        except ValueError:
            self.fail(f"{value!r} is not a number such as 0.05, or a percentage such as 5%", param, ctx)


SHARE = Share()


class Grouped(click.Command):
    """Lists its options under the headings of `GROUPS`."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {
            param.opts[-1]: param.get_help_record(ctx)
            for param in self.get_params(ctx)
            if isinstance(param, click.Option)
        }
        for heading, flags in GROUPS.items():
            if rows := [record for flag in flags.split() if (record := records.pop(flag, None))]:
                with formatter.section(heading):
                    formatter.write_dl(rows)
        with formatter.section("Other"):
            formatter.write_dl([record for record in records.values() if record])


GROUPS = {
    "What to analyse": "--column --ignore --by --section --between --until --cycle",
    "Your goal": "--tolerance --precision --relative-precision --level --probability --require-steady",
    "Further answers": "--quantile --above --baseline --best --paired --profile",
    "When to look": "--first --every --patience",
    "Output": "--json --all --report --keep --decorrelate",
    "What the columns mean, if misread": "--time --held --horizon --replication --weight --period --axes",
    "How the text is written, if misread": "--delimiter --decimal --encoding --header --day-first --skip-invalid",
    "The method": "--warmup --warmup-time --bins --model --seed --device",
}
seed_option = click.option("--seed", default=0, show_default=True, help="The same seed gives the same result.")
level_option = click.option(
    "--level", default=0.95, type=SHARE, show_default=True, help="The probability of each interval."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print strict JSON and nothing else.")
HTML = rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)"
NEW_FILE = click.Path(dir_okay=False, path_type=Path)


def tolerance_of(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else SHARE.convert(text, None, None)
    except click.BadParameter:
        raise click.UsageError(f'--tolerance must be a number or "none", not {text!r}') from None


def print_json(content: object) -> None:
    click.echo(json.dumps(content, indent=2, allow_nan=False))


def numbers(text: str, option: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",") if part.strip()]
    except ValueError:
        raise click.UsageError(f"{option} cannot be read as numbers separated by commas: {text!r}") from None


def warn_of_suffix(path: Path | None, option: str, kind: str, suffixes: tuple[str, ...]) -> None:
    """A name that promises another format is still written, since scripts may rely on it."""
    suffix = Path(path.name.lower().removesuffix(".gz").removesuffix(".bz2")).suffix if path else ""
    if suffix and suffix not in suffixes:
        click.echo(f"warning: {option} writes {kind}, though the name ends in {suffix}; use {suffixes[0]}", err=True)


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
