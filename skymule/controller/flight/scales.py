"""Whether a battery can finish its sortie. The ground and the supervisor on board ask the same."""

from skymule.controller.autopilot.battery import Gauge
from skymule.controller.flight.budget import Budget
from skymule.site.model import Uav
from skymule.site.rounding import shown_apart

_CUSHION_SHARE = 0.03
"""Of the battery, added to both sides, so that the first seconds prove nothing."""
_JITTER_S = 20.0


class Scales:
    """Half the reserve may be spent to finish a sortie. The other half is never planned on."""

    def __init__(self, uav: Uav, gauge: Gauge, reserve: float, critical_share: float) -> None:
        self._uav, self._gauge = uav, gauge
        self._floor_share = max(reserve / 2, critical_share)
        self._expected_wh = self._weighed_s = 0.0
        self.appetite = 1.0
        """How many times the planned energy it has taken so far, and is expected to take."""

    def skip_to(self, flown_s: float) -> None:
        """It has jumped to this moment of its plan, and spent nothing on the way."""
        self._weighed_s = flown_s

    def shortfall(self, budget: Budget, flown_s: float, paused_wh: float, low: bool) -> str | None:
        """`low` is the firmware's failsafe."""
        gauge, cushion_wh = self._gauge, self._uav.battery_wh * _CUSHION_SHARE
        if flown_s > self._weighed_s:
            self._expected_wh += budget.used_wh(flown_s) - budget.used_wh(self._weighed_s)
        if not 0 < self._weighed_s - flown_s < _JITTER_S:  # further back, it lands once more
            self._weighed_s = flown_s
        expected_wh = self._expected_wh + paused_wh
        self.appetite = max((gauge.used_wh + cushion_wh) / (expected_wh + cushion_wh), 1)
        if not self.affords(planned_wh := budget.to_finish_wh(flown_s)):
            left, needed = shown_apart(max(gauge.left_wh, 0), self._needed_wh(planned_wh))
            return f"it has {left} Wh left and needs {needed} to finish with a safe margin"
        # While it lands or waits, the firmware swallows its own battery failsafe.
        return "its battery is low" if low and flown_s < budget.committed_s else None

    def affords(self, planned_wh: float) -> bool:
        return self._gauge.left_wh >= self._needed_wh(planned_wh)

    def _needed_wh(self, planned_wh: float) -> float:
        capacity_wh = min(self._gauge.capacity_wh, self._uav.battery_wh)
        return planned_wh * self.appetite + capacity_wh * self._floor_share
