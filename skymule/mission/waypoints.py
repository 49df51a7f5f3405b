"""Writes one sortie as mission items, with the return paths that failsafes follow.

    home, TAKEOFF, speeds
    per cluster:  waypoints, LAND or down to the hover, charger on, DELAY, charger off, TAKEOFF
    waypoints, LAND
    return paths

The ground may come earlier than the barometer says. A WAYPOINT that meets it never ends, and only
a TAKEOFF leaves it. So a landing is one LAND from the top of its column, the way down to a hover
has a time limit, and every column is left by a TAKEOFF, which also works in the air.

A failsafe (AUTO_RTL) flies straight to the end of the nearest leg that follows a
RETURN_PATH_START. That is safe only from a point on such a leg, so the return paths retrace the
whole sortie, the vertical column above each cluster included. The way home from the last cluster
is a return path as it stands.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from skymule.energy.kinematics import LAND_MPS, Point
from skymule.energy.performance import MOTOR_RESTART_S, Performance
from skymule.mavlink.items import MOTOR_STOP, TURN_BACK, Command, Item, Speed
from skymule.mission.fence.shapes import CIRCLES, CORNERS
from skymule.mission.routing.routes import Route, Stop
from skymule.site.geodesy import Map
from skymule.site.model import Charger, Flight, OperatingArea, Uav, Zone

_SINKING_AFTER_S = 3
_OVERDUE_S = 10
FIXED_ITEMS = 16
ITEMS_PER_VISIT = 18
"""With `hops.Hops.items`, these bound the length of a mission from above."""


@dataclass(frozen=True)
class Leg:
    """A route with the speed to command along it."""

    route: Route
    speed_mps: float


@dataclass(frozen=True)
class Itinerary:
    """`legs[i]` leads to `stops[i]`, and the last leg to the pad.

    `retreats[i]` is `legs[i]` flown backwards. It is given for the first clusters, from which
    turning back is cheaper than carrying on.
    """

    uav: Uav
    pad: Stop
    stops: Sequence[Stop]
    stays_s: Sequence[float]
    legs: Sequence[Leg]
    retreats: Sequence[Leg]


def charger_switch(charger: Charger, on: bool) -> Item:
    if charger.relay is not None:
        return Item.order(Command.SET_RELAY, charger.relay - 1, int(on))
    pwm = charger.on_pwm if on else charger.off_pwm
    return Item.order(Command.SET_SERVO, charger.servo or 0, pwm)


def fence_items(zones: Sequence[Zone], area: OperatingArea | None = None) -> tuple[Item, ...]:
    items: list[Item] = []
    for zone in (*zones, *filter(None, [area])):
        keeps_in, corners = zone is area, zone.corners
        if circle := zone.circle:
            items.append(Item.at(CIRCLES[keeps_in], circle.lat, circle.lon, 0, circle.radius_m))
        items += [Item.at(CORNERS[keeps_in], c.lat, c.lon, 0, len(corners)) for c in corners]
    return tuple(items)


def mission_items(trip: Itinerary, flight: Flight, flat: Map) -> tuple[Item, ...]:
    return _Writer(trip, flight, flat).write()


class _Writer:
    def __init__(self, trip: Itinerary, flight: Flight, flat: Map) -> None:
        self._trip, self._flight, self._flat = trip, flight, flat
        self._aircraft = Performance(trip.uav, flight, trip.pad.ground_m)
        self._items: list[Item] = []

    def write(self) -> tuple[Item, ...]:
        trip, uav = self._trip, self._trip.uav
        self._on_ground(Command.WAYPOINT, trip.pad)
        self._go(Command.TAKEOFF, trip.pad.top)
        self._speed(Speed.GROUND, trip.legs[0].speed_mps)
        self._speed(Speed.CLIMB, uav.climb_mps)
        self._speed(Speed.DESCENT, uav.descent_mps)
        self._follow(trip.legs[0].route)
        for index, stop in enumerate(trip.stops):
            self._visit(stop, trip.stays_s[index])
            homeward = self._climb_out(stop, begins_return_path=index == len(trip.stops) - 1)
            self._fly(trip.legs[index + 1])
        descent = len(self._items)
        self._land(trip.pad)
        if len(trip.stops) > 1 or trip.legs[0].route != trip.legs[1].route[::-1]:
            self._return_paths(homeward, descent)
        return tuple(self._items)

    def _visit(self, stop: Stop, stay_s: float) -> None:
        stops_motors = stop.lands and self._flight.stop_motors
        if stop.lands:
            self._land(stop)
        else:
            self._sink_to_hover(stop, stay_s)
        if stops_motors:
            self._order(Command.AUX_FUNCTION, MOTOR_STOP, 2)
        self._charger(on=True)
        self._order(Command.DELAY, stay_s)
        self._charger(on=False)
        if stops_motors:
            self._order(Command.AUX_FUNCTION, MOTOR_STOP, 0)
            self._order(Command.DELAY, MOTOR_RESTART_S)

    def _return_paths(self, homeward: int, descent: int) -> None:
        """All end in the main landing, by way of the item at `homeward` or at `descent`."""
        trip = self._trip
        # If the next item to fly after a LAND were a TAKEOFF, the aircraft would not disarm.
        self._on_ground(Command.LAND, trip.pad)
        joint = descent
        for stop, retreat in zip(trip.stops, trip.retreats, strict=False):
            joint = self._return_path(stop, retreat, joint)
        joint = homeward
        for index in reversed(range(len(trip.retreats) - 1, len(trip.stops) - 1)):
            joint = self._return_path(trip.stops[index], trip.legs[index + 1], joint)

    def _return_path(self, stop: Stop, leg: Leg, joint: int) -> int:
        """Up from a stop and along a leg, then on at item `joint`. Returns its own joint."""
        own_joint = self._climb_out(stop, begins_return_path=True)
        self._fly(leg)
        # LAND_START ends the firmware's search here, so no item is searched twice.
        self._order(Command.LAND_START)
        self._order(Command.JUMP, joint, -1)
        return own_joint

    def _climb_out(self, stop: Stop, *, begins_return_path: bool) -> int:
        """Returns the item after the climb, at which another return path can join."""
        if begins_return_path:  # its position makes the column a leg of that path
            self._on_ground(Command.RETURN_PATH_START, stop)
            if stop.lands and self._flight.stop_motors:  # a recall may jump here at any moment
                self._order(Command.AUX_FUNCTION, MOTOR_STOP, 0)
        self._go(Command.TAKEOFF, stop.top)
        joint = len(self._items)
        if begins_return_path:  # a failsafe skips the item that ends the stay
            self._charger(on=False)
        self._speed(Speed.DESCENT, self._trip.uav.descent_mps)
        return joint

    def _land(self, stop: Stop) -> None:
        # Without terrain data or a rangefinder, LAND slows down by its height above home, and
        # hits a high site hard. It also resets the descent rate as it begins to sink. So the
        # rate is lowered on the way down, by items that run alongside it.
        fast_s = self._aircraft.sinking_fast_s(stop.drop_m)
        self._order(Command.CONDITION_DELAY, round(max(fast_s, _SINKING_AFTER_S), 3))
        self._speed(Speed.DESCENT, LAND_MPS)
        self._on_ground(Command.LAND, stop)

    def _sink_to_hover(self, stop: Stop, stay_s: float) -> None:
        """The orders run only if the ground stops the descent. It then stays there, and returns."""
        self._speed(Speed.DESCENT, self._aircraft.hover_approach_mps)
        planned_s = self._aircraft.sink_to_hover(stop.low[2], stop.drop_m).time_s
        self._order(Command.CONDITION_DELAY, round(planned_s * 1.1 + _OVERDUE_S))
        self._charger(on=True)
        self._order(Command.CONDITION_DELAY, stay_s)
        self._order(Command.AUX_FUNCTION, TURN_BACK, 2)
        self._go(Command.WAYPOINT, stop.low)

    def _fly(self, leg: Leg) -> None:
        self._speed(Speed.GROUND, leg.speed_mps)
        self._follow(leg.route)

    def _follow(self, route: Route) -> None:
        for point in route[1:]:
            self._go(Command.WAYPOINT, point)

    def _go(self, command: Command, point: Point) -> None:
        lat, lon = self._flat.to_degrees(point)
        # To the firmware an altitude of exactly 0 means "stay as high as you are".
        alt_m = point[2] if abs(point[2]) >= 0.02 else 0.02
        self._items.append(Item.at(command, float(lat), float(lon), alt_m))

    def _on_ground(self, command: Command, stop: Stop) -> None:
        self._items.append(Item.at(command, stop.place.lat, stop.place.lon, stop.ground_m))

    def _speed(self, kind: Speed, speed_mps: float) -> None:
        self._order(Command.CHANGE_SPEED, kind.value, speed_mps, -1)

    def _charger(self, *, on: bool) -> None:
        self._items.append(charger_switch(self._trip.uav.charger, on))

    def _order(self, command: Command, *params: float) -> None:
        self._items.append(Item.order(command, *params))
