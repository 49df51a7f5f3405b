"""The price of flying from stop to stop, for each kind of aircraft.

A large site has a hundred thousand pairs of stops and a round uses a few hundred. So the tables
start as estimates, and a pair is routed and priced exactly once a solution wants it.
"""

import math
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import shapely

from skymule.energy.performance import MIN_GROUND_SPEED_MPS, Cost, Performance, recharge_s
from skymule.mission.both_cores import map_on_both_cores
from skymule.mission.prediction.footprint import overshoot_m
from skymule.mission.progress import tell
from skymule.mission.routing.routes import NoRoute, Route, Router, Stop
from skymule.site.geodesy import Floats
from skymule.site.model import Cluster, Pad, Uav

_ITEMS_PER_HOP = 3
_SAMPLES = 32
_HIGH_SIDE = 1.3
_ROWS_AT_ONCE = 32
_WAYS_FOR_TWO_CORES = 70
_SHARED_ERROR = 0.015
"""Aircraft whose pads are within about 150 m in height share their tables."""
_GUESSED_SHARE = 0.6
"""Of the lattice's extra time. It follows every bump, while an aircraft smooths them out."""


@dataclass(frozen=True)
class Hop:
    """From the ground or the hover at one stop to that at the next."""

    route: Route
    speed_mps: float
    cost: Cost


class Bumps(NamedTuple):
    """What the ground adds to a steady slope: for each hop, and as a share of its time."""

    each_s: float = 0.0
    share: float = 0.0


class Pricing:
    """Exact hops, one at a time and without tables."""

    def __init__(self, router: Router, performance: Performance) -> None:
        self.router = router
        self.performance = performance

    def cheapest(self, start: int, end: int) -> Hop | NoRoute:
        routes = self.router.routes(start, end)
        if isinstance(routes, NoRoute):
            return routes
        uav = self.performance.uav
        hops = [hop for route in routes if (hop := self.along(route, start, end))]
        if not hops:
            return NoRoute(f"a wind of {self.performance.flight.wind_mps:g} m/s is too strong")
        return min(hops, key=lambda hop: hop.cost.time_s + recharge_s(uav, hop.cost.energy_wh))

    def along(self, route: Route, start: int, end: int) -> Hop | None:
        """The hop along a given route, unless the wind forbids it."""
        aircraft, a, b = self.performance, self.router.stops[start], self.router.stops[end]
        speed_mps = aircraft.ground_speed_mps(route)
        if speed_mps < MIN_GROUND_SPEED_MPS:
            return None
        cost = self._leaving(a) + aircraft.fly(route, speed_mps) + self._arriving(b)
        return Hop(route, speed_mps, cost)

    def visit(self, cluster: Cluster, wait_s: float) -> Cost:
        stop = self.router.stops[self.router.stop_of[cluster.name]]
        return self.performance.visit(cluster, stop.ground_m, wait_s)

    def _leaving(self, stop: Stop) -> Cost:
        aircraft = self.performance
        if stop.lands:
            climb = aircraft.climb(stop.ground_m, stop.drop_m + stop.approach_m)
            return aircraft.spool_up(stop.ground_m) + climb
        return aircraft.climb(stop.low[2], stop.drop_m)

    def _arriving(self, stop: Stop) -> Cost:
        if stop.lands:
            return self.performance.land(stop.ground_m, stop.drop_m, stop.approach_m)
        return self.performance.sink_to_hover(stop.low[2], stop.drop_m)


class Hops(Pricing):
    """Tables of time, energy and mission items, by the numbers of two stops."""

    def __init__(self, router: Router, performance: Performance, bumps: Bumps) -> None:
        super().__init__(router, performance)
        self._exact: dict[tuple[int, int], Hop | NoRoute] = {}
        self.time_s: list[array[float]] = []
        self.energy_wh: list[array[float]] = []
        for time_s, energy_wh in self._estimates(bumps):
            self.time_s += [array("d", row.tobytes()) for row in time_s]
            self.energy_wh += [array("d", row.tobytes()) for row in energy_wh]
        self.items = [array("H", [2 * (2 + _ITEMS_PER_HOP)]) * len(row) for row in self.time_s]

    def error_for(self, other: Performance) -> float:
        """The most by which they misprice a like aircraft on a pad at another height, as a share.

        No part of the power changes faster than the air's density.
        """
        ours, alt_m = self.performance, self.performance.pad_m
        ratios = (each.air(alt_m) / each.power.density for each in (ours, other))
        return abs(next(ratios) / next(ratios) - 1)

    def is_exact(self, start: int, end: int) -> bool:
        return (start, end) in self._exact

    def hop(self, start: int, end: int) -> Hop | NoRoute:
        """The cheapest exact hop. Asking for it corrects the tables."""
        if (start, end) not in self._exact:
            self.enter(start, end, self.cheapest(start, end))
        return self._exact[start, end]

    def enter(self, start: int, end: int, hop: Hop | NoRoute) -> None:
        self._exact[start, end] = hop
        cost = Cost(math.inf, math.inf) if isinstance(hop, NoRoute) else hop.cost
        self.time_s[start][end], self.energy_wh[start][end] = cost.time_s, cost.energy_wh
        if isinstance(hop, Hop):
            # Every hop but the one home stands in the mission again, as a return path.
            copies = 1 if isinstance(self.router.stops[end].place, Pad) else 2
            self.items[start][end] = min(copies * (len(hop.route) + _ITEMS_PER_HOP), 65535)

    def line(self, start: int, end: int) -> shapely.LineString:
        """The hop on the map, with the overshoot at its end. A sketch until the hop is exact."""
        hop = self._exact.get((start, end))
        route = hop.route if isinstance(hop, Hop) else self.router.sketch(start, end)
        *way, (east, north) = (point[:2] for point in route)
        length_m = max(math.dist(way[-1], (east, north)), 1e-9)
        beyond = min(overshoot_m(self.performance.uav.speed_mps) / length_m, 1 / 6)
        way.append((east + (east - way[-1][0]) * beyond, north + (north - way[-1][1]) * beyond))
        line = shapely.linestrings(way)
        return (
            cast(shapely.LineString, line.simplify(0.1, preserve_topology=False))
            if len(way) > 3
            else line
        )

    def _estimates(self, bumps: Bumps) -> Iterator[tuple[Floats, Floats]]:
        """Time and energy, some rows at a time, which spares memory."""
        aircraft, uav, stops = self.performance, self.performance.uav, self.router.stops
        tops = np.array([stop.top for stop in stops]).T.copy()
        courses = np.radians(np.arange(0, 361, 10))
        speeds = [
            aircraft.ground_speed_mps([(0, 0, 0), (math.sin(c), math.cos(c), 0)]) for c in courses
        ]
        leaving_s, leaving_wh = _columns([self._leaving(stop) for stop in stops])
        arriving_s, arriving_wh = _columns([self._arriving(stop) for stop in stops])
        hover_w = np.array([aircraft.hover_w(stop.top[2]) for stop in stops])
        cruise_w = np.array([aircraft.watts(uav.speed_mps, 0.0, stop.top[2]) for stop in stops])
        cruising_w = cruise_w - hover_w
        for first in range(0, len(stops), _ROWS_AT_ONCE):
            tell("estimating hops", first / len(stops))
            rows = slice(first, first + _ROWS_AT_ONCE)
            east, north, rise = (axis[None, :] - axis[rows, None] for axis in tops)
            speed: Floats | float = max(speeds[0], 0.1)
            if min(speeds) < max(speeds):
                speed = np.interp(np.arctan2(east, north) % math.tau, courses, speeds).clip(0.1)
            level_s = np.sqrt(east**2 + north**2) / speed
            slope_s = np.maximum(level_s, np.maximum(rise / uav.climb_mps, -rise / uav.descent_mps))
            slope_s *= 1 + bumps.share
            slope_s += self.router.extra_s[rows] * _GUESSED_SHARE + speed / uav.accel_mps2
            slope_s += bumps.each_s
            joules = slope_s * (hover_w[rows, None] + hover_w) / 2
            joules += level_s * (cruising_w[rows, None] + cruising_w) / 2
            joules += rise.clip(0) * aircraft.power.climb_w_per_mps
            time_s = slope_s + leaving_s[rows, None] + arriving_s
            energy_wh = joules / 3600 + leaving_wh[rows, None] + arriving_wh
            np.fill_diagonal(time_s[:, first:], math.inf)
            np.fill_diagonal(energy_wh[:, first:], math.inf)
            yield time_s, energy_wh


def _columns(costs: Sequence[Cost]) -> tuple[Floats, Floats]:
    return np.array([cost.time_s for cost in costs]), np.array([cost.energy_wh for cost in costs])


def make_exact(wanted: Sequence[tuple[Hops, int, int]]) -> None:
    """Route and price many hops, each given by its tables and its two stops."""
    by_way: dict[tuple[int, int], list[tuple[Hops, int, int]]] = {}
    for hops, start, end in dict.fromkeys(wanted):
        if not hops.is_exact(start, end):
            by_way.setdefault((min(start, end), max(start, end)), []).append((hops, start, end))
    if not by_way:
        return
    router = wanted[0][0].router

    def priced(way: tuple[int, int]) -> tuple[list[Route] | NoRoute, list[Hop | NoRoute]]:
        return router.routes(*way), [hops.cheapest(start, end) for hops, start, end in by_way[way]]

    answers = map_on_both_cores(priced, list(by_way), _WAYS_FOR_TWO_CORES, "finding routes")
    for (way, asked), (routes, found) in zip(by_way.items(), answers, strict=True):
        router.found[way] = routes
        for (hops, start, end), hop in zip(asked, found, strict=True):
            hops.enter(start, end, hop)


def hops_of_fleet(router: Router) -> list[Hops]:
    """The tables of each aircraft. Aircraft that fly alike share theirs."""
    shared: dict[tuple[object, ...], list[Hops]] = {}
    bumps, tables = _bumps(router) if router.is_large else Bumps(), []
    for pad, uav in enumerate(router.site.uavs):
        own, kindred = router.performance(pad), shared.setdefault(_manner(uav), [])
        alike = next((each for each in kindred if each.error_for(own) < _SHARED_ERROR), None)
        if alike is None:
            kindred.append(alike := Hops(router, own, bumps))
        tables.append(alike)
    return tables


def _bumps(router: Router) -> Bumps:
    """From a sample of short and long hops, and on the high side.

    A large search cannot afford to price its trips often, and one that is full by low estimates
    does not fit.
    """
    aircraft, pads, points = router.typical, len(router.site.uavs), router.points
    extra_s = router.extra_s
    speed_mps, pairs = aircraft.uav.speed_mps, list[tuple[int, int]]()
    for stop in np.linspace(pads, len(points) - 1, _SAMPLES).astype(int).tolist():
        away_m = np.hypot(*(points - points[stop]).T)
        near = pads + away_m[pads:].argsort(kind="stable")[2]
        pairs.append((stop, int(near if len(pairs) % 2 else away_m[:pads].argmin())))

    def compared(pair: tuple[int, int]) -> tuple[float, float] | None:
        if isinstance(routes := router.routes(*pair), NoRoute):
            return None
        steady_s = aircraft.fly((routes[0][0], routes[0][-1]), speed_mps).time_s
        real_s = min(aircraft.fly(route, speed_mps).time_s for route in routes)
        return steady_s, real_s - steady_s - float(extra_s[pair]) * _GUESSED_SHARE

    ways = [(min(pair), max(pair)) for pair in pairs]
    found = map_on_both_cores(lambda way: router.routes(*way), ways, _SAMPLES, "finding routes")
    router.found.update(zip(ways, found, strict=True))
    samples = list(filter(None, map(compared, pairs)))
    if len(samples) < _SAMPLES / 2:
        return Bumps()
    short, long = (half.mean(axis=0) for half in np.array_split(np.array(sorted(samples)), 2))
    share = float(np.clip((long[1] - short[1]) / max(long[0] - short[0], 1), 0, 0.5))
    each_s = float(np.clip(short[1] - share * short[0], 0, 10))
    return Bumps(each_s * _HIGH_SIDE, share * _HIGH_SIDE)


def _manner(uav: Uav) -> tuple[object, ...]:
    return (
        *(uav.speed_mps, uav.climb_mps, uav.descent_mps, uav.accel_mps2),
        *(uav.hover_w, uav.cruise_w, uav.climb_w, uav.pad_charge_w),
        *(uav.descent_w, uav.induced_share, uav.mass_kg, uav.rotors, uav.rotor_diameter_m),
    )
