"""Where a run gets its weather: a station's file and a forecast, or in a simulation a record."""

import math
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

from skymule.cli.printing import warn
from skymule.controller.settings import World
from skymule.controller.sky.station_file import StationFile
from skymule.errors import InputError
from skymule.site.model import Site
from skymule.sitl.recorded_weather import RecordedWeather
from skymule.weather.forecast import fetch_forecast
from skymule.weather.reader import weather_for
from skymule.weather.units import Units


@dataclass(frozen=True)
class WeatherSources:
    file: Path | None
    units: Units
    forecast: str | None

    def recorded(
        self, site: Site, first_day: date | None, days: float | None, seed: int
    ) -> RecordedWeather | None:
        if not (self.file and first_day):
            return None
        zone = site.flight.timezone
        truth = weather_for(self.file, zone, first_day, math.ceil(days or 1), self.units)
        for note in truth.notes:
            warn(f"Weather: {note}")
        start_s = datetime.combine(first_day, time(), ZoneInfo(zone)).timestamp()
        return RecordedWeather(truth, start_s, seed)

    def joined_to(self, world: World, site: Site) -> World:
        """A station's file that is missing or spoilt holds the launches, and stops no start."""
        zone = site.flight.timezone
        if self.forecast == "none":
            world = replace(world, forecast=None)
        elif self.forecast:
            world = replace(world, forecast=partial(fetch_forecast, self.forecast, zone))
        if self.file and not world.simulated:
            world = replace(world, station=(station := StationFile(self.file, zone, self.units)))
            try:
                station()
            except InputError as error:
                warn(f"There is no weather reading yet. {error}")
        return world
