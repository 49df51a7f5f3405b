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
        span = slice(max(own[0] - 1 - corner // 2, 0), own[-1] + 1 + corner)
        gap_m, flown_s = _nearest(track.points[span], track.time_s[span], point)
        is_near = gap_m <= _OFF_TRACK_M * (1 if corner else 3)  # the ground may come late
        return flown_s if is_near else None

    def nearest_s(self, point: Floats) -> float:
        """When the plan comes nearest to this point. The way home from there is much the same."""
        return _nearest(self._track.points, self._track.time_s, point)[1]


def _nearest(points: Floats, times: Floats, point: Floats) -> tuple[float, float]:
    """How near, and when."""
    along, offset = np.diff(points, axis=0), point - points[:-1]
    lengths = (along**2).sum(axis=1)
    share = ((offset * along).sum(axis=1) / np.maximum(lengths, 1e-9)).clip(0, 1)
    gaps_m = np.linalg.norm(offset - share[:, None] * along, axis=1)
    best = np.where(lengths > 0, gaps_m, np.inf).argmin()
    return float(gaps_m[best]), float(times[best] + share[best] * (times[best + 1] - times[best]))
