"""Flies a round: plans the work, hands it out, and plans again whenever something changes."""

import sqlite3
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from skymule.controller.clock import now_s
from skymule.controller.dispatch.fleet import Fleet
from skymule.controller.dispatch.ledger import Ledger, Round
from skymule.controller.dispatch.roll_call import all_accounted_for, silent_for_s
from skymule.controller.events import Level
from skymule.controller.flight.preparation import PATIENCE_S
from skymule.controller.jobs import Ending, Job
from skymule.controller.phase import Outcome
from skymule.controller.record.rounds import NO_CHARGE, Unserved, Work
from skymule.errors import SkymuleError
from skymule.mission.plan import Plan
from skymule.site.model import Cluster, Flight, Site, Uav

Planner = Callable[[Site, dict[str, float]], Plan]
"""Takes a site, and for how many seconds each aircraft is still busy."""


class _Part(NamedTuple):
    """Work that is planned by itself, and the aircraft that may do it."""

    work: dict[str, Work]
    uavs: list[Uav]
    is_sent_for: bool


class OneRound:
    def __init__(self, fleet: Fleet, planner: Planner) -> None:
        self.airfield, self._fleet, self._planner = fleet.airfield, fleet, planner
        self._record, self._is_flying = fleet.airfield.record, False
        self._round, self._ledger = Round(), Ledger(self.airfield, fleet.clusters_now)
        fleet.crews.on_ending.append(self._note_ending)
        fleet.on_new_hope.append(self._try_again)

    def discredit(self, cluster: str) -> None:
        """The cluster's own word outweighs all that was heard from the aircraft."""
        self._record.rounds.give_up(cluster, Unserved(NO_CHARGE, final=True))
        self._round.unserved[cluster] = NO_CHARGE

    async def resume(self) -> Round | None:
        """Finish the round that an earlier run left, if it left one."""
        if not (self._record.rounds.take_up() or self.airfield.launches):
            self._fleet.crews.rest_the_others()
            return None
        flying = ", ".join(self.airfield.launches)
        text = "Carrying on with an unfinished round." + f" On a sortie: {flying}." * bool(flying)
        self.airfield.events.tell(Level.INFO, text)
        return await self._fly()

    async def fly_round(self, clusters: Sequence[Cluster]) -> Round:
        """A cluster that is added to the site meanwhile joins the round."""
        self._record.rounds.begin(clusters)
        return await self._fly()

    async def _fly(self) -> Round:
        self._round, self._ledger = Round(), Ledger(self.airfield, self._fleet.clusters_now)
        crews, ledger, failure, awaited = self._fleet.crews, self._ledger, None, ""
        self._is_flying = True
        try:
            while True:
                self._fleet.forget_changes()
                crews.set_to_work()
                await all_accounted_for(self.airfield)
                if self._record.failure:  # until it is written, what is left to do is not known
                    if self._record.ruin:
                        raise self._record.ruin
                    await self._fleet.wait_for_change(1)
                    continue
                self._fleet.notice()
                ledger.admit_new_clusters()
                work = ledger.unplanned(crews.planned_shares())
                if not failure and (parts := self._parts(work)):
                    try:
                        await self._plan(parts)
                    except SkymuleError as error:  # whatever is in the air is still watched
                        failure = error
                    continue
                crews.rest_the_others()
                await crews.close_pads()
                if crews.are_busy:
                    await self._fleet.wait_for_change()
                elif failure:
                    break
                elif (work or ledger.has_hope) and (names := self._awaited_aircraft()):
                    if names != awaited:
                        text = f"Waiting up to {PATIENCE_S / 60:.0f} min for {names} to be heard."
                        self.airfield.events.tell(Level.INFO, text)
                    awaited = names
                    await self._fleet.wait_for_change(5)
                elif not ledger.try_again(self.airfield.wind.to_plan_for().wind_mps):
                    break
        except sqlite3.Error as error:
            await crews.see_home(error)
        finally:
            self._is_flying = False
            crews.dismiss()
        ledger.close(self._round, {} if failure else work)
        if failure:
            raise failure
        return self._round

    def _note_ending(self, ending: Ending) -> None:
        if self._is_flying:
            name, earlier = ending.job.sortie.uav.name, self._round.endings
            earlier[:] = (  # one that was lost has been heard again
                e
                for e in earlier
                if not (e.outcome is Outcome.LOST and e.job.sortie.uav.name == name)
            )
            earlier.append(ending)

    def _try_again(self, is_another_site: bool) -> None:
        if is_another_site:
            self._ledger.needless.clear()
        if self._is_flying:
            self._ledger.try_again()

    def _awaited_aircraft(self) -> str:
        """One that has only just fallen silent may be starting up, or behind a passing fault."""
        standing = self._record.standing
        return ", ".join(
            name
            for name, aircraft in self.airfield.aircraft.items()
            if standing.is_silent(name) and silent_for_s(aircraft) < PATIENCE_S
            if name not in standing.grounded and name not in standing.benched
        )

    def _parts(self, work: Mapping[str, Work]) -> list[_Part]:
        """Each cluster that is sent for, and then the rest."""
        rest, uavs, parts = dict(work), self._fleet.fit_uavs(), []
        for order in self._record.standing.sent:
            if order.round == self._record.rounds.id and (own := rest.pop(order.cluster, None)):
                chosen = [uav for uav in uavs if order.uav in (None, uav.name)]
                parts.append(_Part({order.cluster: own}, chosen, True))
        return [part for part in (*parts, _Part(rest, uavs, False)) if part.work and part.uavs]

    async def _plan(self, parts: Sequence[_Part]) -> None:
        airfield, site, crews = self.airfield, self.airfield.site, self._fleet.crews
        flight, fit = airfield.wind.to_plan_for(), self._fleet.fit_names()
        sends = frozenset(order.id for order in self._record.standing.sent)
        busy_s = {name: crews.busy_s(name) for name in fit}
        found = {uav.name: crews.as_found(uav) for uav in self._fleet.fit_uavs()}
        plans = []
        for work, uavs, _ in parts:
            clusters = tuple(each.cluster.with_work_left(each.left) for each in work.values())
            own = {
                "uavs": tuple(found[u.name] for u in uavs),
                "clusters": clusters,
                "flight": flight,
            }
            planning = partial(self._planner, site.model_copy(update=own), dict(busy_s))
            plans.append(await self._fleet.work_out(planning))
            for planned in plans[-1].sorties:
                busy_s[planned.uav.name] += planned.track.duration_s
        if site is not airfield.site:
            return
        whole = _one_after_another(plans)
        if not await self._fleet.may_fly(whole, site):
            return
        in_wind = f", in a wind of {flight.wind_mps:g} m/s" * (flight != site.flight)
        if self._round.plans:
            names = ", ".join(name for work, _, _ in parts for name in work)
            airfield.events.tell(Level.INFO, f"Planned again for {names}{in_wind}.")
        self._round.plans.append(whole)
        for plan, part in zip(plans, parts, strict=True):
            self._hand_out(plan, part, flight, sends)
            self._record.rounds.planned_for(
                part.work.keys() - {each.cluster for each in plan.unserved if each.needed}
            )
            for each in plan.unserved:
                if not each.needed:
                    self._ledger.needless.add(each.cluster)
                elif fit >= self._fleet.fit_names():
                    why = Unserved(
                        each.reason + in_wind, False, flight.wind_mps if in_wind else None
                    )
                    self._record.rounds.give_up(each.cluster, why)

    def _hand_out(self, plan: Plan, part: _Part, flight: Flight, sends: frozenset[int]) -> None:
        first_s, round_id = now_s() + flight.turnaround_s, self._record.rounds.id
        for planned in plan.sorties:
            shares = tuple(
                visit.share * part.work[visit.cluster.name].left for visit in planned.visits
            )
            start_s = first_s + planned.start_s
            job = Job(planned, shares, start_s, flight, round_id, sends, part.is_sent_for)
            self._fleet.crews.hand_out(job)


def _one_after_another(plans: Sequence[Plan]) -> Plan:
    whole, *others = plans
    for plan in others:
        later = (replace(each, start_s=each.start_s + whole.round_s) for each in plan.sorties)
        clusters = (*whole.site.clusters, *plan.site.clusters)
        whole = replace(
            plan,
            site=plan.site.model_copy(update={"clusters": clusters}),
            utility=whole.utility + plan.utility,
            sorties=(*whole.sorties, *later),
            unserved=(*whole.unserved, *plan.unserved),
            warnings=tuple(dict.fromkeys((*whole.warnings, *plan.warnings))),
        )
    return whole
