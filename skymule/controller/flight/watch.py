"""Supervises one sortie, from the moment it may have launched until it is over.

Silence is normal: the mission needs no link. Each second with telemetry, the watch follows the
aircraft, weighs its battery, and carries out the operator's orders. Once a pilot or a failsafe has
changed the mode, it only looks on.
"""

import asyncio
import contextlib
import sqlite3

from skymule.controller.autopilot import commands, transfers
from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight import recall
from skymule.controller.flight.following import Following
from skymule.controller.flight.landing_now import LandingNow
from skymule.controller.flight.levelling import Levelling
from skymule.controller.flight.lookout import Lookout
from skymule.controller.flight.pausing import Pausing
from skymule.controller.flight.underway import SETTLE_S, TELEMETRY, Underway
from skymule.controller.flight.verdict import OVERDUE_AFTER_S, Verdict
from skymule.controller.flight.waiting.from_the_ground import GroundWait
from skymule.controller.jobs import Ending
from skymule.controller.phase import Phase
from skymule.controller.record.orders import Verb
from skymule.errors import OperationError
from skymule.mavlink.codec import mav
from skymule.mavlink.items import ListType, first_difference
from skymule.mavlink.modes import ON_MISSION, Mode

_QUICKEST_LOOK_S = 0.1
_STUCK_S = 30.0
_LATE_HEARTBEAT_S = 12.0
_FAILED_ORDERS = 4


class Watch:
    def __init__(self, underway: Underway) -> None:
        self._underway, self._aircraft, self._vehicle = (
            underway,
            underway.aircraft,
            underway.vehicle,
        )
        self._launch, self._sortie = underway.launch, underway.sortie
        self._progress, self._crediting = underway.progress, underway.crediting
        self._following, self._lookout = Following(underway), Lookout(underway)
        self._pausing, self._landing = Pausing(underway), LandingNow(underway)
        self._launched_s, self._began_s = underway.progress.seen_s, now_s()
        self._levelling = Levelling(
            self._vehicle, self._sortie, by_radio=True, defers=bool(self._crediting.debriefing)
        )
        self._levelling.on_noticed, self._levelling.on_failure = self._is_down, self._may_be_down
        self._waiting = GroundWait(underway, self._following)
        self._verdict = Verdict(underway, self._following, self._landing)
        self._writes, self._furthest_seq, self._failed_orders = self._vehicle.foreign_writes, 0, 0
        self._doubts_mission = self._was_astray = False
        underway.note(flew=self._launch.flew or bool(self._launch.served))

    async def run(self) -> Ending:
        while True:
            await asyncio.sleep(max(1 / self._vehicle.speedup, _QUICKEST_LOOK_S))
            try:
                if ending := await self._look():
                    return ending
            except sqlite3.Error as error:  # an aircraft is watched without a record, too
                self._underway.airfield.record.fail(error)

    async def _look(self) -> Ending | None:
        vehicle = self._vehicle
        self._lookout.look()
        self._landing.lapse()
        self._hear_the_supervisor()
        self._waiting.look()
        heard_s = vehicle.heard_s(*TELEMETRY)
        if not vehicle.is_fresh(*TELEMETRY) or heard_s < self._began_s + SETTLE_S:
            ending = self._verdict.if_unheard(self._waiting.may_last_unheard_s)
        elif await self._waiting.tend():
            return None
        elif not vehicle.armed:
            ending = await self._verdict.once_disarmed(doubts_mission=self._doubts_mission)
        else:
            ending = await self._armed()
        overdue_s = self._underway.due_s + OVERDUE_AFTER_S + self._waiting.may_be_late_s
        if not ending and now_s() > overdue_s and self._progress.on_route:
            age_s = now_s() - vehicle.heard_s(mav.MAVLink_global_position_int_message)
            when = f" {age_s:.0f} s ago" if age_s < float("inf") else ""
            where = self._aircraft.whereabouts
            self._underway.alarm("overdue", f"is overdue. Last heard{when} at {where}.")
        return ending

    def _hear_the_supervisor(self) -> None:
        underway, crediting = self._underway, self._crediting
        if crediting.debriefing and self._vehicle.is_fresh():
            crediting.debriefing.ask(
                wants_it_home=bool(underway.recall_reason),
                is_taken_over=self._launch.taken_over,
                word=self._waiting.word,
            )
        self._underway.take_account()

    async def _armed(self) -> Ending | None:
        aircraft, vehicle, launch = self._aircraft, self._vehicle, self._launch
        self._underway.battery.read()
        self._underway.note(flew=launch.flew or not vehicle.landed)
        try:
            await self._steer()
            turned = launch.cut_short or self._following.turned
            if turned and aircraft.charger.is_on and aircraft.charger.is_heard:
                await aircraft.charger.switch_off(recall.PATIENCE_S)
        except OperationError as error:  # it is tried again in a second
            self._order_failed(error)
        return self._verdict.if_idling()

    async def _steer(self) -> None:
        underway, vehicle = self._underway, self._vehicle
        # The heartbeat can tell of that LAND before the battery's message tells why.
        spent = vehicle.mode == Mode.LAND and vehicle.battery_critical
        stuck = vehicle.mode != Mode.AUTO or now_s() - self._began_s > _STUCK_S
        if underway.is_on_its_pad and not self._launch.flew and stuck:
            if vehicle.mode in (Mode.GUIDED, *ON_MISSION):
                # With DISARM_DELAY at 0 it would idle there until its battery is flat.
                await commands.disarm(vehicle, recall.PATIENCE_S)
        elif self._launch.taken_over and not (spent and self._aircraft.detail == Mode.LAND.name):
            self._hands_off()
        elif await self._level() or await self._landing.tend():
            pass
        elif spent:
            self._hands_off("its battery is nearly empty, and it lands where it is", by_itself=True)
        elif underway.diversion.is_under_way:
            await self._divert()
        elif self._progress.on_route and await self._pausing.tend():
            pass
        elif vehicle.mode in ON_MISSION and self._progress.on_route:
            await self._supervise()
        elif vehicle.mode == Mode.GUIDED and now_s() - self._launched_s < _LATE_HEARTBEAT_S:
            pass  # that is from before the start, and has come by a slow path
        elif not await self._is_diverted_on_board():
            self._hands_off()

    async def _level(self) -> bool:
        return not self._launch.taken_over and await self._levelling.tend(
            lands_by_order=self._landing.has_begun
        )

    def _is_down(self) -> None:
        self._aircraft.tell(Level.INFO, "was levelled, and has noticed its touchdown in the wind.")

    def _may_be_down(self) -> None:
        self._underway.alarm(
            "motors running",
            f"seems to be on the ground at {self._aircraft.whereabouts}, but its autopilot does "
            "not agree. Its motors are left running.",
        )

    async def _divert(self) -> bool:
        """Returns whether it is being diverted. A payload that has begun is left to finish."""
        underway, account = self._underway, self._crediting.account
        if underway.diversion.is_under_way and underway.orders.ordered == Verb.PAUSE:
            underway.airfield.record.sorties.drop_order(self._launch, Verb.PAUSE)
            underway.alarm("no pause", "does NOT pause: it is on its way to a landing place.")
        if account and account.diverted:
            return underway.diversion.is_under_way
        return await underway.diversion.tend(underway.nearest_s)

    async def _is_diverted_on_board(self) -> bool:
        """A payload that has entered GUIDED tells why when it is next asked."""
        debriefing = self._crediting.debriefing
        if debriefing and self._vehicle.mode == Mode.GUIDED and self._progress.on_route:
            await debriefing.hear_news()
            self._underway.take_account()
        return self._underway.diversion.is_under_way

    def _order_failed(self, error: OperationError) -> None:
        ordered = self._underway.orders.ordered
        if ordered or self._launch.paused_at_s or self._underway.recall_reason:
            self._failed_orders += self._vehicle.is_fresh(*TELEMETRY)
        if self._failed_orders >= _FAILED_ORDERS:
            what = f"order to {ordered}" if ordered else "recall"
            self._underway.alarm(what, f"is heard, but does not follow the {what}: {error}.")

    def _hands_off(self, reason: str | None = None, *, by_itself: bool = False) -> None:
        underway, mode = self._underway, self._vehicle.mode_name
        self._progress.on_route = False
        with underway.airfield.record.together():
            self._aircraft.enter(Phase.HANDS_OFF, mode)
            underway.cut_short(reason or f"a pilot or a failsafe switched it to {mode}")
            underway.note(taken_over=not by_itself)
            underway.alarm(
                "hands off",
                f"is in {mode} at {self._aircraft.whereabouts}{f': {reason}' * bool(reason)}. "
                "Skymule will not steer it.",
            )

    async def _supervise(self) -> None:
        underway, vehicle, launch = self._underway, self._vehicle, self._launch
        if vehicle.seq <= 1 < self._furthest_seq:
            return  # disarming rewinds the mission, and that is heard before the heartbeat
        self._furthest_seq = max(self._furthest_seq, vehicle.seq)
        if self._crediting.debriefing and vehicle.mode == Mode.AUTO_RTL:
            self._note_recall()  # the payload may have carried it out first
        if self._doubts_mission and not launch.cut_short:
            await self._turn_back()  # it does not wait for the read-back
        if not await self._flies_our_mission():
            return
        if not launch.cut_short:
            self._following.follow()
        if not launch.cut_short:
            self._weigh_battery()
            launch.wanted_home = launch.wanted_home or self._waiting.reason_to_turn_back()
        if await self._divert():
            return
        await self._turn_back()
        if guard := underway.battery.guard:
            await guard.tend(
                underway.flown_s, is_homebound=recall.is_homebound(vehicle, self._sortie)
            )

    def _note_recall(self) -> None:
        if reason := self._underway.recall_reason:
            if not self._launch.cut_short:
                self._aircraft.tell(Level.WARNING, f"is recalled: {reason}.")
            self._underway.cut_short(reason)

    async def _turn_back(self) -> None:
        underway, ordered_s = self._underway, now_s()
        if not underway.recall_reason or recall.is_homebound(self._vehicle, self._sortie):
            return
        self._note_recall()
        try:
            await recall.turn_back(self._vehicle, self._sortie)
        except OperationError as error:
            self._order_failed(error)
        else:
            await underway.order_shows(ordered_s)

    async def _flies_our_mission(self) -> bool:
        """At any sign of another it is read back. Until that succeeds nothing is credited."""
        underway, vehicle, items = self._underway, self._vehicle, self._sortie.items
        if (point := underway.point) is not None and underway.yardstick.is_astray(point):
            self._progress.on_schedule = False
            self._doubts_mission |= not self._was_astray
            self._was_astray = True
            underway.alarm("astray", f"is off its route, at {self._aircraft.whereabouts}.")
        self._doubts_mission |= (
            vehicle.foreign_writes != self._writes or underway.has_another_mission
        )
        if not self._doubts_mission:
            return True
        self._writes = vehicle.foreign_writes
        with contextlib.suppress(OperationError):
            if first_difference(items, await transfers.download(vehicle), ListType.MISSION):
                self._hands_off("another ground station has changed its mission")
            self._doubts_mission = False
        return False

    def _weigh_battery(self) -> None:
        underway, vehicle = self._underway, self._vehicle
        off_plan = vehicle.seq > self._sortie.track.seq[-1]
        if off_plan or not vehicle.is_fresh(mav.MAVLink_battery_status_message):
            return
        if not (shortfall := underway.battery.shortfall(underway.flown_s)):
            return
        underway.note(was_short=True)
        if self._aircraft.phase is Phase.HOMEBOUND:
            underway.alarm("short", f"is low on energy on its way home: {shortfall}.")
        else:
            self._launch.wanted_home = underway.recall_reason or shortfall
