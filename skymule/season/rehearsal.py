"""Runs the dispatcher through a season. It is shown the present reading, and a forecast."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np

from skymule.dispatch.dispatcher import Decision, Dispatcher
from skymule.dispatch.reasons import Cause, Reason
from skymule.dispatch.situation import (
    ENOUGH_TO_JUDGE_S,
    LATELY_S,
    Engagement,
    FitAircraft,
    Situation,
)
from skymule.dispatch.trips import Trip
from skymule.energy.performance import recharge_s
from skymule.season.cluster_life import ClusterLife
from skymule.season.forecasts import Forecast
from skymule.site.hours import open_spans
from skymule.site.model import Site, Uav
from skymule.weather.forecast import issued_s, realistic_forecast
from skymule.weather.limits import Window, windows
from skymule.weather.reader import FORECAST_DAYS
from skymule.weather.series import DAY_S, HOUR_S, Weather


@dataclass(frozen=True)
class Season:
    weather: Weather
    start_s: float
    end_s: float
    forecast: Forecast = Forecast.REALISTIC
    seed: int = 0

    @classmethod
    def of_days(
        cls, weather: Weather, timezone: str, first: date, days: int, forecast: Forecast, seed: int
    ) -> Self:
        """From one local midnight to another."""
        start_s, end_s = (
            datetime.combine(day, time(), ZoneInfo(timezone)).timestamp()
            for day in (first, first + timedelta(days=days))
        )
        return cls(weather, start_s, end_s, forecast, seed)

    def forecast_at(self, now_s: float) -> Weather | None:
        if self.forecast is Forecast.PERFECT:
            return self.weather.between(issued_s(now_s), issued_s(now_s) + FORECAST_DAYS * DAY_S)
        if self.forecast is Forecast.REALISTIC:
            return realistic_forecast(self.weather, now_s, self.seed)
        return None


class Stay(NamedTuple):
    cluster: str
    arrive_s: float
    """From the launch."""
    stay_s: int


class Flown(NamedTuple):
    uav: str
    launch_s: float
    duration_s: float
    energy_wh: float
    stays: tuple[Stay, ...]
    weather_turned: bool
    """Whether it became unflyable, or the readings ended, before the landing."""


@dataclass
class Outcome:
    site: Site
    season: Season
    uavs: Sequence[Uav]
    clusters: list[ClusterLife]
    windows: list[Window]
    """In which a launch was possible."""
    sorties: list[Flown] = field(default_factory=list)
    troubles: dict[str, Reason] = field(default_factory=dict)
    """The lasting ones, by cluster."""

    @property
    def flat_cluster_hours(self) -> float:
        return sum(life.flat_hours for life in self.clusters)

    @property
    def lost_kb(self) -> float:
        return sum(life.lost_kb for life in self.clusters)

    @property
    def airborne_hours(self) -> float:
        return sum(sortie.duration_s for sortie in self.sorties) / HOUR_S


def rehearse(
    dispatcher: Dispatcher,
    season: Season,
    uavs: Sequence[Uav] | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """With `uavs`, only those of the site's aircraft fly."""
    rehearsal = _Rehearsal(dispatcher, season, dispatcher.site.uavs if uavs is None else uavs)
    rehearsal.decide(season.start_s, held="the season has not begun")  # for what is out of reach
    for window in rehearsal.outcome.windows:
        now_s = math.ceil(window.start_s)
        while now_s < window.end_s:
            now_s = math.ceil(rehearsal.step(now_s, window))
            on_progress(min((now_s - season.start_s) / (season.end_s - season.start_s), 1))
    for life in rehearsal.outcome.clusters:
        life.finish()
    on_progress(1)
    return rehearsal.outcome


class _Rehearsal:
    def __init__(self, dispatcher: Dispatcher, season: Season, uavs: Sequence[Uav]) -> None:
        site, start_s, end_s = dispatcher.site, season.start_s, season.end_s
        self._dispatcher, self._season = dispatcher, season
        self._lives = {each.name: ClusterLife(each, start_s, end_s) for each in site.clusters}
        flyable = windows(season.weather, site.flight, start_s, end_s)
        self.outcome = Outcome(site, season, uavs, list(self._lives.values()), flyable)
        self._at_any_hour = site.flight.model_copy(update={"hours": None})
        self._aircraft = {uav.name: FitAircraft(uav.name) for uav in uavs}
        self._engaged: list[Engagement] = []
        self._issued_s = -math.inf
        self._forecast: Weather | None = None
        self._flyable_lately: float | None = None

    def decide(self, now_s: float, held: str | None = None) -> Decision:
        if self._issued_s != issued_s(now_s):
            self._issued_s, self._forecast = issued_s(now_s), self._season.forecast_at(now_s)
            self._flyable_lately = self._flyable_before(now_s)
        self._engaged = [each for each in self._engaged if each.landing_s > now_s]
        situation = Situation(
            now_s=now_s,
            clusters=[life.at(now_s) for life in self._lives.values()],
            aircraft=list(self._aircraft.values()),
            reading=self._season.weather.at(now_s),
            forecast=self._forecast,
            flyable_lately=self._flyable_lately,
            engaged=self._engaged,
            held=held,
        )
        decision = self._dispatcher.decide(situation)
        self.outcome.troubles |= {n: why for n, why in decision.unserved.items() if why.cause.lasts}
        return decision

    def step(self, now_s: float, window: Window) -> float:
        """Returns when anything next changes."""
        decision, weather = self.decide(now_s), self._season.weather
        for trip in decision.trips:
            if trip.launch_s < window.end_s:  # else the weather turned during its preflight
                self._fly(trip)
        changes_s = [decision.again_s, *(each.landing_s for each in self._engaged)]
        if any(why.cause is Cause.WEATHER for why in decision.unserved.values()):
            changes_s.append(float(weather.end_s[np.searchsorted(weather.end_s, now_s, "right")]))
        return min(changes_s)

    def _flyable_before(self, now_s: float) -> float | None:
        flight, since_s = self._dispatcher.site.flight, max(now_s - LATELY_S, self._season.start_s)
        if now_s - since_s < ENOUGH_TO_JUDGE_S:
            return None
        open_s, flyable_s = (
            sum(max(min(end_s, now_s) - max(start_s, since_s), 0) for start_s, end_s in spans)
            for spans in (
                open_spans(flight.hours, flight.timezone, since_s, now_s),
                windows(self._season.weather, flight, since_s, now_s),
            )
        )
        return flyable_s / open_s

    def _fly(self, trip: Trip) -> None:
        uav, launch_s, engagement = trip.uav, trip.launch_s, trip.engagement
        stays = tuple(map(Stay, trip.names, trip.arrivals_s, trip.stays_s))
        for stay in stays:
            self._lives[stay.cluster].visit(uav, launch_s + stay.arrive_s, stay.stay_s)
        landing_s = engagement.landing_s
        fine = windows(self._season.weather, self._at_any_hour, launch_s, landing_s)
        turned = fine != [(launch_s, landing_s)]
        flown = Flown(uav.name, launch_s, trip.duration_s, trip.energy_wh, stays, turned)
        self.outcome.sorties.append(flown)
        self._engaged.append(engagement)
        charged_s = landing_s + recharge_s(uav, flown.energy_wh)
        self._aircraft[uav.name] = FitAircraft(uav.name, charged_s)
