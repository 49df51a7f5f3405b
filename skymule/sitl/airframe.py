"""A simulated aircraft's set-up, derived from its entry in the site file."""

import math

from skymule.controller.autopilot.parameters import capacity_mah, judge, recommended, rules_for
from skymule.site.model import Site, Uav
from skymule.site.zones import zones_in_reach

_HOVER_W_PER_KG = 118.0
"""The stock SITL quad's, whose control gains then suit the frame at any size."""
_DISC_M2_PER_KG = 0.128
_LEAN_RANGE = math.radians(8), math.radians(32)


def wiring(uav: Uav) -> dict[str, float]:
    """What the builder of the aircraft has set, and Skymule cannot know."""
    values: dict[str, float] = {"BATT_MONITOR": 4}
    if uav.charger.relay:
        values[f"RELAY{uav.charger.relay}_PIN"] = 13
        values[f"RELAY{uav.charger.relay}_FUNCTION"] = 1  # as a first boot sets it, given a pin
    if uav.precision_landing:
        values["PLND_TYPE"] = 4
    return values


def flight_parameters(site: Site, uav: Uav) -> dict[str, float]:
    """What a careful operator would have set: the wiring, and all that preflight asks for."""
    exact = {"BATT_CAPACITY": capacity_mah(uav), "WPNAV_SPEED": uav.speed_mps * 100}
    site = site.model_copy(update={"no_fly": zones_in_reach(site)})
    rules = rules_for(site, uav)
    values = recommended(rules) | exact | wiring(uav)
    # With three cells the stock low voltage passes by itself, but not beside the critical one.
    stock = {rule.name: rule.stock for rule in rules if not rule.optional}
    left = judge(rules, stock | values)
    return values | {each.name: each.wanted for each in left if each.wanted is not None}


def frame_model(uav: Uav, ground_m: float) -> dict[str, float]:
    """ArduPilot SITL's frame file for an aircraft with the site's hover and cruise power.

    SITL's power is proportional to thrust, so `cruise_w` fixes how far the aircraft leans against
    drag at `speed_mps`. Climbing takes less than `climb_w`, and descending gives that back.
    """
    mass_kg, full_v = uav.hover_w / _HOVER_W_PER_KG, uav.battery_cells * uav.cell_full_v
    return {
        "mass": mass_kg,
        "diagonal_size": 0.35,
        "disc_area": mass_kg * _DISC_M2_PER_KG,
        "mdrag_coef": 10,  # more than is needed, so SITL scales it down and adds no other drag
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
    """The `refAngle` at which cruising takes this many times the thrust of a hover.

    SITL sizes momentum drag by its part along the rotor disc, and then applies it across the disc
    as well. So the aircraft leans further than `refAngle`, and that is solved for here.
    """
    lean = min(max(math.acos(1 / max(thrust_ratio, 1)), _LEAN_RANGE[0]), _LEAN_RANGE[1])
    reference = lean
    for _ in range(20):
        scale = math.cos(reference) ** 1.5 * math.cos(lean) ** 0.5
        reference = math.atan(math.tan(lean) * scale)
    return math.degrees(reference)
