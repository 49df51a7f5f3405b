"""Writes the firmware's battery failsafes before a launch, and keeps them true in flight."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

from skymule.controller.autopilot import commands
from skymule.controller.autopilot.exchange import PATIENCE_S, unanswered
from skymule.controller.autopilot.vehicle import Vehicle
from skymule.energy.endurance import Endurance
from skymule.energy.failsafes import TIMER_S, Failsafes
from skymule.errors import OperationError
from skymule.mavlink.items import Command, Item, Speed

_IN_FLIGHT_S = 3.0
_RESET_SHARE = 0.05
_SLOW_MPS, _SLOWER, _BRAKING_S = 6.5, 0.6, 6.0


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
    # The thresholds are mAh left of BATT_CAPACITY, and 0 is off. A battery that may give more than
    # that gets the least that is on. The low one must stand above the critical one.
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


async def set_off_critical(vehicle: Vehicle, patience_s: float) -> None:
    """By a threshold that the count has passed. Left on board, it is far from a new count."""
    aboard = await commands.read_parameters(vehicle, [("BATT_CAPACITY",)])
    if not aboard:
        raise unanswered(vehicle, "BATT_CAPACITY could not be read")
    passed_mah = max(round(aboard["BATT_CAPACITY"] - (vehicle.used_mah or 0) * 0.9), 1)
    await commands.set_parameter(vehicle, "BATT_CRT_MAH", passed_mah, patience_s)
    if await vehicle.until(lambda: vehicle.battery_critical, patience_s):
        await commands.set_parameter(vehicle, "BATT_CRT_MAH", 0, patience_s)


class FailsafeGuard:
    """Keeps them from firing for nothing, while the aircraft is heard. They are safe without it.

    `on_change` is given the failsafes as they are on board. While the low one may be either of two,
    it is given the higher.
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
        self._slowed_s = -math.inf

    async def tend(self, flown_s: float, *, is_homebound: bool) -> None:
        """What fails is tried again at the next call."""
        vehicle, endurance = self._vehicle, self._endurance
        if vehicle.battery_critical:
            return
        with contextlib.suppress(OperationError):
            # On the way out, the lower speed would outlast a turn, and then waste a tail wind.
            if is_homebound and endurance.is_strained(vehicle.volts, vehicle.amps):
                await self._slow_down()
            if self._aboard.is_outdated(endurance.gauge):
                await self._choose_again(flown_s)

    async def _slow_down(self) -> None:
        """For this leg. Against the wind, that also takes no more energy for each metre."""
        vehicle = self._vehicle
        if vehicle.speed_mps > _SLOW_MPS and abs(vehicle.uptime_s - self._slowed_s) > _BRAKING_S:
            order = Item.order(Command.CHANGE_SPEED, Speed.GROUND, vehicle.speed_mps * _SLOWER, -1)
            await commands.perform(vehicle, "slow down", order, _IN_FLIGHT_S)
            self._slowed_s = vehicle.uptime_s

    async def _choose_again(self, flown_s: float) -> None:
        """The sag has proved other than was expected. The counts do not depend on it."""
        old, vehicle = self._aboard, self._vehicle
        new = self._endurance.failsafes(old.landing_wh, flown_s, clears_unaided=old.clears_unaided)
        new = replace(new, low_wh=old.low_wh, critical_wh=old.critical_wh)
        higher_v = max(old.low_v, new.low_v)
        self._on_change(replace(old, low_v=higher_v))
        await _write_volts(vehicle, new, old.critical_v, _IN_FLIGHT_S)
        self._aboard, self._endurance.critical_v = new, new.critical_v
        self._on_change(replace(new, low_v=higher_v) if vehicle.battery_failsafe else new)
