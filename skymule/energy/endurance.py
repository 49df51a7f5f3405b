"""Whether a battery will last. The ground's watch and the payload ask the same questions here."""

from skymule.energy import failsafes
from skymule.energy.battery import SLOW_SAG, Gauge, Health
from skymule.energy.budget import Budget
from skymule.energy.chemistry import charge_share
from skymule.energy.consumption import Consumption, Draw
from skymule.energy.failsafes import AS_RATED, UNUSABLE_SHARE, Failsafes, Trials
from skymule.site.model import Uav
from skymule.site.rounding import shown_apart

_SLOWER_HOME, _TURNING_S = 1.2, 30.0
"""Margins on the end of a pause: for the way home, and for getting the order through."""
_TRY_EVERY_S = 15.0
_NEAR_CELL_V, _LIGHT_LOAD, _LAST_CHANCE_M = 0.1, 0.9, 300.0
_HEAD_WIND, _LEAST_SPEED, _BRAKING_S = 1.1, 0.8, 5.0
"""What the way to a landing place may add to the load, and leave of the speed."""


class Endurance:
    """Of one sortie. Half the reserve may be spent to finish it, and the other half never is."""

    def __init__(
        self, uav: Uav, reserve: float, budget: Budget, health: Health, draw: Draw, volts: float
    ) -> None:
        """`volts` are the battery's before the launch."""
        self._uav, self._reserve = uav, reserve
        self.budget = budget
        self.gauge, self.consumption = Gauge(uav, health, volts), Consumption(draw, uav.hover_w)
        self.critical_v = 0.0
        """The firmware's critical failsafe, if it is known."""
        self._tried_s = 0.0

    def follow(self, flown_s: float, time_s: float) -> None:
        self.consumption.follow(self.budget, flown_s, time_s, self.gauge.used_wh)

    def home_wh(self, flown_s: float) -> float:
        return self.consumption.expected_wh(self.budget.home(flown_s))

    def shortfall(self, flown_s: float) -> str | None:
        if self.affords(flown_s):
            return None
        left, needed = shown_apart(self.gauge.left_wh, self._needed_wh(flown_s))
        return f"it has {left} Wh left and needs {needed} to finish with a safe margin"

    def affords(self, flown_s: float, extra_wh: float = 0.0) -> bool:
        return self.gauge.left_wh >= self._needed_wh(flown_s) + extra_wh

    def can_wait(self, flown_s: float, reserve_share: float) -> bool:
        """Whether it could hover here a while longer, and land with this share of its reserve."""
        needed_wh = self.home_wh(flown_s) * _SLOWER_HOME + self._uav.hover_w * _TURNING_S / 3600
        return self.gauge.left_wh - needed_wh > self._floor_wh(reserve_share)

    def gets_home_with(self, flown_s: float, reserve_share: float) -> bool:
        return self.gauge.left_wh - self.home_wh(flown_s) > self._floor_wh(reserve_share)

    def gets_home(self, flown_s: float) -> bool:
        """With nothing to spare, and given the benefit of the doubt.

        The critical failsafe may also end the flight. That counts only once it is about to.
        """
        gauge = self.gauge
        spare_wh = gauge.left_wh + gauge.left_spread_wh - self.home_wh(flown_s)
        is_stopped = spare_wh + self._pad_landing_wh < self._critical_wh(_LIGHT_LOAD)
        if is_stopped and self.range_m < _LAST_CHANCE_M:
            return False
        return spare_wh > gauge.capacity_wh * UNUSABLE_SHARE

    @property
    def range_m(self) -> float:
        """How far it surely gets before the critical failsafe lands it."""
        uav = self._uav
        spare_s = (self.gauge.left_wh - self._critical_wh(_HEAD_WIND)) * 3600 / uav.cruise_w
        return max(spare_s / _HEAD_WIND - _BRAKING_S, 0) * uav.speed_mps * _LEAST_SPEED

    def is_strained(self, volts: float, amps: float) -> bool:
        """Whether a heavy load, as of a head wind, is about to set off the critical failsafe."""
        uav = self._uav
        usual_w = max(uav.cruise_w, uav.hover_w) * self.consumption.factor
        is_near = volts < self.critical_v + _NEAR_CELL_V * uav.battery_cells
        return is_near and volts * amps > usual_w * _HEAD_WIND

    @property
    def plannable_wh(self) -> float:
        """What to take for `battery_wh` in a plan, so that it ends with its reserve.

        That must also keep the critical failsafe from firing before it is over its pad.
        """
        capacity_wh = self.gauge.health.capacity_wh
        spendable_wh = capacity_wh - self._critical_wh(1) + self._pad_landing_wh
        capacity_wh = min(capacity_wh, spendable_wh / (1 - self._reserve))
        return derated_wh(self._uav, capacity_wh, self.consumption.draw)

    def failsafes(
        self, landing_wh: float, flown_s: float = 0, *, clears_unaided: bool
    ) -> Failsafes:
        trials = self._trials(flown_s, self.gauge.used_wh)
        return failsafes.choose(trials, landing_wh, clears_unaided=clears_unaided)

    def turning_odds(self, aboard: Failsafes) -> float:
        """That the low failsafe has cost it a visit, by all that is known now."""
        return self._trials(0, 0).turning_odds(aboard)

    def is_worth_turning(self, flown_s: float) -> bool:
        """For a low failsafe that the firmware has swallowed in the last landing."""
        if flown_s >= self.budget.last_stay_ends_s or self.budget.saved_s(flown_s) < _TURNING_S:
            return False
        if abs(flown_s - self._tried_s) < _TRY_EVERY_S:
            return False
        self._tried_s = flown_s
        return self._trials(flown_s, self.gauge.used_wh).is_worth_turning(self.critical_v)

    def _trials(self, flown_s: float, used_wh: float) -> Trials:
        return Trials(self._uav, self.budget, self.gauge, self.consumption, flown_s, used_wh)

    def _floor_wh(self, reserve_share: float) -> float:
        reserve_wh = self.gauge.capacity_wh * self._reserve * reserve_share
        return max(reserve_wh, self._critical_wh(1) - self._pad_landing_wh)

    def _needed_wh(self, flown_s: float) -> float:
        reserve_wh = self.gauge.capacity_wh * self._reserve / 2
        return self.consumption.expected_wh(self.budget.to_finish(flown_s)) + reserve_wh

    @property
    def _pad_landing_wh(self) -> float:
        return self.consumption.expected_wh(self.budget.to_finish(self.budget.over_the_pad_s))

    def _critical_wh(self, hovers: float) -> float:
        """What is left when the critical failsafe fires, under so many times a hover's load."""
        if not self.critical_v:
            return 0.0
        gauge, watts = self.gauge, self._uav.hover_w * hovers * self.consumption.factor
        loaded_v = self.critical_v / gauge.volts_scale
        sag_v = gauge.ohms * (1 + SLOW_SAG) * watts / loaded_v
        return gauge.capacity_wh * charge_share(self._uav, loaded_v + sag_v)


def derated_wh(uav: Uav, capacity_wh: float, draw: Draw) -> float:
    """`battery_wh`, unless the battery clearly holds less or the aircraft draws more."""
    usable = capacity_wh / draw.factor
    return uav.battery_wh if usable >= uav.battery_wh * AS_RATED else max(round(usable, 1), 1.0)
