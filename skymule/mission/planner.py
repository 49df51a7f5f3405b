"""From a site to a validated plan."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from skymule.mission import paper
from skymule.mission.allocation import urgency
from skymule.mission.allocation.assignment import (
    Call,
    FleetProblem,
    by_matching,
    fewest_visits,
    route_round_trips,
)
from skymule.mission.allocation.hops import hops_of_fleet
from skymule.mission.allocation.reach import Aircraft
from skymule.mission.allocation.rounds import RoundBuilder
from skymule.mission.allocation.search import Caution, StrandedError
from skymule.mission.checks.floor_warnings import floor_warnings
from skymule.mission.checks.ground_warnings import ground_warnings
from skymule.mission.checks.weather_warnings import height_warnings, wind_warnings
from skymule.mission.fence.fitting import fence_warnings, with_fitted_zones
from skymule.mission.model.stays import work_s
from skymule.mission.plan import Plan, Sortie, Unserved, last_landing_s
from skymule.mission.progress import tell
from skymule.mission.routing.routes import NoRoute, Router, likely_longest_s
from skymule.mission.strategy import Strategy
from skymule.mission.validator import validate
from skymule.mission.waypoints import fence_items
from skymule.site.geodesy import distance_m
from skymule.site.model import Cluster, Site
from skymule.site.rounding import shown_apart
from skymule.site.terrain import Terrain, no_terrain

_LONGER = 1.2
_TRUSTING_DRAFTS = 2
_CALLS_FOR_ONE_SEARCH = 120
_MOST_SEARCHES = 3
"""Small sites get several searches, and the one whose schedule ends soonest is kept."""
_CAUTIONS = (
    *(Caution(0.5, 0.03), Caution(0.06), Caution(3), Caution(0.1, 0.03)),
    *(Caution(0.3, 0.06), Caution(0, 0.03), Caution(0.1, 0.06), Caution(0.5)),
)
"""Heavy fines suit open ground. Light ones suit valleys and rows of pads, where a short detour or
a wait during a recharge is cheaper than another share of the work."""
_ONLY_CAUTION = Caution(0.3, 0.01)
_CHEAP = 0.015
"""The wait that is put up with grows by this share of the round with every search."""


def make_plan(
    site: Site,
    terrain: Terrain,
    strategy: Strategy = Strategy.FLEET,
    *,
    seed: int = 0,
    one_per_trip: bool = False,
    busy_for_s: Mapping[str, float] | None = None,
) -> Plan:
    """Plan one round. The same arguments always give the same plan.

    `busy_for_s` steers work away from aircraft that have other things to finish first.
    """
    site, longest_s = with_fitted_zones(site), None
    while True:
        fleet = fleet_of(site, terrain, busy_for_s or {}, longest_s)
        plan = _draft(site, fleet, strategy, seed, one_per_trip)
        longest_s = max((sortie.track.duration_s for sortie in plan.sorties), default=0)
        if longest_s <= fleet[0].hops.router.longest_s:
            break
        longest_s *= _LONGER  # its heights allowed for too little change of pressure
    validate(plan, terrain)
    return replace(plan, warnings=(*plan.warnings, *warnings_on(site, terrain, plan.sorties)))


def warnings_on(site: Site, terrain: Terrain, sorties: Sequence[Sortie]) -> tuple[str, ...]:
    return (
        *height_warnings(site, terrain, sorties),
        *ground_warnings(site, terrain, sorties),
        *wind_warnings(site),
        *fence_warnings(site),
        *floor_warnings(site, sorties),
    )


def check_plannable(site: Site, terrain: Terrain) -> None:
    """Raises what planning would, once every cluster had work to be done."""
    site = with_fitted_zones(site)
    clusters = tuple(each.with_state(each.residual_j, 1) for each in site.clusters)
    site = site.model_copy(update={"clusters": clusters})
    calls_for(site, fleet_of(site, terrain, {}))


def drafts(site: Site, terrain: Terrain, strategies: Iterable[Strategy]) -> Iterator[Plan]:
    """Plans to compare, which share their routing. Unvalidated, so never to be written or flown."""
    site = with_fitted_zones(site)
    fleet = fleet_of(site, terrain, {})
    for strategy in strategies:
        yield _draft(site, fleet, strategy, 0, False)


def _draft(
    site: Site, fleet: Sequence[Aircraft], strategy: Strategy, seed: int, one_per_trip: bool
) -> Plan:
    """A large search routes only the hops that it uses, and so may find a cluster cut off."""
    for _ in range(
        _TRUSTING_DRAFTS * (strategy is Strategy.FLEET and fleet[0].hops.router.is_large)
    ):
        with contextlib.suppress(StrandedError):
            return _plan(
                site, fleet, calls_for(site, fleet, trusting=True), strategy, seed, one_per_trip
            )
    return _plan(site, fleet, calls_for(site, fleet), strategy, seed, one_per_trip)


def _plan(
    site: Site,
    fleet: Sequence[Aircraft],
    work: tuple[list[Call], list[Unserved]],
    strategy: Strategy,
    seed: int,
    one_per_trip: bool,
) -> Plan:
    calls, unserved = work
    clusters = list({call.cluster.name: call.cluster for call in calls}.values())
    if not calls:
        sorties = []
    elif strategy is Strategy.FLEET:
        sorties = _shortest_round(FleetProblem(fleet, calls, one_per_trip), clusters, seed)
    else:
        sorties = RoundBuilder(fleet, seed).scheduled(by_matching(fleet, clusters, strategy, seed))
    utility = sum(
        paper.utility(sortie.uav, visit.cluster) * visit.share
        for sortie in sorties
        for visit in sortie.visits
    )
    fence, late = fence_items(site.no_fly, site.operating_area), tuple(_too_late(sorties))
    return Plan(site, strategy, utility, tuple(sorties), tuple(unserved), fence, late)


def fleet_of(
    site: Site, terrain: Terrain, busy_for_s: Mapping[str, float], longest_s: float | None = None
) -> list[Aircraft]:
    router = Router(site, terrain, longest_s or likely_longest_s(site))
    return [
        Aircraft(pad, router.performance(pad), hops, busy_for_s.get(site.uavs[pad].name, 0.0))
        for pad, hops in enumerate(hops_of_fleet(router))
    ]


def calls_for(
    site: Site, fleet: Sequence[Aircraft], *, trusting: bool = False
) -> tuple[list[Call], list[Unserved]]:
    """The visits to be made, and the clusters that get none.

    If `trusting`, a cluster that seems well within reach gets one visit without being routed.
    """
    calls: list[Call] = []
    unserved, router = [], fleet[0].hops.router
    idle = {cluster.name for cluster in site.clusters if work_s(site.uavs[0], cluster) < 1e-9}
    waiting = [c for c in site.clusters if c.name in router.stop_of and c.name not in idle]
    trusted = _within_easy_reach(fleet, waiting) if trusting else set()
    doubted = [cluster for cluster in waiting if cluster.name not in trusted]
    route_round_trips([(min(fleet, key=partial(_away_m, to)), to) for to in doubted])
    for number, cluster in enumerate(site.clusters):
        tell("finding what is in reach", number / len(site.clusters))
        if cluster.name in idle:
            unserved.append(Unserved(cluster.name, "it is full and holds no data", needed=False))
        elif cluster.name in router.shut_out:
            unserved.append(Unserved(cluster.name, router.shut_out[cluster.name]))
        elif cluster.name in trusted:
            calls.append(Call(cluster, 1))
        elif not isinstance(parts := fewest_visits(fleet, cluster), NoRoute):
            calls += [Call(cluster, parts)] * parts
        elif void := parts.void:
            raise no_terrain(f"on the way to cluster {cluster.name}", void.lat, void.lon)
        else:
            unserved.append(Unserved(cluster.name, parts.reason))
    return calls, unserved


def _away_m(cluster: Cluster, aircraft: Aircraft) -> float:
    return distance_m(aircraft.performance.uav.pad, cluster)


def _within_easy_reach(fleet: Sequence[Aircraft], clusters: Sequence[Cluster]) -> set[str]:
    router, names = fleet[0].hops.router, set()
    refused = {n for way, found in router.found.items() if isinstance(found, NoRoute) for n in way}
    for cluster in clusters:
        fittest = min(fleet, key=lambda each: each.travel_wh(cluster) / each.budget_wh)
        if router.stop_of[cluster.name] not in refused and fittest.surely_serves(cluster):
            names.add(cluster.name)
    return names


def _shortest_round(problem: FleetProblem, clusters: Sequence[Cluster], seed: int) -> list[Sortie]:
    rounds = RoundBuilder(problem.fleet, seed)
    searches = min(_MOST_SEARCHES, _CALLS_FOR_ONE_SEARCH // len(problem.calls))
    seeds = range(seed * _MOST_SEARCHES, seed * _MOST_SEARCHES + max(searches, 1))
    urgent = problem.has_urgent_calls()
    unhurried = not urgent and not any(aircraft.ready_s for aircraft in problem.fleet)
    if problem.fleet[0].performance.flight.exclusive_routes and len(problem.fleet) > 1:
        best = _kept_apart(problem, rounds, seed)
    else:
        found = [problem.solve(each) for each in seeds]
        if unhurried and searches:
            found.append(problem.untangle(min(found, key=rounds.rough_s), rounds.rough_s, seed))
        best = min(map(rounds.scheduled, found), key=last_landing_s)
    if unhurried and problem.least_one_per_trip_s() < last_landing_s(best):
        # The search is a heuristic, so the paper's optimum could be quicker.
        greedy = by_matching(problem.fleet, clusters, Strategy.GREEDY, seed)
        if rounds.unhindered_s(greedy) < last_landing_s(best):
            best = min(best, rounds.scheduled(greedy), key=last_landing_s)
    return best


def _kept_apart(problem: FleetProblem, rounds: RoundBuilder, seed: int) -> list[Sortie]:
    """Search with one caution after another, until keeping apart costs next to nothing."""
    cautions = _CAUTIONS[: max(2 * _CALLS_FOR_ONE_SEARCH // len(problem.calls), 1)]
    if len(cautions) == 1:
        cautions = (_ONLY_CAUTION,)
    found, unhindered_s = list[list[Sortie]](), math.inf
    for number, caution in enumerate(cautions):
        assignment = problem.solve(seed * len(_CAUTIONS) + number, caution)
        own_s = rounds.unhindered_s(assignment)
        if all(own_s < last_landing_s(each) for each in found):  # else it cannot be the best
            found.append(rounds.scheduled(assignment))
        unhindered_s = min(unhindered_s, own_s)
        if number and min(map(last_landing_s, found)) < unhindered_s * (1 + number * _CHEAP):
            break
    return min(found, key=last_landing_s)


def _too_late(sorties: Sequence[Sortie]) -> Iterator[str]:
    arrivals = sorted(
        (sortie.start_s + stay.start_s, visit.cluster.name, urgency.time_left_s(visit.cluster))
        for sortie in sorties
        for visit, stay in zip(sortie.visits, sortie.track.stays, strict=True)
    )
    reached = set()
    for arrival_s, name, left_s in arrivals:
        if name not in reached and arrival_s > left_s:
            left, arrival = shown_apart(left_s / 60, arrival_s / 60)
            yield (
                f"cluster {name} goes flat or overflows after {left} min, "
                f"but is reached after {arrival} min"
            )
        reached.add(name)
