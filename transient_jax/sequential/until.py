"""Extending a simulation until it is steady and precise enough."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Unpack

import jax

from .._engine.devices import DeviceChoice, all_devices
from .._engine.paths import Paths
from .._types import ArvizData, MCMCKernel, Precision, PyTree
from ..analysis import Judging, checked_settings
from ..core.settings import Settings
from ..errors import InputError, TooFewValues, check_count, check_number, warn
from ..processes import Process
from ..processes.checks import MAX_EVENTS, Stack, check_step, starting_states
from ..result.goals import chosen_series, goals_by_name
from ..result.stored import stored_attributes
from .loop import Course, Found, run_to_goal
from .sampler import BLOCK, Chains, is_sampler
from .stopping import by_name, look
from .stored import Callback, Collector, StoredRuns
from .summarised import Starting, SummarisedRuns, chain_of

FIRST = 1000


@dataclass(frozen=True)
class Outcome:
    """What `run_until` found.

    Attributes:
        result: The last analysis: a `Result`, or a `ResultSet` if there are several series.
        reached: Whether it met the goal before the budget or the source ran out.
        length: The total length of each run. A sampler's adaptation is not counted.
        rounds: How many times the run was extended.
        waiting_for: The names of the series that missed their goal.
    """

    result: Any
    reached: bool
    length: float
    rounds: int
    waiting_for: tuple[str, ...] = ()
    _state: Callable[[], PyTree] = field(default=lambda: None, repr=False, compare=False)
    _chains: Chains | None = field(default=None, repr=False, compare=False)

    @cached_property
    def state(self) -> PyTree:
        """Each run's last state, stacked, and fit to be the `start` of another call. None for a callback."""
        return self._state()

    @property
    def divergences(self) -> int:
        """How many a NumPyro sampler had after adapting."""
        return self._chains.divergences if self._chains else 0

    def to_arviz(self) -> ArvizData:
        """Return a sampler's draws after the warm-up, with their `sample_stats`. Otherwise, `result.to_arviz()`."""
        if self._chains is None:
            return self.result.to_arviz()
        attrs = stored_attributes(next(iter(by_name(self.result).values())))
        return self._chains.to_arviz(int(self.result.warmup.estimate), attrs | {"verdict": str(self.result.verdict)})

    def __str__(self) -> str:
        from ..report.sweep_words import outcome_in_words

        return f"{outcome_in_words(self)}\n\n{self.result}"


def outcome_of(course: Course, found: Found, state: Callable[[], PyTree], chains: Chains | None = None) -> Outcome:
    waiting = () if course.reached else tuple(look(found).waiting)
    return Outcome(found, course.reached, course.length, course.rounds, waiting, state, chains)


def last_states(source: SummarisedRuns, setting: int) -> Callable[[], PyTree]:
    return partial(jax.tree.map, partial(Stack.of, seed=source.seed), source.runs(setting).cursor.state)


def needs_paths(settings: Settings, until: object, chain: tuple[int, str] | None = None) -> str:
    """The first of the options that a running summary cannot serve; empty if there is none.

    `chain` is from `chain_of`.
    """
    markov = settings.model is not None and getattr(settings.model, "__name__", "") != "block_bootstrap"
    unusable = {
        "bins": settings.bins is not None
        and not jax.numpy.ndim(0 if isinstance(settings.bins, str) else jax.numpy.asarray(settings.bins)),
        "model": markov and settings.states is None and chain is None,
        "nuts": settings.nuts,
        "warmup": settings.fixes_warmup,
        "until": until is not None,
    }
    return next((name for name, given in unusable.items() if given), "")


def run_until(
    source: Process | Callback | MCMCKernel,
    *,
    budget: float,
    precision: Precision = None,
    relative_precision: Precision = None,
    first: float | None = None,
    start: PyTree = 0,
    replications: int | None = None,
    seed: int = 0,
    device: DeviceChoice = None,
    var_names: str | Sequence[str] | None = None,
    stacked: bool | None = None,
    keep_paths: bool | None = None,
    args: Sequence[PyTree] = (),
    kwargs: Mapping[str, PyTree] | None = None,
    adapt: int = 1000,
    **options: Unpack[Judging],
) -> Outcome:
    """Extend a simulation until every series is "steady" and precise enough, or the budget ends.

    Args:
        source: A `Process`; a NumPyro kernel, such as `NUTS(model)`; or a callback `more(amount)` that advances your
            simulation by a whole `amount` of its own unit (steps, customers or time) and returns only the new output.
            That is an array (2-D for replications); or, for a state held over time, `{"values": ..., "times": ...}`,
            where `amount` is time and the first stamp of all is the start; or a dict of either by name; or None when
            it can give no more.
        budget: The greatest length of each run, in the same unit.
        precision: The wanted half-width of the mean's interval: one for every series, or a dict of them by name. A
            series that the dict leaves out need only be steady or, with `tolerance=None`, have settled.
        relative_precision: The same as a share of the mean. If both are given, both must be met.
        first: The length of the first request; by default 1,000, or the budget if that is less.
        start: For a process, as in `simulate`; for a sampler, its `init_params`. For either it may be the `state` of
            an earlier outcome, and a sampler then does not adapt again.
        replications: For a process, as in `simulate`. For a sampler, the number of chains; by default 4.
        seed: For the process and for the analysis.
        device: For a process or a sampler, as in `simulate`.
        var_names: The series, or a sampler's sites, that are judged; by default all.
        stacked: As in `simulate`.
        keep_paths: Whether a process's whole output is stored, or only a running summary, whose memory does not grow.
            By default it is stored if it is one quantity, or if an option such as `warmup` needs it.
        args: For a sampler's model.
        kwargs: For a sampler's model.
        adapt: A sampler's steps of adaptation, rounded up to a hundred. They are never kept.
        **options: For `analyze`, such as `level`, `bins` and `tolerance`. With `tolerance=None` the precision is
            the only goal.

    Returns:
        An `Outcome`, with the last analysis and whether it met the goal.
    """
    budget, course = (
        check_number("budget", budget, 0),
        Course(FIRST if first is None else check_number("first", first, 0)),
    )
    keywords: dict[str, Any] = {
        **options,
        "precision": precision,
        "relative_precision": relative_precision,
        "seed": seed,
    }
    # Before any simulating, so that a wrong goal costs nothing.
    settings = checked_settings(
        **{name: value for name, value in keywords.items() if name not in ("until", "progress")}
    )
    var_names, chains = [var_names] if isinstance(var_names, str) else var_names, None
    runs: StoredRuns | SummarisedRuns
    state: Callable[[], PyTree] = type(None)
    if is_sampler(source):
        given = None if isinstance(start, int) and start == 0 else start
        count, steps = (
            check_count("replications", 4 if replications is None else replications),
            check_count("adapt", adapt, 0),
        )
        chains = sampler = Chains(
            source, (tuple(args), kwargs or {}), given, count, steps, int(settings.seed), var_names, device
        )
        goals_by_name(settings, sampler.names)
        runs, state = StoredRuns(sampler.until, 1, None, keywords | {"progress": False}, BLOCK), lambda: sampler.state
    elif args or kwargs:
        raise InputError("args and kwargs are for the model of a NumPyro kernel")
    elif isinstance(source, Process):
        starting = Starting(start, replications, stacked)
        names, chain = check_step(source, *starting), chain_of([source], starting, settings)
        needed = needs_paths(settings, options.get("until"), chain)
        goals_by_name(settings, chosen_series(names, var_names))
        if needed and keep_paths is False:
            raise InputError(f"{needed} needs the whole output, so it does not go with keep_paths=False")
        if keep_paths or (keep_paths is None and (needed or names == [""])):
            paths = Paths(source, start, replications, seed, stacked, device)
            runs = StoredRuns(partial(paths.until, max_events=MAX_EVENTS), source.interval, var_names, keywords)
            state = paths.last_states()
        else:
            devices = all_devices(device, starting_states(source, *starting)[1])
            runs = SummarisedRuns([source], starting, settings, var_names, devices, chain=chain)
    elif callable(source):
        if device is not None:
            raise InputError("device is for a Process; a callback runs wherever it puts its own work")
        runs = StoredRuns(Collector(source).until, 1, var_names, keywords)
    else:
        hint = "; of an MCMC object, give its .sampler" * hasattr(source, "sampler")
        raise InputError(f"source must be a Process, a NumPyro kernel or a callback, not {type(source).__name__}{hint}")

    found = run_to_goal(runs, [course], budget).get(0)
    if found is None:
        raise TooFewValues(runs.too_short)
    for doubt in found.doubts:
        if doubt.kind == "divergences":
            warn(str(doubt))
    return outcome_of(course, found, last_states(runs, 0) if isinstance(runs, SummarisedRuns) else state, chains)
