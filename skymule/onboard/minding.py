"""One sortie, as the supervisor on board follows it.

It ends a stay, lands there once more, or turns back. All three are jumps within the mission or its
return paths, so the autopilot finishes safely if no other order follows. It also looks after the
battery failsafes. It leaves the mission to end a windy landing, to wait at a cluster, or if it
cannot get home. It does nothing once somebody else has steered.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skymule.controller.autopilot import commands, transfers
from skymule.controller.autopilot.battery import Monitor
from skymule.controller.autopilot.battery_failsafes import FailsafeGuard
from skymule.controller.autopilot.charger import ChargerSwitch
from skymule.controller.autopilot.uptime import apart_s
from skymule.controller.autopilot.vehicle import Vehicle
from skymule.controller.flight import recall
from skymule.controller.flight.diversion import Diversion
from skymule.controller.flight.levelling import Levelling
from skymule.controller.flight.waiting.at_the_cluster import ClusterWait
from skymule.controller.flight.yardstick import Yardstick
from skymule.energy.battery import Health
from skymule.energy.endurance import Endurance
from skymule.errors import OperationError
from skymule.mavlink.codec import mav
from skymule.mavlink.items import Item
from skymule.mavlink.modes import ON_MISSION, Mode
from skymule.mission.plan import Sortie
from skymule.mission.prediction.way_home import budget_for
from skymule.onboard.memory import Memory, Start
from skymule.onboard.visiting import Visiting
from skymule.onboard.waiting import PayloadWait
from skymule.site.geodesy import Map
from skymule.site.model import Flight
from skymule.telemetry.briefing.contents import End, Visit
from skymule.telemetry.briefing.line import Word
from skymule.telemetry.ferry.payload import Payload
from skymule.telemetry.reports import Report

TELEMETRY = (
    mav.MAVLink_global_position_int_message,
    mav.MAVLink_sys_status_message,
    mav.MAVLink_battery_status_message,
    mav.MAVLink_mission_current_message,
    mav.MAVLink_extended_sys_state_message,
    mav.MAVLink_attitude_message,
    mav.MAVLink_gps_raw_int_message,
    mav.MAVLink_ekf_status_report_message,
)
_SETTLE_S = 2.0
_MOST_BESIDE_PLAN_S = 3600.0


class _Battery(NamedTuple):
    endurance: Endurance
    monitor: Monitor
    diversion: Diversion
    guard: FailsafeGuard | None
    waiting: PayloadWait


class Minding:
    def __init__(
        self,
        vehicle: Vehicle,
        payload: Payload,
        memory: Memory,
        stored: Sequence[Item],
        sortie: Sortie,
        flight: Flight,
        flat: Map,
    ) -> None:
        self.uav, self.charger = sortie.uav, ChargerSwitch(vehicle, sortie.uav.charger)
        self._vehicle, self._payload, self._memory = vehicle, payload, memory
        self._stored, self._sortie, self._flat = stored, sortie, flat
        self._flight = flight
        self._budget = budget_for(sortie.items, sortie.uav, flight, flat)
        self._yardstick = Yardstick(sortie)
        self._levelling = Levelling(vehicle, sortie, by_radio=False)
        self._levelling.on_noticed = self._levelled
        self._battery: _Battery | None = None
        self._start = memory.start
        """That of the battery. A launch may take several tries."""
        self._visiting: Visiting | None = None
        self._time_s = self._flown_s = self._deaf_until_s = 0.0
        self._seq = -1
        self._was_away = memory.has_flown
        """Until its first step, after a restart in flight."""

    @property
    def is_judging(self) -> bool:
        if (wait := self._memory.account.wait) and wait.is_on:
            return wait.is_stopping_or_leaving
        return self._visiting is not None and self._visiting.is_judging

    def hear(self, report: Report) -> None:
        if self._visiting:
            self._visiting.hear(report, self._time_s)

    def hear_word(self, word: Word) -> None:
        if self._battery:
            self._battery.waiting.hear(word)

    async def step(self) -> None:
        """While it is armed, and after that until its sortie is over."""
        memory, vehicle = self._memory, self._vehicle
        if memory.start is None:
            memory.account.refusal = "it was not ready before the launch"
            return
        self._time_s = apart_s(vehicle.uptime_s, memory.start.uptime_s)
        memory.has_flown |= not vehicle.landed
        if not self._is_this_sortie:
            self._end()
            return
        self._read_battery()
        if await self._waits():
            return
        if not vehicle.armed:
            if self.charger.is_on:  # a disarm does not switch it off
                await self.charger.switch_off(recall.PATIENCE_S)
            self._end()
            return
        if not memory.has_flown or self._time_s < self._deaf_until_s:
            return
        if vehicle.seq <= 1 < self._seq:
            return  # disarming rewinds the mission, and that is heard before the heartbeat
        self._notice_others()
        self._follow_visits()
        shortfall = self._shortfall()
        assert self._battery
        diversion, guard = self._battery.diversion, self._battery.guard
        if memory.briefing.may_wait_s and not memory.hands_off and await self._levelling.tend():
            return
        if not (self._may_steer() or (diversion.is_under_way and not memory.hands_off)):
            return
        # An older controller tells of no failsafes, and would not understand a diversion.
        if guard and (await diversion.tend(self._nearest_s) or diversion.is_under_way):
            return
        await self._steer(shortfall)
        if guard:
            await guard.tend(self._flown_s, is_homebound=recall.is_homebound(vehicle, self._sortie))

    @property
    def _is_this_sortie(self) -> bool:
        """And not one after a reboot, or a later one."""
        wait, most_s = self._memory.account.wait, 2 * self._sortie.track.duration_s
        if wait is None:
            return 0 <= self._time_s < most_s + _MOST_BESIDE_PLAN_S
        since_s = apart_s(self._vehicle.uptime_s, wait.since_s)
        return since_s >= 0 and (wait.is_on or since_s < most_s + _MOST_BESIDE_PLAN_S)

    async def _waits(self) -> bool:
        memory, visiting = self._memory, self._visiting
        assert self._battery
        is_free = memory.has_flown and not (memory.hands_off or memory.account.diverted)
        if not (is_free and memory.briefing.may_wait_s):
            return False
        leaves_soon = memory.wanted_home or visiting is None or visiting.ends_soon
        if not await self._battery.waiting.tend(leaves_soon=leaves_soon):
            return False
        if memory.account.wait:
            self._close_visits(len(self._sortie.visits))
            self._seq = -1
        return True

    def _levelled(self) -> None:
        self._payload.on_news("Levelled it, to end its landing.")
        if self._battery and self._levelling.lean_deg:
            self._battery.waiting.feel(self._levelling.lean_deg)

    def _end(self) -> None:
        self._close_visits(len(self._sortie.visits))
        self._memory.account.has_landed = True

    def _read_battery(self) -> None:
        start = self._memory.start
        assert start
        if self._battery is None or (start is not self._start and not self._memory.has_flown):
            self._battery, self._start = self._battery_from(start), start
        self._battery.monitor.read(self._time_s)

    def _battery_from(self, start: Start) -> _Battery:
        briefing, uav, vehicle = self._memory.briefing, self.uav, self._vehicle
        known = briefing.health or Health.unknown(uav), briefing.draw
        endurance = Endurance(uav, self._flight.reserve, self._budget, *known, start.volts)
        diversion = Diversion(
            uav, vehicle, endurance, lambda: briefing.landing_places, self._diverts
        )
        diversion.has_begun = self._memory.account.diverted is not None
        where = self._sortie, self._flight, self._flat
        at_cluster = ClusterWait(
            vehicle, *where, endurance, landing_mps=briefing.landing_wind_mps, by_radio=False
        )
        at_cluster.launched_s = start.uptime_s
        return _Battery(
            endurance,
            Monitor(uav, vehicle, endurance, start.volts, start.counter_wh),
            diversion,
            FailsafeGuard(vehicle, endurance, briefing.failsafes) if briefing.failsafes else None,
            PayloadWait(vehicle, self._payload, self._memory, uav, at_cluster),
        )

    def _diverts(self, reason: str) -> None:
        self._memory.account.diverted = reason
        self._payload.on_news(f"It cannot get home: {reason}.")

    def _shortfall(self) -> str | None:
        assert self._battery
        if self._vehicle.seq > self._sortie.track.seq[-1]:
            return None
        return self._battery.monitor.shortfall(self._place(), self._time_s)

    @property
    def _nearest_s(self) -> float:
        if (here := self._vehicle.position) is None:
            return self._flown_s
        return self._yardstick.nearest_s(np.array([*self._flat.point(here), here.alt_amsl_m]))

    def _place(self) -> float:
        """The moment of the plan at which it is."""
        vehicle, track, visiting = self._vehicle, self._sortie.track, self._visiting
        begins_s, ends_s = track.item_begins_s(vehicle.seq), track.item_ends_s(vehicle.seq)
        if visiting and vehicle.seq == visiting.stay.seq:
            self._flown_s = begins_s + visiting.stayed_s
        elif (here := vehicle.position) and vehicle.speed_mps > 0.1:
            point = np.array([*self._flat.point(here), here.alt_amsl_m])
            self._flown_s = self._yardstick.flown_s(vehicle.seq, point) or self._flown_s
        self._flown_s = min(max(self._flown_s, begins_s), ends_s)
        return self._flown_s

    def _notice_others(self) -> None:
        """GUIDED is the controller's pause. A return path may lead back into the mission."""
        vehicle, track = self._vehicle, self._sortie.track
        went_back = vehicle.seq < self._seq <= track.seq[-1] and vehicle.mode == Mode.AUTO
        other_mission = vehicle.mission_total not in (None, len(self._stored) - 1)
        is_ours = vehicle.mode in (Mode.GUIDED, Mode.GUIDED_NOGPS, *ON_MISSION)
        is_spent = vehicle.mode == Mode.LAND and vehicle.battery_critical
        if not (is_ours or is_spent) or went_back or other_mission:
            self._take_hands_off(f"somebody else steers it, in {vehicle.mode_name}")
        self._seq = vehicle.seq

    def _take_hands_off(self, why: str) -> None:
        if not self._memory.hands_off:
            self._memory.hands_off = True
            self._payload.on_news(f"No more orders in this sortie: {why}.")

    def _may_steer(self) -> bool:
        vehicle = self._vehicle
        return vehicle.mode in ON_MISSION and not (self._memory.hands_off or vehicle.mission_paused)

    def _follow_visits(self) -> None:
        vehicle, stays, visiting = self._vehicle, self._sortie.track.stays, self._visiting
        if not (visiting and (visiting.is_climbing_to_land_again() or visiting.awaits_a_report)):
            self._close_visits(sum(vehicle.seq > stay.seq for stay in stays))
        self._was_away, index = False, len(self._memory.account.visits)
        if self._visiting is None and index < len(stays):
            self._visiting = Visiting(
                vehicle, self._payload, self._memory, self._sortie, self._flight
            )
        if self._visiting:
            self._visiting.look(self._time_s)

    def _close_visits(self, count: int) -> None:
        """Up to that many are over."""
        memory, visits = self._memory, self._memory.account.visits
        while len(visits) < count:
            if self._visiting:
                visits.append(self._visiting.close())
            else:
                visits.append(Visit(end=End.UNSEEN if self._was_away else End.CUT_SHORT))
            self._visiting, memory.landings, memory.stay_began_s = None, 1, None

    async def _steer(self, shortfall: str | None) -> None:
        memory, vehicle, visiting = self._memory, self._vehicle, self._visiting
        if visiting is None:  # it is on its way home
            return
        if shortfall or memory.wanted_home:
            visiting.forgo_second_landing()
            if not recall.is_homebound(vehicle, self._sortie) and await self._check_mission():
                if shortfall and not memory.wanted_home:
                    memory.account.turned_back, memory.wanted_home = shortfall, True
                    self._payload.on_news(f"Turning back: {shortfall}.")
                await recall.turn_back(vehicle, self._sortie, self._still_may_steer)
                self._ordered()
        elif visiting.is_high_enough_to_land_again:
            await self._jump(visiting.land_again())
        elif visiting.wants_to_leave and await self._check_mission() and visiting.wants_to_leave:
            await self._jump(visiting.leave(self._affords_second_landing))

    async def _jump(self, seq: int) -> None:
        await commands.go_to_item(self._vehicle, seq, recall.PATIENCE_S, self._still_may_steer)
        self._ordered()

    def _affords_second_landing(self, from_s: float, cost_wh: float) -> bool:
        assert self._battery
        return self._battery.endurance.affords(from_s, cost_wh)

    async def _check_mission(self) -> bool:
        """Nothing else tells of another station's upload."""
        if (await transfers.download(self._vehicle))[1:] != self._stored[1:]:
            self._take_hands_off("its mission has been changed")
        return self._may_steer()

    def _still_may_steer(self) -> None:
        if not self._may_steer():
            raise OperationError("somebody else has begun to steer")

    def _ordered(self) -> None:
        """What is heard in the next moments may be from before the order."""
        assert self._memory.start
        self._deaf_until_s = (
            apart_s(self._vehicle.uptime_s, self._memory.start.uptime_s) + _SETTLE_S
        )
        self._seq = -1
