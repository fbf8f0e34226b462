"""What `analyze` returns for one series."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast

import jax
import numpy as np
from numpy.typing import ArrayLike

from .._types import ArvizData, Json, Seed
from ..core.settings import Asked
from ..decision.estimates import Conclusion, Draws
from ..decision.goal import Goal
from ..decision.mean import Mean
from ..decision.remarks import SHORT_FOR_TAIL
from ..decision.start import Start, assess_start
from ..decision.verdict import Reason, Verdict
from ..errors import InputError, check_count, check_number, check_seed, warn
from ..estimate import NOT_APPLICABLE, Estimate
from ..occupancy import Cells
from ..posterior.birth_death import birth_death
from ..posterior.blocks import block_bootstrap
from ..posterior.choice import ASKED_FOR, Model
from ..posterior.data import ModelData
from ..posterior.dynamics import Dynamics
from ..posterior.sampling import Posterior
from ..trace import Run, Timeline, Trace
from ..trace.doubts import Doubt
from ..trace.trimming import check_has_rows, trim_cuts
from ..warmup.cycles import Cycle
from ..warmup.diagnostics import Diagnostics
from .convergence import Convergence, convergence_of
from .derived import Derived, Spread, own_average, own_cuts, variances
from .expectations import expectation, law_variance, steady_values
from .next_experiment import NextExperiment, plan_next
from .planning import Extension, Pilot
from .profile import Profile, cycle_profile, most_phases, usual_phases
from .spectrum import Spectrum, kept_spectrum
from .stored import as_arviz, as_dict, law_of_cells
from .tails import LawOnStates, Tail, Tails
from .thinning import spacing_of_rows

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from .several import ResultSet

Data = TypeVar("Data")
_LATER_CUT = 0.75  # the quantile of the cut's posterior at which more runs are expected to be cut


class Fit(NamedTuple):
    """A model for π, why it was chosen, and all that followed from it."""

    model: Model | None  # None if the user gave the draws
    reason: str
    cells: Cells
    data: Callable[[], ModelData]  # most results never need it
    conclusion: Conclusion
    sampled: Posterior | None = None  # if the draws of π were made before the last stage
    open_below: bool = False  # whether the states that the runs never reached lie below those that they did

    @property
    def law_decides(self) -> bool:
        """Whether the user gave or chose a law on states, from which every answer then comes."""
        is_chosen = self.model is None or (self.reason == ASKED_FOR and self.model is not block_bootstrap)
        return is_chosen and self.cells.states is not None

    @property
    def dynamics(self) -> Dynamics | None:
        """The draws of a Markov model on states, if the runs were stored."""
        if self.model is None or self.model is block_bootstrap or self.sampled is None:
            return None
        return Dynamics.of(self.model, self.data(), self.sampled.sites)

    @property
    def posterior(self) -> Posterior:
        pi = np.asarray(self.conclusion.draws.pi)
        return self.sampled or Posterior({"pi": pi}, "exact" if self.model else "given", {}, ())


class Presentable:
    """The ways to show one result or a set. The report code is imported on call."""

    def __str__(self) -> str:
        from ..report.terminal import plain_text

        return plain_text(cast("Result | ResultSet", self))

    def _repr_html_(self) -> str:
        from ..report.page import fragment

        return fragment(cast("Result | ResultSet", self))

    def to_html(self, path: str | Path) -> None:
        """Write a self-contained page with the verdict, figures, assumptions and settings.

        Args:
            path: The file to write. An earlier report is replaced, and any other file is refused.
        """
        from ..report.page import write_page

        write_page(cast("Result | ResultSet", self), path)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Presentable):
    """The analysis of one series. Times count observations or, for values held over time, read the clock.

    Attributes:
        verdict: "steady", "run_longer" or "unsettled"; `reason` says why.
        warmup: Where to cut every run.
        mean: The steady-state mean; NaN for labels.
        remaining_bias: What the transient still adds to the kept average. The interval of `mean` allows for it. More
            runs do not shrink it, and longer ones do. It is 0 if nothing is cut, and NaN for labels.
        mismatch: The share of the runs that would have to move to other cells to match the steady state. Its
            estimate is the posterior probability that Z ≠ Z* in Glynn's coupling.
        mismatch_after_warmup: The same for the part that is kept.
        t_star: T*, when a run first reaches Z*, a value drawn from the steady state. Infinite means never. Cut at
            `warmup`, and not here.
        probability_censored: That the run never visited Z*.
        probability_transient: That the series opens with a transient.
        probability_unsettled: That the transient, or the noise, is too slow for this run.
        probability_long_memory: That the noise has memory longer than the run, which widens the mean's interval.
        effective_samples: How many independent values the kept part is worth; 1 if it never changes.
        period: The length of the cycle that was stated or found, on the clock if there is one; or None.
        running_average: Whether the series looks like one.
        trend: 1 if the series only grows, with no sign of levelling off; −1 if it only falls so; otherwise 0.
        outlying_runs: The names of runs that differ from the rest in level or in spread.
        cells: The groups of values on which the output and the steady state are compared.
        model: The name of the model for the steady state; `model_reason` says why, and `sampler` is "exact" or "nuts".
        doubts: All that stands in the way of "steady", the gravest first; and last, any about a part of the input that
            could not be analysed.
        remarks: What else to know, which does not change the verdict.
        sampler_problems: What NUTS gave as signs that it had not converged.
        fixed_warmup: Whether the cut was given, and not found.
        asked: The quantiles, thresholds and probability that were given to `analyze`, and that the reports show.
        timeline: The runs of `trace` in time elapsed from their start, and the conversion to its clock.
    """

    verdict: Verdict
    reason: str
    warmup: Estimate
    mean: Estimate
    mismatch: Estimate
    mismatch_after_warmup: Estimate
    t_star: Estimate
    probability_censored: float
    probability_transient: float
    probability_unsettled: float
    probability_long_memory: float
    effective_samples: float
    period: float | None
    running_average: bool
    outlying_runs: tuple[str, ...]
    cells: Cells
    model: str
    model_reason: str
    sampler: str
    sampler_problems: tuple[str, ...]
    doubts: tuple[Doubt, ...]
    remarks: tuple[str, ...]
    tolerance: float | None
    precision: float | None
    relative_precision: float | None
    level: float
    seed: int
    trace: Trace
    timeline: Timeline
    _diagnostics: Diagnostics
    _fit: Fit
    fixed_warmup: bool = False
    asked: Asked = field(default_factory=Asked)
    _accepted: tuple[str, ...] = ()
    trend: int = 0
    remaining_bias: Estimate = NOT_APPLICABLE

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before trusting the result: the doubts that ask for more than a longer run, and the remarks."""
        return (*(str(doubt) for doubt in self.doubts if doubt.remedy), *self.remarks)

    @cached_property
    def data(self) -> ModelData:
        """What a model for the steady state is given."""
        return self._fit.data()

    @cached_property
    def draws(self) -> Draws:
        """The joint posterior draws, as NumPy arrays, with times in the unit of `warmup`."""
        draws = Draws(
            *(np.asarray(part, float if part.dtype.kind == "f" else int) for part in self._fit.conclusion.draws)
        )
        origin = self._fit.conclusion.origin if self.trace.labels is None else np.nan
        return draws._replace(mean=origin + draws.mean, remaining_bias=0 * origin + draws.remaining_bias).on_clock(
            self.timeline.reading
        )

    @cached_property
    def run_warmups(self) -> dict[str, Estimate]:
        """The cut that each run would get alone, on its own clock. NaN for a run too short to judge.

        For a running summary that pools its runs, this is the cut of each group.
        """
        if self.trace.replications == 1:
            return {self.trace.run_names[0]: self.warmup}
        return own_cuts(self.trace, self.level, self._known_cycle)

    @property
    def _known_cycle(self) -> Cycle | None:
        return self._diagnostics.cycles.known

    @cached_property
    def start(self) -> Start:
        """Whether the start was a bad one: `assess_start` with its defaults."""
        return self.assess_start()

    def assess_start(self, *, c: float = 1.0, epsilon: float = 0.01) -> Start:
        """Judge whether the runs began in a bad state, by the test of Wang and Glynn.

        Args:
            c: A start is bad if it biases the average more than `c` times as much as a typical start drawn from the
                steady state does.
            epsilon: The distance from the steady state, in total variation, that `Start.epsilon_warmup` is the time to
                reach.

        Returns:
            A `Start`.
        """
        limits = check_number("c", c, 0), check_number("epsilon", epsilon, 1e-9, 1)
        return assess_start(self.timeline, self._diagnostics, self._dynamics_from_start, *limits, self.level)

    @property
    def _dynamics_from_start(self) -> Dynamics | None:
        """A model that did not learn from the warm-up says nothing of the way from the start."""
        dynamics = self._fit.dynamics
        return dynamics if dynamics and (not self._cut or dynamics.data.paths is not dynamics.data.kept) else None

    def convergence(self) -> Convergence:
        """Find how far from the steady state a run is at each time: P(Z_s ≠ Z*), for its value Z_s at time s.

        With a Markov model that follows from each posterior draw of the chain, so one run is enough. Otherwise it comes
        from the runs' values at that time, and needs many.

        Returns:
            A `Convergence`, whose `warmup` is the time from which that distance stays within a tolerance.

        Raises:
            InputError: If the output has a cycle.
        """
        return self._convergence

    @cached_property
    def _convergence(self) -> Convergence:
        return convergence_of(self, self._dynamics_from_start)

    def next_experiment(self, *, length: float, replications: int = 1) -> NextExperiment:
        """Plan the warm-up of new runs from the same start, with this result as their pilot.

        Args:
            length: Of each run, warm-up included, in the unit of `warmup`.
            replications: How many runs there will be. More of them need a later cut.

        Returns:
            A `NextExperiment`, with the cut of least expected squared error. If the pilot cannot tell, its `doubt`
            and a `ModelWarning` name the pilot that would.
        """
        wanted = check_number("length", length, 0), check_count("replications", replications)
        plan = plan_next(self, self._dynamics_from_start, *wanted)
        if plan.doubt:
            warn(plan.doubt)
        return plan

    @cached_property
    def asked_experiment(self) -> NextExperiment | None:
        """That for the `next_experiment` which was given to `analyze`, if the series has a mean and no cycle."""
        if self.asked.next_experiment is None or self.trace.labels is not None or not self.has_one_steady_state:
            return None
        return plan_next(self, self._dynamics_from_start, *self.asked.next_experiment)

    @property
    def has_one_steady_state(self) -> bool:
        """Whether `convergence` applies: the course of the runs is known, and has no cycle."""
        return not self.period

    def expect(self, function: Callable[[np.ndarray], ArrayLike]) -> Derived:
        """Find the steady-state mean of a function of the values, such as a cost.

        It comes from the draws of π if you gave them or chose their model, and otherwise from the runs.

        Args:
            function: Takes an array of values or labels, and gives a number for each.

        Returns:
            An `Estimate`.
        """
        return expectation(self, function)

    def sample_steady_state(self, count: int, *, seed: Seed = 0) -> np.ndarray:
        """Draw values from the posterior of the steady state. If the value is the whole state, they serve as starts.

        Args:
            count: How many.
            seed: The same seed gives the same values.

        Returns:
            States or labels; or, for real output, values that the kept part had. States beyond the cells
            come only from a birth–death chain that you chose.
        """
        if self._is_known_unsettled and not self._fit.law_decides:
            warn("the result is unsettled, so these values may be far from the steady state")
        return steady_values(self, check_count("count", count), np.random.default_rng(check_seed(seed)))

    def _goal(self, tolerance: float | None, precision: float | None, relative_precision: float | None) -> Goal:
        """What is not given is as it was analysed with. Labels have no mean, so for them that is no precision."""
        tolerance = self.tolerance if tolerance is None else check_number("tolerance", tolerance, 0, 1)
        if precision is None and relative_precision is None:
            precisions = (self.precision, self.relative_precision) if self.trace.labels is None else (None, None)
            return Goal(tolerance, *precisions, self.level)
        if self.trace.labels is not None:
            raise InputError("category labels have no mean, so precision does not apply")
        return Goal(tolerance, precision, relative_precision, self.level).checked()

    def _chance(self, probability: float | None) -> float:
        return self.asked.probability if probability is None else check_number("probability", probability, 0, 1)

    @cached_property
    def _pilot(self) -> Pilot:
        found, cut = self._diagnostics, self._cut
        return Pilot(
            runs=self.trace.replications,
            length=max(float(np.mean([run.length for run in self.timeline.runs])), cut),
            cut=cut,
            later_cut=cut if self.fixed_warmup else float(np.quantile(found.cut.draws, _LATER_CUT)),
            reason=Reason(int(self._fit.conclusion.decision.reason)),
            mean=self.mean,
            mismatch_bound=self.mismatch_bound,
            long_run=jax.tree.map(lambda leaf: np.asarray(leaf, float), found.long_run),
            design_effect=float(found.design_effect),
            bias=Estimate(*map(float, self._fit.conclusion.remaining_bias)),
            harmless_bias=float(found.harmless_bias),
            late_bias=np.asarray(found.late_bias, float),
            period=float(found.period),
            excursions=jax.tree.map(float, found.excursions),
            most_rows=len(self.trace.values) if self.trace.provenance.pooled else math.inf,
        )

    @property
    def wanted_half_width(self) -> float:
        """What `precision` and `relative_precision` ask of the mean's interval; infinite if nothing."""
        return float(self._goal(None, None, None).half_width(self.mean.estimate))

    @property
    def shortfall(self) -> float:
        """The present error over the wanted one, for the tolerance or the precision, whichever is further off."""
        return self._pilot.present_shortfall(self._goal(None, None, None))

    @cached_property
    def mismatch_bound(self) -> float:
        """The value that the kept part's mismatch stays within, with probability `level`.

        It is this bound, and not the estimate, that must be within the tolerance for the verdict "steady".
        """
        return float(self._fit.conclusion.mismatch_bound)

    def run_length(
        self,
        *,
        tolerance: float | None = None,
        precision: float | None = None,
        relative_precision: float | None = None,
        probability: float | None = None,
    ) -> float:
        """How long each run should be, warm-up included, in observations or in time from its start.

        Args:
            tolerance: For the mismatch; by default the one analysed with.
            precision: The wanted half-width of the mean's interval.
            relative_precision: The same as a share of the mean. Without either, those analysed with are used.
            probability: The chance that a run so long meets both; by default 0.8. With 0.5 this is the likely length.

        Returns:
            The present length if it is enough. If the verdict is "unsettled", only a lower bound. With
            a cycle, any greater length is a whole number of them. Infinite for a
            relative precision about a mean of exactly 0.
        """
        needed = self._pilot.needed_length(
            self._goal(tolerance, precision, relative_precision), self._chance(probability)
        )
        return float(self.timeline.span(np.ceil(needed - 1e-6) if self.timeline.runs[0].bounds is None else needed))

    def replications_needed(
        self,
        *,
        precision: float | None = None,
        relative_precision: float | None = None,
        probability: float | None = None,
    ) -> float:
        """How many runs of the present length, in all, for an interval of the mean that is narrow enough.

        Args:
            precision: The wanted half-width.
            relative_precision: The same as a share of the mean. Without either, those analysed with are used.
            probability: The chance that so many give it; by default 0.8.

        Returns:
            An integer; the present number if that is enough. Infinite if the verdict is "unsettled", or if the
            `remaining_bias` may be over a fifth of the precision, since more runs do not shrink a transient.
        """
        plan = self.extension(precision=precision, relative_precision=relative_precision, probability=probability)
        return plan.replications

    def extension(
        self,
        *,
        precision: float | None = None,
        relative_precision: float | None = None,
        probability: float | None = None,
    ) -> Extension:
        """Compare two ways to reach a precision: more runs, or longer ones.

        Args:
            precision: The wanted half-width of the mean's interval.
            relative_precision: The same as a share of the mean. Without either, those analysed with are used.
            probability: The chance that either way gives it; by default 0.8.

        Returns:
            An `Extension`, with the number of runs that is needed and the cost of each way.
        """
        goal = self._goal(None, precision, relative_precision)._replace(tolerance=None)
        if not goal.has_precision:
            raise InputError(
                "category labels have no mean" if self.trace.labels else "give precision or relative_precision"
            )
        return self._extension(goal, self._chance(probability))

    def _extension(self, goal: Goal, probability: float) -> Extension:
        return self._pilot.extension(goal, probability, self.timeline.step)

    def _average_of(self, runs: list[Run], fixed: float | None, period: float | None) -> Mean:
        """The steady-state mean of another series like this one, with a cut of its own. Times are the user's."""
        unit = self.timeline.step if runs[0].bounds is None else 1.0
        cycle = Cycle((period or 0) / unit) if period or self._diagnostics.cycles.sought else None
        return own_average(runs, fixed and fixed / unit, cycle, float(self._diagnostics.group_size))

    @cached_property
    def variance(self) -> Derived:
        """The steady-state variance of the values; NaN for labels. It has a later cut if the spread settles later."""
        if self._fit.law_decides and self.trace.labels is None:
            return law_variance(self)
        return variances([self._spread])[0] if self._spread else Derived(math.nan, math.nan, math.nan)

    @property
    def _spread(self) -> Spread | None:
        return None if self.trace.labels else Spread(self.timeline, self._diagnostics, self.level, self.fixed_warmup)

    @property
    def standard_deviation(self) -> Derived:
        """The square root of `variance`: the spread of the values themselves, and not the error of their mean."""
        found = self.variance
        return replace(found, estimate=math.sqrt(found.estimate), low=math.sqrt(found.low), high=math.sqrt(found.high))

    @cached_property
    def _tails(self) -> Tails:
        if self.trace.labels is not None:
            raise InputError("category labels have no order, so they have no quantiles or tails; see stationary_law")
        return Tails(self.timeline, self._diagnostics, self.level, self._law)

    @cached_property
    def _law(self) -> LawOnStates | None:
        fit, pi = self._fit, np.asarray(self.draws.pi)
        if self.cells.states is None or fit.model is block_bootstrap:
            return None
        unseen = np.full(pi.shape[1] - self.cells.size, -np.inf if fit.open_below else np.inf)
        law = LawOnStates(np.append(self.cells.states, unseen), pi, fit.law_decides)
        return law.with_geometric_tail() if fit.law_decides and fit.model is birth_death else law

    def quantile(self, probability: float) -> Tail:
        """A quantile of the steady state, such as the 95th percentile of the wait.

        Args:
            probability: Between 0 and 1.

        Returns:
            An `Estimate`. If the run is too short for so far a tail, it is `rough`, an end of its interval may be
            infinite, and a `ModelWarning` says so.
        """
        return _warn_if_rough(self._tails.quantile(check_number("probability", probability, 0, 1)))

    def probability_above(self, threshold: float) -> Tail:
        """The steady-state probability of a value above a threshold. For held values it is a share of the time.

        Args:
            threshold: In the unit of the values.

        Returns:
            An `Estimate`, which is `rough` if the run is too short for so far a tail; see `quantile`.
        """
        return _warn_if_rough(self._tails.above(check_number("threshold", threshold)))

    @cached_property
    def quantiles(self) -> dict[float, Tail]:
        """Those that were given to `analyze`. Labels have none."""
        return {} if self.trace.labels else {share: self._tails.quantile(share) for share in self.asked.quantiles}

    @cached_property
    def probabilities_above(self) -> dict[float, Tail]:
        """For the thresholds that were given to `analyze` as `above`."""
        return {} if self.trace.labels else {limit: self._tails.above(limit) for limit in self.asked.above}

    @property
    def statistical_inefficiency(self) -> float:
        """g, the number of kept values that are worth one independent value. It is at least 1."""
        return float(self._diagnostics.kept.count) / self.effective_samples

    @cached_property
    def _thinning(self) -> float:
        """In rows. Labels have no squares, and those of a cycle are alike at any distance."""
        if self.trace.labels is not None or self.period or self.trace.provenance.averaged:
            return self.statistical_inefficiency
        longest = max(self.timeline.runs, key=lambda run: run.length)
        return spacing_of_rows(longest, self._cut, self.statistical_inefficiency)

    @property
    def statistical_inefficiency_interval(self) -> Estimate:
        """g with its interval, which is that of the variance of the mean."""
        g, long_run = self.statistical_inefficiency, self._diagnostics.long_run
        low, usual, high = (
            float(long_run.standard_error(p)) for p in ((1 - self.level) / 2, 0.5, (1 + self.level) / 2)
        )
        if self.trace.labels is not None or not self._diagnostics.kept.deviation or not usual:
            return Estimate(g, math.nan, math.nan)
        count, deviation = float(self._diagnostics.kept.count), float(self._diagnostics.kept.deviation)
        least, most = (float(np.clip(count * (error / deviation) ** 2, 1, count)) for error in (low, high))
        return Estimate(g, min(least, g), max(most, g))

    @cached_property
    def spectrum(self) -> Spectrum:
        """The spectrum of the kept part, and the noise that was fitted to it. The mean's interval rests on that fit."""
        return kept_spectrum(self.timeline, self._diagnostics, self.level)

    def profile(self, phases: int | None = None) -> "pd.DataFrame":
        """Tabulate the steady-state mean at each phase of the cycle, such as each hour of the week.

        Args:
            phases: Into how many equal parts to divide the cycle. By default each row of it is one, up to 168; and
                otherwise a week has 168, and any other cycle 24.

        Returns:
            A data frame of "estimate", "low" and "high". Its index is where each phase begins: the clock's reading, or
            the row, modulo the period. Dates count seconds from the start of a Monday. The intervals hold one by one,
            and a phase with no events is NaN.

        Raises:
            InputError: If there is no cycle, or it is too short for a running summary to resolve.
        """
        import pandas as pd

        if self.trace.labels is not None or not self.period:
            raise InputError(
                "category labels have no mean" if self.period else "no cycle was found; give its period as cycle="
            )
        if (most := most_phases(self.timeline, self._diagnostics)) < 2:
            raise InputError("the cycle is shorter than two slices of the running summary; give init more slices")
        found = self._profile if phases is None else self._profile_on(check_count("phases", phases, 2, most))
        assert found is not None
        return pd.DataFrame(found._asdict()).set_index("phase")

    def _profile_on(self, phases: int) -> Profile:
        return cycle_profile(self.timeline, self._diagnostics, phases, self.level)

    @cached_property
    def _profile(self) -> Profile | None:
        phases = usual_phases(self.timeline, self._diagnostics) if self.period and self.trace.labels is None else 0
        return self._profile_on(phases) if phases > 1 else None

    @property
    def misses_precision(self) -> bool:
        """Whether the mean's interval is wider than was asked."""
        return self.mean.half_width > self.wanted_half_width

    @property
    def _is_known_unsettled(self) -> bool:
        return self.verdict == Verdict.UNSETTLED

    @property
    def rounded(self) -> bool:
        """Whether the values are 32-bit floats that spread less than their rounding step."""
        return bool(self._fit.conclusion.decision.reason == Reason.ROUNDED)

    @property
    def ends_early(self) -> bool:
        """Whether the series freezes, or leaves its level for good, before the run ends. `reason` says where."""
        return int(self._fit.conclusion.decision.reason) in (Reason.FROZEN, Reason.LEAVES_LEVEL)

    @property
    def few_cycles(self) -> bool:
        """Whether too few cycles are kept to show that they repeat."""
        return bool(self._fit.conclusion.decision.reason == Reason.FEW_CYCLES)

    @property
    def cut_too_early(self) -> bool:
        """Whether the transient outlasts a warm-up that was fixed."""
        return self.fixed_warmup and bool(self._diagnostics.cut.too_early)

    @property
    def _cut(self) -> float:
        return self.timeline.elapsed(self.warmup.estimate)

    @property
    def warmup_time(self) -> Estimate | None:
        """The cut as a reading of the simulation's clock, or None if the values have no times.

        Where each row is an event, `warmup` counts rows, and this is the time of the first that is kept. With several
        runs it is the average of those times. If `analyze` was given a `warmup_time`, it is that, and `warmup` is the
        most rows that any run loses. Runs that start apart, as tests on different days do, are each timed from their
        own start, and the reading is that of the earliest.
        """
        if self.trace.held or self.trace.times is None:
            return self.warmup if self.trace.held else None
        if self.timeline.aligned_at is not None:
            return Estimate(*[self.timeline.aligned_at] * 3)
        counts = (self.warmup.estimate, self.warmup.low, self.warmup.high)
        stamps = [[clock[min(int(count), len(clock) - 1)] for count in counts] for clock in self.trace.times]
        return Estimate(*np.mean(stamps - self.timeline.delays[:, None], axis=0).tolist())

    def kept(self) -> Trace:
        """Return the part after the warm-up, as a `Trace`. A running summary that has begun to average has none."""
        if self.trace.provenance.averaged:
            check_has_rows(self.trace)
        return self.timeline.trace_after(self._cut)

    def kept_rows(self, run: int | str = 0, decorrelated: bool = False) -> np.ndarray:
        """The positions, from 0, of the kept values in your own data: in the table, or along the run's axis.

        Args:
            run: Its position or its name.
            decorrelated: Give only every g-th, where g is `statistical_inefficiency`, as MBAR needs; or fewer, if those
                are still alike, as in an oscillation. Values that are held for different lengths are picked at even
                steps of time.

        Returns:
            An array of integers, for NumPy indexing or `iloc`.
        """
        names, origin = self.trace.run_names, self.trace.provenance
        check_has_rows(self.trace)
        if isinstance(run, str) and run not in names:
            raise InputError(f"there is no run {run!r}")
        index = names.index(run) if isinstance(run, str) else check_count("run", run, 0, len(names) - 1)
        own = self.timeline.runs[index]
        spacing = self._thinning * own.length / len(own.values) if decorrelated else None
        positions = own.positions_after(self._cut, spacing)
        return origin.numbered(origin.rows[index][positions]) if origin.rows else positions

    def trim(self, data: Data, *, decorrelated: bool = False) -> Data:
        """Your own data, less the warm-up.

        Args:
            data: What was analysed, or anything with the same rows: an array, a list of runs, a pytree of arrays, a
                pandas or xarray object, or ArviZ's groups, of which all that have the chains' draws are cut.
            decorrelated: Keep only `kept_rows(decorrelated=True)`.

        Returns:
            The same kind of object; or a list of runs, if those of one array keep different rows. A NumPyro `MCMC`
            gives its samples, grouped by chain.
        """
        return trim_cuts(data, [self.timeline], [self._cut], [self._thinning] if decorrelated else [])

    @property
    def _occupancy(self) -> np.ndarray:
        return np.asarray(self._fit.conclusion.occupancy, float)

    def _cell_names(self) -> list[str]:
        names = self.cells.names
        extra = self.draws.pi.shape[1] - len(names)
        unseen = "unseen"
        while any(name.startswith(unseen) for name in names):
            unseen = f"({unseen})"
        return names + ([unseen] if extra == 1 else [f"{unseen} {index + 1}" for index in range(extra)])

    def stationary_law(self) -> "pd.DataFrame":
        """Tabulate the steady state beside the output.

        Returns:
            A data frame with a row for each cell. "occupancy" is the share of the whole output in that cell.
            "estimate", "low" and "high" are for its share in the steady state, π.
        """
        import pandas as pd

        table = pd.DataFrame(map(vars, law_of_cells(self)), index=pd.Index(self._cell_names(), name="cell"))
        table.insert(0, "occupancy", self._occupancy)
        return table

    def to_dict(self, *, precision: float | None = None) -> Json:
        """Give the result as values for strict JSON.

        Args:
            precision: A half-width for the entries "run_length" and "extension" to aim at.

        Returns:
            A dict under the names of the attributes, in which NaN and infinity are None.
        """
        return as_dict(self, precision)

    def to_arviz(self, *, compact: bool = False, log_likelihood: bool = False, predictive: bool = False) -> ArvizData:
        """The posterior, as `InferenceData` on ArviZ 0.23 or a `DataTree` on 1.x.

        Censored draws of T and T* are kept: they hold the end of the longest run, and `t_star_censored` marks them.

        Args:
            compact: Give only the mean, the warm-up, the mismatches and T*, less any whose draws are all the same.
                ArviZ's default plots need this: they draw a panel for each cell of π, and fail on a constant.
            log_likelihood: Add that of each stretch of the runs under a Markov model, for `az.loo` and `az.compare`.
            predictive: Add the moves of each stretch, and new ones from each draw, for the predictive plots.

        Returns:
            The posterior, split into 4 chains because ArviZ expects chains.
        """
        return as_arviz(self, compact, log_likelihood, predictive)

    def plot(self) -> "Figure":
        """Return the standard figure. Its panels are functions in `transient_jax.plots`."""
        from ..report.figure import result_figure

        return result_figure(self)

    def __repr__(self) -> str:
        return (
            f"Result(verdict={str(self.verdict)!r}, warmup={self.warmup.estimate:.6g}, "
            f"mean={self.mean.estimate:.6g}, mismatch={self.mismatch.estimate:.3g})"
        )


def _warn_if_rough(found: Tail) -> Tail:
    if found.rough:
        warn(SHORT_FOR_TAIL)
    return found
