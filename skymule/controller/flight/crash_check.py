"""Whether an aircraft that has disarmed came down in a crash. On its pad, nothing else shows it."""

from skymule.controller.autopilot import commands
from skymule.controller.autopilot.uptime import apart_s
from skymule.controller.autopilot.vehicle import Vehicle
from skymule.energy.kinematics import LAND_FAST_MPS, LAND_MPS, LAND_SLOW_BELOW_M
from skymule.mavlink.codec import mav

_TIPPED_DEG = 30.0
_HEIGHT_ERROR_M = 2.5
"""Its own downwash disturbs the barometer."""
_ASKS = 4


class CrashCheck:
    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._last_armed: tuple[float, float] | None = None
        self._has_fallen = False

    def see_armed(self) -> None:
        if position := self._vehicle.position:
            self._last_armed = self._vehicle.uptime_s, position.alt_amsl_m

    def see_disarmed(self) -> None:
        """With the first position since. It has fallen if no landing is so fast."""
        vehicle, last, self._last_armed = self._vehicle, self._last_armed, None
        if last and vehicle.position and (taken_s := apart_s(vehicle.uptime_s, last[0])) >= 0:
            drop_m = last[1] - vehicle.position.alt_amsl_m - _HEIGHT_ERROR_M
            landing_mps = LAND_MPS if drop_m < LAND_SLOW_BELOW_M / 2 else 2 * LAND_FAST_MPS
            self._has_fallen = drop_m > landing_mps * taken_s

    async def sign(self) -> str | None:
        vehicle, kind = self._vehicle, mav.MAVLink_attitude_message
        if self._has_fallen:
            return "it was disarmed in the air"
        before_s = vehicle.heard_s(kind)
        for _ in range(_ASKS):
            commands.request(vehicle, kind)
            if await vehicle.until(lambda: vehicle.heard_s(kind) > before_s, 1):
                is_tipped = vehicle.tilt_deg > _TIPPED_DEG
                return f"it lies tilted by {vehicle.tilt_deg:.0f} degrees" if is_tipped else None
        return None
