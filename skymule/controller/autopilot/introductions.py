"""Asks every aircraft on some links what a new site file needs to know of it. Sets no parameter."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence

from pydantic import ValidationError

from skymule.controller.autopilot import parameters
from skymule.controller.autopilot.ground_link import GroundLink
from skymule.controller.autopilot.parameters.figures import STOCK_MAH
from skymule.controller.autopilot.parameters.judging import Rule, Values, value_of
from skymule.controller.autopilot.streams import Streams
from skymule.controller.autopilot.twins import Twins
from skymule.controller.autopilot.vehicle import Vehicle
from skymule.energy.chemistry import NOMINAL_CELL_V
from skymule.errors import OperationError
from skymule.importing.heard import Heard
from skymule.mavlink.codec import Message, mav
from skymule.mavlink.links import Link
from skymule.mavlink.modes import MULTIROTORS
from skymule.mavlink.signing import Signer
from skymule.site.model import MAX_SYSTEM_ID, Pad
from skymule.site.reader import explain

_OTHERS_SHOW_WITHIN_S = 3.0
_FIX_WITHIN_S = 90.0
_LIMITS = {
    "speed_mps": ("WPNAV_SPEED", 1, 60),
    "climb_mps": ("WPNAV_SPEED_UP", 0.5, 10),
    "descent_mps": ("WPNAV_SPEED_DN", 0.5, 5),
    "accel_mps2": ("WPNAV_ACCEL", 0.5, 5),
}
"""The parameter that gives each key, and the least and most that a site file takes."""
_ASKED = [Rule(name, float, "") for name in ("BATT_CAPACITY", *(v[0] for v in _LIMITS.values()))]
_CELL_V = 3.65, 4.26
"""Of a pack that is neither nearly empty nor overcharged."""
_FULL_CELL_V, _EMPTY_CELL_V = 4.2, 3.0
_CELLS = range(1, 15)


async def hear_all(
    links: Sequence[Link], key: bytes | None, timeout_s: float, say: Callable[[str], None]
) -> list[Heard]:
    """In the order of their system ids. `say` tells what it is waiting for."""
    async with contextlib.AsyncExitStack() as stack:
        grounds = [GroundLink(link, Signer(key, time.time) if key else None) for link in links]
        for ground in grounds:
            await stack.enter_async_context(ground.running())
        for ground in grounds:
            await ground.hear_anyone(timeout_s)
        await asyncio.sleep(_OTHERS_SHOW_WITHIN_S)
        tasks = [
            asyncio.create_task(_hear(ground, system_id, say))
            for ground in grounds
            for system_id in ground.autopilots
        ]
        for task in tasks:
            stack.callback(task.cancel)
        if not (heard := list(filter(None, await asyncio.gather(*tasks)))):
            raise OperationError("no ArduCopter multirotor is heard.")
        return sorted(heard, key=lambda each: each.system_id)


async def _hear(ground: GroundLink, system_id: int, say: Callable[[str], None]) -> Heard | None:
    vehicle, link, twins = ground.vehicle(system_id), ground.channel.link.name, Twins()

    def look_for_twin(message: Message) -> None:
        sender = message.get_srcSystem(), message.get_srcComponent()
        if (
            isinstance(message, mav.MAVLink_global_position_int_message)
            and sender == vehicle.target
        ):
            twins.feed(message)

    ground.channel.listeners.append(look_for_twin)
    ground.each_second.append(Streams(vehicle, mav.MAVLink_sys_status_message).tend)
    try:
        if not await _is_a_multirotor(vehicle):
            say(f"Left out: {vehicle.name} on {link}, which is not an ArduCopter multirotor.")
            return None
        _refuse_if_unfit(vehicle)
        if not await vehicle.until(lambda: _is_located(vehicle), 5):
            say(f"Waiting for {vehicle.name} to find its position.")
            await vehicle.until(lambda: _is_located(vehicle) or bool(twins), _FIX_WITHIN_S)
        values = await parameters.read(vehicle, _ASKED)
        if twins:
            raise OperationError("two aircraft use that id. Give each its own")
        pad = _pad(vehicle)
    except OperationError as error:
        raise OperationError(f"{vehicle.name} on {link}: {error}.") from error
    figures, notes = dict(_speeds(values)), list[str]()
    if len(cells := possible_cells(vehicle.volts, values)) == 1:
        figures["battery_cells"] = cells[0]
        mah = values.get("BATT_CAPACITY", 0)
        if mah != STOCK_MAH and 1 <= (wh := mah / 1000 * cells[0] * NOMINAL_CELL_V) <= 1e5:
            figures["battery_wh"] = math.floor(wh * 10 + 1e-6) / 10
    else:
        reads = f"{vehicle.volts:.1f} V" if 1 < vehicle.volts < 65.5 else "no battery"
        notes.append(f"System {system_id} reads {reads}, which does not tell its number of cells.")
    knows_its_cells = bool(values.get("MOT_BAT_VOLT_MAX"))
    return Heard(link, system_id, vehicle.kind, pad, figures, notes, knows_its_cells)


async def _is_a_multirotor(vehicle: Vehicle) -> bool:
    await vehicle.until(lambda: vehicle.heartbeat is not None, 10)
    if (beat := vehicle.heartbeat) is None:
        raise OperationError(vehicle.why_unanswered())
    return beat.autopilot == mav.MAV_AUTOPILOT_ARDUPILOTMEGA and beat.type in MULTIROTORS


def _refuse_if_unfit(vehicle: Vehicle) -> None:
    if not 1 <= vehicle.target[0] <= MAX_SYSTEM_ID:
        raise OperationError(f"its system id must be from 1 to {MAX_SYSTEM_ID}")
    if vehicle.armed:
        raise OperationError("it is armed. Land it on its pad, and disarm it")


def _is_located(vehicle: Vehicle) -> bool:
    fix = vehicle.gps_fix >= mav.GPS_FIX_TYPE_3D_FIX and vehicle.position is not None
    return fix and vehicle.knows_position and vehicle.is_fresh(mav.MAVLink_sys_status_message)


def _pad(vehicle: Vehicle) -> Pad:
    """The height is the GPS's, since the barometer drifts while the aircraft is parked."""
    if vehicle.gps_fix < mav.GPS_FIX_TYPE_3D_FIX or (position := vehicle.position) is None:
        raise OperationError(
            "it has no GPS fix, so its pad is not known. Stand it on its pad under open sky, or "
            "give --pad in place of --link"
        )
    try:
        return Pad(lat=position.lat, lon=position.lon, alt_m=round(vehicle.gps_alt_m, 1))
    except ValidationError as error:
        raise OperationError(f"it stands where no pad can be: {explain(error)}") from error


def _speeds(values: Values) -> Iterator[tuple[str, float]]:
    for key, (name, least, most) in _LIMITS.items():
        if (held := value_of(name, values)) and math.isfinite(held):
            yield key, min(max(round(held / 100, 2), least), most)


def possible_cells(volts: float, values: Values) -> list[int]:
    """MOT_BAT_VOLT_MAX settles it, where somebody has set that and the voltage agrees."""
    motors_v = values.get("MOT_BAT_VOLT_MAX", 0)
    if motors_v:
        return [
            cells
            for cells in _CELLS
            if abs(motors_v / _FULL_CELL_V - cells) < 0.5
            and _EMPTY_CELL_V <= volts / cells <= _FULL_CELL_V + 0.15
        ]
    return [cells for cells in _CELLS if _CELL_V[0] <= volts / cells <= _CELL_V[1]]
