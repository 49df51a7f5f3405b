"""Keeps an aircraft sending the telemetry that supervision needs."""

import math

from skymule.controller.autopilot.commands import order
from skymule.controller.autopilot.vehicle import STALE_S, Vehicle
from skymule.controller.clock import now_s
from skymule.mavlink.codec import Message, mav

INTERVALS_S: dict[type[Message], float] = {
    mav.MAVLink_global_position_int_message: 1,
    mav.MAVLink_sys_status_message: 1,
    mav.MAVLink_mission_current_message: 1,
    mav.MAVLink_extended_sys_state_message: 1,
    mav.MAVLink_battery_status_message: 2,
    mav.MAVLink_gps_raw_int_message: 4,
    mav.MAVLink_ekf_status_report_message: 4,
}
"""With the heartbeat, the time and the charger's switch, about 175 bytes a second."""
_ASK_AGAIN_S = 3.0
_RARE_EVERY_S = 60.0


class Streams:
    """Intervals are lost on a reboot and requests on the air, so it asks until they come."""

    def __init__(self, vehicle: Vehicle, charger_report: type[Message]) -> None:
        self._vehicle = vehicle
        self._intervals_s = INTERVALS_S | {charger_report: 2.0, mav.MAVLink_system_time_message: 4}
        self._asked_s: dict[type[Message], float] = {}
        self._boots = vehicle.boots

    def tend(self, *, terrain: bool = False) -> None:
        vehicle, now = self._vehicle, now_s()
        contact_s = vehicle.hearing.contact_s
        if now - contact_s >= STALE_S:
            return
        if vehicle.boots != self._boots:  # what it streams unasked may come at other rates
            self._boots, self._asked_s = vehicle.boots, {}
        for kind, interval_s in self._intervals_s.items():
            overdue = contact_s - vehicle.heard_s(kind) > 3 * interval_s + 1
            if overdue or kind not in self._asked_s:
                self._ask(kind, interval_s, now - _ASK_AGAIN_S)
        # These come only when it lacks terrain or hears traffic, so their silence says nothing.
        self._ask(mav.MAVLink_adsb_vehicle_message, 0.5, now - _RARE_EVERY_S)
        if terrain:
            self._ask(mav.MAVLink_terrain_request_message, 2, now - _RARE_EVERY_S)

    def _ask(self, kind: type[Message], interval_s: float, unless_since_s: float) -> None:
        if self._asked_s.get(kind, -math.inf) <= unless_since_s:
            self._asked_s[kind] = now_s()
            request = order(
                self._vehicle, mav.MAV_CMD_SET_MESSAGE_INTERVAL, kind.id, interval_s * 1e6
            )
            self._vehicle.send(request)
