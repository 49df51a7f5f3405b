"""No-fly zones on the site's flat map, and the shortest ways round them."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

from skymule.site.geodesy import Floats, Map
from skymule.site.model import Zone

_SIDES_PER_QUARTER = 4
_OUTSIDE = 1 / math.cos(math.pi / (4 * _SIDES_PER_QUARTER))
"""Grows a polygon drawn inside an arc until it lies outside that arc."""


def outline(zone: Zone, flat: Map) -> shapely.Polygon:
    """The zone on the map. A circle becomes a polygon that just contains it."""
    if zone.circle is None:
        return shapely.Polygon([flat.point(corner) for corner in zone.corners])
    radius_m = zone.circle.radius_m / math.cos(math.pi / 128)
    return shapely.Point(flat.point(zone.circle)).buffer(radius_m, quad_segs=32)


class Obstacles:
    """The zones grown by a margin."""

    def __init__(self, zones: Sequence[Zone], flat: Map, margin_m: float) -> None:
        self._zones = zones
        self._grown = [_grow(zone, flat, margin_m) for zone in zones]
        self._forbidden = shapely.union_all(self._grown)
        shapely.prepare(self._forbidden)

    def zone_at(self, point: Sequence[float]) -> Zone | None:
        """A zone whose margin covers the point."""
        spot, zones = shapely.Point(point), zip(self._zones, self._grown, strict=True)
        return next((zone for zone, grown in zones if grown.intersects(spot)), None)

    def cover(self, points: Floats) -> NDArray[np.bool_]:
        return np.asarray(shapely.intersects_xy(self._forbidden, points[..., 0], points[..., 1]))

    def way_round(self, start: Floats, end: Floats) -> Floats | None:
        """The shortest clear line between two points, or None where zones close every way."""
        if self._sight_m(start, end[None])[0] < math.inf:
            return np.array([start, end])
        corners, between_m, previous = self._corner_graph
        total_m = self._sight_m(start, corners)[:, None] + between_m + self._sight_m(end, corners)
        first, last = np.unravel_index(total_m.argmin(), total_m.shape)
        if total_m[first, last] == math.inf:
            return None
        chain = [last]
        while chain[-1] != first:
            chain.append(previous[first, chain[-1]])
        return np.array([start, *corners[chain[::-1]], end])

    def _sight_m(self, origin: Floats, targets: Floats) -> Floats:
        """Distances to the targets; infinite where a zone is in the way."""
        lines = shapely.linestrings(np.stack(np.broadcast_arrays(origin, targets), axis=1))
        distances = np.linalg.norm(targets - origin, axis=1)
        return np.where(shapely.intersects(self._forbidden, lines), math.inf, distances)

    @cached_property
    def _corner_graph(self) -> tuple[Floats, Floats, NDArray[np.int32]]:
        """Turning points just outside the margin, and the shortest ways between them."""
        from scipy.sparse.csgraph import shortest_path

        turning = []
        for part in shapely.get_parts(self._forbidden.buffer(0.5, join_style="mitre")):
            polygon = shapely.geometry.polygon.orient(part)
            for ring in (polygon.exterior, *polygon.interiors):
                points = np.array(ring.coords)[:-1]
                into = points - np.roll(points, 1, axis=0)
                out = np.roll(into, -1, axis=0)
                # A shortest way bends only round convex corners.
                turning.append(points[into[:, 0] * out[:, 1] > into[:, 1] * out[:, 0]])
        corners = np.concatenate(turning)
        sight_m = np.array([self._sight_m(corner, corners) for corner in corners])
        between_m, previous = shortest_path(sight_m, directed=False, return_predecessors=True)
        return corners, between_m, previous


def _grow(zone: Zone, flat: Map, margin_m: float) -> shapely.Polygon:
    if zone.circle is not None:
        radius_m = (zone.circle.radius_m + margin_m) * _OUTSIDE
        return shapely.Point(flat.point(zone.circle)).buffer(radius_m, _SIDES_PER_QUARTER)
    # Mitred corners lie outside the round ones, and each costs one waypoint instead of several.
    return outline(zone, flat).buffer(margin_m, join_style="mitre", mitre_limit=1.5)
