"""Chooses the firmware's two battery failsafes for a sortie. Out of range they are all there is.

The critical one lands the aircraft where it is. It stands as low as still leaves the energy for
that, in nearly every battery that this may be. The low one turns the aircraft back. Each setting of
it is tried on some hundred batteries and winds, and the one that does least harm is taken.

Both are for the voltage under load, and for the count. The firmware can allow for sag itself, but
it takes a falling voltage for a rising resistance, and so hides a failing battery.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skymule.energy.battery import SLOW_SAG, Gauge
from skymule.energy.budget import Budget
from skymule.energy.chemistry import curve_of, resting_volts
from skymule.energy.consumption import Consumption
from skymule.site.geodesy import Floats
from skymule.site.model import Uav

TIMER_S = 5.0
"""For so long the voltage must stay below a threshold. It is short, because an aircraft that
leaves a cluster with an empty battery climbs until it is over."""
UNUSABLE_SHARE = 0.02
AS_RATED = 0.9
"""Of `battery_wh`. The reserve covers a battery that is no weaker."""
_CELL_GAP_V = 0.017
_CASES, _MOMENTS, _SETTINGS = 500, 90, 40
_COVERED = 0.9
"""Of the batteries that it may be. The rest fall only if they run out at the greatest height."""
_LIGHTEST_LOAD = 0.93
"""Of a hover."""
_LEAST_KEPT = 0.04
"""Of the capacity, however little a landing takes. Near empty, the cells of a battery part ways."""
_FAILING = 1.6
"""A failing battery needs so many times the charge for the way home."""
_MOST_TURNED, _NEXT_TO_NOTHING = 0.25, 0.005
_FIELD_LANDING, _DOUBTED_VISIT, _LATCH = 7.0, 0.5, 0.05
"""Harms, where a needless return is 1. The last is that of a failsafe which changes nothing."""


@dataclass(frozen=True)
class Failsafes:
    low_v: float
    critical_v: float
    low_wh: float
    critical_wh: float
    """Drawn since the launch."""
    mean_v: float
    """Under load, over a whole discharge. The firmware counts mAh."""
    landing_wh: float
    """What the longest emergency landing takes."""
    ohms: float
    ohms_spread: float
    """What was known of the battery's resistance."""
    clears_unaided: bool
    """Whether a failsafe that has fired can be cleared without a person."""
    harm: float
    """What is to be expected with them, where a needless return counts as 1."""

    def is_outdated(self, gauge: Gauge) -> bool:
        now = gauge.health
        has_moved = abs(math.log(now.ohms / self.ohms)) > 0.1
        return now.ohms_spread < 0.15 and (has_moved or self.ohms_spread > 0.2)


def volts_range(uav: Uav) -> tuple[float, float, float]:
    """The least that either may be, and the most that the critical and the low one may be."""
    least_v = max(uav.cell_empty_v - 0.3, 2.5) * uav.battery_cells
    return least_v, resting_volts(uav, 0.35), resting_volts(uav, 0.70)


def choose(trials: "Trials", landing_wh: float, *, clears_unaided: bool) -> Failsafes:
    """`landing_wh` is what the longest emergency landing takes."""
    least_v, most_critical_v, most_low_v = volts_range(trials.uav)
    kept_wh = max(landing_wh, trials.gauge.capacity_wh * _LEAST_KEPT)
    critical_v = float(np.clip(trials.volts_with(kept_wh), least_v, most_critical_v))
    critical_wh = trials.most_wh - kept_wh
    harms = trials.harms(critical_v, critical_wh, _LATCH if clears_unaided else _FIELD_LANDING)

    least_low_v = critical_v + _CELL_GAP_V * trials.uav.battery_cells
    volts = np.linspace(least_low_v, max(most_low_v, least_low_v), _SETTINGS)
    counts_wh = np.linspace(critical_wh * 0.97, critical_wh * 0.25, _SETTINGS)
    way_home_wh, by_volts = trials.furthest_home_wh * _FAILING, trials.reaches_volts(volts)
    low, _ = trials.best(harms, by_volts, volts <= trials.volts_with(kept_wh + way_home_wh))
    either = np.minimum(trials.reaches_count(counts_wh), by_volts[:, low, None])
    count, harm = trials.best(harms, either, counts_wh >= critical_wh - way_home_wh)
    health = trials.gauge.health
    return Failsafes(
        low_v=round(float(volts[low]), 2),
        critical_v=round(critical_v, 2),
        low_wh=round(float(counts_wh[count]), 2),
        critical_wh=round(critical_wh, 2),
        mean_v=round(trials.mean_v, 2),
        landing_wh=round(landing_wh, 2),
        ohms=round(health.ohms, 6),
        ohms_spread=round(health.ohms_spread, 3),
        clears_unaided=clears_unaided,
        harm=round(harm, 3),
    )


class Trials:
    """The rest of a sortie, flown on paper. A row is one battery in one wind, a column a moment."""

    def __init__(
        self,
        uav: Uav,
        budget: Budget,
        gauge: Gauge,
        consumption: Consumption,
        flown_s: float = 0.0,
        used_wh: float = 0.0,
    ) -> None:
        self.uav, self.gauge, self._budget = uav, gauge, budget
        chance = np.random.default_rng(0)
        self._packs = gauge.packs(chance, _CASES)
        self._winds, self._factors = consumption.cases(chance, _CASES)
        ends_s = max(budget.over_the_pad_s, flown_s + TIMER_S)
        moments = int(np.clip((ends_s - flown_s) / 3, 5, _MOMENTS))
        self._time_s, step_s = np.linspace(flown_s, ends_s, moments, retstep=True)
        self._committed = min(int(np.searchsorted(self._time_s, budget.committed_s)), moments - 1)
        drawn_wh = self._as_flown(budget.used_wh)
        self._used_wh = drawn_wh - drawn_wh[:, :1] + used_wh
        watts = np.gradient(drawn_wh, axis=1) * 3600 / step_s
        volts = self._volts(self._used_wh, watts, SLOW_SAG)
        held_v = volts.copy()
        for back in range(1, min(math.ceil(TIMER_S / step_s), moments - 1) + 1):
            held_v[:, back:] = np.maximum(held_v[:, back:], volts[:, :-back])
            held_v[:, back - 1] = np.inf
        self._lowest_v = np.minimum.accumulate(held_v, axis=1)
        """The highest threshold that it has not yet set off."""

    @property
    def most_wh(self) -> float:
        """What the best of the batteries gives."""
        packs = self._packs
        return float(np.quantile(packs.capacity_wh * (packs.share - UNUSABLE_SHARE), 0.98))

    @property
    def mean_v(self) -> float:
        packs = self._packs
        used_wh = (packs.capacity_wh * packs.share)[:, None] * np.linspace(0, 0.8, 9)
        watts = self._factors[:, None] * self.uav.hover_w
        return float(self._volts(used_wh, watts, SLOW_SAG).mean())

    @property
    def furthest_home_wh(self) -> float:
        return float(self._budget.home_wh[0].max())

    def volts_with(self, left_wh: float) -> float:
        """What nearly all of the batteries are below, under a light load, when so much is left."""
        packs, factors = self._packs, self._factors[:, None]
        held_wh = packs.capacity_wh * (packs.share - UNUSABLE_SHARE)
        watts = self.uav.hover_w * _LIGHTEST_LOAD * factors
        volts = self._volts(held_wh[:, None] - left_wh * factors, watts, SLOW_SAG / 2)
        return float(np.quantile(volts, _COVERED))

    def reaches_volts(self, thresholds_v: Floats) -> NDArray[np.intp]:
        """A column for each threshold: the moment that sets it off, or one past the last."""
        return np.array([np.searchsorted(-row, -thresholds_v) for row in self._lowest_v])

    def reaches_count(self, thresholds_wh: Floats) -> NDArray[np.intp]:
        return np.array([np.searchsorted(row, thresholds_wh) for row in self._used_wh])

    def best(
        self, harms: Floats, moments: NDArray[np.intp], is_wanted: NDArray[np.bool_]
    ) -> tuple[int, float]:
        """The column of `moments` that does least harm, and that harm. Later columns fire sooner.

        No trial foresees a failing cell, so it goes on through the wanted columns while that costs
        next to nothing. And it does not bet on a wind that nobody has measured: a battery as
        rated, in the stated wind, flies what was planned for it.
        """
        as_stated = self._winds == 0
        as_rated = self._packs.capacity_wh >= self.uav.battery_wh * AS_RATED
        is_sound = as_stated & as_rated & (harms[:, -1] == 0)
        turned = (moments[is_sound] <= self._committed).sum(axis=0)
        is_fair = turned <= max(turned[0], _MOST_TURNED * as_stated.sum())
        means = np.where(is_fair, np.take_along_axis(harms, moments, axis=1).mean(axis=0), np.inf)
        as_good = np.flatnonzero(is_wanted & (means < means.min() + _NEXT_TO_NOTHING))
        best = int(as_good.max(initial=means.argmin()))
        return best, float(means[best])

    def turning_odds(self, failsafes: Failsafes) -> float:
        """That the low failsafe fires while it could still leave out a visit."""
        moment = self._committed
        by_volts = self._lowest_v[:, moment] < failsafes.low_v
        return float((by_volts | (self._used_wh[:, moment] > failsafes.low_wh)).mean())

    def is_worth_turning(self, critical_v: float) -> bool:
        """Whether turning back now spares enough field landings to give up a visit for."""
        lands_out, falls_short = self._field_landings(critical_v, self.most_wh)
        return bool((lands_out.mean() - falls_short[:, 0].mean()) * _FIELD_LANDING > 1)

    def harms(self, critical_v: float, critical_wh: float, latch: float) -> Floats:
        """Of the low failsafe firing at each moment, and in one more column, of its not firing."""
        budget, time_s = self._budget, self._time_s
        lands_out, falls_short = self._field_landings(critical_v, critical_wh)
        turned = np.where(falls_short, _FIELD_LANDING, 0) + ~lands_out
        flown_on = lands_out * _FIELD_LANDING
        # From a landing to the next take-off the firmware swallows it, and only a watcher acts.
        for begins_s, ends_s in budget.landings_s:
            swallowed = (begins_s <= time_s) & (time_s <= ends_s)
            turned = np.where(swallowed, np.maximum(turned, flown_on), turned)
        # A turn at the end of a hover saves too little time to be told from none.
        doubt = _DOUBTED_VISIT * (budget.committed_s == budget.last_stay_ends_s)
        fired = np.where(time_s < budget.committed_s, turned, flown_on + doubt) + latch
        return np.hstack([fired, flown_on])

    def _field_landings(
        self, critical_v: float, critical_wh: float
    ) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which end in one if they fly on, and which if they turn back at each moment."""
        budget, time_s = self._budget, self._time_s
        is_down = (self._lowest_v < critical_v) | (self._used_wh > critical_wh)
        pad_wh = budget.to_finish(budget.over_the_pad_s)[:, None]
        pad_s = budget.time_s[-1] - budget.over_the_pad_s
        way_wh = self._as_flown(budget.home_wh - pad_wh).clip(0)
        way_s = (np.interp(time_s, budget.time_s, budget.home_s) - pad_s).clip(TIMER_S)
        back_wh = self._used_wh + way_wh
        back_v = self._volts(back_wh, way_wh * 3600 / way_s, SLOW_SAG)
        return is_down[:, -1:], is_down | (back_v < critical_v) | (back_wh > critical_wh)

    def _as_flown(self, prices_wh: Floats) -> Floats:
        rows = np.array([np.interp(self._time_s, self._budget.time_s, row) for row in prices_wh])
        return np.asarray(rows[self._winds] * self._factors[:, None])

    def _volts(self, used_wh: Floats, watts: Floats, slow_sag: float) -> Floats:
        """As the monitor reads them."""
        capacity_wh, ohms, share, offset_v = (values[:, None] for values in self._packs)
        cell_v = curve_of(self.uav).volts(share - used_wh / capacity_wh)
        open_v = cell_v * self.uav.battery_cells + offset_v
        root_v = np.sqrt((open_v**2 - 4 * watts * ohms * (1 + slow_sag)).clip(0))
        return np.asarray((open_v + root_v) / 2 * self.gauge.volts_scale)
