"""Where an autopilot believes itself to be, given where it is."""

import math
import random

from skymule.sitl.world.day import Day

Point = tuple[float, float, float]

_WANDER_PERIODS_S = 410.0, 670.0
_CORRECTIONS_LAST_S = 10.0
_ZEROING_S = 6.0
"""The estimator takes this long to follow a barometer that was zeroed."""
_VERTICAL_ERROR = 1.5
"""Times the horizontal one."""


def gps_error_m(size_m: float, time_s: float, phase: float) -> tuple[float, float]:
    east, north = (math.sin(math.tau * time_s / period_s + phase) for period_s in _WANDER_PERIODS_S)
    return east * size_m, north * size_m


class Sensors:
    """Height is the GPS's at the last boot, plus what the barometer has counted since its zero."""

    def __init__(self, day: Day, name: str, pad_m: float) -> None:
        self.corrected_s = -math.inf
        """When RTK corrections last arrived."""
        self.offset_m = 0.0
        """What the autopilot adds to its barometer's height."""
        self._air, self._hardware, self._pad_m = day.air, day.hardware[name], pad_m
        self._chance = random.Random(f"{name} {day.seed}")
        self._phase = self._chance.uniform(0, math.tau)
        self._origin_m = self._zero_m = self._time_s = self._error_m = 0.0
        self._zeroing: tuple[float, float] | None = None
        self.advance(0)

    @property
    def has_rtk(self) -> bool:
        corrected = self._time_s - self.corrected_s < _CORRECTIONS_LAST_S
        return corrected or not self._hardware.gps_error_m

    def advance(self, time_s: float) -> None:
        wanted_m = 0 if self.has_rtk else self._hardware.gps_error_m
        self._error_m += (wanted_m - self._error_m) * min(abs(time_s - self._time_s) / 10, 1)
        self._time_s = time_s
        self._east_m, self._north_m = gps_error_m(self._error_m, time_s, self._phase)
        self._scale, self._shift_m = self._air.barometric(self._pad_m, time_s)
        if self._zeroing and time_s > self._zeroing[0]:
            self._zero_m, self._zeroing = self._zeroing[1], None

    def boot(self, alt_m: float) -> None:
        self._zero_m, self._zeroing = self._barometer_m(alt_m), None
        spread_m = 0 if self.has_rtk else self._hardware.gps_error_m * _VERTICAL_ERROR
        self._origin_m = alt_m + self._chance.gauss(0, spread_m)

    def zero(self, alt_m: float) -> None:
        self._zeroing = self._time_s + _ZEROING_S, self._barometer_m(alt_m)

    def believed(self, true: Point) -> Point:
        alt_m = self._origin_m + self._barometer_m(true[2]) - self._zero_m + self.offset_m
        return true[0] + self._east_m, true[1] + self._north_m, alt_m

    def true(self, believed: Point) -> Point:
        barometer_m = believed[2] - self.offset_m - self._origin_m + self._zero_m
        alt_m = (barometer_m - self._shift_m) / self._scale
        return believed[0] - self._east_m, believed[1] - self._north_m, alt_m

    def _barometer_m(self, alt_m: float) -> float:
        return self._scale * alt_m + self._shift_m
