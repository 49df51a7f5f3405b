"""Keeps asking the weather station and the forecaster, and says when either is not believed."""

import asyncio
import hashlib
import json
import math
import time
from functools import partial
from pathlib import Path
from typing import NoReturn

from skymule.controller import stops
from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight.airfield import Airfield
from skymule.controller.host_clock import WRONG_CLOCK
from skymule.controller.settings import World
from skymule.controller.sky.sources import Fault, Repeats
from skymule.controller.sky.wind_file import read_wind_file
from skymule.database import fact
from skymule.errors import InputError, SkymuleError
from skymule.weather.series import HOUR_S, QUANTITIES, Weather

_STATION_EVERY_S, _FORECAST_EVERY_S = 30.0, 1 * HOUR_S
_ALL_HEARD_S = 15.0
"""After a start, by when the other sources and a GPS time have come."""
_SILENT_S = 30 * 60.0
_STALE_S = 24 * HOUR_S
_LEAST_AHEAD_S = 12 * HOUR_S
_GUST_FACT, _FORECAST_FACT = "gust_s", "forecast"
_REPEATS_FACT, _REPEAT_S = "repeated weather", 600.0
_STATION, _WIND_FILE = "the weather station", "the wind file"
NO_READING, _NO_FORECAST = stops.NO_READING.topic, "no forecast"


class WeatherDesk:
    def __init__(self, airfield: Airfield, world: World, wind_file: Path | None) -> None:
        self._airfield, self._world, self._alarms = airfield, world, airfield.record.events
        airfield.conditions.has_station = world.station is not None
        self._read_s, self._is_holding = now_s(), False
        self._alarms_from_s = now_s() + _ALL_HEARD_S
        self._clock_was_wrong = False
        """Since the station was last judged. The alarm about the clock then names the cause."""
        self._troubles: dict[str, str] = {}
        """Why each source cannot be read."""
        self._tell_at_s: dict[Fault, float] = {}
        self._stored_repeats = fact(airfield.record.database, _REPEATS_FACT) or "{}"
        for name, (values, lasted_s) in json.loads(self._stored_repeats).items():
            airfield.conditions.repeats[name] = Repeats(values, lasted_s)
        if wind_file:
            airfield.each_second.append(partial(self._read_the_wind_file, wind_file))
        airfield.each_second.append(lambda: self._hold_or_release() if self._is_holding else None)
        self._forecast: Weather | None = None
        self._changed_s, self._forecast_trouble = -math.inf, "it has not changed for a day"
        if gust_s := fact(airfield.record.database, _GUST_FACT):
            airfield.wind.over_limit_s = self._on_our_clock(float(gust_s))
        self._stored_gust_s = airfield.wind.over_limit_s
        airfield.each_second.append(self._store_the_last_gust)
        self.has_asked = asyncio.Event()
        """Set once the forecaster has answered or failed for the first time."""

    @property
    def forecast(self) -> Weather | None:
        """Unless it is stale: unchanged for a day, or about to run out."""
        forecast, unix_s = self._forecast, self._world.clock()
        if forecast is None or now_s() - self._changed_s > _STALE_S:
            return None
        return forecast if forecast.end_s[-1] > unix_s + _LEAST_AHEAD_S else None

    async def watch_the_station(self) -> NoReturn:
        conditions, loop = self._airfield.conditions, asyncio.get_running_loop()
        while True:
            try:
                if self._world.station and (
                    rows := await loop.run_in_executor(None, self._world.station)
                ):
                    source = conditions.source(_STATION)
                    if reading := source.believed_of(rows, self._world.clock()):
                        conditions.read(reading)
                self._troubles.pop(_STATION, None)
            except SkymuleError as error:
                self._troubles[_STATION] = str(error)
            self._clock_was_wrong = False
            self._hold_or_release()
            self._store_the_repeats()
            await asyncio.sleep(_STATION_EVERY_S)

    def _read_the_wind_file(self, path: Path) -> None:
        source = self._airfield.conditions.source(_WIND_FILE, overdue_s=0)
        try:  # a file is dated by the real clock, also in a simulation
            if reading := source.believed_of(read_wind_file(path), time.time()):
                self._airfield.wind.read(reading.wind_mps)
            self._troubles.pop(_WIND_FILE, None)
        except InputError as error:
            self._troubles[_WIND_FILE] = str(error)

    def _hold_or_release(self) -> None:
        """A source in doubt holds nothing while no limit needs it, or another stands in for it."""
        conditions, holds = self._airfield.conditions, self._airfield.holds
        doubts = dict(each.doubt for each in conditions.sources.values() if each.doubt)
        causes: dict[str, str] = {}
        if not conditions.lacks_a_reading:
            self._read_s = now_s()
            self._tell_of(doubts)
        elif doubts:
            self._read_s, causes = now_s(), {str(fault): text for fault, text in doubts.items()}
        elif now_s() - self._read_s > _SILENT_S or self._alarms.stands(NO_READING):
            said = conditions.reason_not_to_fly(), *self._troubles.values()
            causes[NO_READING] = ". ".join(each.rstrip(".") for each in said if each)
        self._clock_was_wrong |= WRONG_CLOCK in holds
        for topic in map(str, (*Fault, NO_READING)):
            if topic in causes:
                holds[topic] = causes[topic]
                if now_s() >= self._alarms_from_s and not self._clock_was_wrong:
                    self._alarms.alarm(topic, f"Nothing can launch: {causes[topic]}.")
            elif holds.pop(topic, None) or causes or not conditions.lacks_a_reading:
                self._alarms.clear(topic)
        self._is_holding = bool(causes)

    def _tell_of(self, doubts: dict[Fault, str]) -> None:
        """Once, of those that last."""
        self._tell_at_s = {each: self._tell_at_s.get(each, now_s() + _SILENT_S) for each in doubts}
        for fault, text in doubts.items():
            if now_s() > self._tell_at_s[fault]:
                self._tell_at_s[fault] = math.inf
                self._airfield.events.tell(Level.WARNING, f"A reading is not believed: {text}.")

    def _store_the_repeats(self) -> None:
        """A restart must not thaw an anemometer. Values that keep changing cost no write."""
        repeats = {
            name: (each.values, each.lasted_s // _REPEAT_S * _REPEAT_S)
            for name, each in self._airfield.conditions.repeats.items()
            if each.lasted_s >= _REPEAT_S
        }
        if (text := json.dumps(repeats)) != self._stored_repeats:
            self._stored_repeats = text
            self._airfield.record.set_fact(_REPEATS_FACT, text)

    async def watch_the_forecast(self) -> None:
        if self._world.forecast is None:
            self._alarms.clear(_NO_FORECAST)
            self.has_asked.set()
            return
        while True:
            try:
                self._take(
                    await asyncio.get_running_loop().run_in_executor(None, self._world.forecast)
                )
            except SkymuleError as error:
                self._forecast_trouble = str(error).removeprefix("No forecast: ").rstrip(".")
            if self.forecast is None:
                self._alarms.alarm(
                    _NO_FORECAST,
                    f"There is no fresh forecast ({self._forecast_trouble}). "
                    "Until there is, clusters are served when they fall below launch_below.",
                )
            elif self._alarms.clear(_NO_FORECAST):
                self._airfield.events.tell(Level.INFO, "There is a fresh forecast again.")
            self.has_asked.set()
            await asyncio.sleep(_FORECAST_EVERY_S)

    def _take(self, forecast: Weather) -> None:
        if not len(forecast.start_s):
            self._forecast_trouble = "it is empty"
            return
        record, content = self._airfield.record, _content(forecast)
        stored, _, since_s = (fact(record.database, _FORECAST_FACT) or "").partition(" ")
        if self._forecast is None and stored == content:  # a restart makes it no fresher
            self._forecast, self._changed_s = forecast, self._on_our_clock(float(since_s))
        elif self._forecast is None or content != _content(self._forecast):
            self._forecast, self._changed_s = forecast, now_s()
            record.set_fact(_FORECAST_FACT, f"{content} {self._world.clock()}")
        self._forecast_trouble = "it is a day old, or ends within 12 hours"

    def _store_the_last_gust(self) -> None:
        if (
            gust_s := self._airfield.wind.over_limit_s
        ) > self._stored_gust_s + _STATION_EVERY_S / 2:
            self._stored_gust_s = gust_s
            self._airfield.record.set_fact(_GUST_FACT, str(self._world.clock() + gust_s - now_s()))

    def _on_our_clock(self, unix_s: float) -> float:
        return now_s() - max(self._world.clock() - unix_s, 0)


def _content(forecast: Weather) -> str:
    columns = (getattr(forecast, name).tobytes() for name in ("start_s", *QUANTITIES))
    return hashlib.sha256(b"".join(columns)).hexdigest()
