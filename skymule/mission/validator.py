"""The last word on a plan. It shares no routing or scheduling code with the planner.

It reads the final mission items as the firmware will, and measures them against the terrain, the
zones, the battery and one another. No plan is written or flown unless it finds nothing.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree

from skymule.errors import OperationError
from skymule.mavlink.items import AMSL, Command, Item
from skymule.mission.energy import Performance, recharge_s
from skymule.mission.failsafe import MAX_SEARCH, ReturnPaths
from skymule.mission.plan import Plan, Sortie
from skymule.mission.track import Track, predict, takes_off_next
from skymule.site.geodesy import Floats, Map, describe, distance_m
from skymule.site.terrain import Terrain
from skymule.site.zones import outline

_STEP_M = 2.0
_SAME_PLACE_M = 0.5
_DRIFT = 0.10
_FAILSAFE_EVERY_S = 6.0


def validate(plan: Plan, terrain: Terrain) -> None:
    """Raises `OperationError` naming the first rule that the plan breaks."""
    if fault := next(faults(plan, terrain), None):
        raise OperationError(f"the plan is not safe to fly: {fault}.")


def faults(plan: Plan, terrain: Terrain) -> Iterator[str]:
    judge = _Judge(plan, terrain)
    tracks = []
    for sortie in plan.sorties:
        tracks.append(track := predict(sortie.items, judge.performance(sortie), judge.flat))
        for fault in judge.sortie(sortie, track):
            yield f"{_name(sortie)} {fault}"
    for (a, track_a), (b, track_b) in combinations(zip(plan.sorties, tracks, strict=True), 2):
        if fault_of_pair := judge.pair(a, track_a, b, track_b):
            yield f"{_name(a)} and {_name(b)} {fault_of_pair}"


def _name(sortie: Sortie) -> str:
    return f"{sortie.uav.name} to {sortie.clusters[0]}"


class _Judge:
    def __init__(self, plan: Plan, terrain: Terrain) -> None:
        self._site, self._terrain, self._flight = plan.site, terrain, plan.site.flight
        self.flat = Map(plan.site.uavs[0].pad)
        self._zones = [(zone.name, outline(zone, self.flat)) for zone in plan.site.no_fly]
        self._samples: dict[Track, tuple[Floats, Floats, KDTree]] = {}

    def performance(self, sortie: Sortie) -> Performance:
        return Performance(sortie.uav, self._flight)

    def sortie(self, sortie: Sortie, track: Track) -> Iterator[str]:
        uav, items = sortie.uav, sortie.items
        if len(items) > min(uav.mission_items, MAX_SEARCH):
            yield f"has {len(items)} items, more than the aircraft stores or searches"
        if any(item.frame != AMSL for item in items if item.is_nav and item.has_position):
            yield "has an altitude that is not above sea level"
        if any(item.command == Command.DELAY and item.params[0] <= 0 for item in items):
            yield "has a delay of 0 s, which waits until midnight"
        last = items[track.seq[-1]]
        if last.command != Command.LAND or distance_m(last, uav.pad) > _SAME_PLACE_M:
            yield "does not end with a landing on its pad"
        if track.energy_wh > (budget_wh := self.performance(sortie).budget_wh):
            yield f"takes {track.energy_wh:.1f} Wh, but has {budget_wh:.1f} Wh above its reserve"
        yield from self._stays(sortie, track)
        flown = [item for item in items[: track.seq[-1] + 1] if item.is_nav and item.has_position]
        yield from self._route(sortie, flown)
        yield from self._failsafes(sortie, track)

    def _stays(self, sortie: Sortie, track: Track) -> Iterator[str]:
        if len(track.stays) != len(sortie.visits):
            yield f"charges {len(track.stays)} times for {len(sortie.visits)} clusters"
        for stay, visit in zip(track.stays, sortie.visits, strict=False):
            east, north, _ = track.at(np.array([stay.start_s]))[0]
            if (
                np.hypot(*np.subtract(self.flat.point(visit.cluster), (east, north)))
                > _SAME_PLACE_M
            ):
                yield f"does not stop at {visit.cluster.name}"
            if sortie.items[stay.seq + 1].command not in (Command.SET_RELAY, Command.SET_SERVO):
                yield f"leaves the charger on after {visit.cluster.name}"

    def _route(self, sortie: Sortie, waypoints: Sequence[Item]) -> Iterator[str]:
        """Clearance, ceiling and zone margin, everywhere but straight above a stop."""
        points = self._points(waypoints)
        places = [sortie.uav.pad, *(visit.cluster for visit in sortie.visits)]
        stops = KDTree([self.flat.point(place) for place in places])
        in_column = np.hypot(*np.diff(points[:, :2], axis=0).T) < 0.05
        in_column &= stops.query(points[1:, :2])[0] < _SAME_PLACE_M
        flight = self._flight
        yield from self._lines(
            points[:-1][~in_column],
            points[1:][~in_column],
            flight.clearance_m,
            flight.zone_margin_m,
        )
        ground = self._terrain.height_m([w.lat for w in waypoints], [w.lon for w in waypoints])
        for item, height_m in zip(waypoints[1:], points[1:, 2] - ground[1:], strict=True):
            if not (abs(height_m) < 1 if item.command == Command.LAND else height_m > 1):
                where = describe(item.lat, item.lon)
                yield f"has a {item.name} {height_m:.1f} m above the ground at {where}"

    def _failsafes(self, sortie: Sortie, track: Track) -> Iterator[str]:
        """Wherever a failsafe strikes, the hop to the return path and the path must be clear."""
        paths = ReturnPaths(sortie.items, self._points(sortie.items))
        times = np.arange(1, track.duration_s, _FAILSAFE_EVERY_S)
        here = track.at(times)
        velocity = track.at(times + 0.5) - track.at(times - 0.5)
        # The firmware judges from where it could stop. While it lands it ignores the failsafe.
        speed = np.linalg.norm(velocity, axis=1, keepdims=True)
        halt = here + velocity * speed / (2 * sortie.uav.accel_mps2)
        flying = [sortie.items[seq] for seq in track.seq[np.searchsorted(track.time_s, times)]]
        exposed = np.array([item.command != Command.LAND for item in flying])
        halt = halt[exposed][~(np.diff(here[exposed], axis=0, prepend=np.nan) == 0).all(axis=1)]
        joins = paths.joins(halt)
        if joins is None:
            yield "has no return path"
            return
        ends = paths.points[joins]
        sideways = np.hypot(*(ends - halt)[:, :2].T) > 2 * _STEP_M
        for fault in self._lines(
            halt[sideways], ends[sideways], self._flight.clearance_m / 2, 0, 5
        ):
            yield f"on its way to the return path {fault}"
        checked: set[int] = set()
        for seq in sorted(set(joins.tolist())):
            if seq not in checked:
                way = paths.way_home(seq)
                last = sortie.items[way[-1]]
                if last.command != Command.LAND or distance_m(last, sortie.uav.pad) > _SAME_PLACE_M:
                    yield f"has a return path from item {seq} that does not land on its pad"
                if takes_off_next(sortie.items, way[-1]):
                    yield f"has a return path from item {seq} that takes off again after landing"
                fresh = next((i for i, each in enumerate(way) if each in checked), len(way))
                checked.update(way)
                for fault in self._route(sortie, [sortie.items[each] for each in way[: fresh + 1]]):
                    yield f"on its return path {fault}"

    def _lines(
        self, starts: Floats, ends: Floats, clearance_m: float, margin_m: float, coarser: int = 1
    ) -> Iterator[str]:
        if not len(starts):
            return
        lines = shapely.multilinestrings(np.stack([starts[:, :2], ends[:, :2]], axis=1))
        for name, zone in self._zones:
            gap_m = shapely.distance(lines, zone)
            if gap_m == 0 or gap_m < margin_m - 0.1:
                yield f"passes {gap_m:.0f} m from no-fly zone {name!r}"
        counts = (np.hypot(*(ends - starts)[:, :2].T) // (_STEP_M * coarser)).astype(int) + 2
        line = np.repeat(np.arange(len(counts)), counts)
        share = (np.arange(len(line)) - (counts.cumsum() - counts)[line]) / (counts[line] - 1)
        # Between waypoints the firmware flies straight in latitude and longitude.
        a, b = (np.column_stack([*self.flat.to_degrees(p), p[:, 2]]) for p in (starts, ends))
        b[:, 1] = a[:, 1] + (b[:, 1] - a[:, 1] + 180) % 360 - 180
        lat, lon, alt_m = (a[line] + (b - a)[line] * share[:, None]).T
        height_m = alt_m - self._terrain.height_m(lat, lon)
        ceiling_m = self._flight.ceiling_m if margin_m else np.inf
        wrong = np.flatnonzero(~((height_m >= clearance_m) & (height_m <= ceiling_m)))
        if wrong.size:
            worst = wrong[np.argmax(np.abs(height_m[wrong] - clearance_m))]
            where = describe(lat[worst], lon[worst])
            if np.isnan(height_m[worst]):
                yield f"crosses unknown ground at {where}"
            else:
                yield f"flies {height_m[worst]:.1f} m above the ground at {where}"

    def pair(self, a: Sortie, track_a: Track, b: Sortie, track_b: Track) -> str | None:
        if a.start_s > b.start_s:
            return self.pair(b, track_b, a, track_a)
        if a.uav.name == b.uav.name:
            ready_s = a.start_s + track_a.duration_s + recharge_s(a.uav, track_a.energy_wh)
            return "leave no time to recharge between them" if b.start_s < ready_s else None
        if b.start_s > a.start_s + track_a.duration_s * (1 + _DRIFT):
            return None
        (from_a, to_a, tree_a), (from_b, to_b, tree_b) = (
            self._sample(track_a),
            self._sample(track_b),
        )
        near = tree_a.sparse_distance_matrix(
            tree_b, self._flight.separation_m, output_type="ndarray"
        )
        i, j = near["i"], near["j"]
        together = (a.start_s + from_a[i] <= b.start_s + to_b[j]) & (
            b.start_s + from_b[j] <= a.start_s + to_a[i]
        )
        if not together.any():
            return None
        closest = np.flatnonzero(together)[near["v"][together].argmin()]
        lat, lon = self.flat.to_degrees(tree_a.data[i[closest]])
        return f"can come within {near['v'][closest]:.0f} m at {describe(float(lat), float(lon))}"

    def _sample(self, track: Track) -> tuple[Floats, Floats, KDTree]:
        """Points 3 m apart, each with the earliest and latest time at which it may be passed."""
        if track not in self._samples:
            steps = np.linalg.norm(np.diff(track.points, axis=0), axis=1) // 3 + 1
            spans = zip(pairwise(track.time_s.tolist()), steps.tolist(), strict=True)
            times = np.array([a + (b - a) * k / n for (a, b), n in spans for k in range(int(n))])
            until = np.append(times[1:], track.duration_s)
            self._samples[track] = (
                times * (1 - _DRIFT),
                until * (1 + _DRIFT),
                KDTree(track.at(times)),
            )
        return self._samples[track]

    def _points(self, items: Sequence[Item]) -> Floats:
        level = self.flat.to_metres([item.lat for item in items], [item.lon for item in items])
        return np.column_stack([level, [item.alt_m for item in items]])
