"""Gets ArduCopter to notice a touchdown in a strong wind, from the ground or on board.

Its land detector waits for as long as it asks to lean more than 15 degrees, and on the ground it
goes on asking. So it is told to sink level, in GUIDED_NOGPS. The detector then decides, by its own
evidence. No order here can stop a motor in the air: a mistake costs a few seconds of drift.
"""

import math
from collections.abc import Callable

from skymule.controller.autopilot import commands
from skymule.controller.autopilot.uptime import apart_s
from skymule.controller.autopilot.vehicle import Vehicle
from skymule.controller.flight import recall
from skymule.controller.flight.touchdown import STILL_MPS, Reading, Touchdown
from skymule.mavlink.codec import mav
from skymule.mavlink.items import Command
from skymule.mavlink.modes import ON_MISSION, Mode
from skymule.mission.plan import Sortie

_EVIDENCE = (
    mav.MAVLink_global_position_int_message,
    mav.MAVLink_extended_sys_state_message,
    mav.MAVLink_sys_status_message,
    mav.MAVLink_attitude_message,
)
_GPS_HEARD_S = 13.0
_NOTICES_WITHIN_S = 12.0
_MOVES_MPS = 1.0
_TRIES = 3
_PAYLOAD_FIRST_S = 20.0


class Levelling:
    """With `defers`, a payload may be doing the same, and is given the time to."""

    def __init__(
        self, vehicle: Vehicle, sortie: Sortie, *, by_radio: bool, defers: bool = False
    ) -> None:
        self.lean_deg: float | None = None
        """What it asked for on the ground, the last time that this end began."""
        self.on_noticed: Callable[[], None] = lambda: None
        self.on_failure: Callable[[], None] = lambda: None
        self._vehicle, self._sortie, self._by_radio = vehicle, sortie, by_radio
        self._defers_s = _PAYLOAD_FIRST_S * defers
        self._touchdown, self._tries = Touchdown(self._defers_s), 0
        self._ours_from: Mode | None = None
        """The mode from which this end has begun."""
        self._level_since_s: float | None = None

    async def tend(self, *, lands_by_order: bool = False) -> bool:
        """Called each second in which it may be steered. Returns whether it is in its hands."""
        vehicle = self._vehicle
        was_landing = lands_by_order or vehicle.battery_critical
        if vehicle.mode == Mode.GUIDED_NOGPS:
            # A disarm rewinds the mission, and that is heard before the heartbeat.
            is_low = was_landing or vehicle.landed or self._is_at_a_landing
            if is_ours := bool(self._ours_from or is_low):
                await self._carry_on(Mode.LAND if was_landing else self._ours_from or Mode.AUTO)
            return is_ours
        self._level_since_s = None
        if vehicle.landed:
            self._ours_from, self._tries = None, 0
        may_steer = vehicle.mode in ON_MISSION or (vehicle.mode == Mode.LAND and was_landing)
        if not (may_steer and self._sits() and self._tries < _TRIES):
            return False
        self._tries, self.lean_deg = self._tries + 1, vehicle.asked.tilt_deg
        self._ours_from = Mode.LAND if vehicle.mode == Mode.LAND else Mode.AUTO
        self._touchdown.forget()
        try:
            await commands.set_mode(vehicle, Mode.GUIDED_NOGPS, recall.PATIENCE_S)
        except commands.RefusedError:  # a small board's firmware lacks the mode
            self.on_failure()
            raise
        commands.sink_level(vehicle)
        await self._shows(lambda: vehicle.mode == Mode.GUIDED_NOGPS)
        return True

    @property
    def _is_at_a_landing(self) -> bool:
        seq, items = self._vehicle.seq, self._sortie.items
        return seq < len(items) and items[seq].command == Command.LAND

    def _sits(self) -> bool:
        vehicle = self._vehicle
        if not (vehicle.is_landing and vehicle.speed_mps < STILL_MPS):
            self._touchdown.forget()
            return False
        commands.request(vehicle, mav.MAVLink_attitude_target_message)
        commands.request(vehicle, mav.MAVLink_attitude_message)
        if not vehicle.is_fresh(*_EVIDENCE):
            return False
        gps_age_s = vehicle.heard_s() - vehicle.heard_s(mav.MAVLink_gps_raw_int_message)
        is_measured = vehicle.monitor_is_healthy and vehicle.amps >= 0
        return self._touchdown.is_shown_by(
            Reading(
                vehicle.uptime_s,
                vehicle.is_landing,
                vehicle.speed_mps,
                vehicle.gps_alt_m if vehicle.has_fix and gps_age_s < _GPS_HEARD_S else math.nan,
                vehicle.volts * vehicle.amps / self._sortie.uav.hover_w if is_measured else 1,
                vehicle.tilt_deg,
                *vehicle.asked,
            )
        )

    async def _carry_on(self, before: Mode) -> None:
        vehicle = self._vehicle
        if self._level_since_s is None:
            self._level_since_s = vehicle.uptime_s
        level_s = apart_s(vehicle.uptime_s, self._level_since_s)
        if not self._ours_from:
            level_s -= self._defers_s
        moves = not vehicle.landed and vehicle.speed_mps > _MOVES_MPS
        if level_s < 0 and not moves:
            return
        if vehicle.landed:
            await self._finish_the_landing(before)
            self.on_noticed()
        elif moves or level_s > _NOTICES_WITHIN_S:
            await recall.fly_on(vehicle, before)
            if moves or self._tries in (0, _TRIES):
                self._tries = _TRIES
                self.on_failure()
        else:
            commands.sink_level(vehicle)
            return
        await self._shows(lambda: vehicle.mode != Mode.GUIDED_NOGPS or not vehicle.armed)
        self._ours_from = None

    async def _finish_the_landing(self, before: Mode) -> None:
        """As the firmware would have."""
        vehicle, sortie = self._vehicle, self._sortie
        if before == Mode.LAND:
            await commands.set_mode(vehicle, Mode.LAND, recall.PATIENCE_S)
        elif (index := recall.landed_at(sortie, vehicle.seq)) is None:
            await commands.disarm(vehicle, recall.PATIENCE_S)
        else:
            # A radio can deliver an order late, so none by radio leads to a stop of the motors.
            charger_on = sortie.track.stays[index].seq - 1
            seq = charger_on if self._by_radio else min(vehicle.seq + 1, charger_on)
            await commands.go_to_item(vehicle, seq, recall.PATIENCE_S)
            await commands.start_mission(vehicle, recall.PATIENCE_S)

    async def _shows(self, condition: Callable[[], bool]) -> None:
        await self._vehicle.until(condition, recall.PATIENCE_S / self._vehicle.speedup)
