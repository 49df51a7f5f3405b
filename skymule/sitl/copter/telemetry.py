"""The messages that the built-in copter can send about itself."""

import math
from collections.abc import Callable
from functools import lru_cache

from skymule.mavlink.codec import Message, mav
from skymule.site.geodesy import Map
from skymule.sitl.copter.autopilot import Autopilot

_VERSION = int.from_bytes(bytes([4, 6, 2, mav.FIRMWARE_VERSION_TYPE_OFFICIAL]), "big")
_CAPABILITIES = (
    mav.MAV_PROTOCOL_CAPABILITY_MISSION_INT
    | mav.MAV_PROTOCOL_CAPABILITY_FTP
    | mav.MAV_PROTOCOL_CAPABILITY_MAVLINK2
    | mav.MAV_PROTOCOL_CAPABILITY_MISSION_FENCE
    | mav.MAV_PROTOCOL_CAPABILITY_MISSION_RALLY
)
_UNKNOWN = 65535


def _boot_ms(pilot: Autopilot) -> int:
    return int((pilot.body.time_s - pilot.booted_s) * 1000) % 2**32


def _place(pilot: Autopilot) -> tuple[int, int, int]:
    if not pilot.has_origin:
        return 0, 0, 0
    east, north, up = pilot.body.point
    north += pilot.gps_glitch_m * pilot.landed
    return *_degrees_e7(pilot.flat, east, north), round(up * 1000)


@lru_cache(maxsize=64)
def _degrees_e7(flat: Map, east: float, north: float) -> tuple[int, int]:
    """Two messages on two ports ask for each place, and an aircraft mostly stands or climbs."""
    lat, lon = flat.to_degrees((east, north))
    return round(float(lat) * 1e7), round(float(lon) * 1e7)


def _battery(pilot: Autopilot) -> tuple[int, int, int]:
    """Millivolts, centiamps, and the percentage that the counter believes is left."""
    battery, volts = pilot.battery, pilot.battery.volts
    percent = max(100 - int(100 * battery.counted_mah / pilot.parameters["BATT_CAPACITY"]), 0)
    return round(volts * 1000), min(round(battery.amps * 100), 32767), percent


def _heartbeat(pilot: Autopilot) -> Message:
    flags = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mav.MAV_MODE_FLAG_SAFETY_ARMED * pilot.armed
    state = mav.MAV_STATE_STANDBY if pilot.landed else mav.MAV_STATE_ACTIVE
    battery = pilot.battery_failsafes or pilot.monitor_failsafe
    if battery or pilot.link_failsafe or pilot.ekf_failsafe:
        state = mav.MAV_STATE_CRITICAL
    kind = mav.MAV_TYPE_QUADROTOR, mav.MAV_AUTOPILOT_ARDUPILOTMEGA
    return mav.MAVLink_heartbeat_message(*kind, flags, pilot.mode, state, 3)


def _position(pilot: Autopilot) -> Message:
    east, north, up = (round(speed * 100) for speed in pilot.body.ground_velocity)
    above_home_mm = round((pilot.body.point[2] - pilot.home[2]) * 1000)
    heading = round(math.degrees(math.atan2(east, north)) * 100) % 36000
    return mav.MAVLink_global_position_int_message(
        _boot_ms(pilot), *_place(pilot), above_home_mm, north, east, -up, heading
    )


def _status(pilot: Autopilot) -> Message:
    check, compass = mav.MAV_SYS_STATUS_PREARM_CHECK, mav.MAV_SYS_STATUS_SENSOR_3D_MAG
    health = check if pilot.armed or not pilot.prearm_failure() else 0
    health |= 0 if pilot.compass_is_broken else compass
    present = check | compass
    return mav.MAVLink_sys_status_message(present, present, health, 0, *_battery(pilot), *[0] * 6)


def _battery_status(pilot: Autopilot) -> Message:
    millivolts, centiamps, percent = _battery(pilot)
    battery, monitor = pilot.battery, pilot.hardware
    mah = round(battery.counted_mah) if monitor.counts_charge else -1
    hectojoules = round(battery.counted_wh * 36) if monitor.counts_energy else -1
    state = mav.MAV_BATTERY_CHARGE_STATE_OK
    if not pilot.monitor_is_healthy:
        state = mav.MAV_BATTERY_CHARGE_STATE_UNHEALTHY
    if pilot.battery_failsafes:
        critical = "CRT" in pilot.battery_failsafes
        state = (
            mav.MAV_BATTERY_CHARGE_STATE_CRITICAL if critical else mav.MAV_BATTERY_CHARGE_STATE_LOW
        )
    cells = [millivolts, *[_UNKNOWN] * 9]
    return mav.MAVLink_battery_status_message(
        0, 0, 0, 32767, cells, centiamps, mah, hectojoules, percent, 0, state
    )


def _gps(pilot: Autopilot) -> Message:
    best = mav.GPS_FIX_TYPE_RTK_FIXED if pilot.sensors.has_rtk else mav.GPS_FIX_TYPE_3D_FIX
    fix, satellites = (best, 14) if pilot.has_fix else (mav.GPS_FIX_TYPE_NO_FIX, 0)
    place = *_place(pilot)[:2], round(pilot.body.true_point[2] * 1000)
    return mav.MAVLink_gps_raw_int_message(
        _boot_ms(pilot) * 1000, fix, *place, 80, 120, _UNKNOWN, _UNKNOWN, satellites
    )


def _estimator(pilot: Autopilot) -> Message:
    flags = mav.EKF_POS_HORIZ_ABS if pilot.knows_position else mav.EKF_CONST_POS_MODE
    return mav.MAVLink_ekf_status_report_message(flags, 0, 0, 0, 0, 0)


def _landed(pilot: Autopilot) -> Message:
    state = mav.MAV_LANDED_STATE_IN_AIR
    if pilot.landed:
        state = mav.MAV_LANDED_STATE_ON_GROUND
    elif pilot.navigator.descending:
        state = mav.MAV_LANDED_STATE_LANDING
    return mav.MAVLink_extended_sys_state_message(mav.MAV_VTOL_STATE_MC, state)


def _attitude_target(pilot: Autopilot) -> Message:
    half = math.radians(pilot.lean_deg) / 2
    rolled = [math.cos(half), math.sin(half), 0, 0]
    return mav.MAVLink_attitude_target_message(_boot_ms(pilot), 0, rolled, 0, 0, 0, pilot.throttle)


def _servos(pilot: Autopilot) -> Message:
    motor = 1000 if not pilot.armed or pilot.motors_stopped else 1100 if pilot.landed else 1500
    pwm = [motor if n <= 4 else pilot.servo_pwm.get(n, 0) for n in range(1, 17)]
    return mav.MAVLink_servo_output_raw_message(_boot_ms(pilot) * 1000 % 2**32, 0, *pwm)


def _mission(pilot: Autopilot) -> Message:
    total = max(len(pilot.navigator.items) - 1, 0)
    state = mav.MISSION_STATE_ACTIVE if pilot.armed else mav.MISSION_STATE_NOT_STARTED
    if pilot.navigator.paused:
        state = mav.MISSION_STATE_PAUSED
    return mav.MAVLink_mission_current_message(pilot.navigator.seq, total, state)


def _version(_: Autopilot) -> Message:
    blank = bytes(8)
    return mav.MAVLink_autopilot_version_message(
        _CAPABILITIES, _VERSION, 0, 0, 0, blank, blank, blank, 0, 0, 0
    )


TELEMETRY: dict[int, Callable[[Autopilot], Message]] = {
    mav.MAVLINK_MSG_ID_HEARTBEAT: _heartbeat,
    mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: _position,
    mav.MAVLINK_MSG_ID_SYS_STATUS: _status,
    mav.MAVLINK_MSG_ID_BATTERY_STATUS: _battery_status,
    mav.MAVLINK_MSG_ID_GPS_RAW_INT: _gps,
    mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT: _estimator,
    mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: _landed,
    mav.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW: _servos,
    mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION: _version,
    mav.MAVLINK_MSG_ID_MISSION_CURRENT: _mission,
    mav.MAVLINK_MSG_ID_ATTITUDE: lambda p: mav.MAVLink_attitude_message(
        _boot_ms(p), math.radians(p.tilt_deg), 0, 0, 0, 0, 0
    ),
    mav.MAVLINK_MSG_ID_SYSTEM_TIME: lambda p: mav.MAVLink_system_time_message(
        round(p.gps_time_s * 1e6), _boot_ms(p)
    ),
    mav.MAVLINK_MSG_ID_ATTITUDE_TARGET: _attitude_target,
    mav.MAVLINK_MSG_ID_RELAY_STATUS: lambda p: mav.MAVLink_relay_status_message(
        _boot_ms(p), p.relays, 63
    ),
}
