"""The built-in copter on the air: commands and parameters in, telemetry out."""

import asyncio
import math
from collections.abc import Mapping
from functools import partial

from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import Message, mav
from skymule.mavlink.framing import header
from skymule.mavlink.items import Command, Item
from skymule.mavlink.links import Link
from skymule.mavlink.modes import Mode
from skymule.mavlink.signing import Signer, unix_time
from skymule.site.model import Uav
from skymule.sitl.copter.autopilot import Autopilot
from skymule.sitl.copter.ports import Port
from skymule.sitl.copter.telemetry import TELEMETRY
from skymule.sitl.copter.transfers import Transfers
from skymule.sitl.field import Field
from skymule.sitl.radio import End

_BOOT_S = 4.0
_WAKES_S = 15.0
"""Before the end of a stay, so that there is time to keep it on the ground."""
_FOR_THE_GROUND = mav.MAVLINK_MSG_ID_HEARTBEAT, mav.MAVLINK_MSG_ID_TUNNEL
_DO_COMMANDS = (Command.CHANGE_SPEED, Command.SET_RELAY, Command.SET_SERVO, Command.AUX_FUNCTION)
_WITH_A_PLACE = {
    mav.MAV_CMD_DO_REPOSITION: Autopilot.fly_to,
    mav.MAV_CMD_DO_SET_HOME: Autopilot.lock_home,
}


class Copter:
    def __init__(
        self,
        uav: Uav,
        field: Field,
        parameters: Mapping[str, float],
        link: Link,
        signer: Signer | None = None,
    ) -> None:
        self.uav = uav
        self.autopilot = Autopilot(uav, field, parameters)
        self.autopilot.say, self.autopilot.on_mode = self._say, self._mode_changed
        identity = uav.system_id, mav.MAV_COMP_ID_AUTOPILOT1
        self.channel, self._radio = Channel(link, identity, signer), link
        wire = End("payload wire", lambda _, frame: self.payload.on_bytes(frame, None))
        self.payload = End("payload port", lambda _, frame: self._from_payload(wire, frame))
        """The far end of the second serial port."""
        self._ports = [Port(self.channel), Port(Channel(wire, identity, signer))]
        self._asking = self._ports[0]
        for port in self._ports:
            port.channel.listeners.append(partial(self._receive, port))
        self._has_payload = False
        self.channel.taps.append(self._route_to_payload)
        self.transfers = Transfers(self.autopilot, self._reply)
        self._silent_until_s = 0.0

    async def run(self) -> None:
        pilot, seq, loop = self.autopilot, 0, asyncio.get_running_loop()
        pilot.body.time_s = pilot.booted_s = loop.time()
        while True:
            waiting = pilot.landed and not pilot.spooling
            step_s = 0.25 if not waiting else 0.5 if pilot.armed else 1.0
            await asyncio.sleep(pilot.body.time_s + step_s - loop.time())
            if (passed_s := loop.time() - pilot.body.time_s) > 2:  # the simulation has leapt
                step_s = passed_s
            pilot.step(step_s)
            self.transfers.step()
            if not pilot.battery.left_wh and pilot.body.on_ground:  # off, until its pad charges it
                self.reboot()
            if pilot.body.time_s < self._silent_until_s:
                continue
            is_next_item = seq != (seq := pilot.navigator.seq)
            for port in self._ports[: 1 + self._has_payload]:
                if is_next_item:
                    port.hurry(mav.MAVLINK_MSG_ID_MISSION_CURRENT)
                port.send_what_is_due(pilot)

    @property
    def rests_for_s(self) -> float:
        """How long it will surely stand where it is."""
        pilot, (seq, until_s) = self.autopilot, self.autopilot.navigator.delayed_until
        if pilot.gps_is_lost and pilot.mode in (Mode.AUTO, Mode.LAND):
            return math.inf if pilot.is_parked else 0
        if not pilot.armed:
            return math.inf if pilot.has_origin or not pilot.battery.left_wh else 0
        is_staying = pilot.landed and pilot.navigator.seq == seq
        if is_staying and pilot.mode == Mode.GUIDED_NOGPS:
            return math.inf
        waits = is_staying and pilot.mode == Mode.AUTO
        return until_s - pilot.body.time_s - _WAKES_S if waits else 0

    def reboot(self) -> None:
        self.autopilot.boot()
        self.transfers.boot()
        for port in self._ports:
            port.boot()
        self._silent_until_s = self.autopilot.body.time_s + _BOOT_S

    def set_parameter(self, name: str, value: float) -> None:
        if name in self.autopilot.parameters:
            self.autopilot.parameters[name] = self.autopilot.saved[name] = value

    def _route_to_payload(self, frame: bytes, sent: bool) -> None:
        if not sent and header(frame).message_id == mav.MAVLINK_MSG_ID_TUNNEL:
            self.payload.on_bytes(frame, None)

    def _from_payload(self, wire: End, frame: bytes) -> None:
        """What is not for the autopilot goes on to the radio as it is."""
        self._has_payload = True
        if header(frame).message_id in _FOR_THE_GROUND:
            self._radio.send(frame)
        else:
            asyncio.get_running_loop().call_soon(wire.on_bytes, frame, None)

    def _reply(self, message: Message) -> None:
        self._asking.channel.send(message)

    def _mode_changed(self) -> None:
        if self._has_payload:
            self._ports[1].channel.send(TELEMETRY[mav.MAVLINK_MSG_ID_HEARTBEAT](self.autopilot))

    def _say(self, text: str, severity: int = mav.MAV_SEVERITY_CRITICAL) -> None:
        for port in self._ports[: 1 + self._has_payload]:
            port.channel.send(mav.MAVLink_statustext_message(severity, text.encode()[:50]))

    def _receive(self, port: Port, message: Message) -> None:
        self._asking = port
        self._obey(message)
        self._asking = self._ports[0]

    def _obey(self, message: Message) -> None:
        pilot, sender = self.autopilot, (message.get_srcSystem(), message.get_srcComponent())
        for_us = getattr(message, "target_system", 0) in (0, self.uav.system_id)
        if not for_us or pilot.body.time_s < self._silent_until_s:
            return
        match message:
            case mav.MAVLink_heartbeat_message():
                if sender[0] == pilot.parameters["SYSID_MYGCS"]:
                    pilot.ground_station_s = pilot.body.time_s
            case mav.MAVLink_command_long_message():
                params = message.param1, message.param2, message.param3, message.param4
                result = (
                    self._command(Item(message.command, params))
                    if math.isfinite(sum(params[:2]))
                    else mav.MAV_RESULT_DENIED
                )
                self._reply(mav.MAVLink_command_ack_message(message.command, result, 0, 0, *sender))
            case mav.MAVLink_set_attitude_target_message():
                pilot.sink_level(message.thrust)
            case mav.MAVLink_command_int_message() if message.command in _WITH_A_PLACE:
                done = _WITH_A_PLACE[message.command](
                    pilot, message.x / 1e7, message.y / 1e7, message.z
                )
                result = mav.MAV_RESULT_ACCEPTED if done else mav.MAV_RESULT_FAILED
                self._reply(mav.MAVLink_command_ack_message(message.command, result, 0, 0, *sender))
            case mav.MAVLink_setup_signing_message() if not pilot.armed:
                stamp_s = unix_time(message.initial_timestamp) - pilot.body.time_s
                signer = Signer(bytes(message.secret_key), lambda: stamp_s + pilot.body.time_s)
                for port in self._ports:
                    port.channel.signer = signer
            case mav.MAVLink_gps_rtcm_data_message():
                pilot.sensors.corrected_s = pilot.body.time_s
            case mav.MAVLink_terrain_data_message():
                pilot.terrain.store(message)
            case mav.MAVLink_terrain_check_message():
                self._reply(pilot.terrain.report(message))
            case mav.MAVLink_set_mode_message():
                self._command(Item.order(mav.MAV_CMD_DO_SET_MODE, 1, message.custom_mode))
            case mav.MAVLink_request_data_stream_message() if message.req_message_rate:
                self._asking.stream_everything()
            case mav.MAVLink_param_request_list_message():
                self._send_parameters(*pilot.parameters)
            case mav.MAVLink_param_request_read_message():
                by_index = list(pilot.parameters)[message.param_index :][:1]
                self._send_parameters(
                    *(by_index if message.param_index >= 0 else [message.param_id])
                )
            case mav.MAVLink_param_set_message() if message.param_id in pilot.parameters:
                self.set_parameter(message.param_id, message.param_value)
                self._send_parameters(message.param_id)
            case _:
                self.transfers.receive(message)

    def _send_parameters(self, *names: str) -> None:
        """An unknown name gets no reply."""
        values = self.autopilot.parameters
        for name in filter(values.__contains__, names):
            numbers = values[name], mav.MAV_PARAM_TYPE_REAL32, len(values), list(values).index(name)
            self._reply(mav.MAVLink_param_value_message(name.encode(), *numbers))

    def _command(self, order: Item) -> int:
        pilot, (first, second), done = self.autopilot, order.params[:2], True
        match order.command:
            case mav.MAV_CMD_DO_SET_MODE:
                done = second in list(Mode) and pilot.set_mode(Mode(int(second)))
            case mav.MAV_CMD_NAV_RETURN_TO_LAUNCH | mav.MAV_CMD_NAV_LAND:
                done = pilot.set_mode(Mode.LAND if order.command == Command.LAND else Mode.RTL)
            case mav.MAV_CMD_COMPONENT_ARM_DISARM if first:
                done = pilot.arm()
            case mav.MAV_CMD_COMPONENT_ARM_DISARM:
                if done := pilot.landed:
                    pilot.disarm()
            case mav.MAV_CMD_MISSION_START:
                if first or second:
                    return mav.MAV_RESULT_DENIED
                done = pilot.start_mission()
            case mav.MAV_CMD_DO_SET_MISSION_CURRENT:
                done = pilot.go_to_item(int(first))
            case mav.MAV_CMD_DO_PAUSE_CONTINUE:
                if int(first) not in (0, 1):
                    return mav.MAV_RESULT_DENIED
                if not (done := pilot.set_paused(pauses := int(first) == 0)):
                    self._say(f"Failed to {'pause' if pauses else 'resume'}", mav.MAV_SEVERITY_INFO)
            case mav.MAV_CMD_SET_MESSAGE_INTERVAL if first in TELEMETRY:
                self._asking.set_interval(int(first), second / 1e6)
            case mav.MAV_CMD_REQUEST_MESSAGE if first in TELEMETRY:
                self._reply(TELEMETRY[int(first)](pilot))
            case mav.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES:
                self._reply(TELEMETRY[mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION](pilot))
            case mav.MAV_CMD_RUN_PREARM_CHECKS:
                if failure := pilot.prearm_failure():
                    self._say(f"PreArm: {failure}")
            case mav.MAV_CMD_BATTERY_RESET:
                if done := pilot.hardware.resets:
                    pilot.battery.reset_counter()
                    pilot.battery_failsafes.clear()
                    pilot.monitor_failsafe = False
            case mav.MAV_CMD_PREFLIGHT_CALIBRATION if order.params[2] == 1:
                if done := not pilot.armed:
                    pilot.sensors.zero(pilot.body.true_point[2])
            case mav.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN:
                if done := not pilot.armed:
                    self.reboot()
            case number if number in _DO_COMMANDS:
                pilot.obey(order)
            case _:
                return mav.MAV_RESULT_UNSUPPORTED
        return mav.MAV_RESULT_ACCEPTED if done else mav.MAV_RESULT_FAILED
