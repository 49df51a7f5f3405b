"""How much more than its price an aircraft draws, and how much of that is the wind's doing.

There is one Kalman filter of that factor for each wind that it may meet. A climb costs about the
same in all of them and a leg does not, which tells a hungry aircraft from a head wind.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skymule.energy.budget import Budget
from skymule.energy.wind import ODDS
from skymule.site.geodesy import Floats

_STRETCH_S = 15.0
_NOISE_S, _NOISE_SHARE = 2.0, 0.06
"""The count is a moment old, and gusts come and go."""
_UNLIKELY, _DOUBTED_S = 2.0, 5.0
"""A count that is so many deviations off in every wind is believed once it has lasted."""
_WIND_TURNS_S = 1200.0
_SPREAD_OF_A_SORTIE, _BOUNDS = 0.04, (0.8, 1.5)
_MORE_THAN_USUAL, _HABIT = 1.15, 0.1


@dataclass(frozen=True)
class Draw:
    """What an aircraft draws, in times its price: lately, and as a rule."""

    factor: float = 1.0
    spread: float = 0.07
    usual: float = 1.0

    @property
    def has_risen(self) -> bool:
        return self.factor > self.usual * _MORE_THAN_USUAL


class Consumption:
    """Follows one sortie."""

    def __init__(self, draw: Draw, hover_w: float) -> None:
        self._before, self._hover_wh_per_s = draw, hover_w / 3600
        self.odds, self.factors = ODDS, np.full(len(ODDS), draw.factor)
        self._variances = np.full(len(ODDS), draw.spread**2 + _SPREAD_OF_A_SORTIE**2)
        self._flown_s = self._time_s = self._used_wh = 0.0
        self._doubted_since_s = math.inf

    def expected_wh(self, prices_wh: Floats) -> float:
        """Of something with a price in each wind."""
        return float(self.odds @ (self.factors * prices_wh))

    def cases(self, chance: np.random.Generator, count: int) -> tuple[NDArray[np.int64], Floats]:
        """Numbers of winds, and a factor for each."""
        winds = chance.choice(len(ODDS), count, p=self.odds)
        spreads = np.sqrt(self._variances[winds])
        return winds, self.factors[winds] + spreads * chance.standard_normal(count)

    def follow(self, budget: Budget, flown_s: float, time_s: float, used_wh: float) -> None:
        """`time_s` after the launch it is at `flown_s` of its plan, and has drawn `used_wh`."""
        if (lasted_s := time_s - self._time_s) < _STRETCH_S:
            return
        prices_wh = (budget.used(flown_s) - budget.used(self._flown_s)).clip(0)
        # After a pause, a jump or a late touchdown, the stretch was not flown as it was priced.
        off_s = abs(lasted_s - (flown_s - self._flown_s))
        noise_wh = (_NOISE_S + off_s) * self._hover_wh_per_s + _NOISE_SHARE * prices_wh.mean()
        misses_wh = used_wh - self._used_wh - self.factors * prices_wh
        variances = self._variances * prices_wh**2 + noise_wh**2
        deviations = np.abs(misses_wh) / np.sqrt(variances)
        # A modem that empties its buffer delivers old counts together with a new position.
        self._doubted_since_s = min(self._doubted_since_s, time_s)
        if deviations.min() > _UNLIKELY and time_s - self._doubted_since_s < _DOUBTED_S:
            return
        self._doubted_since_s, surprises = math.inf, deviations**2 / 2 + np.log(variances) / 2
        odds = self.odds * np.exp(surprises.min() - surprises)
        kept = math.exp(-lasted_s / _WIND_TURNS_S)
        self.odds = odds / odds.sum() * kept + ODDS * (1 - kept)
        gains = self._variances * prices_wh / variances
        self.factors = (self.factors + gains * misses_wh).clip(_BOUNDS[0] / 2)
        self._variances = self._variances * (1 - gains * prices_wh)
        self._flown_s, self._time_s, self._used_wh = flown_s, time_s, used_wh

    @property
    def factor(self) -> float:
        return min(max(float(self.odds @ self.factors), _BOUNDS[0]), _BOUNDS[1])

    @property
    def draw(self) -> Draw:
        """For the next sortie. What is usual does not follow a rise, which so stays told."""
        factor = float(self.odds @ self.factors)
        spread = math.sqrt(self.odds @ (self._variances + (self.factors - factor) ** 2))
        draw = Draw(self.factor, min(spread, Draw.spread), self._before.usual)
        if draw.has_risen:
            return draw
        return Draw(draw.factor, draw.spread, draw.usual + (draw.factor - draw.usual) * _HABIT)
