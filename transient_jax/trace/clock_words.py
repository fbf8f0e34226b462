"""Times in the user's own terms: the name of their clock, its unit, or dates."""

import math

import numpy as np

from .._digits import number, roughly
from .timeline import Timeline

_SECONDS_IN = {"years": 365.25 * 86400, "days": 86400, "hours": 3600, "minutes": 60}
_WHOLE_SECONDS_FROM = 1000  # in a run this long, a fraction of a second is beneath notice


class ClockWords:
    """Puts the times of one trace into words."""

    def __init__(self, timeline: Timeline) -> None:
        trace = timeline.trace
        self.name, self.unit, self.counted = trace.units
        self.epoch, self.held = trace.epoch, trace.held
        self.length = float(np.ptp(trace.times[0])) if trace.times else timeline.runs[0].length

    def reading(self, value: float) -> str:
        """A reading of the clock, for a table: "499", "120 ps" or "2024-03-01"."""
        if self.epoch is not None:
            milliseconds = round(value) * 1000 if self.length >= _WHOLE_SECONDS_FROM else round(value * 1000)
            date = self.epoch.astype("datetime64[ms]") + np.timedelta64(milliseconds, "ms")
            return str(np.datetime_as_string(date, "auto")).replace("T", " ")
        digits = f"{value:,.0f}" if float(value).is_integer() else number(value, self.length / 100)
        return f"{digits} {self.unit}" if self.unit and self.unit != "steps" else digits

    def moment(self, value: float) -> str:
        """A reading of the clock, for a sentence: "time 499", "Step 3,000", "120 ps" or "2024-03-01"."""
        speaks_for_itself = self.epoch is not None or self.unit not in ("", "steps")
        return self.reading(value) if speaks_for_itself else f"{self.name} {self.reading(value)}"

    def place(self, value: float) -> str:
        """A place in the run, in the unit of the warm-up, for a sentence."""
        return self.moment(value) if self.held else f"{self.counted} {value:,.0f}"

    def span(self, length: float, digits: int = 2) -> str:
        """A length of run, in the unit of the warm-up: "1,600 draws", "800 ps" or "5.4 years"."""
        if not self.held:
            return f"{roughly(length, digits)} {self.counted}{'s' * (length != 1)}"
        if self.unit == "seconds" and math.isfinite(length):
            for unit, seconds in _SECONDS_IN.items():
                if length >= 2 * seconds:
                    return f"{roughly(length / seconds, digits)} {unit}"
        unit = self.unit or ("time units" if self.name.lower() in ("time", "t") else f"units of {self.name}")
        return f"{roughly(length, digits)} {unit}"

    @property
    def axis_label(self) -> str:
        if not self.held:
            return self.counted
        return self.name if self.epoch is not None or self.unit in ("", "steps") else f"{self.name} ({self.unit})"
