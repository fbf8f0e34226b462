"""Which column is the clock, which names the run, and which only count rows."""

import re

import numpy as np
import pandas as pd

from .table import plain_name

RUN_NAME = re.compile(r"(run|rep|replicat(ion|e)|replica|chain|seed|trial|walker)s?_?(id|no\.?|nr|num(ber)?|index|#)?")
_CLOCK = re.compile(
    r"t|t_[a-z]{1,3}|(.*_|sim|date)?(time|times|timestamp|stamp|clock|date)(_.*)?|zeit|seconds|minutes|hours?|days?"
)
_COUNTER = re.compile(
    r"(.*_)?(time)?(steps?|iter(ation)?s?|frames?|cycles?|sweeps?|draw|sample|state|gen(eration)?|tick)"
)
_IDENTITY = re.compile(
    r"(.*_)?(id|index|idx)(_number)?|i|n|no\.?|row|obs(ervation)?|customer|patient|job|unnamed:_\d+|#"
)
_PER_EVENT = re.compile(r"wait|delay|sojourn|latency|duration|service|response|(^|_)time($|_)")


def bare_name(name: str) -> str:
    """Without its unit, as in "Time (ps)" or "t/s"."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)
    return plain_name(re.sub(r"\s*[(\[].*[)\]]$|\s*/\s*\w{1,4}$", "", name).replace("-", "_").replace(".", "_")).strip(
        "_"
    )


def find_replication(frame: pd.DataFrame, taken: tuple[str, ...]) -> str | None:
    named = (name for name in frame if name not in taken and RUN_NAME.fullmatch(bare_name(name)))
    return next((name for name in named if frame.shape[1] > 1 and 2 * frame[name].nunique() <= len(frame)), None)


def _steps(column: pd.Series, runs: list[np.ndarray]) -> np.ndarray:
    if column.dtype.kind not in "iufmM":
        return np.zeros(1)
    values = column.to_numpy()
    steps = np.concatenate(
        [
            np.diff(values[rows[:100_000]].astype(float if values.dtype.kind in "iuf" else values.dtype))
            for rows in runs[:50]
        ]
    )
    steps = steps[np.isfinite(steps)].astype(float)
    return steps if len(steps) else np.zeros(1)


def find_counters(columns: dict[str, pd.Series], runs: list[np.ndarray]) -> tuple[list[str], list[str]]:
    """The columns that could be the clock, best first, and those that only identify rows."""
    clocks: dict[str, tuple[int, float]] = {}
    identities = []
    for position, (name, column) in enumerate(columns.items()):
        bare, steps = bare_name(name), _steps(column, runs)
        # A restart or a few ties must not hide a clock, while noise goes down half of the time.
        rising = (steps < 0).sum() <= max(0.02 * len(steps), len(steps) > 12) and (steps > 0).mean() > 0.2
        even = rising and np.mean(np.abs(steps - np.median(steps)) <= 1e-3 * np.median(steps)) > 0.9
        if (
            _IDENTITY.fullmatch(bare)
            and (rising or column.nunique() > 0.9 * max(map(len, runs)))
            and (even or len(bare) > 1)
        ):
            identities.append(name)
        elif rising and (column.dtype.kind in "mM" or _CLOCK.fullmatch(bare)):
            clocks[name] = (0, -round(float(np.mean(steps > 0)), 1))
        elif (rising and _COUNTER.fullmatch(bare) and np.mean(steps > 0) > 0.8) or (
            even and np.median(steps) > 0 and position == 0
        ):
            clocks[name] = (1, 0)
        elif column.dtype.kind == "M" or (rising and name == "column 1"):
            clocks[name] = (2, 0)
    return sorted(clocks, key=clocks.__getitem__), identities


def is_per_event(clock: str, series: list[str], identities: list[str]) -> bool:
    """Whether uneven stamps mark events, such as customers, and not changes of a state."""
    if re.search(r"length|count|number|level|in_system|state|busy|size", " ".join(map(bare_name, series))):
        return all(_PER_EVENT.search(bare_name(name)) for name in series)
    entities = any(re.search(r"id|customer|patient|job", bare_name(name)) for name in identities)
    return entities or "arriv" in bare_name(clock) or any(_PER_EVENT.search(bare_name(name)) for name in series)
