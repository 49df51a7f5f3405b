"""Follows an aircraft along its mission: how far it is, and which visits it has made."""

from skymule.controller.autopilot.uptime import apart_s
from skymule.controller.clock import now_s
from skymule.controller.flight.evidence import Evidence
from skymule.controller.flight.underway import Underway
from skymule.controller.phase import Phase
from skymule.mavlink.codec import mav
from skymule.mavlink.modes import Mode
from skymule.site.geodesy import distance_m

_BESIDE_CLUSTER_M = 10.0


class Following:
    def __init__(self, underway: Underway) -> None:
        self._underway, self._vehicle, self._launch = underway, underway.vehicle, underway.launch
        self._track = underway.sortie.track
        self._evidence = Evidence(underway.launch, underway.battery.endurance.budget)
        self._launched_s, self._homebound = underway.progress.seen_s, False
        self._is_placed = underway.progress.on_schedule
        """After a restart it is not, until its own clock has told how far it should be."""
        self.turned = False
        """Whether it has been seen on a return path."""

    def follow(self) -> None:
        underway, vehicle, track, launch = self._underway, self._vehicle, self._track, self._launch
        seq, point, flown_s = vehicle.seq, underway.point, None
        seen_s = vehicle.heard_s(mav.MAVLink_global_position_int_message)
        if point is not None and vehicle.speed_mps > 0.1:
            flown_s = underway.yardstick.flown_s(seq, point)
        # By its own clock, which a late link does not stretch.
        time_s = seen_s - self._launched_s
        if launch.uptime_s is not None:
            time_s = apart_s(vehicle.uptime_s, launch.uptime_s)
        time_s -= launch.paused_s
        if not self._is_placed:
            underway.progress.flown_s = min(max(time_s, 0), track.duration_s)
            underway.progress.seen_s = seen_s
            self._is_placed = True
        passed = sum(seq > stay.seq for stay in track.stays)
        if passed < len(track.stays):
            self._head_for(passed)
        else:  # in a landing or a stay, AUTO_RTL has turned nothing
            self.turned |= vehicle.mode == Mode.AUTO_RTL or seq > track.seq[-1]
            underway.aircraft.enter(Phase.HOMEBOUND)
        failsafe = self.turned or vehicle.in_failsafe
        if passed == len(track.stays) and self._evidence.may_have_turned(failsafe=failsafe):
            self._judge_return(flown_s if seq == track.seq[-1] else None, time_s)
        else:
            underway.crediting.heard_made(self._evidence.on_course(seq, flown_s, time_s))
        for index in self._evidence.missed - launch.missed - launch.served:
            launch.missed.add(index)
            underway.airfield.record.sorties.missed(launch, index)
        self._keep_time(flown_s, seen_s)

    def credit_unseen(self, used_wh: float) -> None:
        """For an aircraft that is found back on its pad."""
        failsafe = self._vehicle.battery_failsafe
        self._underway.crediting.heard_made(
            self._evidence.unseen(used_wh, failsafe=self.turned or failsafe)
        )

    def credit_the_stay(self) -> None:
        """For an aircraft that begins to wait at a cluster."""
        self._underway.crediting.heard_made(self._evidence.stopped())

    def _head_for(self, index: int) -> None:
        aircraft, vehicle = self._underway.aircraft, self._vehicle
        cluster, here = self._underway.sortie.visits[index].cluster, vehicle.position
        visiting = vehicle.seq == self._track.stays[index].seq
        aircraft.enter(Phase.VISITING if visiting else Phase.OUTBOUND, cluster.name)
        if visiting and aircraft.charger.is_heard:
            there = here is not None and distance_m(here, cluster) < _BESIDE_CLUSTER_M
            self._evidence.at_stay(index, charging=there and aircraft.charger.is_on)

    def _judge_return(self, landing_s: float | None, time_s: float) -> None:
        """It may have turned back unseen. The time at which it lands tells."""
        underway, evidence, low = self._underway, self._evidence, self._vehicle.battery_failsafe
        failsafe, last = self.turned or low, len(self._track.stays) - 1
        if not self._homebound:
            self._homebound = True
            evidence.homebound_since(time_s)
        if landing_s is not None:
            sound = low and underway.battery.was_sound_at_last_visit()
            underway.crediting.heard_made(
                evidence.at_the_pad(landing_s, time_s, failsafe=failsafe, sound=sound)
            )
        if not failsafe or underway.crediting.may_have_made(last):
            return
        if landing_s is not None or last in evidence.missed:
            underway.note(was_short=self._launch.was_short or low)
            where = underway.aircraft.whereabouts
            underway.alarm("failsafe", f"is returning by a failsafe, from {where}.")
        if landing_s is not None:
            underway.cut_short("a failsafe turned it back")

    def _keep_time(self, flown_s: float | None, seen_s: float) -> None:
        progress, track = self._underway.progress, self._track
        if self._vehicle.seq > track.seq[-1]:
            progress.on_schedule = False
        elif flown_s is not None:
            progress.flown_s, progress.seen_s, progress.on_schedule = flown_s, seen_s, True
        else:
            # Late or early, it is no further than this item's end, and at least at its beginning.
            begins_s, ends_s = (
                track.item_begins_s(self._vehicle.seq),
                track.item_ends_s(self._vehicle.seq),
            )
            guess_s = self._underway.flown_s
            if not begins_s <= guess_s <= ends_s:
                progress.flown_s, progress.seen_s = min(max(guess_s, begins_s), ends_s), now_s()
