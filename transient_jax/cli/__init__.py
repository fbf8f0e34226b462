"""The command. Each subcommand imports the library when it runs, so that `--help` is instant."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence

import click

from .._version import __version__
from ..errors import ModelWarning, TransientError
from .files import analyze, compare, inspect, watch
from .interrupt import INTERRUPTED, exit_on_interrupt
from .simulation import demo, measure_start, plan, study
from .sweeping import sweep

_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # in place of 700; the libraries bring about twice as many


@click.group(
    commands=[analyze, compare, demo, inspect, measure_start, plan, study, sweep, watch],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="transient-jax")
def cli() -> None:
    """How much of a simulation run to throw away, and how sure you can be."""


def _collect_seldom() -> None:
    """For a process of our own. Searching the libraries' objects for cycles, as they load and at exit, finds none."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> None:
    """Bad input is one line on standard error, and exit status 2."""
    if arguments is None:
        _collect_seldom()
        exit_on_interrupt()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)  # the output says the same in its own place
            status = cli.main(arguments, "transient-jax", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        status = 0
    except (TransientError, click.ClickException) as error:
        message = error.format_message() if isinstance(error, click.ClickException) else str(error)
        click.echo("error: " + "".join(c if c.isprintable() else " " for c in message), err=True)
        status = 2
    except (MemoryError, RuntimeError) as error:
        # JAX reports a device that is full as a RuntimeError.
        if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
            raise
        click.echo("error: there is not enough memory; choose fewer series with --column, or thin the data", err=True)
        status = 2
    except click.Abort:
        status = INTERRUPTED
    sys.exit(status or 0)
