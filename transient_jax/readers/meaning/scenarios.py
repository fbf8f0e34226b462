"""Which of several files are runs of the same scenario, by what they state."""

from collections import Counter

from ..._naming import flag, unique_names
from ...trace import names
from ..table import Options, Table

_LONGEST_LABEL = 40  # a scenario whose settings take more letters is named after its first file


def by_condition(tables: dict[str, Table]) -> list[dict[str, Table]]:
    """The files of each scenario. If there are several, each table gets a column that names its own."""
    alike: dict[str, dict[str, Table]] = {}
    for name, table in tables.items():
        alike.setdefault(table.condition, {})[name] = table
    if len(alike) == 1:
        return [tables]
    key = unique_names([*{column for table in tables.values() for column in table.frame}, "scenario"])[-1]
    brief = all(0 < len(condition) <= _LONGEST_LABEL for condition in alike)
    return [
        {name: table.with_setting(key, condition if brief else f"as {next(iter(own))}") for name, table in own.items()}
        for condition, own in alike.items()
    ]


def _describes_the_run(key: str) -> bool:
    """Whether replications may differ in it, as they do in their seed, their date and their start."""
    bare = names.bare_name(key)
    kinds = (names.RUN_NAME, names.ENTITY, names.CLOCK, names.COUNTER, names.MOMENT)
    return bool(names.CIRCUMSTANCE.search(bare) or names.BOOKKEEPING.search(bare)) or names.is_named(key, *kinds)


def by_stated_settings(runs: list[dict[str, Table]], options: Options) -> list[dict[str, Table]]:
    """The pieces of each run, with a column for each stated setting of which several runs share each value.

    A value that only one run has may be a result or a second name. Splitting by that would hide runs that disagree.
    """
    tables, doubtful = [table for pieces in runs for table in pieces.values()], []
    for key in tables[0].stated:
        if not all(key in table.stated and key not in table.frame for table in tables):
            continue
        runs_with = Counter(frozenset(table.stated[key] for table in pieces.values()) for pieces in runs)
        fixed_in_each = all(len(values) == 1 for values in runs_with)
        may_be_setting = fixed_in_each and len(runs_with) > 1 and not _describes_the_run(key)
        if key in options.by or (may_be_setting and min(runs_with.values()) > 1):
            runs = [{name: one.with_setting(key, one.stated[key]) for name, one in pieces.items()} for pieces in runs]
        elif may_be_setting:
            doubtful.append(key)
    for table in tables if doubtful else ():
        table.notes.assume(f"The files state {doubtful[0]!r}; if it is a setting, say {flag('by', doubtful[0])}.")
    return runs
