"""Lets another ground station watch the fleet."""

from collections.abc import Sequence

from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import Message, mav
from skymule.mavlink.links import Link

_READS = (
    mav.MAVLink_param_request_list_message,
    mav.MAVLink_param_request_read_message,
    mav.MAVLink_mission_request_list_message,
    mav.MAVLink_mission_request_message,
    mav.MAVLink_mission_request_int_message,
    mav.MAVLink_request_data_stream_message,
)
_READING_COMMANDS = (
    mav.MAV_CMD_REQUEST_MESSAGE,
    mav.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES,
    mav.MAV_CMD_REQUEST_PROTOCOL_VERSION,
    mav.MAV_CMD_GET_HOME_POSITION,
)
_PILOTING = (
    mav.MAVLink_command_long_message,
    mav.MAVLink_command_int_message,
    mav.MAVLink_set_mode_message,
    mav.MAVLink_set_position_target_global_int_message,
)


def forward(channels: Sequence[Channel], out: Link, *, commands: bool) -> None:
    """Copy everything heard to `out`. Requests to read come back, and orders if `commands`.

    Missions and parameters can never be written this way: that would undo the preflight.
    """

    def outward(frame: bytes, sent: bool) -> None:
        if not sent:
            out.send(frame)

    def inward(message: Message) -> None:
        reads = isinstance(message, _READS) or (
            isinstance(message, mav.MAVLink_command_long_message)
            and message.command in _READING_COMMANDS
        )
        if reads or (commands and isinstance(message, _PILOTING)):
            for channel in channels:
                channel.send_frame(
                    bytes(message.get_msgbuf()), getattr(message, "target_system", None)
                )

    for channel in channels:
        channel.taps.append(outward)
    Channel(out).listeners.append(inward)
