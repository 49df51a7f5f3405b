"""What each part of a sortie costs in time and energy. One model prices every strategy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from skymule.energy.air import KELVIN, Values, density, standard_k
from skymule.energy.kinematics import (
    LAND_FAST_MPS,
    LAND_MPS,
    LAND_SETTLE_S,
    SPOOL_UP_S,
    TOUCHDOWN_S,
    Limits,
    Move,
    Point,
    chain,
)
from skymule.energy.power import Power
from skymule.site.geodesy import Floats
from skymule.site.model import Cluster, Flight, Uav

MOTOR_RESTART_S = 3.0
HOVER_APPROACH_MPS = 1.0
"""Slow enough to do no harm if the ground comes first."""
MIN_GROUND_SPEED_MPS = 1.0
_LANDING_LEAN, _LEAST_CRUISE_LEAN = math.radians(13), math.radians(20)


@dataclass(frozen=True, slots=True)
class Cost:
    time_s: float = 0.0
    energy_wh: float = 0.0

    @classmethod
    def of(cls, time_s: float, power_w: float) -> "Cost":
        return cls(time_s, time_s * power_w / 3600)

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.time_s + other.time_s, self.energy_wh + other.energy_wh)


def landing_wind_mps(uav: Uav) -> float:
    """The most wind in which it notices a touchdown: ArduCopter does not while it leans 15 degrees.

    Unless the site says, the lean at cruise speed is guessed from the extra power that it takes.
    """
    if uav.landing_wind_mps is not None:
        return uav.landing_wind_mps
    lean = max(math.acos(min(uav.hover_w / uav.cruise_w, 1)), _LEAST_CRUISE_LEAN)
    return round(uav.speed_mps * math.tan(_LANDING_LEAN) / math.tan(lean), 1)


def wind_at_lean_mps(uav: Uav, lean_deg: float) -> float:
    """In a hover."""
    return landing_wind_mps(uav) * math.tan(math.radians(lean_deg)) / math.tan(_LANDING_LEAN)


def charger_draw_w(uav: Uav) -> float:
    return uav.charger_w / uav.charger_efficiency


def recharge_s(uav: Uav, energy_wh: float) -> float:
    return energy_wh * 3600 / uav.pad_charge_w


@dataclass(frozen=True)
class Performance:
    """One aircraft under the site's rules, in its wind and its warmest air.

    Altitudes are above sea level.
    """

    uav: Uav
    flight: Flight
    pad_m: float

    @cached_property
    def power(self) -> Power:
        return Power.of(self.uav, self.pad_m)

    @cached_property
    def _warmer_k(self) -> float:
        """Than the standard atmosphere."""
        celsius = self.flight.warmest_c
        return 0.0 if celsius is None else celsius + KELVIN - standard_k(self.pad_m)

    @property
    def budget_wh(self) -> float:
        return self.uav.battery_wh * (1 - self.flight.reserve)

    @property
    def land_fast_mps(self) -> float:
        return min(self.uav.descent_mps, LAND_FAST_MPS)

    @property
    def hover_approach_mps(self) -> float:
        return min(self.uav.descent_mps, HOVER_APPROACH_MPS)

    def limits(self, speed_mps: float) -> Limits:
        return Limits(speed_mps, self.uav.climb_mps, self.uav.descent_mps, self.uav.accel_mps2)

    def ground_speed_mps(self, points: Sequence[Point]) -> float:
        """The speed to command along a route so that the airspeed never passes `speed_mps`.

        A copter holds its ground speed, so the schedule stays true if the wind does not come. The
        speed is the same both ways, because one that turns back keeps the speed that it has.
        """
        top, wind = self.uav.speed_mps, self.flight.wind_mps
        if wind == 0:
            return top
        if wind >= top:
            return 0.0
        slowest = top
        for a, b in pairwise(points):
            if a[:2] != b[:2]:
                head, cross = self._wind_against(b[0] - a[0], b[1] - a[1])
                slowest = min(slowest, math.sqrt(top**2 - cross**2) - abs(head))
        return math.floor(slowest * 10 + 1e-6) / 10

    def air(self, alt_m: Values) -> Values:
        """Its density."""
        return density(alt_m, self._warmer_k)

    def watts(self, airspeed_mps: Values, up_mps: Values, alt_m: Values) -> Values:
        return self.power.watts(airspeed_mps, up_mps, self.air(alt_m))

    def watts_in(self, winds: Floats, velocities: Floats, alt_m: Floats) -> Floats:
        """A row for each wind, and a column for each velocity over the ground."""
        east, north = (velocities[:, axis] - winds[:, axis, None] for axis in (0, 1))
        return self.watts(np.hypot(east, north), velocities[:, 2], alt_m)

    def hover_w(self, alt_m: float) -> float:
        """A wind may make a hover cheaper, but it may also drop."""
        calm_w, wind_mps = self.watts(0.0, 0.0, alt_m), self.flight.wind_mps
        return max(calm_w, self.watts(wind_mps, 0.0, alt_m)) if wind_mps else calm_w

    def move_w(self, move: Move) -> tuple[float, float]:
        """The power of a hover half way along a move, and that at its top speed."""
        east, north, up = (move.peak_mps * part for part in move.direction)
        level_mps, alt_m = math.hypot(east, north), (move.start[2] + move.end[2]) / 2
        head, cross = self._wind_against(east, north)
        return self.hover_w(alt_m), self.watts(math.hypot(level_mps + head, cross), up, alt_m)

    def prices(self, moves: Sequence[tuple[float, Move]]) -> list[tuple[Cost, float]]:
        """For each of a chain: a hover until the next begins, and the Wh that moving adds."""
        ends_s = [start_s for start_s, _ in moves[1:]] + [moves[-1][0] + moves[-1][1].duration_s]
        prices = []
        for (start_s, move), end_s in zip(moves, ends_s, strict=True):
            hover_w, moving_w = self.move_w(move)
            added_wh = (moving_w - hover_w) * move.length_m / move.peak_mps / 3600
            prices.append((Cost.of(end_s - start_s, hover_w), added_wh))
        return prices

    def fly(self, points: Sequence[Point], speed_mps: float) -> Cost:
        prices = self.prices(chain(points, self.limits(speed_mps)))
        return Cost(
            sum(hover.time_s for hover, _ in prices),
            sum(hover.energy_wh + added_wh for hover, added_wh in prices),
        )

    def spool_up(self, ground_m: float) -> Cost:
        return Cost.of(SPOOL_UP_S, self.hover_w(ground_m) / 2)

    def climb(self, from_m: float, height_m: float) -> Cost:
        return self.fly([(0, 0, from_m), (0, 0, from_m + height_m)], self.uav.speed_mps)

    def sink_to_hover(self, hover_m: float, height_m: float) -> Cost:
        limits = self.limits(self.uav.speed_mps)._replace(descent_mps=self.hover_approach_mps)
        move = Move((0, 0, hover_m + height_m), (0, 0, hover_m), limits)
        ((hover, added_wh),) = self.prices([(0, move)])
        return hover + Cost(0, added_wh)

    def sinking_fast_s(self, height_m: float) -> float:
        return LAND_SETTLE_S + height_m / self.land_fast_mps

    def landing(self, ground_m: float, fast_m: float, slow_m: float) -> tuple[Cost, Cost, Cost]:
        """The fast descent, the slow one and the touchdown. None counts on less than a hover."""
        hover_w = self.hover_w(ground_m + (fast_m + slow_m) / 2)
        return (
            Cost.of(self.sinking_fast_s(fast_m), hover_w),
            Cost.of(slow_m / LAND_MPS, hover_w),
            Cost.of(TOUCHDOWN_S, hover_w / 2),
        )

    def land(self, ground_m: float, fast_m: float, slow_m: float) -> Cost:
        return sum(self.landing(ground_m, fast_m, slow_m), Cost())

    def standing_w(self, *, motors: bool) -> float:
        return self.uav.idle_w if motors else self.uav.avionics_w

    def visit(self, cluster: Cluster, ground_m: float, wait_s: float) -> Cost:
        """From the end of the descent to the start of the climb out."""
        charger_w, stop = charger_draw_w(self.uav), self.flight.stop_motors
        if cluster.visit == "hover":
            return Cost.of(wait_s, self.hover_w(ground_m + cluster.hover_m) + charger_w)
        wait = Cost.of(wait_s, self.standing_w(motors=not stop) + charger_w)
        return wait + Cost.of(MOTOR_RESTART_S * stop, self.uav.idle_w)

    def _wind_against(self, east: float, north: float) -> tuple[float, float]:
        """Headwind and crosswind on a course. One of unknown direction may be ahead."""
        wind, source = self.flight.wind_mps, self.flight.wind_from_deg
        if source is None:
            return wind, 0.0
        angle = math.radians(source) - math.atan2(east, north)
        return wind * math.cos(angle), wind * math.sin(angle)
