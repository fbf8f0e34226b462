"""The source for settings of a process, of which only running summaries are kept."""

from collections.abc import Sequence
from functools import partial

import jax
import numpy as np

from .._backend.control import entry, stack
from .._backend.devices import DeviceChoice
from .._backend.sum import Sum
from .._types import PyTree
from ..core import init
from ..core.settings import Settings
from ..errors import InputError, TooFewValues
from ..processes import Process
from ..processes.checks import check_step, split_horizon, starting_states
from ..processes.chunks import may_use_threads
from ..processes.stepping import STEPS, Cursor
from ..result import ResultSet
from ..result.goals import chosen_series, goals_by_name
from ..result.of_summary import results_of_summaries
from ..study.devices import Spread, study_devices
from ..trace import FEWEST_VALUES
from .loop import Found
from .stored import whole_units
from .summarising import Job, Runs, advance_settings

# Over all the runs of a series. The time of a look grows with them, and pooled runs need few each.
_SLICES_IN_ALL, _FEWEST_SLICES, _MOST_SLICES = 2**14, 256, 4096
_CPU_RUNS = (
    64  # in a chunk. Settings that share one wait for each other, so it is only as many as fill the vector units.
)


class SummarisedRuns:
    """A `Source`. Between rounds each setting's `runs` are on the host, so any may share a chunk with any other."""

    def __init__(
        self,
        processes: Sequence[Process],
        starts: tuple[PyTree, int | None, bool | None],
        settings: Settings,
        var_names: Sequence[str] | None,
        device: DeviceChoice,
        *,
        common_random_numbers: bool = True,
        max_events: int = 2**31 - 2**21,
        chunk: int | None = None,
    ) -> None:
        """`starts` holds the arguments `start`, `replications` and `stacked`."""
        self.processes, self.settings, self.max_events = processes, settings, max_events
        states = [starting_states(process, *starts) for process in processes]
        first, (state, self.replications) = processes[0], states[0]
        self.names = tuple(chosen_series(check_step(first, *starts), var_names))
        goals_by_name(settings, self.names)  # so that a wrong name costs nothing

        count, self.interval = self.replications, first.interval
        example = {name: np.zeros(count) for name in self.names}
        slices = int(np.clip(2 ** (_SLICES_IN_ALL // count).bit_length() // 2, _FEWEST_SLICES, _MOST_SLICES))
        slices = slices if settings.cycle is None else _MOST_SLICES  # they resolve its profile
        edges = None if settings.bins is None else np.asarray(settings.bins, float)
        make = partial(
            init, held=self.interval != 1, edges=edges, states=settings.states, model=settings.model, slices=slices
        )
        empty = jax.device_get(jax.jit(make)(example.get("", example)))
        self.runs = [
            Runs(_on_host(Cursor(own, np.zeros(count, np.int32), np.zeros(count))), empty) for own, _ in states
        ]
        self.streams = [
            np.arange(count, dtype=np.int32) + (not common_random_numbers) * count * at for at in range(len(states))
        ]

        devices = study_devices(device, count * len(processes))
        threads = len(devices) == 1 < len(processes) and may_use_threads(first, state, devices[0])
        self.spread = Spread(advance_settings, self.names, np.uint32(settings.seed), devices, threads)
        self.chunk = chunk or self.spread.default_chunk(
            lambda size: self._jobs([0] * size, {0: 0.0}), len(processes), count, _CPU_RUNS
        )
        self.too_short = f"too short: the budget allows fewer than {FEWEST_VALUES} values in a run"

    def allowed(self, length: float, budget: float) -> float:
        return whole_units(length, budget, self.interval, STEPS)

    def _jobs(self, settings: Sequence[int], lengths: dict[int, float]) -> Job:
        def job(setting: int) -> Job:
            until: Sum = split_horizon(lengths[setting])
            return Job(self.processes[setting], self.streams[setting], self.runs[setting], until)

        return _on_host(stack([jax.device_get(job(setting)) for setting in settings]))

    def _length(self, setting: int) -> float:
        high, low = self.runs[setting].summary.clock.elapsed
        return float((np.asarray(high, float) + low).min())

    def extend(self, lengths: dict[int, float]) -> dict[int, float]:
        reached, todo = dict(lengths), list(lengths)
        while todo:
            # Those with about as far to go share a chunk.
            todo.sort(key=lambda setting: self._length(setting) - lengths[setting])
            chunks, todo = self.spread.run(np.array(todo), self.chunk, partial(self._jobs, lengths=lengths)), []
            for settings, (runs, unfinished) in chunks:
                for place, setting in enumerate(settings.tolist()):
                    self.runs[setting] = jax.tree.map(np.array, entry(runs, place))  # a copy frees the chunk
                    if unfinished[place] and runs.cursor.steps[place].max() >= self.max_events:
                        reached[setting] = self._length(setting)
                    elif unfinished[place]:
                        todo.append(setting)
        return reached

    def judge(self, settings: list[int]) -> list[Found | None]:
        summaries = [self.runs[setting].summary for setting in settings]
        found: list[Found | None] = []
        for results in results_of_summaries(summaries, None, self.settings):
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
