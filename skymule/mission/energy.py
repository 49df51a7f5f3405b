"""What each part of a sortie costs in time and energy. One model prices every strategy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from skymule.mission.kinematics import LAND_MPS, SPOOL_UP_S, TOUCHDOWN_S, Limits, Move, Point, chain
from skymule.mission.paper import charge_time_s
from skymule.site.model import Cluster, Flight, Uav

MOTOR_RESTART_S = 3.0
MIN_GROUND_SPEED_MPS = 1.0
_STAY_MARGIN_S = 1
"""The charger is switched a moment after the wait begins."""


@dataclass(frozen=True, slots=True)
class Cost:
    time_s: float = 0.0
    energy_wh: float = 0.0

    @classmethod
    def of(cls, time_s: float, power_w: float) -> "Cost":
        return cls(time_s, time_s * power_w / 3600)

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.time_s + other.time_s, self.energy_wh + other.energy_wh)


def flight_power_w(uav: Uav, airspeed_mps: float, climb_mps: float) -> float:
    """A curve through the three powers of the site file. Descending earns nothing back."""
    share = airspeed_mps / uav.speed_mps
    level_w = uav.hover_w + (uav.cruise_w - uav.hover_w) * min(share, 1) ** 2
    if share > 1:
        level_w *= share**2
    return level_w + (uav.climb_w - uav.hover_w) * max(climb_mps, 0) / uav.climb_mps


def charger_draw_w(uav: Uav) -> float:
    return uav.charger_w / uav.charger_efficiency


def recharge_s(uav: Uav, energy_wh: float) -> float:
    return energy_wh * 3600 / uav.pad_charge_w


def work_s(uav: Uav, cluster: Cluster) -> float:
    """Charging and downloading run side by side, so the longer one counts."""
    return max(charge_time_s(uav, cluster), cluster.data_kb / uav.download_kb_per_s)


def stay_s(uav: Uav, cluster: Cluster, parts: int = 1) -> int:
    """The wait of one visit, where the cluster's work is split over `parts` visits."""
    return math.ceil(work_s(uav, cluster) / parts) + _STAY_MARGIN_S


@dataclass(frozen=True)
class Performance:
    """One aircraft under the site's rules and wind."""

    uav: Uav
    flight: Flight

    @property
    def budget_wh(self) -> float:
        return self.uav.battery_wh * (1 - self.flight.reserve)

    @property
    def hover_w(self) -> float:
        return flight_power_w(self.uav, self.flight.wind_mps, 0)

    def limits(self, speed_mps: float) -> Limits:
        return Limits(speed_mps, self.uav.climb_mps, self.uav.descent_mps, self.uav.accel_mps2)

    def ground_speed_mps(self, points: Sequence[Point]) -> float:
        """The speed to command along a route so that the airspeed never passes `speed_mps`.

        A copter holds its ground speed, so the schedule stays true if the wind does not come.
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
                slowest = min(slowest, math.sqrt(top**2 - cross**2) - head)
        return math.floor(slowest * 10 + 1e-6) / 10

    def moving_wh(self, move: Move) -> float:
        """What a move takes beyond hovering for as long."""
        east, north, up = move.direction
        head, cross = self._wind_against(east, north)
        airspeed = math.hypot(move.peak_mps * math.hypot(east, north) + head, cross)
        extra_w = flight_power_w(self.uav, airspeed, move.peak_mps * up) - self.hover_w
        return extra_w * move.length_m / move.peak_mps / 3600

    def fly(self, points: Sequence[Point], speed_mps: float) -> Cost:
        moves = chain(points, self.limits(speed_mps))
        last_s, last = moves[-1]
        moving_wh = sum(self.moving_wh(move) for _, move in moves)
        return Cost.of(last_s + last.duration_s, self.hover_w) + Cost(0, moving_wh)

    def spool_up(self) -> Cost:
        return Cost.of(SPOOL_UP_S, self.hover_w / 2)

    def take_off(self, height_m: float) -> Cost:
        return self.spool_up() + self.fly([(0, 0, 0), (0, 0, height_m)], self.uav.speed_mps)

    def descend(self, height_m: float) -> Cost:
        return Cost.of(height_m / LAND_MPS, self.hover_w)

    def touch_down(self) -> Cost:
        return Cost.of(TOUCHDOWN_S, self.hover_w / 2)

    def land(self, height_m: float) -> Cost:
        return self.descend(height_m) + self.touch_down()

    def waiting_w(self, *, landed: bool, motors: bool, charger: bool) -> float:
        ground_w = self.uav.idle_w if motors else self.uav.avionics_w
        return (ground_w if landed else self.hover_w) + charger * charger_draw_w(self.uav)

    def visit(self, cluster: Cluster, approach_m: float, wait_s: float) -> Cost:
        """From the end of the approach to the start of the climb out."""
        if cluster.visit == "hover":
            return Cost.of(wait_s, self.waiting_w(landed=False, motors=True, charger=True))
        stop = self.flight.stop_motors
        wait = Cost.of(wait_s, self.waiting_w(landed=True, motors=not stop, charger=True))
        restart = Cost.of(MOTOR_RESTART_S * stop, self.uav.idle_w)
        return self.land(approach_m) + wait + restart + self.take_off(approach_m)

    def _wind_against(self, east: float, north: float) -> tuple[float, float]:
        """Headwind and crosswind on a course. Wind of unknown direction is always ahead."""
        wind, source = self.flight.wind_mps, self.flight.wind_from_deg
        if source is None:
            return wind, 0.0
        angle = math.radians(source) - math.atan2(east, north)
        return wind * math.cos(angle), wind * math.sin(angle)
