"""Brings an aircraft home from any point of its sortie, along the mission's return paths."""

from collections.abc import Callable, Sequence

from skymule.controller.autopilot import commands
from skymule.controller.autopilot.charger import ChargerSwitch
from skymule.controller.autopilot.vehicle import Vehicle
from skymule.mavlink.items import MOTOR_STOP, Command, Item
from skymule.mavlink.modes import Mode
from skymule.mission.plan import Sortie

PATIENCE_S = 3.0
"""Short, because the right order depends on where the aircraft is, and it keeps moving."""
_CLEAR_OF_THE_PAD_M = 5.0


def is_homebound(vehicle: Vehicle, sortie: Sortie) -> bool:
    """Whether the aircraft has no more visits ahead of it."""
    if landed_at(sortie, vehicle.seq) is not None:
        return False
    return vehicle.mode == Mode.AUTO_RTL or vehicle.seq > sortie.track.stays[-1].seq


async def turn_back(
    vehicle: Vehicle, sortie: Sortie, before_each: Callable[[], None] | None = None
) -> None:
    """Give the order that suits the aircraft's present item. Repeat until `is_homebound`.

    `before_each` may raise, to prevent an order that would move it.
    """
    # From a LAND to the next TAKEOFF, AUTO_RTL is accepted and changes nothing, and RTL would
    # leave the aircraft idling on the ground. So it is sent to this cluster's own return path.
    if (index := landed_at(sortie, vehicle.seq)) is not None:
        await return_from(vehicle, sortie, index, before_each)
    elif not _is_lifting_off(vehicle, sortie):
        await commands.set_mode(vehicle, Mode.AUTO_RTL, PATIENCE_S, before_each)


def _is_lifting_off(vehicle: Vehicle, sortie: Sortie) -> bool:
    """A turn would now move it sideways to the pad's centre, with its legs at the ground."""
    here, climbs = vehicle.position, vehicle.mode == Mode.AUTO and vehicle.seq <= 1
    is_low = here is not None and here.alt_amsl_m < sortie.items[0].alt_m + _CLEAR_OF_THE_PAD_M
    return climbs and is_low and not vehicle.landed


async def return_from(
    vehicle: Vehicle, sortie: Sortie, index: int, before_each: Callable[[], None] | None = None
) -> None:
    """From the landing of this visit."""
    landing = _last_move(sortie, sortie.track.stays[index].seq)
    assert landing
    await ChargerSwitch(vehicle, sortie.uav.charger).switch_off(PATIENCE_S)
    motors_on = Item.order(Command.AUX_FUNCTION, MOTOR_STOP, 0)
    if motors_on in sortie.items:
        await commands.perform(vehicle, "restart its motors", motors_on, PATIENCE_S)
    await commands.go_to_item(
        vehicle, _return_path_from(sortie.items, landing), PATIENCE_S, before_each
    )
    if vehicle.mode in (Mode.GUIDED, Mode.GUIDED_NOGPS):
        await commands.start_mission(vehicle, PATIENCE_S, before_each)


async def fly_on(vehicle: Vehicle, mode: Mode) -> None:
    """Out of GUIDED_NOGPS, where it drifts. Without a position, it can only land."""
    try:
        await commands.set_mode(vehicle, mode, PATIENCE_S)
    except commands.RefusedError:
        await commands.set_mode(vehicle, Mode.LAND, PATIENCE_S)


def landed_at(sortie: Sortie, seq: int) -> int | None:
    """The number of the visit, if the item lies from its LAND to before the next take-off."""
    latest = _last_move(sortie, seq) if seq < sortie.track.seq[-1] else None
    if latest is None or latest.command != Command.LAND:
        return None
    # Up to three items lie between a stay and its take-off.
    return sum(stay.seq + 3 < seq for stay in sortie.track.stays)


def _last_move(sortie: Sortie, seq: int) -> Item | None:
    moves = (item for item in sortie.items[seq:0:-1] if item.is_nav and item.has_position)
    return next(moves, None)


def _return_path_from(items: Sequence[Item], place: Item) -> int:
    def first_move(seq: int) -> Item:
        return next(item for item in items[seq:] if item.is_nav)

    starts = (seq for seq, item in enumerate(items) if item.command == Command.RETURN_PATH_START)
    return max(
        seq
        for seq in starts
        if abs(first_move(seq).lat - place.lat) + abs(first_move(seq).lon - place.lon) < 3e-7
    )
