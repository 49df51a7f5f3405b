"""Whether a pad charges the aircraft on it, as the battery's voltage shows."""

import math

from skymule.controller.clock import now_s
from skymule.energy.chemistry import is_full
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

    def __init__(self) -> None:
        self._volts, self._looked_s, self._misses = math.inf, -math.inf, -1
        self._rises = 0

    @property
    def is_rising(self) -> bool:
        """Or full. A few steps prove nothing, since a battery recovers from a flight."""
        return self._rises >= _SURE_RISES

    @property
    def has_stalled(self) -> bool:
        return self._misses >= 2

    def look(self, uav: Uav, volts: float) -> None:
        full = is_full(uav, volts)
        if full or volts > self._volts + _LEAST_RISE_V * uav.battery_cells:
            self._rises += _SURE_RISES if full else 1
            self._volts, self._looked_s, self._misses = volts, now_s(), 0
        elif now_s() - self._looked_s >= patience_s(uav) / 2:
            self._volts, self._looked_s, self._misses = volts, now_s(), self._misses + 1
            self._rises = 0
