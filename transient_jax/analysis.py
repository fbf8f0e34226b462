"""`analyze`: the steps in order."""

import warnings
from typing import Any

import numpy as np

from .coupling import mismatch
from .decision.mean import posterior_mean
from .decision.remarks import RUNNING_AVERAGE, remarks
from .decision.screening import check_length, cut_estimate, screen
from .decision.verdict import decide
from .errors import InputError, ModelWarning, check_count, check_number, check_seed
from .estimate import NOT_APPLICABLE, Estimate
from .posterior.blocks import block_length
from .posterior.choice import Model, check_model, choose
from .posterior.hitting import couple_runs
from .posterior.sampling import CHAINS, default_draws, sample_posterior
from .readers.objects import to_traces
from .result import Draws, Result, ResultSet
from .trace import Timeline, Trace, after


def analyze(
    values: Any,
    times: Any = None,
    *,
    horizon: Any = None,
    bins: Any = None,
    model: Model | str | None = None,
    tolerance: float = 0.1,
    level: float = 0.95,
    seed: int = 0,
    draws: int | None = None,
    nuts: bool = False,
) -> Any:
    """Decide how much of a simulation run to throw away, and say how sure that is.

    Args:
        values: One run (1-D), replications (2-D with runs first, or a list of unequal runs), a pandas
            or xarray object, or a `Trace`; numbers, booleans or category labels. Also whatever `read`
            accepts, other than a file name.
        times: With times, each value holds until the next stamp and averages are weighted by time.
            Without, every observation weighs the same. For a data frame this may be a column's name.
        horizon: When the last value ends; by default one average gap after its stamp.
        bins: The cells on which π is estimated. None chooses; "states" makes each distinct value a
            state; an integer asks for that many cells of equal occupancy; an array of edges gives
            (−∞, e₀], (e₀, e₁], …, (e_last, ∞).
        model: None chooses. Otherwise a function from `transient_jax.models`, its name, or your own
            NumPyro model that takes a `ModelData` and records the site "pi".
        tolerance: The mismatch that you accept for the part that is kept.
        level: The probability of each interval, and of the claim behind the verdict "steady".
        seed: The same seed gives the same result. The cut does not depend on it.
        draws: Posterior draws, rounded up to a multiple of 4: by default 1,000, or 200 above 600 cells.
        nuts: Sample by NUTS even where exact draws exist. Your own model always uses NUTS.

    Returns:
        A `Result`, or a `ResultSet` if `values` holds several series.

    Raises:
        InputError: If the data or an argument cannot be used.

    >>> rng = np.random.default_rng(1)
    >>> result = analyze(rng.normal(size=4000) + 5 * np.exp(-np.arange(4000) / 100))
    >>> str(result.verdict), 300 < result.warmup.estimate < 700
    ('steady', True)
    """
    settings: dict[str, Any] = {
        "bins": bins,
        "model": check_model(model),
        "tolerance": check_number("tolerance", tolerance, 0, 1),
        "level": check_number("level", level, 0, 1),
        "seed": check_seed(seed),
        "draws": None if draws is None else -(-check_count("draws", draws, 100) // CHAINS) * CHAINS,
        "nuts": bool(nuts),
    }
    traces = to_traces(values, times, horizon)
    if len(traces) == 1:
        return _analyze_trace(next(iter(traces.values())), **settings)
    results = {}
    for name, trace in traces.items():
        try:
            results[name] = _analyze_trace(trace, **settings)
        except InputError as error:
            raise InputError(f"series {name!r}: {error}") from error
    return ResultSet(results)


def _analyze_trace(
    trace: Trace,
    bins: Any,
    model: Model | None,
    tolerance: float,
    level: float,
    seed: int,
    draws: int | None,
    nuts: bool,
) -> Result:
    rng = np.random.default_rng(seed)
    timeline = Timeline(trace)
    check_length(timeline)

    screening = screen(timeline, rng, draws or 1000)
    cut = screening.cut
    kept = after(timeline.runs, cut.time)

    total = sum(run.length for run in kept)
    block = total if screening.outliers else block_length(total, screening.fewest_samples, screening.period)
    data, model, model_reason = choose(
        timeline.runs,
        cut.time,
        trace.labels,
        bins,
        model,
        screening.effective_samples,
        block,
        screening.markov_objection,
    )
    posterior = sample_posterior(model, data, rng, draws or default_draws(data), nuts)
    count = len(posterior.pi)

    hitting = couple_runs(timeline.runs, data.cells, posterior.pi, rng)
    whole_mismatch = np.asarray(mismatch(hitting.occupancy, posterior.pi))
    kept_mismatch = np.asarray(mismatch(np.pad(data.shares, (0, posterior.pi.shape[1] - data.size)), posterior.pi))

    cuts = rng.permutation(cut.draws[np.arange(count) * len(cut.draws) // count])
    means, mean = np.full(count, np.nan), NOT_APPLICABLE
    if trace.labels is None:
        means, estimate = posterior_mean(screening, cuts, model, posterior, data, rng)
        mean = Estimate.from_draws(means, level, estimate)

    within = float(np.mean(kept_mismatch <= tolerance))
    verdict, reason = decide(cut, within, level, screening.outliers, screening.running_average)
    for message in (*posterior.problems, *[RUNNING_AVERAGE] * screening.running_average):
        warnings.warn(f"{trace.name}: {message}" if trace.name else message, ModelWarning, stacklevel=3)
    return Result(
        verdict=verdict,
        reason=reason,
        warmup=cut_estimate(cut, timeline, level),
        mean=mean,
        mismatch=Estimate.from_draws(whole_mismatch, level, whole_mismatch.mean()),
        mismatch_after_warmup=Estimate.from_draws(kept_mismatch, level, kept_mismatch.mean()),
        t_star=Estimate.from_draws(timeline.reading(hitting.t_star), level),
        probability_censored=hitting.censored,
        probability_transient=cut.transient,
        probability_unsettled=cut.unsettled,
        effective_samples=screening.effective_samples,
        period=screening.period and timeline.span(screening.period),
        outlying_runs=tuple(screening.outliers),
        model=getattr(model, "__name__", type(model).__name__),
        model_reason=model_reason,
        sampler=posterior.sampler,
        warnings=(*remarks(timeline, screening), *posterior.problems),
        tolerance=tolerance,
        level=level,
        seed=seed,
        trace=trace,
        data=data,
        _timeline=timeline,
        _screening=screening,
        _draws=Draws(posterior, hitting, timeline.reading(cuts), means, whole_mismatch, kept_mismatch),
    )
