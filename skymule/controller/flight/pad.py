"""Opens a pad for a launch, and closes it again over an aircraft that stands safely on it.

Nothing moves for a SITL: the lid is real, and a real aircraft may be under it, or about to leave.
Nor does it while the aircraft is grounded or the site is held, since somebody may be at work on it.
"""

import asyncio
from collections.abc import Sequence

from skymule.controller.autopilot import parameters
from skymule.controller.clock import now_s
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.airfield import Airfield
from skymule.controller.record.aircraft import is_pad_open
from skymule.controller.stops import LID_OPEN, LID_SHUT, StoppedError
from skymule.errors import OperationError


async def open_pad(airfield: Airfield, aircraft: Aircraft) -> bool:
    """Returns whether it may. Run again before each preflight, so it must be safe to repeat."""
    pad = aircraft.uav.pad
    try:
        moves = pad.before_launch and not await parameters.is_a_sitl(aircraft.vehicle)
        if _why_it_must_not_move(airfield, aircraft):
            return False
        aircraft.has_tried_to_close_pad = False
        if pad.before_launch or pad.after_landing:
            airfield.record.aircraft.set_pad_open(aircraft.uav.name, is_open=True)
        if moves:
            await _run(airfield, aircraft, pad.before_launch)
    except OperationError as error:
        raise StoppedError(LID_SHUT, f"its pad's before_launch failed: {error}") from error
    return True


async def close_pad(airfield: Airfield, aircraft: Aircraft) -> None:
    if not _is_to_be_closed(airfield, aircraft):
        return
    try:
        is_a_sitl = await parameters.is_a_sitl(aircraft.vehicle)
        if not _is_to_be_closed(airfield, aircraft):  # asking may have taken a while
            return
        aircraft.has_tried_to_close_pad = True
        if not is_a_sitl:
            await _run(airfield, aircraft, aircraft.uav.pad.after_landing)
    except OperationError as error:
        text = f"may stand on an open pad: after_landing failed: {error}."
        aircraft.close_pad_from_s = now_s() + LID_OPEN.pause_s(aircraft.failed(LID_OPEN, text))
    else:
        aircraft.clear_alarm(LID_OPEN.topic)
        airfield.record.aircraft.set_pad_open(aircraft.uav.name, is_open=False)


def _why_it_must_not_move(airfield: Airfield, aircraft: Aircraft) -> str | None:
    record = airfield.record
    if record.standing.held:
        return "the site is held"
    if aircraft.uav.name in record.standing.grounded:
        return "it is grounded"
    is_a_repeat = record.failure and aircraft.has_tried_to_close_pad
    return "no order to stop it could be stored" if is_a_repeat else None


def _is_to_be_closed(airfield: Airfield, aircraft: Aircraft) -> bool:
    """Not on one that is armed, off centre or unheard."""
    uav, vehicle, record = aircraft.uav, aircraft.vehicle, airfield.record
    if not uav.pad.after_landing or not is_pad_open(record.database, uav.name):
        return False
    if uav.name in airfield.launches or record.standing.needs_a_person(uav.name):
        return False
    if why := _why_it_must_not_move(airfield, aircraft):
        aircraft.alarm(LID_OPEN.topic, f"may stand on an open pad. No lid moves while {why}.")
        return False
    parked = vehicle.is_fresh() and not vehicle.armed and aircraft.off_pad_m <= uav.pad.radius_m
    if not parked and record.standing.is_silent(uav.name):
        aircraft.alarm(LID_OPEN.topic, "is not heard, so its pad is left open.")
    return parked and now_s() >= aircraft.close_pad_from_s


async def _run(airfield: Airfield, aircraft: Aircraft, words: Sequence[str]) -> None:
    loop = asyncio.get_running_loop()
    await loop.run_in_executor(None, airfield.run_command, words, aircraft.uav.name)
