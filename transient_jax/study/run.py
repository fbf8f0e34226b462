"""`run_study`: chunks of replications, from the arguments to the labelled result."""

import sys
from pathlib import Path

import jax
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from .._backend.control import entry
from .._engine.checkpoint import Records, Work, digest, resume
from .._engine.chunks import Spread, may_use_threads
from .._engine.devices import DeviceChoice, all_devices, has_64_bits, leads, local_device
from .._engine.occupancy import check_cells, report_limits
from .._progress import Report, reporter
from .._types import Json, PyTree
from .._version import __version__
from ..errors import check_count, check_number, check_seed
from ..processes import Process
from ..processes.checks import MAX_EVENTS, internal_horizon, split_horizon
from ..warmup.transforms import block_choice
from .dataset import to_dataset
from .experiment import known_truth, model_for, stack_starts
from .on_host import MOST_ON_HOST, judged_on_host
from .replication import BATCHES, Experiment, empty_records, replicate_all, simulate_all
from .saving import FORMAT_VERSION, keeping_stored, load, save, store
from .tally import Layout

_CPU_CHUNK = 16  # replications; their working memory then stays in the cache, and is not mapped afresh at each call
_HOST_CHUNK = 64  # as many as one batch of NumPy takes


def run_study(
    process: Process,
    starts: PyTree = 0,
    *,
    horizon: float,
    replications: int,
    states: int | None = None,
    edges: ArrayLike | None = None,
    pi: ArrayLike | None = None,
    mean: float | None = None,
    seed: int = 0,
    level: float = 0.95,
    draws: int = 200,
    max_events: int = MAX_EVENTS,
    chunk: int | None = None,
    device: DeviceChoice = None,
    checkpoint: str | Path | None = None,
    progress: bool | Report = True,
) -> xr.Dataset:
    """Run simulate, occupancy, posterior and coupling for many replications.

    The runs are compiled JAX. So is their analysis if there are more than 4,096; fewer are judged sooner in NumPy.

    Args:
        process: What to simulate.
        starts: One starting state, or a list of them. Replication i has the same random numbers from each.
        horizon: The length of each run.
        replications: How many runs from each start.
        states: Record the integers below this; or give `edges` for real values.
        edges: The edges of the cells, as in `analyze`.
        pi: The true law on the cells, if the process cannot supply it.
        mean: The true mean, likewise. Without the truth, errors and coverage are NaN.
        seed: A replication's random numbers depend on this and its index alone.
        level: Of the intervals.
        draws: Of π, for each replication.
        max_events: The budget of each run.
        chunk: How many replications are in memory at once; by default as many as suit the devices and fit them.
        device: "cpu", "gpu", or a list of JAX devices; by default all, on every machine of a distributed run.
            Fewer than 256 runs go to the CPU, unless `jax.default_device` names another.
        checkpoint: A folder in which finished chunks are kept. The same call resumes from it.
        progress: Whether to print progress, or a function of (done, total).

    Returns:
        Variables over `start`, `replication` and `estimator`, and their averages with errors in `*_se`.
        The estimator "recommended" is the cut and the interval of `analyze`, and `verdict` is its verdict.
    """
    initial, labels = stack_starts(process, starts)
    size, edges = check_cells(process, states, edges, initial)
    model, steps = model_for(process, size, edges), internal_horizon(process, horizon)
    blocks = block_choice(steps, held=process.interval is None)
    layout = Layout(size, model, check_count("draws", draws, 10), edges is not None, blocks)
    pi, mean = known_truth(process, size, edges, pi, mean)
    settings: Json = {
        "process": type(process).__name__,
        "horizon": check_number("horizon", horizon, 0),
        "replications": check_count("replications", replications, 1, MAX_EVENTS),
        "seed": check_seed(seed),
        "level": check_number("level", level, 0, 1),
        "max_events": check_count("max_events", max_events, 1, MAX_EVENTS),
        "bits": 64 if has_64_bits() else 32,
        "size": size,
        "model": model,
        "draws": layout.draws,
    }
    quantiles = np.append([np.nan, np.nan], special.stdtrit(np.arange(1, BATCHES), (1 + level) / 2))
    limits = split_horizon(steps), np.int32(max_events)
    experiment = Experiment(process, np.uint32(seed), *limits, edges, pi, np.float64(level), quantiles)

    total = len(labels) * settings["replications"]
    devices = all_devices(device, total)
    threads = len(devices) == 1 and may_use_threads(process, initial, devices[0])
    on_host = total <= MOST_ON_HOST
    spread = Spread(simulate_all if on_host else replicate_all, layout, experiment, devices, threads)

    def arguments(jobs: np.ndarray) -> tuple[np.ndarray, PyTree]:
        """Job j is replication j % R of start j // R."""
        start, index = np.divmod(jobs, settings["replications"])
        return index.astype(np.int32), entry(initial, start)

    def example(size: int) -> tuple[np.ndarray, PyTree]:
        return arguments(np.zeros(size, int))

    cpu_chunk = _HOST_CHUNK if on_host else _CPU_CHUNK
    chunk = spread.default_chunk(example, total, 1, cpu_chunk) if chunk is None else check_count("chunk", chunk)
    records = empty_records(total) | {"done": np.zeros(total, bool), "stored": np.zeros(total, bool)}
    folder = None
    if checkpoint is not None:
        folder, records = resume(checkpoint, _work(settings, experiment, initial), devices, records, load)
    done = int(records["done"].sum())
    if progress is True and leads(devices) and records["stored"].any():
        _say_what_resumes(records)
    report = reporter(progress if callable(progress) else progress and leads(devices), "replications")
    for jobs, found in spread.run(np.flatnonzero(~records["done"]), chunk, arguments):
        if on_host:
            with jax.default_device(local_device(devices)):
                found = judged_on_host(layout, experiment, arguments(jobs)[0], found, chunk)
        found = keeping_stored(records, jobs, found)
        store(records, jobs, found)
        if not found["valid"].all():
            break
        if folder:
            save(folder, jobs, found)
        done += len(jobs)
        report(done, total)

    ran = records.pop("done")
    del records["stored"]
    valid = (records["valid"] | ~ran).reshape(len(labels), -1).all(axis=0)
    report_limits(np.asarray(valid), records["finished"], records["outside"])
    attrs = settings | {"true_mean": mean, "transient_jax_version": __version__}
    return to_dataset(records, labels, process.interval, attrs)


def _say_what_resumes(records: Records) -> None:
    stored, done = int(records["stored"].sum()), int(records["done"].sum())
    message = f"Resuming: {stored:,} of {len(records['done']):,} replications are done."
    if stored > done:
        message += f' {stored - done:,} of them lack the estimator "recommended", and are run again for that alone.'
    print(message, file=sys.stderr)


def _work(settings: Json, experiment: Experiment, initial: PyTree) -> Work:
    process = experiment.process
    inputs = {"parameters": process, "starts": initial, "edges": experiment.edges, "pi": experiment.pi.round(9)}
    fingerprints = {name: digest(tree) for name, tree in inputs.items()}
    return Work(
        FORMAT_VERSION, settings | fingerprints | {"interval": process.interval}, process, experiment.seed, initial
    )
