"""The subcommand `sweep`."""

from pathlib import Path
from typing import Any

import click

from .outputs import NEW_FILE, check_out, check_report, save_dataset
from .shared import SHARE, accept_option, cycle_of, json_option, level_option, print_json, seed_option, tolerance_of
from .simulation import join_machines, json_value, load_process, with_machines


def _grid(entries: tuple[str, ...]) -> dict[str, Any]:
    pairs = [entry.partition("=") for entry in entries]
    grid = {name.replace("-", "_"): json_value(f"[{values}]", f"--over {name}") for name, _, values in pairs}
    if len(grid) < len(pairs) or not all(grid.values()):
        raise click.UsageError("give each parameter once, as in --over load=0.5,0.8")
    return grid


def _precisions(entries: tuple[str, ...], option: str) -> float | dict[str, float] | None:
    named = {name: SHARE.convert(value, None, None) for name, _, value in (entry.rpartition("=") for entry in entries)}
    if "" in named and len(entries) > 1:
        raise click.UsageError(f"{option} takes one number for every series, or NAME=VALUE for each")
    return named.get("", named or None)


@click.command()
@click.argument("process")
@click.option(
    "--over", multiple=True, required=True, metavar="NAME=A,B,…", help="A parameter and its values. Repeatable."
)
@click.option(
    "--param", "settings", multiple=True, metavar="NAME=VALUE", help="A fixed argument of the process. Repeatable."
)
@click.option("--start", default="0", show_default=True, help="The starting state. Write a real one as 0.0.")
@click.option("--replications", default=16, show_default=True, help="Runs at each setting.")
@click.option("--budget", type=float, required=True, help="The greatest length of each run.")
@click.option("--first", type=float, help="The length at the first look.  [default: 1000]")
@click.option(
    "--precision", multiple=True, metavar="[NAME=]VALUE", help="The wanted half-width of the mean's interval."
)
@click.option("--relative-precision", multiple=True, metavar="[NAME=]SHARE", help="The same as a share of the mean.")
@click.option("--tolerance", default="0.1", show_default=True, metavar="FLOAT|none", help="As in analyze.")
@click.option(
    "--series", "var_names", multiple=True, metavar="NAME", help="An output to judge. Repeatable; by default all."
)
@click.option("--quantile", "quantiles", type=SHARE, multiple=True, help="Also give this quantile, such as 0.95.")
@click.option("--above", type=float, multiple=True, help="Also give the probability of a value above this.")
@click.option("--cycle", metavar="PERIOD", help='The period with which the output repeats in time, or "none".')
@click.option("--best", type=click.Choice(["lowest", "highest"]), help="Rank the settings by each output.")
@click.option("--independent", is_flag=True, help="Give each setting random numbers of its own.")
@click.option("--max-events", default=10**8, show_default=True, help="About the most steps of a run.")
@accept_option
@level_option
@seed_option
@json_option
@click.option("--chunk", type=int, help="How many settings are on the devices at once.")
@click.option("--report", type=NEW_FILE, help="Write a self-contained HTML page.")
@click.option("--require-reached", is_flag=True, help="Exit with 1 unless every setting met the goal.")
@with_machines
def sweep(
    process: str,
    over: tuple[str, ...],
    settings: tuple[str, ...],
    start: str,
    best: str | None,
    independent: bool,
    as_json: bool,
    report: Path | None,
    require_reached: bool,
    out: Path | None,
    distributed: bool,
    coordinator: tuple[str, int, int] | None,
    **options: Any,
) -> int:
    """Run a model at every setting of a grid, each until it is precise.

    PROCESS is a built-in name such as MM1, or model.py:name for a process or a function that makes one.
    """

    def check_paths() -> None:
        check_out(out, "sweep", process, options["checkpoint"])
        check_report(report)
        if out and report and out.resolve() == report.resolve():
            raise click.UsageError("--out and --report name the same file")

    grid = _grid(over)
    options |= {
        name: _precisions(options[name], f"--{name.replace('_', '-')}") for name in ("precision", "relative_precision")
    }
    options |= {"tolerance": tolerance_of(options["tolerance"]), "var_names": options["var_names"] or None}
    options["cycle"] = cycle_of(options["cycle"])
    leads = join_machines(distributed, coordinator, check_paths)
    from ..report import terminal
    from ..report.page import write_sweep_page
    from ..result.statistic import Statistic
    from ..sequential.sweeping import sweep

    model = load_process(process, settings, {name: values[0] for name, values in grid.items()})
    swept = sweep(
        model, over=grid, start=json_value(start, "--start"), common_random_numbers=not independent, **options
    )
    if not leads:
        return 0
    asked = Statistic.asked(options["quantiles"], options["above"]) if best else []
    rankings = [swept.best(name, lowest=best == "lowest", **one._asdict()) for name in swept.series for one in asked]
    if as_json:
        table = (
            swept.dataset.to_dataframe()
            .reset_index()
            .replace([float("inf"), float("-inf")], float("nan"))
            .astype(object)
        )
        rows = table.where(table.notna(), None).to_dict("records")
        print_json({**swept.dataset.attrs, "results": rows, "best": [one.to_dict() for one in rankings]})
    else:
        terminal.show(terminal.sweep(swept.dataset, rankings))
    if out:
        save_dataset(swept.dataset, out, options["checkpoint"])
    if report:
        write_sweep_page(swept.dataset, report, rankings)
    return int(require_reached and not swept.dataset["reached"].all())
