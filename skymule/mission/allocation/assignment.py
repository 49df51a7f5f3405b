"""Who flies where, in which trips: the paper's matchings made flyable, and `fleet`."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from skymule.energy.performance import recharge_s
from skymule.mission import paper
from skymule.mission.allocation import urgency
from skymule.mission.allocation.crossings import Crossings
from skymule.mission.allocation.hops import make_exact
from skymule.mission.allocation.reach import MAX_VISITS, Aircraft
from skymule.mission.allocation.schedule import SPARE_M
from skymule.mission.allocation.search import BLIND, Caution, Search, StrandedError
from skymule.mission.allocation.trips import Carrier, Solution, rating
from skymule.mission.prediction.footprint import gap_m
from skymule.mission.progress import tell
from skymule.mission.routing.routes import NoRoute
from skymule.mission.strategy import Strategy
from skymule.mission.waypoints import ITEMS_PER_VISIT
from skymule.site.geodesy import distance_m
from skymule.site.model import Cluster

_STEPS_PER_VISIT = 50
_SMALL_STAGES = ((0.25, 0.25), (0.25, 0.5), (0.25, 0.75), (0.25, 1.0))
"""Each stage's share of the steps, and how far the annealing is at its end. After each, the
estimates that the search relies on are replaced by exact hops."""
_LARGE_STAGES = ((0.8, 0.97), (0.2, 1.0))
_LARGE_START = 0.55
"""A large site starts from a good solution, which more heat would only spoil."""
_UNTANGLING_WALKS = 25
_UNTANGLING_STEPS = 120
_MOST_JUDGED = 120
_GOOD_ENOUGH = 1.003
_SURELY = 0.8
_AGES_S = 1e12
_ALWAYS_ROUTED = 3
"""So many of the nearest aircraft are routed to a cluster even if estimates say it is no use."""


class Call(NamedTuple):
    """One of the `parts` equal visits that a cluster gets."""

    cluster: Cluster
    parts: int


class Tour(NamedTuple):
    """The calls of one sortie. An aircraft flies its lower ranks first."""

    calls: tuple[Call, ...]
    rank: float


Assignment = list[list[Tour]]
"""The tours of each aircraft."""


def route_round_trips(pairs: Sequence[tuple[Aircraft, Cluster]]) -> None:
    """All at once is quicker than as `visits_needed` asks for them."""
    ends = [(each.hops, each.pad, each.hops.router.stop_of[to.name]) for each, to in pairs]
    make_exact([*ends, *((hops, stop, pad) for hops, pad, stop in ends)])


def fewest_visits(fleet: Sequence[Aircraft], cluster: Cluster) -> int | NoRoute:
    """What the best-suited aircraft needs, or else why the nearest one cannot go."""
    best, refusals = math.inf, []
    nearest = sorted(fleet, key=lambda each: distance_m(each.performance.uav.pad, cluster))
    for tried, aircraft in enumerate(nearest):
        if tried < _ALWAYS_ROUTED or aircraft.estimated_visits(cluster) < best:
            needed = aircraft.visits_needed(cluster)
            if isinstance(needed, NoRoute):
                refusals.append(needed)
            elif (best := min(best, needed)) == 1:
                break
    if best < math.inf:
        return int(best)
    return next((refusal for refusal in refusals if refusal.void), refusals[0])


def by_matching(
    fleet: Sequence[Aircraft], clusters: Sequence[Cluster], strategy: Strategy, seed: int
) -> Assignment:
    """One round trip per visit. A pair that cannot be flown leaves the acceptable set."""
    table = [
        [
            paper.utility(aircraft.performance.uav, cluster)
            if aircraft.estimated_visits(cluster) <= MAX_VISITS
            else None
            for cluster in clusters
        ]
        for aircraft in fleet
    ]
    while True:
        assignment: Assignment = [[] for _ in fleet]
        flyable = True
        matching = paper.match(table, strategy, seed).items()
        route_round_trips([(fleet[uav], clusters[cluster]) for cluster, uav in matching])
        for cluster, uav in matching:
            parts = fleet[uav].visits_needed(clusters[cluster])
            if isinstance(parts, NoRoute):
                table[uav][cluster], flyable = None, False
            else:
                tour = Tour((Call(clusters[cluster], parts),), urgency.ROUTINE)
                assignment[uav] += [tour] * parts
        if flyable:
            return assignment


@dataclass(frozen=True)
class FleetProblem:
    """The shortest round that makes every call, urgent clusters first."""

    fleet: Sequence[Aircraft]
    calls: Sequence[Call]
    one_per_trip: bool = False

    def carriers(self) -> list[Carrier]:
        return list(self._carriers)

    def solve(self, seed: int, caution: Caution = BLIND) -> Assignment:
        """Rank by rank. Routine calls may still join the end of an aircraft's last urgent trip."""
        carriers, everything = self.carriers(), range(len(self.calls))
        ranks = self._ranks
        closed: Solution = [[] for _ in carriers]
        for rank in sorted(set(ranks)):
            solution = self._search(
                carriers, [v for v in everything if ranks[v] == rank], seed, caution
            )
            for index, (carrier, trips) in enumerate(zip(carriers, solution, strict=True)):
                if trips:
                    *done, last = sorted(trips, key=lambda t: (ranks[t.visits[0]], t.energy_wh))
                    closed[index] += done
                    busy_s = carrier.busy_s + sum(map(carrier.cycle_s, done))
                    carriers[index] = replace(carrier, busy_s=busy_s, pinned=last.visits)
        return [
            list(self._tours([*(trip.visits for trip in trips), carrier.pinned], ranks))
            for carrier, trips in zip(carriers, closed, strict=True)
        ]

    def has_urgent_calls(self) -> bool:
        return set(self._ranks) != {urgency.ROUTINE}

    def least_one_per_trip_s(self) -> float:
        """No round of one visit a trip ends sooner than this, even if the estimates are high."""
        carriers = self._carriers
        total_s = sum(
            min(carrier.cycle_s(carrier.trip((visit,))) for carrier in carriers)
            for visit in range(len(self.calls))
        )
        spared_s = sum(c.budget_wh * c.recharge_s_per_wh + c.turnaround_s for c in carriers)
        return (total_s * _SURELY - spared_s) / len(carriers)

    def untangle(
        self, assignment: Assignment, round_s: Callable[[Assignment], float], seed: int
    ) -> Assignment:
        """Look near an assignment of routine calls for one that waits less for separation.

        The search is blind to separation, so `round_s` judges. That is slow, and is asked only
        about solutions that would be an improvement if they did not have to wait at all.
        """
        carriers, ranks = self.carriers(), [urgency.ROUTINE] * len(self.calls)
        search, best = (
            Search(carriers, range(len(self.calls)), seed),
            self.solution_of(carriers, assignment),
        )
        best_s, floor_s, judged = round_s(assignment), rating(carriers, best)[0], set[object]()

        def candidates() -> Iterator[Solution]:
            yield from search.turned(best)
            for solution, _ in search.wander(best, _UNTANGLING_STEPS, (0.2, 0.8)):
                yield solution

        for _ in range(_UNTANGLING_WALKS):
            for solution in candidates():
                if best_s < floor_s * _GOOD_ENOUGH or len(judged) == _MOST_JUDGED:
                    return assignment
                key = tuple(frozenset(trip.visits for trip in trips) for trips in solution)
                promising = rating(carriers, solution)[0] * _GOOD_ENOUGH < best_s
                if promising and key not in judged and self._holds_exactly(carriers, solution):
                    judged.add(key)
                    tours = [
                        list(self._tours([t.visits for t in trips], ranks)) for trips in solution
                    ]
                    if (seconds := round_s(tours)) < best_s:
                        assignment, best, best_s = tours, solution, seconds
                        break
        return assignment

    def solution_of(self, carriers: Sequence[Carrier], assignment: Assignment) -> Solution:
        numbers = defaultdict(list)
        for number, call in enumerate(self.calls):
            numbers[call.cluster.name].append(number)
        return [
            [
                carrier.trip(tuple(numbers[c.cluster.name].pop() for c in tour.calls))
                for tour in tours
            ]
            for carrier, tours in zip(carriers, assignment, strict=True)
        ]

    @cached_property
    def _carriers(self) -> list[Carrier]:
        return [self._carrier(aircraft) for aircraft in self.fleet]

    @cached_property
    def _crossings(self) -> Crossings:
        lines = [aircraft.hops.line for aircraft in self.fleet]
        return Crossings(lines, gap_m(self.fleet[0].performance.flight) + SPARE_M)

    @cached_property
    def _ranks(self) -> list[int]:
        if all(urgency.rank(call.cluster, _AGES_S) == urgency.ROUTINE for call in self.calls):
            return [urgency.ROUTINE] * len(self.calls)
        carriers, points = self._carriers, self.fleet[0].hops.router.points
        first = Search(carriers, range(len(self.calls)), 0).first_solution(points)
        round_s, _ = rating(carriers, first)
        return [urgency.rank(call.cluster, round_s) for call in self.calls]

    def _holds_exactly(self, carriers: Sequence[Carrier], solution: Solution) -> bool:
        self._price_exactly(carriers, solution)
        pairs = zip(carriers, solution, strict=True)
        return all(c.fits(c.trip(trip.visits)) for c, trips in pairs for trip in trips)

    def _tours(self, trips: Sequence[tuple[int, ...]], ranks: Sequence[int]) -> Iterator[Tour]:
        # A trip that ends on a later rank than it began with follows those that do not.
        for visits in filter(None, trips):
            first, last = ranks[visits[0]], ranks[visits[-1]]
            yield Tour(tuple(self.calls[visit] for visit in visits), first + (last > first) / 2)

    def _search(
        self, carriers: Sequence[Carrier], visits: list[int], seed: int, caution: Caution
    ) -> Solution:
        search = Search(carriers, visits, seed, caution, self._crossings)
        steps = min(
            _STEPS_PER_VISIT * len(visits),
            _most_steps(len(self.calls)) * len(visits) // len(self.calls),
        )
        stages, done = (_SMALL_STAGES, 0.0) if search.is_small else (_LARGE_STAGES, _LARGE_START)
        solution, found = search.first_solution(self.fleet[0].hops.router.points), []
        for share, until in stages:
            tried = search.wander(solution, int(steps * share), (done, until))
            solution, done = min(tried, key=lambda each: each[1])[0], until
            while self._price_exactly(carriers, solution):
                solution = search.repaired(solution)
            found.append(solution)
        return min(found, key=search.rating)

    def _price_exactly(self, carriers: Sequence[Carrier], solution: Solution) -> bool:
        """Route every hop that the solution uses. False if all were exact already."""
        guessed = [
            (index, hop)
            for index, (carrier, trips) in enumerate(zip(carriers, solution, strict=True))
            for trip in trips
            for hop in pairwise(carrier.stops(trip.visits))
            if not self.fleet[index].hops.is_exact(*hop)
        ]
        make_exact([(self.fleet[index].hops, *hop) for index, hop in guessed])
        for index, hop in guessed:
            self._crossings.forget(index, hop)
            if isinstance(self.fleet[index].hops.hop(*hop), NoRoute):
                self._check_reach(hop)
        return bool(guessed)

    def _check_reach(self, stops: Sequence[int]) -> None:
        """A cluster that is cut off would else be tried from every other stop in turn."""
        for call, stop in zip(self.calls, self._carriers[0].stop_of, strict=True):
            if stop in stops and isinstance(fewest_visits(self.fleet, call.cluster), NoRoute):
                raise StrandedError

    def _carrier(self, aircraft: Aircraft) -> Carrier:
        hops, uav = aircraft.hops, aircraft.performance.uav
        tell("pricing the visits", aircraft.pad / len(self.fleet))
        costs = [aircraft.visit(*call) for call in self.calls]
        return Carrier(
            pad=aircraft.pad,
            stop_of=[hops.router.stop_of[call.cluster.name] for call in self.calls],
            hop_s=hops.time_s,
            hop_wh=hops.energy_wh,
            hop_items=hops.items,
            visit_s=[cost.time_s for cost in costs],
            visit_wh=[cost.energy_wh for cost in costs],
            visit_items=ITEMS_PER_VISIT,
            budget_wh=aircraft.budget_wh,
            most_items=aircraft.most_items,
            most_visits=1 if self.one_per_trip else len(self.calls),
            recharge_s_per_wh=recharge_s(uav, 1),
            turnaround_s=aircraft.performance.flight.turnaround_s,
            busy_s=aircraft.ready_s,
        )


def _most_steps(calls: int) -> int:
    """The more calls, the better the first solution is beside what a search would gain."""
    return max(min(250_000 // calls, 2000), 1000 + calls)
