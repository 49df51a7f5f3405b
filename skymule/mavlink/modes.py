"""ArduCopter's flight modes, and names for those of other vehicles."""

from enum import IntEnum

from skymule.mavlink.codec import mav


class Mode(IntEnum):
    STABILIZE = 0
    ACRO = 1
    ALT_HOLD = 2
    AUTO = 3
    GUIDED = 4
    LOITER = 5
    RTL = 6
    LAND = 9
    BRAKE = 17
    GUIDED_NOGPS = 20
    SMART_RTL = 21
    AUTO_RTL = 27


MULTIROTORS = (2, 3, 13, 14, 15, 29, 35)
"""The MAV_TYPEs from three rotors to twelve."""
ON_MISSION = (Mode.AUTO, Mode.AUTO_RTL)
_ENUMS = {
    mav.MAV_TYPE_FIXED_WING: "PLANE_MODE",
    **dict.fromkeys(range(19, 26), "PLANE_MODE"),  # the VTOL types
    mav.MAV_TYPE_GROUND_ROVER: "ROVER_MODE",
    mav.MAV_TYPE_SURFACE_BOAT: "ROVER_MODE",
    mav.MAV_TYPE_SUBMARINE: "SUB_MODE",
    mav.MAV_TYPE_ANTENNA_TRACKER: "TRACKER_MODE",
}


def mode_name(heartbeat: mav.MAVLink_heartbeat_message) -> str:
    family = _ENUMS.get(heartbeat.type, "COPTER_MODE")
    known = mav.enums[family].get(heartbeat.custom_mode)
    if known is None or heartbeat.autopilot != mav.MAV_AUTOPILOT_ARDUPILOTMEGA:
        return f"mode {heartbeat.custom_mode}"
    return known.name.removeprefix(f"{family}_")


def is_armed(heartbeat: mav.MAVLink_heartbeat_message) -> bool:
    return bool(heartbeat.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)
