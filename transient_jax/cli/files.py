"""The subcommands that read files."""

import os
import shlex
import sys
from collections.abc import Callable, Sequence
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .outputs import NEW_FILE, check_output, check_report, warn_of_suffix
from .shared import (
    SHARE,
    Grouped,
    accept_option,
    cycle_of,
    json_option,
    level_option,
    numbers,
    print_json,
    seed_option,
    tolerance_of,
)

if TYPE_CHECKING:
    from ..result import Result, ResultSet
    from ..result.ranking import Ranking

_POSITIVE = click.FloatRange(0, min_open=True)
_READING = (
    click.argument("files", nargs=-1, required=True, metavar="FILE..."),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="NAME",
        help="A series, by name or position. Repeatable; by default all.",
    ),
    click.option("--ignore", multiple=True, metavar="NAME", help="A column that is no output. Repeatable."),
    click.option("--time", metavar="NAME", help='The column of time stamps, or "none".'),
    click.option("--replication", metavar="NAME", help='The column that names the run, "file" or "none".'),
    click.option(
        "--held/--per-event", default=None, help="Values hold until the next stamp, or are one observation each."
    ),
    click.option("--skip-invalid", is_flag=True, help="Leave out NaN, infinite values and words among numbers."),
    click.option("--missing", multiple=True, metavar="NUMBER", help='A marker for no value, such as -1, or "none".'),
    click.option("--delimiter", metavar="CHAR", help='One character, "tab" or "space".'),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="Such as cp1251."),
    click.option("--header/--no-header", default=None, help="Whether the table has a row of names."),
    click.option("--day-first/--month-first", default=None, help="How to read 01/02/2024."),
    click.option("--durations", type=click.Choice(["h:m", "m:s"]), help="How to read 4:05."),
    click.option(
        "--section", metavar="NAME", help="A sheet, run, LAMMPS block (or 2-4), TI region, data set or group."
    ),
    click.option(
        "--by",
        multiple=True,
        metavar="NAME",
        help='A column whose values each get a result. Repeatable. "file" does so for files, and "none" pools.',
    ),
    click.option("--weight", metavar="NAME", help='The column of how many steps each row counts for, or "none".'),
    click.option(
        "--period",
        multiple=True,
        metavar="[NAME=]PERIOD",
        help='For angles, not cycles in time: 360, 2pi or "none". Repeatable.',
    ),
    click.option("--axes", metavar="NAMES", help="What the axes of an array or a table count, such as runs,steps."),
    click.option("--between", nargs=2, metavar="FIRST SECOND", help="In an event log, the time between two events."),
    click.option(
        "--until", metavar="TIME", help="The last time stamp to read; with no clock, the last row of each run."
    ),
)


_ANALYSIS = (
    click.option(
        "--bins",
        metavar="states|N|EDGES",
        help="The groups of values on which the mismatch compares the run with the steady state: "
        '"states" for each distinct value, a number of ranges, or edges such as 0,1,2.5. By default they are chosen.',
    ),
    click.option(
        "--model",
        metavar="NAME",
        help="How the steady state is inferred: block_bootstrap for any output; or, for states that are "
        "Markov, birth_death or chain. By default one that fits is chosen.",
    ),
    click.option(
        "--tolerance",
        default="0.1",
        show_default=True,
        metavar="FLOAT|none",
        help='The mismatch that you accept for the kept part. With "none", the precision is the goal instead.',
    ),
    click.option("--precision", type=_POSITIVE, help="The wanted half-width of the mean's interval, in its own unit."),
    click.option("--relative-precision", type=SHARE, help="The same as a share of the mean, such as 0.01 or 1%."),
    click.option(
        "--probability",
        default=0.8,
        type=SHARE,
        show_default=True,
        help="The chance that the advised length meets the goal.",
    ),
    click.option(
        "--warmup", type=float, help="A cut of your own: a time if values are held, otherwise a count of rows."
    ),
    click.option(
        "--warmup-time", metavar="TIME", help="A cut of your own on the clock: a number, a date or such as 7d."
    ),
    click.option(
        "--cycle",
        metavar="PERIOD",
        help="The period with which the output repeats in time: in the clock's unit, in rows, or such as 24h or 7d. "
        'With "none", no cycle is sought.',
    ),
    click.option("--quantile", "quantiles", type=SHARE, multiple=True, help="Also give this quantile, such as 0.95."),
    click.option("--above", type=float, multiple=True, help="Also give the probability of a value above this."),
    click.option(
        "--convergence", type=SHARE, help="Also say when a run comes within this distance of the steady state: 0.05."
    ),
    click.option("--next-length", type=_POSITIVE, help="Also plan the warm-up of new runs of this length."),
    click.option("--next-replications", type=click.IntRange(1), help="How many such runs there will be.  [default: 1]"),
    accept_option,
    click.option("--device", help="cpu or gpu, to compile the analysis and run it there. Seldom worth it."),
    level_option,
    seed_option,
    json_option,
    click.option("--all", "everything", is_flag=True, help="Show every series, and not only the worst."),
)
_SETTINGS = """bins model tolerance precision relative_precision warmup warmup_time cycle quantiles above probability
    convergence accept device level seed""".split()
GAVE_UP = 3  # the exit status of `watch` when the file stops growing


def _with(*options: Callable[..., Any]) -> Callable[..., Any]:
    return lambda command: reduce(lambda decorated, option: option(decorated), reversed(options), command)


def _bins(text: str | None) -> str | int | list[float] | None:
    if text is None or text == "states":
        return text
    return int(text) if text.isdecimal() else numbers(text, "--bins")


def _take_settings(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the arguments of `analyze` from a command's options. Checking them needs no data, so it comes first."""
    from ..decision.goal import Goal
    from ..trace.doubts import checked_kinds

    settings = {name: options.pop(name) for name in _SETTINGS}
    settings |= {"tolerance": tolerance_of(settings["tolerance"]), "bins": _bins(settings["bins"])}
    length, replications = options.pop("next_length"), options.pop("next_replications")
    if replications and length is None:
        raise click.UsageError("--next-replications needs --next-length")
    settings["next_experiment"] = length and (length, replications or 1)
    settings["cycle"] = cycle_of(settings["cycle"])
    if all(settings[name] is None for name in ("tolerance", "precision", "relative_precision")):
        raise click.UsageError("--tolerance none leaves no goal; add --precision or --relative-precision")
    Goal(*(settings[name] for name in Goal._fields)).checked()
    checked_kinds(settings["accept"])
    return settings


def _print(
    found: "Result | ResultSet",
    as_json: bool,
    everything: bool,
    profile: bool = False,
    rankings: Sequence["Ranking"] = (),
) -> None:
    from ..report import terminal

    if as_json:
        content = found.to_dict()
        for ranking in rankings:
            for name in ranking.names:
                place = {"probability": ranking.probability.get(name), "contender": name in ranking.contenders}
                content[name].setdefault("best", []).append(
                    {"quantity": ranking.quantity, "lowest": ranking.lowest, **place}
                )
        print_json(content)
    else:
        terminal.show(terminal.analysis(found, everything))
        if profile:
            terminal.show(terminal.profiles(found))
        if rankings:
            terminal.show(terminal.rankings(rankings))


@click.command(cls=Grouped)
@_with(*_READING, click.option("--horizon", type=float, help="When the last held value ends."), *_ANALYSIS)
@click.option("--baseline", metavar="NAME", help="A scenario, file or series to compare the means of the others with.")
@click.option(
    "--best", type=click.Choice(["lowest", "highest"]), help="Say which scenario, file or series may be the best."
)
@click.option("--paired", is_flag=True, help="The scenarios share their random numbers, run by run.")
@click.option("--profile", is_flag=True, help="Also print the mean at each phase of the cycle.")
@click.option("--report", type=NEW_FILE, help="Write a self-contained HTML page.")
@click.option("--keep", type=NEW_FILE, help="Write the rows after the cut to a new file: CSV, or the input's format.")
@click.option("--decorrelate", is_flag=True, help="With --keep, write only rows that are nearly independent.")
@click.option("--require-steady", is_flag=True, help="Exit with 1 unless every series was analysed and is steady.")
def analyze(
    files: tuple[str, ...],
    horizon: float | None,
    as_json: bool,
    everything: bool,
    baseline: str | None,
    best: str | None,
    paired: bool,
    profile: bool,
    report: Path | None,
    keep: Path | None,
    decorrelate: bool,
    require_steady: bool,
    **options: Any,
) -> int:
    """Say where to cut, and how sure that is.

    Several files are replications, unless they differ, their clocks continue one another, or you say --by file.
    Use - for standard input.
    """
    check_report(report, files)
    check_output(keep, "--keep", files, replaces=None)
    if keep and report and keep.resolve() == report.resolve():
        raise click.UsageError("--keep and --report name the same file")
    if (paired and baseline is None and best is None) or (decorrelate and keep is None):
        raise click.UsageError(
            "--decorrelate needs --keep" if decorrelate and not keep else "--paired needs --baseline or --best"
        )
    settings = _take_settings(options)
    from ..analysis import analyze
    from ..readers.files import load
    from ..readers.kept import kept_format, write_kept
    from ..readers.table import Options
    from ..result import ResultSet
    from ..result.statistic import Statistic

    loaded = load(files, Options(**options), horizon)
    form = kept_format(loaded.table, files, keep) if keep else ""
    warn_of_suffix(report, "--report", "HTML", (".html", ".htm"))
    warn_of_suffix(keep if form == ".csv" else None, "--keep", "CSV", (".csv", ".txt", ".dat"))
    if (baseline is not None or best) and len(loaded.traces) == 1:
        raise click.UsageError(
            f"{'--best' if best else '--baseline'} needs several scenarios; tell them apart with --by NAME or --by file"
        )
    found = analyze(loaded.traces, **settings)
    found = found if baseline is None else found.against(baseline, paired=paired)
    asked = Statistic.asked(settings["quantiles"], settings["above"])
    outputs = found.scenarios() if best else {}
    rankings = [
        found.best(name, lowest=best == "lowest", paired=paired, **one._asdict()) for name in outputs for one in asked
    ]
    _print(found, as_json, everything, profile, rankings)
    if report:
        from ..report.page import write_page

        write_page(found, report, shlex.join(["transient-jax", *sys.argv[1:]]), rankings)
        click.echo(f"Wrote {report}.", err=True)
    if keep:
        results = found.deciding() if isinstance(found, ResultSet) else [found]
        thinning = ResultSet({str(result.trace.name): result for result in results}).thinning() if decorrelate else {}
        timelines, cuts = [result.timeline for result in results], [result._cut for result in results]
        rows, total = write_kept(loaded, timelines, cuts, list(thinning.values()), keep, form)
        click.echo(f"Wrote {rows:,} of {total:,} rows to {keep}.", err=True)
    return int(require_steady and bool(found.doubts))


@click.command(cls=Grouped)
@_with(*_READING, *_ANALYSIS)
@click.option("--first", default=200, type=click.IntRange(16), show_default=True, help="Values before the first look.")
@click.option("--every", default=5.0, type=_POSITIVE, show_default=True, help="Seconds between checks of the file.")
@click.option("--patience", default=600.0, type=_POSITIVE, show_default=True, help="Seconds to wait for new output.")
def watch(
    files: tuple[str, ...], as_json: bool, everything: bool, first: int, every: float, patience: float, **options: Any
) -> int:
    """Follow a file that a job is writing, until the goal is met.

    Exits with 0 when it is, so that a script can stop the job; with 3 if the file stops growing first; and with 2 if
    it cannot be read. Rows that were there already count only if none is added before the patience runs out.
    """
    if "-" in files:
        raise click.UsageError("watch follows files, and cannot follow standard input")
    # Before the imports, in which a job that began with us writes its first rows.
    earlier = [file for file in files if os.path.isfile(file) and os.path.getsize(file)]
    settings = _take_settings(options)
    from ..readers.table import Options
    from ..report.words import printable
    from ..sequential.watch import watch

    def say(line: str) -> None:
        click.echo(printable(line), err=True)

    watched = watch(
        files, Options(**options), settings, first=first, every=every, patience=patience, say=say, earlier=earlier
    )
    if watched.found is not None:
        _print(watched.found, as_json, everything)
    if watched.old:
        say(f"This is old output: {', '.join(watched.old)} gained no row while it was watched.")
    say("The goal is met." if watched.reached else f"Nothing was written for {patience:g} s, and {watched.obstacle}.")
    return 0 if watched.reached else GAVE_UP


@click.command(cls=Grouped)
@_with(*_READING)
@json_option
@click.option("--all", "everything", is_flag=True, help="Show every column and series.")
def inspect(files: tuple[str, ...], as_json: bool, everything: bool, **reading: Any) -> None:
    """Show how a file is read, and analyse nothing."""
    from ..errors import InputError
    from ..readers.inspection import inspection
    from ..readers.table import Options
    from ..report import terminal
    from ..report.inspection import text_of

    found = inspection(files, Options(**reading))
    if as_json:
        print_json(found.to_dict())
    else:
        terminal.show(text_of(found, everything))
    if found.refusal:
        raise InputError(found.refusal)


@click.command(cls=Grouped)
@_with(*_READING)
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
        terminal.show(terminal.comparisons(tables, traces))
