"""Weather as a series of intervals, each with the values that held through it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
HOUR_S = 3600
DAY_S = 24 * HOUR_S


class Reading(NamedTuple):
    """The weather in one interval. What is not known is NaN."""

    wind_mps: float
    gust_mps: float
    wind_from_deg: float
    rain_mm_per_h: float
    celsius: float
    sun_w_per_m2: float


QUANTITIES = Reading._fields
WIND, GUST, DIRECTION, RAIN, TEMPERATURE, SUN = QUANTITIES
WORDS = dict(
    zip(QUANTITIES, ("wind", "gusts", "direction", "rain", "temperature", "sun"), strict=True)
)
"""What each quantity is called in a message."""
LIMITED = WIND, RAIN, TEMPERATURE
"""Those that a site can have a limit for."""


@dataclass(frozen=True, eq=False)
class Weather:
    """Intervals in Unix time, ascending and never overlapping. A time in none is in a gap."""

    start_s: Floats
    end_s: Floats
    wind_mps: Floats
    gust_mps: Floats
    wind_from_deg: Floats
    rain_mm_per_h: Floats
    celsius: Floats
    sun_w_per_m2: Floats
    notes: tuple[str, ...] = ()
    """Gaps, assumptions and dropped rows, as sentences for the user."""
    is_typical_year: bool = False
    """Whether it stands for any year, and must be laid on real dates before it is used."""
    utc_offset_s: float = 0
    """Of the clock on which a typical year's days begin."""
    last_written_s: float = np.inf
    """The end of the row that a station wrote last. Later ones are from a clock since set back."""

    def __post_init__(self) -> None:
        columns = self.end_s, *(getattr(self, name) for name in QUANTITIES)
        if any(len(column) != len(self.start_s) for column in columns):
            raise ValueError("the weather's arrays differ in length")
        if not (self.start_s < self.end_s).all() or (self.start_s[1:] < self.end_s[:-1]).any():
            raise ValueError("the weather's intervals must ascend, and not overlap")

    @classmethod
    def of(cls, start_s: Floats, end_s: Floats, **known: Floats) -> Self:
        """From those quantities that are known."""
        unknown = dict.fromkeys(QUANTITIES, np.full(len(start_s), np.nan))
        wind, gust, direction, rain, celsius, sun = (unknown | known).values()
        return cls(start_s, end_s, wind, gust, direction, rain, celsius, sun)

    @classmethod
    def of_one(cls, reading: Reading, end_s: float, length_s: float) -> Self:
        start, end, *values = np.array([end_s - length_s, end_s, *reading])[:, None]
        return cls.of(start, end, **dict(zip(QUANTITIES, values, strict=True)))

    def with_notes(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def between(self, start_s: float, end_s: float) -> Self:
        """The part within a span. An interval that reaches beyond it is cut to it."""
        first = np.searchsorted(self.end_s, start_s, side="right")
        last = np.searchsorted(self.start_s, end_s) if start_s < end_s else first
        return replace(
            self,
            start_s=np.maximum(self.start_s[first:last], start_s),
            end_s=np.minimum(self.end_s[first:last], end_s),
            **{name: getattr(self, name)[first:last] for name in QUANTITIES},
        )

    def at(self, unix_s: float) -> Reading | None:
        """None in a gap. An interval includes its start, and not its end."""
        row = np.searchsorted(self.end_s, unix_s, side="right")
        if row == len(self.end_s) or unix_s < self.start_s[row]:
            return None
        return Reading(*(float(getattr(self, name)[row]) for name in QUANTITIES))
