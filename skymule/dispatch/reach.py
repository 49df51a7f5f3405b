"""Which aircraft can get to a cluster, or why none can."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from skymule.dispatch.charts import Chart, Charts, Course
from skymule.dispatch.reasons import Cause, Reason
from skymule.dispatch.situation import Wind
from skymule.mission.allocation.reach import out_of_range
from skymule.mission.routing.routes import NoRoute
from skymule.site.geodesy import distance_m
from skymule.site.model import Cluster, Site

LEAST_STAY_S = 10
"""Of any visit, even to a cluster that needs none."""
_ROUNDING = 0.999
"""Mission items round positions and heights, which may cost a little of the budget."""


class Flyer(NamedTuple):
    """An aircraft by its place in the site file, with the battery that it can count on."""

    pad: int
    battery_wh: float


class Approach(NamedTuple):
    """The nearest aircraft that can serve a cluster, and its round trip."""

    flyer: Flyer
    course: Course
    distance_m: float


class Reach:
    """`longest_s` is the longest sortie that the flying hours hold."""

    def __init__(self, site: Site, charts: Charts, longest_s: float) -> None:
        self._site, self._charts, self._longest_s = site, charts, longest_s
        self._chart_of: dict[str, Chart | Reason] = {}
        self._distances_m: dict[str, dict[int, float]] = {}
        self._approaches = lru_cache(8)(self._no_approaches_yet)

    def budget_wh(self, flyer: Flyer) -> float:
        return flyer.battery_wh * (1 - self._site.flight.reserve) * _ROUNDING

    def distances_m(self, cluster: Cluster) -> dict[int, float]:
        """From each pad, the nearest first."""
        if cluster.name not in self._distances_m:
            found = sorted((distance_m(u.pad, cluster), n) for n, u in enumerate(self._site.uavs))
            self._distances_m[cluster.name] = {pad: metres for metres, pad in found}
        return self._distances_m[cluster.name]

    def approaches(
        self, clusters: Iterable[Cluster], flyers: tuple[Flyer, ...]
    ) -> dict[str, Approach | Reason]:
        """In the site file's wind, so that the reasons do not change with the weather."""
        known = self._approaches(flyers)
        for cluster in clusters:
            if cluster.name not in known:
                chart = self.chart(cluster)
                known[cluster.name] = (
                    chart if isinstance(chart, Reason) else self._nearest(chart, cluster, flyers)
                )
        return known

    def chart(self, cluster: Cluster) -> Chart | Reason:
        """The first on which the whole fleet, with sound batteries, could serve the cluster."""
        if cluster.name not in self._chart_of:
            self._chart_of[cluster.name] = self._first_chart(cluster)
        return self._chart_of[cluster.name]

    def round_trip(self, cluster: Cluster, flyer: Flyer, wind: Wind) -> Course | Reason:
        chart = self.chart(cluster)
        return chart if isinstance(chart, Reason) else self._trip(chart, cluster, flyer, wind)

    def _no_approaches_yet(self, flyers: tuple[Flyer, ...]) -> dict[str, Approach | Reason]:
        return {}

    def _first_chart(self, cluster: Cluster) -> Chart | Reason:
        flyers = tuple(Flyer(pad, uav.battery_wh) for pad, uav in enumerate(self._site.uavs))
        reasons = []
        for chart in self._charts.to_try(cluster):
            if isinstance(chart, str):
                is_far = chart.startswith("out of range")
                reasons.append(Reason(Cause.OUT_OF_REACH if is_far else Cause.NO_ROUTE, chart))
            elif isinstance(found := self._nearest(chart, cluster, flyers), Reason):
                reasons.append(found)
            else:
                return chart
        return reasons[0]

    def _nearest(
        self, chart: Chart, cluster: Cluster, flyers: tuple[Flyer, ...]
    ) -> Approach | Reason:
        by_pad, reasons = {flyer.pad: flyer for flyer in flyers}, []
        for pad, metres in self.distances_m(cluster).items():
            if flyer := by_pad.get(pad):
                trip = self._trip(chart, cluster, flyer, Wind.of(self._site.flight))
                if isinstance(trip, Reason):
                    reasons.append(trip)
                elif trip.flaw:
                    reasons.append(Reason(Cause.NO_ROUTE, f"it is not safe to fly: {trip.flaw}"))
                else:
                    return Approach(flyer, trip, metres)
        return reasons[0] if reasons else Reason(Cause.NO_AIRCRAFT, "no aircraft is fit to fly")

    def _trip(self, chart: Chart, cluster: Cluster, flyer: Flyer, wind: Wind) -> Course | Reason:
        uav, metres = self._site.uavs[flyer.pad], self.distances_m(cluster)[flyer.pad]
        budget_wh = self.budget_wh(flyer)
        if metres > uav.reach_m * budget_wh / uav.battery_wh:
            far = f"out of range: the pad of {uav.name} is {metres / 1000:.1f} km away"
            return Reason(Cause.OUT_OF_REACH, far)
        course = chart.course(flyer.pad, wind, (cluster.name,))
        if isinstance(course, NoRoute):
            return Reason(Cause.NO_ROUTE, course.reason)
        visit = course.pricing.visit(cluster, LEAST_STAY_S + 1)
        if (least_wh := course.flying_wh + visit.energy_wh) > budget_wh:
            return Reason(Cause.OUT_OF_REACH, out_of_range(uav, least_wh, budget_wh))
        least_s = course.flying_s + visit.time_s
        takes = f"the round trip takes {least_s / 60:.0f} min"
        if least_s > self._longest_s:
            hours = self._site.flight.hours
            return Reason(Cause.TOO_LONG, f"{takes}, too long for the flying hours ({hours})")
        if least_s > chart.longest_s:
            return Reason(Cause.NO_ROUTE, f"{takes}, in which the barometer can drift too far")
        return course
