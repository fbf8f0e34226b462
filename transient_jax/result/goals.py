"""Series that users pick by name, and the goal of each."""

from collections.abc import Sequence

from .._digits import first_few
from ..core.settings import Settings
from ..decision.goal import Goal
from ..errors import InputError

NO_TOLERANCE = 1.0  # which any mismatch meets. It marks a series with no goal, since users cannot give it.


def _meant_by(given: str, names: Sequence[str]) -> list[str]:
    """A series, or all the entries of an array: "b" stands for "b[0]" and "b[1]". A lone series is "value"."""
    found = [name for name in names if (name or "value") == given or name.startswith(f"{given}[")]
    if not found:
        raise InputError(f"there is no series {given!r}; there are {first_few([name or 'value' for name in names], 8)}")
    return found


def chosen_series(names: Sequence[str], var_names: Sequence[str] | None) -> list[str]:
    if var_names is not None and not len(var_names):
        raise InputError("var_names is empty")
    return list(
        dict.fromkeys(names if var_names is None else (name for one in var_names for name in _meant_by(one, names)))
    )


def goals_by_name(settings: Settings, names: Sequence[str]) -> dict[str, Goal]:
    """A series with no precision of its own need only be steady; with no tolerance, it need only have settled."""
    goals = dict.fromkeys(names, settings.goal)
    # An entry's own precision counts over that of its array.
    for field, given, value in sorted(settings.named_precisions, key=lambda one: len(one[1])):
        goals |= {name: goals[name]._replace(**{field: value}) for name in _meant_by(given, names)}
    settled = settings.goal._replace(tolerance=NO_TOLERANCE)
    return {
        name: settled if goal.tolerance is None and not goal.has_precision else goal for name, goal in goals.items()
    }
