"""What the series that are analysed together say of one another."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from .._backend.arrays import Array, Scalar, namespace
from ..trace.doubts import named_as_divergent
from .diagnostics import Diagnostics
from .running_average import named_as_running_average


class Named(NamedTuple):
    """What a series' name suggests that it is."""

    running_average: Scalar = False
    divergent: Scalar = False

    @classmethod
    def of(cls, name: str | None) -> "Named":
        return cls(named_as_running_average(name), named_as_divergent(name))

    @classmethod
    def of_each(cls, names: list[str]) -> "Named":
        return cls(*np.array([cls.of(name) for name in names]).T)


class Company(NamedTuple):
    """Whether some series ever `changes`, and whether one is a flag that shows that a sampler `diverged`."""

    changes: Scalar = True
    diverged: Scalar = False

    @classmethod
    def own_part(cls, named: Named, status: Scalar, found: Diagnostics) -> "Company":
        """What one series tells the others. Divergences before the flag's own cut belong to the burn-in."""
        changes = (found.kept.deviation > 0) | (found.uncut_shift != 0)
        diverged = named.divergent & (found.origin + found.kept.average > 0)
        return cls(changes & (status == 0), diverged & (status == 0))


def weigh_company(changes: Bool[Array, " series"], diverged: Bool[Array, " series"]) -> Company:
    """From each series' `own_part`, the same for all."""
    xp = namespace(changes)
    return Company(*(xp.broadcast_to(flags.any(), flags.shape) for flags in (changes, diverged)))
