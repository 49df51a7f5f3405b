"""Sizes the firmware's two battery failsafes for one sortie. Out of range they are all there is.

The low one turns the aircraft back. It is set as high as the way home needs on a worn battery, but
no higher than a sound one stands when it reaches the last cluster. So on a long sortie it fires
after that, when it changes nothing. The critical one lands the aircraft where it is.

Each has a voltage, which knows of wear, and a count of mAh, which is the more exact.
"""

import numpy as np

from skymule.controller.autopilot import commands, parameters
from skymule.controller.autopilot.battery import charge_share, climbing_sag_v, resting_volts
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.budget import Budget
from skymule.controller.jobs import Thresholds
from skymule.energy.kinematics import LAND_FAST_MPS, LAND_MPS, LAND_SLOW_BELOW_M
from skymule.mission.plan import Sortie
from skymule.site.geodesy import Map
from skymule.site.model import Uav
from skymule.site.terrain import Terrain

WORN_SHARE = 0.6
"""Of `battery_wh`: the weakest battery that the thresholds are sized for."""
_HUNGRIER = 1.08
"""A sound aircraft may take this many times the planned energy."""
_HUNGRIER_HOME = 1.5
_CELL_ERROR_V = {"linear": 0.08, "lipo": 0.03, "li-ion": 0.05}
"""How far below the curve a sound cell may read."""
_NOTICING_S = 15.0
_GAP_V = 0.1
_UNUSABLE_SHARE, _USUAL_CRITICAL_SHARE, _GAP_SHARE = 0.04, 0.10, 0.05


def size(
    budget: Budget, start_share: float, terrain: Terrain, flat: Map, *, may_latch: bool
) -> Thresholds:
    """Without `may_latch`, only a person can clear a failsafe, so a sound sortie sets off none."""
    sortie = budget.sortie
    uav, track = sortie.uav, sortie.track
    at_home = start_share - track.energy_wh * _HUNGRIER / uav.battery_wh
    landing = _emergency_landing_wh(sortie, terrain, flat) / (uav.battery_wh * WORN_SHARE)
    critical = min(max(_UNUSABLE_SHARE + landing, _USUAL_CRITICAL_SHARE), _sagging(uav, at_home))
    critical = float(np.clip(critical, *parameters.CRITICAL_SHARES))

    committed = start_share - budget.used_wh(budget.committed_s) * _HUNGRIER / uav.battery_wh
    committed = committed if may_latch else at_home
    home = budget.furthest_home_wh / uav.battery_wh
    least, most = parameters.LOW_SHARES
    least = max(least, critical + _GAP_SHARE)
    lows = (
        min(critical + home / WORN_SHARE, _sagging(uav, committed)),
        min(critical + home * _HUNGRIER_HOME, committed - _GAP_SHARE),
    )
    by_volts, by_count = (float(np.clip(low, least, most)) for low in lows)
    return Thresholds(by_volts, by_count, critical)


async def write(aircraft: Aircraft, thresholds: Thresholds, start_share: float) -> None:
    uav, vehicle = aircraft.uav, aircraft.vehicle
    capacity_mah = parameters.last_read(vehicle)["BATT_CAPACITY"]
    await write_volts(aircraft, thresholds)
    for name, share in (("LOW", thresholds.low_by_count), ("CRT", thresholds.critical)):
        left_mah = 0  # off: without a counter, or where one that was not reset has run out
        if vehicle.used_mah is not None:
            allowed_mah = (start_share - share) * parameters.capacity_mah(uav)
            left_mah = max(round(capacity_mah - vehicle.used_mah - allowed_mah), 0)
        await commands.set_parameter(vehicle, f"BATT_{name}_MAH", left_mah)


async def write_volts(aircraft: Aircraft, thresholds: Thresholds) -> None:
    """They are for the voltage under load, less the sag of a climb as it was last measured.

    The firmware can allow for sag itself. But it takes a falling voltage for a rising resistance,
    so on a failing battery its critical failsafe then never fires.
    """
    uav, vehicle = aircraft.uav, aircraft.vehicle
    sag_v = climbing_sag_v(uav, aircraft.battery.ohms)
    least_v = resting_volts(uav, parameters.EMPTIEST_SHARE)
    critical_v = max(resting_volts(uav, thresholds.critical) - sag_v, least_v)
    low_v = max(resting_volts(uav, thresholds.low_by_volts) - sag_v, critical_v + _GAP_V)
    values = [("BATT_LOW_VOLT", low_v), ("BATT_CRT_VOLT", critical_v)]
    aboard = await commands.read_parameters(vehicle, [("BATT_CRT_VOLT",)])
    if critical_v < aboard.get("BATT_CRT_VOLT", 0):  # broken off, it must leave low above critical
        values.reverse()
    for name, volts in values:
        await commands.set_parameter(vehicle, name, round(volts, 2))


def _sagging(uav: Uav, share: float) -> float:
    """The least that the voltage of a sound battery with this share can seem to tell."""
    error_v = _CELL_ERROR_V[uav.chemistry] * uav.battery_cells
    return charge_share(uav, resting_volts(uav, share) - error_v)


def _emergency_landing_wh(sortie: Sortie, terrain: Terrain, flat: Map) -> float:
    """The longest. Without terrain data, it is slow all the way wherever it is below home."""
    points = sortie.track.at(np.arange(0, sortie.track.duration_s, 5.0))
    ground_m = terrain.height_m(*flat.to_degrees(points))
    slow_m = np.maximum(ground_m, sortie.items[0].alt_m) + LAND_SLOW_BELOW_M
    slow_m = np.minimum(slow_m, points[:, 2])
    fast_mps = min(sortie.uav.descent_mps, LAND_FAST_MPS)
    times_s = (points[:, 2] - slow_m) / fast_mps + (slow_m - ground_m) / LAND_MPS
    return (float(np.nanmax(times_s)) + _NOTICING_S) * sortie.uav.hover_w / 3600
