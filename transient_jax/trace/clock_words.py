"""Times in the user's own terms: the name of their clock, its unit, or dates."""

import math
import re

import numpy as np

from .._digits import is_whole, number, roughly
from .timeline import Timeline

_SECONDS_IN = {"years": 365.25 * 86400, "days": 86400, "hours": 3600, "minutes": 60}
_DAY, _WEEKDAYS = 86400, "Mon Tue Wed Thu Fri Sat Sun".split()
_IS_A_UNIT = re.compile(r"(second|minute|hour|day|week|month|quarter|year|period|shift|round)s?")
_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_TICKS_A_RUN = 1000  # anything finer is beneath notice


class ClockWords:
    """Puts the times of one trace into words."""

    def __init__(self, timeline: Timeline) -> None:
        trace = timeline.trace
        self.name, self.unit, self.counted = trace.units
        self.epoch, self.held, self.timed = trace.epoch, trace.held, trace.times is not None
        self.first_stamp = timeline.first_stamp
        self.length = float(np.ptp(trace.times[0])) if trace.times else timeline.runs[0].length

    def reading(self, value: float) -> str:
        """A reading of the clock, for a table: "499", "120 ps" or "2024-03-01"."""
        if self.epoch is not None:
            return self._date(self.epoch, value)
        digits = f"{value:,.0f}" if is_whole(value) else number(value, self.length / 100)
        return f"{digits} {self.unit}" if self.unit and self.unit != "steps" else digits

    def _date(self, epoch: np.datetime64, seconds: float) -> str:
        tick = next((tick for tick, rate in _TICKS_A_SECOND.items() if self.length * rate >= _TICKS_A_RUN), "ns")
        date = epoch + np.array(round(seconds * _TICKS_A_SECOND[tick]), f"timedelta64[{tick}]")
        return str(np.datetime_as_string(date.astype(f"datetime64[{tick}]"), "auto")).replace("T", " ")

    def moment(self, value: float) -> str:
        """A reading of the clock, for a sentence: "time 499", "Step 3,000", "120 ps" or "2024-03-01"."""
        speaks_for_itself = self.epoch is not None or self.unit not in ("", "steps")
        return self.reading(value) if speaks_for_itself else f"{self.name} {self.reading(value)}"

    def since_start(self, value: float) -> str:
        """A reading of the earliest run's clock, as the time from its start: "80 seconds"."""
        return self.duration(value - self.first_stamp, 3)

    def place(self, value: float) -> str:
        """A place in the run, in the unit of the warm-up, for a sentence."""
        return self.moment(value) if self.held else f"{self.counted} {value:,.0f}"

    def span(self, length: float, digits: int = 2) -> str:
        """A length of run, in the unit of the warm-up: "1,600 draws", "800 ps" or "5.4 years"."""
        return self.duration(length, digits) if self.held else self._count(length, digits)

    def _count(self, length: float, digits: int) -> str:
        return f"{roughly(length, digits)} {self.counted}{'s' * (length != 1)}"

    def duration(self, length: float, digits: int = 2) -> str:
        """A length of time on the clock, or in values if there is none."""
        if not self.timed:
            return self._count(length, digits)
        if self.unit == "seconds" and math.isfinite(length):
            for unit, seconds in _SECONDS_IN.items():
                if length >= 2 * seconds:
                    return f"{roughly(length / seconds, digits)} {unit}"
        return f"{roughly(length, digits)} {self.units}"

    def phase(self, phase: float, period: float) -> str:
        """A time within a cycle: "Mon 09:00" in a week of dates, "09:00" in a day of them, and otherwise a number."""
        if self.epoch is None or period not in (_DAY, 7 * _DAY):
            return roughly(phase, 5)
        day, minutes = divmod(round(phase / 60), _DAY // 60)
        return f"{_WEEKDAYS[day % 7]} " * (period > _DAY) + f"{minutes // 60:02d}:{minutes % 60:02d}"

    @property
    def units(self) -> str:
        """The clock's unit, in the plural. A clock that is called "hour" or "Day" has that for its unit."""
        name = self.name.lower()
        if self.unit or _IS_A_UNIT.fullmatch(name):
            return self.unit or f"{name.removesuffix('s')}s"
        return "time units" if name in ("time", "t") else f"units of {self.name}"

    @property
    def one_unit(self) -> str:
        """Such as "ps", "step" or "unit of x"."""
        return re.sub(r"^(units|time units|\w{3,}s)\b", lambda word: word[0][:-1], self.units)

    @property
    def axis_label(self) -> str:
        if not self.held:
            return self.counted
        return self.name if self.epoch is not None or self.unit in ("", "steps") else f"{self.name} ({self.unit})"
