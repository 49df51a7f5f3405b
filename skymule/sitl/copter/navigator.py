"""Flies: the running mission, and the manoeuvres of RTL and LAND.

A manoeuvre is a generator that yields once for each step of time and returns when it is done.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from skymule.energy.kinematics import LAND_SETTLE_S, SPOOL_UP_S, TOUCHDOWN_S, Limits, Point
from skymule.mavlink.codec import mav
from skymule.mavlink.items import AMSL, MOTOR_STOP, TURN_BACK, Command, Item, ListType, Speed
from skymule.mission.model.failsafe import ReturnPaths, onward
from skymule.mission.prediction.track import takes_off_next
from skymule.sitl.copter.state import State

_CONTINUE_AFTER_LAND = 0b100
_MOST_LANDING_LEAN_DEG = 15.0
"""The land detector takes a request for more as a sign of flight."""
_EARLY_S = 0.1
"""A wait ends at the step nearest to its end, which may come this much too soon."""
Manoeuvre = Iterator[None]


class Navigator:
    """`disarm` is called when a flight is over, and `turn_back` when an item asks for that."""

    def __init__(
        self, state: State, disarm: Callable[[], None], turn_back: Callable[[], object]
    ) -> None:
        self._state, self._body, self._params = state, state.body, state.parameters
        self._disarm, self._turn_back = disarm, turn_back
        self.seq = 0
        self.delayed_until = 0, 0.0
        """The last DELAY that it began, and when that ends."""
        self.in_landing_sequence = self.in_return_path = self.descending = False
        self._speeds_mps: dict[int, float] = {}
        self._landing_mps = 0.0
        self._queued: int | None = None
        """The waypoint whose leg was begun early, to round the corner before it."""
        self.on_a_leg = False
        """On the way to a waypoint, or to the place of a LAND item. Only then can it pause."""
        self.paused = False
        """As MISSION_CURRENT says. LAND and the pilot's modes ignore this, and leave it set."""

    @property
    def items(self) -> list[Item]:
        return self._state.lists[ListType.MISSION]

    @property
    def limits(self) -> Limits:
        names = {Speed.GROUND: "SPEED", Speed.CLIMB: "SPEED_UP", Speed.DESCENT: "SPEED_DN"}
        level, up, down = (
            self._speeds_mps.get(kind, self._params[f"WPNAV_{name}"] / 100)
            for kind, name in names.items()
        )
        return Limits(level, up, down, self._params["WPNAV_ACCEL"] / 100)

    def rewind(self) -> None:
        self.seq, self.in_landing_sequence, self.in_return_path = 0, False, False

    def interrupt(self, *, forget_speed: bool) -> None:
        self._body.halt(self.limits.accel_mps2)
        self._queued, self.descending = None, False
        if forget_speed:
            self._speeds_mps.clear()
            self._body.take_full_pace()
        elif self.on_a_leg:  # a jump from a waypoint that was reached stays paused
            self.forget_pause()
        self.on_a_leg = False

    def set_paused(self, paused: bool) -> None:
        """Stop along the track, or go on. What it reaches while braking does not end a pause."""
        limits, self.paused = self.limits, paused
        self._body.change_pace((-1 if paused else 1) * limits.accel_mps2 / limits.speed_mps)

    def forget_pause(self) -> None:
        self.paused = False
        self._body.take_full_pace()

    def starts_with_takeoff(self) -> bool:
        return takes_off_next(self.items, max(self.seq - 1, 0))

    def nearest_return_path(self) -> int | None:
        points = np.array([self._point(item) for item in self.items]).reshape(-1, 3)
        joins = ReturnPaths(self.items, points).joins(np.array([self._body.target]))
        return None if joins is None else int(joins[0])

    def obey(self, item: Item) -> None:
        """A DO item, from the mission or as a command. One that cannot work fails in silence."""
        state, (first, second) = self._state, item.params[:2]
        if item.command == Command.CHANGE_SPEED and second > 0:
            self._speeds_mps[max(int(first), Speed.GROUND)] = second
            self._landing_mps = second if first == Speed.DESCENT else self._landing_mps
        elif item.command == Command.SET_RELAY and self._params.get(
            f"RELAY{first + 1:.0f}_FUNCTION"
        ):
            bit = 1 << int(first)
            on = second == 1 or (second != 0 and not state.relays & bit)
            state.relays = state.relays | bit if on else state.relays & ~bit
        elif (
            item.command == Command.SET_SERVO
            and self._params.get(f"SERVO{first:.0f}_FUNCTION") == 0
        ):
            state.servo_pwm[int(first)] = int(second)
        elif item.command == Command.AUX_FUNCTION and first == MOTOR_STOP:
            state.motors_stopped = second == 2
        elif item.command == Command.AUX_FUNCTION and (first, second) == (TURN_BACK, 2):
            self._turn_back()
        self.in_return_path |= item.command == Command.RETURN_PATH_START
        self.in_landing_sequence |= item.command == Command.LAND_START

    def mission(self) -> Manoeuvre:
        """AUTO runs its items even while disarmed."""
        orders: list[Item] = []
        for seq in onward(self.items, max(self.seq, 1)):
            if not (item := self.items[seq]).is_nav:
                orders.append(item)
                continue
            # The orders before an item run alongside it, and are dropped if it ends first.
            self.seq, alongside, orders = seq, self._obey_in_turn(orders), []
            next(alongside, None)
            for _ in self._fly(seq, item):
                yield
                next(alongside, None)
        self.seq = 0
        if self._state.landed:  # a mission that ends in the air hovers there
            self._disarm()

    def return_to_launch(self) -> Manoeuvre:
        """A straight, level line, blind to hills. From the ground it does not take off."""
        self.forget_pause()
        if self._state.landed:
            return
        (east, north, up), home = self._body.target, self._state.home
        level_m = max(up, home[2] + self._params["RTL_ALT"] / 100)
        for target in ((east, north, level_m), (*home[:2], level_m)):
            yield from self.go(target)
        yield from self._wait(5)
        yield from self.land_and_disarm()

    def land_and_disarm(self) -> Manoeuvre:
        if not self._state.landed:
            yield from self._land()
        while self._state.motors_stopped:  # it waits for them to idle
            yield
        self._disarm()

    def _obey_in_turn(self, orders: list[Item]) -> Manoeuvre:
        for order in orders:
            if order.command == Command.CONDITION_DELAY:
                yield from self._wait(order.params[0])
            self.obey(order)

    def _fly(self, seq: int, item: Item) -> Manoeuvre:
        if item.command == Command.TAKEOFF:
            self.in_landing_sequence = self.in_return_path = False
            yield from self._take_off(self._point(item)[2])
        elif item.command == Command.LAND:
            self.in_landing_sequence = True
            self.on_a_leg = bool(item.lat or item.lon)
            yield from self.go((*self._point(item)[:2], self._body.target[2]))
            yield from self._land()
            goes_on = int(self._params["MIS_OPTIONS"]) & _CONTINUE_AFTER_LAND
            if not (goes_on and takes_off_next(self.items, seq)):
                self._disarm()
                yield
        elif item.command == Command.DELAY:
            delay_s = item.params[0] if item.params[0] > 0 else 86400
            self.delayed_until = seq, self._body.time_s + delay_s
            yield from self._wait(delay_s)
        elif item.command == mav.MAV_CMD_NAV_RETURN_TO_LAUNCH:
            yield from self.return_to_launch()
        elif item.has_position:
            yield from self._waypoint(seq, item)

    def _waypoint(self, seq: int, item: Item) -> Manoeuvre:
        self.on_a_leg = True
        while self._state.landed:  # only a TAKEOFF leaves the ground
            yield
        body, hold_s = self._body, item.params[0]
        if self._queued != seq:
            body.go(self._point(item), self.limits)
        reached_s, limits, self._queued = body.arrives_s, self.limits, None
        for later in islice(onward(self.items, seq + 1), 0 if hold_s else 8):
            following = self.items[later]
            if following.command == Command.CHANGE_SPEED and following.params[0] <= Speed.GROUND:
                limits = limits._replace(speed_mps=following.params[1] or limits.speed_mps)
            elif following.command == Command.CHANGE_SPEED and following.params[0] == Speed.DESCENT:
                limits = limits._replace(descent_mps=following.params[1] or limits.descent_mps)
            elif following.is_nav:
                if following.command == Command.WAYPOINT:
                    self._queued = later
                    reached_s = body.go(self._point(following), limits, blend=True)
                break
        yield from self._follow_leg(reached_s, hold_s)
        radius_m = self._params["WPNAV_RADIUS"] / 100
        while self._state.landed and math.dist(body.point, self._point(item)) > radius_m:
            yield

    def _take_off(self, alt_m: float) -> Manoeuvre:
        state, body = self._state, self._body
        self.forget_pause()
        self.descending, state.held_lean_deg = False, 0.0
        if state.landed:
            while not (state.armed and state.throttle_raised) or state.motors_stopped:
                yield
            state.spooling = True
            yield from self._wait(SPOOL_UP_S)
            state.spooling = state.landed = False
            alt_m = max(alt_m, body.point[2] + 1)
        yield from self.go((*body.target[:2], max(alt_m, body.target[2])))

    def _land(self) -> Manoeuvre:
        state, body = self._state, self._body
        self.descending = True
        body.take_full_pace()
        yield from self._wait(body.arrives_s - body.time_s)
        self._landing_mps = self._params["WPNAV_SPEED_DN"] / 100  # whatever was ordered before
        yield from self._wait(LAND_SETTLE_S)
        ground_m = state.believed_ground_m()
        while not body.on_ground:
            slow = self._params["LAND_SPEED"] / 100
            fast = max(self._params["LAND_SPEED_HIGH"] / 100 or self._landing_mps, slow)
            height_m = body.point[2] - ground_m
            body.sink_mps = fast if height_m > self._params["LAND_ALT_LOW"] / 100 else slow
            yield
        yield from self._notice_the_ground()

    def sink(self, sink_mps: float, for_s: float) -> Manoeuvre:
        """In GUIDED_NOGPS, until the order lapses."""
        body = self._body
        for _ in self._wait(for_s):
            if body.on_ground:
                yield from self._notice_the_ground()
                return
            body.sink_mps = sink_mps
            yield
        body.halt(self.limits.accel_mps2)

    def _notice_the_ground(self) -> Manoeuvre:
        state = self._state
        while not state.landed and state.held_lean_deg > _MOST_LANDING_LEAN_DEG:
            yield
        if not state.landed:
            state.spooling = True
            yield from self._wait(TOUCHDOWN_S)
            state.spooling, state.landed = False, True

    def go(self, target: Point) -> Manoeuvre:
        if not self._body.on_ground or not self._state.landed:
            self._body.go(target, self.limits)
        yield from self._follow_leg(self._body.arrives_s)

    def _follow_leg(self, reached_s: float, hold_s: float = 0) -> Manoeuvre:
        """A pause holds up the leg, but not the hold at its end."""
        body = self._body
        lag_s, left_s = body.lag_s, reached_s - body.time_s
        end_s, leave_s = (body.time_s + s - _EARLY_S for s in (left_s, left_s + hold_s))
        while body.time_s < end_s + (late_s := body.lag_s - lag_s):
            yield
        self.on_a_leg = False
        while body.time_s < leave_s + late_s:
            yield

    def _wait(self, duration_s: float) -> Manoeuvre:
        until_s = self._body.time_s + duration_s - _EARLY_S
        while self._body.time_s < until_s:
            yield

    def _point(self, item: Item) -> Point:
        """Zeros mean "here" and "as high as now"."""
        state, here = self._state, self._body.target
        level = state.flat.point(item) if item.has_position and (item.lat or item.lon) else here[:2]
        if item.alt_m == 0:
            return *level, here[2]
        return *level, item.alt_m + (0 if item.frame == AMSL else state.home[2])
