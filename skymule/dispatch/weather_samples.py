"""Many ways in which the coming weeks may go, each with its own flyable hours.

An hour is flyable in as many of the samples as its odds say. Within a sample, bad luck lasts for
hours or days, as a forecast's errors do. So some have the long spells that leave clusters flat.
"""

from functools import cache

import numpy as np

from skymule.dispatch.flyable_odds import flyable_odds
from skymule.dispatch.flying_hours import HORIZON_S, FlyingHours
from skymule.site.model import Flight
from skymule.weather.series import HOUR_S, Floats, Weather

RESAMPLED_EVERY_S = 6 * HOUR_S
_SAMPLES = 128
_LUCK_LASTS_H, _LUCK_SHARES = (3, 18, 120), (0.45, 0.35, 0.2)
"""The time scales of a forecast's error, and the share of its variance that each has."""


class WeatherSamples:
    """They serve for `RESAMPLED_EVERY_S` from `start_s`. Equal arguments give equal samples."""

    def __init__(
        self, flight: Flight, landing_mps: float, forecast: Weather, start_s: float
    ) -> None:
        self.forecast = forecast
        starts_s, ends_s = FlyingHours(flight, start_s).periods_s()
        odds = flyable_odds(forecast, flight, landing_mps, start_s, (starts_s + ends_s) / 2)
        is_flyable = _luck()[:, ((starts_s - start_s) // HOUR_S).astype(int)] < odds
        # Each sample ends with a long fine period beyond the horizon, so that every wait ends.
        self._ends_s = np.append(ends_s, start_s + 3 * HORIZON_S)
        self._lengths_s = np.append(ends_s - starts_s, 2 * HORIZON_S)
        self._flying_s = np.column_stack([is_flyable, np.ones(_SAMPLES)]) * self._lengths_s
        self._so_far_s = np.cumsum(self._flying_s)
        """It runs on from each sample into the next, so that one search serves them all."""

    def waits_s(self, now_s: float, flying_s: Floats) -> Floats:
        """How long it takes until each amount of flying time has passed. A row for each sample."""
        period, periods = self._ends_s.searchsorted(now_s, side="right"), len(self._ends_s)
        share_left = min((self._ends_s[period] - now_s) / self._lengths_s[period], 1)
        by_now_s = self._so_far_s[period::periods] - share_left * self._flying_s[:, period]
        wanted_s = by_now_s[:, None] + flying_s.clip(1, HORIZON_S)
        found = self._so_far_s.searchsorted(wanted_s)
        too_much_s = self._so_far_s[found] - wanted_s
        return np.asarray(self._ends_s[found % periods] - too_much_s - now_s)


@cache
def _luck() -> Floats:
    """For each sample and each hour ahead. In any hour the samples spread evenly from 0 to 1."""
    kept = np.exp(-1 / np.array(_LUCK_LASTS_H))
    noise = np.random.default_rng(0).normal(size=(HORIZON_S // HOUR_S, _SAMPLES, len(kept)))
    for hour in range(1, len(noise)):
        noise[hour] = noise[hour - 1] * kept + noise[hour] * np.sqrt(1 - kept**2)
    ranks = (noise @ np.sqrt(_LUCK_SHARES)).argsort().argsort()
    return np.asarray((ranks.T + 0.5) / _SAMPLES)
