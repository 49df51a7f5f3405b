"""Proves that an aircraft which has waited at a cluster is fit to fly, and sends it home."""

import asyncio
from collections.abc import Awaitable, Callable

from skymule.controller.autopilot import commands, transfers
from skymule.controller.autopilot.vehicle import Vehicle
from skymule.controller.clock import now_s
from skymule.controller.flight import recall
from skymule.errors import OperationError
from skymule.mavlink.codec import mav
from skymule.mavlink.items import MOTOR_STOP, Command, Item, ListType, first_difference
from skymule.mavlink.modes import Mode
from skymule.mission.plan import Sortie
from skymule.site.geodesy import distance_m

_AT_THE_CLUSTER_M = 10.0
UPRIGHT_DEG = 25.0
BLOWN_OVER = "it has been blown over"
_DRIFTED_M, _CORRECTED_M = 1.0, 5.0
"""While it stands armed, the estimator follows a falling barometer only to within 4 m."""
_CORRECTION_SHOWS_S = 50.0
_BY_BAROMETER = 1


class DisturbedError(OperationError):
    """Somebody or something has been at it, so it must never leave by itself."""


async def depart(
    vehicle: Vehicle,
    sortie: Sortie,
    index: int,
    alt_m: float,
    before_arming: Callable[[], Awaitable[None]],
    look_again: Callable[[], None],
) -> None:
    """From the landing of this visit, where it believed itself at `alt_m` as the wait began.

    Raises `OperationError` with what stands against it. So may the two functions.
    """
    here, cluster = vehicle.position, sortie.visits[index].cluster
    if here is None or distance_m(here, cluster) > _AT_THE_CLUSTER_M:
        raise DisturbedError("it does not stand where it should have landed")
    was_armed = vehicle.armed
    await _correct_height(vehicle, alt_m)
    await _stands_upright(vehicle)
    if not was_armed:
        await before_arming()
    if difference := first_difference(
        sortie.items, await transfers.download(vehicle), ListType.MISSION
    ):
        raise OperationError(f"its mission has been changed: {difference}")
    if was_armed and not vehicle.armed:
        raise DisturbedError("it was disarmed as it was about to leave")
    if not vehicle.armed:
        # Arming would move home here. Landings slow down by it, and RTL ends there.
        await commands.lock_home(vehicle, sortie.items[0])
        await commands.perform(
            vehicle, "free its motors", Item.order(Command.AUX_FUNCTION, MOTOR_STOP, 0)
        )
        # In GUIDED_NOGPS the firmware would skip its checks of the position.
        await commands.set_mode(vehicle, Mode.GUIDED, recall.PATIENCE_S, look_again)
        await commands.arm(vehicle, recall.PATIENCE_S, look_again)
    await recall.return_from(vehicle, sortie, index, look_again)


async def _correct_height(vehicle: Vehicle, alt_m: float) -> None:
    """The pressure has changed meanwhile, by 8 m for each hPa. The next launch undoes this."""

    def error_m() -> float:
        assert vehicle.position
        return vehicle.position.alt_amsl_m - alt_m

    if abs(error_m()) < _DRIFTED_M:
        return
    aboard = await commands.read_parameters(vehicle, [("BARO_ALT_OFFSET",), ("EK3_SRC1_POSZ",)])
    if "BARO_ALT_OFFSET" in aboard and aboard.get("EK3_SRC1_POSZ", _BY_BAROMETER) == _BY_BAROMETER:
        offset_m = round(aboard["BARO_ALT_OFFSET"] - error_m(), 1)
        await commands.set_parameter(vehicle, "BARO_ALT_OFFSET", offset_m)
        await asyncio.sleep(_CORRECTION_SHOWS_S / vehicle.speedup)
    if not abs(error_m()) < _CORRECTED_M:
        raise OperationError("its height has drifted, and could not be corrected")


async def _stands_upright(vehicle: Vehicle) -> None:
    asked_s, attitude = now_s(), mav.MAVLink_attitude_message
    for _ in range(5):
        commands.request(vehicle, attitude)
        if await vehicle.until(lambda: vehicle.heard_s(attitude) > asked_s, 2):
            break
    else:
        raise OperationError("it does not tell whether it stands upright")
    if vehicle.tilt_deg > UPRIGHT_DEG:
        raise DisturbedError(BLOWN_OVER)
