"""How ArduCopter moves between waypoints.

Each straight line is flown from rest to rest with limited speed, acceleration and jerk. The next
line starts before the last has ended, as early as keeps the corner within the waypoint radius. On
a slope the aircraft slows down until the climb or descent rate holds, so it stays on the line.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

Point = tuple[float, float, float]
"""Metres east, north, and above mean sea level."""

# ArduCopter's defaults. Preflight checks that an aircraft has them.
JERK_MPS3 = 1.0
VERTICAL_ACCEL_MPS2 = 1.0
CORNER_RADIUS_M = 2.0
LAND_MPS = 0.5
LAND_SLOW_BELOW_M = 10.0
"""Above home, unless the firmware has terrain data or a rangefinder."""
LAND_FAST_MPS = 1.5
"""At most, until a landing slows down. An emergency landing may meet the ground at this rate."""

SPOOL_UP_S = 1.0
"""From the start of a take-off to leaving the ground, as measured on ArduCopter 4.6 SITL."""
TOUCHDOWN_S = 2.0
"""From touching the ground to the end of the landing, measured likewise."""
LAND_SETTLE_S = 1.5
"""From the start of a LAND item until it descends, measured likewise."""


class Limits(NamedTuple):
    speed_mps: float
    climb_mps: float
    descent_mps: float
    accel_mps2: float


class Move:
    """One straight line, from rest to rest."""

    __slots__ = (
        *("start", "end", "direction", "length_m"),
        *("limit_mps", "peak_mps", "ramp_s", "duration_s", "_jerk_s"),
    )  # fmt: skip

    def __init__(self, start: Point, end: Point, limits: Limits) -> None:
        self.start, self.end = start, end
        self.length_m = length = max(math.dist(start, end), 1e-9)
        east, north, up = ((b - a) / length for a, b in zip(start, end, strict=True))
        self.direction = east, north, up
        level, steep = max(math.hypot(east, north), 1e-9), max(abs(up), 1e-9)
        vertical_mps = limits.climb_mps if up > 0 else limits.descent_mps
        self.limit_mps = min(limits.speed_mps / level, vertical_mps / steep)
        accel = min(limits.accel_mps2 / level, VERTICAL_ACCEL_MPS2 / steep)

        # The speed at which speeding up and slowing down together use the whole line.
        full_jerk_s = accel / JERK_MPS3
        peak = (length * math.sqrt(JERK_MPS3) / 2) ** (2 / 3)
        if peak > accel * full_jerk_s:
            peak = accel / 2 * (math.sqrt(full_jerk_s**2 + 4 * length / accel) - full_jerk_s)
        peak = min(peak, self.limit_mps)
        self.peak_mps: float = peak
        self._jerk_s = min(full_jerk_s, math.sqrt(peak / JERK_MPS3))
        self.ramp_s: float = peak / (JERK_MPS3 * self._jerk_s) + self._jerk_s
        self.duration_s = length / peak + self.ramp_s

    def along(self, time_s: float) -> tuple[float, float, float]:
        """Distance, speed and acceleration along the line, this long after its start."""
        if time_s <= self.duration_s / 2:
            return self._speeding_up(max(time_s, 0))
        distance, speed, accel = self._speeding_up(max(self.duration_s - time_s, 0))
        return self.length_m - distance, speed, -accel

    def _speeding_up(self, t: float) -> tuple[float, float, float]:
        jerk, edge, peak, ramp = JERK_MPS3, self._jerk_s, self.peak_mps, self.ramp_s
        if t >= ramp:
            return peak * (t - ramp / 2), peak, 0.0
        if t <= edge:
            return jerk * t**3 / 6, jerk * t**2 / 2, jerk * t
        if (left := ramp - t) <= edge:
            distance = peak * (t - ramp / 2) + jerk * left**3 / 6
            return distance, peak - jerk * left**2 / 2, jerk * left
        accel, since = jerk * edge, t - edge / 2
        return accel * (since**2 / 2 + edge**2 / 24), accel * since, accel


def overlap_s(first: Move, second: Move) -> float:
    """How long before the end of one move the next one starts."""
    (ax, ay, az), (bx, by, bz) = first.direction, second.direction
    cosine = ax * bx + ay * by + az * bz
    slower_mps = min(first.limit_mps, second.limit_mps)

    def allowed(overlap: float) -> bool:
        # The firmware judges the middle of the turn. A move's end mirrors its start.
        short, fading, braking = first.along(overlap / 2)
        past, rising, pushing = second.along(overlap / 2)
        return (
            short**2 + past**2 - 2 * short * past * cosine < CORNER_RADIUS_M**2
            and fading**2 + rising**2 + 2 * fading * rising * cosine < slower_mps**2 * 1.0001
            and abs(pushing * bz - braking * az) < VERTICAL_ACCEL_MPS2
        )

    low, high = 0.0, min(first.ramp_s, second.ramp_s)
    if allowed(high):
        return high
    for _ in range(6):
        middle = (low + high) / 2
        low, high = (middle, high) if allowed(middle) else (low, middle)
    return low


def chain(points: Sequence[Point], limits: Limits) -> list[tuple[float, Move]]:
    """The moves through a list of waypoints, each with the time at which it starts."""
    moves: list[tuple[float, Move]] = []
    for start, end in pairwise(points):
        move, start_s = Move(start, end, limits), 0.0
        if moves:
            previous_s, previous = moves[-1]
            start_s = previous_s + previous.duration_s - overlap_s(previous, move)
        moves.append((start_s, move))
    return moves
