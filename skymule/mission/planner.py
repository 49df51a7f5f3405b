"""From a site to a validated plan."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise

from skymule.mission import paper, urgency
from skymule.mission.assignment import (
    Assignment,
    Call,
    FleetProblem,
    Tour,
    by_matching,
    fewest_visits,
)
from skymule.mission.energy import Performance, stay_s, work_s
from skymule.mission.hops import Hop, hops_of_fleet
from skymule.mission.plan import Plan, Sortie, Unserved, Visit, last_landing_s
from skymule.mission.reach import Aircraft
from skymule.mission.routes import NoRoute, Router
from skymule.mission.schedule import Waiting, busy_s, schedule
from skymule.mission.strategy import Strategy
from skymule.mission.track import predict
from skymule.mission.validator import validate
from skymule.mission.waypoints import Itinerary, Leg, fence_items, mission_items
from skymule.site.model import Site
from skymule.site.terrain import Terrain, no_terrain

_CALLS_FOR_ONE_SEARCH = 120
_MOST_SEARCHES = 3
"""Small sites get several searches, and the one whose schedule ends soonest is kept."""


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
    fleet = fleet_of(site, terrain, busy_for_s or {})
    calls, unserved = calls_for(site, fleet)
    clusters = list({call.cluster.name: call.cluster for call in calls}.values())
    if not calls:
        sorties = []
    elif strategy is Strategy.FLEET:
        sorties = _shortest_round(FleetProblem(fleet, calls, one_per_trip), seed)
    else:
        queues = _queues(fleet, by_matching(fleet, clusters, strategy, seed))
        sorties = schedule(queues, site.flight, seed)
    utility = sum(
        paper.utility(sortie.uav, visit.cluster) * visit.share
        for sortie in sorties
        for visit in sortie.visits
    )
    fence, late = fence_items(site.no_fly), tuple(_too_late(sorties))
    plan = Plan(site, strategy, utility, tuple(sorties), tuple(unserved), fence, late)
    validate(plan, terrain)
    return plan


def fleet_of(site: Site, terrain: Terrain, busy_for_s: Mapping[str, float]) -> list[Aircraft]:
    tables = hops_of_fleet(Router(site, terrain))
    return [
        Aircraft(pad, Performance(uav, site.flight), tables[pad], busy_for_s.get(uav.name, 0.0))
        for pad, uav in enumerate(site.uavs)
    ]


def calls_for(site: Site, fleet: Sequence[Aircraft]) -> tuple[list[Call], list[Unserved]]:
    """The visits to be made, and the clusters that get none."""
    calls: list[Call] = []
    unserved, shut_out = [], fleet[0].hops.router.shut_out
    for cluster in site.clusters:
        if work_s(site.uavs[0], cluster) < 1e-9:
            unserved.append(Unserved(cluster.name, "it is full and holds no data", needed=False))
        elif cluster.name in shut_out:
            unserved.append(Unserved(cluster.name, shut_out[cluster.name]))
        elif not isinstance(parts := fewest_visits(fleet, cluster), NoRoute):
            calls += [Call(cluster, parts)] * parts
        elif void := parts.void:
            raise no_terrain(f"on the way to cluster {cluster.name}", void.lat, void.lon)
        else:
            unserved.append(Unserved(cluster.name, parts.reason))
    return calls, unserved


def _shortest_round(problem: FleetProblem, seed: int) -> list[Sortie]:
    fleet, flight = problem.fleet, problem.fleet[0].performance.flight
    searches = max(1, min(_MOST_SEARCHES, _CALLS_FOR_ONE_SEARCH // len(problem.calls)))
    assignments = [problem.solve(seed * _MOST_SEARCHES + each) for each in range(searches)]
    rounds = [schedule(_queues(fleet, assignment), flight, seed) for assignment in assignments]
    best = min(rounds, key=last_landing_s)
    # The search is a heuristic and blind to separation, so the paper's optimum could be quicker.
    routine = all(tour.rank == urgency.ROUTINE for tours in assignments[0] for tour in tours)
    if routine and not any(aircraft.ready_s for aircraft in fleet):
        clusters = list({call.cluster.name: call.cluster for call in problem.calls}.values())
        queues = _queues(fleet, by_matching(fleet, clusters, Strategy.GREEDY, seed))
        if max(busy_s(queue, flight) for queue in queues) < last_landing_s(best):
            best = min(best, schedule(queues, flight, seed), key=last_landing_s)
    return best


def _queues(fleet: Sequence[Aircraft], assignment: Assignment) -> list[list[Waiting]]:
    return [
        [Waiting(_sortie(aircraft, tour), tour.rank) for tour in tours]
        for aircraft, tours in zip(fleet, assignment, strict=True)
    ]


def _sortie(aircraft: Aircraft, tour: Tour) -> Sortie:
    router, performance = aircraft.hops.router, aircraft.performance
    numbers = [aircraft.pad, *(router.stop_of[call.cluster.name] for call in tour.calls)]
    pairs = list(pairwise([*numbers, aircraft.pad]))
    hops = [hop for pair in pairs if isinstance(hop := aircraft.hops.hop(*pair), Hop)]
    itinerary = Itinerary(
        uav=performance.uav,
        pad=router.stops[aircraft.pad],
        stops=[router.stops[number] for number in numbers[1:]],
        stays_s=[stay_s(performance.uav, *call) for call in tour.calls],
        legs=[Leg(hop.route, hop.speed_mps) for hop in hops],
        retreats=list(_retreats(aircraft, pairs, hops)),
    )
    items = mission_items(itinerary, performance.flight, router.flat)
    visits = tuple(Visit(call.cluster, 1 / call.parts) for call in tour.calls)
    return Sortie(performance.uav, visits, items, predict(items, performance, router.flat))


def _retreats(
    aircraft: Aircraft, pairs: Sequence[tuple[int, int]], hops: Sequence[Hop]
) -> Iterator[Leg]:
    """The first legs reversed, for as long as going back takes less energy than going on."""
    onward_wh = list(accumulate(hop.cost.energy_wh for hop in reversed(hops)))[::-1]
    back_wh = 0.0
    for index, (start, end) in enumerate(pairs[:-1]):
        route = hops[index].route[::-1]
        back = aircraft.hops.along(route, end, start)
        back_wh += back.cost.energy_wh if back else float("inf")
        if index and back_wh > onward_wh[index + 1]:
            return
        yield Leg(route, (back or hops[index]).speed_mps)


def _too_late(sorties: Sequence[Sortie]) -> Iterator[str]:
    arrivals = sorted(
        (sortie.start_s + stay.start_s, visit.cluster.name, urgency.time_left_s(visit.cluster))
        for sortie in sorties
        for visit, stay in zip(sortie.visits, sortie.track.stays, strict=True)
    )
    reached = set()
    for arrival_s, name, left_s in arrivals:
        if name not in reached and arrival_s > left_s:
            yield (
                f"cluster {name} goes flat or overflows after {left_s / 60:.0f} min, "
                f"but is reached after {arrival_s / 60:.0f} min"
            )
        reached.add(name)
