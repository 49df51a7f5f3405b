"""What a parked aircraft needs done: its barometer zeroed, and a reboot now and then."""

import asyncio
import contextlib
import math
from dataclasses import replace

from skymule.controller.autopilot import commands, parameters
from skymule.controller.autopilot.exchange import ask
from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight.aircraft import Aircraft, boots_unaided
from skymule.controller.record.sorties import SortieRecord
from skymule.energy.battery import Gauge
from skymule.energy.chemistry import resting_volts
from skymule.energy.consumption import Draw
from skymule.energy.endurance import derated_wh
from skymule.errors import OperationError
from skymule.mavlink.codec import mav

REBOOT_AFTER_S = 7 * 86400.0
_LOG_MB_PER_S = 250 / 3600
"""While armed, in flight or not. Only a boot deletes old logs, until LOG_FILE_MB_FREE are free."""
_TRY_AGAIN_S = 3600.0
_ZERO_SHOWS_S = 10.0
_ZERO_SETTLES_S = 30.0
"""After the first of these a small change has reached the reported height, and then a large one."""
_BOOTS_WITHIN_S = 90.0
_ORDERS = 3
_DOUBTED_AFTER_S, _EASING = 86400.0, 0.15


async def zero_barometer(aircraft: Aircraft) -> float:
    """Returns when that was done. The autopilot does it by itself only at a boot."""
    await commands.set_parameter(aircraft.vehicle, "BARO_ALT_OFFSET", 0)  # a wait may have set it
    number = mav.MAV_CMD_PREFLIGHT_CALIBRATION
    ack = await ask(
        aircraft.vehicle,
        commands.order(aircraft.vehicle, number, 0, 0, 1),
        mav.MAVLink_command_ack_message,
        lambda ack: ack.command == number,
        "the order to zero its barometer",
    )
    # It goes on to an airspeed sensor, if the firmware knows of such things, and answers for that.
    if ack.result not in (mav.MAV_RESULT_ACCEPTED, mav.MAV_RESULT_IN_PROGRESS):
        raise commands.RefusedError("it refused to zero its barometer")
    return now_s()


async def height_settles(
    aircraft: Aircraft, zeroed_s: float, ground_m: float, allowed_m: float
) -> bool:
    """Whether, with the new zero, it comes to believe itself on the ground."""
    vehicle = aircraft.vehicle
    shown_s = zeroed_s + _ZERO_SHOWS_S / vehicle.speedup

    def settled() -> bool:
        position = vehicle.position
        new = vehicle.heard_s(mav.MAVLink_global_position_int_message) > shown_s
        return new and position is not None and abs(position.alt_amsl_m - ground_m) <= allowed_m

    return await vehicle.until(settled, max(zeroed_s + _ZERO_SETTLES_S - now_s(), 5))


def doubt_old_derating(aircraft: Aircraft, unix_s: float) -> None:
    """A derating may leave no cluster in range, and then no flight could ever lift it."""
    known, uav = aircraft.battery, aircraft.uav
    days = int(abs(unix_s - known.learnt_s) / _DOUBTED_AFTER_S)
    if known.usable_wh >= uav.battery_wh or not days:
        return
    if not known.learnt_s:  # it was stored without a date
        aircraft.learn(known._replace(learnt_s=unix_s))
        return
    health, draw, usable_wh = known.health, known.draw, known.usable_wh
    for _ in range(min(days, 30)):
        health = Gauge(uav, health, resting_volts(uav, 1)).health
        draw = replace(draw, factor=draw.factor + (draw.usual - draw.factor) * _EASING)
        usable_wh += (uav.battery_wh - usable_wh) * _EASING
    usable_wh = derated_wh(uav, usable_wh, Draw())
    aircraft.learn(known._replace(health=health, draw=draw, usable_wh=usable_wh, learnt_s=unix_s))


async def reboot_if_due(aircraft: Aircraft, sorties: SortieRecord) -> None:
    vehicle, values = aircraft.vehicle, parameters.last_read(aircraft.vehicle)
    if not vehicle.is_fresh(mav.MAVLink_global_position_int_message):
        return
    up_s, tried_s = now_s() - vehicle.booted_s, now_s() - aircraft.reboot_tried_s
    has_a_card = int(values.get("LOG_BACKEND_TYPE", 0)) & 1 and boots_unaided(values)
    room_mb = values.get("LOG_FILE_MB_FREE", math.inf) if has_a_card else math.inf
    with contextlib.suppress(OperationError):
        if min(up_s, tried_s) > REBOOT_AFTER_S:
            await reboot(aircraft, "it has been on for a week")
        elif tried_s > _TRY_AGAIN_S and 2 * _logged_mb(aircraft, sorties, up_s) > room_mb:
            await reboot(aircraft, "that makes room on its log card")


def _logged_mb(aircraft: Aircraft, sorties: SortieRecord, up_s: float) -> float:
    return sorties.armed_s(aircraft.uav.name, within_s=up_s) * _LOG_MB_PER_S


async def reboot(aircraft: Aircraft, why: str) -> bool:
    """Only on its pad, and only if it can arm again without a person. Returns whether it did."""
    vehicle, boots = aircraft.vehicle, aircraft.vehicle.boots
    safety = await commands.read_parameters(vehicle, [("BRD_SAFETY_DEFLT",)])
    if not boots_unaided(safety):
        if now_s() - aircraft.reboot_tried_s > REBOOT_AFTER_S:
            aircraft.reboot_tried_s = now_s()
            aircraft.tell(
                Level.WARNING,
                f"needs a reboot, since {why}. Skymule does not order one: BRD_SAFETY_DEFLT is not "
                "0, so someone would have to press its safety switch.",
            )
        return False
    aircraft.reboot_tried_s, aircraft.rebooting = now_s(), True
    try:
        for attempt in range(_ORDERS):
            if (
                vehicle.armed
                or not vehicle.is_fresh()
                or aircraft.off_pad_m > aircraft.uav.pad.radius_m
            ):
                break
            if not attempt:
                aircraft.tell(Level.INFO, f"is being rebooted: {why}.")
            # The answer may not get out, and a repeat would reboot it again, so it is not awaited.
            vehicle.send(commands.order(vehicle, mav.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN, 1))
            if await vehicle.until(lambda: vehicle.boots != boots, _BOOTS_WITHIN_S / _ORDERS):
                break
            await vehicle.until(lambda: vehicle.is_fresh(), _BOOTS_WITHIN_S)
        await asyncio.sleep(2)
    finally:
        aircraft.rebooting = False
    return vehicle.boots != boots
