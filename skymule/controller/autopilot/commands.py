"""Orders to an autopilot. Every one is safe to repeat, because a retry executes again."""

import math
from collections.abc import Callable, Iterable, Sequence

from skymule.controller.autopilot.exchange import PATIENCE_S, ask, exchange, unanswered
from skymule.controller.autopilot.vehicle import Position, Vehicle
from skymule.errors import OperationError
from skymule.mavlink.codec import Message, mav
from skymule.mavlink.items import Item
from skymule.mavlink.modes import Mode

_PARAMETERS_IN_FLIGHT = 8
_NO_RATES, _GENTLY_DOWN = 0b111, 0.33


class RefusedError(OperationError):
    pass


def order(vehicle: Vehicle, number: int, *params: float) -> mav.MAVLink_command_long_message:
    padded = [*params, *[0.0] * (7 - len(params))]
    return mav.MAVLink_command_long_message(*vehicle.target, number, 0, *padded)


async def command(
    vehicle: Vehicle,
    what: str,
    number: int,
    *params: float,
    patience_s: float = PATIENCE_S,
    before_each: Callable[[], None] | None = None,
) -> None:
    await _acknowledged(vehicle, what, order(vehicle, number, *params), patience_s, before_each)


async def _acknowledged(
    vehicle: Vehicle,
    what: str,
    message: mav.MAVLink_command_long_message | mav.MAVLink_command_int_message,
    patience_s: float,
    before_each: Callable[[], None] | None = None,
) -> None:
    """Send a command until it is acknowledged. A refusal is quoted in the firmware's words."""
    texts: list[str] = []
    vehicle.on_text.append(texts.append)
    try:
        ack = await ask(
            vehicle,
            message,
            mav.MAVLink_command_ack_message,
            lambda ack: ack.command == message.command and ack.result != mav.MAV_RESULT_IN_PROGRESS,
            f"the order to {what}",
            patience_s,
            before_each,
        )
        if ack.result != mav.MAV_RESULT_ACCEPTED:
            await vehicle.until(lambda: bool(texts), 1.5)
            known = mav.enums["MAV_RESULT"].get(ack.result)
            # Its texts may be about something else, so any result that tells more is named too.
            if known and (not texts or ack.result != mav.MAV_RESULT_FAILED):
                texts.append(known.name)
            reason = "; ".join(dict.fromkeys(texts)) or "no reason given"
            raise RefusedError(f"it refused to {what}: {reason}")
    finally:
        vehicle.on_text.remove(texts.append)


async def set_mode(
    vehicle: Vehicle,
    mode: Mode,
    patience_s: float = PATIENCE_S,
    before_each: Callable[[], None] | None = None,
) -> None:
    params = mav.MAV_CMD_DO_SET_MODE, mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, mode
    await command(
        vehicle, f"enter {mode.name}", *params, patience_s=patience_s, before_each=before_each
    )


async def arm(
    vehicle: Vehicle, patience_s: float = PATIENCE_S, before_each: Callable[[], None] | None = None
) -> None:
    number = mav.MAV_CMD_COMPONENT_ARM_DISARM
    await command(vehicle, "arm", number, 1, patience_s=patience_s, before_each=before_each)


async def disarm(vehicle: Vehicle, patience_s: float = PATIENCE_S) -> None:
    """Never forced, so an aircraft in the air refuses."""
    await command(vehicle, "disarm", mav.MAV_CMD_COMPONENT_ARM_DISARM, 0, patience_s=patience_s)


async def start_mission(
    vehicle: Vehicle, patience_s: float = PATIENCE_S, before_each: Callable[[], None] | None = None
) -> None:
    what, number = "start the mission", mav.MAV_CMD_MISSION_START
    await command(vehicle, what, number, patience_s=patience_s, before_each=before_each)


async def go_to_item(
    vehicle: Vehicle,
    seq: int,
    patience_s: float = PATIENCE_S,
    before_each: Callable[[], None] | None = None,
) -> None:
    what, number = f"go to item {seq}", mav.MAV_CMD_DO_SET_MISSION_CURRENT
    await command(vehicle, what, number, seq, patience_s=patience_s, before_each=before_each)


async def fly_to(vehicle: Vehicle, target: Position, patience_s: float = PATIENCE_S) -> None:
    """Enters GUIDED, flies a straight line, and hovers."""
    lat, lon = round(target.lat * 1e7), round(target.lon * 1e7)
    heading = *vehicle.target, mav.MAV_FRAME_GLOBAL, mav.MAV_CMD_DO_REPOSITION, 0, 0
    params = -1, mav.MAV_DO_REPOSITION_FLAGS_CHANGE_MODE, 0, 0
    message = mav.MAVLink_command_int_message(*heading, *params, lat, lon, target.alt_amsl_m)
    await _acknowledged(vehicle, "fly to a landing place", message, patience_s)


async def lock_home(vehicle: Vehicle, home: Item) -> None:
    """Until the next boot, arming no longer moves it."""
    heading = *vehicle.target, mav.MAV_FRAME_GLOBAL, mav.MAV_CMD_DO_SET_HOME, 0, 0
    place = round(home.lat * 1e7), round(home.lon * 1e7), home.alt_m
    message = mav.MAVLink_command_int_message(*heading, 0, 0, 0, 0, *place)
    await _acknowledged(vehicle, "keep its pad as its home", message, PATIENCE_S)


def request(vehicle: Vehicle, kind: type[Message]) -> None:
    """One message that is not streamed. Nothing waits for it."""
    vehicle.send(order(vehicle, mav.MAV_CMD_REQUEST_MESSAGE, kind.id))


def sink_level(vehicle: Vehicle) -> None:
    """In a guided mode, at a third of its rate of descent. It is not answered, and lasts 3 s."""
    half = math.radians(vehicle.heading_deg) / 2
    level = [math.cos(half), 0, 0, math.sin(half)]
    vehicle.send(
        mav.MAVLink_set_attitude_target_message(
            0, *vehicle.target, _NO_RATES, level, 0, 0, 0, _GENTLY_DOWN
        )
    )


async def perform(vehicle: Vehicle, what: str, item: Item, patience_s: float = PATIENCE_S) -> None:
    """Run a mission's DO item at once."""
    await command(vehicle, what, item.command, *item.params, patience_s=patience_s)


async def reset_battery(vehicle: Vehicle, monitors: Iterable[int]) -> None:
    """Clears their counts and latched failsafes. The autopilot believes this blindly."""
    mask = sum(1 << number for number in set(monitors))
    await command(vehicle, "reset the battery counter", mav.MAV_CMD_BATTERY_RESET, mask, 100)


async def firmware_version(vehicle: Vehicle) -> tuple[int, int, int]:
    request = order(vehicle, mav.MAV_CMD_REQUEST_MESSAGE, mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
    reply = await ask(
        vehicle, request, mav.MAVLink_autopilot_version_message, bool, "a request for its version"
    )
    vehicle.has_ftp = bool(reply.capabilities & mav.MAV_PROTOCOL_CAPABILITY_FTP)
    vehicle.has_a_board = bool(reply.board_version)
    major, minor, patch, _ = int(reply.flight_sw_version).to_bytes(4, "big")
    return major, minor, patch


async def read_parameters(vehicle: Vehicle, wanted: Iterable[Sequence[str]]) -> dict[str, float]:
    """Each parameter is asked for under all its names. One that has none of them is left out."""
    names = {name: tuple(aliases) for aliases in wanted for name in aliases}
    requests = {
        aliases: [
            mav.MAVLink_param_request_read_message(*vehicle.target, name.encode(), -1)
            for name in aliases
        ]
        for aliases in names.values()
    }
    replies = await exchange(
        vehicle,
        requests,
        mav.MAVLink_param_value_message,
        lambda reply: names.get(reply.param_id),
        _PARAMETERS_IN_FLIGHT,
    )
    # An unknown name gets no reply, which only a link that works both ways tells apart from loss.
    if len(replies) < len(requests):
        if not vehicle.is_fresh() or vehicle.link_quality < 0.3:
            raise unanswered(vehicle, "its parameters could not be read")
        first = mav.MAVLink_param_request_read_message(*vehicle.target, b"", 0)
        await ask(vehicle, first, mav.MAVLink_param_value_message, bool, "a request for parameters")
    return {reply.param_id: reply.param_value for reply in replies.values()}


async def set_parameter(
    vehicle: Vehicle, name: str, value: float, patience_s: float = PATIENCE_S
) -> None:
    await ask(
        vehicle,
        mav.MAVLink_param_set_message(
            *vehicle.target, name.encode(), value, mav.MAV_PARAM_TYPE_REAL32
        ),
        mav.MAVLink_param_value_message,
        lambda reply: (
            reply.param_id == name and abs(reply.param_value - value) <= abs(value) * 1e-5
        ),
        f"setting {name} to {value:g}",
        patience_s,
    )
