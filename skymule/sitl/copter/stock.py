"""ArduCopter 4.6's defaults for the parameters that the built-in copter knows."""

STOCK: dict[str, float] = {
    "ARMING_CHECK": 1,
    "AUTO_OPTIONS": 0,
    "BATT_CAPACITY": 3300,
    "BATT_CRT_VOLT": 0,
    "BATT_FS_CRT_ACT": 0,
    "BATT_FS_LOW_ACT": 0,
    "BATT_LOW_MAH": 0,
    "BATT_LOW_VOLT": 10.5,
    "BATT_MONITOR": 4,
    "DISARM_DELAY": 10,
    "FENCE_ACTION": 1,
    "FENCE_ENABLE": 0,
    "FENCE_TYPE": 7,
    "FS_GCS_ENABLE": 0,
    "FS_OPTIONS": 16,
    "FS_THR_ENABLE": 1,
    "LAND_ALT_LOW": 1000,
    "LAND_SPEED": 50,
    "LAND_SPEED_HIGH": 0,
    "MIS_OPTIONS": 0,
    "MIS_RESTART": 0,
    "PILOT_THR_BHV": 0,
    "PLND_ENABLED": 0,
    "PLND_STRICT": 1,
    "PLND_TYPE": 0,
    "RTL_ALT": 1500,
    "SYSID_MYGCS": 255,
    "WPNAV_ACCEL": 250,
    "WPNAV_ACCEL_Z": 100,
    "WPNAV_JERK": 1,
    "WPNAV_RADIUS": 200,
    "WPNAV_SPEED": 1000,
    "WPNAV_SPEED_DN": 150,
    "WPNAV_SPEED_UP": 250,
    **{
        f"RELAY{n}_{key}": value
        for n in range(1, 7)
        for key, value in (("FUNCTION", 0), ("PIN", -1), ("DEFAULT", 0))
    },
    **{f"SERVO{n}_FUNCTION": 32 + n if n <= 4 else 0 for n in range(1, 17)},
}
