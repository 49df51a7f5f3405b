"""Service without end: asks the dispatcher whenever anything changes, and flies its answer."""

import math
import sqlite3
from collections.abc import Callable
from typing import NoReturn

from skymule.controller.clock import now_s
from skymule.controller.dispatch.fleet import DeclinedError, Fleet
from skymule.controller.dispatch.ledger import can_be_flown
from skymule.controller.dispatch.roll_call import all_accounted_for
from skymule.controller.dispatch.troubles import Troubles
from skymule.controller.events import Level
from skymule.controller.flight import upkeep
from skymule.controller.jobs import Job
from skymule.controller.phase import Phase
from skymule.controller.record.past import sorties_since
from skymule.controller.stops import NO_PLAN
from skymule.dispatch.dispatcher import Decision, Dispatcher
from skymule.dispatch.situation import Engagement, FitAircraft, Send, Situation, Wind
from skymule.dispatch.trips import Trip
from skymule.errors import SkymuleError
from skymule.mission import paper
from skymule.mission.plan import Plan
from skymule.mission.planner import warnings_on
from skymule.mission.prediction.track import predict
from skymule.mission.strategy import Strategy
from skymule.site.geodesy import Map
from skymule.site.hours import open_for_s
from skymule.site.model import Site
from skymule.telemetry.buffers import Buffer
from skymule.weather.series import Weather

LOOK_EVERY_S = 60.0
"""For what changes without a word: the weather, and the clusters' reports."""
_DECIDE_EVERY_S = 300.0
_NOTE_WEATHER_EVERY_S = 600.0
_HELD_JOB_LASTS_S = 300.0
_PART_CHARGE_COUNTS_S = 6 * 3600.0


class Forever:
    """Each sortie is a round of its own in the record."""

    def __init__(
        self,
        fleet: Fleet,
        troubles: Troubles,
        forecast: Callable[[], Weather | None],
        *,
        one_per_trip: bool,
    ) -> None:
        self._fleet, self._airfield, self._record = fleet, fleet.airfield, fleet.airfield.record
        self._troubles, self.forecast, self._one_per_trip = troubles, forecast, one_per_trip
        self._dispatcher: tuple[Site, Dispatcher] | None = None
        self._noted_s = self._forgot_s = -math.inf
        self.decides_s = -math.inf
        """When it asks again at the latest."""

    async def serve(self) -> NoReturn:
        fleet, airfield, asked = self._fleet, self._airfield, None
        self._record.rounds.end()  # what an earlier round left undone is served as it comes due
        if flying := ", ".join(airfield.launches):
            airfield.events.tell(Level.INFO, f"Carrying on with the sorties of {flying}.")
        changed = True
        try:
            while True:
                fleet.crews.set_to_work()
                await all_accounted_for(airfield)
                await self._keep_house()
                outside = airfield.reason_not_to_fly(), self.forecast()
                if not self._record.failure and (
                    changed or outside != asked or now_s() >= self.decides_s
                ):
                    asked = outside
                    await self._decide_or_tell()
                    fleet.crews.set_to_work()
                changed = await fleet.wait_for_change(
                    min(LOOK_EVERY_S, max(self.decides_s - now_s(), 1))
                )
        except sqlite3.Error as error:
            await fleet.crews.see_home(error)
        finally:
            fleet.crews.dismiss()

    async def _decide_or_tell(self) -> None:
        """What is in the air stays supervised. Only a site that never flew is refused outright."""
        try:
            await self._decide()
        except SkymuleError as error:
            has_flown = sorties_since(self._record.database, 0)[0] > 0
            if not self._airfield.launches and (isinstance(error, DeclinedError) or not has_flown):
                raise
            self.decides_s = now_s() + _DECIDE_EVERY_S
            self._record.events.alarm(NO_PLAN.topic, f"Nothing more can be launched: {error}")
        else:
            self._record.events.clear(NO_PLAN.topic)

    async def _decide(self) -> None:
        airfield, site = self._airfield, self._airfield.site
        if self._dispatcher is None or self._dispatcher[0] is not site:
            made = await self._fleet.work_out(
                lambda: Dispatcher(site, airfield.terrain, one_per_trip=self._one_per_trip)
            )
            self._dispatcher = site, made
        dispatcher = self._dispatcher[1]
        self._record.past.take_back_the_future(airfield.events.clock())
        self._follow_orders()
        sends = frozenset(order.id for order in self._record.standing.sent)
        situation = self._situation(dispatcher.flat)
        decision = await self._fleet.work_out(lambda: dispatcher.decide(situation))
        if site is not airfield.site:
            return
        wait_s = decision.again_s - airfield.events.clock()
        self.decides_s = now_s() + (wait_s if situation.held else min(wait_s, _DECIDE_EVERY_S))
        self._troubles.take(site, situation, decision)
        asked_s = now_s()
        if decision.trips and await self._fleet.may_fly(self._plan_of(decision), site):
            if now_s() - asked_s > LOOK_EVERY_S:  # the forecast may no longer allow them
                self.decides_s = -math.inf
                return
            for trip in decision.trips:
                self._hand_out(trip, sends)
        self._fleet.crews.rest_the_others(_why_idle(situation, decision))

    def _situation(self, flat: Map) -> Situation:
        airfield, crews, standing = self._airfield, self._fleet.crews, self._record.standing
        unix_s = airfield.events.clock()
        engaged = self._engagements(flat, unix_s)
        fit = []
        for uav in self._fleet.fit_uavs():
            aircraft = airfield.aircraft[uav.name]
            ready_in_s = aircraft.charged_s - now_s()
            if crews.queues[uav.name]:
                ready_in_s = max(crews.busy_s(uav.name), 1)
            fit.append(FitAircraft(uav.name, unix_s + ready_in_s, crews.as_found(uav).battery_wh))
        buffers = {
            each.name: Buffer(self._record.database, each, unix_s)
            for each in self._fleet.clusters_now()
        }
        kb_per_s = max(uav.download_kb_per_s for uav in airfield.site.uavs)
        return Situation(
            now_s=unix_s,
            clusters=[each.for_dispatch(kb_per_s) for each in buffers.values()],
            aircraft=fit,
            reading=airfield.conditions.reading,
            forecast=self.forecast(),
            flyable_lately=self._record.past.flyable_lately(unix_s),
            engaged=engaged,
            held=airfield.reason_not_to_fly(),
            wind=Wind.of(airfield.wind.to_plan_for()),
            skipped=standing.skipped,
            sent=[Send(o.cluster, o.uav) for o in standing.sent if can_be_flown(o, airfield)],
            setbacks=self._record.past.setbacks(unix_s),
            futile_fetches_s={n: s for n, each in buffers.items() if (s := each.futile_visits_s())},
        )

    def _engagements(self, flat: Map, unix_s: float) -> list[Engagement]:
        airfield, crews, engaged = self._airfield, self._fleet.crews, []
        pad = airfield.site.uavs[0].pad
        is_one_map = flat.point(pad) == airfield.flat.point(pad)  # until that pad is moved
        for name in tuple(crews.queues):
            launch, progress = airfield.launches.get(name), airfield.airspace.flights.get(name)
            for job in ([launch.job] if launch else []) + crews.waiting(name):
                sortie, track = job.sortie, job.sortie.track
                if not is_one_map:
                    track = predict(sortie.items, sortie.uav, job.flight, flat)
                launch_s, on_schedule = unix_s + max(job.not_before_s - now_s(), 0), True
                if job.launched and progress:
                    launch_s = unix_s + progress.seen_s - progress.flown_s - now_s()
                    on_schedule = progress.on_schedule
                span = launch_s, launch_s + track.duration_s
                engaged.append(Engagement(name, tuple(sortie.clusters), track, *span, on_schedule))
        return engaged

    def _plan_of(self, decision: Decision) -> Plan:
        airfield, sorties = self._airfield, tuple(trip.sortie for trip in decision.trips)
        utility = sum(paper.utility(s.uav, v.cluster) * v.share for s in sorties for v in s.visits)
        warnings = warnings_on(airfield.site, airfield.terrain, sorties)
        return Plan(airfield.site, Strategy.FLEET, utility, sorties, (), airfield.fence, warnings)

    def _hand_out(self, trip: Trip, sends: frozenset[int]) -> None:
        rounds, sortie = self._record.rounds, trip.sortie
        orders = [
            order
            for order in self._record.standing.sent
            if order.cluster in trip.names and order.uav in (None, trip.uav.name)
        ]
        with self._record.together():
            rounds.begin(trip.clusters)
            rounds.end()
            rounds.planned_for(trip.names)
            for order in orders:
                rounds.take_on(order.id)
        shares = tuple(visit.share for visit in sortie.visits)
        job = Job(sortie, shares, now_s(), trip.flight, rounds.id, sends, bool(orders))
        self._fleet.crews.hand_out(job)

    def _follow_orders(self) -> None:
        """A sortie that is on its way to a cluster already carries out an order to send."""
        rounds = self._record.rounds
        for order in self._record.standing.sent:
            if order.round is not None and self._record.past.is_carried_out(order):
                rounds.carried_out(order.id)
            for name, launch in self._airfield.launches.items() if order.round is None else ():
                ahead = (
                    c for n, c in enumerate(launch.job.sortie.clusters) if n not in launch.served
                )
                if order.uav in (None, name) and order.cluster in ahead:
                    rounds.take_on(order.id, launch.job.round)

    async def _keep_house(self) -> None:
        airfield, crews, standing = self._airfield, self._fleet.crews, self._record.standing
        for name, aircraft in tuple(airfield.aircraft.items()):
            if name in standing.benched and not aircraft.job and now_s() > aircraft.benched_until_s:
                self._record.aircraft.unbench(name)
            job = aircraft.job
            if job and aircraft.phase is Phase.WAITING and not job.launched:
                job.withdrawn |= now_s() - job.not_before_s > _HELD_JOB_LASTS_S
            if not crews.queues[name] and standing.is_fit(name):
                await upkeep.reboot_if_due(aircraft, self._record.sorties)
        await crews.close_pads()
        flight, unix_s = airfield.site.flight, airfield.events.clock()
        if now_s() - self._forgot_s > _PART_CHARGE_COUNTS_S:
            self._forgot_s = now_s()
            crews.forget_part_charges()
        is_open = open_for_s(flight.hours, flight.timezone, unix_s) > 0
        if is_open and now_s() - self._noted_s >= _NOTE_WEATHER_EVERY_S:
            self._noted_s = now_s()
            self._record.past.note_weather(
                unix_s, is_fine=not airfield.conditions.reason_not_to_fly()
            )


def _why_idle(situation: Situation, decision: Decision) -> str:
    passing = (why.text for why in decision.unserved.values() if not why.cause.lasts)
    return situation.held or next(passing, "no cluster needs it yet")
