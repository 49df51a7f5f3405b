"""Places an aircraft on its predicted track."""

import numpy as np
import shapely

from skymule.mavlink.items import Command
from skymule.mission.plan import Sortie
from skymule.site.geodesy import Floats

_OFF_TRACK_M = 25.0
_ASTRAY_M = 100.0
_MOVES = Command.WAYPOINT, Command.TAKEOFF, Command.LAND


class Yardstick:
    def __init__(self, sortie: Sortie) -> None:
        self._items, self._track = sortie.items, sortie.track
        self._course = shapely.LineString(sortie.track.points[:, :2])
        self._steps = np.diff(sortie.track.points, axis=0)
        squares = (self._steps**2).sum(axis=1)
        self._shares_per_m = self._steps / np.maximum(squares, 1e-9)[:, None]
        self._unless_it_moves = np.where(squares > 0, 0, np.inf)

    def is_astray(self, point: Floats) -> bool:
        """Return paths retrace the track, so this holds on the way back too."""
        return bool(self._course.distance(shapely.Point(point[:2])) > _ASTRAY_M)

    def flown_s(self, seq: int, point: Floats) -> float | None:
        """When the plan passes this point while flying to item `seq`. None if it does not."""
        track = self._track
        if seq >= len(self._items) or self._items[seq].command not in _MOVES:
            return None
        # The item changes in the middle of a corner, so the samples around it count too.
        own = np.flatnonzero(track.seq == seq)
        if not own.size:
            return None
        corner = 2 * (self._items[seq].command == Command.WAYPOINT)
        span = slice(max(own[0] - 1 - corner // 2, 0), own[-1] + corner)
        gap_m, flown_s = self._nearest(span, point)
        is_near = gap_m <= _OFF_TRACK_M * (1 if corner else 3)  # the ground may come late
        return flown_s if is_near else None

    def nearest_s(self, point: Floats) -> float:
        """When the plan comes nearest to this point. The way home from there is much the same."""
        return self._nearest(slice(0, None), point)[1]

    def _nearest(self, span: slice, point: Floats) -> tuple[float, float]:
        """How near these steps of the track come, and when."""
        offsets = point - self._track.points[:-1][span]
        shares = np.einsum("ij,ij->i", offsets, self._shares_per_m[span]).clip(0, 1)
        offsets -= shares[:, None] * self._steps[span]
        squares = np.einsum("ij,ij->i", offsets, offsets)
        best = int((squares + self._unless_it_moves[span]).argmin())
        begins_s, ends_s = self._track.time_s[span.start + best :][:2].tolist()
        return float(squares[best] ** 0.5), begins_s + float(shares[best]) * (ends_s - begins_s)
