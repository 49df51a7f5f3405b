"""The last word on a plan. It shares no routing or scheduling code with the planner.

It reads the final mission items as the firmware will, and measures them against the terrain, the
zones, the battery and one another. No plan is written or flown unless it finds nothing.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely

from skymule.energy.kinematics import LAND_SETTLE_S
from skymule.energy.performance import Performance
from skymule.energy.wind import stated_winds
from skymule.errors import OperationError
from skymule.mavlink.items import TURN_BACK, Command, Item
from skymule.mission.both_cores import map_on_both_cores
from skymule.mission.checks.close_passes import PairJudge, Reach
from skymule.mission.checks.item_order import SAME_PLACE_M, first_flaw
from skymule.mission.fence.shapes import shapes_in
from skymule.mission.model.altimetry import LEAST_CLEARANCE_SHARE, LEAST_ROOM_M, Altimetry
from skymule.mission.model.failsafe import MAX_SEARCH, ReturnPaths
from skymule.mission.model.stays import work_s
from skymule.mission.plan import Plan, Sortie
from skymule.mission.prediction.track import Track, predict
from skymule.mission.prediction.way_home import way_home
from skymule.mission.progress import tell
from skymule.mission.strategy import Strategy
from skymule.mission.waypoints import fence_items
from skymule.site.geodesy import Floats, Located, Map, describe
from skymule.site.model import Flight, Site
from skymule.site.rounding import shown_apart
from skymule.site.terrain import Terrain
from skymule.site.zones import outline, to_keep_out_of, to_stay_inside

_SORTIES_FOR_TWO_CORES = 20
_STEP_M = 2.0
_NEARBY_M = 16.0
_HEADROOM_M = 3.0
_SLOWING_M = 3.0
_FAILSAFE_EVERY_S = 6.0


def validate(plan: Plan, terrain: Terrain) -> None:
    """Raises `OperationError` naming the first rule that the plan breaks."""
    if fault := next(faults(plan, terrain), None):
        raise OperationError(f"the plan is not safe to fly: {fault}.")


def sortie_fault(sortie: Sortie, site: Site, flight: Flight, terrain: Terrain) -> str | None:
    """Of one sortie by itself. It is no round, so no cluster has to be served in full."""
    site = site.model_copy(update={"flight": flight, "clusters": ()})
    fence = fence_items(site.no_fly, site.operating_area)
    return next(faults(Plan(site, Strategy.FLEET, 0, (sortie,), (), fence), terrain), None)


def faults(plan: Plan, terrain: Terrain) -> Iterator[str]:
    judge = _Judge(plan, terrain)
    yield from judge.fence(plan.fence)
    pairs, sound = PairJudge(plan.site.flight, judge.flat), []

    def passed(sortie: Sortie) -> tuple[Track, Reach | None] | None:
        if first_flaw(sortie.items, sortie.uav) or any(
            judge.sortie(sortie, track := judge.track(sortie))
        ):
            return None
        shares_the_air = plan.site.flight.exclusive_routes and len(flying) > 1
        return track, pairs.reach(sortie, track) if shares_the_air else None

    flying = {sortie.uav.name for sortie in plan.sorties}
    verdicts = map_on_both_cores(passed, plan.sorties, _SORTIES_FOR_TWO_CORES, "checking sorties")
    for sortie, verdict in zip(plan.sorties, verdicts, strict=True):
        if verdict:
            track, reach = verdict
            pairs.reaches |= {track: reach} if reach else {}
        elif flaw := first_flaw(sortie.items, sortie.uav):
            yield f"{_name(sortie)} {flaw}"
            continue
        else:
            track = judge.track(sortie)
            yield from (f"{_name(sortie)} {fault}" for fault in judge.sortie(sortie, track))
        sound.append((sortie, track))
    yield from _coverage(plan)
    for number, (a, track_a) in enumerate(sound):
        tell("checking separation", number / len(sound))
        for b, track_b in sound[number + 1 :]:
            if fault_of_pair := pairs.fault(a, track_a, b, track_b):
                yield f"{_name(a)} and {_name(b)} {fault_of_pair}"


def _name(sortie: Sortie) -> str:
    return f"{sortie.uav.name} to {next(iter(sortie.clusters), 'nowhere')}"


def _coverage(plan: Plan) -> Iterator[str]:
    shares = dict.fromkeys((each.cluster for each in plan.unserved), 1.0)
    for sortie in plan.sorties:
        if not 0 <= sortie.start_s < math.inf:
            yield f"{_name(sortie)} has no launch time"
        for visit in sortie.visits:
            shares[visit.cluster.name] = shares.get(visit.cluster.name, 0) + visit.share
    for cluster in plan.site.clusters:
        if not shares.get(cluster.name, 0) > 1 - 1e-6:
            yield f"cluster {cluster.name} is neither served in full nor listed as unserved"


@dataclass(frozen=True)
class _Survey:
    """A sortie's items on the map and over the ground, and the lines between them that passed."""

    items: Sequence[Item]
    points: Floats
    heights_m: list[float]
    at_stop: list[bool]
    altimetry: Altimetry
    passed: set[frozenset[tuple[float, ...]]]


class _Judge:
    def __init__(self, plan: Plan, terrain: Terrain) -> None:
        self._site, self._terrain, self._flight = plan.site, terrain, plan.site.flight
        self.flat = Map(plan.site.uavs[0].pad)
        self._zones = [(zone.name, *to_keep_out_of(zone, self.flat)) for zone in plan.site.no_fly]
        area, known = plan.site.operating_area, plan.site.zones_known
        self._area = outline(area, self.flat) if area else None
        bounds = {"the operating area": area, "zones_known": known}
        self._bounds = {
            name: to_stay_inside(each, self.flat) for name, each in bounds.items() if each
        }
        shapely.prepare(np.array([*self._bounds.values()], dtype=object))
        self._fenced_in: shapely.geometry.base.BaseGeometry | None = None
        self._fence: shapely.geometry.base.BaseGeometry = shapely.Polygon()

    def performance(self, sortie: Sortie) -> Performance:
        return Performance(sortie.uav, self._flight, sortie.items[0].alt_m)

    def track(self, sortie: Sortie) -> Track:
        return predict(sortie.items, sortie.uav, self._flight, self.flat)

    def fence(self, items: Sequence[Item]) -> Iterator[str]:
        """It must hold every zone, and lie in the area. From here on, routes must obey it too."""
        try:
            shapes = list(shapes_in(items))
        except ValueError as error:
            yield str(error)
            return
        too_many_keep_in = sum(shape.keeps_in for shape in shapes) > (self._area is not None)
        if too_many_keep_in or sum(len(shape.corners) for shape in shapes) != len(items):
            yield "the fence has items that are not no-fly zones"
            return
        areas = []
        for shape in shapes:
            corners = self.flat.to_metres(*zip(*shape.corners, strict=True))
            areas.append(
                shapely.make_valid(shapely.Polygon(corners))
                if shape.radius_m is None
                else shapely.Point(corners[0]).buffer(
                    shape.radius_m, quad_segs=64 if shape.keeps_in else 32
                )
            )
            if shape.keeps_in:
                self._fenced_in = areas.pop()
                shapely.prepare(self._fenced_in)
        self._fence = shapely.union_all(areas)
        if self._area and not (
            self._fenced_in and self._area.buffer(SAME_PLACE_M).covers(self._fenced_in)
        ):
            yield "the fence does not keep the aircraft inside the operating area"
        shapely.prepare(self._fence)
        for name, zone in ((each.name, outline(each, self.flat)) for each in self._site.no_fly):
            slack_m = SAME_PLACE_M + zone.length / 1e4  # circles are drawn as polygons here
            if not self._fence.buffer(slack_m).covers(zone):
                yield f"the fence does not hold no-fly zone {name!r}"

    def sortie(self, sortie: Sortie, track: Track) -> Iterator[str]:
        uav, items = sortie.uav, sortie.items
        if len(items) > min(uav.mission_items, MAX_SEARCH):
            yield f"has {len(items)} items, more than the aircraft stores or searches"
        if track.energy_wh > (budget_wh := self.performance(sortie).budget_wh):
            takes, has = shown_apart(track.energy_wh, budget_wh, 1)
            yield f"takes {takes} Wh, but has {has} Wh above its reserve"
            return
        pad_m = self._ground_m(uav.pad)
        if not abs(items[0].alt_m - pad_m) < 1:
            yield "has a home that is not on the ground"
        altimetry = Altimetry.of(self._flight, [pad_m], track.duration_s)
        yield from self._stays(sortie, track)
        yield from self._approaches(sortie, track, altimetry)
        survey = self._survey(sortie, altimetry)
        flown = enumerate(items[: track.seq[-1] + 1])
        yield from self._route(
            survey, [n for n, item in flown if item.is_nav and item.has_position]
        )
        yield from self._failsafes(sortie, track, survey)
        aircraft, winds = self.performance(sortie), stated_winds(self._flight)
        used_wh, _, home_wh = way_home(items, track, aircraft, self.flat, winds)
        if (most_wh := (used_wh + home_wh).max()) > (budget_wh + uav.battery_wh) / 2 + 1:
            yield f"takes {most_wh:.1f} Wh if it turns back, which is more than half its reserve"
        if abs(track.duration_s - sortie.track.duration_s) > 1:
            yield "does not take the time for which it is scheduled"

    def _ground_m(self, place: Located) -> float:
        return float(self._terrain.height_m(place.lat, place.lon))

    def _stays(self, sortie: Sortie, track: Track) -> Iterator[str]:
        if len(track.stays) != len(sortie.visits) or not track.stays:
            yield f"charges {len(track.stays)} times for {len(sortie.visits)} clusters"
        for stay, visit in zip(track.stays, sortie.visits, strict=False):
            cluster, point = visit.cluster, track.at(np.array([stay.start_s]))[0]
            height_m = cluster.hover_m if cluster.visit == "hover" else 0
            wanted = *self.flat.point(cluster), self._ground_m(cluster) + height_m
            if not math.dist(point, wanted) <= SAME_PLACE_M:
                yield f"does not stop at {cluster.name}"
            if stay.duration_s < work_s(sortie.uav, cluster) * visit.share:
                yield f"stays only {stay.duration_s:g} s at {cluster.name}"

    def _approaches(self, sortie: Sortie, track: Track, altimetry: Altimetry) -> Iterator[str]:
        """A landing must be slow before it can meet the ground, and a hover must be given time."""
        items = sortie.items
        for seq in np.unique(track.seq).tolist():
            own = np.flatnonzero(track.seq == seq)
            if items[seq].command == Command.LAND:
                # With terrain data on board, nothing but the timer slows it in time.
                top_m, fast_s = (
                    track.points[own[0] - 1, 2],
                    items[seq - 2].params[0] - LAND_SETTLE_S,
                )
                slow_m = top_m - fast_s * self.performance(sortie).land_fast_mps
                needed_m = altimetry.surely_above(items[seq].alt_m)
                if slow_m < min(needed_m, top_m) - _SLOWING_M:
                    yield f"is still descending fast {slow_m - items[seq].alt_m:.0f} m above ground"
            elif items[seq].is_nav and items[seq - 1].params[:2] == (TURN_BACK, 2):
                planned_s = track.time_s[own[-1]] - track.time_s[own[0] - 1]
                if not planned_s < items[seq - 4].params[0] < 2 * planned_s + 60:
                    yield f"has a time limit that does not fit the descent of item {seq}"
                if items[seq - 2].params != items[seq + 2].params:
                    yield f"stays for another time if item {seq} meets the ground"

    def _survey(self, sortie: Sortie, altimetry: Altimetry) -> _Survey:
        lat, lon, alt_m = np.array([(item.lat, item.lon, item.alt_m) for item in sortie.items]).T
        level = self.flat.to_metres(lat, lon)
        places = [sortie.uav.pad, *(visit.cluster for visit in sortie.visits)]
        stops = self.flat.to_metres([p.lat for p in places], [p.lon for p in places])
        at_stop = (np.linalg.norm(level[:, None] - stops, axis=2) < SAME_PLACE_M).any(axis=1)
        placed = np.array([item.has_position for item in sortie.items])
        heights_m = np.full(len(placed), np.nan)
        heights_m[placed] = alt_m[placed] - self._terrain.height_m(lat[placed], lon[placed])
        points = np.column_stack([level, alt_m])
        return _Survey(sortie.items, points, heights_m.tolist(), at_stop.tolist(), altimetry, set())

    def _route(self, survey: _Survey, seqs: Sequence[int]) -> Iterator[str]:
        """Clearance, ceiling and zone margin, everywhere but straight above a stop.

        Return paths retrace the sortie, and a line is as good one way as the other.
        """
        flight, lines = self._flight, {}
        points = map(tuple, survey.points[seqs].tolist())
        for seq, (a, b) in zip(seqs[1:], pairwise(points), strict=True):
            in_column = math.dist(a[:2], b[:2]) < 0.05 and survey.at_stop[seq]
            if not in_column and (line := frozenset((a, b))) not in survey.passed:
                lines[line] = a, b
        starts, ends = np.array(list(lines.values())).reshape(-1, 2, 3).transpose(1, 0, 2)
        found = list(
            self._lines(starts, ends, flight.clearance_m, flight.zone_margin_m, survey.altimetry)
        )
        yield from found
        survey.passed.update(() if found else lines)
        for seq in seqs[1:]:
            item, height_m = survey.items[seq], survey.heights_m[seq]
            low, high = (-1, 1) if item.command == Command.LAND else (1, flight.ceiling_m)
            if not low < height_m <= high:
                where = describe(item.lat, item.lon)
                yield f"has a {item.name} {height_m:.1f} m above the ground at {where}"

    def _failsafes(self, sortie: Sortie, track: Track, survey: _Survey) -> Iterator[str]:
        """Wherever a failsafe strikes, the hop to the return path and the path must be clear."""
        paths = ReturnPaths(sortie.items, survey.points)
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
        lands = np.array([sortie.items[seq].command == Command.LAND for seq in joins], dtype=bool)
        ends[lands, 2] = halt[lands, 2]  # a landing is approached at the height that it has
        sideways = np.hypot(*(ends - halt)[:, :2].T) > 2 * _STEP_M
        for fault in self._lines(halt[sideways], ends[sideways], self._flight.clearance_m / 2, 0):
            yield f"on its way to the return path {fault}"
        checked: set[int] = set()
        for seq in sorted(set(joins.tolist())):
            if seq not in checked:
                way = paths.way_home(seq)
                fresh = next((i for i, each in enumerate(way) if each in checked), len(way))
                checked.update(way)
                for fault in self._route(survey, way[: fresh + 1]):
                    yield f"on its return path {fault}"

    def _lines(
        self,
        starts: Floats,
        ends: Floats,
        clearance_m: float,
        margin_m: float,
        altimetry: Altimetry | None = None,
    ) -> Iterator[str]:
        """With `altimetry` these are planned lines, and else a failsafe's hops."""
        if not len(starts):
            return
        lines = shapely.multilinestrings(np.stack([starts[:, :2], ends[:, :2]], axis=1))
        for name, shape, radius_m in self._zones:
            gap_m = max(shapely.distance(lines, shape) - radius_m, 0)
            if gap_m == 0 or gap_m < margin_m - 0.1:
                yield f"passes {gap_m:.0f} m from no-fly zone {name!r}"
        for name, ground in self._bounds.items():
            if not ground.covers(lines):
                yield f"leaves {name}"
            elif (gap_m := shapely.distance(lines, ground.boundary)) < margin_m - 0.1:
                yield f"passes {gap_m:.0f} m from the edge of {name}"
        leaves_fence = self._fenced_in is not None and not self._fenced_in.covers(lines)
        if leaves_fence or shapely.intersects(self._fence, lines):
            yield "crosses the fence"
        step_m = _STEP_M if altimetry else 5 * _STEP_M
        counts = (np.hypot(*(ends - starts)[:, :2].T) // step_m).astype(int) + 2
        line = np.repeat(np.arange(len(counts)), counts)
        share = (np.arange(len(line)) - (counts.cumsum() - counts)[line]) / (counts[line] - 1)
        # Between waypoints the firmware flies straight in latitude and longitude.
        a, b = (np.column_stack([*self.flat.to_degrees(p), p[:, 2]]) for p in (starts, ends))
        b[:, 1] = a[:, 1] + (b[:, 1] - a[:, 1] + 180) % 360 - 180
        lat, lon, alt_m = (a[line] + (b - a)[line] * share[:, None]).T
        height_m = alt_m - self._terrain.height_m(lat, lon)
        ceiling_m = self._flight.ceiling_m if altimetry else np.inf
        wrong = np.flatnonzero(~((height_m >= clearance_m) & (height_m <= ceiling_m)))
        if wrong.size:
            worst = wrong[np.argmax(np.abs(height_m[wrong] - clearance_m))]
            where = describe(lat[worst], lon[worst])
            if np.isnan(height_m[worst]):
                yield f"crosses unknown ground at {where}"
            else:
                yield f"flies {height_m[worst]:.1f} m above the ground at {where}"
        elif altimetry:
            yield from self._allowance(lat, lon, alt_m, height_m - altimetry.too_low_m(alt_m))

    def _allowance(self, lat: Floats, lon: Floats, alt_m: Floats, true_m: Floats) -> Iterator[str]:
        """Only just under the ceiling may the barometer's error eat into the clearance."""
        flight = self._flight
        if not (short := np.flatnonzero(true_m < flight.clearance_m)).size:
            return
        lowest_m, _ = self._terrain.bounds_m(lat[short], lon[short], _NEARBY_M)
        headroom_m = lowest_m + flight.ceiling_m - alt_m[short]
        too_short = true_m[short] < flight.clearance_m * LEAST_CLEARANCE_SHARE
        for index in short[too_short | (headroom_m > LEAST_ROOM_M + _HEADROOM_M)][:1]:
            yield (
                f"can be only {true_m[index]:.1f} m above the ground at "
                f"{describe(lat[index], lon[index])}, by the barometer's error"
            )
