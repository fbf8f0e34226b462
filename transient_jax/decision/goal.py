"""What the user wants of a run."""

import math
from typing import NamedTuple

from .._backend.arrays import Scalar, is_traced, namespace
from .._digits import loose_precision
from ..errors import InputError, check_number, warn

_LIMITS = {"tolerance": 1.0, "precision": math.inf, "relative_precision": math.inf, "level": 1.0}


class Goal(NamedTuple):
    """Each part that is given must be met. Without a `tolerance`, drift that is far below the precision is let pass.

    Attributes:
        tolerance: The mismatch that is accepted for the kept part, or None.
        precision: The wanted half-width of the mean's interval, or None.
        relative_precision: The same as a share of the mean, or None. If both are given, both must be met.
        level: The probability of each interval.
    """

    tolerance: Scalar = 0.1
    precision: Scalar = None
    relative_precision: Scalar = None
    level: Scalar = 0.95

    @property
    def has_precision(self) -> bool:
        return self.precision is not None or self.relative_precision is not None

    def filled(self) -> "Goal":
        """With an infinite precision for one that is not given, so that adding one compiles nothing again."""
        absolute, relative = (math.inf if one is None else one for one in (self.precision, self.relative_precision))
        return self._replace(precision=absolute, relative_precision=relative)

    def half_width(self, mean: Scalar) -> Scalar:
        """The half-width that is wanted at this mean; infinite if none is."""
        xp, (_, absolute, relative, _) = namespace(mean, *self), self.filled()
        return xp.minimum(absolute, xp.where(xp.isinf(relative), xp.inf, xp.minimum(relative, 1e30) * abs(mean)))

    def in_range(self) -> Scalar:
        """What `checked` asks, for numbers that are being traced."""
        xp = namespace(*self)
        shares = [one for one in (self.tolerance, self.level) if one is not None]
        return xp.asarray([one > 0 for one in self if one is not None] + [one < 1 for one in shares]).all()

    def checked(self) -> "Goal":
        """The same as plain numbers, or an `InputError`. Numbers that are being traced cannot be checked."""
        if self.tolerance is None and not self.has_precision:
            raise InputError("with no tolerance there is no goal; give precision or relative_precision")
        if self.level is None:
            raise InputError("level must be a finite number above 0 and below 1, not None")
        goal = Goal(
            *(
                value if value is None or is_traced(value) else check_number(name, value, 0, _LIMITS[name])
                for name, value in self._asdict().items()
            )
        )
        if isinstance(goal.relative_precision, float) and (doubt := loose_precision(goal.relative_precision)):
            warn(doubt)
        return goal
