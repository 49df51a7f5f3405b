"""One visit: how it goes, and when it should end."""

from collections.abc import Callable

from skymule.controller.autopilot.charger import ChargerSwitch
from skymule.controller.autopilot.vehicle import Vehicle
from skymule.mavlink.modes import Mode
from skymule.mission.plan import Sortie
from skymule.mission.prediction.second_landing import JUDGING_S, second_landing
from skymule.onboard.charging import Charging
from skymule.onboard.memory import Memory
from skymule.site.geodesy import distance_m
from skymule.site.model import Flight
from skymule.telemetry.briefing.contents import End, Visit
from skymule.telemetry.ferry.payload import Payload
from skymule.telemetry.reports import Report

MOST_TILT_DEG = 15.0
_NEAR_M = 10.0
_NOTICING_S = 5.0
_WORTH_AN_ORDER_S = 5.0
"""A stay that ends sooner than this is left to end by itself."""
_LAST_MOMENT_S = 4.0
_SWITCHING_S, _LAST_REPORT_S = 1.0, 10.0


class Visiting:
    """The first visit of which `memory` has no account yet."""

    def __init__(
        self,
        vehicle: Vehicle,
        payload: Payload,
        memory: Memory,
        sortie: Sortie,
        flight: Flight,
    ) -> None:
        index = len(memory.account.visits)
        self.stay, self.stayed_s = sortie.track.stays[index], 0.0
        self._vehicle, self._payload, self._memory, self._uav = vehicle, payload, memory, sortie.uav
        self._stop, self._place = memory.briefing.stops[index], sortie.visits[index].cluster
        self._charger = ChargerSwitch(vehicle, sortie.uav.charger)
        self._second = second_landing(sortie.items, self.stay, sortie.uav, flight)
        self._charging = Charging(self._stop, sortie.uav.charger_w)
        self._leaving: End | None = None
        self._ground_m: float | None = None
        """Where it stood, while it climbs to land again."""
        self._time_s = self._charged_s = 0.0
        """Now, and when the charger was last on."""
        self._tilts_deg, self._data_aboard = [0.0, 0.0], False

    @property
    def _is_near(self) -> bool:
        here = self._vehicle.position
        return here is not None and distance_m(here, self._place) < _NEAR_M

    @property
    def is_judging(self) -> bool:
        early = self._vehicle.seq == self.stay.seq and self.stayed_s < 2 * JUDGING_S
        return early or self._leaving is not None

    @property
    def awaits_a_report(self) -> bool:
        """One from after the stay shows the whole of what it gave."""
        charging, beyond_s = self._charging, self._time_s - self._charged_s
        if (
            self._leaving not in (None, End.FULL)
            or not charging.has_begun
            or charging.room_j is None
        ):
            return False
        return charging.heard_s <= self._charged_s + _SWITCHING_S and beyond_s < _LAST_REPORT_S

    def hear(self, report: Report, time_s: float) -> None:
        if report.cluster == self._stop.cluster and self._leaving in (None, End.FULL):
            self._charging.hear(report, time_s)

    def look(self, time_s: float) -> None:
        vehicle, memory, charging = self._vehicle, self._memory, self._charging
        self._time_s = time_s
        if self._leaving is None:
            self._tilts_deg = [self._tilts_deg[1], vehicle.tilt_deg if vehicle.landed else 0]
        if not (self._charger.is_on and self._is_near):
            return
        if memory.stay_began_s is None:
            memory.stay_began_s = time_s
        if not charging.has_begun:
            charging.begin(time_s)
        self.stayed_s, self._charged_s = time_s - memory.stay_began_s, time_s
        self._data_aboard = self._payload.bytes_to_fetch(self._stop.cluster) == 0

    @property
    def ends_soon(self) -> bool:
        is_past = self._vehicle.seq > self.stay.seq
        return (
            is_past or self.wants_to_leave or self.stay.duration_s - self.stayed_s < _LAST_MOMENT_S
        )

    @property
    def wants_to_leave(self) -> bool:
        return self._vehicle.seq == self.stay.seq and bool(self._leaving or self._reason_to_leave())

    def leave(self, affords: Callable[[float, float], bool]) -> int:
        """Returns the item to jump to. `affords` takes a moment of the plan, and extra energy."""
        vehicle, second = self._vehicle, self._second
        if self._leaving is None:
            self._leaving = end = self._reason_to_leave()
            self._payload.on_news(f"Leaving cluster {self._stop.cluster} early: {end}.")
            again = end is End.NO_CHARGE and self._memory.briefing.may_land_again
            again &= self._memory.landings == 1 and not vehicle.battery_failsafe
            if again and second and affords(self.stay.start_s, second.cost.energy_wh):
                self._ground_m = vehicle.position and vehicle.position.alt_amsl_m
        return self.stay.seq + 1

    @property
    def is_high_enough_to_land_again(self) -> bool:
        second, here = self._second, self._vehicle.position
        if not (
            self.is_climbing_to_land_again() and second and here and self._ground_m is not None
        ):
            return False
        is_at_the_top = self._vehicle.seq > second.takeoff_seq
        return is_at_the_top or here.alt_amsl_m - self._ground_m >= second.height_m

    def is_climbing_to_land_again(self) -> bool:
        """Anything but its own climb, straight up, puts an end to that."""
        vehicle, second = self._vehicle, self._second
        if self._ground_m is not None and second:
            following = range(self.stay.seq, second.next_seq + 1)
            if vehicle.mode != Mode.AUTO or vehicle.seq not in following or not self._is_near:
                self.forgo_second_landing()
        return self._ground_m is not None and vehicle.seq > self.stay.seq

    def forgo_second_landing(self) -> None:
        self._ground_m = None

    def close(self) -> Visit:
        charging, gained_j = self._charging, self._charging.gained_j
        is_whole = self.stayed_s >= self.stay.duration_s - _NOTICING_S
        is_confirmed = charging.heard_s > self._charged_s + _SWITCHING_S
        # A sink with no new reading falls silent, and a charger lifts the volts while it is on.
        if charging.reported_s <= self.stayed_s / 2 or (
            charging.rose_too_fast and not is_confirmed
        ):
            gained_j = None
        elif gained_j is not None:
            gained_j = max(gained_j, 0) * max(self.stayed_s / charging.reported_s, 1)
        return Visit(
            end=self._leaving or (End.AS_PLANNED if is_whole and self.stayed_s else End.CUT_SHORT),
            began_s=round(self._memory.stay_began_s or 0),
            stayed_s=round(self.stayed_s),
            landings=self._memory.landings,
            gained_j=gained_j and round(gained_j, 2),
            room_j=charging.room_j and round(charging.room_j, 2),
            saw_it_charge=charging.saw_it_charge,
            rose_too_fast=charging.rose_too_fast,
            data_aboard=self._data_aboard,
            tilt_deg=round(min(self._tilts_deg)) if self._leaving is End.TILTED else 0,
        )

    def _reason_to_leave(self) -> End | None:
        if min(self._tilts_deg) > MOST_TILT_DEG:
            return End.TILTED
        left_s = self.stay.duration_s - self.stayed_s
        if not self._memory.briefing.may_leave_early or left_s < _WORTH_AN_ORDER_S:
            return None
        to_fetch = self._payload.bytes_to_fetch(self._stop.cluster)
        # Without an offer, the data may go by some other way, and is given its planned time.
        has_data = to_fetch == 0 or (to_fetch is None and self.stayed_s >= self._stop.data_s)
        if self._charging.is_full:
            return End.FULL if has_data else None
        gave_data_its_time = has_data or self.stayed_s >= self._stop.data_s
        return End.NO_CHARGE if self._charging.delivers_nothing and gave_data_its_time else None

    def land_again(self) -> int:
        """Returns the item to jump to."""
        memory, second = self._memory, self._second
        assert second
        memory.landings, memory.stay_began_s = 2, None
        self._charging = Charging(self._stop, self._uav.charger_w)
        self._leaving, self._ground_m, self.stayed_s = None, None, 0.0
        self._payload.on_news(f"Landing at cluster {self._stop.cluster} once more.")
        return second.first_seq
