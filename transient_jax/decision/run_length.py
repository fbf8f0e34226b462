"""How long a run must be for a wanted tolerance or precision."""

_MARGIN = 1.75  # both the present error and the next run's are estimates; without slack half the runs fall short
_UNSETTLED_GROWTH = 4.0


def needed_length(length: float, cut: float, shortfall: float, settled: bool) -> float:
    """Errors fall as the square root of the kept length. `shortfall` is the present error over the wanted one.

    A run that has not settled has no error to extrapolate, so the result is then only a lower bound.
    """
    needed = length if shortfall <= 1 else cut + (length - cut) * _MARGIN * shortfall**2
    return needed if settled else max(needed, _UNSETTLED_GROWTH * length)
