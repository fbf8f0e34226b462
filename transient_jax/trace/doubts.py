"""Doubts: whatever was noticed or guessed that could make an answer wrong.

Readers, samplers and the analysis add to one list, which travels with the trace. The verdict, the gate, the stopping
rule, the text and the JSON read that list. A series with an open doubt is never steady.
"""

import re
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from .._digits import counted
from .._types import Json
from ..errors import InputError

# The kinds that a user who knows better may accept.
ACCEPTABLE = (
    "adaptation",
    "backlog",
    "blank_end",
    "clock",
    "constant",
    "cumulative",
    "dead_end",
    "disconnected",
    "divergences",
    "durations",
    "end_to_end",
    "failures",
    "idle",
    "jump",
    "layout",
    "left_out",
    "marker",
    "misfit",
    "not_analysed",
    "nuts",
    "overflow",
    "period",
    "r_hat",
    "weighting",
    "wrapped",
)
_ABOUT_OTHERS = ("invalid", "not_analysed")
# The flag of Stan, NumPyro, PyMC, ArviZ, BlackJAX or Turing. Not "divergence", which is a quantity of a flow.
_DIVERGENT = re.compile(r"(?i)(.*\.)?((is_|has_)?diverg(ent|ing)(__)?|numerical_error)")


class Gravity(IntEnum):
    """What a doubt means for the verdict, and for a run that could go on."""

    SHORT = 1
    """The verdict is "run_longer"."""
    UNSETTLED = 2
    """The verdict is "unsettled", but a longer run may settle it."""
    LASTING = 3
    """The verdict is "unsettled", and a longer run will not help."""


class Doubt(NamedTuple):
    """Something that could make an answer wrong.

    Attributes:
        kind: A short name, such as "divergences", by which `accept` knows it.
        cause: What was noticed, or guessed.
        remedy: What settles it; empty if that is a longer run.
        series: The names of the series that it touches. In a reader they are columns, and none means all.
        gravity: 1 leads to "run_longer", and 2 to "unsettled". So does 3, for which a longer run will not help.
        until: If it is only about the first values of each run, how many. Cutting those settles it.
    """

    kind: str
    cause: str
    remedy: str = ""
    series: tuple[str, ...] = ()
    gravity: Gravity = Gravity.LASTING
    until: int = 0

    @property
    def about_others(self) -> bool:
        """Whether it is about a part of the input that could not be analysed, and not the series that carries it."""
        return self.kind in _ABOUT_OTHERS

    def to_dict(self) -> Json:
        """Return it as values for strict JSON."""
        longer_may_help = self.gravity != Gravity.LASTING
        words = {"kind": self.kind, "cause": self.cause, "remedy": self.remedy}
        return words | {"series": list(self.series), "longer_may_help": longer_may_help}

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}".strip()


def accepting(kind: str) -> str:
    """The option that accepts a kind of doubt, for a remedy."""
    return f'--accept {kind} (accept="{kind}" in Python)'


def checked_kinds(accept: str | Iterable[str]) -> tuple[str, ...]:
    """From the argument `accept`."""
    given = accept if isinstance(accept, Iterable) and not isinstance(accept, str) else [accept]
    kinds = sorted({str(kind).lower().replace("-", "_") for kind in given})
    if unknown := [kind for kind in kinds if kind not in ACCEPTABLE]:
        raise InputError(f"accept takes kinds of doubt, and {unknown[0]!r} is none; there are {', '.join(ACCEPTABLE)}")
    return tuple(kinds)


def gathered(doubts: Iterable[Doubt]) -> tuple[Doubt, ...]:
    """Each once, with all the series that have it, and the gravest first."""
    having: dict[Doubt, dict[str, None]] = {}
    for doubt in doubts:
        having.setdefault(doubt._replace(series=()), {}).update(dict.fromkeys(doubt.series))
    merged = (doubt._replace(series=tuple(names)) for doubt, names in having.items())
    return tuple(sorted(merged, key=lambda doubt: (doubt.about_others, -doubt.gravity)))


def named_as_divergent(name: str | None) -> bool:
    return _DIVERGENT.fullmatch(name or "") is not None


def of_divergences(count: int | None) -> Doubt:
    """`count` is None if it is not known."""
    some = "divergences" if count is None else counted(count, "divergence")
    return Doubt(
        "divergences",
        f"The sampler had {some} after adapting, so it may have missed part of the posterior.",
        "A longer run will not help. Raise the target acceptance rate, or reparametrise the model. To go on in spite "
        f"of them, say {accepting('divergences')}.",
    )


def of_adaptation(draws: int) -> Doubt:
    return Doubt(
        "adaptation",
        f"The first {draws:,} draws are the sampler's own warm-up, in which it adapts, and are no valid draws.",
        f"Let it draw more, and cut no earlier than that. To judge them with the rest, say {accepting('adaptation')}.",
        gravity=Gravity.UNSETTLED,
        until=draws,
    )


def of_skipped(reason: str, invalid: str | None = None) -> Doubt:
    """For a series that could not be analysed. `invalid` is its name, if its values are at fault."""
    if invalid:
        return Doubt("invalid", f"Not analysed: {reason}.", "", (invalid,))
    return Doubt("not_analysed", f"Not analysed: {reason}.", f"To do without it, say {accepting('not_analysed')}.")
