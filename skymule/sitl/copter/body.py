"""The airframe: how it moves, and where it meets the ground."""

import math
from collections.abc import Callable

from skymule.energy.kinematics import VERTICAL_ACCEL_MPS2, Limits, Move, Point, overlap_s
from skymule.sitl.world.sensors import Sensors

_LONG_M = 10_000.0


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

    def go(self, target: Point, limits: Limits, *, blend: bool = False) -> float:
        """Fly there after the moves in hand. Returns when the turn into this move is half done."""
        move, start_s, lead_s = Move(self.target, target, limits), self.arrives_s, 0.0
        if blend and self._moves:
            lead_s = min(overlap_s(self._moves[-1][1], move), start_s - self.time_s)
        self._moves.append((start_s - lead_s, move))
        self.target, self.sink_mps = target, 0.0
        return start_s - lead_s / 2

    def halt(self, accel_mps2: float) -> None:
        """Drop all moves and brake in a straight line. `target` becomes the stopping point."""
        self._moves, self.target, self.sink_mps = [], self.point, 0.0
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

    def step(self, step_s: float) -> float | None:
        """Advance. Returns the speed at which it met the ground, if it did."""
        self.time_s += step_s
        self._sensors.advance(self.time_s)
        if self._pace < 1 or self._pace_change_per_s < 0:
            self._hold_up(step_s)
        before = self.true_point
        if self.sink_mps:
            change = VERTICAL_ACCEL_MPS2 * step_s
            up = self.velocity[2] + min(max(-self.sink_mps - self.velocity[2], -change), change)
            self.velocity = 0.0, 0.0, up
            self.point = self.target = _along(self.point, self.velocity, step_s)
        elif self._moves:
            self.point, self.velocity = self.target, (0.0, 0.0, 0.0)
            for start_s, move in self._moves:
                done_m, speed, _ = move.along(self.time_s - start_s)
                self.point = _along(self.point, move.direction, done_m - move.length_m)
                self.velocity = _along(self.velocity, move.direction, speed * self._pace)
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
            speed_mps = math.hypot(*self.velocity)
            self.place(*true[:2])
            return speed_mps
        return None

    def _hold_up(self, step_s: float) -> None:
        before = self._pace
        self._pace = min(max(before + self._pace_change_per_s * step_s, 0), 1)
        lost_s = step_s * (1 - (before + self._pace) / 2)
        self._moves = [(start_s + lost_s, move) for start_s, move in self._moves]
        self.lag_s += lost_s

    def _ground_below(self, east: float, north: float) -> float:
        ground_m = self._ground_at(east, north)
        return self.ground_m if math.isnan(ground_m) else ground_m


def _along(origin: Point, direction: Point, amount: float) -> Point:
    (x, y, z), (dx, dy, dz) = origin, direction
    return x + dx * amount, y + dy * amount, z + dz * amount
