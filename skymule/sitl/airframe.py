"""A simulated aircraft's set-up, derived from its entry in the site file."""

import math

from skymule.controller.parameters import capacity_mah, recommended, rules_for
from skymule.site.model import Site, Uav

_HOVER_W_PER_KG = 118.0
"""The stock SITL quad's, whose control gains then suit the frame at any size."""
_DISC_M2_PER_KG = 0.128


def flight_parameters(site: Site, uav: Uav) -> dict[str, float]:
    """What a careful operator would have set: all that preflight asks for, and the wiring."""
    wiring: dict[str, float] = {"BATT_MONITOR": 4, "BATT_CAPACITY": capacity_mah(uav)}
    wiring["WPNAV_SPEED"] = uav.speed_mps * 100
    if uav.charger.relay:
        wiring[f"RELAY{uav.charger.relay}_PIN"] = 13
    if uav.precision_landing:
        wiring["PLND_TYPE"] = 4
    return recommended(rules_for(site, uav)) | wiring


def frame_model(uav: Uav, ground_m: float) -> dict[str, float]:
    """ArduPilot SITL's frame file for an aircraft with the site's hover and cruise power.

    SITL's power is proportional to thrust, so `cruise_w` fixes how far the aircraft leans against
    drag at `speed_mps`. It has no term for climbing, and takes less for that than `climb_w`.
    """
    mass_kg, full_v = uav.hover_w / _HOVER_W_PER_KG, uav.battery_cells * uav.cell_full_v
    return {
        "mass": mass_kg,
        "diagonal_size": 0.35,
        "disc_area": mass_kg * _DISC_M2_PER_KG,
        "mdrag_coef": 0.2,
        "refAlt": ground_m,
        "refSpd": uav.speed_mps,
        "refAngle": _lean_deg(uav.cruise_w / uav.hover_w),
        "refVoltage": full_v,
        "refCurrent": uav.hover_w / full_v,
        "refBatRes": 0.02,
        "maxVoltage": full_v,
        "battCapacityAh": capacity_mah(uav) / 1000,
        "hoverThrOut": 0.3,
    }


def _lean_deg(thrust_ratio: float) -> float:
    return min(max(math.degrees(math.acos(1 / max(thrust_ratio, 1))), 8), 30)
