"""The weather at the site: what is measured, and what that forbids."""

import math
from collections import defaultdict

from skymule.controller.clock import now_s
from skymule.controller.sky.sources import OVERDUE_S, Repeats, Source
from skymule.controller.sky.wind import WIND_HOLDS_S, Wind
from skymule.site.model import Flight
from skymule.weather.limits import reason_not_to_fly
from skymule.weather.series import Reading

_UNKNOWN = Reading(*[math.nan] * len(Reading._fields))


class Conditions:
    """Wind may also come over a link. Rain and cold come only from a station."""

    def __init__(self, wind: Wind) -> None:
        self.has_station = False
        self.sources: dict[str, Source] = {}
        self.repeats: defaultdict[str, Repeats] = defaultdict(Repeats)
        """Of all the sources. They outlast a restart."""
        self._wind = wind
        self._latest, self._latest_s = _UNKNOWN, -math.inf

    def source(self, name: str, overdue_s: float = OVERDUE_S) -> Source:
        if name not in self.sources:
            self.sources[name] = Source(name, self.repeats, overdue_s)
        return self.sources[name]

    def hear(self, system: int, speed_mps: float, from_deg: float) -> None:
        """A WIND message."""
        source = self.source(f"the wind sensor with system id {system}")
        if reading := source.believed(_UNKNOWN._replace(wind_mps=speed_mps)):
            self._wind.read(reading.wind_mps, from_deg)

    def read(self, reading: Reading) -> None:
        """What is believed of the station's."""
        self._latest, self._latest_s = reading, now_s()
        self._wind.read(reading.wind_mps, reading.wind_from_deg, reading.gust_mps)

    @property
    def reading(self) -> Reading:
        """Without a station, `coldest_c` is only what the heights allow for."""
        flight = self._wind.flight
        now = self._latest if now_s() - self._latest_s < WIND_HOLDS_S else _UNKNOWN
        if not self.has_station and flight.coldest_c is not None:
            now = now._replace(celsius=flight.coldest_c)
        return now._replace(wind_mps=self._wind.mean_mps, gust_mps=math.nan)

    @property
    def celsius(self) -> float | None:
        """As measured."""
        celsius = self.reading.celsius if self.has_station else math.nan
        return round(celsius) if abs(celsius) <= 60 else None

    def as_measured(self, planned: Flight) -> Flight:
        """The rules with the present wind and warmth in them, as far as those are measured."""
        flight, celsius = self._wind.blowing(planned), self.celsius
        if celsius is None:
            return flight
        return flight.model_copy(update={"warmest_c": celsius, "coldest_c": None})

    @property
    def lacks_a_reading(self) -> bool:
        """Of something that the site has a limit on."""
        flight, now = self._wind.flight, self.reading
        limits = flight.wind_limit_mps, flight.rain_limit_mm_per_h, flight.coldest_c
        values = now.wind_mps, now.rain_mm_per_h, now.celsius
        return any(a is not None and math.isnan(b) for a, b in zip(limits, values, strict=True))

    def reason_not_to_fly(self) -> str | None:
        return self._wind.reason_not_to_fly() or reason_not_to_fly(self.reading, self._wind.flight)
