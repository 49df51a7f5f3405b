"""Which frames are worth logging. While an aircraft is parked, a sample shows that all is well."""

from skymule.controller.allowance import Allowance
from skymule.controller.autopilot.streams import INTERVALS_S
from skymule.controller.clock import now_s
from skymule.controller.corrections.packets import CARRIERS
from skymule.controller.flight.airfield import Airfield
from skymule.mavlink.codec import decode, mav
from skymule.mavlink.framing import header

_PARKED_AFTER_S = 300.0
_SAMPLE_S, _SAMPLE_EVERY_S = 4.0, 300.0
_ROUTINE = {
    *(kind.id for kind in INTERVALS_S),
    mav.MAVLINK_MSG_ID_HEARTBEAT,
    mav.MAVLINK_MSG_ID_RELAY_STATUS,
    mav.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW,
    mav.MAVLINK_MSG_ID_RADIO_STATUS,
    mav.MAVLINK_MSG_ID_SYSTEM_TIME,
    mav.MAVLINK_MSG_ID_TIMESYNC,
    mav.MAVLINK_MSG_ID_WIND,
}
_COMMANDS = mav.MAVLINK_MSG_ID_COMMAND_LONG, mav.MAVLINK_MSG_ID_COMMAND_ACK


class Thinning:
    def __init__(self, airfield: Airfield) -> None:
        self._airfield = airfield
        self._corrections = Allowance(bytes_per_s=5, most_bytes=20_000)
        self._active_s: dict[int, float] = {}
        self._parked: set[int] = set()
        self._all_parked, self._sampled_s = False, now_s()

    def tend(self) -> None:
        """Once a second."""
        for aircraft in self._airfield.aircraft.values():
            if (
                aircraft.job
                or aircraft.vehicle.armed
                or aircraft.uav.system_id not in self._active_s
            ):
                self._active_s[aircraft.uav.system_id] = now_s()
        self._parked = {n for n, s in self._active_s.items() if now_s() - s > _PARKED_AFTER_S}
        self._all_parked = len(self._parked) == len(self._active_s)
        if now_s() - self._sampled_s >= _SAMPLE_EVERY_S:
            self._sampled_s = now_s()

    def keeps(self, frame: bytes, sent: bool) -> bool:
        system, _, message_id = header(frame)
        if message_id in CARRIERS:
            return self._keeps_corrections(frame)
        is_parked = system in self._parked or (self._all_parked and system not in self._active_s)
        if not is_parked or now_s() - self._sampled_s < _SAMPLE_S:
            return True
        if message_id in _COMMANDS:
            return bool(getattr(decode(frame), "command", 0) != mav.MAV_CMD_SET_MESSAGE_INTERVAL)
        is_greeting = sent and message_id == mav.MAVLINK_MSG_ID_TUNNEL
        return not (is_greeting or message_id in _ROUTINE)

    def _keeps_corrections(self, frame: bytes) -> bool:
        """They would add 90 MB a day."""
        vehicles = (aircraft.vehicle for aircraft in self._airfield.aircraft.values())
        if any(vehicle.armed and vehicle.is_fresh() for vehicle in vehicles):
            return True
        if has_room := self._corrections.has_room():
            self._corrections.spend(len(frame))
        return has_room
