"""Keeps an aircraft on the ground at a cluster, and lets it go, from the ground or on board.

It waits in GUIDED_NOGPS, which never takes off by itself, and in which a lost GPS does not disarm
it. It stays armed if it can, because out of range a lost transmitter forbids arming. The mode also
shows each end what the other has done. Any other mode is somebody else's, and ends the wait.
"""

import copy
import functools
import math
from collections.abc import Awaitable, Callable

from skymule.controller.autopilot import commands
from skymule.controller.autopilot.charger import ChargerSwitch
from skymule.controller.autopilot.uptime import apart_s
from skymule.controller.autopilot.vehicle import STALE_S, Vehicle
from skymule.controller.clock import now_s
from skymule.controller.flight import recall
from skymule.controller.flight.waiting import choice
from skymule.controller.flight.waiting.choice import NO_GPS, Battery, Choice, Objections, Wind
from skymule.controller.flight.waiting.departure import (
    BLOWN_OVER,
    UPRIGHT_DEG,
    DisturbedError,
    depart,
)
from skymule.energy.budget import Budget
from skymule.energy.endurance import Endurance
from skymule.errors import OperationError
from skymule.mavlink.codec import mav
from skymule.mavlink.items import Command
from skymule.mavlink.modes import ON_MISSION, Mode
from skymule.mission.plan import Sortie
from skymule.mission.prediction.way_home import budget_for
from skymule.site.geodesy import Map, distance_m
from skymule.site.model import Flight
from skymule.telemetry.briefing.contents import KnownWind, Stage, Wait

_GPS = mav.MAVLink_gps_raw_int_message, mav.MAVLink_ekf_status_report_message
_NEAR_M = 30.0
"""Without GPS, the position of an aircraft that stands still wanders by metres."""
_EXPLAINED_S = 6.0
"""The reason for a mode may be heard so long after it."""
_OTHER_END_S = 30.0
_STEADY_S = 60.0
"""For so long it must have been free to leave, and so long after a try that failed."""
_NO_OUTAGE_S = 3.5
"""After a longer silence, the failsafe for a lost link may have disarmed it."""
_FAILURES = 5
_GAP_V = 0.05
_LOOK_AT_TILT_S = 10.0
_FAILSAFE_WITHIN_S = 20.0
"""Of the loss of its position."""
_LATE_S = 900.0
"""A route allows for the pressure's drift only for about as long as its sortie was planned."""


class ClusterWait:
    """Its owner stores `wait` at each `on_change`, and puts it back after a restart."""

    def __init__(
        self,
        vehicle: Vehicle,
        sortie: Sortie,
        flight: Flight,
        flat: Map,
        endurance: Endurance,
        *,
        landing_mps: float,
        by_radio: bool,
    ) -> None:
        self.wait: Wait | None = None
        self.on_change: Callable[[Wait], None] = lambda wait: None
        self.objections: Callable[[], Objections] = Objections
        self.before_arming: Callable[[], Awaitable[None]] = _nothing
        self.reason = ""
        """Why it still waits."""
        self.needs_help = False
        """Whether it has failed to leave, or must stay though its battery runs short."""
        self.launched_s: float | None = None
        """The autopilot's uptime at the launch."""
        self._vehicle, self._sortie, self._endurance = vehicle, sortie, endurance
        self._landing_mps, self._by_radio = landing_mps, by_radio
        self._charger = ChargerSwitch(vehicle, sortie.uav.charger)
        self._wind: KnownWind | None = None
        self._mode: int | None = None
        self._mode_since_s = 0.0
        self._armed_s = self._tended_s = self._unsure_from_s = self._tilt_asked_s = -math.inf
        self._was_in_failsafe = False
        self._free_since_s: float | None = None
        self._failures, self._ordered_s = 0, -math.inf

        @functools.cache
        def budget(wind_mps: float, from_deg: float | None) -> Budget:
            windy = flight.model_copy(update={"wind_mps": wind_mps, "wind_from_deg": from_deg})
            return budget_for(sortie.items, sortie.uav, windy, flat)

        self._budget = budget

    @property
    def is_on(self) -> bool:
        return self.wait is not None and self.wait.is_on

    @property
    def visit(self) -> int | None:
        """The one at whose landing it stands."""
        here, visits = self._vehicle.position, self._sortie.visits
        if here is None or not self._vehicle.landed:
            return None
        away_m, index = min((distance_m(here, each.cluster), n) for n, each in enumerate(visits))
        is_there = away_m < min(_NEAR_M, distance_m(here, self._sortie.uav.pad))
        return index if is_there and visits[index].cluster.visit == "land" else None

    def hear_wind(self, speed_mps: float, from_deg: float | None, *, by_station: bool) -> None:
        known = self._known_wind
        if known is None or choice.replaces(known, self._since_s(known.uptime_s), speed_mps):
            self._wind = KnownWind(
                speed_mps=speed_mps,
                from_deg=from_deg,
                uptime_s=self._vehicle.uptime_s,
                by_station=by_station,
            )
            if self.is_on:
                self._note(wind=self._wind)

    async def tend(self, *, leaves_soon: bool) -> bool:
        """Called each second with telemetry. Returns whether the aircraft is in its hands."""
        vehicle = self._vehicle
        if vehicle.mode != self._mode or not vehicle.landed:
            self._mode, self._mode_since_s = vehicle.mode, vehicle.uptime_s
        if vehicle.knows_position or now_s() - self._tended_s > _NO_OUTAGE_S:
            self._unsure_from_s = now_s()
        self._tended_s = now_s()
        if self.wait and self.is_on and self._stands_at_another_stop(self.wait):
            self._note(stage=Stage.OVER, since_s=vehicle.uptime_s)
        if self.is_on:
            return await self._go_on()
        if self.wait and self.wait.stage is Stage.GIVEN_UP:
            return False
        if vehicle.battery_critical or (index := self.visit) is None:
            return False
        if why := self._reason_to_begin(index, leaves_soon=leaves_soon):
            alt_m, wind = self._landed_alt_m(index), self._known_wind
            self.wait = Wait(why=why, visit=index, alt_m=alt_m, since_s=vehicle.uptime_s, wind=wind)
            self.reason = why
            self.on_change(self.wait)
            return await self._go_on()
        return self._awaits_a_reason

    async def give_up(self, why: str) -> None:
        """In a mode that cannot be armed, so that the other end does not take it up again."""
        self._note(gives_up=why)
        await self._charger.switch_off(recall.PATIENCE_S)
        await commands.disarm(self._vehicle, recall.PATIENCE_S)
        await self._enter(Mode.BRAKE)
        self._note(stage=Stage.GIVEN_UP, why=why)

    def _stands_at_another_stop(self, wait: Wait) -> bool:
        """It has flown on or home unheard."""
        vehicle, pad = self._vehicle, self._sortie.uav.pad
        if not (vehicle.landed and vehicle.has_good_position and (here := vehicle.position)):
            return False
        away_m = distance_m(here, self._sortie.visits[wait.visit].cluster)
        is_home = distance_m(here, pad) < min(_NEAR_M, away_m)
        return is_home or (away_m > _NEAR_M and self.visit is not None)

    def _landed_alt_m(self, index: int) -> float | None:
        if self.wait and self.wait.visit == index:
            return self.wait.alt_m
        here, most_s = self._vehicle.position, self._sortie.track.duration_s + _LATE_S
        is_timely = self.launched_s is not None and 0 <= self._since_s(self.launched_s) < most_s
        return here.alt_amsl_m if here and is_timely else None

    def _reason_to_begin(self, index: int, *, leaves_soon: bool) -> str | None:
        vehicle = self._vehicle
        has_no_fix = vehicle.is_fresh(_GPS[0]) and not vehicle.has_fix
        if vehicle.mode == Mode.LAND:
            return NO_GPS if self._is_landed_for_its_position else None
        if vehicle.mode == Mode.GUIDED_NOGPS:  # by the other end, or by a failsafe after it
            is_levelled = self._is_armed_at_a_landing and not has_no_fix
            is_left_so = not is_levelled and self._in_mode_s > _EXPLAINED_S
            return (NO_GPS if has_no_fix else "it was found waiting") if is_left_so else None
        is_staying = recall.landed_at(self._sortie, vehicle.seq) is not None
        if not (vehicle.armed and vehicle.mode in ON_MISSION and is_staying):
            return None
        if has_no_fix:  # the EKF failsafe would disarm it in a few seconds
            return NO_GPS
        if self.wait or self._present_wind.speed_mps <= self._landing_mps:
            return None
        if not leaves_soon and self._endurance.affords(self._sortie.track.stays[index].end_s):
            return None
        weather = Objections(is_recalled=self.objections().is_recalled)
        chosen, why = self._choose(index, weather, has_position=True)
        return why if chosen is Choice.WAIT else None

    @property
    def _is_armed_at_a_landing(self) -> bool:
        vehicle, items = self._vehicle, self._sortie.items
        return vehicle.armed and items[min(vehicle.seq, len(items) - 1)].command == Command.LAND

    @property
    def _is_landed_for_its_position(self) -> bool:
        """By the EKF failsafe. With no sign of that, LAND is a pilot's order."""
        vehicle = self._vehicle
        is_lost = vehicle.is_fresh(*_GPS) and not (vehicle.has_fix and vehicle.knows_position)
        is_new = now_s() - self._unsure_from_s < _FAILSAFE_WITHIN_S
        return (is_lost and is_new) or now_s() - vehicle.ekf_failsafe_s < 2 * _EXPLAINED_S

    @property
    def _awaits_a_reason(self) -> bool:
        mode = self._vehicle.mode
        is_unexplained = mode == Mode.LAND or (
            mode == Mode.GUIDED_NOGPS and not self._is_armed_at_a_landing
        )
        return is_unexplained and self._in_mode_s <= _EXPLAINED_S

    async def _go_on(self) -> bool:
        vehicle, mode = self._vehicle, self._vehicle.mode
        assert self.wait
        stage, is_guided = self.wait.stage, mode in (Mode.GUIDED, Mode.GUIDED_NOGPS)
        is_staying = vehicle.armed and recall.landed_at(self._sortie, vehicle.seq) is not None
        has_ordered = stage is not Stage.STANDING or now_s() - self._ordered_s < _OTHER_END_S
        if not vehicle.landed:
            if has_ordered and is_guided:  # the order came after the take-off
                await self._order(recall.fly_on(vehicle, Mode.AUTO))
                return True
        elif self.wait.gives_up:
            await self.give_up(self.wait.gives_up)
            return True
        elif mode == Mode.GUIDED_NOGPS:
            await self._stand()
            return True
        elif stage is Stage.STOPPING and mode in ON_MISSION and is_staying:
            # An order by radio may come after the take-off. GUIDED would then hold its place.
            holds_its_place = self._by_radio and vehicle.has_fix
            await self._enter(Mode.GUIDED if holds_its_place else Mode.GUIDED_NOGPS)
            return True
        elif (mode == Mode.GUIDED and has_ordered) or (
            mode == Mode.LAND and self._is_landed_for_its_position
        ):
            await self._enter(Mode.GUIDED_NOGPS)
            return True
        elif self._awaits_a_reason or (mode == Mode.GUIDED and self._in_mode_s < _OTHER_END_S):
            return True
        self._note(stage=Stage.OVER, since_s=vehicle.uptime_s)
        return False

    async def _enter(self, mode: Mode) -> None:
        self._armed_s = -math.inf
        await self._order(commands.set_mode(self._vehicle, mode, recall.PATIENCE_S))

    async def _order(self, order: Awaitable[None]) -> None:
        """Until the telemetry is from after it."""
        vehicle, mode = self._vehicle, self._vehicle.mode
        try:
            await order
            await vehicle.until(lambda: vehicle.mode != mode, STALE_S)
        finally:
            self._ordered_s = now_s()
        await self._is_heard_again()

    async def _is_heard_again(self) -> None:
        vehicle, since_s = self._vehicle, now_s()
        state = mav.MAVLink_heartbeat_message, mav.MAVLink_extended_sys_state_message
        await vehicle.until(lambda: vehicle.heard_s(*state) > since_s, STALE_S)

    async def _stand(self) -> None:
        vehicle = self._vehicle
        assert self.wait
        heard_s = vehicle.heard_s(mav.MAVLink_heartbeat_message)
        was_armed = heard_s - self._armed_s < _NO_OUTAGE_S
        is_new = vehicle.in_failsafe and not self._was_in_failsafe
        by_failsafe = is_new or now_s() - vehicle.failsafe_s < 2 * _EXPLAINED_S
        if was_armed and not (vehicle.armed or by_failsafe):
            return await self.give_up("somebody has disarmed it")
        self._armed_s = heard_s if vehicle.armed else -math.inf
        self._was_in_failsafe = vehicle.in_failsafe
        if self._charger.is_on or self.wait.stage is Stage.STOPPING:
            await self._charger.switch_off(recall.PATIENCE_S)
        if self.wait.stage is Stage.STOPPING:
            await self._lower_the_low_failsafe()
        self._note(stage=Stage.STANDING)
        if vehicle.battery_critical:
            return await self.give_up("its battery is nearly empty")
        if self._is_blown_over():
            return await self.give_up(BLOWN_OVER)
        if not vehicle.is_fresh(*_GPS):
            return None
        index = self.wait.visit
        chosen, why = self._choose(index, self.objections(), has_position=vehicle.has_good_position)
        if chosen is Choice.GIVE_UP:
            return await self.give_up(why)
        if chosen is Choice.WAIT:
            self.reason, self._free_since_s, self._failures = why, None, 0
            self.needs_help = not self._battery(index, 0, 0).can_wait
        elif self._free_since_s is None:
            self._free_since_s = vehicle.uptime_s
        elif self._since_s(self._free_since_s) > _STEADY_S:
            await self._leave(index)
        return None

    def _is_blown_over(self) -> bool:
        vehicle, attitude = self._vehicle, mav.MAVLink_attitude_message
        is_answered = vehicle.heard_s(attitude) >= self._tilt_asked_s > -math.inf
        if now_s() - self._tilt_asked_s > _LOOK_AT_TILT_S:
            self._tilt_asked_s = now_s()
            commands.request(vehicle, attitude)
        return is_answered and self._in_mode_s > _LOOK_AT_TILT_S and vehicle.tilt_deg > UPRIGHT_DEG

    async def _lower_the_low_failsafe(self) -> None:
        """It would disarm the aircraft, and forbid arming. From here on it only flies home."""
        aboard = await commands.read_parameters(self._vehicle, [("BATT_CRT_VOLT",)])
        await commands.set_parameter(self._vehicle, "BATT_LOW_MAH", 0)
        if critical_v := aboard.get("BATT_CRT_VOLT"):
            await commands.set_parameter(self._vehicle, "BATT_LOW_VOLT", critical_v + _GAP_V)

    async def _leave(self, index: int) -> None:
        vehicle = self._vehicle
        assert self.wait

        def look_again() -> None:
            if not (vehicle.mode in (Mode.GUIDED, Mode.GUIDED_NOGPS) and vehicle.is_fresh()):
                raise OperationError(f"it is not heard, or is in {vehicle.mode_name}")
            chosen, why = self._choose(
                index, self.objections(), has_position=vehicle.has_good_position
            )
            if chosen is not Choice.LEAVE:
                raise OperationError(why)

        self._note(stage=Stage.LEAVING)
        self._armed_s, self._free_since_s = -math.inf, None
        try:
            if self.wait.alt_m is None:
                raise OperationError("nothing tells how far its barometer has drifted")
            await self._order(
                depart(
                    vehicle, self._sortie, index, self.wait.alt_m, self.before_arming, look_again
                )
            )
        except DisturbedError as error:
            await self.give_up(str(error))
        except OperationError as error:
            self.reason, self._failures = str(error), self._failures + 1
            self.needs_help = self._failures >= _FAILURES
            await self._is_heard_again()

    def _choose(
        self, index: int, objections: Objections, *, has_position: bool
    ) -> tuple[Choice, str]:
        wind, known = self._present_wind, self._known_wind
        battery = self._battery(index, round(wind.speed_mps), known.from_deg if known else None)
        uav, landing_mps = self._sortie.uav, self._landing_mps
        return choice.choose(uav, wind, landing_mps, battery, objections, has_position=has_position)

    def _battery(self, index: int, wind_mps: float, from_deg: float | None) -> Battery:
        flown_s = self._sortie.track.stays[index].end_s
        windy, calm = copy.copy(self._endurance), copy.copy(self._endurance)
        windy.budget, calm.budget = self._budget(wind_mps, from_deg), self._budget(0, 0)
        return Battery(
            windy.can_wait(flown_s, reserve_share=0.5),
            windy.gets_home_with(flown_s, reserve_share=0.25),
            windy.gets_home(flown_s),
            calm.gets_home(flown_s),
        )

    @property
    def _known_wind(self) -> KnownWind | None:
        return self._wind or (self.wait.wind if self.wait else None)

    @property
    def _present_wind(self) -> Wind:
        known = self._known_wind
        return choice.wind_after(known, self._since_s(known.uptime_s)) if known else Wind()

    @property
    def _in_mode_s(self) -> float:
        return self._since_s(self._mode_since_s)

    def _since_s(self, uptime_s: float) -> float:
        return apart_s(self._vehicle.uptime_s, uptime_s)

    def _note(self, **changes: object) -> None:
        assert self.wait
        if (wait := self.wait.model_copy(update=changes)) != self.wait:
            self.wait = wait
            self.on_change(wait)


async def _nothing() -> None:
    pass
