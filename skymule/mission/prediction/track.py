"""Predicts the flight that a list of mission items produces: where, when, on how much energy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from skymule.energy.kinematics import LAND_SETTLE_S, LAND_SLOW_BELOW_M, Point, chain
from skymule.energy.performance import Cost, Performance, charger_draw_w
from skymule.mavlink.items import MOTOR_STOP, Command, Item, Speed
from skymule.mission.waypoints import charger_switch
from skymule.site.geodesy import Floats, Map
from skymule.site.model import Flight, Uav

_RAMP_SAMPLES = np.linspace(0, 1, 6).tolist()


@dataclass(frozen=True)
class Stay:
    """A wait with the charger on. `seq` is its DELAY item."""

    seq: int
    start_s: float
    duration_s: float

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


@dataclass(frozen=True, eq=False)
class Track:
    """Samples from the launch to the last touchdown, between which everything is linear."""

    time_s: Floats
    points: Floats
    used_wh: Floats
    seq: NDArray[np.intp]
    """The item being flown on the way to each sample."""
    stays: tuple[Stay, ...]

    @cached_property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    @cached_property
    def energy_wh(self) -> float:
        return float(self.used_wh[-1])

    def at(self, time_s: Floats | Sequence[float]) -> Floats:
        return np.column_stack([np.interp(time_s, self.time_s, axis) for axis in self.points.T])

    def used_in(self, winds: Floats, aircraft: Performance) -> Floats:
        """Like `used_wh`, with a row for each wind. The mission fixes the speeds and the times."""
        step_s, steps = np.diff(self.time_s), np.diff(self.points, axis=0)
        velocities = steps / np.maximum(step_s, 1e-6)[:, None]
        alt_m, planned_wh = self.points[:-1, 2] + steps[:, 2] / 2, np.diff(self.used_wh)
        flying_wh = aircraft.watts_in(winds, velocities, alt_m) * step_s / 3600
        step_wh = np.where(steps.any(axis=1), flying_wh, planned_wh)
        return np.pad(step_wh.cumsum(axis=1), ((0, 0), (1, 0)))

    def item_begins_s(self, seq: int) -> float:
        return self.item_ends_s(seq - 1)

    def item_ends_s(self, seq: int) -> float:
        last = int(np.searchsorted(self.seq, seq, side="right")) - 1
        return float(self.time_s[max(last, 0)])

    def landing_begins_s(self, stay: Stay) -> float:
        return self.item_begins_s(int(self.seq[np.searchsorted(self.seq, stay.seq) - 1]))


def takes_off_next(items: Sequence[Item], seq: int) -> bool:
    """ArduCopter's test, after the LAND at `seq`, of whether to stay armed and carry on."""
    for item in items[seq + 1 : seq + 17]:
        if item.is_nav and item.command != Command.DELAY:
            return item.command == Command.TAKEOFF
    return False


def predict(items: Sequence[Item], uav: Uav, rules: Flight, flat: Map) -> Track:
    """Fly a Skymule mission on paper. Home and each LAND must carry the ground's altitude."""
    points = flat.to_metres([item.lat for item in items], [item.lon for item in items]).tolist()
    places = [(x, y, item.alt_m) for (x, y), item in zip(points, items, strict=True)]
    flight = _Flight(Performance(uav, rules, items[0].alt_m), places[0])
    timer_s = delayed_s = None
    for seq, item in enumerate(items[1:], 1):
        if item.is_nav:
            timer_s, delayed_s = delayed_s, None
        elif delayed_s is not None:
            continue  # it slows a landing, or runs only if the next item is overdue
        if item.command == Command.WAYPOINT:
            flight.ahead.append((seq, places[seq]))
            continue
        if item.is_nav:
            flight.catch_up()
        if item.command == Command.TAKEOFF:
            flight.take_off(seq, item.alt_m)
        elif item.command == Command.LAND:
            flight.land(seq, places[seq], math.inf if timer_s is None else timer_s)
            if not takes_off_next(items, seq):
                break
        elif item.command == Command.DELAY:
            flight.wait(seq, item.params[0])
        elif item.command == Command.CONDITION_DELAY:
            delayed_s = item.params[0]
        else:
            flight.obey(item)
    flight.catch_up()
    return flight.track()


class _Flight:
    def __init__(self, aircraft: Performance, start: Point) -> None:
        self.ahead: list[tuple[int, Point]] = []
        """Waypoints not flown yet: a run of them is flown as one, without stopping."""
        self._aircraft = aircraft
        self._limits = aircraft.limits(aircraft.uav.speed_mps)
        self._here, self._home_m, self._spent = start, start[2], Cost()
        self._landed, self._motors, self._charger = True, True, False
        self._rows: list[Floats] = [np.array([[0, *start, 0, 1]], dtype=float)]
        self._stays: list[Stay] = []

    def obey(self, item: Item) -> None:
        first, second = item.params[:2]
        if item.command == Command.CHANGE_SPEED:
            field = {Speed.CLIMB: "climb_mps", Speed.DESCENT: "descent_mps"}.get(Speed(int(first)))
            if field:  # the waypoints ahead were meant for the old rate
                self.catch_up()
            self._limits = self._limits._replace(**{field or "speed_mps": second})
        elif item.command == Command.AUX_FUNCTION and first == MOTOR_STOP:
            self._motors = second != 2
        elif item.command in (Command.SET_RELAY, Command.SET_SERVO):
            self._charger = item == charger_switch(self._aircraft.uav.charger, on=True)

    def take_off(self, seq: int, alt_m: float) -> None:
        if self._landed:
            self._spend(seq, self._aircraft.spool_up(self._here[2]), self._here)
        self._landed = False
        self.ahead.append((seq, (*self._here[:2], alt_m)))
        self.catch_up()

    def land(self, seq: int, ground: Point, slowed_after_s: float) -> None:
        aircraft, top_m = self._aircraft, self._here[2]
        timed_m = top_m - max(slowed_after_s - LAND_SETTLE_S, 0) * aircraft.land_fast_mps
        slow_m = min(max(timed_m, self._home_m + LAND_SLOW_BELOW_M, ground[2]), top_m)
        fast, slow, touchdown = aircraft.landing(ground[2], top_m - slow_m, slow_m - ground[2])
        self._spend(seq, fast, (*ground[:2], slow_m))
        self._spend(seq, slow, ground)
        self._spend(seq, touchdown, ground)
        self._landed = True

    def wait(self, seq: int, duration_s: float) -> None:
        if self._charger:
            self._stays.append(Stay(seq, self._spent.time_s, duration_s))
        aircraft, watts = self._aircraft, self._charger * charger_draw_w(self._aircraft.uav)
        if self._landed:
            watts += aircraft.standing_w(motors=self._motors)
        else:
            watts += aircraft.hover_w(self._here[2])
        self._spend(seq, Cost.of(duration_s, watts), self._here)

    def catch_up(self) -> None:
        if not self.ahead:
            return
        seqs, points = zip(*self.ahead, strict=True)
        self.ahead.clear()
        moves = chain([self._here, *points], self._limits)
        knots, times_s = [], set[float]()
        for start_s, move in moves:
            ramp_s = [move.ramp_s * share for share in _RAMP_SAMPLES]
            ramp_m = [move.along(time_s)[0] for time_s in ramp_s]
            own_s = ramp_s + [move.duration_s - time_s for time_s in reversed(ramp_s)]
            knots.append((own_s, ramp_m + [move.length_m - m for m in reversed(ramp_m)]))
            times_s.update([start_s + time_s for time_s in own_s])
        times, spent = np.array(sorted(times_s)), self._spent
        # Time, position and energy, to which each move adds its part.
        rows = np.empty((6, len(times)))
        rows[0], rows[1:4] = times + spent.time_s, np.array(self._here)[:, None]
        prices = self._aircraft.prices(moves)
        hovers = list(accumulate((hover for hover, _ in prices), initial=spent))
        rows[4] = np.interp(rows[0], [h.time_s for h in hovers], [h.energy_wh for h in hovers])
        for (start_s, move), own, (_, added_wh) in zip(moves, knots, prices, strict=True):
            per_m = np.array([*move.direction, added_wh / move.length_m])
            rows[1:5] += per_m[:, None] * np.interp(times - start_s, *own)
        rows[5] = np.array(seqs)[np.array([s for s, _ in moves[1:]]).searchsorted(times)]
        self._rows.append(rows.T[1:])
        self._here, self._spent = points[-1], Cost(float(rows[0, -1]), float(rows[4, -1]))

    def track(self) -> Track:
        rows = np.concatenate(self._rows)
        seq = rows[:, 5].astype(np.intp)
        return Track(rows[:, 0], rows[:, 1:4], rows[:, 4], seq, tuple(self._stays))

    def _spend(self, seq: int, cost: Cost, end: Point) -> None:
        self._here, self._spent = end, self._spent + cost
        self._rows.append(np.array([[self._spent.time_s, *end, self._spent.energy_wh, seq]]))
