"""Waits on the pad until the battery is really full, and tells of a pad that does not charge."""

import asyncio

from skymule.controller.autopilot import commands, parameters
from skymule.controller.autopilot.battery import nominal_wh
from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight import upkeep
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.airfield import Airfield
from skymule.controller.flight.charging import Charging, patience_s
from skymule.controller.flight.preflight import has_enough
from skymule.controller.phase import Phase
from skymule.controller.stops import NOT_CHARGED
from skymule.energy.chemistry import charge_share, is_full, is_nearly_full
from skymule.energy.performance import recharge_s
from skymule.mavlink.codec import mav
from skymule.site.model import Site

_LOOK_EVERY_S = 2.0
_TOPPED_UP_FROM = 0.75
"""Of the charge. A charger may let a full battery fall for a while before it starts again."""


async def recharge(aircraft: Aircraft, site: Site, energy_wh: float) -> None:
    """Return when the battery is full, or when waiting is no use. Preflight judges the rest.

    A charger holds the full voltage long before the cells are full, so the wait also lasts as
    long as the pad needs for what the last sortie took.
    """
    uav, vehicle, status = aircraft.uav, aircraft.vehicle, mav.MAVLink_sys_status_message
    await vehicle.until(lambda: vehicle.is_fresh(status, mav.MAVLink_battery_status_message), 15)
    if vehicle.is_fresh(status) and not vehicle.volts:
        return  # it has no battery monitor, which preflight names
    drained = aircraft.spent_wh or _counted_share(aircraft) > 0.02
    is_early = now_s() < aircraft.charging.full_from_s(vehicle.speedup)
    drained = drained or (is_early and is_full(uav, vehicle.volts))
    untried = aircraft.battery.takes_reset is None and is_full(uav, vehicle.volts)
    latched = vehicle.in_failsafe or vehicle.battery_failsafe
    if not (drained or untried or latched) and has_enough(aircraft, site, energy_wh):
        return
    minutes = recharge_s(uav, aircraft.spent_wh) / vehicle.speedup / 60
    aircraft.enter(Phase.CHARGING, f"its pad needs {minutes:.0f} min in all" * (minutes >= 1))
    if not await _fills_up(aircraft):
        if aircraft.is_called_off or not vehicle.is_fresh(status):
            return
        if is_nearly_full(uav, vehicle.volts):
            remedy = "Check cell_full_v, the pad, and the calibration of BATT_VOLT_MULT"
            aircraft.tell(Level.WARNING, f"is not quite full: {_stall(aircraft)}. {remedy}.")
        elif not has_enough(aircraft, site, energy_wh):
            _tell_of_dead_pad(aircraft)
            return
        else:  # its charger may only be resting
            aircraft.tell(Level.WARNING, f"flies on a part charge: {_stall(aircraft)}.")
    aircraft.spent_wh = 0.0
    await _clear_count(aircraft)


def _counted_share(aircraft: Aircraft) -> float:
    """By the greater of its two counts, which a reset by somebody else may have left apart."""
    uav, vehicle = aircraft.uav, aircraft.vehicle
    by_charge_wh = nominal_wh(uav, vehicle.used_mah or 0)
    return max(abs(vehicle.used_wh or 0), abs(by_charge_wh)) / uav.battery_wh


def watch_the_pads(airfield: Airfield) -> None:
    """Once a second. A parked autopilot empties its battery within days."""
    for name, aircraft in airfield.aircraft.items():
        uav, vehicle = aircraft.uav, aircraft.vehicle
        if name in airfield.launches or vehicle.armed:
            aircraft.charging = Charging(has_just_landed=True)
        elif vehicle.is_fresh(mav.MAVLink_sys_status_message) and vehicle.volts:
            aircraft.charging.look(uav, vehicle.volts)
            if aircraft.charging.is_rising:
                aircraft.clear_alarm(NOT_CHARGED.topic)
            elif aircraft.charging.has_stalled and name not in airfield.record.standing.grounded:
                is_on_it = aircraft.off_pad_m <= uav.pad.radius_m
                if is_on_it and 0 < charge_share(uav, vehicle.volts) < _TOPPED_UP_FROM:
                    _tell_of_dead_pad(aircraft)


def _tell_of_dead_pad(aircraft: Aircraft) -> None:
    aircraft.alarm(NOT_CHARGED.topic, f"is not being charged: {_stall(aircraft)}. Check the pad.")


def _stall(aircraft: Aircraft) -> str:
    minutes = patience_s(aircraft.uav) / 60
    return f"its battery has stayed at {aircraft.vehicle.volts:.1f} V for {minutes:.0f} min"


async def _fills_up(aircraft: Aircraft) -> bool:
    uav, vehicle, status = aircraft.uav, aircraft.vehicle, mav.MAVLink_sys_status_message
    while True:
        if vehicle.is_fresh(status) and is_full(uav, vehicle.volts):
            if now_s() >= max(aircraft.charged_s, aircraft.charging.full_from_s(vehicle.speedup)):
                return True
        elif aircraft.charging.has_stalled or now_s() - vehicle.heard_s(status) > patience_s(uav):
            return False
        if aircraft.is_called_off:
            return False
        await asyncio.sleep(_LOOK_EVERY_S)
        await parameters.ask_if_simulated(vehicle)


async def _clear_count(aircraft: Aircraft) -> None:
    """That clears a latched failsafe too. A Sum monitor takes its count from the others."""
    vehicle, names = aircraft.vehicle, [f"BATT{n}_MONITOR" for n in range(2, 10)]
    values = parameters.last_read(vehicle)
    if names[0] not in values:
        values = await commands.read_parameters(vehicle, zip(names))
    others = (number for number, name in enumerate(names, 1) if values.get(name))
    try:
        await commands.reset_battery(vehicle, [0, *others])
    except commands.RefusedError:  # a smart battery keeps its own count
        aircraft.learn(aircraft.battery._replace(takes_reset=False))
        if vehicle.battery_failsafe or vehicle.in_failsafe:
            await upkeep.reboot(aircraft, "its battery monitor does not let a failsafe be cleared")
        return
    aircraft.learn(aircraft.battery._replace(takes_reset=True))
    # The next sortie's use is counted from the reading that follows the reset.
    await vehicle.until(lambda: _counted_share(aircraft) < 0.01, 10)
