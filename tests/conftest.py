import gc
import os

# Two workers share two cores, so more threads only contend.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"

import time
from contextlib import suppress
from pathlib import Path

import jax

# ArviZ 1.x puts a lazy stand-in for NumPyro in place, and `import numpyro.distributions` then loads it wrongly.
import numpyro  # noqa: F401
import pytest
from hypothesis import Phase, settings

gc.set_threshold(50_000)  # at the usual 700, a sixth of the time of tracing goes to the collector
_KEPT_FOR = 7 * 86400  # seconds; each change to the core leaves its old kernels behind
_PHASES = [phase for phase in Phase if phase != Phase.explain]  # explaining a failure takes minutes
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None, phases=_PHASES)
settings.load_profile("seeded")


def pytest_configure():
    """ArviZ 0.23 writes a file on the day's first import. Do it before the workers start, or they race for it."""
    import arviz  # noqa: F401


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(pytestconfig):
    """The workers, the processes that they start and later runs share their larger compilations.

    JAX finds an entry by the program, its own version and its flags, so an edit never meets a stale one.
    """
    folder = pytestconfig.cache.mkdir("compiled")
    for entry in folder.iterdir():
        with suppress(FileNotFoundError):  # the other worker removed it
            if time.time() - entry.stat().st_mtime > _KEPT_FOR:
                entry.unlink()
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))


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
