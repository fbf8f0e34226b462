"""Several series as one state, which is what Z is in the papers."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._digits import first_few
from ..core.settings import Settings
from ..core.subject import Subject, label_scores
from ..decision.goal import Goal
from ..errors import InputError
from ..occupancy.cells import DEFAULT_SAMPLE, quantile_edges
from ..trace import Run, Timeline, Trace, pad_runs
from ..trace.doubts import gathered
from ..trace.trace import check_same_rows, labelled_like
from ..warmup.agreement import Disagreement
from ..warmup.cut import Cut, latest_cut
from .fitting import fit_results
from .goals import NO_TOLERANCE
from .single import Result
from .unjudged import Broken

_MOST_TUPLES = 2000  # of whole numbers; a run seldom visits more often enough to show their shares
_MOST_SERIES = 8  # their medians make 256 cells, which need some 10,000 independent values for a mismatch of 0.1


class _Coordinate(NamedTuple):
    codes: Int[np.ndarray, " values"]  # of all the runs, end to end
    names: list[str]
    ordered: bool


def joint_result(results: dict[str, Result]) -> Result:
    _check_joinable(results)
    first, names = next(iter(results.values())), list(results)
    cut = latest_cut([result._diagnostics.cut for result in results.values()])
    exact = [_as_given(result) for result in results.values()]
    if len(np.unique(np.column_stack([one.codes for one in exact if one] or [np.zeros(1)]), axis=0)) > _MOST_TUPLES:
        exact = [one if one and not one.ordered else None for one in exact]
    parts = 3 if len(names) == 2 else 2
    coordinates = [one or _split(result, cut, parts) for one, result in zip(exact, results.values(), strict=True)]
    coarse = [name for name, one in zip(names, exact, strict=True) if not one]
    timeline = Timeline(_joined_trace(first.trace, names, coordinates, coarse))

    timeline.trace.doubts = gathered(doubt for result in results.values() for doubt in result.trace.doubts)
    if first.timeline.aligned_at is not None:
        timeline.align_at(first.timeline.aligned_at)

    # A coordinate may show runs that disagree where its coarse cells do not.
    apart = np.any([result._diagnostics.disagreement.runs for result in results.values()], axis=0)
    parent = first._diagnostics._replace(cut=cut, disagreement=Disagreement(apart, apart))
    fixed = cut.time if first.fixed_warmup else None
    scores = [*_products(timeline.runs, coordinates), *label_scores(timeline)]
    tolerance = Goal().tolerance if first.tolerance in (None, NO_TOLERANCE) else first.tolerance
    settings = Settings(Goal(tolerance, level=first.level), first.seed, warmup=fixed, accept=first._accepted)
    cycle = max((result._diagnostics.cycles for result in results.values()), key=lambda own: own.cycle.period).known
    return fit_results({"": timeline}, [Subject.of_scores(scores, cycle=cycle, parent=parent, fixed=fixed)], settings)[
        ""
    ]


def _check_joinable(results: dict[str, Result]) -> None:
    if not 2 <= len(results) <= _MOST_SERIES:
        example = ", ".join(map(repr, list(results)[:2]))
        advice = f"; name those that interact, as in joint({example})" * (len(results) > 2)
        raise InputError(f"a joint state needs from 2 to {_MOST_SERIES} series, not {len(results):,}{advice}")
    for name, result in results.items():
        if isinstance(result, Broken):
            raise InputError(result.reason)
        if result.trace.provenance.condensed:
            raise InputError("a running summary keeps no rows to join; record the joint state as a series of its own")
        if result.running_average:
            raise InputError(f"{name!r} looks like a running average, and so is no part of the state; leave it out")
    check_same_rows({name: result.trace for name, result in results.items()})


def _as_given(result: Result) -> _Coordinate | None:
    """Labels, or whole numbers; None for other values."""
    values, labels = np.concatenate(result.trace.values), result.trace.labels
    if labels is not None:
        return _Coordinate(values, list(labels), ordered=False)
    if (values % 1).any():
        return None
    states, codes = np.unique(values, return_inverse=True)
    return _Coordinate(codes, [f"{state:.0f}" for state in states], ordered=True)


def _split(result: Result, cut: Cut, parts: int) -> _Coordinate:
    """Into `parts` that hold about equal shares of the kept part."""
    edges = quantile_edges(pad_runs(result.timeline.runs).sample(cut.time, 8 * DEFAULT_SAMPLE), parts)
    edges = np.asarray(edges)[np.isfinite(edges)]
    names = ["low", "middle", "high"] if len(edges) == 2 else ["low", "high"]
    return _Coordinate(edges.searchsorted(np.concatenate(result.trace.values)), names, ordered=True)


def _joined_trace(like: Trace, names: list[str], coordinates: list[_Coordinate], coarse: list[str]) -> Trace:
    tuples, codes = np.unique(np.column_stack([one.codes for one in coordinates]), axis=0, return_inverse=True)
    labels = [f"({', '.join(one.names[code] for one, code in zip(coordinates, row, strict=True))})" for row in tuples]
    notices = [f"Split into parts of about equal shares, low to high: {first_few(coarse)}."] if coarse else []
    runs = np.split(codes.ravel(), np.cumsum([len(run) for run in like.values])[:-1])
    return labelled_like(like, runs, labels, f"({', '.join(names)})", notices)


def _products(runs: list[Run], coordinates: list[_Coordinate]) -> list[list[Run]]:
    """The product of the centred ranks of each pair. Its mean is their rank covariance, which no margin shows."""
    ends = np.cumsum([len(run.values) for run in runs])[:-1]
    scores = [_centred_ranks(one.codes) for one in coordinates if one.ordered and one.codes.any()]
    return [
        [run.with_values(own) for run, own in zip(runs, np.split(first * second, ends), strict=True)]
        for first, second in combinations(scores, 2)
    ]


def _centred_ranks(codes: Int[np.ndarray, " values"]) -> Float[np.ndarray, " values"]:
    shares = np.bincount(codes) / len(codes)
    return (np.cumsum(shares) - shares / 2 - 0.5)[codes]
