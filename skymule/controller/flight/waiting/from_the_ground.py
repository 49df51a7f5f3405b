"""The controller's part in a wait at a cluster: what it knows, stores and tells of it."""

import math

from skymule.controller.autopilot import parameters
from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight import recall
from skymule.controller.flight.following import Following
from skymule.controller.flight.landing_now import ORDERED_DOWN
from skymule.controller.flight.underway import Underway
from skymule.controller.flight.waiting.at_the_cluster import ClusterWait
from skymule.controller.flight.waiting.choice import Objections, is_flyable
from skymule.controller.phase import Outcome, Phase
from skymule.controller.record.orders import Verb
from skymule.controller.record.sorties import flight_topic
from skymule.controller.record.standing import HELD
from skymule.dispatch.winds import most_wind_to_land_mps
from skymule.errors import OperationError
from skymule.telemetry.briefing.contents import MAY_WAIT_S, Stage, Wait
from skymule.telemetry.briefing.line import Word

_LAST_MOMENT_S = 10.0
"""Before the end of a stay. Until then the cluster is charged."""
_UNHEARD_S = 900.0
_BRIEF_WAIT_S = 300.0
_CANNOT_LEAVE = "cannot leave"


def _adds_the_height(theirs: Wait, ours: Wait) -> bool:
    """Whether the payload knows the height at which our wait began, and we do not."""
    is_the_same = ours.is_on and ours.visit == theirs.visit
    return is_the_same and ours.alt_m is None and theirs.alt_m is not None


class GroundWait:
    def __init__(self, underway: Underway, following: Following) -> None:
        self._underway, self._following = underway, following
        self._airfield, self._vehicle = underway.airfield, underway.vehicle
        self._launch, self._sortie = launch, sortie = underway.launch, underway.sortie
        self._landing_mps = most_wind_to_land_mps(launch.uav, self._airfield.site.flight)
        self._at_cluster = at_cluster = ClusterWait(
            self._vehicle,
            sortie,
            launch.job.flight,
            self._airfield.flat,
            underway.battery.endurance,
            landing_mps=self._landing_mps,
            by_radio=True,
        )
        at_cluster.wait, at_cluster.on_change = launch.wait, self._changed
        at_cluster.launched_s = launch.uptime_s
        at_cluster.objections, at_cluster.before_arming = self._objections, self._check_set_up
        self._has_been_windy, self._began_s = False, now_s()

    @property
    def is_on(self) -> bool:
        return self._at_cluster.is_on

    @property
    def word(self) -> Word:
        """For the payload, which may have to decide alone."""
        wind = self._airfield.wind
        now = wind.blowing(self._launch.job.flight)
        wind_mps = None if math.isnan(wind.mean_mps) else now.wind_mps
        return Word(wind_mps, now.wind_from_deg, bool(self._order_to_stay))

    @property
    def may_be_late_s(self) -> float:
        """For how long after it is due, a wait is the likeliest reason."""
        if self.is_on:
            return math.inf
        return min(self.may_last_unheard_s, MAY_WAIT_S if self._has_been_windy else _BRIEF_WAIT_S)

    @property
    def may_last_unheard_s(self) -> float:
        """How much longer than a flight it may take, until it cannot come home any more."""
        uav = self._launch.uav
        if self.is_on:
            return max(uav.battery_wh / uav.avionics_w * 3600, MAY_WAIT_S)
        is_homebound = recall.is_homebound(self._vehicle, self._sortie)
        lands = any(visit.cluster.visit == "land" for visit in self._sortie.visits)
        return MAY_WAIT_S * (self._payload_may_wait and lands and not is_homebound)

    @property
    def _payload_may_wait(self) -> bool:
        """After a restart, until it is heard, one that was briefed is taken to."""
        crediting = self._underway.crediting
        if account := crediting.account:
            return account.can_wait and not account.refusal
        return crediting.debriefing is not None

    def look(self) -> None:
        """Called each second, whether or not the aircraft is heard."""
        underway, account = self._underway, self._underway.crediting.account
        if self._payload_may_wait and self._airfield.wind.mean_mps > self._landing_mps:
            self._has_been_windy = True
        ours, theirs = self._launch.wait, account.wait if account else None
        if theirs and (ours is None or _adds_the_height(theirs, ours)):
            stage = Stage.STANDING if theirs.stage is Stage.LEAVING else theirs.stage
            self._at_cluster.wait = wait = theirs.model_copy(update={"stage": stage})
            self._changed(wait)
        silent_s = now_s() - max(self._vehicle.heard_s(), self._began_s)
        if self.is_on and silent_s > _UNHEARD_S and not self._payload_may_wait:
            where = underway.aircraft.whereabouts
            underway.alarm(_CANNOT_LEAVE, f"waits at {where}, and cannot leave until it is heard.")

    def reason_to_turn_back(self) -> str | None:
        """For one in the air. In a gale, a payload that can wait at the next cluster is let go."""
        underway, wind, uav = self._underway, self._airfield.wind, self._launch.uav
        if not (reason := wind.reason_not_to_land(uav)):
            return None
        seq, stays = self._vehicle.seq, self._sortie.track.stays
        if recall.landed_at(self._sortie, seq) is not None or seq > stays[-1].seq:
            return None
        lands = self._sortie.visits[sum(seq > stay.seq for stay in stays)].cluster.visit == "land"
        can_wait = lands and underway.crediting.account and self._payload_may_wait
        return None if can_wait and not is_flyable(uav, wind.mean_mps) else reason

    async def tend(self) -> bool:
        """Called each second with telemetry. Returns whether the aircraft is in its hands."""
        underway, launch, at_cluster = self._underway, self._launch, self._at_cluster
        is_free = underway.progress.on_route and launch.flew and launch.paused_at_s is None
        if launch.taken_over or not (self.is_on or (is_free and not underway.diversion.has_begun)):
            return False
        if self._vehicle.landed and (word := self.word).wind_mps is not None:
            at_cluster.hear_wind(word.wind_mps, word.wind_from_deg, by_station=True)
        if self.is_on:
            underway.battery.read()
        try:
            if self.is_on and self._vehicle.landed and underway.orders.ordered == Verb.LAND:
                await at_cluster.give_up(ORDERED_DOWN)
            elif not await at_cluster.tend(leaves_soon=self._leaves_soon):
                return False
        except OperationError as error:  # it is tried again in a second
            at_cluster.reason = at_cluster.reason or str(error)
        if self.is_on:
            self._show()
        return True

    @property
    def _leaves_soon(self) -> bool:
        underway, index = self._underway, self._at_cluster.visit
        if index is None:
            return False
        left_s = self._sortie.track.stays[index].end_s - underway.flown_s
        return left_s < _LAST_MOMENT_S or bool(underway.recall_reason)

    @property
    def _place(self) -> str:
        index = self._at_cluster.visit
        return "a cluster" if index is None else self._sortie.clusters[index]

    def _show(self) -> None:
        underway, reason = self._underway, self._at_cluster.reason
        underway.aircraft.enter(
            Phase.VISITING, f"{self._place}, waiting{f': {reason}' * bool(reason)}"
        )
        if self._at_cluster.needs_help:
            underway.alarm(_CANNOT_LEAVE, f"cannot leave {self._place}: {reason}.")

    def _changed(self, wait: Wait) -> None:
        underway, launch, progress = self._underway, self._launch, self._underway.progress
        was_on = launch.wait is not None and launch.wait.is_on
        is_new = launch.wait is None or (wait.is_on and not was_on)
        with self._airfield.record.together():
            launch.wait = wait
            self._airfield.record.sorties.waits(launch)
            if is_new:
                self._following.credit_the_stay()
                waits = "waits" if wait.is_on else "has waited"
                underway.aircraft.tell(Level.WARNING, f"{waits} at {self._place}: {wait.why}.")
                underway.cut_short(f"it waited at {self._place}, because {wait.why}")
            if wait.stage is Stage.OVER:  # the way home is no longer than the rest of the sortie
                progress.flown_s, progress.seen_s = self._sortie.track.stays[0].end_s, now_s()
                self._airfield.record.events.clear(flight_topic(launch, _CANNOT_LEAVE))
                underway.cut_short(wait.why)

    @property
    def _order_to_stay(self) -> str | None:
        """Somebody may be walking up to it."""
        orders, standing = self._underway.orders, self._airfield.record.standing
        if orders.ordered:
            return f"the operator has ordered it to {orders.ordered}"
        if (name := self._launch.uav.name) in standing.wanted_home:
            return None
        was_lost = standing.grounded_by(name) is Outcome.LOST
        return HELD if standing.held else None if was_lost else standing.grounded.get(name)

    def _objections(self) -> Objections:
        airfield, track = self._airfield, self._sortie.track
        ban = self._order_to_stay
        if others := [*airfield.traffic.near(), *airfield.traffic.near(track)]:
            ban = ban or f"other traffic is near: {others[0].name}"
        for name, other in airfield.airspace.flights.items():
            wait = airfield.launches[name].wait
            is_heard = name in airfield.aircraft and airfield.aircraft[name].vehicle.is_fresh()
            stands = is_heard and wait is not None and wait.stage is Stage.STANDING
            crosses = not other.on_route or airfield.airspace.overlap(other.track, track)
            if other is not self._underway.progress and crosses and not stands:
                ban = ban or f"separation from {name}"
        lacks_rtk = self._launch.job.flight.require_rtk and not self._vehicle.has_rtk_fix
        no_rtk = "its GPS has no RTK fix" if lacks_rtk else None
        home_s = track.duration_s - track.stays[-1].end_s
        delay = airfield.reason_not_to_fly(home_s) or no_rtk
        return Objections(ban, delay, self._launch.uav.name in airfield.record.standing.wanted_home)

    async def _check_set_up(self) -> None:
        """The fence may rightly be that of an earlier site."""
        site = self._airfield.site.model_copy(update={"flight": self._launch.job.flight})
        rules = parameters.rules_for(site, self._launch.uav)
        for finding in parameters.judge(rules, await parameters.read(self._vehicle, rules)):
            if not finding.name.startswith("FENCE_"):
                raise OperationError(str(finding))
