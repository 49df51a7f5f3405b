"""Heights along a route: the cheapest line through the band between clearance and ceiling.

A string pulled taut through the band has the gentlest slopes of any line in it, so it is the
quickest to fly. It bends wherever it touches the band, so it is pulled through a slightly narrower
band and then shortcut within the real one, which leaves few waypoints.
"""

from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skymule.energy.kinematics import CORNER_RADIUS_M, Point
from skymule.mission.model.altimetry import LEAST_CLEARANCE_SHARE, LEAST_ROOM_M, Altimetry
from skymule.site.geodesy import Floats, Map
from skymule.site.model import Flight
from skymule.site.terrain import Flat, Terrain

STEP_M = 5.0
REACH_M = STEP_M + 3.0
"""Each sample answers for the ground up to the next one, and for 3 m to either side."""
_PROJECTED_EVERY = 16
_SLACK_M = 5.0
_LONGEST_LINE_M = 4000.0
"""On longer lines, the firmware's idea of straight parts from the map's by metres."""


@dataclass(frozen=True)
class Gap:
    """A place where no height keeps the rules: the ground is unknown, or too steep."""

    lat: float
    lon: float
    void: bool


@dataclass(frozen=True)
class Band:
    """The heights at which a site may be overflown."""

    terrain: Terrain
    flight: Flight
    flat: Map
    altimetry: Altimetry

    def at(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """Floor and roof, with the barometer's error allowed for as far as there is room.

        The roof's allowance gives way first, then the floor's, down to half the clearance.
        """
        flight, altimetry = self.flight, self.altimetry
        lowest, highest = self.terrain.bounds_m(lat, lon, REACH_M)
        ground, ceiling = highest + CORNER_RADIUS_M, lowest + flight.ceiling_m - CORNER_RADIUS_M
        wanted = altimetry.surely_above(ground + flight.clearance_m)
        least = altimetry.surely_above(ground + flight.clearance_m * LEAST_CLEARANCE_SHARE)
        least = np.maximum(least, ground + flight.clearance_m)
        floor = np.maximum(least, np.minimum(wanted, ceiling - LEAST_ROOM_M))
        roof = np.maximum(ceiling - altimetry.too_high_m(ceiling), floor + LEAST_ROOM_M)
        return floor, np.minimum(roof, ceiling)

    def entries_m(self, points: Floats) -> list[float | Gap]:
        """The heights at which every route starts or ends above some pads or clusters."""
        lat, lon = self.flat.to_degrees(points)
        floor, roof = self.at(lat, lon)
        entries_m = floor if isinstance(self.terrain, Flat) else floor + _slack(floor, roof)
        return [
            round(float(entries_m[n]), 2)
            if floor[n] <= roof[n]
            else Gap(float(lat[n]), float(lon[n]), void=bool(np.isnan(floor[n])))
            for n in range(len(points))
        ]

    def heights(self, line: Floats, start_m: float, end_m: float) -> tuple[Point, ...] | Gap:
        """Waypoints along a line on the map, between two entry heights."""
        if isinstance(self.terrain, Flat):
            return tuple((east, north, start_m) for east, north in line.tolist())
        points, distance, corners = _sample(line)
        floor, roof = self.at(*self._degrees(points, corners))
        if gap := self._gap(points, floor, roof):
            return gap
        slack = _slack(floor, roof)
        string = _taut(distance, floor + slack, roof - slack, start_m, end_m)
        kept = [0]
        for corner in corners:
            while kept[-1] < corner:
                span = slice(kept[-1], corner + 1)
                kept.append(
                    span.start + _shortcut(*(a[span] for a in (distance, string, floor, roof)))
                )
        return tuple((x, y, z) for x, y, z in np.column_stack([points, string])[kept].tolist())

    def _degrees(self, points: Floats, corners: list[int]) -> tuple[Floats, Floats]:
        """Projecting is slow, and between points that are close it is linear to a millimetre."""
        every = np.arange(len(points))
        some = np.union1d(every[::_PROJECTED_EVERY], corners)
        lat, lon = self.flat.to_degrees(points[some])
        if lon.max() - lon.min() > 1:  # across the date line, or beside a pole
            return self.flat.to_degrees(points)
        return np.interp(every, some, lat), np.interp(every, some, lon)

    def _gap(self, points: Floats, floor: Floats, roof: Floats) -> Gap | None:
        closed = np.flatnonzero(~(floor <= roof))
        if not closed.size:
            return None
        lat, lon = self.flat.to_degrees(points[closed[0]])
        return Gap(float(lat), float(lon), void=bool(np.isnan(floor[closed[0]])))


def _slack(floor: Floats, roof: Floats) -> Floats:
    return np.asarray(np.minimum(_SLACK_M, (roof - floor) / 4))


def _sample(line: Floats) -> tuple[Floats, Floats, list[int]]:
    """Points along the line, their distances from its start, and which must be waypoints."""
    parts, corners = [line[:1]], [0]
    for start, end in pairwise(line):
        length = float(np.linalg.norm(end - start))
        pieces = int(length // _LONGEST_LINE_M) + 1
        steps = int(length / pieces // STEP_M) + 1
        parts.append(np.linspace(start, end, pieces * steps + 1)[1:])
        corners += [corners[-1] + steps * (piece + 1) for piece in range(pieces)]
    points = np.concatenate(parts)
    steps_m = np.maximum(np.linalg.norm(np.diff(points, axis=0), axis=1), 1e-6)
    return points, np.concatenate([[0], np.cumsum(steps_m)]), corners


def _taut(distance: Floats, floor: Floats, roof: Floats, start_m: float, end_m: float) -> Floats:
    """The height, at every sample, of a string pulled taut between the two ends."""
    # The string can rest only on a hump of the floor, and hang only from a dip of the roof.
    run = np.diff(distance)
    humps, dips = (np.diff(np.diff(side) / run) for side in (floor, -roof))
    inner = np.arange(1, len(distance) - 1)
    humps[:1] = humps[-1:] = dips[:1] = dips[-1:] = -1  # the ends need not lie on either side
    samples = np.concatenate([inner[humps < 0], inner[dips < 0]])
    sides = np.where(np.arange(len(samples)) < (humps < 0).sum(), 1, -1)
    order = samples.argsort(kind="stable")
    samples, sides = samples[order], sides[order]
    heights = np.where(sides > 0, floor[samples], roof[samples])
    end = float(distance[-1])
    pegs = [*zip(distance[samples].tolist(), heights.tolist(), sides.tolist(), strict=True)]

    # The funnel: from the last sure bend, one chain wraps the floor so far, and one the roof.
    bends = [(0.0, start_m)]
    chains = {1: deque(bends), -1: deque(bends)}
    for x, z, side in (*pegs, (end, end_m, 1), (end, end_m, -1)):
        own, other = chains[side], chains[-side]
        while len(own) > 1:
            (ax, az), (bx, bz) = own[-2], own[-1]
            if ((z - az) * (bx - ax) - (bz - az) * (x - ax)) * side < 0:
                break
            own.pop()
        else:
            while len(other) > 1 and other[1][0] < x:
                (ax, az), (bx, bz) = other[0], other[1]
                if ((z - az) * (bx - ax) - (bz - az) * (x - ax)) * side <= 0:
                    break
                other.popleft()
                bends.append(other[0])
            own[0] = other[0]
        own.append((x, z))
    along_m, heights_m = np.array([*bends, (end, end_m)]).T
    return np.asarray(np.interp(distance, along_m, heights_m))


def _shortcut(distance: Floats, string: Floats, floor: Floats, roof: Floats) -> int:
    """The furthest point of the string that a straight line from its start reaches in the band."""
    run = distance[1:] - distance[0]
    slope = (string[1:] - string[0]) / run
    least = np.maximum.accumulate((floor[1:] - string[0]) / run)
    most = np.minimum.accumulate((roof[1:] - string[0]) / run)
    reachable = np.flatnonzero((least <= slope) & (slope <= most))
    return 1 + int(reachable.max(initial=0))
