"""What is known of one aircraft, from its autopilot's messages and nobody else's."""

import asyncio
import contextlib
import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from skymule.controller.autopilot.airtime import Airtime, RoundTrips
from skymule.controller.autopilot.arrivals import Arrivals
from skymule.controller.autopilot.hearing import Hearing
from skymule.controller.autopilot.writes import Writes
from skymule.controller.clock import now_s
from skymule.mavlink.aircraft_kind import Kind
from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import Message, addressee, is_autopilot, mav
from skymule.mavlink.modes import is_armed, mode_name
from skymule.mavlink.text import TextJoiner

STALE_S = 5.0
MIN_SATELLITES = 6
_NO_MISSION = 65535
_VITAL_SENSORS = (
    mav.MAV_SYS_STATUS_SENSOR_3D_GYRO
    | mav.MAV_SYS_STATUS_SENSOR_3D_ACCEL
    | mav.MAV_SYS_STATUS_SENSOR_3D_MAG
    | mav.MAV_SYS_STATUS_SENSOR_ABSOLUTE_PRESSURE
    | mav.MAV_SYS_STATUS_LOGGING
)


def is_from_autopilot(message: Message) -> bool:
    """A companion shares the aircraft's system id, and may leave its heartbeat's fields at 0."""
    if isinstance(message, mav.MAVLink_heartbeat_message) and not (
        is_autopilot(message) and (message.type or message.autopilot)
    ):
        return False
    return bool(message.get_srcComponent() == mav.MAV_COMP_ID_AUTOPILOT1)


class Position(NamedTuple):
    lat: float
    lon: float
    alt_amsl_m: float


class Asked(NamedTuple):
    """What an autopilot asked of its airframe, and when. It tells that only on request."""

    tilt_deg: float
    throttle: float
    uptime_s: float


class GpsTime(NamedTuple):
    unix_s: float
    uptime_s: float
    heard_s: float


class Vehicle:
    def __init__(self, channel: Channel, system_id: int, name: str, airtime: Airtime) -> None:
        self.channel, self.name, self.airtime = channel, name, airtime
        self.target = system_id, int(mav.MAV_COMP_ID_AUTOPILOT1)
        self.round_trips = RoundTrips()
        self.writes = Writes(channel.identity)
        self.hearing = Hearing(channel)
        self.on_text: list[Callable[[str], None]] = []
        self.has_ftp = True
        """Until it is found not to."""
        self.has_a_board: bool | None = None
        """Whether its firmware runs on a flight controller, and not on a computer."""
        self.kind: Kind = "real"
        """Until its parameters show otherwise."""
        self.top_speedup = 1.0
        """What was asked of a SITL. A busy computer runs it more slowly."""

        self.heartbeat: mav.MAVLink_heartbeat_message | None = None
        self.position: Position | None = None
        self.uptime_s = 0.0
        """Its own clock at that position, which wraps. A simulator's runs faster than ours."""
        self.speed_mps = 0.0
        self.heading_deg = self.tilt_deg = 0.0
        self.landed: bool | None = None
        self.is_landing = False
        self.asked = Asked(0, 1, 0)
        self.seq = 0
        self.mission_total: int | None = None
        """How many items it says its mission has, leaving out home."""
        self.mission_paused = False
        self.volts = self.amps = 0.0
        self.used_wh: float | None = None
        self.used_mah: float | None = None
        """Counted on board since the last boot or battery reset. Many monitors count only mAh."""
        self.counted_s = -math.inf
        self.charge_states: dict[int, int] = {}
        """Of each battery monitor, by its number from 0."""
        self.gps_fix = self.satellites = 0
        self.gps_alt_m = math.nan
        self.gps_times: deque[GpsTime] = deque(maxlen=3)
        self.knows_position = self.prearm_passed = self.has_a_failed_sensor = False
        self.payload_heard_s = -math.inf
        self.failsafe_s = self.ekf_failsafe_s = -math.inf
        """When a text last told of any failsafe, and of a landing for a lost position."""
        self.relays = 0
        self.servo_pwm: dict[int, int] = {}

        self._heard_s: dict[type[Message], float] = {}
        self._last_s, self._states_boot = -math.inf, 0
        self._arrivals = Arrivals(self._take)
        self._texts = TextJoiner()
        self._listeners: list[Callable[[Message], None]] = []

    @property
    def armed(self) -> bool:
        return self.heartbeat is not None and is_armed(self.heartbeat)

    @property
    def mode(self) -> int | None:
        return self.heartbeat.custom_mode if self.heartbeat else None

    @property
    def mode_name(self) -> str:
        return mode_name(self.heartbeat) if self.heartbeat else "unknown"

    @property
    def has_fix(self) -> bool:
        return bool(self.gps_fix >= mav.GPS_FIX_TYPE_3D_FIX)

    @property
    def has_rtk_fix(self) -> bool:
        return bool(self.gps_fix == mav.GPS_FIX_TYPE_RTK_FIXED)

    @property
    def has_good_position(self) -> bool:
        return self.has_fix and self.satellites >= MIN_SATELLITES and self.knows_position

    @property
    def in_failsafe(self) -> bool:
        return self.heartbeat is not None and self.heartbeat.system_status == mav.MAV_STATE_CRITICAL

    @property
    def battery_failsafe(self) -> bool:
        """It latches until the monitors are reset, or a reboot."""
        low = mav.MAV_BATTERY_CHARGE_STATE_LOW
        return self.battery_critical or low in self.charge_states.values()

    @property
    def battery_critical(self) -> bool:
        return mav.MAV_BATTERY_CHARGE_STATE_CRITICAL in self.charge_states.values()

    @property
    def monitor_is_healthy(self) -> bool:
        """Once a failsafe has fired, the firmware reports that instead."""
        return mav.MAV_BATTERY_CHARGE_STATE_UNHEALTHY not in self.charge_states.values()

    @property
    def boots(self) -> int:
        """How many reboots have been noticed."""
        return self._arrivals.uptime.boots

    @property
    def booted_s(self) -> float:
        return self._arrivals.uptime.booted_s

    @property
    def seems_fast(self) -> bool:
        """A modem that empties its buffer makes a real aircraft's clock seem so too."""
        return self._arrivals.uptime.pace > 1

    @property
    def speedup(self) -> float:
        """How many of its seconds pass in one of ours. For anything but a fast SITL, one."""
        uptime, top = self._arrivals.uptime, self.top_speedup
        return min(max(uptime.pace, 1), top) if uptime.is_pace_measured else top

    @property
    def link_quality(self) -> float:
        return self.hearing.quality

    @property
    def foreign_writes(self) -> int:
        """Rises at each sign that somebody else writes its mission, fence or rally points."""
        return self.writes.foreign

    def why_unanswered(self) -> str:
        """The likely reason that it does not do as asked, as a clause for a message."""
        return self.hearing.why_unanswered()

    def heard_s(self, *kinds: type[Message]) -> float:
        """When the stalest of these messages last arrived. With none given, when any did."""
        heard = (self._heard_s.get(kind, -math.inf) for kind in kinds)
        return min(heard, default=self._last_s)

    def is_fresh(self, *kinds: type[Message]) -> bool:
        return now_s() - self.heard_s(*kinds) < STALE_S

    def send(self, message: Message, *, every_path: bool = False) -> None:
        """By the quickest path alone, as a rule: an order's late copy could undo the next order."""
        self.channel.send(message, self.target[0], every_path=every_path)

    @contextlib.contextmanager
    def listening(self, listener: Callable[[Message], None]) -> Iterator[None]:
        """Pass on what the autopilot says, except its replies to other ground stations."""
        self._listeners.append(listener)
        try:
            yield
        finally:
            self._listeners.remove(listener)

    async def until(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        met = asyncio.Event()
        with self.listening(lambda _: met.set() if condition() else None):
            if not condition():
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(timeout_s):
                        await met.wait()
        return condition()

    def receive(self, message: Message) -> None:
        """Take a message from this aircraft's system id."""
        if is_from_autopilot(message):
            self.hearing.frame(message)
            self._arrivals.feed(message)
        elif message.get_srcComponent() == mav.MAV_COMP_ID_ONBOARD_COMPUTER:
            self.payload_heard_s = now_s()

    def _take(self, message: Message, heard_s: float) -> None:
        self._heard_s[type(message)], self._last_s = heard_s, max(heard_s, self._last_s)
        self._update(message)
        self.hearing.taken(message, heard_s)
        self.writes.autopilot_says(message, heard_s - self._arrivals.late_s)
        if self._listeners and self._is_for_us(message):
            for listener in tuple(self._listeners):
                listener(message)

    def _is_for_us(self, message: Message) -> bool:
        (system, component), ours = addressee(message), self.channel.identity
        return system in (0, ours[0]) and component in (0, ours[1])

    def _count(self, status: mav.MAVLink_battery_status_message) -> None:
        self.counted_s = self.heard_s(type(status))
        # -1 means "not counted", unless a count is passing it as the battery is charged.
        if status.energy_consumed != -1:
            self.used_wh = status.energy_consumed / 36
        if status.current_consumed != -1:
            self.used_mah = status.current_consumed

    def _update(self, message: Message) -> None:
        match message:
            case mav.MAVLink_global_position_int_message():
                self.channel.prefer_this_path(self.target)
                if message.lat or message.lon:
                    self.position = Position(
                        message.lat / 1e7, message.lon / 1e7, message.alt / 1e3
                    )
                self.speed_mps = math.hypot(message.vx, message.vy, message.vz) / 100
                self.uptime_s = message.time_boot_ms / 1000
                self.heading_deg = message.hdg / 100
            case mav.MAVLink_heartbeat_message():
                self.heartbeat = message
            case mav.MAVLink_sys_status_message():
                self.volts, self.amps = message.voltage_battery / 1e3, message.current_battery / 100
                health = message.onboard_control_sensors_health
                self.prearm_passed = bool(health & mav.MAV_SYS_STATUS_PREARM_CHECK)
                in_use = message.onboard_control_sensors_enabled & _VITAL_SENSORS
                self.has_a_failed_sensor = bool(in_use & ~health)
            case mav.MAVLink_mission_current_message():
                self.seq = message.seq
                told = message.total or message.mission_state  # MAVLink 1 has neither field
                self.mission_total = message.total % _NO_MISSION if told else None
                self.mission_paused = message.mission_state == mav.MISSION_STATE_PAUSED
            case mav.MAVLink_extended_sys_state_message():
                self.landed = message.landed_state == mav.MAV_LANDED_STATE_ON_GROUND
                self.is_landing = message.landed_state == mav.MAV_LANDED_STATE_LANDING
            case mav.MAVLink_attitude_target_message():
                tilt = 2 * math.asin(min(math.hypot(*message.q[1:3]), 1))
                self.asked = Asked(math.degrees(tilt), message.thrust, message.time_boot_ms / 1000)
            case mav.MAVLink_battery_status_message():
                if self._states_boot != self.boots:  # a monitor may be gone
                    self._states_boot, self.charge_states = self.boots, {}
                self.charge_states[message.id] = message.charge_state
                if message.id == 0:
                    self._count(message)
            case mav.MAVLink_attitude_message() if math.isfinite(message.roll + message.pitch):
                upright = math.cos(message.roll) * math.cos(message.pitch)
                self.tilt_deg = math.degrees(math.acos(upright))
            case mav.MAVLink_gps_raw_int_message():
                self.gps_alt_m = message.alt / 1e3
                self.gps_fix, self.satellites = message.fix_type, message.satellites_visible
            case mav.MAVLink_system_time_message() if message.time_unix_usec:
                if self.has_fix:  # or else it may be a board's own clock
                    times_s = message.time_unix_usec / 1e6, message.time_boot_ms / 1e3
                    self.gps_times.append(GpsTime(*times_s, self.heard_s(type(message))))
            case mav.MAVLink_ekf_status_report_message():
                position = message.flags & (mav.EKF_POS_HORIZ_ABS | mav.EKF_CONST_POS_MODE)
                self.knows_position = position == mav.EKF_POS_HORIZ_ABS
            case mav.MAVLink_relay_status_message():
                self.relays = message.on
            case mav.MAVLink_servo_output_raw_message() if message.port == 0:
                self.servo_pwm = {n: getattr(message, f"servo{n}_raw") for n in range(1, 17)}
            case mav.MAVLink_statustext_message():
                for text in self._texts.feed(message):
                    if "Failsafe" in text:
                        self.failsafe_s = now_s()
                    if text.startswith("EKF Failsafe: changed to"):
                        self.ekf_failsafe_s = now_s()
                    for listener in tuple(self.on_text):
                        listener(text)
