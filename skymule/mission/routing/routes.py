"""Routes between stops: round the zones, over or round the terrain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import shapely
from numpy.typing import NDArray

from skymule.energy.kinematics import LAND_SLOW_BELOW_M, Point
from skymule.energy.performance import Performance
from skymule.errors import InputError
from skymule.mission.model.altimetry import Altimetry
from skymule.mission.progress import tell
from skymule.mission.routing.heights import Band, Gap
from skymule.mission.routing.lattice import Lattice
from skymule.mission.routing.longest_sortie import battery_limit_s, longest_sortie_s
from skymule.site.geodesy import Floats, Map, describe, distance_m
from skymule.site.model import Cluster, Pad, Site
from skymule.site.terrain import Flat, Terrain, ground_m, no_terrain
from skymule.site.zones import Obstacles, bounds_of

MAX_PAD_DISAGREEMENT_M = 20.0
_WORTH_A_DETOUR = 1.05
"""A detour is looked for once the straight route is this much slower than a steady slope."""
_WORTH_A_DETOUR_IN_HASTE = 1.25
"""On a large site, for a way that is well within reach. Lesser detours gain about 2 %, and cut
into other aircraft's ground."""
_LEAST_GAIN_S = 6.0
_MANY_STOPS = 100

Route = tuple[Point, ...]
"""Waypoints from above one stop to above another. It is as good flown backwards."""


@dataclass(frozen=True)
class Stop:
    """A pad or a cluster, and the column of air above it.

    Routes start and end at `top`. Below that the aircraft moves only vertically, down to `low`,
    where it hovers or begins its slow landing.
    """

    place: Pad | Cluster
    ground_m: float
    low: Point
    top: Point

    @property
    def lands(self) -> bool:
        return isinstance(self.place, Pad) or self.place.visit == "land"

    @property
    def drop_m(self) -> float:
        return self.top[2] - self.low[2]

    @property
    def approach_m(self) -> float:
        return self.low[2] - self.ground_m


@dataclass(frozen=True)
class NoRoute:
    """Why there is no way. `void` is set where unknown ground is to blame."""

    reason: str
    void: Gap | None = None


class _Closed(Obstacles):
    def __init__(self, site: Site, flat: Map, areas: shapely.Geometry) -> None:
        super().__init__(site.no_fly, flat, site.flight.zone_margin_m, bounds_of(site))
        self._forbidden = shapely.union(self._forbidden, areas)
        shapely.prepare(self._forbidden)


class _Zones(Obstacles):
    """Spares the geometry that a router would ask for again and again."""

    def __init__(self, site: Site, flat: Map) -> None:
        super().__init__(site.no_fly, flat, site.flight.zone_margin_m, bounds_of(site))
        zones = shapely.union_all(self._grown[: len(site.no_fly)])
        self._boxes = shapely.bounds(shapely.get_parts(zones)).tolist()
        # A line between two stops cannot leave an area that is convex, as a circle is.
        self._has_bays = any(each.convex_hull.area - each.area > 1e-3 for each in self._within)
        self.bend_routes = bool(site.no_fly) or self._has_bays
        self._corners_from: dict[bytes, Floats] = {}

    def are_far_from(self, a: Sequence[float], b: Sequence[float]) -> bool:
        """True only if the line between two points, which must be in the open, is clear."""
        (west, east), (south, north) = sorted((a[0], b[0])), sorted((a[1], b[1]))
        return not self._has_bays and not any(
            box[0] <= east and west <= box[2] and box[1] <= north and south <= box[3]
            for box in self._boxes
        )

    def _sight_m(self, origin: Floats, targets: Floats) -> Floats:
        if (
            len(targets) == 1
            and self.are_far_from(origin.tolist(), targets[0].tolist())
            and not (self._within and self.cover(np.array([origin, targets[0]])).any())
        ):
            return np.array([math.dist(origin, targets[0])])
        if "_corner_graph" not in vars(self) or targets is not self._corner_graph[0]:
            return super()._sight_m(origin, targets)
        if (key := origin.tobytes()) not in self._corners_from:
            self._corners_from[key] = super()._sight_m(origin, targets)
        return self._corners_from[key]


class Router:
    """Stops are numbered: first the pads in site order, then the clusters that can be entered.

    Heights allow for the change of pressure during a sortie of up to `longest_s`.
    """

    def __init__(self, site: Site, terrain: Terrain, longest_s: float | None = None) -> None:
        self.site = site
        self.longest_s = longest_s or longest_sortie_s(site)
        self.flat = Map(site.uavs[0].pad)
        pads_m = [ground_m(terrain, uav.pad, f"the pad of {uav.name}") for uav in site.uavs]
        self._altimetry = Altimetry.of(site.flight, pads_m, self.longest_s)
        self._band = Band(terrain, site.flight, self.flat, self._altimetry)
        self._obstacles = _Zones(site, self.flat)
        self.found: dict[tuple[int, int], list[Route] | NoRoute] = {}
        """The answers of `routes` so far, from the lower number to the higher."""
        typical = sorted(site.uavs, key=lambda uav: uav.speed_mps)[len(site.uavs) // 2]
        self.typical = Performance(typical, site.flight, pads_m[site.uavs.index(typical)])

        too_far = {cluster.name: self._out_of_range(cluster) for cluster in site.clusters}
        places = [
            *(uav.pad for uav in site.uavs),
            *(c for c in site.clusters if not too_far[c.name]),
        ]
        points = [self.flat.point(place) for place in places]
        self._entries_m = dict(zip(points, self._band.entries_m(np.array(points)), strict=True))

        self.stops = [self._pad(uav.pad, f"the pad of {uav.name}") for uav in site.uavs]
        self.stop_of: dict[str, int] = {}
        self.shut_out: dict[str, str] = {}
        """Why a cluster has no stop, by its name."""
        for number, cluster in enumerate(site.clusters):
            tell("placing the clusters", number / len(site.clusters))
            stop = too_far[cluster.name] or self._stop(cluster, f"cluster {cluster.name}")
            if isinstance(stop, str):
                self.shut_out[cluster.name] = stop
            else:
                self.stop_of[cluster.name] = len(self.stops)
                self.stops.append(stop)

    @property
    def is_large(self) -> bool:
        """Whether routing every pair that is likely to matter would take long."""
        return len(self.stop_of) > _MANY_STOPS

    def performance(self, pad: int) -> Performance:
        return Performance(self.site.uavs[pad], self.site.flight, self.stops[pad].ground_m)

    def routes(self, start: int, end: int) -> list[Route] | NoRoute:
        """The routes worth pricing. Which is cheapest depends on the aircraft."""
        pair = min(start, end), max(start, end)
        if pair not in self.found:
            self.found[pair] = self._search(*pair)
        found = self.found[pair]
        return found if start < end or isinstance(found, NoRoute) else [r[::-1] for r in found]

    def sketch(self, start: int, end: int) -> Sequence[tuple[float, ...]]:
        """The way between two stops on the map, as far as zones alone decide it."""
        ends = self.stops[start].top[:2], self.stops[end].top[:2]
        if self._obstacles.are_far_from(*ends):
            return ends
        way = self._obstacles.way_round(*np.array(ends))
        return ends if way is None else list(map(tuple, np.asarray(way).tolist()))

    def seems_open(self, pad: int, stop: int) -> bool:
        """Whether there is likely to be a route, without looking for one."""
        level = isinstance(self._band.terrain, Flat) and not self._obstacles.bend_routes
        return level or self._lattice.connects(pad, stop)

    @cached_property
    def points(self) -> Floats:
        """The stops on the map."""
        return np.array([stop.top[:2] for stop in self.stops])

    def keeping_off(self, areas: shapely.Geometry) -> Obstacles:
        """The zones and some more of the map, for `detour`."""
        return _Closed(self.site, self.flat, areas)

    def detour(self, start: int, end: int, obstacles: Obstacles) -> Route | None:
        a, b = self.stops[start].top, self.stops[end].top
        way = obstacles.way_round(np.array(a[:2]), np.array(b[:2]))
        route = None if way is None else self._band.heights(way, a[2], b[2])
        return None if isinstance(route, Gap) else route

    @cached_property
    def extra_s(self) -> NDArray[np.float32]:
        """For every pair of stops, a guess at the time that hills and zones between them add."""
        if isinstance(self._band.terrain, Flat) and not self._obstacles.bend_routes:
            return np.broadcast_to(np.float32(0), (len(self.stops),) * 2)
        return self._lattice.extra_s()

    def _search(self, start: int, end: int) -> list[Route] | NoRoute:
        a, b = self.stops[start].top, self.stops[end].top
        direct = self._follow(np.array([a[:2], b[:2]]), a, b)
        if direct is None:
            area = " and the operating area's edge" * bool(self.site.operating_area)
            known = ", as far as the site's zones are known" * bool(self.site.zones_known)
            return NoRoute(f"no-fly zones{area} close every way to it{known}")
        routes = [] if isinstance(direct, Gap) else [direct]
        if isinstance(self._band.terrain, Flat):
            return routes
        direct_s = self._both_ways_s(direct) if isinstance(direct, tuple) else math.inf
        worth = _WORTH_A_DETOUR_IN_HASTE if direct_s < self._easy_s else _WORTH_A_DETOUR
        if direct_s < self._both_ways_s((a, b)) * worth + _LEAST_GAIN_S:
            return routes
        ways = [way for way in self._lattice.ways(start, end) if len(way) > 2]
        for tried, way in enumerate(ways):
            if routes and tried == 2:  # the most winding way is for when nothing else gets through
                break
            if isinstance(detour := self._follow(way, a, b), tuple):
                routes.append(detour)
                if self._both_ways_s(detour) > direct_s:  # more corners seldom make up for that
                    break
        if routes or not isinstance(direct, Gap):
            return routes
        return NoRoute(_too_steep(direct), direct if direct.void else None)

    @cached_property
    def _easy_s(self) -> float:
        """On a large site, the flying that takes half of the smallest budget."""
        budgets = ((self.performance(pad).budget_wh, uav) for pad, uav in enumerate(self.site.uavs))
        return min(wh / 2 * 3600 / uav.cruise_w for wh, uav in budgets) if self.is_large else 0

    def _follow(self, way: Floats, start: Point, end: Point) -> Route | Gap | None:
        line = [way[0]]
        for a, b in pairwise(way):
            if (part := self._obstacles.way_round(a, b)) is None:
                return None
            line.extend(part[1:])
        return self._band.heights(np.array(line), start[2], end[2])

    def _both_ways_s(self, route: Route) -> float:
        """Flying time there and back, without speeding up and slowing down."""
        uav, steps = self.typical.uav, np.diff(route, axis=0)
        level_s, rise_m = np.hypot(steps[:, 0], steps[:, 1]) / uav.speed_mps, np.abs(steps[:, 2])
        rates = uav.climb_mps, uav.descent_mps
        return float(sum(np.maximum(level_s, rise_m / rate).sum() for rate in rates))

    @cached_property
    def _lattice(self) -> Lattice:
        limits = self.typical.limits(self.typical.uav.speed_mps)
        return Lattice(self._band, self._obstacles, self.points, len(self.site.uavs), limits)

    def _out_of_range(self, cluster: Cluster) -> str | None:
        if any(distance_m(uav.pad, cluster) < uav.reach_m for uav in self.site.uavs):
            return None
        nearest_m = min(distance_m(uav.pad, cluster) for uav in self.site.uavs)
        return f"out of range: the nearest pad is {nearest_m / 1000:.1f} km away"

    def _pad(self, pad: Pad, name: str) -> Stop:
        stop = self._stop(pad, name)
        if isinstance(stop, str):
            flight, drift_m = self.site.flight, self._altimetry.steady_m
            is_open = not self._obstacles.why_closed(self.flat.point(pad))
            if is_open and 2 * drift_m > flight.ceiling_m - flight.clearance_m:
                raise InputError(
                    f"a sortie could last {self.longest_s / 3600:.1f} hours, in which the "
                    f"barometer may drift by {drift_m:.0f} m. That leaves no room between "
                    "clearance_m and ceiling_m. Is battery_wh in Wh, and not in mAh? If so, check "
                    "charger_w and pressure_drift_hpa_per_h."
                )
            raise InputError(f"{name} cannot be used: {stop}. Move the pad.")
        if pad.alt_m is not None and abs(pad.alt_m - stop.ground_m) > MAX_PAD_DISAGREEMENT_M:
            raise InputError(
                f"{name} has alt_m {pad.alt_m:g}, but the terrain there is {stop.ground_m:.0f} m "
                "high. Both must be metres above sea level."
            )
        return stop

    def _stop(self, place: Pad | Cluster, name: str) -> Stop | str:
        point = self.flat.point(place)
        if closed := self._obstacles.why_closed(point):
            return closed
        ground = ground_m(self._band.terrain, place, name)
        top_m = self._entries_m[point]
        if isinstance(top_m, Gap):
            if top_m.void:
                raise no_terrain(f"beside {name}", place.lat, place.lon)
            return _too_steep(top_m)
        low_m = round(min(self._low_m(place, ground), top_m), 2)
        return Stop(place, ground, (*point, low_m), (*point, top_m))

    def _low_m(self, place: Pad | Cluster, ground: float) -> float:
        if isinstance(place, Cluster) and place.visit == "hover":
            return ground + place.hover_m
        # Half of approach_m is left for the terrain's own error.
        approach_m, altimetry = self.site.flight.approach_m, self._altimetry
        low_m = max(ground + approach_m, altimetry.surely_above(ground + approach_m / 2))
        # Without terrain data the firmware slows by its height above home. Slowing there in any
        # case keeps the times true either way.
        home_m = ground if isinstance(place, Pad) else altimetry.highest_pad_m
        return max(low_m, home_m + LAND_SLOW_BELOW_M)


def likely_longest_s(site: Site) -> float:
    """A closer guess than a router's own, for a caller that keeps its sorties within it."""
    return min(longest_sortie_s(site), battery_limit_s(site))


def _too_steep(gap: Gap) -> str:
    return (
        f"the ground at {describe(gap.lat, gap.lon)} is too steep to stay between "
        "clearance_m and ceiling_m, with the barometer's error at that height above the pad"
    )
