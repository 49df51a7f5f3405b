"""The power of flight, from momentum theory and drag, through the site file's three figures."""

import math

from skymule.site.model import Uav

_DOWNWASH_MPS = 6.0
_SCALE_HEIGHT_M = 9900.0
_LEAST_DRAG_SHARE = 0.3
"""Of the hovering power, at cruise speed."""
_DESCENT_SAVES = 0.2
"""Of what climbing at the same rate would add."""
_CRUISE_LEANS_DEG = 8.0, 32.0


def thin_air(uav: Uav, pad_m: float, alt_m: float) -> float:
    """How many times denser the air was where the site file's powers were measured."""
    measured_m = pad_m if uav.measured_at_m is None else uav.measured_at_m
    return math.exp((alt_m - measured_m) / _SCALE_HEIGHT_M)


def lean_deg_per_mps(uav: Uav) -> float:
    """For each m/s of airspeed. In ArduCopter's SITL that holds within 5 % up to 45 degrees."""
    cruise_deg = math.degrees(math.acos(min(uav.hover_w / uav.cruise_w, 1)))
    return min(max(cruise_deg, _CRUISE_LEANS_DEG[0]), _CRUISE_LEANS_DEG[1]) / uav.speed_mps


def rotor_power_w(uav: Uav, airspeed_mps: float, climb_mps: float, thinner: float = 1.0) -> float:
    drag_w = max(uav.cruise_w - uav.hover_w, 0) + uav.hover_w * _LEAST_DRAG_SHARE
    saved_w, faster = uav.hover_w + drag_w - uav.cruise_w, math.sqrt(thinner)
    level_w = uav.hover_w - saved_w * _relief(airspeed_mps / faster) / _relief(uav.speed_mps)
    level_w = level_w * faster + drag_w * (airspeed_mps / uav.speed_mps) ** 3 / thinner
    lifting_w = (uav.climb_w - uav.hover_w) * climb_mps / uav.climb_mps
    return max(level_w + lifting_w * (1 if climb_mps > 0 else _DESCENT_SAVES), uav.hover_w / 10)


def _relief(airspeed_mps: float) -> float:
    """The share by which fresh air through the rotors lowers the induced power."""
    half = (airspeed_mps / _DOWNWASH_MPS) ** 2 / 2
    return 1 - math.sqrt(math.hypot(1, half) - half)
