"""The source for settings of a process, of which only running summaries are kept."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from .._backend.control import entry, stack
from .._engine.chunks import Spread, may_use_threads, padded_count
from .._engine.devices import Device
from .._engine.stepping import STEPS, Cursor
from .._engine.store import store_for
from .._types import PyTree
from ..core import Summary, init
from ..core.settings import Settings
from ..errors import InputError, TooFewValues
from ..posterior.choice import CHAIN_STATES, MODELS, ONE_STEP_STATES
from ..posterior.on_tables import BIRTH_DEATH, BOOTSTRAP, CHAIN
from ..processes import Process
from ..processes.checks import check_step, seed_from, split_horizon, starting_states
from ..processes.markov import moves_one_step, states_reached
from ..result import ResultSet
from ..result.goals import chosen_series, goals_by_name
from ..result.of_summary import results_of_summaries
from ..trace import FEWEST_VALUES
from .loop import Found
from .stored import whole_units
from .summarising import Job, Runs, advance_settings

_SLICES_IN_ALL = 2**14  # over all the runs of a series; the time of a look grows with them
_FEWEST_SLICES, _MOST_SLICES = 256, 4096
# In a chunk. Settings that share one wait for each other, so it is only as many as fill the vector units.
_CPU_RUNS = 64
_FEWEST_STATES = 64  # and then powers of 2, so that most settings and starts share a compilation
_init = jax.jit(init, static_argnames=("held", "states", "model", "slices"))


class Starting(NamedTuple):
    """The arguments of `starting_states`."""

    start: PyTree
    replications: int | None
    stacked: bool | None


def chain_of(processes: Sequence[Process], starting: Starting, settings: Settings) -> tuple[int, str] | None:
    """The states and the Markov model that the processes call for, unless the user has ruled those out.

    A setting whose runs leave the states, as those of an overloaded queue do, is then judged without them.
    """
    if settings.bins is not None or settings.pi is not None or settings.model is MODELS[BOOTSTRAP]:
        return None
    model = BIRTH_DEATH if all(map(moves_one_step, processes)) else CHAIN
    most = ONE_STEP_STATES if model == BIRTH_DEATH else CHAIN_STATES
    starts = jax.tree.leaves(starting_states(processes[0], *starting)[0])
    if len(starts) != 1 or starts[0].dtype.kind != "i" or (model == CHAIN and (settings.states or 0) > most):
        return None
    if not (needed := [count for one in processes if (count := states_reached(one, int(starts[0].max()), most))]):
        return None
    return max(needed) if model == CHAIN else max(1 << (max(needed) - 1).bit_length(), _FEWEST_STATES), model


class SummarisedRuns:
    """A `Source`. The runs are padded with copies of the last, so that nearby numbers of them share a compilation."""

    def __init__(
        self,
        processes: Sequence[Process],
        starting: Starting,
        settings: Settings,
        var_names: Sequence[str] | None,
        devices: list[Device],
        *,
        chain: tuple[int, str] | None = None,
        common_random_numbers: bool = True,
        max_events: int = 2**31 - 2**21,
        chunk: int | None = None,
    ) -> None:
        """`chain` is from `chain_of`, and gives whichever of the states and the model the `settings` do not."""
        self.processes, self.settings, self.max_events = processes, settings, max_events
        starts = [starting_states(process, *starting)[0] for process in processes]
        self.replications, self.interval = starting_states(processes[0], *starting)[1], processes[0].interval
        self.names = tuple(chosen_series(check_step(processes[0], *starting), var_names))
        goals_by_name(settings, self.names)  # so that a wrong name costs nothing
        self.seed = seed_from(starting.start, int(settings.seed))
        self.own_model = chain is not None and settings.model is None
        self.too_short = f"too short: the budget allows fewer than {FEWEST_VALUES} values in a run"

        count, padded = self.replications, padded_count(self.replications)
        empty = jax.device_get(self._empty_summary(count, chain))
        fresh = [_on_host(Runs(Cursor(own, np.zeros(count, np.int32), np.zeros(count)), empty)) for own in starts]
        self.fresh, self.chain = fresh, chain
        cursor = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((padded, *leaf.shape[1:]), leaf.dtype), fresh[0].cursor)
        self._padded_like = Runs(cursor, jax.eval_shape(partial(self._empty_summary, padded, chain)))
        self._devices = devices
        self.start_from(fresh)
        streams = np.minimum(np.arange(padded, dtype=np.int32), count - 1)
        self.streams = [streams + (not common_random_numbers) * count * at for at in range(len(processes))]

        threads = len(devices) == 1 < len(processes) and may_use_threads(processes[0], starts[0], devices[0])
        self.spread = Spread(advance_settings, self.names, self.seed, devices, threads)
        self._chunk = chunk

    def _empty_summary(self, count: int, chain: tuple[int, str] | None) -> Summary:
        settings, (states, model) = self.settings, chain or (None, None)
        slices = int(np.clip(2 ** (_SLICES_IN_ALL // count).bit_length() // 2, _FEWEST_SLICES, _MOST_SLICES))
        example = {name: np.zeros(count) for name in self.names}
        return _init(
            example.get("", example),
            held=self.interval != 1,
            edges=None if settings.bins is None else np.asarray(settings.bins, float),
            states=settings.states or states,
            model=settings.model or model,
            slices=slices if settings.cycle is None else _MOST_SLICES,  # they resolve its profile
            above=np.array(settings.asked.above, float),
        )

    def start_from(self, runs: Sequence[Runs]) -> None:
        """Those of each setting, as `runs` gives them."""
        padded_once: dict[int, np.ndarray] = {}  # fresh settings share their empty tables

        def padded(leaf: np.ndarray, like: jax.ShapeDtypeStruct) -> np.ndarray:
            if leaf.shape != like.shape and id(leaf) not in padded_once:
                widths = [(0, wanted - size) for size, wanted in zip(leaf.shape, like.shape, strict=True)]
                padded_once[id(leaf)] = np.pad(leaf, widths, mode="edge")
            return padded_once.get(id(leaf), leaf)

        self._store = store_for([jax.tree.map(padded, own, self._padded_like) for own in runs], self._devices)

    def runs(self, setting: int) -> Runs:
        """On the host, and without the padding."""
        return jax.tree.map(
            lambda leaf, like: leaf[(*map(slice, like.shape), ...)], self._store.fetch(setting), self.fresh[0]
        )

    def allowed(self, length: float, budget: float) -> float:
        return whole_units(length, budget, self.interval, STEPS)

    def _jobs(self, settings: Sequence[int], lengths: dict[int, float]) -> Job:
        own = [(self.processes[at], self.streams[at], split_horizon(lengths[at])) for at in settings]
        processes, streams, until = _on_host(stack(jax.device_get(own)))
        return Job(processes, streams, self._store.take(np.asarray(settings)), until)

    def extend(self, lengths: dict[int, float]) -> dict[int, float]:
        self._chunk = self._chunk or self.spread.default_chunk(
            lambda size: self._jobs([0] * size, {0: 0.0}), len(self.processes), len(self.streams[0]), _CPU_RUNS
        )
        jobs = partial(self._jobs, lengths=lengths)
        # Those with about as far to go share a chunk, and that is mostly in proportion to their lengths.
        reached, todo = dict(lengths), sorted(lengths, key=lambda setting: -lengths[setting])
        while todo:
            chunks, todo = self.spread.run(np.array(todo), self._chunk, jobs, fetch=not self._store.on_device), []
            for settings, (runs, reports) in chunks:
                self._store.put(settings, runs)
                reports = jax.device_get(reports)
                for place, setting in enumerate(settings.tolist()):
                    report = entry(reports, place)
                    if report.unfinished and report.steps >= self.max_events:
                        reached[setting] = sum(map(float, report.elapsed))
                    elif report.unfinished:
                        todo.append(setting)
        return reached

    def judge(self, settings: list[int]) -> list[Found | None]:
        summaries = [self.runs(setting).summary for setting in settings]
        found: list[Found | None] = []
        for results in results_of_summaries(summaries, None, self.settings, self.own_model):
            if isinstance(results, TooFewValues):
                self.too_short = f"{results}; the budget ran out"
                found.append(None)
            else:
                found.append(ResultSet(results) if len(results) > 1 else results.popitem()[1])
        return found


def _on_host(tree: PyTree) -> PyTree:
    """In the types that compiled code will give back, so that it is compiled once."""
    try:
        arrays = jax.tree.map(np.asarray, tree)
    except TypeError as error:
        raise InputError("the state may not hold a random key; use the one that step is given") from error
    return jax.tree.map(lambda array: array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False), arrays)
