"""Decides what to launch now. Ask again whenever anything in the situation changes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

from skymule.dispatch.backing_off import Pause, pause_after
from skymule.dispatch.charts import Charts
from skymule.dispatch.flyable_odds import fine_until_s
from skymule.dispatch.flying_hours import FlyingHours, flying_day_s
from skymule.dispatch.handing_out import HandingOut
from skymule.dispatch.needs import Need, Urgency, judge
from skymule.dispatch.reach import Flyer, Reach
from skymule.dispatch.reasons import Cause, Reason
from skymule.dispatch.situation import Situation, Wind
from skymule.dispatch.touring import Touring
from skymule.dispatch.trips import Trip
from skymule.dispatch.weather_samples import RESAMPLED_EVERY_S, WeatherSamples
from skymule.dispatch.winds import most_wind_to_land_mps, wind_to_plan_for
from skymule.mission.allocation.urgency import share_left
from skymule.mission.fence.fitting import with_fitted_zones
from skymule.mission.prediction.separation import DRIFT
from skymule.site.model import Cluster, Site
from skymule.site.terrain import Terrain
from skymule.weather.limits import reason_not_to_fly
from skymule.weather.series import DAY_S, HOUR_S

PREFLIGHT_S = 30.0
"""From handing out a sortie to its launch."""
_LATE_LAUNCH_S = 60.0
"""A sortie still fits its window if it launches so much later."""
_ROUNDING_S = 5.0
_LOOK_AGAIN_S = 3600.0
_LEAST_FORECAST_S = 6 * HOUR_S
"""A forecast that ends sooner is none."""
_ALONG_SHARE = 0.5
"""A cluster may be taken along once it is this much of the way to `launch_below`."""
_ALONG_BELOW_WITH_A_FORECAST = 0.85


@dataclass(frozen=True)
class Decision:
    trips: tuple[Trip, ...]
    """To hand out now. Each has its mission in `sortie`."""
    again_s: float
    """The Unix time at which to ask again, if nothing has changed before."""
    unserved: Mapping[str, Reason]
    """The clusters that are due and get no trip, and those with a trouble that lasts."""


class Dispatcher:
    """Made once for a site. What it keeps only saves time: equal situations get equal decisions.

    It raises `InputError` if a pad or the zones cannot be used, and never for a cluster.

    In a `rehearsal` the validator sees each course once, and not each sortie along it. The trips
    are the same unless it objects to a stay, and `Trip.sortie` then raises.
    """

    def __init__(
        self, site: Site, terrain: Terrain, *, rehearsal: bool = False, one_per_trip: bool = False
    ) -> None:
        self._one_per_trip = one_per_trip
        self.site = site = with_fitted_zones(site)
        self._rehearsal, day_s = rehearsal, flying_day_s(site.flight)
        self._longest_s = math.inf if day_s == DAY_S else _fitting_s(day_s)
        charts = Charts(site, terrain, max(self._longest_s, 600))
        self.flat = charts.whole.router.flat
        """The map that its tracks are on."""
        self._reach = Reach(site, charts, self._longest_s)
        self._pads = {uav.name: pad for pad, uav in enumerate(site.uavs)}
        self._landing_mps = [most_wind_to_land_mps(uav, site.flight) for uav in site.uavs]
        self._sampled = lru_cache(1)(partial(WeatherSamples, site.flight, max(self._landing_mps)))

    def decide(self, situation: Situation) -> Decision:
        now_s, flight = situation.now_s, self.site.flight
        hours, samples = FlyingHours(flight, now_s), self._samples(situation)
        setbacks, futile_s = situation.setbacks, situation.futile_fetches_s
        pauses = {
            name: pause_after(setbacks.get(name, ()), futile_s.get(name, ()))
            for name in (*setbacks, *futile_s)
        }
        flyers = self._flyers(situation)
        needs, unserved = self._needs(situation, hours, samples, flyers, pauses)
        ready_s = self._ready_s(situation)
        free = {}
        if hindrance := self._hindrance(situation, hours):
            due = (need for need in needs if need.urgency is not Urgency.NOT_DUE)
            unserved = {need.cluster.name: hindrance for need in due} | unserved
        elif needs and needs[0].urgency is not Urgency.NOT_DUE:
            idle = [flyer for flyer in flyers if ready_s[flyer.pad] <= now_s]
            free = self._tourings(situation, hours, samples, idle)
        along_below = 1 - (1 - flight.launch_below) * _ALONG_SHARE
        handing_out = HandingOut(
            site=self.site,
            reach=self._reach,
            now_s=now_s,
            free=free,
            ready_s=ready_s,
            engaged=list(situation.engaged),
            along_below=_ALONG_BELOW_WITH_A_FORECAST if samples else along_below,
            validates_each=not self._rehearsal,
            one_per_trip=self._one_per_trip,
        )
        if not hindrance:
            handing_out.serve(needs, self._named(situation))
        changes_s = (
            *(now_s + _LOOK_AGAIN_S, hours.changes_s, handing_out.again_s),
            *(now_s + need.due_in_s + 1 for need in needs),
            *(s for pause in pauses.values() for s in pause[:3]),
            *ready_s.values(),
        )
        again_s = max(min(s for s in changes_s if s > now_s), now_s + 1)
        return Decision(tuple(handing_out.trips), again_s, handing_out.reasons | unserved)

    def _samples(self, situation: Situation) -> WeatherSamples | None:
        now_s, forecast = situation.now_s, situation.forecast
        if forecast is None or forecast.end_s.max(initial=0) < now_s + _LEAST_FORECAST_S:
            return None
        return self._sampled(forecast, now_s - now_s % RESAMPLED_EVERY_S)

    def _flyers(self, situation: Situation) -> tuple[Flyer, ...]:
        usable_wh = {each.name: each.usable_wh for each in situation.aircraft}
        return tuple(
            Flyer(pad, min(uav.battery_wh, usable_wh[uav.name]))
            for pad, uav in enumerate(self.site.uavs)
            if uav.name in usable_wh
        )

    def _ready_s(self, situation: Situation) -> dict[int, float]:
        """When each fit aircraft may be given a sortie. Preflight is the end of its turnaround."""
        rest_s = max(self.site.flight.turnaround_s - PREFLIGHT_S, 0)
        ready_s = {each.name: each.charged_s + rest_s for each in situation.aircraft}
        for each in (each for each in situation.engaged if each.uav in ready_s):
            out_s = each.landing_s if each.landing_s > situation.now_s else math.inf
            ready_s[each.uav] = max(ready_s[each.uav], out_s)
        return {self._pads[name]: s for name, s in ready_s.items() if name in self._pads}

    def _named(self, situation: Situation) -> dict[str, int]:
        sent = reversed(situation.sent)
        return {o.cluster: self._pads[o.uav] for o in sent if o.uav and o.uav in self._pads}

    def _needs(
        self,
        situation: Situation,
        hours: FlyingHours,
        samples: WeatherSamples | None,
        flyers: tuple[Flyer, ...],
        pauses: Mapping[str, Pause],
    ) -> tuple[list[Need], dict[str, Reason]]:
        """The clusters that could be served, in order, and why others cannot."""
        sent, launch_below = {o.cluster for o in situation.sent}, self.site.flight.launch_below
        wanted = [
            c for c in situation.clusters if c.name in sent or c.name not in situation.skipped
        ]
        approaches = self._reach.approaches(wanted, flyers)
        in_hand = {name for each in situation.engaged for name in each.clusters}
        needs, unserved = [], {}
        for cluster in wanted:
            name, approach, pause = cluster.name, approaches[cluster.name], pauses.get(cluster.name)
            if pause and pause.reason:
                unserved[name] = pause.reason
            if name in in_hand or name in sent:
                continue
            if isinstance(approach, Reason):
                if approach.cause is not Cause.NO_AIRCRAFT or share_left(cluster) < launch_below:
                    unserved[name] = approach
            elif pause and situation.now_s < pause.visits_until_s:
                unserved.setdefault(name, Reason(Cause.WAITING, "its last sortie failed"))
            else:
                needs.append(Need.of(_worth_doing(cluster, pause, situation.now_s), approach))
        judge(needs, hours, samples, launch_below, situation.flyable_lately, max(len(flyers), 1))
        needs.sort(key=lambda need: need.order)
        orders = dict(self._orders(situation, wanted, flyers))
        unserved |= {name: each for name, each in orders.items() if isinstance(each, Reason)}
        first = [n for name, n in orders.items() if isinstance(n, Need) and name not in in_hand]
        return [*first, *needs], unserved

    def _orders(
        self, situation: Situation, clusters: Sequence[Cluster], flyers: tuple[Flyer, ...]
    ) -> Iterator[tuple[str, Need | Reason]]:
        """Of two orders for one cluster, the first counts."""
        left = {cluster.name: cluster for cluster in clusters} if situation.sent else {}
        for name, uav in situation.sent:
            if cluster := left.pop(name, None):
                own = tuple(f for f in flyers if uav in (None, self.site.uavs[f.pad].name))
                approach = self._reach.approaches([cluster], own)[name]
                if uav and not own:
                    yield name, Reason(Cause.NO_AIRCRAFT, f"{uav} is not fit to fly")
                elif isinstance(approach, Reason):
                    yield name, approach
                else:
                    need = Need.of(cluster, approach)
                    need.urgency = Urgency.SENT
                    yield name, need

    def _hindrance(self, situation: Situation, hours: FlyingHours) -> Reason | None:
        """What keeps the whole fleet on the ground."""
        flight, reading = self.site.flight, situation.reading
        if situation.held:
            return Reason(Cause.HELD, situation.held)
        if not hours.is_open:
            return Reason(Cause.NO_TIME, f"it is outside the flying hours ({flight.hours})")
        if text := reason_not_to_fly(reading, flight):
            return Reason(Cause.WEATHER, text)
        if reading and reading.wind_mps > (most_mps := max(self._landing_mps)):
            return Reason(Cause.WEATHER, f"no aircraft can land in over {most_mps:g} m/s of wind")
        return None

    def _tourings(
        self,
        situation: Situation,
        hours: FlyingHours,
        samples: WeatherSamples | None,
        flyers: Sequence[Flyer],
    ) -> dict[int, Touring]:
        flight, now_s, reading = self.site.flight, situation.now_s, situation.reading
        flyers = [
            f for f in flyers if not (reading and reading.wind_mps > self._landing_mps[f.pad])
        ]
        if not flyers:
            return {}
        measured = Wind(reading.wind_mps, reading.wind_from_deg) if reading else None
        wind = situation.wind or wind_to_plan_for(flight, measured)
        turns_s = fine_until_s(samples.forecast, flight, now_s) if samples else math.inf
        fine_s = turns_s - now_s - PREFLIGHT_S - _ROUNDING_S
        window_s = min(_fitting_s(hours.changes_s - now_s), fine_s)
        return {
            flyer.pad: Touring(
                flyer=flyer,
                wind=wind,
                budget_wh=self._reach.budget_wh(flyer),
                launch_s=now_s + PREFLIGHT_S,
                preflight_s=PREFLIGHT_S,
                window_s=window_s,
                longest_s=self._longest_s,
                usual_room=1 - flight.launch_below,
            )
            for flyer in flyers
        }


def _fitting_s(open_s: float) -> float:
    """The longest sortie that the controller launches, with so much of the flying hours left."""
    return (open_s - PREFLIGHT_S - _LATE_LAUNCH_S) / (1 + DRIFT)


def _worth_doing(cluster: Cluster, pause: Pause | None, now_s: float) -> Cluster:
    """As if it were full of charge, or empty of data, and stayed so."""
    if pause and now_s < pause.charging_until_s:
        full = cluster.with_state([cluster.capacity_j] * cluster.sensors, cluster.data_kb)
        cluster = full.model_copy(update={"drain_w": 0.0})
    if pause and now_s < pause.fetching_until_s:
        cluster = cluster.model_copy(update={"data_kb": 0.0, "data_kb_per_h": 0.0})
    return cluster
