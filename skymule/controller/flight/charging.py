"""Whether a pad charges the aircraft on it, as the battery's voltage shows."""

import math

from skymule.controller.clock import now_s
from skymule.energy.chemistry import is_full, start_share
from skymule.energy.performance import recharge_s
from skymule.site.model import Uav

_LEAST_RISE_V = 0.005
"""Per cell, in half the patience."""
_LEAST_PATIENCE_S = 180.0
_SURE_RISES = 20


def patience_s(uav: Uav) -> float:
    return max(_LEAST_PATIENCE_S, recharge_s(uav, uav.battery_wh * 0.1))


class Charging:
    """It must fail to rise twice in a row, since a power cut may have ended between two looks."""

    def __init__(self, *, has_just_landed: bool = False) -> None:
        self._is_known, self._stalled_s, self._needs_s = has_just_landed, -math.inf, 0.0
        self._volts, self._looked_s, self._misses = math.inf, -math.inf, -1
        self._rises = 0

    @property
    def is_rising(self) -> bool:
        """Or full. A few steps prove nothing, since a battery recovers from a flight."""
        return self._rises >= _SURE_RISES

    @property
    def has_stalled(self) -> bool:
        return self._misses >= 2

    def full_from_s(self, speedup: float) -> float:
        """A charger shows the full voltage long before that, so this goes by the last stall."""
        return self._stalled_s + self._needs_s / speedup

    def look(self, uav: Uav, volts: float) -> None:
        full = is_full(uav, volts)
        if not self._is_known or self._misses > 0:
            missing_wh = (1 - start_share(uav, volts)) * uav.battery_wh
            if missing_wh and volts <= self._volts + _LEAST_RISE_V * uav.battery_cells:
                self._stalled_s, self._needs_s = now_s(), recharge_s(uav, missing_wh)
            self._is_known = True
        if full or volts > self._volts + _LEAST_RISE_V * uav.battery_cells:
            self._rises += _SURE_RISES if full else 1
            self._volts, self._looked_s, self._misses = volts, now_s(), 0
        elif now_s() - self._looked_s >= patience_s(uav) / 2:
            self._volts, self._looked_s, self._misses = volts, now_s(), self._misses + 1
            self._rises = 0
