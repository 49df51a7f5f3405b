"""How much charge a resting cell holds at a given voltage."""

import functools
from typing import cast

import numpy as np

from skymule.energy.air import Values
from skymule.site.model import Chemistry, Uav

NOMINAL_CELL_V = 3.7
_FULL_WITHIN_V = 0.03
"""A cell this close to `cell_full_v` counts as charged."""
_CURVES: dict[Chemistry, dict[float, float]] = {
    "linear": {2.5: 0, 4.5: 100},
    "lipo": {
        2.5: -1, 3.3: 0, 3.5: 3, 3.62: 6, 3.68: 10, 3.73: 20, 3.77: 30, 3.8: 40, 3.84: 50,
        3.88: 60, 3.95: 70, 4.02: 80, 4.11: 90, 4.2: 100, 4.5: 124,
    },
    "li-ion": {
        2.5: 0, 3.0: 3, 3.17: 7, 3.29: 12, 3.42: 20, 3.54: 30, 3.65: 40, 3.74: 50, 3.83: 60,
        3.91: 70, 4.0: 80, 4.08: 90, 4.2: 100, 4.5: 124,
    },
}  # fmt: skip
"""Volts, and percent of a typical cell's charge. Above 4.2 V are the high-voltage kinds."""


class Curve:
    """A chemistry's curve, cut so that it runs from 0 at `empty_v` to 1 at `full_v`."""

    def __init__(self, chemistry: Chemistry, empty_v: float, full_v: float) -> None:
        self._volts, percent = np.array(list(_CURVES[chemistry].items())).T
        empty, full = np.interp([empty_v, full_v], self._volts, percent)
        self._shares = (percent - empty) / (full - empty)

    def share(self, cell_v: Values) -> Values:
        return cast(Values, np.interp(cell_v, self._volts, self._shares).clip(0, 1))

    def volts(self, share: Values) -> Values:
        return cast(Values, np.interp(share, self._shares, self._volts))


_curve = functools.cache(Curve)


def curve_of(uav: Uav) -> Curve:
    return _curve(uav.chemistry, uav.cell_empty_v, uav.cell_full_v)


def charge_share(uav: Uav, volts: float) -> float:
    return float(curve_of(uav).share(volts / uav.battery_cells))


def resting_volts(uav: Uav, share: float) -> float:
    """Of the whole battery, when it holds this share of its charge."""
    return float(curve_of(uav).volts(share)) * uav.battery_cells


def is_full(uav: Uav, volts: float) -> bool:
    return volts / uav.battery_cells >= uav.cell_full_v - _FULL_WITHIN_V


def is_nearly_full(uav: Uav, volts: float) -> bool:
    """As a full one reads with a sensor, or a charger, that is 2 % off."""
    return volts / uav.battery_cells >= uav.cell_full_v * 0.975


def start_share(uav: Uav, volts: float) -> float:
    return 1.0 if is_full(uav, volts) else charge_share(uav, volts)
