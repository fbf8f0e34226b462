"""The results for several series, and comparisons between them."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import numpy as np

from .._digits import first_few
from .._naming import find_name
from .._types import ArvizData, Json, Number
from ..decision.remarks import SHORT_FOR_TAIL
from ..decision.verdict import Verdict
from ..errors import InputError, warn
from ..estimate import NOT_APPLICABLE, Estimate, capped
from ..posterior.sampling import CHAINS
from ..posterior.to_arviz import to_arviz
from ..trace import Trace
from ..trace.doubts import Doubt, gathered
from ..trace.trimming import trim_cuts
from .derived import Derived, variances
from .difference import Difference, independent_differences, paired_runs
from .functions import derive
from .joint import joint_result
from .ranking import Ranking, rank
from .single import Presentable, Result
from .statistic import Statistic, joint_draws
from .stored import stored_attributes
from .unjudged import Broken

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Data = TypeVar("Data")


def difference(
    first: Result, second: Result, *, paired: bool = False, quantile: float | None = None, above: float | None = None
) -> Difference:
    """The steady-state mean of one scenario less that of another.

    Args:
        first: The analysis of one scenario.
        second: That of the other.
        paired: Whether each run of the first shared its random numbers with a run of the second: the one of the same
            name, or else in the same place. The noise that they share then cancels, and the interval is narrower.
        quantile: Compare this quantile, such as 0.95, and not the mean.
        above: Or compare the probability of a value above this.

    Returns:
        An `Estimate` at the first's level, whose `probability_larger` is that the first mean is the larger.

    >>> from transient_jax import analyze
    >>> noise = np.random.default_rng(0).normal(size=(2, 1000))
    >>> found = difference(analyze(noise[0] + 1), analyze(noise[1]))
    >>> found.low < 1 < found.high, found.probability_larger
    (True, 1.0)
    """
    for result in (first, second):
        if not isinstance(result, Result) or result.trace.labels is not None:
            raise InputError("a difference needs two results of analyze, each for one series of numbers")
        if isinstance(result, Broken):
            raise InputError(result.reason)
        if result._is_known_unsettled:
            name = result.trace.name or "a scenario"
            warn(f"{name} is unsettled, so do not rely on the difference")
    if (statistic := Statistic.of(quantile, above)) != Statistic():
        ends = [statistic.estimate(first), statistic.estimate(second)]
        estimate = ends[0].estimate - ends[1].estimate
        if not all(math.isfinite(one.half_width) for one in ends):
            warn(SHORT_FOR_TAIL)
            return Difference(estimate, ends[0].low - ends[1].high, ends[0].high - ends[1].low, paired=bool(paired))
        draws = np.subtract(*joint_draws([first, second], ends, statistic, paired).T)
    elif paired and math.isfinite(first.mean.half_width + second.mean.half_width):  # pairing closes no open end
        fixed = [
            one.timeline.span(one.timeline.elapsed(one.warmup.estimate)) for one in (first, second) if one.fixed_warmup
        ]
        runs, period = paired_runs(first.timeline, second.timeline), max(first.period or 0, second.period or 0)
        estimate, draws, _ = first._average_of(runs, max(fixed, default=None), period)
    else:
        estimate = first.mean.estimate - second.mean.estimate
        draws = independent_differences(first.draws.mean, second.draws.mean)
    return Difference.of(estimate, np.asarray(draws), first.level, bool(paired))


def _latest(cuts: list[Estimate]) -> Estimate:
    return Estimate(*(max(getattr(cut, end) for cut in cuts) for end in ("estimate", "low", "high")))


def _columns(name: str, found: Estimate) -> dict[str, float]:
    return {name: found.estimate, f"{name}_low": found.low, f"{name}_high": found.high}


def _is_a_counter(result: Result) -> bool:
    """Whether the reader doubts that it is output, and it all but never turns back. It still has its verdict."""
    if not result.trace.provenance.bookkeeping or result.verdict != Verdict.UNSETTLED:
        return False
    steps = np.diff(result.trace.values[0])
    return bool(min((steps < 0).sum(), (steps > 0).sum()) <= 0.02 * len(steps))


class ResultSet(Presentable, Mapping[str, Result]):
    """The results for several series, by name.

    Args:
        results: Of `analyze`, by name.
        baseline: As in `against`.
        paired: As in `against`.

    Attributes:
        baseline: The scenario that the others are compared with, or None; see `against`.
        paired: Whether they are compared run by run.
    """

    def __init__(self, results: Mapping[str, Result], baseline: str | None = None, paired: bool = False) -> None:
        self._results, self.baseline, self.paired = dict(results), baseline, paired
        self._analysed = {name: result for name, result in self.items() if not isinstance(result, Broken)}

    def __getitem__(self, name: str) -> Result:
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def verdict(self) -> Verdict:
        """The worst of the verdicts."""
        return max((result.verdict for result in self.values()), key=list(Verdict).index)

    @cached_property
    def doubts(self) -> tuple[Doubt, ...]:
        """Those of all the series, each once and the gravest first. `--require-steady` passes if there is none."""
        return gathered(doubt for result in self.values() for doubt in result.doubts)

    @property
    def warmup(self) -> Estimate:
        """The one cut that serves all: the latest. Only the series that are `deciding` have a say."""
        self._check_one_unit("cut")
        return _latest([result.warmup for result in self.deciding()])

    @property
    def warmup_time(self) -> Estimate | None:
        """The cut that serves all as a reading of the clock, or None unless every series that has a say has a clock."""
        times = [time for result in self.deciding() if (time := result.warmup_time)]
        return _latest(times) if len(times) == len(self.deciding()) else None

    def _check_one_unit(self, what: str) -> None:
        if len({result.trace.held for result in self._analysed.values()}) > 1:
            raise InputError(f"some series are cut by time and others by count, so they have no common {what}")

    def deciding(self) -> list[Result]:
        """Return the results that have a say in the common cut: those that were analysed, less running averages
        and series that look like counters."""
        analysed = list((self._analysed or self).values())
        outputs = [one for one in analysed if not _is_a_counter(one)]
        return [result for result in outputs if not result.running_average] or analysed

    def thinning(self) -> dict[str, float]:
        """Return the g by which each series asks for its rows to be thinned.

        A constant or a running average asks for 1, since either would otherwise leave a single row of all the others.
        """
        return {
            name: result._thinning if result.mean.half_width != 0 and not result.running_average else 1.0
            for name, result in self.items()
        }

    def worst_first(self) -> list[str]:
        """Return the names by verdict, then by distance from the goal or, among the steady, by the share cut."""

        def badness(name: str) -> tuple[int, float]:
            result = self[name]
            steady = result.verdict == Verdict.STEADY
            distance = result._cut / result.timeline.runs[0].length if steady else result.shortfall
            return list(Verdict).index(result.verdict), distance if name in self._analysed else np.inf

        return sorted(self, key=badness, reverse=True)

    def _find_variances(self) -> None:
        """All at once, which is several times as fast as each result's finding its own."""
        waiting = [(one, one._spread) for one in self.values() if one._spread and "variance" not in vars(one)]
        waiting = [(one, spread) for one, spread in waiting if not one._fit.law_decides]
        for (result, _), variance in zip(waiting, variances([spread for _, spread in waiting]), strict=True):
            vars(result)["variance"] = variance

    def summary(self) -> "pd.DataFrame":
        """Return a data frame of the verdicts and estimates, with any quantiles, tails and differences asked for."""
        import pandas as pd

        self._find_variances()
        rows, timed = {}, any(result.trace.times for result in self.values())
        cyclic = any(result.period for result in self.values())
        for name, result in self.items():
            estimates = {
                field: getattr(result, field) for field in ("warmup", "mean", "mismatch", "mismatch_after_warmup")
            }
            estimates |= {f"quantile_{share:g}": found for share, found in result.quantiles.items()}
            estimates |= {f"above_{limit:g}": found for limit, found in result.probabilities_above.items()}
            estimates |= {"difference": self.differences[name]} if name in self.differences else {}
            row: dict[str, Any] = {"verdict": str(result.verdict)}
            for field, found in estimates.items():
                row |= _columns(field, found)
            row |= {"probability_larger": self.differences[name].probability_larger} if name in self.differences else {}
            for field in ("mismatch_bound", "effective_samples", "statistical_inefficiency", "reason"):
                row[field] = getattr(result, field)
            for field in ("standard_deviation", "remaining_bias"):  # last, so that the other columns keep their places
                row |= _columns(field, getattr(result, field))
            if timed:
                row |= _columns("warmup_time", result.warmup_time or NOT_APPLICABLE)
            rows[name] = row | ({"period": result.period or np.nan} if cyclic else {})
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("series")

    def against(self, baseline: str, *, paired: bool = False) -> "ResultSet":
        """The same results, with `differences` from a baseline in their summary, text, JSON and figure.

        Args:
            baseline: A group or a file, whose series are compared with the same series of the others; or the name of
                one series, with which all the others are compared.
            paired: As in `difference`.

        Returns:
            A new `ResultSet`.
        """
        compared = ResultSet(self, str(baseline), paired)
        if not compared.differences:
            raise InputError(f"there is no other scenario to compare with {baseline!r}")
        return compared

    @cached_property
    def baselines(self) -> dict[str, str]:
        """For each series that is compared, the name of the one that it is compared with."""
        if self.baseline is None:
            return {}
        origins = {name: one.trace.provenance for name, one in self._analysed.items() if one.trace.labels is None}
        groups = {
            origin.group.partition("=")[2] or origin.group: origin.group for origin in origins.values() if origin.group
        }
        groups |= {group: group for group in groups.values()}
        chosen = find_name(self.baseline, [*groups, *origins], "scenario")
        if chosen not in groups:
            column = origins[chosen].column if origins[chosen].group else None
            return {
                name: chosen for name, origin in origins.items() if name != chosen and column in (None, origin.column)
            }
        bases = {origin.column: name for name, origin in origins.items() if origin.group == groups[chosen]}
        return {
            name: bases[origin.column] for name, origin in origins.items() if bases.get(origin.column, name) != name
        }

    @cached_property
    def differences(self) -> dict[str, Difference]:
        """Each series' mean less that of its baseline. The intervals hold one by one, and not all at once."""
        return {name: difference(self[name], self[base], paired=self.paired) for name, base in self.baselines.items()}

    @cached_property
    def tail_differences(self) -> dict[str, dict[str, Difference]]:
        """The same for each quantile and tail probability that `analyze` was given, by names such as "95% quantile"."""
        return {
            name: {
                str(one): difference(self[name], self[base], paired=self.paired, **one._asdict())
                for one in Statistic.asked(*self[name].asked[:2])[1:]
            }
            for name, base in self.baselines.items()
        }

    def scenarios(self) -> dict[str, list[str]]:
        """Return the names that can be ranked together: those of each column if a table was split, or else all."""
        found: dict[str, list[str]] = {}
        for name, result in self.items():
            origin = result.trace.provenance
            found.setdefault(origin.column if origin.group else "", []).extend([name] * (result.trace.labels is None))
        # A series that could not be read has no column, and may be any.
        lost = found.pop("", []) if len(found) > 1 else []
        return {column: names + lost for column, names in found.items() if names}

    def best(
        self,
        series: str | None = None,
        *,
        lowest: bool = True,
        paired: bool | None = None,
        quantile: float | None = None,
        above: float | None = None,
    ) -> Ranking:
        """Find the series that may have the best steady-state mean.

        Args:
            series: If each scenario has several outputs, the one to compare.
            lowest: Whether the best is the lowest, or the highest.
            paired: As in `difference`; by default as in `against`, or False.
            quantile: As in `difference`.
            above: As in `difference`.

        Returns:
            A `Ranking` of the names.
        """
        groups = self.scenarios()
        if not groups:
            raise InputError("category labels have no mean, so they cannot be ranked")
        if (series is None and len(groups) > 1) or (series is not None and series not in groups):
            choice = (
                f"name one of {first_few(list(groups), 8)}" if any(groups) else "these are the candidates, so name none"
            )
            raise InputError(f"series must be the output to compare: {choice}")
        series = next(iter(groups)) if series is None else series
        candidates = {name: self[name] for name in groups[series]}
        return rank(
            candidates, Statistic.of(quantile, above), lowest, self.paired if paired is None else paired, series
        )

    def run_length(
        self,
        *,
        tolerance: float | None = None,
        precision: float | None = None,
        relative_precision: float | None = None,
        probability: float | None = None,
    ) -> float:
        """How long each run should be, to serve every series.

        Args:
            tolerance: For the mismatch; by default the one analysed with.
            precision: The wanted half-width of the mean's interval.
            relative_precision: The same as a share of the mean. Without either, those analysed with are used.
            probability: The chance, for each series on its own, that a run so long meets the goal; by default 0.8.

        Returns:
            The greatest of their `Result.run_length`. If a precision is given, series of labels have no say.
        """
        self._check_one_unit("run length")
        precise = precision is not None or relative_precision is not None
        results = [result for result in self.deciding() if not precise or result.trace.labels is None]
        goal = {"tolerance": tolerance, "precision": precision, "relative_precision": relative_precision}
        return max(result.run_length(**goal, probability=probability) for result in results or self.deciding())

    def kept(self) -> dict[str, Trace]:
        """Return each series after the common cut. If a table was split into groups, each group has its own."""

        def peers(result: Result) -> tuple[str, bool]:
            return result.trace.provenance.group, result.trace.held

        cuts: dict[tuple[str, bool], float] = {}
        for result in self.deciding():
            cuts[peers(result)] = max(cuts.get(peers(result), -np.inf), result.warmup.estimate)

        def cut_of(result: Result) -> float:
            common = cuts.get(peers(result), result.warmup.estimate)
            return result._cut if result.fixed_warmup else max(result.timeline.elapsed(common), 0)

        return {name: result.timeline.trace_after(cut_of(result)) for name, result in self._analysed.items()}

    def trim(self, data: Data, *, decorrelated: bool = False) -> Data:
        """Remove from your own data every row that is in the warm-up of some series.

        Args:
            data: As in `Result.trim`.
            decorrelated: Also keep only every g-th row, for the greatest `statistical_inefficiency` g among the series
                that vary. In a table of several groups, each has its own.

        Returns:
            The same kind of object.
        """
        deciding, results = set(map(id, self.deciding())), self._analysed.values()
        cuts = [one._cut if id(one) in deciding else 0 for one in results]
        inefficiencies = list(map(self.thinning().__getitem__, self._analysed)) if decorrelated else []
        return trim_cuts(data, [result.timeline for result in results], cuts, inefficiencies)

    def derive(self, function: Callable[[Mapping[str, jax.Array]], Number]) -> Derived:
        """Estimate a function of the steady-state means, such as a ratio.

        Its interval carries the correlation in time and between the series, and the doubt about the cut. That cut may
        be later than theirs: where their noise cancels, a transient too faint for any of them can matter.

        Args:
            function: Takes the means by name, and returns one number. JAX must be able to differentiate it, and the
                series that it uses must share their rows.

        Returns:
            An `Estimate`. If it is `rough`, as when a denominator is too near 0, a `ModelWarning` says why.

        >>> from transient_jax import analyze
        >>> noise = np.random.default_rng(0).normal(size=(2, 1000))
        >>> results = analyze({"top": 20 + 2 * noise[0] + noise[1], "bottom": 10 + noise[0]})
        >>> ratio = results.derive(lambda means: means["top"] / means["bottom"])
        >>> ratio.low < 2 < ratio.high, ratio.half_width < 0.01
        (True, True)
        """
        found = derive(self, function)
        if found.doubt:
            warn(found.doubt)
        return found

    def joint(self, *names: str) -> Result:
        """Analyse series together, as one state. Each may look settled while their joint law has not.

        Whole numbers and labels form tuples. Real values are split at their median, or at their thirds if there are
        only two series, so the mismatch is that of so coarse a grid. The cells multiply with each series, and the run
        that the tolerance needs grows with their number: beyond four or five series, join those that interact.

        Args:
            *names: The series to join, which must share their rows; by default all.

        Returns:
            A `Result` whose values are labels such as "(2, 0)". Its warm-up is never earlier than that of any series.
        """
        return joint_result(
            {name: self[name] for name in [find_name(one, list(self), "series") for one in names] or self}
        )

    def to_dict(self, *, precision: float | None = None) -> dict[str, Json]:
        """Give the results as values for strict JSON.

        Args:
            precision: As in `Result.to_dict`.

        Returns:
            `Result.to_dict` for each name, with a "difference" for those that have a baseline.
        """
        self._find_variances()
        found = {name: result.to_dict(precision=precision) for name, result in self.items()}
        for name, compared in self.differences.items():
            found[name]["difference"] = {"baseline": self.baselines[name], **compared.to_dict()}
            found[name]["tail_differences"] = {what: one.to_dict() for what, one in self.tail_differences[name].items()}
        return found

    def to_arviz(self) -> ArvizData:
        """Return the draws of the mean, its bias, the warm-up and the mismatches, over the coordinate "series".

        The series were analysed apart, so their draws say nothing of how they vary together. The group `constant_data`
        has the `verdict` of each. One that could not be analysed has draws of NaN.
        """
        count, names = min(len(one.draws.mean) for one in self.values()), list(self)
        groups = {"posterior": {}, "constant_data": {"verdict": np.array([str(one.verdict) for one in self.values()])}}
        for field in (fields := ("mean", "warmup", "mismatch", "mismatch_after_warmup", "remaining_bias")):
            draws = np.column_stack([capped(getattr(one.draws, field)[:count]) for one in self.values()])
            groups["posterior"][field] = draws.reshape(CHAINS, -1, len(self))
        attrs = stored_attributes(next(iter(self.values()))) | {"verdict": str(self.verdict)}
        return to_arviz(groups, {"series": names}, {field: ["series"] for field in (*fields, "verdict")}, attrs)

    def plot(self) -> "Figure":
        """Return a figure of the worst series with their cuts or, against a baseline, of the differences."""
        from ..report.figure import differences_figure, set_figure

        return differences_figure(self) if self.baseline else set_figure(self)

    def __repr__(self) -> str:
        counts = {str(verdict): sum(result.verdict == verdict for result in self.values()) for verdict in Verdict}
        return f"ResultSet({self._results!r})" if len(self) <= 20 else f"ResultSet({len(self):,} series, {counts})"
