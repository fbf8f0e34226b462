"""How the report differs where there is no run to judge. Importing this module puts it in force."""

from typing import TYPE_CHECKING

import numpy as np

from ..result.unjudged import Broken, RunMeans, Unjudged
from . import details, words

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@words.rows.register
def _rows(result: RunMeans) -> list[words.Row]:
    return [words.row("Mean of the runs", result.mean)]


words.rows.register(Broken, lambda result: [])
words.title.register(Broken, lambda result: result.trace.name)


@details.has_details.register
def _has_details(result: Unjudged) -> bool:
    return False


def draw(result: RunMeans, ax: "Axes") -> str:
    """Draw the values in place of a run, and return the panel's title."""
    from .axes import DATA, literal

    ax.plot(np.arange(result.trace.replications) + 1, np.concatenate(result.trace.values), "o", color=DATA)
    ax.set(xlabel="run", ylabel=literal(result.trace.name or "value", 28))
    return "One value for each run"
