"""The airframe: how it moves, and where it meets the ground."""

import math
from collections.abc import Callable

from skymule.energy.kinematics import VERTICAL_ACCEL_MPS2, Limits, Move, Point, overlap_s
from skymule.sitl.world.sensors import Sensors

_LONG_M = 10_000.0
_REGAINING_MPS = 5.0


class Body:
    """It flies by its sensors: `point` is where it believes itself, and `true_point` where it is.

    `point` is `target`, less what is still to be flown of each move.
    """

    def __init__(
        self, east: float, north: float, ground_m: Callable[[float, float], float], sensors: Sensors
    ) -> None:
        self._ground_at, self.ground_m, self._sensors = ground_m, ground_m(east, north), sensors
        self.true_point: Point = east, north, self.ground_m
        self.point = self.target = self.true_point
        self.velocity: Point = 0.0, 0.0, 0.0
        """That of its moves, which leaves out `drift_mps`."""
        self.wind_mps = self.drift_mps = 0.0, 0.0
        """To the east and north: the air's speed, and the part of it that it cannot fly against."""
        self.top_airspeed_mps = math.inf
        self._blown_m = self._unhindered_mps = 0.0, 0.0
        """How far it has drifted, and the speed of its moves at their full pace."""
        self.on_ground = True
        self.sink_mps = 0.0
        """While above 0 it descends at this rate instead of following moves."""
        self.time_s = 0.0
        self._moves: list[tuple[float, Move]] = []
        self.lag_s = 0.0
        """All the time by which moves have been held up."""
        self._pace, self._pace_change_per_s = 1.0, 0.0

    @property
    def arrives_s(self) -> float:
        return max(
            (start_s + move.duration_s for start_s, move in self._moves), default=self.time_s
        )

    @property
    def ground_velocity(self) -> Point:
        return _along(self.velocity, (*self.drift_mps, 0), 1)

    def go(self, target: Point, limits: Limits, *, blend: bool = False) -> float:
        """Fly there after the moves in hand. Returns when the turn into this move is half done."""
        move, start_s, lead_s = Move(self.target, target, limits), self.arrives_s, 0.0
        if blend and self._moves:
            lead_s = min(overlap_s(self._moves[-1][1], move), start_s - self.time_s)
        self._moves.append((start_s - lead_s, move))
        self.target, self.sink_mps, self._blown_m = target, 0.0, (0.0, 0.0)
        return start_s - lead_s / 2

    def halt(self, accel_mps2: float) -> None:
        """Drop all moves and brake in a straight line. `target` becomes the stopping point."""
        self._moves, self.target, self.sink_mps = [], self.point, 0.0
        self._blown_m = 0.0, 0.0
        (east, north, up), speed = self.velocity, math.hypot(*self.velocity)
        if speed > 0.01:
            level, vertical = max(math.hypot(east, north), 1e-6), max(abs(up), 1e-6)
            limits = Limits(level, vertical, vertical, accel_mps2)
            move = Move((0, 0, 0), _along((0, 0, 0), self.velocity, _LONG_M / speed), limits)
            self._moves = [(self.time_s + move.ramp_s - move.duration_s, move)]
            self.target = _along(self.point, move.direction, move.peak_mps * move.ramp_s / 2)

    def change_pace(self, per_s: float) -> None:
        """Slow the moves' clock until it stands, or quicken it to full pace. The track is kept."""
        self._pace_change_per_s = per_s

    def take_full_pace(self) -> None:
        self._pace, self._pace_change_per_s = 1.0, 0.0

    def place(self, east: float, north: float) -> None:
        """Stand it on the ground there."""
        self.ground_m = self._ground_below(east, north)
        self.true_point = east, north, self.ground_m
        self.point = self.target = self._sensors.believed(self.true_point)
        self.velocity, self._moves, self.sink_mps, self.on_ground = (0, 0, 0), [], 0.0, True
        self.drift_mps = self._blown_m = self._unhindered_mps = 0.0, 0.0

    def step(self, step_s: float) -> float | None:
        """Advance. Returns the speed at which it met the ground, if it did."""
        self.time_s += step_s
        self._sensors.advance(self.time_s)
        most_pace = 1.0 if self.on_ground else self._meet_the_wind(step_s)
        if most_pace < 1 or self._pace < 1 or self._pace_change_per_s < 0:
            self._hold_up(step_s, most_pace)
        before = self.true_point
        if self.sink_mps:
            change = VERTICAL_ACCEL_MPS2 * step_s
            up = self.velocity[2] + min(max(-self.sink_mps - self.velocity[2], -change), change)
            self.velocity = 0.0, 0.0, up
            self.point = self.target = _along(self.point, self.velocity, step_s)
        elif self._moves:
            self.point, full = self.target, (0.0, 0.0, 0.0)
            for start_s, move in self._moves:
                done_m, speed, _ = move.along(self.time_s - start_s)
                self.point = _along(self.point, move.direction, done_m - move.length_m)
                full = _along(full, move.direction, speed)
            self.velocity = _along((0, 0, 0), full, min(self._pace, most_pace))
            self._unhindered_mps = full[:2]
            self._moves = [
                (s, move) for s, move in self._moves if s + move.duration_s > self.time_s
            ]
        elif self.on_ground:
            self.point = self.target = self._sensors.believed(self.true_point)
            return None
        true = self._sensors.true(self.point)
        if self.on_ground and not (self.velocity[2] > 0 and true[2] > self.ground_m):
            return None
        self.true_point, self.on_ground = true, False
        if math.dist(true[:2], before[:2]) > 1e-6:
            self.ground_m = self._ground_below(*true[:2])
        if true[2] <= self.ground_m and (self.velocity[2] <= 0 or math.hypot(*self.velocity[:2])):
            speed_mps = math.hypot(*self.ground_velocity)
            self.place(*true[:2])
            return speed_mps
        return None

    def _meet_the_wind(self, step_s: float) -> float:
        """Drifts, or regains its track. Returns the pace that its top airspeed allows the moves."""
        wind, top_mps, blown_m = self.wind_mps, self.top_airspeed_mps, math.hypot(*self._blown_m)
        wind_mps, speed_mps = math.hypot(*wind), math.hypot(*self._unhindered_mps)
        if wind_mps > top_mps or blown_m > 0.01:
            if wind_mps > top_mps:
                away, share = wind, 1 - top_mps / wind_mps
            else:
                back_mps = min(top_mps - wind_mps, _REGAINING_MPS)
                away, share = self._blown_m, -min(back_mps / blown_m, 1 / step_s)
            self.drift_mps = away[0] * share, away[1] * share
            drift = *self.drift_mps, 0.0
            self.point, self.target = (_along(p, drift, step_s) for p in (self.point, self.target))
            self._blown_m = _along((*self._blown_m, 0), drift, step_s)[:2]
            return float(speed_mps < 0.01)
        self.drift_mps = 0.0, 0.0
        if wind_mps + speed_mps <= top_mps:
            return 1.0
        tail_mps = sum(a * b for a, b in zip(wind, self._unhindered_mps, strict=True)) / speed_mps
        return min((tail_mps + math.sqrt(tail_mps**2 + top_mps**2 - wind_mps**2)) / speed_mps, 1)

    def _hold_up(self, step_s: float, most_pace: float) -> None:
        before = self._pace
        self._pace = min(max(before + self._pace_change_per_s * step_s, 0), 1)
        lost_s = step_s * (1 - min((before + self._pace) / 2, most_pace))
        self._moves = [(start_s + lost_s, move) for start_s, move in self._moves]
        self.lag_s += lost_s

    def _ground_below(self, east: float, north: float) -> float:
        ground_m = self._ground_at(east, north)
        return self.ground_m if math.isnan(ground_m) else ground_m


def _along(origin: Point, direction: Point, amount: float) -> Point:
    (x, y, z), (dx, dy, dz) = origin, direction
    return x + dx * amount, y + dy * amount, z + dz * amount
