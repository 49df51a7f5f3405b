"""An aircraft's battery monitor, and whether its readings let a sortie go on."""

import math

from skymule.controller.autopilot.vehicle import Vehicle
from skymule.energy.chemistry import NOMINAL_CELL_V
from skymule.energy.endurance import Endurance
from skymule.mavlink.codec import mav
from skymule.site.geodesy import distance_m
from skymule.site.model import Uav

_TOGETHER_S = 3.0
"""The count and the voltage come in different messages. Further apart, they do not match."""
_AFIELD_M = 50.0
_DROPOUT_S = 3.0
"""One that is seen to last so long may have lasted the 5 s that the firmware allows."""


def counter_wh(uav: Uav, vehicle: Vehicle) -> float | None:
    """The autopilot's count. That of a monitor which counts only mAh is at the nominal voltage."""
    if vehicle.used_wh is not None or vehicle.used_mah is None:
        return vehicle.used_wh
    return nominal_wh(uav, vehicle.used_mah)


def nominal_wh(uav: Uav, charge_mah: float) -> float:
    return charge_mah / 1000 * uav.battery_cells * NOMINAL_CELL_V


class Monitor:
    """Feeds one sortie's endurance. `volts` and `start_wh` are from before the launch."""

    def __init__(
        self, uav: Uav, vehicle: Vehicle, endurance: Endurance, volts: float, start_wh: float
    ) -> None:
        self._uav, self._vehicle = uav, vehicle
        self._endurance, self._gauge = endurance, endurance.gauge
        self._counter_wh, self._read_s, self._counted_s = start_wh, -math.inf, -math.inf
        self._resting_v = volts
        self._unhealthy_since_s: float | None = None
        self.has_dropped_out = False
        """From then on, the firmware ignores the low failsafe."""

    def read(self, time_s: float) -> None:
        """`time_s` is from the launch, by the aircraft's clock."""
        vehicle = self._vehicle
        if vehicle.monitor_is_healthy:
            self._unhealthy_since_s = None
        elif self._unhealthy_since_s is None:
            self._unhealthy_since_s = time_s
        elif vehicle.is_fresh(mav.MAVLink_battery_status_message):
            self.has_dropped_out |= time_s - self._unhealthy_since_s > _DROPOUT_S
        heard_s = vehicle.heard_s(mav.MAVLink_sys_status_message)
        is_new, self._read_s = heard_s > self._read_s, heard_s
        apart_s = abs(heard_s - vehicle.counted_s) * vehicle.speedup
        is_sound = vehicle.monitor_is_healthy and vehicle.volts > 0 and vehicle.amps >= 0
        if not (vehicle.armed or self._is_afield):  # its pad lifts the voltage
            self._count(min(vehicle.volts or math.inf, self._resting_v))
        elif is_sound and apart_s < _TOGETHER_S:
            self._count(vehicle.volts + vehicle.amps * self._gauge.ohms)
            self._counted_s = vehicle.counted_s
            if is_new:
                self._gauge.read(time_s, vehicle.volts, vehicle.amps)

    def shortfall(self, flown_s: float, time_s: float) -> str | None:
        """Why it should turn back. The firmware may have swallowed its own low failsafe."""
        endurance = self._endurance
        if self._is_up_to_date:
            endurance.follow(flown_s, time_s)
        if reason := endurance.shortfall(flown_s):
            return reason
        is_committed = flown_s >= endurance.budget.committed_s
        if self.has_dropped_out and not is_committed:
            return "its battery monitor has dropped out"
        is_low = self._vehicle.battery_failsafe
        if is_low and (not is_committed or endurance.is_worth_turning(flown_s)):
            return "its battery is low"
        return None

    @property
    def _is_afield(self) -> bool:
        here = self._vehicle.position
        return here is not None and distance_m(here, self._uav.pad) > _AFIELD_M

    @property
    def _is_up_to_date(self) -> bool:
        """After a silence, the position is heard before the count."""
        vehicle = self._vehicle
        placed_s = vehicle.heard_s(mav.MAVLink_global_position_int_message)
        return abs(placed_s - self._counted_s) * vehicle.speedup < _TOGETHER_S

    def _count(self, resting_v: float) -> None:
        uav, gauge = self._uav, self._gauge
        if (counted_wh := counter_wh(uav, self._vehicle)) is None:
            return
        more_wh = max(counted_wh - self._counter_wh, 0)
        if self._vehicle.used_wh is None:  # mAh, most of which were drawn under a hover's sag
            mean_v = (self._resting_v + resting_v) / 2
            mean_v -= min(gauge.ohms * uav.hover_w / mean_v, mean_v / 4)
            more_wh *= mean_v / (uav.battery_cells * NOMINAL_CELL_V)
        gauge.count(gauge.used_wh + more_wh)
        self._counter_wh, self._resting_v = max(counted_wh, self._counter_wh), resting_v
