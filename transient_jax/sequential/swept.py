"""What `sweep` returns."""

import warnings
from collections.abc import Hashable
from dataclasses import InitVar, dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._digits import first_few
from .._types import ArvizData
from .._version import __version__
from ..errors import InputError, ModelWarning, TooFewValues
from ..estimate import capped
from ..posterior.sampling import CHAINS
from ..posterior.to_arviz import to_arviz
from ..result import Result
from ..result.ranking import Ranking, rank
from ..result.statistic import Statistic
from .grid import label
from .loop import Course, Found
from .stopping import by_name
from .summarised import SummarisedRuns
from .until import Outcome, last_states, outcome_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_ESTIMATES = ("warmup", "mean", "remaining_bias", "mismatch", "mismatch_after_warmup")
_DRAWN = ("mean", "warmup", "mismatch", "mismatch_after_warmup", "remaining_bias")


def records_of(found: Found) -> dict[str, np.ndarray]:
    """A setting's part of the dataset, with an entry for each series."""

    def row(result: Result) -> dict[str, Any]:
        estimates = {name: getattr(result, name) for name in _ESTIMATES}
        estimates |= {f"quantile_{x:g}": result.quantiles.get(x, result.mean) for x in result.asked.quantiles}
        estimates |= {f"above_{x:g}": result.probabilities_above.get(x, result.mean) for x in result.asked.above}
        ends = {
            f"{name}{suffix}": getattr(one, end)
            for name, one in estimates.items()
            for suffix, end in (("", "estimate"), ("_low", "low"), ("_high", "high"))
        }
        plain = {name: getattr(result, name) for name in ("mismatch_bound", "effective_samples", "reason")}
        return {"verdict": str(result.verdict), **ends, **plain, "warnings": "\n".join(result.warnings)}

    rows = list(map(row, by_name(found).values()))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _why_stopped(course: Course, budget: float, record: dict[str, np.ndarray]) -> str:
    reasons = {
        "reached": course.reached,
        "invalid": course.broken,
        "constant": course.diverges(budget) and "unsettled" not in record["verdict"],
        "grows": course.diverges(budget),
        "events": course.exhausted,
    }
    return next((reason for reason, holds in reasons.items() if holds), "budget")


@dataclass(eq=False, repr=False)
class Swept:
    """The outcome of `sweep` at every setting.

    Attributes:
        over: The values of each parameter.
        series: The names of the outputs. A single one is "value".
        dataset: Over the parameters and `series`: `verdict`, `reason`, `warnings` (one a line), `mismatch_bound` and
            `effective_samples`; and `warmup`, `mean`, `remaining_bias`, the mismatches and any quantiles or tails, each
            with `_low` and `_high`.
            Over the parameters alone: `reached`, `length`, `rounds` and `stopped`, which is "reached", "budget",
            "grows", "constant", "invalid" or "events". A parameter that has the name of one of these gets `_setting`
            added to it.
        paired: Whether the settings had common random numbers.
    """

    over: dict[str, list[Any]]
    _source: SummarisedRuns
    _courses: list[Course]
    records: InitVar[dict[int, dict[str, np.ndarray]]]
    _latest: dict[int, Found]
    budget: InitVar[float]
    paired: bool

    def __post_init__(self, records: dict[int, dict[str, np.ndarray]], budget: float) -> None:
        import xarray as xr

        over, source, courses = self.over, self._source, self._courses
        self.series = [name or "value" for name in source.names]
        self._settings = list(product(*over.values()))
        shape = tuple(map(len, over.values()))
        # A checkpoint may be from before the warnings were recorded.
        older = [at for at, record in records.items() if "warnings" not in record]
        for at, found in zip(older, self._found(older), strict=True):
            records[at]["warnings"] = records_of(found)["warnings"] if found else np.full(len(self.series), "")
        example = next(iter(records.values()))
        words = {"verdict": "unsettled", "reason": "The runs are too short to judge.", "warnings": ""}
        blank = {name: np.full(len(self.series), words.get(name, np.nan)) for name in example}
        of_series = {name: [records.get(at, blank)[name] for at in range(len(courses))] for name in example}
        of_settings = {name: [getattr(course, name) for course in courses] for name in ("reached", "length", "rounds")}
        of_settings["stopped"] = [
            _why_stopped(course, budget, records.get(at, blank)) for at, course in enumerate(courses)
        ]
        taken = {*of_series, *of_settings, "series", "chain", "draw"}
        self._dims = [f"{name}_setting" if name in taken else name for name in over]
        variables = {
            name: ([*self._dims, "series"], np.reshape(rows, (*shape, -1))) for name, rows in of_series.items()
        }
        variables |= {name: (self._dims, np.reshape(values, shape)) for name, values in of_settings.items()}
        attrs = {
            "format_version": FORMAT_VERSION,
            "transient_jax_version": __version__,
            "process": type(source.processes[0]).__name__,
            "replications": source.replications,
            "budget": budget,
            "seed": source.settings.seed,
            "common_random_numbers": int(self.paired),
            **{name: value for name, value in source.settings.goal._asdict().items() if value is not None},
            **{f"{field}_of_{name}": value for field, name, value in source.settings.named_precisions},
        }
        coords = dict(zip(self._dims, over.values(), strict=True)) | {"series": self.series}
        self.dataset: xr.Dataset = xr.Dataset(variables, coords, attrs)

    def _found(self, settings: list[int]) -> list[Found | None]:
        """Those that a checkpoint had finished are analysed again when they are first needed."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            missing = [at for at in settings if at not in self._latest]
            judged = zip(missing, self._source.judge(missing) if missing else [], strict=True)
            self._latest |= {at: found for at, found in judged if found is not None}
        return list(map(self._latest.get, settings))

    def _results(self, series: str) -> list[Result | None]:
        return [
            None if found is None else by_name(found)[series] for found in self._found(list(range(len(self._settings))))
        ]

    def sel(self, **setting: Hashable) -> Outcome:
        """Take one setting.

        Args:
            **setting: The value of each parameter. One that had a single value may be left out.

        Returns:
            Its `Outcome`, as `run_until` gives.
        """
        chosen = {name: values[0] for name, values in self.over.items() if len(values) == 1} | setting
        if chosen.keys() != self.over.keys():
            raise InputError(f"give a value for each of {', '.join(self.over)}, not for {', '.join(setting) or 'none'}")
        places = []
        for name, values in self.over.items():
            value = label(chosen[name])
            near = [
                one == value
                or (isinstance(one, float) and not isinstance(value, str) and np.isclose(one, value, 1e-6, 0))
                for one in values
            ]
            if not any(near):
                raise InputError(f"{name} was not {value!r}; it was {first_few(list(map(str, values)), 8)}")
            places.append(values.index(value) if value in values else near.index(True))
        at = int(np.ravel_multi_index(places, tuple(map(len, self.over.values()))))
        if (found := self._found([at])[0]) is None:
            raise TooFewValues(self._source.too_short)
        return outcome_of(self._courses[at], found, last_states(self._source, at))

    def best(
        self,
        series: str | None = None,
        *,
        lowest: bool = True,
        quantile: float | None = None,
        above: float | None = None,
    ) -> Ranking:
        """Find the settings that may have the best value of one output.

        Args:
            series: Its name, if there are several.
            lowest: Whether the best is the lowest, or the highest.
            quantile: Compare this quantile, such as 0.95, and not the mean.
            above: Or compare the probability of a value above this.

        Returns:
            A `Ranking`, whose candidates are tuples of values in the order of `over`.
        """
        series = self.series[0] if series is None and len(self.series) == 1 else series
        if series is None or series not in self.series:
            raise InputError(f"name one of the series {', '.join(self.series)}, not {series!r}")
        # If one output grows without end, the setting has no steady state for the others to be in.
        sound = ~np.isin(self.dataset["stopped"].values.ravel(), ("grows", "invalid"))
        rows = zip(self._settings, self._results(series), sound, strict=True)
        candidates = {setting: result if usable else None for setting, result, usable in rows}
        names = {
            one: ", ".join(f"{name}={value}" for name, value in zip(self.over, one, strict=True)) for one in candidates
        }
        return rank(
            candidates, Statistic.of(quantile, above), lowest, self.paired, series * (self.series != ["value"]), names
        )

    def to_arviz(self) -> ArvizData:
        """Return the draws of the mean, its bias, the warm-up and the mismatches, over the parameters and `series`.

        Each setting was analysed apart, so the draws say nothing of how they vary together. The group `constant_data`
        has the verdicts.
        """
        results = np.array([self._results(name) for name in self.series], object).T.ravel()
        count, shape = min(len(one.draws.mean) for one in results if one), self.dataset["mean"].shape
        posterior = {
            name: np.column_stack(
                [capped(getattr(one.draws, name)[:count]) if one else np.full(count, np.nan) for one in results]
            ).reshape(CHAINS, -1, *shape)
            for name in _DRAWN
        }
        dims = list(map(str, self.dataset["mean"].dims))
        coords = {name: self.dataset[name].values.tolist() for name in dims}
        groups = {"posterior": posterior, "constant_data": {"verdict": self.dataset["verdict"].values}}
        return to_arviz(groups, coords, dict.fromkeys((*_DRAWN, "verdict"), dims), self.dataset.attrs)

    def plot(self) -> "Figure":
        """Return a figure of each output against the first parameter, with a line for each setting of the others."""
        from ..report.sweep_plots import sweep_figure

        return sweep_figure(self.dataset)

    def to_html(self, path: str | Path) -> None:
        """Write a self-contained page with the figure and the table.

        Args:
            path: The file to write. An earlier report is replaced, and any other file is refused.
        """
        from ..report.page import write_sweep_page

        write_sweep_page(self.dataset, path)

    def __str__(self) -> str:
        from ..report.terminal import render, sweep

        return render(sweep(self.dataset))

    def _repr_html_(self) -> str:
        from ..report.page import sweep_fragment

        return sweep_fragment(self.dataset)

    def __repr__(self) -> str:
        return (
            f"Swept({len(self._settings):,} settings, of which {int(self.dataset['reached'].sum()):,} reached the goal)"
        )
