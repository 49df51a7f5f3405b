"""Writes the firmware's battery failsafes before a launch, and keeps them true in flight."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from skymule.controller.autopilot import commands
from skymule.controller.autopilot.exchange import PATIENCE_S, unanswered
from skymule.controller.autopilot.vehicle import Vehicle
from skymule.energy.endurance import Endurance
from skymule.energy.failsafes import TIMER_S, Failsafes
from skymule.errors import OperationError

_IN_FLIGHT_S = 3.0
_RESET_SHARE = 0.05


async def write_failsafes(vehicle: Vehicle, failsafes: Failsafes) -> bool:
    """Returns whether those by the count are on. A count that was not reset may leave no room."""
    names = "BATT_CRT_VOLT", "BATT_CAPACITY"
    aboard = await commands.read_parameters(vehicle, zip(names))
    if len(aboard) < len(names):
        raise unanswered(vehicle, "its battery's parameters could not be read")
    await _write_volts(vehicle, failsafes, aboard["BATT_CRT_VOLT"], PATIENCE_S)
    await commands.set_parameter(vehicle, "BATT_LOW_TIMER", TIMER_S)
    capacity_mah, used_mah = aboard["BATT_CAPACITY"], vehicle.used_mah or 0
    low_mah, critical_mah = (
        round(capacity_mah - used_mah - drawn_wh * 1000 / failsafes.mean_v)
        for drawn_wh in (failsafes.low_wh, failsafes.critical_wh)
    )
    # A count that has run from 0 to BATT_CAPACITY is reason enough to land.
    is_on = critical_mah > 0 or used_mah < capacity_mah * _RESET_SHARE
    await commands.set_parameter(vehicle, "BATT_CRT_MAH", max(critical_mah, int(is_on)))
    await commands.set_parameter(vehicle, "BATT_LOW_MAH", max(low_mah, 2 * is_on))
    return is_on


async def _write_volts(
    vehicle: Vehicle, new: Failsafes, critical_v: float, patience_s: float
) -> None:
    """Broken off, it must leave the low one above the critical one, which is now `critical_v`."""
    values = [("BATT_LOW_VOLT", new.low_v), ("BATT_CRT_VOLT", new.critical_v)]
    for name, volts in reversed(values) if new.critical_v < critical_v else values:
        await commands.set_parameter(vehicle, name, volts, patience_s)


class FailsafeUpdates:
    """For whoever hears the aircraft in flight. They are safe without it, but fire sooner.

    `on_change` is given what may be on board, with the low one at the highest that it may be.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        endurance: Endurance,
        aboard: Failsafes,
        on_change: Callable[[Failsafes], None] = lambda _: None,
    ) -> None:
        self._vehicle, self._endurance, self._on_change = vehicle, endurance, on_change
        self._aboard, endurance.critical_v = aboard, aboard.critical_v
        self._may_be_lowered = self._is_lowered = False

    async def tend(self, flown_s: float, nearest_s: float, *, is_homebound: bool) -> None:
        """What fails is tried again at the next call."""
        endurance = self._endurance
        if self._vehicle.battery_critical:
            return
        with contextlib.suppress(OperationError):
            if self._may_be_lowered and not endurance.gets_home(nearest_s):
                await self.restore()
            elif is_homebound and endurance.would_land_for_nothing(nearest_s):
                await self._lower()
            elif self._aboard.is_outdated(endurance.gauge) and not self._may_be_lowered:
                await self._choose_again(flown_s)

    async def restore(self) -> None:
        """Also once it is down, for whoever flies it next."""
        if self._may_be_lowered:
            self._is_lowered = False
            await self._set("BATT_CRT_VOLT", self._aboard.critical_v)
            self._may_be_lowered, self._endurance.critical_v = False, self._aboard.critical_v

    async def _lower(self) -> None:
        if not self._is_lowered:
            self._may_be_lowered = True
            await self._set("BATT_CRT_VOLT", self._endurance.least_critical_v)
            await self._set("BATT_CRT_MAH", 0)
            self._is_lowered = True

    async def _choose_again(self, flown_s: float) -> None:
        """The sag has proved other than was expected. The counts do not depend on it."""
        old, vehicle = self._aboard, self._vehicle
        new = self._endurance.failsafes(old.landing_wh, flown_s, may_latch=old.may_latch)
        new = replace(new, low_wh=old.low_wh, critical_wh=old.critical_wh)
        highest_v = max(old.low_v, new.low_v)
        self._on_change(replace(old, low_v=highest_v))
        await _write_volts(vehicle, new, old.critical_v, _IN_FLIGHT_S)
        self._aboard, self._endurance.critical_v = new, new.critical_v
        self._on_change(replace(new, low_v=highest_v) if vehicle.battery_failsafe else new)

    async def _set(self, name: str, value: float) -> None:
        await commands.set_parameter(self._vehicle, name, value, _IN_FLIGHT_S)
