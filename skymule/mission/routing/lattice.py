"""A coarse graph over the terrain, which suggests ways round ridges, cliffs and voids.

It only suggests. Whatever it finds is given exact heights and priced against the straight line.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from skymule.energy.kinematics import CORNER_RADIUS_M, Limits
from skymule.mission.both_cores import map_on_both_cores
from skymule.mission.routing.heights import REACH_M, Band
from skymule.site.elevation_files import SURROUNDINGS_M
from skymule.site.geodesy import Floats
from skymule.site.zones import Obstacles

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_NODES = 22_000
_FINEST_M = 30.0
_STEPS = ((0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1))
_WANDER = 0.15
"""Where the climb rate sets the pace, distance is free. This share of it is charged anyway."""
_TREES_FOR_TWO_CORES = 100
_NEIGHBOURS = 12
_LEEWAY = 1.6
"""A cluster's tree ends at so many times the straight way to the last of its neighbours."""
_CORNERS = np.array([4, 1.5, 0.1])
"""By how many cells the three forms of a way may leave it."""


class _Tree(NamedTuple):
    """The quickest ways from one stop, as far as `limit_s`."""

    limit_s: float
    nodes: NDArray[np.int32]
    previous: NDArray[np.int32]
    """For each of `nodes`, the one before it."""
    stops: NDArray[np.intp]
    times_s: Floats
    """To each of the `stops` that it reaches."""


class Lattice:
    """The first `pads` of the stops are pads."""

    def __init__(
        self, band: Band, obstacles: Obstacles, stops: Floats, pads: int, limits: Limits
    ) -> None:
        self._stops, self._pads = stops, pads
        self._speed_mps = limits.speed_mps
        # A route is flown both ways, so what is climbed is also descended.
        self._vertical_mps = 2 / (1 / limits.climb_mps + 1 / limits.descent_mps)
        margin = min(SURROUNDINGS_M, max(1000, float(np.ptp(stops, axis=0).max()) / 2))
        low, high = stops.min(0) - margin, stops.max(0) + margin
        self._cell_m = max(_FINEST_M, math.sqrt(np.prod(high - low) / _NODES))
        axes = (np.arange(a, b, self._cell_m) for a, b in zip(low, high, strict=True))
        nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        lat, lon = band.flat.to_degrees(nodes)
        room_m = band.flight.ceiling_m - band.flight.clearance_m - 2 * CORNER_RADIUS_M
        gentle = band.terrain.steepest(lat, lon, 1.2 * self._cell_m) * 2 * REACH_M < room_m
        self._ground = np.where(
            gentle & ~obstacles.cover(nodes), band.terrain.height_m(lat, lon), np.nan
        )
        self._nodes = nodes.reshape(-1, 2)
        self._entry = self._nearest_open_nodes(low)
        self._trees: dict[int, _Tree] = {}

    def extra_s(self) -> NDArray[np.float32]:
        """Roughly what lies in the way from each stop to each other, beyond the straight slope."""
        count = len(self._stops)
        extra_s, per_s = np.empty((count, count), dtype=np.float32), 0.0
        self._own_tree(0)  # the graph is built once, before there are two cores to build it
        grown = map_on_both_cores(self._own_tree, range(count), _TREES_FOR_TWO_CORES, "surveying")
        for stop, tree in enumerate(grown):
            self._trees[stop] = tree
            straight_s, times_s = self._straight_s(stop), np.full(count, math.inf)
            times_s[tree.stops] = tree.times_s
            row = np.nan_to_num(times_s - straight_s * 1.03, posinf=0).clip(0)
            if stop < self._pads:
                per_s += row.sum() / max(np.nansum(straight_s), 1) / self._pads
            elif tree.limit_s < math.inf:
                beyond_s = np.fmax(
                    tree.limit_s - straight_s * 1.03, np.nan_to_num(straight_s) * per_s
                )
                row = np.where(np.isinf(times_s), beyond_s, row)
                row[: self._pads] = extra_s[: self._pads, stop]
            extra_s[stop] = row
        return extra_s

    def connects(self, pad: int, stop: int) -> bool:
        """Whether open ground leads from beside a pad to beside a stop."""
        off_m = max(math.dist(self._stops[n], self._nodes[self._entry[n]]) for n in (pad, stop))
        return off_m < self._cell_m and stop in self._own_tree(pad).stops

    def ways(self, start: int, end: int) -> list[Floats]:
        """The quickest way between two stops: with few corners first, then with more."""
        tree, first, last = self._own_tree(start), self._entry[start], self._entry[end]
        for limit_s in (2 * _LEEWAY * self._straight_s(start)[end], math.inf):
            if tree.limit_s < limit_s and last not in tree.nodes:
                tree = self._tree(start, limit_s)
        if last not in tree.nodes:
            return []
        previous = np.empty(len(self._nodes), dtype=np.int32)
        previous[tree.nodes] = tree.previous
        chain = [last]
        while chain[-1] != first:
            chain.append(previous[chain[-1]])
        line = shapely.LineString(
            np.vstack([self._stops[start], self._nodes[chain[::-1]], self._stops[end]])
        )
        ways = [shapely.get_coordinates(w) for w in shapely.simplify(line, self._cell_m * _CORNERS)]
        return list({len(way): way for way in ways}.values())

    def _seconds(self, distance_m: Floats | float, rise_m: Floats) -> Floats:
        level_s = distance_m / self._speed_mps
        slope_s = np.maximum(level_s, np.abs(rise_m) / self._vertical_mps)
        return np.asarray((1 - _WANDER) * slope_s + _WANDER * level_s)

    def _straight_s(self, stop: int) -> Floats:
        (east, north), heights = self._ends
        distance_m = np.sqrt((east - east[stop]) ** 2 + (north - north[stop]) ** 2)
        return self._seconds(distance_m, heights - heights[stop])

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        return self._nodes[self._entry].T.copy(), self._ground.ravel()[self._entry]

    def _own_tree(self, stop: int) -> _Tree:
        if stop not in self._trees:
            self._trees[stop] = self._grown(stop)
        return self._trees[stop]

    def _grown(self, stop: int) -> _Tree:
        limit_s = math.inf
        if stop >= self._pads and len(self._stops) > 2 * _NEIGHBOURS:
            last_s = np.partition(self._straight_s(stop), _NEIGHBOURS)[_NEIGHBOURS]
            limit_s = _LEEWAY * float(np.nan_to_num(last_s))
        return self._tree(stop, limit_s)

    def _tree(self, stop: int, limit_s: float) -> _Tree:
        from scipy.sparse.csgraph import dijkstra

        times_s, previous = dijkstra(
            self._graph, indices=[self._entry[stop]], return_predecessors=True, limit=limit_s
        )
        nodes = np.flatnonzero(times_s[0] < math.inf).astype(np.int32)
        stops = np.flatnonzero(times_s[0, self._entry] < math.inf)
        return _Tree(limit_s, nodes, previous[0, nodes], stops, times_s[0, self._entry[stops]])

    def _nearest_open_nodes(self, origin: Floats) -> NDArray[np.intp]:
        rows, columns = np.rint((self._stops - origin) / self._cell_m).astype(np.intp).T
        entry = np.ravel_multi_index((rows, columns), self._ground.shape, mode="clip")
        is_open = np.isfinite(self._ground).ravel()
        open_nodes, open_points = np.flatnonzero(is_open), self._nodes[is_open]
        for stop in np.flatnonzero(~is_open[entry]) if open_nodes.size else ():
            entry[stop] = open_nodes[((open_points - self._stops[stop]) ** 2).sum(axis=1).argmin()]
        return np.asarray(entry)

    @cached_property
    def _graph(self) -> "csr_matrix[np.float64]":
        from scipy.sparse import csr_matrix

        ground = np.pad(self._ground, 2, constant_values=np.nan)
        index = np.pad(np.arange(self._ground.size, dtype=np.int32).reshape(self._ground.shape), 2)
        edges = []
        for step in _STEPS:
            rise_m = np.roll(ground, step, axis=(0, 1)) - ground
            known = np.isfinite(rise_m)
            seconds = self._seconds(math.hypot(*step) * self._cell_m, rise_m[known])
            here, there = index[known], np.roll(index, step, axis=(0, 1))[known]
            edges += [(seconds, here, there), (seconds, there, here)]
        seconds, here, there = (np.concatenate(column) for column in zip(*edges, strict=True))
        return csr_matrix((seconds, (here, there)), shape=(self._ground.size,) * 2)
