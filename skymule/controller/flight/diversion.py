"""Sets an aircraft that cannot get home down on a landing place, from the ground or on board.

It is flown there in GUIDED, and landed by setting off its critical failsafe, since no other
failsafe then takes it up again. One that comes on the way sends it homewards, to be diverted anew.
"""

import contextlib
from collections.abc import Callable, Sequence

from skymule.controller.autopilot import commands
from skymule.controller.autopilot.battery_failsafes import set_off_critical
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
        self.has_begun = False
        """Its owner also sets this, after a restart or for a diversion by the other end."""

    @property
    def is_under_way(self) -> bool:
        return self.has_begun and self._vehicle.mode == Mode.GUIDED

    async def tend(self, nearest_s: float) -> bool:
        """Called each second in which it may be steered. Returns whether it is in its hands."""
        vehicle, here = self._vehicle, self._vehicle.position
        if here is None or not (self.is_under_way or vehicle.mode in ON_MISSION):
            return False
        is_bound_there = self.is_under_way and self._place is not None
        if not is_bound_there:
            self._choose(here, nearest_s)
        if (place := self._place) is None:
            if self.is_under_way:
                await commands.set_mode(vehicle, Mode.AUTO_RTL, PATIENCE_S)
            return False
        is_there = distance_m(here, place) <= OVERHEAD_M and vehicle.speed_mps < _STILL_MPS
        if is_there or vehicle.landed:
            with contextlib.suppress(OperationError):
                await ChargerSwitch(vehicle, self._uav.charger).switch_off(PATIENCE_S)
            await set_off_critical(vehicle, PATIENCE_S)
        elif not is_bound_there:
            try:
                await commands.fly_to(
                    vehicle, here._replace(lat=place.lat, lon=place.lon), PATIENCE_S
                )
            except OperationError:  # it must still be turned back
                self._place = None
                return False
            await vehicle.until(lambda: vehicle.mode == Mode.GUIDED, PATIENCE_S)
        return True

    def _choose(self, here: Position, nearest_s: float) -> None:
        endurance, pad, place = self._endurance, self._uav.pad, None
        # After a restart, the gauge is at first too hopeful.
        is_short = self.has_begun or not endurance.gets_home(nearest_s)
        if is_short and distance_m(here, pad) > pad.radius_m + OVERHEAD_M:
            if self._vehicle.landed:  # no flight is safer than none
                place = LandingPlace(here.lat, here.lon, 0, 0)
            else:
                place = place_to_land(self._places(), here, here.alt_amsl_m, endurance.range_m, pad)
        if place and place != self._place:
            self.has_begun = True
            where = place.name or describe(place.lat, place.lon)
            self._on_start(
                f"it has {endurance.gauge.left_wh:.0f} Wh left, and home takes "
                f"{endurance.home_wh(nearest_s):.0f}, so it comes down at {where}"
            )
        self._place = place
