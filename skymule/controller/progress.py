"""Places an aircraft on its predicted track."""

import numpy as np

from skymule.mavlink.items import Command
from skymule.mission.plan import Sortie
from skymule.site.geodesy import Floats

_OFF_TRACK_M = 25.0
_MOVES = Command.WAYPOINT, Command.TAKEOFF


class Yardstick:
    def __init__(self, sortie: Sortie) -> None:
        self._items, self._track = sortie.items, sortie.track
        # A return path flies the same legs without the waits, by the shorter way round.
        track = sortie.track
        waits = np.array([sortie.items[seq].command == Command.DELAY for seq in track.seq])
        flying_wh = np.cumsum(np.diff(track.used_wh, prepend=0) * ~waits)
        self._home_wh = np.minimum(flying_wh, flying_wh[-1] - flying_wh)

    def flown_s(self, seq: int, point: Floats) -> float | None:
        """When the plan passes this point while flying to item `seq`. None if it does not."""
        track = self._track
        if seq >= len(self._items) or self._items[seq].command not in _MOVES:
            return None
        # The item changes in the middle of a corner, so the samples around it count too.
        own = np.flatnonzero(track.seq == seq)
        if not own.size:
            return None
        span = slice(max(own[0] - 2, 0), own[-1] + 3)
        points, times = track.points[span], track.time_s[span]
        along, offset = np.diff(points, axis=0), point - points[:-1]
        lengths = (along**2).sum(axis=1)
        share = ((offset * along).sum(axis=1) / np.maximum(lengths, 1e-9)).clip(0, 1)
        gaps_m = np.linalg.norm(offset - share[:, None] * along, axis=1)
        best = np.where(lengths > 0, gaps_m, np.inf).argmin()
        if gaps_m[best] > _OFF_TRACK_M:
            return None
        return float(times[best] + share[best] * (times[best + 1] - times[best]))

    def item_ends_s(self, seq: int) -> float:
        last = int(np.searchsorted(self._track.seq, seq, side="right")) - 1
        return float(self._track.time_s[max(last, 0)])

    def used_wh(self, flown_s: float) -> float:
        return float(np.interp(flown_s, self._track.time_s, self._track.used_wh))

    def home_wh(self, flown_s: float) -> float:
        return float(np.interp(flown_s, self._track.time_s, self._home_wh))
