"""The three verdicts."""

from enum import StrEnum

from .cut import Cut


class Verdict(StrEnum):
    """What a run shows, from best to worst."""

    STEADY = "steady"
    """The transient is over and, with probability `level`, the kept part's mismatch is within `tolerance`."""
    RUN_LONGER = "run_longer"
    """The transient is over, but the tolerance is not met."""
    UNSETTLED = "unsettled"
    """Nothing shows that the transient ended."""


def decide(
    cut: Cut, within_tolerance: float, level: float, outliers: list[str], running_average: bool
) -> tuple[Verdict, str]:
    """The verdict and its reason. `within_tolerance` is the posterior probability for the kept part."""
    if running_average:
        return (
            Verdict.UNSETTLED,
            "This looks like a running average, which flattens whether or not the process settled.",
        )
    if cut.alarming:
        if cut.drifting > cut.wandering:
            return Verdict.UNSETTLED, "The series is still changing late in the run."
        return Verdict.UNSETTLED, "The series wanders so slowly that a run this long cannot tell it from drift."
    if outliers:
        return Verdict.UNSETTLED, f"The runs settled at different levels; apart from the rest: {', '.join(outliers)}."
    opening = "The transient is over" if cut.time else "No transient shows"
    if cut.unsettled > 0.5:
        return Verdict.RUN_LONGER, f"{opening}, but the series may still be drifting slowly."
    if within_tolerance >= level:
        return Verdict.STEADY, f"{opening}, and the kept part is close enough to the steady state."
    return Verdict.RUN_LONGER, f"{opening}, but the kept part is too short to represent the steady state."
