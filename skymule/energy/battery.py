"""What a battery holds, from the monitor's count and the voltage under load.

The method is a bank of Kalman filters (multiple-model adaptive estimation) over Thevenin's circuit.
Each member is a battery of one capacity and one resistance. The count gives its charge, and so the
voltage that it should show. Members gain weight as far as they foretell the measured one. Their
filters follow the offset of the real cells from the chemistry's curve, which wanders as they drain.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from skymule.energy.air import Values
from skymule.energy.chemistry import NOMINAL_CELL_V, curve_of, is_full, start_share
from skymule.site.geodesy import Floats
from skymule.site.model import Uav

SLOW_SAG = 0.2
"""Under a lasting load the sag grows by this share, over about a minute."""
_SLOW_SAG_S = 60.0
_CAPACITIES = np.geomspace(0.25, 1.15, 32)[:, None]
"""In times `battery_wh`."""
_SAGS_V = np.geomspace(0.015, 0.9, 52)[None, :]
"""Of a cell, in a hover. Like all volts here, which are those of one cell."""
_USUAL_SAG_V = 0.12

_OFF_CURVE_V = {"linear": 0.06, "lipo": 0.02, "li-ion": 0.03}
"""The standard deviation of the offset."""
_OFF_CURVE_LASTS = 0.25
"""Over this share of the charge, the offset changes."""
_NOISE_V, _NOISE_OF_SAG, _NOISE_OF_STEP = 0.005, 0.08, 0.15
"""A reading's error. Volts and amps are not sampled at quite the same moment."""
_UNFORETOLD, _GLITCHES = 1e-5, 2
"""So many readings in a row that no member foretold are passed over."""

_CHANGE_ODDS = 0.2
"""That a battery is not, at a launch, what it was at the last landing."""
_LEAST_SPREAD, _LEAST_OHMS_SPREAD = 0.04, 0.1
_OHMS_SPREAD_OF_A_DAY, _COOLING_S = 0.25, 6 * 3600.0
_MILD_C, _CAPACITY_PER_K, _OHMS_PER_K = 15.0, 0.005, 0.03
"""Below that, each degree takes this share of the capacity, and adds this to the resistance."""


@dataclass(frozen=True)
class Health:
    """What is known of a battery between sorties. A spread is one deviation, as a share."""

    capacity_wh: float
    capacity_spread: float
    ohms: float
    ohms_spread: float
    celsius: float | None = None
    """Of the air in which this holds, if that was measured."""

    @classmethod
    def unknown(cls, uav: Uav) -> Self:
        return cls(uav.battery_wh * 0.97, 0.07, _ohms(uav, _USUAL_SAG_V), 0.4)

    def later(self, parked_s: float, celsius: float | None) -> Self:
        """A pad may keep the battery warm, so half the cold's effect is expected, give or take."""
        ohms_spread = _OHMS_SPREAD_OF_A_DAY * -math.expm1(-max(parked_s, 0) / _COOLING_S)
        colder_k = 0.0
        if celsius is not None:
            before_c = _MILD_C if self.celsius is None else min(self.celsius, _MILD_C)
            colder_k = (before_c - min(celsius, _MILD_C)) / 2
        return replace(
            self,
            capacity_wh=self.capacity_wh * math.exp(-_CAPACITY_PER_K * colder_k),
            capacity_spread=math.hypot(self.capacity_spread, _CAPACITY_PER_K * colder_k, 0.02),
            ohms=self.ohms * math.exp(_OHMS_PER_K * colder_k),
            ohms_spread=math.hypot(self.ohms_spread, ohms_spread, _OHMS_PER_K * colder_k / 2),
            celsius=self.celsius if celsius is None else celsius,
        )


class Packs(NamedTuple):
    """Batteries that it may be. `share` is the charge before anything was drawn."""

    capacity_wh: Floats
    ohms: Floats
    share: Floats
    offset_v: Floats


class Gauge:
    """Follows one sortie. Volts that come in or go out are the whole battery's."""

    def __init__(self, uav: Uav, health: Health, start_volts: float) -> None:
        self._uav, self._curve, self._celsius = uav, curve_of(uav), health.celsius
        self._capacities_wh, self._ohms = _CAPACITIES * uav.battery_wh, _ohms(uav, _SAGS_V)
        self._weigh(_prior(uav, health, self._capacities_wh, self._ohms))
        self._start_share = start_share(uav, start_volts)
        full_v = uav.battery_cells * uav.cell_full_v
        self.volts_scale = start_volts / full_v if is_full(uav, start_volts) else 1.0
        """What the monitor reads for each true volt, as a full battery shows it."""
        self.used_wh = 0.0
        self._lost = np.zeros_like(self._capacities_wh)
        """Charge that the count does not explain, as when a cell fails."""
        self._offsets_v, self._offset_variance = np.zeros_like(self._weights), _NOISE_V**2
        self._time_s = self._amps = self._slow_amps = self._read_at_wh = 0.0
        self._glitches = 0

    @property
    def left_wh(self) -> float:
        return self._mean(self._capacities_wh * np.maximum(self._shares, 0))

    @property
    def left_spread_wh(self) -> float:
        squares = (self._capacities_wh * self._shares.clip(0) - self.left_wh) ** 2
        return math.sqrt(self._mean(squares))

    @property
    def health(self) -> Health:
        """A sudden loss may or may not come again, so half of it counts, give or take as much."""
        log_wh, spread = self._moments(np.log(self._capacities_wh))
        log_ohms, ohms_spread = self._moments(np.log(self._ohms))
        loss = self._mean(self._lost) / 2
        return Health(
            math.exp(log_wh - loss),
            max(math.hypot(spread, loss), _LEAST_SPREAD),
            math.exp(log_ohms),
            max(ohms_spread, _LEAST_OHMS_SPREAD),
            self._celsius,
        )

    def packs(self, chance: np.random.Generator, count: int) -> Packs:
        cells = chance.choice(self._weights.size, count, p=self._weights.ravel())
        rows, columns = np.unravel_index(cells, self._weights.shape)
        wh_noise, ohms_noise, offsets = chance.standard_normal((3, count))
        return Packs(
            self._capacities_wh[rows, 0] * np.exp(wh_noise * _LEAST_SPREAD / 2),
            self._ohms[0, columns] * np.exp(ohms_noise * _LEAST_OHMS_SPREAD * 0.7),
            self._start_share - self._lost[rows, 0],
            offsets * _OFF_CURVE_V[self._uav.chemistry] * self._uav.battery_cells,
        )

    def count(self, used_wh: float) -> None:
        """Since the launch. A reboot takes nothing back."""
        self.used_wh = max(self.used_wh, used_wh)

    def read(self, time_s: float, volts: float, amps: float) -> None:
        """Both must be from the moment of the last count. `time_s` is from the launch."""
        cells = self._uav.battery_cells
        step_amps = self._advance(time_s, volts, amps)
        load = (amps + SLOW_SAG * self._slow_amps) / cells
        foretold_v = self._curve.volts(self._shares) - self._ohms * load + self._offsets_v
        misses_v = volts / self.volts_scale / cells - foretold_v
        noisy_amps = math.hypot(_NOISE_OF_SAG * load, _NOISE_OF_STEP * step_amps / cells)
        noise = _NOISE_V**2 + (self.ohms * noisy_amps) ** 2
        weights = self._weights * np.exp(-(misses_v**2) / (self._offset_variance + noise) / 2)
        if (foretold := weights.sum()) > _UNFORETOLD:
            self._weigh(weights / foretold)
            self._glitches = 0
        elif self._glitches < _GLITCHES:
            self._glitches += 1
            return
        else:
            self._offset_variance += self._mean(misses_v) ** 2
        gain = self._offset_variance / (self._offset_variance + noise)
        self._offsets_v += gain * misses_v
        self._offset_variance *= 1 - gain
        self._take_offset_for_charge()

    @property
    def _shares(self) -> Floats:
        return self._start_share - self._lost - self.used_wh / self._capacities_wh

    def _advance(self, time_s: float, volts: float, amps: float) -> float:
        """Returns by how much the current has just changed."""
        step_s, drawn_wh = max(time_s - self._time_s, 0), self.used_wh - self._read_at_wh
        mean_amps = amps if step_s < 10 else drawn_wh * 3600 / step_s / volts
        settled = -math.expm1(-step_s / _SLOW_SAG_S) * (mean_amps - self._slow_amps)
        self._slow_amps += settled
        kept = math.exp(-drawn_wh / self.capacity_wh / _OFF_CURVE_LASTS)
        self._offsets_v *= kept
        self._offset_variance *= kept**2
        self._offset_variance += (1 - kept**2) * _OFF_CURVE_V[self._uav.chemistry] ** 2
        # Cells differ in how much of their sag is slow.
        slow_v_per_amp = SLOW_SAG * self.ohms / self._uav.battery_cells
        self._offset_variance += slow_v_per_amp**2 * abs(settled * mean_amps) / 2
        step_amps = abs(amps - self._amps) if step_s < 10 else 0
        self._time_s, self._amps, self._read_at_wh = time_s, amps, self.used_wh
        return step_amps

    def _take_offset_for_charge(self) -> None:
        """Further below the curve than sound cells lie, it has lost charge. It may regain that."""
        offset_v, most_v = self._mean(self._offsets_v), 2 * _OFF_CURVE_V[self._uav.chemistry]
        if offset_v < -most_v or (offset_v > most_v / 2 and self._lost.any()):
            before_v = self._curve.volts(self._shares)
            fall = self._shares - self._curve.share(before_v + offset_v)
            self._lost = (self._lost + fall).clip(0)
            self._offsets_v += before_v - self._curve.volts(self._shares)

    def _weigh(self, weights: Floats) -> None:
        self._weights, by_capacity, by_ohms = weights, weights.sum(axis=1), weights.sum(axis=0)
        self._by_size = {each.size: each for each in (weights, by_capacity, by_ohms)}
        self.capacity_wh, self.ohms = self._mean(self._capacities_wh), self._mean(self._ohms)

    def _mean(self, values: Floats) -> float:
        """Of a value for each member, for each capacity, or for each resistance."""
        return float(np.vdot(self._by_size[values.size], values))

    def _moments(self, values: Floats) -> tuple[float, float]:
        mean = self._mean(values)
        return mean, math.sqrt(self._mean((values - mean) ** 2))


def _ohms(uav: Uav, sag_v: Values) -> Values:
    return sag_v * uav.battery_cells**2 * NOMINAL_CELL_V / uav.hover_w


def _prior(uav: Uav, health: Health, capacities_wh: Floats, ohms: Floats) -> Floats:
    """Most likely it is as it was. If not, resistance has as a rule risen as capacity fell."""

    def bell(values: Floats, middle: Floats | float, spread: float) -> Floats:
        odds = np.exp(-((np.log(values / middle) / spread) ** 2) / 2) + 1e-12
        return np.asarray(odds / odds.sum(axis=int(values is ohms), keepdims=True))

    spread = health.ohms_spread
    same = bell(capacities_wh, health.capacity_wh, health.capacity_spread)
    other = 0.3 * bell(capacities_wh, uav.battery_wh * 0.97, 0.07)
    other += 0.7 * bell(capacities_wh, uav.battery_wh * 0.7, 0.22)
    in_step_ohms = health.ohms * health.capacity_wh / capacities_wh
    changed = other * (
        0.8 * bell(ohms, in_step_ohms, math.hypot(spread, 0.1))
        + 0.2 * bell(ohms, health.ohms, math.hypot(spread, 0.6))
    )
    return (1 - _CHANGE_ODDS) * same * bell(ohms, health.ohms, spread) + _CHANGE_ODDS * changed
