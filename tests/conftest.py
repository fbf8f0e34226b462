import gc
import os

# Two workers share two cores, so more threads only contend.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"

from pathlib import Path

import jax

# ArviZ 1.x puts a lazy stand-in for NumPyro in place, and `import numpyro.distributions` then loads it wrongly.
import numpyro  # noqa: F401
import pytest
from hypothesis import Phase, settings

gc.set_threshold(50_000)  # at the usual 700, a sixth of the time of tracing goes to the collector
_KEPT_BYTES = 2**30  # of compiled kernels; all the checks on two Pythons leave 0.4 GB
_PHASES = [phase for phase in Phase if phase != Phase.explain]  # explaining a failure takes minutes
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None, phases=_PHASES)
settings.load_profile("seeded")


def pytest_configure(config):
    if hasattr(config, "cache"):  # `-p no:cacheprovider` takes it away
        keep_compilations(config)
    # ArviZ 0.23 writes a file on the day's first import, for which the workers would race.
    import arviz  # noqa: F401


def keep_compilations(config):
    """The workers, the processes that they start and later runs share their larger compilations.

    JAX finds an entry by the program, its own version and its flags, so an edit never meets a stale one.
    """
    folder = config.cache.mkdir("compiled")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    if not hasattr(config, "workerinput"):  # the workers have not started yet
        remove_the_oldest(folder)


def remove_the_oldest(folder):
    total = 0
    for entry in sorted(folder.iterdir(), key=os.path.getmtime, reverse=True):
        total += entry.stat().st_size
        if total > _KEPT_BYTES:
            entry.unlink()


@pytest.fixture(scope="module")
def quick_compiling():
    """For tests that compile much and run little: three times as fast. XLA's own passes still run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
        jax.config.update("jax_disable_most_optimizations", True)
        yield
        jax.config.update("jax_disable_most_optimizations", False)
    jax.clear_caches()  # a compiled analysis holds 3,000 memory maps, and Linux allows a process 65,530


@pytest.fixture
def shared():
    """Real output and reference values that are kept outside the project."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the folder of outside data is absent")
    return folder


@pytest.fixture
def command(capsys):
    """Runs the command in this process, and returns its status, output and errors."""
    from transient_jax.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run
