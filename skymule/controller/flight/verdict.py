"""Whether a sortie is over, and how it has ended."""

import asyncio

from skymule.controller.autopilot.vehicle import STALE_S
from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight import recall
from skymule.controller.flight.crash_check import CrashCheck
from skymule.controller.flight.following import Following
from skymule.controller.flight.landing_now import LandingNow
from skymule.controller.flight.touchdown import STILL_MPS
from skymule.controller.flight.underway import TELEMETRY, Underway
from skymule.controller.jobs import Ending
from skymule.controller.phase import Outcome
from skymule.errors import OperationError
from skymule.mavlink.codec import mav
from skymule.mavlink.modes import ON_MISSION, Mode
from skymule.site.rounding import shown_apart
from skymule.telemetry.briefing.contents import Stage

OVERDUE_AFTER_S = 60.0
_BESIDE_PAD_M = 50.0
_GLITCH_M, _SETTLES_WITHIN_S, _SETTLED_S, _CARRIED_DEG = 300.0, 300.0, 10.0, 15.0
_ENDS_BY_ITSELF_IN = *ON_MISSION, Mode.GUIDED_NOGPS
"""The last after a windy landing."""
_IDLING_S = 120.0
_LATE_ORDER_S = 180.0
"""For so long, an order to arm that got no answer may still arrive."""
_FIX_WITHIN_S = 120.0
_FLEW_SHARE = 0.05
_UNSEEN_FLIGHT_SHARE = 0.8
"""Of the planned energy: less, and a flight that nobody saw cannot have been whole."""


class Verdict:
    def __init__(self, underway: Underway, following: Following, landing: LandingNow) -> None:
        self._underway, self._following, self._landing = underway, following, landing
        self._aircraft, self._vehicle = underway.aircraft, underway.vehicle
        self._launch, self._sortie = underway.launch, underway.sortie
        self._progress, self._crediting = underway.progress, underway.crediting
        self._gauge, self._boots = underway.battery.gauge, underway.vehicle.boots
        self._launched_s, self._began_s = underway.progress.seen_s, now_s()
        self._flying_s = self._heard_armed_s = self._began_s
        self._idled_s = self._armed_wh = 0.0
        self._crash_check = CrashCheck(self._vehicle)

    def if_unheard(self, may_wait_s: float) -> Ending | None:
        if self._landing.must_be_down:
            reason = f"it was landing by order when last heard, at {self._aircraft.whereabouts}"
            return self._ending(Outcome.STRANDED, reason)
        uav, track = self._launch.uav, self._sortie.track
        spare_s = (uav.battery_wh - track.energy_wh) / uav.hover_w * 3600
        since_s = max(self._underway.due_s, self._vehicle.heard_s(*TELEMETRY), self._began_s)
        if now_s() < since_s + may_wait_s + spare_s + 2 * OVERDUE_AFTER_S:
            return None
        reason = f"its battery must be empty by now. Last heard at {self._aircraft.whereabouts}"
        return self._ending(Outcome.LOST, reason)

    def if_idling(self) -> Ending | None:
        """Called each second in which it is heard armed."""
        aircraft, vehicle, launch = self._aircraft, self._vehicle, self._launch
        # While it leans against a strong wind, the firmware does not notice a touchdown.
        draws_little = vehicle.volts * vehicle.amps < launch.uav.hover_w / 3
        resting = vehicle.speed_mps < STILL_MPS and (draws_little or vehicle.is_landing)
        staying = self._progress.on_route and self._is_at_a_stay()
        # Only the time in which it was heard counts: it may have flown through a silence.
        self._idled_s += min(now_s() - self._heard_armed_s, STALE_S)
        self._heard_armed_s, self._armed_wh = now_s(), self._gauge.used_wh
        self._crash_check.see_armed()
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

    def _is_at_a_stay(self) -> bool:
        """From the descent to a hover, which the ground may end, to the take-off."""
        return any(-2 <= self._vehicle.seq - stay.seq <= 3 for stay in self._sortie.track.stays)

    async def once_disarmed(self, *, doubts_mission: bool) -> Ending | None:
        aircraft, vehicle, launch = self._aircraft, self._vehicle, self._launch
        # After a reboot the heartbeat is back first, and the last position is one from before.
        noticed_s, position = now_s(), mav.MAVLink_global_position_int_message
        if not await vehicle.until(lambda: vehicle.heard_s(position) > noticed_s, 10):
            return None
        self._crash_check.see_disarmed()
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
        may_have_crashed = self._has_flown and aircraft.off_pad_m <= _BESIDE_PAD_M
        if may_have_crashed and not self._has_rebooted and (sign := await self._crash_check.sign()):
            return self._ending(Outcome.STRANDED, f"it has crashed at its pad: {sign}")
        off_pad_m = await self._settled_off_pad_m()
        if vehicle.armed:
            return None
        if self._crediting.debriefing and self._has_flown:
            await self._crediting.debriefing.hear_the_end()
            self._underway.take_account()
            if (account := self._crediting.account) and account.wait and not launch.wait:
                return None  # the payload may yet bring it home
        self._crediting.close()
        return self._judge(off_pad_m, doubts_mission)

    async def _settled_off_pad_m(self) -> float:
        """A GPS glitch passes. One that somebody carries onto its pad is turned on the way."""
        aircraft, vehicle, radius_m = self._aircraft, self._vehicle, self._launch.uav.pad.radius_m
        first_m, heading_deg, began_s = aircraft.off_pad_m, vehicle.heading_deg, now_s()
        is_down_elsewhere = first_m > _BESIDE_PAD_M and vehicle.mode not in ON_MISSION
        if not radius_m < first_m < _GLITCH_M or is_down_elsewhere:
            return first_m
        away, _ = shown_apart(first_m, radius_m)
        aircraft.tell(Level.WARNING, f"seems to stand {away} m from its pad. Its GPS may be off.")
        off_s = began_s
        while (now_s() - began_s) * vehicle.speedup < _SETTLES_WITHIN_S and not vehicle.armed:
            if abs((vehicle.heading_deg - heading_deg + 180) % 360 - 180) > _CARRIED_DEG:
                break
            if aircraft.off_pad_m > radius_m / 2 or not vehicle.is_fresh(*TELEMETRY):
                off_s = now_s()
            elif now_s() - off_s > _SETTLED_S:
                return aircraft.off_pad_m
            await asyncio.sleep(1)
        return first_m

    @property
    def _has_rebooted(self) -> bool:
        """No reboot is counted while the controller is down, but the uptime tells of it."""
        vehicle = self._vehicle
        return vehicle.boots != self._boots or self._launched_s < vehicle.booted_s < self._began_s

    @property
    def _parked_wh(self) -> float:
        """What it has drawn on the ground, and its monitor has counted, if it is heard late."""
        return self._launch.uav.avionics_w * max(now_s() - self._underway.due_s, 0) / 3600

    @property
    def _has_flown(self) -> bool:
        return (
            self._launch.flew or self._gauge.used_wh >= self._sortie.track.energy_wh * _FLEW_SHARE
        )

    def _judge(self, off_pad_m: float, doubts_mission: bool) -> Ending:
        aircraft, vehicle, launch, sortie = (
            self._aircraft,
            self._vehicle,
            self._launch,
            self._sortie,
        )
        rebooted, least_wh = self._has_rebooted, self._gauge.used_wh - 2 * self._parked_wh
        # The critical failsafe lands it wherever it is. On its pad, it only needs charging.
        spent = vehicle.mode == Mode.LAND and vehicle.battery_critical
        launch.was_short |= spent
        if launch.wait and launch.wait.stage is Stage.GIVEN_UP:
            reason = f"it waited at {aircraft.whereabouts}, and {launch.wait.why}"
            return self._ending(Outcome.STRANDED, reason)
        if off_pad_m > _BESIDE_PAD_M:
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
        was_lost = self._underway.airfield.record.standing.grounded_by(launch.uav.name)
        if was_lost is Outcome.LOST and (rebooted or vehicle.mode not in _ENDS_BY_ITSELF_IN):
            reason = "it is on its pad, but nothing shows that it got there by itself. Inspect it"
            return self._ending(Outcome.REBOOTED if rebooted else Outcome.STRANDED, reason)
        if launch.taken_over:
            return self._ending(Outcome.TAKEN_OVER, launch.cut_short or "")
        if not (rebooted or spent or self._is_in_a_mode_of_ours()):
            return self._ending(Outcome.TAKEN_OVER, f"it was found disarmed in {vehicle.mode_name}")
        if not self._has_flown:
            return self._ending(Outcome.NOT_LAUNCHED, "it did not leave the pad")
        whole = (
            least_wh > sortie.track.energy_wh * _UNSEEN_FLIGHT_SHARE and vehicle.mode == Mode.AUTO
        )
        doubted = doubts_mission or self._underway.has_another_mission
        paused = launch.paused_s or launch.paused_at_s
        if whole and not (launch.cut_short or rebooted or doubted or paused):
            self._following.credit_unseen(least_wh)
        if off_pad_m > launch.uav.pad.radius_m:
            away, _ = shown_apart(off_pad_m, launch.uav.pad.radius_m)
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
        return mode in _ENDS_BY_ITSELF_IN or (mode == Mode.LAND and self._landing.has_begun)

    def _may_have_been_flying(self, time_s: float) -> bool:
        seen_flying = self._began_s < self._flying_s and time_s < self._flying_s + OVERDUE_AFTER_S
        return seen_flying or time_s < self._underway.due_s + self._launch.paused_s

    def _ending(self, outcome: Outcome, reason: str = "") -> Ending:
        self._crediting.close()
        launch, duration_s = self._launch, now_s() - self._launched_s
        served = frozenset(launch.served)
        used_wh = max(self._gauge.used_wh - self._parked_wh, self._armed_wh)
        return Ending(launch.job, outcome, reason, served, duration_s, used_wh)
