"""pymavlink's ArduPilot dialect, used only to pack and unpack messages.

`mavutil` is avoided: it switches protocol version for the whole process and swallows errors.
"""

from typing import TypeAlias

from pymavlink.dialects.v20 import ardupilotmega as mav

__all__ = ["GROUND_STATION", "Encoder", "Message", "addressee", "decode", "is_autopilot", "mav"]

Message: TypeAlias = mav.MAVLink_message

GROUND_STATION = (255, mav.MAV_COMP_ID_USER1)
"""Our system and component. ArduPilot's link failsafe listens to system 255 by default. The
component differs from that of QGroundControl and Mission Planner, to tell replies apart."""

_DECODER = mav.MAVLink(None)


def decode(frame: bytes) -> Message:
    """The message in a frame that `framing` has accepted."""
    return _DECODER.decode(bytearray(frame))


class Encoder:
    """Turns one component's messages into numbered MAVLink 2 frames."""

    def __init__(self, system: int, component: int) -> None:
        self._state = mav.MAVLink(None, system, component)

    def encode(self, message: Message) -> bytes:
        frame = message.pack(self._state)
        self._state.seq = (self._state.seq + 1) % 256
        return bytes(frame)


def addressee(message: Message) -> tuple[int, int]:
    """The system and component that a message is meant for. 0 stands for all."""
    fields = vars(message)
    return fields.get("target_system", 0), fields.get("target_component", 0)


def is_autopilot(heartbeat: mav.MAVLink_heartbeat_message) -> bool:
    """Ground stations, gimbals and companions send heartbeats too, some naming an autopilot."""
    return heartbeat.autopilot != mav.MAV_AUTOPILOT_INVALID and heartbeat.type not in (
        mav.MAV_TYPE_GCS,
        mav.MAV_TYPE_ONBOARD_CONTROLLER,
        mav.MAV_TYPE_GIMBAL,
        mav.MAV_TYPE_CAMERA,
        mav.MAV_TYPE_ADSB,
    )
