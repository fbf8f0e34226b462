"""The subcommands that read files."""

import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .shared import NEW_FILE, check_output, json_option, level_option, numbers, print_json, seed_option

_POSITIVE = click.FloatRange(0, min_open=True)
_HTML = rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)"
_READING = (
    click.argument("files", nargs=-1, required=True, metavar="FILE..."),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="NAME",
        help="A series, by name or position. Repeatable; by default all.",
    ),
    click.option("--time", metavar="NAME", help='The column of time stamps, or "none".'),
    click.option("--replication", metavar="NAME", help='The column that names the run, or "none".'),
    click.option(
        "--held/--per-event", default=None, help="Values hold until the next stamp, or are one observation each."
    ),
    click.option("--skip-invalid", is_flag=True, help="Leave out NaN and infinite values."),
    click.option("--delimiter", metavar="CHAR", help='One character, "tab" or "space".'),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="Such as cp1251."),
    click.option("--header/--no-header", default=None, help="Whether the table has a row of names."),
    click.option("--day-first/--month-first", default=None, help="How to read 01/02/2024."),
    click.option("--section", metavar="NAME", help="A sheet, LAMMPS run block (or 2-4), TI region, data set or group."),
    click.option(
        "--by",
        multiple=True,
        metavar="NAME",
        help='A column whose values each get a result. Repeatable. "file" does so for files, and "none" pools.',
    ),
    click.option("--weight", metavar="NAME", help='The column of how many steps each row counts for, or "none".'),
    click.option(
        "--period", multiple=True, metavar="[NAME=]PERIOD", help='For angles: 360, 2pi or "none". Repeatable.'
    ),
    click.option("--axes", metavar="NAMES", help="What an array's axes count, such as steps,runs,series."),
    click.option("--between", nargs=2, metavar="FIRST SECOND", help="In an event log, the time between two events."),
)


def _reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_READING):
        command = option(command)
    return command


def _tolerance(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise click.UsageError(f'--tolerance must be a number or "none", not {text!r}') from None


def _bins(text: str | None) -> Any:
    if text is None or text == "states":
        return text
    return int(text) if text.isdecimal() else numbers(text, "--bins")


@click.command()
@_reading_options
@click.option("--horizon", type=float, help="When the last held value ends.")
@click.option("--bins", help='"states", a number of cells, or edges such as 0,1,2.5.')
@click.option("--model", help="birth_death, block_bootstrap, continuous_chain or discrete_chain.")
@click.option(
    "--tolerance",
    default="0.1",
    show_default=True,
    metavar="FLOAT|none",
    help='The mismatch that you accept for the kept part. With "none", the precision is the goal instead.',
)
@click.option("--precision", type=_POSITIVE, help="The wanted half-width of the mean's interval, in the series' unit.")
@click.option("--relative-precision", type=_POSITIVE, help="The same as a share of the mean, such as 0.01.")
@click.option("--device", help="cpu or gpu, to run the compiled core there. By default only many series are compiled.")
@level_option
@seed_option
@json_option
@click.option("--report", type=NEW_FILE, help="Write a self-contained HTML page.")
@click.option(
    "--keep", type=NEW_FILE, help="Write the rows after the cut to a new file: CSV, or the input's own format."
)
@click.option("--require-steady", is_flag=True, help="Exit with 1 unless every series was analysed and is steady.")
def analyze(
    files: tuple[str, ...],
    horizon: float | None,
    bins: str | None,
    model: str | None,
    tolerance: str,
    precision: float | None,
    relative_precision: float | None,
    device: str | None,
    level: float,
    seed: int,
    as_json: bool,
    report: Path | None,
    keep: Path | None,
    require_steady: bool,
    **reading: Any,
) -> int:
    """Say where to cut, and how sure that is.

    Several files are replications, unless they differ or you say --by file. Use - for standard input.
    """
    check_output(report, "--report", files, replaces=_HTML)
    check_output(keep, "--keep", files, replaces=None)
    if keep and report and keep.resolve() == report.resolve():
        raise click.UsageError("--keep and --report name the same file")
    goal: dict[str, Any] = {
        "tolerance": _tolerance(tolerance),
        "precision": precision,
        "relative_precision": relative_precision,
    }
    if all(value is None for value in goal.values()):
        raise click.UsageError("--tolerance none leaves no goal; add --precision or --relative-precision")
    from ..analysis import analyze
    from ..readers.files import load
    from ..readers.kept import kept_format, write_kept
    from ..readers.table import Options
    from ..report import terminal
    from ..result import ResultSet

    loaded = load(files, Options(**reading), horizon)
    form = kept_format(loaded.table, files, keep) if keep else ""
    found = analyze(loaded.traces, bins=_bins(bins), model=model, level=level, seed=seed, device=device, **goal)
    if as_json:
        print_json(found.to_dict())
    else:
        terminal.show(terminal.analysis(found))
    if report:
        from ..report.page import write_page

        write_page(found, report, shlex.join(["transient-jax", *sys.argv[1:]]))
        click.echo(f"Wrote {report}.", err=True)
    if keep:
        results = found.deciding() if isinstance(found, ResultSet) else [found]
        rows = write_kept(loaded, {str(result.trace.name): result.warmup.estimate for result in results}, keep, form)
        click.echo(f"Wrote {rows:,} of {len(loaded.table.frame):,} rows to {keep}.", err=True)
    return int(require_steady and (found.verdict != "steady" or bool(loaded.table.notes.skipped)))


@click.command()
@_reading_options
@seed_option
@json_option
def compare(files: tuple[str, ...], seed: int, as_json: bool, **reading: Any) -> None:
    """Show our cut beside those of the classical rules."""
    from ..analysis import compare
    from ..estimate import json_number
    from ..readers.files import load
    from ..readers.table import Options
    from ..report import terminal

    traces = load(files, Options(**reading)).traces
    tables = {name: compare(trace, seed=seed) for name, trace in traces.items()}
    if as_json:
        plain = {
            name: {rule: {key: json_number(value) for key, value in row.items()} for rule, row in table.iterrows()}
            for name, table in tables.items()
        }
        print_json(plain if len(plain) > 1 else plain.popitem()[1])
    else:
        notices = dict.fromkeys(notice for trace in traces.values() for notice in trace.notices)
        terminal.show(terminal.comparisons(tables, notices))
