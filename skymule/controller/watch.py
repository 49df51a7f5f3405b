"""Supervises one sortie, from the moment it may have launched until it is over.

Silence is normal: the mission needs no link. Each second with telemetry, the watch places the
aircraft on its track, credits finished visits, weighs the battery, and acts on a recall. Once a
pilot or a failsafe has changed the mode, it only looks on.
"""

import asyncio
import contextlib

import numpy as np

from skymule.controller import commands, recall
from skymule.controller.airspace import Progress
from skymule.controller.base import Base
from skymule.controller.battery import Gauge
from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.orders import Ending, Launch, Outcome
from skymule.controller.post import Phase, Post
from skymule.controller.progress import Yardstick
from skymule.errors import OperationError
from skymule.mavlink.codec import mav
from skymule.mavlink.modes import Mode

OVERDUE_AFTER_S = 60.0
_NEEDED = (
    mav.MAVLink_heartbeat_message,
    mav.MAVLink_global_position_int_message,
    mav.MAVLink_mission_current_message,
    mav.MAVLink_extended_sys_state_message,
)
_SETTLE_S = 2.0
"""An order still on the air when the watch begins has taken effect by then."""
_BESIDE_PAD_M = 50.0
_IDLING_S = 120.0
_FLEW_SHARE = 0.05
_UNSEEN_FLIGHT_SHARE = 0.8
"""Of the planned energy: less, and a flight that nobody saw cannot have been whole."""


class Watch:
    def __init__(self, base: Base, post: Post, launch: Launch, progress: Progress) -> None:
        self._base, self._post, self._launch, self._progress = base, post, launch, progress
        self._sortie, self._vehicle = launch.order.sortie, post.vehicle
        self._yardstick = Yardstick(self._sortie)
        self._gauge = Gauge(post.uav, launch.volts, launch.counter_wh)
        self._launched_s, self._began_s, self._boots = progress.seen_s, now_s(), post.vehicle.boots
        self._flew = bool(launch.served)
        self._flying_s, self._furthest_seq = self._began_s, 0
        self._usable_wh: float | None = None
        self._told: set[str] = set()

    async def run(self) -> Ending:
        vehicle = self._vehicle
        while True:
            await asyncio.sleep(1)
            if (
                not vehicle.is_fresh(*_NEEDED)
                or vehicle.heard_s(*_NEEDED) < self._began_s + _SETTLE_S
            ):
                ending = self._unheard()
            elif not vehicle.armed:
                ending = await self._disarmed()
            else:
                ending = await self._armed()
            if ending:
                return ending
            if now_s() > self._progress.due_s + OVERDUE_AFTER_S and self._progress.on_route:
                age_s = now_s() - vehicle.heard_s(mav.MAVLink_global_position_int_message)
                when = f" {age_s:.0f} s ago" if age_s < float("inf") else ""
                self._once(
                    "overdue",
                    Level.ALARM,
                    f"is overdue. Last heard{when} at {self._post.whereabouts}.",
                )

    def _unheard(self) -> Ending | None:
        uav, track = self._post.uav, self._sortie.track
        spare_s = (uav.battery_wh - track.energy_wh) / uav.hover_w * 3600
        empty_s = max(self._progress.due_s, self._vehicle.heard_s(), self._began_s) + spare_s
        if now_s() < empty_s + 2 * OVERDUE_AFTER_S:
            return None
        reason = f"its battery must be empty by now. Last heard at {self._post.whereabouts}"
        return self._ending(Outcome.LOST, reason)

    async def _armed(self) -> Ending | None:
        post, vehicle = self._post, self._vehicle
        self._gauge.read(vehicle)
        post.left_wh = self._gauge.left_wh
        self._flew |= not vehicle.landed
        on_pad = vehicle.landed and post.off_pad_m <= post.uav.pad.radius_m
        with contextlib.suppress(OperationError):  # what fails now is tried again in a second
            if on_pad and not self._flew and (vehicle.mode != Mode.AUTO or self._is_stuck()):
                if vehicle.mode in (Mode.GUIDED, Mode.AUTO, Mode.AUTO_RTL):
                    # With DISARM_DELAY at 0 it would idle there until its battery is flat.
                    await commands.disarm(vehicle, recall.PATIENCE_S)
            elif vehicle.mode not in (Mode.AUTO, Mode.AUTO_RTL) or not self._progress.on_route:
                self._hands_off()
            else:
                await self._supervise()
            if self._launch.cut_short and post.charger_on and vehicle.is_fresh(post.charger_report):
                await post.switch_charger_off(recall.PATIENCE_S)
        if not vehicle.landed or (self._progress.on_route and self._is_at_a_stay()):
            self._flying_s = now_s()
        elif self._flew and now_s() - self._flying_s > _IDLING_S:
            return self._ending(Outcome.STRANDED, f"it idles, armed, at {post.whereabouts}")
        return None

    def _is_stuck(self) -> bool:
        return now_s() - self._began_s > 30

    def _is_at_a_stay(self) -> bool:
        return any(0 <= self._vehicle.seq - stay.seq <= 3 for stay in self._sortie.track.stays)

    def _hands_off(self) -> None:
        mode = self._vehicle.mode_name
        self._progress.on_route = False
        self._post.enter(Phase.HANDS_OFF, mode)
        self._cut_short(f"a pilot or a failsafe switched it to {mode}")
        self._once(
            "hands off",
            Level.ALARM,
            f"is in {mode} at {self._post.whereabouts}. Skymule will not steer it.",
        )

    async def _supervise(self) -> None:
        post, vehicle, launch = self._post, self._vehicle, self._launch
        if vehicle.seq <= 1 < self._furthest_seq:
            return  # disarming rewinds the mission, and that is heard before the heartbeat
        self._furthest_seq = max(self._furthest_seq, vehicle.seq)
        if vehicle.mode == Mode.AUTO_RTL or vehicle.seq > self._sortie.track.seq[-1]:
            if not launch.cut_short and not post.recall_reason:
                self._once(
                    "failsafe", Level.ALARM, f"is returning by a failsafe, from {post.whereabouts}."
                )
            self._cut_short(post.recall_reason or "a failsafe turned it back")
        if not launch.cut_short:
            self._follow()
            self._weigh_battery()
        if post.recall_reason and not recall.is_homebound(post, self._sortie):
            self._cut_short(post.recall_reason)
            self._once("recall", Level.WARNING, f"is recalled: {post.recall_reason}.")
            ordered_s = now_s()
            await recall.turn_back(post, self._sortie)
            await vehicle.until(lambda: vehicle.heard_s(*_NEEDED) > ordered_s + _SETTLE_S, 10)
        elif vehicle.in_failsafe and vehicle.landed and self._gauge.left_wh < self._floor_wh:
            # While it lands or waits, the firmware swallows its own battery failsafe.
            post.recall_reason = "its battery is low"

    def _follow(self) -> None:
        post, vehicle, stays = self._post, self._vehicle, self._sortie.track.stays
        passed = sum(vehicle.seq > stay.seq for stay in stays)
        self._credit(passed)
        if passed == len(stays):
            post.enter(Phase.HOMEBOUND)
        else:
            phase = Phase.VISITING if vehicle.seq == stays[passed].seq else Phase.OUTBOUND
            post.enter(phase, self._sortie.clusters[passed])
        progress, flown_s = self._progress, None
        if vehicle.position and vehicle.speed_mps > 0.1:
            point = np.array(
                [*self._base.flat.point(vehicle.position), vehicle.position.alt_amsl_m]
            )
            flown_s = self._yardstick.flown_s(vehicle.seq, point)
        if flown_s is not None:
            progress.flown_s, progress.on_schedule = flown_s, True
            progress.seen_s = vehicle.heard_s(mav.MAVLink_global_position_int_message)
        elif progress.flown_s + now_s() - progress.seen_s > (
            ends_s := self._yardstick.item_ends_s(vehicle.seq)
        ):
            # It should have finished this item by now, and grows later with every second.
            progress.flown_s, progress.seen_s = ends_s, now_s()

    @property
    def _floor_wh(self) -> float:
        """Half the reserve may be spent to finish a sortie. The other half is never planned on."""
        return (
            min(self._gauge.capacity_wh, self._post.uav.battery_wh)
            * self._base.site.flight.reserve
            / 2
        )

    def _weigh_battery(self) -> None:
        post, gauge, progress = self._post, self._gauge, self._progress
        if not self._vehicle.is_fresh(mav.MAVLink_battery_status_message):
            return
        flown_s = progress.flown_s + now_s() - progress.seen_s
        planned_wh = self._yardstick.used_wh(flown_s)
        # A few watt-hours are added to both sides, so that the first seconds prove nothing.
        cushion_wh = post.uav.battery_wh * 0.03
        appetite = max((gauge.used_wh + cushion_wh) / (planned_wh + cushion_wh), 1)
        post.home_wh = self._yardstick.home_wh(flown_s) * appetite
        to_finish_wh = (self._sortie.track.energy_wh - planned_wh) * appetite
        if gauge.left_wh - to_finish_wh < self._floor_wh:
            self._usable_wh = min(gauge.capacity_wh, post.uav.battery_wh) / appetite
            shortfall = f"it has {gauge.left_wh:.0f} Wh left and needs {to_finish_wh:.0f} to finish"
            if post.phase is Phase.HOMEBOUND:
                self._once("short", Level.ALARM, f"is low on energy on its way home: {shortfall}.")
            else:
                post.recall_reason = post.recall_reason or shortfall

    async def _disarmed(self) -> Ending | None:
        post, vehicle, launch, sortie = self._post, self._vehicle, self._launch, self._sortie
        # After a reboot the heartbeat is back first, and the last position is one from before.
        noticed_s, position = now_s(), mav.MAVLink_global_position_int_message
        if not await vehicle.until(lambda: vehicle.heard_s(position) > noticed_s, 10):
            return None
        await vehicle.until(lambda: vehicle.is_fresh(mav.MAVLink_battery_status_message), 10)
        self._gauge.read(vehicle)
        with contextlib.suppress(OperationError):
            await post.switch_charger_off(recall.PATIENCE_S)
        share_used = self._gauge.used_wh / sortie.track.energy_wh
        # No reboot is counted while the controller is down, but the uptime tells of it.
        rebooted = (
            vehicle.boots != self._boots or self._launched_s < vehicle.booted_s < self._began_s
        )
        if post.off_pad_m > _BESIDE_PAD_M:
            how = "rebooted" if rebooted else "disarmed"
            return self._ending(Outcome.STRANDED, f"it {how} at {post.whereabouts}")
        if rebooted and self._may_have_been_flying(vehicle.booted_s):
            return self._ending(Outcome.REBOOTED, "it may have fallen onto its pad. Inspect it")
        if not self._flew and share_used < _FLEW_SHARE:
            return self._ending(Outcome.NOT_LAUNCHED, "it did not leave the pad")
        # Nobody saw its last leg, but a mission is left only by an order or a latching failsafe.
        whole = share_used > _UNSEEN_FLIGHT_SHARE and vehicle.mode == Mode.AUTO
        if whole and not (launch.cut_short or vehicle.in_failsafe or rebooted):
            self._credit(len(sortie.visits))
        if not self._progress.on_route:
            return self._ending(Outcome.TAKEN_OVER, launch.cut_short or "")
        if post.off_pad_m > post.uav.pad.radius_m:
            return self._ending(Outcome.OFF_PAD, f"it stands {post.off_pad_m:.0f} m from it")
        if len(launch.served) < len(sortie.visits):
            return self._ending(
                Outcome.ABORTED, launch.cut_short or "it came home unseen, too soon"
            )
        return self._ending(Outcome.COMPLETED)

    def _may_have_been_flying(self, time_s: float) -> bool:
        seen_flying = self._began_s < self._flying_s and time_s < self._flying_s + OVERDUE_AFTER_S
        return seen_flying or time_s < self._progress.due_s

    def _credit(self, visits: int) -> None:
        for index in sorted(set(range(visits)) - self._launch.served):
            self._launch.served.add(index)
            self._base.journal.served(self._launch, index)
            self._post.tell(Level.INFO, f"served {self._sortie.clusters[index]}.")

    def _cut_short(self, reason: str) -> None:
        self._progress.on_schedule = False
        if self._progress.on_route:
            self._post.enter(Phase.ABORTING, self._launch.cut_short or reason)
        if not self._launch.cut_short:
            self._launch.cut_short = reason
            self._base.journal.cut_short(self._launch)

    def _once(self, topic: str, level: Level, text: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            self._post.tell(level, text)

    def _ending(self, outcome: Outcome, reason: str = "") -> Ending:
        launch, duration_s = self._launch, now_s() - self._launched_s
        served, used_wh = frozenset(launch.served), self._gauge.used_wh
        return Ending(launch.order, outcome, reason, served, duration_s, used_wh, self._usable_wh)
