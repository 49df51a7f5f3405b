"""Sets an aircraft that cannot get home down on a landing place, from the ground or on board.

It is flown there in GUIDED. If no other order follows, it hovers there until its critical failsafe
lands it. Setting that off is also how it is landed, since no other failsafe then takes it up again.
"""

import contextlib
from collections.abc import Callable, Sequence

from skymule.controller.autopilot import commands
from skymule.controller.autopilot.charger import ChargerSwitch
from skymule.controller.autopilot.vehicle import Position, Vehicle
from skymule.controller.flight.recall import PATIENCE_S
from skymule.energy.diversion import OVERHEAD_M, LandingPlace, place_to_land
from skymule.energy.endurance import Endurance
from skymule.errors import OperationError
from skymule.mavlink.modes import ON_MISSION, Mode
from skymule.site.geodesy import describe, distance_m
from skymule.site.model import Uav

_STILL_MPS = 3.0
_MORE_THAN_ANY_MAH = 1e7


class Diversion:
    """`on_start` is told why and where to, before the first order."""

    def __init__(
        self,
        uav: Uav,
        vehicle: Vehicle,
        endurance: Endurance,
        places: Callable[[], Sequence[LandingPlace]],
        on_start: Callable[[str], None],
    ) -> None:
        self._uav, self._vehicle, self._endurance = uav, vehicle, endurance
        self._places, self._on_start = places, on_start
        self._place: LandingPlace | None = None

    @property
    def is_under_way(self) -> bool:
        return self._place is not None and self._vehicle.mode == Mode.GUIDED

    async def tend(self, nearest_s: float) -> bool:
        """Called each second in which it may be steered. Returns whether it is in its hands."""
        vehicle, here = self._vehicle, self._vehicle.position
        if here and vehicle.mode in ON_MISSION:
            self._choose(here, nearest_s)
        if not (here and self._place and vehicle.mode in (Mode.GUIDED, *ON_MISSION)):
            return False
        is_there = distance_m(here, self._place) <= OVERHEAD_M and vehicle.speed_mps < _STILL_MPS
        if is_there or vehicle.landed:
            await self._land()
        elif vehicle.mode != Mode.GUIDED:
            target = Position(self._place.lat, self._place.lon, here.alt_amsl_m)
            await commands.fly_to(vehicle, target, PATIENCE_S)
            await vehicle.until(lambda: vehicle.mode == Mode.GUIDED, PATIENCE_S)
        return True

    def _choose(self, here: Position, nearest_s: float) -> None:
        endurance, pad, place = self._endurance, self._uav.pad, None
        if distance_m(here, pad) > pad.radius_m + OVERHEAD_M and not endurance.gets_home(nearest_s):
            if self._vehicle.landed:  # no flight is safer than none
                place = LandingPlace(here.lat, here.lon, 0, 0)
            else:
                place = place_to_land(self._places(), here, here.alt_amsl_m, endurance.range_m, pad)
        if place and place != self._place:
            where = place.name or describe(place.lat, place.lon)
            self._on_start(
                f"it has {endurance.gauge.left_wh:.0f} Wh left, and home takes "
                f"{endurance.home_wh(nearest_s):.0f}, so it comes down at {where}"
            )
        self._place = place

    async def _land(self) -> None:
        vehicle = self._vehicle
        with contextlib.suppress(OperationError):
            await ChargerSwitch(vehicle, self._uav.charger).switch_off(PATIENCE_S)
        try:
            await commands.set_parameter(vehicle, "BATT_CRT_MAH", _MORE_THAN_ANY_MAH, PATIENCE_S)
            await vehicle.until(lambda: vehicle.battery_critical, PATIENCE_S)
        finally:  # it has latched, and must not keep a pilot from arming with another battery
            await commands.set_parameter(vehicle, "BATT_CRT_MAH", 0, PATIENCE_S)
