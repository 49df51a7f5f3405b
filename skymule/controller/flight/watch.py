"""Supervises one sortie, from the moment it may have launched until it is over.

Silence is normal: the mission needs no link. Each second with telemetry, the watch follows the
aircraft, weighs its battery, and carries out the operator's orders. Once a pilot or a failsafe has
changed the mode, it only looks on.
"""

import asyncio
import contextlib
import sqlite3

from skymule.controller.autopilot import commands, transfers
from skymule.controller.autopilot.vehicle import STALE_S
from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight import recall
from skymule.controller.flight.following import Following
from skymule.controller.flight.landing_now import LandingNow
from skymule.controller.flight.lookout import Lookout
from skymule.controller.flight.pausing import Pausing
from skymule.controller.flight.underway import SETTLE_S, TELEMETRY, Underway
from skymule.controller.jobs import Ending
from skymule.controller.phase import Outcome, Phase
from skymule.controller.record.orders import Verb
from skymule.errors import OperationError
from skymule.mavlink.codec import mav
from skymule.mavlink.items import ListType, first_difference
from skymule.mavlink.modes import ON_MISSION, Mode
from skymule.site.rounding import shown_apart

OVERDUE_AFTER_S = 60.0
_QUICKEST_LOOK_S = 0.1
_BESIDE_PAD_M = 50.0
_IDLING_S = 120.0
_STUCK_S = 30.0
_LATE_HEARTBEAT_S = 12.0
_FAILED_ORDERS = 4
_LATE_ORDER_S = 180.0
"""For so long, an order to arm that got no answer may still arrive."""
_FIX_WITHIN_S = 120.0
_FLEW_SHARE = 0.05
_UNSEEN_FLIGHT_SHARE = 0.8
"""Of the planned energy: less, and a flight that nobody saw cannot have been whole."""


class Watch:
    def __init__(self, underway: Underway) -> None:
        self._underway, self._aircraft, self._vehicle = (
            underway,
            underway.aircraft,
            underway.vehicle,
        )
        self._launch, self._sortie = underway.launch, underway.sortie
        self._progress, self._gauge = underway.progress, underway.battery.gauge
        self._crediting = underway.crediting
        self._following, self._lookout = Following(underway), Lookout(underway)
        self._pausing, self._landing = Pausing(underway), LandingNow(underway)
        self._launched_s, self._began_s = underway.progress.seen_s, now_s()
        self._boots, self._writes = self._vehicle.boots, self._vehicle.foreign_writes
        self._flying_s, self._furthest_seq, self._failed_orders = self._began_s, 0, 0
        self._heard_armed_s, self._idled_s = self._began_s, 0.0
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
        heard_s = vehicle.heard_s(*TELEMETRY)
        if not vehicle.is_fresh(*TELEMETRY) or heard_s < self._began_s + SETTLE_S:
            ending = self._unheard()
        elif not vehicle.armed:
            ending = await self._disarmed()
        else:
            ending = await self._armed()
        if not ending and now_s() > self._due_s + OVERDUE_AFTER_S and self._progress.on_route:
            age_s = now_s() - vehicle.heard_s(mav.MAVLink_global_position_int_message)
            when = f" {age_s:.0f} s ago" if age_s < float("inf") else ""
            where = self._aircraft.whereabouts
            self._underway.alarm("overdue", f"is overdue. Last heard{when} at {where}.")
        return ending

    @property
    def _due_s(self) -> float:
        return self._progress.due_s + self._crediting.may_linger_s

    def _hear_the_supervisor(self) -> None:
        underway, crediting = self._underway, self._crediting
        if crediting.debriefing and self._vehicle.is_fresh():
            crediting.debriefing.ask(
                wants_it_home=bool(underway.recall_reason), is_taken_over=self._launch.taken_over
            )
        self._take_account()

    def _take_account(self) -> None:
        self._crediting.take_account()
        account = self._crediting.account
        if account and account.diverted:
            self._underway.diverts(account.diverted)
        if account and account.turned_back and not self._launch.cut_short:
            self._aircraft.tell(Level.WARNING, f"was turned back on board: {account.turned_back}.")
            self._underway.note(was_short=True)
            self._underway.cut_short(account.turned_back)

    def _unheard(self) -> Ending | None:
        if self._landing.must_be_down:
            reason = f"it was landing by order when last heard, at {self._aircraft.whereabouts}"
            return self._ending(Outcome.STRANDED, reason)
        uav, track = self._launch.uav, self._sortie.track
        spare_s = (uav.battery_wh - track.energy_wh) / uav.hover_w * 3600
        since_s = max(self._due_s, self._vehicle.heard_s(*TELEMETRY), self._began_s)
        if now_s() < since_s + spare_s + 2 * OVERDUE_AFTER_S:
            return None
        reason = f"its battery must be empty by now. Last heard at {self._aircraft.whereabouts}"
        return self._ending(Outcome.LOST, reason)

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
        # While it leans against a strong wind, the firmware does not notice a touchdown.
        resting = vehicle.speed_mps < 0.3 and vehicle.volts * vehicle.amps < launch.uav.hover_w / 3
        staying = self._progress.on_route and self._is_at_a_stay()
        # Only the time in which it was heard counts: it may have flown through a silence.
        self._idled_s += min(now_s() - self._heard_armed_s, STALE_S)
        self._heard_armed_s = now_s()
        if staying if vehicle.landed else not resting:
            self._flying_s, self._idled_s = now_s(), 0.0
        elif launch.flew and self._idled_s > _IDLING_S:
            why = ", and has not noticed that it is down, as in a strong wind" * (
                not vehicle.landed
            )
            return self._ending(
                Outcome.STRANDED, f"it idles, armed, at {aircraft.whereabouts}{why}"
            )
        return None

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
        elif await self._landing.tend():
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
            self._take_account()
        return self._underway.diversion.is_under_way

    def _order_failed(self, error: OperationError) -> None:
        ordered = self._underway.orders.ordered
        if ordered or self._launch.paused_at_s or self._underway.recall_reason:
            self._failed_orders += self._vehicle.is_fresh(*TELEMETRY)
        if self._failed_orders >= _FAILED_ORDERS:
            what = f"order to {ordered}" if ordered else "recall"
            self._underway.alarm(what, f"is heard, but does not follow the {what}: {error}.")

    def _is_at_a_stay(self) -> bool:
        """From the descent to a hover, which the ground may end, to the take-off."""
        return any(-2 <= self._vehicle.seq - stay.seq <= 3 for stay in self._sortie.track.stays)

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
        self._doubts_mission |= vehicle.foreign_writes != self._writes or self._has_another_mission
        if not self._doubts_mission:
            return True
        self._writes = vehicle.foreign_writes
        with contextlib.suppress(OperationError):
            if first_difference(items, await transfers.download(vehicle), ListType.MISSION):
                self._hands_off("another ground station has changed its mission")
            self._doubts_mission = False
        return False

    @property
    def _has_another_mission(self) -> bool:
        return self._vehicle.mission_total not in (None, len(self._sortie.items) - 1)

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

    async def _disarmed(self) -> Ending | None:
        aircraft, vehicle, launch = self._aircraft, self._vehicle, self._launch
        # After a reboot the heartbeat is back first, and the last position is one from before.
        noticed_s, position = now_s(), mav.MAVLink_global_position_int_message
        if not await vehicle.until(lambda: vehicle.heard_s(position) > noticed_s, 10):
            return None
        await vehicle.until(lambda: vehicle.is_fresh(mav.MAVLink_battery_status_message), 10)
        self._underway.battery.read()
        if vehicle.position is None and vehicle.uptime_s < _FIX_WITHIN_S:
            return None
        try:
            await aircraft.charger.switch_off(recall.PATIENCE_S)
        except OperationError:
            # Links keep order. Until a later one is answered, the order to arm may be on its way.
            if not launch.flew and now_s() - self._began_s < _LATE_ORDER_S:
                return None
        if not launch.flew:
            answered_s = now_s()
            await vehicle.until(lambda: vehicle.heard_s(*TELEMETRY) > answered_s, 10)
            if vehicle.armed:
                return None
        await self._landing.restore()
        if self._crediting.debriefing and self._has_flown:
            await self._crediting.debriefing.hear_the_end()
            self._take_account()
        self._crediting.close()
        return self._verdict()

    @property
    def _has_flown(self) -> bool:
        return (
            self._launch.flew or self._gauge.used_wh >= self._sortie.track.energy_wh * _FLEW_SHARE
        )

    def _verdict(self) -> Ending:
        """On an aircraft that is disarmed."""
        aircraft, vehicle, launch, sortie = (
            self._aircraft,
            self._vehicle,
            self._launch,
            self._sortie,
        )
        share_used = self._gauge.used_wh / sortie.track.energy_wh
        # No reboot is counted while the controller is down, but the uptime tells of it.
        rebooted = (
            vehicle.boots != self._boots or self._launched_s < vehicle.booted_s < self._began_s
        )
        # The critical failsafe lands it wherever it is. On its pad, it only needs charging.
        spent = vehicle.mode == Mode.LAND and vehicle.battery_critical
        launch.was_short |= spent
        if aircraft.off_pad_m > _BESIDE_PAD_M:
            how = (
                "rebooted"
                if rebooted
                else "landed by order"
                if self._landing.has_begun
                else "disarmed"
            )
            return self._ending(Outcome.STRANDED, f"it {how} at {aircraft.whereabouts}")
        if rebooted and self._may_have_been_flying(vehicle.booted_s):
            return self._ending(Outcome.REBOOTED, "it may have fallen onto its pad. Inspect it")
        if launch.taken_over:
            return self._ending(Outcome.TAKEN_OVER, launch.cut_short or "")
        if not (rebooted or spent or self._is_in_a_mode_of_ours()):
            return self._ending(Outcome.TAKEN_OVER, f"it was found disarmed in {vehicle.mode_name}")
        if not self._has_flown:
            return self._ending(Outcome.NOT_LAUNCHED, "it did not leave the pad")
        whole = share_used > _UNSEEN_FLIGHT_SHARE and vehicle.mode == Mode.AUTO
        doubted = self._doubts_mission or self._has_another_mission
        paused = launch.paused_s or launch.paused_at_s
        if whole and not (launch.cut_short or rebooted or doubted or paused):
            self._following.credit_unseen()
        if aircraft.off_pad_m > launch.uav.pad.radius_m:
            away, _ = shown_apart(aircraft.off_pad_m, launch.uav.pad.radius_m)
            return self._ending(Outcome.OFF_PAD, f"it stands {away} m from it")
        if len(launch.served) < len(sortie.visits):
            launch.was_short |= vehicle.battery_failsafe
            left_out = [name for n, name in enumerate(sortie.clusters) if n not in launch.served]
            told = [f"it left {n} at once: {why}" for n, why in self._crediting.refusals.items()]
            unproven = f"what was heard does not show that it served {', '.join(left_out)}"
            return self._ending(Outcome.ABORTED, launch.cut_short or "; ".join(told) or unproven)
        return self._ending(Outcome.COMPLETED)

    def _is_in_a_mode_of_ours(self) -> bool:
        """A pilot may have landed it while the controller was down, or did not hear it."""
        mode, launch = self._vehicle.mode, self._launch
        if mode == Mode.GUIDED:
            return not launch.flew or launch.paused_at_s is not None
        return mode in ON_MISSION or (mode == Mode.LAND and self._landing.has_begun)

    def _may_have_been_flying(self, time_s: float) -> bool:
        seen_flying = self._began_s < self._flying_s and time_s < self._flying_s + OVERDUE_AFTER_S
        return seen_flying or time_s < self._due_s + self._launch.paused_s

    def _ending(self, outcome: Outcome, reason: str = "") -> Ending:
        self._crediting.close()
        launch, duration_s = self._launch, now_s() - self._launched_s
        served = frozenset(launch.served)
        return Ending(launch.job, outcome, reason, served, duration_s, self._gauge.used_wh)
