"""The subcommands that need no file."""

import importlib
import inspect
import json
import runpy
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

import click

from .outputs import NEW_FILE, check_out, save_dataset
from .shared import SHARE, json_option, level_option, numbers, print_json, seed_option

_USUAL_STATES = 128  # for a process whose rates do not say how far it reaches


@click.command()
@click.option("--replications", default=300, show_default=True, help="For the check against the truth.")
@seed_option
def demo(replications: int, seed: int) -> None:
    """Analyse a queue whose exact answer is known."""
    from ..report import terminal
    from .demo import run_demo

    terminal.show(terminal.demo(*run_demo(replications, seed)))


@click.command()
@click.option("--arrival-rate", type=float, required=True, help="Customers arriving in a unit of time.")
@click.option("--service-rate", type=float, required=True, help="Customers that one server serves in a unit of time.")
@click.option("--servers", default=1, show_default=True, help="How many there are.")
@click.option("--arrival-scv", default=1.0, show_default=True, help="Variance of the gaps over their squared mean.")
@click.option("--service-scv", default=1.0, show_default=True, help="The same for service times.")
@click.option("--start", default=0, show_default=True, help="Customers present at time 0.")
@click.option("--relative-precision", type=SHARE, help="The wanted half-width over the mean.  [default: 0.05]")
@click.option("--precision", type=SHARE, hidden=True)  # the older name, which in `analyze` means an absolute one
@level_option
@json_option
def plan(as_json: bool, **queue: Any) -> None:
    """Plan a queue's run before simulating it."""
    from ..report import terminal
    from ..theory import plan

    planned = plan(**{name: value for name, value in queue.items() if value is not None})
    if as_json:
        print_json(planned.to_dict())
    else:
        terminal.show(terminal.plan(planned))


def json_value(text: str, option: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        raise click.UsageError(f"{option} must be a number or JSON, not {text!r}") from None


def load_process(name: str, settings: tuple[str, ...], swept: dict[str, Any] | None = None) -> Any:
    """`swept` has a value for each parameter that is to be varied, so that it need not also be given."""
    from .. import processes

    if ":" in name:
        place, _, attribute = name.rpartition(":")
        try:
            maker = (runpy.run_path(place) if place.endswith(".py") else vars(importlib.import_module(place)))[
                attribute
            ]
        except (OSError, ImportError, KeyError) as error:
            raise click.UsageError(f"cannot load {name}: {type(error).__name__}: {error}") from error
    else:
        # The others take functions or distributions, which a command line cannot spell.
        plain = [
            known
            for known in processes.__all__
            if known not in ("BirthDeath", "GG1", "JumpProcess", "Kernel", "Process")
        ]
        known = next((known for known in plain if known.lower() == name.lower()), None)
        if known is None:
            raise click.UsageError(f"no process {name!r}; use one of {', '.join(plain)}, or model.py:name for your own")
        maker = getattr(processes, known)
    if not callable(maker) and not settings:
        return maker
    pairs = (setting.partition("=") for setting in settings)
    arguments = {key.replace("-", "_"): json_value(value, f"--param {key}") for key, _, value in pairs}
    try:
        signature = inspect.signature(maker)
        arguments = {key: value for key, value in (swept or {}).items() if key in signature.parameters} | arguments
        signature.bind(**arguments)
    except TypeError as error:
        raise click.UsageError(f"{name}: {error}; give each as --param NAME=VALUE") from error
    return maker(**arguments)


def with_machines(command: Callable[..., Any]) -> Callable[..., Any]:
    """The options for where long work runs, and where it is saved."""
    options = [
        click.option("--device", help="cpu or gpu."),
        click.option("--checkpoint", type=click.Path(file_okay=False), help="A folder to save to, and resume from."),
        click.option("--out", type=NEW_FILE, help="Write all the results to a netCDF file."),
        click.option("--distributed", is_flag=True, help="Join the other tasks of a SLURM or MPI job."),
        click.option(
            "--coordinator", type=(str, int, int), metavar="HOST:PORT COUNT RANK", help="Join other machines by hand."
        ),
    ]
    return reduce(lambda decorated, option: option(decorated), reversed(options), command)


def join_machines(distributed: bool, coordinator: tuple[str, int, int] | None, check_paths: Callable[[], None]) -> bool:
    """Returns whether this is the one that prints and writes. It alone tries the paths, and its refusal stops all."""
    import jax

    from .._engine.devices import leads, on_first_machine

    if distributed or coordinator:
        try:
            jax.distributed.initialize(*coordinator or ())
        except (ValueError, RuntimeError) as error:
            raise click.UsageError(f"cannot join the other machines: {error}") from error
    on_first_machine(check_paths, jax.devices(), "the paths to write")
    return leads(jax.devices())


@click.command()
@click.argument("process")
@click.option(
    "--param", "settings", multiple=True, metavar="NAME=VALUE", help="An argument of the process. Repeatable."
)
@click.option(
    "--start", "starts", multiple=True, default=["0"], show_default=True, help="A starting state. Repeatable."
)
@click.option("--horizon", type=float, required=True, help="The length of each run.")
@click.option("--replications", default=1000, show_default=True, help="Runs from each start.")
@click.option("--states", type=int, help="Record the integers below this.  [default: as many as the process needs]")
@click.option("--edges", help="For real values, the edges of the cells, such as 0,1,2.5.")
@click.option("--draws", default=200, show_default=True, help="Posterior draws for each run.")
@click.option("--max-events", default=2**31 - 1, help="The budget of each run.")
@level_option
@seed_option
@click.option("--chunk", type=int, help="How many runs are in memory at once.")
@with_machines
def study(
    process: str,
    settings: tuple[str, ...],
    starts: tuple[str, ...],
    edges: str | None,
    states: int | None,
    out: Path | None,
    distributed: bool,
    coordinator: tuple[str, int, int] | None,
    **options: Any,
) -> None:
    """Measure the deletion rules over many replications.

    PROCESS is a built-in name such as MM1, or model.py:name for a process or a function that makes one.
    """
    leads = join_machines(distributed, coordinator, lambda: check_out(out, "study", process, options["checkpoint"]))
    from ..processes.markov import states_reached
    from ..report import terminal
    from ..study.run import run_study
    from ..trace import MAX_STATES

    model, cells = load_process(process, settings), None if edges is None else numbers(edges, "--edges")
    given = [json_value(start, "--start") for start in starts]
    if states is None and edges is None:
        highest = max((start for start in given if isinstance(start, int)), default=0)
        states = getattr(model, "states", None) or max(states_reached(model, highest, MAX_STATES) or 0, _USUAL_STATES)
    found = run_study(model, given, states=states, edges=cells, **options)
    if leads:
        try:
            if out:
                save_dataset(found, out, options["checkpoint"])
        finally:
            terminal.show(terminal.study(found))


@click.command()
@click.argument("process")
@click.option(
    "--param", "settings", multiple=True, metavar="NAME=VALUE", help="An argument of the process. Repeatable."
)
@click.option("--start", "starts", multiple=True, required=True, help="A starting state. Repeatable.")
@click.option("--horizon", type=float, required=True, help="How long each pair runs.")
@click.option("--replications", default=512, show_default=True, help="Pairs from each start.")
@click.option("--precision", type=click.FloatRange(0, min_open=True), help="Give the warm-up for a bias this small.")
@level_option
@seed_option
@json_option
@click.option("--device", help="cpu or gpu.")
def measure_start(
    process: str,
    settings: tuple[str, ...],
    starts: tuple[str, ...],
    precision: float | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Measure the bias of a start, by twin runs.

    PROCESS is a built-in name such as MM1, or model.py:name for a process or a function that makes one.
    """
    from ..estimate import json_number
    from ..report import terminal, twins
    from ..twins.bias import FORMAT_VERSION
    from ..twins.measuring import measure_start

    found = measure_start(
        load_process(process, settings), [json_value(start, "--start") for start in starts], **options
    )
    if not as_json:
        terminal.show(twins.text_of(found, precision))
        return
    cases = [
        {
            **{name: getattr(one, name) for name in ("start", "series", "met", "doubt")},
            "bias_constant": one.bias_constant.to_dict(),
            "warmup": json_number(precision and one.warmup(precision)),
        }
        for one in found.cases.values()
    ]
    compared = {name: {"best": found.best(name), "good": found.good(name)} for name in found.typical}
    print_json({"format_version": FORMAT_VERSION, "cases": cases, "series": compared})
