"""Opens a pad for a launch, and closes it again over an aircraft that stands safely on it.

Nothing moves for a SITL: the lid is real, and a real aircraft may be under it, or about to leave.
"""

import asyncio
from collections.abc import Sequence

from skymule.controller.autopilot import parameters
from skymule.controller.clock import now_s
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.airfield import Airfield
from skymule.controller.record.aircraft import is_pad_open
from skymule.errors import OperationError

_OPEN = "open pad"
_RETRY_S = 1800.0


async def open_pad(airfield: Airfield, aircraft: Aircraft) -> None:
    """Run again before each preflight, so the command must be safe to repeat."""
    pad = aircraft.uav.pad
    if pad.before_launch or pad.after_landing:
        airfield.record.aircraft.set_pad_open(aircraft.uav.name, is_open=True)
    try:
        if pad.before_launch and not await parameters.is_a_sitl(aircraft.vehicle):
            await _run(airfield, aircraft, pad.before_launch)
    except OperationError as error:
        raise OperationError(f"its pad's before_launch failed: {error}") from error


async def close_pad(airfield: Airfield, aircraft: Aircraft) -> None:
    if not _is_to_be_closed(airfield, aircraft):
        return
    try:
        is_a_sitl = await parameters.is_a_sitl(aircraft.vehicle)
        if not _is_to_be_closed(airfield, aircraft):  # asking may have taken a while
            return
        if not is_a_sitl:
            await _run(airfield, aircraft, aircraft.uav.pad.after_landing)
    except OperationError as error:
        aircraft.pad_failed_s = now_s()
        aircraft.alarm(_OPEN, f"may stand on an open pad: after_landing failed: {error}.")
    else:
        aircraft.clear_alarm(_OPEN)
        airfield.record.aircraft.set_pad_open(aircraft.uav.name, is_open=False)


def _is_to_be_closed(airfield: Airfield, aircraft: Aircraft) -> bool:
    """Not on one that is armed, off centre or unheard, nor where a person may be at work."""
    uav, vehicle, record = aircraft.uav, aircraft.vehicle, airfield.record
    if not uav.pad.after_landing or not is_pad_open(record.database, uav.name):
        return False
    if uav.name in airfield.launches or record.standing.needs_a_person(uav.name):
        return False
    parked = vehicle.is_fresh() and not vehicle.armed and aircraft.off_pad_m <= uav.pad.radius_m
    if not parked and record.standing.is_silent(uav.name):
        aircraft.alarm(_OPEN, "is not heard, so its pad is left open.")
    return parked and now_s() >= aircraft.pad_failed_s + _RETRY_S


async def _run(airfield: Airfield, aircraft: Aircraft, words: Sequence[str]) -> None:
    loop = asyncio.get_running_loop()
    await loop.run_in_executor(None, airfield.run_command, words, aircraft.uav.name)
