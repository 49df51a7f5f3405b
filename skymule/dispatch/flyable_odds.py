"""What a forecast says of flying: how likely each hour is to allow it, and when the weather turns.

An hour's odds fall as its values near the limits. The further ahead it lies, the less it is
believed either way.
"""

import math

import numpy as np
from scipy.special import ndtr

from skymule.site.model import Flight
from skymule.weather.limits import reason_not_to_fly, windows
from skymule.weather.series import DAY_S, HOUR_S, Floats, Weather

_WIND_ERROR_MPS, _COLD_ERROR_C = (1.3, 3.5), (1.5, 4.5)
_DRY_IF_SAID_DRY, _DRY_IF_SAID_WET = (0.95, 0.9), (0.25, 0.6)
_AT_BEST = 0.95, 0.7
"""Each is for the present, and for a week ahead or more."""
_IF_UNKNOWN = 0.15
_BEYOND_THE_FORECAST = 0.8
"""Of the mean odds within it."""
_PERSISTS_S = 2.0 * HOUR_S
"""Fine weather that the forecast did not foresee is counted on for this long."""


def flyable_odds(
    forecast: Weather, flight: Flight, landing_mps: float, now_s: float, times_s: Floats
) -> Floats:
    """The probability at each time. No aircraft lands in more wind than `landing_mps`."""

    def by_lead(sizes: tuple[float, float]) -> Floats:
        return np.interp(times_s - now_s, (0, 7 * DAY_S), sizes)

    rows = forecast.end_s[:-1].searchsorted(times_s, side="right")
    wind_mps = forecast.wind_mps[rows]
    room_mps = np.nan_to_num(landing_mps - wind_mps, nan=math.inf)
    if flight.wind_limit_mps is not None:
        most_mps = np.fmax(wind_mps, forecast.gust_mps[rows])
        room_mps = np.minimum(room_mps, flight.wind_limit_mps - most_mps)
    odds = ndtr(room_mps / by_lead(_WIND_ERROR_MPS))
    if flight.coldest_c is not None:
        odds *= ndtr((forecast.celsius[rows] - flight.coldest_c) / by_lead(_COLD_ERROR_C))
    if flight.rain_limit_mm_per_h is not None:
        is_dry = forecast.rain_mm_per_h[rows] <= flight.rain_limit_mm_per_h
        odds *= np.where(is_dry, by_lead(_DRY_IF_SAID_DRY), by_lead(_DRY_IF_SAID_WET))
    is_known = (forecast.start_s[rows] <= times_s) & ~np.isnan(odds)
    odds = np.where(is_known, np.minimum(odds, by_lead(_AT_BEST)), _IF_UNKNOWN)
    is_within = times_s < forecast.end_s[-1]
    usual = odds[is_within].mean() * _BEYOND_THE_FORECAST if is_within.any() else _IF_UNKNOWN
    return np.where(is_within, odds, usual)


def fine_until_s(forecast: Weather, flight: Flight, now_s: float) -> float:
    """When the weather is expected to turn, given that it is flyable now."""
    is_foreseen = reason_not_to_fly(forecast.at(now_s), flight) is None
    until_s = now_s + (0 if is_foreseen else _PERSISTS_S)
    at_any_hour = flight.model_copy(update={"hours": None})
    for window in windows(forecast, at_any_hour, now_s, now_s + 2 * DAY_S):
        if window.start_s <= until_s:
            until_s = max(until_s, window.end_s)
    return math.inf if until_s >= forecast.end_s[-1] else until_s
