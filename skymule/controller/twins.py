"""Two aircraft with one system id."""

import math
from collections import deque

from skymule.controller.clock import now_s
from skymule.controller.vehicle import REORDERED_S
from skymule.mavlink.codec import mav


class Twins:
    """Notices two aircraft that use one system id, on one link or on two.

    Their positions, read as one aircraft's, keep jumping in time or in space.
    """

    _JUMPS, _WITHIN_S = 4, 15.0

    def __init__(self) -> None:
        self._last: mav.MAVLink_global_position_int_message | None = None
        self._jumps_s: deque[float] = deque(maxlen=self._JUMPS)

    def __bool__(self) -> bool:
        return len(self._jumps_s) == self._JUMPS and now_s() - self._jumps_s[0] < self._WITHIN_S

    def feed(self, new: mav.MAVLink_global_position_int_message) -> None:
        old, self._last = self._last, new
        if old is None:
            return
        elapsed_s = (new.time_boot_ms - old.time_boot_ms) / 1000
        east = (new.lon - old.lon) * math.cos(math.radians(new.lat / 1e7))
        moved_m = math.hypot(new.lat - old.lat, east) / 90
        speed_mps = max(math.hypot(each.vx, each.vy) for each in (old, new)) / 100
        if elapsed_s < -REORDERED_S or moved_m > 2 + abs(elapsed_s) * (speed_mps * 1.5 + 0.5):
            self._jumps_s.append(now_s())
