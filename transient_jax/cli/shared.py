"""Options and output that several subcommands have in common."""

import json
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
    "Your goal": "--tolerance --precision --relative-precision --level --probability --require-steady --accept",
    "Further answers": "--quantile --above --baseline --best --paired --profile --convergence --next-length"
    " --next-replications",
    "When to look": "--first --every --patience",
    "Output": "--json --all --report --keep --decorrelate",
    "What the columns mean, if misread": "--time --held --horizon --replication --weight --period --axes",
    "How the text is written, if misread": "--delimiter --decimal --encoding --header --day-first"
    " --durations --skip-invalid --missing",
    "The method": "--warmup --warmup-time --bins --model --seed --device",
}
seed_option = click.option("--seed", default=0, show_default=True, help="The same seed gives the same result.")
level_option = click.option(
    "--level", default=0.95, type=SHARE, show_default=True, help="The probability of each interval."
)
accept_option = click.option(
    "--accept", multiple=True, metavar="KIND", help="A kind of doubt that you know to be harmless. Repeatable."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print strict JSON and nothing else.")


def tolerance_of(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else SHARE.convert(text, None, None)
    except click.BadParameter:
        raise click.UsageError(f'--tolerance must be a number or "none", not {text!r}') from None


def cycle_of(text: str | None) -> str | bool | None:
    return False if text and text.lower() == "none" else text


def print_json(content: object) -> None:
    click.echo(json.dumps(content, indent=2, allow_nan=False))


def numbers(text: str, option: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",") if part.strip()]
    except ValueError:
        raise click.UsageError(f"{option} cannot be read as numbers separated by commas: {text!r}") from None
