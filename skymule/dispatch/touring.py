"""One aircraft's next trip: how long it stays, and which clusters it takes along."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from heapq import nsmallest
from typing import NamedTuple

from skymule.dispatch.charts import Course
from skymule.dispatch.needs import Need, Urgency
from skymule.dispatch.reach import LEAST_STAY_S, Flyer
from skymule.dispatch.situation import Wind
from skymule.dispatch.trips import Trip, wanted_stay_s
from skymule.mission.routing.routes import NoRoute
from skymule.site.model import Uav

_MOST_VISITS = 12
_NEIGHBOURS = 3
"""So many clusters are priced for each place in a trip."""
_WORTH_A_PART = 0.75
"""Of the stay that a long window would allow. A cluster that can wait is not flown to for less."""
_MUST_SAVE = 0.85
"""A detour may take this much of the flying that it spares."""


class Tour(NamedTuple):
    course: Course
    needs: tuple[Need, ...]
    stays_s: tuple[int, ...]


@dataclass(frozen=True)
class Touring:
    """A sortie may take `window_s` now, and `longest_s` on the best of days."""

    flyer: Flyer
    wind: Wind
    budget_wh: float
    launch_s: float
    preflight_s: float
    window_s: float
    longest_s: float
    usual_room: float
    """The share of a cluster that is used up when it is due."""

    def alone(self, course: Course, need: Need) -> Tour | None:
        """None if the window is too short for a visit that is worth the flight."""
        stays_s = self._stays_s(course, [need], self.window_s)
        if not stays_s:
            return None
        at_best_s = self._stays_s(course, [need], self.longest_s) or stays_s
        enough_s = at_best_s[0] * _WORTH_A_PART
        if need.urgency <= Urgency.PRESSING:
            enough_s = min(enough_s, course.flying_s / 4)
        return Tour(course, (need,), stays_s) if stays_s[0] >= enough_s else None

    def growing(
        self, tour: Tour, others: Sequence[Need], is_clear: Callable[[Course], bool]
    ) -> list[Tour]:
        """The tour, and then with one more cluster each time, for as long as that saves flying."""
        tours, router = [tour], tour.course.chart.router
        places = {
            need.cluster.name: router.stops[router.stop_of[need.cluster.name]].top[:2]
            for need in (*tour.needs, *others)
            if need.approach.course.chart is tour.course.chart
        }
        home = router.stops[self.flyer.pad].top[:2]
        left = [need for need in others if need.cluster.name in places]
        while left and len(tour.needs) < _MOST_VISITS:
            line = [*(places[need.cluster.name] for need in tour.needs), home]
            nearest = nsmallest(
                _NEIGHBOURS,
                ((*_detour(line, places[n.cluster.name]), i) for i, n in enumerate(left)),
            )
            offers = [
                (*offer, index)
                for _, position, index in nearest
                if (offer := self._with(tour, left[index], position))
            ]
            offers.sort(key=lambda offer: -offer[0])
            best = next((offer for offer in offers if is_clear(offer[1].course)), None)
            if best is None:
                break
            _, tour, index = best
            tours.append(tour)
            del left[index]
        return tours

    def trip(self, tour: Tour) -> Trip:
        clusters = tuple(need.cluster for need in tour.needs)
        return Trip(tour.course, self.flyer.battery_wh, clusters, tour.stays_s, self.launch_s)

    def _with(self, tour: Tour, need: Need, position: int) -> tuple[float, Tour] | None:
        """The flying that is saved, and the longer tour. Those in it already get no less."""
        needs = (*tour.needs[:position], need, *tour.needs[position:])
        names = tuple(each.cluster.name for each in needs)
        course = tour.course.chart.course(self.flyer.pad, self.wind, names)
        if isinstance(course, NoRoute):
            return None
        stays_s = self._stays_s(course, needs, self.window_s, cut=position)
        own_course = need.approach.course
        alone_s = self._stays_s(own_course, [need], self.longest_s)
        if not stays_s or self._makes_late(course, needs, stays_s):
            return None
        usual_s = float(_wanted_s(course.pricing.performance.uav, need, 0))
        if alone_s and alone_s[0] < usual_s:  # no battery would hold more
            usual_s = alone_s[0]
        elif need.urgency is Urgency.NOT_DUE:
            usual_s *= max(self.usual_room / (1 - need.share_left), 1)
        spared_s = own_course.flying_s * min(stays_s[position] / usual_s, 1)
        saved_s = spared_s * _MUST_SAVE - (course.flying_s - tour.course.flying_s)
        return (saved_s, Tour(course, needs, stays_s)) if saved_s > 0 else None

    def _makes_late(self, course: Course, needs: Sequence[Need], stays_s: Sequence[int]) -> bool:
        """Whether a cluster would run out while it waits its turn, and not if flown to at once."""
        arrive_s = self.preflight_s
        for hop, need, stay_s in zip(course.hops, needs, stays_s, strict=False):
            arrive_s += hop.cost.time_s
            if need.approach.course.flying_s < need.left_s < arrive_s:
                return True
            arrive_s += stay_s
        return False

    def _stays_s(
        self, course: Course, needs: Sequence[Need], most_s: float, cut: int = 0
    ) -> tuple[int, ...] | None:
        """Whole stays, but for the one at `cut`, which gets what time and battery leave."""
        performance = course.pricing.performance
        stays_s, arrive_s = [], self.preflight_s
        left_s = min(most_s, course.chart.longest_s) - course.flying_s
        left_wh = self.budget_wh - course.flying_wh
        for position, (hop, need) in enumerate(zip(course.hops, needs, strict=False)):
            arrive_s += hop.cost.time_s
            stays_s.append(_wanted_s(performance.uav, need, arrive_s))
            arrive_s += stays_s[-1]
            visit_s, visit_wh = course.visit(position, 0 if position == cut else stays_s[-1])
            left_s, left_wh = left_s - visit_s, left_wh - visit_wh
        (_, one), (_, none) = course.visit(cut, 1), course.visit(cut, 0)
        stays_s[cut] = math.floor(min(stays_s[cut], left_s, left_wh / (one - none)))
        return tuple(stays_s) if stays_s[cut] >= LEAST_STAY_S else None


def _wanted_s(uav: Uav, need: Need, after_s: float) -> int:
    whole_s = wanted_stay_s(uav, need.cluster, after_s)
    return min(whole_s, math.ceil(max(whole_s * need.part, need.approach.course.flying_s / 2)))


def _detour(line: Sequence[Sequence[float]], place: Sequence[float]) -> tuple[float, int]:
    """The least that a place adds to a line, in metres, and its position in it. Never the first."""
    return min(
        (
            math.dist(line[n - 1], place)
            + math.dist(place, line[n])
            - math.dist(*line[n - 1 : n + 1]),
            n,
        )
        for n in range(1, len(line))
    )
