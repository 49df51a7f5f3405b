"""Gives the free aircraft their trips, the neediest cluster first."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from skymule.dispatch.charts import Course
from skymule.dispatch.keeping_apart import clear_at_s, surely_meets
from skymule.dispatch.needs import Need, Urgency
from skymule.dispatch.reach import Reach
from skymule.dispatch.reasons import Cause, Reason
from skymule.dispatch.situation import Engagement
from skymule.dispatch.touring import Tour, Touring
from skymule.dispatch.trips import Trip
from skymule.energy.performance import recharge_s
from skymule.site.model import Site

_MOST_TRIES = 16
"""An aircraft that finds the routes to so many clusters taken waits for the next decision."""
_FARTHER, _FARTHER_M = 1.5, 300.0
"""A cluster that can wait is left to its nearest aircraft if the free one is so much farther."""
_BUSY = Reason(Cause.WAITING, "the aircraft that could serve it are busy")
_TAKEN = Reason(Cause.WAITING, "its route is too close to another sortie's")
_NO_TIME = Reason(Cause.NO_TIME, "the flying hours or the fine weather end too soon")


@dataclass
class HandingOut:
    """One decision's bookkeeping. The aircraft are numbered as in the site file."""

    site: Site
    reach: Reach
    now_s: float
    free: dict[int, Touring]
    ready_s: dict[int, float]
    """When each of the other fit aircraft is expected to be free."""
    engaged: list[Engagement]
    along_below: float
    validates_each: bool
    one_per_trip: bool
    trips: list[Trip] = field(default_factory=list)
    reasons: dict[str, Reason] = field(default_factory=dict)
    again_s: float = math.inf
    _claims: dict[Urgency, Trip] = field(default_factory=dict)
    """Trips that wait for their route, each with the launch time that it can expect."""
    _tries: Counter[int] = field(default_factory=Counter)

    def serve(self, needs: Sequence[Need], named: Mapping[str, int]) -> None:
        """`needs` are in order. `named` has the aircraft that the operator wants for some."""
        waiting = {need.cluster.name: need for need in needs}
        for need in needs:
            name = need.cluster.name
            if need.urgency is Urgency.NOT_DUE or name not in waiting:
                continue
            self.reasons[name] = _BUSY
            if self.free:
                others = [other for other in waiting.values() if other is not need]
                if trip := self._trip_to(need, others, named.get(name)):
                    self._hand_out(trip)
                    for served in trip.names:
                        del waiting[served]
                        self.reasons.pop(served, None)

    def _trip_to(self, need: Need, others: Sequence[Need], named: int | None) -> Trip | None:
        name, blocked = need.cluster.name, []
        for pad in self._aircraft_for(need, named):
            touring = self.free[pad]
            course = self.reach.round_trip(need.cluster, touring.flyer, touring.wind)
            if isinstance(course, Reason):
                if pad == need.approach.flyer.pad:
                    self.reasons[name] = Reason(Cause.WEATHER, f"in this wind, {course.text}")
                continue
            touring = self._mindful_of(others, need, course, touring)
            if not (tour := touring.alone(course, need)):
                self.reasons[name] = _NO_TIME
                self._tries[pad] += pad != need.approach.flyer.pad  # that route is known already
                continue
            self._tries[pad] += 1
            alone = touring.trip(tour)
            if (clear_s := self._clear_at_s(alone, need.urgency)) > alone.launch_s:
                self.reasons[name] = _TAKEN
                blocked.append(replace(alone, launch_s=clear_s))
            elif trip := self._grown(touring, tour, others):
                return trip
            else:
                fault = course.flaw or alone.fault
                self.reasons[name] = Reason(Cause.NO_ROUTE, f"it is not safe to fly: {fault}")
        if blocked:
            soonest = min(blocked, key=lambda trip: trip.launch_s)
            self._claims.setdefault(need.urgency, soonest)
            if not self.site.flight.exclusive_routes:  # else it is a landing that frees the route
                self.again_s = min(self.again_s, self.now_s + soonest.launch_s - alone.launch_s)
        return None

    def _aircraft_for(self, need: Need, named: int | None) -> list[int]:
        if named is not None:
            return [named] if named in self.free else []
        most_m = need.approach.distance_m * _FARTHER + _FARTHER_M
        return [
            pad
            for pad, metres in self.reach.distances_m(need.cluster).items()
            if pad in self.free
            and self._tries[pad] < _MOST_TRIES
            and (metres <= most_m or need.urgency < Urgency.DUE)
        ]

    def _mindful_of(
        self, others: Sequence[Need], need: Need, course: Course, touring: Touring
    ) -> Touring:
        """With a shorter window, if a long stay would let another cluster run out meanwhile."""
        pad, uav = touring.flyer.pad, course.pricing.performance.uav
        soonest = min((o for o in others if o.spare_s > 0), key=lambda o: o.spare_s, default=None)
        if soonest is None or need.urgency is Urgency.SENT:
            return touring
        most_s = soonest.spare_s - recharge_s(uav, touring.budget_wh)
        most_s = max(most_s, soonest.spare_s / 2, 2 * course.flying_s)
        if most_s >= min(touring.window_s, course.chart.longest_s):
            return touring
        theirs = soonest.approach
        by_s = self.now_s + soonest.spare_s
        is_covered = theirs.flyer.pad != pad and self.ready_s.get(theirs.flyer.pad, 0) < by_s
        own = Engagement(uav.name, (), course.bare_track, 0, 0)
        if is_covered and not surely_meets(theirs.course, [own], self.site.flight):
            return touring
        return replace(touring, window_s=most_s, longest_s=most_s)

    def _grown(self, touring: Touring, tour: Tour, others: Sequence[Need]) -> Trip | None:
        """With as many clusters along as can be flown now. One that is sent for goes alone."""
        urgency = tour.needs[0].urgency
        along = [
            other
            for other in others
            if Urgency.SENT not in (urgency, other.urgency)
            and (other.urgency is not Urgency.NOT_DUE or other.share_left < self.along_below)
        ]
        if late := [other for other in along if other.urgency is Urgency.LATE]:
            along = late
        if self.one_per_trip:
            along = []
        tours = touring.growing(
            tour, along, lambda course: not surely_meets(course, self.engaged, self.site.flight)
        )
        for trip in map(touring.trip, reversed(tours)):
            is_sound = self._clear_at_s(trip, urgency) == trip.launch_s and not trip.course.flaw
            if is_sound and not (self.validates_each and trip.fault):
                return trip
        return None

    def _clear_at_s(self, trip: Trip, urgency: Urgency) -> float:
        """It also gives way to a more urgent trip that waits, unless it is back first."""
        clear_s = clear_at_s(trip, self.engaged, self.now_s)
        landing_s = trip.launch_s + trip.duration_s
        for claim in (claim for theirs, claim in self._claims.items() if theirs < urgency):
            if claim.uav is trip.uav:
                hinders = landing_s + recharge_s(trip.uav, trip.energy_wh) > claim.launch_s
            else:
                hinders = landing_s > claim.launch_s and (
                    clear_at_s(claim, [trip.engagement], self.now_s) > claim.launch_s
                )
            if hinders:
                clear_s = max(clear_s, claim.launch_s, trip.launch_s + 1)
        return clear_s

    def _hand_out(self, trip: Trip) -> None:
        pad = trip.course.pairs[0][0]
        del self.free[pad]
        self.trips.append(trip)
        self.engaged.append(trip.engagement)
        self.ready_s[pad] = trip.engagement.landing_s + recharge_s(trip.uav, trip.energy_wh)
