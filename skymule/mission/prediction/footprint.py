"""The ground that a sortie may overfly, whenever and wherever it is turned back.

Its return paths retrace its legs. But an aircraft that turns back first brakes along its course,
which can carry it past a corner, and then flies straight to the end of the nearest leg. So each leg
is widened to take in the overshoots near it. Height is left out: barometers differ, and an
emergency landing falls through every level.
"""

import math
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np
import shapely

from skymule.energy.kinematics import JERK_MPS3
from skymule.mission.prediction.track import Track
from skymule.site.geodesy import Floats
from skymule.site.model import Flight

_STRAIGHT_M = 2.5
"""More than a corner is cut by."""
_LEAST_ACCEL_MPS2 = 0.5
_OFF_TRACK_M = 3.0

_footprints: WeakKeyDictionary[Track, shapely.GeometryCollection] = WeakKeyDictionary()


def gap_m(flight: Flight) -> float:
    """What two footprints must keep between them."""
    return flight.separation_m + 2 * _OFF_TRACK_M


def overshoot_m(speed_mps: float) -> float:
    """How far past a stop an aircraft can get if its approach is interrupted.

    It has to build up its braking anew. With limited jerk, that costs at most 0.31 of the gentlest
    stopping distance, whatever its acceleration.
    """
    return speed_mps * math.sqrt(speed_mps / JERK_MPS3) / 3


def overlap(a: Track, b: Track, apart_m: float) -> bool:
    return bool(shapely.dwithin(footprint(a), footprint(b), apart_m))


def footprint(track: Track) -> shapely.GeometryCollection:
    """One convex shape for each straight leg."""
    if track not in _footprints:
        _footprints[track] = shapely.GeometryCollection(_widened_legs(track))
    return _footprints[track]


def remember_footprint(track: Track, shapes: shapely.GeometryCollection) -> None:
    """For one that was worked out on the other core."""
    _footprints[track] = shapes


def _widened_legs(track: Track) -> list[shapely.Geometry]:
    legs = list(pairwise(_corners(track.points)))
    halts = _halts(track)
    columns = np.ascontiguousarray(halts.reshape(-1, 3).T)
    off_m = np.array([_off_m(columns, *track.points[[first, last]]) for first, last in legs])
    # These legs are only close to the mission's, so each that is nearly the nearest may be joined.
    joins = (off_m <= off_m.min(axis=0) + 2 * _STRAIGHT_M).reshape(len(legs), 2, -1).any(axis=1)
    parts = [
        np.concatenate([track.points[first : last + 1], *halts[:, joining]])[:, :2]
        for (first, last), joining in zip(legs, joins, strict=True)
    ]
    leg_of = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return list(
        shapely.convex_hull(np.asarray(shapely.linestrings(np.vstack(parts), indices=leg_of)))
    )


def _halts(track: Track) -> Floats:
    """Between every two samples: where the firmware reckons that it can stop, and where it does."""
    steps_s = np.diff(track.time_s).clip(1e-3)
    velocities = np.diff(track.points, axis=0) / steps_s[:, None]
    speeds = np.linalg.norm(velocities, axis=1)
    accel_mps2 = _accel_mps2(velocities[:, :2], steps_s)
    built_up = np.sqrt(speeds * JERK_MPS3).clip(1e-6, accel_mps2)
    braking_s = np.array([speeds / accel_mps2, speeds / built_up + built_up / JERK_MPS3])
    middles = (track.points[1:] + track.points[:-1]) / 2
    return np.asarray(middles + velocities * braking_s[..., None] / 2)


def _accel_mps2(velocities: Floats, steps_s: Floats) -> float:
    """The hardest that the track speeds up or slows down in a straight line.

    It samples each such ramp at equal intervals. In a corner two ramps add up, so that is left out.
    """
    change_mps = np.abs(np.diff(np.linalg.norm(velocities, axis=1)))
    straight = np.isclose(np.linalg.norm(np.diff(velocities, axis=0), axis=1), change_mps)
    in_ramp = straight & np.isclose(steps_s[1:], steps_s[:-1]) & (steps_s[1:] > 0.1)
    return float((change_mps / steps_s[1:])[in_ramp].max(initial=_LEAST_ACCEL_MPS2))


def _corners(points: Floats) -> list[int]:
    """The ends of the straight lines that follow the points. GEOS would ignore their heights."""
    corners, ahead, columns = [0], [len(points) - 1], np.ascontiguousarray(points.T)
    while ahead:
        first, last = corners[-1], ahead[-1]
        off_m = _off_m(columns[:, first : last + 1], points[first], points[last])
        if off_m.max() > _STRAIGHT_M:
            ahead.append(corners[-1] + int(off_m.argmax()))
        else:
            corners.append(ahead.pop())
    return corners


def _off_m(columns: Floats, start: Floats, end: Floats) -> Floats:
    """How far from a line the points are that stand in the columns."""
    offsets, line = columns - start[:, None], end - start
    shares = np.einsum("k,kn->n", line / max(float(line @ line), 1e-9), offsets)
    offsets -= line[:, None] * np.minimum(np.maximum(shares, 0), 1)
    return np.asarray(np.sqrt(np.einsum("kn,kn->n", offsets, offsets)))
