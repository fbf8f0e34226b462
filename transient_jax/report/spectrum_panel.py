"""The panel that shows the noise behind the mean's interval."""

import numpy as np
from matplotlib.axes import Axes

from ..result import Result
from ..trace import ClockWords
from .axes import FAINT, POSTERIOR, RUN, axes, legend, literal

_BAND = 1.4  # the ratio of frequencies over which coefficients are averaged: about half an octave
_DEPTH = 1e-3  # how far below the lowest average the axis goes; single coefficients can be next to 0


def spectrum(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the spectrum of the kept part, the noise that was fitted to it, and the variance of the mean that follows.

    Args:
        result: From `analyze`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax, found = axes(ax), result.spectrum
    if not found.power.any():
        ax.set(xticks=[], yticks=[])
        legend(ax, "There is no noise to fit")
        return ax
    ax.loglog(found.frequency, found.power, ".", color=RUN, markersize=2, alpha=0.6)
    band = (np.log(found.frequency / found.frequency[0] + 3) / np.log(_BAND)).astype(int)
    places, averages = (
        [column[band == one].mean() for one in np.unique(band)] for column in (found.frequency, found.power)
    )
    ax.plot(places, averages, color="black", linewidth=1, label="kept part")

    fitted = found.trusted > 0.5
    if fitted.any():
        ax.plot(found.frequency[fitted], found.fitted[fitted], color=POSTERIOR, linewidth=2, label="fitted noise")
        if not fitted.all():
            ax.axvspan(found.frequency[fitted][-1], found.frequency[-1], color=FAINT, alpha=0.4, lw=0, label="not used")
    middle, low, high = found.variance_of_mean.estimate, found.variance_of_mean.low, found.variance_of_mean.high
    label = "variance of the mean" if fitted.any() else "variance of the mean, between runs"
    arms = [[middle - low], [high - middle]]
    ax.errorbar(found.frequency[0] / 2, middle, arms, fmt="o", color=POSTERIOR, markersize=4, label=label)

    clock = ClockWords(result.timeline)
    per = "value" if not clock.held else "second" if clock.epoch is not None else literal(clock.one_unit, 32)
    ax.set(xlabel=f"frequency, in cycles per {per}", ylabel="power")
    if (least := min(*averages, middle)) > 0:
        ax.set_ylim(bottom=max(ax.get_ylim()[0], _DEPTH * least))
    legend(ax, "What the mean's interval rests on", columns=2 if fitted.any() else 1)
    return ax
