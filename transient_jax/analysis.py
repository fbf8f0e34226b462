"""`analyze`: check the input, call the driver, and wrap the result."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from ._digits import first_few
from ._engine.devices import DeviceChoice
from ._inputs import to_traces
from ._progress import Report, reporter
from ._types import Bins, FrozenLaw, Moment, OneSeries, Precision, Seed, Times
from .core import Analysis, Stopped, TreeAnalysis
from .core.on_device import OnDevice
from .core.settings import Asked, Settings
from .core.subject import Subject
from .core.summary import Summary
from .decision.goal import Goal
from .decision.prediction import DEFAULT_PROBABILITY
from .decision.remarks import SHARED_NOISE
from .decision.verdict import Verdict
from .errors import InputError, TooFewValues, check_count, check_number, check_seed, naming_the_series, warn
from .posterior.choice import Model, check_model
from .posterior.sampling import CHAINS
from .result import Result, ResultSet
from .result.convergence import LEAST_TOLERANCE
from .result.fitting import check_named_laws, fit_results
from .result.goals import goals_by_name
from .result.of_summary import results_of_summary
from .result.unjudged import broken_result, run_means_result
from .trace import FEWEST_VALUES, MAX_STATES, Timeline, Trace
from .trace.doubts import checked_kinds
from .trace.orientation import SAMPLE, dependent_axis
from .trace.shortening import ended_at
from .trace.spans import reading_on_clock, span_on_clock
from .trace.wall import DAY

if TYPE_CHECKING:
    import pandas as pd

# The first leaves the verdicts as they are. For the others, the call itself is likely to be at fault.
_WARNED_OF = ("not_analysed", "running_average", "wrapped", "period", "misfit", "nuts")


class Judging(TypedDict, total=False):
    """The keywords of `analyze` that `run_until` passes on."""

    bins: Bins | None
    states: int | None
    model: Model | str | None
    pi: ArrayLike | Mapping[str, ArrayLike] | None
    tolerance: float | None
    warmup: Moment | None
    warmup_time: Moment | str | None
    cycle: Moment | str | None
    until: Moment | str | None
    quantiles: float | Sequence[float]
    above: float | Sequence[float]
    convergence: float | None
    next_experiment: tuple[float, int] | None
    probability: float
    level: float
    draws: int | None
    nuts: bool
    accept: str | Sequence[str]
    progress: bool | Callable[[int, int], object]


class _Keywords(Judging, total=False):
    horizon: Moment | Times | None
    precision: Precision
    relative_precision: Precision
    seed: Seed
    device: DeviceChoice


@overload
def analyze(  # type: ignore[overload-overlap]
    values: Trace | OneSeries, times: Times | None = None, *, axes: None = None, **keywords: Unpack[_Keywords]
) -> Result: ...
@overload
def analyze(
    values: Mapping[str, object],
    times: Times | str | None = None,
    *,
    axes: str | None = None,
    **keywords: Unpack[_Keywords],
) -> ResultSet: ...
@overload
def analyze(
    values: object, times: Times | str | None = None, *, axes: str | None = None, **keywords: Unpack[_Keywords]
) -> Result | ResultSet: ...
def analyze(
    values: object,
    times: Times | str | None = None,
    *,
    horizon: Moment | Times | None = None,
    axes: str | None = None,
    bins: Bins | None = None,
    states: int | None = None,
    model: Model | str | None = None,
    pi: ArrayLike | Mapping[str, ArrayLike] | None = None,
    tolerance: float | None = 0.1,
    precision: Precision = None,
    relative_precision: Precision = None,
    warmup: Moment | None = None,
    warmup_time: Moment | str | None = None,
    cycle: Moment | str | None = None,
    until: Moment | str | None = None,
    quantiles: float | Sequence[float] = (),
    above: float | Sequence[float] = (),
    convergence: float | None = None,
    next_experiment: tuple[float, int] | None = None,
    probability: float = DEFAULT_PROBABILITY,
    level: float = 0.95,
    seed: Seed = 0,
    draws: int | None = None,
    nuts: bool = False,
    accept: str | Sequence[str] = (),
    device: DeviceChoice = None,
    progress: bool | Callable[[int, int], object] = True,
) -> Result | ResultSet:
    """Decide how much of a simulation run to throw away, and say how sure that is.

    Args:
        values: One run (1-D), replications (2-D with runs first, or a list of unequal runs), a pandas
            or xarray object, or a `Trace`; numbers, booleans or category labels. Also whatever `read`
            accepts, other than a file name; a pytree, whose leaves get names such as "layer.w"; or a `core.Summary`,
            or the `core.Stopped` that holds one.
        times: With times, each value holds until the next stamp and averages are weighted by time.
            Without, every observation weighs the same. For a data frame this may be a column's name.
        horizon: When the last value ends; by default one average gap after its stamp.
        axes: What the leading axes of every array count, if not runs and then steps: "steps,runs" for the output of
            `lax.scan`, or of emcee. Each entry of any further axes is a series.
        bins: The groups of values on which the output and the steady state are compared. None chooses;
            "states" makes each distinct value a group; an integer asks for that many ranges that hold equal shares;
            an array of edges gives (−∞, e₀], (e₀, e₁], …, (e_last, ∞).
        states: In place of `bins`, for values that are the whole numbers below this. Each is a group.
        model: None chooses. Otherwise a function from `transient_jax.models`, its name, or your own
            NumPyro model that takes a `ModelData` and records the site "pi".
        pi: In place of a model, your own posterior draws of π, of shape (draws, cells); or one known law. The cells are
            the `states`, the `bins` or the sorted labels. What a row lacks of 1 lies outside them. A dict gives a
            law for each series that it names.
        tolerance: The mismatch that you accept for the part that is kept: the share of it that would have to move
            to other values to match the steady state. With None the precision is the goal instead:
            "steady" then means that it is met, and drift far below it is only remarked on.
        precision: The wanted half-width of the mean's interval. It must be met, as must any tolerance.
            A dict gives one for each series that it names.
        relative_precision: The same as a share of the mean. If both are given, both must be met.
        warmup: A cut of your own, in the unit of `Result.warmup`. The verdict is then about what it keeps, and the
            mean's interval allows for any transient that is left. Nothing is then compiled.
        warmup_time: The same as a reading of the clock, a date, or a duration such as "7d" from the first date.
            Where rows are events, each run then loses those that came before that time, however many they are.
        cycle: The period of a known cycle, such as a week: in the clock's unit, in rows if there is no clock, or as a
            duration such as "7d". Without it one is looked for, and with False none is. See `Result.profile`.
        until: The last time stamp to analyse; with no stamps, how many values of each run. It cuts off a wind-down.
        quantiles: Probabilities, such as 0.95, whose quantiles the reports should show; see `Result.quantile`.
        above: Thresholds whose tail probabilities they should show.
        convergence: A distance from the steady state, such as 0.05, whose warm-up they should show; see
            `Result.convergence`.
        next_experiment: A length and a number of runs, whose warm-up they should show; see `Result.next_experiment`.
        probability: The chance that the advice on run length is to have of meeting the goal.
        level: The probability of each interval, and of the claim behind the verdict "steady".
        seed: A number or a JAX key. The same seed gives the same result. The cut does not depend on it.
        draws: Posterior draws, rounded up to a multiple of 4: by default 1,000, or 200 above 600 cells.
        nuts: Sample by NUTS even where exact draws exist. Your own model always uses NUTS.
        accept: Kinds of doubt that you know to be harmless, such as "divergences". They then do not decide the verdict.
            Each of `Result.doubts` has its `kind`.
        device: "cpu", "gpu" or a JAX device, on which to run the compiled core. By default nothing is
            compiled, unless there is an accelerator and 5,000 or more series have one shape.
        progress: Whether to print progress on long work, or a function of (done, total). Each series counts twice.

    Returns:
        A `Result`, or a `ResultSet` if `values` holds several series. A type checker takes a dict to hold several.
        One of several that holds NaN is "unsettled", and the others are answered.

    Raises:
        InputError: If the data or an argument cannot be used.

    >>> rng = np.random.default_rng(1)
    >>> result = analyze(rng.normal(size=4000) + 5 * np.exp(-np.arange(4000) / 100))
    >>> str(result.verdict), 300 < result.warmup.estimate < 700
    ('steady', True)
    """
    settings = checked_settings(
        bins, states, model, pi, tolerance, precision, relative_precision, warmup, warmup_time, cycle, quantiles, above,
        probability, level, seed, draws, nuts, accept, convergence, next_experiment,
    )  # fmt: skip
    if isinstance(values, Analysis | TreeAnalysis):
        raise InputError(
            "this is an analysis already; read its fields, or for a full result give analyze the values or the summary"
        )
    values = values.summary if isinstance(values, Stopped) else values
    if isinstance(values, Summary):
        cells = {"bins": bins, "states": states, "model": model, "nuts": nuts or None}
        unusable = {
            "times": times,
            "axes": axes,
            "warmup": warmup,
            "warmup_time": warmup_time,
            "until": until,
            "device": device,
            **cells,
        }
        if given := [name for name, value in unusable.items() if value is not None]:
            raise InputError(f"{given[0]} does not apply to a summary, whose cells and model are those given to init")
        results = results_of_summary(values, horizon, settings)
    else:
        traces = to_traces(values, times, horizon, axes)
        traces = traces if until is None else {name: ended_at(trace, until) for name, trace in traces.items()}
        traces = {name: _without_absent_company(trace, len(traces)) for name, trace in traces.items()}
        traces = {name: _on_the_clock_of_its_cycle(trace, settings) for name, trace in traces.items()}
        check_named_laws(settings, list(traces))
        results = _results_of_traces(traces, settings, device, progress)
        results |= _where_no_cut_would_help(results, settings)
        invalid = {doubt for trace in traces.values() for doubt in trace.doubts if doubt.kind == "invalid"}
        faults = {name: doubt.cause for doubt in sorted(invalid) for name in doubt.series if name not in results}
        results |= {name: broken_result(name, fault, settings) for name, fault in faults.items()}
    _warn_once_each(list(results.values()))
    return ResultSet(results) if len(results) > 1 else results.popitem()[1]


def checked_settings(
    bins: Bins | None = None,
    states: int | None = None,
    model: Model | str | None = None,
    pi: ArrayLike | Mapping[str, ArrayLike] | None = None,
    tolerance: float | None = 0.1,
    precision: Precision = None,
    relative_precision: Precision = None,
    warmup: Moment | None = None,
    warmup_time: Moment | str | None = None,
    cycle: Moment | str | None = None,
    quantiles: float | Sequence[float] = (),
    above: float | Sequence[float] = (),
    probability: float = DEFAULT_PROBABILITY,
    level: float = 0.95,
    seed: Seed = 0,
    draws: int | None = None,
    nuts: bool = False,
    accept: str | Sequence[str] = (),
    convergence: float | None = None,
    next_experiment: tuple[float, int] | None = None,
) -> Settings:
    """From the arguments of `analyze`."""
    if (states is not None and bins is not None) or (pi is not None and (model is not None or nuts)):
        raise InputError(
            f"give either {'a model or pi' if bins is None or states is None else 'states or bins'}, not both"
        )
    if warmup is not None and warmup_time is not None:
        raise InputError("give either warmup or warmup_time, not both")
    wanted = {"precision": precision, "relative_precision": relative_precision}
    named = {field: given for field, given in wanted.items() if isinstance(given, Mapping)}
    goal = Goal(tolerance, level=level, **{field: given for field, given in wanted.items() if field not in named})
    precisions = tuple(
        (field, str(name), getattr(goal._replace(**{field: value}).checked(), field))
        for field, given in named.items()
        for name, value in given.items()
    )
    # Precisions by name are a goal too.
    goal = (
        goal._replace(tolerance=0.5).checked()._replace(tolerance=None)
        if precisions and tolerance is None
        else goal.checked()
    )
    return Settings(
        goal=goal,
        named_precisions=precisions,
        seed=check_seed(seed),
        bins=bins,
        pi=pi,
        states=None if states is None else check_count("states", states, 1, MAX_STATES),
        model=check_model(model),
        draws=None if draws is None else -(-check_count("draws", draws, 100) // CHAINS) * CHAINS,
        nuts=bool(nuts),
        accept=checked_kinds(accept),
        warmup=warmup,
        warmup_time=warmup_time,
        cycle=None if cycle is False else cycle,
        seeks_cycle=cycle is not False,
        asked=Asked(
            tuple(check_number("a quantile's probability", one, 0, 1) for one in np.atleast_1d(quantiles).tolist()),
            tuple(check_number("a threshold", one) for one in np.atleast_1d(above).tolist()),
            check_number("probability", probability, 0, 1),
            None if convergence is None else check_number("convergence", convergence, LEAST_TOLERANCE, 1, closed=True),
            None if next_experiment is None else _checked_experiment(next_experiment),
        ),
    )


def _checked_experiment(given: object) -> tuple[float, int]:
    if not isinstance(given, Sequence) or len(given) != 2:
        raise InputError(f"next_experiment must be a length and a number of runs, such as (30, 200), not {given!r}")
    return check_number("the next length", given[0], 0), check_count("the next replications", given[1])


def _results_of_traces(
    traces: dict[str, Trace], settings: Settings, device: DeviceChoice = None, progress: bool | Report = False
) -> dict[str, Result]:
    timelines, goals = {name: Timeline(trace) for name, trace in traces.items()}, goals_by_name(settings, list(traces))
    results = {
        name: run_means_result(one, replace(settings, goal=goals[name]))
        for name, one in timelines.items()
        if one.trace.provenance.summaries
    }
    if results and (
        settings.fixes_warmup or settings.cycle is not None or settings.asked.quantiles or settings.asked.above
    ):
        raise InputError("each run gives one value, so there is no warm-up to fix, no cycle and no tail to find")
    timelines, subjects = {name: one for name, one in timelines.items() if name not in results}, []
    for name, timeline in timelines.items():
        with naming_the_series(name, len(traces)):
            _check_series(timeline, goals[name])
            fixed = _fixed_cut(timeline, settings) if settings.fixes_warmup else None
            cycle = settings.known_cycle(lambda: timeline)  # noqa: B023 (it is called at once)
        floor = _least_cut(timeline, settings) if fixed is None else None
        subjects.append(Subject.of(timeline, fixed=floor or fixed, may_cut_more=bool(floor), cycle=cycle))

    report = reporter(progress if callable(progress) or len(traces) > 1 else False, "passes over a series")
    stages_done = count(1)  # the three stages of a series count as two passes
    mapper = OnDevice(subjects, device, lambda: report(2 * next(stages_done) // 3, 2 * len(subjects)))
    results |= fit_results(timelines, subjects, settings, mapper, goals)
    return {name: results[name] for name in traces}


def _without_absent_company(trace: Trace, analysed: int) -> Trace:
    """A user who picks some series of an input does not ask about those that could not be read."""
    if trace.provenance.read_together <= analysed or not trace.doubts:
        return trace
    alone = copy.copy(trace)
    alone.doubts = tuple(doubt for doubt in trace.doubts if not doubt.about_others)
    return alone


def _on_the_clock_of_its_cycle(trace: Trace, settings: Settings) -> Trace:
    """Days and weeks follow the wall clock. Any other cycle, such as a tide's, takes no notice of summer time."""
    if trace.wall_clock is None or settings.cycle is None or span_on_clock(trace, "cycle", settings.cycle) % DAY == 0:
        return trace
    in_real_time = copy.copy(trace)
    in_real_time.wall_clock = None
    return in_real_time


def _where_no_cut_would_help(results: dict[str, Result], settings: Settings) -> dict[str, Result]:
    """What follows a fixed cut may seem to settle later on, though the whole run shows that it never does."""
    early = {name: result.trace for name, result in results.items() if _advises_a_later_cut(result)}
    free = replace(settings, warmup=None, warmup_time=None, named_precisions=(), goal=Goal(level=settings.goal.level))
    changed = {}
    for name, whole in (_results_of_traces(early, free) if early else {}).items():
        if whole.verdict == Verdict.UNSETTLED:
            changed[name] = replace(results[name], doubts=whole.doubts, reason=whole.reason, trend=whole.trend)
    return changed


def _advises_a_later_cut(result: Result) -> bool:
    return any(doubt.kind == "cut_too_early" for doubt in result.doubts)


def _warn_once_each(results: list[Result]) -> None:
    """What points to a fault in the input is also a Python warning, since a script may never print the result."""
    having: dict[str, list[str]] = {}
    for result in results:
        for doubt in result.doubts:
            if doubt.kind in _WARNED_OF:
                having.setdefault(str(doubt), []).extend(doubt.series)
        if SHARED_NOISE in result.remarks:
            having.setdefault(SHARED_NOISE, []).append(result.trace.name or "")
    for message, names in having.items():
        named = first_few(names) if any(names) else ""
        warn(f"{named}: {message}" if named else message)


def compare(
    values: object,
    times: Times | None = None,
    *,
    horizon: Moment | Times | None = None,
    pi: ArrayLike | FrozenLaw | None = None,
    seed: int = 0,
) -> "pd.DataFrame":
    """Set our cut beside those of the classical rules. Rules that need numbers are left out for category labels.

    Args:
        values: One series, in any form that `analyze` takes.
        times: As in `analyze`.
        horizon: As in `analyze`.
        pi: The true stationary law, if you know it, as `rules.ideal` takes it. The ideal cut is then included.
        seed: For the rules that cut at random.

    Returns:
        A data frame with a row for each rule, and the columns "warmup" and "mean".
    """
    from .rules.base import one_series
    from .rules.compare import compare_rules

    result = _results_of_traces({"": one_series(values, times, horizon).trace}, Settings(Goal(), check_seed(seed)))[""]
    _warn_once_each([result])
    return compare_rules(result, pi, seed)


def _check_series(timeline: Timeline, goal: Goal) -> None:
    if timeline.trace.labels is not None and goal.tolerance is None:
        raise InputError("category labels have no mean, so a precision cannot be their goal; give a tolerance")
    sizes = sorted(len(run.values) for run in timeline.runs)
    if sizes[len(sizes) // 2] >= FEWEST_VALUES:
        return
    if len(sizes) == 1:
        raise TooFewValues(f"too short: the run has {sizes[0]} values, and at least {FEWEST_VALUES} are needed")
    advice = "make each run longer, since more runs cannot show that a transient has ended"
    if _may_be_transposed(timeline.trace):
        advice = "the first axis counts runs, so transpose the array if it counts time, or else make each run longer"
    raise TooFewValues(
        f"too short: a typical one of the {len(sizes):,} runs has {sizes[len(sizes) // 2]} values, "
        f"and at least {FEWEST_VALUES} are needed; {advice}"
    )


def _may_be_transposed(trace: Trace) -> bool:
    """Whether the runs came as a tall array, and neither the user, a clock nor the values say which way it lies."""
    origin, sizes = trace.provenance, {len(run) for run in trace.values}
    unstated = origin.table_size is None and origin.axes is None and trace.times is None
    if not unstated or len(sizes) > 1 or trace.run_names[:2] != ("0", "1") or trace.replications < FEWEST_VALUES:
        return False
    return dependent_axis(np.array(trace.values[:SAMPLE], float)) != 1


def _leaves_enough(timeline: Timeline, cut: float) -> bool:
    kept = sorted(len(run.values) - run.index_at(cut) for run in timeline.runs)
    return kept[len(kept) // 2] >= FEWEST_VALUES


def _least_cut(timeline: Timeline, settings: Settings) -> float | None:
    """The elapsed time that settles the doubts about the first values, unless too little would be left."""
    count = max((doubt.until for doubt in timeline.trace.doubts if doubt.kind not in settings.accept), default=0)
    if not count:
        return None
    cut = timeline.end_of_first(count)
    return cut if _leaves_enough(timeline, cut) else None


def _fixed_cut(timeline: Timeline, settings: Settings) -> float:
    """As an elapsed time. A time before the start cuts nothing."""
    trace, on_clock = timeline.trace, settings.warmup is None
    name, warmup = ("warmup_time", settings.warmup_time) if on_clock else ("warmup", settings.warmup)
    assert warmup is not None
    if on_clock and trace.times is None:
        raise InputError("warmup_time needs a clock, and this series has none; give its times, or warmup in rows")
    if trace.held:
        cut = max(timeline.elapsed(reading_on_clock(trace, name, warmup)), 0.0)
    elif on_clock:
        cut = timeline.align_at(reading_on_clock(trace, name, warmup))
    else:
        cut = float(check_count("warmup, which counts observations here,", warmup, 0))
    if not _leaves_enough(timeline, cut):
        raise TooFewValues(f"too short: a warm-up of {warmup} leaves fewer than {FEWEST_VALUES} values in a run")
    return cut
