"""What a reading of the wind means for a launch."""

import math

from skymule.dispatch.situation import Wind
from skymule.energy.performance import landing_wind_mps
from skymule.site.model import Flight, Uav

_SAME_MPS = 0.5
_SAME_WITH_DIRECTION_MPS = 1.5
_SPARE_MPS = 1.0
"""Planned for on top of what is measured, so that the next reading does not undo the plan."""


def wind_to_plan_for(flight: Flight, measured: Wind | None) -> Wind:
    """The site file's, or a wind from any side if the measured one has outgrown that."""
    if measured is None or math.isnan(measured.speed_mps) or not outgrew(flight, measured):
        return Wind.of(flight)
    speed_mps = max(round(measured.speed_mps * 2) / 2 + _SPARE_MPS, flight.wind_mps)
    if flight.wind_limit_mps is not None:  # nothing launches in more
        speed_mps = min(speed_mps, max(flight.wind_limit_mps, flight.wind_mps))
    return Wind(speed_mps)


def most_wind_to_land_mps(uav: Uav, flight: Flight) -> float:
    """A guess at what it can land in does not overrule the wind that the site plans for."""
    if uav.landing_wind_mps is not None:
        return uav.landing_wind_mps
    return max(landing_wind_mps(uav), flight.wind_mps + _SAME_MPS)


def outgrew(planned: Flight, measured: Wind) -> bool:
    """Whether it blows harder than was planned for, or from another side."""
    speed_mps, from_deg = measured
    if planned.wind_from_deg is None or speed_mps <= _SAME_MPS:
        return speed_mps > planned.wind_mps + _SAME_MPS
    if from_deg is None or math.isnan(from_deg):
        return True
    expected_mps, turn = (
        min(speed_mps, planned.wind_mps),
        math.radians(from_deg - planned.wind_from_deg),
    )
    off_mps = math.hypot(speed_mps * math.cos(turn) - expected_mps, speed_mps * math.sin(turn))
    return off_mps > _SAME_WITH_DIRECTION_MPS
