"""Tells that an aircraft sits on the ground, where ArduCopter has not noticed that.

No one sensor is trusted. The autopilot must be landing with its throttle closed, which the battery
monitor confirms, and yet the aircraft must not move, by the estimator and by the GPS's own height.
An updraught as fast as a fall could do all that. But in the air it would lean as it is asked to.
"""

from collections import deque
from typing import NamedTuple

from skymule.controller.autopilot.uptime import apart_s

STILL_MPS = 0.3
_SITS_S, _LEAST_READINGS = 10.0, 4
_LONGEST_GAP_S = 6.0
_CLOSED_THROTTLE = 0.02
_MOST_POWER_SHARE = 1 / 3
_GPS_WANDER_M = 2.0
_HELD_UPRIGHT_DEG = 5.0


class Reading(NamedTuple):
    uptime_s: float
    is_landing: bool
    speed_mps: float
    gps_alt_m: float
    power_share: float
    """Of what a hover takes."""
    tilt_deg: float
    asked_tilt_deg: float
    throttle: float
    asked_uptime_s: float
    """When the autopilot asked for that tilt and that throttle, which runs from 0 to 1."""

    @property
    def shows_the_ground(self) -> bool:
        return (
            self.is_landing
            and abs(apart_s(self.uptime_s, self.asked_uptime_s)) < _LONGEST_GAP_S
            and self.throttle < _CLOSED_THROTTLE
            and self.power_share < _MOST_POWER_SHARE
            and self.speed_mps < STILL_MPS
            and self.asked_tilt_deg - self.tilt_deg > _HELD_UPRIGHT_DEG
        )


class Touchdown:
    """Time is the aircraft's own, so that late or repeated readings add none."""

    def __init__(self, longer_s: float = 0.0) -> None:
        self._sits_s = _SITS_S + longer_s
        self._readings: deque[Reading] = deque()

    def is_shown_by(self, reading: Reading) -> bool:
        """Together with an unbroken run of those before it."""
        readings = self._readings
        step_s = apart_s(reading.uptime_s, readings[-1].uptime_s) if readings else 1
        if not (reading.shows_the_ground and 0 <= step_s <= _LONGEST_GAP_S):
            readings.clear()
            return False
        if not step_s:
            return False
        readings.append(reading)
        while readings and not abs(reading.gps_alt_m - readings[0].gps_alt_m) < _GPS_WANDER_M:
            readings.popleft()
        return (
            len(readings) >= _LEAST_READINGS
            and apart_s(reading.uptime_s, readings[0].uptime_s) >= self._sits_s
        )

    def forget(self) -> None:
        self._readings.clear()
