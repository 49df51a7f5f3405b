"""Each aircraft's jobs, flown one after another."""

import asyncio
import sqlite3
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight import sortie, upkeep
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.airfield import Airfield
from skymule.controller.flight.pad import close_pad
from skymule.controller.flight.preparation import CalledOffError
from skymule.controller.flight.underway import TELEMETRY
from skymule.controller.jobs import Ending, Job
from skymule.controller.phase import Outcome, Phase
from skymule.controller.record.aircraft import battery_of
from skymule.controller.stops import AT_LAUNCH
from skymule.energy.performance import recharge_s
from skymule.errors import OperationError
from skymule.mission.prediction.track import predict
from skymule.site.model import Uav


class Crews:
    """`on_change` is called whenever a job has ended or was given up."""

    def __init__(self, airfield: Airfield, on_change: Callable[[], None]) -> None:
        self.queues = defaultdict[str, deque[Job]](deque)
        """The first job is the one in hand."""
        self.on_ending: list[Callable[[Ending], None]] = []
        self._airfield, self._on_change = airfield, on_change
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._charged_to_wh: dict[str, float] = {}
        """For this round: what can be used of a battery that its pad does not fill."""
        for name, launch in airfield.launches.items():
            self.queues[name].append(launch.job)

    @property
    def are_busy(self) -> bool:
        return bool(self._tasks)

    def hand_out(self, job: Job) -> None:
        """Each plan has its own map. The airspace compares tracks on the airfield's."""
        planned = job.sortie
        track = predict(planned.items, planned.uav, job.flight, self._airfield.flat)
        job.sortie = replace(planned, track=track)
        self.queues[planned.uav.name].append(job)

    def set_to_work(self) -> None:
        for name, queue in tuple(self.queues.items()):
            if name in self._tasks and self._tasks[name].done():
                self._tasks.pop(name).result()
            if queue and name not in self._tasks:
                self._tasks[name] = asyncio.create_task(self._work(name))
                self._tasks[name].add_done_callback(lambda _: self._on_change())

    def resume_those_found(self) -> None:
        """A lost aircraft that is heard again is watched once more, and judged as any other."""
        airfield, record = self._airfield, self._airfield.record
        for name, aircraft in airfield.aircraft.items():
            is_lost = not self.queues[name] and record.standing.grounded_by(name) is Outcome.LOST
            if not (is_lost and aircraft.vehicle.is_fresh(*TELEMETRY)) or record.failure:
                continue
            if launch := record.sorties.reopen(name, airfield.site, airfield.flat):
                aircraft.tell(Level.INFO, f"is heard again, at {aircraft.whereabouts}.")
                airfield.launches[name] = launch
                self.queues[name].append(launch.job)
                self._on_change()

    def rest_the_others(self, why: str = "") -> None:
        for name, aircraft in self._airfield.aircraft.items():
            if not self.queues[name]:
                aircraft.enter(Phase.IDLE, why)

    async def close_pads(self) -> None:
        """Those that a crash, a silence or an accident has left open."""
        for name, aircraft in tuple(self._airfield.aircraft.items()):
            if not self.queues[name]:
                await close_pad(self._airfield, aircraft)

    def forget_part_charges(self) -> None:
        self._charged_to_wh.clear()

    def dismiss(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        self._tasks.clear()
        self.forget_part_charges()

    async def see_home(self, error: sqlite3.Error) -> NoReturn:
        """A record that cannot be used ends the run, but not while an aircraft is in the air."""
        self._airfield.record.fail(error)
        self.withdraw(in_hand_too=True)
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)
        raise OperationError(f"the database cannot be used ({error}).") from error

    def withdraw(self, *, in_hand_too: bool) -> None:
        for queue in self.queues.values():
            for job in list(queue)[0 if in_hand_too else 1 :]:
                job.withdrawn = True

    def waiting(self, name: str) -> list[Job]:
        """Its jobs that are yet to be launched, and still wanted."""
        aircraft = self._airfield.aircraft.get(name)
        jobs = (job for job in self.queues[name] if not job.launched)
        return [job for job in jobs if aircraft and not aircraft.calls_off(job)]

    def planned_shares(self) -> dict[str, float]:
        """Of each cluster's work."""
        shares = defaultdict[str, float](float)
        for job in (job for name in tuple(self.queues) for job in self.waiting(name)):
            for cluster, share in zip(job.sortie.clusters, job.shares, strict=True):
                shares[cluster] += share
        return shares

    def as_found(self, uav: Uav) -> Uav:
        """With the battery that it has shown itself to have."""
        if (aircraft := self._airfield.aircraft.get(uav.name)) and not aircraft.job:
            upkeep.doubt_old_derating(aircraft, self._airfield.events.clock())
        shown_wh = battery_of(self._airfield.record.database, uav).usable_wh
        usable_wh = min(shown_wh, self._charged_to_wh.get(uav.name, shown_wh))
        return uav.model_copy(update={"battery_wh": usable_wh})

    def busy_s(self, name: str) -> float:
        """Roughly how long until an aircraft could launch one more sortie."""
        aircraft, flight = self._airfield.aircraft[name], self._airfield.airspace.flights.get(name)
        free_s = max(now_s(), aircraft.charged_s)
        tracks = [job.sortie.track for job in self.waiting(name)]
        if flight:
            free_s, tracks = flight.seen_s - flight.flown_s, [flight.track, *tracks]
        free_s += sum(each.duration_s + recharge_s(aircraft.uav, each.energy_wh) for each in tracks)
        return max(free_s - now_s(), 0)

    async def _work(self, name: str) -> None:
        airfield, queue = self._airfield, self.queues[name]
        while queue:
            if aircraft := airfield.aircraft.get(name):
                aircraft.job = queue[0]
                ending = await self._do(aircraft, queue[0])
                await close_pad(airfield, aircraft)
                aircraft.job = None
            queue.popleft()
            if aircraft and ending:
                self._account_for(aircraft, ending)
            if aircraft and aircraft.uav not in airfield.site.uavs:  # held to an earlier site
                await airfield.settle()
            self._on_change()
        if aircraft := airfield.aircraft.get(name):
            aircraft.enter(Phase.IDLE)

    async def _do(self, aircraft: Aircraft, job: Job) -> Ending | None:
        airfield, name = self._airfield, aircraft.uav.name
        if job.launched:
            return await sortie.resume(airfield, aircraft, airfield.launches[name])
        if aircraft.is_called_off:
            return None
        try:
            ending = await sortie.fly(airfield, aircraft, job)
        except CalledOffError as error:
            if isinstance(error, sortie.NotFullError):
                self._charged_to_wh[name] = error.usable_wh
            if not job.withdrawn:  # the wind or the charge has changed, for the others too
                self._withdraw_all_of(name)
            grounding = airfield.record.standing.grounded.get(name)
            return Ending(job, Outcome.NOT_LAUNCHED, grounding) if grounding else None
        if ending.outcome is Outcome.NOT_LAUNCHED and not aircraft.is_called_off:
            airfield.record.aircraft.bench(name, ending.reason)
        return ending

    def _account_for(self, aircraft: Aircraft, ending: Ending) -> None:
        name, outcome = aircraft.uav.name, ending.outcome
        if outcome is Outcome.COMPLETED:
            minutes = ending.duration_s / 60
            aircraft.tell(
                Level.INFO, f"is home after {minutes:.1f} min, on {ending.used_wh:.0f} Wh."
            )
        elif outcome is Outcome.NOT_LAUNCHED and name in self._airfield.record.standing.benched:
            self._count_failed_launch(aircraft, ending)
        elif not outcome.needs_a_person:
            aircraft.tell(Level.WARNING, f"{outcome}: {ending.reason}.")
        else:
            aircraft.tell(Level.ALARM, f"{outcome}: {ending.reason}.")
        # What is queued may count on a battery that it does not have.
        spendable_wh = self.as_found(aircraft.uav).battery_wh * (1 - ending.job.flight.reserve)
        too_much = any(job.sortie.track.energy_wh > spendable_wh for job in self.queues[name])
        if too_much or outcome is Outcome.ABORTED:
            self._withdraw_all_of(name)
        for listener in self.on_ending:
            listener(ending)

    def _count_failed_launch(self, aircraft: Aircraft, ending: Ending) -> None:
        text = f"{ending.outcome}: {ending.reason}."
        for other in set(AT_LAUNCH) - {ending.stop}:
            aircraft.clear_alarm(other.topic)
        if (tries := aircraft.failed(ending.stop, text)) > 1:
            aircraft.tell(Level.WARNING, text)
        aircraft.benched_until_s = now_s() + ending.stop.pause_s(tries)

    def _withdraw_all_of(self, name: str) -> None:
        for job in self.queues[name]:
            job.withdrawn = True
