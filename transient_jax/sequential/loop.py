"""The one loop: extend the runs, look at them, and stop or go on. It serves one model or many settings of it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ..decision.stopping import MOST_GROWTH
from ..decision.verdict import Verdict
from ..errors import ModelWarning
from ..result import Result, ResultSet
from .stopping import Look, look

Found = Result | ResultSet

_GROWING_LOOKS = 4  # in a row, each at twice the length of the last
_GROWING_SHARE = 1 / 16  # of the budget, so that a greater one gives a slow rise more time to level off


def _is_constant(result: Result) -> bool:
    return result.mean.half_width == 0 and result.verdict != Verdict.UNSETTLED


@dataclass
class Course:
    """How far one setting has come.

    Attributes:
        wanted: The length at the next look, before the budget is applied.
        length: At the last look.
        rounds: The number of looks.
        growing: How many of the latest in a row showed a series that only moves away from 0, or none that moves.
        reached: Whether the goal is met.
        broken: Whether the output has a doubt that no length will settle, such as a value that is not finite.
        exhausted: Whether the source has no more to give.
    """

    wanted: float
    length: float = 0.0
    rounds: int = 0
    growing: int = 0
    reached: bool = False
    broken: bool = False
    exhausted: bool = False

    def diverges(self, budget: float) -> bool:
        return self.growing >= _GROWING_LOOKS and self.length >= _GROWING_SHARE * budget

    def note(self, length: float, seen: Look | None) -> None:
        """`seen` is None if the output is too short to judge."""
        self.length, self.rounds = length, self.rounds + 1
        self.wanted = length * (seen.growth if seen else MOST_GROWTH)
        self.reached, self.broken = bool(seen and seen.reached), bool(seen and seen.broken)
        grows = seen and any(result.trend * result.mean.estimate > 0 for result in seen.waiting.values())
        stands_still = seen and seen.waiting and all(map(_is_constant, seen.waiting.values()))
        self.growing = self.growing + 1 if grows or stands_still else 0


class Source(Protocol):
    """Runs that can be extended and analysed, for each of some numbered settings."""

    def allowed(self, length: float, budget: float) -> float:
        """The least length from `length` on at which the runs can pause, or else the greatest within the `budget`."""

    def extend(self, lengths: dict[int, float]) -> dict[int, float]:
        """Run these settings on to these lengths, and say how far each came."""

    def judge(self, settings: list[int]) -> list[Found | None]:
        """None for one that is too short."""


def run_to_goal(
    source: Source,
    courses: list[Course],
    budget: float,
    *,
    gives_up: bool = False,
    after_round: Callable[[dict[int, Found | None]], object] = lambda found: None,
) -> dict[int, Found]:
    """Advance the `courses` until none is due, and give the last analysis of each that was looked at.

    With `gives_up`, one that grows without end, or never changes, is not run to the budget.
    """
    latest: dict[int, Found] = {}
    while due := due_lengths(source, courses, budget, gives_up):
        lengths = source.extend(due)
        moved = [setting for setting in due if lengths[setting] > courses[setting].length]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)  # the last result carries those that still hold
            judged = dict(zip(moved, source.judge(moved) if moved else [], strict=True))
        for setting, found in judged.items():
            courses[setting].note(lengths[setting], None if found is None else look(found))
            latest |= {} if found is None else {setting: found}
        for setting, length in due.items():
            courses[setting].exhausted = lengths[setting] < length
        after_round(dict.fromkeys(due) | judged)
    return latest


def due_lengths(source: Source, courses: list[Course], budget: float, gives_up: bool) -> dict[int, float]:
    """The next length of each setting that is to go on."""
    return {
        setting: length
        for setting, one in enumerate(courses)
        if not (one.reached or one.broken or one.exhausted or (gives_up and one.diverges(budget)))
        and (length := source.allowed(one.wanted, budget)) > one.length
    }
