"""A smooth function f of the means of several series, such as a ratio.

To first order, the error of f(m) is that of the average of one series, y = ∇f(m) · (x − m). That series is analysed as
any other is, so its interval has the correlation in time and between the series, and it has a cut of its own. What
the curvature of f adds is then drawn from the joint error of the means.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from .._backend.arrays import ranks, ratio
from .._digits import first_few
from .._engine.devices import find_devices
from ..core.driver import run_stages
from ..core.series import Stored
from ..core.subject import Subject
from ..decision.mean import Mean
from ..decision.verdict import Verdict
from ..errors import InputError
from ..estimate import Estimate
from ..trace import Run, after, after_each, pooled_average
from ..trace.trace import check_same_rows
from ..warmup.cut import Cut, fixed_cut, latest_cut
from ..warmup.cycles import KeptCycles
from .derived import Derived
from .single import Result
from .unjudged import Broken

_DRAWS = 2000
_BLOCKS = 16  # for the joint error of the means, which serves only the second-order term
_MOST_CURVATURE = 0.25  # of the half-width; a ratio passes this when its denominator is within 5 standard errors of 0
_POLE = 5.0  # between the 99.5% and the 95% quantile of the error's size; 1.4 if it is normal, and 10 across a pole
CURVED = (
    "The function bends sharply within the error of the means, as a ratio does when its denominator is too near 0, so "
    "its interval is rough{}. Run longer."
)


class _Means(Mapping):
    """The means by name, with a note of which are asked for."""

    def __init__(self, results: Mapping[str, Result]) -> None:
        self.results, self.used = results, dict[str, Result]()

    def __getitem__(self, name: str) -> jax.Array:
        if name not in self.results:
            raise InputError(f"there is no series {name!r}; there are {first_few(list(self.results), 8)}")
        if self.results[name].trace.labels is not None:
            raise InputError(f"{name!r} holds category labels, which have no mean")
        if isinstance(self.results[name], Broken):
            raise InputError(self.results[name].reason)
        self.used[name] = self.results[name]
        return jax.numpy.asarray(self.results[name].mean.estimate)

    def __iter__(self) -> Iterator[str]:
        return (name for name, result in self.results.items() if result.trace.labels is None)

    def __len__(self) -> int:
        return sum(1 for _ in self)


def derive(results: Mapping[str, Result], function: Callable[[Mapping[str, jax.Array]], Any]) -> Derived:
    # Means that nearly cancel need every digit. Both settings belong to this thread, and are restored.
    with jax.enable_x64(True), jax.default_device(find_devices(None, 1)[0]):
        if np.shape(function(means := _Means(results))) != () or not means.used:
            raise InputError("the function must return one number, made from the means that it is given")
        check_same_rows({name: result.trace for name, result in means.used.items()})
        try:
            return _derive(means.used, lambda vector: 1.0 * function(dict(zip(means.used, vector, strict=True))))
        except jax.errors.JAXTypeError as error:
            raise InputError(
                "JAX cannot differentiate the function; write it with jax.numpy, not math or numpy"
            ) from error


def _derive(used: dict[str, Result], function: Callable[[jax.Array], jax.Array]) -> Derived:
    first, series = next(iter(used.values())), [result.timeline.runs for result in used.values()]
    cut = latest_cut([result._diagnostics.cut for result in used.values()])
    # Its own cut is sought on the whole runs, since the start of a transient shows best how long its tail is.
    fixed = cut.time if first.fixed_warmup else None
    cycle = max((result._diagnostics.cycles for result in used.values()), key=lambda own: own.cycle.period).known
    size = float(first._diagnostics.group_size)
    (own,), _ = run_stages(
        [Subject(_Tangent.at(cut, series, function, size).series, cycle=cycle, fixed=fixed, wanted="cut")]
    )
    cut = latest_cut([cut, own]) if fixed is None else fixed_cut(latest_cut([cut, own]), fixed)
    tangent = _Tangent.at(cut, series, function, size)
    (found,), _ = run_stages([Subject(tangent.series, cycle=cycle, parent=first._diagnostics._replace(cut=cut))])
    mean = Mean.of(found, _DRAWS)
    estimate, linear = tangent.value + float(mean.estimate), np.sort(mean.draws)

    errors = _joint_errors(series, found.cycles, np.random.default_rng(first.seed))
    along = errors @ tangent.slopes
    curvature = np.asarray(jax.vmap(function)(tangent.means + errors)) - tangent.value - along
    draws = tangent.value + linear[ranks(along)] + curvature
    interval = Estimate.from_draws(draws[np.isfinite(curvature)], first.level, estimate)

    doubt, sizes = "", np.where(np.isfinite(draws), abs(draws - estimate), np.inf)
    half_width, rounding = Estimate.from_draws(linear, first.level).half_width, 1e-12 * abs(estimate)
    if np.mean(abs(curvature) <= _MOST_CURVATURE * half_width + rounding) < 0.95:
        usual, far = np.quantile(sizes, [0.95, 0.995], method="nearest")
        unbounded = np.isinf(usual) or (np.isfinite(far) and far > _POLE * usual)
        interval = Estimate(estimate, -math.inf, math.inf) if unbounded else interval
        doubt = CURVED.format(", and has no bounds" * bool(unbounded))
    elif unsettled := [name for name, result in used.items() if result.verdict == Verdict.UNSETTLED]:
        doubt = f"Do not rely on this estimate: the verdict on {first_few(unsettled)} is unsettled."
    elif open_ended := [name for name, result in used.items() if math.isinf(result.mean.half_width)]:
        doubt = f"Do not rely on this estimate: the interval for the mean of {first_few(open_ended)} is open."
    elif cut.alarming or cut.too_early or found.runs_disagree:
        doubt = "Do not rely on this estimate: its series look settled, but the function of them does not."
    return Derived(estimate, interval.low, interval.high, float(first.timeline.reading(cut.time)), doubt)


class _Tangent(NamedTuple):
    """f to first order about the averages after a cut."""

    means: Float[np.ndarray, " series"]
    value: float
    slopes: Float[np.ndarray, " series"]
    series: Stored  # y

    @classmethod
    def at(
        cls, cut: Cut, series: list[list[Run]], function: Callable[[jax.Array], jax.Array], group_size: float
    ) -> "_Tangent":
        means = np.array([pooled_average(after(runs, cut.time)) for runs in series])
        value, slopes = (np.asarray(part) for part in jax.value_and_grad(function)(jax.numpy.asarray(means)))
        if not np.isfinite([value, *slopes]).all():
            at = ", ".join(f"{mean:.6g}" for mean in means)
            raise InputError(f"the function or its slope is not finite at the means ({at}); is a denominator 0?")

        def linear(together: tuple[Run, ...]) -> Run:
            terms = slopes[:, None] * (np.array([run.values for run in together]) - means[:, None])
            total = terms.sum(axis=0)
            # Series that cancel exactly leave rounding, in which a search would find transients.
            return together[0].with_values(
                np.where(abs(total) > 1e-12 * (abs(slopes) @ abs(means) + abs(terms).sum(axis=0)), total, 0)
            )

        return cls(
            means,
            float(value),
            slopes,
            Stored.of_runs(list(map(linear, zip(*series, strict=True))), group_size=group_size),
        )


def _joint_errors(
    series: list[list[Run]], cycles: KeptCycles, rng: np.random.Generator
) -> Float[np.ndarray, "draws series"]:
    """Normal draws with the covariance of the kept averages, by batch means."""
    kept = [after_each(runs, cycles.whole_from) for runs in series]
    each, whole = -(-_BLOCKS // len(kept[0])), max(round(float(ratio(kept[0][0].length, cycles.length))), 1)
    # Batches of whole cycles, unless they are so many that a part of one hardly counts.
    each = max(whole, 3 - len(kept[0])) if cycles.length and whole < _BLOCKS * each else each
    blocks = np.array([np.concatenate([run.block_means(each) for run in runs]) for runs in kept]).T
    shares = np.repeat([run.length for run in kept[0]], each) / (each * sum(run.length for run in kept[0]))
    deviations = shares[:, None] * (blocks - shares @ blocks) * np.sqrt(len(blocks) / (len(blocks) - 1))
    return rng.normal(size=(_DRAWS, len(blocks))) @ deviations
