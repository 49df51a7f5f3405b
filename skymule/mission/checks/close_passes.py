"""The validator's check of two sorties against each other. It shares no code with the scheduler.

With exclusive routes it turns each aircraft back at every point of its flight, and follows the
mission's return paths as the firmware would. Otherwise it compares the two timetables.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from skymule.energy.kinematics import JERK_MPS3
from skymule.energy.performance import recharge_s
from skymule.mission.model.altimetry import disagreement_m
from skymule.mission.model.failsafe import ReturnPaths
from skymule.mission.plan import Sortie
from skymule.mission.prediction.track import Track
from skymule.site.geodesy import Floats, Map, describe
from skymule.site.model import Flight

_DRIFT = 0.10
_TIMED_STEP_M = 3.0
_STEP_M = 1.0


class Reach(NamedTuple):
    """Straight lines, by their two ends, that hold every place to which a sortie can get."""

    lines: NDArray[np.float32]
    """In whole decimetres, so half the memory holds them."""
    hull: shapely.Geometry


class _Near(NamedTuple):
    """Pairs of points that are within the separation, by their indices."""

    first: NDArray[np.intp]
    second: NDArray[np.intp]
    gap_m: Floats


class PairJudge:
    def __init__(self, flight: Flight, flat: Map) -> None:
        self._flight, self._flat = flight, flat
        self.reaches: dict[Track, Reach] = {}
        self._samples: dict[Track, tuple[Floats, Floats, Floats]] = {}

    def fault(self, a: Sortie, track_a: Track, b: Sortie, track_b: Track) -> str | None:
        if a.start_s > b.start_s:
            return self.fault(b, track_b, a, track_a)
        if a.uav.name == b.uav.name:
            ready_s = a.start_s + track_a.duration_s + recharge_s(a.uav, track_a.energy_wh)
            return "leave no time to recharge between them" if b.start_s < ready_s else None
        if b.start_s > a.start_s + track_a.duration_s * (1 + _DRIFT):
            return None
        if self._flight.exclusive_routes:
            return self._anywhere(self.reach(a, track_a), self.reach(b, track_b))
        return self._on_time(track_a, track_b, b.start_s - a.start_s)

    def _anywhere(self, a: Reach, b: Reach) -> str | None:
        within_m = self._flight.separation_m + _STEP_M  # for what lies between two samples
        if not shapely.dwithin(a.hull, b.hull, within_m):
            return None
        lines_a, lines_b = (
            _beside(own.lines.astype(float).round(1), other.hull, within_m)
            for own, other in ((a, b), (b, a))
        )
        shapes_a, shapes_b = _on_map(lines_a), _on_map(lines_b)
        first, second = shapely.STRtree(shapes_b).query(shapes_a, "dwithin", within_m)
        for pair in shapely.distance(shapes_a[first], shapes_b[second]).argsort(kind="stable"):
            points = _along(lines_a[first[pair]])
            near = self._near(points, _along(lines_b[second[pair]]), within_m)
            if len(near.gap_m):
                return f"{self._closest(points, near)}, if one of them is turned back or delayed"
        return None

    def reach(self, sortie: Sortie, track: Track) -> Reach:
        if track not in self.reaches:
            items = sortie.items
            level = self._flat.to_metres([i.lat for i in items], [i.lon for i in items])
            paths = ReturnPaths(items, np.column_stack([level, [i.alt_m for i in items]]))
            lines = [np.stack([track.points[:-1], track.points[1:]], axis=1)]
            here, halts = _halts(track, sortie.uav.accel_mps2)
            lines.append(np.stack([here, halts[-1]], axis=1))
            joined: set[int] = set()
            for judged_from in halts:
                if (joins := paths.joins(judged_from)) is not None:
                    lines += [np.stack([halt, paths.points[joins]], axis=1) for halt in halts]
                    joined.update(joins.tolist())
            legs = sorted({leg for seq in joined for leg in pairwise(paths.way_home(seq))})
            lines.append(paths.points[np.array(legs, dtype=np.intp).reshape(-1, 2)])
            # Many are the same, such as all those in one column.
            every = np.concatenate(lines).round(1).reshape(-1, 6)
            whole = every.view(np.dtype((np.void, every.strides[0])))[:, 0]
            unique = every[np.unique(whole, return_index=True)[1]].reshape(-1, 2, 3)
            hull = shapely.LineString(unique[..., :2].reshape(-1, 2)).convex_hull
            self.reaches[track] = Reach(unique.astype(np.float32), hull)
        return self.reaches[track]

    def _on_time(self, a: Track, b: Track, delay_s: float) -> str | None:
        (from_a, to_a, points_a), (from_b, to_b, points_b) = self._sample(a), self._sample(b)
        near = self._near(points_a, points_b, self._flight.separation_m)
        i, j, _ = near
        together = (from_a[i] <= delay_s + to_b[j]) & (delay_s + from_b[j] <= to_a[i])
        if not together.any():
            return None
        return self._closest(points_a, _Near(i[together], j[together], near.gap_m[together]))

    def _sample(self, track: Track) -> tuple[Floats, Floats, Floats]:
        """The earliest and latest times at which points along the track are passed, and those."""
        if track not in self._samples:
            steps = np.linalg.norm(np.diff(track.points, axis=0), axis=1) // _TIMED_STEP_M + 1
            spans = zip(pairwise(track.time_s.tolist()), steps.tolist(), strict=True)
            times = np.array([a + (b - a) * k / n for (a, b), n in spans for k in range(int(n))])
            until = np.append(times[1:], track.duration_s)
            self._samples[track] = times * (1 - _DRIFT), until * (1 + _DRIFT), track.at(times)
        return self._samples[track]

    def _near(self, a: Floats, b: Floats, within_m: float) -> _Near:
        """A difference in height counts only beyond what two barometers can disagree by."""
        from scipy.spatial import KDTree

        level = KDTree(a[:, :2]).sparse_distance_matrix(
            KDTree(b[:, :2]), within_m, output_type="ndarray"
        )
        i, j = level["i"], level["j"]
        rise_m = (np.abs(a[i, 2] - b[j, 2]) - disagreement_m(self._flight)).clip(0)
        gap_m = np.hypot(level["v"], rise_m)
        close = gap_m <= within_m
        return _Near(i[close], j[close], gap_m[close])

    def _closest(self, points: Floats, near: _Near) -> str:
        closest = near.gap_m.argmin()
        lat, lon = self._flat.to_degrees(points[near.first[closest]])
        return f"can come within {near.gap_m[closest]:.0f} m at {describe(float(lat), float(lon))}"


def _halts(track: Track, accel_mps2: float) -> tuple[Floats, tuple[Floats, Floats]]:
    """Points of the track, and where braking from each ends: at once, and with limited jerk."""
    seconds = np.diff(track.time_s)[:, None]
    velocity = np.diff(track.points, axis=0) / seconds.clip(1e-3)
    here = (track.points[:-1] + track.points[1:]) / 2
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    peak = np.sqrt(speed * JERK_MPS3).clip(1e-6, accel_mps2)
    at_once_s, gently_s = speed / accel_mps2, speed / peak + peak / JERK_MPS3
    return here, (here + velocity * at_once_s / 2, here + velocity * gently_s / 2)


def _beside(lines: Floats, hull: shapely.Geometry, within_m: float) -> Floats:
    """The lines, less those that lie wholly and far outside one side of a convex shape."""
    if isinstance(hull, shapely.Polygon):
        corners = shapely.get_coordinates(shapely.geometry.polygon.orient(hull)).tolist()
        for (ax, ay), (bx, by) in pairwise(corners):
            outside = (lines[..., 0] - ax) * (by - ay) - (lines[..., 1] - ay) * (bx - ax)
            far = outside > (within_m + _STEP_M) * math.hypot(bx - ax, by - ay)
            lines = lines[~(far[:, 0] & far[:, 1])]
    return lines


def _on_map(lines: Floats) -> NDArray[np.object_]:
    """A vertical line becomes a point: GEOS's index overlooks lines without length."""
    level = lines[..., :2]
    vertical = (level[:, 0] == level[:, 1]).all(axis=1)
    points, others = (
        np.asarray(s) for s in (shapely.points(level[:, 0]), shapely.linestrings(level))
    )
    return np.where(vertical, points, others)


def _along(line: Floats) -> Floats:
    return np.linspace(line[0], line[1], int(np.linalg.norm(line[1] - line[0]) // _STEP_M) + 2)
