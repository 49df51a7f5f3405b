"""The validator's first question: is every item of a mission known, and in a place where it fits?

The main mission and each return path are walked as the firmware runs them, keeping track of the
ground, the motors and the charger. Only what is listed here passes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from skymule.energy.kinematics import LAND_MPS, LAND_SETTLE_S
from skymule.energy.performance import MIN_GROUND_SPEED_MPS, MOTOR_RESTART_S
from skymule.mavlink.items import AMSL, MOTOR_STOP, TURN_BACK, Command, Item, Speed
from skymule.mission.prediction.track import takes_off_next
from skymule.mission.waypoints import charger_switch
from skymule.site.geodesy import distance_m
from skymule.site.model import Uav

SAME_PLACE_M = 0.5
_PLACED = Command.WAYPOINT, Command.TAKEOFF, Command.LAND, Command.RETURN_PATH_START
_STOP_MOTORS = Item.order(Command.AUX_FUNCTION, MOTOR_STOP, 2)
_RESTART_MOTORS = Item.order(Command.AUX_FUNCTION, MOTOR_STOP, 0)
_TURN_BACK = Item.order(Command.AUX_FUNCTION, TURN_BACK, 2)
_SLOW_DOWN = Item.order(Command.CHANGE_SPEED, Speed.DESCENT, LAND_MPS, -1)


class _UnsoundError(Exception):
    pass


def first_flaw(items: Sequence[Item], uav: Uav) -> str | None:
    try:
        for seq, item in enumerate(items):
            _check_fields(seq, item, len(items))
        if not items or items[0].command != Command.WAYPOINT or not _is_at_pad(items[0], uav):
            return "does not begin with its pad as home"
        reached = _Walk(items, uav, items[0]).run(1)
        reached.add(0)
        if max(reached) + 1 < len(items) and items[max(reached) + 1] == items[max(reached)]:
            reached.add(max(reached) + 1)  # this copy hides the return paths' TAKEOFF from the LAND
        for seq, item in enumerate(items):
            if item.command == Command.RETURN_PATH_START:
                reached |= _Walk(items, uav, item, returning=True, charging=True).run(seq)
    except _UnsoundError as error:
        return str(error)
    if stray := set(range(len(items))) - reached:
        return f"has item {min(stray)} ({items[min(stray)].name}), which nothing leads to"
    return None


def _check_fields(seq: int, item: Item, count: int) -> None:
    first, second = item.params[:2]
    if not all(map(math.isfinite, (*item.params, item.lat, item.lon, item.alt_m, item.frame))):
        raise _UnsoundError(f"has item {seq} ({item.name}) with a value that is not a number")
    if item.command in _PLACED:
        if item.frame != AMSL:
            raise _UnsoundError("has an altitude that is not above sea level")
        # To the firmware, zeros mean "here" and "as high as now".
        flown_to = item.command in (Command.WAYPOINT, Command.TAKEOFF) and seq > 0
        placed = abs(item.lat) < 90 and abs(item.lon) <= 180 and (item.lat or item.lon)
        sound = placed and not any(item.params) and (item.alt_m or not flown_to)
    elif item.command in (Command.DELAY, Command.CONDITION_DELAY):
        if first <= 0 and item.command == Command.DELAY:
            raise _UnsoundError("has a delay of 0 s, which waits until midnight")
        sound = first > 0 and item == Item.order(item.command, first)
    elif item.command == Command.CHANGE_SPEED:
        sound = first in list(Speed) and item == Item.order(item.command, first, second, -1)
    elif item.command == Command.JUMP:
        sound = first in range(1, count) and item == Item.order(item.command, first, -1)
    elif item.command == Command.AUX_FUNCTION:
        sound = item in (_STOP_MOTORS, _RESTART_MOTORS, _TURN_BACK)
    elif item.command == Command.LAND_START:
        sound = item == Item.order(item.command)
    elif item.command in (Command.SET_RELAY, Command.SET_SERVO):
        sound = True  # the walk compares it with the aircraft's own switch
    else:
        raise _UnsoundError(f"has item {seq} ({item.name}), which no sortie uses")
    if not sound:
        raise _UnsoundError(f"has item {seq} ({item.name}) with values that no sortie uses")


def _is_at_pad(item: Item, uav: Uav) -> bool:
    return distance_m(item, uav.pad) <= SAME_PLACE_M


@dataclass
class _Walk:
    """A return path may be entered on the ground and with the charger on."""

    items: Sequence[Item]
    uav: Uav
    here: Item
    returning: bool = False
    charging: bool = False
    landed: bool = True
    motors_ready_in_s: float = 0.0

    def run(self, seq: int) -> set[int]:
        """The items from here to the landing on the pad."""
        reached, timed = set[int](), list[Item]()
        while seq < len(self.items) and seq not in reached:
            reached.add(seq)
            item, following = self.items[seq], seq + 1
            if item.is_nav:
                flaw, timed = self._fly(item, timed), []
            elif timed or item.command == Command.CONDITION_DELAY:
                flaw, timed = None, [*timed, item]
            elif item.command == Command.JUMP and self.returning:
                flaw, following = None, int(item.params[0])
            else:
                flaw = self._obey(item)
            if flaw:
                raise _UnsoundError(f"{flaw} at item {seq} ({item.name})")
            if item.command == Command.LAND:
                goes_on = takes_off_next(self.items, seq)
                if goes_on and self.returning:
                    raise _UnsoundError("has a return path that takes off again after landing")
                if not goes_on and _is_at_pad(item, self.uav):
                    return reached
                if not goes_on:
                    break
            seq = following
        which = "has a return path that " if self.returning else ""
        raise _UnsoundError(f"{which}does not end with a landing on its pad")

    def _fly(self, item: Item, timed: list[Item]) -> str | None:
        """`timed` are the orders that wait for a timer while this item runs."""
        if item.command == Command.DELAY:
            restarting = 0 < self.motors_ready_in_s < math.inf
            self.motors_ready_in_s -= item.params[0]
            fits = (self.charging or restarting) and not timed and not self.returning
            return None if fits else "waits for no reason"
        in_column = distance_m(item, self.here) <= SAME_PLACE_M
        if self.motors_ready_in_s > 0:
            return "has not restarted its motors"
        if self.charging and not (self.returning and item.command == Command.TAKEOFF):
            return "leaves the charger on"
        if item.command == Command.TAKEOFF:
            fits = in_column and not timed and item.alt_m > self.here.alt_m
        elif self.landed:
            return "flies on without a take-off"
        elif item.command == Command.LAND:
            fits = in_column and timed[1:] == [_SLOW_DOWN] and timed[0].params[0] > LAND_SETTLE_S
        else:
            sinks = in_column and item.alt_m < self.here.alt_m - 1
            fits = self._has_time_limit(timed) if sinks else not timed
        # A hover may have touched the ground, so it is left as the ground is.
        self.here, self.landed = item, item.command == Command.LAND or bool(timed)
        return None if fits else "has a manoeuvre that no sortie uses"

    def _has_time_limit(self, timed: list[Item]) -> bool:
        on = charger_switch(self.uav.charger, on=True)
        timers = [item.command for item in timed[::2]]
        return timed[1::2] == [on, _TURN_BACK] and timers == [Command.CONDITION_DELAY] * 2

    def _obey(self, item: Item) -> str | None:
        uav, (kind, speed_mps) = self.uav, item.params[:2]
        on_ground = self.here.command == Command.LAND
        if item.command == Command.CHANGE_SPEED:
            least, most = {
                Speed.GROUND: (MIN_GROUND_SPEED_MPS, uav.speed_mps),
                Speed.CLIMB: (uav.climb_mps, uav.climb_mps),
                Speed.DESCENT: (LAND_MPS, uav.descent_mps),
            }[Speed(int(kind))]
            return None if least <= speed_mps <= most else f"orders {speed_mps:g} m/s"
        if item == charger_switch(uav.charger, on=False):
            self.charging = False
        elif item == charger_switch(uav.charger, on=True) and self.landed and not self.returning:
            self.charging = True
        elif item == _STOP_MOTORS:
            self.motors_ready_in_s = math.inf
            return None if on_ground else "stops its motors in flight"
        elif item == _RESTART_MOTORS and self.landed:
            self.motors_ready_in_s = min(self.motors_ready_in_s, MOTOR_RESTART_S)
        elif item.command == Command.RETURN_PATH_START:
            return (
                None if distance_m(item, self.here) <= SAME_PLACE_M else "begins a path elsewhere"
            )
        elif not (item.command == Command.LAND_START and self.returning):
            return "has an order out of place"
        return None
